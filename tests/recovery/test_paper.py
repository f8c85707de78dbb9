import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import bbuq
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Basis
from bbuq.chaos.total_order import total_order
from bbuq.recovery.paper import bpdn
from bbuq.recovery.paper.homotopy import Homotopy
from bbuq.recovery.paper.method import check_basis, recover_fixed, refit_fixed
from bbuq_adapters import Elliptic

both = pytest.mark.parametrize("method", ["omp", "bpdn"])


def basis_of(dim, distribution=None):
    return Basis(((distribution or bbuq.Uniform(-1, 1)).family(),) * dim)


class Planted:
    def __init__(self, dim, order, runs, count, *, terms=None, noise=0.0, seed=0):
        rng = np.random.default_rng(seed)
        self.basis, self.limits = basis_of(dim), {"order": order, "terms": terms}
        self.terms, self.x = (
            total_order(self.basis.max_degrees, order, terms),
            rng.uniform(-1, 1, (runs, dim)),
        )
        self.psi = self.basis.matrix(self.x, self.terms)
        self.c = np.zeros(len(self.terms))
        self.c[rng.choice(len(self.c), count, replace=False)] = rng.uniform(1, 2, count) * rng.choice(
            [-1, 1], count
        )
        self.u = self.psi @ self.c + noise * rng.standard_normal(runs)
        self.norms = np.linalg.norm(self.psi, axis=0)

    def recover(self, method, u=None, **options):
        u = self.u if u is None else u
        return recover_fixed(self.basis, self.x, u, method, **self.limits | options)

    def dense(self, found):
        fit = getattr(found, "surrogate", found)
        by_term = dict(zip(sparse.keys(fit.terms), fit.coefficients[:, 0], strict=True))
        return np.array([by_term.get(key, 0.0) for key in sparse.keys(self.terms)])


@both
@pytest.mark.parametrize("delta", [None, 0])
def test_planted_coefficients_are_found_from_far_fewer_runs_than_terms(method, delta):
    problem = Planted(14, 3, 120, 10)
    found = problem.recover(method, delta=delta)
    assert problem.dense(found) == pytest.approx(problem.c, abs=1e-9)
    assert len(found.surrogate.terms) == 1 + np.count_nonzero(problem.c[1:])
    assert not found.caveats


@pytest.mark.parametrize("seed", range(3))
def test_basis_pursuit_agrees_with_a_linear_programme(seed):
    problem = Planted(5, 4, 40, 30, noise=0.1, seed=seed)
    cost = np.r_[0, problem.norms[1:]]
    parts = linprog(np.r_[cost, cost], A_eq=np.hstack([problem.psi, -problem.psi]), b_eq=problem.u).x
    expected = parts[: len(cost)] - parts[len(cost) :]
    assert problem.dense(problem.recover("bpdn", delta=0)) == pytest.approx(expected, abs=1e-7)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(8, 60), st.floats(1e-4, 0.9))
def test_the_homotopy_meets_the_conditions_of_optimality(seed, runs, share):
    problem = Planted(6, 3, runs, 12, noise=0.3, seed=seed)
    delta = share * np.linalg.norm(problem.u - problem.u.mean())
    Homotopy.trace([path := Homotopy(problem.psi, problem.u, np.ones(runs, dtype=bool), delta)])
    c = path.coefficients()
    residual = problem.u - problem.psi @ c
    residual -= residual.mean()
    correlations = residual @ problem.psi / problem.norms
    assert np.linalg.norm(residual) == pytest.approx(delta)
    assert correlations[c != 0] == pytest.approx(np.abs(correlations).max() * np.sign(c[c != 0]))


def test_spgl1_and_the_homotopy_agree(monkeypatch):
    problem = Planted(8, 3, 80, 8, noise=0.05)
    with monkeypatch.context() as patch:
        patch.setattr(Homotopy, "trace", None)
        from_spgl1 = problem.dense(problem.recover("bpdn", delta=0.5))
    monkeypatch.setattr(bpdn, "_MOST_ITERATIONS", 1)
    assert problem.dense(problem.recover("bpdn", delta=0.5)) == pytest.approx(from_spgl1, abs=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_omp_takes_the_textbooks_path(seed):
    problem = Planted(12, 4, 100, 40, noise=0.2, seed=seed)
    chosen, c = [0], [problem.u.mean()]
    while np.linalg.norm(residual := problem.u - problem.psi[:, chosen] @ c) > 1:
        chosen.append(np.argmax(np.abs(residual @ problem.psi) / problem.norms))
        c = np.linalg.lstsq(problem.psi[:, chosen], problem.u)[0]
    found = problem.recover("omp", delta=1)
    assert len(found.surrogate.terms) == len(chosen)
    assert problem.dense(found)[chosen] == pytest.approx(c)


@both
@pytest.mark.parametrize(("scale", "origin"), [(1e-6, 0), (1e200, 0), (-3, 1e4)])
def test_the_outputs_units_and_origin_change_nothing_else(method, scale, origin):
    problem = Planted(5, 3, 40, 4, noise=0.05)
    plain, moved = problem.recover(method), problem.recover(method, scale * problem.u + origin)
    assert moved.fixed_basis.delta == pytest.approx(abs(scale) * plain.fixed_basis.delta)
    assert problem.dense(moved)[1:] / scale == pytest.approx(problem.dense(plain)[1:], abs=1e-3)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("share", [1e-6, 1e-4, 1e-2])
def test_the_residual_meets_delta(scale, share, capfd):
    problem = Planted(15, 2, 50, 5, terms=128)
    u = scale * problem.u
    found = problem.recover("bpdn", u, delta=share * np.linalg.norm(u))
    assert np.linalg.norm(problem.psi @ problem.dense(found) - u) <= share * np.linalg.norm(u) * (1 + 1e-8)
    assert (found.caveats, *capfd.readouterr()) == ((), "", "")


@both
def test_a_delta_out_of_reach_gives_least_squares_and_says_so(method):
    problem = Planted(2, 2, 50, 3, noise=0.1)
    found = problem.recover(method, delta=1e-3)
    assert problem.dense(found) == pytest.approx(np.linalg.lstsq(problem.psi, problem.u)[0])
    assert "did not converge" in found.caveats[0].text


@both
def test_cross_validation_finds_the_noise_and_a_refit_scales_it(method):
    problem = Planted(8, 3, 120, 6, noise=0.01)
    basis = problem.recover(method).fixed_basis
    assert 0.5 < basis.delta / (0.01 * 120**0.5) < 1.5
    at_best = np.interp(basis.delta * 0.75**0.5, *basis.curve.T)
    assert at_best == pytest.approx(basis.curve[:, 1].min())
    refit = refit_fixed(problem.basis, problem.x[:60], problem.u[:60], method, basis, 120)
    residual = np.linalg.norm(refit.predict(problem.x[:60])[:, 0] - problem.u[:60])
    assert residual <= basis.delta / 2**0.5 * (1 + 1e-6)
    assert method == "omp" or residual == pytest.approx(basis.delta / 2**0.5, rel=1e-3)
    assert problem.dense(refit) == pytest.approx(problem.c, abs=0.03)


@both
def test_the_order_rises_as_the_runs_allow(method):
    x, basis = np.random.default_rng(0).uniform(-1, 1, (60, 2)), basis_of(2)
    u = np.exp(x[:, 0] + x[:, 1] / 2)
    few, many = (recover_fixed(basis, x[:n], u[:n], method=method) for n in (10, 60))
    assert few.fixed_basis.order < many.fixed_basis.order
    assert many.surrogate.coefficients[0, 0] == pytest.approx(np.sinh(1) * 2 * np.sinh(0.5), rel=1e-3)


@both
@pytest.mark.parametrize("runs", [1, 2, 3, 5, 40])
def test_few_runs_and_repeated_points_are_fitted(method, runs):
    x = np.random.default_rng(1).integers(0, 2, (runs, 3)).astype(float)
    basis, u = basis_of(3, bbuq.Integer(0, 1)), x[:, 0] + 2 * x[:, 1] * x[:, 2]
    assert np.isfinite(recover_fixed(basis, x, u, method=method).surrogate.coefficients).all()
    found = recover_fixed(basis, x, u, method=method, order=5, delta=0)
    assert found.surrogate.predict(x)[:, 0] == pytest.approx(u)


@both
def test_a_constant_has_one_term(method):
    found = Planted(3, 2, 20, 1).recover(method, np.full(20, 192.53), order=None)
    assert found.surrogate.coefficients[:, 0].tolist() == pytest.approx([192.53], rel=1e-15)


def test_a_huge_basis_is_refused_with_its_size():
    basis = basis_of(100)
    with pytest.raises(bbuq.BbuqError, match="96,560,646 terms"):
        check_basis(basis, 5, None, None)
    with pytest.raises(bbuq.BbuqError, match="176,851 terms, and the limit with 1,000 runs"):
        recover_fixed(basis, np.zeros((1000, 100)), np.zeros(1000), method="omp", order=3)
    check_basis(basis, 5, 5000, None)
    check_basis(basis, 5, None, 1)


@both
@pytest.mark.parametrize(
    ("case", "runs", "order", "terms", "mean", "std"),
    [("I", 600, 4, 1000, 1.2795371, 0.1322523), ("II", 1000, 3, 1500, 1.2668813, 0.0610055)],
)
def test_the_papers_cases(method, case, runs, order, terms, mean, std):
    solver = Elliptic(case)
    x, basis = np.random.default_rng(0).uniform(-1, 1, (runs, solver.dim)), basis_of(solver.dim)
    found = recover_fixed(basis, x, solver.solve(x), method=method, order=order, terms=terms)
    assert found.surrogate.coefficients[0, 0] == pytest.approx(mean, rel=2e-4)
    assert np.linalg.norm(found.surrogate.coefficients[1:]) == pytest.approx(std, rel=4e-3)
