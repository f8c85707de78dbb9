"""What the runs say of an event at any point, as a function of independent standard normal variables."""

from functools import cached_property, partial

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from bbuq.arrays import Bools, Floats, blocks
from bbuq.events.beliefs import Belief, Known, Modelled, Unmoved
from bbuq.events.language import Condition, Event, Logic
from bbuq.inputs.designs import unit_points
from bbuq.inputs.joint import Joint
from bbuq.modelling.modeller import Modeller
from bbuq.recovery.components import deviations
from bbuq.surrogates.derived import NUMBERS_AT_ONCE
from bbuq.surrogates.fitted_model import FittedModel

FEWEST_GOOD_RUNS = 6
"""Fewer good runs cannot show where an event begins."""
NEAR = 0.95
"""A point is near the event if it is nearer than this share of the inputs' probability."""
FEWEST_BREAKDOWNS = 3
"""Fewer failed runs near the event mark no region."""
BY_CHANCE = 0.01
"""Nor do they if chance would set them so far apart from the good runs more often than this."""
SURE = 1e3
"""The score of a condition that plainly holds, in standard deviations of a margin."""
TIE = 1e-7
"""With discrete inputs, a value that is within this share of the runs' spread of a threshold is at it."""
SPREAD_PROBES = 512
"""So many points show the usual spread of a margin."""


class LimitState:
    """Under the inputs `joint`, by the models of a `modeller`.

    `logic` joins the `beliefs`. Where the solver fails near the event, that is one more alternative.
    """

    def __init__(self, event: Event, joint: Joint, modeller: Modeller) -> None:
        self.event, self.joint, self.logic, self.dim = event, joint, event.logic, joint.dim
        self._modeller, evidence = modeller, modeller.evidence
        self.good = evidence.usable(*event.outputs)
        margins = event.margins(evidence.x, evidence.y)
        self.occurred = self.good & event.occurred(margins)
        self.undefined = self.good & np.isnan(margins).any(axis=0)
        """These three mark runs of the evidence."""
        # In the order of their points, so that the order in which they were made changes nothing.
        order = np.lexsort(evidence.x.T)
        self.x, self.failed = (evidence.x[order[rows[order]]] for rows in (self.good, ~self.good))
        self.sampled = int(np.count_nonzero(self.good & ~evidence.chosen))
        self.beliefs = [*map(self._belief, event.conditions, (values[self.good] for values in margins))]
        self._scales = self._spreads()
        self.breakdowns = self._near(self.failed)
        """How many runs failed near the event."""
        if self.breakdowns >= FEWEST_BREAKDOWNS and (region := self._failing_region()):
            self.logic = Logic(False, (event.logic, len(self.beliefs)))
            self.beliefs.append(Modelled(region))
            self._scales = self._spreads()

    @property
    def tried(self) -> Floats:
        """The points of all the runs."""
        return np.vstack([self.x, self.failed])

    @property
    def freedom(self) -> float:
        """The degrees of freedom of the standard errors."""
        return max(len(self.x) - 1, 2)

    @property
    def counted(self) -> Bools:
        """Whether the event occurred, in each of the runs that are a sample of these inputs."""
        evidence = self._modeller.evidence
        if evidence.joint.differences(self.joint) or not self.event.outputs or len(self.x) < FEWEST_GOOD_RUNS:
            return self.occurred[:0]
        runs = self._modeller.runs(self.event.outputs[0])
        return self.occurred[runs.rows[runs.task.plan.sample]]

    @property
    def counts_breakdowns(self) -> bool:
        return self.logic is not self.event.logic

    @property
    def blind(self) -> bool:
        """Whether the runs all give some margin one value, and so show nothing of where it changes."""
        return any(isinstance(belief, Unmoved) for belief in self.beliefs)

    def points(self, u: Floats) -> Floats:
        return self.joint.at_scores(self.joint.correlated(u[:, : self.joint.dim]))

    def variables(self, x: Floats) -> Floats:
        """The inverse of `points`."""
        u = np.zeros((len(x), self.dim))
        u[:, : self.joint.dim] = self.joint.decorrelated(self.joint.scores(x))
        return u

    def margins(self, u: Floats) -> Floats:
        """Each belief's margin, (beliefs, n), in units of its usual spread."""
        x = self.points(u)
        return np.asarray(
            np.clip([belief.margin(x, u) for belief in self.beliefs] / self._scales, -SURE, SURE)
        )

    def margins_and_errors(self, u: Floats) -> tuple[Floats, Floats]:
        """Those margins, with their standard errors."""
        x = self.points(u)
        margins, errors = np.swapaxes([belief.margin_and_error(x, u) for belief in self.beliefs], 0, 1)
        return np.clip(margins / self._scales, -SURE, SURE), np.minimum(errors / self._scales, 10 * SURE)

    def score(self, u: Floats, shift: float = 0.0, logic: Logic | None = None) -> Floats:
        """Above 0 in the event, if every margin is larger than it seems by `shift` standard errors."""
        margins, errors = self.margins_and_errors(u) if shift else (self.margins(u), 0)
        return (logic or self.logic).combine(margins + shift * errors)

    def _belief(self, condition: Condition, margins: Floats) -> Belief:
        modeller, subject, finite = self._modeller, condition.subject, margins[np.isfinite(margins)]
        if not (subject and (outputs := condition.margin.outputs)):
            return Known(condition)
        if len(finite) < FEWEST_GOOD_RUNS or not deviations(finite[:, None])[1].any():
            return Unmoved(2 * condition.holds(margins).sum() > len(margins))
        x, y = modeller.evidence.x, modeller.evidence.y
        values, entry = subject.formula.evaluate(x, y).ravel(), subject.entry(x, y)
        model = (
            modeller.model_of(values, subject.formula)
            if entry is None
            else modeller.model(*subject.formula.outputs)
        )
        values = values[self.good & np.isfinite(values)]
        is_above = condition.strict == (subject.sign > 0)
        level = _edge(model, entry or 0, values, subject.threshold, strict=is_above)
        noise = self.dim if any(map(modeller.is_noisy, outputs)) else None
        self.dim += noise is not None
        undefined = partial(self._undefined, condition) if np.isnan(margins).any() else None
        return Modelled(model, entry or 0, subject.sign, level, noise, undefined)

    def _undefined(self, condition: Condition, x: Floats) -> Bools:
        shapes = {name: self._modeller.evidence.y[name].shape[1:] for name in condition.margin.outputs}
        fits = {name: self._modeller.model(name).surrogate for name in shapes}

        def margins(x: Floats) -> Floats:
            outputs = {name: fit.predict(x).reshape(len(x), *shapes[name]) for name, fit in fits.items()}
            return condition.margin.evaluate(x, outputs).ravel()

        parts = blocks(len(x), sum(len(fit.scale) for fit in fits.values()), NUMBERS_AT_ONCE)
        return np.concatenate([np.isnan(margins(x[rows])) for rows in parts])

    @cached_property
    def _probes(self) -> Floats:
        return np.asarray(ndtri(unit_points("sobol", 3, self.dim, 0, SPREAD_PROBES)))

    def _spreads(self) -> Floats:
        x = self.points(self._probes)
        margins = np.array([belief.margin(x, self._probes) for belief in self.beliefs])
        spreads = deviations(np.where(np.isfinite(margins), margins, 0).T)[1][:, None]
        return np.where(spreads > 0, spreads, 1)

    def _near(self, x: Floats) -> int:
        if not len(x):
            return 0
        near = min(float(np.quantile(self.score(self._probes), NEAR)), 0)
        return int(np.sum(self.score(self.variables(x)) >= near))

    def _failing_region(self) -> FittedModel | None:
        """Where runs fail, if a classifier tells those from the others better than chance.

        Its margin is a run's signed distance to the nearest of the other kind. A fit of that keeps its error
        near the boundary, where a fit of zeros and ones spreads it over all the inputs.
        """
        from scipy.stats import mannwhitneyu

        evidence, failed = self._modeller.evidence, ~self.good
        if len(self.x) < FEWEST_GOOD_RUNS:
            return None
        classifier = self._modeller.model_of(1.0 * failed)
        guessed = classifier.held_out.predicted_and_actual(classifier.surrogate, [0])[0][:, 0]
        fell = np.isin(classifier.held_out.numbers, evidence.numbers[failed])
        if (
            not fell.any()
            or not mannwhitneyu(guessed[fell], guessed[~fell], alternative="greater").pvalue < BY_CHANCE
        ):
            return None
        u, gaps = self.variables(evidence.x), np.empty(len(failed))
        for rows in failed, ~failed:
            gaps[rows] = KDTree(u[~rows]).query(u[rows])[0]
        return self._modeller.model_of(np.where(failed, gaps, -gaps))


def _edge(model: FittedModel, entry: int, values: Floats, threshold: float, *, strict: bool) -> float:
    """The latent value past which an entry is above the threshold or, unless `strict`, at it.

    An output that can be exactly at the threshold needs a level beside it. The runs gave these `values`.
    """
    if (levels := model.surrogate.levels) and levels.confine(entry):
        return levels.edge(entry, threshold, strict=strict)
    side, steps = 1 if strict else -1, values - values[0]
    if np.abs(steps - np.rint(steps)).max() < TIE < np.ptp(steps) and np.abs(values).max() < 1 / TIE:
        return float(values[0] + np.floor(threshold - values[0] + side * TIE) + 0.5)
    return threshold + (
        0 if model.reach.joint.continuous.all() else side * TIE * float(model.surrogate.scale[entry])
    )
