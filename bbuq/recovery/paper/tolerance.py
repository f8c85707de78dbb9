"""The paper's choice of delta by cross-validation."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, shuffled
from bbuq.recovery.paper.paths import Path, rounding_level

_SPLITS = 4  # As in the paper, a quarter of the runs validate a fit to the others.
_GRID_RATIO = 1.05  # The values of delta_r lie 5% apart.
_GRID_DEPTH = 100  # Those that are so many times below the validation error would all give one fit.
_FLAT_STEPS = 4
"""OMP's curve is flat between steps. The upper edge of a flat, once scaled, could lose a needed term."""


@dataclass(frozen=True)
class Validation:
    delta: float
    """The best delta_r, times sqrt(N / N_r) so that it suits all the runs."""
    error: float
    """The mean delta_v there."""
    curve: Floats
    """Rows of (delta_r, mean delta_v), by rising delta_r."""


def cross_validate(kind: type[Path], psi: Floats, u: Floats, delta: float | None = None) -> Validation:
    """The best delta over four splits of 3/4 to 1/4, or the validation error at a given `delta`.

    The quarters held out are disjoint, so that every run is validated on once.
    """
    splits = min(_SPLITS, len(u))
    quarter = shuffled(len(u)) % splits
    growth = (splits / (splits - 1)) ** 0.5
    paths = [kind(psi, u, quarter != k, (delta or 0) / growth) for k in range(splits)]
    kind.trace(paths, validating=delta is None)
    grid = _grid(paths, rounding_level(u)) if delta is None else np.array([delta / growth])
    errors = np.mean([path.validation(grid) for path in paths], axis=0)
    flat = np.flatnonzero(errors == errors.min())
    best = flat[min(len(flat) // 2, _FLAT_STEPS)]
    return Validation(growth * float(grid[best]), float(errors[best]), np.column_stack([grid, errors]))


def _grid(paths: list[Path], rounding: float) -> Floats:
    """Rising values of delta_r."""
    least_error = np.mean([min(held for _, held in path.history) for path in paths])
    bottom = max(min(path.history[-1][0] for path in paths), float(least_error) / _GRID_DEPTH, rounding)
    top = max(bottom, *(path.history[0][0] for path in paths))
    steps = int(np.log(top / bottom) / np.log(_GRID_RATIO)) + 1
    return np.asarray(top / _GRID_RATIO ** np.arange(steps, -1, -1))
