from itertools import product
from math import comb

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bbuq.chaos.indices import count_terms, total_order


@given(
    st.lists(st.integers(1, 5), min_size=1, max_size=4),
    st.integers(0, 7),
    st.none() | st.integers(1, 4),
    st.none() | st.integers(1, 60),
)
def test_the_set_is_the_sorted_brute_force_one(caps, order, interactions, terms):
    every = product(*(range(cap + 1) for cap in caps))
    allowed = [a for a in every if sum(a) <= order and np.count_nonzero(a) <= (interactions or 9)]
    expected = sorted(allowed, key=lambda a: (sum(a), a[::-1]))[:terms]
    limits = {"terms": terms, "interactions": interactions, "max_degrees": caps}
    assert list(map(tuple, total_order(len(caps), order, **limits).tolist())) == expected
    assert count_terms(len(caps), order, **limits) == len(expected)


def test_a_huge_set_is_counted_and_cut_without_being_formed():
    assert count_terms(500, 9) == comb(509, 9)
    assert count_terms(100, 5, max_degrees=[1] * 100) == sum(comb(100, k) for k in range(6))
    assert total_order(500, 9, terms=600).sum(axis=1).max() == 2
