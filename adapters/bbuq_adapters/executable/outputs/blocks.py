"""Finding the rows that follow each match of `start`, in a solver's printed output."""

import math
import re
from array import array
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, NamedTuple, Self

from pydantic import BeforeValidator, Field, PositiveInt, StrictInt, model_validator

from bbuq.errors import suggest
from bbuq.tables.numbers import parse_number
from bbuq.tables.sheets import BLANKS, COMMENT, fold, split_header
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, Column, CurveReader, Which, position
from bbuq_adapters.executable.outputs.rows import is_numeric, separator_of, split_cells
from bbuq_adapters.executable.outputs.scanning import LONGEST_MATCH, UnreadableError, finite, open_text
from bbuq_adapters.executable.settings import Pattern

_HEADING_LINES = 12
"""The most lines of text between `start` and the first row, or at a page break."""
MAX_FAULTS = 100
"""The damaged rows that a block keeps the reason of, so that a long bad table takes little memory."""
_TOUCH = "; if fields touch, set `widths`"


class TableSettings(CurveReader):
    column: Column
    start: Pattern | None = None
    end: Pattern | None = None
    where: Pattern | None = None
    match: Which | None = None
    row: Annotated[StrictInt, BeforeValidator(position)] | None = None
    pages: bool | None = None
    widths: tuple[PositiveInt, ...] | None = Field(None, min_length=1)
    separator: str | None = Field(None, min_length=1, max_length=1)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {key for key, value in self if value is not None}
        for key in sorted(given & {"match", "pages"}) if self.start is None else ():
            raise ValueError(f"`{key}` needs `start`, which finds the tables. Add it")
        for one, other in (("against", "row"), ("reduce", "row"), ("separator", "widths")):
            if {one, other} <= given:
                raise ValueError(f"`{one}` and `{other}` exclude each other. Remove one")
        return self

    @property
    def wanted(self) -> list[int | str]:
        return [self.column] if self.against is None else [self.column, self.against]


class _Line(NamedTuple):
    """A line that is not blank, as cells. `place` names its file and its number."""

    text: str
    place: str
    separator: str
    cells: list[str]
    numeric: list[bool]

    @property
    def where(self) -> str:
        return f"{self.place}: {self.text.strip()[:200]}"


@dataclass
class Block:
    """What follows one match of `start`."""

    title: str
    after_form_feed: bool = False
    heading: deque[str] = field(default_factory=lambda: deque(maxlen=_HEADING_LINES))
    separator: str = BLANKS
    width: int = 0
    labelled: bool = False
    """Whether rows begin with text."""
    padded: bool = False
    """Whether rows end in an empty cell."""
    positions: list[int] = field(default_factory=list)
    values: "array[float]" = field(default_factory=lambda: array("d"))
    """The wanted cells, row after row. NaN where `faults` says why."""
    faults: dict[int, UnreadableError] = field(default_factory=dict)
    """By row. Only the first and the latest few are kept."""
    fault: UnreadableError | None = None
    """Why no row of it can be trusted."""
    keys: tuple[float, float] = (math.nan, math.nan)
    """The first cell of its first and last rows."""
    shown: list[tuple[int, str]] = field(default_factory=list)
    """Its first and last rows, with their line numbers."""
    gap: str = ""
    """A letter for each line since the last row: blank, text or form feed."""
    closed: bool = False


class BlockFinder:
    def __init__(self, settings: TableSettings) -> None:
        self._settings, self._wanted = settings, settings.wanted
        self._start, self._end, self._where = (
            None if pattern is None else re.compile(pattern)
            for pattern in (settings.start, settings.end, settings.where)
        )

    def blocks(self, path: Path, label: str) -> Iterator[Block]:
        block = None if self._start else Block("")
        form_feed = False
        with open_text(path) as stream:
            for number, line in enumerate(iter(partial(stream.readline, LONGEST_MATCH), ""), 1):
                if "\f" in line:
                    form_feed, line = True, line.replace("\f", "")
                    if block:
                        block.gap += "f"
                if self._start and self._start.search(line):
                    if block:
                        yield block
                    block, form_feed = Block(line, form_feed), False
                    block.heading.append(line)
                elif block and not block.closed and (self._end or len(block.gap) <= 2 * _HEADING_LINES):
                    if self._end and self._end.search(line):
                        block.closed = bool(block.width)
                    elif self._add_line(block, line.rstrip("\n"), number, label):
                        form_feed = False
        if block:
            yield block

    def _add_line(self, block: Block, text: str, number: int, label: str) -> bool:
        """Whether the line was a row of the table."""
        if not text.strip(" \t,;"):
            block.gap += "b" * (block.gap[-1:] != "b" and bool(block.width))
            return False
        separator = block.separator if block.width else self._settings.separator or separator_of(text)
        cells = split_cells(text, separator, self._settings.widths)
        line = _Line(text, f"{label}, line {number}", separator, cells, list(map(is_numeric, cells)))
        _doubt_first_row(block, line)
        if not self._is_row(block, line):
            self._add_text(block, text)
            return False
        key = _key(cells[0])
        if not (self._goes_on(block, line, key) if block.width else self._begins(block, line, key)):
            return False
        block.gap, block.keys = "", (block.keys[0], key)
        if block.positions and not block.fault and (not self._where or self._where.search(text)):
            self._add_row(block, line)
            block.shown[1:] = [(number, text)]
        return True

    def _add_text(self, block: Block, text: str) -> None:
        """Text above the rows may be their header, and text below them may be their end."""
        if not block.width:
            block.heading.append(text)
        if (block.width or self._start) and not self._end and not text.lstrip().startswith("#"):
            block.gap += "t"

    def _begins(self, block: Block, line: _Line, key: float) -> bool:
        """Let a first row set the table's form, unless it lies above the header of the wanted column."""
        block.separator, block.width, block.labelled = line.separator, len(line.cells), not line.numeric[0]
        block.keys, block.fault, block.padded = (key, key), None, not line.cells[-1]
        try:
            block.positions = [self._position(block, column, line.where) for column in self._wanted]
        except UnreadableError as fault:
            block.fault = fault
        if not block.positions and not self._start and isinstance(self._settings.column, str):
            block.width = 0
            block.heading.append(line.text)
        return bool(block.width)

    def _goes_on(self, block: Block, line: _Line, key: float) -> bool:
        """Whether a later row belongs to the table. The first that does not ends it."""
        if not block.gap or self._end or self._resumes(block, key, len(line.cells), line.where):
            return True
        block.gap += "t" * 2 * _HEADING_LINES
        return False

    def _is_row(self, block: Block, line: _Line) -> bool:
        text, _, separator, cells, numeric = line
        aligned, mostly_numbers = len(cells) == block.width, 2 * sum(numeric) > len(cells)
        if text.lstrip().startswith("%") or (cells and COMMENT.match(cells[0])):
            return False
        if not any(numeric) or not text.strip("* "):
            # Right under a row, `n/a,n/a` and `****` are rows that hold no number.
            adjoins = aligned and not block.gap and text not in block.heading
            return adjoins and (separator != BLANKS or any(numeric))
        if separator != BLANKS and not self._settings.widths:
            if block.width:
                return aligned or numeric[0]
            above = block.heading[-1] if block.heading else ""
            return mostly_numbers or above.count(separator) == text.count(separator)
        if block.width:
            return aligned if block.labelled else numeric[0] and (aligned or mostly_numbers)
        if mostly_numbers or (self._where and self._where.search(text)):
            return True
        # `Step 3` and `40 nodes` are titles, unless they stand under a header of as many names.
        names = next((above.split() for above in reversed(block.heading) if above.strip("-=_* \t\n")), [])
        return len(names) == len(cells) and not any(map(is_numeric, names))

    def _resumes(self, block: Block, key: float, width: int, where: str) -> bool:
        """Whether a row that comes after blank lines or text still belongs to the table."""
        first, last = block.keys
        onward = width == block.width and (key > last or (math.isnan(key) and math.isnan(last)))
        if "t" not in block.gap:
            return width == block.width and (onward or not self._start or not first < last)
        if "f" in block.gap:
            return onward
        # A count that starts again, or a title set apart by a blank line, shows another table.
        unexplained = block.gap[0] == "t" and (onward or not (key == first or key.is_integer()))
        if width == block.width and (unexplained or key == last + 1 or not self._start):
            cure = "set `end` to the line that follows the table"
            block.fault = UnreadableError(f"is ambiguous: rows go on after a line of text; {cure}", where)
        return False

    def _position(self, block: Block, column: int | str, where: str) -> int:
        if isinstance(column, str):
            return self._named(block, column, where)
        if abs(column) > block.width:
            raise UnreadableError(f"is missing: its table has no column {column}{_TOUCH}", where)
        return column - 1 if column > 0 else block.width + column

    def _named(self, block: Block, name: str, where: str) -> int:
        seen: list[str] = []
        for line in reversed(block.heading):
            names = self._header(block, line)
            exact = [at for at, cell in enumerate(names) if cell == name]
            if found := exact or [at for at, cell in enumerate(names) if fold(cell) == fold(name)]:
                # Either the header or the rows may end in a spare separator.
                widths = len(names), len(names) + block.padded, len(names) - (not names[-1])
                if len(found) == 1 and block.width in widths:
                    return found[0]
                reason = f"is ambiguous: {name!r} does not head exactly one column; give its number"
                raise UnreadableError(reason, f"{line.strip()[:200]}\n{where}")
            seen += names
        hint = f"{where}\n{suggest(name, seen)}"
        raise UnreadableError(f"is missing: its table has no column {name!r}", hint)

    def _header(self, block: Block, line: str) -> list[str]:
        line = line.rstrip("\n")
        if self._settings.widths or block.separator == "|":
            return split_cells(line, block.separator, self._settings.widths)
        names = split_header(line, block.separator)
        if block.separator == BLANKS and len(names) != block.width:  # Names such as `Time (s)` hold spaces.
            return re.split(r"\s{2,}|\t", line.strip("#% \t"))
        return names

    def _add_row(self, block: Block, line: _Line) -> None:
        try:
            values = self._values(block, line)
        except UnreadableError as fault:
            values = [math.nan] * len(self._wanted)
            fault.detail += f": {line.text.strip()[:200]}"
            if len(block.faults) > MAX_FAULTS:
                block.faults.popitem()
            block.faults[len(block.values) // len(values)] = fault
        block.values.extend(values)
        block.fault = too_long(block)

    def _values(self, block: Block, line: _Line) -> list[float]:
        _, place, separator, cells, numeric = line
        if len(cells) != block.width:
            raise UnreadableError(f"is in a table whose rows differ in length{_TOUCH}", place)
        for at in range(max(block.positions)) if separator == BLANKS and not self._settings.widths else ():
            if numeric[at] and ("**" in cells[at] or cells[at].count(".") > 1):
                raise UnreadableError(f"follows a damaged field, so its column is uncertain{_TOUCH}", place)
        return [finite(_with_point(cells[at], separator), place) for at in block.positions]


def _key(cell: str) -> float:
    """A row's first cell as a number, by which a count or a time is seen to go on."""
    key = parse_number(cell.replace(",", "."))
    return math.nan if key is None else key


def _doubt_first_row(block: Block, line: _Line) -> None:
    """One row that begins with text, above a row of numbers alone, may have been a title."""
    only_numbers = len(line.cells) > 1 and all(line.numeric) and line.separator == BLANKS
    if block.labelled and len(block.shown) == 1 and only_numbers:
        reason = "is ambiguous: its first row may be a title; let `start` match that line"
        block.fault = UnreadableError(reason, block.shown[0][1][:200])


def too_long(block: Block) -> UnreadableError | None:
    return UnreadableError(f"has over {MAX_ENTRIES:,} numbers") if len(block.values) > MAX_ENTRIES else None


def _with_point(cell: str, separator: str) -> str:
    """A decimal comma, unless it could mark thousands."""
    if "," in cell and (separator == ";" or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)):
        return cell.replace(",", ".")
    return cell
