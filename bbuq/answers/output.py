"""What can be asked of one output, beyond the figures that its fit stored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np

from bbuq.answers.evidence import points_of, values_at
from bbuq.answers.older_formats import conformal_prediction, model_from_held_out
from bbuq.answers.spread import shapley_effects
from bbuq.arrays import Floats, Ints
from bbuq.caveats import Caveat
from bbuq.chaos.terms import to_indices
from bbuq.errors import BbuqError, suggest
from bbuq.estimates import tails
from bbuq.estimates.anova import Effect, closed_effect, interaction, total_effect
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.estimates.projection import expand
from bbuq.estimates.stand_ins import stand_ins
from bbuq.estimates.statistics import Statistics
from bbuq.estimates.tails import SUPPORTED_RUNS
from bbuq.events.tails import NAME, FarTails
from bbuq.findings.output import OutputFindings
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.discrete import Label as Category
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_numbers, as_points
from bbuq.modelling.modeller import Modeller
from bbuq.modelling.options import Options
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.reach import Unseen

USUAL_QUANTILES = (0.05, 0.95)
FAR = 0.005
"""A tail of less probability is treated as an event, unless the runs fill it."""
MOST_FAR_ENTRIES = 8
"""That takes seconds for each entry, so a larger output keeps to plain draws of its surrogate."""


@dataclass(frozen=True)
class Moments:
    mean: Estimate
    std: Estimate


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
    @cached_property
    def fitted_model(self) -> FittedModel:
        """The one that was saved or, for a result of the first two formats, one of its held-out runs."""
        return self.model or model_from_held_out(self)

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
        chances = {name: each.chances for name, each in self.joint.categories.items() if each.std}
        return {
            name: {label: self._given(name, label) for label in labels} for name, labels in chances.items()
        }

    def _given(self, name: str, label: Category) -> Moments:
        joint = self.joint.with_inputs({name: Categorical([label])}).coded_like(self.joint)
        statistics = self.statistics_of(joint, self.stand_ins_for(joint)[1], rough=True)
        return Moments(shaped(statistics.mean(), self.shape), shaped(statistics.std().entries, self.shape))

    def stand_ins_for(self, joint: Joint) -> tuple[Unseen, HeldOut]:
        """The part of other inputs that is out of the runs' reach, and what runs of them would show."""
        unseen = self.fitted_model.reach.unseen(joint)
        return unseen, stand_ins(
            self.fitted_model, joint, 1.0 if self.held_out.unseen == 1 else unseen.weight
        )

    def statistics_of(self, joint: Joint, held: HeldOut, *, rough: bool = False) -> Statistics:
        return Statistics(joint, self.surrogate, held, self.fitted_model, self.confidence, rough=rough)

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
            Points in the inputs' own units. The interval is wider where the runs say less.
        """
        points = as_points(self.joint, x)
        if self.confidence and not self.model:
            figures = conformal_prediction(self, self.confidence, points)
        else:
            figures = tails.prediction(
                self.fitted_model, self.confidence, points, blind=self.held_out.unseen == 1
            )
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
        return self.statistics_of(self.joint, self.stand_ins or self.checked or self.held_out)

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
            far = self._far_tails.quantile(entry, float(level), figures[0, entry])
            figures[:, entry] = self._within(far, figures[:, entry])
        return self._tail(probability, figures, float(level))

    def tail_at_threshold(self, threshold: Any) -> Tail:
        levels = as_numbers(threshold, "The threshold")
        if levels.shape not in ((), self.shape) or not np.isfinite(levels).all():
            raise BbuqError(f"A threshold is a finite number, or one for each entry, not {threshold!r:.60}.")
        figures = self.distribution.exceedance(levels := np.broadcast_to(levels, self.shape).ravel())
        for entry in self._far(np.minimum(figures[0], 1 - figures[0])):
            far = self._far_tails.exceedance(entry, levels[entry], upper=bool(figures[0, entry] < 0.5))
            figures[:, entry] = self._within(far, figures[:, entry])
        rarest = np.minimum(figures[0], 1 - figures[0])[self.surrogate.scale > 0].min(initial=0.5)
        return self._tail(threshold, figures, float(rarest))

    def _far(self, tails: Floats) -> list[int]:
        """The entries whose tails of these probabilities are treated as events."""
        far = (tails < FAR) & (tails * len(self.vouching.x) < SUPPORTED_RUNS) & (self.surrogate.scale > 0)
        return np.flatnonzero(far).tolist() if len(far) <= MOST_FAR_ENTRIES else []

    @cached_property
    def _far_tails(self) -> FarTails:
        evidence = points_of({self.name: self})
        y = values_at(self, evidence.numbers).reshape(len(evidence), -1)
        known = {NAME: self.model} if self.model and self.is_default and self.confidence else {}
        confidence = self.confidence or USUAL_CONFIDENCE
        modeller = Modeller(replace(evidence, y={NAME: y}), Options(confidence=confidence), known)
        return FarTails(self.joint, modeller, confidence)

    def _within(self, far: Floats | None, plain: Floats) -> Floats:
        """The figures of a `far` tail. The `plain` interval also allows for what no run sees."""
        if far is None:
            return plain
        if self.confidence is None or self.vouching.unseen:
            return np.array([far[0], np.minimum(far[1], plain[1]), np.maximum(far[2], plain[2])])
        return far

    def _tail(self, level: Any, figures: Floats, probability: float) -> Tail:
        caveat = tails.tail_caveat(probability, len(self.vouching.x) if self.confidence else self._runs)
        return Tail(level, shaped(figures, self.shape), caveat if self.surrogate.scale.any() else None)

    def _columns(self, *names: str) -> list[int]:
        known = {name: [i] for i, name in enumerate(self.joint.columns)} | dict(self.joint.groups)
        for name in names or ("",):
            if not isinstance(name, str) or name not in known:
                raise BbuqError(f"There is no input {name!r}. {suggest(str(name), known)}")
        return sorted({column for name in names for column in known[name]})

    def _share(self, effect: Effect) -> Estimate:
        return shaped(next(self.statistics.shares([effect])).entries, self.shape)
