"""What can be asked of one output, beyond the figures that its fit stored."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple
from warnings import warn

import numpy as np

from bbuq.answers.spread import shapley_effects
from bbuq.arrays import Floats, Ints
from bbuq.caveats import Caveat
from bbuq.chaos.terms import to_indices
from bbuq.errors import BbuqError, suggest
from bbuq.estimates import tails
from bbuq.estimates.anova import Effect, closed_effect, interaction, total_effect
from bbuq.estimates.design.other_inputs import Change
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.estimates.projection import expand
from bbuq.estimates.statistics import Statistics
from bbuq.estimates.tails import SUPPORTED_RUNS
from bbuq.events import tails as far_tails
from bbuq.events.limit_state import Evidence
from bbuq.findings.output import OutputFindings
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.discrete import Label as Category
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_numbers, as_points
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.heldout import HeldOut

USUAL_QUANTILES = (0.05, 0.95)
FAR, MOST_FAR_ENTRIES = 0.005, 8
"""A tail of less probability is treated as an event, unless the runs fill it. That takes seconds for each
entry, so a larger output keeps to plain draws of its surrogate."""


@dataclass(frozen=True)
class Moments:
    mean: Estimate
    std: Estimate


class GoodRuns(NamedTuple):
    numbers: Ints
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Tail:
    """A quantile or a probability of exceedance."""

    level: Any
    """The quantile's probability, or the threshold."""
    estimate: Estimate
    caveat: Caveat | None

    def warned(self) -> Estimate:
        if self.caveat:
            warn(self.caveat.text, stacklevel=3)
        return self.estimate


@dataclass(frozen=True, eq=False)
class OutputExpansion(Components):
    """An output's polynomial chaos expansion, as users see it. The constant term comes first."""

    scores: Expansion
    shape: tuple[int, ...]
    error: Estimate
    """Its own rms error over the output's standard deviation, with what it leaves out of the surrogate."""

    @cached_property
    def indices(self) -> Ints:
        """(terms, d): each term's degree in each input's orthonormal polynomials."""
        return to_indices(self.scores.terms, self.scores.basis.dim)

    @property
    def coefficients(self) -> Floats:
        """(terms, *shape), in the output's units."""
        coefficients = self.scale * self.standardised(self.scores.coefficients)
        coefficients[0] += self.offset
        return coefficients.reshape(-1, *self.shape)

    def predict(self, x: Floats) -> Floats:
        return super().predict(x).reshape(len(x), *self.shape)


class OutputAnswers(OutputFindings):
    def good_runs(self, entries: list[int] | None = None) -> GoodRuns:
        """With the whole output, or with some entries of the flattened one."""
        parts = [self.held_out, *([self.kept_in] if self.kept_in else [])]
        chosen = entries or list(range(len(self.surrogate.scale)))
        y = np.vstack([part.predicted_and_actual(self.surrogate, chosen)[1] for part in parts])
        return GoodRuns(
            np.concatenate([part.numbers for part in parts]),
            np.vstack([part.x for part in parts]),
            y if entries else y.reshape(len(y), *self.shape),
        )

    @cached_property
    def shapley(self) -> dict[str, Estimate]:
        """By input, its Shapley effect: its fair share of the variance.

        They sum to 1, also for dependent inputs.
        """
        ranking = self.ranking or shapley_effects(self.joint, self.statistics)
        return {name: shaped(figures.entries, self.shape) for name, figures in ranking.items()}

    @cached_property
    def by_category(self) -> dict[str, dict[Category, Moments]]:
        """By categorical input and label, the mean and the standard deviation under that label."""
        chances = {name: own.chances for name, own in self.joint.categories.items() if own.std}
        return {name: {label: self._given(name, label) for label in own} for name, own in chances.items()}

    def _given(self, name: str, label: Category) -> Moments:
        joint, held = (
            self.joint.with_inputs({name: Categorical([label])}).coded_like(self.joint),
            self.vouching,
        )
        change = Change(self.joint, joint, [self.joint], held.x, held.x[:0])
        stand_ins = change.stand_ins(held, max(held.unseen, change.beyond_reach(in_doubt=False)[0]))
        statistics = self.statistics_of(joint, stand_ins, rough=True)
        return Moments(shaped(statistics.mean(), self.shape), shaped(statistics.std().entries, self.shape))

    @property
    def vouching(self) -> HeldOut:
        """The held-out runs on which the statistics' intervals rest."""
        return self.stand_ins or self.held_out

    def statistics_of(self, joint: Joint, held: HeldOut, *, rough: bool = False) -> Statistics:
        """`held` is a part of the held-out runs, and stands for as large a part of all the runs."""
        runs = round(self._runs * len(held.x) / len(self.held_out.x))
        return Statistics(joint, self.surrogate, held, runs, self.confidence, rough=rough)

    @cached_property
    def expansion(self) -> OutputExpansion:
        """The polynomial chaos expansion, with `indices` (terms, d), `coefficients` and its own `error`."""
        fit, error = self.surrogate, self.error
        if isinstance(fit.scores, Expansion):
            return OutputExpansion(fit.scores, fit.loadings, fit.offset, fit.scale, self.shape, error)
        scores, loadings, left = expand(self.joint, fit, float(self.overall.error.value), self._runs)
        with np.errstate(invalid="ignore", divide="ignore"):
            loss = (fit.scale * np.sqrt(left)).reshape(self.shape) / self.std.value
        # The two errors are about independent, and their sum lies within the triangle inequality.
        ends = (
            np.hypot(error.value, loss),
            np.fmax(error.low - loss, loss - error.high).clip(0),
            error.high + loss,
        )
        return OutputExpansion(
            scores, loadings, fit.offset, fit.scale, self.shape, shaped(np.array(ends), self.shape)
        )

    @property
    def _runs(self) -> int:
        return self.learning_curve[-1].runs

    def predict(self, x: Any) -> Floats:
        """The surrogate's values.

        Parameters
        ----------
        x : array of shape (n, d), or columns by name
            Points in the inputs' own units. A random field is given by its modes' coefficients.

        Returns
        -------
        array of shape (n, ...)
            The output at each point.
        """
        points = as_points(self.joint, x)
        return self.surrogate.predict(points).reshape(len(points), *self.shape)

    def prediction(self, x: Any) -> Estimate:
        """As `predict`, with an interval for what the solver would give.

        Parameters
        ----------
        x : array of shape (n, d), or columns by name
            Points in the inputs' own units. The interval holds on average over new points, not at each.
        """
        points = as_points(self.joint, x)
        figures = tails.prediction(self.surrogate, self.held_out, self.confidence, points)
        return shaped(figures, (len(points), *self.shape))

    def quantile(self, probability: float) -> Estimate:
        """The value that the output stays under. Warns of a tail that lies beyond the runs.

        Parameters
        ----------
        probability : float
            Between 0 and 1, such as 0.95.
        """
        return self.tail_at_probability(probability).warned()

    def exceedance(self, threshold: Any) -> Estimate:
        """The probability that the output is above a threshold. Warns of a tail that lies beyond the runs.

        Parameters
        ----------
        threshold : float, or one for each entry
            In the output's units.
        """
        return self.tail_at_threshold(threshold).warned()

    def sobol_group(self, *names: str, total: bool = False) -> Estimate:
        """The Sobol index of a set of inputs.

        Parameters
        ----------
        *names : str
            Inputs, or modes of random fields.
        total : bool
            Whether to give the total index, with all their interactions with other inputs. By default it
            is the closed index: the share of the variance that they cause alone.
        """
        return self._share((total_effect if total else closed_effect)(self.joint.dim, self._columns(*names)))

    def sobol_pair(self, first: str, second: str) -> Estimate:
        """The second-order Sobol index: the share due to the interaction of two inputs, less each alone.

        Parameters
        ----------
        first, second : str
            Inputs, or modes of random fields.
        """
        if self.joint.copula:
            raise BbuqError(
                "Dependent inputs have no second-order indices. Use sobol_group, or the Shapley effects."
            )
        a, b = self._columns(first), self._columns(second)
        if set(a) & set(b):
            raise BbuqError(f"A pair needs two different inputs, but {first!r} and {second!r} overlap.")
        return self._share(interaction(self.joint.dim, a, b))

    @cached_property
    def statistics(self) -> Statistics:
        return self.statistics_of(self.joint, self.vouching)

    @cached_property
    def distribution(self) -> tails.OutputDistribution:
        return tails.OutputDistribution(self.joint, self.surrogate, self.vouching, self.confidence)

    @cached_property
    def usual_quantiles(self) -> dict[float, Estimate]:
        """Those that a report always gives. For a vector output they are of the entry that varies most."""
        widest = [int(np.argmax(self.std.value))]
        return {p: shaped(self.distribution.quantile(p, widest), ()) for p in USUAL_QUANTILES}

    def tail_at_probability(self, probability: float) -> Tail:
        level = as_numbers(probability, "The probability")
        if level.ndim or not 0 < level < 1:
            raise BbuqError(
                f"A quantile needs one probability between 0 and 1, such as 0.95, not {probability!r}."
            )
        figures = self.distribution.quantile(float(level))
        for entry in self._far(np.full(figures.shape[1], min(level, 1 - level))):
            found = far_tails.quantile(self._evidence(entry), float(level), figures[0, entry], self._level)
            figures[:, entry] = self._within(found, figures[:, entry])
        return self._tail(probability, figures, float(level))

    def tail_at_threshold(self, threshold: Any) -> Tail:
        levels = as_numbers(threshold, "The threshold")
        if levels.shape not in ((), self.shape) or not np.isfinite(levels).all():
            raise BbuqError(f"A threshold is a finite number, or one for each entry, not {threshold!r:.60}.")
        figures = self.distribution.exceedance(levels := np.broadcast_to(levels, self.shape).ravel())
        for entry in self._far(np.minimum(figures[0], 1 - figures[0])):
            upper = bool(figures[0, entry] < 0.5)
            found = far_tails.exceedance(self._evidence(entry), levels[entry], self._level, upper=upper)
            figures[:, entry] = self._within(found, figures[:, entry])
        rarest = np.minimum(figures[0], 1 - figures[0])[self.surrogate.scale > 0].min(initial=0.5)
        return self._tail(threshold, figures, float(rarest))

    def _far(self, tails: Floats) -> list[int]:
        """The entries whose tails of these probabilities are treated as events."""
        far = (tails < FAR) & (tails * len(self.vouching.x) < SUPPORTED_RUNS) & (self.surrogate.scale > 0)
        return np.flatnonzero(far).tolist() if len(far) <= MOST_FAR_ENTRIES else []

    def _evidence(self, entry: int) -> Evidence:
        runs, name = self.good_runs([entry]), far_tails.NAME
        noisy, fit = frozenset([name] * self.noisy), self.surrogate
        exact = {name: lambda x: fit.values(fit.scores.predict(x), [entry])[:, 0]} if self.exact else {}
        drawn, sampled = self.drawn or self.joint, len(self.vouching.x)
        return Evidence(self.joint, drawn, runs.x, {name: runs.y[:, 0]}, runs.x[:0], sampled, noisy, exact)

    @property
    def _level(self) -> float:
        return self.confidence or USUAL_CONFIDENCE

    def _within(self, found: Floats | None, plain: Floats) -> Floats:
        """The figures `found` for a far tail. The `plain` interval also allows for what no run sees."""
        if found is None:
            return plain
        if self.confidence is None or self.vouching.unseen:
            return np.array([found[0], np.minimum(found[1], plain[1]), np.maximum(found[2], plain[2])])
        return found

    def _tail(self, level: Any, figures: Floats, probability: float) -> Tail:
        caveat = tails.tail_caveat(probability, len(self.vouching.x) if self.kept_in else self._runs)
        return Tail(level, shaped(figures, self.shape), caveat if self.surrogate.scale.any() else None)

    def _columns(self, *names: str) -> list[int]:
        known = {name: [i] for i, name in enumerate(self.joint.columns)} | dict(self.joint.groups)
        for name in names or ("",):
            if not isinstance(name, str) or name not in known:
                raise BbuqError(f"There is no input {name!r}. {suggest(str(name), known)}")
        return sorted({column for name in names for column in known[name]})

    def _share(self, effect: Effect) -> Estimate:
        return shaped(next(self.statistics.shares([effect])).entries, self.shape)
