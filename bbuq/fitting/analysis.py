"""From one output's good runs to its result."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Caveat
from bbuq.estimates import theory, verdict
from bbuq.estimates.anova import Effect, closed_effect, total_effect
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.heldout import HeldOut
from bbuq.estimates.statistics import Figures, Statistics
from bbuq.findings.output import Overall
from bbuq.findings.study import Origin
from bbuq.fitting import folds
from bbuq.fitting.options import Options
from bbuq.fitting.surrogate import fit_components
from bbuq.inputs.joint import Joint
from bbuq.recovery.components import reduce
from bbuq.result import OutputResult
from bbuq.surrogates.components import Components


@dataclass(frozen=True)
class GoodRuns:
    joint: Joint
    x: Floats
    y: Floats
    numbers: Ints


def analyse(
    name: str, runs: GoodRuns, options: Options, origin: Origin, caveats: Sequence[Caveat]
) -> OutputResult:
    joint, x, shape = runs.joint, runs.x, runs.y.shape[1:]
    reduction = reduce(runs.y.reshape(len(x), -1))
    plan = folds.plan(x, intervals=options.confidence is not None, discrete=joint.discrete)
    fitted = fit_components(name, joint, x, reduction, options, plan)
    loadings = reduction.loadings[: fitted.whole.coefficients.shape[1]]
    surrogate = Components(fitted.whole, loadings, reduction.offset, reduction.scale)
    hold_out = partial(HeldOut.of, surrogate, runs.numbers, x, reduction.deviations)
    held = hold_out(plan.fold, fitted.folds)
    statistics = Statistics(joint, surrogate, held, options.confidence)
    spread = _spread(joint, statistics)
    overall = Overall(**spread(lambda figures: shaped(figures.overall, ())))
    curve = [
        _step(len(seen), statistics.error(hold_out(-np.isin(np.arange(len(x)), seen).astype(int), [fit])))
        for seen, fit in zip(plan.smaller, fitted.smaller, strict=True)
    ]
    curve.append(Step(len(x), overall.error.value, overall.error.high))
    doubts = verdict.fit_caveats(overall.error, len(x), held, statistics.importance, curve)
    rms_error = float(np.nan_to_num(overall.error.value * overall.std.value))
    return OutputResult(
        name=name,
        shape=shape,
        mean=shaped(statistics.mean(), shape),
        **spread(lambda figures: shaped(figures.entries, shape)),
        overall=overall,
        surrogate=surrogate,
        method=fitted.description,
        theory=theory.assess(joint, x, fitted.leading, options.method, origin.design, rms_error),
        judgement=verdict.judge(overall.error, len(x), joint.dim, curve),
        caveats=(*caveats, *fitted.caveats, *doubts),
        coordinate=origin.coordinates.get(name),
        confidence=options.confidence,
        learning_curve=tuple(curve),
        fixed_basis=fitted.leading.fixed_basis,
        held_out=held,
        joint=joint,
    )


def _spread(
    joint: Joint, statistics: Statistics
) -> Callable[[Callable[[Figures], Estimate]], dict[str, Any]]:
    """Gives the fields of `Overall`, with each statistic's figures taken by entry or as a whole."""

    def shares(
        effect: Callable[[int, Iterable[int]], Effect], sets: Mapping[str, Iterable[int]]
    ) -> dict[str, Figures]:
        return {key: statistics.share(effect(joint.dim, columns)) for key, columns in sets.items()}

    modes = {joint.columns[i]: [i] for name in joint.fields for i in joint.groups[name]}
    single = {"std": statistics.std(), "error": statistics.error()}
    indices = {
        "sobol_first": shares(closed_effect, joint.groups),
        "sobol_total": shares(total_effect, joint.groups),
        "sobol_first_by_mode": shares(closed_effect, modes),
        "sobol_total_by_mode": shares(total_effect, modes),
    }
    return lambda take: {
        **{field: take(figures) for field, figures in single.items()},
        **{field: {key: take(figures) for key, figures in named.items()} for field, named in indices.items()},
    }


def _step(runs: int, error: Figures) -> Step:
    return Step(runs, float(error.overall[0]), float(error.overall[2]))
