"""What every surrogate is."""

from abc import ABC, abstractmethod
from dataclasses import fields
from typing import Any, cast

import numpy as np

from bbuq.arrays import Floats


class Surrogate(ABC):
    """A function of the inputs.

    An implementation is a frozen dataclass of numbers, arrays and other surrogates. A result saves it by the
    names of its class and its fields, so those never change once they are released.
    """

    @abstractmethod
    def predict(self, x: Floats) -> Floats:
        """The values (n, k) at the points `x` (n, d), which are in the inputs' own units."""

    @property
    def work(self) -> int:
        """The count of the numbers that it holds. A prediction takes about a nanosecond for each, or less."""
        return _count(self)


def _count(value: Any) -> int:
    if isinstance(value, Surrogate):
        return sum(_count(getattr(value, field.name)) for field in fields(cast(Any, value)))
    if isinstance(value, tuple | dict):
        return sum(map(_count, value.values() if isinstance(value, dict) else value))
    return value.size if isinstance(value, np.ndarray) else 0
