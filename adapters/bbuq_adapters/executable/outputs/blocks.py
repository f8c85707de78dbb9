"""Collecting the rows that follow each match of `start`, in a solver's printed output.

No line that may be a row is passed over. It fits the table's layout, or it fails the run.
"""

import math
import re
from array import array
from collections.abc import Iterable, Iterator

from bbuq_adapters.executable.outputs.base import MAX_ENTRIES
from bbuq_adapters.executable.outputs.endings import Extent, cut_short
from bbuq_adapters.executable.outputs.headers import trimmed
from bbuq_adapters.executable.outputs.heading import Beginning, Heading
from bbuq_adapters.executable.outputs.layout import Layout
from bbuq_adapters.executable.outputs.rows import Line, components, is_numeric, leading_number
from bbuq_adapters.executable.outputs.scanning import LONGEST_MATCH, UnreadableError
from bbuq_adapters.executable.outputs.strays import (
    Place,
    is_aside,
    is_empty_row,
    is_misfit,
    is_other_header,
    is_summary,
)
from bbuq_adapters.executable.outputs.table_settings import TableSettings

_LONGEST_GAP = 24
"""The most lines of text between `start` and the first row, or at a page break."""
MAX_FAULTS = 100
"""The damaged rows that a block keeps the reason of, so that a long bad table takes little memory."""
_BLANK = re.compile(r"[\s,;\x1a]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*|(?:\s*\|\s*:?-+:?)+\s*\|\s*")
"""A line with no cell, or a rule."""
_MISFIT = (
    "is in a table with a line that does not fit it: its rows differ in length or kind. If that line is "
    "no row, let `start`, `end` or `skip` match it; if fields touch, set `widths`"
)


def blocks(settings: TableSettings, lines: Iterable[str], label: str) -> Iterator["Block"]:
    start, end = (re.compile(pattern) if pattern else None for pattern in (settings.start, settings.end))
    block = None if start else Block(settings, label)
    form_feed = False
    for number, text in enumerate(lines, 1):
        if "\f" in text:
            form_feed, text = True, text.replace("\f", "")
            if block:
                block.gap += "f"
        if start and start.search(text):
            if block:
                yield block
            title, extent = Line(number, text.rstrip("\n")), block.extent if block else Extent()
            block, form_feed = Block(settings, label, title, after_form_feed=form_feed), False
            block.extent = extent  # A last page may have only one row.
        elif block and not block.closed and (end or len(block.gap) <= _LONGEST_GAP):
            if end and end.search(text):
                block.closed = block.layout is not None
            elif text.strip() == "(" and block.is_one_count:  # OpenFOAM gives a list's length above it.
                block = Block(settings, label, Line(number, block.title or text))
            elif not settings.skips(text) and block.add(number, text):
                form_feed = False
        elif block and not start and block.layout and block.layout.header:
            block.recurs |= text.split() == block.layout.header.line.text.split()
    if block:
        yield block


class Block:
    """What follows one match of `start`."""

    def __init__(
        self, settings: TableSettings, label: str, title: Line | None = None, *, after_form_feed: bool = False
    ) -> None:
        self._settings, self._label, self._heading = settings, label, Heading(settings, label, title)
        self.title, self.after_form_feed = title.text if title else "", after_form_feed
        self.layout: Layout | None = None
        self.positions: list[int] = []
        self.values = array("d")
        """The wanted numbers, row after row. NaN where `faults` says why."""
        self.size = len(settings.wanted)
        """How many of them a row has."""
        self.faults: dict[int, UnreadableError] = {}
        """By row. Only the first and the latest few are kept."""
        self.fault: UnreadableError | None = None
        """Why no row of it can be trusted."""
        self.keys = (math.nan, math.nan)
        """The first cell of its first and last rows."""
        self.shown: list[Line] = []
        """Its first and last rows."""
        self.gap = ""
        """A letter for each line since the last row: blank, form feed, header, text, or text with numbers."""
        self.closed = False
        """Whether `end` was found."""
        self.recurs = False
        """Whether its header is printed again further down."""
        self.extent = Extent()
        """The most that was printed of a row's last cell."""
        self._rows, self._double_spaced = 0, False
        self._top = math.inf
        """The number of its first row's line. Only a line above that is a heading, which may recur."""

    @property
    def lacks_the_name(self) -> bool:
        """Whether it has rows, and no line above them names the wanted column."""
        return (
            self.layout is not None and self.fault is not None and self.fault.reason.startswith("is missing")
        )

    @property
    def is_one_count(self) -> bool:
        return self._rows == 1 and self.layout is not None and self.layout.first.text.strip().isdigit()

    def add(self, number: int, text: str) -> bool:
        """Take the next line, and say whether it is a row."""
        if _BLANK.fullmatch(text) and not (self.layout and self._is_row_of_empty_cells(text, self.layout)):
            self.gap += "b" if self.gap[-1:] != "b" and self.layout is not None else ""
            return False
        line = Line(number, text.rstrip("\n"))
        if self.layout is None:
            beginning, self.fault = self._heading.ends_at(line), self._heading.fault
            if beginning is None:
                self.gap += "t" if self.title and not line.is_comment else ""
                return False
            self.layout = beginning.layout
            self._begin(beginning)
        if text[-1] != "\n" and len(text) >= LONGEST_MATCH:
            self._fail(f"is in a line of over {LONGEST_MATCH:,} characters", line)
        ended = text[-1] == "\n" or bool(self._settings.complete)
        if self.layout.header and line.text == self.layout.header.line.text and not line.is_comment:
            self.gap += "" if self._settings.end else "h"
            return False
        if line.is_comment:
            if is_other_header(line, self.layout):
                self._fail(
                    "is ambiguous: another header follows its rows; choose one table with `start`", line
                )
            return False
        return self._take(line, self.layout, self._place(self.layout, ended), ended)

    def _is_row_of_empty_cells(self, text: str, layout: Layout) -> bool:
        """pandas writes a row whose numbers are all NaN as its separators alone."""
        return not self.gap and not text.strip(",;\n") and len(layout.fit(text.rstrip("\n")) or ()) > 1

    def _begin(self, beginning: Beginning) -> None:
        layout, self.positions, earlier = beginning
        self.size = sum(len(components(layout.cells[at])) for at in self.positions) or self.size
        for remaining, line in zip(range(len(earlier), 0, -1), earlier, strict=True):
            adjoins = line.number + remaining == layout.first.number or layout.labelled
            self.gap = ""
            self._take(line, self.layout or layout, Place.ABOVE if adjoins else Place.APART, ended=True)
        self.gap = ""

    def _place(self, layout: Layout, ended: bool) -> Place:
        if self._settings.end:
            return Place.WITHIN
        # Labels do not count on, so only its spacing shows that a table goes on after a blank line.
        spaced = self.gap == "b" and self._double_spaced and (layout.labelled or not ended)
        return Place.BELOW if spaced or not self.gap else Place.APART

    def _take(self, line: Line, layout: Layout, place: Place, ended: bool) -> bool:
        cells, valued = layout.fit(line.text), line.has_values
        if self._is_text(line, layout, place, valued=valued, fits=cells is not None):
            if (
                not ended
                and place is Place.BELOW
                and (layout.labelled or not re.search(r"[^\W\d]", line.text))
            ):
                self.fault = self.fault or cut_short(line.where(self._label))
            remark = valued and not is_aside(line, layout)
            self.gap += "" if self._settings.end else "n" if remark else "t"
            return False
        key = leading_number((cells or line.words or [""])[0])
        if self.gap and place is Place.APART and not self._resumes(line, key, fits=cells is not None):
            return False
        self._double_spaced |= self.gap == "b"
        self._top = min(self._top, line.number)
        self.gap, self.keys, self._rows = "", (self.keys[0] if self._rows else key, key), self._rows + 1
        self._watch_ending(line, layout, cells, ended)
        if self.fault or not self._settings.chooses(line.text):
            return True
        if cells is None:
            self._fail(
                _MISFIT, line, layout.header.line if line is layout.first and layout.header else layout.first
            )
        elif self._rows == 2 and layout.labelled and not layout.header and is_numeric(cells[0]):
            self._fail(
                "is ambiguous: its first row may be a title; let `start` match that line", layout.first
            )
        elif not (self._settings.row or self._settings.where) and is_summary(line, layout):
            self._fail(
                "is in a table with a row of sums; leave it out with `skip`, or choose with `where`", line
            )
        else:
            self._add_row(line, cells, layout)
            self.layout = layout.settled_by(cells)
        return True

    def _is_text(self, line: Line, layout: Layout, place: Place, *, valued: bool, fits: bool) -> bool:
        if valued and fits:
            return False
        top = min(self._top, line.number)
        if any(line.text == above.text and above.number < top for above in self._heading.lines):
            return True
        if not valued:
            return not (
                is_empty_row(line, layout, place) or (place is not Place.APART and not line.text.strip(',;"'))
            )
        wanted = self._settings.where and self._settings.chooses(line.text) and place is not Place.APART
        return not (wanted or is_misfit(line, layout, place))

    def _resumes(self, line: Line, key: float, *, fits: bool) -> bool:
        """Whether a row that comes after blank lines or text still belongs to the table."""
        (first, last), gap = self.keys, self.gap
        onward = key > last or (fits and math.isnan(key) and math.isnan(last))
        if onward and not math.isnan(key) and not gap.strip("bfh"):
            goes_on = True
        elif not gap.strip("bf"):
            goes_on = onward or (fits and not (self.title and first < last))
        else:
            goes_on = onward and "f" in gap and gap[-1] != "n"
            # A count that starts again, or a title set apart by a blank line, shows another table.
            touches = gap[0] in "htn" and (onward or (fits and not (key == first or key.is_integer())))
            counts_on = fits and (key == last + 1 or not self.title)
            if (onward and gap[-1] == "n") or ("f" not in gap and (touches or counts_on)):
                cure = "set `end` to the line that follows the table, or let `skip` match the text"
                self._fail(f"is ambiguous: rows go on after a line of text; {cure}", line)
        self.gap += "" if goes_on else "t" * _LONGEST_GAP
        return goes_on

    def _watch_ending(self, line: Line, layout: Layout, cells: list[str] | None, ended: bool) -> None:
        closing = line.text[-1:] == ")" or (
            line.text[-1:] in " \t|,;"
            and (layout.splitter.by_blanks or line.text[-1:] == layout.first.text[-1])
        )
        if ended:
            self.extent = self.extent.widest(Extent.of((trimmed(cells or ()) or [""])[-1]))
        elif cells is None:
            self._fail(_MISFIT, line)
        elif not closing and self.extent.exceeds(Extent.of(cells[-1])):
            self.fault = self.fault or cut_short(line.where(self._label))

    def _add_row(self, line: Line, cells: list[str], layout: Layout) -> None:
        place = f"{self._label}, line {line.number}"
        try:
            values = layout.numbers(cells, self.positions, place)
            if len(values) != self.size:
                raise UnreadableError("is in a column whose vectors differ in length", place)
        except UnreadableError as fault:
            values = [math.nan] * self.size
            fault.detail += f": {line.text.strip()[:200]}"
            if len(self.faults) > MAX_FAULTS:
                self.faults.popitem()
            self.faults[len(self.values) // self.size] = fault
        self.values.extend(values)
        self.shown[1:] = [line]
        self.fault = too_long(self)

    def _fail(self, reason: str, *lines: Line) -> None:
        evidence = "\n".join(line.where(self._label) for line in sorted(lines))
        self.fault = self.fault or UnreadableError(reason, evidence)


def too_long(block: Block) -> UnreadableError | None:
    return UnreadableError(f"has over {MAX_ENTRIES:,} numbers") if len(block.values) > MAX_ENTRIES else None
