import itertools

import numpy as np
import pytest

import bbuq


def test_a_sound_model_passes_and_nothing_is_stored(model_a, calls, path):
    found = bbuq.Study(model_a, path=path).check()
    assert found.ok and not found.warnings and not path.exists()
    assert calls[:2] == [(0.5, 0.5)] * 2 and len(set(calls)) == 4


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda x1, x2: {"y": x1 + x2, "still": 0.0}, "'still' does not move"),
        (lambda x, tick=itertools.count(): x[0] + 1e-3 * next(tick), "differs between identical runs"),  # noqa: B008
        (lambda x: np.ones(int(10 * x[0])), "changes its shape"),
        (lambda x1, x2: x1, "'x2' is used nowhere"),
    ],
)
def test_a_suspect_model_is_warned_of(square, model, words):
    (warning,) = bbuq.Study(model, square).check().warnings
    assert words in warning


def test_a_failure_is_shown_with_its_traceback(square):
    found = bbuq.Study(lambda x1, x2: x2 / (x1 - 0.5), square).check()
    assert not found.ok
    assert "Traceback" in str(found) and "2 of the 5 runs failed" in str(found)


def test_an_adapter_may_lint_alone_and_have_attributes_of_its_own(square):
    class Plain:
        inputs, batch_size = ("x1", "x2"), 8

        def identity(self):
            return {}

        def run(self, job):
            return {"y": job.values["x1"]}

        def lint(self, points):
            return ["the mesh is coarse"]

    found = bbuq.Study(Plain(), square).check()
    assert found.ok and found.warnings == ("the mesh is coarse",)
    with pytest.raises(bbuq.BbuqError, match="No inputs"):
        bbuq.Study(Plain())
