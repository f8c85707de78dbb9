"""The share of an output's variance that the solver's own randomness causes."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri

from bbuq.arrays import Floats
from bbuq.inputs.distributions import Integer
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components, standardise

FEWEST_SEEDS = 100
"""An integer input with fewer values than this counts something, whatever its name."""
FEWEST_REPLICATES = 10
"""With fewer degrees of freedom, the pure error is not known to a factor of 2."""
FIT_ERROR = 4
"""A fit's mean square error may be so many times its estimate, as chi-squared of one degree may be."""


def seed_inputs(joint: Joint) -> list[str]:
    """The inputs that are plainly a solver's random seed."""
    return [
        name
        for name, given in joint.inputs.items()
        if isinstance(given, Integer)
        and given.count >= FEWEST_SEEDS
        and re.search(r"(?i)seed(?![a-z])", name)
    ]


@dataclass(frozen=True)
class Replicates:
    """The pure error: how runs at the same point differ."""

    variance: Floats
    """By standardised entry."""
    freedom: int

    @classmethod
    def of(cls, fit: Components, x: Floats, y: Floats) -> Self | None:
        _, point, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
        rows = np.flatnonzero(counts[point := point.ravel()] > 1)
        if not len(rows):
            return None
        rows = rows[np.argsort(point[rows], kind="stable")]
        counts, values = counts[counts > 1], standardise(y[rows], fit.offset, fit.scale)
        values -= np.repeat(
            values[np.cumsum(counts) - counts], counts, axis=0
        )  # Equal runs then give exactly 0.
        means = np.add.reduceat(values, np.cumsum(counts) - counts) / counts[:, None]
        freedom = len(rows) - len(counts)
        return cls(((values - np.repeat(means, counts, axis=0)) ** 2).sum(axis=0) / freedom, freedom)

    def figures(self, confidence: float) -> Floats:
        """Rows value, low and high, from the chi-squared distribution."""
        ends = chdtri(self.freedom, [(1 - confidence) / 2, (1 + confidence) / 2])
        return np.outer(np.r_[1, self.freedom / ends], self.variance)
