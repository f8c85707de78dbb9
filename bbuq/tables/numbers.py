"""Numbers as solvers print them and as spreadsheets save them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError

# Fortran writes D or Q for the exponent's letter, and drops the letter when the exponent has three digits.
_FORTRAN = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))[dDqQ]([+-]?\d+)|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})")
_SPACED = re.compile(r"[+-]?[1-9]\d{0,2}(?:[ '\u2019\xa0\u202f\u2009]\d{3})+(?:\.\d*)?")
_LAST_DIGIT = re.compile(r"(?:\.(\d*))?(?:(?:[eEdDqQ]|(?<=[\d.])(?=[+-]))([+-]?\d+))?$")
_SIGNS = str.maketrans("\u2212\uff0d\uff0e", "--.")
_OTHER = {".": ",", ",": "."}
_WORDS = {".": "point", ",": "comma"}


def _by_mark(pattern: str) -> dict[str, re.Pattern[str]]:
    """Whole-cell patterns, with M standing for each mark in turn and O for the other."""
    cell = f"(?m)^[+\u2212-]?(?:{pattern})$"
    return {m: re.compile(cell.replace("M", f"[{m}]").replace("O", f"[{o}]")) for m, o in _OTHER.items()}


_AMBIGUOUS = _by_mark(r"[1-9]\d{0,2}M\d{3}")
_DECIMAL = _by_mark(r"(?![1-9]\d{0,2}M\d{3}$)(?:\d{1,3}(?:[ '\xa0\u202f]\d{3})+|\d*)M\d+(?:[eEdD][+-]?\d+)?")
_GROUPED = _by_mark(r"[1-9]\d{0,2}(?:(?:M\d{3})+O\d*|(?:M\d{3}){2,})")


def parse_number(text: str) -> float | None:
    """The value of `text`, NaN and infinities included, or None unless all of it is one number."""
    try:
        return None if "_" in text else float(text)
    except ValueError:
        match = _FORTRAN.fullmatch(text.strip())
        return float("e".join(filter(None, match.groups()))) if match else None


def parse_cells(cells: Sequence[str]) -> Floats:
    """Cells with decimal points, as floats. NaN where a cell is not a number."""
    if "_" not in "".join(cells):
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass
    return np.array([_parse_cell(cell) for cell in cells], dtype=float)


def _parse_cell(cell: str) -> float | None:
    if (value := parse_number(cell)) is not None:
        return value
    cell = cell.strip().translate(_SIGNS)
    return parse_number(re.sub(r"[^\d.+-]", "", cell) if _SPACED.fullmatch(cell) else cell)


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number under some choice of decimal mark."""
    return any(_parse_cell(text) is not None for text in (cell, cell.replace(".", "").replace(",", ".")))


def with_decimal_points(
    columns: Sequence[Sequence[str]], separator: str, locate: Callable[[int, int], str]
) -> list[Sequence[str]]:
    """The columns with decimal points and no thousands marks.

    `1,234` has two readings. Other cells of its column settle it, or else the rest of the table; if
    nothing does, it is an error that `locate(row, column)` starts.
    """
    if not any("," in "".join(column) for column in columns):
        return list(columns)
    columns = [[cell.strip() for cell in column] for column in columns]
    texts = ["\n".join(column) for column in columns]
    decimal = [{mark for mark in _WORDS if mark in text and _DECIMAL[mark].search(text)} for text in texts]
    grouping = [{mark for mark in _WORDS if mark in text and _GROUPED[mark].search(text)} for text in texts]
    # Spreadsheets separate with semicolons where the comma is the decimal mark.
    overall = set().union(*decimal) or {"," if separator == ";" else "."}
    plain: list[Sequence[str]] = []
    for index, column in enumerate(columns):
        proven, grouped = decimal[index], grouping[index]
        for mark in _WORDS:
            settled = mark not in proven if mark in grouped else (proven or overall) == {mark}
            if settled or mark not in texts[index]:
                continue
            for row, cell in enumerate(column):
                if _AMBIGUOUS[mark].fullmatch(cell):
                    raise BbuqError(
                        f"{locate(row, index)}: {cell!r} could be {cell.replace(mark, '.')} or "
                        f"{cell.replace(mark, '')}, as the {_WORDS[mark]} may mark decimals or thousands. "
                        "Save the table with one decimal mark throughout, and no thousands separators."
                    )
        if grouped:
            column = [_ungrouped(cell, grouped) for cell in column]
        plain.append([cell.replace(",", ".") for cell in column])
    return plain


def _ungrouped(cell: str, marks: set[str]) -> str:
    for mark in marks:
        if _GROUPED[mark].fullmatch(cell) or _AMBIGUOUS[mark].fullmatch(cell):
            return cell.replace(mark, "")
    return cell


def half_last_digit(cells: Sequence[str]) -> Floats:
    """How far rounding can have moved each of these finite numbers."""
    powers = np.fromiter(map(_last_power, cells), float, len(cells))
    return np.asarray(0.5 * 10.0 ** np.minimum(powers, 308))


def _last_power(cell: str) -> float:
    if (decimals := cell.partition(".")[2]).isdigit():
        return -len(decimals)
    match = _LAST_DIGIT.search(cell.strip().translate(_SIGNS))
    return float(match[2] or 0) - len(match[1] or "") if match else 0
