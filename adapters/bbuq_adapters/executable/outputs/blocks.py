"""A file, cut at each match of `start`. Each reading of a block that may be meant is tried on all of it."""

import math
import re
from collections import deque
from collections.abc import Iterable, Iterator

from bbuq.tables.sheets import fold
from bbuq_adapters.executable.outputs.endings import Extent
from bbuq_adapters.executable.outputs.forms import forms_of
from bbuq_adapters.executable.outputs.rows import Line
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.outputs.table_settings import TableSettings
from bbuq_adapters.executable.outputs.tables import KEPT_LINES, LONGEST_GAP, Table

_KEPT_HEADERS = 12  # So many lines that hold the wanted name are kept, however far above the rows they are.
_LONGEST_PREAMBLE = 500  # So many lines below a doubtful table are searched for a surer one.
_BLANK_OR_RULE = re.compile(r"[\s\x1a]*|[\s|+:]*[-=_]{3}[-=_\s|+:]*|(?:\s*\|\s*:?-+:?)+\s*\|\s*")
_NASTRAN_PAGE = re.compile(r"1\s.*\sPAGE +\d+\s*")


def blocks(settings: TableSettings, lines: Iterable[str], label: str) -> Iterator["Block"]:
    start = re.compile(settings.start) if settings.start else None
    block, page = None if start else Block(settings, label, None, Extent()), 0
    for number, text in enumerate(lines, 1):
        if "\f" in text or ("PAGE" in text and _NASTRAN_PAGE.fullmatch(text)):
            page, text = page + 1, text.replace("\f", "")
        if start and start.search(text):
            if block:
                yield block.settled()
            extent = block.table.extent if block and block.table else Extent()  # A page may have one row.
            title = Line(number, text.rstrip("\n"), label, page, paragraph=-1, ended=True)
            block = Block(settings, label, title, extent)
        elif block and not block.is_over:
            block.add(number, text, page)
        elif block and not start and block.table and (header := block.table.form.header):
            block.table.recurs |= text.rstrip("\n") == header.line.text
    if block:
        yield block.settled()


class Block:
    def __init__(self, settings: TableSettings, label: str, title: Line | None, extent: Extent) -> None:
        self._settings, self._label, self._extent = settings, label, extent
        self.title = title.text.strip()[:200] if title else ""
        self.table: Table | None = None
        self.lack: UnreadableError | None = None
        """Why the rows that were seen do not give the wanted columns."""
        self.is_over = self.closed = False
        """Whether no row can follow, and whether `end` was found."""
        self._readings: list[Table] = []
        """One for each line at which the table may begin, and each layout that fits that line."""
        self._heading: deque[Line] = deque(maxlen=KEPT_LINES)
        self._naming: deque[Line] = deque(maxlen=_KEPT_HEADERS)
        self._blanks, self._lines_to_search = 0, LONGEST_GAP + 1 if title and not settings.end else math.inf
        if title and self.title and not settings.skips(title.text):
            self._keep(title)

    def add(self, number: int, text: str, page: int) -> None:
        settings = self._settings
        if settings.end and re.search(settings.end, text):
            self.is_over = self.closed = bool(self._readings)
        elif settings.skips(text):
            return
        elif _BLANK_OR_RULE.fullmatch(text):
            self._blanks += 1
        elif text.strip() == "(" and self._heading and self._heading[-1].text.strip().isdigit():
            # That number was the length of one of OpenFOAM's lists, and no table.
            self._readings, self.lack, self._lines_to_search = [], None, LONGEST_GAP
            self._heading.clear()
        else:
            ended = text[-1] == "\n" or bool(settings.complete)
            line = Line(number, text.rstrip("\n"), self._label, page, self._blanks + page, ended)
            tables = [table for table in self._readings if not table.is_over]
            for table in tables:
                table.add(line)
            if self._lines_to_search > 0 and line.text.strip(",; "):
                self._search(line, is_taken=any(table.last is line for table in tables))
            elif self._lines_to_search <= 0 and not tables:
                self.settled().is_over = True

    def _search(self, line: Line, *, is_taken: bool) -> None:
        settings = self._settings
        by_name_alone = settings.names and not settings.start
        is_hopeless = by_name_alone and self.lack and not self._naming
        is_candidate = not (is_taken or is_hopeless or line.is_comment) and line.has_values
        self._lines_to_search -= not line.is_comment
        for form in forms_of(line, self._heading, self._naming, settings) if is_candidate else ():
            try:
                table = Table(form, sorted({*self._naming, *self._heading}), settings, self._extent)
            except UnreadableError as lack:
                self.lack = self.lack if self.lack and "ambiguous" in self.lack.reason else lack
                # A line that begins with a word may be a preamble.
                self._lines_to_search = self._lines_to_search if by_name_alone or form.labelled else 0
            else:
                self._readings.append(table)
                self._lines_to_search = min(self._lines_to_search, _LONGEST_PREAMBLE)
        self._keep(line)
        if any(settings.start or settings.where or _signs(table) > 1 for table in self._readings):
            self._lines_to_search = 0

    def _keep(self, line: Line) -> None:
        self._heading.append(line)
        if self._settings.names and fold(self._settings.names[0]) in fold(line.text):
            self._naming.append(line)

    def settled(self) -> "Block":
        """The best reading wins. One as good must agree, as must one above it that is more than a line."""
        best = self.table = max(self._readings, key=_merit, default=None)
        for other in self._readings:
            if best and other is not best and not best.fault:
                is_remark = _signs(other) == 0 and _signs(best) > 1 and best.rows > 1
                if _merit(other) == _merit(best) or (other.form.first < best.form.first and not is_remark):
                    best.fault = _disagreement(other, best) or other.fault
        return self


def _merit(table: Table) -> tuple[int, int, bool, int]:
    """The first table that is surely one is best, in a layout that gives numbers from the most rows."""
    return min(_signs(table), 2), -table.form.first.number, table.gives_numbers, table.rows


def _signs(table: Table) -> int:
    """How many it has of a table's signs: several rows, a number at their start, and names over numbers."""
    is_numbered = not table.form.labelled and (table.rows > 1 or table.form.kinds != "nw")  # Not `40 nodes`.
    return (table.rows > 1) + is_numbered + bool(table.form.header and table.gives_numbers)


def _disagreement(*tables: Table) -> UnreadableError | None:
    reason = "is ambiguous: two readings fit, and differ; choose one with `separator`, `start` or `where`"
    shown = [f"{table.form.first}\n    as {table.pins}: {table.values[:4].tolist()}" for table in tables]
    differ = len({table.values.tobytes() for table in tables}) > 1
    return UnreadableError(reason, "\n".join(shown)) if differ else None
