"""What every surrogate is."""

from abc import ABC, abstractmethod

from bbuq.arrays import Floats


class Surrogate(ABC):
    """A function of the inputs.

    An implementation is a frozen dataclass of numbers, arrays and other surrogates. A result saves it by the
    names of its class and its fields, so those never change once they are released.
    """

    @abstractmethod
    def predict(self, x: Floats) -> Floats:
        """The values (n, k) at the points `x` (n, d), which are in the inputs' own units."""
