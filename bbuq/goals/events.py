"""The goal of an event whose probability is known well enough. It aims runs at the event's boundary."""

from collections.abc import Sequence

from bbuq.errors import NoResultError
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.events.language import Event
from bbuq.events.limit_state import LimitState
from bbuq.events.probability import Probability
from bbuq.evidence import Evidence
from bbuq.findings.study import Refinement
from bbuq.fitting import Options
from bbuq.goals.goal import Assessment, Batch, Goal, Standing
from bbuq.goals.scouts import next_points
from bbuq.inputs.joint import Joint
from bbuq.modelling.modeller import Modeller

USUAL_TARGET = 0.1
"""A probability that is known to a tenth of itself is known far better than the inputs' tails are."""
SMALLEST_BATCH = 6
"""Smaller batches save hardly a run."""
BATCH_SHARE = 0.1
"""Later batches grow to this share of the aimed runs, which saves fits."""
FEWEST_AIMED = 24
"""A narrow interval ends the aiming only after so many aimed runs, so that scouts have looked around."""
AIMED_PER_INPUT = 4
"""More inputs give more directions to look in, so each adds so many runs to those."""
MOST_ADDED_RUNS = 36
"""Dozens of inputs cannot be scouted well within any usual budget, so they add no more than this."""
MOST_RUNS_IN_VAIN = 48
"""After so many aimed runs, a search that has found no point of the event ends."""


class EventGoal(Goal[Probability]):
    """Its figures are the probability, the ends of its interval, and the `looseness` of that."""

    target: float

    def __init__(self, text: str, target: float, options: Options) -> None:
        self.name, self.target, self._options = text, target, options

    def check(self, evidence: Evidence) -> None:
        event = self._event(evidence.joint, evidence)
        event.margins(
            evidence.x[evidence.ok], {name: evidence.y[name][evidence.ok] for name in event.outputs}
        )

    def assess(self, standing: Standing) -> Assessment[Probability]:
        evidence = standing.evidence
        if not evidence.ok.any():
            raise NoResultError("No run is good.")
        modeller = Modeller.for_tails(evidence, self._options)
        state = LimitState(self._event(standing.joint, evidence), standing.joint, modeller)
        probability = Probability(state, self._options.confidence or USUAL_CONFIDENCE)
        value, low, high = vars(probability.estimate).values()
        words = f"probability {value:.3g}, from {low:.3g} to {high:.3g}"
        return Assessment(probability, (value, low, high, probability.looseness), words)

    def ending(self, probability: Probability, standing: Standing) -> str:
        """A narrow interval must last through one more batch, unless there can be none."""
        narrow = [looseness <= self.target for *_, looseness in standing.history[-2:]]
        fewest = FEWEST_AIMED + min(AIMED_PER_INPUT * standing.joint.varying.sum(), MOST_ADDED_RUNS)
        if all(narrow) and standing.aimed >= fewest:
            return "narrow"
        if narrow[-1] and standing.left <= 0 and standing.aimed:
            return "narrow"
        in_vain = not any(value for _, value, *_ in standing.history[-3:])
        return "unreached" if in_vain and standing.aimed >= MOST_RUNS_IN_VAIN else ""

    def propose(self, probability: Probability, standing: Standing) -> Batch:
        count = standing.in_rounds(max(SMALLEST_BATCH, BATCH_SHARE * standing.aimed))
        settled = probability.looseness <= self.target and standing.aimed > 0
        return Batch(aimed=next_points(probability, count, standing.aimed, standing.seed, settled=settled))

    def _event(self, joint: Joint, evidence: Evidence) -> Event:
        return Event(self.name, joint, list(evidence.y), self._options.derived or {})


def event_refinement(
    text: str, history: Sequence[Sequence[float]], target: float | None, ending: str
) -> Refinement:
    """What the report says of this goal's history."""
    steps = tuple(Step(int(runs), looseness, looseness) for runs, *_, looseness in history)
    probabilities = tuple(Estimate(value, low, high) for _, value, low, high, _ in history)
    return Refinement(target, ending == "narrow", steps, None, 0.0, text, probabilities, ending)
