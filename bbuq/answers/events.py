"""What a result says of an event."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from bbuq.answers.output import OutputAnswers
from bbuq.arrays import Floats, Ints
from bbuq.caveats import CODE, Caveat, Kind
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.events.language import Event
from bbuq.events.limit_state import Evidence, LimitState
from bbuq.events.modes import Mode, Modes
from bbuq.events.probability import FLOOR, Probability
from bbuq.inputs.joint import Joint
from bbuq.system import quote

LOOSE = 3
"""An interval whose ends are further apart than this factor gives little more than an order of magnitude."""
MORE_RUNS = 60
"""So many aimed runs settle most events."""


@dataclass(frozen=True)
class Runs:
    """Those of a result, as far as an event needs them."""

    outputs: Mapping[str, OutputAnswers]
    failed: Mapping[int, Floats]
    """The points by the runs' numbers."""
    joint: Joint
    drawn: Joint
    """As in `Evidence`."""
    command: str
    """That made them, if it is known."""
    total: int


class EventAnswers:
    """`aimed` says whether runs were aimed at this event."""

    def __init__(self, event: Event, runs: Runs, *, aimed: bool) -> None:
        self.text, self._runs, self._aimed = event.text, runs, aimed
        self._used = [runs.outputs[name] for name in event.outputs]
        self._confidence = next(iter(runs.outputs.values())).confidence
        numbers, evidence = self._evidence()
        with threadpool_limits(1):
            state = LimitState(event, evidence)
            self._found = Probability(state, self._confidence or USUAL_CONFIDENCE)
            found = self._found.estimate
        self.occurred: list[int] = sorted(numbers[state.occurred].tolist(), key=lambda n: (n < 0, abs(n)))
        """The numbers of the runs in which it did."""
        self.points: Mapping[int, Floats] = dict(zip(numbers.tolist(), evidence.x, strict=True))
        """Of the good runs, by their numbers."""
        self._unseen = max((output.vouching.unseen for output in self._used), default=0.0)
        ends = found.low * (1 - self._unseen), min(found.high + self._unseen, 1.0)
        self.probability = Estimate(found.value, *(ends if self._confidence else (np.nan, np.nan)))

    @property
    def reliability_index(self) -> Estimate:
        """The standard normal value that is exceeded with the event's probability."""
        found = self.probability
        return Estimate(*(-float(ndtri(p)) for p in (found.value, found.high, found.low)))

    @property
    def modes(self) -> list[Mode]:
        return self._modes.ways if self.probability.value else []

    @cached_property
    def importance(self) -> dict[str, float]:
        return self._modes.importance() if self.modes else {}

    @cached_property
    def caveats(self) -> tuple[Caveat, ...]:
        state, caveats = self._found.state, list[Caveat]()
        if state.counts_breakdowns:
            caveats.append(Kind.BREAKDOWNS_COUNTED(runs=state.breakdowns, alone=self._found.alone.value))
        elif state.breakdowns:
            caveats.append(Kind.BREAKDOWNS_SCATTERED(runs=state.breakdowns))
        if self._unseen:
            caveats.append(Kind.EVENT_UNSEEN(share=self._unseen))
        if self._aimed and not (self.probability.value or self.occurred):
            caveats.append(Kind.EVENT_UNREACHED())
        elif why := self._weakness():
            caveats.append(Kind.UNSUPPORTED_EVENT(why=why, command=self._command()))
        return tuple(caveats)

    @property
    def warnings(self) -> list[str]:
        return [caveat.text.replace(CODE, " ") for caveat in self.caveats]

    @cached_property
    def _modes(self) -> Modes:
        with threadpool_limits(1):
            return Modes(self._found.state, self._found.likeliest)

    def _weakness(self) -> str:
        found = self._found.counted
        if not self._used:
            return ""
        if not (self.occurred or self._found.state.counts_breakdowns):
            return "no run has reached the event, so the figure and its interval rest on extrapolation"
        if found.high > max(LOOSE * found.low, FLOOR):
            return f"the ends of its interval are over {LOOSE} times apart"
        return ""

    def _command(self) -> str:
        start = re.sub(r" -n \d+$", "", self._runs.command) or "bbuq run STUDY"
        return f"{start} -n {self._runs.total + MORE_RUNS} --event {quote(self.text)}"

    def _evidence(self) -> tuple[Ints, Evidence]:
        """The good runs are those that gave every output that the event uses."""
        runs = self._runs
        each = {output.name: output.good_runs() for output in self._used or [*runs.outputs.values()][:1]}
        numbers = reduce(np.intersect1d, (own.numbers for own in each.values()))
        rows = {
            name: np.intersect1d(own.numbers, numbers, return_indices=True)[1] for name, own in each.items()
        }
        first = next(iter(each))
        failed = [x for number, x in runs.failed.items() if number not in numbers]
        return np.unique(numbers), Evidence(
            runs.joint,
            runs.drawn,
            each[first].x[rows[first]],
            {name: own.y[rows[name]] for name, own in each.items()},
            np.reshape(failed, (-1, runs.joint.dim)),
            len(runs.outputs[first].vouching.x),
            frozenset(output.name for output in self._used if output.noisy),
            {output.name: partial(_predict, output) for output in self._used if output.exact},
        )


def _predict(output: OutputAnswers, x: Floats) -> Floats:
    return output.surrogate.predict(x).reshape(len(x), *output.shape)
