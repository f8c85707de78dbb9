"""The joint distribution of a study's inputs."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbuq.arrays import Floats
from bbuq.caveats import Caveat, Kind
from bbuq.chaos.basis import Basis
from bbuq.errors import BbuqError
from bbuq.inputs import scipy_distributions
from bbuq.inputs.designs import unit_points
from bbuq.inputs.distributions import Distribution, Integer
from bbuq.inputs.fields import RandomField

_VERSION = 1
FURTHEST_TAIL = 1e-15
"""A smaller probability cannot be told from 0 once it is subtracted from 1."""
_TAIL_INPUTS = 2
"""A tail-weighted point has about so many inputs in their tails. With more, its weight would be wild."""


class Joint:
    """The inputs' joint distribution: sampling, the map from independent uniform variables, and the basis.

    The inputs are independent, and no other class relies on that to draw points. A scalar input has one
    column. A random field `k` has the columns `k[1]`, `k[2]`... for its modes.
    """

    def __init__(self, inputs: Mapping[str, Any]) -> None:
        if not isinstance(inputs, Mapping) or not inputs:
            raise BbuqError(
                f"The inputs are {inputs!r:.60}, but must be one or more distributions by name, "
                'such as {"x": bbuq.Uniform(0, 1)}.'
            )
        self.inputs = {name: _checked(name, given) for name, given in inputs.items()}
        self.fields = {name: given for name, given in self.inputs.items() if isinstance(given, RandomField)}
        self.names = tuple(self.inputs)
        self.groups: dict[str, range] = {}
        columns: dict[str, Distribution] = {}
        for name, given in self.inputs.items():
            if isinstance(given, RandomField):
                own = {f"{name}[{k + 1}]": given.marginal for k in range(given.modes)}
            else:
                own = {name: given}
            if taken := own.keys() & columns.keys():
                raise BbuqError(f"{min(taken)!r} names both an input and a field's mode. Rename the input.")
            self.groups[name] = range(len(columns), len(columns) + len(own))
            columns |= own
        self.columns, self.marginals, self.dim = tuple(columns), tuple(columns.values()), len(columns)
        self._integers = [name for name, given in self.inputs.items() if isinstance(given, Integer)]
        self.discrete = len(self._integers) == len(self.inputs)
        self.bounded = all(np.isfinite(marginal.support).all() for marginal in self.marginals)

    @classmethod
    def of(cls, inputs: "Mapping[str, Any] | Joint") -> "Joint":
        return inputs if isinstance(inputs, Joint) else cls(inputs)

    @cached_property
    def basis(self) -> Basis:
        """The products of the polynomials that are orthonormal under each column's marginal."""
        return Basis(tuple(marginal.family() for marginal in self.marginals))

    @property
    def caveats(self) -> list[Caveat]:
        faults = ((name, fault) for name, field in self.fields.items() for fault in field.warnings)
        return [Kind.RANDOM_FIELD(name=name, fault=fault) for name, fault in faults]

    @property
    def notes(self) -> list[str]:
        return [f"Input {name!r}: {field.note}" for name, field in self.fields.items()]

    def ppf(self, u: Floats) -> Floats:
        """The points, in the inputs' own units, for independent uniform variables `u` (n, dim)."""
        x = np.column_stack([marginal.ppf(u[:, j]) for j, marginal in enumerate(self.marginals)])
        for i, j in np.argwhere(~np.isfinite(x))[:1]:
            raise BbuqError(
                f"Input {self.columns[j]!r}: {self.marginals[j]!r} has no finite quantile at {u[i, j]:.17g}. "
                "Check its parameters, or truncate it."
            )
        return x

    def cdf(self, x: Floats) -> Floats:
        """The inverse of `ppf`."""
        return np.column_stack([marginal.cdf(x[:, j]) for j, marginal in enumerate(self.marginals)])

    def sample(self, design: str, seed: int, start: int, stop: int) -> Floats:
        """Points `start` to `stop - 1` of a nested design."""
        return self.ppf(unit_points(design, seed, self.dim, start, stop))

    def tail_weighted_sample(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """An importance sample that often visits the tails, where high degrees live, and its weights."""
        u, weights = np.empty((count, self.dim)), np.ones(count)
        chance = min(0.5, _TAIL_INPUTS / self.dim)
        for i, marginal in enumerate(self.marginals):
            draw, side, pushed = np.random.default_rng([seed, i]).random((count, 3)).T
            power = 2 if np.isfinite(marginal.support).all() else 4
            tail = np.maximum(np.where(pushed < chance, draw**power, draw), FURTHEST_TAIL)
            u[:, i] = np.where(side < 0.5, tail / 2, 1 - tail / 2)
            weights /= 1 - chance + chance * tail ** (1 / power - 1) / power
        return self.ppf(u), weights

    def box(self, x: Floats, reach: float = 1.0) -> Floats:
        """Lower and upper ends (2, dim) around the points `x`.

        Each tail beyond the box has the probability of the tail beyond the points, to the power `reach`.
        """
        ends = np.array([x.min(axis=0), x.max(axis=0)])
        for marginal, own in zip(self.marginals, ends.T, strict=True) if reach > 1 else ():
            below, above = np.clip(np.abs(marginal.cdf(own) - [0, 1]) ** reach, FURTHEST_TAIL, 0.5)
            low, high = marginal.ppf(np.array([below, 1 - above]))
            own[:] = min(own[0], low), max(own[1], high)
        return ends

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

    def input_values(self, name: str, x: Floats) -> Floats:
        """One input at many points: a row for each, which for a field holds its array."""
        columns = x[:, self.groups[name]]
        return self.fields[name].values(columns) if name in self.fields else columns[:, 0]

    def to_spec(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The inputs as JSON, and the arrays of their fields."""
        entries = []
        arrays: dict[str, Floats] = {}
        for place, (name, given) in enumerate(self.inputs.items()):
            entries.append({"input": name, **given.to_spec()})
            if isinstance(given, RandomField):
                arrays |= {f"field{place}_{key}": array for key, array in given.arrays().items()}
        return {"version": _VERSION, "inputs": entries}, arrays

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Joint":
        if spec["version"] > _VERSION:
            raise BbuqError(
                f"These inputs were stored in format {spec['version']}, by a newer bbuq. Upgrade."
            )
        inputs: dict[str, Any] = {}
        for place, entry in enumerate(spec["inputs"]):
            given = {key: value for key, value in entry.items() if key != "input"}
            if given["dist"] == "field":
                prefix = f"field{place}_"
                own = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
                inputs[entry["input"]] = RandomField.from_spec(given, own)
            else:
                inputs[entry["input"]] = scipy_distributions.from_spec(given)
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


def _checked(name: object, given: object) -> Distribution | RandomField:
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise BbuqError(f"An input is named {name!r:.60}. Use printable text with no space at either end.")
    try:
        # Counting a field's modes is what shows that its share of the variance is out of reach.
        return (
            given
            if isinstance(given, RandomField) and given.modes
            else scipy_distributions.as_distribution(given)
        )
    except BbuqError as error:
        raise BbuqError(f"Input {name!r}: {error}") from None


def _same(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    if old["dist"] == new["dist"] == "tabulated":  # Computed values, which another SciPy rounds otherwise.
        inner = slice(20, -20)
        gap = np.abs(np.subtract(old["quantiles"][inner], new["quantiles"][inner])).max()
        return bool(gap <= 1e-7 * old["std"]) and math.isclose(old["std"], new["std"], rel_tol=1e-7)
    return old == new
