"""Tensor products of the inputs' orthonormal polynomials, evaluated at points."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos.polynomials import Family


class Factors:
    """Every univariate polynomial up to `degrees`, at the points `x` (n, d).

    `values` has a row per polynomial and a column per point. Row 0 is the constant.
    """

    def __init__(self, families: Sequence[Family], x: Floats, degrees: Ints) -> None:
        self.degrees = np.asarray(degrees, dtype=np.intp)
        self.starts = np.cumsum(self.degrees) - self.degrees
        self.values = np.ones((1 + self.degrees.sum(), len(x)))
        for i in np.flatnonzero(self.degrees):
            start, degree = self.starts[i] + 1, int(self.degrees[i])
            self.values[start : start + degree] = families[i].evaluate(x[:, i], degree)[:, 1:].T

    def rows(self, indices: Ints) -> Ints:
        """For each multi-index, the rows of `values` to multiply, by input and padded with 0."""
        term, variable = np.nonzero(indices)
        counts = np.bincount(term, minlength=len(indices))
        rows = np.zeros((len(indices), counts.max(initial=1)), dtype=np.intp)
        slot = np.arange(len(term)) - (np.cumsum(counts) - counts)[term]
        rows[term, slot] = self.starts[variable] + indices[term, variable]
        return rows

    def products(self, rows: Ints) -> Floats:
        """The basis functions that `rows` describes: (terms, n)."""
        out = np.empty((len(rows), self.values.shape[1]))
        step = max(1, 2**15 // max(1, out.shape[1]))  # blocks that stay in the cache
        for start in range(0, len(rows), step):
            block, part = rows[start : start + step], out[start : start + step]
            np.take(self.values, block[:, 0], axis=0, out=part, mode="clip")
            for factor in block.T[1:]:
                if factor.any():
                    part *= self.values[factor]
        return out

    def terms(self, indices: Ints) -> Floats:
        """The basis functions of `indices` (terms, d): (terms, n)."""
        return self.products(self.rows(indices))


def measurement_matrix(families: Sequence[Family], x: Floats, indices: Ints) -> Floats:
    """The paper's Psi, (n, terms), in column-major order."""
    return Factors(families, x, indices.max(axis=0, initial=0)).terms(indices).T
