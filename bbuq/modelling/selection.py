"""The runs that each output is fitted to, and what their points can vouch for."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.caveats import Caveat, Kind
from bbuq.errors import NoResultError
from bbuq.estimates.design import Survey, survey
from bbuq.evidence import Evidence
from bbuq.modelling.fitted import Task
from bbuq.modelling.folds import canonical_order, plan
from bbuq.modelling.options import Options
from bbuq.origins import PointOrigin
from bbuq.recovery.levels import find_levels
from bbuq.surrogates.levels import Levels

FEWEST_RUNS_TO_FIT = 2
"""One to fit, and one to hold out."""


@dataclass(frozen=True)
class GoodRuns:
    task: Task
    y: Floats
    """Of all the runs, of which `rows` are the good ones, in the order of `task.x`."""
    rows: Ints
    numbers: Ints
    caveats: Sequence[Caveat]
    unseen: float
    """As in `Survey`."""
    copies: int
    """The runs that were left out because they repeat others exactly."""

    def entries(self) -> Floats:
        """(good runs, entries), as a copy."""
        return self.y[self.rows].reshape(len(self.rows), -1)

    @cached_property
    def levels(self) -> Levels | None:
        return find_levels(self.task.joint, self.task.x, self.entries())


def select_runs(
    evidence: Evidence, usable: Mapping[str, Bools], options: Options, shared: Sequence[Caveat]
) -> Iterator[tuple[str, GoodRuns]]:
    """Each output's runs, from the `usable` ones. Its caveats start with the `shared` ones."""
    joint, surveys = evidence.joint, dict[bytes, Survey]()
    order = canonical_order(joint.cdf(evidence.x))
    for name, y in evidence.y.items():
        good = order[usable[name][order]]
        rows = evidence.without_copies(good, name)
        if len(rows) < FEWEST_RUNS_TO_FIT:
            raise NoResultError("Every run is at the same point. A fit needs runs at different points.")
        x, repeats = evidence.x[rows], len(good) - len(rows)
        if (key := rows.tobytes() + usable[name].tobytes()) not in surveys:
            surveys[key] = _survey(evidence, rows, ~usable[name])
        surveyed, caveats = surveys[key], list(shared)
        if len(good) < len(y):
            caveats.append(Kind.FAILED_RUNS(failed=len(y) - len(good), total=len(y)))
        caveats += surveyed.caveats
        if repeats:
            caveats.append(Kind.REPEATED_RUNS(count=repeats))
        folds = plan(x, surveyed.sample, intervals=options.confidence is not None, discrete=joint.discrete)
        task = Task(joint, x, options, folds)
        yield name, GoodRuns(task, y, rows, evidence.numbers[rows], caveats, surveyed.unseen, repeats)


def _survey(evidence: Evidence, rows: Ints, failed: Bools) -> Survey:
    """Aimed runs lie where they do for a reason, so they are neither held out nor judged."""
    x, unaimed = evidence.x, evidence.origins != PointOrigin.AIMED
    plain = unaimed[rows] | (np.count_nonzero(unaimed[rows]) < FEWEST_RUNS_TO_FIT)
    designed = evidence.origins[rows[plain]] == PointOrigin.DESIGN
    surveyed = survey(evidence.joint, x[rows[plain]], designed, x[failed & unaimed])
    plain[np.flatnonzero(plain)] = surveyed.sample
    return replace(surveyed, sample=plain)
