"""From one output's good runs and its fit to its result."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bbuq.answers.spread import figures_of
from bbuq.caveats import Caveat, Kind
from bbuq.estimates import theory, verdict
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Figures, shaped
from bbuq.estimates.noise import Replicates, seed_inputs
from bbuq.estimates.statistics import Statistics
from bbuq.findings.study import Origin
from bbuq.fitting.bad_runs import bad_run_caveats
from bbuq.modelling.fits import Fits
from bbuq.modelling.modeller import fitted_model
from bbuq.modelling.selection import OutputRuns
from bbuq.result import OutputResult
from bbuq.surrogates.encoded import unwrapped
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.words import listed


def analyse(
    name: str, runs: OutputRuns, fits: Fits, origin: Origin, shared: Sequence[Caveat]
) -> OutputResult:
    """The caveats that are `shared` hold for every output."""
    joint, x, options, plan = runs.task.joint, runs.task.x, runs.task.options, runs.task.plan
    model, shape = fitted_model(runs, fits), runs.y.shape[1:]
    unseen = model.reach.unseen()
    seen = 0.0 if runs.survey.blind else (1 - unseen.share) * (1 - runs.survey.failing)
    held = model.held_out.part(plan.sample[plan.fold >= 0])
    held = held if seen == 1 else replace(held, unseen=1 - seen)
    checked = _with_checking_runs(runs, model, held.unseen)
    statistics = Statistics(joint, fits.whole, checked or held, model, options.confidence)
    accuracy = statistics.accuracy
    error = accuracy.error()
    figures = figures_of(joint, statistics, shape, error, _noise(runs, statistics, origin))
    overall, curve = figures["overall"], []
    for rows, fit in zip(plan.smaller, fits.refits[len(held.fits) :], strict=True):
        others = plan.sample & np.isin(np.arange(len(x)), rows, invert=True)
        curve.append(_step(len(rows), accuracy.error(runs.as_seen_by(fits.whole, others - 1, [fit]))))
    curve.append(_step(len(x), error))
    is_needed = options.confidence is not None or not np.isnan(overall.noise.value)
    reducible = accuracy.reducible() if is_needed else np.nan
    grounds = verdict.Grounds(
        shaped(error.overall, ()), len(x), joint.dim, curve, overall.noise, reducible, accuracy.too_coarse
    )
    caveats, bad = [*shared, *runs.caveats], bad_run_caveats(runs, model, held, origin.command)
    codes = [caveat for caveat in bad if caveat.kind is Kind.FAILURE_CODE]
    if unseen.share:
        places = listed([cause.place for cause in unseen.causes], "; ")
        caveats.append(Kind.BEYOND_REACH(share=unseen.share, places=places))
    caveats += [*fits.caveats, *(codes or [*verdict.fit_caveats(grounds), *bad])]
    if overall.error.value > verdict.GOOD and (lines := origin.extremes.get(name)):
        caveats.append(Kind.KINKED_EXTREME(output=lines[0], derived=lines[1]))
    rms_error = float(np.nan_to_num(overall.error.value * overall.std.value))
    kept_in = plan.fold < 0
    return OutputResult(
        name=name,
        shape=shape,
        **figures,
        surrogate=fits.whole,
        method=f"{options.method}: {fits.description}.",
        theory=_theory(runs, fits, statistics, origin, rms_error),
        judgement=verdict.judge(grounds, _objection(held.unseen, codes)),
        caveats=tuple(caveats),
        coordinate=origin.coordinates.get(name),
        confidence=options.confidence,
        learning_curve=tuple(curve),
        fixed_basis=fits.paper.fixed_basis if fits.paper else None,
        held_out=held,
        joint=joint,
        label=options.labels.label(name),
        kept_in=runs.as_seen_by(fits.whole, kept_in - 1, [fits.whole.scores]) if kept_in.any() else None,
        model=model,
        checked=checked,
        is_default=options.free,
    )


def _with_checking_runs(runs: OutputRuns, model: FittedModel, unseen: float) -> HeldOut | None:
    plan = runs.task.plan
    checking, sample = runs.checking[plan.fold >= 0], plan.sample[plan.fold >= 0]
    if not checking.any():
        return None
    rows = sample | (checking > 0)
    return replace(model.held_out.part(rows), unseen=unseen, weights=np.where(sample, 1, checking)[rows])


def _theory(
    runs: OutputRuns, fits: Fits, statistics: Statistics, origin: Origin, error: float
) -> theory.Theory:
    """The paper's methods are judged in the variables that they were given."""
    task, inner = runs.task.features if fits.paper else runs.task, unwrapped(fits.whole.scores)
    terms = inner.terms if fits.paper and isinstance(inner, Expansion) else statistics.anova.expansion.terms
    dependent = bool(runs.task.joint.copula)
    return theory.assess(
        task.joint,
        task.x,
        terms,
        fits.paper,
        task.options.method,
        None if origin.aimed or origin.checking else origin.design,
        error,
        dependent=dependent,
    )


def _noise(runs: OutputRuns, statistics: Statistics, origin: Origin) -> Figures:
    """Undefined unless the solver gets a seed, or some runs are at the same point."""
    y = runs.entries()
    replicates = Replicates.of(statistics.fit, runs.task.x, y)
    if replicates or origin.seeded or seed_inputs(runs.task.joint):
        return statistics.accuracy.noise(replicates)
    if runs.copies:
        return statistics.accuracy.noise(Replicates(np.zeros(y.shape[1]), runs.copies))
    return Figures(np.full((3, y.shape[1]), np.nan), np.full(3, np.nan))


def _objection(unseen: float, codes: Sequence[Caveat]) -> str:
    if codes:
        return "some runs seem to hold a code for failure"
    if unseen == 1:
        return "the runs' points hide some of the inputs' effects"
    return f"no good run reaches {unseen:.0%} of the inputs' probability" if unseen else ""


def _step(runs: int, error: Figures) -> Step:
    return Step(runs, float(error.overall[0]), float(error.overall[2]))
