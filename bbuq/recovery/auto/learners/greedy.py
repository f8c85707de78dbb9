"""A greedy search for the few terms of a sparse model, by minimum description length.

Terms enter by orthogonal least squares and leave by backward elimination. Between passes, a wide
set of terms is scanned against the residual, and the best of them join the working pool.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq, qr, solve_triangular
from scipy.special import gammaln

from bbuq.arrays import TINY, Floats, Ints, least, shuffled
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Tabulation
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.surrogates.expansion import Expansion

ROUNDING_RMS = 1e-13  # A residual of this rms, beside an output of variance 1, is rounding error.
_DEPENDENT_SHARE = 1e-8  # A term with less of its square outside the others' span has lost half its digits.

MOST_SPARSE_TERMS = 600  # A model of more terms is not sparse.
SEARCHED_RUNS = 2 * MOST_SPARSE_TERMS  # So many runs find any model that is.
SPARSE_TERMS_PER_RUN = 0.75  # More terms could fit the runs by chance.

SCANNED_NEIGHBOURS = 8000  # A pass scans about so many neighbours. More only cost time.
POOL_TERMS = 400  # So many terms of each scan join the pool.
MOST_KEPT_ENTRIES = 4 * 10**7  # A scan that is repeated keeps its design matrix in memory up to this size.
LOOKAHEAD_TERMS = 25  # So many are added past the best length, since like terms explain little one at a time.
LEAST_PASS_NATS = 3  # The search ends after two passes that each save less: odds of 20 to 1.
MOST_SCANNING_PASSES = 10  # It ends after so many in any case.

DEGREE_COST = 1.5  # A degree k is named as if its chance fell as this power of k, the simplest with a sum.
FREE_AMPLIFICATION = 10  # A term whose amplification is larger costs more to name.
HARMLESS_AMPLIFICATION = 100  # Past this, it also adds to the expected error.


class Greedy(Learner):
    label, polynomial = "a greedy sparse fit", True

    def fit(self, training: Training) -> Fit:
        return Fit(regress(training, search(training, training.scanned).terms))


GREEDY = Greedy()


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
    def expected_error(self) -> float:
        """The rms error at new points. It is infinite where so many terms could fit the runs by chance."""
        runs, count = len(self.residual), len(self.terms)
        return self.noise * max(1, self.amplification) if count <= _most_terms(runs) else np.inf


def regress(training: Training, terms: Ints) -> Expansion:
    """Least squares, of least norm where the runs cannot tell some terms apart."""
    basis = training.candidates.basis
    psi = basis.matrix(training.x, terms)
    coefficients = lstsq(psi, training.u, ROUNDING_RMS, check_finite=False, lapack_driver="gelsy")[0]
    return Expansion(basis, terms, coefficients)


def search(training: Training, scanned: Ints, start: Ints = sparse.CONSTANT) -> Support:
    """The best support found for all columns, from `start`, `scanned` and the neighbours of good terms."""
    candidates, x = training.candidates, training.x
    u = training.u @ np.log(np.arange(training.u.shape[1]) + np.e)  # A mixture has the terms of every column.
    if not np.ptp(u):
        return Support(start, np.ones(len(u)), np.inf, np.inf)
    table, u = Tabulation(candidates.basis, x), (u - u.mean()) / u.std()
    if len(x) > SEARCHED_RUNS:  # Rare events could hide in the other runs, so those judge the terms too.
        part = training.subset(shuffled(len(x))[:SEARCHED_RUNS])
        return _eliminate(table, candidates, search(part, scanned, start).terms, u)
    best = latest = _eliminate(table, candidates, start, u)
    rough, misses = Tabulation(candidates.basis, x, np.float32), 0
    wide, linear = _Scan(rough, candidates, scanned, MOST_KEPT_ENTRIES), candidates.univariate(1)
    for _ in range(MOST_SCANNING_PASSES):
        parents = latest.terms[: max(SCANNED_NEIGHBOURS // (2 * candidates.dim), 10)]
        near = _Scan(rough, candidates, candidates.neighbours(parents), 0)
        pool = sparse.union(latest.terms, linear, wide.best(latest), near.best(latest))[0]
        kept, explored = _advance(table, candidates, pool, u, len(latest.terms))
        latest = _eliminate(table, candidates, kept, u)
        misses = 0 if latest.length < best.length - LEAST_PASS_NATS else misses + 1
        best = min(best, latest, key=lambda support: support.length)
        if misses == 2 or best.noise < ROUNDING_RMS:
            break
        if misses:  # Scan against a bolder fit, which keeps the terms that are worth half their cost.
            latest = _eliminate(table, candidates, explored, u, strictness=0.5)
    return best


def _most_terms(runs: int) -> int:
    return min(int(SPARSE_TERMS_PER_RUN * runs), runs - 3)


def _naming_cost(terms: Ints, candidates: Candidates) -> Floats:
    """The nats to name each term: its inputs and degrees, and more where the runs barely see it."""
    degree, dim, count = sparse.factors(terms)[1], candidates.dim, np.arange(terms.shape[1] + 1)
    by_count = gammaln(dim + 1) - gammaln(count + 1) - gammaln(dim - count + 1) + np.log(2) * count
    inputs = by_count[np.count_nonzero(degree, axis=1)]
    unseen = 2 * np.log(np.maximum(candidates.amplification(terms) / FREE_AMPLIFICATION, 1))
    return np.asarray(inputs + unseen + DEGREE_COST * np.log(np.maximum(degree, 1)).sum(axis=1))


class _Scan:
    def __init__(self, table: Tabulation, candidates: Candidates, terms: Ints, room: int) -> None:
        self.table, self.terms, self.cost = table, terms, _naming_cost(terms, candidates)
        self.psi = table.matrix(terms) if len(terms) * len(table.x) <= room else None
        if self.psi is not None:
            self.norms = np.einsum("ij,ij->j", self.psi, self.psi)

    def best(self, support: Support) -> Ints:
        """The terms that explain the most of the residual, for their cost."""
        residual = (support.residual / max(support.noise, TINY)).astype(np.float32)
        if self.psi is None:
            products, self.norms = self.table.correlate(self.terms, residual[:, None])
        else:
            products = residual @ self.psi
        gain = products.ravel() ** 2 / np.maximum(2 * self.norms, np.finfo(np.float32).tiny)
        return self.terms[least(self.cost - gain, POOL_TERMS)]


def _length(n: int, rss: float, count: int, spent: float) -> float:
    """`spent` is the sum over the terms of the cost of the name and the log of the explained norm."""
    variance = max(rss / max(n - count, 1), ROUNDING_RMS**2 / 4)
    return float((n - count) / 2 * (np.log(variance) + 1) + spent + 2 * count)


def _advance(
    table: Tabulation, candidates: Candidates, pool: Ints, u: Floats, given: int
) -> tuple[Ints, Ints]:
    """Add terms to the first `given` of `pool`. Returns the best set on the way, and the last one."""
    n, psi, cost = len(u), table.matrix(pool), _naming_cost(pool, candidates)
    most = max(given, min(_most_terms(n), MOST_SPARSE_TERMS, len(pool)))
    q = np.empty((n, most), order="F")
    q[:, :given] = qr(psi[:, :given], mode="economic", check_finite=False)[0]
    residual = u - q[:, :given] @ (u @ q[:, :given])
    norms = np.einsum("ij,ij->j", psi, psi)
    left = norms - ((q[:, :given].T @ psi) ** 2).sum(axis=0)
    chosen, spent = list(range(given)), 0.0
    best, best_length = given, _length(n, float(residual @ residual), given, spent)
    for k in range(given, most):
        rss, free = residual @ residual, left > _DEPENDENT_SHARE * norms
        if rss < n * ROUNDING_RMS**2 / 4 or k - best > LOOKAHEAD_TERMS + best // 2 or not free.any():
            break
        share = (residual @ psi) ** 2 / np.where(free, left, np.inf) / rss
        gain = -(n - k) / 2 * np.log1p(-np.minimum(share, 1 - 10 * ROUNDING_RMS)) - cost
        j = int(np.argmax(np.where(free, gain, -np.inf)))
        direction = psi[:, j]
        for _ in range(2):  # Twice is enough to stay orthogonal to rounding error.
            direction = direction - q[:, :k] @ (direction @ q[:, :k])
        q[:, k] = direction = direction / np.linalg.norm(direction)
        explained = direction @ residual
        residual = residual - explained * direction
        left -= (direction @ psi) ** 2
        chosen.append(j)
        spent += cost[j] + np.log(abs(explained) + TINY)
        if (length := _length(n, float(residual @ residual), k + 1, spent)) < best_length:
            best, best_length = k + 1, length
    return pool[chosen[:best]], pool[chosen]


def _eliminate(
    table: Tabulation, candidates: Candidates, terms: Ints, u: Floats, strictness: float = 1.0
) -> Support:
    """Drop the terms that explain less than `strictness` times their cost, the weakest first."""
    n, psi, cost = len(u), table.matrix(terms), _naming_cost(terms, candidates)
    q, r = qr(psi, mode="economic", check_finite=False)
    root = solve_triangular(r, np.eye(len(r)), check_finite=False)
    inverse, c = root @ root.T, root @ (u @ q)
    rss = max(float(np.sum((u - psi @ c) ** 2)), n * ROUNDING_RMS**2 / 4)
    kept = np.ones(len(terms), dtype=bool)
    while True:
        explained = c**2 / np.where(kept, np.diag(inverse), 1)
        worth = (n - kept.sum()) / 2 * np.log1p(explained / rss) - strictness * (cost + 1)
        worth[~kept], worth[0] = np.inf, np.inf
        if worth[j := int(np.argmin(worth))] > 0:
            break
        column = inverse[:, j] / inverse[j, j]
        c = c - c[j] * column
        inverse -= np.outer(column, inverse[j])
        kept[j], rss = False, rss + explained[j]
    order = np.flatnonzero(kept)[sparse.by_size(np.abs(c[kept]))]
    q = qr(psi[:, order], mode="economic", check_finite=False)[0]
    residual = u - q @ (u @ q)
    spent = (cost + np.log(np.sqrt(n) * np.abs(c) + TINY))[order[1:]].sum()
    length = _length(n, float(residual @ residual), len(order), spent)
    unseen = candidates.amplification(terms[order]).max() / HARMLESS_AMPLIFICATION
    amplification = max(np.sqrt(np.abs(np.diag(inverse)[order]).sum()), unseen)
    return Support(sparse.trim(terms[order]), residual, length, amplification)
