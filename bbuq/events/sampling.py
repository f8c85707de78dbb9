"""The probability that a cheap function of standard normal variables is above 0, however small it is.

Subset simulation finds the region. Importance sampling then measures it, from a mixture of normal densities
at what that found and at the region's design points.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import logsumexp, ndtri

from bbuq.arrays import TINY, Bools, Floats, Ints
from bbuq.inputs.designs import unit_points
from bbuq.inputs.weighted import WeightedPoints

Score = Callable[[Floats], Floats]

RAREST_SEARCHED = 1e-11  # The search ends at a region of this probability, with room to measure one of 1e-9.
PARTICLES = 768  # Each level of the search has so many points.
SURVIVING_SHARE = 0.15  # This share of them goes on to the next level.
MOVES = 4  # Each copy of a survivor then makes so many moves, which part it from the others.
FIRST_STEP = 0.6  # The moves start with this step, in standard deviations.
ACCEPTED_SHARE = 0.35  # The step is adapted so that this share of the moves is accepted.
INDEPENDENT_SHARE = 0.25  # Copies stay alike, so only this share of a search's points count as independent.

STARTS_SEARCHED = 8  # Design points are sought from so many points of each search.
STARTS_HINTED = 24  # They are also sought from so many of the best hints.
STARTS_FIRST = 96  # So many of the search's first points are tried too, for the parts that it lost.
MOST_DIFFERENCES = 6000  # A step from all the starts takes at most so many evaluations.
DESIGN_POINT_STEPS = 3  # A design point only centres a component, so a few steps place it well enough.
SLOPE_STEP = 0.02  # The score's slopes are differences over so many standard deviations.
FURTHEST_DISTANCE = 8.0  # A point that is further from the origin has a negligible probability.
DISTINCT_DISTANCE = 0.7  # Two design points that are nearer than this count as one.

MOST_DESIGN_POINTS = 40  # The mixture has components at no more design points, those nearest to the origin.
MOST_CLUSTERS = 12  # The searches' points give it about so many more.
EVEN_SHARE = 0.2  # So much of it is spread evenly over its components, since the pilot may miss one.
WEIGHING_POINTS = 2**11  # A pilot of so many points weighs the components.
MEASURING_POINTS = 2**14  # So many then measure the probability.
BLOCKS = 8  # The error of the sampling is measured between so many blocks of the points.
_LLOYD_STEPS = 8  # Clusters only shape the mixture, so k-means need not converge.
_EM_STEPS = 20  # Nor need the components' chances, since the weights make up for any choice of them.


def probability_of(sample: WeightedPoints, inside: Bools) -> tuple[float, float]:
    """The probability of a region that an `importance_sample` was drawn for, and its standard error."""
    by_block = (sample.weights * inside).reshape(BLOCKS, -1).sum(axis=1) * BLOCKS
    return float(by_block.mean()), float(by_block.std(ddof=1) / np.sqrt(BLOCKS))


def search(score: Score, dim: int, rarest: float = RAREST_SEARCHED, goal: float = 0.0) -> Floats:
    """Points where `score` is above `goal` or, if that is rarer than `rarest`, where it is highest."""
    rng, level, step, probability = np.random.default_rng(0), -np.inf, FIRST_STEP, 1.0
    u: Floats = ndtri(unit_points("sobol", 0, dim, 0, PARTICLES))
    values = score(u)
    while level < goal and probability > rarest:
        share = max(SURVIVING_SHARE, min(rarest / probability, 0.9))
        level = min(float(np.quantile(values, 1 - share, method="lower")), goal)
        if not len(kept := np.flatnonzero(values > level)):
            break
        probability *= len(kept) / len(u)
        rows = np.resize(rng.permutation(kept), len(u))
        u, values, step = _moved(score, u[rows], values[rows], level, step, MOVES, rng)
    return u


def _moved(
    score: Score, u: Floats, values: Floats, level: float, step: float, moves: int, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Make Crank and Nicolson's moves, which keep the normal density within the region above `level`."""
    for _ in range(moves):
        proposed = np.sqrt(1 - step**2) * u + step * rng.normal(size=u.shape)
        accepted = (there := score(proposed)) > level
        u, values = np.where(accepted[:, None], proposed, u), np.where(accepted, there, values)
        step = min(step * np.exp(accepted.mean() - ACCEPTED_SHARE), 0.99)
    return u, values, step


def importance_sample(
    score: Score, searches: Sequence[Floats], hints: Floats | None = None
) -> WeightedPoints:
    """A sample for the region where `score` is above 0. `searches` has the points found in each part.

    A search may lose a part on its way. So design points are also sought from the best of its first points,
    and from the `hints`, such as the runs.
    """
    dim = searches[0].shape[1]
    first = ndtri(unit_points("sobol", 0, dim, 0, PARTICLES))
    starts = [points[:: len(points) // STARTS_SEARCHED] for points in searches]
    for points, most in ((hints, STARTS_HINTED), (first, STARTS_FIRST)):
        starts += [points[np.argsort(-score(points))[:most]]] if points is not None and len(points) else []
    mixture = _Mixture(searches, _design_points(score, np.vstack(starts)[: max(MOST_DIFFERENCES // dim, 2)]))
    pilot, shares = mixture.draw(WEIGHING_POINTS, seed=1)
    inside = score(pilot.x) > 0
    mixture.reweigh(pilot.weights[inside], shares[inside])
    return mixture.draw(MEASURING_POINTS, seed=2)[0]


def _design_points(score: Score, u: Floats) -> Floats:
    """Points of the boundary that are locally nearest to the origin, by Rackwitz and Fiessler's steps."""
    steps = SLOPE_STEP * np.eye(u.shape[1] + 1, u.shape[1], k=-1)
    for _ in range(DESIGN_POINT_STEPS):
        if not len(u):
            break
        values = score((u[:, None] + steps).reshape(-1, u.shape[1])).reshape(len(u), -1)
        with np.errstate(all="ignore"):
            slopes = (values[:, 1:] - values[:, :1]) / SLOPE_STEP
            u = slopes * (((slopes * u).sum(axis=1) - values[:, 0]) / (slopes**2).sum(axis=1))[:, None]
            lengths = np.linalg.norm(u, axis=1)
            u *= np.minimum(FURTHEST_DISTANCE / lengths, 1)[:, None]
        kept = list[int]()
        for row in np.argsort(lengths)[: np.isfinite(lengths).sum()]:
            if (np.linalg.norm(u[kept] - u[row], axis=1) > DISTINCT_DISTANCE).all():
                kept.append(row)
        u = u[kept]
    return u[:MOST_DESIGN_POINTS]


class _Mixture:
    """It differs from the standard normal density only along the axes on which the points lie far out."""

    def __init__(self, searches: Sequence[Floats], design_points: Floats) -> None:
        """One more component is wide, and has no shift."""
        leading = np.hstack([*map(_leading_axes, searches), design_points.T])
        self._axes, sizes, _ = np.linalg.svd(leading)
        self._rank = rank = max(int(np.sum(sizes > 1e-6 * sizes[0])), 1)
        projected = [u @ self._axes[:, :rank] for u in searches]
        self._means = [np.zeros(rank), *(design_points @ self._axes[:, :rank])]
        spread = np.sqrt(max(np.mean(projected[0] ** 2), 1))
        self._factors = [spread * np.eye(rank), *[np.eye(rank)] * len(design_points)]
        for points in projected:
            labels = clusters(points, max(MOST_CLUSTERS // len(searches), 3))
            for cluster in (points[labels == label] for label in np.unique(labels)):
                # A component that is narrower than the normal density would give unbounded weights.
                values, vectors = np.linalg.eigh(np.atleast_2d(np.cov(cluster.T, bias=True)))
                by_chance = _by_chance(rank, len(cluster))
                self._means.append(cluster.mean(axis=0))
                self._factors.append(vectors * np.sqrt(np.where(values > by_chance, values, 1)))
        self.chances = np.full(len(self._means), 1 / len(self._means))

    def reweigh(self, weights: Floats, shares: Floats) -> None:
        """Fit the components' chances to weighted points of the region, by expectation-maximisation."""
        if not weights.sum():
            return
        chances, densities = self.chances, shares / self.chances
        for _ in range(_EM_STEPS):
            chances = chances * ((weights / (densities @ chances + TINY)) @ densities) / weights.sum()
        self.chances = (1 - EVEN_SHARE) * chances / chances.sum() + EVEN_SHARE * self.chances

    def draw(self, count: int, seed: int) -> tuple[WeightedPoints, Floats]:
        """Scrambled Sobol points, and each component's share of the density at each."""
        unit = unit_points("sobol", seed, len(self._axes) + 1, 0, count)
        component, w = np.searchsorted(np.cumsum(self.chances)[:-1], unit[:, 0]), ndtri(unit[:, 1:])
        shifted = w[:, : self._rank]
        components = list(zip(self._means, self._factors, strict=True))
        for k, (mean, factor) in enumerate(components):
            shifted[component == k] = mean + shifted[component == k] @ factor.T
        columns = [
            -(((shifted - mean) @ np.linalg.inv(factor).T) ** 2).sum(axis=1) / 2
            - np.linalg.slogdet(factor)[1]
            for mean, factor in components
        ]
        logs = np.log(self.chances) + np.column_stack(columns)
        density = logsumexp(logs, axis=1)
        weights = np.exp(-(shifted**2).sum(axis=1) / 2 - density) / count
        return WeightedPoints(w @ self._axes.T, weights), np.exp(logs - density[:, None])


def _by_chance(dim: int, points: int) -> float:
    """The largest variance along any axis that standard normal points show, by Marchenko and Pastur."""
    return float((1 + np.sqrt(dim / (INDEPENDENT_SHARE * points))) ** 2)


def _leading_axes(u: Floats) -> Floats:
    """The points' mean, and the axes of a larger mean square than chance gives."""
    mean = u.mean(axis=0)
    mean /= np.linalg.norm(mean) + TINY
    rest = u - np.outer(u @ mean, mean)
    values, vectors = np.linalg.eigh(rest.T @ rest / len(u))
    return np.column_stack([mean, vectors[:, values > _by_chance(*u.shape[::-1])]])


def clusters(points: Floats, most: int) -> Ints:
    """Each point's cluster, by k-means from the points that lie furthest apart.

    Any two lie 1 apart or more.
    """
    centres = [points.mean(axis=0)]
    distances = np.linalg.norm(points - centres[0], axis=1)
    while len(centres) < most and distances.max() > 1:
        centres.append(points[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(points - centres[-1], axis=1))
    means = np.array(centres)
    for _ in range(_LLOYD_STEPS):
        labels = ((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1)
        means = np.array([points[labels == label].mean(axis=0) for label in np.unique(labels)])
    return np.asarray(labels)
