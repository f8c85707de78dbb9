import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bbuq import RandomField, Study

LINEAR = ("--method", "omp", "--order", "2")


def test_demo_finds_the_reference_statistics(bbuq):
    u = bbuq("demo", "--method", "omp", "--order", 2, "--json").json["outputs"]["u"]
    assert u["mean"]["value"] == pytest.approx(1.2795371, rel=2e-3)
    assert u["std"]["value"] == pytest.approx(0.1322523, rel=3e-2)


def test_init_writes_a_study_that_runs_and_overwrites_nothing(bbuq, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    bbuq("init", tmp_path / "new")
    assert "tip" in bbuq("run", tmp_path / "new/study.toml", "-n", 20, *LINEAR).out
    assert "exists already" in bbuq("init", tmp_path / "new", status=2).err


def test_the_beam_example_matches_its_closed_form(tmp_path):
    script = Path(__file__).parents[2] / "examples/beam/beam.py"
    scope = {"__name__": "beam", "__file__": str(script)}
    exec(script.read_text(), scope)
    study = scope["bbuq"].Study(scope["beam"])
    study.run(60)
    assert study.fit(method="omp", order=3)["tip"].mean.value == pytest.approx(
        scope["exact_mean_tip"](), rel=1e-4
    )


def test_help_and_status_load_nothing_heavy(bbuq, project):
    bbuq("run", project.file, "-n", 2, "--no-fit")
    script = (
        "import sys; from bbuq.cli import main\n"
        "assert main(['--help']) == 0 and not {'numpy', 'rich', 'pydantic'} & sys.modules.keys()\n"
        "assert main(['status', sys.argv[1]]) == 0 and 'scipy' not in sys.modules\n"
    )
    done = subprocess.run([sys.executable, "-c", script, project.file], capture_output=True, text=True)
    assert done.returncode == 0 and "2 ok" in done.stdout, done.stderr


def test_check_shows_the_deck_and_each_source_and_stores_nothing(bbuq, project):
    (project.folder / "deck.in").write_text("first = {{ x1 }}\n")
    project.edit("[model]", '[model]\ntemplates = { deck = "deck.in" }')
    shown = bbuq("check", project.file).out
    assert "| first = 0.5" in shown and "y = 1.5    from" in shown and "Time per run" in shown
    project.edit('"{{ x2 }}"', '"1"')
    assert "x2" in bbuq("check", project.file, "--json").json["warnings"][0]
    project.prelude("exit 3")
    assert "5 of the 5 runs failed" in bbuq("check", project.file, status=1).out
    assert not project.store.exists()


def test_until_says_what_ended_it(bbuq, project):
    assert bbuq("run", project.file, "--until", 0.01, "-n", 50, *LINEAR, "--json").json["runs"]["total"] == 20
    project.edit("^y = ", "^z = ")
    unmet = bbuq("run", project.file, "--until", 0.01, "-n", 25, "--method", "omp", "--order", 1, status=1)
    assert "budget of 25 runs is spent" in unmet.err and len(project.calls) == 25


def test_report_saves_what_predict_then_uses(bbuq, project, tmp_path):
    bbuq("run", project.file, "-n", 20, "--no-fit")
    saved, page, points = tmp_path / "result.fit", tmp_path / "report.html", tmp_path / "points.csv"
    extras = ("--quantile", 0.5, "--exceeds", 2.5, "--confidence", 0.9, "--save", saved, "-o", page)
    y = bbuq("report", project.file, *LINEAR, *extras, "--json").json["outputs"]["y"]
    assert "quantile" in json.dumps(y) and "<html" in page.read_text()
    bbuq("report", saved, "-o", bare := tmp_path / "bare.html")
    assert "P(&gt; 2.5)" in page.read_text() and "P(&gt;" not in bare.read_text()
    points.write_text("X2;x1\n0,25;0,5\n3;0\n")
    answer = bbuq("predict", saved, points)
    rows = list(csv.DictReader(answer.out.splitlines()))
    assert [float(row["y"]) for row in rows] == pytest.approx([1, 6])
    assert all(float(row["y_low"]) <= float(row["y"]) <= float(row["y_high"]) for row in rows)
    assert "x2" in answer.err
    same = bbuq("predict", project.file, points, *LINEAR, "--json").json
    assert same["outputs"]["y"]["value"] == pytest.approx([1, 6]) and same["warnings"]


def test_a_file_with_no_model_serves_sample_import_report_and_fit(bbuq, project, tmp_path):
    project.file.write_text(project.file.read_text().partition("[model]")[0])
    assert "no model" in bbuq("run", project.file, "-n", 5, status=2).err
    assert "no runs yet" in bbuq("report", project.file, status=1).err
    rows = list(csv.DictReader(bbuq("sample", project.file, "-n", 16, "-").out.splitlines()))
    lines = [
        f"{row['run']},{row['x1']},{row['x2']},{float(row['x1']) + 2 * float(row['x2'])}" for row in rows
    ]
    table = tmp_path / "runs.csv"
    table.write_text("\n".join(["run,x1,x2,f", *lines]))
    assert bbuq("fit", project.file, table, *LINEAR, "--json").json["runs"]["ok"] == 16
    assert bbuq("status", project.file, "--json").json["pending"] == 16
    assert bbuq("import", project.file, table, "--json").json["imported"]["filled"] == 16
    assert len(bbuq("sample", project.file, "-n", 20, "--pending", "-").out.splitlines()) == 1 + 4
    f = bbuq("report", project.store, *LINEAR, "--json").json["outputs"]["f"]
    assert f["mean"]["value"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("run",), "-n 100"),
        (("run", "-n", "-3"), "-3"),
        (("run", "-n", "many"), "integer"),
        (("run", "-n", "5", "-j", "0"), "jobs = 0"),
        (("run", "-n", "5", "--method", "ompp"), "omp"),
        (("run", "-n", "5", "--confidence", "95"), "95"),
        (("run", "-n", "5", "--until", "nan"), "nan"),
        (("run", "-n", "5", "--until", "0.1", "--no-fit"), "--no-fit"),
        (("run", "-n", "5", "-o", "absent/report.html"), "does not exist"),
        (("export", "study.toml"), "would replace"),
        (("import", "absent.csv"), "absent.csv"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(bbuq, project, monkeypatch, arguments, words):
    monkeypatch.chdir(project.folder)
    assert words in bbuq(arguments[0], "study.toml", *arguments[1:], status=2).err
    assert not project.calls and not project.store.exists()


def test_an_error_is_json_too(bbuq, tmp_path):
    assert "does not exist" in bbuq("status", tmp_path / "absent.toml", "--json", status=2).json["error"]


def test_an_output_named_like_a_field_has_columns_of_its_own(bbuq, tmp_path):
    field = RandomField(np.linspace(0, 1, 3), mean=1, std=0.1, length=0.5, modes=2)
    study = Study(lambda k: {"k": 2 * k}, {"k": field}, path=tmp_path / "s.bbuq")
    study.run(15)
    bbuq("sample", study.path, "-n", 2, tmp_path / "points.csv")
    values = np.loadtxt(tmp_path / "points.k.csv", delimiter=",", skiprows=1)[:, 1:]
    lines = bbuq("predict", study.path, tmp_path / "points.csv", *LINEAR).out.splitlines()
    np.testing.assert_allclose(
        np.loadtxt(lines[1:], delimiter=",")[:, :5], np.c_[study.runs.x[:2], 2 * values]
    )
    bbuq("export", study.path, tmp_path / "runs.csv")
    assert study.import_runs(tmp_path / "runs.csv").known == 15
    assert list(bbuq("fit", study.path, tmp_path / "runs.csv", *LINEAR, "--json").json["outputs"]) == ["k"]
