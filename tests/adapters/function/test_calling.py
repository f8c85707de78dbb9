import sys
from collections import namedtuple

import numpy as np
import pytest

import bbuq
from bbuq_adapters import Function

INPUTS = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}


def runs_of(function, n=6, inputs=INPUTS, **options):
    study = bbuq.Study(function, inputs, **options)
    study.run(n)
    return study.runs


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: a + 2 * b,
        lambda b, a: a + 2 * b,
        lambda b, /, *, a, gain=2: a + gain * b,
        lambda **v: v["a"] + 2 * v["b"],
        lambda x: x[0] + 2 * x[1],
        lambda a: a[0] + 2 * a[1],
        lambda x, gain=2: {"y": x[0] + gain * x[1]},
        lambda a, b: namedtuple("Out", "y")(a + 2 * b),
        np.array([1.0, 2.0]).dot,
    ],
)
def test_inputs_arrive_by_name_or_as_one_array(function):
    runs = runs_of(function)
    np.testing.assert_allclose(runs.y["y"], runs.x @ [1, 2])


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda a, bb: 0, "'bb'.*Did you mean 'b'"),
        (lambda c=0, a=1: 0, "input 'b'"),
        (lambda a, B=1: a * B, "input 'b'"),
        (lambda: 0, "input 'a'"),
    ],
)
def test_parameters_that_do_not_match_are_refused_before_any_run(function, words):
    with pytest.raises(bbuq.BbuqError, match=words):
        runs_of(function)


def test_a_registered_function_is_still_the_plain_function():
    @bbuq.model({"n": bbuq.Integer(1, 3)})
    def count(n):
        return len(range(n))

    assert count(2) == 2
    other = bbuq.model({"n": bbuq.Integer(7, 9)})(count)
    assert set(runs_of(count, 30, None).y["y"]) == {1, 2, 3}
    assert set(runs_of(other, 30, None).y["y"]) == {7, 8, 9}


@pytest.mark.parametrize(
    "function", [lambda a, b: np.outer(a + b, [1, 2]), lambda x: x.sum(1)[:, None] * [1, 2]]
)
def test_a_vectorized_function_gives_a_row_per_point(function):
    runs = runs_of(function, 2500, vectorized=True)
    np.testing.assert_allclose(runs.y["y"], runs.x.sum(1)[:, None] * [1, 2])


def test_a_vectorized_function_is_called_once_and_fails_point_by_point():
    sizes = []

    @bbuq.model(INPUTS, vectorized=True)
    def f(a, b):
        sizes.append(len(a))
        if (a > 0.9).any():
            raise ValueError("too large")
        return np.where(b > 0.9, np.nan, a)

    runs = runs_of(f, 50, None)
    assert sizes[0] == 50
    assert runs.ok.tolist() == (runs.x <= 0.9).all(axis=1).tolist()


def test_a_vectorized_function_that_gives_one_number_fails():
    runs = runs_of(lambda x: x.sum(), vectorized=True)
    assert all("one row per point" in reason for reason in runs.reasons)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (None, "None"),
        ("1.5", "str"),
        (1j, "complex"),
        (np.inf, "not finite"),
        ([1, np.nan], "not finite"),
        ([[1, 2], [3]], "not a number"),
        ([], "empty"),
        ({}, "outputs by name"),
        ({1: 2.0}, "must be text"),
        (np.ma.masked_array([1.0, 2.0], [0, 1]), "masked"),
    ],
)
def test_an_unusable_answer_is_a_failed_run(answer, words):
    runs = runs_of(lambda x: answer, 2)
    assert not runs.ok.any()
    assert words in runs.reasons[0]


@pytest.mark.parametrize(
    ("source", "reference", "words"),
    [
        ("def beam(x): pass", "m.py:bean", "Did you mean 'beam'"),
        ("def beam(x): pass", "n.py:beam", "n.py does not exist"),
        ("def beam(x): pass", "m.py", "file.py:function"),
        ("beam = 3", "m.py:beam", "not a function"),
        ("x = 1\nimport absent_module", "m.py:beam", "line 2: ModuleNotFoundError"),
        ("def beam(:", "m.py:beam", "SyntaxError.*line 1"),
        ("raise SystemExit(0)", "m.py:beam", "SystemExit"),
    ],
)
def test_a_bad_reference_is_explained(tmp_path, monkeypatch, source, reference, words):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "m.py").write_text(source)
    with pytest.raises(bbuq.BbuqError, match=words):
        Function(reference, base=tmp_path)


def test_a_timeout_is_refused_with_a_cure():
    with pytest.raises(bbuq.BbuqError, match=r'timeout.*adapter = "executable"'):
        Function(sum, timeout=60)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_lone_parameter_named_after_a_field_is_refused_beside_other_inputs(vectorized):
    field = {"k": bbuq.RandomField(np.linspace(0, 1, 9), mean=1, std=0.1, length=0.5, modes=3)}
    with pytest.raises(bbuq.BbuqError, match=r"'k', which is a random field.*input 'a'"):
        runs_of(lambda k: k.mean(-1), inputs=field | INPUTS, vectorized=vectorized)
    assert runs_of(lambda k: k, inputs=field, vectorized=vectorized).y["y"].shape == (6, 9)
    assert runs_of(lambda v: v, inputs=field | INPUTS, vectorized=vectorized).y["y"].shape == (6, 11)


def unpacks(a):
    first, second = a
    return first + second


def rebinds(b):
    b = np.atleast_1d(b)
    return b[0]


def indexes_another(a):
    gains = [2.0, 3.0]
    return np.max(a * gains[0])


@pytest.mark.parametrize(
    ("function", "doubtful"),
    [
        (lambda a: np.sum(a**2), True),
        (lambda a: 2 * a, True),
        (rebinds, True),
        (indexes_another, True),
        (lambda a: a[0] + a[1], False),
        (lambda a: np.sum(a[:2]), False),
        (lambda a: sum(value for value in a), False),
        (lambda a: a.sum(), False),
        (unpacks, False),
        (lambda v: np.sum(v**2), False),
    ],
)
def test_a_lone_parameter_that_may_mean_one_input_is_warned_of(tmp_path, function, doubtful):
    study = bbuq.Study(function, INPUTS, path=tmp_path / "s.bbuq")
    study.run(12)
    result = bbuq.Study(path=study.path).fit(method="omp", order=1)
    for warnings in (study.check().warnings, result["y"].warnings):
        assert any("array of all the inputs" in warning for warning in warnings) == doubtful
