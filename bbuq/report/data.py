"""A result as strict JSON: plain values, with null for whatever is not finite."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers, Tail
from bbuq.answers.study import AnyAnswers
from bbuq.findings.output import Overall
from bbuq.report import content
from bbuq.report.events import as_data
from bbuq.report.tails import Tails


def as_dict(result: AnyAnswers, tails: Mapping[str, Tails], events: Sequence[EventAnswers]) -> dict[str, Any]:
    parts = {
        "runs": result.runs,
        "outputs": {name: _output(output, tails[name]) for name, output in result.items()},
        "events": as_data(result, events),
        "failures": [
            {"reason": reason, "count": len(runs), "runs": [run.number for run in runs]}
            for reason, runs in content.failures_by_reason(result.failures).items()
        ],
        "refinement": result.refinement,
        "options": result.options,
        "notes": result.joint.notes,
    }
    return dict(_strict(parts))


def _output(output: OutputAnswers, tails: Tails) -> dict[str, Any]:
    return {
        "mean": output.mean,
        **_spread(output),
        "shapley": output.shapley if output.ranking else None,
        "overall": _spread(output.overall) | {"shapley": content.overall_shapley(output)},
        "by_category": {
            name: {str(label): moments for label, moments in labels.items()}
            for name, labels in output.by_category.items()
        },
        "quantiles": [_tail("probability", tail) for tail in tails.quantiles],
        "usual_quantiles": [
            {"probability": p, "entry": content.widest(output) if output.shape else None, **vars(estimate)}
            for p, estimate in output.usual_quantiles.items()
        ],
        "exceedances": [_tail("threshold", tail) for tail in tails.exceedances],
        "unit": output.label.unit or None,
        "description": output.label.description or None,
        "shape": output.shape,
        "coordinate": output.coordinate,
        "method": output.method,
        "convergence": output.learning_curve,
        "theory": output.theory,
        "verdict": output.verdict,
        "warnings": [*output.warnings, *tails.warnings],
    }


def _spread(figures: OutputAnswers | Overall) -> dict[str, Any]:
    return {field.name: getattr(figures, field.name) for field in fields(Overall)}


def _tail(key: str, tail: Tail) -> dict[str, Any]:
    return {key: tail.level, **vars(tail.estimate), "warning": tail.caveat and tail.caveat.text}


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
