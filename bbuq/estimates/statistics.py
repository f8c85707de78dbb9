"""Moments, shares of the variance and the surrogate's error, with intervals by cross-fitting.

Values come from the expansion's coefficients. For the intervals, let f be the fit that did not see
a run, r the run's residual, and g the part of f in some terms. The mean of |g|^2 + 2 r g over the
runs is the true variance in those terms, short of a remainder between 0 and the mean of r^2.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.expansion import Expansion
from bbuq.estimates import intervals
from bbuq.estimates.heldout import HeldOut, Selector
from bbuq.inputs.distributions import Distribution

NUMBERS_PER_BLOCK = 2**17


def varying(indices: Ints) -> Bools:
    return np.arange(len(indices)) > 0


def touching(columns: Iterable[int]) -> Selector:
    """The terms that hold any of the inputs `columns`."""
    chosen = list(columns)
    return lambda indices: np.asarray(indices[:, chosen].any(axis=1))


def within(columns: Iterable[int]) -> Selector:
    """The terms that hold some of the inputs `columns`, and no other."""
    chosen = list(columns)

    def select(indices: Ints) -> Bools:
        picked = touching(chosen)(indices)
        picked[picked] = indices[picked][:, chosen].sum(axis=1) == indices[picked].sum(axis=1)
        return picked

    return select


def between(first: Iterable[int], second: Iterable[int]) -> Selector:
    """The terms that hold inputs of both sets, and no other."""
    a, b = list(first), list(second)
    return lambda indices: within(a + b)(indices) & touching(a)(indices) & touching(b)(indices)


@dataclass(frozen=True)
class Figures:
    """One statistic as rows value, low and high."""

    entries: Floats
    """(3, entries)."""
    overall: Floats
    """(3,): over the whole output, in its norm."""


class Statistics:
    """The statistics of `fit`. With no `confidence`, the ends of the intervals are NaN."""

    def __init__(
        self, fit: Expansion, held: HeldOut, confidence: float | None, marginals: Sequence[Distribution]
    ) -> None:
        self.fit, self.held, self.confidence = fit, held, confidence
        self.unit = fit.scale.max()
        self.importance = (fit.scale / (self.unit or 1)) ** 2 / len(fit.scale)
        self.variance = self._norms(fit.gram(varying(fit.indices)))
        self.unexplained = np.einsum("ij,ij->j", held.residuals, held.residuals) / len(held.x)
        # How far the folds' fits are from this one under the inputs' distribution, also where no run lies.
        self.scatter = self._norms(np.mean([fit.difference(fold) for fold in held.expansions], axis=0))
        unbounded = not all(np.isfinite(distribution.support).all() for distribution in marginals)
        self.hidden = intervals.hidden_error(self.scatter, self.unexplained, unbounded=unbounded)
        if confidence is not None:
            self.whole, gram = held.part(varying)
            self.fold_variance = self._norms(gram)

    def mean(self) -> Floats:
        fit = self.fit
        value = fit.weights[0] @ fit.loadings
        ends = np.full((2, len(value)), np.nan)
        if self.confidence is not None:
            constants = np.array([fold.weights[0] for fold in self.held.expansions])
            centre = constants[self.held.fold].mean(axis=0) @ fit.loadings
            for block, r in _blocks(self.held):
                down, up = intervals.margins(r, self.confidence, self.hidden[block])
                corrected = centre[block] + r.mean(axis=0)
                ends[0, block] = np.minimum(corrected, value[block]) - down
                ends[1, block] = np.maximum(corrected, value[block]) + up
        rounding = 4 * np.spacing(np.abs(fit.offset)) * (fit.scale > 0) * np.array([[0], [-1], [1]])
        return np.asarray(fit.offset + fit.scale * np.vstack([value, ends]) + rounding)

    def std(self) -> Figures:
        def bounds(
            confidence: float, value: Floats, hidden: Floats, whole: Floats, squares: Floats
        ) -> Floats:
            unseen = 4 * intervals.TAIL_LEVERAGE * value * hidden
            down, _ = intervals.margins(whole, confidence, unseen)
            _, up = intervals.margins(whole + squares, confidence, unseen)
            low, high = whole.mean(axis=0), (whole + squares).mean(axis=0)
            return np.array([np.maximum(np.minimum(low, value) - down, 0), np.maximum(high, value) + up])

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            return self._whole(block, r), r * r

        variance = self._figures(self.variance, self.variance @ self.importance, per_run, bounds)
        return Figures(self.fit.scale * np.sqrt(variance.entries), self.unit * np.sqrt(variance.overall))

    def share(self, select: Selector) -> Figures:
        """The share of the variance in some terms."""

        def bounds(
            confidence: float, value: Floats, hidden: Floats, part: Floats, whole: Floats, squares: Floats
        ) -> Floats:
            own, total, rest = part.mean(axis=0), whole.mean(axis=0), squares.mean(axis=0)
            total = np.maximum(total, 0) + rest + 1e-100
            # The remainder may lie wholly outside these terms, or wholly within them.
            least, most = np.clip(own / total, 0, 1), np.clip((own + rest) / total, 0, 1)
            unseen = 4 * intervals.TAIL_LEVERAGE * value * (1 - value) * total * hidden
            down, _ = intervals.margins(part - least * (whole + squares), confidence, unseen)
            _, up = intervals.margins(part + squares - most * (whole + squares), confidence, unseen)
            low, high = np.minimum(least, value) - down / total, np.maximum(most, value) + up / total
            return np.asarray(np.clip([low, high], 0, 1))

        own = self._norms(self.fit.gram(select(self.fit.indices)))
        value = _ratio(own, self.variance)
        overall = _ratio(own @ self.importance, self.variance @ self.importance)
        if self.confidence is not None:
            modes, gram = self.held.part(select)
            norms = self._norms(gram)

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            part = norms[block] + 2 * r * (modes @ self.fit.loadings[:, block])
            return part, self._whole(block, r), r * r

        return self._undefined_where_constant(self._figures(value, overall, per_run, bounds))

    def error(self, other: HeldOut | None = None) -> Figures:
        """The rms error over the standard deviation: of this fit, or of `other` fits to the same output."""
        # A good fit knows the variance better than the runs' own scatter does, which is 1 here.
        doubt = np.minimum(self.unexplained, 1)
        variance = np.maximum((1 - doubt) * (self.variance + self.unexplained) + doubt, 1e-300)
        held, confidence = other or self.held, self.confidence or 0.95
        entries, summed = np.empty((3, len(variance))), np.zeros(len(held.x))
        for block, r in _blocks(held):
            entries[:, block] = intervals.mean_square(r * r, confidence, self.hidden[block])
            summed += (r * r) @ self.importance[block]
        overall = intervals.mean_square(summed[:, None], confidence, self.hidden @ self.importance)[:, 0]
        entries = np.sqrt(entries / variance)
        overall = np.sqrt(overall / max(variance @ self.importance, 1e-300))
        if self.confidence is None:
            entries[1:] = overall[1:] = np.nan
        return self._undefined_where_constant(Figures(entries, overall))

    def _figures(
        self,
        value: Floats,
        overall: Floats,
        per_run: Callable[[slice, Floats], tuple[Floats, ...]],
        bounds: Callable[..., Floats],
    ) -> Figures:
        """Apply `bounds` to the per-run values of each entry, and to their sums over the entries."""
        ends, overall_ends = np.full((2, len(value)), np.nan), np.full(2, np.nan)
        if self.confidence is not None:
            sums = np.zeros((1, 1))
            for block, r in _blocks(self.held):
                values = per_run(block, r)
                ends[:, block] = bounds(self.confidence, value[block], self.hidden[block], *values)
                sums = sums + np.array([part @ self.importance[block] for part in values])
            hidden = self.hidden @ self.importance
            overall_ends = bounds(self.confidence, overall, hidden, *sums[:, :, None])[:, 0]
        return Figures(np.vstack([value, ends]), np.r_[overall, overall_ends])

    def _whole(self, block: slice, r: Floats) -> Floats:
        return np.asarray(self.fold_variance[block] + 2 * r * (self.whole @ self.fit.loadings[:, block]))

    def _norms(self, gram: Floats) -> Floats:
        return np.asarray(np.maximum(np.einsum("ij,ij->j", gram @ self.fit.loadings, self.fit.loadings), 0))

    def _undefined_where_constant(self, figures: Figures) -> Figures:
        return Figures(
            np.where(self.fit.scale > 0, figures.entries, np.nan),
            np.where(self.unit > 0, figures.overall, np.nan),
        )


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the expansion explains nothing."""
    return np.asarray(np.minimum(part / np.maximum(whole, 1e-300), 1))


def _blocks(held: HeldOut) -> Iterator[tuple[slice, Floats]]:
    """The residuals, a few entries at a time."""
    runs, entries = held.residuals.shape
    step = max(1, NUMBERS_PER_BLOCK // runs)
    for start in range(0, entries, step):
        block = slice(start, start + step)
        yield block, held.residuals[:, block].astype(float)
