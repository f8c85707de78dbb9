"""Which runs each refit sees."""

import math
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Bools, Floats, Ints, shuffled
from bbuq.surrogates.heldout import SELECTION_RUNS

FOLDS = 10
"""A fit to nine tenths of the runs is nearly as good as the whole one."""
MANY_RUNS = 300
"""With more, a fit is dear, and one to four fifths of them is nearly as good."""
FOLDS_OF_MANY = 5
FEWEST_IN_SMALLER_FIT = 8
"""A fit to fewer runs says nothing of how the error falls."""


@dataclass(frozen=True)
class Plan:
    fold: Ints
    """(n,): the fold that holds each run out, or -1."""
    sample: Bools
    """The held-out runs that stand for the inputs' distribution. The statistics' intervals rest on them."""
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


def plan(x: Floats, sample: Bools, aimed: Bools, *, intervals: bool, discrete: bool) -> Plan:
    """The runs of the `sample` are held out, and so are `aimed` ones, which lie where the answer is decided.

    Runs at the same point share a fold, unless the inputs are `discrete` and so repeat by nature.
    """
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    point = np.arange(len(x)) if discrete or len(first) == 1 else np.argsort(np.argsort(first))[point.ravel()]
    turn = shuffled(points := int(point.max()) + 1)[point]
    sample = np.isin(turn, turn[sample]) | (len(np.unique(turn[sample])) < 2)
    place = np.where(sample, turn, turn + points)  # The sample is dealt out first, and so evenly.
    held = np.unique(place[sample | np.isin(turn, turn[aimed])])
    folds = min(FOLDS, len(held)) if len(held) <= MANY_RUNS else FOLDS_OF_MANY
    selecting = min(math.ceil(SELECTION_RUNS * folds / len(held)), folds)
    fold = np.where(np.isin(place, held), np.searchsorted(held, place) % folds, -1)
    rank = np.unique(np.where(fold < 0, turn % folds, fold) * points + turn, return_inverse=True)[1]
    if not intervals:
        fold[fold >= selecting] = -1
    sample &= fold >= 0
    sizes = [points // share for share in (4, 2) if intervals and points // share >= FEWEST_IN_SMALLER_FIT]
    smaller: list[Ints] = [np.flatnonzero(rank < size) for size in sizes if np.sum(sample[rank >= size]) > 1]
    return Plan(fold, sample, selecting, smaller)
