"""The distribution of measured values."""

from typing import Any

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.chaos.quadrature import Rule
from bbuq.errors import BbuqError
from bbuq.inputs.distributions import Distribution
from bbuq.tables.suspects import first_suspect

FEWEST_MEASUREMENTS = 10
"""Fewer give a standard deviation only to a quarter of itself, and say nothing of a shape."""
_INNER_KNOTS = 2000
"""Of more measurements, so many evenly spaced ranks are kept, and further ones towards both ends."""
_TAIL_STEP = 0.005
"""In a tail, the ranks that are kept lie apart by at most this share of their distance from the end."""
_PIECE_RULE = np.polynomial.legendre.leggauss(8)


class Empirical(Distribution):
    """An input that is distributed as some measurements are.

    Its quantiles are the measured values, joined by straight lines. So it has their mean, and reaches from
    the least to the largest of them.

    Parameters
    ----------
    values : array of shape (n,)
        At least ten measurements.

    Examples
    --------
    >>> import bbuq
    >>> round(bbuq.Empirical([3, 1, 4, 1, 5, 9, 2, 6, 5, 3]).mean, 6)
    3.9
    """

    def __init__(self, values: Any) -> None:
        numbers = measurements(values, "Empirical")
        if suspect := first_suspect(numbers):
            raise BbuqError(
                f"Empirical, measurement {suspect.row + 1}: {numbers[suspect.row]:g} {suspect.fault}"
            )
        self._build(np.sort(numbers))

    @classmethod
    def unchecked(cls, values: Any, ranks: Any = None) -> "Empirical":
        """From values that are no measurements, or were checked before. `ranks` are those of `to_spec`."""
        empirical = cls.__new__(cls)
        empirical._build(np.sort(np.asarray(values, dtype=float)), ranks)
        return empirical

    def _build(self, rising: Floats, ranks: Any = None) -> None:
        self.former_knots = _group_means(rising) if ranks is None else np.empty(0)
        """What format 2 of the inputs' record holds for these measurements, if they are at hand."""
        self._ranks = _kept_ranks(rising) if ranks is None else np.array(ranks)
        self.knots = rising[self._ranks] if ranks is None else rising
        count, steps = int(self._ranks[-1]) + 1, np.diff(self._ranks)
        self._is_many = count > _INNER_KNOTS
        self._levels = (self._ranks + 0.5) / count
        self.support = float(self.knots[0]), float(self.knots[-1])
        nodes, weights = _PIECE_RULE  # Each straight piece gets a Gauss rule, and each flat end one node.
        inner = self.knots[:-1, None] + np.diff(self.knots)[:, None] * (nodes + 1) / 2
        self._nodes = np.r_[self.knots[0], inner.ravel(), self.knots[-1]]
        self._weights = np.r_[0.5, np.outer(steps, weights / 2).ravel(), 0.5] / count
        self.mean = float(np.average(self.knots, weights=np.r_[1, steps] + np.r_[steps, 1]))
        spread = np.sqrt(self._weights @ (self._nodes - self.mean) ** 2)
        self.std = spread if self.knots[0] < self.knots[-1] else np.float64(0)

    def ppf(self, u: Floats) -> Floats:
        return np.asarray(np.interp(u, self._levels, self.knots))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(sum(self._ends(x)) / 2)

    def mass(self, x: Floats) -> Floats:
        below, up_to = self._ends(x)
        return np.maximum(up_to - below, 0)

    def _ends(self, x: Floats) -> tuple[Floats, Floats]:
        """The probabilities below `x`, and up to it. They differ at the ends, and at tied measurements."""
        up_to = np.where(x >= self.knots[-1], 1, np.interp(x, self.knots, self._levels, left=0))
        from_top = (self._ranks[-1] - self._ranks[::-1] + 0.5) / (self._ranks[-1] + 1)
        above = np.where(x <= self.knots[0], 1, np.interp(-x, -self.knots[::-1], from_top, left=0))
        return 1 - above, up_to

    def family(self) -> Family:
        rule = Rule(self._nodes, self._weights)
        if self._is_many and len(np.unique(self.knots)) > _INNER_KNOTS / 2 and rule.has_long_tail:
            return polynomials.computed(rule, 0.0, 1.0, long_tail=True)
        return polynomials.on_nodes(self._nodes, self._weights)

    def to_spec(self) -> dict[str, Any]:
        ranks = {"ranks": self._ranks.tolist()} if self._is_many else {}
        return {"dist": "empirical", "values": self.knots.tolist(), **ranks}

    def __repr__(self) -> str:
        low, high = self.support
        return f"Empirical(from {low:.6g} to {high:.6g}, mean {self.mean:.10g}, std {self.std:.10g})"


def measurements(values: Any, owner: str) -> Floats:
    try:
        numbers: Floats = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan).squeeze()
    except (TypeError, ValueError):
        raise BbuqError(
            f"{owner}: {values!r:.60} is not a list of numbers. Give the measured values."
        ) from None
    if numbers.ndim > 1:
        raise BbuqError(
            f"{owner}: the values have shape {numbers.shape}. Give one column, or use Joint.from_data."
        )
    if numbers.size < FEWEST_MEASUREMENTS:
        raise BbuqError(
            f"{owner}: {numbers.size} measurements are too few to show a distribution. Give at least "
            f"{FEWEST_MEASUREMENTS}, or choose a shape yourself, such as Normal or Uniform."
        )
    for at in np.flatnonzero(~np.isfinite(numbers))[:1]:
        raise BbuqError(f"{owner}: measurement {at + 1} is {numbers[at]}. Correct it or leave it out.")
    return np.asarray(numbers)


def _kept_ranks(rising: Floats) -> Ints:
    """The places of the values that stand for all. Tied values keep their first place and their last."""
    count, lower = len(rising), [0]
    while 2 * lower[-1] < count - 1:
        lower.append(lower[-1] + max(min(int(_TAIL_STEP * lower[-1]), count // _INNER_KNOTS), 1))
    ranks = np.r_[lower, count - 1 - np.array(lower)]
    first, beyond = (np.searchsorted(rising, rising[ranks], side) for side in ("left", "right"))
    return np.unique(np.r_[ranks, first, beyond - 1])


def _group_means(rising: Floats) -> Floats:
    if len(rising) <= _INNER_KNOTS:
        return rising
    sums = np.r_[0, np.cumsum(rising - rising[0])]
    edges = np.interp(np.linspace(0, len(rising), _INNER_KNOTS + 1), np.arange(len(sums)), sums)
    return np.asarray(rising[0] + np.maximum.accumulate(np.diff(edges)) * _INNER_KNOTS / len(rising))
