"""The options of a fit."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from bbuq.errors import BbuqError, suggest
from bbuq.findings.labels import Labels
from bbuq.inputs.joint import Joint
from bbuq.recovery.paper.method import check_basis

METHODS = ("auto", "bpdn", "omp")
MOST_INPUTS = 1000
"""The pairs of more inputs than this are too many to search."""


@dataclass(frozen=True)
class Options:
    """The keywords of `bbuq.fit`, checked."""

    method: str = "auto"
    order: int | None = None
    terms: int | None = None
    interactions: int | None = None
    delta: float | None = None
    confidence: float | None = 0.95
    derived: Mapping[str, str] | None = None
    labels: Labels = field(default_factory=Labels)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise BbuqError(f"There is no method {self.method!r}. {suggest(str(self.method), METHODS)}")
        for name, least in (("order", 0), ("terms", 1), ("interactions", 1)):
            if (value := getattr(self, name)) is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise BbuqError(
                    f"{name} = {value!r}: give a whole number of at least {least}, or leave it out."
                )
            object.__setattr__(self, name, int(value))
        for name in ("delta", "confidence"):
            if (value := getattr(self, name)) is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Real):
                raise BbuqError(f"{name} = {value!r}: give a number, or None.")
            object.__setattr__(self, name, float(value))
        if self.delta is not None and not 0 <= self.delta < np.inf:
            raise BbuqError(
                f"delta = {self.delta}: give a number of at least 0, or leave it to cross-validation."
            )
        if self.delta is not None and self.method == "auto":
            raise BbuqError(
                "delta belongs to the methods 'bpdn' and 'omp'; 'auto' learns the noise from the runs. "
                "Choose one of those methods, or leave delta out."
            )
        if self.confidence is not None and not 0 < self.confidence < 1:
            raise BbuqError(f"confidence = {self.confidence:g}: give a number between 0 and 1, such as 0.95.")
        object.__setattr__(self, "derived", _definitions(self.derived))

    @property
    def free(self) -> bool:
        """Whether the surrogate may be more than a polynomial. Limits on the terms hold only for those."""
        return (self.method, self.order, self.terms, self.interactions) == ("auto", None, None, None)

    def keywords(self) -> dict[str, Any]:
        """As `bbuq.fit` takes them. The labels are left out, and so is `derived` unless it was given."""
        return {
            name: value
            for name, value in vars(self).items()
            if name != "labels" and (name != "derived" or value)
        }

    def check(self, joint: Joint) -> None:
        """Refuse a request past the limits, before any run is made or memory is taken."""
        if joint.dim > MOST_INPUTS:
            raise BbuqError(
                f"There are {joint.dim:,} inputs, and a fit takes at most {MOST_INPUTS:,}. "
                "Fix the least important ones, or give a random field fewer modes."
            )
        if not joint.varying.any():
            raise BbuqError("Every input is a constant, so nothing is uncertain. Give one a distribution.")
        check_basis(joint.basis, self.order, self.terms, self.interactions)


def _definitions(derived: object) -> dict[str, str] | None:
    if derived is None:
        return None
    if not isinstance(derived, Mapping) or not all(
        isinstance(text, str) and text.strip() for pair in derived.items() for text in pair
    ):
        raise BbuqError(
            f"derived = {derived!r:.80}: give each derived output's name and its expression as text, "
            'such as {"peak": "max(stress)"}.'
        )
    return dict(derived) or None
