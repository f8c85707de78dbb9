"""The runs that each output is fitted to, and what their points can vouch for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.caveats import Caveat, Kind
from bbuq.errors import NoResultError
from bbuq.estimates.design import Survey, survey
from bbuq.evidence import Evidence
from bbuq.inputs.points import copies
from bbuq.modelling.fits import Fits, FitTask
from bbuq.modelling.folds import canonical_order, plan
from bbuq.modelling.options import Options
from bbuq.origins import PointOrigin
from bbuq.recovery.levels import find_levels
from bbuq.surrogates.components import Components
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.reach import Reach
from bbuq.surrogates.surrogate import Surrogate

FEWEST_RUNS_TO_FIT = 2
"""One to fit, and one to hold out."""


@dataclass(frozen=True)
class OutputRuns:
    task: FitTask
    y: Floats
    """The output in all the runs, of which `rows` are the good ones, in the order of `task.x`."""
    rows: Ints
    numbers: Ints
    survey: Survey
    failed: Floats
    """The points of the runs that did not give it."""
    unaimed: int
    """The number of all the runs that were not aimed."""
    copies: int
    """The number of runs that were left out because they repeat others exactly."""
    checking: Floats
    """For each good run, its weight if it is a checking run, and else 0."""

    def entries(self) -> Floats:
        """(good runs, entries), as a copy."""
        return self.y[self.rows].reshape(len(self.rows), -1)

    @cached_property
    def levels(self) -> Levels | None:
        return find_levels(self.task.joint, self.task.x, self.entries())

    @property
    def caveats(self) -> list[Caveat]:
        failed = [Kind.FAILED_RUNS(failed=len(self.failed), total=len(self.y))] if len(self.failed) else []
        repeated = [Kind.REPEATED_RUNS(count=self.copies)] if self.copies else []
        return [*failed, *self.survey.caveats, *repeated]

    def part(self, kept: Bools) -> "OutputRuns":
        """Some of the good runs, with folds of their own. The others count as failed."""
        task, x = self.task, self.task.x[kept]
        sample, held = self.survey.sample[kept], task.plan.fold[kept] >= 0
        folds = plan(
            x, sample, held, intervals=task.options.confidence is not None, discrete=task.joint.discrete
        )
        task = replace(task, x=x, plan=replace(folds, smaller=[]))
        return replace(
            self,
            failed=np.vstack([self.failed, self.task.x[~kept]]),
            task=task,
            rows=self.rows[kept],
            numbers=self.numbers[kept],
            checking=self.checking[kept],
        )

    def held_out(self, fits: Fits) -> HeldOut:
        fold = self.task.plan.fold
        return self.as_seen_by(fits.whole, fold, fits.refits[: fold.max() + 1])

    def as_seen_by(self, whole: Components, fold: Ints, refits: Sequence[Surrogate]) -> HeldOut:
        held = HeldOut.of(whole, self.numbers, self.task.x, self.entries(), fold, refits)
        return replace(held, levels=self.levels)

    def reach(self, fit: Components) -> Reach:
        task = self.task
        return Reach(task.joint, task.x, self.failed, self.unaimed, fit.scores, self.survey.failing > 0)


def select_runs(
    evidence: Evidence, y: Floats, usable: Bools, options: Options, surveys: dict[bytes, Survey]
) -> OutputRuns:
    """The `usable` runs of the output `y`. Outputs with the same runs share one of the `surveys`."""
    joint, aimed = evidence.joint, evidence.chosen
    order = canonical_order(joint.cdf(evidence.x))
    good = order[usable[order]]
    # A copy of a run would pass for more evidence. Discrete inputs repeat by nature, so their copies stay.
    rows = good if joint.discrete else good[~copies(evidence.x[good], y[good])]
    if len(rows) < FEWEST_RUNS_TO_FIT:
        raise NoResultError("Every run is at the same point. A fit needs runs at different points.")
    if (key := rows.tobytes() + usable.tobytes()) not in surveys:
        surveys[key] = _survey(evidence, rows, ~usable)
    x, intervals = evidence.x[rows], options.confidence is not None
    folds = plan(x, surveys[key].sample, aimed[rows], intervals=intervals, discrete=joint.discrete)
    return OutputRuns(
        FitTask(joint, x, options, folds),
        y,
        rows,
        evidence.numbers[rows],
        surveys[key],
        evidence.x[order[~usable[order]]],
        int(np.count_nonzero(~aimed)),
        len(good) - len(rows),
        np.where(
            evidence.origins == PointOrigin.CHECKING,
            evidence.weights if evidence.weights is not None else 0,
            0,
        )[rows],
    )


def _survey(evidence: Evidence, rows: Ints, failed: Bools) -> Survey:
    """Aimed runs lie where they do for a reason, so they are not judged."""
    x, unaimed = evidence.x, ~evidence.chosen
    plain = unaimed[rows] | (np.count_nonzero(unaimed[rows]) < FEWEST_RUNS_TO_FIT)
    designed = evidence.origins[rows[plain]] == PointOrigin.DESIGN
    surveyed = survey(evidence.joint, x[rows[plain]], designed, x[failed & unaimed])
    plain[np.flatnonzero(plain)] = surveyed.sample
    return replace(surveyed, sample=plain)
