"""The parts of the automatic method, each against an answer worked out another way."""

from dataclasses import replace
from math import comb, factorial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from bbuq import Normal, Uniform
from bbuq.chaos import terms as sparse
from bbuq.estimates.projection import project
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto import stacking
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.learner import Training
from bbuq.recovery.auto.learners import LEARNERS
from bbuq.recovery.auto.learners.kriging.likelihood import Likelihood, Parameters
from bbuq.recovery.auto.learners.posterior import posteriors
from bbuq.recovery.auto.learners.sparse_bayes import SparseBayes
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.gaussian_process import low_degrees
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.warping import Warp


def cube(n, dim):
    joint = Joint({f"x{i}": Uniform(-1, 1) for i in range(dim)})
    return joint.basis, np.random.default_rng(0).uniform(-1, 1, (n, dim))


def training(model, n, dim):
    basis, x = cube(n, dim)
    candidates = Candidates(basis, x)
    return Training(x, model(x)[:, None], candidates, candidates.total_order(200))


@pytest.mark.parametrize("learner", LEARNERS, ids=lambda learner: learner.label)
def test_every_learner_keeps_the_contract(learner):
    runs = training(lambda x: np.sin(x[:, 0]) + x[:, 1] ** 2, 40, 3)
    if learner.latent:
        runs = replace(runs, levels=Levels(np.array([[-np.inf], [np.inf]]), np.zeros(1), (np.empty(0),)))
    fit = runs.fit(learner, runs.subset(np.arange(30)).fit(learner))
    assert not fit.broke_down
    assert fit.surrogate.predict(runs.x[:0]).shape == (0, 1)
    assert np.std(fit.surrogate.predict(runs.x) - runs.u) <= np.std(runs.u) * (1 + 1e-12)
    assert isinstance(fit.surrogate, Expansion) or not learner.polynomial


@pytest.mark.parametrize("terms", [8, 40])
def test_the_posterior_is_the_same_by_runs_and_by_terms(terms):
    rng = np.random.default_rng(0)
    psi, variances, z = rng.normal(size=(terms, 20)), rng.random(terms), rng.normal(size=(20, 2))
    inverse = np.linalg.inv(psi.T * variances @ psi + 0.1 * np.eye(20))
    posterior = posteriors(psi.T)(variances, 0.1)
    dual, means = posterior.solve(z)
    assert np.allclose(dual, inverse @ z)
    assert np.allclose(means, variances[:, None] * (psi @ inverse @ z))
    assert np.allclose(posterior.gamma(), variances * np.diag(psi @ inverse @ psi.T))
    assert posterior.trace == pytest.approx(np.trace(inverse))
    assert posterior.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])


def test_the_gaussian_process_has_the_gradient_of_its_loss():
    basis, x = cube(25, 3)
    psi, v = low_degrees(basis, x), np.random.default_rng(1).random((25, 2))
    vector = np.r_[0.7, -2, np.random.default_rng(2).normal(0, 0.5, 12)]

    def likelihood(vector):
        return Likelihood(psi, v, Parameters(vector, dim=3, strength=0.0))

    differences = approx_fprime(vector, lambda vector: likelihood(vector).loss, 1e-6)
    assert np.allclose(likelihood(vector).derivatives()[0], differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("strength", [-5, -0.3, 0, 2, 9])
def test_a_warp_is_undone_by_its_inverse(strength):
    u = np.linspace(-3, 8, 50)
    warp = Warp.over(u, strength)
    assert np.allclose(warp.inverse(warp.forward(u)), u)


def test_the_warp_finds_the_shift_of_an_exponential():
    runs = training(lambda x: 7 + np.exp(x @ [0.8, -0.5, 0.3, 0.2]), 40, 4)
    found = SparseBayes(warped=True).fit(runs).surrogate.warp
    assert found.strength == pytest.approx(np.ptp(runs.x @ [0.8, -0.5, 0.3, 0.2]), rel=1e-3)


def test_projection_gives_the_hermite_coefficients_of_an_exponential():
    exponential = SimpleNamespace(predict=lambda x: np.exp(x @ [[0.5], [0.3]]))
    joint = Joint({"a": Normal(0, 1), "b": Normal(0, 1)})
    found, _ = project(joint, Components(exponential, None, np.zeros(1), np.ones(1)), 1e-6, 500)
    a, b = sparse.to_indices(found.terms, 2).T.tolist()
    exact = [
        np.exp(0.17) * 0.5**i * 0.3**j / (factorial(i) * factorial(j)) ** 0.5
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
    terms = Candidates(*cube(100, 6)).total_order(300)
    assert len(terms) == len(sparse.union(terms)[0]) == comb(6 + 4, 4)
