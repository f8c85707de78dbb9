"""What is known of one condition of an event at any point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Bools, Floats
from bbuq.events.language import Condition
from bbuq.surrogates.fitted_model import FittedModel


class Belief(ABC):
    """Its margin is above 0 where the condition holds.

    Points are given as `x` in the inputs' own units, and as standard normal variables `u`.
    """

    @abstractmethod
    def margin(self, x: Floats, u: Floats) -> Floats: ...

    def margin_and_error(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        """The margin with its standard error."""
        return self.margin(x, u), np.zeros(len(x))


@dataclass(frozen=True)
class Known(Belief):
    """The condition is on the inputs alone."""

    condition: Condition

    def margin(self, x: Floats, u: Floats) -> Floats:
        values = self.condition.margin.evaluate(x, {}).ravel()
        sizes = np.inf if self.condition.crisp else np.abs(np.nan_to_num(values)) + TINY
        return np.where(self.condition.holds(values), sizes, -sizes)


@dataclass(frozen=True)
class Unmoved(Belief):
    """The runs are too few, or all gave one margin. So they show only whether it usually `holds`."""

    holds: bool

    def margin(self, x: Floats, u: Floats) -> Floats:
        return np.full(len(x), np.inf if self.holds else -np.inf)


@dataclass(frozen=True)
class Modelled(Belief):
    """One entry of a fitted model is above a `level` or, if the `sign` is -1, below it."""

    model: FittedModel
    entry: int = 0
    sign: int = 1
    level: float = 0.0
    noise: int | None = None
    """The variable that stands for the solver's own randomness, if it has any."""
    undefined: Callable[[Floats], Bools] | None = None
    """Gives the points at which the comparison has no value, and so does not hold."""

    def margin(self, x: Floats, u: Floats) -> Floats:
        return self._margin(x, self.model.mean(x, [self.entry])[:, 0] + self._noise(x, u)[1])

    def margin_and_error(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        (mean, error), (size, noise) = (
            np.array(self.model.predict(x, [self.entry]))[..., 0],
            self._noise(x, u),
        )
        if self.noise is not None:
            # The noise is counted apart. Its size is uncertain, and so is the shape of its tail.
            error = np.sqrt(np.maximum(error**2 - size**2, 0) + noise**2 / self.model.freedom)
        return self._margin(x, mean + noise), np.where(self.model.reach.has_new_label(x), np.inf, error)

    def covariance(self, x: Floats, pending: Floats | None) -> Floats:
        """That of the margin's errors, in units of the entry's spread."""
        return self.model.covariance(x, self.entry, pending, float(self.model.surrogate.scale[self.entry]))

    def _noise(self, x: Floats, u: Floats) -> tuple[Floats | float, Floats | float]:
        """The standard deviation of the solver's own randomness, and its value at these points."""
        if self.noise is None:
            return 0.0, 0.0
        return (size := self.model.noise(x, self.entry)), size * u[:, self.noise]

    def _margin(self, x: Floats, values: Floats) -> Floats:
        margins = self.sign * (values - self.level)
        return np.where(self.undefined(x), -np.inf, margins) if self.undefined else margins
