"""Finding a table's header, and its columns by name. Tables of runs and of measurements both start here."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from typing import NamedTuple

import numpy as np

from bbuq.errors import BbuqError, suggest
from bbuq.tables.numbers import looks_numeric, parse_cells
from bbuq.tables.sheets import (
    BLANKS,
    MAX_TITLE_LINES,
    SAMPLE_ROWS,
    SEPARATORS,
    Sheet,
    fill,
    fold,
    is_gap,
    split_header,
    split_line,
)
from bbuq.tables.suspects import refuse_labelled_summary
from bbuq.tables.units import are_units, split_unit
from bbuq.tables.workbooks import table_text

_ROW_LABELS = re.compile(
    r"(run|eval|sample|case|job|sim|simulation|row)([ _-]?(id|no\.?|nr\.?|number|index|#))?"
    r"|id|index|no\.?|nr\.?|#|interface|status|reason|unnamed: \d+"
)
_NAME_ENDS = {
    BLANKS: (re.compile(r"\s+(?![\s(\[])"), re.compile(r"\s{2,}|\t|(?<=[)\]])\s")),
    ",": (re.compile(",(?! )"),),
}
"""Other ways to split a header, whose names may have units, several words, or commas as in `T, Point: 3`."""
_MOST_COLUMNS_SHOWN = 40
"""A longer list would bury the message."""


class _Header(NamedTuple):
    line: int
    """From 0."""
    separator: str
    names: list[str]


def read_sheet(
    path: str | PathLike[str],
    names: Sequence[str] | None,
    *,
    expect: Sequence[str] = (),
    labels: Collection[str] = (),
    any_numeric: bool = False,
) -> Sheet:
    """The table under the header that holds all of `names`, or with None under any header.

    `expect` has further names that the file may hold, and `labels` the categories that its cells may.
    With `any_numeric`, the cells under `names` may be text.
    """
    lines = table_text(path, [*(names or ()), *expect, *labels]).split("\n")
    header = _any_header(lines) if names is None else _header_with(lines, names, any_numeric)
    if header is None:
        raise _no_header(lines, str(path), names or ())
    has_ids = _heads_ids(lines[header.line :], header.separator, len(header.names))
    sheet = Sheet(str(path), header.separator, ["", *header.names] if has_ids else header.names)
    folded = set(map(fold, labels))
    fill(sheet, lines, header.line + 1, folded)
    refuse_labelled_summary(sheet, folded)
    return sheet


def headings_of(path: str | PathLike[str], expect: Sequence[str]) -> set[str]:
    """The folded names that a table's columns answer to."""
    lines = table_text(path, expect).split("\n")
    if header := _any_header(lines):
        return _answers_to(header.names)
    raise _no_header(lines, str(path), ())


def _answers_to(headings: Sequence[str]) -> set[str]:
    return {fold(name) for heading in headings for name in (heading, split_unit(heading)[0])}


def _heads_ids(lines: Sequence[str], separator: str, names: int) -> bool:
    """Whether the first line's comment mark is itself the name of a column, which counts the rows."""
    if not re.match(r" *[#%]+\s", lines[0]):
        return False
    rows = [split_line(line, separator) for line in lines[1:MAX_TITLE_LINES] if line.strip()[:1].isdigit()]
    ids = [row[0].strip() for row in rows if len(row) == names + 1 and row[-1].strip()]
    return 2 * len(ids) > len(rows) and all(map(str.isdigit, ids)) and len(set(ids)) == len(ids)


def _readings(line: str, separator: str) -> list[list[str]]:
    """The ways to split a header, the plainest first."""
    plain = split_header(line, separator)
    others = () if '"' in line else _NAME_ENDS.get(separator, ())
    return [plain, *(ends.split(line.lstrip("#% ").strip()) for ends in others)]


def _header_with(lines: Sequence[str], names: Sequence[str], any_numeric: bool) -> _Header | None:
    """A title can hold the names too, so the last line that does, before the numbers start, is the header."""
    wanted = set(map(fold, names))
    latest: _Header | None = None
    positions: list[int] = []
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        if latest:
            cells = split_line(line, latest.separator)
            numeric = [at < len(cells) and looks_numeric(cells[at]) for at in positions]
            if all(numeric) or (any_numeric and any(map(looks_numeric, cells))):
                break
        for separator in SEPARATORS:
            readings = [cells for cells in _readings(line, separator) if wanted <= _answers_to(cells)]
            if readings and (headings := _fitting(readings, lines, number, separator)) is not None:
                latest = _Header(number, separator, headings)
                positions = [at for at, name in enumerate(headings) if wanted & _answers_to([name])]
                break
    return latest


def _fitting(
    readings: list[list[str]], lines: Sequence[str], number: int, separator: str
) -> list[str] | None:
    """The reading of a header that is as wide as its rows. None if its words were parted by mistake."""
    below = (line for line in lines[number + 1 : MAX_TITLE_LINES] if not line.lstrip().startswith(("#", "%")))
    row = next((line for line in below if re.search(r"(?<![^\W\d])\d", line)), "")
    for cells in readings:
        if len(cells) == len(split_line(row, separator)):
            return cells
    others = [mark for mark in SEPARATORS if mark != BLANKS and mark in row]
    is_parted_otherwise = any(len(split_line(row, m)) == len(split_line(lines[number], m)) for m in others)
    return None if separator == BLANKS and is_parted_otherwise else readings[0]


def _any_header(lines: Sequence[str]) -> _Header | None:
    """The names over the commonest kind of row that holds a number."""
    lines = lines[: MAX_TITLE_LINES + SAMPLE_ROWS]
    with_digits = sum(bool(re.match(r"[^#%]*\d", line)) for line in lines)
    for separator, fewest in (*((mark, 2) for mark in SEPARATORS), ("\t", 1)):
        rows = {number: split_line(line, separator) for number, line in enumerate(lines)}
        kinds = {
            number: tuple(bool(re.match(r"\s*[-+\u2212]?[.,]?\d", cell)) for cell in cells)
            for number, cells in rows.items()
            if len(cells) >= fewest and any(map(looks_numeric, cells))
        }
        # A title may hold any separator, but only that of the rows splits a fair share of the lines.
        if not kinds or 4 * sum(len(cells) >= fewest for cells in rows.values()) < with_digits:
            continue
        usual = Counter(kinds.values()).most_common(1)[0][0]
        for number in [number for number, kind in kinds.items() if kind == usual][:SAMPLE_ROWS]:
            if header := _names_above(lines[:number], separator, rows[number]):
                return header
    return None


def _names_above(lines: Sequence[str], separator: str, row: Sequence[str]) -> _Header | None:
    """The nearest line that has a name for each cell of the `row`, unless that holds the units of another."""
    header = None
    for number in reversed(range(len(lines))):
        readings = [] if is_gap(lines[number]) else _readings(lines[number], separator)
        names = next((cells for cells in readings if _can_head(cells, row)), None)
        if header and not (names and _has_units_below(lines[number], names, header)):
            break
        if names:
            header = _Header(number, separator, names)
    return header


def _can_head(names: Sequence[str], row: Sequence[str]) -> bool:
    """The first column needs no name, since pandas and R give their index none."""
    named = {at for at, name in enumerate(names) if name}
    if (
        not named
        or max(named) >= len(row)
        or any(at and cell.strip() and at not in named for at, cell in enumerate(row))
    ):
        return False
    return not any(
        looks_numeric(name) or is_gap(name) or re.fullmatch(r"[-=:`]+\w*|sep=.?", name)
        for name in names
        if name
    )


def _has_units_below(line: str, names: Sequence[str], below: _Header) -> bool:
    if are_units(below.names):
        return True
    is_title = line.lstrip().startswith(("#", "%")) or any(" " in name for name in names)
    return not is_title and below.separator != BLANKS and not are_units(names)


def _no_header(lines: Sequence[str], place: str, names: Sequence[str]) -> BbuqError:
    filled = [(number, line) for number, line in enumerate(lines[:MAX_TITLE_LINES]) if line.strip()]
    if not filled:
        return BbuqError(f"{place} is empty. It needs a row of column names, then rows of values.")
    header = _any_header(lines)
    if header is None:  # The rows may be missing or faulty, so the names alone must show which line it is.
        wanted = set(map(fold, names))
        splits = [
            _Header(at, mark, split_header(line, mark)) for at, line in filled[:20] for mark in SEPARATORS
        ]
        header = max(splits, key=lambda split: len(wanted & _answers_to(split.names)))
        if wanted.isdisjoint(_answers_to(header.names)):
            with_names = f", with {_quoted(names)}" if names else ""
            return BbuqError(
                f"{place} has no row of column names above rows of numbers. Add one{with_names}."
            )
    missing = [name for name in names if fold(name) not in _answers_to(header.names)] or names
    return _no_column(f"{place}, line {header.line + 1}", missing, header.names, names)


def _no_column(
    place: str, missing: Sequence[str], headings: Sequence[str], wanted: Iterable[str]
) -> BbuqError:
    spare = {split_unit(heading)[0][:60] for heading in headings[:1000] if heading} - set(wanted)
    hint = suggest(missing[0], sorted(spare))
    return BbuqError(
        f"{place}: no column is named {_quoted(missing)}. {hint + ' ' if hint.endswith('?') else ''}"
        f"Columns are matched by name, and the file has {_quoted([name for name in headings if name])}."
    )


def _quoted(names: Sequence[str]) -> str:
    more = len(names) - _MOST_COLUMNS_SHOWN
    shown = ", ".join(repr(name[:60]) for name in names[:_MOST_COLUMNS_SHOWN])
    return f"{shown} and {more} more" if more > 0 else shown


def take_units(sheet: Sheet, free: dict[int, str], names: Collection[str]) -> bool:
    """Let `web (mm)` stand for `web` among the `free` columns, for those of `names` that have no column.

    The entries of a vector, such as `wave[1] (mm)`, count too. It says whether any column was renamed.
    """
    exact, headings = set(names), set(free.values())
    unclaimed = set(map(fold, headings - exact))
    missing = {fold(name) for name in exact - headings} - unclaimed
    renamed = False
    for at, heading in free.items() if missing else ():
        name, unit = split_unit(heading)
        if unit and heading not in exact and {fold(name), fold(name.partition("[")[0])} & missing:
            free[at], sheet.units[at], renamed = name, unit, True
    return renamed


def take(sheet: Sheet, names: Sequence[str], free: dict[int, str]) -> list[int]:
    """Remove the columns of `names` from `free`. Letter case counts only where it tells names apart."""
    alike: dict[str, list[int]] = {}
    for at, name in free.items():
        alike.setdefault(fold(name), []).append(at)
    exact = set(names)
    taken: list[int] = []
    for name in names:
        near = [at for at in alike.get(fold(name), []) if at in free]
        matches = [at for at in near if free[at] == name] or [at for at in near if free[at] not in exact]
        if not matches:
            raise _no_column(sheet.place, [name], sheet.header, [*names, *(sheet.header[at] for at in taken)])
        if len(matches) > 1:
            raise BbuqError(
                f"{sheet.place}: columns {matches[0] + 1} and {matches[1] + 1} could both be {name!r}. "
                "Rename or remove one."
            )
        taken.append(matches[0])
        del free[matches[0]]
    return taken


def is_label(sheet: Sheet, at: int) -> bool:
    """`ID` may be a drain current and `NO` nitric oxide, but then they are not whole numbers."""
    if not _ROW_LABELS.fullmatch(fold(sheet.header[at])):
        return False
    numbers = parse_cells([row[at].replace(",", ".") for row in sheet.rows[:SAMPLE_ROWS]])
    numbers = numbers[np.isfinite(numbers)]
    return bool((numbers == np.round(numbers)).all())
