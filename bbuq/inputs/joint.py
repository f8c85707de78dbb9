"""All the inputs of a study, as the columns of its points."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs import scipy_distributions
from bbuq.inputs.distributions import Distribution, Integer
from bbuq.inputs.fields import RandomField

_VERSION = 1


class Joint:
    """Independent inputs. A scalar has one column; a random field `k` has `k[1]`, `k[2]`... for its modes."""

    def __init__(self, inputs: Mapping[str, Any]) -> None:
        if not isinstance(inputs, Mapping) or not inputs:
            raise BbuqError(
                f"The inputs are {inputs!r:.60}, but must be one or more distributions by name, "
                'such as {"x": bbuq.Uniform(0, 1)}.'
            )
        self.inputs = {name: _checked(name, distribution) for name, distribution in inputs.items()}
        self.fields = {
            name: distribution
            for name, distribution in self.inputs.items()
            if isinstance(distribution, RandomField)
        }
        self.names = tuple(self.inputs)
        self.groups: dict[str, range] = {}
        columns: dict[str, Distribution] = {}
        for name, distribution in self.inputs.items():
            if isinstance(distribution, RandomField):
                own = {f"{name}[{k + 1}]": distribution.marginal for k in range(distribution.modes)}
            else:
                own = {name: distribution}
            if taken := own.keys() & columns.keys():
                raise BbuqError(f"{min(taken)!r} names both an input and a field's mode. Rename the input.")
            self.groups[name] = range(len(columns), len(columns) + len(own))
            columns |= own
        self.columns, self.marginals, self.dim = tuple(columns), tuple(columns.values()), len(columns)
        self._integers = [
            name for name, distribution in self.inputs.items() if isinstance(distribution, Integer)
        ]
        self.discrete = len(self._integers) == len(self.inputs)

    @classmethod
    def of(cls, inputs: "Mapping[str, Any] | Joint") -> "Joint":
        return inputs if isinstance(inputs, Joint) else cls(inputs)

    @property
    def warnings(self) -> list[str]:
        return [f"Input {name!r}: {text}" for name, field in self.fields.items() for text in field.warnings]

    @property
    def notes(self) -> list[str]:
        return [f"Input {name!r}: {field.note}" for name, field in self.fields.items()]

    def ppf(self, u: Floats) -> Floats:
        """Points (n, dim) of the unit cube, in the inputs' own units."""
        x = np.column_stack([distribution.ppf(u[:, j]) for j, distribution in enumerate(self.marginals)])
        for i, j in np.argwhere(~np.isfinite(x))[:1]:
            raise BbuqError(
                f"Input {self.columns[j]!r}: {self.marginals[j]!r} has no finite quantile at {u[i, j]:.17g}. "
                "Check its parameters, or truncate it."
            )
        return x

    def cdf(self, x: Floats) -> Floats:
        return np.column_stack([distribution.cdf(x[:, j]) for j, distribution in enumerate(self.marginals)])

    def values(self, row: ArrayLike) -> dict[str, Any]:
        """What a model gets at one point: a float, an int or a field's array for each input."""
        numbers = np.asarray(row, dtype=float).tolist()
        if self.fields:
            values = {name: numbers[group.start] for name, group in self.groups.items()}
            for name, field in self.fields.items():
                values[name] = field.values(numbers[self.groups[name].start : self.groups[name].stop])
        else:
            values = dict(zip(self.names, numbers, strict=True))
        for name in self._integers:
            values[name] = round(values[name])
        return values

    def to_spec(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The inputs as JSON, and the arrays of their fields."""
        entries = []
        arrays: dict[str, Floats] = {}
        for place, (name, distribution) in enumerate(self.inputs.items()):
            entries.append({"input": name, **distribution.to_spec()})
            if isinstance(distribution, RandomField):
                arrays |= {f"field{place}_{key}": array for key, array in distribution.arrays().items()}
        return {"version": _VERSION, "inputs": entries}, arrays

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Joint":
        if spec["version"] > _VERSION:
            raise BbuqError(
                f"These inputs were stored in format {spec['version']}, by a newer bbuq. Upgrade."
            )
        inputs: dict[str, Any] = {}
        for place, entry in enumerate(spec["inputs"]):
            distribution = {key: value for key, value in entry.items() if key != "input"}
            if distribution["dist"] == "field":
                prefix = f"field{place}_"
                own = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
                inputs[entry["input"]] = RandomField.from_spec(distribution, own)
            else:
                inputs[entry["input"]] = scipy_distributions.from_spec(distribution)
        return cls(inputs)

    def differences(self, other: "Joint") -> list[str]:
        """What changed from these inputs to `other`, a phrase each."""
        found = [f"input {name!r} was removed" for name in self.names if name not in other.inputs]
        found += [f"input {name!r} was added" for name in other.names if name not in self.inputs]
        if not found and self.names != other.names:
            found.append(f"the inputs' order was {', '.join(self.names)} and is now {', '.join(other.names)}")
        for name, old in self.inputs.items():
            new = other.inputs.get(name, old)
            if isinstance(old, RandomField) and isinstance(new, RandomField):
                found += [f"input {name!r}: {change}" for change in old.differences(new)]
            elif not _same(old.to_spec(), new.to_spec()):
                found.append(f"input {name!r} was {old!r} and is now {new!r}")
        return found


def _checked(name: object, distribution: object) -> Distribution | RandomField:
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise BbuqError(f"An input is named {name!r:.60}. Use printable text with no space at either end.")
    try:
        # Counting a field's modes is what shows that its share of the variance is out of reach.
        return (
            distribution
            if isinstance(distribution, RandomField) and distribution.modes
            else scipy_distributions.as_distribution(distribution)
        )
    except BbuqError as error:
        raise BbuqError(f"Input {name!r}: {error}") from None


def _same(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    if old["dist"] == new["dist"] == "tabulated":  # Computed values, which another SciPy rounds otherwise.
        inner = slice(20, -20)
        gap = np.abs(np.subtract(old["quantiles"][inner], new["quantiles"][inner])).max()
        return bool(gap <= 1e-7 * old["std"]) and math.isclose(old["std"], new["std"], rel_tol=1e-7)
    return old == new
