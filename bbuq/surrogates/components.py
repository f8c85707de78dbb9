"""An output of many entries, as a few components."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bbuq.arrays import Floats
from bbuq.surrogates.encoded import unwrapped
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.levels import Entries, Levels
from bbuq.surrogates.surrogate import Surrogate

WILD = 1e6
"""Standardised values are cut here, so that their squares stay finite."""


@dataclass(frozen=True, eq=False)
class Components(Surrogate):
    """`offset + scale * (scores @ loadings)`, with a column for each entry of the flattened output.

    In this form an output of 100,000 entries stays small, and one of size 1e200 can be squared. What is
    measured in units of `scale` is called standardised.
    """

    scores: Surrogate
    loadings: Floats | None
    """(components, entries). None where the scores are the standardised entries themselves."""
    offset: Floats
    scale: Floats
    """Zero where an entry is constant."""
    levels: Levels | None = field(default=None, kw_only=True)
    """The values that the entries can take, if not all."""

    def predict(self, x: Floats) -> Floats:
        return self.values(self.scores.predict(x))

    def values(self, scores: Floats, entries: Entries = slice(None)) -> Floats:
        """Some entries of the output, in its units, for `scores` (n, components)."""
        values = self.scale[entries] * self.standardised(scores, entries)
        values += self.offset[entries]
        return self.possible(values, entries)

    def possible(self, values: Floats, entries: Entries = slice(None)) -> Floats:
        """The nearest that the entries can take."""
        return self.levels.nearest(values, entries) if self.levels else values

    def standardised(self, scores: Floats, entries: Entries = slice(None)) -> Floats:
        return scores[..., entries] if self.loadings is None else scores @ self.loadings[:, entries]

    @property
    def steps(self) -> Floats:
        """The usual size of each standardised entry's steps, if the runs themselves placed them. Else 0.

        The steps of an expansion, or of an expression of other surrogates, follow from a smooth fit.
        """
        sizes = np.zeros(len(self.scale))
        if self.levels and self.loadings is not None and not isinstance(unwrapped(self.scores), Expansion):
            for entry, values in enumerate(self.levels.values):
                sizes[entry] = np.median(np.diff(values)) / self.scale[entry] if len(values) else 0
        return sizes

    def residuals(self, y: Floats, scores: Floats) -> Floats:
        """The outputs `y` (n, entries) less what the `scores` give, standardised."""
        return standardise(y, self.offset, self.scale) - self.standardised(scores)

    @property
    def importance(self) -> Floats:
        """Each standardised entry's weight in the output's rms norm, in units of the largest scale."""
        return np.asarray((self.scale / (self.scale.max() or 1)) ** 2 / len(self.scale))

    def weighted(self, scores: Floats) -> Floats:
        """The product of these with other scores is the inner product in the output's norm."""
        return scores * self._metric if self.loadings is None else scores @ self._metric

    @cached_property
    def _metric(self) -> Floats:
        return self.importance if self.loadings is None else self.loadings * self.importance @ self.loadings.T

    def sum_of_products(self, a: Floats, b: Floats) -> Floats:
        """Each standardised entry's sum over the rows of the scores `a` and `b`. No entries are formed."""
        if self.loadings is not None:
            a, b = a.T @ b @ self.loadings, self.loadings
        return np.asarray(np.einsum("ij,ij->j", a, b))

    def sum_of_squares(self, scores: Floats) -> Floats:
        return np.asarray(np.maximum(self.sum_of_products(scores, scores), 0))


@dataclass(frozen=True, eq=False)
class Standardised(Surrogate):
    """The entries that a surrogate gives in the output's units, as scores for `Components`."""

    inner: Surrogate
    offset: Floats
    scale: Floats

    def predict(self, x: Floats) -> Floats:
        values = standardise(self.inner.predict(x), self.offset, self.scale)
        return np.asarray(np.clip(values, -WILD, WILD, out=values))


def standardise(y: Floats, offset: Floats, scale: Floats) -> Floats:
    """It works in halves, since the difference of two finite numbers may overflow."""
    values = y / 2
    values -= offset / 2
    values /= np.where(scale > 0, scale / 2, np.inf)
    return values
