"""Continuous inputs that often take the very same value, as a day's rain is often 0."""

import numpy as np

from bbuq.arrays import Floats
from bbuq.inputs.distributions import FURTHEST_TAIL, Distribution
from bbuq.inputs.empirical import Empirical

_LEAST_TIES = 1e-3  # Ties that take a smaller share of the ranks' variance alter no correlation visibly.
_SWEEPS = 30  # So many rounds of Gibbs' sampler forget their start, up to a correlation of about 0.95.


class BeforeTies(float):
    """A Spearman correlation that makes no allowance for ties, as those of format 2 of the record."""


class Learned(float):
    """A Spearman correlation of measurements with ties."""

    formerly: float
    """What format 2 of the record holds for the same measurements."""

    @classmethod
    def of(cls, value: float, *, formerly: float) -> "Learned":
        learned = cls(value)
        learned.formerly = formerly
        return learned


def is_tied(marginal: Distribution) -> bool:
    """Whether it has ties that matter. They take the sum of their masses' cubes from the ranks' variance."""
    return (
        isinstance(marginal, Empirical)
        and (marginal.mass(np.unique(marginal.knots)) ** 3).sum() > _LEAST_TIES
    )


def untied_scores(middles: Floats, masses: Floats, matrix: Floats) -> Floats:
    """Normal scores with the correlations of `matrix`, for values (n, k) of which some are tied.

    A value stands for the probabilities within half its mass of its middle. Its score is drawn among those,
    given the other scores of its row, by Gibbs' sampler. The draws are the same at every call.
    """
    from scipy.special import ndtr, ndtri

    def scores_of(u: Floats) -> Floats:
        return np.asarray(ndtri(np.clip(u, FURTHEST_TAIL, 1 - FURTHEST_TAIL)))

    z, low, high = (scores_of(middles + side * masses / 2) for side in (0, -1, 1))
    precision, rng = np.linalg.inv(matrix), np.random.default_rng(0)
    for at in np.tile(np.flatnonzero(masses.any(axis=0)), _SWEEPS):
        mean, std = z[:, at] - z @ precision[at] / precision[at, at], precision[at, at] ** -0.5
        below, up_to = ndtr((low[:, at] - mean) / std), ndtr((high[:, at] - mean) / std)
        u = below + rng.random(len(z)) * (up_to - below)
        z[:, at] = np.clip(mean + std * scores_of(u), low[:, at], high[:, at])
    return z
