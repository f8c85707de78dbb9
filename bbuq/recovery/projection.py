"""An explicit expansion of cheap functions, by weighted least squares on as many points as it takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import Family
from bbuq.inputs.distributions import Distribution
from bbuq.recovery.scope import Scope

POINTS_PER_TERM, FEWEST_POINTS = 4, 2000
MOST_TERMS = 4000
LEAST_TOLERANCE = 3e-7
"""The matrix is held in single precision."""


def weighted_points(marginals: Sequence[Distribution], count: int, seed: int) -> tuple[Floats, Floats]:
    """Points that visit the inputs' tails far more often than is their due, and the weights that undo it.

    High degrees live in the tails, and least squares is stable only if some points do too.
    """
    dim = len(marginals)
    x, weights, chance = np.empty((count, dim), order="F"), np.ones(count), min(0.5, 2 / dim)
    for i, distribution in enumerate(marginals):
        draw, side, pushed = np.random.default_rng([seed, i]).random((count, 3)).T
        power = 2 if np.isfinite(distribution.support).all() else 4
        tail = np.maximum(np.where(pushed < chance, draw**power, draw), 1e-15)
        x[:, i] = distribution.ppf(np.where(side < 0.5, tail / 2, 1 - tail / 2))
        weights /= 1 - chance + chance * tail ** (1 / power - 1) / power
    return x, weights


@dataclass(frozen=True)
class Projection:
    terms: Ints
    coefficients: Floats
    """(terms, k)."""
    loss: float
    """The mean square that the terms leave out, averaged over the functions."""


def project(
    families: Sequence[Family],
    marginals: Sequence[Distribution],
    function: Callable[[Floats], Floats],
    start: Ints,
    tolerance: float,
    most: int,
) -> Projection:
    """Expand `function`, which maps (n, d) to (n, k), to the rms `tolerance` or in `most` terms.

    The basis begins as `start`, with the constant first. It doubles at each stage, by the
    neighbours of its largest terms that correlate best with the residual.
    """
    tolerance, most = max(tolerance, LEAST_TOLERANCE), min(most, MOST_TERMS)
    x, weights = weighted_points(marginals, max(POINTS_PER_TERM * most, FEWEST_POINTS), 0)
    scope = Scope(families, x, weights=weights, most_amplification=5)
    terms = sparse.union(scope.within(start), scope.univariate(1 + 100 // scope.dim))[0][:most]
    values, previous = function(x[:FEWEST_POINTS]), np.inf
    coefficients: Floats = np.zeros((len(terms), values.shape[1]))
    for stage in range(8, -1, -1):
        count = min(max(POINTS_PER_TERM * len(terms), len(values)), len(x))
        if count > len(values):
            values = np.vstack([values, function(x[len(values) : count])])
        factors = sparse.Factors(families, x[:count], np.float32)
        root = np.sqrt(weights[:count] / weights[:count].sum())[:, None]
        psi = factors(terms)
        psi *= root.T.astype(np.float32)
        coefficients, residual = _solve(psi, values * root, coefficients, tolerance)
        del psi
        loss = float(np.vdot(residual, residual)) / values.shape[1] / (1 - len(terms) / count) ** 2
        size = (coefficients**2).mean(axis=1)
        kept = _largest(size, max(loss, tolerance**2) / 10)
        enough = tolerance * (3 if len(terms) >= most else 1)
        if loss < enough**2 or not stage or (stage < 7 and loss > 0.8 * previous):
            break
        terms, coefficients, previous = terms[kept], coefficients[kept], loss
        room = min(max(len(terms), 200), most - len(terms))
        new = sparse.without(scope.neighbours(terms[: max(6 * room // scope.dim, 40)]), terms)
        products = factors.correlate(new, residual * root)[0]
        terms = sparse.stack(terms, new[np.argsort(-(products**2).sum(axis=1), kind="stable")[:room]])
        coefficients = np.pad(coefficients, ((0, len(terms) - len(coefficients)), (0, 0)))
    return Projection(sparse.trim(terms[kept]), coefficients[kept], loss)


def _largest(size: Floats, spare: float) -> Ints:
    """The constant, then the terms by falling `size`, less the smallest that add up to `spare`."""
    order = sparse.by_size(size)
    return order[: 1 + np.count_nonzero(np.cumsum(size[order[:0:-1]]) > spare)]


def _solve(
    psi: NDArray[np.float32], target: Floats, start: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Conjugate gradients on the normal equations, for all columns at once.

    The basis is orthonormal, so a few steps do. Stopping early leaves at zero what the points cannot see.
    """

    def forward(c: Floats) -> Floats:
        return (c.T.astype(np.float32) @ psi).T.astype(float)

    def backward(r: Floats) -> Floats:
        return (psi @ r.astype(np.float32)).astype(float)

    c, residual = start.copy(), target - forward(start)
    direction, norm = np.zeros_like(c), np.ones(c.shape[1])
    for _ in range(40):
        gradient = backward(residual)
        before, norm = norm, (gradient**2).sum(axis=0) + 1e-300
        if norm.mean() < 0.005 * max(np.vdot(residual, residual) / len(norm), tolerance**2):
            break
        direction = gradient + norm / before * direction
        image = forward(direction)
        step = norm / ((image**2).sum(axis=0) + 1e-300)
        c += step * direction
        residual -= step * image
    return c, residual
