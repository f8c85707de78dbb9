"""Curves that move with the inputs, and warps of inputs and values."""

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.surrogates.registered import inverse, resample

TIMES = np.linspace(0, 1, 120)


def error(fit, model, x):
    return np.sqrt(np.mean((fit.predict(x) - model(x)) ** 2) / model(x).var(axis=0).mean())


def pulse(x):
    """A narrow peak whose place, width and height move."""
    place, width, height = 0.5 + 0.25 * x[:, :1], 0.03 + 0.005 * x[:, 1:2], 1 + 0.3 * x[:, 2:]
    return height * np.exp(-(((TIMES - place) / width) ** 2) / 2)


@pytest.fixture(scope="module")
def moving(cube):
    x, inputs = cube(40, 3)
    return bbuq.fit(x, pulse(x), inputs)


def test_a_moving_peak_is_lined_up(cube, moving):
    fit, fresh = moving["y"], cube(20_000, 3, seed=1)[0]
    assert "lined up" in fit.method
    assert error(fit, pulse, fresh) < 0.03
    assert np.abs(fit.mean.value - pulse(fresh).mean(axis=0)).max() < 0.015
    assert np.abs(fit.std.value - pulse(fresh).std(axis=0)).max() < 0.015


def test_its_bands_are_those_of_whole_curves(cube, moving):
    """The mean less two standard deviations would be far below 0."""
    truth = np.quantile(pulse(cube(20_000, 3, seed=1)[0]), [0.05, 0.95], axis=0)
    assert np.abs(moving["y"].distribution.bands([0.05, 0.95]) - truth).max() < 0.15


def test_it_is_saved_and_drawn_beside_held_out_curves(cube, moving, tmp_path):
    moving.save(tmp_path / "saved")
    again, x = bbuq.load(tmp_path / "saved"), cube(5, 3, seed=2)[0]
    assert np.array_equal(again["y"].predict(x), moving["y"].predict(x))
    again.to_html(tmp_path / "page.html")
    assert "Held-out runs beside their predictions" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize("kind", ["linear", "noise"])
def test_curves_that_do_not_move_are_left_as_they_are(cube, kind):
    x, inputs = cube(40, 3)
    shapes = np.array([np.sin(5 * TIMES), TIMES, np.cos(9 * TIMES)])
    y = x @ shapes + (kind == "noise") * 0.3 * np.random.default_rng(0).normal(size=(40, len(TIMES)))
    assert "lined up" not in bbuq.fit(x, y, inputs, confidence=None)["y"].method


def test_a_power_law_over_decades_is_easy():
    def power(x):
        return x[:, 0] ** 1.5 / np.sqrt(x[:, 1]) * x[:, 2] ** -0.3

    low, high = np.array([[0.01, 0.05, 1], [5, 900, 400]])
    x, fresh = (np.random.default_rng(seed).uniform(low, high, (n, 3)) for seed, n in enumerate([50, 5000]))
    inputs = {name: bbuq.Uniform(*ends) for name, *ends in zip("abc", low, high, strict=True)}
    fit = bbuq.fit(x, power(x), inputs, confidence=None)["y"]
    assert "logarithms of 3" in fit.method
    assert np.median(np.abs(fit.predict(fresh) / power(fresh) - 1)) < 1e-3


def test_a_sum_of_lognormal_inputs_is_not_fitted_in_their_logarithms():
    def total(x):
        return x @ np.linspace(1, 2, 12)

    x, fresh = (np.random.default_rng(seed).lognormal(0, 0.3, (n, 12)) for seed, n in enumerate([35, 2000]))
    fit = bbuq.fit(x, total(x), {f"x{i}": stats.lognorm(0.3) for i in range(12)}, confidence=None)["y"]
    assert error(fit, total, fresh) < 1e-3


def test_entries_over_decades_are_warped():
    rates = np.random.default_rng(0).normal(0, 0.35, (8, 12))
    x, fresh = (np.random.default_rng(seed).normal(size=(n, 8)) for seed, n in [(1, 50), (2, 2000)])
    inputs = {f"x{i}": stats.norm() for i in range(8)}
    fit = bbuq.fit(x, np.exp(x @ rates), inputs, confidence=None)["y"]
    assert error(fit, lambda z: np.exp(z @ rates), fresh) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_resampling_is_exact_for_a_parabola_and_a_map_is_undone_by_its_inverse(seed):
    rng = np.random.default_rng(seed)
    parabola, places = np.polynomial.Polynomial(rng.normal(size=3)), rng.uniform(0.02, 0.98, (1, 50))
    assert np.allclose(resample(parabola(TIMES)[None], places), parabola(places))
    knots = np.cumsum(rng.uniform(0.3, 0.6, (1, 5)), axis=1) - 0.6
    assert np.allclose(np.interp(inverse(knots, TIMES[:80])[0], np.linspace(0, 1, 5), knots[0]), TIMES[:80])
