"""Fitting all the outputs, side by side: first those of the model, then those derived from them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from bbuq.findings.study import Origin
from bbuq.fitting.analysis import analyse
from bbuq.fitting.progress import fit_progress
from bbuq.modelling.derived import fit_derived
from bbuq.modelling.fitted import Fitted
from bbuq.modelling.selection import GoodRuns
from bbuq.modelling.vectors import MOST_ENTRIES, fit_entries
from bbuq.parallel import all_cores, side_by_side
from bbuq.result import OutputResult
from bbuq.surrogates.derived import Formula

Done = tuple[Fitted, OutputResult]


def fit_outputs(
    runs: Mapping[str, GoodRuns], derived: Mapping[str, Formula], origin: Origin
) -> dict[str, OutputResult]:
    with all_cores(), fit_progress(list(runs)) as advance:
        own = [name for name in runs if name not in derived]
        tasks = [partial(_own, name, runs[name], origin) for name in own]
        done = dict(zip(own, side_by_side(tasks, advance), strict=True))
        tasks = [
            partial(
                _derived,
                name,
                runs[name],
                origin,
                formula,
                {s: (runs[s], done[s][0]) for s in formula.outputs},
            )
            for name, formula in derived.items()
        ]
        done |= zip(derived, side_by_side(tasks, advance), strict=True)
    # A worker's result holds a copy of the inputs, which would be saved once more for each output.
    return {name: replace(result, joint=runs[name].task.joint) for name, (_, result) in done.items()}


def _own(name: str, runs: GoodRuns, origin: Origin) -> Done:
    fitted = fit_entries(runs)
    return fitted, analyse(name, runs, fitted, origin)


def _derived(
    name: str,
    runs: GoodRuns,
    origin: Origin,
    formula: Formula,
    sources: Mapping[str, tuple[GoodRuns, Fitted]],
) -> Done:
    fitted, y = fit_entries(runs), runs.entries()
    if y.shape[1] <= MOST_ENTRIES:
        fits = {source: _on_the_same_runs(runs, *pair) for source, pair in sources.items()}
        shapes = {source: own.y.shape[1:] for source, (own, _) in sources.items()}
        fitted = fit_derived(runs.task, y, fitted, formula, fits, shapes)
    return fitted, analyse(name, runs, fitted, origin)


def _on_the_same_runs(runs: GoodRuns, source: GoodRuns, fitted: Fitted) -> Fitted:
    """A source that has other good runs has other folds, whose fits would have seen the held-out runs."""
    if np.array_equal(runs.rows, source.rows):
        return fitted
    return fit_entries(replace(runs, y=source.y))
