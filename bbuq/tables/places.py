"""The columns that say where a vector's entries lie: `wave[1] at`, or on a mesh `T[1] at x`, `T[1] at y`."""

import re
from collections.abc import Mapping

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.tables.numbers import parse_cells
from bbuq.tables.sheets import Sheet

_AXES = "xyz"
_PLACE = re.compile(rf"(.+?) ?\[(\d{{1,9}})\] at(?: ([{_AXES}]))?")
_PRINTED = 1e-5
"""Places may differ by this share, as a spreadsheet rounds them."""


def place_columns(name: str, coordinates: Floats, rows: int) -> dict[str, Floats]:
    """They hold for every run, so only the first row has them."""
    suffixes = [""] if coordinates.ndim == 1 else [f" {axis}" for axis in _AXES[: coordinates.shape[1]]]
    if coordinates.size != len(coordinates) * len(suffixes):
        return {}
    names = [f"{name}[{entry + 1}] at{suffix}" for entry in range(len(coordinates)) for suffix in suffixes]
    cells = np.full((len(names), rows), np.nan)
    cells[:, :1] = coordinates.reshape(-1, 1)
    return dict(zip(names, cells, strict=True))


def take_places(sheet: Sheet, free: dict[int, str]) -> dict[str, Floats]:
    """Each output's coordinates. Their columns are removed from those that are `free`."""
    headed: dict[str, dict[tuple[int, str], int]] = {}
    for at, heading in list(free.items()):
        if match := _PLACE.fullmatch(heading):
            headed.setdefault(match[1], {})[int(match[2]), match[3] or ""] = at
            del free[at]
    places = {name: _read(sheet, name, columns) for name, columns in headed.items()}
    return {name: values for name, values in places.items() if values is not None}


def _read(sheet: Sheet, name: str, columns: Mapping[tuple[int, str], int]) -> Floats | None:
    keys = sorted(columns)
    cells = np.column_stack([parse_cells(column) for column in sheet.columns([columns[key] for key in keys])])
    given, axes = np.flatnonzero(np.isfinite(cells).all(axis=1)), {axis for _, axis in keys}
    if not len(given) or len(keys) % len(axes):
        return None
    for row in given[1:]:
        if not same_places(cells[given[0]], cells[row]):
            raise BbuqError(
                f"{sheet.place}, line {sheet.lines[row]}: {name!r} lies at other points than in line "
                f"{sheet.lines[given[0]]}, so their entries cannot be set side by side. Put both on one grid."
            )
    return np.asarray(cells[given[0]] if axes == {""} else cells[given[0]].reshape(-1, len(axes)))


def same_places(one: Floats, other: Floats) -> bool:
    return one.shape == other.shape and bool(np.allclose(one, other, _PRINTED, _PRINTED * np.ptp(one)))
