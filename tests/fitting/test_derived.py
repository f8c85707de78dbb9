import subprocess
import sys

import numpy as np
import pytest

import bbuq
from bbuq.errors import BbuqError

PAIR = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}


@pytest.fixture(scope="module")
def x():
    return np.random.default_rng(0).random((40, 2))


@pytest.fixture(scope="module")
def result(x):
    derived = {"peak": "max(both)", "margin": "2 * a - peak", "twice": "2 * both"}
    return bbuq.fit(x, {"both": x}, PAIR, derived=derived)


def holds(estimate, truth, width):
    return estimate.low <= truth <= estimate.high < estimate.low + width


def test_the_larger_of_two_uniform_values_has_its_closed_forms(result):
    """Its density is 2 t. Given a, its mean is (1 + a^2) / 2, whose variance is 1 / 45."""
    peak = result["peak"]
    assert holds(peak.mean, 2 / 3, 2e-3)
    assert holds(peak.std, np.sqrt(1 / 18), 2e-3)
    assert holds(peak.sobol_first["a"], 0.4, 0.01)
    assert holds(peak.sobol_total["b"], 0.6, 0.01)
    assert holds(peak.sobol_pair("a", "b"), 0.2, 0.02)
    assert holds(peak.quantile(0.81), 0.9, 0.01)
    assert holds(peak.exceedance(0.5), 0.75, 0.01)
    assert peak.verdict.startswith("Exact")
    assert "max(both)" in peak.method


def test_a_derived_output_may_use_inputs_and_earlier_ones_and_may_be_a_vector(result):
    assert holds(result["margin"].mean, 1 / 3, 2e-3)
    assert result["margin"].predict([[0.3, 0.8]]) == pytest.approx([-0.2])
    assert result["twice"].mean.value == pytest.approx([1, 1])


def test_its_expansion_states_its_own_error(result):
    fresh, expansion = np.random.default_rng(1).random((20_000, 2)), result["peak"].expansion
    error = np.sqrt(18 * np.mean((expansion.predict(fresh) - fresh.max(axis=1)) ** 2))
    assert expansion.error.value == pytest.approx(error, rel=0.25)
    assert expansion.coefficients[0] == pytest.approx(2 / 3, abs=1e-3)


def test_it_is_saved_and_drawn(result, tmp_path):
    result.save(tmp_path / "saved")
    again = bbuq.load(tmp_path / "saved")
    assert again.to_dict(quantiles=[0.9]) == result.to_dict(quantiles=[0.9])
    assert again["margin"].predict([[0.3, 0.8]]) == pytest.approx([-0.2])
    again.to_html(tmp_path / "page.html")
    assert "margin" in (tmp_path / "page.html").read_text()


def test_a_new_process_opens_it(result, tmp_path):
    result.save(tmp_path / "saved")
    code = "import bbuq; print(bbuq.load('saved')['peak'].predict([0.25, 0.5]).round(6))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "[0.5]\n"


def test_held_out_runs_choose_the_direct_fit_where_the_parts_are_hard(x):
    noise = np.random.default_rng(2).normal(size=len(x))
    parts = {"up": x[:, 0] + noise, "down": x[:, 1] - noise}
    total = bbuq.fit(x, parts, PAIR, derived={"total": "up + down"}, confidence=None)["total"]
    assert total.std.value == pytest.approx(np.sqrt(1 / 6))
    assert "up + down" not in total.method


def test_a_run_where_it_is_undefined_is_left_out_of_it_alone(x):
    found = bbuq.fit(x, {"u": x[:, 0] - 0.1}, PAIR, derived={"root": "sqrt(u)"}, confidence=None)
    assert f"{np.sum(x[:, 0] < 0.1)} of 40 runs failed" in found["root"].warnings[0]
    assert not found["u"].warnings
    assert np.isfinite(found["root"].predict([[0.0, 0.5]]))


@pytest.mark.parametrize(
    ("derived", "words"),
    [
        ({"peak": "max(bothe)"}, "both"),
        ({"a": "max(both)"}, "name of an input"),
        ({"both": "a"}, "name of an output"),
        ({"peak": "max(both"}, "cannot be computed"),
        ({"peak": "both[5]"}, "cannot be computed"),
        ({"peak": "both + [1, 2, 3]"}, "shapes"),
        ({"peak": "later", "later": "a"}, "later"),
        ({"peak": "__import__('os')"}, "cannot be computed"),
        ({"peak": 3}, "as text"),
        (["max(both)"], "as text"),
    ],
)
def test_a_bad_definition_is_refused_with_its_cause(x, derived, words):
    with pytest.raises(BbuqError, match=words):
        bbuq.fit(x, {"both": x}, PAIR, derived=derived)
