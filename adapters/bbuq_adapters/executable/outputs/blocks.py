"""Finding the rows that follow each match of `start`, in a solver's printed output."""

import math
import re
from array import array
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bbuq.errors import suggest
from bbuq.tables.numbers import parse_number
from bbuq.tables.sheets import BLANKS, COMMENT, fold, split_header
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, OutputSettings
from bbuq_adapters.executable.outputs.patterns import finite
from bbuq_adapters.executable.outputs.rows import is_numeric, separator_of, split_cells
from bbuq_adapters.executable.outputs.scanning import LONGEST_MATCH, UnreadableError, open_text

_HEADING_LINES = 12
"""The most lines of text between `start` and the first row, or at a page break."""
_TOUCH = "; if fields touch, set `widths`"


@dataclass
class Block:
    """What follows one match of `start`."""

    title: str
    after_form_feed: bool = False
    heading: deque[str] = field(default_factory=lambda: deque(maxlen=_HEADING_LINES))
    separator: str = BLANKS
    width: int = 0
    labelled: bool = False
    """Whether rows begin with text."""
    padded: bool = False
    """Whether rows end in an empty cell."""
    positions: list[int] = field(default_factory=list)
    values: "array[float]" = field(default_factory=lambda: array("d"))
    """The wanted cells, row after row. NaN where `faults` says why."""
    faults: dict[int, UnreadableError] = field(default_factory=dict)
    """By row. Only the first and the latest few are kept."""
    fault: UnreadableError | None = None
    """Why no row of it can be trusted."""
    keys: tuple[float, float] = (math.nan, math.nan)
    """The first cell of its first and last rows."""
    shown: list[tuple[int, str]] = field(default_factory=list)
    """Its first and last rows, with their line numbers."""
    gap: str = ""
    """A letter for each line since the last row: blank, text or form feed."""
    closed: bool = False


class BlockFinder:
    def __init__(self, settings: OutputSettings) -> None:
        self._settings = settings
        self.wanted = [column for column in (settings.column, settings.against) if column is not None]
        self._start, self._end, self._where = (
            None if pattern is None else re.compile(pattern)
            for pattern in (settings.start, settings.end, settings.where)
        )

    def blocks(self, path: Path, label: str) -> Iterator[Block]:
        block = None if self._start else Block("")
        form_feed = False
        with open_text(path) as stream:
            for number, line in enumerate(iter(partial(stream.readline, LONGEST_MATCH), ""), 1):
                if "\f" in line:
                    form_feed, line = True, line.replace("\f", "")
                    if block:
                        block.gap += "f"
                if self._start and self._start.search(line):
                    if block:
                        yield block
                    block, form_feed = Block(line, form_feed), False
                    block.heading.append(line)
                elif block and not block.closed and (self._end or len(block.gap) <= 2 * _HEADING_LINES):
                    if self._end and self._end.search(line):
                        block.closed = bool(block.width)
                    elif self._add_line(block, line.rstrip("\n"), number, label):
                        form_feed = False
        if block:
            yield block

    def _add_line(self, block: Block, line: str, number: int, label: str) -> bool:
        """Whether the line was a row of the table."""
        if not line.strip(" \t,;"):
            block.gap += "b" * (block.gap[-1:] != "b" and bool(block.width))
            return False
        separator = block.separator if block.width else self._settings.separator or separator_of(line)
        cells = split_cells(line, separator, self._settings.widths)
        numeric = [is_numeric(cell) for cell in cells]
        if (
            block.labelled
            and len(block.shown) == 1
            and len(cells) > 1
            and all(numeric)
            and separator == BLANKS
        ):
            block.fault = UnreadableError(
                "is ambiguous: its first row may be a title; let `start` match that line",
                block.shown[0][1][:200],
            )
        if not self._is_row(block, line, cells, numeric, separator):
            if not block.width:
                block.heading.append(line)
            if (block.width or self._start) and not self._end and not line.lstrip().startswith("#"):
                block.gap += "t"
            return False
        key = parse_number(cells[0].replace(",", "."))
        key = math.nan if key is None else key
        where = f"{label}, line {number}"
        if not block.width:
            block.separator, block.width, block.labelled = separator, len(cells), not numeric[0]
            block.keys = key, key
            block.fault, block.padded = None, not cells[-1]
            self._find_columns(block, f"{where}: {line.strip()[:200]}")
            if not block.positions and not self._start and isinstance(self._settings.column, str):
                block.width = 0  # Numbers above the header belong to something else.
                block.heading.append(line)
                return False
        elif (
            block.gap
            and not self._end
            and not self._resumes(block, key, len(cells), f"{where}: {line.strip()[:200]}")
        ):
            block.gap += "t" * 2 * _HEADING_LINES
            return False
        block.gap, block.keys = "", (block.keys[0], key)
        if block.positions and not block.fault and (not self._where or self._where.search(line)):
            self._add_row(block, cells, where, line)
            block.shown[1:] = [(number, line)]
        return True

    def _is_row(
        self, block: Block, line: str, cells: Sequence[str], numeric: Sequence[bool], separator: str
    ) -> bool:
        if line.lstrip().startswith("%") or (cells and COMMENT.match(cells[0])):
            return False
        if not any(numeric) or not line.strip("* "):
            # Right under a row, `n/a,n/a` and `****` are rows that hold no number.
            aligned = len(cells) == block.width and not block.gap and line not in block.heading
            return aligned and (separator != BLANKS or any(numeric))
        if separator != BLANKS and not self._settings.widths:
            if block.width:
                return len(cells) == block.width or numeric[0]
            above = block.heading[-1] if block.heading else ""
            return 2 * sum(numeric) > len(cells) or above.count(separator) == line.count(separator)
        if block.width:
            aligned = len(cells) == block.width
            return aligned if block.labelled else numeric[0] and (aligned or 2 * sum(numeric) > len(cells))
        if 2 * sum(numeric) > len(cells) or (self._where and self._where.search(line)):
            return True
        # `Step 3` and `40 nodes` are titles, unless they stand under a header of as many names.
        names = next((above.split() for above in reversed(block.heading) if above.strip("-=_* \t\n")), [])
        return len(names) == len(cells) and not any(map(is_numeric, names))

    def _resumes(self, block: Block, key: float, width: int, where: str) -> bool:
        """Whether a row that comes after blank lines or text still belongs to the table."""
        first, last = block.keys
        onward = width == block.width and (key > last or (math.isnan(key) and math.isnan(last)))
        if "t" not in block.gap:
            return width == block.width and (onward or not self._start or not first < last)
        if "f" in block.gap:
            return onward
        # A count that starts again, or a title set apart by a blank line, shows another table.
        unexplained = block.gap[0] == "t" and (onward or not (key == first or key.is_integer()))
        if width == block.width and (unexplained or key == last + 1 or not self._start):
            block.fault = UnreadableError(
                "is ambiguous: rows go on after a line of text; set `end` to the line that follows the table",
                where,
            )
        return False

    def _find_columns(self, block: Block, where: str) -> None:
        positions = []
        for column in self.wanted:
            if isinstance(column, str):
                position = self._named(block, column, where)
            elif abs(column) <= block.width:
                position = column - 1 if column > 0 else block.width + column
            else:
                position = None
                block.fault = UnreadableError(f"is missing: its table has no column {column}{_TOUCH}", where)
            if position is None:
                return
            positions.append(position)
        block.positions = positions

    def _named(self, block: Block, name: str, where: str) -> int | None:
        seen: list[str] = []
        for line in reversed(block.heading):
            names = self._header(block, line)
            for found in (
                [at for at, n in enumerate(names) if n == name],
                [at for at, n in enumerate(names) if fold(n) == fold(name)],
            ):
                # Either the header or the rows may end in a spare separator.
                if len(found) == 1 and block.width in (
                    len(names),
                    len(names) + block.padded,
                    len(names) - (not names[-1]),
                ):
                    return found[0]
                if found:
                    block.fault = UnreadableError(
                        f"is ambiguous: {name!r} does not head exactly one column; give its number",
                        f"{line.strip()[:200]}\n{where}",
                    )
                    return None
            seen += names
        block.fault = UnreadableError(
            f"is missing: its table has no column {name!r}", f"{where}\n{suggest(name, seen)}"
        )
        return None

    def _header(self, block: Block, line: str) -> list[str]:
        line = line.rstrip("\n")
        if self._settings.widths or block.separator == "|":
            return split_cells(line, block.separator, self._settings.widths)
        names = split_header(line, block.separator)
        if block.separator == BLANKS and len(names) != block.width:  # Names such as `Time (s)` hold spaces.
            return re.split(r"\s{2,}|\t", line.strip("#% \t"))
        return names

    def _add_row(self, block: Block, cells: Sequence[str], where: str, line: str) -> None:
        row = len(block.values) // len(self.wanted)
        try:
            if len(cells) != block.width:
                raise UnreadableError(f"is in a table whose rows differ in length{_TOUCH}", where)
            if block.separator == BLANKS and not self._settings.widths:
                for cell in cells[: max(block.positions)]:
                    if ("**" in cell or cell.count(".") > 1) and is_numeric(cell):
                        raise UnreadableError(
                            f"follows a damaged field, so its column is uncertain{_TOUCH}", where
                        )
            values = [finite(_with_point(cells[at], block.separator), where) for at in block.positions]
        except UnreadableError as fault:
            values = [math.nan] * len(self.wanted)
            fault.detail += f": {line.strip()[:200]}"
            if len(block.faults) > 100:
                block.faults.popitem()
            block.faults[row] = fault
        block.values.extend(values)
        block.fault = too_long(block)


def too_long(block: Block) -> UnreadableError | None:
    return UnreadableError(f"has over {MAX_ENTRIES:,} numbers") if len(block.values) > MAX_ENTRIES else None


def _with_point(cell: str, separator: str) -> str:
    """A decimal comma, unless it could mark thousands."""
    if "," in cell and (separator == ";" or not re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)):
        return cell.replace(",", ".")
    return cell
