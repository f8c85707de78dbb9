"""A statistic with its interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbuq.arrays import Floats


@dataclass(frozen=True)
class Estimate:
    """A value and the ends of its interval: floats, or arrays for a vector output. NaN where undefined."""

    value: Any
    low: Any
    high: Any


def shaped(triple: Floats, shape: tuple[int, ...]) -> Estimate:
    """An estimate from the rows value, low and high. The interval is widened to hold the value."""
    value, low, high = triple.reshape(3, *shape)
    ends = value, np.where(value < low, value, low), np.where(value > high, value, high)
    return Estimate(*(ends if shape else map(float, ends)))
