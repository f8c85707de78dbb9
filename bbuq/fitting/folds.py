"""Which runs each refit sees."""

import math
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, Ints

FOLDS, FOLDS_OF_MANY, MANY_RUNS = 10, 5, 300
JUDGING_RUNS = 60


@dataclass(frozen=True)
class Plan:
    fold: Ints
    """(n,): the fold that holds each run out, or -1."""
    judges: int
    """The first so many folds hold out `JUDGING_RUNS` runs. Without intervals, only they are fitted."""
    smaller: list[Ints]
    """A quarter and a half of the runs, for the learning curve."""

    @property
    def subsets(self) -> list[Ints]:
        """The runs of each fold's fit, then those of each smaller fit."""
        return [np.flatnonzero(self.fold != k) for k in range(self.fold.max() + 1)] + self.smaller


def canonical_order(unit: Floats) -> Ints:
    """An order of the points `unit` of the unit cube that is the same however runs and inputs were listed."""
    return np.argsort(np.round(((unit - 0.5) ** 2).sum(axis=1), 9), kind="stable")


def plan(x: Floats, *, intervals: bool, discrete: bool) -> Plan:
    """Runs at the same point share a fold, unless the inputs are `discrete` and so repeat by nature."""
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    point = np.arange(len(x)) if discrete or len(first) == 1 else np.argsort(np.argsort(first))[point.ravel()]
    count = int(point.max()) + 1
    turn = np.random.default_rng(0).permutation(count)[point]
    folds = min(FOLDS, count) if count <= MANY_RUNS else FOLDS_OF_MANY
    fold, judges = turn % folds, min(math.ceil(JUDGING_RUNS * folds / count), folds)
    if not intervals:
        fold[fold >= judges] = -1
    sizes = [count // share for share in (4, 2) if intervals and count // share >= 8]
    return Plan(fold, judges, [np.flatnonzero(turn < size) for size in sizes])
