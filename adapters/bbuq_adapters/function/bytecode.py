"""What a function's bytecode does, apart from how its source is laid out."""

import dis
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, takewhile
from types import CodeType
from typing import NamedTuple

_NO_OPS = {"NOP", "EXTENDED_ARG", "RESUME", "PRECALL", "PUSH_NULL", "CACHE", "NOT_TAKEN"}
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST", "LOAD_FAST_BORROW"}
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_OPERANDS = ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_FAST", "BUILD_SLICE", "BUILD_TUPLE")
MUTATORS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "fill"),
}

ALL_KEYS = object()  # A change replaces or adds to its target as a whole.
UNKNOWN_KEYS = object()  # A change sets entries that the code does not name.


class Mutation(NamedTuple):
    """A change in place, to what lies at `path` below the variable `root`, in its entries `keys`."""

    root: str
    path: tuple[object, ...]
    keys: tuple[object, ...]


@dataclass(frozen=True)
class Uses:
    steps: str
    """The instructions, with no line numbers or docstring."""
    global_names: tuple[str, ...]
    attributes: frozenset[str]
    imports: tuple[str, ...]
    constant_keys: frozenset[object]
    """The keys that it looks up by name, as in `table["k"]`."""
    rebound: frozenset[str]
    """The global and enclosed variables that it assigns to."""
    mutated: frozenset[Mutation]
    passed_on: frozenset[str]
    """The variables and attributes that it uses otherwise than to get or set an attribute of theirs."""


@lru_cache(maxsize=1024)
def uses_of(code: CodeType) -> Uses:
    """What the code uses, together with the functions and comprehensions inside it."""
    listings = [_listing(inner) for inner in _nested(code)]
    everything = [step for listing in listings for step in listing]

    def named(*operations: str) -> list[str]:
        return list(dict.fromkeys(step.argval for step in everything if step.opname in operations))

    return Uses(
        steps="\n\n".join(_describe(listing) for listing in listings),
        global_names=tuple(named("LOAD_GLOBAL", "LOAD_NAME")),
        attributes=frozenset(named(*_ATTRIBUTES, "IMPORT_FROM")),
        imports=tuple(named("IMPORT_NAME")),
        constant_keys=frozenset(a.argval for a, b in pairwise(everything) if _is_key(a, b)),
        rebound=frozenset(named("STORE_GLOBAL", "STORE_DEREF")),
        mutated=frozenset(change for listing in listings for change in _mutations(listing)),
        passed_on=frozenset(step.argval for step, after in pairwise(everything) if _passes_on(step, after)),
    )


def _is_key(step: dis.Instruction, after: dis.Instruction) -> bool:
    return step.opname == "LOAD_CONST" and ("SUBSCR" in after.opname or after.argrepr == "[]")


def _passes_on(step: dis.Instruction, after: dis.Instruction) -> bool:
    takes_attribute = after.opname in (*_ATTRIBUTES, "STORE_ATTR") and after.argval != "__dict__"
    return step.opname in _LOADS | _ATTRIBUTES and not takes_attribute


def unread_parameters(code: CodeType) -> list[str]:
    if {"locals", "vars", "eval", "exec"} & set(code.co_names):
        return []
    loads = [step.argval for step in _listing(code) if "LOAD_FAST" in step.opname]
    read = {name for load in loads for name in (load if isinstance(load, tuple) else [load])}
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return [name for name in parameters if name not in read and name not in code.co_cellvars]


def takes_apart(code: CodeType, name: str) -> bool:
    """Whether the code surely uses its parameter as an array: it indexes, unpacks, sums or loops over it."""
    steps = _listing(code)
    for at, step in enumerate(steps):
        names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
        if step.opname.startswith(("STORE_FAST", "STORE_DEREF")) and name in names:
            break
        if step.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and name in names:
            above = len(names) - 1 - names.index(name)
            if _is_taken_apart(steps[at + 1 :], above):
                return True
    return False


def _is_taken_apart(steps: list[dis.Instruction], above: int) -> bool:
    """`steps` follow the loading of a value, which has `above` others over it on the stack."""
    for step in steps:
        if not step.opname.startswith(_OPERANDS):
            if step.opname == "BINARY_SUBSCR" or (step.opname == "BINARY_OP" and step.argrepr in ("[]", "@")):
                return above == 1
            if step.opname in _ATTRIBUTES:
                return above == 0 and step.argval in ("sum", "prod", "dot", "tolist")
            return above == {"UNPACK_SEQUENCE": 0, "GET_ITER": 0, "BINARY_SLICE": 2}.get(step.opname)
        above += dis.stack_effect(step.opcode, step.arg)
        if above < 1:
            break
    return False


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _listing(code: CodeType) -> list[dis.Instruction]:
    """The instructions that do something, with each jump given as a place in this list."""
    kept: list[dis.Instruction] = []
    places = {}
    for step in dis.get_instructions(code):
        places[step.offset] = len(kept)
        if step.opname not in _NO_OPS:
            if step.opname == "KW_NAMES" and step.arg is not None:
                step = step._replace(argval=code.co_consts[step.arg])
            kept.append(step)
    return [
        step._replace(argval=places.get(step.argval)) if step.opcode in dis.hasjrel else step for step in kept
    ]


def _describe(listing: list[dis.Instruction]) -> str:
    lines = []
    for step in listing:
        value = step.argval
        if isinstance(value, CodeType):
            value = value.co_varnames[: value.co_argcount + value.co_kwonlyargcount]
        elif isinstance(value, frozenset):
            value = sorted(map(repr, value))
        lines.append(f"{'LOAD_ATTR' if step.opname in _ATTRIBUTES else step.opname} {value!r}")
    return "\n".join(lines)


def _mutations(listing: list[dis.Instruction]) -> Iterator[Mutation]:
    """The target of `a.b["c"] = ...` or of `a.b.append(...)` starts where the load of `a` does."""
    loads = {_start(step): place for place, step in enumerate(listing) if step.opname in _LOADS}
    for at, step in enumerate(listing):
        stores = step.opname in ("STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR", "STORE_SLICE")
        mutates = step.opname in _ATTRIBUTES and step.argval in MUTATORS
        if (stores or mutates) and _start(step) in loads:
            root, *path = _path(listing[loads[_start(step)] :], step)
            yield Mutation(str(root), tuple(path), _keys(listing, at))


def _keys(listing: list[dis.Instruction], at: int) -> tuple[object, ...]:
    """The entries that the store or the method `at` this place sets, in the target that `_path` gives."""
    step = listing[at]
    # A swap before a store is the mark of `+=` and its like.
    if step.opname == "STORE_ATTR" or listing[at - 1].opname in ("LOAD_CONST", "SWAP"):
        return (ALL_KEYS,)
    if step.argval not in ("update", "setdefault", "pop"):
        return (UNKNOWN_KEYS,)
    arguments = list(takewhile(lambda later: _start(later) != _start(step), listing[at + 1 :]))
    # Keywords and the keys of `{...}` come last, as a tuple. A single key is the first argument.
    for one in listing[at + 1 : at + len(arguments) + 2][-3:]:
        if one.opname in ("LOAD_CONST", "KW_NAMES") and isinstance(one.argval, tuple):
            return one.argval
    first = listing[at + 1]
    return (first.argval if first.opname == "LOAD_CONST" and isinstance(first.argval, str) else UNKNOWN_KEYS,)


def _path(listing: list[dis.Instruction], last: dis.Instruction) -> tuple[object, ...]:
    path = [listing[0].argval]
    for step, after in pairwise(listing[1:]):
        is_key = _is_key(step, after) or (step.opname, after.opname) == ("LOAD_CONST", "COPY")
        if step is last and step.opname != "STORE_ATTR":
            break
        if step.opname in (*_ATTRIBUTES, "STORE_ATTR") or is_key:
            path.append(step.argval)
        elif not (step.opname in ("COPY", "BINARY_SUBSCR") or step.argrepr == "[]"):
            break
        if step is last:
            break
    return tuple(path)


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    return step.positions and (step.positions.lineno, step.positions.col_offset)
