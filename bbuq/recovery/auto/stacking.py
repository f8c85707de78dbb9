"""Stacking: weights for several learners, from their residuals on runs that they did not see."""

import numpy as np
from scipy.optimize import nnls

from bbuq.arrays import TINY, Floats

RESAMPLES = 40  # So many fix a weight to about 0.05.
LEAST_WEIGHT = 0.08  # A smaller weight is within that error of 0, and would cost a fit on every fold.
STACKING_RIDGE = 0.1  # This splits the weight evenly between learners that agree, whatever the rounding.


def stack(residuals: Floats, penalty: Floats) -> tuple[Floats, float]:
    """Weights w >= 0 of sum 1 that minimise the mean square of `residuals @ w` plus |`penalty @ w`|^2.

    They are averaged over Bayesian bootstrap samples, so that a few large residuals do not decide
    everything. Also gives the root of the minimum.
    """
    n, learners = residuals.shape
    unit = max(np.sqrt((residuals**2).mean(axis=0) + (penalty**2).sum(axis=0)).min(), TINY**0.5)
    fixed = np.vstack([np.ones(learners), penalty / unit, STACKING_RIDGE * np.eye(learners)])
    total = np.zeros(learners)
    for share in np.random.default_rng(0).dirichlet(np.ones(n), RESAMPLES):
        system = np.vstack([fixed, np.sqrt(share)[:, None] * residuals / unit])
        weights = nnls(system, np.eye(len(system), 1)[:, 0])[0]
        total += weights / weights.sum()
    total[total < LEAST_WEIGHT * RESAMPLES] = 0
    total /= total.sum()
    return total, float(np.sqrt(np.mean((residuals @ total) ** 2) + np.sum((penalty @ total) ** 2)))
