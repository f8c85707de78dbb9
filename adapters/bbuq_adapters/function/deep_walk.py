"""The second revision of a function's identity, which looks into libraries' objects and updated dicts.

An entry of a dict or an object is a part of its own, such as `value of SETTINGS['k']`. So a refusal names
the entry, and an entry that the model itself changes does not hide the ones beside it.
"""

import argparse
import optparse
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from bbuq.runs.adapter import Adapter
from bbuq.runs.shipping import is_users, is_users_binary
from bbuq_adapters.function.bytecode import ALL_KEYS, UNKNOWN_KEYS, Uses, uses_of
from bbuq_adapters.function.libraries import contents, is_inert, is_mapping
from bbuq_adapters.function.walk import CONTAINERS, PLAIN, WORKING_STATE, Changed, Walk, brief

_OPTIONS = (argparse.Namespace, optparse.Values)
_NAMED_DEPTH = 3
"""So many levels below a variable, entries are parts of their own. Deeper ones count with their holder."""
_MOST_NAMED_ENTRIES = 500
"""A larger dict is a table of data, not a set of parameters. Its further entries count with it."""


class DeepWalk(Walk):
    """`inputs` are the names of the study's inputs, under which a model may file their values."""

    max_depth = 60
    """Each object is described once, so only Python's limit on recursion bounds this."""

    def __init__(self, model: Callable[..., Any], changed: Changed, inputs: Collection[str]) -> None:
        self._inputs = inputs
        self._place: tuple[str, ...] | None = ()
        """The way from the variable to the value at hand. None where entries are not parts of their own."""
        self._known: dict[int, tuple[object, str]] = {}
        """Each text that has no parts of its own, by id. Its object stands beside it to keep the id taken."""
        super().__init__(model, changed)

    def _visit(self, name: str, function: FunctionType) -> None:
        """A global dict that the function assigns to, as by `|=`, may still hold parameters."""
        super()._visit(name, function)
        for variable in sorted(uses_of(function.__code__).rebound):
            if isinstance(value := function.__globals__.get(variable), dict):
                self._variable = variable
                self._changed[id(value)].add(UNKNOWN_KEYS)
                self._mapping(value)

    def _is_namespace(self, name: str, value: object, uses: Uses) -> bool:
        """A command line's options may change if the model never reads them, such as the runs to make."""
        passed_on = name.rpartition(".")[2] in uses.passed_on
        if is_users(value) and passed_on:
            self._miss(value)
        return is_users(value) or (type(value) in _OPTIONS and not passed_on)

    def _mark(self, value: Any, path: tuple[object, ...], keys: tuple[object, ...]) -> None:
        if path and (path[1:] or ALL_KEYS not in keys):
            with suppress(Exception):  # A mapping may refuse a key of another type.
                members = value if isinstance(value, Mapping) else vars(value)
                if path[0] in members and type(members[path[0]]) not in (*PLAIN, str):
                    return self._mark(members[path[0]], path[1:], keys)
        self._changed[id(value)].update(path[:1] or keys)

    def _text(self, value: Any) -> str:
        if isinstance(value, ModuleType) and (is_users(value) or is_users_binary(value)):
            self._miss(value)
        return super()._text(value)

    def _compound(self, value: Any) -> str:
        if self._place is not None:
            return self._describe(value)
        if id(value) not in self._known:
            self._known[id(value)] = value, brief(self._describe(value))
        return self._known[id(value)][1]

    def _describe(self, value: Any) -> str:
        changed = self._changed.get(id(value), set())
        if isinstance(value, dict | list | tuple) and type(value) not in (dict, list, tuple):
            self._text(type(value))  # The methods of the user's own subclass become parts.
        if isinstance(value, dict):
            return self._mapping(value)
        if isinstance(value, partial) and (value.args or value.keywords):
            return self._members(value, {"func": value.func, "args": value.args, **value.keywords})
        if isinstance(value, type):
            return self._at(None if self._place is None else (*self._place, ".__class__"), self._class, value)
        if not isinstance(value, (*CONTAINERS, tuple, frozenset, bytearray)):
            return super()._compound(value)
        if changed:
            try:  # Entries that the model sets by a constant index are blanked, and the others count.
                value = value.copy() if isinstance(value, np.ndarray) else list(value)
                for index in changed:
                    value[index] = 0
            except (LookupError, TypeError, ValueError):
                return WORKING_STATE
        return self._at(None, super()._compound, bytes(value) if isinstance(value, bytearray) else value)

    def _mapping(self, value: Mapping[Any, Any]) -> str:
        """One that the model fills under keys of its own making may be a cache, or hold parameters too."""
        counts = self._sets(id(value), ALL_KEYS)
        if not (counts or self._sets(id(value), UNKNOWN_KEYS)):
            return self._members(value, value)
        names = [key for key in value if isinstance(key, str) and key not in self._inputs]
        if counts or isinstance(value, Counter):
            names = [key for key in names if key in self._constant_keys]
        if self._entries(value, {key: value[key] for key in names[:_MOST_NAMED_ENTRIES]}) and names:
            self._miss(value)
        return WORKING_STATE

    def _instance(self, value: object, members: dict[str, Any]) -> str:
        kind = type(value)
        kept = {k: v for k, v in members.items() if not isinstance(getattr(kind, k, None), cached_property)}
        for hidden in ("__pydantic_extra__", "__pydantic_private__"):
            kept |= (hasattr(kind, hidden) and getattr(value, hidden, None)) or {}
        return f"{self._text(kind)} {self._members(value, kept)}"

    def _library(self, value: Any, members: Mapping[str, Any]) -> str:
        if is_inert(value):
            return type(value).__name__
        if is_mapping(value):
            return self._mapping(value)
        seen, is_all = (value.identity(), True) if isinstance(value, Adapter) else contents(value, members)
        # A change by `frame.loc[...] = x` or `matrix[0, 0] = x` cannot be told apart from the rest.
        if seen.keys() != members.keys() and self._changed.get(id(value), set()) - seen.keys():
            seen, is_all = {}, False
        if not is_all:
            self._miss(value)
        if seen.keys() == {"name"}:
            return f"function {seen['name']}"
        # A new option is a change, but other objects may gain attributes just by being used.
        describe = self._members if type(value) in _OPTIONS else self._entries
        return f"{type(value).__name__} {describe(value, seen)}"

    def _members(self, holder: object, members: Mapping[Any, object]) -> str:
        """The keys count here, so a new entry is a change."""
        if self._place is None:
            return super()._members(holder, members)
        named = dict(islice(((k, v) for k, v in members.items() if isinstance(k, str)), _MOST_NAMED_ENTRIES))
        rest = {key: None if key in named else member for key, member in members.items()}
        return self._at(None, partial(super()._members, holder), rest) + self._entries(holder, named)

    def _entries(self, holder: object, members: Mapping[Any, object]) -> str:
        """Make each member a part of its own or, if this place is too deep for that, give their text."""
        if self._place is None or len(self._place) >= _NAMED_DEPTH:
            return self._at(None, partial(super()._members, holder), members)
        for key, member in members.items():
            if not self._sets(id(holder), key):
                place = (*self._place, f"[{key!r}]" if isinstance(holder, Mapping) else f".{key}")
                if (text := self._at(place, self._text, member)) != f"function {key}":
                    self._add(f"value of {self._variable}{''.join(place)}", text)
        return ""

    def _at(self, place: tuple[str, ...] | None, describe: Callable[[Any], str], value: object) -> str:
        outer, self._place = self._place, place
        try:
            return describe(value)
        finally:
            self._place = outer
