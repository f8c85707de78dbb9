"""The expansions of surrogates, by weighted least squares on as many points as it takes."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import TINY, Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Tabulation
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.surrogate import Surrogate

POINTS_PER_TERM, FEWEST_POINTS, MOST_AMPLIFICATION = 4, 2000, 5
"""Least squares in an orthonormal basis is then well conditioned."""
MOST_TERMS, LEAST_TOLERANCE = 4000, 3e-7
"""The design matrix then takes 256 MB in single precision, whose rounding the tolerance allows for."""
FIRST_TERMS, STAGES, LEAST_GAIN = 200, 9, 0.8
"""The basis doubles from about so many terms, so many times, while the loss falls to this share."""
NEIGHBOURS_PER_TERM = 12
"""So many are tried for each new term."""
_STEPS, _CONVERGED = 40, 0.005
"""Conjugate gradients end after so many steps, or when the next could remove only this share of the loss."""


def project(
    joint: Joint, surrogates: Sequence[Surrogate], start: Ints, tolerance: float, most: int
) -> tuple[list[Expansion], float]:
    """The expansions, to the rms `tolerance` or in `most` terms, and the mean square that they leave out.

    The terms begin as `start`, with the constant first. They double at each stage, by the neighbours of
    the largest that correlate best with the residual.
    """
    tolerance, most = max(tolerance, LEAST_TOLERANCE), min(most, MOST_TERMS)
    x, weights = joint.tail_weighted_sample(max(POINTS_PER_TERM * most, FEWEST_POINTS), seed=0)
    candidates = Candidates(joint.basis, x, weights=weights, most_amplification=MOST_AMPLIFICATION)
    alone = candidates.univariate(1 + FIRST_TERMS // 2 // joint.dim)
    terms = sparse.union(candidates.among(start), alone)[0][:most]
    values, previous = np.hstack([fit.predict(x[:FEWEST_POINTS]) for fit in surrogates]), np.inf
    coefficients: Floats = np.zeros((len(terms), values.shape[1]))
    for stage in range(1, STAGES + 1):
        count = min(max(POINTS_PER_TERM * len(terms), len(values)), len(x))
        values = np.vstack([values, np.hstack([fit.predict(x[len(values) : count]) for fit in surrogates])])
        table = Tabulation(joint.basis, x[:count], np.float32)
        root = np.sqrt(weights[:count] / weights[:count].sum())[:, None]
        coefficients, residual = _solve(table.matrix(terms), root, values, coefficients, tolerance)
        loss = float(np.vdot(residual, residual)) / values.shape[1] / (1 - len(terms) / count) ** 2
        kept = _largest((coefficients**2).mean(axis=1), max(loss, tolerance**2) / 10)
        stalled = stage == STAGES or (stage > 2 and loss > LEAST_GAIN * previous)
        terms, coefficients, previous = sparse.trim(terms[kept]), coefficients[kept], loss
        if stalled or loss < tolerance**2 or len(terms) >= LEAST_GAIN * most:
            break
        room = min(max(len(terms), FIRST_TERMS), most - len(terms))
        new = sparse.without(
            candidates.neighbours(terms[: NEIGHBOURS_PER_TERM * room // (2 * joint.dim) + 20]), terms
        )
        products = table.correlate(new, residual * root)[0]
        terms = sparse.stack(terms, new[np.argsort(-(products**2).sum(axis=1), kind="stable")[:room]])
        coefficients = np.pad(coefficients, ((0, len(terms) - len(coefficients)), (0, 0)))
    parts = np.split(coefficients, len(surrogates), axis=1)
    return [Expansion(joint.basis, terms, part) for part in parts], loss


def _largest(size: Floats, spare: float) -> Ints:
    """The constant, then the terms by falling `size`, less the smallest that add up to `spare`."""
    order = sparse.by_size(size)
    return order[: 1 + np.count_nonzero(np.cumsum(size[order[:0:-1]]) > spare)]


def _solve(
    psi: Floats, root: Floats, values: Floats, start: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Conjugate gradients on the normal equations, for all columns at once. `root` weighs the points.

    The basis is orthonormal, so a few steps do. Stopping early leaves at zero what the points cannot see.
    """
    psi *= root.astype(np.float32)

    def forward(c: Floats) -> Floats:
        return (psi @ c.astype(np.float32)).astype(float)

    def backward(r: Floats) -> Floats:
        return (psi.T @ r.astype(np.float32)).astype(float)

    c, residual = start.copy(), values * root - forward(start)
    direction, norm = np.zeros_like(c), np.ones(c.shape[1])
    for _ in range(_STEPS):
        gradient = backward(residual)
        before, norm = norm, (gradient**2).sum(axis=0) + TINY
        if norm.mean() < _CONVERGED * max(np.vdot(residual, residual) / len(norm), tolerance**2):
            break
        direction = gradient + norm / before * direction
        image = forward(direction)
        step = norm / ((image**2).sum(axis=0) + TINY)
        c += step * direction
        residual -= step * image
    return c, residual
