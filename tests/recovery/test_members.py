"""The parts of the automatic method, each against an answer worked out another way."""

from math import comb, factorial

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from bbuq import Normal, Uniform
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import family
from bbuq.recovery import kernel, learned, stacking
from bbuq.recovery.link import Link
from bbuq.recovery.posterior import Regression
from bbuq.recovery.projection import project
from bbuq.recovery.scope import Scope


def cube(n, dim):
    return [family(Uniform(-1, 1))] * dim, np.random.default_rng(0).uniform(-1, 1, (n, dim))


@pytest.mark.parametrize("terms", [8, 40])
def test_the_posterior_is_the_same_by_runs_and_by_terms(terms):
    rng = np.random.default_rng(0)
    psi, variances, z = rng.normal(size=(terms, 20)), rng.random(terms), rng.normal(size=(20, 2))
    inverse = np.linalg.inv(psi.T * variances @ psi + 0.1 * np.eye(20))
    posterior = Regression(psi).posterior(variances, 0.1)
    dual, means = posterior.solve(z)
    assert np.allclose(dual, inverse @ z)
    assert np.allclose(means, variances[:, None] * (psi @ inverse @ z))
    assert np.allclose(posterior.determined(), variances * np.diag(psi @ inverse @ psi.T))
    assert posterior.trace == pytest.approx(np.trace(inverse))
    assert posterior.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])


def test_the_gaussian_process_has_the_gradient_of_its_loss():
    families, x = cube(25, 3)
    psi, v = kernel._polynomials(families, x), np.random.default_rng(1).random(25)
    parameters = np.r_[0.7, -2, 0.8, np.random.default_rng(2).normal(0, 0.5, 12)]
    differences = approx_fprime(parameters, lambda p: kernel._loss(p, psi, v)[0], 1e-6)
    assert np.allclose(kernel._loss(parameters, psi, v)[1], differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("bend", [-5, -0.3, 0, 2, 9])
def test_a_link_is_undone_by_its_inverse(bend):
    u = np.linspace(-3, 8, 50)
    link = Link.over(u, bend)
    assert np.allclose(link.inverse(link.forward(u)), u)


def test_the_link_finds_the_shift_of_an_exponential():
    families, x = cube(40, 4)
    exponent = x @ [0.8, -0.5, 0.3, 0.2]
    model = learned.learn(families, x, 7 + np.exp(exponent)[:, None], Scope(families, x), bent=True)
    assert model.link.bend == pytest.approx(np.ptp(exponent), rel=1e-3)


def test_projection_gives_the_hermite_coefficients_of_an_exponential():
    distributions = [Normal(0, 1)] * 2
    start = np.zeros((1, 1), dtype=np.int64)
    found = project(
        list(map(family, distributions)),
        distributions,
        lambda x: np.exp(x @ [[0.5], [0.3]]),
        start,
        1e-6,
        500,
    )
    a, b = sparse.to_indices(found.terms, 2).T.tolist()
    exact = [
        np.exp(0.17) * 0.5**i * 0.3**j / np.sqrt(factorial(i) * factorial(j))
        for i, j in zip(a, b, strict=True)
    ]
    assert np.allclose(found.coefficients[:, 0], exact, atol=1e-5)
    assert np.sum(found.coefficients**2) == pytest.approx(np.exp(0.68), rel=1e-5)


def test_stacking_weighs_independent_errors_by_their_precision():
    residuals = np.random.default_rng(0).normal(size=(4000, 3)) * [1, 2, 30]
    weights, error = stacking.stack(residuals, np.empty((0, 3)))
    assert weights == pytest.approx([0.8, 0.2, 0], abs=0.02)
    assert error == pytest.approx(np.sqrt(0.8), rel=0.03)


def test_a_total_degree_set_has_each_term_once():
    scope = Scope(*cube(100, 6))
    terms = scope.total_degree(300)
    assert len(terms) == len(sparse.union(terms)[0]) == comb(6 + 4, 4)
