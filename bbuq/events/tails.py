"""One entry's far quantiles and small probabilities of exceedance, as events."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bbuq.arrays import Floats
from bbuq.events.beliefs import Modelled
from bbuq.events.language import Event
from bbuq.events.limit_state import SURE, LimitState
from bbuq.events.probability import Probability
from bbuq.events.sampling import importance_sample, probability_of, search
from bbuq.inputs.joint import Joint
from bbuq.modelling.modeller import Modeller

NAME = "_output"
"""The name of the modeller's one output, which has a column for each entry."""


@dataclass(frozen=True)
class FarTails:
    """Each figure is given as value, low and high."""

    joint: Joint
    modeller: Modeller
    confidence: float

    def exceedance(self, entry: int, threshold: float, *, upper: bool) -> Floats:
        """The rare side is above the threshold if `upper`."""
        estimate = Probability(self._state(entry, threshold, upper), self.confidence).estimate
        figures = np.array([estimate.value, estimate.low, estimate.high])
        return figures if upper else 1 - figures[[0, 2, 1]]

    def quantile(self, entry: int, probability: float, guess: float) -> Floats | None:
        """None if the runs show nothing of it."""
        tail, upper = min(probability, 1 - probability), probability > 0.5
        if (state := self._state(entry, guess, upper)).blind:
            return None
        value = _value_at(state, tail, 0)
        shift = Probability(self._state(entry, value, upper), self.confidence).shift
        return np.array([value, *sorted(_value_at(state, tail, side * shift) for side in (-1, 1))])

    def _state(self, entry: int, threshold: float, upper: bool) -> LimitState:
        text = f"{NAME}[{entry}] {'>' if upper else '<='} {float(threshold)!r}"
        return LimitState(Event(text, self.joint, [NAME], {}), self.joint, self.modeller)


def _value_at(state: LimitState, tail: float, shift: float) -> float:
    """The value that the entry, moved by `shift` standard errors, passes with the probability `tail`.

    Each end also allows for the sampling.
    """
    (belief,) = state.beliefs
    assert isinstance(belief, Modelled)
    belief, fit = replace(belief, level=0.0), belief.model.surrogate

    def moved(u: Floats, level: float = 0.0) -> Floats:
        x = state.points(u)
        margin, error = belief.margin_and_error(x, u) if shift else (belief.margin(x, u), 0)
        return np.asarray(margin + shift * np.minimum(error, SURE * fit.scale[belief.entry]) - level)

    highest = search(moved, state.dim, 2 * tail, np.inf)
    sample = importance_sample(partial(moved, level=float(moved(highest).min())), [highest])
    order = np.argsort(-(values := moved(sample.x)))
    sums = np.cumsum(sample.weights[order])[:-1]
    error = probability_of(sample, values >= values[order[np.searchsorted(sums, tail)]])[1]
    value = belief.sign * values[order[np.searchsorted(sums, tail - 2 * np.sign(shift) * error)]]
    return float(fit.possible(np.array([value]), [belief.entry])[0])
