"""Finding adapters by name, through the entry-point group `bbuq.adapters`."""

import inspect
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, cast

from bbuq.errors import BbuqError, suggest
from bbuq.runs.adapter import Adapter

GROUP = "bbuq.adapters"


def adapter_class(name: str) -> Callable[..., Adapter]:
    offered = entry_points(group=GROUP)
    if name not in offered.names:
        raise BbuqError(f"[model]: unknown adapter {name!r}. {suggest(name, sorted(offered.names))}")
    if len(targets := {entry.value for entry in offered.select(name=name)}) > 1:
        raise BbuqError(
            f"[model]: more than one package offers the adapter {name!r}: {', '.join(sorted(targets))}. "
            "Uninstall all but one."
        )
    try:
        return cast(Callable[..., Adapter], offered[name].load())
    except Exception as error:
        raise BbuqError(
            f"[model]: the adapter {name!r} ({offered[name].value}) cannot be loaded: "
            f"{type(error).__name__}: {error}. Reinstall the package that offers it."
        ) from error


def build_adapter(table: Mapping[str, Any], base: Path, outputs: Mapping[str, Any] | None) -> Adapter:
    """The adapter of a study file's `[model]` and `[outputs]` tables."""
    settings = dict(table)
    name = settings.pop("adapter", None)
    if not isinstance(name, str):
        for key in get_close_matches("adapter", settings, n=1, cutoff=0.7):
            raise BbuqError(f"[model]: unknown key {key!r}. Did you mean 'adapter'?")
        known = ", ".join(sorted(entry_points(group=GROUP).names))
        raise BbuqError(f'[model] needs a line such as adapter = "executable". The adapters are: {known}.')
    make = adapter_class(name)
    parameters = inspect.signature(make).parameters
    _check_keys(settings, parameters)
    if "base" in parameters:
        settings["base"] = base
    if outputs and "outputs" not in parameters:
        raise BbuqError(
            f"The adapter {name!r} names its outputs itself, so [outputs] can give only their `unit`, "
            "`description` and `axes`."
        )
    if "outputs" in parameters and (outputs or parameters["outputs"].default is inspect.Parameter.empty):
        settings["outputs"] = outputs or {}
    try:
        return make(**settings)
    except (TypeError, ValueError) as error:
        raise BbuqError(f"[model]: the adapter {name!r} refuses its settings: {error}") from error


def _check_keys(settings: Mapping[str, Any], parameters: Mapping[str, inspect.Parameter]) -> None:
    if "outputs" in settings and "outputs" in parameters:
        raise BbuqError("[model]: unknown key 'outputs'. Give the outputs a table of their own, [outputs].")
    named = {
        key: parameter
        for key, parameter in parameters.items()
        if key not in ("base", "outputs")
        and parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
    }
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    for key in settings:
        if key in ("base", "self") or (key not in named and not takes_any):
            raise BbuqError(f"[model]: unknown key {key!r}. {suggest(key, named)}")
    for key, parameter in named.items():
        if parameter.default is parameter.empty and key not in settings:
            near = get_close_matches(key, settings.keys() - named.keys(), n=1)
            if near:
                raise BbuqError(f"[model]: unknown key {near[0]!r}. Did you mean {key!r}?")
            raise BbuqError(f"[model]: the key {key!r} is missing. Add it.")
