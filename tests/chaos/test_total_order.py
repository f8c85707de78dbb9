from itertools import product
from math import comb

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bbuq.chaos.terms import to_indices, total_degree
from bbuq.chaos.total_order import count_terms, total_order


@given(
    st.lists(st.integers(0, 5), min_size=1, max_size=4),
    st.integers(0, 7),
    st.none() | st.integers(1, 4),
    st.none() | st.integers(1, 60),
)
def test_the_set_is_the_sorted_brute_force_one(caps, order, interactions, terms):
    every = product(*(range(cap + 1) for cap in caps))
    allowed = [a for a in every if sum(a) <= order and np.count_nonzero(a) <= (interactions or 9)]
    expected = sorted(allowed, key=lambda a: (sum(a), a[::-1]))[:terms]
    limits = np.array(caps), order, terms, interactions
    assert list(map(tuple, to_indices(total_order(*limits), len(caps)).tolist())) == expected
    assert count_terms(*limits) == len(expected)


def test_a_huge_set_is_counted_and_cut_without_being_formed():
    assert count_terms(np.full(500, 9), 9) == comb(509, 9)
    assert count_terms(np.full(100, 1), 5) == sum(comb(100, k) for k in range(6))
    assert total_degree(total_order(np.full(500, 9), 9, 600)).max() == 2
