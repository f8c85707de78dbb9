import copy
import csv
from collections import namedtuple

import numpy as np
import pytest

import bbuq
from bbuq.tables import read_table
from bbuq_adapters import Executable


@pytest.fixture
def study(square, path):
    return bbuq.Study(None, square, path=path, seed=4)


@pytest.fixture
def table(tmp_path):
    def write(x, y=None, *, digits=17, ids=None):
        y = np.asarray(x) @ [1, 2] if y is None else y
        lines = ["x1,x2,f" + ",run" * (ids is not None)]
        for row, (point, value) in enumerate(zip(x, y, strict=True)):
            cells = [f"{number:.{digits}g}" for number in (*point, value)]
            lines.append(",".join(cells + ([] if ids is None else [str(ids[row])])))
        (tmp_path / "runs.csv").write_text("\n".join(lines))
        return tmp_path / "runs.csv"

    return write


@pytest.mark.parametrize(("digits", "with_ids"), [(17, False), (6, False), (3, False), (3, True), (2, True)])
def test_own_points_are_filled_though_shuffled_and_rounded(study, table, digits, with_ids):
    x = study.sample(30)
    order = np.random.default_rng(0).permutation(30)[:25]
    file = table(x[order], digits=digits, ids=order + 1 if with_ids else None)
    first, again = study.import_runs(file), study.import_runs(file)
    assert (first.filled, first.extra, again.filled, again.extra, again.known) == (25, 0, 0, 0, 25)
    assert study.runs.x.tolist() == x[np.sort(order)].tolist()
    np.testing.assert_allclose(study.runs.y["f"], study.runs.x @ [1, 2], rtol=10.0 ** (1 - min(digits, 15)))
    assert any("rounded" in warning for warning in first.warnings) == (digits < 4)


@pytest.mark.parametrize("with_ids", [False, True])
def test_a_coarse_table_from_elsewhere_is_not_taken_for_the_design(study, table, with_ids):
    study.sample(300)
    grid = np.array([(a, b) for a in range(1, 10) for b in range(1, 10)]) / 10
    file = table(grid, digits=6, ids=range(1, 82) if with_ids else None)
    assert study.import_runs(file).extra == 81
    assert study.import_runs(file).known == 81
    assert study.runs.x.tolist() == grid.tolist()
    assert study.status().pending == 300


def test_imported_points_are_not_run_again(square, calls, table):
    study = bbuq.Study(lambda x: calls.append(x) or {"f": x @ [1, 2]}, square)
    study.import_runs(table([*study.sample(6)[:4], (0.123, 0.456)]))
    study.run(6)
    assert len(calls) == 2
    assert study.runs.index.tolist() == [0, 1, 2, 3, 4, 5, -1]


def test_a_conflict_is_named_and_nothing_is_imported(study, table):
    x = study.sample(6)
    study.import_runs(table(x[:3]))
    with pytest.raises(bbuq.BbuqError, match=r"data row 2 is run 2, but has f = 9\.0"):
        study.import_runs(table(x, [x[0] @ [1, 2], 9, *(x[2:] @ [1, 2])]))
    assert len(study.runs) == 3
    with pytest.raises(bbuq.BbuqError, match="data row 2 is run 5"):
        study.import_runs(table(x[[4, 4]], [1, 2]))


def test_a_good_row_replaces_a_failed_run_but_not_the_reverse(study, table):
    x = study.sample(2)
    assert study.import_runs(table(x, [np.nan, 2])).failed == 1
    study.import_runs(table(x, [1, np.nan]))
    assert study.runs.y["f"].tolist() == [1, 2]


def test_repeated_points_of_integer_inputs_each_get_their_row(tmp_path):
    study = bbuq.Study(None, {"n": bbuq.Integer(1, 3)})
    n = study.sample(12, tmp_path / "points.csv")[:, 0].astype(int)
    assert (tmp_path / "points.csv").read_text().splitlines()[1] == f"1,{n[0]}"
    (tmp_path / "runs.csv").write_text("n,f\n" + "".join(f"{k},{k * k}\n" for k in n[::-1]))
    assert study.import_runs(tmp_path / "runs.csv").filled == 12
    assert study.import_runs(tmp_path / "runs.csv").known == 12
    assert study.runs.y["f"].tolist() == (n * n).tolist()


def test_an_export_rebuilds_the_study_and_holds_no_formula(square, tmp_path):
    def model(x1, x2):
        return bbuq.Failure("=cmd()") if x1 < 0.3 else {"f": x1 / 3, "wave": [x1, x2]}

    study, copy = bbuq.Study(model, square), bbuq.Study(None, square)
    study.run(12)
    study.export_runs(tmp_path / "all.csv")
    rows = list(csv.DictReader((tmp_path / "all.csv").read_text().splitlines()))
    assert list(rows[0]) == ["run", "x1", "x2", "f", "wave[1]", "wave[2]", "status", "reason"]
    assert {row["reason"] for row in rows} == {"", "'=cmd()"}
    assert study.import_runs(tmp_path / "all.csv").known == 12
    assert copy.import_runs(tmp_path / "all.csv").filled == 12
    assert copy.runs.reasons == study.runs.reasons
    np.testing.assert_equal(dict(copy.runs.y), dict(study.runs.y))


def test_sampling_again_does_not_overwrite_results(study, table):
    file = table(study.sample(3))
    before = file.read_text()
    with pytest.raises(bbuq.BbuqError, match="other columns"):
        study.sample(6, file)
    assert file.read_text() == before


def test_a_table_that_does_not_follow_the_inputs_is_warned_of(study, table):
    u = np.random.default_rng(1).random((120, 2))
    assert not study.import_runs(table(u)).warnings
    assert "x2" in " ".join(study.import_runs(table(u * [1, 0.4])).warnings)
    tied = np.column_stack([u[:, 0], (u[:, 0] + 0.1 * u[:, 1]) % 1])
    warnings = " ".join(study.fit_table(table(tied), method="omp", order=1)["f"].warnings)
    assert "x1" in warnings and "x2" in warnings


def test_a_spare_column_in_a_table_does_not_fail_the_models_own_runs(square, tmp_path):
    study = bbuq.Study(lambda x: {"f": x[0]}, square)
    (tmp_path / "runs.csv").write_text("x1,x2,f,cpu\n" + "".join(f"0.{k}1,0.5,0.{k}1,9\n" for k in range(9)))
    study.import_runs(tmp_path / "runs.csv")
    study.run(2)
    assert study.runs.ok.tolist() == [True] * 11 and list(study.runs.y) == ["f"]


def test_a_row_that_no_fit_could_take_is_refused_and_not_stored(table):
    study = bbuq.Study(None, {"x1": bbuq.LogNormal(mean=1, std=0.2), "x2": bbuq.Uniform(0, 1)})
    with pytest.raises(bbuq.BbuqError, match=r"not imported.*-1"):
        study.import_runs(table([(1.1, 0.5), (-1, 0.5)]))
    assert len(study.runs) == 0


def test_failed_runs_are_named_as_the_tables_name_them(study, table, tmp_path):
    def named(result):
        return [number for kind in result.to_dict()["failures"] for number in kind["runs"]]

    x = np.r_[study.sample(20)[10:], [[0.123456, 0.654321]]]
    y = x @ [1, 2]
    y[[2, 10]] = np.nan
    study.import_runs(table(x, y))
    study.export_runs(tmp_path / "all.csv")
    linear = {"method": "omp", "order": 1}
    assert named(study.fit(**linear)) == named(study.fit_table(tmp_path / "all.csv", **linear)) == [13, -1]


def test_a_failed_extra_run_is_found_by_its_row(study, table):
    own, extra = study.sample(6), np.random.default_rng(2).random((5, 2))
    x = np.vstack([own, extra])
    study.import_runs(table(x, np.where(np.arange(11) == 8, np.nan, x @ [1, 2])))
    (failure,) = study.fit(confidence=None).failures
    assert study.runs.x[failure.row].tolist() == failure.x.tolist() == extra[2].tolist()
    assert not study.runs.ok[failure.row] and failure.number == -3


@pytest.mark.parametrize("held", ["nothing", "some", "other numbers", "a failure", "fewer columns"])
def test_an_export_does_not_overwrite_results_that_the_study_lacks(study, table, held):
    x = study.sample(6)
    y = x @ [1, 2]
    if held != "nothing":
        stored = {"some": y[:3], "other numbers": y + 1, "a failure": [np.nan, *y[1:]]}.get(held, y)
        study.import_runs(table(x[: len(stored)], stored))
    file = table(x, y, ids=range(1, 7))
    if held == "fewer columns":
        file.write_text(file.read_text().replace(",run", ",stress"))
    before = file.read_text()
    with pytest.raises(bbuq.BbuqError, match="that the study does not have"):
        study.export_runs(file)
    assert file.read_text() == before


def test_an_export_replaces_what_was_imported_and_what_is_no_table_of_runs(study, table, tmp_path):
    study.export_runs(tmp_path / "empty.csv")
    file = table([*study.sample(6, tmp_path / "points.csv"), (0.123, 0.456)], digits=6)
    study.import_runs(file)
    (tmp_path / "notes.csv").write_text("a,b\n1,2\n")
    for name in (file.name, "empty.csv", "points.csv", "notes.csv"):
        study.export_runs(tmp_path / name)
        assert study.import_runs(tmp_path / name).known == 7


def test_an_export_replaces_its_own_after_runs_were_added_retried_or_read_again(square, path, tmp_path):
    def study(**outputs):
        (tmp_path / "deck.in").write_text(
            f"case {{{{ x1 }}}} in 0.[0-4]*) test -e {tmp_path}/up || exit 1;; esac\n"
            "echo {{ x1 }} {{ x2 }}"
        )
        columns = {name: {"column": column} for name, column in outputs.items()}
        adapter = Executable(
            command=["sh", "deck"], templates={"deck": "deck.in"}, outputs=columns, base=tmp_path
        )
        return bbuq.Study(adapter, square, path=path)

    file = tmp_path / "all.csv"
    study(f=1).run(8)
    assert study(f=1).export_runs(file) == 8 and "failed" in file.read_text()
    (tmp_path / "up").touch()
    study(f=1).run(10, retry_failed=True)
    for outputs in ({"f": 1}, {"f": 2}, {"f": 2, "g": 1}, {"g": 1}, {"h": 2}):
        study(**outputs).export_runs(file)
        rows = list(csv.DictReader(file.read_text().splitlines()))
        assert len(rows) == 10
        for name, column in outputs.items():
            assert [float(row[name]) for row in rows] == pytest.approx(
                [float(row[f"x{column}"]) for row in rows]
            )


def test_an_export_does_not_replace_that_of_another_model_at_the_same_points(square, tmp_path):
    first, second = bbuq.Study(lambda v: v[0], square), bbuq.Study(lambda v: v[1], square)
    first.run(4)
    second.run(4)
    first.export_runs(tmp_path / "all.csv")
    with pytest.raises(bbuq.BbuqError, match="4 runs that the study does not have"):
        second.export_runs(tmp_path / "all.csv")


def test_an_export_warns_of_a_changed_model(square, path, tmp_path, capsys):
    bbuq.Study(lambda v: v[0], square, path=path).run(3)
    changed = bbuq.Study(lambda v: v[1], square, path=path)
    changed.export_runs(tmp_path / "all.csv")
    assert "before it changed" in capsys.readouterr().err
    changed.run(4, accept_change=True)
    changed.export_runs(tmp_path / "all.csv")
    assert "changed after 3 runs" in capsys.readouterr().err


def test_more_digits_replace_fewer_in_imported_runs_only(square, table):
    study = bbuq.Study(lambda v: {"f": round(v @ [1, 2], 4)}, square)
    study.run(1)
    x = np.r_[study.sample(5), [[0.123456, 0.654321]]]
    y = x @ [1, 2]
    rounded = [float(f"{value:.3g}") for value in y]
    study.import_runs(table(x, rounded))
    finer = study.import_runs(table(x, y))
    assert (finer.updated, finer.known, finer.filled, finer.extra) == (5, 1, 0, 0)
    assert study.import_runs(table(x, rounded)).known == 6
    assert study.runs.y["f"].tolist() == [round(y[0], 4), *y[1:]]


def test_results_with_a_faulty_row_are_not_overwritten_either(study, table):
    file = table(study.sample(3))
    file.write_text(before := file.read_text() + "\nMean,,1.5\n")
    for write in (study.export_runs, lambda file: study.sample(6, file)):
        with pytest.raises(bbuq.BbuqError, match="looks like a table of runs"):
            write(file)
    assert file.read_text() == before


@pytest.mark.parametrize(
    ("answer", "shapes"),
    [
        (namedtuple("Forces", "lift drag")(1.0, [2.0, 3.0]), {"lift": (1,), "drag": (1, 2)}),
        ({"lift": 1.0}, {"lift": (1,)}),
        ((1.0, 2.0), {"y": (1, 2)}),
        (1, {"y": (1,)}),
    ],
)
def test_tell_names_outputs_as_run_does(square, answer, shapes):
    told, made = bbuq.Study(None, square), bbuq.Study(lambda x: answer, square)
    told.tell(told.ask(1)[0], answer)
    made.run(1)
    for runs in (told.runs, made.runs):
        assert {name: y.shape for name, y in runs.y.items()} == shapes


def test_records_that_hold_arrays_compare_to_a_bool(tmp_path):
    inputs = {"k": bbuq.RandomField(np.linspace(0, 1, 9), mean=1, std=0.1, length=0.5, modes=3)}
    study = bbuq.Study(lambda k: k if k[0] > 1 else bbuq.Failure("soft"), inputs)
    (first, second), again = study.ask(2), study.ask(1)[0]
    assert (first == again, first == second, first == "a point") == (True, False, False)
    jobs = [bbuq.Job(0, point.values) for point in (first, again, second)]
    assert (jobs[0] == jobs[1], jobs[0] == jobs[2]) == (True, False)
    study.run(8)
    before = study.runs
    assert not before.ok.all() and (before == study.runs) is True
    study.run(9)
    assert (before == study.runs) is False
    check = study.check()
    assert (check == copy.deepcopy(check), check.trials[0] == check.trials[2]) == (True, False)
    study.export_runs(tmp_path / "runs.csv")
    tables = [read_table(tmp_path / "runs.csv", [column], ["y"]) for column in ("k[1]", "k[1]", "k[2]")]
    assert (tables[0] == tables[1], tables[0] == tables[2]) == (True, False)
