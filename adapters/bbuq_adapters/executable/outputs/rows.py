"""One line of a printed table, as cells."""

import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from bbuq.tables.sheets import BLANKS, split_line

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][+-]?\d+|[+-]\d{3}(?![\d.]))?"
_PIECE = re.compile(rf"[+-]?(?:{_NUMBER}|Infinity|Inf|NaN|nan|inf)")
_TOUCHING = re.compile(r"[\d.][+-]")
_NUMERIC = re.compile(r"[+-]?(?:\.?\d[\d.,*+\-eEdDqQ]*|(?i:nan|inf|infinity)|\*[\d.*+\-eEdD]{1,24}|\d\.#\w+)")
_SPACED_DIGITS = re.compile(r"\d,\d[\d.eE+-]*[ \t]+[+-]?\d")


def is_numeric(cell: str) -> bool:
    """Whether a cell is a number, or what a solver prints in place of one."""
    return _NUMERIC.fullmatch(cell) is not None


def separator_of(line: str) -> str:
    for mark in ";|":
        if mark in line:
            return mark
    # In `0,5 1,5` the commas are decimal marks, and in a header `v(1,2)` they are part of a name.
    bare = re.sub(r"\([^()]*\)", "", line)
    return "," if "," in bare and not _SPACED_DIGITS.search(line) and "\t" not in line else BLANKS


def split_cells(line: str, separator: str | None, widths: Sequence[int] | None) -> list[str]:
    if widths:
        cells = [line[start:stop].strip() for start, stop in pairwise(accumulate(widths, initial=0))]
    elif separator and separator != BLANKS:
        inner = line.strip("|") if separator == "|" else line
        cells = [cell.strip() for cell in split_line(inner, separator)]
    else:
        cells = [cell.removesuffix(",") for cell in line.split()] if "," in line else line.split()
        if _TOUCHING.search(line):
            cells = [piece for cell in cells for piece in _unjoined(cell)]
    return cells


def _unjoined(cell: str) -> list[str]:
    """`-0.15E+01-0.25E-02` is two numbers; `1.0-100` is one, and a date is none."""
    pieces = _PIECE.findall(cell)
    joined = len(pieces) > 1 and "".join(pieces) == cell
    if joined and all(piece[0] in "+-" and not piece[1:].isdigit() for piece in pieces[1:]):
        return pieces
    return [cell]
