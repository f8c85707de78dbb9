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

MOST_PROBES = 1024
"""They give a mean square to about a tenth, which is far closer than the folds know it."""
FEWEST_PROBES = 128
MOST_PROBED_NUMBERS = 2**19
"""A wide output is compared at fewer points, so that points times scores stays within this."""
LEAST_FOLD_SHARE = 1 / 30
"""A fold counts with at least this share of the mean, or one that is the whole fit would bring that to 0."""


def probe_points(joint: Joint, held: HeldOut, seed: int = 3) -> WeightedPoints:
    """They often visit the tails."""
    count = np.clip(MOST_PROBED_NUMBERS // max(held.scores.shape[1], 1), FEWEST_PROBES, MOST_PROBES)
    return joint.tail_weighted_sample(int(count), seed)


@dataclass(frozen=True)
class Probes(WeightedPoints):
    """The scores of the whole fit and of each fold's, at weighted points."""

    whole: Floats
    folds: Floats

    @classmethod
    def of(cls, joint: Joint, fit: Components, held: HeldOut) -> Self:
        sample = probe_points(joint, held)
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
        weights, whole, median = probes.weights, probes.whole, np.median(probes.folds, axis=0)
        squares = np.array([fit.sum_of_squares(probes.scaled(fold - whole)) for fold in probes.folds])
        logs = np.log(np.maximum(squares, LEAST_FOLD_SHARE * squares.mean(axis=0)) + TINY)
        # The corner of any entry is sought among the points at which all the entries disagree most.
        folds = probes.folds - median
        weighted = folds if fit.loadings is None else folds @ (fit.loadings @ fit.loadings.T)
        count = max(MOST_PROBED_NUMBERS // len(fit.scale), FEWEST_PROBES // 2)
        worst = least(-np.einsum("kij,kij->i", weighted, folds), count)
        folds, centred = folds[:, worst], (whole - probes.mean(whole))[worst]
        corner, leverage = np.empty((2, len(fit.scale)))
        for block in blocks(len(fit.scale), len(worst) * len(folds), MOST_PROBED_NUMBERS):
            scatter = (fit.standardised(folds, block) ** 2).mean(axis=0)
            share = _corner(scatter, weights[worst], 1 / runs)
            corner[block] = np.exp(np.einsum("ij,ij->j", np.log(scatter + TINY), share)) / runs
            leverage[block] = np.einsum("ij,ij->j", fit.standardised(centred, block) ** 2, share)
        stray = fit.sum_of_squares(probes.scaled(whole - median))
        return cls(np.exp(logs.mean(axis=0)) * (1 - left_out) / left_out, corner, stray, leverage)


def _corner(size: Floats, weights: Floats, probability: float) -> Floats:
    """By column of `size`, the shares of the largest rows, until their `weights` sum to `probability`."""
    order, share = np.argsort(-size, axis=0), np.empty_like(size)
    sums = np.minimum(np.cumsum(weights[order], axis=0), probability)
    np.put_along_axis(share, order, np.diff(sums / sums[-1], axis=0, prepend=0), 0)
    return share
