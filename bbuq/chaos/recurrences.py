"""Three-term recurrences of orthonormal polynomials: b[k] p[k+1] = (t - a[k]) p[k] - b[k-1] p[k-1]."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from bbuq.arrays import Floats

Recurrence = tuple[Floats, Floats]


def evaluate(recurrence: Recurrence, t: Floats, degree: int) -> Floats:
    """p[0] to p[degree] at `t`, as rows."""
    a, b = recurrence
    rows = np.empty((degree + 1, len(t)))
    rows[0] = 1
    for k in range(degree):
        row = np.multiply(t - a[k] if a[k] else t, rows[k], out=rows[k + 1])
        if k:
            row -= b[k - 1] * rows[k - 1]
        row /= b[k]
    return rows


def legendre(degree: int) -> Recurrence:
    """The recurrence of the uniform distribution on [-1, 1]."""
    k = np.arange(1.0, degree + 1)
    return np.zeros(degree), k / np.sqrt(4 * k**2 - 1)


def hermite(degree: int) -> Recurrence:
    """The recurrence of the standard normal distribution."""
    return np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1))


def gram(degree: int, count: int) -> Recurrence:
    """Discrete Chebyshev polynomials, for the midpoints of `count` equal cells of [-1, 1]."""
    a, b = legendre(degree)
    return a, b * np.sqrt(1 - (np.arange(1, degree + 1) / count) ** 2)


@cache
def gram_table(count: int) -> Floats:
    """The polynomials of `gram`, as rows, at their nodes. The recurrence loses digits there."""
    _, b = gram(count - 1, count)
    vectors = np.linalg.eigh(np.diag(b, 1) + np.diag(b, -1))[1]
    table = vectors * np.sign(vectors[0]) * np.sqrt(count)
    table[0] = 1
    return np.asarray(table)


def stieltjes(t: Floats, start: Floats) -> Iterator[tuple[float, float, Floats]]:
    """Yields a[k], b[k] and start * p[k+1](t), for the measure with weights start^2 at the nodes `t`.

    Carrying the roots of the weights along keeps far tails from overflowing.
    """
    before, now, b = np.zeros_like(start), start, 0.0
    while True:
        raised = t * now - b * before
        a = float(raised @ now)
        raised -= a * now
        b = float(np.linalg.norm(raised))
        before, now = now, raised / b
        yield a, b, now
