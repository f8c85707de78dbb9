import numpy as np
import pytest

import bbuq
from bbuq_adapters import Elliptic


def integrated_twice(y, length, sigma, end=0.5, mean=0.1):
    """u(end) with no mesh: u' = (c - x) / a, where c makes u(1) = 0."""
    nodes, weights = np.polynomial.legendre.leggauss(90)
    x = np.r_[end * (nodes + 1) / 2, end + (1 - end) * (nodes + 1) / 2]
    w = np.r_[end * weights, (1 - end) * weights] / 2
    values, vectors = np.linalg.eigh(
        np.exp(-((np.subtract.outer(x, x) / length) ** 2)) * np.outer(w, w) ** 0.5
    )
    top = np.argsort(-values)[: y.shape[1]]
    modes = vectors[:, top] * np.sign(vectors[0, top]) * np.sqrt(values[top] / w[:, None])
    over_a = w / (mean + sigma * y @ modes.T)
    c = over_a @ x / over_a.sum(axis=1)
    return ((c[:, None] - x) * over_a)[:, :90].sum(axis=1)


def sample(dim):
    return np.random.default_rng(0).uniform(-1, 1, (20, dim))


@pytest.mark.parametrize(
    ("case", "dim", "length", "sigma"), [("I", 14, 1 / 5, 0.03), ("II", 40, 1 / 14, 0.021)]
)
def test_the_default_mesh_agrees_with_the_mesh_free_solution(case, dim, length, sigma):
    solver, y = Elliptic(case=case), sample(dim)
    assert solver.inputs() == {f"y{i}": bbuq.Uniform(-1, 1) for i in range(1, dim + 1)}
    expected = integrated_twice(y, length, sigma)
    assert solver.solve(y) == pytest.approx(expected, rel=1e-7)
    assert solver.run(bbuq.Job(0, dict(zip(solver.inputs(), y[0], strict=True))))["u"] == pytest.approx(
        expected[0]
    )


@pytest.mark.parametrize(("end", "rate"), [(0.5, 4), (1 / 3, 3)])
def test_the_error_falls_as_h4_at_nodes_and_h3_between(end, rate):
    y, own = sample(5), {"mean": 2, "sigma": 0.5, "correlation_length": 0.3, "dim": 5, "points": end}
    exact = integrated_twice(y, 0.3, 0.5, end, mean=2)
    coarse, fine = (np.linalg.norm(Elliptic(**own, elements=n).solve(y) - exact) for n in (32, 128))
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(rate, abs=0.15)


def test_a_constant_coefficient_gives_the_parabola_at_every_point():
    x = np.array([0, 0.13, 0.5, 0.99, 1])
    solver = Elliptic(mean=4, sigma=0, elements=3, points=x)
    assert solver.solve(sample(14))[0] == pytest.approx(x * (1 - x) / 8, abs=1e-15)
    assert np.array_equal(solver.coordinates()["u"], x)
    assert solver.identity() != Elliptic(mean=4, sigma=0, elements=4, points=x).identity()


def test_a_coefficient_that_is_not_positive_fails_the_run():
    failure = Elliptic(sigma=1, dim=1).run(bbuq.Job(0, {"y1": -1.0}))
    assert "not positive" in failure.reason


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"case": "III"}, "'I' or 'II'"),
        ({"mean": 0}, "mean = 0"),
        ({"sigam": 1}, "Did you mean 'sigma'"),
        ({"points": [0.5, 2]}, "from 0 to 1"),
        ({"elements": 10**9}, "elements"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(bbuq.BbuqError, match=message):
        Elliptic(**settings)


def test_inputs_under_other_names_are_refused():
    with pytest.raises(bbuq.BbuqError, match="y1 to y2"):
        Elliptic(dim=2).prepare({"y1": 0.0, "x2": 0.0})
