"""A discrete measure that stands for a continuous distribution, far into its tails."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError

_MOST_PANELS = 2000  # Bisection stops here: such a density is noisy, not rough.
_LEAST_LOG_MASS = -700.0  # A smaller weight is about to underflow.
_PANEL_RULE = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class Rule:
    """Rising nodes and their weights, which sum to 1."""

    nodes: Floats
    weights: Floats

    @property
    def mean(self) -> float:
        return float(self.weights @ self.nodes)

    @property
    def std(self) -> float:
        return float(np.linalg.norm(np.sqrt(self.weights) * (self.nodes - self.mean)))

    @property
    def has_long_tail(self) -> bool:
        """Whether the rarest hundredth of the probability holds most of the variance."""
        squares = self.weights * (self.nodes - self.mean) ** 2
        is_rare = (self.nodes < self.quantile(0.005)) | (self.nodes > self.quantile(0.995))
        return bool(2 * squares[is_rare].sum() > squares.sum())

    def quantile(self, p: float) -> float:
        return float(np.interp(p, np.cumsum(self.weights) - self.weights / 2, self.nodes))

    def far_share(self, weighted: Floats) -> float:
        """The share of |f|^2 in the last tenth, by orders of magnitude, of a power-law tail.

        `weighted` is f times the root of the weights. The share is small only if the integral has converged.
        """
        distance = np.abs(self.nodes - self.quantile(0.5)) / (self.quantile(0.9) - self.quantile(0.1))
        far = distance > max(distance.max() ** 0.9, 1e4)
        if self.weights[far].sum() > 1e-13:  # The support ends there, so nothing lies beyond.
            return 0.0
        squares = (weighted / np.abs(weighted).max()) ** 2
        return float(squares[far].sum() / squares.sum())


def gauss_panels(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, a row for each panel."""
    nodes, weights = _PANEL_RULE
    half = (right - left)[:, None] / 2
    return left[:, None] + half * (nodes + 1), half * weights


def discretise(distribution: Any) -> Rule:
    """Composite Gauss quadrature of a distribution's density, bisected at kinks, jumps and singular ends.

    It works from the density because SciPy's quantiles can be slow, and are poor in far tails.
    """
    low, high = (float(end) for end in distribution.support())
    first, median, last = distribution.ppf([0.1, 0.5, 0.9])
    scale = (last - first) / 2
    steps = np.sinh(np.r_[np.arange(0, 8, 0.25), np.arange(8, 340, 2.0)])
    edges = np.unique(np.clip(median + scale * np.r_[-steps, steps], low, high))
    alive = np.flatnonzero((_density(distribution, edges) > 0) | ((edges >= first) & (edges <= last)))
    edges = edges[max(alive[0] - 4, 0) : alive[-1] + 5]
    left, right = edges[:-1], edges[1:]
    done: list[tuple[Floats, Floats]] = []
    while left.size:
        nodes, weights = gauss_panels(left, right)
        weights = weights * _density(distribution, nodes)
        mass, width, size = weights.sum(axis=1), right - left, np.maximum(abs(left), abs(right))
        settled = _resolved(distribution, left, right, mass) | (width < 1e-13 * np.maximum(size, scale))
        settled |= (left.size > _MOST_PANELS) | ((len(done) > 4) & (mass < 1e-30))
        # Nodes this close together are blurred by rounding, and a singular end has no good rule at all.
        blurred = settled & (width < 1e-4 * np.maximum(size, 1e-8 * scale)) & (mass > 0)
        blurred &= np.minimum(left - low, high - right) < 1e-3 * scale
        if blurred.any():
            a, b = left[blurred], right[blurred]
            exact = np.where(
                a < median, distribution.cdf(b) - distribution.cdf(a), distribution.sf(a) - distribution.sf(b)
            )
            weights[blurred] *= (np.maximum(exact, 0) / mass[blurred])[:, None]
        done.append((nodes[settled].ravel(), weights[settled].ravel()))
        middle = (left + right)[~settled] / 2
        left, right = np.r_[left[~settled], middle], np.r_[middle, right[~settled]]
    nodes, weights = (np.concatenate(part) for part in zip(*done, strict=True))
    kept = np.flatnonzero(weights > np.exp(_LEAST_LOG_MASS))
    kept = kept[np.argsort(nodes[kept])]
    if not abs(weights.sum() - 1) < 1e-4:
        raise BbuqError(
            f"This distribution's density integrates to {weights.sum():.5g}, not to 1. Check its parameters, "
            "or give it as a scipy.stats.rv_histogram."
        )
    return Rule(nodes[kept], weights[kept] / weights.sum())


def _density(distribution: Any, x: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.exp(distribution.logpdf(x)), nan=0.0, posinf=0.0))


def _resolved(distribution: Any, left: Floats, right: Floats, mass: Floats) -> Bools:
    """Whether a coarser rule agrees. This Lobatto rule has the panel's ends and middle, where jumps hide."""
    legendre = np.polynomial.Legendre.basis(16)
    nodes = np.r_[-1, np.sort(legendre.deriv().roots().real), 1]
    half = (right - left) / 2
    points = np.minimum(left[:, None] + half[:, None] * (nodes + 1), right[:, None])
    coarse = half * (_density(distribution, points) @ (2 / (16 * 17 * legendre(nodes) ** 2)))
    rounding = 1e-15 * np.maximum(abs(left), abs(right)) / half
    tolerance = 1e-12 if (mass > 1e-30).sum() < 100 else 1e-8  # So many open panels are a sign of noise.
    allowed = mass * (np.where(mass > 1e-30, tolerance, 1e-8) + rounding)
    return np.asarray((abs(coarse - mass) <= allowed) | (np.maximum(coarse, mass) < 1e-200))
