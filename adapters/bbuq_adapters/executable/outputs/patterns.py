"""Numbers found by a regular expression. A number that the expression only half catches is a failure."""

import math
import re
from array import array
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from bbuq.tables.numbers import parse_number
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, Found, Reader, Which, missing, nth
from bbuq_adapters.executable.outputs.endings import Extent, cut_short
from bbuq_adapters.executable.outputs.rows import components
from bbuq_adapters.executable.outputs.scanning import Hit, UnreadableError, finite, matches, refuse_binary
from bbuq_adapters.executable.settings import Pattern

_EXPONENT_FOLLOWS = re.compile(r"[eEdDqQ][+-]?\d|[eEdD][+-]?\Z|\*")
_DIGITS_FOLLOW = re.compile(r"\.?\d|[+-]\d{3}(?![\d.])")
_DECIMAL_COMMA = re.compile(r",\d+(?![\d.,])")
_MANTISSA_PRECEDES = re.compile(r"[\d.][eEdDqQ][+-]?\Z")
_DIGITS_PRECEDE = re.compile(r"(?:\d[.,]?|(?<![.\w])\.)\Z")
_ANY_NUMBER = r"[ \t]*(?:[+-]?(?:\.?\d[\d.]*(?:[eEdD]?[+-]?\d+)?|(?i:nan|inf(?:inity)?)\b)\**|\*{2,})"
_CATCHES_ALL = re.compile(r"(?:(?:\\s| )\*\(\\S\+\)|\(\.[*+]\))\Z")
_SYNTAX = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\??|\)", re.DOTALL)


class PatternReader(Reader):
    """The number is the group named `value`, or else the first group that took part, or else the match."""

    regex: Pattern
    match: Which | None = None
    complete: bool | None = None

    def read(self, path: Path, label: str) -> Found:
        pattern, which = re.compile(self.regex, re.MULTILINE), self.match or -1
        hits = matches(path, pattern)
        values, sizes, hit = array("d"), set(), None
        for hit in hits if isinstance(which, str) else nth(hits, which):
            values.extend(numbers := self._vector(hit, label) or [self._number(hit, label)])
            sizes.add(len(numbers))
            if len(values) > MAX_ENTRIES:
                raise UnreadableError(f"has over {MAX_ENTRIES:,} matches")
        if hit is None:
            refuse_binary(path, label)
            raise missing(which, label, f"'{self.regex}'")
        if which in (-1, "all"):
            self._refuse_later(path, label, hit)
        start, stop = self._span(hit.match)
        source = f"{label}, {hit.where(start)}"
        if stop == len(hit.match.string) and not self.complete:
            self._refuse_cut(matches(path, pattern), source)
        if len(sizes) > 1:
            raise UnreadableError("has vectors that differ in length", source)
        if which == "all":
            return Found(np.array(values) if sizes == {1} else np.reshape(values, (-1, *sizes)), source)
        return Found(values[0] if sizes == {1} else np.array(values), source)

    def _caught(self, hit: Hit) -> str:
        return hit.match.string[slice(*self._span(hit.match))].strip()

    def _vector(self, hit: Hit, label: str) -> list[float]:
        """The numbers of a vector in parentheses, or none if something else was caught."""
        parts = components(self._caught(hit))
        return [finite(part, f"{label}, {hit.where()}") for part in parts] if len(parts) > 1 else []

    def _refuse_cut(self, hits: Iterator[Hit], source: str) -> None:
        """The number ends the file, so it must be as long as those before it."""
        above, last = Extent(), None
        for hit in hits:
            above, last = above.widest(last), Extent.of(self._caught(hit))
        if above.exceeds(last):
            raise cut_short(source)

    def _span(self, match: re.Match[str]) -> tuple[int, int]:
        if "value" in match.re.groupindex:
            return match.span("value") if match["value"] is not None else (match.end(), match.end())
        return match.span(next((at for at, text in enumerate(match.groups(), 1) if text is not None), 0))

    def _number(self, hit: Hit, label: str) -> float:
        start, stop = self._span(hit.match)
        whole = hit.match.string
        caught = whole[start:stop]
        text = caught.strip()
        start += len(caught) - len(caught.lstrip())
        before, after = whole[max(start - 4, 0) : start], whole[start + len(text) : start + len(text) + 30]
        value = parse_number(text)
        if value is None and parse_number(text.rstrip(",;")) is not None:  # As in a namelist's `H= 25.0,`.
            text, after = text.rstrip(",;"), ""
            value = parse_number(text)
        if value is None or not math.isfinite(value):
            return finite(text, f"{label}, {hit.where(start)}")
        if self._is_partial(before, text, after):
            evidence = f"{text!r:.60} in {label}, {hit.where(start)}"
            raise UnreadableError("is only part of a number; (\\S+) catches all of it", evidence)
        return value

    def _is_partial(self, before: str, text: str, after: str) -> bool:
        is_whole, signed = "." not in text, text[0] in "+-"
        if _EXPONENT_FOLLOWS.match(after) or (is_whole and _MANTISSA_PRECEDES.search(before)):
            return True
        if not signed and before.endswith(("-", "\u2212")) and not re.search(r"-\+?\(", self.regex):
            return True
        if re.search(r"(?<!\\)\.\{\d+\}", self.regex):  # It counts characters, so its fields may touch.
            return False
        if _DIGITS_FOLLOW.match(after):
            return True
        if "," in before[-1:] + after[:1] and "," in self.regex:
            return False
        if not signed and _DIGITS_PRECEDE.search(before) and (is_whole or not before.endswith(",")):
            return True
        return is_whole and bool(_DECIMAL_COMMA.match(after))

    def _refuse_later(self, path: Path, label: str, hit: Hit) -> None:
        """`T = ([\\d.]+)` passes over a last line `T = NaN`, and would give an earlier step's value."""
        guard = _widened(self.regex)
        for later in nth(matches(path, guard), -1) if guard else ():
            if later.offset + later.match.start() >= hit.offset + hit.match.end():
                reason = "has a later value that the regex does not catch; \\s*(\\S+) catches any"
                raise UnreadableError(reason, f"{label}, {later.where()}")


@cache
def _widened(pattern: str) -> re.Pattern[str] | None:
    """The pattern with its number's group opened to anything that a solver prints for a number."""
    opening = "(?P<value>" if "(?P<value>" in pattern else None
    start, depth = None, 0
    for token in _SYNTAX.finditer(pattern):
        if start is None:
            if token[0] == opening or (not opening and (token[0] == "(" or token[0].startswith("(?P<"))):
                start, depth, inside = token.start(), 1, token.end()
            continue
        depth += token[0].startswith("(") - (token[0] == ")")
        if depth == 0:
            labelled = re.search(r"[^\W\d]|[=:]", re.sub(r"\\.|\(\?\w*:?|\[.*?\]", "", pattern[:start]))
            if not labelled or _CATCHES_ALL.search(f"{pattern[:start]}({pattern[inside : token.start()]})"):
                return None
            try:
                return re.compile(f"{pattern[:start]}({_ANY_NUMBER}){pattern[token.end() :]}", re.MULTILINE)
            except re.error:  # It refers back to a group that is now gone.
                return None
    return None
