"""Warps: logarithms of inputs, and of the output with a learned shift, so that its origin does not matter."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats
from bbuq.surrogates.surrogate import Surrogate

MOST_STRENGTH = 16.0
"""The shifted output may span seven decades. A stronger warp would rest on the one lowest run."""
STRENGTH_PRECISION = 0.1
"""The normal prior on the strength has this precision, which is weak: a few dozen runs overrule it."""
PILE = 3
"""Where so many runs share an extreme, the likelihood grows without end as a warp stretches that end."""
_FURTHEST_GROWTH = 4
"""The inverse goes on as a straight line from e^4 times beyond the runs, and so cannot explode."""


def allowed_strengths(u: Floats) -> tuple[float, float]:
    """The least and the largest strength for the runs `u`."""
    at_top, at_bottom = (np.count_nonzero(u == end) >= PILE for end in (u.max(), u.min()))
    return -MOST_STRENGTH * (not at_top), MOST_STRENGTH * (not at_bottom)


@dataclass(frozen=True)
class Warp:
    """g = ln(1 + (e^t - 1) v) / t, where v runs from 0 to 1 over the runs, and so does g.

    The strength t is the log of the ratio of the shifted output's two ends. At 0 the warp is linear.
    """

    low: float
    span: float
    strength: float = 0.0

    @classmethod
    def over(cls, u: Floats, strength: float = 0.0) -> "Warp":
        return cls(float(u.min()), float(np.ptp(u)), strength)

    def forward(self, u: Floats) -> Floats:
        v, t = (u - self.low) / self.span, self.strength
        return np.log1p(np.expm1(t) * v) / t if t else v

    def inverse(self, g: Floats) -> Floats:
        if not (t := self.strength):
            return self.low + self.span * g
        held = np.minimum(t * g, max(t, 0) + _FURTHEST_GROWTH)
        grown = np.expm1(held) + np.exp(held) * (t * g - held)
        return np.asarray(self.low + self.span * grown / np.expm1(t))

    def log_density(self, g: Floats) -> float:
        """What the warp adds to the log posterior of the warped runs `g`: its Jacobian and its prior."""
        t = self.strength
        return t and float(len(g) * np.log(np.expm1(t) / t) - t * g.sum() - STRENGTH_PRECISION * t**2 / 2)


@dataclass(frozen=True, eq=False)
class Warped(Surrogate):
    """A surrogate of the warped output, taken back to the output's own scale."""

    inner: Surrogate
    warp: Warp

    def predict(self, x: Floats) -> Floats:
        return self.warp.inverse(self.inner.predict(x))


@dataclass(frozen=True, eq=False)
class OfLogarithms(Surrogate):
    """A surrogate that is given the logarithms of some inputs."""

    inner: Surrogate
    floors: Floats
    """(d,): 0 for an input that stays as it is. Another is held above its floor, and so has a logarithm."""

    def predict(self, x: Floats) -> Floats:
        return self.inner.predict(logarithms(x, self.floors))


def logarithms(x: Floats, floors: Floats) -> Floats:
    x, taken = np.array(x, dtype=float), floors > 0
    x[:, taken] = np.log(np.maximum(x[:, taken], floors[taken]))
    return x
