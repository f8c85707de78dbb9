"""The products of the inputs' orthonormal polynomials, and their design matrix.

A design matrix is the paper's Psi: a row per point and a column per term. It is stored by columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from bbuq.arrays import Floats, Ints, blocks
from bbuq.chaos.polynomials import Family
from bbuq.chaos.terms import degrees_needed, factors


@dataclass(frozen=True)
class Basis:
    """A family of orthonormal functions for each input."""

    families: tuple[Family, ...]

    @property
    def dim(self) -> int:
        return len(self.families)

    @cached_property
    def max_degrees(self) -> Ints:
        return np.array([family.max_degree for family in self.families])

    def matrix(self, x: Floats, terms: Ints) -> Floats:
        """The design matrix of `terms` at the points `x` (n, d)."""
        return Tabulation(self, x).matrix(terms)


class Tabulation:
    """A basis at fixed points `x` (n, d). Each input's polynomials are computed when first needed."""

    def __init__(self, basis: Basis, x: Floats, dtype: DTypeLike = np.float64) -> None:
        self.basis, self.x, self.dtype = basis, x, dtype
        self._starts: Ints = np.zeros(basis.dim, dtype=np.intp)
        self._degrees: Ints = np.zeros(basis.dim, dtype=np.intp)
        self._table: Floats = np.ones((1, len(x)), dtype)

    def cover(self, terms: Ints) -> None:
        """Compute the polynomials that `terms` need."""
        variable, degree = factors(terms)
        if (degree <= self._degrees[variable]).all():
            return
        degrees = np.maximum(degrees_needed(terms, self.basis.dim), self._degrees)
        starts = np.cumsum(degrees) - degrees
        table = np.ones((1 + degrees.sum(), len(self.x)), self.dtype)
        for i in np.flatnonzero(degrees).tolist():
            count, old, new = int(degrees[i]), self._starts[i] + 1, starts[i] + 1
            if count == self._degrees[i]:
                table[new : new + count] = self._table[old : old + count]
            else:
                table[new : new + count] = self.basis.families[i].evaluate(self.x[:, i], count)[:, 1:].T
        self._starts, self._degrees, self._table = starts, degrees, table

    def matrix(self, terms: Ints) -> Floats:
        """The design matrix of `terms`."""
        self.cover(terms)
        variable, degree = factors(terms)
        rows = self._starts[variable] + degree  # Padding gets row 0, which holds ones.
        columns = np.empty((len(terms), len(self.x)), self.dtype)
        for block in blocks(len(terms), len(self.x)):
            self._table.take(rows[block, 0], axis=0, out=columns[block], mode="clip")
            for slot in range(1, np.count_nonzero(rows[block].any(axis=0))):
                columns[block] *= self._table.take(rows[block, slot], axis=0, mode="clip")
        return columns.T

    def correlate(self, terms: Ints, vectors: Floats) -> tuple[Floats, Floats]:
        """Each term's products with `vectors` (n, k), and its squared norm, in bounded memory."""
        self.cover(terms)
        products, norms = np.empty((len(terms), vectors.shape[1])), np.empty(len(terms))
        vectors = vectors.astype(self.dtype)
        for block in blocks(len(terms), len(self.x), 2**19):
            psi = self.matrix(terms[block])
            products[block], norms[block] = psi.T @ vectors, np.einsum("ij,ij->j", psi, psi)
        return products, norms
