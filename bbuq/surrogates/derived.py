"""An output that is computed from other outputs and the inputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.errors import BbuqError
from bbuq.expressions.batches import AT_MANY_POINTS
from bbuq.expressions.language import FAULTS, Expression
from bbuq.inputs.discrete import declared_label
from bbuq.inputs.joint import Joint
from bbuq.surrogates.surrogate import Surrogate

NUMBERS_AT_ONCE = 2**21
"""Points times the entries that an expression reads. It bounds the memory."""


class Formula:
    """The last of `definitions`, each of which may use the inputs, the `outputs` and those before it.

    If it is a part of an `event`, a refusal names that.
    """

    def __init__(
        self, definitions: Mapping[str, str], joint: Joint, outputs: Collection[str], event: str = ""
    ) -> None:
        self.joint, self._event, self._steps = joint, event, dict[str, Expression]()
        for name, text in definitions.items():
            if name in joint.names or name in outputs:
                kind = "input" if name in joint.names else "output"
                raise BbuqError(f"The derived output {name!r} has the name of an {kind}. Rename it.")
            try:
                names = [*joint.names, *outputs, *self._steps]
                step = Expression(text, names, AT_MANY_POINTS, partial(declared_label, joint.categories))
            except ValueError as error:
                raise self._refusal(name, text, error) from None
            for twice in sorted(step.names & {*joint.names} & {*outputs}):
                raise self._refusal(
                    name, text, f"{twice!r} is both an input and an output. Rename one of them"
                )
            self._steps[name] = step
        used = {*[*definitions][-1:]}
        for name in reversed(self._steps):
            used |= self._steps[name].names if name in used else set()
        self.definitions = {name: text for name, text in definitions.items() if name in used}
        self.outputs = [name for name in outputs if name in used and name not in joint.names]
        self.inputs = [name for name in joint.names if name in used]

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.definitions, self.joint, self.outputs, self._event)

    def evaluate(self, x: Floats, outputs: Mapping[str, Floats]) -> Floats:
        """At the points `x`, from the outputs there. Each has a row per point, and so has the value."""
        known = {name: self.joint.input_values(name, x) for name in self.inputs}
        known |= {name: outputs[name] for name in self.outputs}
        values = {name: np.moveaxis(rows, 0, -1) for name, rows in known.items()}
        for name, text in self.definitions.items():
            try:
                if isinstance(value := self._steps[name].evaluate(values), str) or not np.size(value):
                    raise ValueError("it gives no number")
                values[name] = np.broadcast_to(value, (*np.shape(value)[:-1], len(x))).astype(float)
            except FAULTS as error:
                shapes = {used: values[used].shape[:-1] for used in sorted(self._steps[name].names)}
                if "broadcast" in str(error):
                    raise self._refusal(
                        name, text, f"the shapes of its parts do not match: {shapes}"
                    ) from None
                raise self._refusal(name, text, error) from None
        return np.moveaxis(values[name], -1, 0)

    def _refusal(self, name: str, text: str, fault: object) -> BbuqError:
        if self._event:
            return refusal(f"The event {self._event!r:.80}", fault)
        return refusal(f"The derived output {name} = {text!r:.80}", fault)


def refusal(subject: str, fault: object) -> BbuqError:
    return BbuqError(f"{subject} cannot be computed: {str(fault).rstrip('. ')}.".replace("?.", "?"))


@dataclass(frozen=True, eq=False)
class Derived(Surrogate):
    """A `Formula` of other outputs' surrogates."""

    definitions: dict[str, str]
    joint: Joint
    sources: dict[str, Surrogate]
    shapes: dict[str, tuple[int, ...]]
    fallback: Surrogate
    """Stands in where the formula is not finite, as for the root of a prediction just below 0."""

    @cached_property
    def _formula(self) -> Formula:
        return Formula(self.definitions, self.joint, self.sources)

    def predict(self, x: Floats) -> Floats:
        if not len(x):
            return self.fallback.predict(x)
        width = sum(np.prod(shape, dtype=int) for shape in self.shapes.values())
        width += sum(self.joint.input_values(name, x[:1]).size for name in self._formula.inputs)
        values = np.vstack([self._evaluate(x[block]) for block in blocks(len(x), width, NUMBERS_AT_ONCE)])
        if (undefined := ~np.isfinite(values).all(axis=1)).any():
            values[undefined] = self.fallback.predict(x[undefined])
        return values

    def _evaluate(self, x: Floats) -> Floats:
        outputs = {
            name: fit.predict(x).reshape(len(x), *self.shapes[name]) for name, fit in self.sources.items()
        }
        return self._formula.evaluate(x, outputs).reshape(len(x), -1)
