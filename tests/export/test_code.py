"""Exported code is compiled and run, with nothing of bbuq, and compared with the expansion."""

import json
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bbuq
from bbuq.export import routine

LANGUAGES = [
    "py",
    pytest.param("c", marks=pytest.mark.needs("gcc")),
    pytest.param("f90", marks=pytest.mark.needs("gfortran")),
]
KINDS = {
    "uniform": bbuq.Uniform(1e5, 3e5),
    "normal": bbuq.Normal(-2, 1e-3),
    "lognormal": bbuq.LogNormal(mean=2e11, std=1e11),
    "integer": bbuq.Integer(-3, 9),
    "categorical": bbuq.Categorical(["steel", "brass", "oak"]),
    "empirical": bbuq.Empirical(np.random.default_rng(0).gamma(2, size=40)),
    "beta": stats.beta(2, 0.5, 1, 3),
    "gamma": stats.gamma(0.7),
    "triangular": stats.triang(0.25, 1, 4),
    "loguniform": stats.loguniform(1e-3, 10),
    "gumbel": stats.gumbel_r(1, 2),
    "weibull": stats.weibull_min(1.5),
    "heavy": stats.t(5),
    "poisson": stats.poisson(3),
}
C_MAIN = """
#include <stdio.h>
void NAME(const double *, double *);
int main(void) {
    double x[DIM], y[SIZE];
    for (;;) {
        for (int k = 0; k < DIM; k++) if (scanf("%lf", x + k) != 1) return 0;
        NAME(x, y);
        for (int k = 0; k < SIZE; k++) printf("%.17g ", y[k]);
    }
}"""
FORTRAN_MAIN = """
program driver
  external NAME
  double precision :: point(DIM), values(SIZE)
  do
    read (*, *, end=1) point
    call NAME(point, values)
    print '(es26.17e3)', values
  end do
1 end program"""
COMPILERS = {
    "c": (C_MAIN, ["gcc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]),
    "f90": (FORTRAN_MAIN, ["gfortran", "-std=f2008", "-fcheck=bounds"]),
}


def run(file, name, x, size=1):
    """The function's values at the points x, a row for each."""
    language, folder = file.suffix[1:], file.parent
    if language == "py":
        script = f"exec(open({file.name!r}).read()); import json; print({name}(json.loads(input())))"
        command = [sys.executable, "-I", "-S", "-c", script]
        printed = subprocess.check_output(command, input=json.dumps(x.tolist()), text=True, cwd=folder)
        return np.reshape(json.loads(printed), (len(x), size))
    main, compiler = COMPILERS[language]
    for word, value in {"NAME": name, "DIM": x.shape[1], "SIZE": size}.items():
        main = main.replace(word, str(value))
    (folder / f"main.{language}").write_text(main + "\n")
    subprocess.run([*compiler, file.name, f"main.{language}", "-lm", "-o", "main"], cwd=folder, check=True)
    points = "".join(" ".join(map(repr, row)) + "\n" for row in x.tolist())
    printed = subprocess.check_output([folder / "main"], input=points, text=True)
    return np.array(printed.split(), dtype=float).reshape(len(x), size)


def sample(inputs, n, seed=0):
    return bbuq.Study(None, inputs, seed=seed).sample(n)


@pytest.fixture(scope="module")
def of_every_kind():
    """Every input has high degrees, and some act together."""
    x = sample(KINDS, 400)
    u = stats.rankdata(x, axis=0) / len(x)
    y = np.sin(5 * u).sum(axis=1) + 3 * u[:, 0] * u[:, 4] + 3 * u[:, 2] * u[:, 12]
    return bbuq.fit(x, {"tip": y}, KINDS, method="omp", order=6, interactions=2, delta=1, confidence=None)


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_kind_of_input_agrees_with_the_expansion(of_every_kind, language, tmp_path):
    tip, x = of_every_kind["tip"], sample(KINDS, 200, seed=1)
    assert (tip.expansion.indices.max(axis=0) >= 2).all()
    of_every_kind.to_code(file := tmp_path / f"beam.{language}")
    np.testing.assert_allclose(
        run(file, "tip", x).ravel(), tip.expansion.predict(x).ravel(), rtol=1e-10, atol=1e-10
    )


@pytest.fixture(scope="module")
def of_arrays():
    field = bbuq.RandomField(grid=(0, 1, 9), length=2, mean=0, std=1, modes=2)
    inputs = bbuq.Joint(
        {"a": bbuq.Uniform(1, 2), "b": bbuq.Normal(0, 1), "k": field}, pearson={("a", "b"): 0.5}
    )
    x = sample(inputs, 40)
    return bbuq.fit(x, arrays_at(x), inputs, confidence=None)


def arrays_at(x):
    grid = np.arange(6.0).reshape(2, 3)
    a, b, mode = (x[:, k, None, None] for k in range(3))
    return {"map": a * b * grid + mode * grid**2, "flat": np.full(len(x), 7.0)}


@pytest.mark.parametrize("language", LANGUAGES)
def test_the_default_fit_of_a_map_and_a_constant_gives_their_formulas(of_arrays, language, tmp_path):
    x = np.random.default_rng(0).uniform([1, -1, -1, -1], [2, 1, 1, 1], (9, 4))
    of_arrays.to_code(file := tmp_path / f"plate.{language}")
    np.testing.assert_allclose(run(file, "map", x, 6), arrays_at(x)["map"].reshape(9, 6), atol=1e-9)
    assert (run(file, "flat", x) == 7).all()


@pytest.mark.parametrize("language", LANGUAGES)
def test_names_cannot_break_out(language, tmp_path):
    hostile = '*/ ??/\\\n#error """ \'); raise SystemExit(3) & \u00b5 coding: utf-7 \\'
    inputs = {"a": bbuq.Uniform(0, 1), "b": bbuq.Categorical([hostile.replace("\n", ""), "plain"])}
    x = sample(inputs, 20)
    names = [hostile, "if", "log", "len", "T", "t", "dp", "2 + 2", "a b", "a_b", "e" * 90]
    y = {name: x[:, 0] + k for k, name in enumerate(names)}
    text = {hostile: hostile, "a": hostile}
    result = bbuq.fit(x, y, inputs, method="omp", order=1, confidence=None, units=text, descriptions=text)
    result.to_code(file := tmp_path / f"odd.{language}")
    functions = [line.split()[1][:-1] for line in file.read_text().splitlines() if ": the output" in line]
    assert len(set(functions)) == len(names)
    for k in (0, 2, 5, 9):
        np.testing.assert_allclose(run(file, functions[k], x)[:, 0], x[:, 0] + k, atol=1e-9)


def test_python_takes_labels_and_names_and_the_file_states_its_error_and_range(of_every_kind, tmp_path):
    of_every_kind.to_code(file := tmp_path / "beam.py")
    exec(text := file.read_text(), space := {})
    point = sample(KINDS, 1)[0]
    named = dict(zip(KINDS, point, strict=True)) | {"categorical": ["steel", "brass", "oak"][int(point[4])]}
    assert space["tip"](named) == space["tip"](point)
    with pytest.raises(ValueError, match="x has 2 values"):
        space["tip"]([1, 2])
    assert "Its rms error is about" in text and "the runs range from" in text and "2 for 'oak'" in text


def test_what_cannot_be_written_is_refused_by_name(of_arrays, tmp_path, monkeypatch):
    (own := tmp_path / "model.py").write_text("mine")
    for arguments, message in [
        ([tmp_path / "a.m"], r"language of a\.m"),
        ([own], "did not write"),
        ([tmp_path / "a.c", ["mop"]], "Did you mean 'map'"),
    ]:
        with pytest.raises(bbuq.BbuqError, match=message):
            of_arrays.to_code(*arguments)
    of_arrays.to_code(tmp_path / "a.c")
    of_arrays.to_code(tmp_path / "a.c", ["flat"])
    monkeypatch.setattr(routine, "MOST_WRITTEN_NUMBERS", 10)
    with pytest.raises(bbuq.BbuqError, match="'map' would take"):
        of_arrays.to_code(tmp_path / "a.c")
    assert own.read_text() == "mine" and "void map" not in (tmp_path / "a.c").read_text()
