"""Which run would teach a fitted model most, about the points at which an answer is decided."""

import numpy as np

from bbuq.arrays import TINY, Floats

JITTER = 1e-9
"""A run is taken to leave this share of the variance at its point, which keeps the updates stable."""


class Acquisition:
    """The errors at some points have this `covariance`, and each point has a share of what is at stake.

    What is at stake near a point is taken to fall in proportion to the standard error there.
    """

    def __init__(self, covariance: Floats, shares: Floats) -> None:
        self._covariance = covariance
        self._noise = JITTER * self._variances + TINY
        self._stakes = shares / np.sqrt(self._variances + self._noise) * (self._variances > 0)

    @property
    def coherence(self) -> float:
        """From the sum of the shares, where all the errors move together, to 0 where they are unrelated."""
        return float(np.sqrt(np.maximum(self._stakes @ self._covariance @ self._stakes, 0)))

    def gains(self) -> Floats:
        """For a run at each point, the share of the stakes that it would settle."""
        variances = self._variances
        left = np.maximum(variances - self._covariance**2 / (variances + self._noise)[:, None], 0)
        return np.asarray((np.sqrt(variances) - np.sqrt(left)) @ self._stakes)

    def observe(self, place: int) -> None:
        """Take it that a run is made at one of the points."""
        row = self._covariance[place]
        self._covariance = self._covariance - np.outer(row, row) / (max(row[place], 0) + self._noise[place])

    @property
    def _variances(self) -> Floats:
        return np.maximum(self._covariance.diagonal(), 0)
