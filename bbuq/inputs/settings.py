"""The `[inputs]` and `[correlation]` tables of a study file."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from inspect import signature
from pathlib import Path
from typing import Any

from bbuq.checks import real
from bbuq.errors import BbuqError, suggest
from bbuq.inputs import scipy_distributions
from bbuq.inputs.copula import MEASURES
from bbuq.inputs.discrete import Categorical, Constant, Discrete
from bbuq.inputs.distributions import BUILT_IN, Distribution
from bbuq.inputs.empirical import Empirical
from bbuq.inputs.fields import RandomField
from bbuq.inputs.joint import Joint
from bbuq.inputs.measurements import dependence
from bbuq.inputs.named_distributions import FORMS
from bbuq.tables.measurements import headings_of, read_measurements
from bbuq.tables.sheets import fold

_EXAMPLE_ENTRY = '{ dist = "uniform", low = 0, high = 1 }'

_SYNONYMS = {"gauss": "normal", "gaussian": "normal", "rectangular": "uniform", "flat": "uniform"}
_SLIP_LIKENESS = 0.8
"""A name that is so like one of SciPy's is taken for a slip of the keys."""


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


def parse_inputs(table: object, base: Path, correlation: object = None) -> Joint:
    """`correlation` is the table of that name. Files are found from `base`."""
    if not isinstance(table, Mapping) or not table:
        raise BbuqError(f"[inputs] must be a table of one or more inputs, such as x = {_EXAMPLE_ENTRY}.")
    inputs = {}
    words: dict[str, dict[str, str]] = {"unit": {}, "description": {}}
    for name, entry in table.items():
        if isinstance(entry, Mapping):
            for key in words.keys() & entry.keys():
                words[key][name] = entry[key]
            entry = {key: value for key, value in entry.items() if key not in words}
        try:
            inputs[name] = _parse(entry, base)
        except BbuqError as error:
            raise BbuqError(f"[inputs] {name}: {error}") from None
    plain = Joint(inputs, units=words["unit"], descriptions=words["description"])
    try:
        return plain if correlation is None else _correlated(plain, table, correlation, base)
    except BbuqError as error:
        raise BbuqError(f"[correlation]: {error}") from None


def _correlated(plain: Joint, entries: Mapping[str, Any], table: Any, base: Path) -> Joint:
    keys = (*MEASURES, "file")
    if not isinstance(table, Mapping):
        raise BbuqError('write a table, with a line such as pearson = [["E", "fy", 0.6]].')
    for key in table.keys() - keys:
        raise BbuqError(f"unknown key {key!r}. {suggest(key, keys)}")
    pairs, misfits = {measure: table.get(measure) for measure in MEASURES}, list[str]()
    if "file" in table:
        if table.keys() != {"file"}:
            raise BbuqError("give the correlations, or the `file` to learn them from, and not both.")
        path = _path(table["file"], base)
        headings = {
            name: entry.get("column", name) if isinstance(entry := entries[name], Mapping) else name
            for name, given in plain.inputs.items()
            if isinstance(given, Distribution) and not given.discrete
        }
        there = set(map(fold, headings_of(path)))
        headings = {name: heading for name, heading in headings.items() if fold(heading) in there}
        if len(headings) < 2:
            raise BbuqError(
                f"{path} has columns for fewer than two continuous inputs. Name them as the inputs are."
            )
        columns = read_measurements(path, list(headings.values()))
        pairs["spearman"], misfits = dependence({name: columns[headings[name]] for name in headings})
    joint = Joint(plain.inputs, **pairs, units=plain.units, descriptions=plain.descriptions)
    joint.doubts = tuple(misfits)
    return joint


def _path(file: object, base: Path) -> Path:
    if not isinstance(file, str):
        raise BbuqError(f"file = {file!r:.60}. Give a table's name, in quotes.")
    return base / file


def _measured(file: Path, column: str | None = None) -> Distribution:
    columns = read_measurements(file, None if column is None else [str(column)])
    if len(columns) != 1:
        raise BbuqError(f"{file} has the columns {', '.join(columns)}. Choose one, with the key `column`.")
    return Empirical(*columns.values())


def _listed(values: Any, probabilities: Any = None) -> Distribution:
    """Numbers that are in order, unlike those of a categorical input."""
    given = Categorical(values, probabilities)
    numbers = [real(value, "a value", "discrete") for value in given.labels]
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    return Discrete(sorted(numbers), given.probabilities[order])


_BUILDERS: dict[str, tuple[Callable[..., Any], ...]] = {name: (kind,) for name, kind in BUILT_IN.items()}
_BUILDERS |= {**FORMS, "field": (RandomField,), "categorical": (Categorical,), "discrete": (_listed,)}
_BUILDERS |= {"empirical": (_measured, Empirical), "constant": (Constant,)}


def _parse(entry: object, base: Path) -> Distribution | RandomField:
    if isinstance(entry, str) and entry.strip()[:1] in "+-.0123456789":
        raise BbuqError(f"{entry!r:.60} is text. Leave out the quotes for a number.")
    if isinstance(entry, str | int | float) and _plain(str(entry)) not in map(_plain, (*BUILT_IN, *FORMS)):
        return scipy_distributions.as_distribution(entry)
    if not isinstance(entry, Mapping):
        raise BbuqError(
            f"{entry!r:.60} is not a distribution. Write a table, such as {_EXAMPLE_ENTRY}, or a number."
        )
    given = dict(entry)
    dist = given.pop("dist", None)
    if not isinstance(dist, str):
        raise BbuqError(f"the key 'dist' must name a distribution, as in {_EXAMPLE_ENTRY}.")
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
    if form.build is _measured:
        given["file"] = _path(given["file"], base)
    return form.build(**given)


def _forms(dist: str, given: Mapping[str, Any]) -> list[_Form]:
    spelt = {_plain(name): builders for name, builders in _BUILDERS.items()} | {"randomfield": (RandomField,)}
    forms = [_Form.of(build) for build in spelt.get(_plain(dist), ())]
    if any(given.keys() <= set(form.keys) for form in forms) or _plain(dist) in BUILT_IN:
        return forms
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    known = [name for name, distribution in vars(stats).items() if isinstance(distribution, kinds)]
    name = dist.removeprefix("scipy.stats.").removeprefix("scipy.")
    if name in known:
        shapes = scipy_distributions.shape_names(name)
        placing = ["loc", "scale"] if isinstance(getattr(stats, name), stats.rv_continuous) else ["loc"]
        forms.append(_Form(lambda **keys: scipy_distributions.named(name, keys), shapes, shapes + placing))
    if not forms:
        # Among SciPy's many names a near one is often another law: invgauss, for gaussian.
        hint = suggest(_SYNONYMS.get(dist.lower(), dist), _BUILDERS)
        if not hint.endswith("?") and get_close_matches(dist, known, cutoff=_SLIP_LIKENESS):
            hint = suggest(dist, known)
        if not hint.endswith("?"):
            hint = f"Choose from: {', '.join(_BUILDERS)}, or the name of one in scipy.stats."
        raise BbuqError(f"unknown distribution {dist!r:.60}. {hint}")
    return forms


def _plain(name: str) -> str:
    return re.sub(r"[-_ ]", "", name).casefold()
