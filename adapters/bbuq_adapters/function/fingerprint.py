"""The identity of a Python function, by any revision of the rules, and what it leaves out."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import Any

from bbuq.runs.adapter import REVISION, Identity
from bbuq_adapters.function.deep_walk import DeepWalk
from bbuq_adapters.function.walk import Changed, Walk

LATEST = {REVISION: "2"}
_ENTRY_PART = re.compile(r"value of \w+[.\[]")


class Fingerprint:
    """Taken by the rules that made the identity `like`, which for an empty one are the first."""

    def __init__(self, function: Callable[..., Any], like: Identity, inputs: Collection[str] = ()) -> None:
        changed: Changed = defaultdict(set)
        # What one function changes another may read, so the first of two walks finds all that is changed.
        for _ in range(2):
            walk = DeepWalk(function, changed, inputs) if REVISION in like else Walk(function, changed)
        self.parts = walk.parts | (LATEST if REVISION in like else {})
        self._unseen = walk.unseen

    def beside(self, stored: Identity) -> Identity:
        """The parts, with those entries alone that `stored` has too.

        Entries come and go in a cache. Where a new or a lost one is a change, the part that holds it says so.
        """
        if REVISION not in stored:
            return self.parts
        entries = {
            part: self.parts.get(part, text) for part, text in stored.items() if _ENTRY_PART.match(part)
        }
        return {part: text for part, text in self.parts.items() if not _ENTRY_PART.match(part)} | entries

    def cautions(self, subject: str) -> list[str]:
        """The warning, if one is due, that names what could not be looked into."""
        unseen = {"its own object" if name == "self" else name: kind for name, kind in self._unseen.items()}
        names = ", ".join(f"{name} ({kind})" for name, kind in sorted(unseen.items()))
        caution = (
            f"{subject} uses what bbuq cannot fully see into: {names}. An edit there may go unnoticed, and "
            "mix old results with new ones. After such an edit, start a new study."
        )
        return [caution] if names else []
