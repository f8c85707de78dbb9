"""What a goal is: it assesses the runs, says when to end, and proposes more runs. It does no I/O."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from bbuq.arrays import Floats
from bbuq.events.limit_state import FEWEST_GOOD_RUNS
from bbuq.evidence import Evidence
from bbuq.inputs.joint import Joint
from bbuq.origins import CHOSEN, PointOrigin
from bbuq.result import Result

Knowledge = TypeVar("Knowledge")

FIRST_RUNS = 20
"""So many plain runs come first, which is enough for the intervals of the usual statistics."""
SPARE_RUNS = 10
"""With many inputs, the first runs outnumber those by so many."""


@dataclass(frozen=True)
class Standing:
    """All that a goal is told of the study."""

    joint: Joint
    """The inputs, as they are now declared."""
    by_solver: Sequence[Evidence]
    """The runs of the study's own solver, and then those of any others."""
    fit: Callable[[], Result]
    """Gives the result of these runs, as the report will have it."""
    history: Sequence[Sequence[float]]
    """For each assessment so far, the count of the runs and then its figures."""
    aimed: int
    """The number of points that this goal has aimed."""
    budget: int
    left: int
    """What is left of the budget."""
    slots: Callable[[], int]
    """Gives the number of runs that can go at a time. It may have to start a cluster."""
    seed: int

    @property
    def evidence(self) -> Evidence:
        return self.by_solver[0]

    def in_rounds(self, count: float) -> int:
        """That many runs, rounded up to leave no slot idle, but within the budget."""
        slots = self.slots()
        return min(slots * math.ceil(count / slots), self.left)


@dataclass(frozen=True)
class Assessment(Generic[Knowledge]):
    knowledge: Knowledge
    """Whatever the goal has worked out, and needs again to propose runs."""
    figures: Sequence[float]
    """They go into the history."""
    words: str
    """They are shown as progress."""
    subject: str = ""
    """What the figures are of, where that can change. A new subject starts a new history."""


@dataclass(frozen=True)
class Batch:
    """The runs to make next: more of the plain sample, points of the goal's choice, or both."""

    sample_size: int = 0
    """The size to which the plain sample is brought."""
    aimed: Floats | None = None
    weights: Floats | None = None
    """If those were drawn at random, the inputs' density over theirs. They are then checking runs."""
    solver: int = 0
    """Its place in `Standing.by_solver`. Only the first solver's runs count against the budget."""


class Goal(ABC, Generic[Knowledge]):
    """It keeps no state, and gives the same answers for the same standing. So a kill changes nothing."""

    name: str
    """Its history is stored under this name."""
    target: float | None = None
    """It is stored too, for the report."""

    @abstractmethod
    def assess(self, standing: Standing) -> Assessment[Knowledge]:
        """Raises `NoResultError` if too few runs are good. The plain sample then grows."""

    @abstractmethod
    def ending(self, knowledge: Knowledge, standing: Standing) -> str:
        """A word for why no more runs are needed, or "". The history ends with the latest assessment."""

    @abstractmethod
    def propose(self, knowledge: Knowledge, standing: Standing) -> Batch:
        """The next runs. With none, the goal ends as "exhausted"."""

    def check(self, evidence: Evidence) -> None:
        """Refuse a goal that does not suit the outputs, which only the first good run may show."""

    def spent(self, evidence: Evidence) -> int:
        """The number of runs that count against the budget."""
        return evidence.count(PointOrigin.DESIGN, *CHOSEN)

    def first_runs(self, standing: Standing) -> Batch:
        """The runs that an assessment needs. They take at most half of the budget, unless too many fail."""
        evidence = standing.evidence
        wanted = max(FIRST_RUNS, standing.joint.dim + SPARE_RUNS)
        wanted = min(wanted, max(standing.budget // 2, FEWEST_GOOD_RUNS))
        plain = evidence.count(PointOrigin.DESIGN, PointOrigin.IMPORTED)
        missing = max(wanted - plain, FEWEST_GOOD_RUNS - int(np.count_nonzero(evidence.ok)))
        if missing <= 0:
            return Batch()
        return Batch(evidence.count(PointOrigin.DESIGN) + standing.in_rounds(missing))
