"""Moments, shares of the variance and the surrogate's error, with intervals by cross-fitting.

Values are those of the fit on all the runs. For the intervals, let f be the fit that did not see a run,
r the run's residual, and g an effect of f. The mean of |g|^2 + 2 r g over the runs is the true
variance of that effect, short of a remainder between 0 and the mean of r^2.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.estimates import intervals
from bbuq.estimates.anova import Anova, Effect, closed_effect
from bbuq.estimates.heldout import HeldOut
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components


@dataclass(frozen=True)
class Figures:
    """One statistic as rows value, low and high."""

    entries: Floats
    """(3, entries)."""
    overall: Floats
    """(3,): over the whole output, in its norm."""


class Statistics:
    """The statistics of `fit`. With no `confidence`, the ends of the intervals are NaN."""

    def __init__(self, joint: Joint, fit: Components, held: HeldOut, confidence: float | None) -> None:
        self.fit, self.held, self.confidence, self.anova = fit, held, confidence, Anova(fit, held)
        self.unit = fit.scale.max()
        self.importance = (fit.scale / (self.unit or 1)) ** 2 / len(fit.scale)
        everything = closed_effect(joint.dim, range(joint.dim))
        self.variance = self.anova.variance(everything)
        self.unexplained = np.einsum("ij,ij->j", held.residuals, held.residuals) / len(held.x)
        self.hidden = intervals.hidden_error(self.anova.scatter(), self.unexplained, bounded=joint.bounded)
        if confidence is not None:
            self.centred, self.fold_variance = self.anova.at_runs(everything)

    def mean(self) -> Floats:
        fit = self.fit
        value = fit.standardised(self.anova.means[0])
        ends = np.full((2, len(value)), np.nan)
        if self.confidence is not None:
            centre = fit.standardised(self.anova.means[1 + self.held.fold].mean(axis=0))
            for block, r in self.held.residual_blocks():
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

    def share(self, effect: Effect) -> Figures:
        """The share of the variance that an effect has."""

        def bounds(
            confidence: float, value: Floats, hidden: Floats, part: Floats, whole: Floats, squares: Floats
        ) -> Floats:
            own, total, rest = part.mean(axis=0), whole.mean(axis=0), squares.mean(axis=0)
            total = np.maximum(total, 0) + rest + intervals.ROUNDING**4
            # The remainder may lie wholly outside this effect, or wholly within it.
            least, most = np.clip(own / total, 0, 1), np.clip((own + rest) / total, 0, 1)
            unseen = 4 * intervals.TAIL_LEVERAGE * value * (1 - value) * total * hidden
            down, _ = intervals.margins(part - least * (whole + squares), confidence, unseen)
            _, up = intervals.margins(part + squares - most * (whole + squares), confidence, unseen)
            low, high = np.minimum(least, value) - down / total, np.maximum(most, value) + up / total
            return np.asarray(np.clip([low, high], 0, 1))

        own = self.anova.variance(effect)
        value = _ratio(own, self.variance)
        overall = _ratio(own @ self.importance, self.variance @ self.importance)
        if self.confidence is not None:
            scores, norms = self.anova.at_runs(effect)

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            part = norms[block] + 2 * r * self.fit.standardised(scores, block)
            return part, self._whole(block, r), r * r

        return self._undefined_where_constant(self._figures(value, overall, per_run, bounds))

    def error(self, other: HeldOut | None = None) -> Figures:
        """The rms error over the standard deviation: of this fit, or of `other` fits to the same output."""
        # A good fit knows the variance better than the runs' own scatter does, which is 1 here.
        doubt = np.minimum(self.unexplained, 1)
        variance = np.maximum((1 - doubt) * (self.variance + self.unexplained) + doubt, TINY)
        held, confidence = other or self.held, self.confidence or intervals.USUAL_CONFIDENCE
        entries, summed = np.empty((3, len(variance))), np.zeros(len(held.x))
        for block, r in held.residual_blocks():
            entries[:, block] = intervals.mean_square(r * r, confidence, self.hidden[block])
            summed += (r * r) @ self.importance[block]
        overall = intervals.mean_square(summed[:, None], confidence, self.hidden @ self.importance)[:, 0]
        entries = np.sqrt(entries / variance)
        overall = np.sqrt(overall / max(variance @ self.importance, TINY))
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
            for block, r in self.held.residual_blocks():
                values = per_run(block, r)
                ends[:, block] = bounds(self.confidence, value[block], self.hidden[block], *values)
                sums = sums + np.array([part @ self.importance[block] for part in values])
            hidden = self.hidden @ self.importance
            overall_ends = bounds(self.confidence, overall, hidden, *sums[:, :, None])[:, 0]
        return Figures(np.vstack([value, ends]), np.r_[overall, overall_ends])

    def _whole(self, block: slice, r: Floats) -> Floats:
        return np.asarray(self.fold_variance[block] + 2 * r * self.fit.standardised(self.centred, block))

    def _undefined_where_constant(self, figures: Figures) -> Figures:
        return Figures(
            np.where(self.fit.scale > 0, figures.entries, np.nan),
            np.where(self.unit > 0, figures.overall, np.nan),
        )


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the expansion explains nothing."""
    return np.asarray(np.minimum(part / np.maximum(whole, TINY), 1))
