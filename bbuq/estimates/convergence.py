"""How the error falls with the number of runs, and how many more a target needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SLOWEST, USUAL, FASTEST = 0.3, 1.0, 3.0
"""Powers of N at which the error is taken to fall."""
FURTHEST = 1000
"""No forecast goes past this many times the runs so far."""


@dataclass(frozen=True)
class Step:
    """The surrogate's error after so many runs, and its upper bound."""

    runs: int
    error: float
    high: float


def _recent(history: Sequence[Step]) -> list[Step]:
    steps = sorted((step for step in history if step.error > 0), key=lambda step: step.runs)
    return [step for step in steps if 5 * step.runs >= steps[-1].runs]


def _rate(steps: Sequence[Step]) -> tuple[float, float]:
    """The fitted power of N, and the spread of log N that it rests on."""
    runs, errors = np.log([[step.runs, step.error] for step in steps]).T
    runs -= runs.mean()
    return float(-(runs @ errors) / max(runs @ runs, 1e-12)), float(runs @ runs)


def stalled(history: Sequence[Step]) -> bool:
    """Whether three times the runs, or more, have brought almost no gain to a fit that is not exact."""
    steps = _recent(history)
    if len(steps) < 3 or steps[-1].runs < max(3 * steps[0].runs, 60) or steps[-1].error < 1e-10:
        return False
    late = [step for step in steps if 2.2 * step.runs >= steps[-1].runs]
    levelled = late[-1].runs >= max(1.8 * late[0].runs, 100) and _rate(late)[0] < 0.1
    return _rate(steps)[0] < 0.2 or (levelled and _rate(steps)[0] < 0.5)


def forecast(history: Sequence[Step], target: float) -> int | None:
    """The runs in all that should bring the upper bound to `target`. None if that is not in sight."""
    steps = _recent(history)
    if not steps or not np.isfinite(steps[-1].high):
        return None
    last = steps[-1]
    if last.high <= target:
        return last.runs
    if stalled(history):
        return None
    rate, spread = _rate(steps)
    rate = np.clip((spread * rate + 0.1 * USUAL) / (spread + 0.1), SLOWEST, FASTEST)
    growth = np.log(last.high / target) / rate
    return int(np.ceil(last.runs * np.exp(growth))) if growth < np.log(FURTHEST) else None
