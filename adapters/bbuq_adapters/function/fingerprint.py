"""The identity of a Python function: its code, the user's code that it calls, and the values it reads.

It is taken from the live objects, since a notebook's function has no file and a file can change after it
was loaded. Comments, docstrings, layout, the file's place and whatever the function itself assigns to
are left out. Installed packages count by name only.
"""

import hashlib
import importlib
import importlib.util
import re
import sys
from array import array
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import BuiltinMethodType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bbuq.runs.adapter import Adapter
from bbuq.runs.shipping import is_users, is_users_code
from bbuq_adapters.function.bytecode import Uses, uses_of

_DEPTH = 12
_WHOLE = object()
_PLAIN = {int, float, bool, complex, type(None), bytes, range, slice, re.Pattern}


def fingerprint(function: Callable[..., Any]) -> dict[str, str]:
    # What one function mutates another may read, so a first walk finds all that is working state.
    state: set[tuple[int, object]] = set()
    _Walk(function, state).parts()
    return _Walk(function, state).parts()


class _Walk:
    def __init__(self, model: Callable[..., Any], state: set[tuple[int, object]]) -> None:
        self._model, self._state = model, state
        self._parts: dict[str, list[str]] = {}
        self._names: dict[int, str] = {}
        self._queue: deque[tuple[str, FunctionType]] = deque()
        self._open: set[int] = set()
        self._home = ""

    def parts(self) -> dict[str, str]:
        whole = self._text(self._model)
        while self._queue:
            self._visit(*self._queue.popleft())
        if whole != "function":
            self._add("function's object", whole)
        parts = {name: _brief("\n".join(texts)) for name, texts in self._parts.items()}
        return parts | {"Python version": f"{sys.version_info.major}.{sys.version_info.minor}"}

    def _add(self, part: str, text: str) -> None:
        if text not in self._parts.setdefault(part, []):
            self._parts[part].append(text)

    def _visit(self, name: str, function: FunctionType) -> None:
        code, uses = function.__code__, uses_of(function.__code__)
        file = function.__globals__.get("__file__")
        self._home = str(Path(file).absolute().parent) if isinstance(file, str) else ""
        values, holders = _variables(function, uses)
        self._state.update((holders[key], key) for key in uses.rebound & holders.keys())
        for root, *path in uses.mutated:
            if root in values:
                self._mark(values[str(root)], path)
        signature = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        self._add(name, f"{signature}\n{uses.steps}")
        for key, value in values.items():
            if (holders[key], key) not in self._state and key not in ("__file__", "__name__"):
                self._read(key, value, uses)
        for key, value in vars(function).items():
            if not key.startswith("_") and (id(function), key) not in self._state:
                self._read(f"{function.__name__}.{key}", value, uses)
        for module in uses.imports:
            self._read(module, _own_module(module), uses)

    def _read(self, name: str, value: object, uses: Uses, depth: int = 0) -> None:
        if not is_users(value):
            if (
                text := self._text(value)
            ) != f"function {name.rpartition('.')[2]}" and text != f"module {name}":
                self._add(f"value of {name}", text)
        elif depth < 4:
            members = vars(value)
            for key in sorted(uses.attributes & members.keys()):
                if (id(members), key) not in self._state and (id(value), key) not in self._state:
                    self._read(f"{name}.{key}", members[key], uses, depth + 1)

    def _mark(self, value: object, path: list[object]) -> None:
        """Note the least part of `value` that holds what is changed at `path`."""
        members = value if isinstance(value, dict) else getattr(value, "__dict__", None)
        if not path or members is None:
            self._state.add((id(value), _WHOLE))
        elif len(path) > 1 and path[0] in members and type(members[path[0]]) not in _PLAIN:
            self._mark(members[path[0]], path[1:])
        else:
            self._state.add((id(value), path[0]))

    def _text(self, value: Any) -> str:
        if type(value) in _PLAIN or isinstance(value, Number | Enum | np.generic):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, str | PurePath):
            return repr(str(value).replace(self._home, ".") if len(self._home) > 1 else str(value))
        if isinstance(value, ModuleType):
            return f"module {value.__name__}"
        if id(value) in self._open or len(self._open) > _DEPTH:
            return "..."
        self._open.add(id(value))
        try:
            return self._compound(value)
        except Exception:  # An object may refuse to be looked at, which is no reason not to run.
            return type(value).__name__
        finally:
            self._open.remove(id(value))

    def _compound(self, value: Any) -> str:
        if isinstance(value, FunctionType) and _is_own(value):
            return self._function(value)
        if isinstance(value, MethodType):
            return f"{self._text(value.__func__)} of {self._text(value.__self__)}"
        if isinstance(value, partial):
            return (
                self._text([value.func, value.args, value.keywords])
                if value.args or value.keywords
                else self._text(value.func)
            )
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return self._text(value.fget)
        if (id(value), _WHOLE) in self._state and isinstance(
            value, dict | list | set | deque | array | np.ndarray
        ):
            return "working state"
        if isinstance(value, np.ndarray):
            data = self._text(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
            return f"array {value.shape} {hashlib.sha256(data).hexdigest()}"
        if isinstance(value, dict | MappingProxyType):
            return self._members(value, value)
        if isinstance(value, list | tuple | deque | array):
            if _PLAIN.issuperset(map(type, value)):
                return repr(list(value))
            return f"[{', '.join(map(self._text, value))}]"
        if isinstance(value, set | frozenset):
            return f"{{{', '.join(sorted(map(self._text, value)))}}}"
        return self._object(value)

    def _function(self, function: FunctionType) -> str:
        if id(function) not in self._names:
            self._names[id(function)] = f"function {function.__name__}" if self._names else "function"
            self._queue.append((self._names[id(function)], function))
        return self._names[id(function)]

    def _class(self, kind: type) -> str:
        own = [base for base in kind.__mro__ if _is_own_class(base)]
        members = {
            key: member
            for base in reversed(own)
            for key, member in vars(base).items()
            if (isinstance(member, FunctionType) and _is_own(member)) or not key.startswith(("__", "_abc_"))
        }
        return f"class {kind.__name__} {self._members(kind, members)}" if own else f"class {kind.__name__}"

    def _object(self, value: Any) -> str:
        kind = type(value)
        slots = [slot for base in kind.__mro__ for slot in vars(base).get("__slots__", ())]
        members = {slot: getattr(value, slot, None) for slot in slots if not slot.startswith("__")}
        members |= getattr(value, "__dict__", {})
        if _is_own_class(kind) or kind is SimpleNamespace:
            for method in (
                m for base in kind.__mro__ for m in vars(base).values() if isinstance(m, FunctionType)
            ):
                if _is_own(method) and method.__name__ not in ("__init__", "__post_init__"):
                    for root, *path in uses_of(method.__code__).mutated:
                        if (root,) == method.__code__.co_varnames[:1]:
                            self._mark(value, path)
            return f"{self._class(kind)} {self._members(value, members)}"
        return self._foreign(value, members)

    def _foreign(self, value: Any, members: Mapping[str, Any]) -> str:
        """Of a library's object, take what plainly holds the user's own code or data.

        That is an interpolator's table, say, or the function under a decorator. The rest may be caches.
        """
        kind = type(value)
        for wrapped in ("__wrapped__", "__func__", "py_func", "pyfunc"):
            if callable(
                inner := members.get(wrapped) or (getattr(kind, wrapped, None) and getattr(value, wrapped))
            ):
                return self._text(inner)
        if isinstance(value, BuiltinMethodType) and isinstance(value.__self__, np.ndarray):
            return f"{value.__name__} of {self._text(value.__self__)}"
        if issubclass(kind, Adapter):
            return self._text(dict(value.identity()))
        if hasattr(kind, "to_numpy"):
            return self._text(np.asarray(value.to_numpy()))
        name = getattr(value, "__name__", None) if callable(value) else None
        if isinstance(name, str):
            return f"function {name}"
        data = {key: member for key, member in members.items() if isinstance(member, np.ndarray)}
        if kind.__module__.startswith(("scipy.", "numpy.polynomial", "bbuq.")):
            data |= {key: member for key, member in members.items() if _is_data(member)}
        return f"{kind.__name__} {self._members(value, data)}"

    def _members(self, holder: object, members: Mapping[Any, object]) -> str:
        kept = (
            (key, member) for key, member in list(members.items()) if (id(holder), key) not in self._state
        )
        return f"{{{', '.join(sorted(f'{self._text(key)}: {self._text(member)}' for key, member in kept))}}}"


def _variables(function: FunctionType, uses: Uses) -> tuple[dict[str, Any], dict[str, int]]:
    """What the function reads from outside, by name; and the id of whatever holds each variable."""
    code, scope = function.__code__, function.__globals__
    values = {name: scope[name] for name in uses.global_names if name in scope}
    holders = dict.fromkeys((*values, *uses.rebound), id(scope))
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        holders[name] = id(cell)
        with suppress(ValueError):  # The cell may be empty.
            values[name] = cell.cell_contents
    defaults = zip(
        reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False
    )
    for name, value in (*defaults, *(function.__kwdefaults__ or {}).items()):
        values[name], holders[name] = value, id(function)
    return values, holders


def _own_module(name: str) -> object:
    """A module that a function imports only when it runs. Libraries are left unloaded."""
    with suppress(Exception):
        top = name.partition(".")[0]
        spec = importlib.util.find_spec(top)
        if spec and is_users_code(top, spec.origin):
            return importlib.import_module(name)
    return ModuleType(name)


def _is_own(function: FunctionType) -> bool:
    scope = function.__globals__
    if "__file__" not in scope:  # A notebook's cell, or text given to `exec`.
        return scope.get("__name__") not in sys.stdlib_module_names
    generated = function.__code__.co_filename == "<string>"
    return is_users_code(scope.get("__name__"), scope["__file__"]) and not generated


def _is_own_class(kind: type) -> bool:
    methods = (member for member in vars(kind).values() if isinstance(member, FunctionType))
    return is_users(sys.modules.get(kind.__module__)) or any(
        "__file__" in m.__globals__ and _is_own(m) for m in methods
    )


def _is_data(value: object) -> bool:
    if type(value).__module__.startswith("scipy.interpolate"):
        return True
    items: Iterable[object] = (
        value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
    )
    return all(isinstance(item, Number) for item in items)


def _brief(text: str) -> str:
    """A number stays as it is, so that a refusal can show the old and the new one."""
    with suppress(ValueError):
        float(text)
        if len(text) < 30:
            return text
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
