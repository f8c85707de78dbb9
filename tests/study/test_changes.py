import numpy as np
import pytest

import bbuq


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "seed was 1, and is now 2"),
        ({"design": "sobol"}, "design was 'random'"),
        ({"inputs": {"x1": bbuq.Uniform(0, 1), "x2": bbuq.Uniform(0, 2)}}, "input 'x2' was"),
        ({"inputs": {"x2": bbuq.Uniform(0, 1), "x1": bbuq.Uniform(0, 1)}}, "order"),
    ],
)
def test_a_changed_sample_is_refused(model_a, path, change, words):
    bbuq.Study(model_a, path=path, seed=1).run(4)
    before = (path / "study.sqlite").read_bytes()
    with pytest.raises(bbuq.BbuqError, match=words):
        bbuq.Study(model_a, path=path, **change).run(8, accept_change=True)
    assert (path / "study.sqlite").read_bytes() == before


def test_a_study_that_another_made_meanwhile_is_not_mixed_with(model_a, path):
    late = bbuq.Study(model_a, path=path, seed=2)
    bbuq.Study(model_a, path=path, seed=1).run(4)
    with pytest.raises(bbuq.BbuqError, match="seed"):
        late.run(8)


def test_a_changed_constant_is_refused_until_it_is_accepted(square):
    gain = 2.0
    study = bbuq.Study(lambda x1, x2: x1 + gain * x2, square)
    study.run(10)
    gain = 2.000001
    with pytest.raises(bbuq.BbuqError, match=r"value of gain was 2\.0, and is now 2\.000001"):
        study.run(20)
    assert len(study.runs) == 10
    study.run(20, accept_change=True)
    study.run(21)
    warnings = study.fit(method="omp", order=1)["y"].warnings
    assert any("changed after 10 runs" in warning for warning in warnings)


def test_state_that_another_function_mutates_is_no_change(square, path):
    history = []

    def note(where, value):
        where.append(value)

    study = bbuq.Study(lambda x: note(history, x) or x[0], square, path=path)
    study.run(3)
    study.run(6)
    assert len(history) == 6


def test_stored_points_and_modes_outlast_a_new_library(path, monkeypatch):
    def inputs():
        return {"k": bbuq.RandomField(np.linspace(0, 1, 9), mean=1, std=0.1, length=0.5, modes=3)}

    first = bbuq.Study(lambda k: k, inputs(), path=path)
    first.sample(4)
    expected = [point.values["k"] for point in first.ask(4)]
    monkeypatch.setattr("bbuq.study.ledger.unit_points", None)
    later = bbuq.Study(lambda k: k, path=path)
    later.run(4)
    np.testing.assert_array_equal(later.runs.y["y"], expected)
