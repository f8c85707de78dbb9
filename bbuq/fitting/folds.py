"""Which runs each refit sees."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, Ints

FOLDS, FOLDS_OF_MANY, MANY_RUNS = 10, 5, 300
HELD_OUT_FOR_ERROR = 40
"""Without intervals, folds are fitted only until so many runs have been held out."""


@dataclass(frozen=True)
class Plan:
    fold: Ints
    """(n,): the fold that holds each run out, or -1."""
    smaller: list[Ints]
    """A quarter and a half of the runs, for the learning curve."""

    @property
    def subsets(self) -> list[Ints]:
        """The runs of each fold's fit, then those of each smaller fit."""
        return [np.flatnonzero(self.fold != k) for k in range(self.fold.max() + 1)] + self.smaller


def plan(x: Floats, *, intervals: bool, discrete: bool) -> Plan:
    """Runs at the same point share a fold, unless the inputs are `discrete` and so repeat by nature."""
    point = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    if discrete or not point.any():
        point = np.argsort(np.argsort(point, kind="stable"))
    count = int(point.max()) + 1
    turn = np.random.default_rng(0).permutation(count)[point]
    folds = FOLDS if count <= MANY_RUNS and (intervals or count < 30) else FOLDS_OF_MANY
    fold = turn % folds
    if not intervals:
        fold[fold >= np.ceil(HELD_OUT_FOR_ERROR * folds / count)] = -1
    sizes = [count // share for share in (4, 2) if intervals and count // share >= 8]
    return Plan(fold, [np.flatnonzero(turn < size) for size in sizes])
