"""Sparse Bayesian learning, on a basis that grows where the learned prior expects large terms.

It suits smooth outputs with many small terms and, with output warping, products and powers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bbuq.arrays import TINY, Floats, Ints, least, shuffled
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Tabulation
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.posterior import CoefficientPosterior, posteriors
from bbuq.recovery.auto.learners.prior import Features, Prior
from bbuq.recovery.auto.strength import linear_strength
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.warping import Warp, Warped, allowed_strengths

GROWTH_ROUNDS = (4, 9)  # The number of rounds in which the basis grows lies in this range.
RESUMED_ROUNDS = (2, 4)  # A fit that goes on from another needs fewer.
LEAST_NATS_PER_RUN = 0.03  # They end when one adds less to the log evidence: the error then falls by 3%.
UPDATES = 2  # The prior is updated so often in each, before the basis grows.
PILOT_RUNS = 800  # With half as many runs again, or more, the prior is first learned on so many.

FIRST_BASIS_TERMS = 1200  # The first basis is a total-order set of up to so many terms.
FIRST_DEGREE = 4  # It also has each input alone up to this degree.
ROOM_PER_RUN = (4, 15)  # The basis has room for all pairs of inputs, within this range of terms for each run.
ROOM = (400, 4000)  # It also keeps within this range. More terms only cost time.
MOST_DESIGN_ENTRIES = 10**8  # This bounds the memory.
NEIGHBOURS_PER_RUN = 30  # More runs resolve more terms, so a round tries so many new ones for each.
TRIED_NEIGHBOURS = (6000, 30_000)  # It keeps within this range. More only cost time.
LEAST_NORM = 0.1  # A term that the runs barely see gets this mean square there, or it would seem large.

FIRST_NOISE = 1e-2  # The noise starts with this variance, beside the output's of 1.
MOST_NOISE = 10.0  # It never passes this one.
STRIDES = 4  # The warp's strength is sought so many strides either way.
WIDEST_STRIDE = 0.5  # The stride starts at this, and then follows how far the strength last moved.
RESUMED_STRIDE = 0.05  # A fit that goes on from another starts closer.


@dataclass(frozen=True)
class SparseBayes(Learner):
    warped: bool

    @property
    def label(self) -> str:
        return "sparse Bayesian learning" + (" with output warping" if self.warped else "")

    @property
    def polynomial(self) -> bool:
        return not self.warped

    def suits(self, training: Training) -> bool:
        """One that may warp the output can also leave it as it is, so both enter only on different inputs."""
        if self.warped:
            return super().suits(training) and training.u.shape[1] == 1
        return training.input_warp is not None or not SparseBayes(warped=True).suits(training)

    def fit(self, training: Training) -> Fit:
        return _Regression(training, warped=self.warped).fit()


@dataclass(frozen=True)
class _Hyperparameters:
    terms: Ints
    variances: Floats
    prior: Prior
    noise: float
    strength: float


class _Regression:
    """Maximises the evidence, with one prior for all columns of the output."""

    def __init__(self, training: Training, start: _Hyperparameters | None = None, *, warped: bool) -> None:
        self.u, self.candidates, self.warped = training.u, training.candidates, warped
        self.warp = Warp.over(self.u)
        n, dim, basis = len(self.u), self.candidates.dim, self.candidates.basis
        self.table, self.rough = Tabulation(basis, training.x), Tabulation(basis, training.x, np.float32)
        room = np.clip(np.clip(dim**2, *np.multiply(n, ROOM_PER_RUN)), *ROOM)
        self.room = max(min(int(room), MOST_DESIGN_ENTRIES // n), 2 * dim)
        start = start or self._pilot(training)
        self.rounds = RESUMED_ROUNDS if start else GROWTH_ROUNDS
        self.stride = RESUMED_STRIDE if start else WIDEST_STRIDE
        self.now = start or self._first_guess()

    def fit(self) -> Fit:
        (fewest, most), evidence = self.rounds, -np.inf
        for turn in range(1, most + 1):
            posterior_of = posteriors(self.table.matrix(self.now.terms))
            update = partial(self._update, self.now.prior.features(self.now.terms[1:]))
            for _ in range(UPDATES):
                update(self._solve(posterior_of))
            posterior = self._solve(posterior_of)
            previous, evidence = evidence, self._evidence(posterior)
            if turn == most or (turn >= fewest and evidence - previous < LEAST_NATS_PER_RUN * len(self.u)):
                break
            self._grow(posterior, update(posterior))
            del posterior, posterior_of  # Each holds a design matrix, as the next round's will.
        return Fit(self._surrogate(), partial(_resume, self.now, self.warped))

    def _pilot(self, training: Training) -> _Hyperparameters | None:
        pilot = training.subset(shuffled(len(self.u))[:PILOT_RUNS])
        if 2 * len(self.u) <= 3 * PILOT_RUNS or not np.ptp(pilot.u, axis=0).all():
            return None
        (regression := _Regression(pilot, warped=self.warped)).fit()
        return regression.now

    def _first_guess(self) -> _Hyperparameters:
        low = self.candidates.total_order(min(self.room, FIRST_BASIS_TERMS))
        terms = sparse.union(low, self.candidates.univariate(FIRST_DEGREE))[0]
        prior = Prior.usual(self.candidates.dim)
        linear = self.table.matrix(self.candidates.univariate(1)[1:])
        strength = linear_strength(linear, self.warp.forward(self.u))[0] if self.warped else 0.0
        return _Hyperparameters(terms, np.r_[1, prior.variances(terms[1:])], prior, FIRST_NOISE, strength)

    def _solve(self, posterior_of: Callable[[Floats, float], CoefficientPosterior]) -> CoefficientPosterior:
        """The posterior under the present hyperparameters, of the standardised output at its best warp."""
        posterior = posterior_of(self.now.variances, self.now.noise)
        if self.warped:
            self._choose_strength(posterior)
        self.warp = replace(self.warp, strength=self.now.strength)
        self.g = self.warp.forward(self.u)
        self.centre, self.spread = self.g.mean(axis=0), self.g.std(axis=0) + TINY
        self.dual, self.means = posterior.solve((self.g - self.centre) / self.spread)
        return posterior

    def _choose_strength(self, posterior: CoefficientPosterior) -> None:
        """Take the likeliest strength under the present kernel, from a grid that closes in on it."""
        strengths = self.now.strength + self.stride * np.arange(-STRIDES, STRIDES + 1)
        strengths = np.clip(strengths, *allowed_strengths(self.u)).round(12)
        warps = [replace(self.warp, strength=t) for t in strengths.tolist()]
        g = np.hstack([warp.forward(self.u) for warp in warps])
        z = g - g.mean(axis=0)
        misfit = np.maximum(np.einsum("ij,ij->j", z, posterior.solve(z)[0]), TINY)
        densities = [warp.log_density(column) for warp, column in zip(warps, g.T, strict=True)]
        best = int(np.argmax(densities - len(g) / 2 * np.log(misfit)))
        self.stride = min(self.stride * max(abs(best - STRIDES), 0.5) * 2 / STRIDES, WIDEST_STRIDE)
        self.now = replace(self.now, strength=warps[best].strength)

    def _evidence(self, posterior: CoefficientPosterior) -> float:
        n, k = self.u.shape
        misfit = np.vdot((self.g - self.centre) / self.spread, self.dual) / k + posterior.log_determinant
        return float(self.warp.log_density(self.g) - misfit / 2 - n * np.log(self.spread).mean())

    def _update(self, features: Features, posterior: CoefficientPosterior) -> Floats:
        """Move the prior and the noise towards the largest evidence. Returns each term's gamma."""
        now, gamma = self.now, posterior.gamma()
        prior, variances = now.prior.update(features, now.variances[1:], self.means[1:], gamma[1:])
        noise = posterior.noise * float(np.vdot(self.dual, self.dual)) / self.u.shape[1] / posterior.trace
        self.now = replace(now, variances=np.r_[1, variances], prior=prior, noise=min(noise, MOST_NOISE))
        return gamma

    def _grow(self, posterior: CoefficientPosterior, gamma: Floats) -> None:
        """Add neighbours of the largest terms, and keep the terms of largest expected square."""
        terms, variances, dim = self.now.terms, self.now.variances, self.candidates.dim
        size = (self.means**2).mean(axis=1) + variances * (1 - gamma)
        six_a_pair = 3 * dim**2
        tried = int(np.clip(max(NEIGHBOURS_PER_RUN * len(self.u), six_a_pair), *TRIED_NEIGHBOURS))
        count = min(tried // (2 * dim), self.room // 3)
        new = sparse.without(self.candidates.neighbours(terms[least(-size, count)]), terms)
        expected = self._expected_squares(new, posterior)
        kept = sparse.by_size(np.r_[size, expected], self.room)
        terms = sparse.trim(sparse.stack(terms, new)[kept])
        self.now = replace(self.now, terms=terms, variances=np.r_[variances, expected][kept])

    def _expected_squares(self, new: Ints, posterior: CoefficientPosterior) -> Floats:
        """The prior's variances, since ranking terms by fit would teach the prior that chance is signal.

        The exception is a term that fits better than the luckiest of so many could by chance.
        """
        (n, k), expected = self.u.shape, self.now.prior.variances(new)
        products, norms = self.rough.correlate(new, self.dual)
        information = posterior.trace * np.maximum(norms / n, LEAST_NORM)
        ratio, chance = (products**2).mean(axis=1) / information, np.log(len(new) + n) / k
        surprising = ratio > 2 * chance + (1 + 2 * np.sqrt(chance) if k > 1 else 0)
        return np.where(surprising, np.maximum(expected, (ratio - 1) / information), expected)

    def _surrogate(self) -> Expansion | Warped:
        coefficients = self.means * self.spread
        coefficients[0] += self.centre
        if self.warped:
            return Warped(Expansion(self.candidates.basis, self.now.terms, coefficients), self.warp)
        coefficients *= self.warp.span
        coefficients[0] += self.warp.low
        return Expansion(self.candidates.basis, self.now.terms, coefficients)


def _resume(start: _Hyperparameters, warped: bool, training: Training) -> Fit:
    return _Regression(training, start, warped=warped).fit()
