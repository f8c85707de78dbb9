"""From a table's text to its header and rows: separators, title rows, blank rows and comments."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field

from bbuq.errors import BbuqError, suggest
from bbuq.tables.numbers import looks_numeric, with_decimal_points
from bbuq.tables.writing import unguarded

BLANKS = " "
"""This separator stands for any run of white space."""
SEPARATORS = ("\t", ";", ",", "|", BLANKS)
MAX_TITLE_LINES = 500
"""How far down a header is looked for. Every line above it is tried with every separator."""

# A spreadsheet's errors, such as #N/A and #DIV/0!, start like comments.
COMMENT = re.compile(r"```|#(?![A-Z#¡¿][^a-z ]*$)")
_HEADER_MARK = re.compile(r"^ *[#%]+ *")


@dataclass(frozen=True)
class Sheet:
    """A table's cells. Every row is as long as the header."""

    place: str
    separator: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """Each row's line in the file, from 1."""
    warnings: list[str] = field(default_factory=list)
    short: list[int] = field(default_factory=list)
    """Rows that lack a cell, where white space separates and so nothing tells which."""

    def locate(self, row: int, column: int) -> str:
        return f"{self.place}, line {self.lines[row]}, column {self.header[column] or column + 1!r}"

    def columns(self, chosen: Sequence[int]) -> list[Sequence[str]]:
        """The cells of the chosen columns, with decimal points."""
        cells = list(zip(*self.rows, strict=True))
        return with_decimal_points(
            [cells[column] for column in chosen], self.separator, lambda row, at: self.locate(row, chosen[at])
        )


def fold(name: str) -> str:
    """A name without what people do not see as a difference: case, spacing, and Unicode's spellings."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(None if separator == BLANKS else separator)
    try:
        line = line.strip() if separator == BLANKS else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def split_header(line: str, separator: str) -> list[str]:
    """Column names. Dakota and NumPy put a comment mark before them."""
    return [unguarded(cell.strip()) for cell in split_line(_HEADER_MARK.sub("", line), separator)]


def read_sheet(
    text: str, place: str, names: Sequence[str], *, any_numeric: bool = False, labels: Collection[str] = ()
) -> Sheet:
    """The table under the header that holds all of `names`. With `any_numeric`, their cells may be text."""
    lines = text.split("\n")
    start, separator = _find_header(lines, place, names, any_numeric)
    header = split_header(lines[start], separator)
    has_ids = _heads_ids(lines[start:], separator, len(header))
    sheet = Sheet(place, separator, ["", *header] if has_ids else header)
    fill(sheet, lines, start + 1, labels)
    return sheet


def _heads_ids(lines: Sequence[str], separator: str, names: int) -> bool:
    """Whether the first line's comment mark is itself the name of a column, which counts the rows."""
    if not re.match(r" *[#%]+\s", lines[0]):
        return False
    rows = [split_line(line, separator) for line in lines[1:MAX_TITLE_LINES] if line.strip()[:1].isdigit()]
    ids = [row[0].strip() for row in rows if len(row) == names + 1 and row[-1].strip()]
    return 2 * len(ids) > len(rows) and all(map(str.isdigit, ids)) and len(set(ids)) == len(ids)


def _find_header(
    lines: Sequence[str], place: str, names: Sequence[str], any_numeric: bool
) -> tuple[int, str]:
    """A title can hold the names too, so the last line that does, before the numbers start, is the header."""
    wanted = set(map(fold, names))
    latest: tuple[int, str] | None = None
    positions: list[int] = []
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        if latest:
            cells = split_line(line, latest[1])
            numeric = [at < len(cells) and looks_numeric(cells[at]) for at in positions]
            if all(numeric) or (any_numeric and any(map(looks_numeric, cells))):
                break
        for separator in SEPARATORS:
            header = [fold(cell) for cell in split_header(line, separator)]
            if wanted.issubset(header):
                latest = number, separator
                positions = [at for at, name in enumerate(header) if name in wanted]
                break
    if latest is None:
        raise BbuqError(_no_header(lines, place, names))
    return latest


def _no_header(lines: Sequence[str], place: str, names: Sequence[str]) -> str:
    first = next((at for at, line in enumerate(lines) if line.strip()), None)
    if first is None:
        return f"{place} is empty. It needs a row of column names, then a row per run."
    wanted = set(map(fold, names))
    splits = [
        (number, split_header(line, separator))
        for number, line in enumerate(lines[: first + 20], 1)
        for separator in SEPARATORS
        if line.strip()
    ]

    def likeness(cells: list[str]) -> tuple[int, bool, int]:
        are_names = len(cells) > 1 and not any(map(looks_numeric, cells))
        return len(wanted.intersection(map(fold, cells))), are_names, len(cells)

    number, header = max(splits, key=lambda split: likeness(split[1]))
    present = set(map(fold, header))
    missing = [name for name in names if fold(name) not in present]
    listed = ", ".join(map(repr, missing[:8])) + (", ..." if len(missing) > 8 else "")
    others = [cell[:60] for cell in header[:1000] if cell and fold(cell) not in wanted]
    if len(missing) == len(names) and any(map(looks_numeric, others)):
        return f"{place} has no row of column names. Add one above the numbers, with {listed}."
    hint = suggest(missing[0], others) if missing else ""
    return f"{place}, line {number}: no column is named {listed}. Columns are matched by name. {hint}"


def fill(sheet: Sheet, lines: Sequence[str], start: int, labels: Collection[str] = ()) -> None:
    """Add the rows from `lines[start]` on, without blank rows, comments, units and repeated headers.

    A line that holds one of `labels` is a row, whatever else it looks like.
    """
    width = len(sheet.header)
    for number, cells in _records(sheet, lines, start):
        first = cells[0].strip() if cells else ""
        if not first[:1].isdigit() and not (
            labels and any(cell.strip() in labels for cell in cells) and cells != sheet.header
        ):
            if _is_filler(sheet, first, cells, lines[number - 1]):
                continue
            if not sheet.rows and not sheet.warnings and not any(map(looks_numeric, cells)):
                if re.search(r"[^\s:|=-]", "".join(cells)):
                    sheet.warnings.append(
                        f"{sheet.place}, line {number} holds no number, and was skipped as a row of units."
                    )
                continue
        if len(cells) != width:
            cells = _to_width(sheet, cells, number)
        sheet.rows.append(cells)
        sheet.lines.append(number)
    if not sheet.rows:
        raise BbuqError(f"{sheet.place} has no rows of numbers. Add them under the column names.")


def _is_filler(sheet: Sheet, first: str, cells: Sequence[str], line: str) -> bool:
    if COMMENT.match(first) or (first.startswith("#") and len(cells) == 1 < len(sheet.header)):
        return True
    if not first and not "".join(cells).strip():
        return True
    return first.lstrip("%# ") == sheet.header[0] and split_header(line, sheet.separator) == sheet.header


def _to_width(sheet: Sheet, cells: list[str], number: int) -> list[str]:
    width = len(sheet.header)
    if "".join(cells[width:]).strip():
        cause = "Quote or replace decimal commas" if sheet.separator == "," else "Name every column"
        raise BbuqError(
            f"{sheet.place}, line {number} has {len(cells)} cells, but the table has {width} columns. "
            f"{cause}, or remove the extra cells."
        )
    if sheet.separator == BLANKS and len(cells) < width:
        sheet.short.append(len(sheet.rows))
    return cells[:width] + [""] * (width - len(cells))


def _records(sheet: Sheet, lines: Sequence[str], start: int) -> Iterator[tuple[int, list[str]]]:
    """Each record with its first line. A quoted cell can span lines."""
    if sheet.separator == BLANKS:
        for number in range(start, len(lines)):
            yield number + 1, split_line(lines[number], BLANKS)
        return
    ended = (line + "\n" for line in lines[start:])
    reader = csv.reader(ended, delimiter=sheet.separator, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            last = start + reader.line_num
            if last > number and _swallows_rows(sheet, lines[number:last]):
                raise csv.Error("a quotation mark is not closed")
            yield number, cells
            number = last + 1
    except csv.Error as error:
        raise BbuqError(f"{sheet.place}, line {number}: {error}. Check the line's quotation marks.") from None


def _swallows_rows(sheet: Sheet, quoted: Sequence[str]) -> bool:
    """Whether lines inside quotation marks look like rows of their own."""
    rows = (line.split(sheet.separator) for line in quoted)
    if any(len(cells) >= len(sheet.header) and looks_numeric(cells[0]) for cells in rows):
        return True
    return '"' not in quoted[-1]
