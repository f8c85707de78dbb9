"""Situations in which users of other tools were given wrong answers."""

import re

import numpy as np
import pytest

import bbuq
from bbuq.caveats import Kind
from bbuq.estimates.verdict import Grade

METHODS = pytest.mark.parametrize("method", ["auto", "omp", "bpdn"])


def model_a(x):
    return x[:, 0] + 2 * x[:, 1]


def inside(estimate, truth):
    return np.all((estimate.low <= truth) & (truth <= estimate.high))


@METHODS
def test_a_constant_has_no_indices(cube, method):
    x, inputs = cube(20, 2)
    fit = bbuq.fit(x, np.full(20, 192.53), inputs, method=method)["y"]
    assert (fit.mean.value, fit.std.value, fit.std.high) == (192.53, 0, 0)
    assert np.isnan([fit.sobol_first["x1"].value, fit.sobol_total["x2"].high]).all()
    assert "may not reach the model" in fit.warnings[0]


@METHODS
@pytest.mark.parametrize(("unit", "origin"), [(1e-200, 0), (1e200, 0), (1, 1e9)])
def test_extreme_units(cube, method, unit, origin):
    x, inputs = cube(30, 2, 0, 1)
    fit = bbuq.fit(x, origin + unit * model_a(x), inputs, method=method, order=2)["y"]
    assert fit.std.value / unit == pytest.approx(np.sqrt(5 / 12), rel=1e-5)
    assert (fit.mean.value - origin) / unit == pytest.approx(1.5, rel=1e-5)
    assert fit.sobol_first["x2"].value == pytest.approx(0.8, abs=1e-5)


def test_a_sum_of_sixteen(cube):
    x, inputs = cube(60, 16, 0, 1)
    result = bbuq.fit(x, x.sum(axis=1), inputs)
    fit = result["y"]
    assert (fit.mean.value, fit.std.value**2) == pytest.approx((8, 4 / 3))
    assert [index.value for index in fit.sobol_total.values()] == pytest.approx([1 / 16] * 16)
    assert inside(fit.mean, 8) and all(inside(index, 1 / 16) for index in fit.sobol_first.values())
    assert "0.0625" in str(result)


@METHODS
def test_a_huge_basis_is_refused(cube, method):
    x, inputs = cube(20, 100)
    with pytest.raises(bbuq.BbuqError, match="96,560,646"):
        bbuq.fit(x, x[:, 0], inputs, method=method, order=5)


def test_an_output_of_100_000_entries(cube):
    (x, inputs), k = cube(20, 2, 0, 1), np.arange(100_000)
    fit = bbuq.fit(x, np.outer(model_a(x), k), inputs)["y"]
    assert np.allclose(fit.mean.value, 1.5 * k, rtol=1e-10)
    assert np.allclose(fit.sobol_first["x1"].value[1:], 0.2)
    assert np.isnan(fit.sobol_first["x1"].value[0])


def test_a_lognormal_passed_straight_through():
    study = bbuq.Study(lambda x: x, {"x": bbuq.LogNormal(mean=500, std=270)}, seed=1)
    study.run(40)
    fit = study.fit()["y"]
    assert (fit.mean.value, fit.std.value) == pytest.approx((500, 270), rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "omp"])
def test_intervals_allow_for_truncation(cube, ishigami, method):
    x, inputs = cube(1000, 3, -np.pi, np.pi)
    fit = bbuq.fit(x, ishigami(x), inputs, method=method, order=3)["y"]
    assert all(map(inside, fit.sobol_first.values(), [0.3139, 0.4424, 0]))
    assert all(map(inside, fit.sobol_total.values(), [0.5576, 0.4424, 0.2437]))
    assert inside(fit.std, 3.7208) and inside(fit.mean, 3.5)


@pytest.mark.parametrize("method", ["auto", "omp"])
def test_noise_is_never_a_confident_answer(cube, method):
    x, inputs = cube(40, 3)
    fit = bbuq.fit(x, np.random.default_rng(3).normal(size=40), inputs, method=method)["y"]
    assert fit.error.value > 0.85
    assert fit.verdict.startswith("Do not trust")
    assert inside(fit.std, 1)
    assert all(index.high - index.low > 0.7 for index in fit.sobol_total.values())


def test_the_words_of_a_verdict_and_of_a_warning_come_from_their_kinds(cube):
    x, inputs = cube(30, 2)
    fit = bbuq.fit(x, np.where(np.arange(30) == 4, np.nan, model_a(x)), inputs)["y"]
    assert fit.judgement.grade is Grade.EXACT and fit.verdict.startswith("Exact: ")
    assert [caveat.kind for caveat in fit.caveats] == [Kind.FAILED_RUNS]
    assert fit.warnings == ["1 of 30 runs failed, and are left out of the fit."]


def test_too_few_runs(cube):
    x, inputs = cube(8, 12)
    fit = bbuq.fit(x, x.sum(axis=1), inputs)["y"]
    assert fit.error.high > 1
    assert "too few" in fit.verdict


@pytest.mark.parametrize(
    ("fails", "region"),
    [
        (lambda x: x[:, 1] > 0.8, r"region x2 >= 0\.8"),
        (lambda x: x[:, 0] < 0.1, r"region x1 <= 0\.09"),
        (lambda x: np.abs(x[:, 2] - 0.5) > 0.4, r"x3 <= 0\.\d+ or x3 >= 0\.9"),
        (
            lambda x: (x[:, 0] > 0.6) & (x[:, 2] < 0.4),
            r"(x1 >= 0\.6\d* and x3 <= 0\.3|x3 <= 0\.3\d* and x1 >= 0\.6)",
        ),
    ],
)
def test_failures_in_one_region(cube, fails, region):
    x, inputs = cube(200, 3, 0, 1)
    result = bbuq.fit(x, np.where(fails(x), np.nan, model_a(x)), inputs)
    assert result.runs.failed == fails(x).sum()
    assert re.search(region + ".*extrapolate", result["y"].warnings[-1])


def test_scattered_failures_name_no_region(cube):
    x, inputs = cube(200, 3, 0, 1)
    y = np.where(np.arange(200) % 9 == 0, np.nan, model_a(x))
    assert bbuq.fit(x, y, inputs)["y"].warnings == ["23 of 200 runs failed, and are left out of the fit."]


def test_a_wrong_run_is_named(cube):
    x, inputs = cube(60, 2, 0, 1)
    y = model_a(x)
    y[16] += 3
    assert any("Suspect run 17 " in warning for warning in bbuq.fit(x, y, inputs, method="omp")["y"].warnings)


def test_copied_rows_are_no_evidence(cube):
    x, inputs = cube(25, 3)
    y = np.random.default_rng(0).normal(size=25)
    fit = bbuq.fit(np.tile(x, (4, 1)), np.tile(y, 4), inputs, method="omp")["y"]
    assert fit.error == bbuq.fit(x, y, inputs, method="omp")["y"].error
    assert any("75 runs repeat" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": np.zeros((2, 10))}, r"shape \(2, 10\), but should be \(n, 2\)"),
        ({"x": np.full((10, 2), np.nan)}, "Point 1 has x1 = nan"),
        ({"x": {"x1": np.zeros(10)}}, "no column 'x2'"),
        ({"y": np.zeros(9)}, "x has 10 rows"),
        ({"y": ["a"] * 10}, "not an array of numbers"),
        ({"y": np.ones(10) * 1j}, "complex"),
        ({"y": np.full(10, np.inf)}, "0 of 10 runs"),
        ({"x": np.full((10, 2), 5e6)}, "cannot give"),
        ({"method": "OMP"}, "Did you mean 'omp'"),
        ({"order": 2.5}, "whole number"),
        ({"confidence": 95}, "such as 0.95"),
        ({"delta": 0.1}, "'bpdn' and 'omp'"),
    ],
)
def test_bad_arguments_are_explained(cube, change, message):
    x, inputs = cube(10, 2)
    with pytest.raises(bbuq.BbuqError, match=message):
        bbuq.fit(**{"x": x, "y": x[:, 0], "inputs": inputs} | change)
