"""Decks with marked values. Every byte outside the markers is kept."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from bbuq.errors import BbuqError
from bbuq.expressions.language import AT_ONE_POINT, FAULTS, Expression
from bbuq.runs.adapter import Value
from bbuq.text import unicode_encoding
from bbuq_adapters.executable.decks.formats import FORMATS, written

_LINE_END = re.compile(r"\r\n?|\n")
_IN_DECKS = replace(AT_ONE_POINT, functions={**AT_ONE_POINT.functions, **FORMATS})


class UnwritableError(BbuqError):
    """One point's value cannot be written. `reason` is the same for every point that fails there."""

    def __init__(self, slot: "Slot", cause: Exception) -> None:
        super().__init__(f"{slot}: {str(cause).rstrip('.')}.")
        fault = "does not fit" if "not fit" in str(cause) else "cannot be written"
        self.reason = f"{slot}: the value {fault}"


@dataclass(frozen=True)
class Slot:
    """One marked value."""

    place: str
    marked: str
    expression: Expression
    newline: str

    def __str__(self) -> str:
        return f"{self.place}, {self.marked:.80}"

    def text(self, values: Mapping[str, Value]) -> str:
        try:
            return written(self.expression.evaluate(values), self.newline)
        except FAULTS as cause:
            raise UnwritableError(self, cause) from None


class Template:
    """Text in which `slots[i]` stands between `literals[i]` and `literals[i + 1]`."""

    def __init__(self, text: str, place: str, markers: tuple[str, str], names: Collection[str]) -> None:
        self.place = place
        self.literals: list[str] = []
        self.slots: list[Slot] = []
        opening, closing = markers
        first_end = _LINE_END.search(text)
        newline = first_end[0] if first_end else "\n"
        known: dict[str, Expression] = {}
        done, line = 0, 1
        while (start := text.find(opening, done)) >= 0:
            # In `{{{ r }}}` the outer braces are the deck's own.
            while opening != closing and text.startswith(opening, start + 1):
                start += 1
            line += text.count(newline[-1], done, start)
            end = text.find(closing, start + len(opening))
            source = text[start + len(opening) : end if end >= 0 else None]
            marked = _LINE_END.split(opening + source[:200] + (closing if end >= 0 else ""), maxsplit=1)[0]
            where = f"{place}, line {line}" if first_end else place
            try:
                if end < 0 or _LINE_END.search(source):
                    raise ValueError(f"{closing} is missing from the line")
                if source not in known:
                    known[source] = Expression(_readable(source), names, _IN_DECKS)
            except ValueError as cause:
                stop = "" if str(cause).endswith((".", "?")) else "."
                raise BbuqError(
                    f"{where}, {_readable(marked)!r:.80}: {cause}{stop} "
                    f'If {opening} is the solver\'s own syntax, choose others, as in markers = ["<<", ">>"].'
                ) from None
            self.literals.append(text[done:start])
            self.slots.append(Slot(where, _readable(marked), known[source], newline))
            done = end + len(closing)
        self.literals.append(text[done:])

    def fill(self, values: Mapping[str, Value], quote: Callable[[str, str], str] | None = None) -> str:
        """`quote` gets the text so far and a label, and gives what is to stand for that."""
        parts = [self.literals[0]]
        for slot, literal in zip(self.slots, self.literals[1:], strict=True):
            text = slot.text(values)
            given = (values[name] for name in slot.expression.names)
            if quote and any(isinstance(value, str) and value == text for value in given):
                text = quote("".join(parts), text)
            parts += text, literal
        return "".join(parts)


class Deck(Template):
    """A template file, in whatever encoding it has."""

    def __init__(self, data: bytes, place: str, markers: tuple[str, str], names: Collection[str]) -> None:
        encoding = unicode_encoding(data) or "utf-8"
        if encoding in ("utf-16", "utf-32"):  # Naming the byte order keeps the mark as it is.
            encoding += "-le" if data.startswith(b"\xff") else "-be"
        self._codec = ("utf-8", "surrogateescape") if "8" in encoding else (encoding, "surrogatepass")
        try:
            text = data.decode(*self._codec)
        except UnicodeDecodeError:
            raise BbuqError(f"{place} starts as {encoding} text but is damaged. Save it again.") from None
        super().__init__(text, place, markers, names)

    def changed_lines(self, filled: str) -> list[int]:
        """The numbers, from 1, of the lines of a `filled` copy that are not the template's own."""
        fixed = set(_LINE_END.split(_readable("\0".join(self.literals)).lstrip("\ufeff")))
        return [number for number, line in enumerate(filled.splitlines(), 1) if line not in fixed]

    def to_bytes(self, values: Mapping[str, Value]) -> bytes:
        return self.fill(values).encode(*self._codec)


def _readable(text: str) -> str:
    """Bytes that were not UTF-8, taken as Latin-1, so that such a deck can name an input `é`."""
    return re.sub("[\udc80-\udcff]", lambda match: chr(ord(match[0]) - 0xDC00), text)
