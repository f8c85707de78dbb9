"""Samples of the inputs, and hybrids: points that share some inputs with one sample and draw the rest anew.

For dependent inputs the rest are drawn given those, by kriging: a second sample's normal scores are moved by
their regression on its difference from the first.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from bbuq.arrays import Bools, Floats, Ints
from bbuq.estimates.anova import owners_of_columns
from bbuq.inputs.designs import unit_points
from bbuq.inputs.joint import Joint
from bbuq.inputs.weighted import WeightedPoints

WIDENING = 1.7
"""Points are spread so many times wider towards a heavy tail, and weighted to make up for that."""


@dataclass(frozen=True, eq=False)
class Sample(WeightedPoints):
    z: Floats
    """(n, d): the normal scores of `x`."""

    @staticmethod
    def at(joint: Joint, x: Floats) -> "Sample":
        return Sample(x, np.full(len(x), 1 / len(x)), joint.scores(x))

    @staticmethod
    def joined(samples: Sequence["Sample"]) -> "Sample":
        return Sample(*map(np.concatenate, zip(*((s.x, s.weights, s.z) for s in samples), strict=True)))


def draw(
    joint: Joint, design: str, seed: int, count: int, samples: int = 1, tail: Floats | None = None
) -> list[Sample]:
    """Independent samples that share their weights. `tail` is a direction in independent normal variables."""
    normals = np.hsplit(ndtri(unit_points(design, seed, samples * joint.dim, 0, count)), samples)
    if tail is not None:
        normals = [normal + (WIDENING - 1) * np.outer(normal @ tail, tail) for normal in normals]
    weights = np.prod([density_ratio(normal, tail) for normal in normals], axis=0) / count
    return [Sample(joint.at_scores(z), weights, z) for z in map(joint.correlated, normals)]


def density_ratio(normal: Floats, tail: Floats | None) -> Floats:
    """The density of independent normal variables, over that of points that are spread along the `tail`."""
    if tail is None:
        return np.ones(len(normal))
    return np.asarray(WIDENING * np.exp((WIDENING**-2 - 1) * (normal @ tail) ** 2 / 2))


def splits_copula(joint: Joint, mask: Bools) -> bool:
    """Whether the inputs `mask` hold some of the dependent ones, but not all."""
    return bool(0 < mask[joint.copula.columns].sum() < len(joint.copula.columns))


def hybrid(joint: Joint, a: Sample, b: Sample, shared: Bools) -> Sample:
    """The points that have the inputs `shared` from `a`. The sample `b` is independent of `a`."""
    x, z = np.where(shared, a.x, b.x), np.where(shared, a.z, b.z)
    if splits_copula(joint, shared):
        tied = np.array(joint.copula.columns)
        given = shared[tied]
        free = tied[~given]
        z[:, free] += (a.z - b.z)[:, tied] @ joint.copula.regression(given)[:, ~given]
        x[:, free] = joint.at_scores(z[:, free], free.tolist())
    return Sample(x, a.weights, z)


def walk(joint: Joint, a: Sample, b: Sample, orders: Ints) -> Iterator[tuple[Ints, Sample]]:
    """Go from `b` to `a`, one input at a time. Each of the inputs' `orders` serves an equal block of rows.

    Yields each row's input, and the hybrids that share it and all before it. They change in place.
    """
    tied, owners = np.array(joint.copula.columns, dtype=int), owners_of_columns(joint)
    order_of = np.arange(len(a)) * len(orders) // len(a)
    places = np.full(len(joint.names), -1)
    places[owners[tied]] = np.arange(len(tied))
    tied_orders = places[orders][places[orders] >= 0].reshape(len(orders), len(tied))
    factors = ordered_factors(joint.copula.matrix, tied_orders)
    now = Sample(b.x.copy(), b.weights, b.z.copy())
    for player in orders[order_of].T:
        if len(rows := np.flatnonzero(places[player] >= 0)):
            place, block = places[player[rows]], np.ix_(rows, tied)
            moves = factors[order_of[rows], :, place]
            gaps = (a.z[rows, tied[place]] - now.z[rows, tied[place]]) / moves[np.arange(len(rows)), place]
            now.z[block] += gaps[:, None] * moves
            now.x[block] = np.where(moves != 0, joint.at_scores(now.z[block], tied.tolist()), now.x[block])
        joins = owners == player[:, None]
        np.copyto(now.x, a.x, where=joins)
        np.copyto(now.z, a.z, where=joins)
        yield player, now


def balanced_orders(players: int, count: int) -> Ints:
    """Random orders, in sets within which each input is once in each place, forwards and backwards."""
    random, shifts = np.random.default_rng(0), np.add.outer(np.arange(players), np.arange(players)) % players
    forwards = np.vstack([random.permutation(players)[shifts] for _ in range(count // (2 * players) + 1)])
    return np.stack([forwards, forwards[:, ::-1]], axis=1).reshape(-1, players)[:count]


def ordered_factors(matrix: Floats, orders: Ints) -> Floats:
    """Cholesky's factor for each order. Its column i is what input i adds to those before it."""
    factors = np.linalg.cholesky(matrix[orders[:, :, None], orders[:, None]])
    back = np.argsort(orders, axis=1)
    return np.asarray(factors[np.arange(len(orders))[:, None, None], back[:, :, None], back[:, None]])
