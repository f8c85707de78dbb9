"""The first revision of a function's identity: its code, the user's code that it calls, and what they read.

It is taken from the live objects, since a notebook's function has no file and a file can change after it
was loaded. Comments, docstrings, layout, the file's place and whatever the function itself assigns to
are left out. Installed packages count by name only.

Stores hold digests of the texts that are made here, so those must never change. A later revision is a
subclass, as in `deep_walk.py`.
"""

import hashlib
import importlib
import importlib.util
import os
import re
import sys
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from enum import Enum
from functools import partial
from numbers import Number
from pathlib import Path, PurePath
from types import BuiltinMethodType, FunctionType, MappingProxyType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from bbuq.runs.adapter import Adapter, identity_like
from bbuq.runs.shipping import is_users, is_users_code
from bbuq_adapters.function.bytecode import ALL_KEYS, Uses, uses_of
from bbuq_adapters.function.libraries import attributes_of, is_inert, is_own

PLAIN = {int, float, bool, complex, type(None), bytes, range, slice, re.Pattern}
CONTAINERS = (dict, list, set, deque, array, np.ndarray)
WORKING_STATE = "working state"
_MODULE_DEPTH = 4
"""How far a chain such as `package.module.NAME` is followed. Modules may import each other in a circle."""

Changed = defaultdict[int, set[object]]
"""The keys that the model itself sets, under the id of the object that holds them."""


class Walk:
    """One pass over a model, which adds what it finds to `changed`."""

    max_depth = 12
    """Objects that refer to each other are followed along every path, so the work grows fast with this."""

    def __init__(self, model: Callable[..., Any], changed: Changed) -> None:
        self._changed = changed
        self._texts: dict[str, list[str]] = {}
        self._names: dict[int, str] = {}
        self._queue: deque[tuple[str, FunctionType]] = deque()
        self._open: set[int] = set()
        self._home, self._variable = "", "self"
        self._constant_keys: frozenset[object] = frozenset()
        self.unseen: dict[str, str] = {}
        """The kind of the first thing in each variable that could not be looked into."""
        itself = self._text(model)
        while self._queue:
            self._visit(*self._queue.popleft())
        if itself != "function":
            self._add("function's object", itself)
        self.parts = {name: brief("\n".join(texts)) for name, texts in self._texts.items()}
        self.parts["Python version"] = f"{sys.version_info.major}.{sys.version_info.minor}"

    def _sets(self, holder: int, key: object) -> bool:
        return key in self._changed.get(holder, ())

    def _miss(self, value: object) -> None:
        self.unseen.setdefault(self._variable, type(value).__name__)

    def _add(self, part: str, text: str) -> None:
        if text not in self._texts.setdefault(part, []):
            self._texts[part].append(text)

    def _visit(self, name: str, function: FunctionType) -> None:
        code, uses = function.__code__, uses_of(function.__code__)
        file = function.__globals__.get("__file__")
        self._home = str(Path(file).absolute().parent) if isinstance(file, str) else ""
        values, holders = _variables(function, uses)
        for key in uses.rebound & holders.keys():
            self._changed[holders[key]].add(key)
        for root, path, keys in uses.mutated:
            if root in values:
                self._mark(values[root], path, keys)
        signature = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        self._add(name, f"{signature}\n{uses.steps}")
        for key, value in values.items():
            if not self._sets(holders[key], key) and key not in ("__file__", "__name__"):
                self._read(key, value, uses)
        for key, value in vars(function).items():
            if not key.startswith("_") and not self._sets(id(function), key):
                self._read(f"{function.__name__}.{key}", value, uses)
        for module in uses.imports:
            self._read(module, _own_module(module), uses)

    def _read(self, name: str, value: object, uses: Uses, depth: int = 0) -> None:
        self._variable, self._constant_keys = name, uses.constant_keys
        if not self._is_namespace(name, value, uses):
            text = self._text(value)
            if text not in (f"function {name.rpartition('.')[2]}", f"module {name}"):
                self._add(f"value of {name}", text)
        elif depth < _MODULE_DEPTH:
            members = vars(value)
            for key in sorted(uses.attributes & members.keys()):
                if not (self._sets(id(members), key) or self._sets(id(value), key)):
                    self._read(f"{name}.{key}", members[key], uses, depth + 1)

    def _is_namespace(self, name: str, value: object, uses: Uses) -> bool:
        """Whether only those attributes of a variable count that the code names."""
        return is_users(value)

    def _mark(self, value: object, path: tuple[object, ...], keys: tuple[object, ...]) -> None:
        """Note the least part of `value` that holds what is changed at `path`."""
        members = value if isinstance(value, dict) else getattr(value, "__dict__", None)
        if not path or members is None:
            self._changed[id(value)].add(ALL_KEYS)
        elif len(path) > 1 and path[0] in members and type(members[path[0]]) not in PLAIN:
            self._mark(members[path[0]], path[1:], keys)
        else:
            self._changed[id(value)].add(path[0])

    def _text(self, value: Any) -> str:
        if type(value) in PLAIN or isinstance(value, Number | Enum | np.generic):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if isinstance(value, str | PurePath):
            text = str(value).replace(self._home, ".") if len(self._home) > 1 else str(value)
            is_path = isinstance(value, PurePath) or text != value
            return repr(text.replace(os.sep, "/") if is_path else text)  # A store may move between systems.
        if isinstance(value, ModuleType):
            return f"module {value.__name__}"
        if id(value) in self._open:
            return "..."
        if len(self._open) > self.max_depth:
            self._miss(value)
            return "..."
        self._open.add(id(value))
        try:
            return self._compound(value)
        except Exception:  # An object may refuse to be looked at, which is no reason not to run.
            self._miss(value)
            return type(value).__name__
        finally:
            self._open.remove(id(value))

    def _compound(self, value: Any) -> str:
        if isinstance(value, FunctionType) and is_own(value):
            return self._function(value)
        if isinstance(value, MethodType):
            return f"{self._text(value.__func__)} of {self._text(value.__self__)}"
        if isinstance(value, partial):
            bound = value.args or value.keywords
            return self._text([value.func, value.args, value.keywords] if bound else value.func)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, property):
            return self._text(value.fget)
        if self._sets(id(value), ALL_KEYS) and isinstance(value, CONTAINERS):
            return WORKING_STATE
        if isinstance(value, np.ndarray):
            data = self._text(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
            return f"array {value.shape} {hashlib.sha256(data).hexdigest()}"
        if isinstance(value, dict | MappingProxyType):
            return self._members(value, value)
        if isinstance(value, list | tuple | deque | array):
            if PLAIN.issuperset(map(type, value)):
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
        bases = [base for base in kind.__mro__ if _is_own_class(base)]
        members = {
            key: member
            for base in reversed(bases)
            for key, member in vars(base).items()
            if (isinstance(member, FunctionType) and is_own(member)) or not key.startswith(("__", "_abc_"))
        }
        return f"class {kind.__name__} {self._members(kind, members)}" if bases else f"class {kind.__name__}"

    def _object(self, value: Any) -> str:
        kind = type(value)
        members = attributes_of(value)
        if not (_is_own_class(kind) or kind is SimpleNamespace):
            return self._foreign(value, members)
        methods = [m for base in kind.__mro__ for m in vars(base).values() if isinstance(m, FunctionType)]
        for method in methods:
            if is_own(method) and method.__name__ not in ("__init__", "__post_init__"):
                for root, path, keys in uses_of(method.__code__).mutated:
                    if (root,) == method.__code__.co_varnames[:1]:
                        self._mark(value, path, keys)
        return self._instance(value, members)

    def _instance(self, value: object, members: dict[str, Any]) -> str:
        return f"{self._class(type(value))} {self._members(value, members)}"

    def _foreign(self, value: Any, members: Mapping[str, Any]) -> str:
        """A library's object, which may only wrap the user's own, as a decorator does."""
        kind = type(value)
        for wrapped in ("__wrapped__", "__func__", "py_func", "pyfunc"):
            inner = members.get(wrapped) or (getattr(kind, wrapped, None) and getattr(value, wrapped))
            if callable(inner):
                return self._text(inner)
        if isinstance(value, BuiltinMethodType) and isinstance(value.__self__, np.ndarray):
            return f"{value.__name__} of {self._text(value.__self__)}"
        return self._library(value, members)

    def _library(self, value: Any, members: Mapping[str, Any]) -> str:
        """Take what plainly is the user's data, such as an interpolator's table. The rest may be caches."""
        kind = type(value)
        if issubclass(kind, Adapter):
            return self._text(dict(identity_like(value, {})))
        if hasattr(kind, "to_numpy"):
            return self._text(np.asarray(value.to_numpy()))
        name = getattr(value, "__name__", None) if callable(value) else None
        if isinstance(name, str):
            return f"function {name}"
        data = {key: member for key, member in members.items() if isinstance(member, np.ndarray)}
        if kind.__module__.startswith(("scipy.", "numpy.polynomial", "bbuq.")):
            data |= {key: member for key, member in members.items() if _is_data(member)}
        elif not is_inert(value):
            self._miss(value)
        return f"{kind.__name__} {self._members(value, data)}"

    def _members(self, holder: object, members: Mapping[Any, object]) -> str:
        kept = [(key, member) for key, member in list(members.items()) if not self._sets(id(holder), key)]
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
    positional = code.co_varnames[: code.co_argcount]
    defaults = zip(reversed(positional), reversed(function.__defaults__ or ()), strict=False)
    for name, value in (*defaults, *(function.__kwdefaults__ or {}).items()):
        values[name], holders[name] = value, id(function)
    return values, holders


def _own_module(name: str) -> object:
    """A module that a function imports only when it runs. Libraries are left unloaded."""
    placeholder = ModuleType(name)
    with suppress(Exception):
        top = name.partition(".")[0]
        spec = importlib.util.find_spec(top)
        if spec and is_users_code(top, spec.origin):
            return importlib.import_module(name)
        placeholder.__file__ = spec.origin if spec else None
    return placeholder


def _is_own_class(kind: type) -> bool:
    methods = (member for member in vars(kind).values() if isinstance(member, FunctionType))
    has_own = any("__file__" in method.__globals__ and is_own(method) for method in methods)
    return has_own or is_users(sys.modules.get(kind.__module__))


def _is_data(value: object) -> bool:
    if type(value).__module__.startswith("scipy.interpolate"):
        return True
    items = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else [value]
    return all(isinstance(item, Number) for item in items)


def brief(text: str) -> str:
    """A number stays as it is, so that a refusal can show the old and the new one."""
    with suppress(ValueError):
        float(text)
        if len(text) < 30:
            return text
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
