"""Keeping a fit from owing its variance to tails that hold no runs.

Held-out runs cannot show what a polynomial does where no run lies. Fits on different folds can:
they agree there only if the runs really determine it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bbuq.arrays import Floats
from bbuq.inputs.distributions import Distribution
from bbuq.recovery.members import Blend, Model
from bbuq.recovery.projection import weighted_points

REACHES = (1.0, 1.4, 2.0, 3.0)
"""How far a blend may be followed: to where the tail's probability is that past the runs, to this power."""
AGREEMENT = 0.05
BOLDNESS = 0.003
"""A fit of error e may owe this over e of the runs' variance to extrapolation, however folds agree."""
POINTS = 1000


def box(marginals: Sequence[Distribution], x: Floats, reach: float = 1.0) -> Floats:
    """Lower and upper ends, (2, d)."""
    ends = np.array([x.min(axis=0), x.max(axis=0)])
    for distribution, own in zip(marginals, ends.T, strict=True):
        if reach > 1:
            below, above = np.clip(np.abs(distribution.cdf(own) - [0, 1]) ** reach, 1e-15, 0.5)
            low, high = distribution.ppf(np.array([below, 1 - above]))
            own[:] = min(own[0], low), max(own[1], high)
    return ends


def trusted_reach(
    marginals: Sequence[Distribution], x: Floats, blends: Sequence[Blend], error: float
) -> float | None:
    """The reach at which the fits stop agreeing on something that matters beside `error`, if any.

    `blends` are the fit on the runs `x`, then the folds' fits.
    """
    points, weights = weighted_points(marginals, 2 * POINTS, 1)
    low, high = box(marginals, x)
    beyond = ((points < low) | (points > high)).any(axis=1)
    points, weights = points[beyond], weights[beyond] / weights.sum()
    bounded = all(np.isfinite(distribution.support).all() for distribution in marginals)
    reaches = REACHES[:1] if bounded else REACHES
    boxes = [box(marginals, x, reach) for reach in reaches]
    values = np.array([[replace(blend, box=ends)(points) for ends in [*boxes, None]] for blend in blends[:5]])
    for reach, (gained, *others) in zip(reaches, np.diff(values, axis=1).swapaxes(0, 1), strict=True):
        size = weights @ (gained**2).mean(axis=1)
        scatter = np.median([weights @ ((gained - other) ** 2).mean(axis=1) for other in others])
        if not (size < 0.25 * error**2 or (scatter < AGREEMENT * size and size * error < BOLDNESS)):
            return reach
    return None


def instability(
    marginals: Sequence[Distribution], x: Floats, folds: Sequence[Mapping[str, Model]], names: Sequence[str]
) -> Floats:
    """Rows whose Gram matrix is the members' covariance from fold to fold, within the range of the runs.

    It shows a member that swings between sparse runs, which a few held-out runs would miss.
    """
    if len(folds) < 2:
        return np.empty((0, len(names)))
    points, weights = weighted_points(marginals, POINTS, 2)
    points = np.clip(points, *box(marginals, x))
    values = np.array([[fold[name](points) for name in names] for fold in folds])
    values = np.clip(np.nan_to_num(values), -1e6, 1e6)
    values = (values - values.mean(axis=0)) * np.sqrt(weights / weights.sum())[:, None]
    rows = np.moveaxis(values, 1, -1).reshape(-1, len(names))
    return np.asarray(np.linalg.qr(rows, mode="r") / np.sqrt((len(folds) - 1) * values.shape[-1]))
