"""The learned prior: the log variance of a term's coefficient is linear in features of the term."""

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


Entries = tuple[Ints, Floats]
"""Two arrays with a row per term: which features the term has, and their values."""


class Group:
    """A sparse matrix of terms by the features that occur in them. SciPy's costs too much to set up."""

    def __init__(self, where: Ints, values: Floats) -> None:
        self.terms, slot = np.nonzero(values)
        self.count, self.values = len(values), values[self.terms, slot].astype(float)
        self.places, self.features = np.unique(where[self.terms, slot], return_inverse=True)
        self.overlaps = np.abs(self.values) * np.bincount(self.terms, np.abs(self.values))[self.terms]

    def apply(self, weights: Floats) -> Floats:
        return _sums(self.terms, self.values * weights[self.features], self.count)

    def sum(self, by_term: Floats) -> Floats:
        return _sums(self.features, self.values * by_term[self.terms], len(self.places))

    def bound(self, curvature: Floats) -> Floats:
        """A diagonal matrix that is no less than the Hessian in these features."""
        return _sums(self.features, self.overlaps * curvature[self.terms], len(self.places))

    def hessian(self, curvature: Floats) -> Floats:
        scaled, shape = self.values * np.sqrt(curvature)[self.terms], (self.count, len(self.places))
        if shape[1] > 160:
            matrix = csr_array((scaled, (self.terms, self.features)), shape=shape)
            return np.asarray((matrix.T @ matrix).toarray())
        dense = np.zeros(shape)
        dense[self.terms, self.features] = scaled
        return dense.T @ dense


class Prior:
    def __init__(self, dim: int) -> None:
        self.dim = dim
        self.expected = np.zeros(SHARED + len(PER_INPUT) * dim)
        # With hundreds of inputs, their pairs are so many that they would crowd the linear terms out.
        self.expected[:3] = -np.log(dim), -2.5, -1 - 4 * np.log(max(dim / 100, 1))
        self.precision = np.r_[0.02, 0.1, 0.1, 0.2, 0.5, np.full(SHARED - 5, 0.5), np.repeat(PER_INPUT, dim)]
        self.weights = np.r_[self.expected, np.zeros(dim * (HIGHEST_DEGREE + 4 + dim))]
        self.mixture = USUAL_MIXTURE

    def variances(self, terms: Ints) -> Floats:
        parts = (np.einsum("ij,ij->i", self.weights[where], values) for where, values in self._entries(terms))
        return _variance(np.asarray(sum(parts)))

    def features(self, terms: Ints) -> list[Group]:
        """The core features, which are updated together, then groups of local ones, of few terms each."""
        return [Group(*entries) for entries in self._entries(terms)]

    def _entries(self, terms: Ints) -> list[Entries]:
        dim, variable, degree = self.dim, terms // RADIX, terms % RADIX
        there, odd, logs = np.minimum(degree, 1), degree & 1, np.log(np.maximum(degree, 1))
        count, total = there.sum(axis=1), degree.sum(axis=1)
        alone, ones = (count == 1)[:, None] * there, np.ones(len(terms))
        shared = [ones, total - 1, count - 1, logs.sum(axis=1), count - odd.sum(axis=1), ones, ones]
        columns = [
            np.broadcast_to(np.arange(5), (len(terms), 5)),
            4 + np.clip(total, 1, DEGREES),
            4 + DEGREES + np.clip(count, 1, COUNTS),
            *(SHARED + k * dim + variable for k in range(len(PER_INPUT))),
        ]
        i, j = np.triu_indices(terms.shape[1], 1)
        local = len(self.expected) + variable
        return [
            (
                np.column_stack(columns),
                np.column_stack([*shared, there, degree - there, alone * (degree == 1)]),
            ),
            (local, 2 * odd - there),
            (local + dim, alone),
            (local + 2 * dim, logs),
            (local + (3 + degree) * dim, there),
            (local[:, j] + (HIGHEST_DEGREE + 4 + variable[:, i]) * dim, there[:, j]),
        ]

    def learn(self, features: list[Group], variances: Floats, means: Floats, determined: Floats) -> Floats:
        """Move the prior towards the largest evidence, and return each term's new variance.

        `means` (terms, k) and `determined` describe the posterior under `variances`. With its own
        variance taken out, each term has one noisy measurement, whose likelihood under the mixture is
        exact. The new variance is the one that gives a normal prior the same posterior mean.
        """
        k, share = means.shape[1], np.clip(determined, 1e-12, 1 - 1e-7)
        precision = share / (1 - share) / variances
        signal = (means**2).sum(axis=1) / share**2 * precision
        core, *local = features
        log_variance = np.sum([group.apply(self.weights[group.places]) for group in features], axis=0)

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

        def move(group: Group, step: Floats) -> Floats:
            self.weights[group.places] += step
            log_variance[:] += (change := group.apply(step))
            return change

        expected, firmness, factor = self.expected[core.places], self.precision[core.places], None
        for _ in range(2):
            gradient, curvature = slopes()
            factor = factor or cho_factor(core.hessian(curvature) + np.diag(firmness), check_finite=False)
            pull = core.sum(gradient) - firmness * (self.weights[core.places] - expected)
            move(core, cho_solve(factor, pull, check_finite=False))
            gradient, curvature = slopes()
            for group in local:
                pull = group.sum(gradient) - LOCAL_PRECISION * self.weights[group.places]
                gradient -= curvature * move(group, pull / (group.bound(curvature) + LOCAL_PRECISION))
        chance, removed = components()
        kept = (chance * (1 - removed)).sum(axis=0)
        self.mixture = (chance @ kept + MIXTURE_WEIGHT * USUAL_MIXTURE) / (kept.sum() + MIXTURE_WEIGHT)
        matched = np.maximum(kept / (chance * removed).sum(axis=0) / precision, 1e-40)
        return np.asarray(matched**DAMPING * variances ** (1 - DAMPING))


def _sums(places: Ints, values: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(places, values, count), dtype=float)


def _variance(logarithm: Floats) -> Floats:
    return np.exp(np.clip(logarithm, -80, 3))
