"""Solvers with their own randomness, and runs that went wrong."""

import re

import numpy as np
import pytest

import bbuq
from bbuq.caveats import Kind
from bbuq_adapters import Executable

UNIT = {"a": bbuq.Uniform(0, 1)}
NOISE = np.sqrt(1 / 48)
"""It makes 20% of the variance of a + noise."""


def noisy(a, seed=0):
    return a + NOISE * np.random.default_rng(seed).normal(size=len(a))


def kinds(fit):
    return [caveat.kind for caveat in fit.caveats]


@pytest.fixture
def study():
    script = "BEGIN { srand({{ seed }}); print {{ seed }}, {{ a }} + (rand() - 0.5) / 2 }"
    outputs = {"given": {"column": 1}, "y": {"column": 2}}
    return bbuq.Study(Executable(command=["awk", script], outputs=outputs), UNIT, seed=3)


def test_each_run_has_a_seed_of_its_own_that_is_fixed(study):
    points = study.ask(20)
    study.run(20, progress=False)
    assert study.runs.y["given"].tolist() == [point.seed for point in points]
    assert len({point.seed for point in points}) == 20
    assert bbuq.Study(None, UNIT, seed=4).ask(1)[0].seed != points[0].seed
    assert not any("identical" in warning or "nowhere" in warning for warning in study.check().warnings)


def test_an_input_named_seed_keeps_its_name():
    adapter = Executable(command=["echo", "{{ seed }}"], outputs={"y": {"column": 1}})
    study = bbuq.Study(adapter, {"seed": bbuq.Uniform(0, 1)})
    study.run(8, progress=False)
    assert study.runs.y["y"] == pytest.approx(study.runs.x[:, 0])
    assert np.isnan(study.fit()["y"].noise.value)


def test_the_noise_of_a_seeded_solver_is_measured_and_the_rest_is_judged(study):
    study.run(200, progress=False)
    result = study.fit()
    fit = result["y"]
    assert 0.1 < fit.noise.low < 0.2 < fit.noise.high < 0.3
    assert fit.verdict.startswith("Fair") and "randomness" in fit.verdict
    assert Kind.STALLED not in kinds(fit)
    assert result.to_dict()["outputs"]["y"]["noise"]["value"] == fit.noise.value
    assert "noise" in str(result)


def test_a_refinement_ends_when_its_target_is_under_the_noise(study):
    refinement = study.refine(0.05, max_runs=500, progress=False).refinement
    assert (refinement.met, refinement.forecast) == (False, None)
    assert refinement.history[-1].runs < 100


def test_repeated_points_give_the_pure_error():
    a = np.random.default_rng(1).random(40).repeat(4)
    noise = bbuq.fit(a, noisy(a), UNIT)["y"].noise
    assert 0.12 < noise.low < 0.2 < noise.high < 0.32
    assert bbuq.fit(a, np.sin(a), UNIT, confidence=None)["y"].noise.value == 0


def test_a_seed_that_is_an_input_counts_as_noise():
    x = np.column_stack(
        [np.random.default_rng(1).random(150), np.random.default_rng(2).integers(1, 10**6, 150)]
    )
    fit = bbuq.fit(x, noisy(x[:, 0]), {**UNIT, "seed": bbuq.Integer(1, 10**6)})["y"]
    assert fit.noise.low < 0.2 < fit.noise.high
    assert Kind.SEED_INPUT in kinds(fit)


def test_noise_that_was_not_declared_is_undefined_and_gets_no_promise():
    a = np.random.default_rng(1).random(100)
    result = bbuq.fit(a, noisy(a), UNIT)
    assert result.to_dict()["outputs"]["y"]["noise"] == {"value": None, "low": None, "high": None}
    assert "halve" not in result["y"].verdict


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("code", "count"), [(-1e300, 3), (-9999, 1), (1e20, 1), (-1000, 2)])
def test_a_code_for_failure_is_named(code, count):
    y = 1 + (a := np.random.default_rng(1).random(30))
    y[4 : 4 + count] = code
    fit = bbuq.fit(a, y, UNIT)["y"]
    assert f"The value {code:g}, of run{'s' * (count > 1)} 5" in fit.warnings[0]
    assert fit.verdict.startswith("Doubted") and "halve" not in fit.verdict


def test_a_wrong_run_is_suspect_and_a_foreseen_extreme_is_not():
    x = np.random.default_rng(0).normal(size=(60, 2))
    inputs, y = {name: bbuq.Normal(0, 1) for name in "ab"}, np.exp(x[:, 0]) + x[:, 1]
    assert Kind.SUSPECT_RUNS not in kinds(bbuq.fit(x, y, inputs, method="omp", order=4)["y"])
    y[6] += 3
    assert re.match(r"Suspect runs? 7\b", bbuq.fit(x, y, inputs)["y"].warnings[-1])


def test_the_verdict_on_fifteen_runs_follows_what_they_show():
    rng = np.random.default_rng(0)
    a = rng.random(15)
    close, lost = (bbuq.fit(a, y, UNIT)["y"] for y in (np.exp(a).round(8), rng.normal(size=15)))
    assert close.verdict.startswith("Good") and not close.warnings and lost.verdict.startswith("Do not trust")
