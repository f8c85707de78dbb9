"""Weights for several models, from their residuals on runs that they did not see."""

import numpy as np
from scipy.optimize import nnls

from bbuq.arrays import Floats

RESAMPLES = 40
LEAST_WEIGHT = 0.08


def stack(residuals: Floats, penalty: Floats) -> tuple[Floats, float]:
    """Weights w >= 0 of sum 1 that minimise the mean square of `residuals @ w` plus |`penalty @ w`|^2.

    They are averaged over Bayesian bootstrap samples, so that a few large residuals do not decide
    everything. Also gives the root of the minimum.
    """
    n, models = residuals.shape
    unit = max(np.sqrt((residuals**2).mean(axis=0) + (penalty**2).sum(axis=0)).min(), 1e-150)
    # The ridge splits the weight evenly between models that agree, whatever the rounding.
    fixed = np.vstack([np.ones(models), penalty / unit, 0.1 * np.eye(models)])
    total = np.zeros(models)
    for share in np.random.default_rng(0).dirichlet(np.ones(n), RESAMPLES):
        system = np.vstack([fixed, np.sqrt(share)[:, None] * residuals / unit])
        weights = nnls(system, np.eye(len(system), 1)[:, 0])[0]
        total += weights / weights.sum()
    total[total < LEAST_WEIGHT * RESAMPLES] = 0
    total /= total.sum()
    return total, float(np.sqrt(np.mean((residuals @ total) ** 2) + np.sum((penalty @ total) ** 2)))
