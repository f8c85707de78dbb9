"""The analysis of a surrogate's variance: its mean, and the parts that are due to sets of inputs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.terms import factors
from bbuq.estimates.heldout import HeldOut
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion

Effect = list[tuple[int, Bools]]
"""A part of a function, as a signed sum of its conditional means, each given the inputs of one mask."""


def closed_effect(dim: int, columns: Iterable[int]) -> Effect:
    """The part that some inputs cause alone, which gives their closed Sobol index."""
    return [(1, np.isin(np.arange(dim), list(columns))), (-1, np.zeros(dim, dtype=bool))]


def total_effect(dim: int, columns: Iterable[int]) -> Effect:
    """The part in which any of some inputs has a hand, which gives their total Sobol index."""
    return [(1, np.ones(dim, dtype=bool)), (-1, np.isin(np.arange(dim), list(columns), invert=True))]


def interaction(dim: int, first: list[int], second: list[int]) -> Effect:
    """The part that two sets of inputs cause together, less that of each alone."""
    alone = closed_effect(dim, first) + closed_effect(dim, second)
    return closed_effect(dim, first + second) + [(-sign, mask) for sign, mask in alone]


def terms_in(effect: Effect, terms: Ints) -> Bools:
    """A conditional mean keeps the terms that hold no input but those that it is given."""
    variable, degree = factors(terms)
    return np.asarray(sum(sign * (mask[variable] | (degree == 0)).all(axis=1) for sign, mask in effect) > 0)


@dataclass(frozen=True)
class Moment:
    """A mean or a variance of the fit on all the runs, by standardised entry."""

    value: Floats
    doubt: Floats
    """The variance of the error of sampling it."""


@dataclass(frozen=True)
class AtRuns:
    """An effect of the folds' fits."""

    scores: Floats
    """At their held-out runs."""
    variance: Floats
    """By standardised entry, as a mean over the folds."""


class Anova(Protocol):
    """Of the fit on all the runs, and of the folds' fits."""

    expansion: Expansion
    """Of the scores of the fit on all the runs: that fit itself, or its largest terms."""

    def mean(self) -> Moment: ...

    def variance(self, effect: Effect) -> Moment: ...

    def folds_mean(self) -> Floats:
        """By standardised entry, as a mean over the folds."""

    def at_runs(self, effects: Sequence[Effect]) -> Iterator[AtRuns]: ...

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        """The mean scores of the whole fit, then of each fold's, given each of `values` of one input."""


class ExactAnova:
    """From the coefficients of expansions."""

    def __init__(self, whole: Components, held: HeldOut, fits: Sequence[Expansion]) -> None:
        self.whole, self.held, (self.expansion, *self._folds) = whole, held, fits

    def mean(self) -> Moment:
        value = self.whole.standardised(self.expansion.coefficients[0])
        return Moment(value, np.zeros_like(value))

    def variance(self, effect: Effect) -> Moment:
        value = self.whole.sum_of_squares(self.expansion.coefficients[terms_in(effect, self.expansion.terms)])
        return Moment(value, np.zeros_like(value))

    def folds_mean(self) -> Floats:
        return self.whole.standardised(self.held.shares @ [fit.coefficients[0] for fit in self._folds])

    def at_runs(self, effects: Sequence[Effect]) -> Iterator[AtRuns]:
        x, fold = self.held.x, self.held.fold
        matrices = [fit.basis.matrix(x[fold == k], fit.terms) for k, fit in enumerate(self._folds)]
        for effect in effects:
            values, coefficients = [], []
            for fit, psi, share in zip(self._folds, matrices, self.held.shares, strict=True):
                chosen = terms_in(effect, fit.terms)
                values.append(psi[:, chosen] @ fit.coefficients[chosen])
                coefficients.append(np.sqrt(share) * fit.coefficients[chosen])
            yield AtRuns(self.held.gather(values), self.whole.sum_of_squares(np.vstack(coefficients)))

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        return [main_effect(fit, column, values) for fit in (self.expansion, *self._folds)]


def main_effect(fit: Expansion, column: int, values: Floats) -> Floats:
    dim = fit.basis.dim
    own = terms_in([(1, np.arange(dim) == column)], fit.terms)
    return fit.basis.matrix(np.tile(values[:, None], dim), fit.terms[own]) @ fit.coefficients[own]
