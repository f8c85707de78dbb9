"""A shifted logarithm of the output, whose shift is learned, so that it depends on no unit or origin."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats

MOST_BEND = 9.0
BEND_PRECISION = 0.1
"""Of the normal prior on the bend."""


@dataclass(frozen=True)
class Link:
    """g = ln(1 + (e^t - 1) v) / t, where v runs from 0 to 1 over the runs, and so does g.

    The bend t is the log of the ratio of the shifted output's two ends. At 0 the link is the identity.
    """

    low: float
    span: float
    bend: float = 0.0

    @classmethod
    def over(cls, u: Floats, bend: float = 0.0) -> "Link":
        return cls(float(u.min()), float(np.ptp(u)), bend)

    def forward(self, u: Floats) -> Floats:
        v = (u - self.low) / self.span
        return np.log1p(np.expm1(self.bend) * v) / self.bend if self.bend else v

    def inverse(self, g: Floats) -> Floats:
        """The exponential goes on as a straight line from 50 times beyond the runs, and so cannot explode."""
        if not self.bend:
            return self.low + self.span * g
        exponent = self.bend * g
        held = np.minimum(exponent, max(self.bend, 0) + 4)
        grown = np.expm1(held) + np.exp(held) * (exponent - held)
        return np.asarray(self.low + self.span * grown / np.expm1(self.bend))

    def log_density(self, g: Floats) -> float:
        """What the bend adds to the log posterior of the runs `g`: its Jacobian and its prior."""
        t = self.bend
        return float(len(g) * np.log(np.expm1(t) / t) - t * g.sum() - BEND_PRECISION * t**2 / 2) if t else 0.0
