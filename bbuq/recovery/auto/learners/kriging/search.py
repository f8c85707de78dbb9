"""The search for a Gaussian process's parameters of largest posterior.

It is Levenberg and Marquardt's method on the average information, which the last few steps correct as in
BFGS. That takes a fifth of the evaluations that BFGS alone does. The information also tells how many
parameters the runs determine, from which MacKay's rule sets the prior of each direction.
"""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from bbuq.arrays import Floats
from bbuq.recovery.auto.learners.kriging.likelihood import SCALARS, Likelihood, Parameters

KINDS = np.array(
    [
        # prior mean, prior precision, lowest, highest, unit of damping, longest step
        [1, 0.1, -4, 5, 1, 1.5],  # ln smoothness
        [-4, 0, -13, 1, 1, 1.5],  # ln noise
        [-1, 0.1, -9, 3, 1, 1.5],  # ln scale, for one input
        [0, 40, -1, 1, 0.3, 0.45],  # curvature
        [0, 1, -10, 10, 0.1, 0.75],  # an entry of a direction, for one input
    ]
)
"""The search starts at the prior's mean: a smooth kernel, a noise of 2%, and the runs well within one length.
Beyond the lowest and highest values, the kernel no longer changes or is singular."""

FIRST_SEARCH_DAMPING = 5.0  # The first step adds this to the Hessian's diagonal, in each kind's unit.
INFORMATION_SHARE = 0.7  # The Hessian is half the information where a parameter acts on the variance, or all.
CORRECTING_STEPS = 3  # So many of the last steps correct the Hessian.
LEAST_CURVATURE = 0.3  # None may take it below this share, as in Powell's damping.
LEAST_STEP_NATS = 0.1  # A step that gains less ends the search,
FEWEST_SEARCH_STEPS = 4  # once so many have been taken.

PRIOR_PARAMETERS = 0.5
"""A direction counts as determined in so many parameters more, which keeps it from vanishing at once."""
CONFOUNDING = 4
"""Among dependent inputs, each one's curvature can pass for that of their sum, and then extrapolates badly.
So its prior precision grows as this power of the input's variance inflation."""


def first_guess(dim: int, strength: float) -> Parameters:
    return Parameters(_by_parameter(dim, 0)[0], dim, strength)


def _by_parameter(dim: int, directions: int) -> Floats:
    """The columns of `KINDS`, as rows. With more inputs, each has a smaller part in a distance."""
    kinds = KINDS.copy()
    kinds[2, 0] -= np.log(dim) / 2
    kinds[4, 1] *= dim
    return np.repeat(kinds, [1, 1, dim, dim, dim * directions], axis=0).T.copy()


def search(now: Likelihood, steps: int, inflation: Floats | float = 1.0) -> Likelihood:
    """The best likelihood within so many `steps`. `inflation` is each input's variance inflation factor."""
    dim = now.parameters.dim
    mean, precision, lowest, highest, unit, longest = _by_parameter(dim, len(now.parameters.directions))
    precision[SCALARS + dim : SCALARS + 2 * dim] *= inflation**CONFOUNDING
    secants: deque[tuple[Floats, Floats]] = deque(maxlen=CORRECTING_STEPS)
    damping, taken, (gradient, information) = FIRST_SEARCH_DAMPING, 0, now.derivatives()
    for left in reversed(range(steps)):
        here = now.parameters.vector
        _reestimate(precision, information, here, dim)
        slope = gradient + precision * (here - mean)
        free = ~((here <= lowest) & (slope > 0) | (here >= highest) & (slope < 0))
        hessian = _corrected(INFORMATION_SHARE * information, precision + damping / unit**2, secants)
        step = np.zeros(len(here))
        step[free] = -lapack.dposv(hessian if free.all() else hessian[free][:, free], slope[free])[1]
        there = np.clip(here + np.clip(step, -longest, longest), lowest, highest)
        trial = now.at(replace(now.parameters, vector=there))
        gain = now.loss - trial.loss + precision @ ((here - mean) ** 2 - (there - mean) ** 2) / 2
        if not gain > 0:
            damping = max(5 * damping, FIRST_SEARCH_DAMPING / 10)
            continue
        now, taken, expected = trial, taken + 1, -slope @ step / 2
        if not left or (gain < LEAST_STEP_NATS and taken >= FEWEST_SEARCH_STEPS):
            break
        damping *= 0.4 if gain > expected / 2 else 2 if gain < expected / 5 else 1
        before, (gradient, information) = gradient, now.derivatives()
        secants.append((there - here, gradient - before))
    return now


def _corrected(hessian: Floats, diagonal: Floats, secants: deque[tuple[Floats, Floats]]) -> Floats:
    """The Hessian plus `diagonal`, made to agree with each step's change in the gradient."""
    hessian = hessian + np.diag(diagonal)
    for step, change in secants:
        predicted, seen = hessian @ step, change + diagonal * step
        curvature = step @ predicted
        if step @ seen < LEAST_CURVATURE * curvature:
            shortfall = curvature - step @ seen
            seen = predicted + (seen - predicted) * (1 - LEAST_CURVATURE) * curvature / shortfall
        for vector, weight in (seen, 1 / (step @ seen)), (predicted, -1 / curvature):
            hessian = blas.dger(weight, vector, vector, a=hessian.T, overwrite_a=1).T
    return hessian


def _reestimate(precision: Floats, information: Floats, vector: Floats, dim: int) -> None:
    """Set each direction's prior precision to the count of its determined entries over its squared length."""
    if len(vector) == (first := SCALARS + 2 * dim):
        return
    factor = lapack.dpotrf(information / 2 + np.diag(precision + 1e-3), lower=1)[0]
    root = lapack.dtrtri(factor[first:, first:], lower=1)[0]
    gamma = np.clip(1 - precision[first:] * (root * root).sum(axis=0), 0, 1).reshape(-1, dim).sum(axis=1)
    lengths = (vector[first:] ** 2).reshape(-1, dim).sum(axis=1)
    precision[first:] = np.repeat((gamma + PRIOR_PARAMETERS) / (lengths + 1e-6), dim)
