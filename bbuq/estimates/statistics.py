"""Moments and shares of the variance, with intervals by cross-fitting.

Values are those of the fit on all the runs. For the intervals, let f be the fit that did not see a run,
r the run's residual, and g an effect of f. The mean of |g|^2 + 2 r g over the runs is the true
variance of that effect, short of a remainder between 0 and the mean of r^2.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.chaos.terms import CONSTANT
from bbuq.estimates import intervals
from bbuq.estimates.accuracy import Accuracy
from bbuq.estimates.anova import Anova, AtRuns, Effect, ExactAnova, Moment, closed_effect
from bbuq.estimates.controls import ExpansionControl, LinearControl
from bbuq.estimates.disagreement import Probes
from bbuq.estimates.estimate import Figures
from bbuq.estimates.sampling import SampledAnova
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.reach import UNSEEN

ROUGH_POINTS = 2**14
"""Rough statistics, such as those of each label, get at most so many points."""


class Statistics:
    """The statistics of `fit`. With no `confidence`, the ends of the intervals are NaN."""

    def __init__(
        self,
        joint: Joint,
        fit: Components,
        held: HeldOut,
        model: FittedModel,
        confidence: float | None,
        *,
        rough: bool = False,
    ) -> None:
        """`rough` statistics are sampled at few points, and cost a small part of the others."""
        self.fit, self.held, self.confidence = fit, held, confidence
        probes = cache(partial(Probes.of, joint, fit, held))
        self.anova = _anova(joint, fit, held, len(model.reach.x), probes, rough=rough)
        self.unit, self.importance = fit.scale.max(), fit.importance
        everything = closed_effect(joint.dim, range(joint.dim))
        self.total = self.anova.variance(everything)
        self.variance = self.total.value
        self.accuracy = Accuracy(joint, fit, held, model, self.variance, probes, confidence)
        self._stretch = np.array([[1], [(1 - held.unseen) ** 2], [1 + held.unseen * ((1 + UNSEEN) ** 2 - 1)]])
        """The factors by which the part that the runs do not see may change a variance."""
        if confidence is not None:
            (self.centred,) = self.anova.at_runs([everything])

    def mean(self) -> Floats:
        fit, mean = self.fit, self.anova.mean()
        value, ends = mean.value, np.full((2, len(mean.value)), np.nan)
        if self.confidence is not None:
            centre, shared = self.anova.folds_mean(), mean.sampling_variance + self.accuracy.bias
            for block, r in self.held.residual_blocks():
                r = self.held.weighted(r)
                down, up = intervals.margins(r, self.confidence, self.accuracy.hidden[block], shared[block])
                corrected = centre[block] + r.mean(axis=0)
                ends[0, block] = np.minimum(corrected, value[block]) - down
                ends[1, block] = np.maximum(corrected, value[block]) + up
            ends += np.outer([-1, 1], UNSEEN * self.held.unseen * np.sqrt(np.maximum(self.variance, 1)))
        rounding = 4 * np.spacing(np.abs(fit.offset)) * (fit.scale > 0) * np.array([[0], [-1], [1]])
        return np.asarray(fit.offset + fit.scale * np.vstack([value, ends]) + rounding)

    def std(self) -> Figures:
        def bounds(
            confidence: float, value: Floats, hidden: Floats, shared: Floats, whole: Floats, squares: Floats
        ) -> Floats:
            down, _ = intervals.margins(whole, confidence, hidden, shared)
            _, up = intervals.margins(whole + squares, confidence, hidden, shared)
            low, high = whole.mean(axis=0), (whole + squares).mean(axis=0)
            return np.array([np.maximum(np.minimum(low, value) - down, 0), np.maximum(high, value) + up])

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            return self._corrected(self.centred, block, r), self.held.weighted(r * r)

        variance = self._figures(
            self.variance, self.variance @ self.importance, self.total.sampling_variance, per_run, bounds
        )
        variance = variance.changed(lambda rows: rows * self._stretch)
        return Figures(self.fit.scale * np.sqrt(variance.entries), self.unit * np.sqrt(variance.overall))

    def shares(self, effects: Sequence[Effect]) -> Iterator[Figures]:
        """The share of the variance that each effect has."""
        at_runs = [None] * len(effects) if self.confidence is None else self.anova.at_runs(effects)
        return map(self._share, map(self.anova.variance, effects), at_runs)

    def shapley(self) -> list[Figures]:
        """Each input's Shapley effect, as a share of the variance."""
        return [self._share(*effect) for effect in self.anova.shapley(at_runs=self.confidence is not None)]

    def _share(self, moment: Moment, at_runs: AtRuns | None) -> Figures:
        def bounds(
            confidence: float,
            value: Floats,
            hidden: Floats,
            shared: Floats,
            part: Floats,
            whole: Floats,
            squares: Floats,
        ) -> Floats:
            explained, total, rest = part.mean(axis=0), whole.mean(axis=0), squares.mean(axis=0)
            total = np.maximum(total, 0) + rest + intervals.ROUNDING**4
            # The remainder may lie wholly outside this effect, or wholly within it.
            least, most = np.clip(explained / total, 0, 1), np.clip((explained + rest) / total, 0, 1)
            hidden = value * (1 - value) * hidden
            down, _ = intervals.margins(part - least * (whole + squares), confidence, hidden, shared)
            _, up = intervals.margins(part + squares - most * (whole + squares), confidence, hidden, shared)
            low, high = np.minimum(least, value) - down / total, np.maximum(most, value) + up / total
            return np.asarray(np.clip([low, high], 0, 1))

        value = _ratio(moment.value, self.variance)
        overall = _ratio(moment.value @ self.importance, self.variance @ self.importance)

        def per_run(block: slice, r: Floats) -> tuple[Floats, ...]:
            assert at_runs is not None
            return (
                self._corrected(at_runs, block, r),
                self._corrected(self.centred, block, r),
                self.held.weighted(r * r),
            )

        shared = moment.sampling_variance + value**2 * self.total.sampling_variance
        share = self._figures(value, overall, shared, per_run, bounds)
        loose = 1 - self._stretch[1] / self._stretch[2]
        share = share.changed(lambda rows: rows + loose * np.array([0 * rows[0], -rows[1], 1 - rows[2]]))
        return share.where(self.fit.scale > 0)

    def _figures(
        self,
        value: Floats,
        overall: Floats,
        shared: Floats,
        per_run: Callable[[slice, Floats], tuple[Floats, ...]],
        bounds: Callable[..., Floats],
    ) -> Figures:
        """Apply `bounds` to the per-run values of each entry, and to their sums over the entries."""
        ends, overall_ends = np.full((2, len(value)), np.nan), np.full(2, np.nan)
        if self.confidence is not None:
            # An error moves a variance in proportion to the fit's own deviation where that error lies.
            leverage = np.maximum(self.accuracy.disagreement.leverage, self.variance)
            sums, hidden = np.zeros((1, 1)), 4 * leverage * self.accuracy.hidden
            shared = shared + self.variance * self.accuracy.bias
            for block, r in self.held.residual_blocks():
                values = per_run(block, r)
                ends[:, block] = bounds(self.confidence, value[block], hidden[block], shared[block], *values)
                sums = sums + np.array([part @ self.importance[block] for part in values])
            summed = (np.sqrt([hidden, shared]) @ self.importance) ** 2
            overall_ends = bounds(self.confidence, overall, *summed, *sums[:, :, None])[:, 0]
        return Figures(np.vstack([value, ends]), np.r_[overall, overall_ends])

    def _corrected(self, effect: AtRuns, block: slice, r: Floats) -> Floats:
        return np.asarray(
            effect.variance[block] + 2 * self.held.weighted(r) * self.fit.standardised(effect.scores, block)
        )


def _anova(
    joint: Joint, fit: Components, held: HeldOut, runs: int, probes: Callable[[], Probes], *, rough: bool
) -> Anova:
    if not held.scores.size:  # A constant output has no scores to sample, under any inputs.
        constant = Expansion(joint.basis, CONSTANT, np.zeros((1, 0)))
        return ExactAnova(joint, fit, held, [constant] * (1 + len(held.fits)))
    if rough:
        return SampledAnova(
            joint, fit, held, probes, LinearControl(joint, fit, held.usual_error, ROUGH_POINTS)
        )
    if joint.copula:
        return SampledAnova(joint, fit, held, probes, LinearControl(joint, fit, held.usual_error))
    fits = [fit.scores, *held.fits]
    if len(expansions := [each for each in fits if isinstance(each, Expansion)]) == len(fits):
        return ExactAnova(joint, fit, held, expansions)
    control = ExpansionControl(joint, fit, held.usual_error, runs)
    return SampledAnova(joint, fit, held, probes, control)


def _ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where the surrogate explains nothing."""
    return np.asarray(np.minimum(part / np.maximum(whole, TINY), 1))
