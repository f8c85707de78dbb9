"""Moments, shares of the variance and the surrogate's error, with intervals by cross-fitting.

Values are those of the fit on all the runs. For the intervals, let f be the fit that did not see a run,
r the run's residual, and g an effect of f. The mean of |g|^2 + 2 r g over the runs is the true
variance of that effect, short of a remainder between 0 and the mean of r^2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.estimates import intervals
from bbuq.estimates.anova import Anova, AtRuns, Effect, ExactAnova, closed_effect
from bbuq.estimates.heldout import HeldOut
from bbuq.estimates.sampling import SampledAnova
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion

SELECTION_RUNS = 60
"""So many runs are held out even without intervals. They tell errors apart that differ by a quarter."""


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
        self, joint: Joint, fit: Components, held: HeldOut, runs: int, confidence: float | None
    ) -> None:
        self.fit, self.held, self.confidence, self.anova = (
            fit,
            held,
            confidence,
            _anova(joint, fit, held, runs),
        )
        self.unit, self.importance = fit.scale.max(), fit.importance
        everything = closed_effect(joint.dim, range(joint.dim))
        self.total = self.anova.variance(everything)
        self.variance = self.total.value
        self.unexplained = np.einsum("ij,ij->j", held.residuals, held.residuals, dtype=float) / len(held.x)
        self.hidden: Floats = np.zeros(len(fit.scale))
        if confidence is not None:
            self.hidden = intervals.hidden_error(
                self.anova.scatter(), self.unexplained, bounded=joint.bounded
            )
            (self.centred,) = self.anova.at_runs([everything])

    def mean(self) -> Floats:
        fit, mean = self.fit, self.anova.mean()
        value, ends = mean.value, np.full((2, len(mean.value)), np.nan)
        if self.confidence is not None:
            centre = self.anova.folds_mean()
            for block, r in self.held.residual_blocks():
                down, up = intervals.margins(r, self.confidence, self.hidden[block], mean.doubt[block])
                corrected = centre[block] + r.mean(axis=0)
                ends[0, block] = np.minimum(corrected, value[block]) - down
                ends[1, block] = np.maximum(corrected, value[block]) + up
        rounding = 4 * np.spacing(np.abs(fit.offset)) * (fit.scale > 0) * np.array([[0], [-1], [1]])
        return np.asarray(fit.offset + fit.scale * np.vstack([value, ends]) + rounding)

    def std(self) -> Figures:
        def bounds(
            confidence: float, value: Floats, hidden: Floats, doubt: Floats, whole: Floats, squares: Floats
        ) -> Floats:
            unseen = 4 * intervals.TAIL_LEVERAGE * value * hidden
            down, _ = intervals.margins(whole, confidence, unseen, doubt)
            _, up = intervals.margins(whole + squares, confidence, unseen, doubt)
            low, high = whole.mean(axis=0), (whole + squares).mean(axis=0)
            return np.array([np.maximum(np.minimum(low, value) - down, 0), np.maximum(high, value) + up])

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            return self._corrected(self.centred, block, r), r * r

        variance = self._figures(
            self.variance, self.variance @ self.importance, self.total.doubt, per_run, bounds
        )
        return Figures(self.fit.scale * np.sqrt(variance.entries), self.unit * np.sqrt(variance.overall))

    def shares(self, effects: Sequence[Effect]) -> Iterator[Figures]:
        """The share of the variance that each effect has."""
        at_runs = [None] * len(effects) if self.confidence is None else self.anova.at_runs(effects)
        return map(self._share, effects, at_runs)

    def _share(self, effect: Effect, at_runs: AtRuns | None) -> Figures:
        def bounds(
            confidence: float,
            value: Floats,
            hidden: Floats,
            doubt: Floats,
            part: Floats,
            whole: Floats,
            squares: Floats,
        ) -> Floats:
            own, total, rest = part.mean(axis=0), whole.mean(axis=0), squares.mean(axis=0)
            total = np.maximum(total, 0) + rest + intervals.ROUNDING**4
            # The remainder may lie wholly outside this effect, or wholly within it.
            least, most = np.clip(own / total, 0, 1), np.clip((own + rest) / total, 0, 1)
            unseen = 4 * intervals.TAIL_LEVERAGE * value * (1 - value) * total * hidden
            down, _ = intervals.margins(part - least * (whole + squares), confidence, unseen, doubt)
            _, up = intervals.margins(part + squares - most * (whole + squares), confidence, unseen, doubt)
            low, high = np.minimum(least, value) - down / total, np.maximum(most, value) + up / total
            return np.asarray(np.clip([low, high], 0, 1))

        own = self.anova.variance(effect)
        value = _ratio(own.value, self.variance)
        overall = _ratio(own.value @ self.importance, self.variance @ self.importance)

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            assert at_runs is not None
            return self._corrected(at_runs, block, r), self._corrected(self.centred, block, r), r * r

        doubt = own.doubt + value**2 * self.total.doubt
        return self._undefined_where_constant(self._figures(value, overall, doubt, per_run, bounds))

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
        doubt: Floats,
        per_run: Callable[[slice, Floats], tuple[Floats, ...]],
        bounds: Callable[..., Floats],
    ) -> Figures:
        """Apply `bounds` to the per-run values of each entry, and to their sums over the entries."""
        ends, overall_ends = np.full((2, len(value)), np.nan), np.full(2, np.nan)
        if self.confidence is not None:
            sums = np.zeros((1, 1))
            for block, r in self.held.residual_blocks():
                values = per_run(block, r)
                ends[:, block] = bounds(
                    self.confidence, value[block], self.hidden[block], doubt[block], *values
                )
                sums = sums + np.array([part @ self.importance[block] for part in values])
            hidden = self.hidden @ self.importance
            overall_ends = bounds(
                self.confidence, overall, hidden, (np.sqrt(doubt) @ self.importance) ** 2, *sums[:, :, None]
            )[:, 0]
        return Figures(np.vstack([value, ends]), np.r_[overall, overall_ends])

    def _corrected(self, effect: AtRuns, block: slice, r: Floats) -> Floats:
        return np.asarray(effect.variance[block] + 2 * r * self.fit.standardised(effect.scores, block))

    def _undefined_where_constant(self, figures: Figures) -> Figures:
        return Figures(
            np.where(self.fit.scale > 0, figures.entries, np.nan),
            np.where(self.unit > 0, figures.overall, np.nan),
        )


def _anova(joint: Joint, fit: Components, held: HeldOut, runs: int) -> Anova:
    fits = [fit.scores, *held.fits]
    if len(expansions := [each for each in fits if isinstance(each, Expansion)]) == len(fits):
        return ExactAnova(fit, held, expansions)
    first = held.residuals[np.argsort(held.fold, kind="stable")[:SELECTION_RUNS]]
    return SampledAnova(joint, fit, held, runs, float(np.linalg.norm(first) / np.sqrt(first.size)))


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the surrogate explains nothing."""
    return np.asarray(np.minimum(part / np.maximum(whole, TINY), 1))
