"""The terms that the automatic method may use."""

from collections.abc import Sequence
from math import comb
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.indices import total_order
from bbuq.chaos.polynomials import Family

HIGHEST_DEGREE = 40
MOST_INTERACTIONS = 8
MOST_AMPLIFICATION = 1e9


class Scope:
    """The terms that the points `x` can see, within the user's `order`, first `terms` and `interactions`."""

    def __init__(
        self,
        families: Sequence[Family],
        x: Floats,
        order: int | None = None,
        terms: int | None = None,
        interactions: int | None = None,
        *,
        weights: Floats | None = None,
        most_amplification: float = MOST_AMPLIFICATION,
    ) -> None:
        self.dim = len(families)
        self.limited = (order, terms, interactions) != (None, None, None)
        self.order = HIGHEST_DEGREE * MOST_INTERACTIONS if order is None else order
        self.interactions = min(interactions or MOST_INTERACTIONS, self.dim)
        self.highest = np.array([min(family.max_degree, HIGHEST_DEGREE, self.order) for family in families])
        root = np.sqrt(np.ones(len(x)) if weights is None else weights)[:20_000, None]
        self._amplification = np.array(
            [_amplification(f, values[: len(root)], root) for f, values in zip(families, x.T, strict=True)]
        )
        self._listed = None
        if terms is not None:
            enough = next(p for p in range(terms + 1) if comb(self.dim + p, p) >= terms)
            listed = total_order(
                self.dim,
                max(enough, HIGHEST_DEGREE) if order is None else order,
                terms=terms,
                interactions=interactions,
                max_degrees=self.highest.tolist(),
            )
            self._listed = sparse.keys(sparse.from_indices(listed))
        self.highest = np.minimum(self.highest, (self._amplification < most_amplification).sum(axis=1) - 1)

    def amplification(self, terms: Ints) -> Floats:
        """For each term, how much larger under the distribution than at the runs its polynomials can be."""
        return np.asarray(self._amplification[terms // sparse.RADIX, terms % sparse.RADIX].prod(axis=1))

    def admit(self, terms: Ints) -> Bools:
        """Whether each of `terms` is in scope."""
        variable, degree = np.divmod(terms, sparse.RADIX)
        allowed = (degree <= self.highest[variable]).all(axis=1) & (degree.sum(axis=1) <= self.order)
        allowed &= np.count_nonzero(degree, axis=1) <= self.interactions
        return np.asarray(
            allowed if self._listed is None else allowed & np.isin(sparse.keys(terms), self._listed)
        )

    def within(self, terms: Ints) -> Ints:
        return sparse.trim(terms[self.admit(terms)])

    def univariate(self, degree: int) -> Ints:
        return self.within(sparse.univariate(np.minimum(self.highest, degree)))

    def neighbours(self, parents: Ints) -> Ints:
        """One input raised by one degree, or by two, since a symmetric model skips the odd ones."""
        return self.within(sparse.neighbours(parents, self.highest))

    def total_degree(self, most: int, *, pairs: bool = False) -> Ints:
        """The largest total-degree set within `most` terms, but at least degree 1, or 2 with `pairs`."""
        levels: list[Ints] = [np.zeros((1, 1), dtype=np.int64)]
        for degree in range(1, min(self.order, HIGHEST_DEGREE) + 1):
            if degree > 1 + pairs and comb(self.dim + degree, degree) > most:
                break
            # Raising only the last input of a term, or adding a later one, makes each term once.
            front, last = levels[-1], levels[-1][:, 0] // sparse.RADIX
            parent, joining = np.nonzero(np.arange(self.dim) >= (last + (degree > 1))[:, None])
            joined = np.column_stack([joining * sparse.RADIX + 1, front[parent]])
            raised = front[front[:, 0] > 0] + (np.arange(front.shape[1]) == 0)
            levels.append(self.within(sparse.stack(raised, joined)))
        return sparse.stack(*levels)


def _amplification(family: Family, values: Floats, root: Floats) -> Floats:
    """By degree: the largest norm among the polynomials up to it that are orthonormal over the runs.

    It stays near 1 while the runs cover the region where a degree has its mass. With an unbounded
    input it soon grows without limit. `root` (n, 1) holds the roots of the points' weights.
    """
    degree = min(family.max_degree, HIGHEST_DEGREE, len(np.unique(values)) - 1)
    triangle: Any = np.linalg.qr(family.evaluate(values, degree) * (root / np.linalg.norm(root)), mode="r")
    size = int(np.argmin(np.r_[np.abs(np.diag(triangle)) > 1 / MOST_AMPLIFICATION, False]))
    norms = np.linalg.norm(solve_triangular(triangle[:size, :size], np.eye(size)), axis=0)
    return np.append(np.maximum.accumulate(norms), np.full(HIGHEST_DEGREE + 1 - size, np.inf))
