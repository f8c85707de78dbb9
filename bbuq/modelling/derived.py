"""Derived outputs: their values at the runs, and their fit through the outputs that they are made of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bbuq.inputs.joint import Joint
from bbuq.modelling.fits import Fits, choose
from bbuq.modelling.selection import OutputRuns
from bbuq.modelling.vectors import MOST_ENTRIES, fit_entries
from bbuq.surrogates.derived import Derived, Formula


def formulas(derived: Mapping[str, str], joint: Joint, outputs: Sequence[str]) -> dict[str, Formula]:
    definitions = list(derived.items())
    return {name: Formula(dict(definitions[: k + 1]), joint, outputs) for k, name in enumerate(derived)}


def fit_derived(runs: OutputRuns, formula: Formula, sources: Mapping[str, tuple[OutputRuns, Fits]]) -> Fits:
    """The better of a direct fit of the values, and the formula of the fits of its `sources`."""
    direct, y = fit_entries(runs), runs.entries()
    if y.shape[1] > MOST_ENTRIES:
        return direct
    parts = {name: _on_the_same_runs(runs, *source) for name, source in sources.items()}
    each = {name: fits.each for name, fits in parts.items()}
    shapes = {name: source.y.shape[1:] for name, (source, _) in sources.items()}
    through = [
        Derived(
            formula.definitions, runs.task.joint, {name: each[name][k] for name in each}, shapes, fallback
        )
        for k, fallback in enumerate(direct.each)
    ]
    words = f"{[*formula.definitions.values()][-1]}, computed after fitting {', '.join(sources) or 'nothing'}"
    return choose(runs.task, y, direct, Fits.of(y, through, words, [*parts.values()])).within(
        direct.whole.levels
    )


def _on_the_same_runs(runs: OutputRuns, source: OutputRuns, fits: Fits) -> Fits:
    """A source that has other good runs has other folds, whose fits would have seen the held-out runs."""
    if np.array_equal(runs.rows, source.rows) and len(fits.refits) >= len(runs.task.plan.subsets):
        return fits
    return fit_entries(replace(runs, y=source.y))
