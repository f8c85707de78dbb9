"""The prior of sparse Bayesian learning: a coefficient's log variance is linear in features of its term."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from bbuq.arrays import Floats, Ints
from bbuq.chaos.terms import factors

LOG_FACTORS = np.array([-7, -4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5, 9, 12])[:, None]
"""A coefficient is normal with the term's variance times one of these factors, which gives heavy tails."""
USUAL_MIXTURE = np.exp(-((LOG_FACTORS / 1.2) ** 2) / 2) + 0.1 * np.exp(-np.abs(LOG_FACTORS))
"""Most factors are near 1, and a few in a hundred far from it."""
MIXTURE_WEIGHT = 20
"""The usual mixture counts for as much as so many terms that the runs determine."""

# The features, which `Prior._entries` lists.
TRENDS = 5  # All terms have so many.
OFFSET_DEGREES = 12  # Each total degree up to this has an offset. Higher ones are rarely seen.
OFFSET_COUNTS = 6  # So has each number of inputs up to this.
SHARED = TRENDS + OFFSET_DEGREES + OFFSET_COUNTS
INPUT_FEATURES = 4  # Each input has so many more.
MOST_DENSE = 120  # With no more features than this, dense products are quicker than sparse ones.

# The normal priors of their weights. They are weak: a factor of 2 in a precision changes no error measurably.
TREND_PRECISION = 0.1
OFFSET_PRECISION = 0.3
DECAY = 2.5  # A degree more is expected to lower a log variance by this, as for a smooth model.
CROWDED_INPUTS = 100  # Past so many inputs, the pairs would swamp the linear terms.
CROWDING_POWER = 4  # So their variance then falls as this power of the number of inputs.

CURVATURE = 0.4  # The evidence's curvature in a term's log variance is taken as this times its gamma,
LONGEST_STEP = 1.5  # or as enough to keep its step within this.
LOG_VARIANCES = (-80, 3)  # This range keeps the arithmetic finite, for an output of variance 1.
GAMMAS = (1e-12, 1 - 1e-7)  # So does this one.

Features: TypeAlias = csr_array | Floats


@dataclass(frozen=True)
class Prior:
    dim: int
    expected: Floats
    """The weights' values before any run."""
    weights: Floats
    mixture: Floats

    @classmethod
    def usual(cls, dim: int) -> Self:
        weights = np.zeros(SHARED + INPUT_FEATURES * dim)
        weights[:3] = -np.log(dim), -DECAY, -1 - CROWDING_POWER * np.log(max(dim / CROWDED_INPUTS, 1))
        return cls(dim, weights, weights, USUAL_MIXTURE / USUAL_MIXTURE.sum())

    def variances(self, terms: Ints) -> Floats:
        places, values = self._entries(terms)
        return _variance(np.einsum("ij,ij->i", self.weights[places], values))

    def features(self, terms: Ints) -> Features:
        places, values = self._entries(terms)
        rows, slots = np.nonzero(values)
        starts = np.searchsorted(rows, np.arange(len(terms) + 1))
        shape = len(terms), len(self.weights)
        features = csr_array((values[rows, slots], places[rows, slots], starts), shape)
        return features.toarray() if len(self.weights) <= MOST_DENSE else features

    def _entries(self, terms: Ints) -> tuple[Ints, Floats]:
        """Which features each term has, and their values, with a row per term."""
        variable, degree = factors(terms)
        there = np.minimum(degree, 1)
        count, total, ones = there.sum(axis=1), degree.sum(axis=1), np.ones(len(terms))
        alone, logs = (count == 1)[:, None] * there, np.log(np.maximum(degree, 1)).sum(axis=1)
        trends = ones, total - 1, count - 1, logs, count - (degree & 1).sum(axis=1)
        by_input = there, degree - there, alone, alone * (degree == 1)
        places = (
            np.broadcast_to(np.arange(TRENDS), (len(terms), TRENDS)),
            TRENDS + np.clip(total, 1, OFFSET_DEGREES) - 1,
            TRENDS + OFFSET_DEGREES + np.clip(count, 1, OFFSET_COUNTS) - 1,
            *(SHARED + k * self.dim + variable for k in range(INPUT_FEATURES)),
        )
        return np.column_stack(places), np.column_stack([*trends, ones, ones, *by_input])

    def update(
        self, features: Features, variances: Floats, means: Floats, gamma: Floats
    ) -> tuple["Prior", Floats]:
        """A step towards the prior of largest evidence, and each term's new variance.

        `means` (terms, k) and `gamma` describe the posterior under `variances`. With its own variance
        taken out, each term has one noisy measurement, whose likelihood under the mixture is exact. The
        new variance is the one that gives a normal prior the same posterior mean.
        """
        k, gamma = means.shape[1], np.clip(gamma, *GAMMAS)
        precision = gamma / (1 - gamma) / variances
        signal = (means**2).sum(axis=1) / gamma**2 * precision

        def responsibilities(weights: Floats) -> tuple[Floats, Floats]:
            """Each factor's posterior probability for each term, and the share that shrinkage removes."""
            removed = 1 / (1 + np.exp(LOG_FACTORS) * (_variance(features @ weights) * precision))
            odds = (k * np.log(removed) - signal * removed) / 2
            odds = np.exp(odds - odds.max(axis=0)) * self.mixture
            return odds / odds.sum(axis=0), removed

        chance, removed = responsibilities(self.weights)
        kept = chance * (1 - removed)
        gradient = (kept * (signal * removed - k)).sum(axis=0) / 2
        curvature = np.maximum(CURVATURE * k * kept.sum(axis=0), np.abs(gradient) / LONGEST_STEP)
        chance, removed = responsibilities(weights := self._newton_step(features, gradient, curvature))
        kept = (chance * (1 - removed)).sum(axis=0)
        mixture = chance @ kept[:, None] + MIXTURE_WEIGHT * USUAL_MIXTURE / USUAL_MIXTURE.sum()
        matched = np.maximum(kept / (chance * removed).sum(axis=0) / precision, np.exp(LOG_VARIANCES[0]))
        return Prior(self.dim, self.expected, weights, mixture / mixture.sum()), matched

    def _newton_step(self, features: Features, gradient: Floats, curvature: Floats) -> Floats:
        """The new weights, from the evidence's slopes in each term's log variance."""
        precision = np.where(np.arange(len(self.weights)) < TRENDS, TREND_PRECISION, OFFSET_PRECISION)
        scaled = features * np.sqrt(curvature)[:, None]
        products = scaled.T @ scaled
        hessian = products if isinstance(products, np.ndarray) else products.toarray().T
        hessian[np.diag_indices(len(precision))] += precision
        pull = gradient @ features - precision * (self.weights - self.expected)
        _, step, failed = lapack.dposv(hessian, pull, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
        return np.asarray(self.weights + step)


def _variance(logarithm: Floats) -> Floats:
    return np.exp(np.clip(logarithm, *LOG_VARIANCES))
