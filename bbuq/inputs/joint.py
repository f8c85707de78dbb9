"""The joint distribution of a study's inputs."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbuq.arrays import Floats
from bbuq.caveats import Caveat, Kind
from bbuq.chaos.basis import Basis
from bbuq.errors import BbuqError, suggest
from bbuq.inputs import records, scipy_distributions
from bbuq.inputs.copula import TIED_PAIRS, Copula, changed_pairs, checked_pairs, stored_pairs
from bbuq.inputs.designs import unit_points
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.distributions import FURTHEST_TAIL, Distribution
from bbuq.inputs.fields import RandomField
from bbuq.inputs.measurements import learn
from bbuq.inputs.weighted import WeightedPoints
from bbuq.tables.measurements import read_measurements

VERSION = 3
"""The latest format of `to_spec`. Inputs are written in the earliest format that can hold them."""
_TAIL_INPUTS = 2
"""A tail-weighted point has about so many inputs in their tails. With more, its weight would be wild."""


class Joint:
    """The inputs with the dependence between them. It goes wherever a dict of inputs goes.

    A scalar input has one column in an array of points. A random field `k` has the columns `k[1]`, `k[2]`...
    for its modes. Inputs depend on each other by a Gaussian copula.

    Parameters
    ----------
    inputs : mapping
        By name: a distribution, or a number for a constant.
    pearson, spearman : mapping, optional
        By pair of names, the correlation of the values themselves, or of their ranks. Other pairs have none.
    units, descriptions : mapping of str to str, optional
        By name, text that reports show.

    Examples
    --------
    >>> import bbuq
    >>> steel = {"E": bbuq.Normal(210, 10), "fy": bbuq.Normal(355, 20)}
    >>> bbuq.Joint(steel, pearson={("E", "fy"): 0.6})
    <bbuq.Joint of E, fy; pearson: E with fy 0.6>
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        *,
        pearson: Any = None,
        spearman: Any = None,
        units: Mapping[str, str] | None = None,
        descriptions: Mapping[str, str] | None = None,
    ) -> None:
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
                added = {f"{name}[{k + 1}]": given.marginal for k in range(given.modes)}
            else:
                added = {name: given}
            if taken := added.keys() & columns.keys():
                raise BbuqError(f"{min(taken)!r} names both an input and a field's mode. Rename the input.")
            self.groups[name] = range(len(columns), len(columns) + len(added))
            columns |= added
        self.columns, self.marginals, self.dim = tuple(columns), tuple(columns.values()), len(columns)
        self.categories = {
            name: given for name, given in self.inputs.items() if isinstance(given, Categorical)
        }
        self.varying = np.array([marginal.std > 0 for marginal in self.marginals])
        """Which columns are not constants."""
        self.continuous = np.array([not marginal.discrete for marginal in self.marginals])
        self.discrete = not self.continuous.any()
        self.bounded = all(np.isfinite(marginal.support).all() for marginal in self.marginals)
        pairs = checked_pairs({"pearson": pearson, "spearman": spearman}, self.inputs)
        self.copula = Copula(pairs, self.columns, self.marginals)
        self.units = _texts(units, "units", self.names)
        self.descriptions = _texts(descriptions, "descriptions", self.names)
        self.doubts: tuple[str, ...] = ()
        """Warnings that it fits badly the measurements that it was learned from."""

    def __repr__(self) -> str:
        parts = [", ".join(self.names)]
        for measure, pairs in self.copula.declared.items():
            parts.append(f"{measure}: " + ", ".join(f"{a} with {b} {r:.4g}" for (a, b), r in pairs.items()))
        return f"<bbuq.Joint of {'; '.join(parts)}>"

    @classmethod
    def from_data(cls, table: Any, columns: Sequence[str] | None = None) -> "Joint":
        """The inputs' distributions and their dependence, as a table of measurements shows them.

        A column of numbers gives an `Empirical` input, and one of text a `Categorical` one. It warns where
        a Gaussian copula fits the measurements badly.

        Parameters
        ----------
        table : path, data frame, or columns by name
            A row for each joint measurement.
        columns : list of str, optional
            Those that are inputs. By default all but a row's number, id or date.

        Returns
        -------
        Joint

        Examples
        --------
        >>> import bbuq, numpy as np
        >>> wind, gust = np.random.default_rng(0).normal(size=(2, 200))
        >>> bbuq.Joint.from_data({"wind": wind, "wave": wind + gust})
        <bbuq.Joint of wind, wave; spearman: wind with wave 0.6...>
        """
        measured = read_measurements(table, columns)
        inputs, spearman, misfits = learn(measured.sample())
        joint = cls(inputs, spearman=spearman, units=measured.units)
        joint.doubts = (*measured.warnings, *misfits)
        for text in joint.doubts:
            warnings.warn(text, stacklevel=2)
        return joint

    def with_inputs(self, changed: Mapping[str, Any]) -> "Joint":
        """A copy with other distributions for some inputs. The declared correlations stay."""
        inputs = {**self.inputs, **changed}
        joint = Joint(inputs, **self.copula.declared, units=self.units, descriptions=self.descriptions)
        joint.doubts = self.doubts
        return joint

    def labelled(self, units: Mapping[str, str], descriptions: Mapping[str, str]) -> "Joint":
        """A copy that also has those of the texts that are for its inputs."""
        joint = copy(self)
        joint.units, joint.descriptions = (
            kept | {name: text for name, text in given.items() if name in self.inputs}
            for kept, given in ((self.units, units), (self.descriptions, descriptions))
        )
        return joint

    def coded_like(self, other: "Joint") -> "Joint":
        """The same distribution, such that a point means the same under it as under `other`."""
        shared = [name for name in self.categories if name in other.categories]
        changed = {name: self.categories[name].coded_like(other.categories[name]) for name in shared}
        return self.with_inputs(changed) if changed else self

    @classmethod
    def of(cls, inputs: "Mapping[str, Any] | Joint") -> "Joint":
        return inputs if isinstance(inputs, Joint) else cls(inputs)

    @cached_property
    def basis(self) -> Basis:
        """The products of the polynomials that are orthonormal under each column's marginal."""
        return Basis(tuple(marginal.family() for marginal in self.marginals))

    @cached_property
    def inflation(self) -> Floats:
        """The variance inflation factor of each column's normal score: 1 for an independent input."""
        factors = np.ones(self.dim)
        factors[self.copula.columns] = np.diag(np.linalg.inv(self.copula.matrix))
        return factors

    @property
    def caveats(self) -> list[Caveat]:
        faults = ((name, fault) for name, field in self.fields.items() for fault in field.warnings)
        of_fields = [Kind.RANDOM_FIELD(name=name, fault=fault) for name, fault in faults]
        return of_fields + [Kind.OTHER(text=text) for text in self.doubts]

    @property
    def notes(self) -> list[str]:
        return [f"Input {name!r}: {field.note}" for name, field in self.fields.items()]

    def ppf(self, u: Floats) -> Floats:
        """The points, in the inputs' own units, for independent uniform variables `u` (n, dim)."""
        x = np.column_stack([marginal.ppf(u[:, j]) for j, marginal in enumerate(self.marginals)])
        if tied := self.copula.columns:
            from scipy.special import ndtri

            x[:, tied] = self.at_scores(self.copula.correlated(ndtri(u[:, tied])), tied)
        for i, j in np.argwhere(~np.isfinite(x))[:1]:
            raise BbuqError(
                f"Input {self.columns[j]!r}: {self.marginals[j]!r} has no finite quantile at {u[i, j]:.17g}. "
                "Check its parameters, or truncate it."
            )
        return x

    def cdf(self, x: Floats) -> Floats:
        """The inverse of `ppf`: Rosenblatt's transform."""
        u = self.marginal_cdf(x)
        if tied := self.copula.columns:
            from scipy.special import ndtr

            u[:, tied] = ndtr(self.copula.decorrelated(self.copula.scores(x[:, tied])))
        return u

    def marginal_cdf(self, x: Floats) -> Floats:
        return np.column_stack([marginal.cdf(x[:, j]) for j, marginal in enumerate(self.marginals)])

    def at_scores(self, z: Floats, columns: Sequence[int] | None = None) -> Floats:
        """The values of some columns, by default all, for their normal scores `z`."""
        chosen = range(self.dim) if columns is None else columns
        return np.column_stack([self.marginals[j].at_scores(z[:, k]) for k, j in enumerate(chosen)])

    def scores(self, x: Floats, columns: Sequence[int] | None = None) -> Floats:
        """The inverse of `at_scores`."""
        chosen = range(self.dim) if columns is None else columns
        return np.column_stack([self.marginals[j].scores(x[:, k]) for k, j in enumerate(chosen)])

    def correlated(self, independent: Floats) -> Floats:
        """The normal scores of all columns, for independent standard normal variables."""
        z, tied = independent.copy(), self.copula.columns
        z[:, tied] = self.copula.correlated(z[:, tied])
        return z

    def decorrelated(self, scores: Floats) -> Floats:
        """The inverse of `correlated`."""
        independent, tied = scores.copy(), self.copula.columns
        independent[:, tied] = self.copula.decorrelated(scores[:, tied])
        return independent

    def sample(self, design: str, seed: int, start: int, stop: int) -> Floats:
        """Points `start` to `stop - 1` of a nested design."""
        return self.ppf(unit_points(design, seed, self.dim, start, stop))

    def tail_weighted_sample(self, count: int, seed: int) -> WeightedPoints:
        """An importance sample that often visits the tails, where high degrees live."""
        u, weights = np.empty((count, self.dim)), np.ones(count)
        chance = min(0.5, _TAIL_INPUTS / self.dim)
        for i, marginal in enumerate(self.marginals):
            draw, side, pushed = np.random.default_rng([seed, i]).random((count, 3)).T
            power = 2 if np.isfinite(marginal.support).all() else 4
            tail = np.maximum(np.where(pushed < chance, draw**power, draw), FURTHEST_TAIL)
            u[:, i] = np.where(side < 0.5, tail / 2, 1 - tail / 2)
            weights /= 1 - chance + chance * tail ** (1 / power - 1) / power
        return WeightedPoints(self.ppf(u), weights).normalised()

    def box(self, x: Floats, reach: float = 1.0) -> Floats:
        """Lower and upper ends (2, dim) around the points `x`.

        Each tail beyond the box has the probability of the tail beyond the points, to the power `reach`.
        """
        ends = np.array([x.min(axis=0), x.max(axis=0)])
        for marginal, span in zip(self.marginals, ends.T, strict=True) if reach > 1 else ():
            below, above = np.clip(np.abs(marginal.cdf(span) - [0, 1]) ** reach, FURTHEST_TAIL, 0.5)
            low, high = marginal.ppf(np.array([below, 1 - above]))
            span[:] = min(span[0], low), max(span[1], high)
        return ends

    def values(self, row: ArrayLike) -> dict[str, Any]:
        """What a model gets at one point: a float, an int, a label or a field's array for each input."""
        numbers = np.asarray(row, dtype=float).tolist()
        values = {name: numbers[group.start] for name, group in self.groups.items()}
        for name, field in self.fields.items():
            values[name] = field.values(numbers[self.groups[name].start : self.groups[name].stop])
        for at in np.flatnonzero(~self.continuous).tolist():
            values[self.columns[at]] = _as_given(self.marginals[at], numbers[at])
        return values

    def column_values(self, column: int, numbers: Floats) -> np.ndarray:
        """One column of points as users know it: with labels, or as integers."""
        marginal = self.marginals[column]
        if isinstance(marginal, Categorical):
            is_text = any(isinstance(label, str) for label in marginal.labels)
            return np.array(marginal.labels, dtype=object if is_text else None).take(numbers.astype(int))
        is_whole = marginal.whole and (numbers == np.round(numbers)).all()
        return numbers.astype(np.int64) if is_whole else numbers

    def in_words(self, column: int, number: float, digits: int = 6) -> str:
        value = _as_given(marginal := self.marginals[column], float(number))
        return str(value) if isinstance(marginal, Categorical) else f"{value:.{digits}g}"

    def input_values(self, name: str, x: Floats) -> Floats:
        """One input at many points: a row for each, which for a field holds its array."""
        columns = x[:, self.groups[name]]
        if name in self.categories:
            return self.column_values(self.groups[name].start, columns[:, 0])
        return self.fields[name].values(columns) if name in self.fields else columns[:, 0]

    def to_spec(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """The inputs as JSON, and the arrays of their fields."""
        entries = []
        arrays: dict[str, Floats] = {}
        for place, (name, given) in enumerate(self.inputs.items()):
            entries.append({"input": name, **given.to_spec()})
            if isinstance(given, RandomField):
                arrays |= {f"field{place}_{key}": array for key, array in given.arrays().items()}
        pairs = self.copula.to_spec()
        of_pairs = 3 if TIED_PAIRS in pairs else 2 if pairs else 1
        version = max(of_pairs, *map(records.version_of, entries))
        words = {"units": self.units, "descriptions": self.descriptions, "doubts": list(self.doubts)}
        rest = pairs | {key: texts for key, texts in words.items() if texts}
        return {"version": version, "inputs": entries, **rest}, arrays

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "Joint":
        if spec["version"] > VERSION:
            raise BbuqError(
                f"These inputs were stored in format {spec['version']}, by a newer bbuq. Upgrade."
            )
        inputs: dict[str, Any] = {}
        for place, entry in enumerate(spec["inputs"]):
            given = {key: value for key, value in entry.items() if key != "input"}
            if given["dist"] == "field":
                prefix = f"field{place}_"
                stored = {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}
                inputs[entry["input"]] = RandomField.from_spec(given, stored)
            else:
                inputs[entry["input"]] = records.from_spec(given)
        joint = cls(
            inputs,
            **stored_pairs(spec, inputs),
            units=spec.get("units"),
            descriptions=spec.get("descriptions"),
        )
        joint.doubts = tuple(spec.get("doubts", ()))
        return joint

    def conflicts(self, other: "Joint") -> list[str]:
        """The changes from these inputs to `other` that alter what a point means, a phrase each."""
        changes = [f"input {name!r} was removed" for name in self.names if name not in other.inputs]
        changes += [f"input {name!r} was added" for name in other.names if name not in self.inputs]
        if not changes and self.names != other.names:
            before, after = ", ".join(self.names), ", ".join(other.names)
            changes.append(f"the inputs' order was {before} and is now {after}")
        for name, old in self.inputs.items():
            new = other.inputs.get(name, old)
            if isinstance(old, RandomField) and isinstance(new, RandomField):
                changes += [f"input {name!r}: {change}" for change in old.differences(new)]
            elif any(isinstance(old, kind) != isinstance(new, kind) for kind in (RandomField, Categorical)):
                changes.append(f"input {name!r} was {old!r} and is now {new!r}")
        return changes

    def changed_columns(self, other: "Joint") -> list[int]:
        """The columns whose marginal differs in `other`, which has no `conflicts` with these inputs."""
        pairs = zip(self.marginals, other.marginals, strict=True)
        return [at for at, (old, new) in enumerate(pairs) if not records.alike(old, new)]

    def changed_pairs(self, other: "Joint") -> dict[frozenset[str], tuple[str, str]]:
        """The old and the new correlation, in words, of each pair for which `other` declares another."""
        return changed_pairs(self.copula, other.copula)

    def differences(self, other: "Joint") -> list[str]:
        """What changed from these inputs to `other`, a phrase each."""
        return self.conflicts(other) or [
            f"input {self.columns[at]!r} was {self.marginals[at]!r} and is now {other.marginals[at]!r}"
            for at in self.changed_columns(other)
        ] + [
            f"the correlation of {' and '.join(sorted(pair))} was {old} and is now {new}"
            for pair, (old, new) in self.changed_pairs(other).items()
        ]


def _as_given(marginal: Distribution, number: float) -> Any:
    if isinstance(marginal, Categorical):
        return marginal.labels[int(number)]
    return round(number) if marginal.whole and number.is_integer() else number


def _texts(given: Mapping[str, str] | None, what: str, names: Sequence[str]) -> dict[str, str]:
    texts = given or {}
    if not isinstance(texts, Mapping) or not all(isinstance(text, str) for text in texts.values()):
        raise BbuqError(f"{what} = {given!r:.60}. Give text by the inputs' names.")
    for name in texts.keys() - set(names):
        raise BbuqError(f"{what}: there is no input {name!r}. {suggest(str(name), names)}")
    return dict(texts)


def _checked(name: object, given: object) -> Distribution | RandomField:
    if not isinstance(name, str) or not name or name != name.strip() or not name.isprintable():
        raise BbuqError(f"An input is named {name!r:.60}. Use printable text with no space at either end.")
    try:
        # Counting a field's modes is what shows that its share of the variance is out of reach.
        if isinstance(given, RandomField) and given.modes:
            return given
        return scipy_distributions.as_distribution(given)
    except BbuqError as error:
        raise BbuqError(f"Input {name!r}: {error}") from None
