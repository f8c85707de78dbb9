"""The points that a fit may have put on the wrong side of an event's boundary."""

import numpy as np
from scipy.special import ndtr

from bbuq.arrays import TINY, Floats
from bbuq.events.beliefs import Modelled
from bbuq.events.limit_state import SURE, LimitState
from bbuq.inputs.weighted import WeightedPoints
from bbuq.surrogates.acquisition import Acquisition

CONTESTED_POINTS = 600
"""They stand for all such points. The cost grows as their square."""
CONTESTED_ERRORS = 4
"""A point is contested within so many standard errors of the boundary."""
FEWEST_CONTESTED = 60
"""Fewer such points cannot stand for the boundary."""
NEAREST_SHARE = 0.05
"""Then this share of the sample is taken, those that are nearest to the boundary."""


class Contested:
    """The points `x`, drawn from a `sample` in proportion to the probability that is at stake."""

    def __init__(self, state: LimitState, sample: WeightedPoints) -> None:
        self._state = state
        margins, errors = state.margins_and_errors(sample.x)
        scores: Floats = margins / np.maximum(errors, np.abs(margins) / SURE**4 + TINY)
        joined = state.logic.combine(scores)
        self.expected = float(sample.mean(ndtr(joined)))
        """The event's probability, as a mean over the errors that the fit may have."""
        stakes = sample.weights * ndtr(-np.abs(joined)) * (np.abs(joined) < CONTESTED_ERRORS)
        if np.count_nonzero(stakes) < FEWEST_CONTESTED:
            scores, joined = margins, state.logic.combine(margins)
            stakes = sample.weights * (np.abs(joined) <= np.quantile(np.abs(joined), NEAREST_SHARE)) + TINY
        rows, counts = np.unique(WeightedPoints(sample.x, stakes).draw(CONTESTED_POINTS), return_counts=True)
        self.x = state.points(sample.x[rows])
        deciding = np.abs(scores[:, rows] - joined[rows]).argmin(axis=0)
        self._shares = [counts / CONTESTED_POINTS * (deciding == k) for k in range(len(scores))]

    def acquisitions(self, pending: Floats | None = None) -> list[Acquisition]:
        """One for each model that decides some of the points, as if the `pending` points were runs too."""
        return [
            Acquisition(belief.covariance(self.x, pending), shares)
            for belief, shares in zip(self._state.beliefs, self._shares, strict=True)
            if isinstance(belief, Modelled) and shares.any()
        ]

    @property
    def coherence(self) -> float:
        """From 1, where the errors at the points all move together, to 0 where they are unrelated."""
        return float(sum(acquisition.coherence for acquisition in self.acquisitions()))
