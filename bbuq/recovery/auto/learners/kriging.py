"""A Gaussian process with a scale for each input, by maximum posterior. It suits strong interactions.

An input enters as psi_1 + beta psi_2, so that its scale can curve. The embedding is each input times its
scale, and then any number of linear combinations of the inputs, the directions. The output is warped.
"""

from functools import cache, partial

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from bbuq.arrays import TINY, Floats, shuffled
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.posterior import inverse_factor
from bbuq.surrogates.gaussian_process import GaussianProcess, low_degrees, rational_quadratic
from bbuq.surrogates.warping import MOST_STRENGTH, STRENGTH_PRECISION, Warp, Warped

MOST_RUNS, MOST_INPUTS, TUNING_RUNS = 2500, 100, 350
"""The cost grows as the cube of the runs, so the parameters are learned on at most the last number."""
EVALUATIONS, RESUMED_EVALUATIONS, MEMORY = 35, 20, 30
"""Of the loss, and the steps that L-BFGS remembers. Later steps fit the runs, and gain nothing elsewhere."""
CURVATURE, DIRECTION = 0.3, 0.1
"""Units of those parameters, which even out the curvature that the optimiser meets."""
SHAPE, NOISE, STRENGTH, SCALARS = 0, 1, 2, 3
"""The parameters are ln a, ln of the noise, the warp's strength; by input, ln scale, beta, directions."""
FIRST = 1.0, -3.0, 0.01
"""The first three start at a fairly smooth kernel, a noise of 5%, and almost no warp."""
RANGES = (-1, 5), (-13, 1), (-MOST_STRENGTH, MOST_STRENGTH), (-9, 3), (-3, 3), (-100, 100)
"""Of each kind of parameter. Beyond them the kernel no longer changes, or is singular."""
SCALE_PRECISION = 0.1
"""Of the prior on an input's log scale, about the scale at which the runs lie well within one length."""
_GRID = 2**20
"""With its data rounded to this grid, a change of units leaves the optimiser's whole path as it was."""


class Kriging(Learner):
    label = "a Gaussian process"

    def suits(self, training: Training) -> bool:
        runs, dim = training.x.shape
        return super().suits(training) and runs <= MOST_RUNS and dim <= MOST_INPUTS

    def fit(self, training: Training) -> Fit:
        return optimise(np.r_[FIRST, _prior(training.candidates.dim, 0)[0][SCALARS:]], EVALUATIONS, training)


KRIGING = Kriging()


def optimise(initial: Floats, evaluations: int, training: Training) -> Fit:
    basis, u = training.candidates.basis, training.u[:, 0]
    psi, rows = low_degrees(basis, training.x), shuffled(len(u))[:TUNING_RUNS]
    data = tuple(np.round(values * _GRID) / _GRID for values in (psi[:, rows], Warp.over(u).forward(u[rows])))
    ranges = np.repeat(
        RANGES, [1, 1, 1, basis.dim, basis.dim, len(initial) - SCALARS - 2 * basis.dim], axis=0
    )
    options = {"maxfun": evaluations, "maxcor": MEMORY}
    best = minimize(_loss, initial, data, "L-BFGS-B", jac=True, bounds=ranges, options=options).x
    warp, (shape, noise) = Warp.over(u, float(best[STRENGTH])), np.exp(best[[SHAPE, NOISE]]).tolist()
    curvatures, embedding = _embedding(best, basis.dim)
    centres = (psi[0] + curvatures * psi[1]) @ embedding
    root = inverse_factor(rational_quadratic(centres, centres, shape)[0], noise**2)[0]
    ones, g = root.sum(axis=1), root @ warp.forward(u)
    level = float(ones @ g / (ones @ ones))
    weights = root.T @ (g - level * ones)[:, None]
    process = GaussianProcess(basis, curvatures, embedding, shape, centres, weights, level, noise)
    return Fit(Warped(process, warp), partial(optimise, best, RESUMED_EVALUATIONS))


def _embedding(parameters: Floats, dim: int) -> tuple[Floats, Floats]:
    """The inputs' curvatures, and the linear map that follows them."""
    rows = parameters[SCALARS:].reshape(-1, dim)
    return CURVATURE * rows[1], np.hstack([np.diag(np.exp(rows[0])), DIRECTION * rows[2:].T])


@cache
def _prior(dim: int, directions: int) -> tuple[Floats, Floats]:
    """The means and precisions of the parameters' normal prior."""
    means = np.r_[np.zeros(SCALARS), np.full(dim, -1 - np.log(dim) / 2), np.zeros(dim * (1 + directions))]
    by_input = [SCALE_PRECISION, 1.0] + [dim * DIRECTION**2] * directions
    return means, np.r_[np.zeros(SCALARS), np.repeat(by_input, dim)]


def _loss(parameters: Floats, psi: Floats, v: Floats) -> tuple[float, Floats]:
    """Minus the log posterior of the parameters, with the level and the amplitude at their best."""
    n, dim = psi.shape[1:]
    (curvatures, embedding), shape = _embedding(parameters, dim), np.exp(parameters[SHAPE])
    points = (curved := psi[0] + curvatures * psi[1]) @ embedding
    kernel, base = rational_quadratic(points, points, shape)
    root, log_determinant, noise = inverse_factor(kernel.T, np.exp(2 * parameters[NOISE]))
    inverse = lapack.dlauum(root, lower=1, overwrite_c=1)[0].T
    inverse = inverse + inverse.T
    inverse[np.diag_indices(n)] /= 2

    warp = Warp(0.0, 1.0, np.copysign(max(abs(parameters[STRENGTH]), 1 / _GRID), parameters[STRENGTH]))
    g = warp.forward(v)
    moved, density_slope = _warp_slopes(warp.strength, v, g)
    ones = inverse.sum(axis=1)
    dual = inverse @ (z := g - ones @ g / ones.sum())
    amplitude = max(z @ dual / n, TINY)

    inverse -= np.outer(dual, dual / amplitude)  # It is now twice the loss's derivative in the kernel.
    pull = (weighted := inverse * kernel) / base
    by_point = pull @ points - pull.sum(axis=1)[:, None] * points
    gradient = np.r_[
        shape * (weighted.sum() - pull.sum() - np.vdot(weighted, np.log(base))) / 2,
        np.trace(inverse) * noise,
        dual @ moved / amplitude - density_slope,
        (by_point[:, :dim] * points[:, :dim]).sum(axis=0),
        CURVATURE * (by_point @ embedding.T * psi[1]).sum(axis=0),
        DIRECTION * (by_point[:, dim:].T @ curved).ravel(),
    ]
    expected, precision = _prior(dim, embedding.shape[1] - dim)
    away = parameters - expected
    loss = (n * np.log(amplitude) + log_determinant + precision @ away**2) / 2 - warp.log_density(g)
    return float(loss), gradient + precision * away


def _warp_slopes(t: float, v: Floats, g: Floats) -> tuple[Floats, float]:
    """The derivatives in the strength `t` of the warped runs `g`, and of the warp's log density."""
    growth = np.expm1(t)
    moved = ((growth + 1) * v / (1 + growth * v) - g) / t
    return moved, len(v) * (1 + 1 / growth - 1 / t) - g.sum() - t * moved.sum() - STRENGTH_PRECISION * t
