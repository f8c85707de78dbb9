import numpy as np
import pytest

import bbuq


@pytest.mark.parametrize("method", ["auto", "omp"])
def test_a_curve_has_its_statistics_by_entry_and_overall(cube, method):
    (x, inputs), t = cube(40, 2), np.linspace(0, 1, 30)
    fit = bbuq.fit(x, 5 + np.outer(x[:, 0], t) + np.outer(x[:, 1], t**2), inputs, method=method)["y"]
    assert np.allclose(fit.mean.value, 5)
    assert np.allclose(fit.std.value, np.sqrt((t**2 + t**4) / 3))
    assert np.allclose(fit.sobol_first["x1"].value[1:], 1 / (1 + t[1:] ** 2))
    assert np.isnan(fit.sobol_first["x1"].value[0]) and np.isnan(fit.error.value[0])
    assert fit.overall.sobol_total["x2"].value == pytest.approx(np.sum(t**4) / np.sum(t**2 + t**4))
    assert fit.predict([[0.5, -1]])[0] == pytest.approx(5 + t / 2 - t**2)


def test_small_entries_are_fitted_as_well_as_large_ones(cube):
    x, inputs = cube(60, 8)
    sizes = 10.0 ** np.array([9, 9, 9, 9, 9, 0, -6, -12])
    fit = bbuq.fit(x, (x * sizes).reshape(60, 2, 4), inputs)["y"]
    assert fit.expansion.coefficients.shape[1:] == (2, 4)
    assert np.allclose(fit.std.value.ravel() / sizes, 1 / np.sqrt(3))
    assert fit.sobol_first["x8"].value[1, 3] == pytest.approx(1)


def test_a_field_of_many_modes_has_intervals_that_hold(cube):
    t = np.linspace(0.1, 2, 50)

    def field(x):
        return np.exp(np.outer(x[:, 0], t)) + np.sin(np.outer(x[:, 1], 3 * t))

    mean = np.sinh(t) / t
    std = np.sqrt(np.sinh(2 * t) / (2 * t) - mean**2 + 0.5 - np.sin(6 * t) / (12 * t))
    fresh, covered = cube(3000, 2, seed=99)[0], []
    for seed in range(12):
        x, inputs = cube(80, 2, seed=seed)
        fit = bbuq.fit(x, field(x), inputs, method="omp", order=6)["y"]
        error = np.sqrt(np.mean((fit.predict(fresh) - field(fresh)) ** 2) / np.mean(std**2))
        pairs = [(fit.mean, mean), (fit.std, std), (fit.overall.error, error)]
        covered.append([np.mean((e.low <= truth) & (truth <= e.high)) for e, truth in pairs])
        assert np.median(fit.mean.high - fit.mean.low) < 0.1
    assert np.mean(covered, axis=0).min() > 0.9
