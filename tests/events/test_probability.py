"""Probabilities of events from runs that exist, against closed forms."""

import json

import numpy as np
import pytest
from scipy import stats

import bbuq

pytestmark = pytest.mark.filterwarnings("ignore:The runs cannot support")
tail, STANDARD = stats.norm.sf, bbuq.Normal(0, 1)
QUICK = {"method": "omp", "order": 2}


def fitted(model, inputs, n=40, **options):
    study = bbuq.Study(model, inputs)
    study.run(n, progress=False)
    return study.fit(**options)


def near(found, exact, within=0.05):
    return found.low <= exact <= found.high and found.value == pytest.approx(exact, rel=within)


@pytest.fixture(scope="module")
def linear():
    def model(a, b):
        return {"y": 3 * a + 4 * b, "wall thickness": a, "v": a * np.linspace(0, 1, 12) + b}

    return fitted(model, {"a": STANDARD, "b": STANDARD}, derived={"twice": "2 * y"}, **QUICK)


@pytest.mark.parametrize(
    ("event", "exact"),
    [
        ("y > 30", tail(6)),
        ("-20 >= y", tail(4)),
        ("twice - y > 5", tail(1)),
        ("wall thickness > 4 or b < -4", 2 * tail(4)),
        ("v[0] > 3 and a > 2", tail(3) * tail(2)),
        ("not -4 < wall thickness < 4.5", tail(4) + tail(4.5)),
        ("a > 5", tail(5)),
    ],
)
def test_comparisons_and_their_logic(linear, event, exact):
    assert near(linear.probability(event), exact)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        ("yy > 1", "no input or output is named 'yy'. Did you mean 'y'"),
        ("y + 1", "it is no comparison"),
        ("y > 1 or a", "a is no comparison"),
        ("y >", "not an expression"),
        ("y > 3 mm", "without units"),
        ("y == 3", "Compare an output with > or <"),
        ("v > 3", r"12 entries at once.*max"),
        ("y > 'high'", "needs numbers"),
        (3, "Give a comparison as text"),
    ],
)
def test_what_is_no_event_is_refused(linear, event, words):
    with pytest.raises(bbuq.BbuqError, match=words):
        linear.probability(event)


def test_the_report_has_the_design_points_and_the_importance_factors(linear, tmp_path):
    text = "y > 20 or y < -22"
    (found,) = json.loads(json.dumps(linear.to_dict(events=text), allow_nan=False))["events"]
    shares = np.array([tail(4), tail(4.4)])
    assert [mode["share"] for mode in found["modes"]] == pytest.approx(shares / shares.sum(), abs=0.02)
    points = np.array([[*mode["inputs"].values()] for mode in found["modes"]])
    assert points == pytest.approx(np.outer([4, -4.4], [0.6, 0.8]), abs=0.02)
    assert found["importance"] == pytest.approx({"a": 0.36, "b": 0.64}, abs=0.02)
    assert found["reliability_index"]["value"] == pytest.approx(stats.norm.isf(shares.sum()), abs=0.02)
    assert "extrapolation" in found["warning"] and f"-n 100 --event '{text}'" in found["warning"].replace(
        '"', "'"
    )
    linear.to_html(tmp_path / "page.html", events=text)
    assert "y &gt; 20 or y &lt; -22" in (tmp_path / "page.html").read_text()
    assert f"Way to fail ({found['modes'][0]['share']:.0%})" in linear.summary(events=text)


def test_a_figure_that_the_runs_do_not_support_warns(linear, recwarn):
    assert linear.event("y > 5").occurred and near(linear.probability("y > 5"), tail(1)) and not recwarn
    with pytest.warns(UserWarning, match="no run has reached the event"):
        linear.probability("y > 25")


def test_far_tails_of_a_saved_result_that_is_no_polynomial(tmp_path):
    inputs = {"a": bbuq.LogNormal(log_mean=0, log_std=0.3), "b": bbuq.LogNormal(log_mean=0, log_std=0.4)}
    fitted(lambda a, b: a / b, inputs, **QUICK).save(tmp_path / "r")
    result, law = bbuq.load(tmp_path / "r"), stats.lognorm(0.5)
    assert near(result["y"].exceedance(law.isf(1e-7)), 1e-7, 0.1)
    assert near(result["y"].quantile(1 - 1e-6), law.isf(1e-6), 0.01)
    assert near(result["y"].quantile(1e-4), law.ppf(1e-4), 0.01)
    assert near(result.under({"b": 1.0}).probability(f"y > {np.exp(1.2)}"), tail(4), 0.1)


def test_a_largest_entry_is_taken_after_the_entries_are_fitted():
    inputs = {f"x{i}": STANDARD for i in range(4)}
    result = fitted(lambda x: {"v": np.r_[x, x / 2] + 0.01 * np.sin(x[0])}, inputs, **QUICK)
    assert near(result.probability("max(v) > 4"), 4 * tail(4), 0.15)


def test_dependent_and_categorical_inputs():
    inputs = {"a": STANDARD, "b": STANDARD, "kind": bbuq.Categorical(["weak", "strong"], [0.2, 0.8])}
    joint = bbuq.Joint(inputs, pearson={("a", "b"): 0.5})
    result = fitted(lambda a, b, kind: np.tanh((a + b + (kind == "weak")) / 9), joint, **QUICK)
    weak, strong = 0.2 * tail(6 / 3**0.5), 0.8 * tail(7 / 3**0.5)
    event = f"y > {np.tanh(7 / 9)}"
    assert near(result.probability(event), weak + strong, 0.3)
    assert near(result.probability(f"{event} and kind == 'strong'"), strong, 0.3)
    with pytest.raises(bbuq.BbuqError, match="no label 'weka'"):
        result.probability(f"{event} and kind == 'weka'")


def test_a_count_at_its_threshold_is_on_the_side_that_is_meant():
    result = fitted(lambda a, b: a + b, {"a": stats.poisson(20), "b": stats.poisson(30)})
    assert near(result.probability("y > 80"), stats.poisson(50).sf(80))
    assert near(result.probability("y >= 80"), stats.poisson(50).sf(79))


def test_an_output_that_never_moved_gets_the_rule_of_three():
    found = fitted(lambda a: max(a - 5, 0), {"a": STANDARD}).probability("y > 0")
    assert (found.value, found.low) == (0, 0) and found.high == pytest.approx(1 - 0.025 ** (1 / 40))


def test_the_solvers_own_randomness_counts():
    x = np.repeat(np.random.default_rng(1).normal(size=(60, 1)), 2, axis=0)
    y = 0.8 * x[:, 0] + 0.6 * np.random.default_rng(2).normal(size=120)
    found = bbuq.fit(x, y, {"a": STANDARD}, **QUICK).probability("y > 2.5")
    assert found.low < tail(2.5) < found.high and found.value > 2 * tail(2.5 / 0.8)


def test_an_event_does_not_hold_where_it_is_undefined(linear):
    with pytest.warns(UserWarning, match=r"undefined in \d+ runs"):
        assert near(linear.probability("log(y) > 2"), tail(np.exp(2) / 5))
    assert not any("solver failed" in warning for warning in linear.event("log(y) > 2").warnings)


def test_an_event_that_has_occurred_is_not_called_impossible():
    """No fit follows a dip that a single run has met."""
    x = np.random.default_rng(0).random((40, 2))
    y = 2 + 0.2 * x[:, 0] - (np.arange(40) == 7)
    answers = bbuq.fit(x, y, dict.fromkeys("ab", bbuq.Uniform(0, 1))).event("y < 1.5")
    assert answers.occurred == [8] and answers.probability.value > 0
    assert answers.probability.high > stats.beta(1, 40).ppf(0.005)


def test_the_warning_of_a_what_if_says_how_to_aim_at_its_inputs(linear):
    (warning,) = linear.under({"a": bbuq.Normal(1, 0.5)}).event("y > 25").warnings
    assert "under these other inputs" in warning and warning.endswith("--accept-change")
