"""Inputs that take listed values: counts, categories, and constants."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.checks import real
from bbuq.errors import BbuqError, suggest
from bbuq.inputs.distributions import Distribution
from bbuq.tables.sheets import fold

Label = str | int | float | bool
MOST_LABELS = 40
"""Each label needs runs of its own, so a few hundred runs can tell no more apart."""
_SUM_TOLERANCE = 2e-3
"""Probabilities may miss a sum of 1 by this, as three times 0.333 does."""


class Discrete(Distribution):
    """Rising `values`, each with its probability. `name` says how it was declared."""

    discrete = True

    def __init__(self, values: Iterable[float], probabilities: Iterable[float], name: str = "") -> None:
        self.values, self.name = np.array([*values], dtype=float), name
        self.probabilities = np.array([*probabilities], dtype=float)
        self._above = np.cumsum(self.probabilities)
        self._taken = taken = np.flatnonzero(self.probabilities)
        self.whole = bool((self.values == np.round(self.values)).all())
        self.support = float(self.values[taken[0]]), float(self.values[taken[-1]])
        self.mean = float(np.clip(self.probabilities @ self.values, *self.support))
        self.std = math.sqrt(self.probabilities @ (self.values - self.mean) ** 2)

    def ppf(self, u: Floats) -> Floats:
        places = np.searchsorted(self._above[self._taken], u, side="right")
        return np.asarray(self.values[self._taken[np.minimum(places, len(self._taken) - 1)]])

    def cdf(self, x: Floats) -> Floats:
        below = np.r_[0, self._above][np.searchsorted(self.values, x)]
        return np.asarray(below + self.mass(x) / 2).clip(0, 1)

    def mass(self, x: Floats) -> Floats:
        places = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return np.asarray(self.probabilities[places] * (self.values[places] == x))

    def family(self) -> Family:
        return polynomials.on_nodes(self.values[self._taken], self.probabilities[self._taken])

    def to_spec(self) -> dict[str, Any]:
        return {
            "dist": "discrete",
            "values": self.values.tolist(),
            "probabilities": self.probabilities.tolist(),
            "name": self.name,
        }

    def __repr__(self) -> str:
        return self.name or f"{len(self.values)} values, of mean {self.mean:.10g} and std {self.std:.10g}"


class Constant(Discrete):
    """An input that does not vary. An integer reaches the model as one."""

    def __init__(self, value: float) -> None:
        super().__init__([real(value, "its value", "A constant")], [1.0])
        self.whole = isinstance(value, Integral)
        self.value = int(value) if self.whole else float(value)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "constant", "value": self.value}

    def __repr__(self) -> str:
        return repr(self.value)


class Categorical(Discrete):
    """An input that is one of several choices, in no order. A model gets the label itself.

    In arrays of numbers, such as `study.runs.x`, a label stands as its place among `values`, from 0.

    Parameters
    ----------
    values : list of str
        The labels. Numbers will do too.
    probabilities : list of float, optional
        One for each label, with a sum of 1. By default they are equal.

    Examples
    --------
    >>> import bbuq
    >>> bbuq.Categorical(["kEpsilon", "kOmega"], probabilities=[0.7, 0.3])
    Categorical({'kEpsilon': 0.7, 'kOmega': 0.3})
    """

    def __init__(self, values: Iterable[Label], probabilities: Iterable[float] | None = None) -> None:
        self.labels = _checked_labels(values)
        count = len(self.labels)
        chances = [1 / count] * count if probabilities is None else _checked_chances(probabilities, count)
        super().__init__(range(count), chances)

    @property
    def chances(self) -> dict[Label, float]:
        """The probability of each label that can occur."""
        return {label: p for label, p in zip(self.labels, self.probabilities.tolist(), strict=True) if p}

    def code(self, label: object) -> int:
        """A label's place. Its spelling, such as its letter case, counts only where it tells labels apart."""
        text = str(label).strip()
        spellings = [str(known) for known in self.labels]
        if text in spellings:
            return spellings.index(text)
        alike = [
            at
            for at, known in enumerate(spellings)
            if fold(known) == fold(text) or _number(known) == _number(text)
        ]
        if len(alike) > 1:
            choices = " or ".join(repr(self.labels[at]) for at in alike)
            raise BbuqError(f"{text!r:.60} could be {choices}. Spell it exactly as one of them.")
        if not alike:
            raise BbuqError(f"{text!r:.60} is not one of its labels. {suggest(text, spellings)}")
        return alike[0]

    def coded_like(self, other: "Categorical") -> "Categorical":
        """The same distribution, with the labels of `other` first and in their places."""
        labels = [*other.labels, *(label for label in self.labels if label not in other.labels)]
        return Categorical(labels, [self.chances.get(label, 0.0) for label in labels])

    def to_spec(self) -> dict[str, Any]:
        return {
            "dist": "categorical",
            "values": list(self.labels),
            "probabilities": self.probabilities.tolist(),
        }

    def __repr__(self) -> str:
        chances: Mapping[Label, float] = {label: round(p, 10) for label, p in self.chances.items()}
        return f"Categorical({chances})" if len(chances) > 1 else repr(*chances)


def declared_label(categories: Mapping[str, Categorical], name: str, given: Label) -> Label:
    """What an expression means by the constant that it compares with `name`.

    Raises `ValueError` if the two can never be equal.
    """
    if name not in categories:
        if isinstance(given, str):
            raise ValueError(f"{name} has no label {given!r}, as it is a number. Compare it with a number.")
        return given
    labels = categories[name].labels
    try:
        return given if given in labels else labels[categories[name].code(given)]
    except BbuqError:
        raise ValueError(
            f"{name} has no label {given!r}. Its labels are {', '.join(map(repr, labels))}."
        ) from None


def _number(label: object) -> float:
    try:
        return float(str(label))
    except ValueError:
        return math.nan


def _checked_labels(values: Any) -> tuple[Label, ...]:
    if isinstance(values, str | Mapping | set | frozenset) or not isinstance(values, Iterable):
        raise BbuqError(
            f'Categorical: values = {values!r:.60}. Give a list of labels, such as ["steel", "brass"].'
        )
    labels: Sequence[Any] = [label.item() if isinstance(label, np.generic) else label for label in values]
    if not 0 < len(labels) <= MOST_LABELS:
        raise BbuqError(f"Categorical: there are {len(labels)} labels. Give from 1 to {MOST_LABELS}.")
    for at, label in enumerate(labels):
        is_text = isinstance(label, str) and label and label == label.strip() and label.isprintable()
        if not (is_text or (isinstance(label, Real) and math.isfinite(label))):
            raise BbuqError(
                f"Categorical: {label!r:.60} is no label. Use printable text with no space at either end."
            )
        if label in labels[:at] or str(label) in map(str, labels[:at]):
            raise BbuqError(f"Categorical: the label {label!r} is there twice. Remove one.")
    return tuple(labels)


def _checked_chances(given: Any, count: int) -> Floats:
    owner = "Categorical"
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    if not is_list or len(given := list(given)) != count:
        raise BbuqError(
            f"{owner}: probabilities = {given!r:.60}. Give a list of {count}, one for each value."
        )
    chances = np.array([real(p, "a probability", owner) for p in given])
    if (chances < 0).any():
        raise BbuqError(f"{owner}: the probability {chances.min():g} is below 0. Give each from 0 to 1.")
    if abs((total := chances.sum()) - 1) > _SUM_TOLERANCE:
        cure = f" In proportion they would be {np.round(chances / total, 4).tolist()}." if total else ""
        raise BbuqError(f"{owner}: the probabilities sum to {total:.6g}, and must sum to 1.{cure}")
    return chances if math.isclose(total, 1, rel_tol=1e-14) else chances / total
