"""The points that a fit may have put on the wrong side of an event's boundary."""

import numpy as np
from scipy.special import ndtr

from bbuq.arrays import TINY, Floats
from bbuq.events.beliefs import Fitted
from bbuq.events.limit_state import SURE, LimitState
from bbuq.inputs.weighted import WeightedPoints

POINTS = 600
"""They stand for all such points. The cost grows as their square."""
FURTHEST, FEWEST, NEAREST = 4, 60, 0.05
"""A point is contested within so many standard errors of the boundary. Where fewer points are, this share of
the sample is taken, those nearest to the boundary."""


class Contested:
    """The points `x`, drawn from a `sample` in proportion to the probability that is at stake."""

    def __init__(self, state: LimitState, sample: WeightedPoints) -> None:
        self._state = state
        means, errors = state.conditions(sample.x)
        scores: Floats = means / np.maximum(errors, np.abs(means) / SURE**4 + TINY)
        joined = state.logic.combine(scores)
        stakes = sample.weights * ndtr(-np.abs(joined)) * (np.abs(joined) < FURTHEST)
        if np.count_nonzero(stakes) < FEWEST:
            scores, joined = means, state.logic.combine(means)
            stakes = sample.weights * (np.abs(joined) <= np.quantile(np.abs(joined), NEAREST)) + TINY
        drawn = np.random.default_rng(0).choice(len(stakes), POINTS, p=stakes / stakes.sum())
        rows, counts = np.unique(drawn, return_counts=True)
        self.x = state.points(sample.x[rows])
        deciding = np.abs(scores[:, rows] - joined[rows]).argmin(axis=0)
        self._shares = [counts / POINTS * (deciding == k) for k in range(len(scores))]

    def doubts(self, spent: Floats) -> list["Doubt"]:
        """Of each fitted margin that decides some of the points, as if the points `spent` were runs too."""
        return [
            Doubt(*belief.margin.covariance(self.x, spent), shares)
            for belief, shares in zip(self._state.beliefs, self._shares, strict=True)
            if isinstance(belief, Fitted) and shares.any()
        ]

    @property
    def coherence(self) -> float:
        """From 1, where the errors at the points all move together, to 0 where they are unrelated."""
        return float(sum(doubt.coherence for doubt in self.doubts(self.x[:0])))


class Doubt:
    """Of one margin at some points, each of which stands for a share of the probability at stake."""

    def __init__(self, covariance: Floats, noise: float, shares: Floats) -> None:
        self._covariance, self._noise = covariance, noise
        self._stakes = shares / np.sqrt(self._variances + noise)

    @property
    def coherence(self) -> float:
        return float(np.sqrt(max(self._stakes @ self._covariance @ self._stakes, 0)))

    def gains(self) -> Floats:
        """For a run at each point, the share of the stakes that it would settle.

        The probability on the wrong side near a point is about in proportion to the standard error there.
        """
        variances = self._variances
        left = np.maximum(variances - self._covariance**2 / (variances + self._noise)[:, None], 0)
        return np.asarray((np.sqrt(variances) - np.sqrt(left)) @ self._stakes)

    def observe(self, place: int) -> None:
        """Take it that a run is made at one of the points."""
        row = self._covariance[place]
        self._covariance = self._covariance - np.outer(row, row) / (max(row[place], 0) + self._noise)

    @property
    def _variances(self) -> Floats:
        return np.maximum(self._covariance.diagonal(), 0)
