"""Tables of measurements, from a file or from memory: named columns, each of numbers or of text."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError, suggest
from bbuq.tables.headers import is_label, read_sheet, take, take_units
from bbuq.tables.numbers import looks_numeric, parse_cells
from bbuq.tables.sheets import DATE, Sheet, fold, is_gap
from bbuq.tables.suspects import first_suspect, refuse_mean
from bbuq.tables.writing import unguarded

_MOST_NUMBERS_AS_LABELS = 8
"""A column with more distinct numbers is one of numbers, however many of its cells are text."""
_DATE_NAMES = ("date", "datetime", "timestamp")
"""Such a column holds dates, even where a spreadsheet has saved them as numbers."""
_FEWEST_TO_NAME_ROWS = 10
"""So many texts that all differ are the names of their rows, and no categories."""


@dataclass(frozen=True)
class Measurements:
    """Columns of equal length. A gap is NaN in one of numbers, and an empty string in one of text."""

    columns: dict[str, np.ndarray]
    locate: Callable[[str, int], str]
    """Where a column's cell is, and what it holds, to start a message."""
    units: dict[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def numbers(self, name: str) -> Floats:
        """A column that must not be one of text."""
        if self.columns[name].dtype.kind != "f":
            raise BbuqError(f"{self.locate(name, 0)} is not a number. Choose a column of numbers.")
        return self.columns[name]

    def sample(self, kept: Bools | None = None) -> dict[str, np.ndarray]:
        """The columns as a sample, which may hold no gap, no total and no code for a missing value.

        Only the rows that are `kept` count.
        """
        sample = {}
        for name, column in self.columns.items():
            rows = np.arange(len(column)) if kept is None else np.flatnonzero(kept)
            sample[name], is_numeric = column[rows], column.dtype.kind == "f"
            gaps = rows[~np.isfinite(sample[name]) if is_numeric else sample[name] == ""]
            if len(gaps):
                raise BbuqError(
                    f"{self.locate(name, gaps[0])} is no {'finite number' if is_numeric else 'label'}. "
                    f"The column lacks {len(gaps)} of its {len(rows)} values: add them, or remove those rows."
                )
            if is_numeric and (suspect := first_suspect(sample[name])):
                raise BbuqError(f"{self.locate(name, rows[suspect.row])} {suspect.fault}")
        return sample


def read_measurements(table: Any, chosen: Sequence[str] | None = None) -> Measurements:
    """The `chosen` columns of a file, a data frame or a mapping; or else all but those that name the rows."""
    if isinstance(chosen, str):
        chosen = [chosen]
    measured = _of_file(table, chosen) if isinstance(table, str | PathLike) else _in_memory(table, chosen)
    if not measured.columns:
        raise BbuqError("The measurements have no column but ids and dates. Add one for each input.")
    return measured


def _of_file(path: str | PathLike[str], chosen: Sequence[str] | None) -> Measurements:
    sheet = read_sheet(path, chosen or None, any_numeric=True)
    sheet.refuse_short()
    free = {at: name for at, name in enumerate(sheet.header) if name}
    names = list(dict.fromkeys(chosen)) if chosen else list(free.values())
    take_units(sheet, free, names)
    places = dict(zip(names, take(sheet, names, free), strict=True))
    cells = {name: [row[at].strip() for row in sheet.rows] for name, at in places.items()}
    if not chosen:
        places = {
            name: at
            for name, at in places.items()
            if not (is_label(sheet, at) or _names_rows(name, cells[name]))
        }

    columns = {name: _column(sheet, at, cells[name]) for name, at in places.items()}
    refuse_mean(sheet, [column for column in columns.values() if column.dtype.kind == "f"])
    units = {name: sheet.units[at] for name, at in places.items() if at in sheet.units}
    return Measurements(
        columns, lambda name, row: sheet.quote(row, places[name]), units, tuple(sheet.warnings)
    )


def _column(sheet: Sheet, at: int, cells: Sequence[str]) -> np.ndarray:
    filled = [cell for cell in cells if not is_gap(cell)]
    if filled and 2 * sum(map(looks_numeric, filled)) <= len(filled) and not _are_measured(cells):
        return np.array([*map(unguarded, cells)])
    numbers = parse_cells(sheet.columns([at])[0])
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
        if not is_gap(cells[row]):
            raise BbuqError(
                f"{sheet.quote(row, at)} is not a number, as others in its column are. "
                "Correct it, or remove the row."
            )
    return numbers


def _are_measured(cells: Sequence[str]) -> bool:
    """Whether cells that are not all numbers are measurements all the same, and not labels."""
    distinct = set(cells)
    numbers = set(filter(looks_numeric, distinct))
    others = distinct - numbers
    stand_for_numbers = all(is_gap(cell) or re.match(r"[<>≤≥]", cell) for cell in others)
    return bool(numbers and others) and (stand_for_numbers or len(numbers) > _MOST_NUMBERS_AS_LABELS)


def _names_rows(name: str, cells: Sequence[str]) -> bool:
    """Whether they are dates, times of day, or texts that all differ."""
    if fold(name) in _DATE_NAMES or 2 * sum(bool(DATE.match(cell)) for cell in cells) > len(cells):
        return True
    if len(set(cells)) < max(len(cells), _FEWEST_TO_NAME_ROWS):
        return False
    # Values with their units or bounds, such as `3.2 mm`, also differ, and must not be passed over.
    return not any(looks_numeric(cell) or re.match(r"\W*\d+[.,]\d", cell) for cell in cells)


def _in_memory(table: Any, chosen: Sequence[str] | None) -> Measurements:
    names = getattr(getattr(table, "dtype", None), "names", None)
    if not (names or isinstance(table, Mapping) or hasattr(table, "columns")):
        raise BbuqError(f"The measurements are {table!r:.60}. Give a file, a data frame, or columns by name.")
    known = list(names or (table if isinstance(table, Mapping) else table.columns))
    for name in set(chosen or ()) - set(known):
        raise BbuqError(f"The measurements have no column {name!r}. {suggest(name, map(str, known))}")
    given = {name: np.ma.asarray(table[name]).ravel() for name in chosen or known}
    if len(lengths := sorted({len(values) for values in given.values()})) > 1:
        raise BbuqError(
            f"The columns have different lengths, {lengths}. A row must hold one joint measurement."
        )

    def locate(name: str, row: int) -> str:
        return f"The column {name!r}, row {row + 1}: {str(given[name][row])!r:.60}"

    columns: dict[str, np.ndarray] = {}
    for name, values in given.items():
        is_numeric = values.dtype.kind in "iuf"
        cells = [] if is_numeric else [str(value).strip() for value in values.data]
        if chosen or is_numeric or not _names_rows(str(name), cells):
            columns[name] = (
                np.ma.filled(values.astype(float), np.nan) if is_numeric else _typed(values.data, cells)
            )
    return Measurements(columns, locate)


def _typed(values: np.ndarray, cells: Sequence[str]) -> np.ndarray:
    """A column of truths or of objects. Text stays text even if it spells numbers, unless those have gaps."""
    if values.dtype.kind == "b":
        return values
    others = [cell for value, cell in zip(values, cells, strict=True) if not isinstance(value, str)]
    if len(others) == len(cells):
        with suppress(TypeError, ValueError):
            return values.astype(float)
    if _are_measured(cells) or not all(map(is_gap, others)):
        return parse_cells(cells)
    return np.where([isinstance(value, str) for value in values], cells, "")
