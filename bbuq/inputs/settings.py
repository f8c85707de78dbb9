"""The `[inputs]` table of a study file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import signature
from pathlib import Path
from typing import Any

from bbuq.errors import BbuqError, suggest
from bbuq.inputs import scipy_distributions
from bbuq.inputs.distributions import BUILT_IN, Distribution
from bbuq.inputs.fields import RandomField
from bbuq.inputs.named_distributions import FORMS

_EXAMPLE = '{ dist = "uniform", low = 0, high = 1 }'


@dataclass(frozen=True)
class _Form:
    """One way to write a distribution."""

    build: Callable[..., Distribution | RandomField]
    required: list[str]
    keys: list[str]

    @classmethod
    def of(cls, build: Callable[..., Distribution | RandomField]) -> "_Form":
        named = [p for p in signature(build).parameters.values() if p.kind != p.VAR_POSITIONAL]
        return cls(build, [p.name for p in named if p.default is p.empty], [p.name for p in named])


def parse_inputs(table: object, base: Path) -> dict[str, Distribution | RandomField]:
    """The inputs by name. A field's file of coordinates is found from `base`."""
    if not isinstance(table, Mapping) or not table:
        raise BbuqError(f"[inputs] must be a table of one or more inputs, such as x = {_EXAMPLE}.")
    inputs = {}
    for name, entry in table.items():
        try:
            inputs[name] = _parse(entry, base)
        except BbuqError as error:
            raise BbuqError(f"[inputs] {name}: {error}") from None
    return inputs


def _parse(entry: object, base: Path) -> Distribution | RandomField:
    if not isinstance(entry, Mapping):
        raise BbuqError(f"{entry!r:.60} is not a distribution. Write a table, such as {_EXAMPLE}.")
    given = dict(entry)
    dist = given.pop("dist", None)
    if not isinstance(dist, str):
        raise BbuqError(f"the key 'dist' must name a distribution, as in {_EXAMPLE}.")
    forms = _forms(dist, given)
    form = min(forms, key=lambda form: (len(given.keys() - form.keys), len(set(form.required) - set(given))))
    takes = f"{dist} takes {'; or '.join(', '.join(form.keys) for form in forms)}."
    for key in given:
        if key not in form.keys:
            hint = suggest(key, form.keys)
            raise BbuqError(f"unknown key {key!r}. {hint + ' ' if hint.endswith('?') else ''}{takes}")
    for key in form.required:
        if key not in given:
            raise BbuqError(f"the key {key!r} is missing. {takes}")
    if form.build is RandomField:
        given |= {key: base / given[key] for key in ("points", "weights") if isinstance(given.get(key), str)}
    return form.build(**given)


def _forms(dist: str, given: Mapping[str, Any]) -> list[_Form]:
    own: dict[str, tuple[Callable[..., Any], ...]] = {
        name: (distribution,) for name, distribution in BUILT_IN.items()
    }
    own |= {**FORMS, "field": (RandomField,)}
    spelt = {_plain(name): builders for name, builders in own.items()} | {"randomfield": (RandomField,)}
    forms = [_Form.of(build) for build in spelt.get(_plain(dist), ())]
    if any(given.keys() <= set(form.keys) for form in forms) or _plain(dist) in BUILT_IN:
        return forms
    from scipy import stats

    known = [
        name for name, distribution in vars(stats).items() if isinstance(distribution, stats.rv_continuous)
    ]
    name = dist.removeprefix("scipy.stats.").removeprefix("scipy.")
    if name in known:
        shapes = scipy_distributions.shape_names(name)
        forms.append(
            _Form(lambda **keys: scipy_distributions.named(name, keys), shapes, [*shapes, "loc", "scale"])
        )
    if not forms:
        hint = suggest(dist, [*own, *known])
        if not hint.endswith("?"):
            hint = f"Choose from: {', '.join(own)}, or the name of a continuous one in scipy.stats."
        raise BbuqError(f"unknown distribution {dist!r:.60}. {hint}")
    return forms


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).casefold()
