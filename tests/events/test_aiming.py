"""Runs that are aimed at an event."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.cli import main

tail, QUIET = stats.norm.sf, {"progress": False, "method": "omp", "order": 2}
INPUTS = {"a": bbuq.Normal(0, 1), "b": bbuq.Normal(0, 1)}
EVENT, EXACT = f"y > {np.sinh(2)}", tail(4)


def model(a, b):
    return np.sinh((0.6 * a + 0.8 * b) / 2)


@pytest.fixture(scope="module")
def unbroken():
    study = bbuq.Study(model, INPUTS)
    return study, study.refine(event=EVENT, max_runs=32, **QUIET)


def test_aimed_runs_find_the_probability_and_do_not_bias_the_rest(unbroken):
    study, result = unbroken
    found = result.probability(EVENT)
    assert len(study.runs) == 32 and found.low < EXACT < found.high < 1.5 * found.low
    assert result.refinement.probabilities[-1].value == pytest.approx(found.value, rel=0.02)
    fit = study.fit()["y"]
    assert fit.mean.low < 0 < fit.mean.high < 0.05
    assert fit.std.low < np.sqrt(np.expm1(0.5) / 2) < fit.std.high
    assert fit.warnings == []
    assert study.status().aimed == 16 and "16 aimed at an event" in str(result) and EVENT in str(result)


def test_a_second_way_to_fail_that_no_plain_run_shows_is_found():
    study = bbuq.Study(lambda a, b: max(a, -4 * b - 12), INPUTS)
    result = study.refine(event="y > 4", max_runs=62, **QUIET)
    plain = study.runs.index >= 0
    assert (study.runs.y["y"][plain] == study.runs.x[plain, 0]).all()
    assert result.probability("y > 4").value == pytest.approx(2 * tail(4), rel=0.15)
    assert len(result.event("y > 4").modes) == 2


def test_an_interrupted_aiming_takes_the_same_steps_and_repeats_no_run(unbroken, tmp_path):
    calls = []

    def interrupted(a, b):
        calls.append((a, b))
        if len(calls) == 20:
            raise KeyboardInterrupt
        return model(a, b)

    with pytest.raises(KeyboardInterrupt):
        bbuq.Study(interrupted, INPUTS, path=tmp_path / "s").refine(event=EVENT, max_runs=32, **QUIET)
    study = bbuq.Study(interrupted, INPUTS, path=tmp_path / "s")
    assert study.status().pending == 3
    study.refine(event=EVENT, max_runs=32, **QUIET)
    assert len(calls) == 33 and (study.runs.x == unbroken[0].runs.x).all()
    study.run(20, progress=False)
    assert (study.runs.x[:20] == bbuq.Study(None, INPUTS).sample(20)).all()


def test_a_first_round_that_was_left_unfinished_keeps_its_size():
    study = bbuq.Study(None, INPUTS)
    *first, last = study.ask(30, event=EVENT, jobs=4)
    for point in first:
        study.tell(point, model(**point.values))
    assert study.ask(30, event=EVENT, jobs=4) == [last]


def test_ask_and_tell_give_whole_rounds_until_the_budget_is_spent():
    study, sizes = bbuq.Study(None, INPUTS), []
    while points := study.ask(30, event=EVENT, jobs=4):
        assert study.ask(30, event=EVENT, jobs=4) == points
        sizes.append(len(points))
        for point in points:
            study.tell(point, model(**point.values))
    assert sizes == [16, 8, 6]
    assert study.fit(method="omp").probability(EVENT).value == pytest.approx(EXACT, rel=0.2)


def test_tables_carry_aimed_points_out_and_their_runs_back(tmp_path):
    study, table = bbuq.Study(None, INPUTS, path=tmp_path / "s"), tmp_path / "points.csv"
    while len(study.sample(18, table, event=EVENT)):
        rows = list(csv.DictReader(table.read_text().splitlines()))
        lines = [
            f"{float(r['a']):.9g},{float(r['b']):.9g},{model(float(r['a']), float(r['b']))}" for r in rows
        ]
        (tmp_path / "runs.csv").write_text("\n".join(["a,b,y", *lines]))
        assert study.import_runs(tmp_path / "runs.csv").filled == len(rows)
    assert (study.status().aimed, study.status().extra, study.status().ok) == (9, 0, 18)


@pytest.mark.filterwarnings("ignore:The runs cannot support")
def test_a_solver_that_fails_near_the_event_is_not_taken_for_safe():
    study = bbuq.Study(lambda a, b: a + 0.01 * np.sin(b) if a < 3.3 else np.nan, INPUTS)
    with pytest.warns(UserWarning, match=r"failed in \d+ runs near the event.*not taken for safe"):
        found = study.refine(event="y > 4", max_runs=50, **QUIET).probability("y > 4")
    assert found.value == pytest.approx(tail(3.3), rel=0.6) and found.low < tail(4) < tail(3.3) < found.high
    assert found.high < 10 * tail(3.3)


def test_an_outage_during_a_batch_is_not_blamed_on_its_points(tmp_path):
    switch = tmp_path / "licence"
    study = bbuq.Study(lambda a, b: model(a, b) if switch.exists() else bbuq.Failure("no licence"), INPUTS)
    switch.touch()
    study.run(20, progress=False)
    switch.unlink()
    with pytest.raises(bbuq.BbuqError, match=r"(?s)9 in a row failed.*no licence"):
        study.refine(event=EVENT, max_runs=40, **QUIET)
    switch.touch()
    assert study.refine(event=EVENT, max_runs=26, **QUIET).runs.failed == 0


def test_an_event_that_no_input_reaches_gets_an_upper_bound():
    study = bbuq.Study(lambda a, b: a * b, {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)})
    with pytest.warns(UserWarning, match="did not reach it"):
        found = study.refine(event="y > 1.5", jobs=1, **QUIET).probability("y > 1.5")
    assert found.value == 0 and found.high <= 1e-9 and len(study.runs) < 60


def test_discrete_inputs_get_no_point_twice():
    inputs = {"a": bbuq.Integer(0, 4), "b": bbuq.Integer(0, 4)}
    study = bbuq.Study(lambda a, b: np.sqrt(a + 2 * b), inputs)
    result = study.refine(event="y >= 3", **QUIET)
    runs = study.runs
    aimed, plain = (set(map(tuple, runs.x[rows])) for rows in (runs.index < 0, runs.index >= 0))
    assert len(aimed) == np.sum(runs.index < 0) and not aimed & plain
    assert result.probability("y >= 3").value == pytest.approx(6 / 25, rel=0.03)


def test_a_bad_event_is_refused_before_any_run_or_after_the_one_that_names_the_outputs():
    study = bbuq.Study(model, INPUTS)
    with pytest.raises(bbuq.BbuqError, match="no comparison"):
        study.refine(event="y + 1")
    assert len(study.runs) == 0
    for _ in range(2):
        with pytest.raises(bbuq.BbuqError, match="named 'tip'"):
            study.refine(event="tip > 1", progress=False)
        assert len(study.runs) == 1


def test_the_command_line_aims_a_program_on_two_jobs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text("""
        [inputs]
        a = { dist = "normal", mean = 0, std = 1 }
        [model]
        adapter = "executable"
        command = ["echo", "{{ exp(a) }}"]
        [outputs]
        y = { column = 1 }
        [derived]
        logged = "log(y)"
        """)
    assert main(["run", "s.toml", "-n", "22", "--event", "loged > 4"]) == 2 and not Path("s.bbuq").exists()
    capsys.readouterr()
    assert (
        main(["run", "s.toml", "-n", "22", "-j", "2", "--event", "logged > 4", "--json", "-o", "p.html"]) == 0
    )
    (found,) = json.loads(capsys.readouterr().out)["events"]
    assert found["event"] == "logged > 4" and found["low"] < tail(4) < found["high"] and not found["warning"]
    assert found["history"][-1]["runs"] == 22 and "History of the probability" in Path("p.html").read_text()
