"""From a table's text to its header and rows: separators, title rows, blank rows and comments."""

import csv
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

from bbuq.errors import BbuqError
from bbuq.tables.numbers import looks_numeric, with_decimal_points
from bbuq.tables.units import are_units, bare
from bbuq.tables.writing import unguarded

BLANKS = " "
"""This separator stands for any run of white space."""
SEPARATORS = ("\t", ";", ",", "|", BLANKS)
MAX_TITLE_LINES = 500
"""How far down a header is looked for. Every line above it is tried with every separator."""

# A spreadsheet's errors, such as #N/A and #DIV/0!, start like comments.
COMMENT = re.compile(r"```|#(?![A-Z#¡¿][^a-z ]*$)")
DATE = re.compile(r"\d{1,4}([-/.])(\d\d?|[^\W\d]{3})\1\d{1,4}\b|\d{4}-\d\d(?!\d)|\d\d?:\d\d")
"""How a date or a time of day starts."""
_GAP = re.compile(
    r"(?i)[-\u2013\u2014?.*]*|#.*[!?]|#?n[/.]?[adv]\.?|<na>|nan|nat|null|missing|no ?data|k\. ?a\."
)
_DECIMAL_COMMA = re.compile(r" *-?\d+,(\d\d?|\d{4,}) *")
SAMPLE_ROWS = 100
"""So many rows show what a column holds."""
_MOST_LEADING_ROWS = 2
"""So many rows of text may stand between a header and its numbers, such as units and descriptions."""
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
    """The lines that lack a cell, where white space separates and so nothing tells which."""
    units: dict[int, str] = field(default_factory=dict)
    """By column."""

    def refuse_short(self, harmless: Collection[int] = ()) -> None:
        """Refuse a line that lacks a cell, unless it is among the `harmless` ones."""
        for line in sorted(set(self.short).difference(harmless))[:1]:
            raise BbuqError(
                f"{self.place}, line {line} has fewer cells than the header, so its numbers may stand "
                "under the wrong names. Write nan or - for each missing cell."
            )

    def locate(self, row: int, column: int) -> str:
        return f"{self.place}, line {self.lines[row]}, column {self.header[column] or column + 1!r}"

    def quote(self, row: int, column: int) -> str:
        """A cell's place and its text, as the subject of a sentence."""
        cell = self.rows[row][column].strip()
        return f"{self.locate(row, column)}: {f'{cell!r:.60}' if cell else 'an empty cell'}"

    def columns(self, chosen: Sequence[int]) -> list[Sequence[str]]:
        """The cells of the chosen columns, with decimal points. A decimal comma in any column counts."""
        cells = [[row[column] for row in self.rows] for column in chosen]
        sample = () if self.separator == "," else chain.from_iterable(self.rows[:SAMPLE_ROWS])
        witnesses = [*islice(filter(_DECIMAL_COMMA.fullmatch, sample), 1)]
        return with_decimal_points(
            [*cells, witnesses], self.separator, lambda row, at: self.locate(row, chosen[at])
        )[:-1]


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


def is_gap(cell: str) -> bool:
    """Whether a cell is empty, or says that its value is missing."""
    return bool(_GAP.fullmatch(cell.strip()))


def fill(sheet: Sheet, lines: Sequence[str], start: int, labels: Collection[str] = ()) -> None:
    """Add the rows from `lines[start]` on, without blank rows, comments, units and repeated headers.

    A line that holds one of `labels`, which are folded, is a row, whatever else it looks like.
    """
    width = len(sheet.header)
    lead: list[tuple[int, list[str]]] = []  # The rows above the first that holds a number.
    for number, cells in _records(sheet, lines, start):
        first = cells[0].strip() if cells else ""
        may_be_other = not first[:1].isdigit() or not sheet.rows
        if may_be_other and not (
            labels and any(fold(cell) in labels for cell in cells) and cells != sheet.header
        ):
            if not sheet.rows and not sheet.units and not lead[1:] and _take_units(sheet, lines, number - 1):
                continue
            if _is_filler(sheet, first, cells, lines[number - 1]):
                continue
            if not sheet.rows and not first[:1].isdigit() and not any(map(looks_numeric, cells)):
                if not re.search(r"[^\s:|=-]", "".join(cells)):
                    continue
                if not all(map(is_gap, cells)):
                    lead.append((number, cells))
                    continue
        sheet.rows.append(cells if len(cells) == width else _to_width(sheet, cells, number))
        sheet.lines.append(number)
    if len(lead) > _MOST_LEADING_ROWS:  # They are rows of text, or of gaps.
        sheet.rows[:0] = [_to_width(sheet, cells, number) for number, cells in lead]
        sheet.lines[:0] = [number for number, _ in lead]
    else:
        sheet.warnings.extend(
            f"{sheet.place}, line {number} holds no number, and was skipped." for number, _ in lead
        )
    if not sheet.rows:
        raise BbuqError(f"{sheet.place} has no rows of numbers. Add them under the column names.")


def _take_units(sheet: Sheet, lines: Sequence[str], at: int) -> bool:
    """Take a row of units, if that line is one. It may be a comment, and a pure number has the unit 1."""
    cells = split_header(lines[at], sheet.separator)
    if cells == sheet.header or (sheet.separator == BLANKS and len(cells) != len(sheet.header)):
        return False
    words = {column: cell for column, cell in enumerate(cells) if cell not in ("", "1", "-")}
    if not are_units([*words.values()]) or any(
        looks_numeric(word) or is_gap(word) for word in words.values()
    ):
        return False
    # Labels such as A and K look like units too, but have no numbers below them.
    below = (split_line(line, sheet.separator) for line in lines[at + 1 : at + MAX_TITLE_LINES])
    if not any(looks_numeric(row[column]) for row in below for column in words if column < len(row)):
        return False
    sheet.units.update({column: bare(cell) for column, cell in enumerate(cells) if cell})
    return True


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
        sheet.short.append(number)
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
