"""The error between the values of a grid, which no held-out run shows, since each lies on the grid too."""

import numpy as np

from bbuq.arrays import Floats
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components

MOST_LEVELS = 40  # A finer grid is as good as scattered.
COMPANIONS = 8  # An input is swept at so many values of the others.
MOST_SWEPT_INPUTS = 30  # This bounds the time, since each sweep predicts anew.
HALVING = 16
"""Leaving a value out doubles the step, which for a kink takes the mean square error up about so much."""
NEAREST = (4, 12)
"""A value is interpolated from so many others: a cubic, or a polynomial that is exact for higher degrees."""


def between_levels(joint: Joint, fit: Components, x: Floats) -> Floats:
    """Each standardised entry's mean square error, from how well each value follows from its neighbours."""
    total = np.zeros(len(fit.scale))
    grids = [
        (i, levels)
        for i in np.flatnonzero(joint.continuous)
        if 2 < len(levels := np.unique(x[:, i])) <= min(MOST_LEVELS, len(x) / 2)
    ]
    for i, levels in grids[:MOST_SWEPT_INPUTS]:
        middles = levels[:-1] / 2 + levels[1:] / 2
        points = np.tile(joint.sample("sobol", 4, 0, COMPANIONS), (2 * len(levels) - 1, 1))
        points[:, i] = np.repeat(np.r_[levels, middles], COMPANIONS)
        scores = fit.scores.predict(points)
        at_levels, at_middles = np.split(scores.reshape(2 * len(levels) - 1, -1), [len(levels)])
        tries = []
        for count in NEAREST:
            left_out = _interpolation(levels, levels[1:-1], count) @ at_levels - at_levels[1:-1]
            wiggles = _interpolation(levels, middles, count) @ at_levels - at_middles
            misses = np.vstack([left_out / np.sqrt(HALVING), wiggles])
            squares = fit.sum_of_squares(misses.reshape(COMPANIONS * len(misses), -1))
            tries.append(squares / (COMPANIONS * len(middles)))
        total += np.min(tries, axis=0)
    return total


def _interpolation(levels: Floats, places: Floats, count: int) -> Floats:
    """(places, levels): Lagrange's weights of the `count` nearest levels, but for the place itself."""
    weights = np.zeros((len(places), len(levels)))
    for row, place in zip(weights, places, strict=True):
        near = np.argsort(np.abs(levels - place), kind="stable")[int(place in levels) :][:count]
        for k in near:
            others = levels[near[near != k]]
            row[k] = np.prod((place - others) / (levels[k] - others))
    return weights
