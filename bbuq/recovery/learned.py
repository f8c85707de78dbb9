"""Regression under the learned prior, on a basis that grows where the prior expects large terms."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.expansion import evaluate
from bbuq.chaos.polynomials import Family
from bbuq.recovery.link import MOST_BEND, Link
from bbuq.recovery.posterior import Posterior, Regression
from bbuq.recovery.prior import Prior
from bbuq.recovery.scope import Scope

ROUNDS, WARM_ROUNDS, STEPS = (4, 9), (2, 4), 3
"""The fewest and the most rounds of growth, and the updates of the prior in each."""
ENOUGH_GAIN = 0.03
"""The rounds end when one adds less than this to the log evidence, per run."""
PILOT_RUNS = 800
"""With many more runs than this, the prior is first learned on so many."""
MOST_NUMBERS = 10**8
CANDIDATES = 30_000


@dataclass(frozen=True)
class Learned:
    families: Sequence[Family]
    terms: Ints
    coefficients: Floats
    """(terms, k): of the outputs after the link."""
    link: Link
    prior: Prior
    variances: Floats
    noise: float

    def __call__(self, x: Floats) -> Floats:
        return self.link.inverse(evaluate(self.families, self.terms, self.coefficients, x))


def learn(
    families: Sequence[Family],
    x: Floats,
    u: Floats,
    scope: Scope,
    *,
    bent: bool,
    start: Learned | None = None,
) -> Learned:
    """Fit `u` (n, k) with one prior for all columns. With `bent`, a link is learned too, and k is 1."""
    n, k = u.shape
    if start is None and n > 1.5 * PILOT_RUNS:
        pilot = np.random.default_rng(0).permutation(n)[:PILOT_RUNS]
        if np.ptp(u[pilot], axis=0).all():
            start = learn(families, x[pilot], u[pilot], scope, bent=bent)
    most = int(np.clip(np.clip(scope.dim**2, 4 * n, 15 * n), 400, 2400 if n < 2000 else 4000))
    most = max(min(most, MOST_NUMBERS // n), 2 * scope.dim)
    factors, link = sparse.Factors(families, x), Link.over(u, start.link.bend if start else 0.0)
    rough = sparse.Factors(families, x, np.float32)
    if start:
        terms, prior, noise = start.terms[:most], deepcopy(start.prior), start.noise
        variances = start.variances[:most].copy()
    else:
        first = scope.total_degree(min(max(int(2.5 * n), 1000 if scope.dim > 20 else 200), 1200, most))
        terms, prior, noise = sparse.union(first, scope.univariate(4))[0], Prior(scope.dim), 1e-2
        variances = np.r_[1, prior.variances(terms[1:])]
    fewest, rounds = WARM_ROUNDS if start else ROUNDS
    stride, evidence = 0.05 if start else 0.5, -np.inf
    for turn in range(1, rounds + 1):
        regression, features = Regression(factors(terms)), prior.features(terms[1:])
        for step in range(1, STEPS + 1):
            posterior = regression.posterior(variances, noise)
            if bent:
                link, stride = _bend(posterior, link, u, stride)
            g = link.forward(u)
            centre, spread = g.mean(axis=0), g.std(axis=0) + 1e-300
            z = (g - centre) / spread
            dual, means = posterior.solve(z)
            if step == STEPS:
                fitted = -float(np.vdot(z, dual)) / k - posterior.log_determinant
                previous, evidence = evidence, fitted / 2 - n * np.log(spread).mean() + link.log_density(g)
                if turn == rounds or (turn >= fewest and evidence - previous < ENOUGH_GAIN * n):
                    break
            determined = posterior.determined()
            variances[1:] = prior.learn(features, variances[1:], means[1:], determined[1:])
            noise = min(posterior.noise * float(np.vdot(dual, dual)) / k / posterior.trace, 10.0)
        else:
            size = (means**2).mean(axis=1) + variances * (1 - determined)
            limit = most if start or turn >= fewest - 1 else max(most // 2, min(most, 1000), 2 * scope.dim)
            terms, variances = _grow(rough, scope, prior, posterior, dual, terms, variances, size, limit)
            continue
        break
    coefficients = means * spread
    coefficients[0] += centre
    return Learned(families, terms, coefficients, link, prior, variances, noise)


def _bend(posterior: Posterior, link: Link, u: Floats, stride: float) -> tuple[Link, float]:
    """The likeliest bend under the present kernel, from a grid that follows it and closes in on it."""
    n = len(u)
    bends = np.clip(link.bend + stride * np.arange(-4, 5), -MOST_BEND, MOST_BEND)
    links = [replace(link, bend=float(bend) if abs(bend) > 1e-12 else 0.0) for bend in bends]
    g = np.hstack([candidate.forward(u) for candidate in links])
    z = g - g.mean(axis=0)
    misfit = np.maximum(np.einsum("ij,ij->j", z, posterior.solve(z)[0]), 1e-300)
    score = [candidate.log_density(column) for candidate, column in zip(links, g.T, strict=True)]
    best = int(np.argmax(score - n / 2 * np.log(misfit)))
    return links[best], min(stride * (0.3, 0.6, 1, 1.5, 2)[abs(best - 4)], 0.5)


def _grow(
    factors: sparse.Factors,
    scope: Scope,
    prior: Prior,
    posterior: Posterior,
    dual: Floats,
    terms: Ints,
    variances: Floats,
    size: Floats,
    limit: int,
) -> tuple[Ints, Floats]:
    """Add neighbours of the largest terms, and keep the `limit` terms of largest expected square.

    New terms are ranked by the prior, since ranking them by their fit to the runs would teach the
    prior that chance is signal. The exception is a term that fits far better than chance could.
    """
    parents = np.argsort(-size, kind="stable")[: min(max(CANDIDATES // (2 * scope.dim), 20), limit // 3)]
    new = sparse.without(scope.neighbours(terms[parents]), terms)
    if len(new):
        products, norms = factors.correlate(new, dual)
        information = posterior.trace * np.maximum(norms / len(dual), 0.1)
        ratio, k = (products**2).mean(axis=1) / information, dual.shape[1]
        expected = np.minimum(prior.variances(new), 3 / information)
        chance = np.log(len(new) + 20) / k
        surprise = ratio > 2 * chance + (k > 1) * (1 + 2 * np.sqrt(chance))
        expected = np.where(surprise, np.maximum(expected, (ratio - 1) / information), expected)
        terms, variances, size = sparse.stack(terms, new), np.r_[variances, expected], np.r_[size, expected]
    order = sparse.by_size(size)[:limit]
    order = order[(size[order] * posterior.trace > 1e-4) | (np.arange(len(order)) < 2)]
    return sparse.trim(terms[order]), variances[order]
