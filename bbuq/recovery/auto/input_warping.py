"""Which inputs enter by their logarithms, so that a power law over several decades is linear."""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import ndtr

from bbuq.arrays import Floats, shuffled
from bbuq.chaos import recurrences
from bbuq.chaos.basis import Basis
from bbuq.chaos.polynomials import Family
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.learner import InputWarp, Training
from bbuq.recovery.auto.learners.kriging import TUNING_RUNS, Kriging, KrigingFit
from bbuq.recovery.auto.strength import linear_strength
from bbuq.surrogates.gaussian_process import low_degrees
from bbuq.surrogates.warping import Warp

COST = 2.0
"""The nats that a logarithm must gain: odds of 7 to 1."""
LEAST_RATIO = 1.3
"""Of an input's largest value to its smallest. Over a narrower range, its logarithm is as good as linear."""
DEGREE = 12
"""Of the polynomials in a logarithm. An output that needs more is no power law."""
_NODES = np.linspace(-6, 6, 193)
"""Normal scores, whose quantiles are the nodes of a rule for an input's distribution."""


def with_input_warp(joint: Joint, whole: Training) -> Training:
    """A linear fit proposes the logarithms, and a Gaussian process's evidence has the last word."""
    judge = Kriging(0)
    if not (judge.suits(whole) and (columns := _proposed(joint, whole))):
        return whole
    families, floors = list(joint.basis.families), np.zeros(joint.dim)
    for i in columns:
        families[i], floors[i] = _logarithmic(joint.marginals[i])
    warp = InputWarp(floors, whole.candidates)
    warp = replace(warp, candidates=Candidates(Basis(tuple(families)), warp.forward(whole.x)))
    return min((part.with_fits([judge]) for part in (whole, replace(whole, input_warp=warp))), key=_loss)


def _loss(training: Training) -> float:
    fit = training.fit(Kriging(0))
    return fit.likelihood.loss if isinstance(fit, KrigingFit) and fit.likelihood else np.inf


def _proposed(joint: Joint, whole: Training) -> list[int]:
    """A search that changes one input at a time, from no logarithm and from all that can be taken."""
    rows = shuffled(len(whole.x))[:TUNING_RUNS]
    x, v = whole.x[rows], Warp.over(whole.u).forward(whole.u[rows])
    plain = low_degrees(joint.basis, x)[0]
    possible = frozenset(
        i
        for i, (marginal, family) in enumerate(zip(joint.marginals, joint.basis.families, strict=True))
        if marginal.support[0] >= 0
        and family.origin is None
        and family.kind != "gram"
        and 0 < LEAST_RATIO * whole.x[:, i].min() < whole.x[:, i].max()
    )
    losses: dict[frozenset[int], float] = {}

    def loss(chosen: frozenset[int]) -> float:
        if chosen not in losses:
            columns: Floats = plain.copy()
            columns[:, list(chosen)] = np.log(x[:, list(chosen)])
            losses[chosen] = linear_strength(columns, v)[1] + COST * len(chosen)
        return losses[chosen]

    for chosen in (frozenset[int](), possible) if len(x) > joint.dim + 2 else ():
        for i in sorted(possible) * 2:
            chosen = min(chosen, chosen ^ {i}, key=loss)
    return sorted(min(losses, key=loss, default=()))


def _logarithmic(marginal: Distribution) -> tuple[Family, float]:
    """The polynomials that are orthonormal in an input's logarithm, and the least value that they see."""
    values = np.maximum(marginal.ppf(ndtr(_NODES)), np.finfo(float).tiny)
    weights, nodes = np.exp(-(_NODES**2) / 2), np.log(values)
    weights /= weights.sum()
    centre = float(weights @ nodes)
    scale = float(np.sqrt(weights @ (nodes - centre) ** 2))
    steps = list(islice(recurrences.stieltjes((nodes - centre) / scale, np.sqrt(weights)), DEGREE))
    a, b = tuple(step[0] for step in steps), tuple(step[1] for step in steps)
    return Family("computed", centre, scale, DEGREE, None, a, b), float(values[0]) / 10
