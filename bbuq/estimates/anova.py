"""The analysis of a surrogate's variance: its mean, and the parts that are due to sets of inputs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import Protocol

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.terms import factors
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.heldout import HeldOut

Effect = list[tuple[int, Bools]]
"""A part of a function, as a signed sum of its conditional means, each given the inputs of one mask."""
Part = Callable[[Ints], Bools | Floats]
"""It takes some terms, and gives the share of each one's variance that belongs to a part."""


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


def is_large(mask: Bools) -> bool:
    """Given so many inputs, a conditional mean is best sampled by what the others take from the whole."""
    return 2 * int(mask.sum()) > len(mask)


def terms_in(effect: Effect, terms: Ints) -> Bools:
    """A conditional mean keeps the terms that hold no input but those that it is given."""
    variable, degree = factors(terms)
    return np.asarray(sum(sign * (mask[variable] | (degree == 0)).all(axis=1) for sign, mask in effect) > 0)


@dataclass(frozen=True)
class Moment:
    """A mean or a variance of the fit on all the runs, by standardised entry."""

    value: Floats
    sampling_variance: Floats
    """The variance of the error of sampling it."""


@dataclass(frozen=True)
class AtRuns:
    """An effect of the folds' fits."""

    scores: Floats
    """Its values at the folds' held-out runs."""
    variance: Floats
    """Its variance by standardised entry, as a mean over the folds."""


class Anova(Protocol):
    """An analysis of variance of the fit on all the runs, and of the folds' fits."""

    @property
    def expansion(self) -> Expansion:
        """The expansion of the scores: the fit on all the runs itself, or its largest terms."""

    def mean(self) -> Moment: ...

    def variance(self, effect: Effect) -> Moment: ...

    def folds_mean(self) -> Floats:
        """The mean of each standardised entry, averaged over the folds."""

    def at_runs(self, effects: Sequence[Effect]) -> Iterator[AtRuns]: ...

    def shapley(self, *, at_runs: bool) -> Iterator[tuple[Moment, AtRuns | None]]:
        """Each input's Shapley effect, as a variance."""

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        """The mean scores of the whole fit, then of each fold's, given each of `values` of one input."""


class ExactAnova:
    """The analysis that follows exactly from the coefficients of expansions."""

    def __init__(self, joint: Joint, whole: Components, held: HeldOut, fits: Sequence[Expansion]) -> None:
        self.joint, self.whole, self.held, (self.expansion, *self._folds) = joint, whole, held, fits

    def mean(self) -> Moment:
        value = self.whole.standardised(self.expansion.coefficients[0])
        return Moment(value, np.zeros_like(value))

    def variance(self, effect: Effect) -> Moment:
        return self._variance(partial(terms_in, effect))

    def _variance(self, part: Part) -> Moment:
        value = self.whole.sum_of_squares(_weighted(self.expansion, part)[1])
        return Moment(value, np.zeros_like(value))

    def folds_mean(self) -> Floats:
        return self.whole.standardised(self.held.shares @ [fit.coefficients[0] for fit in self._folds])

    def at_runs(self, effects: Sequence[Effect]) -> Iterator[AtRuns]:
        return self._at_runs([partial(terms_in, effect) for effect in effects])

    def shapley(self, *, at_runs: bool) -> Iterator[tuple[Moment, AtRuns | None]]:
        parts = [partial(shapley_shares, self.joint, player) for player in range(len(self.joint.names))]
        effects = self._at_runs(parts) if at_runs else repeat(None)
        return zip(map(self._variance, parts), effects, strict=False)

    def _at_runs(self, parts: Sequence[Part]) -> Iterator[AtRuns]:
        x, fold = self.held.x, self.held.fold
        matrices = [fit.basis.matrix(x[fold == k], fit.terms) for k, fit in enumerate(self._folds)]
        for part in parts:
            values, coefficients = [], []
            for fit, psi, share in zip(self._folds, matrices, self.held.shares, strict=True):
                weights, rows = _weighted(fit, part)
                values.append(psi[:, weights > 0] @ (np.sqrt(weights[weights > 0, None]) * rows))
                coefficients.append(np.sqrt(share) * rows)
            yield AtRuns(self.held.gather(values), self.whole.sum_of_squares(np.vstack(coefficients)))

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        x, given = np.tile(values[:, None], self.joint.dim), [(1, np.arange(self.joint.dim) == column)]
        kept = [(fit, terms_in(given, fit.terms)) for fit in (self.expansion, *self._folds)]
        return [fit.basis.matrix(x, fit.terms[rows]) @ fit.coefficients[rows] for fit, rows in kept]


def _weighted(fit: Expansion, part: Part) -> tuple[Floats, Floats]:
    """Each term's share in the part, and the coefficients whose squares sum to the part's variance."""
    weights = part(fit.terms).astype(float)
    return weights, np.sqrt(weights[weights > 0, None]) * fit.coefficients[weights > 0]


def owners_of_columns(joint: Joint) -> Ints:
    """The place of each column's input. A random field has several columns."""
    return np.repeat(np.arange(len(joint.names)), [len(columns) for columns in joint.groups.values()])


def shapley_shares(joint: Joint, player: int, terms: Ints) -> Floats:
    """One input's share of each term's variance, which is divided equally among the inputs in that term."""
    variable, degree = factors(terms)
    present = np.where(degree > 0, owners_of_columns(joint)[variable], -1)
    distinct = ((np.diff(present, axis=1, prepend=-1) != 0) & (present >= 0)).sum(axis=1)
    return np.asarray((present == player).any(axis=1) / np.maximum(distinct, 1))
