"""A greedy search for the few terms of a sparse model, by minimum description length.

Terms enter by orthogonal least squares and leave by backward elimination. Between passes, a wide
set of terms is scanned against the residual, in blocks, and the best of them join the working pool.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.special import gammaln

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import Family
from bbuq.recovery.scope import Scope

EXACT = 1e-13
"""A residual of this rms, beside an output of variance 1, is rounding error."""
POOL = 400
MOST_KEPT = 4 * 10**7
"""A scan keeps its basis in memory up to so many numbers."""
MOST_TERMS, MOST_RUNS = 600, 1200
PASSES = 10


@dataclass(frozen=True)
class Support:
    terms: Ints
    """The constant comes first."""
    residual: Floats
    length: float
    """The description length, in nats, of the runs given these terms, and of the terms."""
    amplification: float
    """The norm of the coefficients' error, for noise of rms 1."""

    @property
    def noise(self) -> float:
        return float(np.sqrt(self.residual @ self.residual / max(len(self.residual) - len(self.terms), 1)))

    @property
    def doubt(self) -> float:
        """The error to expect at new points. Infinite where so many terms could fit the runs by chance."""
        spare = len(self.residual) - len(self.terms)
        return self.noise * max(1, self.amplification) if spare >= max(3, len(self.terms) / 3) else np.inf


def naming_cost(terms: Ints, scope: Scope) -> Floats:
    """The nats to name each term: its inputs and degrees, and more where the runs barely see it."""
    degree, dim = terms % sparse.RADIX, scope.dim
    count = np.count_nonzero(degree, axis=1)
    choices = gammaln(dim + 1) - gammaln(count + 1) - gammaln(dim - count + 1)
    unseen = 2 * np.log(np.maximum(scope.amplification(terms) / 10, 1))
    return np.asarray(choices + unseen + 0.7 * count + 1.5 * np.log(np.maximum(degree, 1)).sum(axis=1))


def search(
    families: Sequence[Family],
    x: Floats,
    outputs: Floats,
    scope: Scope,
    wide: Ints,
    start: Ints | None = None,
) -> Support:
    """The best support found for all of `outputs` (n, k), from `wide` and the neighbours of good terms."""
    rows = np.random.default_rng(0).permutation(len(x))[:MOST_RUNS]
    u = outputs @ np.sqrt(np.arange(1, outputs.shape[1] + 1) + 0.3)  # a mixture has the terms of every column
    if len(rows) < len(x):
        # Rare events could hide in the other runs, so those judge the terms too.
        terms = (
            search(families, x[rows], u[rows, None], scope, wide, start).terms
            if np.ptp(u[rows])
            else wide[:1]
        )
        return _eliminate(sparse.Factors(families, x), scope, terms, (u - u.mean()) / u.std())
    dim, factors, u = scope.dim, sparse.Factors(families, x), (u - u.mean()) / u.std()
    best = _eliminate(factors, scope, scope.univariate(0) if start is None else start, u)
    simple = scope.univariate(1)
    latest, misses = best, 0
    rough = sparse.Factors(families, x, np.float32)
    fixed = _Scan(rough, scope, wide)
    for _ in range(PASSES):
        near = _Scan(rough, scope, scope.neighbours(latest.terms[: max(4000 // dim, 10)]))
        pool = sparse.union(latest.terms, simple, fixed.best(latest), near.best(latest))[0]
        kept, explored = _advance(factors, scope, pool, u, len(latest.terms))
        latest = _eliminate(factors, scope, kept, u)
        misses = 0 if latest.length < best.length - 3 else misses + 1
        best = min(best, latest, key=lambda support: support.length)
        if misses == 2 or best.noise < EXACT:
            break
        if misses:
            # Many terms of like size explain little one at a time: scan against a bolder fit.
            latest = _eliminate(factors, scope, explored, u, patience=0.5)
    return best


class _Scan:
    def __init__(self, factors: sparse.Factors, scope: Scope, terms: Ints) -> None:
        self.factors, self.terms, self.cost = factors, terms, naming_cost(terms, scope)
        self.psi = factors(terms) if len(terms) * len(factors.x) <= MOST_KEPT else None
        if self.psi is not None:
            self.norms = np.einsum("ij,ij->i", self.psi, self.psi)

    def best(self, support: Support) -> Ints:
        """The terms that explain the most of the residual, for their cost."""
        residual = (support.residual / max(support.noise, 1e-300)).astype(np.float32)
        if self.psi is None:
            products, self.norms = self.factors.correlate(self.terms, residual[:, None])
        else:
            products = self.psi @ residual
        gain = products.ravel() ** 2 / np.maximum(2 * self.norms, 1e-30)
        return self.terms[np.argsort(self.cost - gain, kind="stable")[:POOL]]


def _length(n: int, rss: float, count: int, spent: float) -> float:
    """`spent` is the sum over the terms of the cost of the name and the log of the explained norm."""
    return float((n - count) / 2 * (np.log(max(rss / (n - count), EXACT**2 / 4)) + 1) + spent + 2 * count)


def _advance(factors: sparse.Factors, scope: Scope, pool: Ints, u: Floats, given: int) -> tuple[Ints, Ints]:
    """Add terms to the first `given` of `pool`. Returns the best set on the way, and the last one."""
    n, psi = len(u), factors(pool)
    cost = naming_cost(pool, scope)
    most = max(given, min(int(0.75 * n), n - 3, MOST_TERMS, len(pool)))
    q = np.empty((most, n))
    q[:given] = qr(psi[:given].T, mode="economic", check_finite=False)[0].T
    residual = u - (q[:given] @ u) @ q[:given]
    norms = np.einsum("ij,ij->i", psi, psi)
    left = norms - ((psi @ q[:given].T) ** 2).sum(axis=1)
    chosen, spent = list(range(given)), 0.0
    best, best_length = given, _length(n, float(residual @ residual), given, spent)
    for k in range(given, most):
        rss, free = residual @ residual, left > 1e-8 * norms
        if rss < n * EXACT**2 / 4 or k - best > 25 + best // 2 or not free.any():
            break
        share = (psi @ residual) ** 2 / np.where(free, left, np.inf) / rss
        gain = -(n - k) / 2 * np.log1p(-np.minimum(share, 1 - 1e-12)) - cost
        j = int(np.argmax(np.where(free, gain, -np.inf)))
        direction = psi[j]
        for _ in range(2):  # twice is enough to stay orthogonal to rounding error
            direction = direction - (q[:k] @ direction) @ q[:k]
        q[k] = direction / np.linalg.norm(direction)
        explained = q[k] @ residual
        residual = residual - explained * q[k]
        left -= (psi @ q[k]) ** 2
        chosen.append(j)
        spent += cost[j] + np.log(abs(explained) + 1e-300)
        if (length := _length(n, float(residual @ residual), k + 1, spent)) < best_length:
            best, best_length = k + 1, length
    return pool[chosen[:best]], pool[chosen]


def _eliminate(
    factors: sparse.Factors, scope: Scope, terms: Ints, u: Floats, patience: float = 1.0
) -> Support:
    """Drop the terms that explain less than `patience` times their cost, the weakest first."""
    n, psi = len(u), factors(terms)
    cost = naming_cost(terms, scope)
    q, r = qr(psi.T, mode="economic", check_finite=False)
    root = solve_triangular(r, np.eye(len(r)), check_finite=False)
    inverse, c = root @ root.T, root @ (q.T @ u)
    rss = max(float(np.sum((u - c @ psi) ** 2)), n * EXACT**2 / 4)
    kept = np.ones(len(terms), dtype=bool)
    while True:
        explained = c**2 / np.where(kept, np.diag(inverse), 1)
        worth = (n - kept.sum()) / 2 * np.log1p(explained / rss) - patience * (cost + 1)
        worth[~kept], worth[0] = np.inf, np.inf
        j = int(np.argmin(worth))
        if worth[j] > 0:
            break
        column = inverse[:, j] / inverse[j, j]
        c = c - c[j] * column
        inverse -= np.outer(column, inverse[j])
        kept[j], rss = False, rss + explained[j]
    order = np.flatnonzero(kept)[1:]
    order = np.r_[0, order[np.argsort(-np.abs(c[order]), kind="stable")]]
    q = qr(psi[order].T, mode="economic", check_finite=False)[0]
    residual = u - q @ (q.T @ u)
    spent = (cost + np.log(np.sqrt(n) * np.abs(c) + 1e-300))[order[1:]].sum()
    length = _length(n, float(residual @ residual), len(order), spent)
    amplification = max(
        np.sqrt(np.abs(np.diag(inverse)[order]).sum()), scope.amplification(terms[order]).max() / 100
    )
    return Support(sparse.trim(terms[order]), residual, length, amplification)
