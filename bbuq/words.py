"""Counts and lists, as messages and reports spell them."""

MOST_LISTED = 8
"""A longer list would bury the sentence that it stands in."""


def plural(count: int, noun: str) -> str:
    return noun if count == 1 else f"{noun}s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {plural(count, noun)}"


def listed(items: list[str], separator: str = ", ") -> str:
    named, more = separator.join(items[:MOST_LISTED]), len(items) - MOST_LISTED
    return f"{named}{separator.strip(', ')} and {more} more" if more > 0 else named
