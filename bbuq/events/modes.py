"""The ways in which an event comes about, and the inputs that matter to it."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import rel_entr

from bbuq.arrays import TINY, Floats
from bbuq.events.limit_state import LimitState
from bbuq.events.sampling import clusters
from bbuq.inputs.weighted import WeightedPoints

STARTS = 8  # Design points are sought from at most so many clusters of the failing points.
ITERATIONS = 25  # Each search starts near its end, and takes at most so many steps.
SMALL_STEP = 1e-3  # Its differences, and so its precision, are of so many standard deviations.
SAME_WAY_COSINE = 0.8
"""Two design points whose directions have a larger cosine, about 37 degrees, are one way to fail."""
LEAST_WAY_SHARE = 0.005
"""A way that makes less of the probability is within the error of the others."""
_CLUSTERED_POINTS = 1000  # So many failing points still show a way of the least share.


@dataclass(frozen=True, eq=False)
class Mode:
    """One way to fail."""

    share: float
    """Its share of the event's probability."""
    x: Floats
    """Its design point: the likeliest inputs that fail in this way."""


class Modes:
    def __init__(self, state: LimitState, sample: WeightedPoints) -> None:
        inside = state.score(sample.x) > 0
        self._state, self._u = state, sample.x[inside]
        self._weights = sample.weights[inside] / (sample.weights[inside].sum() + TINY)
        self.ways: list[Mode] = []
        if not inside.any():
            return
        points = self._design_points()
        lengths = np.linalg.norm(points, axis=1) + TINY
        # A failing point belongs to the design point whose tangent plane it lies furthest beyond.
        self._way = (self._u @ points.T / lengths - lengths).argmax(axis=1)
        shares = np.bincount(self._way, self._weights, len(points))
        self.ways = [
            Mode(float(shares[k]), state.points(points[[k]])[0])
            for k in np.argsort(-shares)
            if shares[k] >= LEAST_WAY_SHARE
        ]

    def importance(self) -> dict[str, float]:
        """Each input's share, of 1 in all. For a flat boundary these are FORM's importance factors.

        An input counts by the square of the shift in its normal score, from all cases to those that fail in
        one way. A category counts by twice its relative entropy, which for a normal shift is the same.
        """
        joint = self._state.joint
        if not len(self._u):
            return {}
        scores, x = joint.correlated(self._u[:, : joint.dim]), self._state.points(self._u)
        squares = np.zeros(joint.dim)
        for way in np.unique(self._way):
            weights = self._weights * (self._way == way)
            squares += (weights @ scores) ** 2 / (weights.sum() + TINY)
        for name, marginal in joint.categories.items():
            at = joint.groups[name].start
            given = np.bincount(x[:, at].astype(int), self._weights, len(marginal.labels))
            squares[at] = 2 * rel_entr(given, marginal.probabilities).sum()
        squares = np.maximum(squares, 0) * joint.varying
        return {
            name: float(squares[group].sum() / (squares.sum() + TINY)) for name, group in joint.groups.items()
        }

    def _design_points(self) -> Floats:
        """The design points, nearest to the origin first. Each cluster's likeliest point starts a search."""
        u = self._u[np.random.default_rng(0).choice(len(self._u), _CLUSTERED_POINTS, p=self._weights)]
        labels, lengths = clusters(u, STARTS), np.linalg.norm(u, axis=1)
        starts = [u[np.where(labels == label, lengths, np.inf).argmin()] for label in np.unique(labels)]
        kept = list[Floats]()
        for point in sorted(map(self._closest, starts), key=lambda u: u @ u):
            length = np.linalg.norm(point)
            if all(
                point @ other < SAME_WAY_COSINE * length * np.linalg.norm(other) - SMALL_STEP
                for other in kept
            ):
                kept.append(point)
        return np.array(kept)

    def _closest(self, start: Floats) -> Floats:
        """The point of the event near `start` that is nearest to the origin. Discrete inputs step there."""
        score, joint, best = self._state.score, self._state.joint, start.copy()
        for at in np.flatnonzero(~joint.continuous):
            tried = np.tile(best, (21, 1))
            tried[:, at] *= np.linspace(0, 1, 21)
            best = tried[np.argmax(score(tried) > 0)]
        free = np.r_[joint.continuous, np.ones(len(start) - joint.dim, dtype=bool)]
        steps = SMALL_STEP * np.eye(len(start))[free]

        def point(v: Floats) -> Floats:
            u = best.copy()
            u[free] = v
            return u

        def slopes(v: Floats) -> Floats:
            values = score(point(v) + np.vstack([0 * start, steps]))
            return np.asarray((values[1:] - values[0]) / SMALL_STEP)

        if not free.any():
            return best
        inside = {"type": "ineq", "fun": lambda v: score(point(v)[None]), "jac": slopes}
        optimum = minimize(
            lambda v: (v @ v / 2, v),
            best[free],
            jac=True,
            method="SLSQP",
            constraints=inside,
            options={"maxiter": ITERATIONS, "ftol": SMALL_STEP**2},
        )
        # At a kink the search may end just outside, so the point is the first inside on the way back.
        tried = point(optimum.x) + np.r_[0, np.geomspace(SMALL_STEP, 1, 20)][:, None] * (
            best - point(optimum.x)
        )
        tried = np.vstack([tried[0] * (1 + SMALL_STEP), tried])
        tried = tried[(score(tried) > 0) & np.isfinite(tried).all(axis=1)]
        return min([best, *tried], key=lambda u: u @ u)
