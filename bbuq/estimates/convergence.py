"""How the error falls with the number of runs, and how many more a target needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.estimates.intervals import EXACT

# A rate is the power of the number of runs at which the error falls.
USUAL_RATE = 1.0  # A forecast draws the fitted rate towards this one.
_USUAL_WEIGHT = 0.1  # That counts as much as two fits of which one has 1.6 times the other's runs.
RATES = (0.3, 3.0)  # A forecast keeps its rate within this range, since a few fits give it only roughly.
FURTHEST_FORECAST = 1000  # No forecast goes past this many times the runs so far.
_RECENT_RATIO = 5  # A fit to under a fifth of the runs says little of the present rate.
_STALLED_RATE = 0.2  # An error that falls more slowly has stalled.
_SLOW_RATE = 0.5  # One that falls more slowly than this has stalled if it has also levelled off.
_LEVEL_RATE = 0.1  # It has levelled off if its rate over the last doubling is under this.
_FEWEST_FOR_STALL = 60  # With fewer runs, the errors are too uncertain to show a stall.
_FEWEST_FOR_LEVEL = 100  # The rate over a single doubling needs more runs still.


@dataclass(frozen=True)
class Step:
    """The surrogate's error after so many runs, and its upper bound."""

    runs: int
    error: float
    high: float


def _recent(history: Sequence[Step]) -> list[Step]:
    steps = sorted((step for step in history if step.error > 0), key=lambda step: step.runs)
    return [step for step in steps if _RECENT_RATIO * step.runs >= steps[-1].runs]


def _rate(steps: Sequence[Step]) -> tuple[float, float]:
    """The fitted power of N, and the spread of log N that it rests on."""
    runs, errors = np.log([[step.runs, step.error] for step in steps]).T
    runs -= runs.mean()
    return float(-(runs @ errors) / max(runs @ runs, 1e-12)), float(runs @ runs)


def stalled(history: Sequence[Step]) -> bool:
    """Whether three times the runs, or more, have brought almost no gain to a fit that is not exact."""
    steps = _recent(history)
    if (
        len(steps) < 3
        or steps[-1].runs < max(3 * steps[0].runs, _FEWEST_FOR_STALL)
        or steps[-1].error < EXACT
    ):
        return False
    # The last doubling, give or take a tenth.
    late = [step for step in steps if 2.2 * step.runs >= steps[-1].runs]
    levelled = late[-1].runs >= max(1.8 * late[0].runs, _FEWEST_FOR_LEVEL) and _rate(late)[0] < _LEVEL_RATE
    return _rate(steps)[0] < _STALLED_RATE or (levelled and _rate(steps)[0] < _SLOW_RATE)


def forecast(history: Sequence[Step], target: float, floor: float = 0.0) -> int | None:
    """The runs in all that should bring the upper bound to `target`. None if that is not in sight.

    Only the part of the error above its `floor`, such as noise, falls with more runs.
    """
    steps = _recent(history)
    if not steps or not np.isfinite(steps[-1].high):
        return None
    last = steps[-1]
    if last.high <= target:
        return last.runs
    if stalled(history) or target <= floor:
        return None
    rate, spread = _rate(steps)
    rate = np.clip((spread * rate + _USUAL_WEIGHT * USUAL_RATE) / (spread + _USUAL_WEIGHT), *RATES)
    growth = np.log((last.high**2 - floor**2) / (target**2 - floor**2)) / (2 * rate)
    return int(np.ceil(last.runs * np.exp(growth))) if growth < np.log(FURTHEST_FORECAST) else None
