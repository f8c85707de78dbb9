"""Curves of varying length, put on one grid."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from pydantic import Field

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.runs.outcomes import Curve
from bbuq.runs.settings import Settings
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_END_SLACK = 5e-6
"""Solvers print about six digits, so a curve's end may miss the grid's by this share of its value."""


class _Span(Settings):
    low: float = Field(alias="from")
    high: float = Field(alias="to")
    points: int = Field(ge=2, le=MAX_ENTRIES)
    log: bool = False


def grid_points(grid: object, place: str) -> Floats:
    """The points that an output's `grid` stands for."""
    if isinstance(grid, Mapping):
        span = _Span.parse(grid, f"{place}, grid")
        if span.low == span.high or (span.log and min(span.low, span.high) <= 0):
            raise BbuqError(f"{place}, grid: `from` and `to` must differ, and be above 0 on a log grid.")
        return np.asarray((np.geomspace if span.log else np.linspace)(span.low, span.high, span.points))
    with suppress(TypeError, ValueError):
        points = np.asarray(grid, dtype=float)
        if points.ndim <= 1 and points.size and np.isfinite(points).all():
            return points
    raise BbuqError(
        f"{place}: grid = {grid!r:.60}. Give {{ from = 0, to = 1, points = 101 }}, a list or one number."
    )


def onto_grid(along: Floats, values: Floats, grid: Floats) -> Floats:
    """Interpolate linearly. A grid that reaches past the curve is a failure, not an extrapolation."""
    if along[0] > along[-1]:
        along, values = along[::-1], values[::-1]
    for back in np.flatnonzero(np.diff(along) < 0)[:1]:
        turn = f"from {along[back]:g} to {along[back + 1]:g}"
        raise UnreadableError("cannot go on its grid: `against` turns back", turn)
    span = along[-1] - along[0]
    low, high = (min(_END_SLACK * abs(end), 1e-3 * span) + 1e-12 * span for end in along[[0, -1]])
    if grid.min() < along[0] - low or grid.max() > along[-1] + high:
        # With their decimal points, reasons that differ only in these numbers count as one kind.
        ends = [float(f"{end:.7g}") for end in (along[0], along[-1], grid.min(), grid.max())]
        raise UnreadableError(
            f"runs from {ends[0]} to {ends[1]}, and its `grid` from {ends[2]} to {ends[3]}, "
            "but is never extrapolated",
            "Narrow `grid`, or check that `against` is the right column and has the same units.",
        )
    return np.asarray(np.interp(grid, along, values))


def as_curve(along: Floats, values: Floats) -> Curve:
    """The values as they are, marked with where they lie, to about seven digits."""
    # The factor moves round numbers off the ties, where a difference in the last bit would show.
    fractions, powers = np.frexp(np.where(np.abs(along) > 1e-12 * np.ptp(along), along, 0.0) * (np.pi / 4))
    return Curve.over(values, along, np.r_[np.rint(fractions * 2**23), powers].astype("<i8").tobytes())
