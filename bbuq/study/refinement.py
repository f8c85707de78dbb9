"""Extending the sample, step by step, until the surrogate's error is known to be small enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace

import numpy as np

from bbuq.errors import NoResultError
from bbuq.estimates.convergence import Step, forecast
from bbuq.findings.study import Refinement
from bbuq.fitting import Options
from bbuq.result import Result
from bbuq.runs.progress import say
from bbuq.runs.store.state import RefinementLog
from bbuq.runs.store.store import Store
from bbuq.study.runner import Runner

_FEWEST_FIRST, _MOST_FIRST = 20, 60
"""Bounds on the first step, of two runs an input. With fewer runs the error cannot be estimated."""
_LEAST_GROWTH, _MOST_GROWTH = 1.12, 1.5
"""A smaller step changes the error by less than its noise, and a larger one may overshoot the target."""
_SHARE_OF_FORECAST = 0.8
"""Go most of the way to the forecast, as another fit is cheaper than a run too many."""


def refine(runner: Runner, fit: Callable[[], Result], options: Options, target: float, budget: int) -> Result:
    """Each step is on record before it starts, so a resumed refinement takes the steps of an unbroken one."""
    store, dim = runner.store, runner.workspace.joint.dim
    tally = store.tally()
    least = max(0, min(max(_FEWEST_FIRST, 2 * dim + 2), _MOST_FIRST) - tally.imported - tally.aimed)
    n = min(budget, max(least, tally.designed, store.state.refining_to or 0))
    while True:
        store.state.refining_to = n
        runner.run(n)
        runs = store.tally().finished
        try:
            result = fit()
        except NoResultError:  # Too few of the runs were good.
            if n >= budget:
                raise
            n = min(budget, max(n + 10, math.ceil(n * _MOST_GROWTH)))
            continue
        step, subject = _worst(result, runs), _subject(result, options)
        history = [*(old for old in _history(store.state.refinement, subject) if old.runs < runs), step]
        store.state.refinement = RefinementLog(of=subject, target=target, history=[*map(_plain, history)])
        if runner.options.progress:
            say(f"{runs} runs: error {step.error:.2g}, at most {step.high:.2g} (target {target:g})")
        if step.high <= target or n >= budget or target < _noise(result, "low"):
            store.state.refining_to = None
            return replace(result, refinement=_refinement(result, history, target))
        n = min(budget, n + _more_runs(history, target))


def with_history(result: Result, store: Store, options: Options) -> Result:
    """Add the refinement on record to a fit of the same runs."""
    history = _history(log := store.state.refinement, _subject(result, options))
    if not (log and history and history[-1].runs == store.tally().finished):
        return result
    return replace(result, refinement=_refinement(result, history, log["target"]))


def _refinement(result: Result, history: Sequence[Step], target: float) -> Refinement:
    return Refinement(
        target,
        history[-1].high <= target,
        tuple(history),
        forecast(history, target, floor := _noise(result)),
        floor,
    )


def _more_runs(history: Sequence[Step], target: float) -> int:
    now = history[-1].runs
    aim = now + _SHARE_OF_FORECAST * ((forecast(history, target) or math.inf) - now)
    return max(4, math.ceil(min(max(aim, _LEAST_GROWTH * now), _MOST_GROWTH * now)) - now)


def _worst(result: Result, runs: int) -> Step:
    """Within the runs' reach. An output that never moves has no relative error, and needs no more runs."""
    steps = [output.learning_curve[-1] for output in result.values()]
    pairs = np.array(
        [(step.error, step.high) for step in steps if not np.isnan(step.error)] or [(0, 0)], float
    )
    return Step(runs, *map(float, np.where(np.isnan(pairs), np.inf, pairs).max(axis=0)))


def _noise(result: Result, end: str = "value") -> float:
    """The error that the noisiest output keeps after any number of runs, or an `end` of its interval."""
    return float(
        np.sqrt(np.nan_to_num([getattr(output.overall.noise, end) for output in result.values()]).max())
    )


def _subject(result: Result, options: Options) -> str:
    return ascii((list(result), options.keywords()))


def _history(log: RefinementLog | None, subject: str) -> list[Step]:
    rows = log["history"] if log and log["of"] == subject else []
    numbers = [[math.inf if value is None else value for value in row] for row in rows]
    return [Step(int(runs), error, high) for runs, error, high in numbers]


def _plain(step: Step) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in astuple(step)]
