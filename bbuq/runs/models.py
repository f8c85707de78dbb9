"""Registering a Python function as a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from bbuq.errors import BbuqError
from bbuq.inputs.joint import Joint

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class RegisteredModel:
    inputs: Mapping[str, Any] | Joint
    vectorized: bool


_registered: WeakKeyDictionary[Callable[..., Any], RegisteredModel] = WeakKeyDictionary()


def model(inputs: Mapping[str, Any] | Joint, *, vectorized: bool = False) -> Callable[[F], F]:
    """Register a function with its uncertain inputs. It can still be called as before.

    The function gets the inputs by keyword if its parameters carry their names, or else as one array.
    It returns a number, an array, or a dict or named tuple of them.

    Parameters
    ----------
    inputs : mapping or Joint
        The distributions by name.
    vectorized : bool
        Whether the function takes many points at once, and returns a row for each.

    Returns
    -------
    callable
        The decorator.

    Examples
    --------
    >>> import bbuq
    >>> @bbuq.model({"load": bbuq.Uniform(50, 100)})
    ... def beam(load):
    ...     return {"tip": load / 200}
    >>> beam(60)
    {'tip': 0.3}
    >>> bbuq.Study(beam).check().ok
    True
    """
    if not isinstance(inputs, Mapping | Joint):
        raise BbuqError(
            f"bbuq.model takes the inputs by name, not {inputs!r:.60}. "
            'Write @bbuq.model({"x": bbuq.Uniform(0, 1)}) above the function.'
        )

    def register(function: F) -> F:
        if not callable(function):
            raise BbuqError(f"bbuq.model registers a function, not {function!r:.60}.")
        if not isinstance(function, FunctionType) or function in _registered:
            function = cast(F, update_wrapper(partial(function), function, updated=()))
        declared = inputs if isinstance(inputs, Joint) else dict(inputs)
        _registered[function] = RegisteredModel(declared, vectorized)
        return function

    return register


def registration(function: object) -> RegisteredModel | None:
    """What `model` was told of a function, or of one that it wraps."""
    while isinstance(function, FunctionType | partial) or hasattr(function, "__wrapped__"):
        if isinstance(function, FunctionType | partial) and function in _registered:
            return _registered[function]
        function = getattr(function, "__wrapped__", None)
    return None
