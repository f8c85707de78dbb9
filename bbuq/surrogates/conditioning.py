"""Conditioning a Gaussian process of unknown constant mean on its runs, which is ordinary kriging."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bbuq.arrays import TINY, Floats

LEAST_NOISE = 1e-13
"""As a share of the kernel's mean diagonal. With less, its Cholesky factor has no correct digits."""


def inverse_factor(matrix: Floats, shift: float) -> tuple[Floats, float, float]:
    """The inverse Cholesky factor of `matrix` + shift I, the log determinant, and the shift that it took."""
    shift = max(shift, LEAST_NOISE * float(matrix.trace()) / len(matrix))
    for _ in range(20):  # By then the shift is far above the matrix itself.
        shifted = np.array(matrix, order="F")
        shifted.flat[:: len(matrix) + 1] += shift
        factor, failed = lapack.dpotrf(shifted, lower=1, overwrite_a=1)
        if not failed and np.isfinite(log_determinant := 2 * np.log(factor.diagonal()).sum()):
            return lapack.dtrtri(factor, lower=1, overwrite_c=1)[0], float(log_determinant), shift
        shift *= 10
    raise np.linalg.LinAlgError("the kernel is not positive definite")


class Solution(NamedTuple):
    """The process's mean at a point is `level`, plus its kernel with the runs times `weights`."""

    level: Floats
    weights: Floats
    residuals: Floats
    """Each run, less its prediction from the others."""
    deviance: Floats
    """Minus twice each column's log likelihood at its best amplitude, but for a constant."""


class Conditioning:
    """The `kernel` is that between the runs, and `noise` the variance that each has besides."""

    def __init__(self, kernel: Floats, noise: float) -> None:
        self.root, self.log_determinant, self.noise = inverse_factor(kernel, noise)
        self._ones = self.root.sum(axis=1)

    @cached_property
    def whitener(self) -> Floats:
        """It takes the best constant out of the runs' values, and leaves them uncorrelated."""
        ones = self._ones
        return np.asarray(self.root - ones[:, None] * (ones @ self.root / (ones @ ones)))

    def solve(self, y: Floats) -> Solution:
        """The mean of the process that has the values `y` (runs, k)."""
        ones, whitened = self._ones, self.root @ y
        level = ones @ whitened / (ones @ ones)
        whitened -= np.outer(ones, level)
        weights = self.root.T @ whitened
        deviance = len(y) * np.log(np.einsum("ij,ij->j", whitened, whitened) + TINY) + self.log_determinant
        precisions = np.einsum("ij,ij->j", self.whitener, self.whitener)
        return Solution(level, weights, weights / (precisions[:, None] + TINY), deviance)

    def variance_and_weights(self, cross: Floats) -> tuple[Floats, Floats]:
        """At points whose kernel with the runs is `cross`.

        The variance is from a prior one of 1. The weights (n, runs) are those of the runs in the mean.
        """
        removed, added = self._factors(cross)
        variance = np.maximum(1 - np.einsum("ij,ij->i", removed, removed) + added**2, 0)
        return variance, (removed + np.outer(added, self._ones / np.linalg.norm(self._ones))) @ self.root

    def covariance(self, cross: Floats, kernel: Floats) -> Floats:
        """The covariance between such points, whose kernel among themselves is `kernel`."""
        removed, added = self._factors(cross)
        return np.asarray(kernel - removed @ removed.T + np.outer(added, added))

    def _factors(self, cross: Floats) -> tuple[Floats, Floats]:
        """The factors of the covariance that the runs remove, and of that which the unknown mean adds."""
        removed = cross @ self.root.T
        return removed, (1 - removed @ self._ones) / np.linalg.norm(self._ones)


def solve_columns(kernel: Floats, y: Floats, noises: Floats) -> Solution:
    """Columns that share a kernel differ in noise. Each takes the likeliest of the `noises`."""
    tried = [Conditioning(kernel, noise).solve(y) for noise in noises]
    best = np.argmin([solution.deviance for solution in tried], axis=0)
    return Solution(*(np.choose(best, parts) for parts in zip(*tried, strict=True)))
