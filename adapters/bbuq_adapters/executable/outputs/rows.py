"""A printed line, and the few layouts that cut it into cells: a separator, tabs, white space, or widths."""

import math
import re
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

from bbuq.tables.numbers import parse_number
from bbuq.tables.sheets import BLANKS, COMMENT, split_line
from bbuq_adapters.executable.outputs.scanning import UnreadableError

TAB = "\t"
VECTOR = re.compile(r"(?<![^\s,;|(])\((?=\s*+\(?\s*+[^\s(),]+[\s,]+[^\s),])(?:[^()]|\([^()]*\))*\)")
WORD = re.compile(r'[^\s,;|()"]+')

_MARKS = (";", "|", TAB, ",")  # A comma is last, as it may be a decimal mark beside any other separator.
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eEdDqQ][+-]?\d+|[+-]\d{3}(?![\d.]))?"
_PIECE = re.compile(rf"[+-]?(?:{_NUMBER}|Infinity|Inf|NaN|nan|inf)")
_TOUCHING = re.compile(r"[\d.][+-]")
_DIGITS = r"[+-]?\.?\d[\d.,*+\-eEdDqQ]*+"
_NUMERIC = re.compile(rf"{_DIGITS}|[+-]?(?:(?i:nan|inf|infinity)|\*[\d.*+\-eEdD]{{1,24}}|\d\.#\w+)")
_PLACEHOLDER = re.compile(r"(?i)-{0,3}|\?|#?n/?a|null|none|nil")
_HOLDS_DIGITS = re.compile(r'(?<![^\s,;|("])[+-]?\.?\d[\d.*+\-eEdDqQ]*+(?![^\s,;|)"])')
_DIRECTIVE = re.compile(r"%|@\s*(?:view|world|legend|(?:sub)?title|[xy]axis|s\d+) ")
"""A comment of MATLAB or COMSOL, or a command for the plotting program Grace, as GROMACS writes them."""


class Line(NamedTuple):
    """A line that is not blank. What is said of it here holds in every layout."""

    number: int
    text: str
    file: str
    page: int
    paragraph: int
    """Two lines share it if no blank line, rule or form feed parts them."""
    ended: bool
    """Whether it has its line end, or is trusted without."""

    def __str__(self) -> str:
        return f"{self.file}, line {self.number}: {self.text.strip()[:200]}"

    @property
    def is_comment(self) -> bool:
        start = self.text.lstrip()
        if start[0] in "#`":
            return COMMENT.match(re.split(r"[,;|\t]", start)[0]) is not None
        return _DIRECTIVE.match(start) is not None

    @property
    def has_values(self) -> bool:
        """Whether it has a number, or is all NaN or infinity. Asterisks alone may be a banner."""
        if _HOLDS_DIGITS.search(self.text):
            return True
        return set(kinds_of(WORD.findall(self.text))) == {"n"} and "*" not in self.text

    @property
    def begins_with_numbers(self) -> bool:
        """Whether its first two words are numbers, or its only one. Those of `3 warnings` are not."""
        return kinds_of(WORD.findall(self.text)[:2]) in ("nn", "n") and self.has_values

    def key(self, cells: list[str] | None = None) -> float:
        """Its first cell or word as a number, which shows whether a count goes on. It is NaN for a label."""
        key = parse_number((cells or WORD.findall(self.text) or [""])[0].replace(",", "."))
        return math.nan if key is None else key

    def fault(self, reason: str, *others: "Line") -> UnreadableError:
        return UnreadableError(reason, "\n".join(map(str, sorted({self, *others}))))


class Layout(NamedTuple):
    separator: str
    widths: tuple[int, ...] | None = None
    lined_up: bool = False
    """Whether tabs only line the cells up, so that several count as one."""
    ragged: bool = False
    """Whether a row may end before its last cells."""
    whole_vectors: bool = False
    """Whether a vector between blanks or tabs is one cell. Between other separators it always is."""

    @property
    def by_blanks(self) -> bool:
        """Then an empty cell leaves no trace, and a label with a space makes two cells."""
        return self.separator == BLANKS and not self.widths

    def split(self, text: str) -> list[str]:
        if self.widths:
            return [text[start:stop].strip() for start, stop in pairwise(accumulate(self.widths, initial=0))]
        if "(" not in text:
            return self._cells(text)
        cells = [cell.replace("\0", " ") for cell in self._cells(VECTOR.sub(_hide_separators, text))]
        if self.whole_vectors or self.separator not in (BLANKS, TAB):
            return cells
        return [component for cell in cells for component in components(cell)]

    def padded(self, cells: list[str], count: int) -> list[str]:
        return cells + [""] * (count - len(cells)) if self.ragged and len(cells) > 1 else cells

    def _cells(self, text: str) -> list[str]:
        if self.separator == BLANKS:
            return _between_blanks(text)
        if self.separator == "|" and text.lstrip().startswith("|"):
            text = text.strip()[1:].removesuffix("|")
        cells = [cell.strip() for cell in split_line(text, self.separator)]
        if self.separator == TAB and (" " in text or _TOUCHING.search(text)):
            cells = [piece for cell in cells for piece in _numbers_in(cell) or [cell]]
        filled = [cell for cell in cells if cell] if self.lined_up else []
        return filled if kinds_of(filled[-1:]) == "n" else cells  # A last word may make up for an empty cell.


def kinds_of(cells: Iterable[str]) -> str:
    """A letter for each cell: `n` for a number, sound or not, or a vector; `w` for words; `-` for none."""
    return "".join(["n" if _NUMERIC.fullmatch(cell) else _other_kind(cell) for cell in cells])


def _other_kind(cell: str) -> str:
    return "-" if _PLACEHOLDER.fullmatch(cell) else "n" if len(components(cell)) > 1 else "w"


def components(cell: str) -> list[str]:
    """The numbers of a vector in parentheses, such as `(1 0 0)`. Any other cell is its own one component."""
    if cell[:1] == "(" and VECTOR.fullmatch(cell) and set(kinds_of(words := WORD.findall(cell))) == {"n"}:
        return words
    return [cell]


def marks_in(text: str) -> list[str]:
    """The separators beside white space that a line has outside quotation marks and parentheses."""
    bare = re.sub(r'"[^"]*"|\([^()]*\)', "", text)
    return [mark for mark in _MARKS if mark in bare]


def between_gaps(text: str) -> list[str]:
    """The cells of a line whose labels or names hold single spaces."""
    return re.split(r"\s{2,}|\t", text.strip())


def _numbers_in(cell: str) -> list[str]:
    return pieces if set(kinds_of(pieces := _between_blanks(cell))) == {"n"} else []


def _hide_separators(vector: re.Match[str]) -> str:
    return re.sub(r"[\s,]", "\0", vector[0]) if len(components(vector[0])) > 1 else vector[0]


def _between_blanks(text: str) -> list[str]:
    cells = [cell.removesuffix(",") for cell in text.split()] if "," in text else text.split()
    return [piece for cell in cells for piece in _unjoined(cell)] if _TOUCHING.search(text) else cells


def _unjoined(cell: str) -> list[str]:
    """`-0.15E+01-0.25E-02` is two numbers; `1.0-100` is one, and a date is none."""
    pieces = _PIECE.findall(cell)
    signed = all(piece[0] in "+-" and not piece[1:].isdigit() for piece in pieces[1:])
    return pieces if len(pieces) > 1 and signed and "".join(pieces) == cell else [cell]
