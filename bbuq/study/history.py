"""The inputs that a study has had, and which of its points were drawn from which."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.inputs.joint import Joint
from bbuq.inputs.topping_up import Stratum, top_up
from bbuq.origins import PointOrigin
from bbuq.runs.store.state import Definition, Edit
from bbuq.runs.store.store import Store

_FIRST_WITH_EDITS = 2
"""A reader of an earlier format of the inputs would know nothing of an edit, and must refuse the store."""
_SEEDS_APART = 2**64
"""Each edit draws from a stream of its own, which no seed of a user's is likely to have."""


@dataclass(frozen=True)
class History:
    joints: Sequence[Joint]
    """The oldest first."""
    edits: Sequence[Edit]
    """One between each two."""
    design: str
    seed: int

    @classmethod
    def of(cls, stored: Definition, arrays: Mapping[str, Floats]) -> Self:
        edits = stored.get("edits", [])
        joints = [Joint.from_spec(part["inputs"], arrays) for part in (*edits, stored)]
        return cls(joints, edits, stored["design"], stored["seed"])

    def points(self, start: int, stop: int) -> Floats:
        """Design points that come after all that were kept."""
        if not self.edits:
            return self.joints[0].sample(self.design, self.seed, start, stop)
        first = self.edits[-1]["kept"] - len(self.edits[-1]["holes"])
        return self._top_up(stop - first)[0][start - first :]

    def sources(self, numbers: Ints) -> list[Joint]:
        """The inputs that the runs with these numbers were drawn from. Imported ones count for the oldest."""
        indices, epochs = numbers - 1, np.zeros(len(numbers), dtype=int)
        for epoch, edit in enumerate(self.edits, 1):
            epochs[(indices >= edit["kept"]) | np.isin(indices, edit["holes"])] = epoch
        return [self.joints[epoch] for epoch in np.unique(epochs)]

    def edited(self, store: Store, joint: Joint) -> "History":
        """Put an edit on record. Points with no run are drawn anew, unless they may be running elsewhere."""
        with store.transaction():
            made = {entry.id for entry in store.entries() if entry.origin is PointOrigin.DESIGN}
            stay = set(range(store.design_size())) if store.state.handed_out else made
            kept = max(stay, default=-1) + 1
            holes = sorted(set(range(kept)) - stay)
            edit = Edit(
                inputs=self.joints[-1].to_spec()[0], size=self._size(len(stay)), kept=kept, holes=holes
            )
            later = replace(self, joints=[*self.joints, joint], edits=[*self.edits, edit])
            store.replace_points(holes, later._top_up(len(holes))[0], kept)
            spec = joint.to_spec()[0]
            spec["version"] = max(spec["version"], _FIRST_WITH_EDITS)
            store.state.definition = Definition(
                inputs=spec, seed=self.seed, design=self.design, edits=[*later.edits]
            )
            store.state.target = min(store.state.target, kept)
            store.state.goals, store.state.weights = {}, []
        return later

    def _size(self, points: int) -> int:
        """The size of the sample of the latest inputs that so many design points amount to."""
        if not self.edits:
            return points
        added = points - (self.edits[-1]["kept"] - len(self.edits[-1]["holes"]))
        return int(self._top_up(max(added, 0))[1].max(initial=0))

    def _top_up(self, count: int) -> tuple[Floats, Ints]:
        earlier = [Stratum(joint, edit["size"]) for joint, edit in zip(self.joints, self.edits, strict=False)]
        return top_up(
            self.joints[-1], earlier, self.design, self.seed + len(self.edits) * _SEEDS_APART, count
        )
