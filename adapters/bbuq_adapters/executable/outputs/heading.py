"""Where a table begins: its first sure row, and the lines above that which may be rows too."""

from collections import deque
from typing import NamedTuple

from bbuq.tables.sheets import fold
from bbuq_adapters.executable.outputs.layout import Layout
from bbuq_adapters.executable.outputs.rows import Line
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.outputs.table_settings import TableSettings

_KEPT_LINES = 100  # So many lines above a first row are looked at again.
_KEPT_HEADERS = 12  # So many that hold the wanted column's name are kept, however far above they are.


class Beginning(NamedTuple):
    layout: Layout
    positions: list[int]
    """Of the wanted columns. Empty if the table lacks one."""
    earlier: list[Line]
    """The lines between the header and the first row or, with no header, the numbers that adjoin that row."""


class Heading:
    """The lines from the top of the file, or from a `title` that `start` matched, down to a table."""

    def __init__(self, settings: TableSettings, label: str, title: Line | None) -> None:
        self._settings, self._label = settings, label
        self._top = title.number if title else 0
        self.lines: deque[Line] = deque(maxlen=_KEPT_LINES)
        self._naming: deque[Line] = deque(maxlen=_KEPT_HEADERS)
        self.fault: UnreadableError | None = None
        """Why the rows that were seen so far do not give the wanted columns."""
        if title and title.text.strip() and not settings.skips(title.text):
            self._keep(title)

    def ends_at(self, line: Line) -> Beginning | None:
        """The table that `line` is the first sure row of. Any other line joins the heading."""
        found = self._table_from(line) if line.has_values and not line.is_comment else None
        if found is None:
            self._keep(line)
        return found

    def _keep(self, line: Line) -> None:
        self.lines.append(line)
        if self._settings.names and fold(self._settings.names[0]) in fold(line.text):
            self._naming.append(line)

    def _table_from(self, line: Line) -> Beginning | None:
        names = self._settings.names
        searching = bool(names) and not self._top  # With no `start`, the name alone finds the table.
        if searching and self.fault and not self._naming:
            return None
        layout = Layout.of(line, self._naming if names else self.lines, self._settings)
        if not layout.header and (not self._is_surely_a_row(layout) or set(names) & set(layout.cells)):
            return None
        try:
            positions = layout.positions(self._settings, sorted({*self._naming, *self.lines}), self._label)
        except UnreadableError as fault:
            if not (self.fault and self.fault.detail.startswith(fault.detail.partition("\n")[0])):
                self.fault = fault
            return None if searching else Beginning(layout, [], [])
        self.fault = None
        return Beginning(layout, positions, self._earlier(layout))

    def _is_surely_a_row(self, layout: Layout) -> bool:
        """Of a line under no header. `Step 3` and `40 nodes` may be titles."""
        line, splitter = layout.first, layout.splitter
        if layout.mostly_numbers or (self._settings.where and self._settings.chooses(line.text)):
            return True
        if splitter.by_blanks or splitter.widths or not self.lines:
            return False
        return self.lines[-1].number + 1 == line.number and layout.fit(self.lines[-1].text) is not None

    def _earlier(self, layout: Layout) -> list[Line]:
        top = max(self._top, layout.header.line.number if layout.header else 0)
        earlier, below = [], layout.first.number
        for line in reversed(self.lines):
            adjoins = line.has_values and (line.number + 1 == below or line.begins_with_numbers)
            if line.number <= top or not (layout.header or adjoins or line.is_comment):
                break
            earlier.append(line)
            below = line.number
        if len(earlier) == _KEPT_LINES and not all(line.is_comment for line in earlier):
            reason = "is ambiguous: many lines lead up to its first sure row; set `start` or `where`"
            self.fault = UnreadableError(reason, layout.first.where(self._label))
        return [line for line in reversed(earlier) if not line.is_comment]
