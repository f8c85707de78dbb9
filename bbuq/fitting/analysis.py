"""From one output's good runs and its fit to its result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bbuq.answers.spread import figures_of
from bbuq.arrays import Floats
from bbuq.caveats import Caveat, Kind
from bbuq.estimates import theory, verdict
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Figures, shaped
from bbuq.estimates.noise import Replicates, seed_inputs
from bbuq.estimates.statistics import Statistics
from bbuq.estimates.suspects import failure_codes, suspect_runs
from bbuq.findings.study import Origin
from bbuq.modelling.fitted import Fitted
from bbuq.modelling.selection import GoodRuns
from bbuq.result import OutputResult
from bbuq.surrogates.encoded import unwrapped
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.heldout import HeldOut


def analyse(name: str, runs: GoodRuns, fitted: Fitted, origin: Origin) -> OutputResult:
    joint, x, options, plan = runs.task.joint, runs.task.x, runs.task.options, runs.task.plan
    surrogate, shape, folds = fitted.whole, runs.y.shape[1:], len(fitted.refits) - len(plan.smaller)
    y = runs.entries()
    hold_out = partial(HeldOut.of, surrogate, runs.numbers, x, y)
    held = hold_out(plan.fold, fitted.refits[:folds])
    held = replace(held, unseen=runs.unseen, levels=runs.levels)
    statistics = Statistics(joint, surrogate, held, len(x), options.confidence)
    error = statistics.accuracy.error()
    figures = figures_of(joint, statistics, shape, error, _noise(runs, y, statistics, origin))
    overall = figures["overall"]
    curve = []
    for seen, fit in zip(plan.smaller, fitted.refits[folds:], strict=True):
        others = (plan.fold >= 0) & np.isin(np.arange(len(x)), seen, invert=True)
        curve.append(_step(len(seen), statistics.accuracy.error(hold_out(others - 1, [fit]))))
    curve.append(_step(len(x), error))
    reducible = (
        np.nan
        if options.confidence is None and np.isnan(overall.noise.value)
        else statistics.accuracy.reducible()
    )
    evidence = verdict.Evidence(
        shaped(error.overall, ()),
        len(x),
        joint.dim,
        curve,
        overall.noise,
        reducible,
        statistics.accuracy.too_coarse,
    )
    codes = failure_codes(y, runs.numbers)
    doubts = codes or [*verdict.fit_caveats(evidence), *suspect_runs(surrogate, held)]
    if overall.error.value > verdict.GOOD and (lines := origin.extremes.get(name)):
        doubts.append(Kind.KINKED_EXTREME(output=lines[0], derived=lines[1]))
    rms_error = float(np.nan_to_num(overall.error.value * overall.std.value))
    return OutputResult(
        name=name,
        shape=shape,
        **figures,
        surrogate=surrogate,
        method=f"{options.method}: {fitted.description}.",
        theory=_theory(runs, fitted, statistics, origin, rms_error),
        judgement=verdict.judge(evidence, _doubt(runs, codes)),
        caveats=(*runs.caveats, *fitted.caveats, *doubts),
        coordinate=origin.coordinates.get(name),
        confidence=options.confidence,
        learning_curve=tuple(curve),
        fixed_basis=fitted.paper.fixed_basis if fitted.paper else None,
        held_out=held,
        joint=joint,
        label=options.labels.label(name),
        kept_in=replace(hold_out(-1 * (plan.fold >= 0), [surrogate.scores]), levels=runs.levels)
        if (plan.fold < 0).any()
        else None,
    )


def _theory(
    runs: GoodRuns, fitted: Fitted, statistics: Statistics, origin: Origin, error: float
) -> theory.Theory:
    """The paper's methods are judged in the variables that they were given."""
    task, inner = runs.task.features if fitted.paper else runs.task, unwrapped(fitted.whole.scores)
    terms = inner.terms if fitted.paper and isinstance(inner, Expansion) else statistics.anova.expansion.terms
    dependent = bool(runs.task.joint.copula)
    return theory.assess(
        task.joint,
        task.x,
        terms,
        fitted.paper,
        task.options.method,
        None if origin.aimed else origin.design,
        error,
        dependent=dependent,
    )


def _noise(runs: GoodRuns, y: Floats, statistics: Statistics, origin: Origin) -> Figures:
    """Undefined unless the solver gets a seed, or some runs are at the same point."""
    replicates = Replicates.of(statistics.fit, runs.task.x, y)
    if replicates or origin.seeded or seed_inputs(runs.task.joint):
        return statistics.accuracy.noise(replicates)
    if runs.copies:
        return statistics.accuracy.noise(Replicates(np.zeros(y.shape[1]), runs.copies))
    return Figures(np.full((3, y.shape[1]), np.nan), np.full(3, np.nan))


def _doubt(runs: GoodRuns, codes: Sequence[Caveat]) -> str:
    if codes:
        return "some runs seem to hold a code for failure"
    if runs.unseen == 1:
        return "the runs' points hide some of the inputs' effects"
    return f"no good run reaches {runs.unseen:.0%} of the inputs' probability" if runs.unseen else ""


def _step(runs: int, error: Figures) -> Step:
    return Step(runs, float(error.overall[0]), float(error.overall[2]))
