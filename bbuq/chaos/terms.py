"""Multi-indices in sparse form, so that a term costs the same with 5 inputs as with 500.

A set of terms is an integer array with a row per term. Each entry is one factor, coded as
`input * RADIX + degree`. A row is in falling order, and is padded with zeros. All of bbuq works in this
form. Dense multi-indices, with a column per input, are only what users see as `expansion.indices`.
"""

import numpy as np

from bbuq.arrays import Floats, Ints, least

_BITS = 10
RADIX = 2**_BITS
"""It is above any degree that a basis has."""
CONSTANT: Ints = np.zeros((1, 1), dtype=np.int64)
"""The set that holds the constant term alone."""


def factors(terms: Ints) -> tuple[Ints, Ints]:
    """Each factor's input and degree. They are stored by columns, which makes sums over a term quick."""
    terms = np.asfortranarray(terms)
    return terms >> _BITS, terms & (RADIX - 1)


def from_indices(indices: Ints) -> Ints:
    """The terms of dense multi-indices (terms, d)."""
    term, variable = np.nonzero(indices)
    counts = np.bincount(term, minlength=len(indices))
    terms = np.zeros((len(indices), counts.max(initial=1)), dtype=np.int64)
    slot = np.cumsum(counts)[term] - 1 - np.arange(len(term))
    terms[term, slot] = variable * RADIX + indices[term, variable]
    return terms


def to_indices(terms: Ints, dim: int) -> Ints:
    indices = np.zeros((len(terms), dim), dtype=np.int16)
    term, slot = np.nonzero(terms)
    variable, degree = factors(terms[term, slot])
    indices[term, variable] = degree
    return indices


def trim(terms: Ints) -> Ints:
    """The same terms with no needless padding."""
    width = terms.shape[1]
    while width > 1 and not terms[:, width - 1].any():
        width -= 1
    return terms[:, :width]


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
    order = np.argsort(hashes := keys(terms))  # Several times as quick as the stable sort of `np.unique`.
    fresh = np.append(True, np.diff(hashes[order]) != 0)[: len(terms)]
    first = np.empty(len(terms), dtype=np.intp)
    first[order] = np.minimum.reduceat(order, np.flatnonzero(fresh))[np.cumsum(fresh) - 1]
    kept = first == np.arange(len(terms))
    return terms[kept], np.split((np.cumsum(kept) - 1)[first], np.cumsum([len(part) for part in sets[:-1]]))


def without(terms: Ints, known: Ints) -> Ints:
    """The distinct `terms` that are not among the distinct terms `known`."""
    return trim(union(known, terms)[0][len(known) :])


def by_size(size: Floats, most: int | None = None) -> Ints:
    """The order of falling `size`, but with the constant term still first."""
    return np.append(0, 1 + least(-size[1:], (most or len(size)) - 1))


def univariate(highest: Ints) -> Ints:
    """The constant, then each input alone up to its degree in `highest`, by rising degree."""
    degree, variable = np.nonzero(np.arange(1, highest.max() + 1)[:, None] <= highest)
    return np.append(0, variable * RADIX + degree + 1)[:, None]


def neighbours(parents: Ints, highest: Ints) -> Ints:
    """Each parent with one input raised, within the degrees `highest`. Terms may repeat.

    It is raised by one degree and by two, since a symmetric model skips the odd ones.
    """
    variable, degree = factors(parents)
    absent = np.ones((len(parents), len(highest)), dtype=bool)
    absent[np.nonzero(parents)[0], variable[parents > 0]] = False
    sets = []
    for step in (1, 2):
        parent, slot = np.nonzero((parents > 0) & (degree + step <= highest[variable]))
        raised = parents[parent]
        raised[np.arange(len(parent)), slot] += step
        parent, joining = np.nonzero(absent & (highest >= step))
        joined = np.column_stack([parents[parent], joining * RADIX + step])
        sets += [raised, -np.sort(-joined, axis=1)]
    return stack(*sets)


def degrees_needed(terms: Ints, dim: int) -> Ints:
    """The highest degree of each input."""
    variable, degree = factors(np.flatnonzero(np.bincount(terms.ravel()) > 0))
    needed = np.zeros(dim, dtype=np.intp)
    np.maximum.at(needed, variable, degree)
    return needed


def total_degree(terms: Ints) -> Ints:
    return np.asarray(factors(terms)[1].sum(axis=1))
