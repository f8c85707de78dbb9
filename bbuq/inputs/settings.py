"""The `[inputs]` and `[correlation]` tables of a study file."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.checks import real
from bbuq.errors import BbuqError, suggest
from bbuq.inputs import scipy_distributions
from bbuq.inputs.copula import MEASURES, Pairs
from bbuq.inputs.discrete import Categorical, Constant, Discrete
from bbuq.inputs.distributions import BUILT_IN, Distribution
from bbuq.inputs.empirical import Empirical, measurements
from bbuq.inputs.fields import RandomField
from bbuq.inputs.joint import Joint
from bbuq.inputs.measurements import dependence
from bbuq.inputs.named_distributions import FORMS
from bbuq.inputs.truncation import checked_ends, truncated
from bbuq.tables.headers import headings_of
from bbuq.tables.measurements import read_measurements
from bbuq.tables.sheets import fold
from bbuq.tables.units import unit_warnings

_EXAMPLE_ENTRY = '{ dist = "uniform", low = 0, high = 1 }'

_ENDS = ("low", "high")
_SYNONYMS = {"gauss": "normal", "gaussian": "normal", "rectangular": "uniform", "flat": "uniform"}
_SLIP_LIKENESS = 0.8
"""A name that is so like one of SciPy's is taken for a slip of the keys."""


class _Column(NamedTuple):
    """An empirical input, with what its file says besides."""

    distribution: Distribution
    file: Path
    unit: str
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Form:
    """One way to write a distribution."""

    build: Callable[..., Distribution | RandomField | _Column]
    required: list[str]
    keys: list[str]
    is_truncating: bool = False

    def __str__(self) -> str:
        return ", ".join(key for key in self.keys if not (self.is_truncating and key in _ENDS))

    @classmethod
    def of(cls, build: Callable[..., Distribution | RandomField]) -> "_Form":
        named = [p for p in signature(build).parameters.values() if p.kind != p.VAR_POSITIONAL]
        return cls(build, [p.name for p in named if p.default is p.empty], [p.name for p in named])

    def truncating(self) -> "_Form":
        """This form of a continuous distribution, with `low` and `high` if it has no ends of its own."""
        if "low" in self.keys:
            return self

        def build(low: float = -math.inf, high: float = math.inf, **keys: Any) -> Distribution:
            return truncated(cast(Distribution, self.build(**keys)), low, high)

        return _Form(build, self.required, [*self.keys, *_ENDS], is_truncating=True)


def parse_inputs(table: object, base: Path, correlation: object = None) -> Joint:
    """`correlation` is the table of that name. Files are found from `base`."""
    if not isinstance(table, Mapping) or not table:
        raise BbuqError(f"[inputs] must be a table of one or more inputs, such as x = {_EXAMPLE_ENTRY}.")
    inputs: dict[str, Any] = {}
    words: dict[str, dict[str, str]] = {"unit": {}, "description": {}}
    doubts = []
    for name, entry in table.items():
        if isinstance(entry, Mapping):
            for key in words.keys() & entry.keys():
                words[key][name] = entry[key]
            entry = {key: value for key, value in entry.items() if key not in words}
        try:
            inputs[name] = given = _parse(entry, base)
            if isinstance(given, _Column):
                inputs[name], units = given.distribution, {name: given.unit} if given.unit else {}
                declared = {name: str(words["unit"].get(name, ""))}
                doubts += [*given.warnings, *unit_warnings(units, declared, given.file)]
                words["unit"] = units | words["unit"]
        except BbuqError as error:
            raise BbuqError(f"[inputs] {name}: {error}") from None
    plain = Joint(inputs, units=words["unit"], descriptions=words["description"])
    plain.doubts = tuple(dict.fromkeys(doubts))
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
        pairs["spearman"], misfits = _learned(plain, entries, _path(table["file"], base))
    joint = Joint(plain.inputs, **pairs, units=plain.units, descriptions=plain.descriptions)
    joint.doubts = (*plain.doubts, *misfits)
    return joint


def _learned(plain: Joint, entries: Mapping[str, Any], path: Path) -> tuple[Pairs, list[str]]:
    """The dependence of the continuous inputs that have a column in the file."""
    keys = {name: entry for name, entry in entries.items() if isinstance(entry, Mapping)}
    headings = {
        name: str(keys[name].get("column", name))
        for name, given in plain.inputs.items()
        if isinstance(given, Distribution) and not given.discrete
    }
    there = headings_of(path, list(headings.values()))
    headings = {name: heading for name, heading in headings.items() if fold(heading) in there}
    if len(headings) < 2:
        raise BbuqError(
            f"{path} has columns for fewer than two continuous inputs. Name them as the inputs are."
        )
    measured = read_measurements(path, list(headings.values()))
    within = [
        _within(measured.numbers(heading), **{end: keys[name][end] for end in _ENDS if end in keys[name]})
        for name, heading in headings.items()
        if isinstance(plain.inputs[name], Empirical)
    ]
    columns = measured.sample(np.all(within, axis=0) if within else None)
    return dependence({name: columns[heading] for name, heading in headings.items()})


def _path(file: object, base: Path) -> Path:
    if not isinstance(file, str):
        raise BbuqError(f"file = {file!r:.60}. Give a table's name, in quotes.")
    return base / file


def _measured(
    file: Path, column: str | None = None, low: float = -math.inf, high: float = math.inf
) -> _Column:
    measured = read_measurements(file, None if column is None else [str(column)])
    if len(measured.columns) != 1:
        raise BbuqError(
            f"{file} has the columns {', '.join(measured.columns)}. Choose one, with the key `column`."
        )
    (name,) = measured.columns
    sample = measured.sample(_within(measured.numbers(name), low, high))[name]
    return _Column(Empirical(sample), file, measured.units.get(name, ""), measured.warnings)


def _given(values: Any, low: float = -math.inf, high: float = math.inf) -> Distribution:
    numbers = measurements(values, "Empirical")
    return Empirical(numbers[_within(numbers, low, high)])


def _within(values: Floats, low: float = -math.inf, high: float = math.inf) -> Bools:
    """The measurements that a truncation keeps. A gap stays, and is refused later."""
    low, high = checked_ends(low, high)
    return ~((values < low) | (values > high))


def _listed(values: Any, probabilities: Any = None) -> Distribution:
    """Numbers that are in order, unlike those of a categorical input."""
    given = Categorical(values, probabilities)
    numbers = [real(value, "a value", "discrete") for value in given.labels]
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    return Discrete(sorted(numbers), given.probabilities[order])


_BUILDERS: dict[str, tuple[Callable[..., Any], ...]] = {name: (kind,) for name, kind in BUILT_IN.items()}
_BUILDERS |= {**FORMS, "field": (RandomField,), "categorical": (Categorical,), "discrete": (_listed,)}
_BUILDERS |= {"empirical": (_measured, _given), "constant": (Constant,)}


def _parse(entry: object, base: Path) -> Distribution | RandomField | _Column:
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
    ends = " `low` and `high` truncate it." if form.is_truncating else ""
    takes = f"{dist} takes {'; or '.join(map(str, forms))}.{ends}"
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
    built = form.build(**given)
    return scipy_distributions.as_distribution(built) if isinstance(built, Distribution) else built


def _forms(dist: str, given: Mapping[str, Any]) -> list[_Form]:
    spelt = {_plain(name): builders for name, builders in _BUILDERS.items()} | {"randomfield": (RandomField,)}
    forms = [_Form.of(build) for build in spelt.get(_plain(dist), ())]
    if _plain(dist) in map(_plain, (*BUILT_IN, *FORMS)):
        forms = [form.truncating() for form in forms]
    if any(given.keys() <= set(form.keys) for form in forms) or _plain(dist) in BUILT_IN:
        return forms
    from scipy import stats

    kinds = stats.rv_continuous | stats.rv_discrete
    known = [name for name, distribution in vars(stats).items() if isinstance(distribution, kinds)]
    name = dist.removeprefix("scipy.stats.").removeprefix("scipy.")
    if name in known:
        shapes = scipy_distributions.shape_names(name)
        is_continuous = isinstance(getattr(stats, name), stats.rv_continuous)
        keys = [*shapes, "loc", "scale"] if is_continuous else [*shapes, "loc"]
        form = _Form(lambda **keys: scipy_distributions.named(name, keys), shapes, keys)
        forms.append(form.truncating() if is_continuous else form)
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
