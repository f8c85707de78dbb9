"""An event's probability, between that of its smallest region and that of its largest."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from bbuq.estimates import intervals
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.tails import binomial
from bbuq.events.contested import Contested
from bbuq.events.language import Logic
from bbuq.events.limit_state import LimitState
from bbuq.events.sampling import importance_sample, probability_of, search
from bbuq.inputs.weighted import WeightedPoints

FLOOR = 1e-10
"""No smaller bound is given. It is a tenth of the smallest probability that is measured."""
BEYOND_CHANCE = 0.99
"""The confidence at which the count of the runs in the event overrules the fit."""
PER_COHERENCE = 2.5
"""Errors of both signs cancel in a probability. So the margins are moved by this multiple of the share of
their error that has one sign, times Student's t."""
LEAST_SHIFT = 0.5
MOST_SHIFT = 2.0
"""That multiple stays within these, since the share is itself uncertain."""


class Probability:
    def __init__(self, state: LimitState, confidence: float) -> None:
        self.state, self._confidence = state, confidence
        self._t = float(intervals.quantile(confidence, state.freedom))

    @cached_property
    def likeliest(self) -> WeightedPoints:
        """Drawn for the event's region as it is likeliest."""
        return self._sample(0, self.state.logic)

    @cached_property
    def contested(self) -> Contested:
        return Contested(self.state, self._wide)

    @cached_property
    def shift(self) -> float:
        """The standard errors by which every margin is moved for the ends of the interval."""
        return self._t * float(np.clip(PER_COHERENCE * self.contested.coherence, LEAST_SHIFT, MOST_SHIFT))

    @cached_property
    def counted(self) -> Estimate:
        """Of the event and, if that counts, of the region near it in which the solver fails."""
        state, logic = self.state, self.state.logic
        largest = self._wide if self.shift <= self._t else self._sample(self.shift, logic)
        estimate = self._at_least(self.likeliest, logic)
        high, error = probability_of(largest, state.score(largest.x, self.shift) > 0)
        hidden = binomial(0, state.sampled, self._confidence)[1] if state.blind else 0.0
        high = max(high + self._t * error + hidden, estimate.high, FLOOR)
        # An event that has occurred is possible, though the fit's mean may not reach it.
        value = estimate.value or (self.contested.expected if state.occurred.any() else 0.0)
        low, high = max(estimate.low - hidden, 0.0), min(max(high, value), 1.0)
        least, most = self._by_count
        return Estimate(value, least if low > most else low, most if high < least else high)

    @cached_property
    def alone(self) -> Estimate:
        """Of the event itself, as the surrogate goes on into the region where the solver fails."""
        if not self.state.counts_breakdowns:
            return self.counted
        logic = self.state.event.logic
        return replace(self._at_least(self._sample(0, logic), logic), high=self.counted.high)

    @property
    def estimate(self) -> Estimate:
        """Its value and its upper end count that region, and its lower end does not."""
        return Estimate(self.counted.value, min(self.alone.low, self.counted.low), self.counted.high)

    @property
    def looseness(self) -> float:
        """Half the interval's width on a logarithmic scale: 0.1 is about 10% either way."""
        estimate = self.counted
        if estimate.high <= FLOOR:
            return 0.0
        return float(np.log(estimate.high / estimate.low) / 2) if estimate.low else np.inf

    @property
    def _by_count(self) -> tuple[float, float]:
        """What the plain runs alone say. An interval that misses this is stretched over it."""
        occurred = self.state.occurred[:0] if self.state.counts_breakdowns else self.state.counted
        return binomial(occurred.mean(), len(occurred), BEYOND_CHANCE) if len(occurred) else (0.0, 1.0)

    @cached_property
    def _wide(self) -> WeightedPoints:
        return self._sample(self._t, self.state.logic)

    def _at_least(self, sample: WeightedPoints, logic: Logic) -> Estimate:
        """Its upper end allows only for the sampling."""
        value, scatter = probability_of(sample, self.state.score(sample.x, 0, logic) > 0)
        value = min(value, 1.0)
        low, error = probability_of(sample, self.state.score(sample.x, -self.shift, logic) > 0)
        low = min(low - self._t * error, value)
        return Estimate(value * (value > FLOOR), low if low > FLOOR else 0.0, value + self._t * scatter)

    def _sample(self, shift: float, logic: Logic) -> WeightedPoints:
        state, score = self.state, partial(self.state.score, shift=shift)
        parts = [search(partial(score, logic=part), state.dim) for part in logic.alternatives()]
        return importance_sample(partial(score, logic=logic), parts, state.variables(state.tried))
