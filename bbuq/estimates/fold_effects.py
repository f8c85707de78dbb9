"""The effects of the folds' fits at their held-out runs, for a sampled analysis of variance.

Each is the control's exact effect, plus that of what the control leaves of a fold's fit. The latter is a mean
over a few companions of each run, which supply the inputs that are not given.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbuq.arrays import TINY, Floats, blocks
from bbuq.estimates.anova import AtRuns, Effect, Moment, is_large
from bbuq.estimates.controls import FEWEST_POINTS, MOST_SAMPLED_NUMBERS, Control
from bbuq.estimates.disagreement import Probes
from bbuq.estimates.hybrids import Sample, balanced_orders, draw, hybrid, walk
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.heldout import HeldOut


@dataclass(frozen=True, eq=False)
class FoldEffects:
    """`centre` is the mean of the scores of the `whole` fit, and `total` its variance."""

    joint: Joint
    whole: Components
    held: HeldOut
    probes: Callable[[], Probes]
    control: Control
    centre: Floats
    total: Floats

    @property
    def mean(self) -> Floats:
        return self.centre + self._drift[0]

    def at_runs(self, effects: Sequence[Effect], variance: Callable[[Effect], Moment]) -> Iterator[AtRuns]:
        """Where few inputs are given, taking off the companions' own mean cancels most of their noise."""
        runs, others = self._companions
        for block in blocks(len(effects), 2 * runs.x.size + len(runs) * len(self.mean), MOST_SAMPLED_NUMBERS):
            masks = {mask.tobytes(): mask for effect in effects[block] for _, mask in effect if mask.any()}
            hybrids = [hybrid(self.joint, runs, others, mask) for mask in masks.values()]
            unconditional, *means = self._left(Sample.joined([others, *hybrids])).mean(axis=2)
            left = {
                key: mean - (self.mean if is_large(mask) else unconditional)
                for (key, mask), mean in zip(masks.items(), means, strict=True)
            }
            for effect in effects[block]:
                part = np.sum([sign * self.control.given(mask) for sign, mask in effect], axis=0)
                rest = sum(sign * left[mask.tobytes()] for sign, mask in effect if mask.any())
                yield self._effect(part, np.asarray(rest), variance(effect).value)

    def shapley(self, variances: Sequence[Moment]) -> Iterator[AtRuns]:
        """The mean step of each run's fit as an input joins those that are given."""
        (runs, others), count = self._companions, self.control.companions
        orders = balanced_orders(len(variances), min(len(runs), FEWEST_POINTS))
        steps, before = np.zeros((len(variances), *self.held.scores.shape)), self._left(others)[0]
        for player, sample in walk(self.joint, runs, others, orders):
            now = self._left(sample)[0]
            np.add.at(
                steps, (player.reshape(-1, count), np.arange(len(now))[:, None]), (now - before) / count
            )
            before = now
        for place, variance in enumerate(variances):
            yield self._effect(self.control.shapley(place), steps[place], variance.value)

    def _effect(self, part: Floats, rest: Floats, variance: Floats) -> AtRuns:
        """The effect with that `part` of the control, that `rest` at the runs, and that whole `variance`."""
        _, steps, scatter = self._drift
        spread = scatter * variance / np.maximum(self.total, TINY)
        moved = 2 * self.whole.sum_of_products(part, steps) + spread
        return AtRuns(self._functions @ part + rest, variance + moved)

    @cached_property
    def _drift(self) -> tuple[Floats, Floats, Floats]:
        """The steps in mean and coefficients from the whole fit to the folds', and the mean square gap."""
        probes, shares = self.probes(), self.held.shares
        gaps = probes.folds - probes.whole
        gap = np.tensordot(shares, gaps, 1)
        mean, functions = probes.mean(gap), self.control.functions(Sample.at(self.joint, probes.x))
        scatter = shares @ [self.whole.sum_of_squares(probes.scaled(each)) for each in gaps]
        return mean, probes.scaled(functions).T @ probes.scaled(gap - mean), scatter

    @cached_property
    def _functions(self) -> Floats:
        return self.control.functions(Sample.at(self.joint, self.held.x))

    @cached_property
    def _companions(self) -> tuple[Sample, Sample]:
        """Each held-out run several times, and as many random points."""
        runs = Sample.at(self.joint, np.repeat(self.held.x, self.control.companions, axis=0))
        return runs, draw(self.joint, "random", 2, len(runs))[0]

    def _left(self, points: Sample) -> Floats:
        """(samples, runs, companions, scores): each run's fit less the control, at joined samples."""
        shape = (len(self.held.x), self.control.companions)
        fold = np.resize(np.repeat(self.held.fold, shape[1]), len(points))
        left = -self.control.deviations(points)
        for k, fit in enumerate(self.held.fits):
            left[fold == k] += fit.predict(points.x[fold == k])
        return left.reshape(-1, *shape, left.shape[1])
