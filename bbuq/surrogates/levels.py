"""Outputs that sit at a bound or take a few values, as a latent function that is clipped or rounded."""

from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.surrogates.surrogate import Surrogate

Entries = slice | list[int]


@dataclass(frozen=True, eq=False)
class Levels:
    """The values that an output's entries can take."""

    bounds: Floats
    """(2, entries): the least and the largest, which are infinite where the runs show none."""
    slack: Floats
    """(entries,): a value so near a bound differs from it by rounding alone."""
    values: tuple[Floats, ...] = ()
    """For each entry of a short output: its possible values in rising order, or none if it is continuous."""

    @property
    def discrete(self) -> bool:
        return any(map(len, self.values))

    def nearest(self, y: Floats, entries: Entries = slice(None), slack: Floats | float = 0.0) -> Floats:
        """The possible values that are nearest to `y` (..., entries), which may have more `slack`."""
        (low, high), slack = self.bounds[:, entries], self.slack[entries] + slack
        y = np.where(y <= low + slack, low, np.where(y >= high - slack, high, y))
        for column, entry in enumerate(np.arange(len(self.values))[entries] if self.values else ()):
            if len(values := self.values[entry]):
                snapped = values[np.searchsorted(_midpoints(values), y[..., column])]
                y[..., column] = np.where(np.isnan(y[..., column]), np.nan, snapped)
        return y

    def ranges(self, y: Floats) -> Floats:
        """(2, n): where the latent function lies, for the values `y` (n, 1) of a single entry."""
        y = self.nearest(y)[:, 0]
        low = high = y
        if len(values := self.values[0]):
            edges, place = np.r_[-np.inf, _midpoints(values), np.inf], np.searchsorted(values, y)
            low, high = edges[place], edges[place + 1]
        return np.array(
            [np.where(y == self.bounds[0], -np.inf, low), np.where(y == self.bounds[1], np.inf, high)]
        )

    def edge(self, entry: int, threshold: float, *, strict: bool) -> float:
        """The latent value past which an entry is above `threshold` or, unless `strict`, at it."""
        values, (low, high) = self.values[entry] if self.values else np.empty(0), self.bounds[:, entry]
        beyond = np.greater if strict else np.greater_equal
        threshold += self.slack[entry] * (1 if strict else -1)
        if beyond(low, threshold) or not beyond(high, threshold):
            return -np.inf if beyond(low, threshold) else np.inf
        below = np.count_nonzero(~beyond(values, threshold))
        return float(_midpoints(values)[below - 1]) if 0 < below < len(values) else threshold

    def confine(self, entry: int) -> bool:
        """Whether the entry has a bound or is discrete."""
        return self.is_near(entry, 0.0, np.inf)

    def is_near(self, entry: int, value: float, distance: float) -> bool:
        """Whether the entry piles up within `distance` of `value`. A discrete one does so everywhere."""
        discrete = bool(self.values) and len(self.values[entry]) > 0
        return discrete or bool((np.abs(self.bounds[:, entry] - value) < distance).any())

    def standardised(self, entry: int, offset: float, scale: float) -> "Levels | None":
        """Those of (y - offset) / scale, for one entry. The scale may be negative."""
        if not self.confine(entry):
            return None
        bounds, values = (
            np.sort((own - offset) / scale) for own in (self.bounds[:, entry], self.values[entry])
        )
        return Levels(bounds[:, None], self.slack[[entry]] / abs(scale), (values,))


def _midpoints(values: Floats) -> Floats:
    return values[:-1] / 2 + values[1:] / 2


@dataclass(frozen=True, eq=False)
class Confined(Surrogate):
    """The possible value that is nearest to that of a latent surrogate."""

    inner: Surrogate
    levels: Levels

    def predict(self, x: Floats) -> Floats:
        return self.levels.nearest(self.inner.predict(x))


def latent(part: Any) -> Any:
    """A surrogate, or a part of one, without the clipping and rounding that end it."""
    if isinstance(part, Confined):
        return latent(part.inner)
    if isinstance(part, tuple):
        return tuple(map(latent, part))
    if not (isinstance(part, Surrogate) and is_dataclass(part)):
        return part
    inner = {field.name: latent(getattr(part, field.name)) for field in fields(part)}
    return replace(part, **inner)
