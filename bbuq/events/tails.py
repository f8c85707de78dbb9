"""One number's far quantiles and small probabilities of exceedance, as events."""

from dataclasses import replace
from functools import partial

import numpy as np

from bbuq.arrays import Floats
from bbuq.events.language import Event
from bbuq.events.limit_state import Evidence, LimitState
from bbuq.events.probability import Probability
from bbuq.events.sampling import importance_sample, probability_of, search

NAME = "_output"
"""Of the one output of the evidence."""


def exceedance(evidence: Evidence, threshold: float, confidence: float, *, upper: bool) -> Floats:
    """Value, low and high. The rare side is above the threshold if `upper`."""
    found = Probability(_state(evidence, ">" if upper else "<=", threshold), confidence).estimate
    ends = np.array([found.value, found.low, found.high])
    return ends if upper else 1 - ends[[0, 2, 1]]


def quantile(evidence: Evidence, probability: float, guess: float, confidence: float) -> Floats | None:
    """Value, low and high. None if the runs show nothing of it."""
    if probability < 0.5:
        exact = {name: lambda x, predict=predict: -predict(x) for name, predict in evidence.exact.items()}
        mirrored = replace(evidence, y={NAME: -evidence.y[NAME]}, exact=exact)
        found = _upper_quantile(mirrored, probability, -guess, confidence)
        return None if found is None else -found[[0, 2, 1]]
    return _upper_quantile(evidence, 1 - probability, guess, confidence)


def _upper_quantile(evidence: Evidence, tail: float, guess: float, confidence: float) -> Floats | None:
    """A first fit finds where the quantile lies, and a second is weighed for that place."""
    if (state := _state(evidence, ">", guess)).blind:
        return None
    guess += _margin_at(state, tail, 0)
    reach = Probability(state := _state(evidence, ">", guess), confidence).reach
    return np.array([guess + _margin_at(state, tail, side * reach) for side in (0, -1, 1)])


def _margin_at(state: LimitState, tail: float, reach: float) -> float:
    """The value that the margin, moved by `reach` standard errors, exceeds with the probability `tail`.

    Each end also allows for the sampling.
    """
    (belief,) = state.beliefs

    def moved(u: Floats, level: float = 0.0) -> Floats:
        mean, error = belief.at(state.points(u), u, doubt=bool(reach))
        return mean + reach * error - level

    found = search(moved, state.dim, 2 * tail, np.inf)
    sample = importance_sample(partial(moved, level=float(moved(found).min())), [found])
    order = np.argsort(-(values := moved(sample.x)))
    sums = np.cumsum(sample.weights[order])[:-1]
    error = probability_of(sample, values >= values[order[np.searchsorted(sums, tail)]])[1]
    place = np.searchsorted(sums, tail - 2 * np.sign(reach) * error)
    return belief.value(float(values[order[place]]))


def _state(evidence: Evidence, relation: str, threshold: float) -> LimitState:
    return LimitState(Event(f"{NAME} {relation} {float(threshold)!r}", evidence.joint, [NAME], {}), evidence)
