"""Each run as seen by a fit that was made without it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bbuq.arrays import Bools, Floats, Ints, blocks
from bbuq.surrogates.components import Components
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.surrogate import Surrogate

SELECTION_RUNS = 60
"""So many runs are held out even without intervals. They tell errors apart that differ by a quarter."""
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class HeldOut:
    """The runs that were held out, all of them unless intervals were skipped, and the fits without them."""

    numbers: Ints
    """(n,): each run's number, as users know it."""
    x: Floats
    """(n, d)."""
    fold: Ints
    """(n,): which of `fits` did not see the run."""
    fits: tuple[Surrogate, ...]
    """They predict the scores of the components of the fit on all the runs."""
    residuals: Floats
    """(n, entries): each standardised run less its prediction, in single precision."""
    unseen: float = 0.0
    """The share of the inputs' probability for which these runs do not speak."""
    levels: Levels | None = None
    """The values at which the runs pile up, whether or not the fit keeps to them."""
    coherent: float | None = None
    """For runs that stand in for those of other inputs: the share of the squared error that may be one
    bias."""
    weights: Floats | None = None
    """(n,): if some are checking runs, the inputs' density over the one that each run was drawn from."""

    @classmethod
    def of(
        cls, whole: Components, numbers: Ints, x: Floats, y: Floats, fold: Ints, fits: Sequence[Surrogate]
    ) -> Self:
        """From all the good runs: their outputs `y` (n, entries), and `fold` or -1."""
        held = fold >= 0
        residuals = np.empty((held.sum(), y.shape[1]), dtype=np.float32)
        for k, fit in enumerate(fits):
            places, rows = np.flatnonzero(fold[held] == k), np.flatnonzero(fold == k)
            scores = fit.predict(x[rows])
            for block in blocks(len(rows), y.shape[1]):
                residuals[places[block]] = whole.residuals(y[rows[block]], scores[block])
        return cls(numbers[held], x[held], fold[held], tuple(fits), residuals)

    def part(self, rows: Bools) -> Self:
        if rows.all():
            return self
        return replace(
            self, **{name: getattr(self, name)[rows] for name in ("numbers", "x", "fold", "residuals")}
        )

    @cached_property
    def scores(self) -> Floats:
        """Each run's held-out prediction of the scores: (n, components)."""
        return self.gather([fit.predict(self.x[self.fold == k]) for k, fit in enumerate(self.fits)])

    @cached_property
    def shares(self) -> Floats:
        """Each fold's share of the held-out runs."""
        return np.bincount(self.fold, minlength=len(self.fits)) / len(self.fold)

    @property
    def usual_error(self) -> float:
        """The rms of the residuals that are there with or without intervals."""
        first = self.residuals[np.argsort(self.fold, kind="stable")[:SELECTION_RUNS]]
        return float(np.linalg.norm(first) / np.sqrt(first.size))

    def gather(self, by_fold: Sequence[Floats]) -> Floats:
        """Rows for each fold's runs, put into the order of the runs."""
        return np.concatenate(by_fold)[np.argsort(np.argsort(self.fold, kind="stable"))]

    def weighted(self, values: Floats) -> Floats:
        """Rows of `values` for the runs, such that their plain mean estimates that over the inputs."""
        return values if self.weights is None else self.weights[:, None] * values

    def residual_blocks(self) -> Iterator[tuple[slice, Floats]]:
        """The residuals in double precision, a few entries at a time."""
        for block in blocks(*self.residuals.shape[::-1]):
            yield block, self.residuals[:, block].astype(float)

    def predicted_and_actual(self, whole: Components, entries: list[int]) -> tuple[Floats, Floats]:
        """Both (n, len(entries)), in the output's units."""
        predicted = whole.values(self.scores, entries)
        misses = whole.scale[entries] * self.residuals[:, entries]
        actual = (
            whole.offset[entries] + whole.scale[entries] * whole.standardised(self.scores, entries) + misses
        )
        # The residuals have single precision, which would take a run off its bound or its count.
        slack = 2 * np.finfo(np.float32).eps * np.abs(misses)
        if self.levels:
            return predicted, self.levels.nearest(actual, entries, slack)
        rounding = slack + _ROUNDING * (whole.scale[entries] + np.abs(whole.offset[entries]))
        counts = (np.abs(actual - np.rint(actual)) <= rounding).all(axis=0) & (rounding < 0.01).all(axis=0)
        return predicted, np.where(counts & (np.ptp(actual, axis=0) > 0.5), np.rint(actual), actual)
