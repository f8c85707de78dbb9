"""An output of many entries, as a few components."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats
from bbuq.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Components(Surrogate):
    """`offset + scale * (scores @ loadings)`, with a column for each entry of the flattened output.

    In this form an output of 100,000 entries stays small, and one of size 1e200 can be squared. What is
    measured in units of `scale` is called standardised.
    """

    scores: Surrogate
    loadings: Floats
    """(components, entries)."""
    offset: Floats
    scale: Floats
    """Zero where an entry is constant."""

    def predict(self, x: Floats) -> Floats:
        return self.values(self.scores.predict(x))

    def values(self, scores: Floats, entries: slice | list[int] = slice(None)) -> Floats:
        """Some entries of the output, in its units, for `scores` (n, components)."""
        return np.asarray(self.offset[entries] + self.scale[entries] * self.standardised(scores, entries))

    def standardised(self, scores: Floats, entries: slice | list[int] = slice(None)) -> Floats:
        return scores @ self.loadings[:, entries]

    def sum_of_squares(self, scores: Floats) -> Floats:
        """Of each standardised entry over the rows of `scores`, without forming the entries."""
        squares = np.einsum("ij,ij->j", scores.T @ scores @ self.loadings, self.loadings)
        return np.asarray(np.maximum(squares, 0))
