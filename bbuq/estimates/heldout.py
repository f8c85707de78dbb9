"""Each run as seen by a fit that was made without it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.basis import measurement_matrix
from bbuq.chaos.expansion import Expansion

Selector = Callable[[Ints], Bools]
"""Picks terms from their multi-indices."""


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The runs that were held out, all of them unless intervals were skipped, and the fits without them."""

    rows: Ints
    """(n,): each run's place among all the runs given, from 0."""
    x: Floats
    """(n, d)."""
    fold: Ints
    """(n,): which of `expansions` did not see the run."""
    expansions: tuple[Expansion, ...]
    """They share `loadings`, `offset` and `scale` with the fit on all the runs."""
    residuals: Floats
    """(n, entries): the run less its prediction, over the entry's `scale`. Single precision."""

    @classmethod
    def of(cls, rows: Ints, x: Floats, deviations: Floats, fold: Ints, fits: tuple[Expansion, ...]) -> Self:
        """From all the good runs: their `deviations` (n, entries) over `scale`, and `fold` or -1."""
        held = np.flatnonzero(fold >= 0)
        residuals = np.empty((len(held), deviations.shape[1]), dtype=np.float32)
        for k, fit in enumerate(fits):
            own = fold == k
            residuals[own[held]] = deviations[own] - fit.modes(x[own]) @ fit.loadings
        return cls(rows[held], x[held], fold[held], fits, residuals)

    @cached_property
    def _bases(self) -> list[Floats]:
        return [
            measurement_matrix(fit.families, self.x[self.fold == k], fit.indices)
            for k, fit in enumerate(self.expansions)
        ]

    def part(self, select: Selector) -> tuple[Floats, Floats]:
        """The modes' parts in some terms: their values at the runs (n, modes), and their mean covariance."""
        modes = self.expansions[0].weights.shape[1]
        values, gram = np.empty((len(self.x), modes)), np.zeros((modes, modes))
        for k, (fit, psi) in enumerate(zip(self.expansions, self._bases, strict=True)):
            chosen = select(fit.indices)
            values[self.fold == k] = psi[:, chosen] @ fit.weights[chosen]
            gram += len(psi) / len(self.x) * fit.gram(chosen)
        return values, gram

    @cached_property
    def modes(self) -> Floats:
        """Each run's held-out prediction of the modes: (n, modes)."""
        return self.part(lambda indices: np.ones(len(indices), dtype=bool))[0]

    def predicted_and_actual(self, entries: Ints) -> tuple[Floats, Floats]:
        """Both (n, len(entries)), in the output's units. `entries` index the flattened output."""
        fit = self.expansions[0]
        predicted = fit.offset[entries] + fit.scale[entries] * (self.modes @ fit.loadings[:, entries])
        return predicted, predicted + fit.scale[entries] * self.residuals[:, entries]
