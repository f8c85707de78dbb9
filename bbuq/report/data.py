"""A result as strict JSON: plain values, with null for whatever is not finite."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bbuq.report import content
from bbuq.report.tails import Tail, Tails

if TYPE_CHECKING:
    from bbuq.result import OutputResult, Overall, Result


def as_dict(result: "Result", tails: Mapping[str, Tails]) -> dict[str, Any]:
    refinement = result.refinement
    found: dict[str, Any] = _strict(
        {
            "runs": result.runs,
            "outputs": {name: _output(output, tails[name]) for name, output in result.items()},
            "failures": [
                {"reason": reason, "count": len(runs), "runs": [run.row + 1 for run in runs]}
                for reason, runs in content.failures_by_reason(result.failures).items()
            ],
            "refinement": refinement,
            "options": result.options,
            "notes": result.joint.notes,
        }
    )
    return found


def _output(output: "OutputResult", tails: Tails) -> dict[str, Any]:
    return {
        "mean": output.mean,
        **_spread(output),
        "overall": _spread(output.overall),
        "quantiles": [_tail("probability", tail) for tail in tails.quantiles],
        "exceedances": [_tail("threshold", tail) for tail in tails.exceedances],
        "shape": output.expansion.shape,
        "coordinate": output.coordinate,
        "method": output.method,
        "convergence": output._learning,
        "theory": output.theory,
        "verdict": output.verdict,
        "warnings": [*output.warnings, *tails.warnings],
    }


def _spread(figures: "OutputResult | Overall") -> dict[str, Any]:
    return {
        "std": figures.std,
        "error": figures.error,
        "sobol_first": figures.sobol_first,
        "sobol_total": figures.sobol_total,
        "sobol_first_by_mode": figures.sobol_first_by_mode,
        "sobol_total_by_mode": figures.sobol_total_by_mode,
    }


def _tail(key: str, tail: Tail) -> dict[str, Any]:
    estimate = tail.estimate
    return {
        key: tail.level,
        "value": estimate.value,
        "low": estimate.low,
        "high": estimate.high,
        "warning": tail.warning,
    }


def _strict(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _strict(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, float | np.ndarray | np.generic):
        array = np.asarray(value)
        finite = np.isfinite(array)
        return (array if finite.all() else np.where(finite, array.astype(object), np.array(None))).tolist()
    return value
