"""The bounds at which an output's runs pile up, and the few values that it takes."""

import numpy as np

from bbuq.arrays import Bools, Floats, blocks
from bbuq.inputs.joint import Joint
from bbuq.recovery.components import FEW_ENTRIES
from bbuq.surrogates.levels import Levels

PILE_RATIO = 3  # An extreme is a bound if so many times as many runs share it as share another value.
RUNS_PER_VALUE = 3  # An output can be discrete only with so many runs to a value.
WIDEST_COUNTS = 1000  # Whole values that lie further apart than this are labels, and not counts.
STANDARDISING_ERROR = 1e-13  # Standardising a value and taking it back may change it by this share.
RUNS_PER_SINGLE = 20
"""Unless the values are whole, a discrete output has so many runs for each value that occurs only once. By
Good and Turing's rule, a new value is then unlikely."""


def find_levels(joint: Joint, x: Floats, y: Floats) -> Levels | None:
    """The bounds and the few values, if any, of the runs `y` (n, entries) at the points `x`.

    On a grid, all the runs that share one input's value may be equal for no other reason. So a pile must be
    larger than that, and only scattered points can show an output to be discrete.
    """
    points = np.unique(x, axis=0)
    shared = min(
        (np.unique(column, return_counts=True)[1].max() for column in points.T[joint.continuous]), default=1
    )
    scattered = shared < PILE_RATIO or shared**3 < len(points)
    low, high, moving = y.min(axis=0), y.max(axis=0), (y != y[0]).any(axis=0)
    fewest = 0 if joint.discrete else shared * len(x) / len(points)
    piles = np.hstack([_piles(y[:, block], fewest) for block in blocks(*y.shape[::-1])]) & moving
    values: list[Floats] = [np.empty(0) for _ in low] if moving.sum() <= FEW_ENTRIES else []
    for entry in np.flatnonzero(moving) if values and scattered else ():
        if len(few := _few_values(y[:, entry])):
            values[entry], piles[:, entry] = few, (few[0] == low[entry], few[-1] == high[entry])
    if not piles.any() and not any(map(len, values)):
        return None
    bounds = np.where(piles, [low, high], [[-np.inf], [np.inf]])
    return Levels(bounds, STANDARDISING_ERROR * np.maximum(np.abs(low), np.abs(high)), tuple(values))


def _piles(y: Floats, fewest: float) -> Bools:
    """(2, entries): whether the least value is a bound, and whether the largest is."""
    y = np.sort(y, axis=0)
    at_ends = np.array([(y == y[0]).sum(axis=0), (y == y[-1]).sum(axis=0)])
    others, distinct = len(y) - at_ends.sum(axis=0), (y[1:] != y[:-1]).sum(axis=0) - 1
    usual = np.maximum(others / np.maximum(distinct, 1), 1)
    return np.asarray((at_ends >= PILE_RATIO * usual) & (at_ends > fewest))


def _few_values(y: Floats) -> Floats:
    """A count may go on beyond the runs, but not past 0, nor past an end at which they pile up."""
    values, counts = np.unique(y, return_counts=True)
    if RUNS_PER_VALUE * len(values) > len(y):
        return np.empty(0)
    span = values[-1] / 2 - values[0] / 2
    if len(values) > 2 and not (values % 1).any() and span < WIDEST_COUNTS:
        step = np.gcd.reduce(np.diff(values).astype(int))
        is_open = counts[[0, -1]] < np.maximum(counts[[1, -2]], PILE_RATIO)
        reach = np.where(is_open, step * np.ceil(2 * span / step), 0)
        lattice = np.arange(values[0] - reach[0], values[-1] + reach[1] + step / 2, step)
        return np.asarray(lattice[(lattice >= 0) | (values[0] < 0)])
    # A few runs beside a pile, each with a value of its own, are the start of a continuum.
    singles = np.sum(counts == 1)
    return values if RUNS_PER_SINGLE * singles <= len(y) and 2 * singles <= len(values) else np.empty(0)
