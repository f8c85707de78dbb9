"""How far the folds' fits are from each other, over all of the inputs' distribution.

A few dozen residuals often miss the corner or the tail in which most of the error lies. The fits can be
compared there all the same.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.inputs.joint import Joint
from bbuq.inputs.weighted import WeightedPoints
from bbuq.surrogates.components import Components
from bbuq.surrogates.heldout import HeldOut

MOST_PROBES = 1024
"""They give a mean square to about a tenth, which is far closer than the folds know it."""
FEWEST_PROBES = 128
MOST_PROBED_NUMBERS = 2**19
"""A wide output is compared at fewer points, so that points times scores stays within this."""


def probe_points(joint: Joint, held: HeldOut) -> WeightedPoints:
    """They often visit the tails."""
    count = np.clip(MOST_PROBED_NUMBERS // max(held.scores.shape[1], 1), FEWEST_PROBES, MOST_PROBES)
    return joint.tail_weighted_sample(int(count), seed=3)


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
    """Mean squares, by standardised entry."""

    jackknife: Floats
    """The variance that the choice of the runs gives the whole fit."""
    leverage: Floats
    """The whole fit's mean square deviation, with each point counted by how far the folds differ there."""

    @classmethod
    def of(cls, probes: Probes, fit: Components, left_out: float) -> Self:
        """Each fold leaves out this share of the runs.

        At each point their distances from the whole fit are averaged before they are squared, since one fold
        that has found poor settings says little of the fit on all the runs.
        """
        gaps = [probes.scaled(fold - probes.whole) for fold in probes.folds]
        distances = (
            np.sqrt(np.abs([np.einsum("ij,ij->i", fit.weighted(gap), gap) for gap in gaps])) + TINY**0.5
        )
        usual = distances.mean(axis=0)
        factors = np.sqrt(usual / distances)[:, :, None]
        squares = np.mean([fit.sum_of_squares(gap) for gap in map(np.multiply, factors, gaps)], axis=0)
        disputed = WeightedPoints(probes.x, usual**2 + TINY).normalised()
        leverage = fit.sum_of_squares(disputed.scaled(probes.whole - probes.mean(probes.whole)))
        return cls(squares * (1 - left_out) / left_out, leverage)
