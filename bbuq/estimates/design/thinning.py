"""Thinning runs that are no sample of the inputs, to a part that could be one."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import Bools, Floats, Ints, shuffled
from bbuq.estimates.verdict import FEWEST_RUNS
from bbuq.inputs.conformity import beyond_support
from bbuq.inputs.designs import unit_points
from bbuq.inputs.joint import Joint

MOST_WEIGHED_RUNS = 2048  # More runs add nothing to the intervals.
PROBES_PER_RUN = 8  # So many probes give a run's weight to about a third.
NEIGHBOURS = 5
"""A probe's probability is shared among so many points, which evens out their chance spacing."""


def representative(joint: Joint, x: Floats, columns: Sequence[int]) -> Bools:
    """Each run is kept in proportion to the probability around it, in the `columns` that do not conform."""
    from scipy.spatial import KDTree

    inside = np.asarray(~beyond_support(joint, x).any(axis=1))
    if inside.sum() < min(FEWEST_RUNS, len(x) / 2):
        inside[:] = True
    if not columns or inside.sum() <= FEWEST_RUNS:
        return inside
    rows = np.flatnonzero(inside)[shuffled(inside.sum())[:MOST_WEIGHED_RUNS]]
    u = joint.cdf(x[rows])[:, columns]
    points, point, counts = np.unique(u, axis=0, return_inverse=True, return_counts=True)
    unit = unit_points("sobol", 0, len(columns), 0, PROBES_PER_RUN * max(len(rows), 256))
    probes = u.min(axis=0) + np.ptp(u, axis=0) * unit
    # The runs at one point of a grid share its cell, and need no more neighbours.
    nearest = KDTree(points).query(probes, -(-NEIGHBOURS * len(points) // len(rows)))[1]
    weights = (np.bincount(nearest.ravel(), minlength=len(points)) / counts)[point.ravel()] + 1 / len(rows)
    return np.isin(np.arange(len(x)), rows[resampled(weights, FEWEST_RUNS)])


def resampled(weights: Floats, fewest: int) -> Ints:
    """Places, each at most once, and about as many as the weights' effective number but at least `fewest`."""
    weights = weights / weights.sum()
    chances = np.minimum(weights / (weights @ weights), 1)
    while chances.sum() < min(fewest, np.count_nonzero(weights)):
        chances = np.minimum(1.1 * chances, 1)
    # Systematic sampling, which spreads the chosen runs over all weights.
    order = np.argsort(chances, kind="stable")
    return np.sort(order[np.diff(np.floor(0.5 + np.cumsum(chances[order])), prepend=0) > 0])
