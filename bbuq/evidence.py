"""The runs that every answer rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.inputs.joint import Joint
from bbuq.origins import CHOSEN, PointOrigin


@dataclass(frozen=True, eq=False)
class Evidence:
    """Finished runs, good and failed. A goal assesses them, a fit reads them, and a result keeps them."""

    joint: Joint
    """The inputs that the runs were made for."""
    x: Floats
    y: Mapping[str, Floats]
    """Each output, with a row for every run."""
    reasons: Sequence[str]
    """Why each run failed, or an empty string."""
    numbers: Ints
    """Each run's number, as users know it."""
    origins: Ints
    """Each run's `PointOrigin`."""
    seeded: bool = False
    """Whether the solver was given a random seed of its own for each run."""
    weights: Floats | None = None
    """For each checking run, the inputs' density over the one that it was drawn from. Other runs have 1."""
    set_aside: Mapping[int, int] = field(default_factory=dict)
    """The origins of further runs by their numbers. They are in no fit, but have been paid for."""

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def ok(self) -> Bools:
        return np.array([not reason for reason in self.reasons], dtype=bool)

    @property
    def chosen(self) -> Bools:
        """The runs whose points a goal chose."""
        return np.isin(self.origins, CHOSEN)

    def count(self, *origins: PointOrigin) -> int:
        """The number of the runs of these origins, with those that are set aside."""
        return int(np.isin([*self.origins, *self.set_aside.values()], origins).sum())

    def usable(self, *outputs: str) -> Bools:
        """Which runs ended well, with finite values of all these outputs."""
        finite = (np.isfinite(y := self.y[name]).all(axis=tuple(range(1, y.ndim))) for name in outputs)
        return np.asarray(np.all([self.ok, *finite], axis=0))
