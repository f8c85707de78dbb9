"""The form that a layout, a header and a first row give a table, and which every other row must fit."""

import re
from collections.abc import Iterator, Sequence

from bbuq.errors import suggest
from bbuq.tables.sheets import BLANKS
from bbuq_adapters.executable.outputs.headers import Header, header_of, names_in, places_of
from bbuq_adapters.executable.outputs.rows import TAB, WORD, Layout, Line, between_gaps, kinds_of, marks_in
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.outputs.table_settings import TableSettings

TOUCH = "; if fields touch, set `widths`"
_TIME_STAMP = re.compile(r'[\s"]*+[\d/. T-]*\d:\d\d')
_NUMBERED_LABEL = re.compile(r"\s*[^\W\d]\S* \d+(?!\S)")
_DECIMAL_COMMAS = re.compile(r"[^,;|]*(?:\s[+-]?\d+,\d+)+\s*")


class Form:
    def __init__(self, layout: Layout, first: Line, header: Header | None, *, guessed: bool) -> None:
        self.layout, self.first, self.header, self._guessed = layout, first, header, guessed
        self.cells = header.cells if header else layout.split(first.text)
        self.width, self.kinds = len(header.names if header else self.cells), kinds_of(self.cells)
        self.labelled = self.kinds[0] == "w" and not _TIME_STAMP.match(first.text)
        names = header.line.text.replace(TAB + TAB, BLANKS) if header and guessed and layout.by_blanks else ""
        self._marks = set(marks_in(names))
        """The header's separators, where white space is only guessed. Double tabs merely line names up."""
        self._foreign = self._marks - set(marks_in(first.text)).difference(_separators_of(first.text))

    def fit(self, text: str) -> list[str] | None:
        """A line's cells, if they are sure to stand in the table's columns."""
        cells = self.layout.padded(self.layout.split(text), len(self.cells))
        if self.layout.widths:
            return cells if self.kinds[0] == "w" or kinds_of(cells[:1]) != "w" else None
        if not self.layout.by_blanks:
            return cells if len(cells) == len(self.cells) and not any(cells[self.width :]) else None
        if self._marks and _NUMBERED_LABEL.match(self.first.text):
            return None  # Under a header with separators, `wing 2` may be a label that lost its cell.
        if self._foreign and self._foreign.intersection(marks_in(text)):
            return None
        if self._guessed and not self.header and text.endswith(TAB) != self.first.text.endswith(TAB):
            return None  # A closing tab lines nothing up: it shows an empty cell.
        if self._has_its_kinds(cells):
            return cells
        return spaced if self._has_its_kinds(spaced := between_gaps(text)) else None

    def _has_its_kinds(self, cells: list[str]) -> bool:
        """Between blanks, a note may make up for an empty cell in the count, but not in its kind."""
        kinds = kinds_of(["label", *cells[1:]] if self.labelled and cells[0].isdigit() else cells)
        if kinds == self.kinds or len(kinds) != len(self.kinds):
            return kinds == self.kinds
        pairs = list(zip(self.kinds, kinds, strict=True))
        if ("n", "w") in pairs or ("w", "n") in pairs:
            return False
        self.kinds = "".join(new if known == "-" else known for known, new in pairs)
        return True

    def position(self, column: int | str, heading: Sequence[Line]) -> int:
        """That of a column among a row's cells."""
        if isinstance(column, int):
            if abs(column) > self.width:
                raise self.first.fault(f"is missing: its table has no column {column}{TOUCH}")
            spare = self.header is None and self.layout.separator in (TAB, "|") and not self.cells[-1]
            return column - 1 if column > 0 else self.width - spare + column
        header = self.header and header_of(self.first, [*heading, self.header.line], self.layout, column)
        if header and header.cells == self.cells:
            return places_of(column, header.names)[0]
        seen: list[str] = []
        for line in reversed(heading):
            layouts = (self.layout, *map(Layout, marks_in(line.text)))
            ways = [names for layout in layouts for names in names_in(line.text, self.first.text, layout)]
            seen += filter(None, ways[0])
            if any(places_of(column, names) for names in ways):
                cure = "give its number, or set `separator` or `ragged`"
                raise self.first.fault(f"is ambiguous: {column!r} does not head one cell; {cure}", line)
        reason = f"is missing: its table has no column {column!r}"
        raise UnreadableError(reason, f"{self.first}\n{suggest(column, seen)}")


def forms_of(
    row: Line, heading: Sequence[Line], naming: Sequence[Line], settings: TableSettings
) -> list[Form]:
    """One for each layout under which a line is surely a first row. `naming` holds the wanted name."""
    given = settings.separator or (BLANKS if settings.widths else None)
    separators = [given] if given else [*_separators_of(row.text), BLANKS]
    likeliest = separators[0]
    if likeliest != TAB and not settings.names and not _DECIMAL_COMMAS.fullmatch(row.text):
        separators = separators[:-1] or separators  # A title of as many words does not make them blanks.
    headers = naming if settings.names else heading
    headed = [form for mark in separators if headers for form in _headed(row, headers, mark, settings)]
    if any(settings.names or form.layout.separator == likeliest for form in headed):
        return headed
    bare = [likeliest]
    if likeliest == TAB and not given:
        bare = [BLANKS] if row.text.startswith(TAB) else [TAB, BLANKS]
    forms = [Form(Layout(mark, settings.widths), row, None, guessed=not given) for mark in bare]
    return [*headed, *forms] if headed or _is_surely_a_row(forms[0], heading, settings) else []


def _separators_of(row: str) -> list[str]:
    """The marks that may part a row's cells, as they leave no two numbers in one. First is the likeliest."""
    counts = {}
    for mark in marks_in(row):
        kinds = kinds_of(cells := Layout(mark).split(row))
        inner = [kinds_of(WORD.findall(cell)) for cell in cells if kinds_of([cell]) == "w"]
        is_emptied = row[0].isalpha() and not cells[-1]  # It is a label that lost its numbers.
        if ("n" in kinds or is_emptied) and not any(re.fullmatch("nn+", words) for words in inner):
            counts[mark] = kinds.count("n")
    return sorted(counts, key=lambda mark: -counts[mark])


def _headed(row: Line, heading: Sequence[Line], separator: str, settings: TableSettings) -> Iterator[Form]:
    name = next(iter(settings.names), None)
    # A logger, such as that of EnergyPlus, ends a row early when its last values are not yet due.
    ragged = bool(_TIME_STAMP.match(row.text)) if settings.ragged is None else settings.ragged
    plain = Layout(separator, settings.widths, ragged=ragged and separator != BLANKS)
    for layout in [plain, Layout(TAB, lined_up=True)] if separator == TAB else [plain]:
        for way in [layout, layout._replace(whole_vectors=True)] if name else [layout]:
            if header := header_of(row, heading, way, name):
                form = Form(way, row, header, guessed=not settings.separator)
                if form.fit(row.text):
                    yield form
                break


def _is_surely_a_row(form: Form, heading: Sequence[Line], settings: TableSettings) -> bool:
    """Judge a line under no header. `Step 3` and `** 2 notes **` may be titles, and `t,100,200` a header."""
    kinds = form.kinds if form.layout.by_blanks else form.kinds.rstrip("-")
    is_chosen = settings.where and settings.chooses(form.first.text)
    adjoins = form.layout.separator != BLANKS and heading and heading[-1].number + 1 == form.first.number
    numbers = 0 if form.first.text.strip().startswith("**") and "w" in kinds else kinds.count("n")
    is_row = 2 * numbers > len(kinds) or is_chosen or (adjoins and form.fit(heading[-1].text))
    return bool(is_row) and not set(settings.names) & set(form.cells)
