"""The points of a random field and their weights: from arrays, a grid, or a file."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.checks import real, whole
from bbuq.errors import BbuqError

OWNER = "RandomField"
MOST_FIELD_POINTS = 1_000_000
_GRID_KEYS = ("from", "to", "points")
_WEIGHT_NAMES = {"w", "weight", "weights", "area", "volume"}
_AXIS_NAME = re.compile(r"(?<![a-z])(c?[xyz]c?|r)(?![a-z])|coord|point|pos|cent|east|north|depth|height|elev")
_ID_NAMES = {"", "#", "id", "node", "nodes", "node_id", "nodeid", "element", "cell", "index", "label"}


def domain(points: Any, grid: Any, weights: Any) -> tuple[Floats, Floats]:
    """Points (n, D) and their weights (n,), which are each point's share of the length, area or volume."""
    if (points is None) == (grid is None):
        raise BbuqError(
            f"{OWNER}: give either `points`, an array or a file of coordinates, "
            "or `grid`, such as { from = 0, to = 1, points = 101 }."
        )
    shares: Floats | None
    if grid is not None:
        coordinates, shares = _grid(grid)
    elif isinstance(points, str | PathLike):
        coordinates, shares = _file(points, weighted=weights is not None)
    else:
        coordinates, shares = numbers(points, "points"), None
    coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
    if coordinates.ndim != 2 or not 1 <= coordinates.shape[1] <= 3:
        raise BbuqError(
            f"{OWNER}: points has the shape {coordinates.shape}, but needs a row for each point and 1 to 3 "
            "columns. Transpose it if the points are its columns."
        )
    _check_count(len(coordinates))
    if not np.ptp(coordinates, axis=0).any():
        raise BbuqError(
            f"{OWNER}: all the points are the same. Use a scalar input, or check the coordinates."
        )
    if weights is not None:
        shares = per_point(weights, "weights", len(coordinates))
    if shares is None:
        count, axes = coordinates.shape
        shares = _cell_widths(coordinates[:, 0]) if axes == 1 else np.array(1 / count)
    shares = np.broadcast_to(shares, len(coordinates)).copy()
    for place in np.flatnonzero(shares <= 0)[:1]:
        raise BbuqError(
            f"{OWNER}: the weight of point {place + 1} is {shares[place]:g}. Weights must be above 0."
        )
    return coordinates, shares


def numbers(value: Any, name: str) -> Floats:
    """`value` as an array of finite floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise BbuqError(
            f"{OWNER}: {name} = {value!r:.60}, but it must hold only numbers, in rows of one length."
        )
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0, 0] + 1
        raise BbuqError(f"{OWNER}: {name} is not finite in row {row}. Correct or remove it.")
    return array.astype(float)


def per_point(value: Any, name: str, count: int) -> Floats:
    """One number for all points, or one for each, from an array or a file."""
    if isinstance(value, PathLike) or (isinstance(value, str) and name == "weights"):
        value = _read(value)[0].squeeze()
    array = numbers(value, name)
    if array.shape not in ((), (count,)):
        raise BbuqError(
            f"{OWNER}: {name} has the shape {array.shape}. Give one number, or {count:,}: one a point."
        )
    return array


def _check_count(count: int) -> None:
    if not 2 <= count <= (most := MOST_FIELD_POINTS):
        raise BbuqError(f"{OWNER}: there are {count:,} points, but a field takes from 2 to {most:,}.")


def _cell_widths(x: Floats) -> Floats:
    """The trapezoidal rule. Points that coincide share a weight."""
    nodes, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    gaps = np.diff(nodes)
    return np.asarray(((np.r_[0, gaps] + np.r_[gaps, 0]) / 2 / counts)[inverse])


def _grid(grid: Any) -> tuple[Floats, Floats]:
    """The last axis runs fastest, as in `values.reshape(nx, ny)`."""
    nested = isinstance(grid, list | tuple) and grid and isinstance(grid[0], Mapping | list | tuple)
    limits = [_axis(axis) for axis in (grid if nested else [grid])]
    if len(limits) > 3:
        raise BbuqError(f"{OWNER}: grid has {len(limits)} axes, but a field has 1, 2 or 3.")
    _check_count(math.prod(count for _, _, count in limits))
    axes = [np.linspace(*axis) for axis in limits]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    return points, np.prod(np.meshgrid(*map(_cell_widths, axes), indexing="ij"), axis=0).ravel()


def _axis(axis: Any) -> tuple[float, float, int]:
    if isinstance(axis, Mapping) and set(axis) == set(_GRID_KEYS):
        axis = [axis[key] for key in _GRID_KEYS]
    if not isinstance(axis, list | tuple) or len(axis) != 3:
        raise BbuqError(
            f"{OWNER}: grid has the axis {axis!r:.60}. Write each as {{ from = 0, to = 1, points = 101 }}, "
            "or in Python as (0, 1, 101)."
        )
    start, stop = real(axis[0], "grid's from", OWNER), real(axis[1], "grid's to", OWNER)
    if start >= stop:
        raise BbuqError(f"{OWNER}: grid's from = {start:g} must be below its to = {stop:g}.")
    return start, stop, whole(axis[2], "grid's points", OWNER, least=2)


def _read(path: str | PathLike[str]) -> tuple[Floats, Sequence[str] | None]:
    from bbuq.tables import read_numbers

    return read_numbers(path)


def _file(path: str | PathLike[str], *, weighted: bool) -> tuple[Floats, Floats | None]:
    table, header = _read(path)
    names = [name.strip().casefold() for name in header] if header else ["x"] * table.shape[1]
    weights = [k for k, name in enumerate(names) if name in _WEIGHT_NAMES]
    axes = [k for k, name in enumerate(names) if name not in _WEIGHT_NAMES | _ID_NAMES]
    cure = "Name the columns in a first row: x, y, z, and `node` or `weight` where there are such."
    if not 1 <= len(axes) <= 3 or len(weights) > 1:
        raise BbuqError(f"{path} has {len(axes)} columns of coordinates, but a field has 1, 2 or 3. {cure}")
    first = table[:, axes[0]]
    counts_up = len(first) > 3 and (np.diff(first) >= 1).all() and (first == np.round(first)).all()
    if len(axes) > 1 and counts_up and not (header and names[axes[0]].startswith("x")):
        raise BbuqError(f"{path}: the first column could be node numbers or coordinates. {cure}")
    if unknown := [names[k] for k in axes if len(axes) > 1 and not _AXIS_NAME.search(names[k])]:
        raise BbuqError(f"{path}: the column {unknown[0]!r:.40} may not be a coordinate. {cure}")
    if weights and weighted:
        raise BbuqError(f"{path} has a column of weights, and `weights` is given too. Remove one of them.")
    if {names[k] for k in axes} <= set("xyz"):
        axes.sort(key=names.__getitem__)
    return table[:, axes], table[:, weights[0]] if weights else None
