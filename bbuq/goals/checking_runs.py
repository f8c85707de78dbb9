"""Checking runs: drawn at random where the fit is unsure, with weights that make up for that.

Plain runs seldom fall into the corner that holds most of a fit's error, so they can neither measure nor
mend it.
"""

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.estimates.disagreement import probe_points
from bbuq.inputs.joint import Joint
from bbuq.inputs.weighted import WeightedPoints
from bbuq.surrogates.fitted_model import FittedModel

PLAIN_SHARE = 0.2
"""So much of their density is that of the inputs, so no weight is over 5, wherever the error really lies."""
FURTHEST_SCORE = 4.75
"""No input is taken further out than once in a million, where a solver may no longer make sense."""


def checking_runs(model: FittedModel, joint: Joint, count: int, seed: int) -> WeightedPoints:
    """Distinct points. Each has as its weight the inputs' density, over the one that it was drawn from."""
    candidates = probe_points(joint, model.held_out, seed)
    candidates = candidates[np.abs(joint.scores(candidates.x)).max(axis=1) < FURTHEST_SCORE].normalised()
    variances = model.overall_variance(candidates.x) + _jackknife(model, candidates.x) + TINY
    density = PLAIN_SHARE + (1 - PLAIN_SHARE) * variances / candidates.mean(variances)
    count = min(count, len(candidates) // 2)
    chances = _capped(candidates.weights * density, count)
    # Systematic sampling along the variances spreads the points over all of those.
    order, start = np.argsort(variances), np.random.default_rng(seed).random()
    rows = np.unique(order[np.searchsorted(np.cumsum(chances[order])[:-1], start + np.arange(count))])
    return WeightedPoints(candidates.x[rows], count * candidates.weights[rows] / chances[rows])


def _jackknife(model: FittedModel, x: Floats) -> Floats:
    """The variance that the folds' fits show at each point. One wild fold does not decide it."""
    fit, folds = model.surrogate, model.held_out.fits
    whole = fit.scores.predict(x)
    gaps = (fold.predict(x) - whole for fold in folds)
    distances = [np.sqrt(np.abs(np.einsum("ij,ij->i", fit.weighted(gap), gap))) for gap in gaps]
    return np.asarray((len(folds) - 1) * np.mean(distances, axis=0) ** 2)


def _capped(sizes: Floats, count: int) -> Floats:
    """Chances of at most 1 that sum to `count`, and are otherwise in proportion to the `sizes`."""
    falling = np.sort(sizes)[::-1]
    rests = np.cumsum(falling[::-1])[::-1][:count]
    return np.asarray(np.minimum(sizes * np.max((count - np.arange(count)) / rests), 1))
