"""Aimed and refined stores resume, and their saved results answer. README.md says what each holds."""

import json
import runpy
import shutil
import tarfile
from dataclasses import asdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import bbuq

RELEASE = Path(__file__).parent / "10704bc"
models = SimpleNamespace(**runpy.run_path(str(RELEASE / "models.py")))
STORES = {
    "aiming": models.bracket,
    "aimed": models.ridge,
    "refining": models.growth,
    "refined": models.growth,
}
SAMPLED = {"shapley", "by_category", "usual_quantiles"}
"""These figures are not saved, but sampled from the surrogate after loading."""

pytestmark = pytest.mark.filterwarnings("ignore:The runs cannot support")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    with tarfile.open(RELEASE / "made.tar.gz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder / RELEASE.name


@pytest.fixture
def reopen(made, tmp_path):
    """Gives the study of a copy of a store, the calls that its model gets, and what the release recorded."""

    def opened(name, *, with_model=True):
        solver = models.Solver(STORES[name])
        path = shutil.copytree(made / f"{name}.bbuq", tmp_path / f"{name}.bbuq")
        old = json.loads((made / f"{name}.bbuq.json").read_text())
        return bbuq.Study(solver if with_model else None, path=path), solver.calls, old

    return opened


@pytest.fixture(scope="module", params=["mixed", "under", "refined", "curve"])
def saved(made, request):
    """A loaded result, and what the release recorded of it."""
    old = json.loads((made / f"{request.param}.result.json").read_text())
    return bbuq.load(made / f"{request.param}.result"), old


def assert_keeps_its_runs(study, old):
    runs = study.runs
    rows = [runs.index.tolist().index(index) for index in old["index"]]
    assert [runs.reasons[row] for row in rows] == old["reasons"] and runs.y.keys() == old["y"].keys()
    np.testing.assert_array_equal(runs.x[rows], old["x"])
    for output, values in old["y"].items():
        np.testing.assert_array_equal(runs.y[output][rows], values)


def assert_keeps_its_steps(refinement, old, count):
    steps = [{"runs": step.runs, "error": step.error, "high": step.high} for step in refinement.history]
    assert steps[:count] == old["refinement"]["history"][:count]
    assert list(map(asdict, refinement.probabilities[:count])) == old["refinement"]["probabilities"][:count]


def described(points):
    return [{"index": point.index, "values": point.values, "seed": point.seed} for point in points]


def numbers(value, path=()):
    """Every number in nested JSON, by its path. The words around the figures may be improved."""
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers(entry, (*path, key))
    elif isinstance(value, int | float):
        yield path, value


@pytest.mark.parametrize("name", STORES)
def test_a_store_opens_with_no_model_and_has_its_runs_and_counts(reopen, name):
    study, _, old = reopen(name, with_model=False)
    assert study.runs.index.tolist() == old["index"]
    assert_keeps_its_runs(study, old)
    status = study.status()
    assert {key: getattr(status, key) for key in old["status"]} == old["status"]


def test_a_half_told_batch_is_asked_for_again_and_the_aiming_goes_on(reopen):
    study, _, old = reopen("aiming", with_model=False)
    pending = study.ask(60, event=old["event"])
    assert described(pending) == old["pending"]
    for point in pending:
        study.tell(point, models.bracket(**point.values))
    following = study.ask(60, event=old["event"])
    assert following and not {point.index for point in following} & set(study.runs.index.tolist())
    status = study.status()
    assert (status.aimed, status.extra, status.failed, status.pending) == (18, 1, 2, len(following))
    assert_keeps_its_runs(study, old)


def test_a_model_finishes_a_half_told_batch_and_the_history_goes_on(reopen):
    study, calls, old = reopen("aiming")
    refinement = study.refine(event=old["event"], max_runs=38, progress=False, **old["options"]).refinement
    assert calls == [point["values"] for point in old["pending"]]
    assert_keeps_its_runs(study, old)
    assert_keeps_its_steps(refinement, old, 3)
    assert [step.runs for step in refinement.history] == [20, 27, 33, 39] and refinement.ending == "narrow"
    status = study.status()
    assert (status.aimed, status.extra, status.failed, status.pending) == (18, 1, 2, 0)


def test_a_finished_aiming_reports_its_history_and_runs_no_more(reopen):
    study, calls, old = reopen("aimed")
    before = old["refinement"]
    (event,) = study.fit(**old["options"]).to_dict()["events"]
    assert (event["event"], event["ending"]) == (old["event"], "narrow")
    assert event["history"] == [
        {"runs": step["runs"], **probability}
        for step, probability in zip(before["history"], before["probabilities"], strict=True)
    ]
    refinement = study.refine(event=old["event"], progress=False, **old["options"]).refinement
    assert calls == [] and refinement.met and refinement.ending == "narrow"
    assert_keeps_its_runs(study, old)
    # The last step is assessed anew.
    assert_keeps_its_steps(refinement, old, len(before["history"]) - 1)
    assert len(refinement.history) == len(before["history"])
    assert refinement.probabilities[-1].value == pytest.approx(before["probabilities"][-1]["value"], rel=0.05)


def test_an_interrupted_refinement_has_its_pending_points(reopen):
    study, _, old = reopen("refining", with_model=False)
    assert described(study.ask(old["status"]["target"])) == old["pending"]


def test_an_interrupted_refinement_finishes_its_step_and_keeps_its_history(reopen):
    """The runs so far meet this target, so only the size on record can call for more."""
    study, calls, old = reopen("refining")
    refinement = study.refine(0.5, progress=False, **old["options"]).refinement
    assert calls == [point["values"] for point in old["pending"]]
    assert_keeps_its_runs(study, old)
    assert_keeps_its_steps(refinement, old, 2)
    assert [step.runs for step in refinement.history] == [20, 30, 45] and study.status().pending == 0


def test_a_finished_refinement_reports_its_history_and_runs_no_more(reopen):
    study, calls, old = reopen("refined")
    target, count = old["refinement"]["target"], len(old["refinement"]["history"])
    recorded = study.fit(**old["options"]).refinement
    assert (recorded.target, recorded.met, len(recorded.history)) == (target, True, count)
    assert_keeps_its_steps(recorded, old, count)
    resumed = study.refine(target, progress=False, **old["options"]).refinement
    assert calls == [] and resumed.met and len(resumed.history) == count
    assert_keeps_its_steps(resumed, old, count - 1)
    assert_keeps_its_runs(study, old)


def test_a_saved_result_gives_its_figures(saved):
    result, old = saved
    now = dict(numbers(result.to_dict()))
    for path, figure in numbers(old["figures"]):
        if path[0] == "events" and path[2] not in ("history", "occurred"):
            continue  # The event is fitted after loading. Its probability has a test of its own.
        tolerance = {"rel": 0.01, "abs": 0.01} if SAMPLED & set(path) else {"rel": 1e-8, "abs": 1e-11}
        assert now.get(path) == pytest.approx(figure, **tolerance), path


def test_a_saved_result_gives_its_predictions(saved):
    result, old = saved
    assert list(result) == list(old["predictions"])
    for output, expected in old["predictions"].items():
        new = result[output].prediction(old["points"])
        np.testing.assert_allclose([new.value, new.low, new.high], expected, rtol=1e-8, atol=1e-9)


def test_a_saved_result_gives_its_probability_and_its_far_quantile(saved):
    result, old = saved
    probability = result.probability(old["event"]["text"])
    assert probability.value == pytest.approx(old["event"]["value"], rel=0.05)
    assert probability.low < old["event"]["value"] < probability.high
    quantile = result["y"].quantile(old["quantile"]["probability"])
    assert quantile.value == pytest.approx(old["quantile"]["value"], rel=0.01)


def test_a_saved_result_is_summarised_and_drawn_with_its_aimed_event(saved, tmp_path):
    result, old = saved
    result.to_html(tmp_path / "page.html")
    page, summary = (tmp_path / "page.html").read_text(encoding="utf-8"), result.summary()
    assert all(output in summary and output in page for output in result)
    aimed = old["figures"]["events"]
    assert all(event["event"] in summary for event in aimed)
    assert ("History of the probability" in page) == bool(aimed)
    assert [(event["event"], event["ending"]) for event in result.to_dict()["events"]] == [
        (event["event"], event["ending"]) for event in aimed
    ]


def test_a_saved_result_answers_for_other_inputs(saved):
    """The mean of exp(a b + a) at a = 1 / 2 has a closed form, and a fixed point gives the model's value."""
    result, _ = saved
    if "kind" in result.joint.names:
        mean = result.under({"a": 1.2, "b": 2.1, "kind": "hard"})["y"].mean
        assert mean.value == pytest.approx(models.bracket(1.2, 2.1, "hard")["y"], rel=1e-3)
    else:
        mean = result.under({"a": 0.5})["y"].mean
        assert mean.value == pytest.approx(2 * (np.e - np.exp(0.5)), rel=1e-3)


def test_a_saved_result_is_saved_again(saved, tmp_path):
    result, old = saved
    result.save(tmp_path / "again.result")
    again = bbuq.load(tmp_path / "again.result")
    assert (again.refinement, again.runs) == (result.refinement, result.runs)
    for name, output in result.items():
        np.testing.assert_array_equal(again[name].predict(old["points"]), output.predict(old["points"]))
        np.testing.assert_array_equal(again[name].std.high, output.std.high)
        assert (again[name].verdict, again[name].warnings) == (output.verdict, output.warnings)
