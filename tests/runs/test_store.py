import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import bbuq
from bbuq.runs.outcomes import Outcome
from bbuq.runs.store.records import load_runs
from bbuq.runs.store.store import Store

INPUTS = {"x": bbuq.Uniform(0, 1)}


def double(x):
    return 2 * x


@pytest.fixture
def path(tmp_path):
    bbuq.Study(double, INPUTS, path=tmp_path / "s.bbuq").run(300)
    return tmp_path / "s.bbuq"


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def sql(file, script):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(script)


finite = arrays(
    float, array_shapes(min_dims=0, max_side=3), elements=st.floats(allow_nan=False, allow_infinity=False)
)


@given(
    st.dictionaries(st.text('ab é"\\\0', min_size=1), finite, min_size=1, max_size=3), st.text("ab é\n\0\x1b")
)
def test_outputs_come_back_bit_for_bit(outputs, reason):
    with Store().copy() as store:
        store.add_points(np.zeros((2, 1)))
        store.record([Outcome.of(1, outputs), Outcome.of(0, bbuq.Failure(reason, reason + "\udc80"))], None)
        runs = load_runs(store, 1, None)
    assert runs.ok.tolist() == [False, True]
    assert {name: (y[1].shape, y[1].tobytes()) for name, y in runs.y.items()} == {
        name: (value.shape, value.tobytes()) for name, value in outputs.items()
    }


def flip_a_bit(file):
    """In every copy of the number, since SQLite may leave an old one in a page's free space."""
    number = bbuq.Study(path=file.parent).runs.y["y"][5].tobytes()
    file.write_bytes(file.read_bytes().replace(number, number[:5] + bytes([number[5] ^ 1]) + number[6:]))


@pytest.mark.parametrize(
    ("harm", "words"),
    [
        (lambda file: file.write_bytes(b""), "damaged"),
        (lambda file: file.write_bytes(b"not a database" * 99), "damaged"),
        (lambda file: file.write_bytes(file.read_bytes()[:20_000]), "damaged"),
        (lambda file: sql(file, "DROP TABLE runs"), "damaged"),
        (lambda file: sql(file, "DELETE FROM facts"), "damaged"),
        (lambda file: sql(file, "UPDATE facts SET json = '{'"), "damaged"),
        (lambda file: sql(file, "UPDATE facts SET json = '[1]' WHERE name = 'definition'"), "damaged"),
        (lambda file: sql(file, "DELETE FROM layouts"), "damaged"),
        (flip_a_bit, "run 6 fail their checksum"),
        (lambda file: sql(file, "PRAGMA user_version = 2"), "newer bbuq"),
        (
            lambda file: file.unlink() or (file.parent / "runs/000001-ab").mkdir(parents=True),
            "no study.sqlite",
        ),
    ],
)
def test_a_damaged_or_newer_store_is_refused_and_left_untouched(path, harm, words):
    harm(path / "study.sqlite")
    before = contents(path)
    with pytest.raises(bbuq.BbuqError, match=words):
        bbuq.Study(double, INPUTS, path=path).run(310)
    assert contents(path) == before


def test_a_second_writer_is_refused_and_readers_are_not(path):
    study = bbuq.Study(double, INPUTS, path=path)
    with Store.open(path, write=True):
        with pytest.raises(bbuq.BbuqError, match="another bbuq"):
            study.run(301)
        assert study.fit(method="omp", order=1)["y"].mean.value == pytest.approx(1)
    study.run(301)


def test_a_commit_cut_short_is_rolled_back_by_a_reader(path, tmp_path):
    with closing(sqlite3.connect(path / "study.sqlite", isolation_level=None)) as connection:
        connection.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE runs SET y = zeroblob(4000);")
        killed = shutil.copytree(path, tmp_path / "killed.bbuq")
    assert (killed / "study.sqlite").stat().st_size > (path / "study.sqlite").stat().st_size
    runs = bbuq.Study(path=killed).runs
    assert runs.y["y"].tolist() == (2 * runs.x[:, 0]).tolist()


def test_a_disk_that_fills_up_stops_the_study_which_then_resumes(path, monkeypatch):
    usage = shutil.disk_usage(path)
    study = bbuq.Study(double, INPUTS, path=path)
    with monkeypatch.context() as patch:
        patch.setattr(
            shutil, "disk_usage", lambda _: usage._replace(free=0) if study.status().ok > 303 else usage
        )
        with pytest.raises(bbuq.BbuqError, match="disk is almost full"):
            study.run(320)
    assert study.status().ok == 304
    study.run(320)
    assert study.runs.ok.tolist() == [True] * 320


def test_a_store_of_format_1_opens_and_extends(tmp_path):
    """The dump never changes: users' studies look like it."""
    (tmp_path / "old.bbuq").mkdir()
    sql(tmp_path / "old.bbuq/study.sqlite", (Path(__file__).parent / "store_format_1.sql").read_text())
    study = bbuq.Study(path=tmp_path / "old.bbuq")
    runs = study.runs
    assert runs.index.tolist() == [0, 1, 2, 3, 4, -1]
    assert runs.reasons == ["", "", "diverged", "", "", ""]
    np.testing.assert_allclose(runs.y["f"][runs.ok], (runs.x[:, 0] + runs.x[:, 1])[runs.ok])
    assert runs.y["field"].shape == (6, 4)
    pending, new = study.ask(7)
    assert (pending.index, new.index) == (5, 6)
    assert isinstance(new.values["n"], int) and new.values["k"].shape == (4,)


def test_the_state_keeps_the_keys_and_the_json_of_format_1(path):
    with Store.open(path, write=True) as store:
        state = store.state
        assert (state.target, state.handed_out, state.accepted, state.older_sample_size) == (
            300,
            False,
            [],
            0,
        )
        state.handed_out, state.model_number, state.working_state, state.older_sample_size = (
            True,
            2,
            ["a"],
            40,
        )
        with pytest.raises(KeyError), store.transaction():
            state.target = 7
            raise KeyError
    with closing(sqlite3.connect(path / "study.sqlite")) as connection:
        facts = dict(connection.execute("SELECT name, json FROM facts"))
    expected = {"handed out": "true", "model number": "2", "model state": '["a"]', "refining to": "40"}
    assert facts.items() >= (expected | {"target": "300", "activity": "null"}).items()
