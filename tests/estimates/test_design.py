"""Runs that cannot vouch for a fit, and runs that are no sample of the inputs."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.caveats import Kind
from bbuq.estimates.design import survey
from bbuq.inputs.joint import Joint

pytestmark = pytest.mark.filterwarnings("error")


def box(names, low=-1, high=1):
    return {name: bbuq.Uniform(low, high) for name in names}


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def said(fit, kind):
    (text,) = (caveat.text for caveat in fit.caveats if caveat.kind is kind)
    return text


def grid(*axes):
    return np.array(list(product(*axes)), dtype=float)


def test_varying_one_input_at_a_time_hides_interactions():
    a, b, c = (x := np.kron(np.eye(3), np.linspace(-1, 1, 9)[:, None])).T
    fit = bbuq.fit(x, a + b / 2 + c / 5 + 4 * b * c, box("abc"))["y"]
    assert fit.verdict.startswith("Doubted")
    assert "whether b and c interact" in said(fit, Kind.UNSEEN_EFFECTS)
    assert holds(fit.std, np.sqrt(1.29 / 3 + 16 / 9))


@pytest.mark.parametrize("pattern", ["one at a time", "mixture"])
@pytest.mark.parametrize("free", [1, 6, 25])
def test_a_few_free_runs_do_not_mend_a_blind_pattern(pattern, free):
    rng = np.random.default_rng(2)
    lines = 0.5 + np.kron(np.eye(3), np.linspace(-0.5, 0.5, 20)[:, None])
    x = np.vstack([rng.dirichlet(np.ones(3), 60) if pattern == "mixture" else lines, rng.random((free, 3))])
    found = survey(Joint(box("abc", 0, 1)), x, np.zeros(len(x), bool), x[:0])
    assert found.blind if free < 20 else (not found.blind and not found.sample[:60].any())


@pytest.mark.parametrize("method", ["auto", "omp"])
def test_the_corners_hide_curvature(method):
    a, b, c, d, e = (x := grid(*[[-1, 1]] * 5)).T
    fit = bbuq.fit(x, a + b / 2 + 3 * c**2 + d * e / 5, box("abcde"), method=method)["y"]
    assert fit.verdict.startswith("Doubted")
    assert "how c acts beyond its 2 values" in said(fit, Kind.UNSEEN_EFFECTS)
    assert holds(fit.mean, 1) and holds(fit.sobol_total["c"], 0.8 / (0.8 + 1.25 / 3 + 0.04 / 9))


def test_inputs_that_sum_to_one_are_named_as_dependent():
    x = np.column_stack([np.random.default_rng(0).dirichlet(np.ones(6), 50), np.linspace(0, 1, 50)]).round(4)
    fit = bbuq.fit(x, x @ np.arange(7), box("abcdefg", 0, 1))["y"]
    assert fit.verdict.startswith("Doubted")
    assert "(a, b, c, d, e, f)" in said(fit, Kind.DEPENDENT_RUNS)


def test_a_part_of_a_range_is_named_and_random_runs_mend_it(tmp_path):
    def model(u, v):
        return np.maximum(u, 1.2) + u + v

    u, v = np.random.default_rng(0).uniform([0.8, 0], [1.2, 1], (30, 2)).T
    np.savetxt(tmp_path / "old.csv", np.c_[u, v, model(u, v)], delimiter=",", header="u,v,y", comments="")
    study = bbuq.Study(model, {"u": bbuq.Uniform(0.7, 1.4), "v": bbuq.Uniform(0, 1)})
    study.import_runs(tmp_path / "old.csv")
    fit, mean = study.fit()["y"], 1.2 + 0.02 / 0.7 + 1.05 + 0.5
    assert fit.verdict.startswith("Doubted") and holds(fit.mean, mean)
    assert f"above {u.max():.4g}" in said(fit, Kind.BEYOND_REACH)
    study.run(20, progress=False)
    fit = study.fit()["y"]
    assert not fit.verdict.startswith("Doubted") and holds(fit.mean, mean)
    assert sorted(fit.held_out.numbers) == list(range(1, 21))


@pytest.mark.parametrize(
    "fails", [lambda a, b: a < 0.5, lambda a, b: a + b < 0.45], ids=["a half", "a corner"]
)
def test_failures_in_a_region_leave_it_unseen(fails):
    a, b = (x := np.random.default_rng(0).random((80, 2))).T
    fit = bbuq.fit(x, np.where(fails(a, b), np.nan, np.abs(a - 0.5) + b), box("ab", 0, 1))["y"]
    assert fit.verdict.startswith("Doubted")
    assert holds(fit.mean, 0.75) and holds(fit.quantile(0.5), 0.75) and holds(fit.exceedance(0.75), 0.5)


def test_scattered_failures_leave_nothing_unseen():
    a, b = (x := np.random.default_rng(0).random((80, 2))).T
    fit = bbuq.fit(x, np.where(np.arange(80) % 4, a * b, np.nan), box("ab", 0, 1))["y"]
    assert fit.verdict.startswith("Exact")


def test_strongly_correlated_runs_leave_corners_unseen():
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.97], [0.97, 1]], 150)
    fit = bbuq.fit(x, x.sum(axis=1), {name: bbuq.Normal(0, 1) for name in "ab"})["y"]
    assert "a high while b is low" in said(fit, Kind.BEYOND_REACH)


def test_a_kink_between_the_values_of_a_grid_is_not_called_exact():
    x = grid(*[np.linspace(0, 1, 9)] * 2)
    fit = bbuq.fit(x, np.abs(x[:, 0] - 0.44) + x[:, 1], box("ab", 0, 1))["y"]
    fresh = np.random.default_rng(0).random((5000, 2))
    truth = np.abs(fresh[:, 0] - 0.44) + fresh[:, 1]
    assert np.sqrt(np.mean((fit.predict(fresh) - truth) ** 2)) / truth.std() < fit.error.high < 0.2
    assert bbuq.fit(x, x[:, 0] ** 5 * x[:, 1], box("ab", 0, 1))["y"].verdict.startswith("Exact")


MIXED = Joint({"u": bbuq.Uniform(0, 1), "n": bbuq.Normal(0, 1), "g": stats.gamma(2), "k": bbuq.Integer(0, 1)})
SOUND = {
    "random": lambda n, seed: MIXED.sample("random", seed, 0, n),
    "sobol": lambda n, seed: MIXED.sample("sobol", seed, 0, n),
    "latin": lambda n, seed: MIXED.ppf(stats.qmc.LatinHypercube(4, seed=seed).random(n)),
    "rounded": lambda n, seed: MIXED.sample("random", seed, 0, n).round(2),
}


@pytest.mark.parametrize("design", SOUND)
def test_sound_samples_draw_hardly_any_alarm(design):
    samples = [SOUND[design](n, seed) for n in (6, 12, 30, 100, 400) for seed in range(30)]
    assert sum(bool(survey(MIXED, x, np.zeros(len(x), bool), x[:0]).caveats) for x in samples) <= 1


@pytest.mark.parametrize("levels", [5, 9, 21])
@pytest.mark.parametrize("ends", [True, False])
def test_a_fine_grid_draws_no_alarm(levels, ends):
    even = np.linspace(0, 1, levels) if ends else (np.arange(levels) + 0.5) / levels
    x = grid(even, even, 6 * even - 3)
    joint = Joint({**box("ab", 0, 1), "n": bbuq.Normal(0, 1)})
    assert not survey(joint, x, np.zeros(len(x), bool), x[:0]).caveats


@pytest.mark.parametrize("kind", ["aimed", "wider"])
def test_runs_that_are_no_sample_do_not_bias_the_error(kind):
    """A straight line is fitted to a parabola, so the error depends much on where it is measured."""
    inputs, held = box("ab"), []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        more = rng.normal(0.3, 0.03, (200, 2)) if kind == "aimed" else rng.uniform(-2, 2, (200, 2))
        x, fresh = np.vstack([rng.uniform(-1, 1, (60, 2)), more]), rng.uniform(-1, 1, (20_000, 2))
        y, truth = (3 * z[:, 0] + z[:, 1] ** 2 for z in (x, fresh))
        fit = bbuq.fit(x, y, inputs, method="omp", order=1)["y"]
        error = np.sqrt(np.mean((fit.predict(fresh) - truth) ** 2)) / truth.std()
        assert fit.error.value == pytest.approx(error, rel=0.35)
        held.append(holds(fit.mean, 1 / 3))
    assert sum(held) >= 8
