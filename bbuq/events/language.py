"""An event, as comparisons that are joined by `and` and `or`."""

import ast
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError
from bbuq.expressions.batches import AT_MANY_POINTS
from bbuq.expressions.language import Expression, links
from bbuq.inputs.joint import Joint
from bbuq.surrogates.derived import Formula, refusal

MOST_CONDITIONS = 12
"""Each comparison may need a fit of its own."""
_EXAMPLE = 'such as "tip > 0.14", or "max(stress) > 250e6 or tip < -0.01". In a shell, keep the quotes'


@dataclass(frozen=True)
class Subject:
    """What a comparison is about: it holds where this is above the `threshold` or, by `sign`, below it."""

    formula: Formula
    """It takes derived outputs as they are, since each has a fitted model of its own."""
    sign: int = 1
    threshold: float = 0.0
    plain: bool = False
    """Whether it is no more than an output, or one entry of it."""

    def entry(self, x: Floats, y: Mapping[str, Floats]) -> int | None:
        """Its place in the flattened output, if it is plain. `x` and `y` are any runs."""
        if not self.plain or len(self.formula.outputs) != 1:
            return None
        first = y[name := self.formula.outputs[0]][:1]
        return int(
            self.formula.evaluate(
                x[:1], {name: np.arange(first.size, dtype=float).reshape(first.shape)}
            ).item()
        )


@dataclass(frozen=True)
class Condition:
    """One comparison. It holds where its margin is above 0 and, unless it is `strict`, also at 0."""

    margin: Formula
    strict: bool = True
    crisp: bool = False
    """Whether the margin has only a sign, as for a comparison of labels."""
    subject: Subject | None = None

    def holds(self, margins: Floats) -> Bools:
        return margins > 0 if self.strict else margins >= 0


@dataclass(frozen=True)
class Logic:
    """All of its `parts` hold, or any does. A part is the place of a condition, or more logic."""

    needs_all: bool
    parts: tuple["Logic | int", ...]

    def combine(self, values: Sequence[Floats] | Floats) -> Floats:
        """A value that is above 0 where the logic holds, from such a value for each condition."""
        each = (part.combine(values) if isinstance(part, Logic) else values[part] for part in self.parts)
        return np.asarray(reduce(np.minimum if self.needs_all else np.maximum, each))

    def alternatives(self) -> list["Logic"]:
        """Those that are joined by `or` at the top."""
        if self.needs_all:
            return [self]
        nested = (p.alternatives() if isinstance(p, Logic) else [Logic(True, (p,))] for p in self.parts)
        return [logic for group in nested for logic in group]


class Event:
    """Over the inputs, the `outputs` and the `derived` outputs. With no `outputs`, any name may be one."""

    def __init__(
        self, text: str, joint: Joint, outputs: Collection[str] | None, derived: Mapping[str, str]
    ) -> None:
        if not isinstance(text, str):
            raise BbuqError(f"The event is {text!r:.60}. Give a comparison as text, {_EXAMPLE}.")
        self.text, self.conditions = " ".join(text.split()), list[Condition]()
        if outputs is None:
            outputs = sorted(_words(self.text, *derived.values()) - {*joint.names, *derived})
        try:
            self._expression = Expression(self.text, [*joint.names, *outputs, *derived], AT_MANY_POINTS)
        except ValueError as error:
            raise self._refusal(error) from None
        self._formula: Callable[[str], Formula] = lambda margin: Formula(
            {**derived, "": margin}, joint, outputs, event=self.text
        )
        self._of_models: Callable[[str], Formula] = lambda subject: Formula(
            {"": subject}, joint, [*outputs, *derived], event=self.text
        )
        self.logic = Logic(False, (self._parse(self._expression.tree, negated=False),))
        self.outputs = [name for name in outputs if any(name in c.margin.outputs for c in self.conditions)]
        if len(self.conditions) > MOST_CONDITIONS:
            raise self._refusal(f"it has over {MOST_CONDITIONS} comparisons. Join some with max() or min()")

    def margins(self, x: Floats, y: Mapping[str, Floats]) -> list[Floats]:
        """Each condition's, at the runs `x` with the outputs `y`."""
        margins = [condition.margin.evaluate(x, y) for condition in self.conditions]
        for values in margins:
            if values[0].size != 1:
                raise self._refusal(
                    f"it compares {values[0].size:,} entries at once. Say which counts: max(...) or min(...) "
                    "of them, or one such as name[0]"
                )
        return [values.ravel() for values in margins]

    def occurred(self, margins: Sequence[Floats]) -> Bools:
        holds = [1.0 * each.holds(values) for each, values in zip(self.conditions, margins, strict=True)]
        return self.logic.combine(holds) > 0

    def _parse(self, node: ast.expr, *, negated: bool) -> Logic | int:
        match node:
            case ast.UnaryOp(ast.Not(), inner):
                return self._parse(inner, negated=not negated)
            case ast.BoolOp(joiner, parts):
                needs_all = isinstance(joiner, ast.And) != negated
                return Logic(needs_all, tuple(self._parse(part, negated=negated) for part in parts))
            case ast.Compare(_, [_, _, *_]):
                return self._parse(ast.BoolOp(ast.And(), links(node)), negated=negated)
            case ast.Compare(left, [relation], [right]):
                self.conditions.append(self._condition(left, relation, right, negated=negated))
                return len(self.conditions) - 1
        part = self._expression.text_of(node)
        raise self._refusal(f"{'it' if node is self._expression.tree else part} is no comparison, {_EXAMPLE}")

    def _condition(self, left: ast.expr, relation: ast.cmpop, right: ast.expr, *, negated: bool) -> Condition:
        if isinstance(relation, ast.Eq | ast.NotEq):
            test = self._expression.text_of(ast.Compare(left, [relation], [right]))
            margin = self._formula(f"0.5 - ({test})" if negated else f"({test}) - 0.5")
            if margin.outputs:
                raise self._refusal("== and != are for inputs. Compare an output with > or <")
            return Condition(margin, crisp=True)
        above = isinstance(relation, ast.Gt | ast.GtE) != negated
        larger, smaller = (left, right) if above else (right, left)
        difference = " - ".join(f"({self._expression.text_of(side)})" for side in (larger, smaller))
        strict = isinstance(relation, ast.Gt | ast.Lt) != negated
        margin, subject = self._formula(difference), Subject(self._of_models(difference))
        for sign, side, other in (1, larger, smaller), (-1, smaller, larger):
            if margin.outputs and (threshold := _number(other)) is not None:
                subject = Subject(
                    self._of_models(self._expression.text_of(side)), sign, threshold, _is_plain(side)
                )
        return Condition(margin, strict, subject=subject)

    def _refusal(self, fault: object) -> BbuqError:
        return refusal(f"The event {self.text!r:.80}", fault)


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.UnaryOp(ast.USub(), ast.Constant(value=int() | float() as value)):
            return -float(value)
    return None


def _is_plain(node: ast.expr) -> bool:
    if isinstance(node, ast.Subscript):
        return _is_plain(node.value) and not any(isinstance(part, ast.Name) for part in ast.walk(node.slice))
    return isinstance(node, ast.Name)


def _words(*texts: str) -> set[str]:
    """The names that some expressions may use."""
    return {word for text in texts for word in re.findall(r"[^\W\d]\w*(?!\w*\()", text) if _may_name(word)}


def _may_name(word: str) -> bool:
    return word not in ("and", "or", "not", "if", "else", "pi")
