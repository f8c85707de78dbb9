"""Tables of measurements: named columns, each of numbers or of text."""

from collections.abc import Sequence
from os import PathLike

import numpy as np

from bbuq.errors import BbuqError
from bbuq.tables.numbers import looks_numeric, parse_cells
from bbuq.tables.runs import is_label, take
from bbuq.tables.sheets import MAX_TITLE_LINES, SEPARATORS, Sheet, read_sheet, split_header, split_line
from bbuq.tables.workbooks import table_text
from bbuq.tables.writing import unguarded


def read_measurements(
    path: str | PathLike[str], chosen: Sequence[str] | None = None
) -> dict[str, np.ndarray]:
    """The `chosen` columns, or else all but those that number the rows."""
    text = table_text(path, chosen or ())
    names = list(chosen or _header(text, str(path)))
    sheet = read_sheet(text, str(path), names, any_numeric=True)
    if sheet.short:
        line = sheet.lines[sheet.short[0]]
        raise BbuqError(f"{path}, line {line} has fewer cells than the header. Fill or remove it.")
    free = {at: name for at, name in enumerate(sheet.header) if name}
    columns = zip(names, take(sheet, names, free), strict=True)
    return {name: _column(sheet, at) for name, at in columns if chosen or not is_label(sheet, at)}


def headings_of(path: str | PathLike[str]) -> list[str]:
    return _header(table_text(path), str(path))


def _header(text: str, place: str) -> list[str]:
    """The first line with a name for each cell of the first row of numbers below it."""
    lines = text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    for number, line in enumerate(lines):
        below = next((row for row in lines[number + 1 :] if any(char.isdigit() for char in row)), "")
        for separator in [mark for mark in SEPARATORS if mark in line.strip()][:1] or SEPARATORS[:1]:
            names, cells = split_header(line, separator), split_line(below, separator)
            if any(names) and not any(map(looks_numeric, names)) and len(names) == len(cells):
                filled = [name for name, cell in zip(names, cells, strict=True) if cell.strip()]
                if any(map(looks_numeric, cells)) and all(filled[1:]):
                    return [name for name in names if name]
    raise BbuqError(f"{place} has no row of column names above its numbers. Add one.")


def _column(sheet: Sheet, at: int) -> np.ndarray:
    cells = [row[at].strip() for row in sheet.rows]
    is_text = 2 * sum(map(looks_numeric, cells)) <= sum(map(bool, cells))
    values = np.array([*map(unguarded, cells)]) if is_text else parse_cells(sheet.columns([at])[0])
    for row in np.flatnonzero(values == "" if is_text else ~np.isfinite(values))[:1].tolist():
        fault = f"{cells[row]!r:.60} is not a finite number" if cells[row] else "the cell is empty"
        raise BbuqError(f"{sheet.locate(row, at)}: {fault}. Correct it, or remove the row.")
    return values
