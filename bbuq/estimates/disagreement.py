"""How far the folds' fits are from each other, over all of the inputs' distribution.

A few dozen residuals often miss the corner or the tail in which most of the error lies. The fits can be
compared there all the same. Means are geometric, since one fold that has found poor settings, or one point
far out in a tail, says little of the fit on all the runs.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bbuq.arrays import TINY, Floats, blocks, least
from bbuq.inputs.joint import Joint
from bbuq.inputs.weighted import WeightedPoints
from bbuq.surrogates.components import Components
from bbuq.surrogates.heldout import HeldOut

PROBES, FEWEST_PROBES, MOST_NUMBERS = 1024, 128, 2**19
"""A wide output is compared at fewer points, so that points times scores stays within the last number."""


@dataclass(frozen=True)
class Probes(WeightedPoints):
    """The scores of the whole fit and of each fold's, at weighted points that often visit the tails."""

    whole: Floats
    folds: Floats

    @classmethod
    def of(cls, joint: Joint, fit: Components, held: HeldOut) -> Self:
        count = int(np.clip(MOST_NUMBERS // max(held.scores.shape[1], 1), FEWEST_PROBES, PROBES))
        sample = joint.tail_weighted_sample(count, seed=3)
        folds = np.array([each.predict(sample.x) for each in held.fits])
        return cls(sample.x, sample.weights, fit.scores.predict(sample.x), folds)


@dataclass(frozen=True)
class Disagreement:
    """Mean squares, by standardised entry. The corner is the 1 / N of probability where they differ most."""

    jackknife: Floats
    """The variance that the choice of the runs gives the whole fit."""
    corner: Floats
    """The part of the folds' scatter about their median that lies in the corner."""
    stray: Floats
    """The whole fit's distance from that median."""
    leverage: Floats
    """The whole fit's mean square deviation within the corner."""

    @classmethod
    def of(cls, probes: Probes, fit: Components, runs: int, left_out: float) -> Self:
        """Each fold leaves out this share of the `runs`."""
        weights, whole, folds = probes.weights, probes.whole, probes.folds
        median, root = np.median(folds, axis=0), np.sqrt(weights)[:, None]
        jackknife = _geometric_mean(np.array([fit.sum_of_squares(root * (each - whole)) for each in folds]))
        folds = folds - median
        # The corner of any entry is sought among the points at which all the entries disagree most.
        weighted = folds if fit.loadings is None else folds @ (fit.loadings @ fit.loadings.T)
        overall = np.einsum("kij,kij->i", weighted, folds)
        worst = least(-overall, max(MOST_NUMBERS // len(fit.scale), FEWEST_PROBES // 2))
        folds, centred, corner = (
            folds[:, worst],
            (whole - weights @ whole)[worst],
            np.empty((2, len(fit.scale))),
        )
        for block in blocks(len(fit.scale), len(worst) * len(folds), MOST_NUMBERS):
            scatter = (fit.standardised(folds, block) ** 2).mean(axis=0)
            share = _corner(scatter, weights[worst], 1 / runs)
            share /= share.sum(axis=0)
            corner[0, block] = np.exp(np.einsum("ij,ij->j", np.log(scatter + TINY), share)) / runs
            corner[1, block] = np.einsum("ij,ij->j", fit.standardised(centred, block) ** 2, share)
        stray = fit.sum_of_squares(root * (whole - median))
        return cls(jackknife * (1 - left_out) / left_out, corner[0], stray, corner[1])


def _corner(size: Floats, weights: Floats, probability: float) -> Floats:
    """For each column of `size`, the `weights` of the largest rows, until they sum to `probability`."""
    order = np.argsort(-size, axis=0)
    share = np.empty_like(size)
    np.put_along_axis(
        share,
        order,
        np.diff(np.minimum(np.cumsum(weights[order], axis=0), probability), axis=0, prepend=0),
        0,
    )
    return share


def _geometric_mean(rows: Floats) -> Floats:
    """A row counts as at least a thirtieth of the mean, or a fold that is the median would bring it to 0."""
    return np.asarray(np.exp(np.log(np.maximum(rows, rows.mean(axis=0) / 30) + TINY).mean(axis=0)))
