"""Which inputs enter by their logarithms, and which as they are.

A power law over several decades is linear in the logarithms. The basis of a lognormal input is in its
logarithm already, and there a sum of such inputs is not linear. So any input may switch either way.
"""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.special import ndtr

from bbuq.arrays import Floats, shuffled
from bbuq.chaos.basis import Basis
from bbuq.chaos.polynomials import Family
from bbuq.chaos.recurrences import stieltjes
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.learner import InputWarp, Training
from bbuq.recovery.auto.learners.kriging import TUNING_RUNS, Kriging, KrigingFit
from bbuq.recovery.auto.strength import linear_strength
from bbuq.surrogates.gaussian_process import low_degrees
from bbuq.surrogates.warping import Warp, logarithms

SWITCH_NATS = 2.0  # A switch must gain so much: odds of 7 to 1.
LEAST_RANGE_RATIO = 1.3  # Where an input varies by a smaller factor, its logarithm is as good as linear.
SWITCHED_DEGREE = 12  # An output that needs a higher degree in a switched input gains nothing by the switch.
_RULE_SCORES = np.linspace(-6, 6, 193)  # An input's quantiles at these normal scores are its rule's nodes.


def with_input_warp(joint: Joint, whole: Training) -> Training:
    """A linear fit proposes the switches, and a Gaussian process's evidence has the last word.

    Switches that are each too slight for the linear fit to see can add up, so all the inputs whose basis is
    logarithmic are also tried as they are.
    """
    if whole.levels:
        return replace(whole, input_warp=with_input_warp(joint, whole.uncensored).input_warp)
    judge = Kriging(0)
    if not (judge.suits(whole) and np.ptp(whole.u) and (possible := _switchable(joint, whole.x))):
        return whole
    proposed = _proposed(joint, whole, possible)
    plain = proposed | {i for i in possible if joint.basis.families[i].origin is not None}
    rivals = [_switched(joint, whole, columns) for columns in dict.fromkeys([proposed, plain]) if columns]
    return min((part.with_fits([judge]) for part in (whole, *rivals)), key=_loss) if rivals else whole


def _switchable(joint: Joint, x: Floats) -> frozenset[int]:
    return frozenset(
        i
        for i, (marginal, family) in enumerate(zip(joint.marginals, joint.basis.families, strict=True))
        if marginal.support[0] >= 0
        and not marginal.discrete
        and 0 < LEAST_RANGE_RATIO * x[:, i].min() < x[:, i].max()
    )


def _switched(joint: Joint, whole: Training, columns: frozenset[int]) -> Training:
    families, floors = list(joint.basis.families), np.zeros(joint.dim)
    for i in columns:
        values = np.maximum(joint.marginals[i].ppf(ndtr(_RULE_SCORES)), np.finfo(float).tiny)
        if families[i].origin is None:
            values, floors[i] = np.log(values), values[0] / 10
        families[i] = _orthonormal(values)
    basis = Basis(tuple(families))
    return replace(whole, input_warp=InputWarp(floors, Candidates(basis, logarithms(whole.x, floors))))


def _loss(training: Training) -> float:
    fit = training.fit(Kriging(0))
    return fit.likelihood.loss if isinstance(fit, KrigingFit) and fit.likelihood else np.inf


def _proposed(joint: Joint, whole: Training, possible: frozenset[int]) -> frozenset[int]:
    """A search that changes one input at a time, from no switch and from all that are `possible`."""
    rows = shuffled(len(whole.x))[:TUNING_RUNS]
    x, v = whole.x[rows], Warp.over(whole.u).forward(whole.u[rows])
    plain = low_degrees(joint.basis, x)[0]
    other = plain.copy()
    for i in possible:
        other[:, i] = np.log(x[:, i]) if joint.basis.families[i].origin is None else x[:, i] / x[:, i].max()
    losses: dict[frozenset[int], float] = {}

    def loss(chosen: frozenset[int]) -> float:
        if chosen not in losses:
            columns: Floats = plain.copy()
            columns[:, list(chosen)] = other[:, list(chosen)]
            losses[chosen] = linear_strength(columns, v)[1] + SWITCH_NATS * len(chosen)
        return losses[chosen]

    for chosen in (frozenset[int](), possible) if len(x) > joint.dim + 2 else ():
        for i in sorted(possible) * 2:
            chosen = min(chosen, chosen ^ {i}, key=loss)
    return min(losses, key=loss, default=frozenset())


def _orthonormal(nodes: Floats) -> Family:
    """The polynomials of a variable whose quantiles at `_RULE_SCORES` are these."""
    weights = np.exp(-(_RULE_SCORES**2) / 2)
    weights /= weights.sum()
    centre = float(weights @ nodes)
    scale = float(np.sqrt(weights @ (nodes - centre) ** 2))
    steps = list(islice(stieltjes((nodes - centre) / scale, np.sqrt(weights)), SWITCHED_DEGREE))
    a, b = tuple(step[0] for step in steps), tuple(step[1] for step in steps)
    return Family("computed", centre, scale, SWITCHED_DEGREE, None, a, b)
