"""A result as a JSON document and its arrays, and back: the second format and later ones.

Every object is stored once, as a record of its class's name and its fields, so those names are the
format. A field that is added later needs a default. Only the classes below and surrogates are ever built.
"""

import math
import pkgutil
from dataclasses import fields
from enum import Enum
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

import bbuq.surrogates
from bbuq.caveats import Caveat, Kind
from bbuq.chaos.basis import Basis
from bbuq.chaos.polynomials import Damping, Family
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, Figures
from bbuq.estimates.theory import Theory
from bbuq.estimates.verdict import Grade, Verdict
from bbuq.evidence import Evidence
from bbuq.findings.labels import Label
from bbuq.findings.output import Overall
from bbuq.findings.study import FailedRun, Origin, Refinement, RunCounts
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import FixedBasis
from bbuq.result.archive import Arrays
from bbuq.surrogates.error_kernel import ErrorKernel
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.reach import Reach
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warp

T = TypeVar("T")
_CLASSES = (
    *(Basis, Caveat, Damping, Estimate, FailedRun, Family, FixedBasis, Grade, HeldOut, Kind, Origin),
    *(Figures, Label, Levels, Overall, Refinement, RunCounts, Step, Theory, Verdict, Warp),
    *(ErrorKernel, Evidence, FittedModel, Reach),
)


def encode(result: object) -> tuple[dict[str, Any], Arrays]:
    """The document lists the records, each after those that it refers to, and so the result last."""
    records: list[dict[str, Any]] = []
    arrays: dict[str, Any] = {}
    stored: dict[int, tuple[object, dict[str, Any]]] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | int | float | np.generic):
            return value
        if isinstance(value, list | tuple):
            return {type(value).__name__: [plain(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": {key: plain(item) for key, item in value.items()}}
        if id(value) not in stored:
            stored[id(value)] = value, store(value)
        return stored[id(value)][1]

    def store(value: Any) -> dict[str, Any]:
        if isinstance(value, np.ndarray):
            arrays[name := f"arrays/{len(arrays)}"] = value
            return {"array": name}
        if isinstance(value, Joint):
            parts = dict(zip(("spec", "arrays"), value.to_spec(), strict=True))
        else:
            names = ["name"] if isinstance(value, Enum) else [field.name for field in fields(value)]
            parts = {name: getattr(value, name) for name in names}
        records.append({"class": type(value).__name__, "fields": plain(parts)["dict"]})
        return {"record": len(records) - 1}

    plain(result)
    return {"records": records}, arrays


def decode(document: dict[str, Any], arrays: Arrays, root: type[T], *others: type) -> T:
    """The last record, which is of the class `root`. Records may also be of the classes `others`."""
    classes: dict[str, Any] = {c.__name__: c for c in (*_CLASSES, *_surrogates(), root, *others)}
    built: list[Any] = []

    def value(saved: Any) -> Any:
        if not isinstance(saved, dict):
            return saved
        ((tag, content),) = saved.items()
        if tag == "dict":
            return {key: value(item) for key, item in content.items()}
        if tag in ("list", "tuple"):
            return {"list": list, "tuple": tuple}[tag](map(value, content))
        return float(content) if tag == "float" else arrays[content] if tag == "array" else built[content]

    for record in document["records"]:
        parts, kind = value({"dict": record["fields"]}), record["class"]
        if kind == "Joint":
            built.append(Joint.from_spec(**parts))
        elif issubclass(classes[kind], Enum):
            built.append(classes[kind][parts["name"]])
        else:
            built.append(classes[kind](**parts))
    if not isinstance(built[-1], root):
        raise ValueError("its last record is not the result")
    return built[-1]


def _surrogates() -> list[type[Surrogate]]:
    """Every kind that there is. A learner may define one of its own."""
    for module in pkgutil.iter_modules(bbuq.surrogates.__path__, "bbuq.surrogates."):
        import_module(module.name)
    import_module("bbuq.recovery.auto.learners")
    return Surrogate.__subclasses__()
