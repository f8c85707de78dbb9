"""From one output's good runs to its result."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos.expansion import Expansion
from bbuq.chaos.polynomials import Family
from bbuq.estimates import theory, verdict
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.heldout import HeldOut
from bbuq.estimates.statistics import Figures, Statistics, touching, within
from bbuq.fitting import folds, surrogate
from bbuq.fitting.options import Options
from bbuq.fitting.progress import fit_progress
from bbuq.inputs.joint import Joint
from bbuq.recovery.reduction import reduce
from bbuq.result import Origin, OutputResult, Overall


def analyse(
    name: str,
    joint: Joint,
    families: tuple[Family, ...],
    x: Floats,
    y: Floats,
    rows: Ints,
    options: Options,
    origin: Origin,
    warnings: Sequence[str],
) -> OutputResult:
    """`x` and `y` hold the good runs, and `rows` their places among all the runs."""
    shape, reduction = y.shape[1:], reduce(y.reshape(len(y), -1))
    plan = folds.plan(x, intervals=options.confidence is not None, discrete=joint.discrete)
    groups = surrogate.mode_groups(reduction.scores.shape[1], options.method)
    with fit_progress(name, len(groups) * (1 + len(plan.subsets))) as advance:
        built = surrogate.build(families, joint.marginals, x, reduction, shape, options, plan, advance)
    fit, *refits = built.expansions
    count = len(refits) - len(plan.smaller)

    def held_out(fold: Ints, fits: Sequence[Expansion]) -> HeldOut:
        return HeldOut.of(rows, x, reduction.deviations, fold, tuple(fits))

    held = held_out(plan.fold, refits[:count])
    statistics = Statistics(fit, held, options.confidence, joint.marginals)
    error, std = statistics.error(), statistics.std()
    overall_error = shaped(error.overall, ())
    learning = []
    for seen, refit in zip(plan.smaller, refits[count:], strict=True):
        unseen = held_out(np.where(np.isin(np.arange(len(x)), seen), -1, 0), [refit])
        learning.append(_step(len(seen), shaped(statistics.error(unseen).overall, ())))
    learning.append(_step(len(x), overall_error))

    modes = {
        joint.columns[i]: [i]
        for key, group in joint.groups.items()
        if key not in joint.columns
        for i in group
    }
    sets = {**joint.groups, **modes}
    first = {key: statistics.share(within(columns)) for key, columns in sets.items()}
    total = {key: statistics.share(touching(columns)) for key, columns in sets.items()}

    def by_entry(shares: dict[str, Figures], keys: Sequence[str]) -> dict[str, Estimate]:
        return {key: shaped(shares[key].entries, shape) for key in keys}

    def overall(shares: dict[str, Figures], keys: Sequence[str]) -> dict[str, Estimate]:
        return {key: shaped(shares[key].overall, ()) for key in keys}

    return OutputResult(
        name=name,
        mean=shaped(statistics.mean(), shape),
        std=shaped(std.entries, shape),
        error=shaped(error.entries, shape),
        sobol_first=by_entry(first, joint.names),
        sobol_total=by_entry(total, joint.names),
        sobol_first_by_mode=by_entry(first, list(modes)),
        sobol_total_by_mode=by_entry(total, list(modes)),
        overall=Overall(
            std=shaped(std.overall, ()),
            error=overall_error,
            sobol_first=overall(first, joint.names),
            sobol_total=overall(total, joint.names),
            sobol_first_by_mode=overall(first, list(modes)),
            sobol_total_by_mode=overall(total, list(modes)),
        ),
        expansion=fit,
        method=_describe(options.method, built.leading.description, fit),
        theory=theory.assess(
            families,
            joint.marginals,
            x,
            built.leading,
            method=options.method,
            design=origin.design,
            error=float(np.nan_to_num(overall_error.value * std.overall[0])),
        ),
        verdict=verdict.verdict(overall_error, len(x), joint.dim, learning),
        warnings=[*warnings, *built.warnings, *verdict.fit_warnings(overall_error, len(x), held, learning)],
        coordinate=origin.coordinates.get(name),
        confidence=options.confidence,
        _runs=len(x),
        _learning=tuple(learning),
        _basis=built.leading.basis,
        _held=held,
        joint=joint,
    )


def _step(runs: int, error: Estimate) -> Step:
    return Step(runs, error.value, error.high)


def _describe(method: str, leading: str, fit: Expansion) -> str:
    terms, modes = fit.weights.shape
    size = f"{terms:,} term{'s' * (terms != 1)} of degree up to {fit.indices.sum(axis=1).max()}"
    if modes > 1:
        return f"{method}: {size}, in {modes} modes. First mode: {leading.rstrip('.')}."
    return f"{method}: {size}; {leading.rstrip('.')}."
