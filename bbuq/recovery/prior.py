"""The learned prior: the log variance of a term's coefficient is linear in features of the term."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array

from bbuq.arrays import Floats, Ints
from bbuq.chaos.terms import RADIX
from bbuq.recovery.scope import HIGHEST_DEGREE

LOG_FACTORS = np.array([-7, -4.5, -3, -1.5, 0, 1.5, 3, 4.5, 6.5, 9, 12])
"""A coefficient is normal with the term's variance times one of these factors, which gives heavy tails."""
USUAL_MIXTURE = np.exp(-((LOG_FACTORS / 1.2) ** 2) / 2) + 0.1 * np.exp(-np.abs(LOG_FACTORS))
USUAL_MIXTURE /= USUAL_MIXTURE.sum()
MIXTURE_WEIGHT = 20
"""The usual mixture counts for as much as so many terms that the runs determine."""
DAMPING = 0.7
DEGREES, COUNTS = 12, 6
"""Total degrees, and numbers of inputs, that have an offset of their own."""
SHARED = 5 + DEGREES + COUNTS
PER_INPUT = (0.2, 0.5, 0.3)
"""Prior precisions of an input's weights: for being there, per further degree, for being alone and linear."""
LOCAL_PRECISION = 1.0


class Group:
    """Local features, each of few terms: term j has `values[j, s]` of the feature `where[j, s]`."""

    def __init__(self, where: Ints, values: Floats) -> None:
        self.terms, slot = np.nonzero(values)
        self.count, self.values = len(values), values[self.terms, slot].astype(float)
        self.places, self.features = np.unique(where[self.terms, slot], return_inverse=True)
        self.overlaps = np.abs(self.values) * np.abs(values).sum(axis=1)[self.terms]

    def apply(self, weights: Floats) -> Floats:
        return np.bincount(self.terms, self.values * weights[self.features], self.count)

    def sum(self, by_term: Floats) -> Floats:
        return np.bincount(self.features, self.values * by_term[self.terms], len(self.places))

    def bound(self, curvature: Floats) -> Floats:
        """A diagonal matrix that is no less than the Hessian in these features."""
        return np.bincount(self.features, self.overlaps * curvature[self.terms], len(self.places))


@dataclass(frozen=True)
class Features:
    """Of some terms. The `core` ones are updated together, and each of the `local` groups in turn."""

    core: csr_array
    local: list[Group]


class Prior:
    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.expected = np.zeros(SHARED + len(PER_INPUT) * dim)
        self.expected[:3] = -np.log(dim), -2.5, -1.0
        self.precision = np.r_[0.02, 0.1, 0.1, 0.2, 0.5, np.full(SHARED - 5, 0.5), np.repeat(PER_INPUT, dim)]
        self.core = self.expected.copy()
        self.mixture = USUAL_MIXTURE
        self.local = np.zeros(dim * (HIGHEST_DEGREE + 4 + dim))

    def features(self, terms: Ints) -> Features:
        dim, (variable, degree) = self.dim, np.divmod(terms, RADIX)
        there = degree > 0
        count, total, odd = there.sum(axis=1), degree.sum(axis=1), degree % 2
        alone, logs = (count == 1)[:, None] & there, np.log(np.maximum(degree, 1))
        ones = np.ones(len(terms))
        shared = [ones, total - 1, count - 1, logs.sum(axis=1), count - odd.sum(axis=1), ones, ones]
        columns = [
            np.broadcast_to(np.arange(5), (len(terms), 5)),
            4 + np.clip(total, 1, DEGREES),
            4 + DEGREES + np.clip(count, 1, COUNTS),
            *(SHARED + k * dim + variable for k in range(len(PER_INPUT))),
        ]
        values = [*shared, there, degree - there, alone & (degree == 1)]
        core = _matrix(np.column_stack(columns), np.column_stack(values), len(self.core))
        i, j = np.triu_indices(terms.shape[1], 1)
        groups = [
            (variable, 2 * odd - there),
            (dim + variable, alone),
            (2 * dim + variable, logs),
            (3 * dim + degree * dim + variable, there),
            ((HIGHEST_DEGREE + 4 + variable[:, i]) * dim + variable[:, j], there[:, j]),
        ]
        return Features(core, [Group(where, value) for where, value in groups])

    def variances(self, features: Features) -> Floats:
        return _variance(self._log_variances(features))

    def learn(self, features: Features, variances: Floats, means: Floats, determined: Floats) -> Floats:
        """Move the prior towards the largest evidence, and return each term's new variance.

        `means` (terms, k) and `determined` describe the posterior under `variances`. With its own
        variance taken out, each term has one noisy measurement, whose likelihood under the mixture is
        exact. The new variance is the one that gives a normal prior the same posterior mean.
        """
        k, share = means.shape[1], np.clip(determined, 1e-12, 1 - 1e-7)
        precision = share / (1 - share) / variances
        signal = (means**2).sum(axis=1) / share**2 * precision
        log_variance = self._log_variances(features)

        def components() -> tuple[Floats, Floats]:
            """By factor and term: its posterior probability, and the share that shrinkage removes."""
            removed = 1 / (1 + np.exp(LOG_FACTORS)[:, None] * (_variance(log_variance) * precision))
            odds = (k * np.log(removed) - signal * removed) / 2
            odds = np.exp(odds - odds.max(axis=0)) * self.mixture[:, None]
            return odds / odds.sum(axis=0), removed

        def slopes() -> tuple[Floats, Floats]:
            """The gradient in each log variance, and a curvature so large that no step overshoots."""
            chance, removed = components()
            kept = chance * (1 - removed)
            gradient = (kept * (signal * removed - k)).sum(axis=0) / 2
            return gradient, np.maximum(0.4 * k * kept.sum(axis=0), np.abs(gradient) / 1.5)

        core, factor = features.core, None
        for _ in range(2):
            gradient, curvature = slopes()
            factor = factor or cho_factor(_gram(core, curvature) + np.diag(self.precision), check_finite=False)
            step = cho_solve(factor, gradient @ core - self.precision * (self.core - self.expected))
            self.core += step
            log_variance += core @ step
            gradient, curvature = slopes()
            for group in features.local:
                weights = self.local[group.places]
                step = (group.sum(gradient) - LOCAL_PRECISION * weights) / (group.bound(curvature) + LOCAL_PRECISION)
                self.local[group.places] += step
                change = group.apply(step)
                log_variance += change
                gradient -= curvature * change
        chance, removed = components()
        kept = (chance * (1 - removed)).sum(axis=0)
        self.mixture = (chance @ kept + MIXTURE_WEIGHT * USUAL_MIXTURE) / (kept.sum() + MIXTURE_WEIGHT)
        matched = np.maximum(kept / (chance * removed).sum(axis=0) / precision, 1e-40)
        return np.asarray(matched**DAMPING * variances ** (1 - DAMPING))

    def _log_variances(self, features: Features) -> Floats:
        parts = (group.apply(self.local[group.places]) for group in features.local)
        return np.asarray(features.core @ self.core + sum(parts))


def _variance(logarithm: Floats) -> Floats:
    return np.exp(np.clip(logarithm, -80, 3))


def _matrix(columns: Ints, values: Floats, width: int) -> csr_array:
    kept = values != 0
    starts = np.r_[0, np.cumsum(kept.sum(axis=1))]
    return csr_array((values[kept].astype(float), columns[kept], starts), shape=(len(values), width))


def _gram(matrix: csr_array, weights: Floats) -> Floats:
    if matrix.shape[1] < 160:
        scaled = matrix.toarray() * np.sqrt(weights)[:, None]
        return np.asarray(scaled.T @ scaled)
    return np.asarray((matrix.T @ (matrix * weights[:, None]).tocsr()).toarray())
