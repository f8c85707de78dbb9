"""Which runs each refit sees."""

import math
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Bools, Floats, Ints, shuffled
from bbuq.surrogates.heldout import SELECTION_RUNS

FOLDS, FOLDS_OF_MANY, MANY_RUNS = 10, 5, 300
"""With many runs, a fit to four fifths of them is nearly as good as the whole one, and is dear."""
_FEWEST_RUNS = 8
"""A smaller fit says nothing of how the error falls."""


@dataclass(frozen=True)
class Plan:
    fold: Ints
    """(n,): the fold that holds each run out, or -1."""
    selecting: int
    """The first so many are the selection folds. Without intervals, only they are fitted."""
    smaller: list[Ints]
    """A quarter and a half of the runs, for the learning curve: those that the first folds hold out."""

    @property
    def subsets(self) -> list[Ints]:
        """The runs of each fold's fit, then those of each smaller fit."""
        return [np.flatnonzero(self.fold != k) for k in range(self.fold.max() + 1)] + self.smaller


def canonical_order(unit: Floats) -> Ints:
    """An order of the points `unit` of the unit cube that is the same however runs and inputs were listed."""
    return np.argsort(np.round(((unit - 0.5) ** 2).sum(axis=1), 9), kind="stable")


def plan(x: Floats, sample: Bools, *, intervals: bool, discrete: bool) -> Plan:
    """Only the runs of the `sample` are held out.

    Runs at the same point share a fold, unless the inputs are `discrete` and so repeat by nature.
    """
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    point = np.arange(len(x)) if discrete or len(first) == 1 else np.argsort(np.argsort(first))[point.ravel()]
    turn = shuffled(points := int(point.max()) + 1)[point]
    held = np.unique(turn[sample] if len(np.unique(turn[sample])) > 1 else turn)
    folds = min(FOLDS, len(held)) if len(held) <= MANY_RUNS else FOLDS_OF_MANY
    selecting = min(math.ceil(SELECTION_RUNS * folds / len(held)), folds)
    fold = np.where(np.isin(turn, held), np.searchsorted(held, turn) % folds, -1)
    rank = np.unique(np.where(fold < 0, turn % folds, fold) * points + turn, return_inverse=True)[1]
    if not intervals:
        fold[fold >= selecting] = -1
    sizes = [points // share for share in (4, 2) if intervals and points // share >= _FEWEST_RUNS]
    return Plan(
        fold,
        selecting,
        [np.flatnonzero(rank < size) for size in sizes if np.sum(fold[rank >= size] >= 0) > 1],
    )
