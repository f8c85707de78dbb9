"""Multi-indices in sparse form, so that a term costs the same with 5 inputs as with 500.

A set of terms is an integer array with a row per term. Each entry is one factor, coded as
`input * RADIX + degree`. A row is in falling order, and is padded with zeros.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from bbuq.arrays import Floats, Ints
from bbuq.chaos.polynomials import Family

RADIX = 1024


def from_indices(indices: Ints) -> Ints:
    """The terms of dense multi-indices (terms, d)."""
    term, variable = np.nonzero(indices)
    counts = np.bincount(term, minlength=len(indices))
    terms = np.zeros((len(indices), counts.max(initial=1)), dtype=np.int64)
    terms[term, np.cumsum(counts)[term] - 1 - np.arange(len(term))] = (
        variable * RADIX + indices[term, variable]
    )
    return terms


def to_indices(terms: Ints, dim: int) -> Ints:
    indices = np.zeros((len(terms), dim), dtype=np.int16)
    term, slot = np.nonzero(terms)
    variable, degree = np.divmod(terms[term, slot], RADIX)
    indices[term, variable] = degree
    return indices


def trim(terms: Ints) -> Ints:
    """The same terms with no needless padding."""
    return terms[:, : max(1, np.count_nonzero(terms.any(axis=0)))]


def stack(*sets: Ints) -> Ints:
    out = np.zeros((sum(map(len, sets)), max(terms.shape[1] for terms in sets)), dtype=np.int64)
    start = 0
    for terms in sets:
        out[start : start + len(terms), : terms.shape[1]] = terms
        start += len(terms)
    return trim(out)


def keys(terms: Ints) -> Ints:
    """A 64-bit hash of each term, whatever its padding: the sum of its mixed factors."""
    mixed = terms.astype(np.uint64)
    for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
        mixed *= np.uint64(multiplier)
        mixed ^= mixed >> np.uint64(29)
    return mixed @ np.ones(terms.shape[1], dtype=np.uint64)


def union(*sets: Ints) -> tuple[Ints, list[Ints]]:
    """The distinct terms in order of first appearance, and where each set's rows are among them."""
    terms = stack(*sets)
    _, first, inverse = np.unique(keys(terms), return_index=True, return_inverse=True)
    order = np.argsort(first)
    places = np.argsort(order)[inverse]
    return terms[first[order]], np.split(places, np.cumsum([len(part) for part in sets[:-1]]))


def without(terms: Ints, known: Ints) -> Ints:
    """The distinct `terms` that are not among the distinct terms `known`."""
    return trim(union(known, terms)[0][len(known) :])


def by_size(size: Floats) -> Ints:
    """The order of falling `size`, but with the constant term still first."""
    return np.append(0, 1 + np.argsort(-size[1:], kind="stable"))


def univariate(highest: Ints) -> Ints:
    """The constant, then each input alone up to its degree in `highest`, by rising degree."""
    degree, variable = np.nonzero(np.arange(1, highest.max() + 1)[:, None] <= highest)
    return np.append(0, variable * RADIX + degree + 1)[:, None]


def neighbours(parents: Ints, highest: Ints, steps: Sequence[int] = (1, 2)) -> Ints:
    """Each parent with one input raised by one of `steps`, within the degrees `highest`. May repeat."""
    variable, degree = np.divmod(parents, RADIX)
    absent = np.ones((len(parents), len(highest)), dtype=bool)
    absent[np.nonzero(parents)[0], variable[parents > 0]] = False
    found = []
    for step in steps:
        parent, slot = np.nonzero((parents > 0) & (degree + step <= highest[variable]))
        raised = parents[parent]
        raised[np.arange(len(parent)), slot] += step
        parent, joining = np.nonzero(absent & (highest >= step))
        joined = np.column_stack([parents[parent], joining * RADIX + step])
        found += [raised, -np.sort(-joined, axis=1)]
    return stack(*found)


def degrees_needed(terms: Ints, dim: int) -> Ints:
    """The highest degree of each input."""
    variable, degree = np.divmod(np.unique(terms), RADIX)
    needed = np.zeros(dim, dtype=np.intp)
    np.maximum.at(needed, variable, degree)
    return needed


class Factors:
    """Every univariate polynomial at the points `x` (n, d), computed when a term first needs it."""

    def __init__(self, families: Sequence[Family], x: Floats, dtype: DTypeLike = np.float64) -> None:
        self.families, self.x, self.dtype = families, x, dtype
        self._starts: Ints = np.zeros(len(families), dtype=np.intp)
        self._degrees: Ints = np.zeros(len(families), dtype=np.intp)
        self._table: Floats = np.ones((1, len(x)), dtype)

    def cover(self, degrees: Ints) -> None:
        """Compute the polynomials up to `degrees`, by input."""
        if (degrees <= self._degrees).all():
            return
        degrees = np.maximum(degrees, self._degrees)
        starts = np.cumsum(degrees) - degrees
        table = np.ones((1 + degrees.sum(), len(self.x)), self.dtype)
        for i in np.flatnonzero(degrees).tolist():
            count, old, new = int(degrees[i]), self._starts[i] + 1, starts[i] + 1
            if count == self._degrees[i]:
                table[new : new + count] = self._table[old : old + count]
            else:
                table[new : new + count] = self.families[i].evaluate(self.x[:, i], count)[:, 1:].T
        self._starts, self._degrees, self._table = starts, degrees, table

    def __call__(self, terms: Ints) -> Floats:
        """The basis functions `terms` at the points: (terms, n)."""
        variable, degree = np.divmod(terms, RADIX)
        if (degree > self._degrees[variable]).any():
            self.cover(degrees_needed(terms, len(self.families)))
        rows = np.where(terms > 0, self._starts[variable] + degree, 0)
        out = np.empty((len(rows), len(self.x)), self.dtype)
        step = max(4, 2**18 // max(1, out[:1].nbytes))  # blocks that stay in the cache
        starts = range(0, len(rows), step)
        widths = np.maximum.reduceat(np.count_nonzero(rows, axis=1), np.array(starts, dtype=np.intp))
        for start, width in zip(starts, widths, strict=True):
            block, part = rows[start : start + step], out[start : start + step]
            self._table.take(block[:, 0], axis=0, out=part, mode="clip")
            for slot in range(1, width):
                part *= self._table.take(block[:, slot], axis=0, mode="clip")
        return out

    def correlate(self, terms: Ints, vectors: Floats) -> tuple[Floats, Floats]:
        """Each term's products with `vectors` (n, k), and its squared norm, in bounded memory."""
        self.cover(degrees_needed(terms, len(self.families)))
        products, norms = np.empty((len(terms), vectors.shape[1])), np.empty(len(terms))
        step, vectors = max(64, 2**19 // len(self.x)), vectors.astype(self.dtype)
        for start in range(0, len(terms), step):
            values = self(terms[start : start + step])
            products[start : start + step] = values @ vectors
            norms[start : start + step] = np.einsum("ij,ij->i", values, values)
        return products, norms
