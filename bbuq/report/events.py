"""What the summary and the page both say of an event."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from bbuq.answers.events import EventAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.errors import BbuqError
from bbuq.events.probability import FLOOR
from bbuq.findings.study import Refinement
from bbuq.inputs.joint import Joint
from bbuq.report import digits
from bbuq.report.content import Statistic
from bbuq.words import counted

LEAST_IMPORTANCE = 0.005
"""An input that matters less is within the error of the sampling."""
_ENDINGS = {
    "narrow": "The interval met its target of about {target} either way after {runs}, so no more were made.",
    "spent": "The budget was spent after {runs}, before the interval met its target of {target} either way.",
    "unreached": "The search ended after {runs}, as it found no input that gives the event.",
    "exhausted": "The search ended after {runs}, as every point in doubt has been run.",
    "": "After {runs}, the aiming has not yet ended.",
}


def requested(result: AnyAnswers, events: Any) -> list[EventAnswers]:
    """The `events`, or by default those that runs were aimed at and that this result has the outputs for."""
    if events is not None:
        return [result.event(text) for text in ([events] if isinstance(events, str) else events)]
    aimed = []
    for text in result.aims:
        with suppress(BbuqError):  # A derived output that it names may no longer be defined.
            aimed.append(result.event(text))
    return aimed


def statistics(event: EventAnswers) -> list[Statistic]:
    probability = event.probability
    if not probability.value:
        return [Statistic("probability", digits.Printed(in_words(event)))]
    return [
        Statistic("probability", digits.small(probability), odds(probability.value)),
        Statistic("reliability index", digits.quantity(event.reliability_index, 1, 0.1)),
    ]


def odds(probability: float) -> str:
    """The odds in words, or nothing where they would say no more than the probability."""
    return f"about 1 in {float(f'{1 / probability:.2g}'):,.0f}" if probability < 0.1 else ""


def in_words(event: EventAnswers) -> str:
    probability = event.probability
    if probability.value:
        return str(digits.small(probability))
    return f"under {digits.at_most(FLOOR if math.isnan(probability.high) else probability.high)}"


def ending(aim: Refinement | None) -> str:
    if aim is None:
        return ""
    runs = counted(aim.history[-1].runs, "run")
    return _ENDINGS[aim.ending].format(runs=runs, target=f"{100 * (aim.target or 0):.3g}%")


def important(event: EventAnswers) -> list[tuple[str, float]]:
    """The inputs that matter, from the most."""
    ranked = sorted(event.importance.items(), key=lambda item: -item[1])
    return [(name, share) for name, share in ranked if share >= LEAST_IMPORTANCE]


def columns(joint: Joint, event: EventAnswers, most: int) -> list[int]:
    """The points' columns for the inputs that matter most. A random field is shown by its first mode."""
    names = [name for name, _ in important(event)] or joint.names
    return [joint.groups[name].start for name in names[:most]]


def occurrences(event: EventAnswers, most: int) -> str:
    runs = event.occurred
    if not runs:
        return "It occurred in no run."
    more = f" and {len(runs) - most:,} more" if len(runs) > most else ""
    numbers = ", ".join(map(str, runs[:most]))
    sign = " Aimed runs are numbered from -1 downward." if min(runs[:most]) < 0 else ""
    return f"It occurred in {counted(len(runs), 'run')}: {numbers}{more}.{sign}"


def as_data(result: AnyAnswers, events: Sequence[EventAnswers]) -> list[dict[str, Any]]:
    joint = result.joint
    return [
        {
            "event": event.text,
            **vars(event.probability),
            "warning": " ".join(event.warnings) or None,
            "reliability_index": event.reliability_index,
            "modes": [{"share": mode.share, "inputs": _values(joint, mode.x)} for mode in event.modes],
            "importance": event.importance,
            "occurred": event.occurred,
            "ending": (aim := result.aims.get(event.text)) and (aim.ending or None),
            "history": [
                {"runs": step.runs, **vars(probability)}
                for step, probability in (zip(aim.history, aim.probabilities, strict=True) if aim else ())
            ],
        }
        for event in events
    ]


def _values(joint: Joint, x: np.ndarray) -> dict[str, Any]:
    return {name: joint.column_values(at, x[[at]]).tolist()[0] for at, name in enumerate(joint.columns)}
