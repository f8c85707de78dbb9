"""The fitted models of one body of evidence, each made when it is first asked for."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import NoResultError
from bbuq.estimates.design import Survey
from bbuq.estimates.intervals import USUAL_CONFIDENCE
from bbuq.estimates.noise import seed_inputs
from bbuq.evidence import Evidence
from bbuq.modelling.derived import fit_derived, formulas
from bbuq.modelling.errors import error_kernel
from bbuq.modelling.fits import Fits
from bbuq.modelling.options import Options
from bbuq.modelling.selection import FEWEST_RUNS_TO_FIT, OutputRuns, select_runs
from bbuq.modelling.vectors import fit_entries
from bbuq.surrogates.derived import Formula
from bbuq.surrogates.fitted_model import FittedModel


def fitted_model(runs: OutputRuns, fits: Fits) -> FittedModel:
    task, held = runs.task, runs.held_out(fits)
    kernel = error_kernel(
        task.joint, fits.whole, held, learn=task.options.free and bool(task.options.confidence)
    )
    return FittedModel(fits.whole, held, kernel, runs.reach(fits.whole))


class Modeller:
    """The same evidence and options always give the same models, so a goal sees what the report will show.

    `known` are those that have been fitted to them already.
    """

    def __init__(
        self, evidence: Evidence, options: Options, known: Mapping[str, FittedModel] | None = None
    ) -> None:
        self.options, self.outputs = options, list(evidence.y)
        """The solver's own, as against the `derived` ones."""
        self.derived = formulas(options.derived or {}, evidence.joint, self.outputs)
        values = {name: formula.evaluate(evidence.x, evidence.y) for name, formula in self.derived.items()}
        self.evidence = replace(evidence, y={**evidence.y, **values})
        self._models, self._surveys = dict(known or {}), dict[bytes, Survey]()
        self._fits = {
            name: Fits(model.surrogate, model.held_out.fits, "") for name, model in self._models.items()
        }

    @classmethod
    def for_tails(
        cls, evidence: Evidence, options: Options, known: Mapping[str, FittedModel] | None = None
    ) -> "Modeller":
        """A basis that the user has fixed cannot follow a tail, so events always use the default method."""
        if options.free and options.confidence:
            return cls(evidence, options, known)
        return cls(
            evidence, Options(confidence=options.confidence or USUAL_CONFIDENCE, derived=options.derived)
        )

    def usable(self, name: str) -> Bools:
        """The runs that give this output. Too few are refused."""
        formula = self.derived.get(name)
        good = self.evidence.usable(name, *(formula.outputs if formula else ()))
        if good.sum() >= FEWEST_RUNS_TO_FIT:
            return good
        cure = "Make more runs, or mend the cause of the failures."
        if formula:
            cure = f"Its expression, {formula.definitions[name]!r:.80}, is not finite in the others."
        raise NoResultError(
            f"{good.sum()} of {len(good)} runs gave a value of {name!r}, and a fit needs at least "
            f"{FEWEST_RUNS_TO_FIT}. {cure}"
        )

    def runs(self, name: str) -> OutputRuns:
        return select_runs(
            self.evidence, self.evidence.y[name], self.usable(name), self.options, self._surveys
        )

    def model(self, name: str) -> FittedModel:
        if name not in self._models:
            self._models[name] = fitted_model(self.runs(name), self._fits_of(name))
        return self._models[name]

    def model_of(self, values: Floats, formula: Formula | None = None) -> FittedModel:
        """That of further values at the runs, which a `formula` of the outputs may have given."""
        usable = np.isfinite(values) & (self.evidence.usable(*formula.outputs) if formula else True)
        runs = select_runs(self.evidence, values, usable, self.options, self._surveys)
        runs = replace(runs, task=replace(runs.task, plan=replace(runs.task.plan, smaller=[])))
        return fitted_model(runs, self._fit(runs, formula))

    def is_noisy(self, name: str) -> bool:
        """Whether the solver may have randomness of its own in this output."""
        evidence, good = self.evidence, self.usable(name)
        x, y = evidence.x[good], evidence.y[name][good]
        _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
        return (
            evidence.seeded or bool(seed_inputs(evidence.joint)) or bool((y != y[first[point.ravel()]]).any())
        )

    def _fits_of(self, name: str) -> Fits:
        if name not in self._fits:
            self._fits[name] = self._fit(self.runs(name), self.derived.get(name))
        return self._fits[name]

    def _fit(self, runs: OutputRuns, formula: Formula | None) -> Fits:
        if not formula:
            return fit_entries(runs)
        return fit_derived(
            runs, formula, {name: (self.runs(name), self._fits_of(name)) for name in formula.outputs}
        )
