"""A statistic with its interval."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats


@dataclass(frozen=True)
class Estimate:
    """A figure with its confidence interval. Two are equal if all their numbers are, NaN included.

    Parameters
    ----------
    value, low, high : float, or array for a vector output
        The figure and the ends of its interval. NaN where undefined.

    Examples
    --------
    >>> import bbuq
    >>> mean = bbuq.Estimate(1.28, 1.27, 1.29)
    >>> mean.low <= 1.275 <= mean.high
    True
    """

    value: Any
    low: Any
    high: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and np.array_equal(astuple(self), astuple(other), equal_nan=True)


@dataclass(frozen=True)
class Figures:
    """One statistic of an output, as rows value, low and high."""

    entries: Floats
    """(3, entries)."""
    overall: Floats
    """(3,): over the whole output, in its norm."""

    def changed(self, change: Callable[[Floats], Floats]) -> "Figures":
        return Figures(change(self.entries), change(self.overall[:, None])[:, 0])

    def where(self, defined: Bools) -> "Figures":
        return Figures(np.where(defined, self.entries, np.nan), np.where(defined.any(), self.overall, np.nan))


def shaped(triple: Floats, shape: tuple[int, ...]) -> Estimate:
    """An estimate from the rows value, low and high. The interval is widened to hold the value."""
    value, low, high = triple.reshape(3, *shape)
    ends = value, np.where(value < low, value, low), np.where(value > high, value, high)
    return Estimate(*(ends if shape else map(float, ends)))
