import io
import json
import zipfile
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import bbuq
from bbuq.estimates.convergence import Step
from bbuq.findings.study import Origin, Refinement
from bbuq.fitting import Options, fit_runs
from bbuq.inputs.joint import Joint
from bbuq.result import archive

FROZEN = Path(__file__).with_name("format-1.result")
"""Written by `fitted("omp").save`, in the first release. Never write it again."""


def model(x):
    n, size, wear, gap, first, second = x.T
    ramp = np.outer(n + 2 * wear + np.log(size) + first, np.arange(4.0)).reshape(-1, 2, 2)
    return {"ramp": ramp, "bend": np.exp(gap) + second, "same": np.full(len(x), 7.0)}


def fitted(method, **options):
    joint = Joint(
        {
            "n": bbuq.Integer(1, 3),
            "size": bbuq.LogNormal(log_mean=0, log_std=0.5),
            "wear": scipy.stats.gamma(3),
            "gap": bbuq.Uniform(0, 1),
            "k": bbuq.RandomField(np.linspace(0, 1, 5), length=1.0, mean=0, std=1, modes=2),
        }
    )
    x = joint.ppf(np.random.default_rng(0).random((32, 6)))
    reasons = ["" if row != 4 else "arrêt\n\ud800" for row in range(32)]
    origin = Origin("random", 5, {"deck": "abc"}, {"ramp": np.arange(4.0)}, "bbuq run s.toml", ("mixed",))
    result = fit_runs(joint, x, model(x), Options(method, 1, **options), reasons=reasons, origin=origin)
    return replace(
        result, refinement=Refinement(0.01, False, (Step(16, np.nan, np.inf), Step(31, 0.1, 0.2)), 90)
    )


@pytest.fixture(scope="module")
def small():
    x = np.random.default_rng(0).random((12, 1))
    return bbuq.fit(x, 2 * x[:, 0], {"x": bbuq.Uniform(0, 1)}, method="omp", order=1, confidence=None)


@pytest.fixture(scope="module")
def saved(small, tmp_path_factory):
    small.save(path := tmp_path_factory.mktemp("saved") / "result")
    return path


def assert_same(new, old):
    """Walks every field, so that one that the format lacks is found."""
    if isinstance(old, Joint):
        assert not old.differences(new)
    elif is_dataclass(old):
        assert type(new) is type(old)
        for field in fields(old):
            assert_same(getattr(new, field.name), getattr(old, field.name))
    elif isinstance(old, dict):
        assert_same(list(new.items()), list(old.items()))
    elif isinstance(old, list | tuple):
        assert type(new) is type(old)
        for pair in zip(new, old, strict=True):
            assert_same(*pair)
    elif isinstance(old, np.ndarray | float):
        np.testing.assert_array_equal(new, old, strict=True)
    else:
        assert new == old


@pytest.mark.parametrize(("method", "confidence"), [("omp", 0.9), ("auto", None)])
def test_a_loaded_result_is_the_original(tmp_path, method, confidence):
    old = fitted(method, confidence=confidence)
    old.save(tmp_path / "my fit")
    new = bbuq.load(str(tmp_path / "my fit"))
    assert [path.name for path in tmp_path.iterdir()] == ["my fit"]
    assert_same(new, old)
    x = old.joint.ppf(np.random.default_rng(1).random((5, 6)))
    for name in old:
        assert_same(new[name].prediction(x), old[name].prediction(x))
        assert_same(new[name].sobol_group("k", "n"), old[name].sobol_group("k", "n"))
    asked = {"bend": 0.5}
    assert new.to_dict(asked, asked) == old.to_dict(asked, asked) and str(new) == str(old)
    new.save(tmp_path / "again")
    assert_same(bbuq.load(tmp_path / "again"), old)


def test_format_1_opens_for_ever(tmp_path, monkeypatch):
    result = bbuq.load(FROZEN)
    x = np.array([[2, 1.7, 4.0, 0.3, -1.0, 0.5], [3, 0.4, 0.5, 0.9, 2.0, 0.0]])
    np.testing.assert_allclose(result["ramp"].predict(x), model(x)["ramp"], atol=1e-9)
    np.testing.assert_allclose(result["ramp"].mean.value, [[0, 8], [16, 24]], atol=1e-9)
    variance = 2 / 3 + 12 + 0.25 + 1
    assert result["ramp"].sobol_group("wear", "k").value[1, 1] == pytest.approx(13 / variance)
    assert result["ramp"].overall.sobol_first_by_mode["k[1]"].value == pytest.approx(1 / variance)
    assert result["bend"].mean.low < np.e - 1 < result["bend"].mean.high
    band = result["bend"].prediction(x)
    assert (band.low < model(x)["bend"]).all() and (model(x)["bend"] < band.high).all()
    assert result["bend"].quantile(0.5).value == pytest.approx(np.e - 1, abs=0.05)
    assert result["same"].std.value == 0 and result["bend"].theory.runs == 31
    assert (result.failures[0].row, result.refinement.forecast) == (4, 90)
    assert "32 runs (31 ok, 1 failed)" in str(result) and result.to_dict()["options"]["method"] == "omp"
    monkeypatch.setattr("bbuq.report.page.PLOTTED_IN_FILE", 1)
    result.to_html(tmp_path / "page.html")
    assert "seed 5" in (tmp_path / "page.html").read_text("utf-8")


def rewritten(saved, target, change=lambda document: None, replacing=None):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(target, "w") as new:
        change(document := json.loads(old.read("result.json")))
        members = {name: old.read(name) for name in old.namelist()} | {"result.json": json.dumps(document)}
        for name, data in (members | (replacing or {})).items():
            new.writestr(name, data)
    return target


def test_a_newer_file_is_refused(saved, tmp_path):
    newer = rewritten(
        saved, tmp_path / "newer", lambda document: document.update(version=archive.FORMAT_VERSION + 1)
    )
    with pytest.raises(bbuq.BbuqError, match=rf"format {archive.FORMAT_VERSION + 1}.*Upgrade"):
        bbuq.load(newer)


def test_a_file_cannot_name_any_class_but_those_of_a_result(saved, tmp_path):
    other = rewritten(
        saved, tmp_path / "other", lambda document: document["records"][0].update({"class": "Study"})
    )
    with pytest.raises(bbuq.BbuqError, match=r"damaged.*Study"):
        bbuq.load(other)


def test_a_result_of_format_1_can_be_saved_again(tmp_path):
    (old := bbuq.load(FROZEN)).save(tmp_path / "again")
    assert_same(bbuq.load(tmp_path / "again"), old)


def test_estimates_of_a_vector_compare_as_a_bool():
    first, second = (bbuq.load(FROZEN)["ramp"] for _ in range(2))
    assert np.isnan(first.error.value).any()
    assert (first.error == second.error, first.overall == second.overall) == (True, True)
    assert (first.mean == second.std, first.mean == first.overall.std, first.mean == 1) == (False,) * 3


def test_a_pickle_is_never_opened(saved, tmp_path):
    np.save(pickled := io.BytesIO(), np.array([{}]), allow_pickle=True)
    with pytest.raises(bbuq.BbuqError, match=r"damaged.*allow_pickle"):
        bbuq.load(rewritten(saved, tmp_path / "pickle", replacing={"arrays/0.npy": pickled.getvalue()}))


def test_other_files_are_refused_by_what_they_are(saved, tmp_path):
    np.savez(tmp_path / "arrays.npz", x=[1])
    (tmp_path / "empty").touch()
    (tmp_path / "runs.csv").write_text("x,y\n1,2\n")
    (tmp_path / "half").write_bytes(saved.read_bytes()[:2000])
    rewritten(saved, tmp_path / "lacking", lambda document: document.pop("records"))
    messages = dict.fromkeys(["arrays.npz", "empty", "runs.csv"], "is not a result")
    messages |= {"half": "cut short", "lacking": "damaged", "missing": "Cannot read", "": "is a folder"}
    for name, message in messages.items():
        with pytest.raises(bbuq.BbuqError, match=message):
            bbuq.load(tmp_path / name)
    with pytest.raises(bbuq.BbuqError, match="None is not a path"):
        bbuq.load(None)


@given(place=st.integers(0, 10**6), bit=st.integers(0, 7))
def test_a_flipped_bit_never_gives_other_numbers(small, saved, place, bit):
    data = bytearray(saved.read_bytes())
    data[place * 7919 % len(data)] ^= 1 << bit
    saved.with_name("flipped").write_bytes(data)
    try:
        loaded = bbuq.load(saved.with_name("flipped"))
    except bbuq.BbuqError:
        return
    assert_same(loaded, small)


def test_a_full_disk_leaves_the_old_file(small, tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    (tmp_path / "result").write_text("old")
    monkeypatch.setattr(archive, "write_array", full)
    with pytest.raises(bbuq.BbuqError, match="No space left"):
        small.save(tmp_path / "result")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"result": "old"}
