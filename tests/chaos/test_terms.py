import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.polynomial.legendre import legvander

from bbuq import Uniform
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Basis
from bbuq.surrogates.expansion import Expansion

DIM = 4
BASIS = Basis((Uniform(-1, 1).family(),) * DIM)
index_sets = arrays(np.int16, st.tuples(st.integers(1, 12), st.just(DIM)), elements=st.integers(0, 4))


def as_set(terms):
    return set(map(tuple, sparse.to_indices(terms, DIM)))


@given(index_sets, index_sets)
def test_set_operations_agree_with_python_sets(a, b):
    first, second = sparse.from_indices(a), sparse.from_indices(b)
    joined, (in_a, in_b) = sparse.union(first, second)
    assert len(joined) == len(as_set(joined)) == len(set(map(tuple, [*a, *b])))
    assert np.array_equal(sparse.to_indices(joined[in_a], DIM), a)
    assert np.array_equal(sparse.to_indices(joined[in_b], DIM), b)
    assert as_set(sparse.without(first, sparse.union(second)[0])) == as_set(first) - as_set(second)


@given(index_sets)
def test_neighbours_raise_one_input_by_one_or_two(indices):
    highest = np.array([5, 4, 6, 4])
    raised = (row + step * unit for row, unit, step in itertools.product(indices, np.eye(DIM), (1, 2)))
    expected = {tuple(row) for row in raised if (row <= highest).all()}
    found = sparse.neighbours(sparse.from_indices(indices), highest)
    assert as_set(found) == expected
    assert len(sparse.union(found)[0]) == len(expected)


@given(index_sets, st.integers(1, 2))
def test_an_expansion_is_the_sum_of_its_legendre_products(indices, outputs):
    rng = np.random.default_rng(0)
    x, weights = rng.uniform(-1, 1, (2100, DIM)), rng.normal(size=(len(indices), outputs))
    table = legvander(x, 4) * np.sqrt(2 * np.arange(5) + 1)
    psi = table[:, np.arange(DIM), indices].prod(axis=2)
    assert np.allclose(Expansion(BASIS, sparse.from_indices(indices), weights).predict(x), psi @ weights)
