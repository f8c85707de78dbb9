"""The strength of an output's warp, by maximum posterior."""

from collections.abc import Callable

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.surrogates.warping import MOST_STRENGTH, STRENGTH_PRECISION, allowed_strengths

ALL_STRENGTHS = np.arange(-MOST_STRENGTH, MOST_STRENGTH + 0.25, 0.5)
_NEAR_ZERO = 1e-7
"""A strength of 0 is a limit, for which this one stands."""


def likeliest_strength(
    v: Floats, grid: Floats, allowed: tuple[float, float], residuals: Callable[[Floats], Floats]
) -> tuple[float, float]:
    """The best strength within an even `grid` for the runs `v` (n, 1) in [0, 1], and its loss in nats.

    `residuals` gives those of a linear fit, whitened, for each column of warped runs.
    """
    t = np.minimum(np.maximum(grid, allowed[0]), allowed[1])
    t[np.abs(t) < _NEAR_ZERO] = _NEAR_ZERO
    growth = np.expm1(t)
    left = residuals(g := np.log1p(v * growth))
    loss = len(v) / 2 * np.log(np.einsum("ij,ij->j", left, left) / (growth * growth) + TINY)
    loss += g.sum(axis=0) + STRENGTH_PRECISION / 2 * t * t
    best, tried = int(loss.argmin()), t.tolist()
    if not tried[0] < (at := tried[best]) < tried[-1]:
        return (0.0 if at == _NEAR_ZERO else at), float(loss[best])
    below, least, above = loss[best - 1 : best + 2].tolist()
    shift = (below - above) / (2 * (below + above - 2 * least) + TINY)  # Their parabola is lowest there.
    return at + shift * min(at - tried[best - 1], tried[best + 1] - at), least


def linear_strength(x: Floats, v: Floats) -> tuple[float, float]:
    """The strength at which the runs `v` (n, k) in [0, 1] are most nearly linear in `x`, and the loss there.

    Several columns are not warped. Nor are runs so few that any warp of them would be linear.
    """
    span = np.linalg.qr(np.column_stack([np.ones(len(x)), x]))[0]

    def residuals(g: Floats) -> Floats:
        return np.asarray(g - span @ (span.T @ g))

    if v.shape[1] == 1 and 3 * span.shape[1] < 2 * len(x):
        return likeliest_strength(v, ALL_STRENGTHS, allowed_strengths(v), residuals)
    return 0.0, float(len(v) / 2 * np.log((residuals(v) ** 2).sum(axis=0) + TINY).sum())


def warped_slope(v: Floats, strength: float) -> Floats:
    """The derivative of the warped runs in the strength."""
    t = strength if abs(strength) > np.sqrt(_NEAR_ZERO) else np.sqrt(_NEAR_ZERO)
    growth = np.expm1(t)
    return np.asarray(((growth + 1) * v / (1 + growth * v) - np.log1p(growth * v) / t) / t)
