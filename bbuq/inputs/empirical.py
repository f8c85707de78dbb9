"""The distribution of measured values."""

from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.errors import BbuqError
from bbuq.inputs.distributions import Distribution

FEWEST_MEASUREMENTS = 10
"""Fewer give a standard deviation only to a quarter of itself, and say nothing of a shape."""
_MOST_KNOTS = 2000
"""More measurements are averaged in equal groups, which keeps their mean."""
_PIECE_RULE = np.polynomial.legendre.leggauss(8)


class Empirical(Distribution):
    """An input that is distributed as some measurements are.

    Its quantiles are the measured values, joined by straight lines. So it has their mean, and takes no value
    beyond the least or the largest of them.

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
        self.knots = _knots(measurements(values, "Empirical"))
        count = len(self.knots)
        self._levels = (np.arange(count) + 0.5) / count
        self.support = float(self.knots[0]), float(self.knots[-1])
        nodes, weights = _PIECE_RULE  # Each straight piece gets a Gauss rule, and each flat end one node.
        inner = self.knots[:-1, None] + np.diff(self.knots)[:, None] * (nodes + 1) / 2
        self._nodes = np.r_[self.knots[0], inner.ravel(), self.knots[-1]]
        self._weights = np.r_[0.5, np.tile(weights / 2, count - 1), 0.5] / count
        self.mean = float(self.knots.mean())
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
        above = np.where(x <= self.knots[0], 1, np.interp(-x, -self.knots[::-1], self._levels, left=0))
        return 1 - above, up_to

    def family(self) -> Family:
        return polynomials.on_nodes(self._nodes, self._weights)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "empirical", "values": self.knots.tolist()}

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


def _knots(values: Floats) -> Floats:
    values = np.sort(values)
    if len(values) <= _MOST_KNOTS:
        return values
    sums = np.r_[0, np.cumsum(values - values[0])]
    edges = np.interp(np.linspace(0, len(values), _MOST_KNOTS + 1), np.arange(len(sums)), sums)
    return np.asarray(values[0] + np.maximum.accumulate(np.diff(edges)) * _MOST_KNOTS / len(values))
