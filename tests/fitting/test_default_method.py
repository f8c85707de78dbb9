import numpy as np
import pytest
from numpy.polynomial.legendre import legvander
from scipy import stats

import bbuq
from bbuq.caveats import Kind
from bbuq.fitting import progress
from bbuq.recovery.auto.learners import greedy, kriging, prior
from bbuq.surrogates.gaussian_process import GaussianProcess


def true_error(fit, model, x):
    return np.sqrt(np.mean((fit.predict(x) - model(x)) ** 2)) / model(x).std()


def smooth(x):
    return np.sin(x[:, 0] + x[:, 1]) / (2 + x[:, 2])


@pytest.fixture(scope="module")
def reference(cube):
    x, inputs = cube(60, 3)
    return bbuq.fit(x, smooth(x), inputs, confidence=None)["y"]


@pytest.mark.parametrize(
    ("dim", "runs", "order"), [(1, 12, 5), (40, 150, 3), (8, 120, 6), (20, 120, 4), (500, 150, 1)]
)
def test_planted_terms_are_found_to_rounding_error(cube, dim, runs, order):
    rng, (x, inputs) = np.random.default_rng(dim), cube(runs, dim)
    draws = [np.bincount(rng.integers(0, dim, rng.integers(1, order + 1)), minlength=dim) for _ in range(8)]
    indices = np.unique(draws, axis=0)
    coefficients = rng.choice([-1, 1], len(indices)) * rng.uniform(0.5, 2, len(indices))
    table = legvander(x, order) * np.sqrt(2 * np.arange(order + 1) + 1)
    y = 3 + table[:, np.arange(dim), indices].prod(axis=2) @ coefficients
    fit = bbuq.fit(x, y, inputs, confidence=None)["y"]
    found = dict(zip(map(tuple, fit.expansion.indices), fit.expansion.coefficients, strict=True))
    planted = {(0,) * dim: 3, **dict(zip(map(tuple, indices), coefficients, strict=True))}
    assert found == pytest.approx(planted, abs=1e-12)
    assert "greedy" in fit.method
    assert fit.verdict.startswith("Exact")


def test_ishigami_from_100_runs(cube, ishigami):
    x, inputs = cube(100, 3, -np.pi, np.pi)
    fit = bbuq.fit(x, ishigami(x), inputs)["y"]
    alone, joint = (1 + np.pi**4 / 50) ** 2 / 2, 0.08 * np.pi**8 / 225
    variance = alone + 49 / 8 + joint
    assert fit.std.value == pytest.approx(np.sqrt(variance), rel=1e-8)
    assert fit.sobol_first["x1"].value == pytest.approx(alone / variance, abs=1e-8)
    assert fit.sobol_pair("x1", "x3").value == pytest.approx(joint / variance, abs=1e-8)
    assert fit.sobol_group("x1", "x3").value == pytest.approx(1 - 49 / 8 / variance, abs=1e-8)
    assert fit.sobol_group("x2", "x3", total=True).value == pytest.approx(1 - alone / variance, abs=1e-8)


def test_a_smooth_model_is_fitted_well_and_its_moments_are_those_of_the_coefficients(cube, reference):
    assert true_error(reference, smooth, cube(2000, 3, seed=1)[0]) < 0.01
    assert reference.mean.value == pytest.approx(reference.expansion.coefficients[0], abs=1e-4)
    assert reference.std.value == pytest.approx(
        np.linalg.norm(reference.expansion.coefficients[1:]), rel=1e-3
    )


def test_units_and_origins_change_no_index(cube, reference):
    x, _ = cube(60, 3)
    inputs = {"x1": bbuq.Uniform(-995, 1005), "x2": bbuq.Uniform(-1e-6, 1e-6), "x3": bbuq.Uniform(272, 274)}
    fit = bbuq.fit(x * [1e3, 1e-6, 1] + [5, 0, 273], 3e-4 - 1e-7 * smooth(x), inputs, confidence=None)["y"]
    for name in inputs:
        assert fit.sobol_first[name].value == pytest.approx(reference.sobol_first[name].value, abs=1e-7)
        assert fit.sobol_total[name].value == pytest.approx(reference.sobol_total[name].value, abs=1e-7)
    assert (3e-4 - fit.mean.value) / 1e-7 == pytest.approx(reference.mean.value, abs=1e-7)
    assert fit.std.value / 1e-7 == pytest.approx(reference.std.value, rel=1e-6)


def test_the_order_of_inputs_and_runs_hardly_matters(cube, reference):
    (x, inputs), fresh = cube(60, 3), cube(2000, 3, seed=1)[0]
    fit = bbuq.fit(x[::-1, ::-1], smooth(x)[::-1], inputs, confidence=None)["y"]
    ratio = true_error(fit, lambda z: smooth(z[:, ::-1]), fresh) / true_error(reference, smooth, fresh)
    assert 2 / 3 < ratio < 1.5


def test_the_fit_is_the_same_with_intervals(cube, reference):
    x, inputs = cube(60, 3)
    fit = bbuq.fit(x, smooth(x), inputs)["y"]
    assert np.array_equal(fit.expansion.coefficients, reference.expansion.coefficients)


def test_narrow_intervals_hold_the_truth_in_nearly_all_sample_sets(cube):
    std, fresh = np.sqrt((1 - (np.sin(2) / 2) ** 2) / 2 / 3), cube(2000, 3, seed=9)[0]
    held, inside = [], []
    for seed in range(5):
        x, inputs = cube(60, 3, seed=seed)
        fit = bbuq.fit(x, smooth(x), inputs)["y"]
        assert -0.01 < fit.mean.low < fit.mean.high < 0.01
        assert 0.98 * std < fit.std.low < fit.std.high < 1.02 * std
        truths = [(fit.mean, 0), (fit.std, std), (fit.error, true_error(fit, smooth, fresh))]
        band = fit.prediction(fresh)
        held.append([estimate.low < truth < estimate.high for estimate, truth in truths])
        inside.append(np.mean((band.low < smooth(fresh)) & (smooth(fresh) < band.high)))
    assert (np.sum(held, axis=0) >= 4).all()
    assert 0.9 < min(inside) < 1


def test_a_ridge_is_found_though_it_is_not_sparse(cube):
    def ridge(x):
        return np.cos(0.4 + x @ np.linspace(1, 0.3, 5))

    x, inputs = cube(70, 5)
    fit = bbuq.fit(x, ridge(x), inputs, confidence=None)["y"]
    assert true_error(fit, ridge, cube(2000, 5, seed=1)[0]) < 0.01


def test_mixed_distributions_give_the_moments_of_a_product():
    distributions = {
        "a": stats.beta(2, 5),
        "b": stats.gamma(3),
        "c": stats.norm(2, 0.5),
        "d": stats.triang(0.3, 1, 2),
    }
    x = np.column_stack(
        [distribution.rvs(60, random_state=seed) for seed, distribution in enumerate(distributions.values())]
    )
    fit = bbuq.fit(x, x.prod(axis=1), distributions)["y"]
    mean, square = np.prod(
        [[distribution.mean(), distribution.moment(2)] for distribution in distributions.values()], axis=0
    )
    assert (fit.mean.value, fit.std.value) == pytest.approx((mean, np.sqrt(square - mean**2)), rel=1e-8)


def test_a_saturating_output_gains_no_variance_from_tails_without_runs():
    distribution = stats.gamma(0.5)
    x = distribution.rvs(150, random_state=0)
    fit = bbuq.fit(x, np.tanh(x), {"x": distribution}, confidence=None)["y"]
    assert fit.std.value == pytest.approx(
        np.sqrt(distribution.expect(lambda t: np.tanh(t) ** 2) - distribution.expect(np.tanh) ** 2), rel=0.03
    )


def test_noise_is_averaged_out_of_many_runs(cube):
    x, inputs = cube(2600, 2)
    y = np.exp(x[:, 0]) * x[:, 1] + 0.1 * np.random.default_rng(1).normal(size=len(x))
    fit = bbuq.fit(x, y, inputs, confidence=None)["y"]
    assert true_error(fit, lambda z: np.exp(z[:, 0]) * z[:, 1], cube(2000, 2, seed=1)[0]) < 0.02
    assert fit.error.value == pytest.approx(0.1 / y.std(), rel=0.15)


STEPS = pytest.mark.parametrize(
    ("owner", "step", "label"),
    [
        (prior.Prior, "update", "sparse Bayesian"),
        (greedy, "_advance", "greedy"),
        (kriging, "search", "Gaussian"),
    ],
)


def raising(error):
    def step(*arguments):
        raise error

    return step


@STEPS
def test_a_learner_that_breaks_down_is_named_and_the_fit_is_sound(cube, monkeypatch, owner, step, label):
    monkeypatch.setattr(owner, step, raising(np.linalg.LinAlgError()))
    monkeypatch.setattr(GaussianProcess, "predict", lambda self, x: np.full((len(x), 1), np.nan))
    x, inputs = cube(80, 3)
    fit = bbuq.fit(x, smooth(x), inputs, confidence=None)["y"]
    assert true_error(fit, smooth, cube(2000, 3, seed=1)[0]) < 0.1
    assert any(caveat.kind is Kind.BREAKDOWN and label in caveat.text for caveat in fit.caveats)


@STEPS
def test_a_slip_in_a_learners_code_surfaces(cube, monkeypatch, owner, step, label):
    monkeypatch.setattr(owner, step, raising(ValueError(label)))
    x, inputs = cube(30, 3)
    with pytest.raises(ValueError, match=label):
        bbuq.fit(x, smooth(x), inputs, confidence=None)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_and_degenerate_designs_give_finite_fits(seed):
    rng = np.random.default_rng(seed)
    runs, dim = rng.integers(3, 16), rng.integers(1, 5)
    x = rng.integers(0, 3, (runs, dim)) / 2
    x[0], x[1] = 0, 1
    y = [x.sum(axis=1), x[:, 0] > 0.7, rng.normal(size=runs) ** 9][seed % 3]
    fit = bbuq.fit(x, y, {f"x{i}": bbuq.Uniform(0, 1) for i in range(dim)}, confidence=None)["y"]
    assert np.isfinite([fit.mean.value, fit.std.value, *fit.predict(x)]).all()


@pytest.mark.parametrize(
    ("limit", "allowed"),
    [
        ({"order": 2}, lambda index: index.sum() <= 2),
        ({"interactions": 1}, lambda index: np.count_nonzero(index) <= 1),
        ({"terms": 3}, lambda index: index.sum() <= 1 and not index[2]),
    ],
)
def test_limits_on_the_basis_are_kept(cube, limit, allowed):
    x, inputs = cube(320, 3)
    indices = bbuq.fit(x, smooth(x), inputs, confidence=None, **limit)["y"].expansion.indices
    assert len(indices) > 2
    assert all(map(allowed, indices))


def test_a_long_fit_shows_its_progress(cube, monkeypatch, capsys):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    x, inputs = cube(10, 1)
    bbuq.fit(x, {"lift": np.abs(x[:, 0])}, inputs)
    shown = capsys.readouterr()
    assert "Fitting 'lift': " in shown.err
    assert not shown.out
