"""Bad runs are named, and can be kept out of the fits while they stay on record."""

import json
from pathlib import Path

import numpy as np
import pytest

import bbuq
from bbuq.cli import main

SQUARE = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}
QUICK = {"method": "omp", "order": 2}


def test_one_wild_run_is_named_alone_with_the_figures_of_the_others():
    x = np.random.default_rng(0).random((50, 2))
    y = np.exp(x[:, 0]) + x[:, 1]
    y[16] = 1e10
    (warning,) = (text for text in bbuq.fit(x, y, SQUARE)["y"].warnings if "Suspect" in text)
    assert warning.startswith("Suspect run 17 ") and warning.endswith("bbuq exclude STUDY 17")
    assert f"the mean is {np.e - 0.5:.4f}"[:-1] in warning


def test_a_minus_one_in_a_third_of_the_runs_is_named_as_a_code_and_a_real_bound_is_not():
    x = np.random.default_rng(0).random((48, 2))
    y = np.where(np.arange(48) % 3, 1378 + 400 * x[:, 0], -1)
    assert "The value -1, of runs 1, 4" in (warning := bbuq.fit(x, y, SQUARE, **QUICK)["y"].warnings[0])
    assert "the mean is 1578" in warning
    assert not bbuq.fit(x, np.maximum(4 * x[:, 0] - 2, -1), SQUARE, **QUICK)["y"].warnings


def test_an_excluded_run_is_in_no_fit_and_is_not_made_again(tmp_path):
    calls = []

    def model(a, b):
        calls.append(a)
        return {3: 50.0, 9: np.nan}.get(len(calls), a + b)

    study = bbuq.Study(model, SQUARE, path=tmp_path / "s")
    study.run(24, progress=False)
    assert study.exclude(3) == [3]
    result = bbuq.Study(None, path=tmp_path / "s").fit(**QUICK)
    assert result["y"].mean.value == pytest.approx(1) and "still on record: run 3." in result["y"].warnings[0]
    assert (result.runs.ok, result.failures[0].row, study.runs.y["y"][2]) == (22, 8, 50)
    assert study.refine(1e-3, progress=False, **QUICK).refinement.met and len(calls) == 24
    assert study.exclude([3], undo=True) == [] and study.fit(**QUICK).runs.ok == 23
    for wrong, words in ([3, 99], "no run 99"), ("3", "numbers of runs"), ([2.5], "numbers of runs"):
        with pytest.raises(bbuq.BbuqError, match=words):
            study.exclude(wrong)
    study.exclude(range(1, 25))
    with pytest.raises(bbuq.BbuqError, match="Every good run is excluded"):
        study.fit()


def test_the_command_takes_the_negative_number_of_an_imported_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text('[inputs]\na = { dist = "uniform", low = 0, high = 1 }\n')
    Path("runs.csv").write_text(
        "a,y\n" + "".join(f"{k / 20},{7 if k == 2 else k / 10}\n" for k in range(1, 20))
    )
    assert main(["import", "s.toml", "runs.csv"]) == 0 and main(["exclude", "s.toml", "-2", "-5"]) == 0
    assert main(["exclude", "s.toml", "-5", "--undo"]) == 0 and main(["exclude", "s.toml", "4"]) == 2
    capsys.readouterr()
    assert main(["report", "s.toml", "--json", "--method", "omp"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["runs"]["ok"] == 18 and report["outputs"]["y"]["mean"]["value"] == pytest.approx(1)


def test_a_changed_constant_is_a_changed_model(tmp_path):
    def study(mesh):
        return bbuq.Study(
            lambda a, mesh: a * np.sqrt(mesh), {"a": bbuq.Normal(0, 1), "mesh": mesh}, path=tmp_path / "s"
        )

    study(1).run(60, progress=False)
    assert study(9).fit(**QUICK)["y"].verdict.startswith("Doubted")
    study(9).run(75, accept_change=True, progress=False)
    result = study(9).fit(**QUICK)
    assert result.runs.total == 15 and result["y"].std.value == pytest.approx(3)
    assert "60 runs of another model" in result["y"].warnings[0]
    assert study(1).fit(**QUICK)["y"].std.value == pytest.approx(1)
