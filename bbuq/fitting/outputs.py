"""Fitting all the outputs, side by side: first those of the model, then those derived from them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from bbuq.caveats import Caveat
from bbuq.findings.study import Origin
from bbuq.fitting.analysis import analyse
from bbuq.fitting.progress import fit_progress
from bbuq.modelling.derived import fit_derived
from bbuq.modelling.fits import Fits
from bbuq.modelling.modeller import Modeller
from bbuq.modelling.selection import OutputRuns
from bbuq.modelling.vectors import fit_entries
from bbuq.parallel import all_cores, side_by_side
from bbuq.result import OutputResult


def fit_outputs(modeller: Modeller, origin: Origin, caveats: Sequence[Caveat]) -> dict[str, OutputResult]:
    """The `caveats` hold for every output."""
    runs = {name: modeller.runs(name) for name in modeller.evidence.y}
    task = partial(partial, _fit_and_analyse, origin, caveats)
    with all_cores(), fit_progress(list(runs)) as advance:
        tasks = [task(name, runs[name], fit_entries) for name in modeller.outputs]
        done = dict(zip(modeller.outputs, side_by_side(tasks, advance), strict=True))
        tasks = []
        for name, formula in modeller.derived.items():
            sources = {source: (runs[source], done[source][0]) for source in formula.outputs}
            tasks.append(task(name, runs[name], partial(fit_derived, formula=formula, sources=sources)))
        done |= zip(modeller.derived, side_by_side(tasks, advance), strict=True)
    return {name: _with_joint(result, modeller) for name, (_, result) in done.items()}


def _fit_and_analyse(
    origin: Origin, caveats: Sequence[Caveat], name: str, runs: OutputRuns, fit: Callable[[OutputRuns], Fits]
) -> tuple[Fits, OutputResult]:
    return (fits := fit(runs)), analyse(name, runs, fits, origin, caveats)


def _with_joint(result: OutputResult, modeller: Modeller) -> OutputResult:
    """A worker's result holds a copy of the inputs, which would be saved once more for each output."""
    joint, model = modeller.evidence.joint, result.model
    return replace(
        result, joint=joint, model=model and replace(model, reach=replace(model.reach, joint=joint))
    )
