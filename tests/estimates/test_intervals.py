import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.estimates import intervals
from bbuq.estimates.convergence import Step, forecast, stalled

SQUARE = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}


@pytest.mark.parametrize("distribution", [stats.norm(), stats.expon(), stats.t(3), stats.lognorm(1)])
def test_margins_cover_the_mean_of_skewed_samples(distribution):
    values = distribution.rvs((60, 2000), random_state=0)
    down, up = intervals.margins(values, 0.95)
    miss = distribution.mean() - values.mean(axis=0)
    assert 0.94 < np.mean((-down < miss) & (miss < up)) < 0.9995


def test_intervals_of_a_kinked_model_cover_over_many_samples():
    variance = 1 / 48 + 1 / 12
    covered = []
    for seed in range(40):
        x = np.random.default_rng(seed).random((50, 2))
        fit = bbuq.fit(x, np.abs(x[:, 0] - 0.5) + x[:, 1], SQUARE, method="omp", order=4)["y"]
        truths = [
            (fit.mean, 0.75),
            (fit.std, np.sqrt(variance)),
            (fit.sobol_first["a"], 0.2),
            (fit.sobol_total["b"], 0.8),
        ]
        covered.append([estimate.low <= truth <= estimate.high for estimate, truth in truths])
        assert all(estimate.low <= estimate.value <= estimate.high for estimate, _ in truths)
        assert fit.mean.high - fit.mean.low < 2 * 1.96 * np.sqrt(variance / 50) / 2
    assert np.mean(covered, axis=0).min() >= 0.875


def test_quantiles_and_exceedance_of_a_triangular_distribution():
    x = np.random.default_rng(0).random((50, 2))
    fit = bbuq.fit(x, x.sum(axis=1), SQUARE)["y"]
    quantile, chance = fit.quantile(0.875), fit.exceedance(1.5)
    assert 1.49 < quantile.low < 1.5 < quantile.high < 1.51
    assert 0.12 < chance.low < 0.125 < chance.high < 0.13
    with pytest.warns(UserWarning, match="cannot support a tail"):
        assert fit.exceedance(1.9).value == pytest.approx(0.005, abs=3e-4)


def test_the_forecast_follows_a_power_law():
    history = [Step(n, 10 * n**-1.5, 15 * n**-1.5) for n in (25, 50, 100)]
    assert forecast(history, 15 * 400**-1.5) == pytest.approx(400, rel=0.1)
    assert not stalled(history)


def test_a_level_error_has_no_forecast():
    history = [Step(n, 0.1, 0.13) for n in (50, 100, 200)]
    assert stalled(history)
    assert forecast(history, 0.01) is None


def test_a_noise_floor_is_reported():
    rng = np.random.default_rng(0)
    x = rng.random((400, 2))
    fit = bbuq.fit(x, x.sum(axis=1) + 0.05 * rng.normal(size=400), SQUARE, method="omp", order=2)["y"]
    assert any("stopped falling" in warning for warning in fit.warnings)
