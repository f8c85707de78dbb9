"""What a function's bytecode does, apart from how its source is laid out."""

import dis
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from types import CodeType

_NO_OPS = {"NOP", "EXTENDED_ARG", "RESUME", "PRECALL", "PUSH_NULL", "CACHE", "NOT_TAKEN"}
_LOADS = {"LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST", "LOAD_FAST_BORROW"}
_ATTRIBUTES = {"LOAD_ATTR", "LOAD_METHOD"}
_OPERANDS = ("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_FAST", "BUILD_SLICE", "BUILD_TUPLE")
_MUTATORS = {
    *("append", "appendleft", "extend", "insert", "add", "update", "setdefault"),
    *("pop", "popleft", "popitem", "remove", "discard", "clear", "fill"),
}


@dataclass(frozen=True)
class Uses:
    steps: str
    """The instructions, with no line numbers or docstring."""
    global_names: tuple[str, ...]
    attributes: frozenset[str]
    imports: tuple[str, ...]
    rebound: frozenset[str]
    """The global and enclosed variables that it assigns to."""
    mutated: frozenset[tuple[object, ...]]
    """What it changes in place: a variable's name, then the attributes and constant keys below it."""


@lru_cache(maxsize=1024)
def uses_of(code: CodeType) -> Uses:
    """Of the code, and of the functions and comprehensions inside it."""
    listings = [_listing(inner) for inner in _nested(code)]
    everything = [step for listing in listings for step in listing]

    def named(*operations: str) -> list[str]:
        return list(dict.fromkeys(step.argval for step in everything if step.opname in operations))

    return Uses(
        steps="\n\n".join(_describe(listing) for listing in listings),
        global_names=tuple(named("LOAD_GLOBAL", "LOAD_NAME")),
        attributes=frozenset(named(*_ATTRIBUTES, "IMPORT_FROM")),
        imports=tuple(named("IMPORT_NAME")),
        rebound=frozenset(named("STORE_GLOBAL", "STORE_DEREF")),
        mutated=frozenset(path for listing in listings for path in _mutations(listing)),
    )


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


def _mutations(listing: list[dis.Instruction]) -> Iterator[tuple[object, ...]]:
    """The target of `a.b["c"] = ...` or of `a.b.append(...)` starts where the load of `a` does."""
    loads = {_start(step): place for place, step in enumerate(listing) if step.opname in _LOADS}
    for step in listing:
        stores = step.opname in ("STORE_SUBSCR", "STORE_ATTR", "DELETE_SUBSCR", "STORE_SLICE")
        mutates = step.opname in _ATTRIBUTES and step.argval in _MUTATORS
        if (stores or mutates) and _start(step) in loads:
            yield _path(listing[loads[_start(step)] :], step)


def _path(listing: list[dis.Instruction], last: dis.Instruction) -> tuple[object, ...]:
    path = [listing[0].argval]
    for step, after in pairwise(listing[1:]):
        indexes = "SUBSCR" in after.opname or after.opname == "COPY" or after.argrepr == "[]"
        if step is last and step.opname != "STORE_ATTR":
            break
        if step.opname in (*_ATTRIBUTES, "STORE_ATTR") or (step.opname == "LOAD_CONST" and indexes):
            path.append(step.argval)
        elif not (step.opname in ("COPY", "BINARY_SUBSCR") or step.argrepr == "[]"):
            break
        if step is last:
            break
    return tuple(path)


def _start(step: dis.Instruction) -> tuple[int | None, int | None] | None:
    return step.positions and (step.positions.lineno, step.positions.col_offset)
