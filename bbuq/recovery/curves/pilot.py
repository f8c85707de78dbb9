"""One Gaussian process for all of a vector's entries, which is quick enough to judge many transforms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky, eigh, solve_triangular

from bbuq.arrays import Bools, Floats, shuffled
from bbuq.chaos.basis import Basis
from bbuq.recovery.auto.learners.kriging import TUNING_RUNS, rounded, with_direction
from bbuq.recovery.auto.learners.kriging.likelihood import Likelihood, Parameters
from bbuq.recovery.auto.learners.kriging.search import first_guess, search
from bbuq.surrogates.components import Components
from bbuq.surrogates.gaussian_process import covariance, low_degrees
from bbuq.surrogates.surrogate import Surrogate

TUNING_COMPONENTS, LEAST_SIZE, COMPONENTS = 8, 0.03, 40
"""The kernel is learned on so many components, of at least this size beside the first, and predicts more."""
STEPS, RESUMED_STEPS, DIRECTIONS = 7, 4, 1
"""Of the searches for the kernel, and of its active subspace. More gain nothing measurable."""
NOISE_FACTORS = np.geomspace(0.1, 1e4, 6)
"""Each component takes the best of these multiples of the kernel's noise."""
LEVEL, LEAST_NOISE, COMPLETING_NOISE = 10.0, 1e-10, 1e-4
"""Variances beside the kernel's: of the unknown constant, and the least of the noise in each use."""


@dataclass(frozen=True)
class Points:
    """The runs' points, as the kernel sees them."""

    basis: Basis
    psi: Floats
    """Their `low_degrees`."""

    @classmethod
    def of(cls, basis: Basis, x: Floats) -> "Points":
        return cls(basis, low_degrees(basis, x))


class Pilot:
    """The kernel that suits the runs `y` (n, k). Its search may go on from that of a like pilot."""

    def __init__(self, points: Points, y: Floats, start: "Pilot | None" = None) -> None:
        (scores, sizes), psi = _components(y, TUNING_COMPONENTS), points.psi
        rows = shuffled(len(y))[:TUNING_RUNS]
        leading = scores[rows][:, : max(2, np.count_nonzero(sizes > LEAST_SIZE * sizes[0]))]
        data = rounded(psi[:, rows]), rounded((leading - leading.min()) / np.ptp(leading))
        if start:
            best = search(Likelihood(*data, start.parameters), RESUMED_STEPS)
        else:
            best = search(Likelihood(*data, first_guess(psi.shape[2], 0.0)), STEPS)
            for _ in range(min(DIRECTIONS, psi.shape[2] - 1)):
                best = search(best.at(with_direction(best)), STEPS)
        self.parameters: Parameters = best.parameters
        self._basis, self._centres = points.basis, best.parameters.embed(psi)
        self._kernel = covariance(self._centres, self._centres, best.parameters.smoothness) + LEVEL

    def fit(self, y: Floats) -> tuple[Surrogate, Floats]:
        """A surrogate of `y`, and each run as predicted from the others."""
        (values, vectors), scores = self._spectrum, _components(y, COMPONENTS)[0]
        noises = np.maximum(NOISE_FACTORS * self.parameters.noise, LEAST_NOISE)
        precisions = 1 / (np.maximum(values, 0) + noises[:, None])
        duals = vectors @ (precisions[..., None] * (vectors.T @ scores))
        residuals = duals / (precisions @ vectors.T**2)[..., None]
        best = (residuals**2).sum(axis=1).argmin(axis=0), slice(None), np.arange(scores.shape[1])
        process = self.parameters.process(
            self._basis, self._centres, duals[best].T, LEVEL * duals[best].sum(axis=1)
        )
        mean = y.mean(axis=0)
        fit = Components(process, scores.T @ (y - mean), mean, np.ones(len(mean)))
        return fit, fit.values(scores - residuals[best].T)

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self._kernel)

    def complete(self, y: Floats, missing: Bools) -> Floats:
        """`y` with its `missing` values predicted from the runs that have them.

        Runs that end sooner must miss all that later ones do. In that order, one Cholesky factor gives
        every entry's prediction: the missing runs bring no innovation.
        """
        if not (columns := missing.any(axis=0) & ~missing.all(axis=0)).any():
            return y
        order = np.argsort(missing.sum(axis=1), kind="stable")
        noise = max(self.parameters.noise, COMPLETING_NOISE) * np.eye(len(y))
        factor, part = (
            cholesky(self._kernel[order][:, order] + noise, lower=True),
            (order[:, None], np.flatnonzero(columns)),
        )
        level = y[part].mean(axis=0, where=~missing[part])
        innovations = np.where(missing[part], 0, solve_triangular(factor, y[part] - level, lower=True))
        y = y.copy()
        y[part] = np.where(missing[part], level + factor @ innovations, y[part])
        return y


def _components(y: Floats, most: int) -> tuple[Floats, Floats]:
    """The leading left singular vectors of the centred runs, each skewed to the right, and their values."""
    centred = y - y.mean(axis=0)
    most = min(most, len(y) - 1, y.shape[1])
    if y.shape[1] == most:
        vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    else:
        values, vectors = eigh(centred @ centred.T, subset_by_index=[len(y) - most, len(y) - 1])
        vectors, sizes = vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 0))
    return vectors * np.where((vectors * vectors * vectors).sum(axis=0) < 0, -1, 1), sizes
