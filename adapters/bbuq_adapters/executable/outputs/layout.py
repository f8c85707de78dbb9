"""The form that a table's header and first row give it, and which every other row must fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from bbuq.errors import suggest
from bbuq.tables.sheets import BLANKS
from bbuq_adapters.executable.outputs import headers
from bbuq_adapters.executable.outputs.headers import Header
from bbuq_adapters.executable.outputs.rows import (
    TAB,
    Line,
    Splitter,
    between_gaps,
    components,
    is_numeric,
    is_placeholder,
    marks_in,
    several_numbers,
    spans,
)
from bbuq_adapters.executable.outputs.scanning import UnreadableError, finite
from bbuq_adapters.executable.outputs.table_settings import TableSettings

_TOUCH = "; if fields touch, set `widths`"
_UNEQUAL = (
    "is in a header with more or fewer names than the first row has cells; if that row is whole, give the "
    "column's number"
)
_LINED_UP = '; if its tabs only line it up, set separator = " "'
_NUMBERED_LABEL = re.compile(r"\s*\S+ \d+(?!\S)")


@dataclass(frozen=True)
class Layout:
    first: Line
    splitter: Splitter
    cells: list[str]
    """Those of the first row or, for its placeholders, of the first row that has a value there."""
    header: Header | None
    unused_marks: frozenset[str] = frozenset()
    """The header's separators, where the rows are only guessed to be parted by white space."""

    @classmethod
    def of(cls, first: Line, heading: Sequence[Line], settings: TableSettings) -> Self:
        """`heading` has the lines above the `first` row that may be its header."""
        splitters = _splitters(first.text, settings)
        if settings.names:
            header = headers.naming(settings.names[0], heading, first, splitters)
        else:
            # A title of as many words as a row has blanks does not make those its separator.
            header = headers.topping(heading, first, splitters[:-1] or splitters)
        if header:
            guessed = header.splitter.by_blanks and not settings.separator
            unused_marks = frozenset(marks_in(header.line.text) if guessed else ())
            return cls(first, header.splitter, header.cells, header, unused_marks)
        indented = first.text.startswith(TAB) and not settings.separator and splitters[0].separator == TAB
        splitter = Splitter() if indented else splitters[0]
        return cls(first, splitter, splitter.split(first.text), None)

    @cached_property
    def width(self) -> int:
        return len(self.header.names if self.header else self.cells)

    @cached_property
    def kinds(self) -> list[bool]:
        """Which cells are numbers."""
        return [is_numeric(components(cell)[0]) or is_placeholder(cell) for cell in self.cells]

    @cached_property
    def _lacking(self) -> frozenset[str]:
        """The header's separators that the first row lacks. A row with one shows the first's lost cell."""
        return self.unused_marks.difference(marks_in(self.first.text))

    @cached_property
    def _unsettled(self) -> list[int]:
        """The columns whose kind matters to the fit, and has not been seen."""
        return [at for at, cell in enumerate(self.cells) if self.splitter.by_blanks and is_placeholder(cell)]

    def settled_by(self, cells: list[str]) -> Self:
        """After a row that fits, which may show whether a column of placeholders holds numbers or words."""
        shown = {at: cells[at] for at in self._unsettled if not is_placeholder(cells[at])}
        if not shown:
            return self
        return replace(self, cells=[shown.get(at, cell) for at, cell in enumerate(self.cells)])

    @property
    def labelled(self) -> bool:
        """Whether rows begin with text."""
        return not self.kinds[0]

    @property
    def mostly_numbers(self) -> bool:
        cells = headers.trimmed(self.cells)
        return 2 * sum(is_numeric(components(cell)[0]) for cell in cells) > len(cells)

    def fit(self, text: str) -> list[str] | None:
        """A line's cells, if they are sure to stand in the table's columns."""
        cells, count = self.splitter.split(text), len(self.cells)
        if self.splitter.widths:
            return cells if self.labelled or not cells[0] or is_numeric(cells[0]) else None
        if self._lacking and self._lacking.intersection(marks_in(text)):
            return None
        if self.splitter.by_blanks:
            if self._has_its_kinds(cells):
                return cells
            return spaced if self._has_its_kinds(spaced := between_gaps(text)) else None
        if self.splitter.separator == TAB:
            if self.header is None and self.cells[-1] and not cells[-1]:
                # A closing tab lines nothing up: it may show that the first row lost a cell.
                return cells if len(cells) == count else None
            if len(filled := headers.lined_up(cells)) == self.width and all(filled):
                return filled
            if TAB * 2 in self.first.text and all(self.cells):  # Its tabs only line it up.
                return None
            count = len(self.splitter.split(self.first.text))
        return cells if len(cells) == count and not any(cells[self.width :]) else None

    def _has_its_kinds(self, cells: list[str]) -> bool:
        """Between blanks, a note may make up for an empty cell in the count, but not in its kind."""
        return len(cells) == len(self.kinds) and all(
            is_numeric(components(cell)[0]) == kind or is_placeholder(cell) or is_placeholder(first)
            for cell, kind, first in zip(cells, self.kinds, self.cells, strict=True)
        )

    def positions(self, settings: TableSettings, heading: Sequence[Line], label: str) -> list[int]:
        """Those of the wanted columns among a row's cells."""
        found = [
            self._named(column, heading, label) if isinstance(column, str) else self._numbered(column, label)
            for column in settings.wanted
        ]
        if self.header is None:
            self._refuse_lost_cell(found, heading, label)
            if self.splitter.separator == TAB and not settings.separator:
                self._refuse_two_readings(settings.wanted, found, label)
        elif self.unused_marks:
            self._refuse_split_label(label)
        return found

    def _numbered(self, column: int, label: str) -> int:
        if abs(column) > self.width:
            reason = f"is missing: its table has no column {column}{_TOUCH}"
            raise UnreadableError(reason, self.first.where(label))
        spare = self.header is None and self.splitter.separator in (TAB, "|") and not self.cells[-1]
        return column - 1 if column > 0 else self.width - spare + column

    def _named(self, name: str, heading: Sequence[Line], label: str) -> int:
        if self.header and len(found := headers.places_of(name, self.header.names)) == 1:
            return found[0]
        other = headers.naming(name, heading, self.first, [self.splitter])
        if other and other.cells == self.cells:
            return headers.places_of(name, other.names)[0]
        seen: list[str] = []
        for line in reversed(heading):
            for splitter in (self.splitter, *map(Splitter, marks_in(line.text))):
                ways = list(headers.names_in(line, splitter))
                seen += ways[0]
                if found := [len(places) for way in ways if (places := headers.places_of(name, way))]:
                    fault = "heads two columns; give its number" if found[0] > 1 else _UNEQUAL
                    fault += _LINED_UP if TAB in self.first.text else ""
                    evidence = f"{line.where(label)}\n{self.first.where(label)}"
                    raise UnreadableError(f"is ambiguous: {name!r} {fault}", evidence)
        hint = f"{self.first.where(label)}\n{suggest(name, seen)}"
        raise UnreadableError(f"is missing: its table has no column {name!r}", hint)

    def _refuse_lost_cell(self, positions: list[int], heading: Sequence[Line], label: str) -> None:
        """Where every row lacks a cell, only the header shows it."""
        if not heading or self.splitter.widths or (above := heading[-1]).is_comment:
            return
        separator = self.splitter.separator
        if separator == BLANKS:
            names = between_gaps(above.text)
        else:
            names = [name for name in self.splitter.split(above.text) if name]
        if len(names) <= self.width or not headers.are_names(names):
            return
        if separator == BLANKS:
            upper, lower = spans(above.text, names), spans(self.first.text, self.cells)
            if all(upper[at][0] < lower[at][1] and lower[at][0] < upper[at][1] for at in positions):
                return
        raise UnreadableError(
            "is in a table with more names than cells; if the names are a title, let `skip` match it",
            f"{above.where(label)}\n{self.first.where(label)}",
        )

    def _refuse_split_label(self, label: str) -> None:
        """Under a header with separators, `wing 2` may be the label of a row that lost a cell."""
        if self.labelled and _NUMBERED_LABEL.match(self.first.text):
            reason = 'is ambiguous: its row may lack a cell; if spaces part the cells, set separator = " "'
            raise UnreadableError(reason, self.first.where(label))

    def _refuse_two_readings(self, wanted: list[int | str], positions: list[int], label: str) -> None:
        """With no header, nothing tells tabs that separate cells from tabs that line them up."""
        words, cells = Splitter().split(self.first.text), headers.trimmed(self.cells)
        for column, at in zip(wanted, positions, strict=True):
            if isinstance(column, int) and abs(column) <= len(words):
                other = column - 1 if column > 0 else column
                same_place = words[:other] == cells[:at] if column > 0 else words[other:] == cells[at:]
                if not same_place and is_numeric(words[other]):
                    reason = 'is ambiguous: tabs and spaces give other columns; set separator = "\\t" or " "'
                    raise UnreadableError(reason, self.first.where(label))

    def numbers(self, cells: list[str], positions: list[int], place: str) -> list[float]:
        """Those of a row's wanted cells. A vector gives several."""
        for cell in cells[: max(positions)] if self.splitter.by_blanks else ():
            if ("**" in cell or cell.count(".") > 1) and is_numeric(cell):
                raise UnreadableError(f"follows a damaged field, so its column is uncertain{_TOUCH}", place)
        separator = self.splitter.separator
        return [
            finite(_with_point(part, separator), place) for at in positions for part in components(cells[at])
        ]


def _splitters(text: str, settings: TableSettings) -> list[Splitter]:
    """The ways in which a first row may be meant: first the separators that give the most numbers."""
    if settings.widths or settings.separator:
        return [Splitter(settings.separator or BLANKS, settings.widths)]
    counts = {}
    for splitter in map(Splitter, marks_in(text)):
        cells = splitter.split(text)
        if not any(map(several_numbers, cells)):
            counts[splitter] = sum(is_numeric(components(cell)[0]) for cell in cells)
    ranked = sorted(counts, key=lambda splitter: -counts[splitter])
    # A label with nothing after its separator is a row that lost its numbers.
    return [
        *(own for own in ranked if counts[own] or (text[0].isalpha() and not own.split(text)[-1])),
        Splitter(),
    ]


def _with_point(cell: str, separator: str) -> str:
    """A decimal comma, unless it could mark thousands."""
    if "," in cell and (separator == ";" or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)):
        return cell.replace(",", ".")
    return cell
