"""Arithmetic in decks and derived outputs: a small part of Python's syntax, never passed to `eval`.

Jinja looks the same but binds differently. It reads `-r**2` as `(-r)**2`, and `2 * r | format("f")` as
the formatted text twice over; both would put a wrong number in a deck without a word.
"""

import ast
import keyword
import math
import operator
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bbuq.errors import suggest

Evaluate = Callable[[Mapping[str, Any]], Any]
MOST_CHARACTERS = 2000
"""A longer text is a slip, and could exhaust Python's parser."""
FAULTS = (ArithmeticError, ValueError, TypeError, LookupError, AttributeError, RecursionError)
"""What evaluating an expression can raise."""


def _power(base: Any, exponent: Any) -> Any:
    """Integers stay integers, up to 128 bits: a larger power could take all the memory."""
    integers = isinstance(base, int) and isinstance(exponent, int)
    if integers and 0 <= exponent <= 128 / (base.bit_length() or 1):
        return base**exponent
    return np.float_power(base, exponent)


def _to_integer(rounding: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: np.array([int(v) for v in rounding(x)]) if np.ndim(x) else int(rounding(x))


def extreme(of_two: np.ufunc, of_entries: Callable[[Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(of_two, values) if len(values) > 1 else of_entries(values[0])


def _unary(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """NumPy would take a second argument as the place to write its result."""
    return lambda x: function(x)


_NUMPY = "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh radians degrees abs sum mean"
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _unary(getattr(np, name)) for name in _NUMPY.split()},
    "atan2": lambda y, x: np.arctan2(y, x),
    "min": extreme(np.minimum, np.minimum.reduce),
    "max": extreme(np.maximum, np.maximum.reduce),
    "floor": _to_integer(np.floor),
    "ceil": _to_integer(np.ceil),
    "int": _to_integer(np.trunc),
    "round": lambda x, digits=None: _to_integer(np.rint)(x) if digits is None else np.round(x, digits),
    "float": lambda x: x * 1.0,
    "len": len,
}
_OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@dataclass(frozen=True)
class Dialect:
    """What the parts of the language do, where that depends on the kind of its values."""

    subject: str
    """What its names stand for."""
    functions: Mapping[str, Callable[..., Any]]
    item: Callable[[Any, Any], Any]
    listed: Callable[..., Any]
    choose: Callable[[Any, Callable[[], Any], Callable[[], Any]], Any]
    compared: Callable[[Any, Any, Any], Any]
    """The value of a comparison, from its outcome and its two sides."""
    all_of: Callable[..., Any]
    any_of: Callable[..., Any]
    negated: Callable[[Any], Any]


AT_ONE_POINT = Dialect(
    subject="input",
    functions=_FUNCTIONS,
    item=operator.getitem,
    listed=lambda *items: list(items),
    choose=lambda test, yes, no: yes() if test else no(),
    compared=lambda outcome, *_: outcome,
    all_of=lambda *tests: all(tests),
    any_of=lambda *tests: any(tests),
    negated=operator.not_,
)


class Expression:
    """Raises `ValueError` where `source` is not an expression over `names`.

    Where `==` or `!=` compares a name with a constant, `spell(name, constant)` takes the constant's place.
    """

    def __init__(
        self,
        source: str,
        names: Collection[str],
        dialect: Dialect,
        spell: Callable[[str, Any], Any] = lambda _, constant: constant,
    ) -> None:
        self.names: set[str] = set()
        self.calls: set[str] = set()
        """The names and the functions that it uses."""
        self.labels: list[tuple[str, Any]] = []
        """Each name that `==` or `!=` compares with a constant, and that constant."""
        self._names, self._dialect, self._spell = names, dialect, spell
        self._aliases: dict[str, str] = {}
        if len(source) > MOST_CHARACTERS:
            raise ValueError(f"it is longer than {MOST_CHARACTERS} characters")
        try:
            self.tree = tree = ast.parse(self._with_aliases(source.strip()), mode="eval").body
            self.evaluate = self._compile(tree)
        except (SyntaxError, RecursionError, MemoryError):
            if re.search(r"\b\d[\d.]* *[a-zA-Z%]+\s*$", source):
                raise ValueError("it is not an expression. Write numbers without units") from None
            raise ValueError("it is not an expression") from None
        is_text = isinstance(tree, ast.Constant) and isinstance(tree.value, str)
        if not is_text and not any(isinstance(node, ast.Name) for node in ast.walk(tree)):
            raise ValueError(f"it uses no {dialect.subject}")

    def before(self, functions: Collection[str]) -> Evaluate:
        """Gives the value before any of these functions is applied to it last."""
        return self._compile(_without(functions, self.tree))

    def text_of(self, part: ast.expr) -> str:
        """The source of a part of its `tree`."""
        return re.sub(r"_input_\d+", lambda alias: self._aliases.get(alias[0], alias[0]), ast.unparse(part))

    def _with_aliases(self, source: str) -> str:
        """Inputs such as `lambda` or `wall thickness` get names that Python can parse."""
        awkward = [name for name in self._names if name in source and not _is_plain(name)]
        if not awkward:
            return source
        self._aliases = {f"_input_{at}": name for at, name in enumerate(awkward)}
        choices = "|".join(map(re.escape, sorted(awkward, key=len, reverse=True)))
        return re.sub(
            rf"""'[^']*'|"[^"]*"|(?<![\w.])({choices})(?![\w.])""",
            lambda match: f"_input_{awkward.index(match[1])}" if match[1] else match[0],
            source,
        )

    def _compile(self, node: ast.expr | None) -> Evaluate:
        match node:
            case None:
                return lambda _: None
            case ast.Constant(value=int() | float() | str() as constant):
                return lambda _: constant
            case ast.Name(id=name):
                return self._name(self._aliases.get(name, name))
            case ast.BinOp(left, ast.BitOr(), ast.Name(id=name)):
                return self._call(name, [left], [])
            case ast.BinOp(left, ast.BitOr(), ast.Call(ast.Name(id=name), arguments, keywords)):
                return self._call(name, [left, *arguments], keywords)
            case ast.Call(ast.Name(id=name), arguments, keywords):
                return self._call(name, arguments, keywords)
            case ast.BinOp(op=ast.BitXor()):
                raise ValueError("a power is written with **, not ^")
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return self._apply(_on_numbers(_OPERATORS[type(op)]), left, right)
            case ast.Compare(left, [relation], [right]) if type(relation) in _OPERATORS:
                return self._comparison(left, relation, right)
            case ast.Compare(_, [_, _, *_]):
                return self._apply(self._dialect.all_of, *links(node))
            case ast.BoolOp(joiner, tests):
                join = self._dialect.all_of if isinstance(joiner, ast.And) else self._dialect.any_of
                return self._apply(join, *tests)
            case ast.UnaryOp(ast.Not(), test):
                return self._apply(self._dialect.negated, test)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return self._apply(_on_numbers(_OPERATORS[type(sign)]), operand)
            case ast.IfExp(test, body, orelse):
                condition, yes, no = map(self._compile, (test, body, orelse))
                choose = self._dialect.choose
                return lambda values: choose(condition(values), lambda: yes(values), lambda: no(values))
            case ast.List(entries):
                return self._apply(self._dialect.listed, *entries)
            case ast.Subscript(sequence, ast.Tuple(indices)):
                return self._apply(lambda x, *index: self._dialect.item(x, index), sequence, *indices)
            case ast.Subscript(sequence, index):
                return self._apply(self._dialect.item, sequence, index)
            case ast.Slice(lower, upper, step):
                return self._apply(slice, lower, upper, step)
        raise ValueError("it is not arithmetic on the inputs")

    def _comparison(self, left: ast.expr, relation: ast.cmpop, right: ast.expr) -> Evaluate:
        holds = _OPERATORS[type(relation)]
        if isinstance(relation, ast.Eq | ast.NotEq):
            left, right = self._spelt(left, right), self._spelt(right, left)
        else:
            holds = _on_numbers(holds)
        return self._apply(lambda a, b: self._dialect.compared(holds(a, b), a, b), left, right)

    def _spelt(self, side: ast.expr, other: ast.expr) -> ast.expr:
        """One side of an equality. A constant that is compared with a name is spelt as that name's label."""
        match side, other:
            case ast.UnaryOp(ast.USub(), ast.Constant(value=int() | float() as size)), _:
                return self._spelt(ast.Constant(-size), other)
            case ast.Constant(value=int() | float() | str() as constant), ast.Name(id=name):
                if (name := self._aliases.get(name, name)) in self._names:
                    self.labels.append((name, constant))
                    return ast.Constant(self._spell(name, constant))
        return side

    def _name(self, name: str) -> Evaluate:
        if name in self._names:
            self.names.add(name)
            return operator.itemgetter(name)
        if name == "pi":
            return lambda _: math.pi
        raise ValueError(f"no {self._dialect.subject} is named {name!r}. {suggest(name, self._names)}")

    def _apply(self, function: Callable[..., Any], *nodes: ast.expr | None) -> Evaluate:
        parts = [self._compile(node) for node in nodes]
        return lambda values: function(*[part(values) for part in parts])

    def _call(self, name: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> Evaluate:
        if name not in (functions := self._dialect.functions):
            raise ValueError(f"no function or format is named {name!r}. {suggest(name, functions)}")
        self.calls.add(name)
        function, count, keys = functions[name], len(arguments), [str(entry.arg) for entry in keywords]

        def call(*values: Any) -> Any:
            with np.errstate(all="ignore"):
                return function(*values[:count], **dict(zip(keys, values[count:], strict=True)))

        return self._apply(call, *arguments, *(entry.value for entry in keywords))


def links(chain: ast.Compare) -> list[ast.expr]:
    """`a < b < c` is `a < b` and `b < c`."""
    steps = zip(chain.ops, pairwise([chain.left, *chain.comparators]), strict=True)
    return [ast.Compare(left, [relation], [right]) for relation, (left, right) in steps]


def _on_numbers(function: Callable[..., Any]) -> Callable[..., Any]:
    def checked(*operands: Any) -> Any:
        for operand in operands:
            if isinstance(operand, str | list) or getattr(operand, "dtype", None) == np.dtype(object):
                raise ValueError(
                    "arithmetic needs numbers, and not text. Put a format last, and compare a label with =="
                )
        with np.errstate(all="ignore"):
            return function(*operands)

    return checked


def _is_plain(name: str) -> bool:
    return name.isidentifier() and not keyword.iskeyword(name) and unicodedata.is_normalized("NFKC", name)


def _without(formats: Collection[str], node: ast.expr) -> ast.expr:
    match node:
        case ast.BinOp(inner, ast.BitOr(), ast.Name(id=name) | ast.Call(ast.Name(id=name))) | ast.Call(
            ast.Name(id=name), [inner, *_]
        ) if name in formats:
            return _without(formats, inner)
    return node
