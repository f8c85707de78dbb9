"""Isotropic Smolyak grids on nested Clenshaw-Curtis points."""

from collections.abc import Iterator
from itertools import combinations, product
from math import comb

import numpy as np

from bbuq.arrays import Floats
from bbuq.checks import whole
from bbuq.errors import BbuqError

MOST_LEVEL = 20  # Even one input then has a million points.
MOST_COORDINATES = 100_000_000  # This bounds points times dimensions, and keeps the grid under 1 GB.


def sparse_grid(dim: int, level: int) -> tuple[Floats, Floats]:
    """A Smolyak rule for the mean of a function of uniform inputs on [-1, 1].

    Parameters
    ----------
    dim : int
        The number of inputs.
    level : int
        The rule is exact for polynomials of total degree up to 2 level + 1. Level 0 is the centre alone,
        and each level's points begin with those of the level below.

    Returns
    -------
    points : array of shape (n, dim)
    weights : array of shape (n,)
        They sum to 1, and some are negative.

    Examples
    --------
    >>> import bbuq
    >>> points, weights = bbuq.sparse_grid(2, 2)
    >>> print(len(points), round(weights @ points[:, 0] ** 4, 12))
    13 0.2
    """
    dim = whole(dim, "dim", "sparse_grid", least=1, most=100_000)
    level = whole(level, "level", "sparse_grid", least=0, most=MOST_LEVEL)
    if (count := _count_points(dim, level)) * dim > MOST_COORDINATES:
        raise BbuqError(
            f"sparse_grid: level {level} in {dim} dimensions has {count:,} points, and the limit is "
            f"{MOST_COORDINATES // dim:,}. Lower the level."
        )
    nodes, surpluses = _nested_rules(level)
    at_centre = np.zeros((level + 1, level + 1))  # Row k: the series of dim - k coordinates that are 0.
    power: Floats = np.eye(1, level + 1)
    for k in range(dim, -1, -1):
        if k <= level:
            at_centre[k] = power
        power = _multiply(power, surpluses[0])
    points, weights, start = np.zeros((count, dim)), np.empty(count), 0
    for levels in _patterns(dim, level):
        series = at_centre[len(levels)][None]
        for k in levels:
            series = _multiply(series, surpluses[k])
        block = np.array(list(product(*(nodes[k] for k in levels))))
        for axes in combinations(range(dim), len(levels)):
            rows = slice(start, start := start + len(block))
            points[rows, list(axes)], weights[rows] = block, series.sum(axis=1)
    return points, weights


def _count_points(dim: int, level: int) -> int:
    new_nodes = [2 ** max(j - 1, 1) for j in range(level + 1)]
    count, ways = 1, [1] + [0] * level  # ways[s]: the points off centre in k given axes, of total level s
    for k in range(1, min(dim, level) + 1):
        ways = [sum(ways[s - j] * new_nodes[j] for j in range(1, s + 1)) for s in range(level + 1)]
        count += comb(dim, k) * sum(ways)
    return count


def _patterns(dim: int, level: int) -> Iterator[tuple[int, ...]]:
    """The levels at which a point's non-zero coordinates first appear, by rising sum."""
    yield ()
    for total in range(1, level + 1):
        for parts in range(min(total, dim)):
            for cuts in combinations(range(1, total), parts):
                yield tuple(np.diff([0, *cuts, total]).tolist())


def _nested_rules(level: int) -> tuple[list[Floats], list[Floats]]:
    """Each level's new nodes, and for each node a series: how much its weight changes at every level.

    A point's Smolyak weight is the product of its coordinates' series, cut at `level` and summed.
    """
    size = 2 ** max(level, 1)
    weights = np.zeros((size + 1, level + 1))
    weights[size // 2, 0] = 1
    for k in range(1, level + 1):
        # The weights are the cosine transform of the Chebyshev polynomials' means.
        means = 1 / (1 - np.arange(0, 2**k + 1, 2.0) ** 2)
        rule = np.fft.irfft(means, 2**k)
        weights[:: size >> k, k] = np.r_[rule[0] / 2, rule[1:], rule[0] / 2]
    nodes, changes = np.sin(np.pi * (np.arange(size + 1) / size - 0.5)), np.diff(weights, prepend=0)
    new = [slice(size // 2, size // 2 + 1), slice(None, None, size)]
    new += [slice(size >> k, None, size >> (k - 1)) for k in range(2, level + 1)]
    return [nodes[part] for part in new], [changes[part] for part in new]


def _multiply(a: Floats, b: Floats) -> Floats:
    """Every row of `a` times every row of `b`, as power series cut to their length."""
    length = a.shape[1]
    out = np.zeros((len(a), len(b), length))
    for k in range(length):
        out[:, :, k:] += a[:, None, k, None] * b[:, : length - k]
    return out.reshape(-1, length)
