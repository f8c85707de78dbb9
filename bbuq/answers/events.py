"""What a result says of an event."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from bbuq.arrays import Floats
from bbuq.caveats import CODE, Caveat, Kind
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.events.language import Event
from bbuq.events.limit_state import LimitState
from bbuq.events.modes import Mode, Modes
from bbuq.events.probability import FLOOR, Probability
from bbuq.findings.output import OutputFindings
from bbuq.inputs.joint import Joint
from bbuq.modelling.modeller import Modeller
from bbuq.words import counted

LOOSE = 3
"""An interval whose ends are further apart than this factor gives little more than an order of magnitude."""


class EventAnswers:
    """Under the inputs `joint`, from the runs and the models of a `modeller`.

    `aiming` gives the warning that says how to aim runs at the event, and `aimed` is whether that was done.
    """

    def __init__(
        self,
        event: Event,
        joint: Joint,
        modeller: Modeller,
        outputs: Mapping[str, OutputFindings],
        aiming: Callable[[str], Caveat],
        *,
        aimed: bool,
    ) -> None:
        self.text, self._aiming, self._aimed, evidence = event.text, aiming, aimed, modeller.evidence
        confidence = next(iter(outputs.values())).confidence
        with threadpool_limits(1):
            state = LimitState(event, joint, modeller)
            self._probability = Probability(state, confidence or USUAL_CONFIDENCE)
            estimate = self._probability.estimate
        numbers = evidence.numbers[state.occurred].tolist()
        self.occurred: list[int] = sorted(numbers, key=lambda n: (n < 0, abs(n)))
        """The numbers of the runs in which it did."""
        self.points: Mapping[int, Floats] = dict(zip(numbers, evidence.x[state.occurred], strict=True))
        """The points of those runs, by their numbers."""
        self._unseen = max((outputs[name].vouching.unseen for name in event.outputs), default=0.0)
        ends = estimate.low * (1 - self._unseen), min(estimate.high + self._unseen, 1.0)
        self.probability = Estimate(estimate.value, *(ends if confidence else (np.nan, np.nan)))

    @property
    def reliability_index(self) -> Estimate:
        """The standard normal value that is exceeded with the event's probability."""
        estimate = self.probability
        return Estimate(*(-float(ndtri(p)) for p in (estimate.value, estimate.high, estimate.low)))

    @property
    def modes(self) -> list[Mode]:
        return self._modes.ways if self.probability.value else []

    @cached_property
    def importance(self) -> dict[str, float]:
        return self._modes.importance() if self.modes else {}

    @cached_property
    def caveats(self) -> tuple[Caveat, ...]:
        state, caveats = self._probability.state, list[Caveat]()
        if state.counts_breakdowns:
            caveats.append(
                Kind.BREAKDOWNS_COUNTED(runs=state.breakdowns, alone=self._probability.alone.value)
            )
        elif state.breakdowns:
            caveats.append(Kind.BREAKDOWNS_SCATTERED(runs=state.breakdowns))
        if state.undefined.any():
            caveats.append(Kind.EVENT_UNDEFINED(runs=counted(int(state.undefined.sum()), "run")))
        if self._unseen:
            caveats.append(Kind.EVENT_UNSEEN(share=self._unseen))
        if self._aimed and not (self.probability.value or self.occurred):
            caveats.append(Kind.EVENT_UNREACHED())
        elif why := self._weakness():
            caveats.append(self._aiming(why))
        return tuple(caveats)

    @property
    def warnings(self) -> list[str]:
        return [caveat.text.replace(CODE, " ") for caveat in self.caveats]

    @cached_property
    def _modes(self) -> Modes:
        with threadpool_limits(1):
            return Modes(self._probability.state, self._probability.likeliest)

    def _weakness(self) -> str:
        estimate = self._probability.counted
        if not self._probability.state.event.outputs:
            return ""
        if not (self.occurred or self._probability.state.counts_breakdowns):
            return "no run has reached the event, so the figure and its interval rest on extrapolation"
        if estimate.high > max(LOOSE * estimate.low, FLOOR):
            return f"the ends of its interval are over {LOOSE} times apart"
        return ""
