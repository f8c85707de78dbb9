"""Which runs belong together: those with the same outputs, of the same shapes, read in the same way.

The store keeps whatever each run gave. Whether it fits the others is decided on reading, by majority,
so the answer does not depend on the order in which runs ended, and a wrong setting destroys nothing.
"""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from bbuq.runs.outcomes import Axes, Shapes

Reading = Mapping[str, str]
"""Each output has a text that identifies how it is read from a run's files."""


@dataclass(frozen=True)
class Schema:
    shapes: Shapes
    reading: Reading | None
    """None where no files were read: a Python function's run, or an imported one."""
    imported: bool = False
    axes: Axes = ()
    model: int = 0
    """Which of the models that the study has had made these runs."""

    def to_json(self) -> str:
        return json.dumps(vars(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        shapes = tuple((name, tuple(shape)) for name, shape in fields["shapes"])
        axes = tuple((name, axis) for name, axis in fields.get("axes", ()))
        return cls(shapes, fields["reading"], fields.get("imported", False), axes, fields.get("model", 0))

    def outdated(self, reading: Reading | None) -> list[str]:
        """The outputs that are now read in another way than they were for these runs."""
        if reading is None or self.reading is None:
            return []
        return [name for name, way in reading.items() if self.reading.get(name) != way]

    def unread(self, reading: Reading | None) -> str:
        """Why these runs lack an output as it is now read, or an empty string."""
        if outdated := self.outdated(reading):
            return (
                f"output {outdated[0]!r} is new or changed, and the run's files are not here to read; "
                "undo that edit, and the run is good again"
            )
        missing = [name for name in reading or () if name not in dict(self.shapes)]
        return f"the run has no output {missing[0]!r}" if missing else ""


@dataclass(frozen=True)
class Agreement:
    shapes: Shapes
    """The study's outputs."""
    faults: Mapping[int, str]
    """Why each schema's runs cannot be used."""
    misshapen: frozenset[int]
    """The schemas whose fault is an output's shape, or where its values lie."""
    axes: Axes
    """Those of the runs that can be used."""


def agree(schemas: Mapping[int, Schema], counts: Mapping[int, int], reading: Reading | None) -> Agreement:
    """Settle the study's outputs. `counts` has each schema's good runs, in the order of their first."""
    faults = {key: fault for key in counts if (fault := schemas[key].unread(reading))}
    # The model says what the outputs are. A table may have more columns.
    only_imported = all(schemas[key].imported or schemas[key].outdated(reading) for key in counts)
    voters = [key for key in counts if key not in faults and (only_imported or not schemas[key].imported)]
    shapes = _commonest([(schemas[key].shapes, counts[key]) for key in voters], reading)
    misshapen = set()
    for key in counts.keys() - faults.keys():
        has = dict(schemas[key].shapes)
        for name, shape in shapes:
            if name not in has:
                faults[key] = f"the run has no output {name!r}"
            elif has[name] != shape:
                faults[key] = f"output {name!r} has {_size(has[name])}, where other runs have {_size(shape)}"
                misshapen.add(key)
    for name, _ in shapes:
        axes = {key: dict(schemas[key].axes).get(name) for key in counts if key not in faults}
        for key in _outvoted(axes, counts):
            faults[key] = (
                f"output {name!r} has its values at other points, of `against` or a mesh, than other runs"
            )
            misshapen.add(key)
    agreed = dict.fromkeys(axis for key in counts if key not in faults for axis in schemas[key].axes)
    return Agreement(shapes, faults, frozenset(misshapen), tuple(agreed))


def _commonest(counted: list[tuple[Shapes, int]], reading: Reading | None) -> Shapes:
    """The outputs that most runs have, in the order that the first of those runs gave them."""
    votes: Counter[Shapes] = Counter()
    first: dict[frozenset[object], Shapes] = {}
    for shapes, count in counted:
        has = dict(shapes)
        offered = tuple((name, has[name]) for name in reading or has)
        votes[first.setdefault(frozenset(offered), offered)] += count
    return votes.most_common(1)[0][0] if votes else ()


def _outvoted(axes: Mapping[int, str | None], counts: Mapping[int, int]) -> list[int]:
    """The schemas whose axis is not that of most runs. Imported runs have none, and take no part."""
    votes: Counter[str] = Counter()
    for key, axis in axes.items():
        if axis:
            votes[axis] += counts[key]
    usual = max(votes, key=votes.__getitem__, default=None)
    return [key for key, axis in axes.items() if axis not in (None, usual)]


def _size(shape: tuple[int, ...]) -> str:
    if shape in ((), (1,)):
        return "an array of 1 value" if shape else "a single number"
    return f"{' by '.join(map(str, shape))} values"
