"""Bayesian linear regression with a variance for each term, solved in the smaller of N and P."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import blas

from bbuq.arrays import Floats, blocks
from bbuq.surrogates.conditioning import LEAST_NOISE, inverse_factor

BLOCK_ENTRIES = 2**19
"""The design matrix is worked on in blocks of this size, so that no copy of it is needed."""


class _ByRuns:
    """The posterior of the terms' coefficients, whose kernel is K = Psi diag(variances) Psi' + noise I.

    `log_determinant` is that of K, and `trace` that of its inverse.
    """

    def __init__(self, psi: Floats, variances: Floats, noise: float) -> None:
        self.psi, self.variances = psi, variances
        self._blocks = blocks(len(variances), len(psi), BLOCK_ENTRIES)
        kernel = np.zeros((len(psi), len(psi)), order="F")
        for block in self._blocks:
            scaled = psi[:, block] * np.sqrt(variances[block])
            kernel = blas.dsyrk(1.0, scaled, 1.0, kernel, lower=1, overwrite_c=1)
        self.inverse, self.log_determinant, self.noise = inverse_factor(kernel, noise)
        self.trace = float(np.einsum("ij,ij->", self.inverse, self.inverse))

    def solve(self, z: Floats) -> tuple[Floats, Floats]:
        """The inverse of K times `z` (n, k), and the posterior means (terms, k)."""
        dual = self.inverse.T @ (self.inverse @ z)
        return dual, self.variances[:, None] * (self.psi.T @ dual)

    def gamma(self) -> Floats:
        """MacKay's gamma: for each term, the share of its variance that the runs remove."""
        shares = np.empty(len(self.variances))
        for block in self._blocks:
            whitened = blas.dtrmm(1.0, self.inverse, self.psi[:, block], lower=1)
            shares[block] = np.einsum("ij,ij->j", whitened, whitened)
        return np.minimum(shares * self.variances, 1)


class _ByTerms:
    """The same posterior, by Woodbury's identity."""

    def __init__(self, psi: Floats, gram: Floats, variances: Floats, noise: float) -> None:
        self.psi, self.root = psi, np.sqrt(variances)[:, None]
        n, terms = psi.shape
        self.inverse, log_determinant, self.noise = inverse_factor((gram * self.root * self.root.T).T, noise)
        self.log_determinant = log_determinant + (n - terms) * float(np.log(self.noise))
        self._gamma = np.maximum(1 - self.noise * (self.inverse**2).sum(axis=0), LEAST_NOISE)
        self.trace = float(n - self._gamma.sum()) / self.noise

    def solve(self, z: Floats) -> tuple[Floats, Floats]:
        means = self.root * (self.inverse.T @ (self.inverse @ (self.root * (self.psi.T @ z))))
        return (z - self.psi @ means) / self.noise, means

    def gamma(self) -> Floats:
        return np.asarray(self._gamma)


CoefficientPosterior = _ByRuns | _ByTerms


def posteriors(psi: Floats) -> Callable[[Floats, float], CoefficientPosterior]:
    """Gives the posterior for the design matrix `psi`, from the terms' variances and the noise."""
    return partial(_ByTerms, psi, psi.T @ psi) if psi.shape[1] < len(psi) else partial(_ByRuns, psi)
