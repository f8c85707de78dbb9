"""Reading the first format of saved results, in which every surrogate is an expansion."""

from typing import Any

import numpy as np

from bbuq.caveats import Kind
from bbuq.chaos.basis import Basis
from bbuq.chaos.polynomials import Damping, Family
from bbuq.chaos.terms import from_indices
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.theory import Theory
from bbuq.estimates.verdict import Grade, Verdict
from bbuq.findings.output import OutputFindings, Overall
from bbuq.findings.study import FailedRun, Origin, Refinement, RunCounts
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import FixedBasis
from bbuq.result.archive import Arrays
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.heldout import HeldOut

Document = dict[str, Any]


class FirstFormat:
    def __init__(self, document: Document, arrays: Arrays) -> None:
        self.saved, self.arrays = document, arrays
        self.bases = [Basis(tuple(map(_family, basis))) for basis in document["bases"]]
        self.joint = Joint.from_spec(document["inputs"], self._named(document["input_arrays"]))

    def result(self, output: type[OutputFindings]) -> Document:
        """The result's fields, with each output as an `output`."""
        failures, origin, refinement = (self.saved[key] for key in ("failures", "origin", "refinement"))
        failed = zip(failures["rows"], failures["reasons"], self.arrays[failures["x"]], strict=True)
        origin |= {"coordinates": self._named(origin["coordinates"]), "warnings": tuple(origin["warnings"])}
        return {
            "outputs": {saved["name"]: output(**self._output(saved)) for saved in self.saved["outputs"]},
            "runs": RunCounts(**self.saved["runs"]),
            "failures": tuple(FailedRun(row, reason, x, row + 1) for row, reason, x in failed),
            "options": self.saved["options"],
            "origin": Origin(**origin),
            "joint": self.joint,
            "refinement": refinement
            and Refinement(**refinement | {"history": self._steps(refinement["history"])}),
            "release": self.saved["release"],
        }

    def _output(self, saved: Document) -> Document:
        fit, fixed, held = saved["expansion"], saved["fixed_basis"], saved["held_out"]
        rows, x, fold, residuals = (self.arrays[held[key]] for key in ("rows", "x", "fold", "residuals"))
        grade, _, explanation = saved["verdict"].partition(": ")
        return {
            **{key: saved[key] for key in ("name", "method", "confidence")},
            **self._spread(saved["entries"]),
            "shape": tuple(fit["shape"]),
            "mean": _estimate(self.arrays[saved["mean"]]),
            "overall": Overall(**self._spread(saved["overall"])),
            "surrogate": Components(
                self._expansion(fit), *(self.arrays[fit[key]] for key in ("loadings", "offset", "scale"))
            ),
            "theory": Theory(**saved["theory"] | {"reasons": tuple(saved["theory"]["reasons"])}),
            "judgement": Verdict(Grade(grade), explanation),
            "caveats": tuple(Kind.OTHER(text=text) for text in saved["warnings"]),
            "coordinate": self.arrays.get(saved["coordinate"]),
            "learning_curve": self._steps(saved["convergence"]),
            "fixed_basis": fixed and FixedBasis(**fixed | {"curve": self.arrays.get(fixed["curve"])}),
            "held_out": HeldOut(
                rows + 1, x, fold, tuple(map(self._expansion, held["expansions"])), residuals
            ),
            "joint": self.joint,
        }

    def _spread(self, saved: Document) -> Document:
        figures: Document = {key: _estimate(self.arrays[saved.pop(key)]) for key in ("std", "error")}
        for key, indices in saved.items():
            estimates = map(_estimate, self.arrays[indices["values"]])
            figures[key] = dict(zip(indices["names"], estimates, strict=True))
        return figures | {"noise": _estimate(np.full((3, *np.shape(figures["std"].value)), np.nan))}

    def _expansion(self, saved: Document) -> Expansion:
        terms = from_indices(self.arrays[saved["indices"]])
        return Expansion(self.bases[saved["basis"]], terms, self.arrays[saved["weights"]])

    def _steps(self, name: str) -> tuple[Step, ...]:
        return tuple(Step(int(runs), error, high) for runs, error, high in self.arrays[name].tolist())

    def _named(self, names: dict[str, str]) -> Document:
        return {key: self.arrays[name] for key, name in names.items()}


def _estimate(rows: Any) -> Estimate:
    return shaped(rows, rows.shape[1:])


def _family(saved: Document) -> Family:
    tail = saved["damping"]
    damping = tail and Damping(tail["head"], tuple(map(tuple, tail["mixing"])))
    plain = (saved[key] for key in ("kind", "centre", "scale", "max_degree", "origin"))
    return Family(*plain, tuple(saved["a"]), tuple(saved["b"]), damping)  # type: ignore[call-arg]
