"""The candidate index set: the terms that the default method may use."""

from math import comb
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Basis
from bbuq.chaos.polynomials import Family
from bbuq.chaos.total_order import total_order

HIGHEST_DEGREE = 40  # Even thousands of runs determine no higher degree of one input.
MOST_INTERACTIONS = 8  # Nor do they determine a term of more inputs.
MOST_AMPLIFICATION = 1e9  # Past this, rounding at the runs would grow as large as a solver's printed digits.
_AMPLIFICATION_POINTS = 20_000  # More points say no more about which degrees they can see.


class Candidates:
    """The terms that the points `x` can see, within the user's `order`, first `terms` and `interactions`."""

    def __init__(
        self,
        basis: Basis,
        x: Floats,
        order: int | None = None,
        terms: int | None = None,
        interactions: int | None = None,
        *,
        weights: Floats | None = None,
        most_amplification: float = MOST_AMPLIFICATION,
    ) -> None:
        self.basis, self.dim = basis, basis.dim
        self.limited = (order, terms, interactions) != (None, None, None)
        self.order = HIGHEST_DEGREE * MOST_INTERACTIONS if order is None else order
        self.interactions = min(interactions or MOST_INTERACTIONS, self.dim)
        highest = np.minimum(basis.max_degrees, min(HIGHEST_DEGREE, self.order))
        self._listed = terms and sparse.keys(total_order(highest, self.order, terms, interactions))
        root = np.sqrt(np.ones(len(x)) if weights is None else weights)[:_AMPLIFICATION_POINTS, None]
        columns = zip(basis.families, x[:_AMPLIFICATION_POINTS].T, strict=True)
        self._amplification = np.array([_amplification(family, values, root) for family, values in columns])
        self.highest = np.minimum(highest, (self._amplification < most_amplification).sum(axis=1) - 1)

    def amplification(self, terms: Ints) -> Floats:
        """How much larger each term can be under the inputs' distribution than at the runs."""
        return np.asarray(self._amplification[sparse.factors(terms)].prod(axis=1))

    def among(self, terms: Ints) -> Ints:
        """Those of `terms` that are candidates."""
        variable, degree = sparse.factors(terms)
        allowed = (degree <= self.highest[variable]).all(axis=1) & (degree.sum(axis=1) <= self.order)
        allowed &= np.count_nonzero(degree, axis=1) <= self.interactions
        if self._listed is not None:
            allowed &= np.isin(sparse.keys(terms), self._listed)
        return sparse.trim(terms[allowed])

    def univariate(self, degree: int) -> Ints:
        return self.among(sparse.univariate(np.minimum(self.highest, degree)))

    def neighbours(self, parents: Ints) -> Ints:
        return self.among(sparse.neighbours(parents, self.highest))

    def total_order(self, most: int, least: int = 1) -> Ints:
        """The largest total-order set within `most` terms, but at least of the order `least`."""
        order = max(p for p in range(HIGHEST_DEGREE + 1) if p <= least or comb(self.dim + p, p) <= most)
        return self.among(total_order(self.highest, min(order, self.order), None, self.interactions))


def _amplification(family: Family, values: Floats, root: Floats) -> Floats:
    """The largest norm, up to each degree, among the polynomials that are orthonormal over the runs.

    It stays near 1 while the runs cover the region where a degree has its mass. With an unbounded
    input it soon grows without limit. `root` (n, 1) holds the roots of the points' weights.
    """
    degree = min(family.max_degree, HIGHEST_DEGREE, len(np.unique(values)) - 1)
    triangle: Any = np.linalg.qr(family.evaluate(values, degree) * (root / np.linalg.norm(root)), mode="r")
    size = int(np.argmin(np.r_[np.abs(np.diag(triangle)) > 1 / MOST_AMPLIFICATION, False]))
    norms = np.linalg.norm(solve_triangular(triangle[:size, :size], np.eye(size)), axis=0)
    return np.append(np.maximum.accumulate(norms), np.full(HIGHEST_DEGREE + 1 - size, np.inf))
