"""Racing the learners on the selection folds, and weighing those that are left."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.inputs.joint import Joint
from bbuq.parallel import side_by_side
from bbuq.recovery.auto.learner import FEWEST_FOR_ALL, Learner, Training
from bbuq.recovery.auto.learners import LEARNERS
from bbuq.recovery.auto.stacking import stack
from bbuq.surrogates.components import WILD

MARGIN = 1.25  # A learner drops out once its error is so many times the best one's.
LUCK = 16  # After n held-out runs, that margin is wider by this over n, since a few runs can mislead.
HEATS = (0, 1, 2, 4)
"""The folds at which a heat starts. Those of one heat are fitted side by side."""
COMPARED_POINTS = 1000
"""The points at which the folds' fits are compared."""
Misses = dict[Learner, Floats]  # Each learner in the race has its residuals at the held-out runs so far.


@dataclass(frozen=True)
class Choice:
    weights: dict[Learner, float]
    error: float
    """The ensemble's rms error on the held-out runs."""


def race(joint: Joint, whole: Training, subsets: Sequence[Ints]) -> tuple[Choice, list[Training]]:
    """The best ensemble of the learners that finish, and each fold with its fits."""
    entrants = [learner for learner in LEARNERS if learner.suits(whole)]
    if np.sum(~whole.censored) < FEWEST_FOR_ALL:
        entrants = [learner for learner in entrants if learner.latent] or entrants
    misses: Misses = {learner: np.empty(0) for learner in entrants}
    folds: list[Training] = []
    for first, last in pairwise((*HEATS, None)):
        heat = subsets[first:last]
        folds += side_by_side([partial(whole.subset(rows).with_fits, [*misses]) for rows in heat])
        for fold, rows in zip(folds[first:], heat, strict=True):
            misses = _survivors(misses, fold, whole.subset(np.setdiff1d(np.arange(len(whole.x)), rows)))
    weights, error = stack(np.column_stack([*misses.values()]), _swings(joint, whole.x, folds, [*misses]))
    return Choice({learner: float(w) for learner, w in zip(misses, weights, strict=True) if w}, error), folds


def _survivors(misses: Misses, fold: Training, held: Training) -> Misses:
    """Judge the learners on one more fold, and drop those that have fallen behind."""
    misses = {each: np.append(misses[each], held.u - _predict(fold, each, held.x)) for each in misses}
    errors = {learner: np.sqrt(np.mean(values**2)) for learner, values in misses.items()}
    best = min(errors, key=errors.__getitem__)
    limit = errors[best] * (MARGIN + LUCK * held.u.shape[1] / len(misses[best]))
    return {learner: misses[learner] for learner, error in errors.items() if error <= limit}


def _swings(joint: Joint, x: Floats, folds: list[Training], learners: list[Learner]) -> Floats:
    """Rows whose Gram matrix is the learners' covariance from fold to fold, within the range of the runs.

    It shows a learner that swings between sparse runs, which a few held-out runs would miss.
    """
    sample = joint.tail_weighted_sample(COMPARED_POINTS, seed=2)
    points = np.clip(sample.x, *joint.box(x))
    values = np.array([[_predict(fold, learner, points) for learner in learners] for fold in folds])
    values = (values - values.mean(axis=0)) * np.sqrt(sample.weights)[:, None]
    rows = np.moveaxis(values, 1, -1).reshape(-1, len(learners))
    return np.asarray(np.linalg.qr(rows, mode="r") / np.sqrt(max(len(values) - 1, 1) * values.shape[-1]))


def _predict(fold: Training, learner: Learner, x: Floats) -> Floats:
    values = fold.confined(fold.fit(learner).surrogate).predict(x)
    return np.clip(np.nan_to_num(values, nan=WILD), -WILD, WILD)
