import numpy as np
import pytest

import bbuq
from bbuq.chaos.terms import to_indices
from bbuq.chaos.total_order import total_order


@pytest.mark.parametrize(
    ("dim", "level", "count"), [(14, 1, 29), (14, 2, 421), (40, 1, 81), (40, 2, 3281), (2, 5, 145)]
)
def test_sizes_and_nesting(dim, level, count):
    points, weights = bbuq.sparse_grid(dim, level)
    assert points.shape == (count, dim)
    assert len(np.unique(points, axis=0)) == count
    assert weights.sum() == pytest.approx(1, abs=1e-12)
    below = bbuq.sparse_grid(dim, level - 1)[0]
    assert points[: len(below)] == pytest.approx(below, abs=1e-15)


@pytest.mark.parametrize(("dim", "level"), [(3, 0), (1, 4), (2, 5), (4, 3), (8, 2)])
def test_polynomials_are_integrated_exactly_up_to_the_degree(dim, level):
    points, weights = bbuq.sparse_grid(dim, level)
    powers = to_indices(total_order(np.full(dim, 2 * level + 1), 2 * level + 1), dim)
    exact = np.where(powers % 2, 0, 1 / (powers + 1.0)).prod(axis=1)
    assert weights @ (points[:, None] ** powers).prod(axis=2) == pytest.approx(exact, abs=1e-13)


@pytest.mark.parametrize(
    ("dim", "level", "message"), [(0, 1, "dim = 0"), (2, 1.5, "whole"), (100, 8, "Lower")]
)
def test_bad_requests_are_refused(dim, level, message):
    with pytest.raises(bbuq.BbuqError, match=message):
        bbuq.sparse_grid(dim, level)
