"""The analysis of variance of any surrogate under any inputs, from its values at scrambled Sobol points.

Each figure is the exact one of a control variate, plus the sampled excess of the surrogate's over that.
Parts of the variance are sampled by pick and freeze, which for dependent inputs gives Kucherenko's indices.
Shapley effects come from random orders of the inputs.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np

from bbuq.arrays import TINY, Bools, Floats
from bbuq.estimates.anova import AtRuns, Effect, Moment, is_large
from bbuq.estimates.controls import Control
from bbuq.estimates.disagreement import Probes
from bbuq.estimates.fold_effects import FoldEffects
from bbuq.estimates.hybrids import Sample, balanced_orders, draw, hybrid, splits_copula, walk
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.heldout import HeldOut

BLOCKS = 16  # The error of the sampling is measured between so many blocks of the points.
POINTS_PER_ORDER = 16  # A block is shared among whole balanced sets of orders, if each gets so many points.
MOST_SETS_OF_ORDERS = 4


class SampledAnova:
    """Its arrays of values are (points, 2, scores): the deviations of the surrogate, and of the control."""

    def __init__(
        self, joint: Joint, whole: Components, held: HeldOut, probes: Callable[[], Probes], control: Control
    ) -> None:
        self.joint, self.whole, self.held, self.control = joint, whole, held, control
        self._centre = control.mean
        (sample,) = draw(joint, "sobol", 1, control.points, tail=control.tail)
        values = self._values(sample)
        left = (values[:, 0] - values[:, 1]) * sample.weights[:, None]
        shifts = np.array([block.sum(axis=0) for block in np.split(left, BLOCKS)])
        self._centre = control.mean + shifts.sum(axis=0)
        self._mean = _summed(whole.standardised(control.mean), whole.standardised(shifts))
        values[:, 0] -= shifts.sum(axis=0)
        self._total = self._variance(control.coefficients, sample, values, values)
        self._folds = FoldEffects(joint, whole, held, probes, control, self._centre, self._total.value)
        self._frozen: dict[bytes, tuple[Moment, Moment]] = {}

    @property
    def expansion(self) -> Expansion:
        return self.control.expansion

    def mean(self) -> Moment:
        return self._mean

    def variance(self, effect: Effect) -> Moment:
        """The variance given many inputs is the whole variance, less the total one of the others."""
        parts = [(sum(sign for sign, mask in effect if is_large(mask)), self._total)]
        for sign, mask in effect:
            if mask.any() and not mask.all():
                closed, total = self._pick_and_freeze(~mask if is_large(mask) else mask)
                parts.append((-sign, total) if is_large(mask) else (sign, closed))
        value = np.maximum(sum(sign * part.value for sign, part in parts), 0)
        return Moment(value, np.sum([sign**2 * part.sampling_variance for sign, part in parts], axis=0))

    def folds_mean(self) -> Floats:
        return self.whole.standardised(self._folds.mean)

    def at_runs(self, effects: Sequence[Effect]) -> Iterator[AtRuns]:
        return self._folds.at_runs(effects, self.variance)

    def shapley(self, *, at_runs: bool) -> Iterator[tuple[Moment, AtRuns | None]]:
        """Each step of a walk takes from the mean square distance to its end what that input explains."""
        (a, b), (end, before), players = self._pairs, self._ends, len(self.joint.names)
        one_set_each = BLOCKS * 2 * players
        sets = int(np.clip(len(a) // (one_set_each * POINTS_PER_ORDER), 1, MOST_SETS_OF_ORDERS))
        orders = balanced_orders(players, min(one_set_each * sets, len(a) // 2))
        block = np.arange(len(a)) * BLOCKS // len(a)
        excess = np.zeros((players, BLOCKS, len(self.whole.scale)))
        for player, sample in walk(self.joint, a, b, orders):
            now = self._values(sample)
            distance, step = _signed(a, end - (before + now) / 2), now - before
            order = np.argsort(player, kind="stable")
            cells, starts = np.unique((player * BLOCKS + block)[order], return_index=True)
            pieces = (np.split(each[order], starts[1:]) for each in (distance, step))
            excess.reshape(players * BLOCKS, -1)[cells] += [*map(self._products, *pieces)]
            before = now
        exact = [self._exact(self.control.shapley(player)) for player in range(players)]
        moments = [self._rescaled(moment) for moment in map(_summed, exact, excess)]
        return zip(moments, self._folds.shapley(moments) if at_runs else repeat(None), strict=False)

    def main_effects(self, column: int, values: Floats) -> list[Floats]:
        joint, control, count = self.joint, self.control, self.control.plot_companions
        others = Sample.joined(draw(joint, "sobol", 3, count) * len(values))
        x, mask = others.x.copy(), np.arange(joint.dim) == column
        x[:, column] = np.repeat(values, count)
        points = hybrid(joint, Sample.at(joint, x), others, mask)
        noise = control.deviations(points) - control.functions(points) @ control.given(mask)
        return [
            (fit.predict(points.x) - noise).reshape(len(values), count, -1).mean(axis=1)
            for fit in (self.whole.scores, *self.held.fits)
        ]

    def _values(self, sample: Sample) -> Floats:
        scores = self.whole.scores.predict(sample.x)
        return np.stack([scores - self._centre, self.control.deviations(sample)], axis=1)

    def _products(self, a: Floats, b: Floats) -> Floats:
        return self.whole.sum_of_products(a.reshape(2 * len(a), -1), b.reshape(2 * len(b), -1))

    def _exact(self, part: Floats) -> Floats:
        return self.whole.sum_of_products(self.control.coefficients, part)

    def _variance(self, part: Floats, points: Sample, a: Floats, b: Floats) -> Moment:
        """The variance that is the mean product of `a` and `b`, and is that of `part` in the control."""
        excess = map(self._products, np.split(_signed(points, a), BLOCKS), np.split(b, BLOCKS))
        return _summed(self._exact(part), np.array([*excess]))

    @cached_property
    def _pairs(self) -> list[Sample]:
        return draw(self.joint, "sobol", 0, self.control.pairs, 2, self.control.tail)

    @cached_property
    def _ends(self) -> list[Floats]:
        return [self._values(sample) for sample in self._pairs]

    @cached_property
    def _paired_total(self) -> Floats:
        change = self._ends[0] - self._ends[1]
        return self._variance(self.control.coefficients, self._pairs[0], change / 2, change).value

    def _rescaled(self, part: Moment) -> Moment:
        """A part shares much of its error with the whole variance of the same pairs, so their ratio stays."""
        factor = np.clip(self._total.value / np.maximum(self._paired_total, TINY), 0, 2)
        return Moment(np.maximum(part.value, 0) * factor, part.sampling_variance)

    def _pick_and_freeze(self, few: Bools) -> tuple[Moment, Moment]:
        """The closed variance of some inputs in Saltelli's form, and their total variance in Jansen's."""
        if (key := few.tobytes()) not in self._frozen:
            (a, b), (at_a, at_b), control = self._pairs, self._ends, self.control
            change = self._values(hybrid(self.joint, a, b, few)) - at_b
            closed = self._variance(control.given(few), a, at_a, change)
            if splits_copula(self.joint, few):  # Otherwise these are the same points.
                change = self._values(hybrid(self.joint, b, a, ~few)) - at_b
            total = self._variance(control.coefficients - control.given(~few), a, change / 2, change)
            self._frozen[key] = self._rescaled(closed), self._rescaled(total)
        return self._frozen[key]


def _signed(points: Sample, values: Floats) -> Floats:
    """The values, weighted so that their sum is the surrogate's mean less the control's."""
    return values * np.outer(points.weights, [1, -1])[:, :, None]


def _summed(exact: Floats, by_block: Floats) -> Moment:
    return Moment(exact + by_block.sum(axis=0), BLOCKS * by_block.var(axis=0, ddof=1))
