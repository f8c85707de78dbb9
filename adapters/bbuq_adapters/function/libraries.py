"""What defines an object of a library, apart from its caches and its place in memory."""

import inspect
import io
import itertools
import os
import random
import sys
from collections.abc import Mapping
from datetime import datetime
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bbuq.runs.shipping import is_users_binary, is_users_code
from bbuq_adapters.function.bytecode import MUTATORS

_PLUMBING = {
    *("logging", "loguru", "structlog", "tqdm", "rich", "csv", "tempfile", "uuid", "typing", "contextvars"),
    *("thread", "threading", "queue", "multiprocessing", "concurrent", "filelock", "joblib"),
}
"""Packages whose objects serve a computation, and do not decide its result."""
_NUMERICAL = ("numpy", "scipy", "bbuq")
"""Packages whose private attributes are data too, and the same in every process."""
_DRAWN_SEED = 2**64
"""NumPy seeds a generator that was given no seed with 128 random bits. People choose smaller ones."""
_SHARED_GENERATORS = (random.random.__self__, np.random.random.__self__)  # type: ignore[attr-defined]


def is_own(function: FunctionType) -> bool:
    scope = function.__globals__
    if "__file__" not in scope:  # A notebook's cell, or text given to `exec`.
        return scope.get("__name__") not in sys.stdlib_module_names
    generated = function.__code__.co_filename == "<string>"
    return is_users_code(scope.get("__name__"), scope["__file__"]) and not generated


def attributes_of(value: object) -> dict[str, Any]:
    slots = [slot for base in type(value).__mro__ for slot in vars(base).get("__slots__", ())]
    members = {slot: getattr(value, slot, None) for slot in slots if not slot.startswith("__")}
    return members | dict(getattr(value, "__dict__", {}))


def is_inert(value: Any) -> bool:
    """Whether an object holds nothing of a model: a logger, a lock, a counter, a sentinel or the like."""
    kind = type(value)
    if isinstance(value, io.IOBase):
        return value.closed or value.writable()
    if isinstance(value, datetime):  # One with microseconds was read from the clock.
        return bool(value.microsecond)
    return (
        kind in (object, itertools.count, type(...))
        or _package(kind) in _PLUMBING
        or inspect.isdatadescriptor(value)
        or any(value is shared for shared in (os.environ, *_SHARED_GENERATORS))
    )


def is_mapping(value: object) -> bool:
    """Whether an object is known by its items. One that must be closed may be a whole database."""
    is_data = not hasattr(value, "__exit__") or _package(type(value)) in _NUMERICAL
    return isinstance(value, Mapping) and is_data


def contents(value: Any, members: Mapping[str, Any]) -> tuple[Mapping[str, Any], bool]:
    """What defines an object with these attributes, by name, and whether that is all of it."""
    kind = type(value)
    if hasattr(kind, "to_numpy"):
        labels = {name: getattr(value, name, None) for name in ("index", "columns", "indexes")}
        return {"values": np.asarray(value.to_numpy()), **labels}, True
    if hasattr(kind, "tocsr"):  # Merely using a sparse matrix may sort its entries.
        (matrix := value.tocsr(copy=True)).sum_duplicates()
        places = np.r_[matrix.shape, matrix.indptr, matrix.indices].astype("<i8")
        return {"data": matrix.data, "indices": places}, True
    if isinstance(value, np.random.Generator):  # Its state moves with each draw, but its seed stays.
        seed: Any = value.bit_generator.seed_seq
        chosen = np.max(seed.entropy) < _DRAWN_SEED
        return {"seed": (seed.entropy, *seed.spawn_key)} if chosen else {}, bool(chosen)
    if callable(value) and isinstance(getattr(value, "__name__", None), str):
        return _of_function(value)
    return _of_object(value, {key: member for key, member in members.items() if not key.startswith("__")})


def _of_function(function: Any) -> tuple[Mapping[str, Any], bool]:
    name, owner = function.__name__, getattr(function, "__self__", None)
    if owner is not None and not isinstance(owner, ModuleType):
        return {"name": name, "self": None if name in MUTATORS else owner}, True
    home = sys.modules.get(getattr(function, "__module__", None) or "")
    # A closure holds values that its name does not tell, and a foreign function has no qualified name.
    installed = home and not is_users_binary(home) and "<" not in getattr(function, "__qualname__", "<")
    return {"name": name}, bool(installed) or (isinstance(function, np.ufunc) and name.isidentifier())


def _of_object(value: Any, members: Mapping[str, Any]) -> tuple[Mapping[str, Any], bool]:
    kind: Any = type(value)
    # A compiled class keeps its state in a structure that is larger than its attributes need.
    room = object.__basicsize__ + 8 * (2 + len(members.keys() - getattr(value, "__dict__", {})))
    is_compiled = kind.__basicsize__ > room or not (members or hasattr(value, "__dict__"))
    is_handle = hasattr(kind, "__exit__")
    if not is_compiled and _package(kind) in _NUMERICAL:
        return {key: member for key, member in members.items() if _is_parameter(key, member)}, True
    public = {key: member for key, member in members.items() if not key.startswith("_")}
    if not (is_compiled or is_handle) and len(public) == len(members):  # A record, such as a `Namespace`.
        return public, True
    if kind.__hash__ not in (None, object.__hash__):  # A value, such as a date.
        text = repr(value)
        if " at 0x" not in text and "..." not in text:
            return {"value": text}, True
    simple = () if is_handle else (int, float, str)
    arrays = {key: member for key, member in members.items() if isinstance(member, np.ndarray)}
    return arrays | {key: member for key, member in public.items() if isinstance(member, simple)}, False


def _is_parameter(key: str, member: object) -> bool:
    """Whether a numerical library's attribute was given to it, and is not its own machinery."""
    if isinstance(member, FunctionType):
        return is_own(member)
    machinery = isinstance(member, MethodType | np.vectorize | np.random.RandomState) or "cache" in key
    return not machinery and not (key.startswith("_") and (member is None or isinstance(member, str)))


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0].lstrip("_")
