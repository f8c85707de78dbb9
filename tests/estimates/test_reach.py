"""Points that the runs cannot vouch for are doubted, and those that they can are not."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.surrogates.reach import Reach
from bbuq.surrogates.surrogate import Surrogate

pytestmark = pytest.mark.filterwarnings("error")
UNIT = bbuq.Uniform(0, 1)


def fitted(model, inputs, n):
    study = bbuq.Study(model, inputs)
    study.run(n, progress=False)
    return study.fit()


def doubted(fit, words):
    return fit.verdict.startswith("Doubted") and any(words in warning for warning in fit.warnings)


def test_a_value_between_a_few_plate_thicknesses_is_doubted():
    thickness = stats.rv_discrete(values=([2, 4, 8], [1 / 3] * 3))
    result = fitted(lambda a, t: a / t**3, {"a": bbuq.Uniform(100, 110), "t": thickness}, 40)
    between, band = result.under({"t": 6})["y"], result["y"].prediction([[105, 6]])
    assert doubted(between, "in t:") and between.mean.low < 105 / 216 < between.mean.high
    assert band.low < 105 / 216 < band.high and result.under({"t": 4})["y"].verdict.startswith("Exact")


def test_a_corner_of_several_inputs_is_doubted_and_their_middle_is_not():
    inputs = {f"x{i}": UNIT for i in range(5)}
    result = fitted(lambda x: sum(x) + 30 * max(0, sum(x) - 4.2), inputs, 40)
    assert doubted(result.under(dict.fromkeys(inputs, bbuq.Uniform(0.85, 0.95)))["y"], "joint effect")
    assert result.under(dict.fromkeys(inputs, bbuq.Uniform(0.45, 0.55)))["y"].verdict.startswith("Exact")
    assert result.under({"x0": 1})["y"].verdict.startswith("Exact")


@pytest.mark.parametrize("dim", [2, 6])
def test_a_corner_that_was_filtered_out_is_measured(dim):
    x = np.random.default_rng(dim).random((200, dim))
    x = x[x[:, :2].sum(axis=1) < 1.5][:100]
    fit = bbuq.fit(x, x[:, :2].sum(axis=1), {f"x{i}": UNIT for i in range(dim)})["y"]
    assert doubted(fit, "x0 high while x1 is high") and 0.11 < fit.held_out.unseen < 0.2


def test_a_discrete_value_that_no_run_has_had_is_doubted():
    x = np.c_[np.random.default_rng(0).random(30), np.resize([1, 2], 30)]
    inputs = {"a": UNIT, "k": stats.rv_discrete(values=([1, 2, 10], [0.5, 0.45, 0.05]))}
    assert doubted(bbuq.fit(x, x.sum(axis=1), inputs)["y"], "No run has k = 10. That is 5%")


def test_a_combination_of_labels_that_no_run_has_had_is_doubted():
    pairs = np.resize([(0, 0), (0, 1), (1, 0), (2, 0), (2, 1)], (100, 2))
    x = {
        "a": np.random.default_rng(0).random(100),
        "metal": np.take(["alu", "steel", "zinc"], pairs[:, 0]),
        "joint": np.take(["bolt", "weld"], pairs[:, 1]),
    }
    inputs = {
        "a": UNIT,
        "metal": bbuq.Categorical(["alu", "steel", "zinc"]),
        "joint": bbuq.Categorical(["bolt", "weld"]),
    }
    result = bbuq.fit(x, x["a"] + pairs @ [1, 2], inputs)
    assert doubted(result["y"], "metal at steel while joint is at weld. That is 17%")
    assert doubted(result.under({"metal": "steel", "joint": "weld"})["y"], "metal with joint")
    assert result.under({"metal": "alu"})["y"].verdict.startswith("Exact")


class Total(Surrogate):
    def predict(self, x):
        return x.sum(axis=1, keepdims=True)


def alarms(joint, x):
    return Reach(joint, x, x[:0], len(x), Total()).unseen().share > 0


MIXED = bbuq.Joint({"u": UNIT, "n": bbuq.Normal(0, 1), "g": stats.gamma(2), "k": bbuq.Integer(0, 11)})


def test_random_samples_and_latin_hypercubes_draw_hardly_any_alarm():
    samples = [MIXED.sample("random", seed, 0, n) for n in (12, 40, 150) for seed in range(12)]
    samples += [MIXED.ppf(stats.qmc.LatinHypercube(4, seed=n).random(n)).round(2) for n in (12, 40, 400)]
    assert not any(alarms(MIXED, x) for x in samples)


@pytest.mark.parametrize("levels", [5, 9, 21])
def test_a_fine_grid_draws_no_alarm_unless_it_stops_short(levels):
    joint = bbuq.Joint({"a": UNIT, "b": UNIT, "n": bbuq.Normal(0, 1)})
    for even in np.linspace(0, 1, levels), (np.arange(levels) + 0.5) / levels:
        x = np.array(list(product(even, even, 6 * even - 3)))
        assert not alarms(joint, x) and alarms(joint, x * [0.6, 1, 1])


def test_a_prediction_is_unsure_where_the_runs_failed_and_only_there():
    a, b = (x := np.random.default_rng(0).random((80, 2))).T
    fit = bbuq.fit(x, np.where(a < 0.4, np.nan, np.abs(a - 0.4) + b), {"a": UNIT, "b": UNIT})["y"]
    band = fit.prediction([[0.2, 0.5], [0.8, 0.5]])
    assert band.low[0] < 0.7 < band.high[0] and band.high[1] - band.low[1] < 1e-9


def test_a_fit_that_wavers_between_its_runs_shows_no_void():
    x = MIXED.sample("random", 0, 0, 80)

    class Wavering(Surrogate):
        def predict(self, points):
            return np.abs(points[:, None, 0] - x[:, 0]).min(axis=1, keepdims=True)

    assert not Reach(MIXED, x, x[:0], len(x), Wavering()).unseen().share
