"""From one output's good runs and its fit to its result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Caveat, Kind
from bbuq.estimates import theory, verdict
from bbuq.estimates.anova import Effect, closed_effect, total_effect
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.heldout import HeldOut
from bbuq.estimates.statistics import Figures, Statistics
from bbuq.findings.output import Overall
from bbuq.findings.study import Origin
from bbuq.fitting.fitted import Fitted, Task
from bbuq.inputs.joint import Joint
from bbuq.result import OutputResult


@dataclass(frozen=True)
class GoodRuns:
    task: Task
    y: Floats
    """Of all the runs, of which `rows` are the good ones, in the order of `task.x`."""
    rows: Ints
    numbers: Ints
    caveats: Sequence[Caveat]

    def entries(self) -> Floats:
        """(good runs, entries), as a copy."""
        return self.y[self.rows].reshape(len(self.rows), -1)


def analyse(name: str, runs: GoodRuns, fitted: Fitted, origin: Origin) -> OutputResult:
    joint, x, options, plan = runs.task.joint, runs.task.x, runs.task.options, runs.task.plan
    surrogate, shape, folds = fitted.whole, runs.y.shape[1:], len(fitted.refits) - len(plan.smaller)
    hold_out = partial(HeldOut.of, surrogate, runs.numbers, x, runs.entries())
    held = hold_out(plan.fold, fitted.refits[:folds])
    statistics = Statistics(joint, surrogate, held, len(x), options.confidence)
    spread = _spread(joint, statistics)
    overall = Overall(**spread(lambda figures: shaped(figures.overall, ())))
    curve = [
        _step(len(seen), statistics.error(hold_out(-np.isin(np.arange(len(x)), seen).astype(int), [fit])))
        for seen, fit in zip(plan.smaller, fitted.refits[folds:], strict=True)
    ]
    curve.append(Step(len(x), overall.error.value, overall.error.high))
    doubts = verdict.fit_caveats(overall.error, len(x), held, statistics.importance, curve)
    if overall.error.value > verdict.GOOD and (lines := origin.extremes.get(name)):
        doubts.append(Kind.KINKED_EXTREME(output=lines[0], derived=lines[1]))
    rms_error = float(np.nan_to_num(overall.error.value * overall.std.value))
    return OutputResult(
        name=name,
        shape=shape,
        mean=shaped(statistics.mean(), shape),
        **spread(lambda figures: shaped(figures.entries, shape)),
        overall=overall,
        surrogate=surrogate,
        method=f"{options.method}: {fitted.description}.",
        theory=theory.assess(
            joint, x, statistics.anova.expansion.terms, fitted.paper, options.method, origin.design, rms_error
        ),
        judgement=verdict.judge(overall.error, len(x), joint.dim, curve),
        caveats=(*runs.caveats, *fitted.caveats, *doubts),
        coordinate=origin.coordinates.get(name),
        confidence=options.confidence,
        learning_curve=tuple(curve),
        fixed_basis=fitted.paper.fixed_basis if fitted.paper else None,
        held_out=held,
        joint=joint,
    )


def _spread(
    joint: Joint, statistics: Statistics
) -> Callable[[Callable[[Figures], Estimate]], dict[str, Any]]:
    """Gives the fields of `Overall`, with each statistic's figures taken by entry or as a whole."""
    modes = {joint.columns[i]: [i] for name in joint.fields for i in joint.groups[name]}
    kinds: dict[str, tuple[Callable[[int, Iterable[int]], Effect], Mapping[str, Iterable[int]]]] = {
        "sobol_first": (closed_effect, joint.groups),
        "sobol_total": (total_effect, joint.groups),
        "sobol_first_by_mode": (closed_effect, modes),
        "sobol_total_by_mode": (total_effect, modes),
    }
    shares = statistics.shares(
        [effect(joint.dim, own) for effect, sets in kinds.values() for own in sets.values()]
    )
    single = {"std": statistics.std(), "error": statistics.error()}
    indices = {field: {key: next(shares) for key in sets} for field, (_, sets) in kinds.items()}
    return lambda take: {
        **{field: take(figures) for field, figures in single.items()},
        **{field: {key: take(figures) for key, figures in named.items()} for field, named in indices.items()},
    }


def _step(runs: int, error: Figures) -> Step:
    return Step(runs, float(error.overall[0]), float(error.overall[2]))
