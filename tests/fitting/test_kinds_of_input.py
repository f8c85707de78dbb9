"""Categorical, discrete and constant inputs, and a result's answers for other inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bbuq
from bbuq import BbuqError, Categorical, Joint, Normal, Uniform
from bbuq_adapters import Executable

GAINS, CHANCES = {"k-epsilon": 1.0, "SST": 3.0, "Spalart Allmaras": 2.0}, [0.5, 0.3, 0.2]
QUICK = {"method": "omp", "order": 2}


def holds(estimate, truth):
    return estimate.low - 1e-9 <= truth <= estimate.high + 1e-9


def drag(speed, closure, g):
    return g * GAINS[closure] * speed


def study_of(model=drag, **where):
    inputs = {"speed": Uniform(0, 1), "closure": Categorical(list(GAINS), CHANCES), "g": 2}
    study = bbuq.Study(model, inputs, **where)
    study.run(60, progress=False)
    return study


@pytest.mark.parametrize("options", [{}, QUICK, {"method": "bpdn", "order": 2}])
def test_labels_reach_the_model_and_each_gets_its_statistics(options, tmp_path):
    study_of().fit(**options).save(tmp_path / "saved")
    result = bbuq.load(tmp_path / "saved")
    fit, variance = result["y"], 4 * 4.0 / 3 - 1.8**2
    assert (fit.mean.value, fit.std.value) == pytest.approx((1.8, np.sqrt(variance)), rel=1e-4)
    assert [own.value for own in fit.sobol_first.values()] == pytest.approx(
        [1.08 / variance, 0.76 / variance, 0], abs=1e-3
    )
    for label, gain in GAINS.items():
        own = fit.by_category["closure"][label]
        assert (own.mean.value, own.std.value) == pytest.approx((gain, gain / np.sqrt(3)), rel=1e-3)
    points = [{"speed": 0.5, "closure": "SST"}, [0.5, "SST"], [[0.5, "SST", 2]], np.array([[0.5, 1, 2]])]
    assert [fit.predict(x)[0] for x in (*points, pd.DataFrame(points[:1]))] == pytest.approx([3] * 5)
    assert fit.warnings == []
    assert "closure = Spalart Allmaras" in result.summary()
    with pytest.raises(BbuqError, match="Did you mean 'SST'"):
        fit.predict({"speed": 0.5, "closure": "SSR"})


def test_the_order_of_the_labels_changes_no_figure_beyond_its_interval():
    random = np.random.default_rng(0)
    x = {"speed": random.random(50), "closure": random.choice(list(GAINS), 50, p=CHANCES)}
    y = np.sin(x["speed"] * np.vectorize(GAINS.get)(x["closure"]))
    one, other = (
        bbuq.fit(
            x, y, {"speed": Uniform(0, 1), "closure": Categorical(list(GAINS)[::step], CHANCES[::step])}
        )["y"]
        for step in (1, -1)
    )
    assert holds(one.mean, other.mean.value) and holds(one.std, other.std.value)
    assert holds(one.sobol_total["closure"], other.sobol_total["closure"].value)


def test_labels_stay_text_in_commands_tables_and_the_page(tmp_path):
    labels = ["a b", "it's; touch hacked", "=1+1", "<b>"]
    model = Executable(
        command=[
            "sh",
            "-c",
            "printf %s {{ kind }} \"{{ kind }}\" '{{ kind }}' | wc -c; true {{ x if kind == 'a b' else 0 }}",
        ],
        outputs={"y": {"column": 1}},
    )
    inputs = {"kind": Categorical(labels), "x": Uniform(0, 1), "g": 9.81}
    study = bbuq.Study(model, inputs)
    study.run(30, progress=False)
    assert study.runs.y["y"].tolist() == [3 * len(labels[int(code)]) for code in study.runs.x[:, 0]]
    study.export_runs(table := tmp_path / "runs.csv")
    assert set(pd.read_csv(table)["kind"]) == {"a b", "it's; touch hacked", "'=1+1", "<b>"}
    pd.read_csv(table, dtype=str).drop(columns="g").to_csv(table, index=False)
    other = bbuq.Study(None, inputs)
    assert other.import_runs(table).filled == 30
    result = other.fit(derived={"long": "y * (kind == '<b>' or not x < 2)"}, **QUICK)
    assert result["long"].mean.value == pytest.approx(9 / 4, rel=1e-3)
    result.to_html(page := tmp_path / "page.html")
    assert "kind = &lt;b&gt;" in page.read_text()
    with pytest.raises(BbuqError, match="has no label 'ab'"):
        other.fit(derived={"z": "kind == 'ab'"})
    table.write_text(table.read_text().replace("a b", "ab"))
    with pytest.raises(BbuqError, match=r"column 'kind'.*Did you mean 'a b'"):
        other.import_runs(table)


def test_a_label_that_fails_or_was_never_run_is_named():
    fit = study_of(lambda speed, closure, g: bbuq.Failure("diverged") if closure == "SST" else speed).fit(
        **QUICK
    )["y"]
    assert fit.verdict.startswith("Doubted")
    assert any("region closure = SST" in warning for warning in fit.warnings)
    x = {"closure": ["SST", "k-epsilon"] * 15, "speed": np.linspace(0, 1, 30)}
    fit = bbuq.fit(x, x["speed"], {"closure": Categorical(list(GAINS)), "speed": Uniform(0, 1)}, **QUICK)["y"]
    assert any("No run has closure = Spalart Allmaras" in warning for warning in fit.warnings)


@pytest.mark.parametrize("scale", [1, 0.1])
def test_an_output_of_a_count_has_the_counts_probabilities_and_quantiles(scale):
    study = bbuq.Study(
        lambda cracks, x, g: scale * cracks,
        {"cracks": stats.poisson(2), "x": Uniform(0, 1), "g": Uniform(3, 3)},
    )
    study.run(80, progress=False)
    fit, law = study.fit()["y"], stats.poisson(2)
    assert (fit.mean.value, fit.std.value) == pytest.approx((2 * scale, np.sqrt(2) * scale), rel=1e-4)
    assert [fit.exceedance(scale * k).value for k in range(4)] == pytest.approx(law.sf(range(4)), abs=1e-3)
    assert [fit.quantile(p).value for p in (0.1, 0.5, 0.9)] == pytest.approx(scale * law.ppf([0.1, 0.5, 0.9]))
    assert fit.warnings == []


@pytest.fixture(scope="module")
def curved():
    x = np.random.default_rng(0).random((60, 3))
    return bbuq.fit(
        x, np.exp(x[:, 0]) / (1 + x[:, 1]) + np.abs(x[:, 2] - 0.3), dict.fromkeys("abc", Uniform(0, 1))
    )


def test_other_inputs_within_the_runs_get_their_own_statistics(curved, tmp_path):
    curved.under({"a": 0.5}).under({"b": Uniform(0.4, 0.6), "c": 0.9}).save(tmp_path / "saved")
    fit = bbuq.load(tmp_path / "saved")["y"]
    mean = np.exp(0.5) * np.log(1.6 / 1.4) / 0.2
    assert holds(fit.mean, mean + 0.6) and holds(fit.std, np.sqrt(np.e / (1.4 * 1.6) - mean**2))
    assert fit.mean.high - fit.mean.low < 0.1
    assert [own.value for own in fit.sobol_total.values()] == pytest.approx([0, 1, 0], abs=1e-3)
    assert holds(fit.quantile(0.5), np.exp(0.5) / 1.5 + 0.6)
    assert not fit.verdict.startswith("Doubted")
    assert "input 'a' was Uniform(low=0.0, high=1.0) and is now 0.5" in fit.warnings[0]
    fixed = curved.under({"a": 0.5, "b": 0.5, "c": 0.9})
    assert holds(fixed["y"].mean, np.exp(0.5) / 1.5 + 0.6) and "does not vary" in fixed.summary()
    fixed.to_html(tmp_path / "page.html")


@pytest.mark.parametrize("beyond", [{"a": Uniform(0, 1.3)}, {"b": 1.2}, {"c": Normal(0.5, 0.4)}])
def test_other_inputs_beyond_the_runs_are_doubted(curved, beyond):
    fit = curved.under(beyond)["y"]
    assert fit.verdict.startswith("Doubted")
    assert any(f"beyond the runs, in {next(iter(beyond))}" in warning for warning in fit.warnings)
    assert fit.mean.high - fit.mean.low > 10 * (curved["y"].mean.high - curved["y"].mean.low)


def test_a_correlation_may_be_added_but_runs_along_one_do_not_vouch_for_none():
    inputs = dict.fromkeys("ab", Normal(0, 1))
    free, tied = Joint(inputs), Joint(inputs, pearson={("a", "b"): 0.95})
    results = [
        bbuq.fit(x := joint.sample("random", 0, 0, 80), x.sum(axis=1), joint, **QUICK)
        for joint in (free, tied)
    ]
    added = results[0].under(tied)["y"]
    assert (added.std.value, added.verdict[:5]) == (pytest.approx(np.sqrt(3.9)), "Exact")
    assert results[1].under(free)["y"].verdict.startswith("Doubted")


def test_a_label_can_be_fixed_and_what_is_unknown_is_refused():
    result = study_of().fit(**QUICK)
    assert result.under({"closure": "sst"})["y"].mean.value == pytest.approx(3)
    assert result.under({"g": 3})["y"].verdict.startswith("Doubted")
    for inputs, message in (
        ({"closure": "SSR"}, "Did you mean 'SST'"),
        ({"sped": 1}, "Did you mean 'speed'"),
    ):
        with pytest.raises(BbuqError, match=message):
            result.under(inputs)
