"""Extending the sample, step by step, until the surrogate's error is known to be small enough."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, astuple, replace

import numpy as np

from bbuq.errors import NoResultError
from bbuq.estimates.convergence import Step, forecast
from bbuq.fitting import Options
from bbuq.result import Refinement, Result
from bbuq.runs.progress import say
from bbuq.runs.store.store import Store

_LEAST_GROWTH, _MOST_GROWTH = 1.12, 1.5


def refine(
    store: Store,
    run: Callable[[int], None],
    fit: Callable[[], Result],
    options: Options,
    *,
    target: float,
    budget: int,
    dim: int,
    show: bool,
) -> Result:
    """Each step is on record before it starts, so a resumed refinement takes the steps of an unbroken one."""
    finished, extra, *_ = store.tally()
    least = max(0, min(max(20, 2 * dim + 2), 60) - extra)
    n = min(budget, max(least, finished - extra, store.fact("refining to", 0)))
    while True:
        store.note(**{"refining to": n})
        run(n)
        runs = store.tally().finished
        try:
            result = fit()
        except NoResultError:  # Too few of the runs were good.
            if n >= budget:
                raise
            n = min(budget, max(n + 10, math.ceil(n * _MOST_GROWTH)))
            continue
        step = _worst(result, runs)
        history = [*(old for old in _history(store, result, options) if old.runs < runs), step]
        record = {"of": _subject(result, options), "target": target, "history": [*map(_plain, history)]}
        store.note(refinement=record)
        if show:
            say(f"{runs} runs: error {step.error:.2g}, at most {step.high:.2g} (target {target:g})")
        if step.high <= target or n >= budget:
            store.note(**{"refining to": None})
            return replace(result, refinement=_refinement(history, target))
        n = min(budget, n + _more_runs(history, target))


def with_history(result: Result, record: object, options: Options, runs: int) -> Result:
    """Add the refinement on record to a fit of the same runs."""
    if not isinstance(record, dict) or record["of"] != _subject(result, options):
        return result
    history = _steps(record["history"])
    if history[-1].runs != runs:
        return result
    return replace(result, refinement=_refinement(history, record["target"]))


def _refinement(history: Sequence[Step], target: float) -> Refinement:
    return Refinement(target, history[-1].high <= target, tuple(history), forecast(history, target))


def _more_runs(history: Sequence[Step], target: float) -> int:
    """Go most of the way to the forecast, as another fit is cheaper than a run too many."""
    now = history[-1].runs
    aim = now + 0.8 * ((forecast(history, target) or math.inf) - now)
    return max(4, math.ceil(min(max(aim, _LEAST_GROWTH * now), _MOST_GROWTH * now)) - now)


def _worst(result: Result, runs: int) -> Step:
    """An output that never moves has no relative error, and needs no more runs."""
    errors = [output.overall.error for output in result.values()]
    varying = [error for error in errors if not np.isnan(error.value)]
    pairs = np.array([(error.value, error.high) for error in varying] or [(0, 0)], float)
    return Step(runs, *map(float, np.where(np.isnan(pairs), np.inf, pairs).max(axis=0)))


def _subject(result: Result, options: Options) -> str:
    return ascii((list(result), asdict(options)))


def _history(store: Store, result: Result, options: Options) -> list[Step]:
    record = store.fact("refinement")
    return _steps(record["history"]) if record and record["of"] == _subject(result, options) else []


def _plain(step: Step) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in astuple(step)]


def _steps(rows: list[list[float | None]]) -> list[Step]:
    numbers = [[math.inf if value is None else value for value in row] for row in rows]
    return [Step(int(runs), error, high) for runs, error, high in numbers]
