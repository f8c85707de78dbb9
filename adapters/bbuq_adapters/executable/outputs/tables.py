"""One strict reading of a table. No line that may be a row is passed over: it fits, or the reading fails."""

import json
import math
import re
from array import array
from collections.abc import Sequence

from bbuq_adapters.executable.outputs.base import MAX_ENTRIES
from bbuq_adapters.executable.outputs.endings import Extent, cut_short
from bbuq_adapters.executable.outputs.forms import TOUCH, Form
from bbuq_adapters.executable.outputs.headers import shows_a_lost_cell
from bbuq_adapters.executable.outputs.rows import Line, components, kinds_of
from bbuq_adapters.executable.outputs.scanning import LONGEST_MATCH, UnreadableError, finite
from bbuq_adapters.executable.outputs.strays import is_closing, is_remark, may_be_row, rows_above
from bbuq_adapters.executable.outputs.table_settings import TableSettings

LONGEST_GAP = 24  # The most lines of text between `start` and the first row, or at a page break.
KEPT_LINES = 100  # So many lines above a first row are looked at again.
_MISFIT = (
    "is in a table with a line that does not fit it: its rows differ in length or kind. If that line is no "
    f"row, let `start`, `end` or `skip` match it; if rows end early, set `ragged`{TOUCH}"
)
_LOST_CELL = "is in a table with more names than cells; if the names are a title, let `skip` match it"


class Table:
    def __init__(self, form: Form, heading: Sequence[Line], settings: TableSettings, extent: Extent) -> None:
        """`extent` is that of the last cells on the page before."""
        self.form, self._settings, self.extent = form, settings, extent
        self.positions = [form.position(column, heading) for column in settings.wanted]
        self.size = sum(len(components(form.cells[at])) for at in self.positions)
        self.gives_numbers = all(form.kinds[at] != "w" for at in self.positions)
        self.values = array("d")
        """The wanted numbers, `size` for each row. They are NaN for a row that has `damage`."""
        self.damage: UnreadableError | None = None
        self.fault: UnreadableError | None = None
        """Why no row of it can be trusted."""
        self.rows, self.last, self.keys = 0, form.first, (math.nan, math.nan)
        """How many lines fit, the last of them, and the first cell of the first and the last."""
        self.shown: list[Line] = []
        """The first and the last row that `where` chooses."""
        self.is_over = self.recurs = False
        """Whether no row can follow, and whether its header is printed again further down."""
        self._step, self._double_spaced = 1.0, False
        self._gap: list[Line] = []
        above = rows_above(form, [line for line in heading if not settings.starts(line.text)])
        self._titles = {line.text for line in heading if line not in above and not line.has_values}
        self._titles |= {form.header.line.text} if form.header else set()
        if len(above) >= KEPT_LINES:
            self.fail("is ambiguous: many lines lead up to its first sure row; set `start`", form.first)
        top = heading[-1] if heading and not form.header else None
        if top and shows_a_lost_cell(top, form.first, form.layout, self.positions):
            self.fail(_LOST_CELL, top, form.first)
        for line in [*above, form.first]:
            self._add_row(line, form.fit(line.text))

    @property
    def pins(self) -> str:
        """The settings that leave no other reading."""
        layout, names = self.form.layout, self.form.header.names if self.form.header else []
        name = names[self.positions[0]] if names else ""
        pins = {"column": name if name and names.count(name) == 1 else self._settings.column}
        pins |= {} if layout.widths else {"separator": layout.separator}
        return ", ".join(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in pins.items())

    def add(self, line: Line) -> None:
        form, settings = self.form, self._settings
        if line.is_comment:
            if form.header and _is_other_header(line, form.header.line):
                self.fail("is ambiguous: another header follows its rows; choose one with `start`", line)
            return
        cells = None if line.text in self._titles else form.fit(line.text)
        # Labels do not count on, so only its spacing shows that their table goes on after a blank line.
        spaced = self._double_spaced and (form.labelled or not line.ended)
        touches = bool(settings.end) or (not self._gap and (spaced or line.paragraph == self.last.paragraph))
        if not self._is_row(line, cells, touches=touches):
            is_stub = not is_remark(line, form) if form.labelled else not re.search(r"[^\W\d]", line.text)
            if touches and is_stub and not line.ended:
                self.fault = self.fault or cut_short(str(line))
            if line.text.strip(",; ") and not settings.end:
                self._gap.append(line)
            self.is_over = len(self._gap) > LONGEST_GAP
        elif touches or self._resumes(line, line.key(cells), fits=cells is not None):
            self._double_spaced |= not (touches or self._gap)
            self._add_row(line, cells)
        else:
            self.is_over = True

    def _is_row(self, line: Line, cells: list[str] | None, *, touches: bool) -> bool:
        """Whether a line is a row, or may be one that has gone wrong."""
        form, settings = self.form, self._settings
        if cells and (touches or (line.has_values and "n" in kinds_of(cells))):
            return touches or not is_remark(line, form)
        if not touches or line.text in self._titles:
            return not (form.labelled or touches) and line.begins_with_numbers
        if settings.end and not line.has_values:
            return not form.layout.by_blanks and form.labelled and form.layout.separator in line.text
        may_be_label = form.labelled and (line.has_values or not form.layout.by_blanks)
        if settings.where and (may_be_label or (line.has_values and settings.chooses(line.text))):
            return settings.chooses(line.text) or not is_remark(line, form)
        return may_be_row(line, form, counts_on=0 < line.key() - self.keys[1] <= 2 * self._step)

    def _resumes(self, line: Line, key: float, *, fits: bool) -> bool:
        """Whether a row that comes after blank lines or text still belongs to the table."""
        (first, last), gap, form, started = self.keys, self._gap, self.form, self._settings.start
        onward = key > last or (fits and math.isnan(key) and math.isnan(last))
        if not gap:
            same_kind = math.isnan(key) or not (form.labelled and form.layout.by_blanks)
            return onward or (fits and same_kind and not (started and first < last))
        new_page, repeats = line.page != self.last.page, [text.text in self._titles for text in gap]
        suspect = gap[-1].paragraph == line.paragraph and gap[-1].has_values and may_be_row(gap[-1], form)
        if onward and not suspect and (new_page or (all(repeats) and key > last)):
            return True
        # A count that starts again, or a title set apart by a blank line, shows another table.
        adjoins = (any(repeats) or not started) if new_page else gap[0].paragraph == self.last.paragraph
        interrupted = adjoins and (onward or not (key == first or key.is_integer()))
        goes_on = interrupted or (not new_page and (key == last + 1 or not started))
        if (onward and suspect) or (fits and goes_on):
            self.fail("is ambiguous: rows go on after a line of text; set `end`, or `skip` the text", line)
        return False

    def _add_row(self, line: Line, cells: list[str] | None) -> None:
        form, settings, (first, last), key = self.form, self._settings, self.keys, line.key(cells)
        self.keys, self._step = (first if self.rows else key, key), key - last if key > last else 1.0
        self.rows, self.last, self._gap = self.rows + bool(cells), line if cells else self.last, []
        self._watch_ending(line, cells)
        if self.fault or not settings.chooses(line.text):
            return
        if cells is None:
            self.fail(_MISFIT, line, form.first)
            return
        may_be_title = self.rows == 2 and form.layout.by_blanks if form.header else self.rows > 1
        if may_be_title and math.isnan(first) and not (math.isnan(key) or "w" in form.kinds[1:]):
            self.fail("is ambiguous: its first row may be a title; let `start` match it", line, *self.shown)
        if math.isnan(key) and line.number > form.first.number and is_closing(line, form, settings):
            self.fail("is in a table with a sum or a closing line; leave it out with `skip` or `where`", line)
        self.shown[1:] = [line]
        self._extend(self._numbers(line, cells))

    def _watch_ending(self, line: Line, cells: list[str] | None) -> None:
        layout, end = self.form.layout, line.text[-1]
        if line.ended:
            self.extent = self.extent.widest(Extent.of(next(filter(None, reversed(cells or ())), "")))
        elif len(line.text) >= LONGEST_MATCH:
            self.fail(f"is in a line of over {LONGEST_MATCH:,} characters", line)
        elif cells is None or len(layout.split(line.text)) < len(cells):
            self.fail(_MISFIT, line)
        elif end in " \t|,;" and (layout.by_blanks or end == self.form.first.text[-1]):
            return  # Its last cell is closed.
        elif self.extent.exceeds(Extent.of(cells[-1])):
            self.fault = self.fault or cut_short(str(line))

    def _numbers(self, line: Line, cells: list[str]) -> list[float]:
        """Those of a row's wanted cells. A vector gives several."""
        layout, row, place = self.form.layout, self._settings.row or 0, str(line)
        try:
            for cell in cells[: max(self.positions)] if layout.by_blanks else ():
                if ("**" in cell or cell.count(".") > 1) and kinds_of([cell]) == "n":
                    raise line.fault(f"follows a damaged field, so its column is uncertain{TOUCH}")
            parts = [part for at in self.positions for part in components(cells[at])]
            if len(parts) != self.size:
                raise line.fault("is in a column whose vectors differ in length")
            return [finite(_with_point(part, layout.separator), place) for part in parts]
        except UnreadableError as damage:
            may_be_wanted = row < 0 or len(self.values) < row * self.size
            self.damage = damage if may_be_wanted else self.damage or damage
            return [math.nan] * self.size

    def _extend(self, values: Sequence[float]) -> None:
        self.values.extend(() if self.fault else values)
        if len(self.values) > MAX_ENTRIES:
            self.fail(f"has over {MAX_ENTRIES:,} numbers", self.last)

    def join(self, page: "Table") -> "Table":
        if self.size != page.size:
            self.fail("is in a column whose vectors differ in length", page.form.first)
        self.fault, self.damage = self.fault or page.fault, page.damage or self.damage
        self.keys, self.last = (self.keys[0], page.keys[1]), page.last
        self.shown = (self.shown or page.shown)[:1] + (page.shown or self.shown)[-1:]
        self._extend(page.values)
        return self

    def fail(self, reason: str, line: Line, *others: Line) -> None:
        self.fault = self.fault or line.fault(reason, *others)


def _is_other_header(comment: Line, header: Line) -> bool:
    """Whether a comment among the rows begins as the header does, and goes on otherwise."""
    ours, theirs = (line.text.lstrip("#% \t").split() for line in (header, comment))
    return ours[:1] == theirs[:1] and ours != theirs and header.is_comment and not comment.has_values


def _with_point(cell: str, separator: str) -> str:
    """A decimal comma, unless it could mark thousands."""
    if "," in cell and (separator == ";" or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)):
        return cell.replace(",", ".")
    return cell
