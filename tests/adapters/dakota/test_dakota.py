from pathlib import Path

import numpy as np
import pytest

import bbuq
from bbuq import BbuqError, Job
from bbuq_adapters import Dakota

DATA = Path(__file__).parent / "data"


@pytest.fixture
def driver(tmp_path):
    def driver(script, responses=("f",), **settings):
        (tmp_path / "driver").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "driver").chmod(0o755)
        return Dakota(**{"command": ["./driver"]} | settings, responses=responses, base=tmp_path)

    return driver


@pytest.mark.parametrize("layout", ["standard", "aprepro"])
def test_parameters_are_byte_for_byte_as_dakota_writes_them(driver, tmp_path, layout):
    (folder := tmp_path / "run").mkdir()
    adapter = driver('echo "1.5 f" > $2', layout=layout)
    assert adapter.run(Job(6, {"x1": 0.66974604036659, "x2": 0.7833144725300372}, folder)) == {"f": 1.5}
    assert (folder / "params.in").read_bytes() == (DATA / f"dakota-params-{layout}.in").read_bytes()
    assert adapter.inspect(folder).sources == {"f": "results.out, line 1: 1.5 f"}


def test_a_driver_gives_the_statistics_of_model_a(driver):
    script = """[ "$1 $2 $3" = "-q $DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE" ] || exit 1
        awk '$2 == "x1" { a = $1 } $2 == "x2" { b = $1 } END { printf "%.17g f", a + 2 * b }' $2 > $3"""
    inputs = {"x1": bbuq.Uniform(0, 1), "x2": bbuq.Uniform(0, 1)}
    study = bbuq.Study(driver(script, command="driver -q"), inputs)
    study.run(12)
    result = study.fit(method="omp", confidence=None)["f"]
    assert [result.mean.value, result.std.value**2] == pytest.approx([1.5, 5 / 12])


def test_integers_and_fields(driver):
    script = """awk '$2 == "n" && $1 == "2" || $2 ~ /^k_/ { print $1 }' $1 > $2"""
    answer = driver(script, {"n": 1, "k": 2}).run(Job(0, {"n": 2, "k": np.array([0.5, 1.5])}))
    assert (answer["n"], answer["k"].tolist()) == (2, [0.5, 1.5])


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ("1 f\\n2 g", {"f": 1, "g": 2}),
        (" 1.0D+00 2", {"f": 1, "g": 2}),
        ("1 response_fn_1 2 response_fn_2\\r\\n[ 3 4 ]", {"f": 1, "g": 2}),
        ("FaIL", "says that the run failed"),
        ("1 f", "has 1 values"),
        ("1 2 3", "has 3 values"),
        ("2 g\\n1 f", "not in the order"),
        ("1 f\\nnan g", "not finite"),
        ("1 f\\n1.5*** g", "overflowed"),
        ("f 1\\ng 2", "not a number"),
    ],
)
def test_results(driver, results, expected):
    answer = driver(f"printf '{results}' > $2", ["f", "g"]).run(Job(0, {"x": 1.0}))
    assert answer == expected if isinstance(expected, dict) else expected in answer.reason


def test_only_the_exit_code_on_which_dakota_aborts_fails_a_run_that_has_results(driver):
    job = Job(0, {"x": 1.0})
    assert driver("echo 1 > $2; exit 254").run(job) == {"f": 1}
    assert driver("echo 1 > $2; exit 255").run(job).reason == "exit code 255"
    assert driver("echo 1 > $2; exit 255", exit_codes=[0, 255]).run(job) == {"f": 1}


def test_the_default_exit_codes_give_a_stored_study_no_cause_to_be_read_again(driver):
    stored_by_a_release = "359c9fef4570ba4696d1f0af21a29841b366b15724d12bb5ac78d4fa429bf68b"
    assert driver("true").output_identity() == {"f": stored_by_a_release}


def test_bad_set_ups(driver):
    assert "wrote no file results.out" in driver("true").run(Job(0, {"x": 1.0})).reason
    with pytest.raises(BbuqError, match="without spaces"):
        driver("true").prepare({"wall thickness": 1.0})
    with pytest.raises(BbuqError, match="a name of its own"):
        driver("true", ["f", "f"])
