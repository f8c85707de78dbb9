"""A result as a document and its arrays, and back.

The keys below are the format, and every later release must read them. They are written out, so that
renaming a field of a class cannot change them. A key that is added later needs a default on reading.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, asdict, fields
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bbuq.chaos.expansion import Expansion
from bbuq.chaos.polynomials import Family
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.heldout import HeldOut
from bbuq.estimates.theory import Theory
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import FixedBasis
from bbuq.result import archive
from bbuq.result.output import OutputResult, Overall
from bbuq.result.whole import FailedRun, Origin, Refinement, Result, RunCounts

Document = dict[str, Any]


def save(result: Result, path: str | PathLike[str]) -> None:
    writer = _Writer()
    archive.write(path, writer.result(result), writer.arrays)


def load(path: str | PathLike[str]) -> Result:
    """The result that `result.save(path)` wrote. No code in the file is run."""
    return archive.read(path, lambda document, arrays: _Reader(document, arrays).result(document))


class _Writer:
    """Arrays and bases that several expansions share are stored once."""

    def __init__(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._names: dict[int, str] = {}
        self._bases: dict[tuple[Family, ...], int] = {}

    def result(self, result: Result) -> Document:
        origin, refinement, (inputs, fields) = result._origin, result.refinement, result.joint.to_spec()
        outputs = [self._output(output) for output in result.values()]
        return {
            "release": result._release,
            "runs": {"total": result.runs.total, "ok": result.runs.ok, "failed": result.runs.failed},
            "options": result.options,
            "inputs": inputs,
            "input_arrays": {key: self._array(array) for key, array in fields.items()},
            "bases": [[family.to_spec() for family in basis] for basis in self._bases],
            "outputs": outputs,
            "failures": {
                "rows": [failure.row for failure in result.failures],
                "reasons": [failure.reason for failure in result.failures],
                "x": self._array([failure.x for failure in result.failures]),
            },
            "origin": {
                "design": origin.design,
                "seed": origin.seed,
                "model": dict(origin.model),
                "coordinates": {name: self._array(points) for name, points in origin.coordinates.items()},
                "command": origin.command,
                "warnings": origin.warnings,
            },
            "refinement": refinement
            and {
                "target": refinement.target,
                "met": refinement.met,
                "history": self._steps(refinement.history),
                "forecast": refinement.forecast,
            },
        }

    def _output(self, output: OutputResult) -> Document:
        basis, held = output._basis, output._held
        return {
            "name": output.name,
            "mean": self._estimate(output.mean),
            "entries": self._spread(output),
            "overall": self._spread(output.overall),
            "expansion": self._expansion(output.expansion),
            "method": output.method,
            "theory": asdict(output.theory),
            "verdict": output.verdict,
            "warnings": output.warnings,
            "coordinate": self._array(output.coordinate),
            "confidence": output.confidence,
            "runs": output._runs,
            "convergence": self._steps(output._learning),
            "fixed_basis": basis
            and {
                "order": basis.order,
                "size": basis.size,
                "interactions": basis.interactions,
                "order_given": basis.order_given,
                "delta": basis.delta,
                "curve": self._array(basis.curve),
            },
            "held_out": {
                "rows": self._array(held.rows),
                "x": self._array(held.x),
                "fold": self._array(held.fold),
                "expansions": [self._expansion(fit) for fit in held.expansions],
                "residuals": self._array(held.residuals),
            },
        }

    def _spread(self, figures: OutputResult | Overall) -> Document:
        return {
            "std": self._estimate(figures.std),
            "error": self._estimate(figures.error),
            "sobol_first": self._estimates(figures.sobol_first),
            "sobol_total": self._estimates(figures.sobol_total),
            "sobol_first_by_mode": self._estimates(figures.sobol_first_by_mode),
            "sobol_total_by_mode": self._estimates(figures.sobol_total_by_mode),
        }

    def _expansion(self, fit: Expansion) -> Document:
        return {
            "basis": self._bases.setdefault(fit.families, len(self._bases)),
            "indices": self._array(fit.indices),
            "weights": self._array(fit.weights),
            "loadings": self._array(fit.loadings),
            "offset": self._array(fit.offset),
            "scale": self._array(fit.scale),
            "shape": fit.shape,
        }

    def _estimate(self, estimate: Estimate) -> str | None:
        return self._array([estimate.value, estimate.low, estimate.high])

    def _estimates(self, named: Mapping[str, Estimate]) -> Document:
        return {
            "names": list(named),
            "values": self._array([[e.value, e.low, e.high] for e in named.values()]),
        }

    def _steps(self, steps: Sequence[Step]) -> str | None:
        return self._array([[step.runs, step.error, step.high] for step in steps])

    def _array(self, values: Any) -> str | None:
        if values is None:
            return None
        array = np.asarray(values)
        name = self._names.setdefault(id(array), f"arrays/{len(self.arrays)}")
        self.arrays[name] = array
        return name


class _Reader:
    def __init__(self, document: Document, arrays: archive.Arrays) -> None:
        self.arrays = arrays
        self.bases = [tuple(map(Family.from_spec, basis)) for basis in document["bases"]]
        self.joint = Joint.from_spec(document["inputs"], self._named(document["input_arrays"]))

    def result(self, saved: Document) -> Result:
        runs, failures, origin, refinement = (
            saved[key] for key in ("runs", "failures", "origin", "refinement")
        )
        return Result(
            _outputs={output["name"]: self._output(output) for output in saved["outputs"]},
            runs=RunCounts(total=runs["total"], ok=runs["ok"], failed=runs["failed"]),
            failures=tuple(map(FailedRun, failures["rows"], failures["reasons"], self.arrays[failures["x"]])),
            options=saved["options"],
            _origin=Origin(
                design=origin["design"],
                seed=origin["seed"],
                model=origin["model"],
                coordinates=self._named(origin["coordinates"]),
                command=origin["command"],
                warnings=tuple(origin["warnings"]),
            ),
            joint=self.joint,
            refinement=refinement
            and Refinement(
                target=refinement["target"],
                met=refinement["met"],
                history=self._steps(refinement["history"]),
                forecast=refinement["forecast"],
            ),
            _release=saved["release"],
        )

    def _output(self, saved: Document) -> OutputResult:
        basis, held = saved["fixed_basis"], saved["held_out"]
        return OutputResult(
            name=saved["name"],
            mean=_estimate(self.arrays[saved["mean"]]),
            **self._spread(saved["entries"]),
            overall=Overall(**self._spread(saved["overall"])),
            expansion=self._expansion(saved["expansion"]),
            method=saved["method"],
            theory=_theory(saved["theory"]),
            verdict=saved["verdict"],
            warnings=saved["warnings"],
            coordinate=saved["coordinate"] and self.arrays[saved["coordinate"]],
            confidence=saved["confidence"],
            _runs=saved["runs"],
            _learning=self._steps(saved["convergence"]),
            _basis=basis
            and FixedBasis(
                order=basis["order"],
                size=basis["size"],
                interactions=basis["interactions"],
                order_given=basis["order_given"],
                delta=basis["delta"],
                curve=basis["curve"] and self.arrays[basis["curve"]],
            ),
            _held=HeldOut(
                rows=self.arrays[held["rows"]],
                x=self.arrays[held["x"]],
                fold=self.arrays[held["fold"]],
                expansions=tuple(map(self._expansion, held["expansions"])),
                residuals=self.arrays[held["residuals"]],
            ),
            joint=self.joint,
        )

    def _spread(self, saved: Document) -> dict[str, Any]:
        return {
            "std": _estimate(self.arrays[saved["std"]]),
            "error": _estimate(self.arrays[saved["error"]]),
            "sobol_first": self._estimates(saved["sobol_first"]),
            "sobol_total": self._estimates(saved["sobol_total"]),
            "sobol_first_by_mode": self._estimates(saved["sobol_first_by_mode"]),
            "sobol_total_by_mode": self._estimates(saved["sobol_total_by_mode"]),
        }

    def _expansion(self, saved: Document) -> Expansion:
        return Expansion(
            families=self.bases[saved["basis"]],
            indices=self.arrays[saved["indices"]],
            weights=self.arrays[saved["weights"]],
            loadings=self.arrays[saved["loadings"]],
            offset=self.arrays[saved["offset"]],
            scale=self.arrays[saved["scale"]],
            shape=tuple(saved["shape"]),
        )

    def _estimates(self, saved: Document) -> dict[str, Estimate]:
        return dict(zip(saved["names"], map(_estimate, self.arrays[saved["values"]]), strict=True))

    def _steps(self, name: str) -> tuple[Step, ...]:
        return tuple(Step(int(runs), error, high) for runs, error, high in self.arrays[name].tolist())

    def _named(self, names: Mapping[str, str]) -> dict[str, NDArray[Any]]:
        return {key: self.arrays[name] for key, name in names.items()}


def _estimate(rows: NDArray[Any]) -> Estimate:
    return shaped(rows, rows.shape[1:])


def _theory(saved: Document) -> Theory:
    """Its fields' names are public, as keys of the JSON. One that is missing gets its default or None."""
    given: dict[str, Any] = {field.name: None for field in fields(Theory) if field.default is MISSING}
    for name in saved.keys() & {field.name for field in fields(Theory)}:
        given[name] = tuple(saved[name]) if isinstance(saved[name], list) else saved[name]
    return Theory(**given)
