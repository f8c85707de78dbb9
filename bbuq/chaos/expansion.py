"""A polynomial chaos expansion of a number or of an array."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import Family

POINTS_PER_BLOCK = 2048


def evaluate(families: Sequence[Family], terms: Ints, weights: Floats, x: Floats) -> Floats:
    """The sums of `terms` with each column of `weights` (terms, k), at `x`: (n, k), in bounded memory."""
    out = np.empty((len(x), weights.shape[1]))
    needed = sparse.degrees_needed(terms, len(families))
    nested = weights.shape[1] == 1 and terms.shape[1] > 1
    if nested:
        # Terms that differ in their first factor alone share the product of the others.
        heads, (head,) = sparse.union(terms[:, :1])
        tails, (tail,) = sparse.union(terms[:, 1:])
        table = csr_array((weights[:, 0], (tail, head)), shape=(len(tails), len(heads)))
    for start in range(0, len(x), POINTS_PER_BLOCK):
        block = slice(start, start + POINTS_PER_BLOCK)
        factors = sparse.Factors(families, x[block])
        factors.cover(needed)
        if nested:
            out[block, 0] = np.einsum("ij,ij->j", table @ factors(heads), factors(tails))
        else:
            out[block] = factors(terms).T @ weights
    return out


@dataclass(frozen=True, eq=False)
class Expansion:
    """The sum over k of `coefficients[k]` times the orthonormal polynomial of degrees `indices[k]`.

    The constant term comes first. The coefficients are held in factored form, as
    `scale * (weights @ loadings)` with `offset` added to the constant, so that an output of
    100,000 entries stays small, and one of size 1e200 can be squared.
    """

    families: tuple[Family, ...] = field(repr=False)
    indices: Ints
    """(terms, d)."""
    weights: Floats = field(repr=False)
    """(terms, modes)."""
    loadings: Floats = field(repr=False)
    """(modes, entries)."""
    offset: Floats = field(repr=False)
    """(entries,)."""
    scale: Floats = field(repr=False)
    """(entries,). Zero where an entry is constant."""
    shape: tuple[int, ...] = ()
    """The output's shape."""

    @property
    def coefficients(self) -> Floats:
        """(terms, *shape), in the output's units."""
        coefficients = self.scale * (self.weights @ self.loadings)
        coefficients[0] += self.offset
        return coefficients.reshape(len(self.indices), *self.shape)

    @cached_property
    def _terms(self) -> Ints:
        return sparse.from_indices(self.indices)

    def modes(self, x: Floats) -> Floats:
        """The value of each mode at `x` (n, d): (n, modes)."""
        return evaluate(self.families, self._terms, self.weights, x)

    def predict(self, x: Floats) -> Floats:
        """The values at `x` (n, d), in the inputs' own units: (n, *shape)."""
        values = self.modes(x) @ self.loadings
        values *= self.scale
        values += self.offset
        return values.reshape(len(x), *self.shape)

    def gram(self, chosen: Bools) -> Floats:
        """The covariance of the modes' parts in the `chosen` terms: (modes, modes)."""
        return self.weights[chosen].T @ self.weights[chosen]

    def difference(self, other: "Expansion") -> Floats:
        """The second moments of the differences from the modes of `other`: (modes, modes)."""
        terms, (ours, theirs) = sparse.union(self._terms, other._terms)
        weights = np.zeros((len(terms), self.weights.shape[1]))
        weights[ours] = self.weights
        weights[theirs] -= other.weights
        return weights.T @ weights

    def main_effect(self, column: int, values: Floats) -> Floats:
        """The mean output given that the input `column` has each of `values`: (n, *shape)."""
        degrees = self.indices[:, column]
        alone = self.indices.sum(axis=1) == degrees
        psi = self.families[column].evaluate(values, int(degrees[alone].max()))[:, degrees[alone]]
        effect = self.offset + self.scale * (psi @ self.weights[alone] @ self.loadings)
        return np.reshape(effect, (len(values), *self.shape))
