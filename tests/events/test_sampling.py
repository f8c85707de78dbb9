"""The sampler of small probabilities, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from bbuq.events.sampling import importance_sample, probability_of, search

tail = stats.norm.sf
REGIONS = {
    "a plane at 1e-9": (3, lambda u: u.sum(axis=1) / 3**0.5 - 6, tail(6)),
    "a plane in 100 variables": (100, lambda u: u.sum(axis=1) / 10 - 4, tail(4)),
    "two sides": (5, lambda u: np.abs(u[:, 0]) - 5, 2 * tail(5)),
    "a corner": (4, lambda u: np.minimum(u[:, 0] - 3, u[:, 1] - 2), tail(3) * tail(2)),
    "outside a sphere": (6, lambda u: (u * u).sum(axis=1) - 40, stats.chi2(6).sf(40)),
    "any of ten": (10, lambda u: u.max(axis=1) - 4.5, 1 - (1 - tail(4.5)) ** 10),
    "most of the space": (2, lambda u: u[:, 0] + 1, tail(-1)),
}


def measured(score, dim, runs=None):
    sample = importance_sample(score, [search(score, dim)], runs)
    return probability_of(sample, score(sample.x) > 0)


@pytest.mark.parametrize(("dim", "score", "exact"), REGIONS.values(), ids=REGIONS)
def test_a_region_is_measured_within_its_stated_error(dim, score, exact):
    value, error = measured(score, dim)
    assert abs(value - exact) < 4 * error + 1e-3 * exact and error < 0.05 * exact


def test_a_part_that_the_search_would_lose_is_found_from_a_run_in_it():
    def score(u):
        return np.maximum(u[:, 0] - 5, 50 * (u[:, 1] - 5))

    assert search(score, 3)[:, 1].max() < 5
    assert measured(score, 3, np.array([[1, 5.5, -2]]))[0] == pytest.approx(2 * tail(5), rel=0.06)


def test_the_search_for_an_empty_region_ends():
    assert measured(lambda u: np.tanh(u[:, 0]) - 2, 2) == (0, 0)
    assert measured(lambda u: -np.ones(len(u)), 2) == (0, 0)
