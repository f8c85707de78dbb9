import numpy as np
import pytest

import bbuq
from bbuq import BbuqError
from bbuq.tables import read_table

BEAM = {"web": bbuq.Uniform(4, 8), "span": bbuq.Uniform(1, 3)}
X = np.random.default_rng(0).uniform([4, 1], [8, 3], (20, 2)).round(4)
TIMES = [0, 0.5, 1, 1.5, 2, 2.5]
LINEAR = {"method": "omp", "order": 1, "confidence": None}
PREAMBLE = "% Model,beam.mph\n% Version,COMSOL 6.2.0.290\n% Table,Table 1 - web span\n"


def sag(web, span, time):
    return web + 2 * span * time


CURVES = sag(X[:, :1], X[:, 1:], np.array(TIMES))


@pytest.fixture
def saved(tmp_path):
    def save(header, rows, separator=","):
        lines = [header, *(separator.join(map(str, row)) for row in rows)]
        (tmp_path / "runs.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "runs.csv"

    return save


def stepwise(times=lambda run: TIMES):
    return [[web, span, t, sag(web, span, t)] for run, (web, span) in enumerate(X) for t in times(run)]


@pytest.mark.parametrize(
    ("header", "separator"),
    [
        (PREAMBLE + "% web (mm),span (m),Tip sag (mm)", ","),
        ("% web (mm)        span (m)        Tip sag (mm)", "    "),
        ("web (mm) span (m) Tip sag (mm)", " "),
        ("Web[mm];Span[m];Tip sag[mm]", ";"),
        ("web(mm)\tspan(m)\tTip sag (mm)", "\t"),
        ("web,span,Tip sag\nmm,m,mm", ","),
        ("web,span,Tip sag\n# [mm],[m],[mm]", ","),
    ],
)
def test_a_headers_units_are_units(saved, header, separator):
    table = read_table(saved(header, np.c_[X, X.sum(axis=1)], separator), ["web", "span"])
    assert (table.x.tolist(), table.y["Tip sag"].tolist()) == (X.tolist(), X.sum(axis=1).tolist())
    assert (table.units, table.warnings) == ({"web": "mm", "span": "m", "Tip sag": "mm"}, ())


def test_comsols_names_may_hold_commas(saved):
    path = saved("% a (m),T (K), Point: (0, 1),Flux, z component (W/(m*K))", [[1, 2, 3]])
    assert read_table(path, ["a"]).units == {
        "a": "m",
        "T, Point: (0, 1)": "K",
        "Flux, z component": "W/(m*K)",
    }


def test_brackets_that_may_be_part_of_a_name_stay(saved):
    def outputs(header, **known):
        return list(read_table(saved(header, [[1, 2, 3, 4, 5]]), ["a"], **known).y)

    assert outputs("a,sag (mm),V(out),w[1],w[2]") == ["sag (mm)", "V(out)", "w"]
    assert outputs("a (m),T (K),T (degC),V(out),a (output)") == ["T (K)", "T (degC)", "V(out)", "a (output)"]
    assert outputs("a (m),sag (mm),f (1),w[1] (m),w[2] (m)", whole=["sag (mm)"]) == ["sag (mm)", "f", "w"]
    assert outputs("a,sag (mm),f,w[1] (m),w[2] (m)", outputs=["w", "sag"]) == ["w", "sag"]


@pytest.mark.parametrize(
    "header", ["% web (mm),length (m),Tip sag (mm)", "% web (mm)   length (m)   Tip sag (mm)"]
)
def test_a_refusal_lists_the_columns_that_the_file_has(saved, header):
    path = saved(header, np.c_[X, X[:, 0]], "," if "," in header else " ")
    with pytest.raises(
        BbuqError, match=r"named 'span'\..* has 'web \(mm\)', 'length \(m\)', 'Tip sag \(mm\)'\.$"
    ):
        read_table(path, ["web", "span"])


def test_runs_in_another_unit_are_not_mixed_with_the_studys(saved):
    rows = np.c_[X, X.sum(axis=1)]
    study = bbuq.Study(None, bbuq.Joint(BEAM, units={"web": "mm"}))
    with pytest.raises(BbuqError, match="'web' in cm, but the study has it in mm"):
        study.fit_table(saved("web (cm),span (m),sag (mm)", rows))
    study.import_runs(saved("web (mm),span (m),sag (mm)", rows[:10]))
    with pytest.raises(BbuqError, match="'sag' in m, but the study has it in mm"):
        study.import_runs(saved("web,span,sag (m)", rows[10:]))
    assert "in, but" in study.import_runs(saved("web,span,sag (in)", rows[10:])).warnings[0]


def test_a_row_for_each_time_of_each_run_gives_curves_by_every_route(saved, tmp_path):
    path = saved(PREAMBLE + "% web,span,Time (s),Sag (mm)", stepwise())
    study = bbuq.Study(None, BEAM, path=tmp_path / "beam.bbuq")
    assert (study.import_runs(path).extra, study.import_runs(path).known) == (20, 20)
    for result in (study.fit_table(path, **LINEAR), study.fit(**LINEAR)):
        assert (list(result), result.runs.total) == (["Sag"], 20)
        assert result["Sag"].mean.value == pytest.approx(sag(6, 2, np.array(TIMES)))
        assert result.origin.coordinates["Sag"].tolist() == TIMES
        assert (result["Sag"].label.unit, result["Sag"].label.axes) == ("mm", ("Time (s)",))
    with pytest.raises(BbuqError, match="own steps, which would be lost"):
        study.export_runs(path)
    with pytest.raises(BbuqError, match="'Time' in ms"):
        study.import_runs(saved("web,span,Time (ms),Sag (mm)", stepwise()))
    with pytest.raises(BbuqError, match="1 value of 'Sag' for each run, and the study has 6"):
        study.import_runs(saved("web,span,Sag", [[5, 2, 1]]))


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_rows_and_the_name_of_the_steps_do_not_matter(saved, seed):
    rows = np.random.default_rng(seed).permutation(stepwise())
    table = read_table(saved(f"web,span,{['t', 'Aika', 'freq (Hz)'][seed % 3]},sag", rows), ["web", "span"])
    order, expected = np.argsort(table.x[:, 0]), np.argsort(X[:, 0])
    assert table.y["sag"][order].tolist() == CURVES[expected].tolist()
    assert (table.coordinates["sag"].tolist(), bool(table.warnings)) == (TIMES, seed % 3 == 1)


def test_a_run_that_stops_early_fails_and_a_value_per_run_is_a_scalar(saved):
    rows = stepwise(lambda run: TIMES[:4] if run == 3 else TIMES)
    rows = [[*row, 7 * row[0], row[1] if row[2] == TIMES[-1] else ""] for row in rows]
    rows[1][3] = "NaN"
    table = read_table(saved("web,span,time,sag,mass,peak", rows), ["web", "span"])
    assert {run for run, reason in enumerate(table.reasons) if reason} == {0, 3}
    assert table.y["sag"][4:].tolist() == CURVES[4:].tolist()
    assert (table.y["mass"][4:].tolist(), table.y["peak"][4:].tolist()) == (
        (7 * X[4:, 0]).tolist(),
        X[4:, 1].tolist(),
    )


def test_a_solvers_own_steps_are_put_on_one_grid_which_a_later_table_shares(saved):
    def times(run):
        own = np.sort(np.random.default_rng(run).uniform(0, 2.5, 4 + run))
        return [0, *own[:2]] if run == 5 else [0, *own, 2.5]

    study, rows = bbuq.Study(None, BEAM), stepwise(times)
    first = study.import_runs(saved("web,span,time,sag", [row for row in rows if row[0] in X[:10, 0]]))
    assert "interpolated" in first.warnings[0]
    assert study.import_runs(saved("web,span,time,sag", rows)).extra == 10
    expected = sag(X[:, :1], X[:, 1:], np.array(times(9)))
    expected[5] = np.nan
    np.testing.assert_allclose(study.runs.y["sag"], expected)


def test_runs_at_one_point_keep_their_own_curves(saved):
    rows = [[n, t, 10 * run + t] for run, n in enumerate([1, 2, 1, 3, 1]) for t in TIMES]
    for header, table_rows in (("n,t,f", rows), ("case,n,t,f", [[row[2] // 10, *row] for row in rows])):
        assert read_table(saved(header, table_rows), ["n"]).y["f"][:, 0].tolist() == [0, 10, 20, 30, 40]


def test_dates_and_the_points_of_a_mesh_are_steps_too(saved):
    rows = [[*row[:2], f"2024-01-0{int(2 * row[2]) + 1} 00:00", row[3]] for row in stepwise()]
    assert read_table(saved("web,span,when,sag", rows), ["web", "span"]).y["sag"].tolist() == CURVES.tolist()
    rows = [[*row[:2], row[2] // 1, row[2] % 1, row[3]] for row in stepwise()]
    table = read_table(saved("web,span,x,y,sag", rows), ["web", "span"])
    assert (table.y["sag"].tolist(), table.coordinates["sag"].sum(axis=1).tolist()) == (
        CURVES.tolist(),
        TIMES,
    )


@pytest.mark.parametrize("column", ["replicate", "seed", "run", "k", "time", "hit"])
def test_repeated_runs_of_a_noisy_solver_are_no_curves(saved, column):
    rng = np.random.default_rng(0)
    cells = {"run": range(80), "time": rng.uniform(5, 9, 80), "hit": rng.integers(0, 2, 80)}
    rows = zip(
        *np.repeat(X, 4, axis=0).T, cells.get(column, [1, 2, 3, 4] * 20), rng.normal(size=80), strict=True
    )
    table = read_table(saved(f"web,span,{column},f", rows), ["web", "span"])
    assert (table.y["f"].shape, bool(table.warnings)) == ((80,), column == "k")


@pytest.mark.parametrize("states", ["dssrv_1 dssrv_2", "dssiv_1 dssrv_1", "csv_1 dsssv_1", "mesh_1 mesh_2"])
def test_dakotas_state_variables_are_constants_under_any_name(saved, states):
    rows = [[run, "NO_ID", *point, 40, 0.5, 0, point.sum()] for run, point in enumerate(X, 1)]
    table = read_table(
        saved(f"%eval_id interface web span {states} wave_1 wave_2", rows, " "), ["web", "span"]
    )
    assert {name: y.shape for name, y in table.y.items()} == {"wave": (20, 2)}


def test_a_dakota_variable_that_the_study_lacks_is_named_and_is_no_output(saved):
    rows = [[run, "NO_ID", *point, point.sum()] for run, point in enumerate(X, 1)]
    table = read_table(saved("%eval_id interface web span f", rows, " "), ["span"])
    assert list(table.y) == ["f"] and "'web' is a variable that the study lacks" in table.warnings[0]


def test_an_import_names_a_code_for_a_failure(saved):
    rows = np.c_[X, np.where(np.arange(20) == 7, -999, X[:, 0])]
    assert "-999" in bbuq.Study(None, BEAM).import_runs(saved("web,span,f", rows)).warnings[0]
