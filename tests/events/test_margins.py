"""The fit behind an event: its margin, the posterior of its process, and what a further run would settle."""

import numpy as np
import pytest

import bbuq
from bbuq.events.contested import Doubt
from bbuq.events.doubt import Kernel, Posterior, Scale
from bbuq.events.margins import Margin, Parts
from bbuq.recovery.auto.learners.kriging.likelihood import Parameters
from bbuq.surrogates.warping import Warp

SQUARE = bbuq.Joint({"a": bbuq.Uniform(-1, 1), "b": bbuq.Uniform(-1, 1)})
LENGTH_SCALES = np.array([1.5, 0.7])
NOISE_VARIANCE = 0.01


def points(count, seed):
    return np.random.default_rng(seed).uniform(-1, 1, (count, 2))


def rms(values):
    return np.sqrt(np.mean(values**2))


def hill(x):
    return 1 / (1 + (x[:, 0] - 0.2) ** 2 + 2 * x[:, 1] ** 2) + 0.3 * np.sin(3 * x[:, 0]) - 0.6


@pytest.fixture(scope="module")
def smooth():
    x = points(40, seed=0)
    return Margin(SQUARE, x, hill(x))


def test_the_mean_follows_a_known_function_and_the_level_is_its_threshold(smooth):
    fresh = points(2000, seed=1)
    mean, truth = smooth.mean(fresh), hill(fresh)
    assert rms(smooth.unwarped(mean) - truth) < 0.05 * truth.std()
    assert np.mean((mean > smooth.level) == (truth > 0)) > 0.98
    assert smooth.unwarped(np.array([smooth.level])) == pytest.approx([0], abs=1e-12)
    assert smooth.mean_and_doubt(fresh)[0] == pytest.approx(mean)


def test_standard_errors_cover_the_true_errors_and_are_not_far_larger(smooth):
    fresh = points(2000, seed=1)
    mean, standard_errors = smooth.mean_and_doubt(fresh)
    scores = np.abs(mean - smooth.warped(hill(fresh))) / standard_errors
    assert np.mean(scores < 2) > 0.9 and rms(scores) > 0.2


def test_standard_errors_grow_away_from_the_runs():
    x = points(30, seed=0) * [0.5, 1] - [0.5, 0]
    margin = Margin(SQUARE, x, hill(x))
    outward = np.column_stack([[-0.5, 0.2, 0.5, 1], np.zeros(4)])
    standard_errors = margin.mean_and_doubt(outward)[1]
    assert (np.diff(standard_errors) > 0).all()
    assert standard_errors[-1] > 10 * np.median(margin.mean_and_doubt(x)[1])


@pytest.mark.parametrize(
    ("threshold", "strict", "edge"), [(7, True, 7.5), (7, False, 6.5), (7.2, True, 7.5), (7.2, False, 7.5)]
)
def test_the_level_of_a_whole_valued_margin_lies_between_two_values(threshold, strict, edge):
    joint = bbuq.Joint({"a": bbuq.Integer(0, 20), "b": bbuq.Integer(0, 20)})
    x = np.random.default_rng(0).integers(0, 21, (14, 2)).astype(float)
    margin = Margin(joint, x, x[:, 0] - 2 * x[:, 1], threshold, strict=strict)
    assert margin.level == pytest.approx(margin.warped(np.array(edge)))


def test_a_maximum_is_exact_through_its_parts_and_not_without_them():
    def planes(x):
        return np.column_stack([x[:, 0] + x[:, 1], x[:, 0] - 2 * x[:, 1], -x[:, 0]])

    def excess(_, y):
        return y.max(axis=1) - 1

    x, fresh = points(24, seed=0), points(1000, seed=1)
    through, direct = (
        Margin(SQUARE, x, excess(x, planes(x)), parts=parts) for parts in (Parts(planes(x), excess), None)
    )
    truth = excess(fresh, planes(fresh))
    assert through.unwarped(through.mean(fresh)) == pytest.approx(truth, abs=1e-6)
    assert rms(direct.unwarped(direct.mean(fresh)) - truth) > 0.01


def test_the_scatter_is_that_of_planted_noise_and_slight_without_any(smooth):
    x, noise = points(80, seed=0), np.random.default_rng(1).normal(0, 0.1, 80)
    margin = Margin(SQUARE, x, x[:, 0] + 0.5 * x[:, 1] ** 2 + noise)
    planted = np.ptp(margin.warped(np.array([-0.05, 0.05])))
    assert margin.scatter == pytest.approx(planted, rel=0.25)
    assert smooth.scatter < 0.01 * smooth.warped(hill(x)).std()


def matern(a, b):
    """Matern's kernel of order 3/2. An input's orthonormal polynomial of degree 1 is sqrt(3) times it."""
    distances = np.linalg.norm(np.sqrt(3) * (a[:, None] - b) / LENGTH_SCALES, axis=2)
    return (1 + distances) * np.exp(-distances)


def test_the_posterior_is_that_of_ordinary_kriging():
    """The weights and their Lagrange multiplier solve the kernel's system, bordered by ones."""
    x = points(12, seed=0)
    fresh = np.vstack([points(6, seed=1), x[:1], [[40, 40]]])
    log_smoothness, log_noise, curvatures = -40, np.log(NOISE_VARIANCE) / 2, [0, 0]
    vector = np.array([log_smoothness, log_noise, *-np.log(LENGTH_SCALES), *curvatures])
    kernel = Kernel(Parameters(vector, 2, 0.0), SQUARE.basis, None, Scale(Warp.over(x[:, :1], 0.0)))
    bordered = np.block([[matern(x, x) + NOISE_VARIANCE * np.eye(12), np.ones((12, 1))], [np.ones(12), 0]])
    sides = np.vstack([matern(x, fresh), np.ones(len(fresh))])
    expected = matern(fresh, fresh) - sides.T @ np.linalg.solve(bordered, sides)
    posterior = Posterior(kernel, x)
    assert posterior.covariance(fresh) == pytest.approx(expected, abs=1e-9)
    assert posterior.variance(fresh) == pytest.approx(expected.diagonal(), abs=1e-9)
    assert expected[-2, -2] < NOISE_VARIANCE and expected[-1, -1] > 1


@pytest.fixture
def doubt():
    """With a noise of 1, the stakes are the shares over (2, 3, 2): 1/4, 1/10 and 1/10."""
    covariance = np.array([[3.0, 2, 0], [2, 8, 0], [0, 0, 3]])
    return Doubt(covariance, 1.0, np.array([0.5, 0.3, 0.2]))


def test_a_gain_is_the_fall_of_the_standard_errors_times_the_stakes(doubt):
    """A run at i leaves the variance C_jj - C_ij^2 / (C_ii + 1) at j."""
    left = np.array([[3 / 4, 7, 3], [23 / 9, 8 / 9, 3], [3, 8, 3 / 4]])
    assert doubt.gains() == pytest.approx((np.sqrt([3, 8, 3]) - np.sqrt(left)) @ [0.25, 0.1, 0.1])


def test_an_observed_run_lowers_the_covariance_and_leaves_the_stakes(doubt):
    """The covariance becomes [[3/4, 1/2, 0], [1/2, 7, 0], [0, 0, 3]]."""
    assert doubt.coherence == pytest.approx(np.sqrt(3 / 16 + 2 * 2 / 40 + 8 / 100 + 3 / 100))
    doubt.observe(0)
    assert doubt.coherence == pytest.approx(np.sqrt(3 / 64 + 1 / 40 + 7 / 100 + 3 / 100))
    left = np.array([[3 / 7, 48 / 7, 3], [23 / 32, 7 / 8, 3], [3 / 4, 7, 3 / 4]])
    assert doubt.gains() == pytest.approx((np.sqrt([3 / 4, 7, 3]) - np.sqrt(left)) @ [0.25, 0.1, 0.1])


def test_errors_that_move_together_are_coherent_and_unrelated_ones_average_out():
    standard_errors, shares = np.array([1.0, 2, 3, 4]), np.full(4, 0.25)
    together = Doubt(np.outer(standard_errors, standard_errors), 0.0, shares)
    unrelated = Doubt(np.diag(standard_errors**2), 0.0, shares)
    assert (together.coherence, unrelated.coherence) == pytest.approx((1, 1 / 2))
    assert together.gains() == pytest.approx(np.ones(4)) and unrelated.gains() == pytest.approx(shares)
