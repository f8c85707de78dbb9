"""The fitted model: its standard errors, its covariances, and what a further run would settle."""

import numpy as np
import pytest

import bbuq
from bbuq.surrogates.acquisition import Acquisition
from bbuq.surrogates.error_kernel import ErrorKernel, KernelPosterior
from bbuq.surrogates.surrogate import Surrogate

SQUARE = {"a": bbuq.Uniform(-1, 1), "b": bbuq.Uniform(-1, 1)}


def points(count, seed):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


def rms(values):
    return np.sqrt(np.mean(values**2))


def hill(x):
    return 1 / (1 + (x[:, 0] - 0.2) ** 2 + 2 * x[:, 1] ** 2) + 0.3 * np.sin(3 * x[:, 0]) - 0.6


@pytest.fixture(scope="module")
def smooth():
    x = points(40, seed=0)
    return bbuq.fit(x, hill(x), SQUARE)


def test_standard_errors_cover_the_true_errors_and_are_larger_where_those_are(smooth):
    fresh = points(2000, seed=1)
    mean, errors = (each[:, 0] for each in smooth["y"].model.predict(fresh))
    misses, unsure = np.abs(mean - hill(fresh)), errors > np.quantile(errors, 0.8)
    assert np.mean(misses < 2 * errors) > 0.9 and rms(misses / errors) > 0.2
    assert rms(misses[unsure]) > 2 * rms(misses[~unsure])


@pytest.mark.parametrize("function", [hill, lambda x: x.sum(axis=1)], ids=["smooth", "exact"])
def test_a_prediction_widens_away_from_the_runs(function):
    x = points(30, seed=0)
    band = bbuq.fit(x, function(x), SQUARE)["y"].prediction([[0, 0], [1.3, 0], [2, 0], [4, 0]])
    widths = band.high - band.low
    assert (np.diff(widths) > 0).all() and widths[2] > max(0.1 * function(x).std(), 10 * widths[0])


def test_the_covariance_between_points_has_the_scale_of_the_standard_errors(smooth):
    model, x = smooth["y"].model, points(30, seed=2)
    covariance = model.covariance(x)
    assert np.sqrt(covariance.diagonal()) == pytest.approx(model.predict(x).standard_error[:, 0], rel=1e-3)
    assert np.linalg.eigvalsh(covariance).min() > -1e-6 * covariance.max()
    after = model.covariance(x, pending=x[:5]).diagonal()
    assert (after <= 1.001 * covariance.diagonal()).all() and after[:5].sum() < covariance.diagonal()[
        :5
    ].sum() / 2


def test_the_covariance_between_entries_is_that_of_planted_errors():
    x, rng = points(300, seed=0), np.random.default_rng(1)
    planted = np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 4]]) / 100
    y = x[:, [0, 1, 0]] + rng.multivariate_normal(np.zeros(3), planted, len(x))
    model = bbuq.fit(x, y, SQUARE, method="omp", order=1)["y"].model
    covariance = model.entry_covariance(points(50, seed=2))
    assert covariance.mean(axis=0) == pytest.approx(planted, rel=0.25, abs=0.003)
    assert model.noise(x[:1], 2) == pytest.approx(0.2, rel=0.35)


def test_a_loaded_result_has_the_same_model_and_the_same_probability(smooth, tmp_path):
    smooth.save(tmp_path / "saved")
    loaded, x = bbuq.load(tmp_path / "saved"), points(9, seed=3)
    np.testing.assert_array_equal(loaded["y"].model.covariance(x), smooth["y"].model.covariance(x))
    assert loaded.probability("y > 0.3") == smooth.probability("y > 0.3")


def test_an_event_and_an_exceedance_agree_with_each_other_and_with_the_truth(smooth):
    truth = np.mean(hill(points(400_000, seed=4)) > 0.3)
    event, exceedance = smooth.probability("y > 0.3"), smooth["y"].exceedance(0.3)
    assert event.value == pytest.approx(exceedance.value, rel=0.02)
    assert event.low < truth < event.high and exceedance.low < truth < exceedance.high


def test_the_error_of_a_what_if_is_that_of_its_own_region():
    x = np.random.default_rng(0).uniform(-1, 1, (70, 2))
    result = bbuq.fit(x, (model := lambda x: x[:, 1] + np.maximum(x[:, 0] - 0.5, 0) ** 0.5)(x), SQUARE)
    bounds = []
    for low, high in (-0.8, -0.4), (0.3, 0.7):
        fit = result.under({"a": bbuq.Uniform(low, high)})["y"]
        fresh = np.random.default_rng(1).uniform([low, -1], [high, 1], (4000, 2))
        assert rms(fit.predict(fresh) - model(fresh)) < fit.error.high * model(fresh).std()
        bounds.append(fit.error.high)
    assert bounds[1] > 1.5 * bounds[0]


class Scaled(Surrogate):
    def predict(self, x):
        return x * [1.5, 0.7]


def test_the_posterior_is_that_of_ordinary_kriging():
    """The reference solves kriging's bordered system, with Matern's kernel of order 3/2 in closed form."""
    runs, x, nugget = points(12, seed=0), points(5, seed=1), 0.01

    def kernel(a, b):
        distances = np.linalg.norm((a[:, None] - b) * [1.5, 0.7], axis=2)
        return (1 + distances) * np.exp(-distances)

    def kriged(runs, x):
        system = np.block(
            [
                [kernel(runs, runs) + nugget * np.eye(len(runs)), np.ones((len(runs), 1))],
                [np.ones(len(runs)), 0],
            ]
        )
        sides = np.vstack([kernel(runs, x), np.ones(len(x))])
        solved = np.linalg.solve(system, sides)
        return kernel(x, x) - sides.T @ solved + nugget * np.eye(len(x)), solved[:-1].T

    posterior, (covariance, weights) = (
        KernelPosterior(ErrorKernel(Scaled(), 0.0, nugget), runs),
        kriged(runs, x),
    )
    assert posterior.covariance(x) == pytest.approx(covariance, abs=1e-7)
    assert posterior.at(x)[0] == pytest.approx(covariance.diagonal()) and posterior.at(x)[1] == pytest.approx(
        weights, abs=1e-6
    )
    fold = np.arange(12) % 3
    held_out = kriged(runs[fold != 1], runs[fold == 1])[0].diagonal()
    assert posterior.held_out_variances(fold)[fold == 1] == pytest.approx(held_out, rel=1e-5)


def test_a_gain_is_the_share_by_which_the_standard_errors_fall():
    acquisition = Acquisition(np.array([[4, 1.2], [1.2, 1]]), np.array([0.25, 0.75]))
    assert acquisition.gains() == pytest.approx([0.25 + 0.75 * 0.2, 0.25 * 0.2 + 0.75], abs=1e-4)
    acquisition.observe(0)
    assert acquisition.gains() == pytest.approx([0, 0.75 * 0.8], abs=1e-4)


def test_errors_that_move_together_are_coherent_and_unrelated_ones_average_out():
    shares = np.full(100, 0.01)
    assert Acquisition(np.full((100, 100), 9.0), shares).coherence == pytest.approx(1)
    assert Acquisition(9 * np.eye(100), shares).coherence == pytest.approx(0.1)


@pytest.mark.filterwarnings("error")
def test_a_what_if_takes_a_constant_output_and_an_event_takes_a_huge_one():
    x = points(14, seed=0)
    result = bbuq.fit(x, {"fixed": np.full(14, 3.0), "huge": 1e200 * x[:, 0]}, SQUARE)
    assert result.under({"a": bbuq.Uniform(0, 0.5)})["fixed"].mean.value == 3
    assert "Constant" in str(result.under(bbuq.Joint(SQUARE, pearson={("a", "b"): 0.5}))["fixed"])
    assert result.probability("huge > 5e199").value == pytest.approx(0.25, rel=0.02)


def test_a_constant_output_has_its_value_under_every_label():
    x = {"a": np.linspace(-1, 1, 14), "k": ["p", "q"] * 7}
    fit = bbuq.fit(x, np.full(14, 3.0), {"a": SQUARE["a"], "k": bbuq.Categorical(["p", "q"])})["y"]
    assert [moments.mean.value for moments in fit.by_category["k"].values()] == [3, 3] and "Constant" in str(
        fit
    )
