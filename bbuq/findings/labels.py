"""What users say of their outputs for the report: units, descriptions, and the axes of arrays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest

LABEL_KEYWORDS = ("units", "descriptions", "axes")


@dataclass(frozen=True)
class Label:
    unit: str = ""
    description: str = ""
    axes: tuple[str, ...] = ()
    """The names of the coordinates."""


@dataclass(frozen=True)
class Labels:
    """The keywords of `bbuq.fit`, each by name. An axis has its values, or None if it is only named."""

    units: Mapping[str, str] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    axes: Mapping[str, Mapping[str, list[float] | None]] = field(default_factory=dict)

    @classmethod
    def of(cls, units: Any = None, descriptions: Any = None, axes: Any = None) -> "Labels":
        for keyword, given in zip(LABEL_KEYWORDS, (units, descriptions, axes), strict=True):
            named, kind = given or {}, Mapping if keyword == "axes" else str
            if not (isinstance(named, Mapping) and all(isinstance(entry, kind) for entry in named.values())):
                example = '{"T": {"x": [0, 1, 2], "y": [0, 5]}}' if kind is Mapping else '{"tip": "m"}'
                raise BbuqError(f"{keyword} = {given!r:.60}. Give them by name, as in {example}.")
        values = {
            name: {str(axis): _values(name, axis, at) for axis, at in entry.items()}
            for name, entry in (axes or {}).items()
        }
        return cls(dict(units or {}), dict(descriptions or {}), values)

    def over(self, others: "Labels") -> "Labels":
        return Labels(*({**getattr(others, keyword), **getattr(self, keyword)} for keyword in LABEL_KEYWORDS))

    def check(self, names: Collection[str]) -> None:
        for keyword in LABEL_KEYWORDS:
            for name in getattr(self, keyword).keys() - set(names):
                raise BbuqError(f"{keyword}: there is no output {name!r}. {suggest(str(name), names)}")

    def label(self, name: str) -> Label:
        return Label(
            self.units.get(name, ""), self.descriptions.get(name, ""), tuple(self.axes.get(name, ()))
        )

    def coordinate(self, name: str, shape: tuple[int, ...]) -> Floats | None:
        """The coordinates of each entry, if every axis of the output has values."""
        axes = list(self.axes.get(name, {}).values())
        if not any(axes):
            return None
        if (lengths := tuple(len(values or ()) for values in axes)) != shape:
            raise BbuqError(
                f"The output {name!r} has the shape {shape}, but its axes have {lengths} values. Give one "
                "axis for each index, in order, with a value for each place on it."
            )
        grid = np.stack(np.meshgrid(*map(np.array, axes), indexing="ij"), axis=-1)
        return grid[:, 0] if len(shape) == 1 else grid


def _values(name: str, axis: object, given: Any) -> list[float] | None:
    """A list, or a table with `from`, `to` and `points`. An empty one only names the axis."""
    try:
        if isinstance(given, Mapping) and given.keys() == {"from", "to", "points"} and given["points"] < 1e7:
            given = np.linspace(given["from"], given["to"], given["points"])
        values = np.asarray(() if given is None else given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise BbuqError(
            f"The axis {axis!r} of {name!r} is {given!r:.60}. Give a list of numbers, or "
            "{ from = 0, to = 1, points = 11 }."
        )
    return values.tolist() or None
