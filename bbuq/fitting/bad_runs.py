"""Naming the runs that seem to have gone wrong, with the figures that the others give."""

import re

import numpy as np

from bbuq.arrays import Bools
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.estimate import shaped
from bbuq.estimates.statistics import Statistics
from bbuq.estimates.suspects import SUSPECT, failure_codes, standing_out, surprises
from bbuq.modelling.modeller import fitted_model
from bbuq.modelling.selection import OutputRuns
from bbuq.modelling.vectors import fit_entries
from bbuq.report import digits
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.words import listed


def bad_run_caveats(runs: OutputRuns, model: FittedModel, held: HeldOut, command: str) -> list[Caveat]:
    """`command` is the one that makes the runs, if there is one."""
    y = runs.entries()
    if codes := failure_codes(y):
        bad = np.any([*codes.values()], axis=0)
        cure = _cure(runs, bad, _without(runs, bad), command)
        return [
            Kind.FAILURE_CODE(value=code, runs=_named(runs, rows), cure=cure) for code, rows in codes.items()
        ]
    suspect = standing_out(model.surrogate, held, y, runs.numbers)
    # A wrong run also spoils the fit at its neighbours. A fit that has seen none of them tells them apart.
    while suspect.any():
        others = _without(runs, suspect)
        distances = surprises(others[1], runs.task.x[suspect], y[suspect])
        if distances.min() > SUSPECT:
            cure = _cure(runs, suspect, others, command)
            return [Kind.SUSPECT_RUNS(runs=_named(runs, suspect), ratio=distances.min(), cure=cure)]
        suspect[suspect] = distances > SUSPECT
    return []


def _without(runs: OutputRuns, bad: Bools) -> tuple[OutputRuns, FittedModel]:
    others = runs.part(~bad)
    return others, fitted_model(others, fit_entries(others))


def _cure(runs: OutputRuns, bad: Bools, others: tuple[OutputRuns, FittedModel], command: str) -> str:
    (rest, model), confidence = others, runs.task.options.confidence
    held = model.held_out.part(rest.task.plan.sample[rest.task.plan.fold >= 0])
    statistics = Statistics(rest.task.joint, model.surrogate, held, model, confidence)
    std, error = shaped(statistics.std().overall, ()), float(statistics.accuracy.error().overall[0])
    figures = f"the std is {digits.quantity(std, std.value, error)}"
    if runs.y.ndim == 1:
        figures = (
            f"the mean is {digits.quantity(shaped(statistics.mean(), ()), std.value, error)} and {figures}"
        )
    numbers = sorted(runs.numbers[bad].tolist(), key=abs)
    start = re.sub(r"^bbuq run (.*) -n \d+$", r"bbuq exclude \1", command) or "bbuq exclude STUDY"
    it = "them" if numbers[1:] else "it"
    return Kind.WITHOUT_BAD_RUNS(it=it, figures=figures, command=" ".join([start, *map(str, numbers)])).text


def _named(runs: OutputRuns, rows: Bools) -> str:
    numbers = [str(number) for number in np.sort(runs.numbers[rows])]
    return f"{'runs' if numbers[1:] else 'run'} {listed(numbers)}"
