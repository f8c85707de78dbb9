"""The analysis of a surrogate's variance: its mean, and the parts that are due to sets of inputs."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.terms import RADIX
from bbuq.estimates.heldout import HeldOut
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion, aligned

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


class Anova:
    """Of the fit on all the runs and of the folds' fits, exactly, from their expansions' coefficients."""

    def __init__(self, whole: Components, held: HeldOut) -> None:
        self.whole, self.held = whole, held
        self._fits = [fit for fit in (whole.scores, *held.fits) if isinstance(fit, Expansion)]
        self.means = np.array([fit.coefficients[0] for fit in self._fits])
        """(1 + folds, components): the mean scores of the fit on all the runs, then of each fold's."""

    def scatter(self) -> Floats:
        """The mean square distance of the folds' fits from the whole fit, also where no run lies."""
        gaps = [np.subtract(*aligned([self._fits[0], fit])[1]) for fit in self._fits[1:]]
        return self.whole.sum_of_squares(np.vstack(gaps)) / len(gaps)

    def variance(self, effect: Effect) -> Floats:
        """Of an effect of the whole fit, by standardised entry."""
        return self.whole.sum_of_squares(self._fits[0].coefficients[_selected(self._fits[0].terms, effect)])

    def at_runs(self, effect: Effect) -> tuple[Floats, Floats]:
        """An effect of the folds' fits: its scores at their held-out runs, and its mean variance."""
        values, coefficients = [], []
        for fit, psi in zip(self._fits[1:], self._matrices, strict=True):
            chosen = _selected(fit.terms, effect)
            values.append(psi[:, chosen] @ fit.coefficients[chosen])
            coefficients.append(np.sqrt(len(psi) / len(self.held.x)) * fit.coefficients[chosen])
        return self.held.gather(values), self.whole.sum_of_squares(np.vstack(coefficients))

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        """Each fit's mean scores, given that the input `column` has each of `values`."""
        dim = self.held.x.shape[1]
        x, given = np.tile(values[:, None], dim), [(1, np.arange(dim) == column)]
        parts = [(fit, _selected(fit.terms, given)) for fit in self._fits]
        return [fit.basis.matrix(x, fit.terms[own]) @ fit.coefficients[own] for fit, own in parts]

    @cached_property
    def _matrices(self) -> list[Floats]:
        x, fold = self.held.x, self.held.fold
        return [fit.basis.matrix(x[fold == k], fit.terms) for k, fit in enumerate(self._fits[1:])]


def _selected(terms: Ints, effect: Effect) -> Bools:
    """A conditional mean keeps the terms that hold no input but those that it is given."""
    return np.asarray(
        sum(sign * (mask[terms // RADIX] | (terms == 0)).all(axis=1) for sign, mask in effect) > 0
    )
