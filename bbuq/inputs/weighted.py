"""Weighted points, the one way to say over which inputs a question is asked."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """They stand for a distribution, or for a part of one: a sum over them stands for an integral."""

    x: Floats
    """(n, d)."""
    weights: Floats
    """(n,): the probability that each point stands for."""

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, rows: Bools | Ints | slice) -> "WeightedPoints":
        return WeightedPoints(self.x[rows], self.weights[rows])

    def normalised(self) -> "WeightedPoints":
        """The same points, with weights that sum to 1."""
        return WeightedPoints(self.x, self.weights / self.weights.sum())

    def mean(self, values: Floats) -> Floats:
        """The weighted sum of `values`, which have a row for each point."""
        return np.asarray(self.weights @ values)

    def scaled(self, values: Floats) -> Floats:
        """Each row times the root of its weight, so that a plain sum of products is the weighted one."""
        return np.sqrt(self.weights)[:, None] * values

    def draw(self, count: int) -> Ints:
        """The rows of a random sample in proportion to the weights, which is always the same."""
        return np.random.default_rng(0).choice(len(self), count, p=self.normalised().weights)
