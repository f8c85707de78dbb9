"""A Gaussian process for runs that give only a range of it: those at a bound, counts, and pass or fail.

Expectation propagation stands a normal observation in for each range. The kernel is a sum of a linear part
for each input, a smooth part, a rough part and noise, whose variances follow MacKay's rule.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from bbuq.arrays import TINY, Floats
from bbuq.chaos.terms import univariate
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.surrogates.conditioning import inverse_factor
from bbuq.surrogates.ensemble import Ensemble
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.gaussian_process import GaussianProcess, low_degrees, matern, squared_distances

MOST_LATENT_RUNS = 1000  # Each sweep inverts a matrix of the runs.
MOST_LATENT_INPUTS = 100  # Each input has a variance to learn.
WEIGHING_STAGES = 3  # Each stage weighs the inputs anew.
SWEEPS = 14  # A stage moves the sites so many times.
DAMPING = 0.5  # They all move at once, so each goes only this share of its way.

KERNEL_PARTS = ((0.25, 20.0), (0.7, 0.0))  # The smooth and the rough part: (inverse length, smoothness).
FIRST_VARIANCES = (1.0, 0.03, 1e-3)  # Those parts and the noise start with these, beside a linear part of 1.
LEVEL_VARIANCE = 100.0  # The unknown constant has so many times the other parts' variance.
SHRINKAGE = 0.5  # Each input's variance is drawn towards the mean of all, as if by so many observations.
LEAST_INPUT_WEIGHT = 0.1  # Each input gets this share of the mean weight, so that no stage shuts it out.

SHRUNK = (1e-3, 1 - 1e-4)  # A range leaves a run such a share of its variance, which keeps the sites finite.
FURTHEST_DEVIATIONS = 20  # Further out, a normal tail's moments lose their digits.


@dataclass(frozen=True)
class Latent(Learner):
    label, latent = "a latent Gaussian process", True

    def suits(self, training: Training) -> bool:
        runs, dim = training.x.shape
        is_small = runs <= MOST_LATENT_RUNS and dim <= MOST_LATENT_INPUTS
        return bool(training.levels) and super().suits(training) and is_small

    def fit(self, training: Training) -> Fit:
        assert training.levels
        basis = training.candidates.basis
        sites = _Sites(training.u[:, 0], *training.levels.ranges(training.u))
        z, dim = low_degrees(basis, training.x)[0], basis.dim
        linear, variances, shares = np.full(dim, 1 / dim), np.array(FIRST_VARIANCES), np.ones(dim)
        for _ in range(WEIGHING_STAGES):
            scales = np.sqrt((shares / shares.mean() + LEAST_INPUT_WEIGHT) / dim)
            squares = squared_distances(z * scales, z * scales)
            kernels, slopes = zip(*(matern(squares * k**2, a) for k, a in KERNEL_PARTS), strict=True)
            parts = np.array([*kernels, np.eye(len(z))])
            for sweep in reversed(range(SWEEPS)):
                level = LEVEL_VARIANCE * (linear.sum() + variances.sum())
                inverse, dual = sites.solve(level + z * linear @ z.T + np.tensordot(variances, parts, 1))
                if sweep:
                    variances *= np.sqrt(np.abs(parts @ dual @ dual / np.tensordot(parts, inverse)))
                    gamma = linear * np.einsum("ij,ij->j", inverse @ z, z)
                    squared = (linear * (dual @ z)) ** 2
                    linear = (squared + SHRINKAGE * squared.sum() / gamma.sum()) / (gamma + SHRINKAGE)
            by_part = zip(variances, KERNEL_PARTS, slopes, strict=False)
            pull = dual * sum(v * k**2 * slope for v, (k, _), slope in by_part)
            gradients = linear * (dual @ z) + scales**2 * (pull @ z - pull.sum(axis=1)[:, None] * z)
            shares = np.sqrt((gradients**2).mean(axis=0)) + TINY
        varying = np.minimum(basis.max_degrees, 1)
        coefficients = np.r_[level * dual.sum(), (linear * (dual @ z))[varying > 0]]
        flat, weights = np.zeros(dim), dual[:, None]
        processes = (
            GaussianProcess(basis, flat, np.diag(k * scales), a, z * k * scales, weights, np.zeros(1))
            for k, a in KERNEL_PARTS
        )
        members = Expansion(basis, univariate(varying), coefficients[:, None]), *processes
        return Fit(Ensemble(members, (1.0, *variances[:-1].tolist())))


class _Sites:
    """The normal observations, as a mean and a variance for each run. That of an exact run is 0."""

    def __init__(self, u: Floats, low: Floats, high: Floats) -> None:
        self.ranged = low < high
        self.ends = np.array([low, high])[:, self.ranged]
        self.mean, self.variance = u.copy(), self.ranged.astype(float)

    def solve(self, kernel: Floats) -> tuple[Floats, Floats]:
        """The inverse of the observations' covariance, and its product with them. It then moves them."""
        root = inverse_factor(kernel + np.diag(self.variance), 0)[0]
        inverse, ranged = root.T @ root, self.ranged
        dual, total = inverse @ self.mean, 1 / inverse.diagonal()[ranged]
        mean, variance = self.mean[ranged], self.variance[ranged]
        cavity = mean - dual[ranged] * total
        spread = np.maximum(total - variance, np.finfo(float).eps * total)
        shift, shrunk = truncated_moments(*(self.ends - cavity) / np.sqrt(spread))
        shrunk = np.clip(shrunk, *SHRUNK)
        precision = DAMPING * (1 / shrunk - 1) / spread
        pull = precision * (cavity + np.sqrt(spread) * shift / (1 - shrunk)) + (1 - DAMPING) * mean / variance
        self.variance[ranged] = 1 / (precision + (1 - DAMPING) / variance)
        self.mean[ranged] = pull * self.variance[ranged]
        return inverse, dual


def truncated_moments(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The mean and the variance of a standard normal variable, given that it lies in a range."""
    sign = np.where(low > -high, -1, 1)  # The lower tail keeps its digits.
    low, high = np.sort([sign * low, sign * high], axis=0)
    moved = np.maximum(-FURTHEST_DEVIATIONS - high, 0)
    ends = np.clip([low + moved, high + moved], -2 * FURTHEST_DEVIATIONS, 2 * FURTHEST_DEVIATIONS)
    below, within = log_ndtr(ends)
    densities = np.exp(-(ends**2) / 2 - within) / np.sqrt(2 * np.pi) / -np.expm1(below - within)
    mean = densities[0] - densities[1]
    return sign * (mean - moved), 1 + ends[0] * densities[0] - ends[1] * densities[1] - mean**2
