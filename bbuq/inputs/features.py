"""The variables that a fit sees: no constant, and an indicator for each label, which has no order."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.inputs.discrete import Categorical, Discrete
from bbuq.inputs.joint import Joint
from bbuq.inputs.weighted import WeightedPoints


def encoded(x: Floats, columns: Ints, codes: Ints) -> Floats:
    """A feature is one of the `columns` of `x` or, unless its code is -1, whether that has the code."""
    return np.where(codes < 0, x[:, columns], x[:, columns] == codes)


@dataclass(frozen=True, eq=False)
class Encoding:
    names: tuple[str, ...]
    columns: Ints
    codes: Ints

    @classmethod
    def of(cls, joint: Joint, x: Floats) -> Self:
        """Encode the labels that the runs `x` have, in alphabetical order. Two need only one indicator."""
        features = []
        for at, (name, marginal) in enumerate(zip(joint.columns, joint.marginals, strict=True)):
            if isinstance(marginal, Categorical):
                present = np.unique(x[:, at]).astype(int).tolist()
                seen = sorted((str(marginal.labels[code]), code) for code in present)
                indicated = seen if len(seen) > 2 else seen[1:]
                features += [(f"{name} = {label}", at, code) for label, code in indicated]
            elif marginal.std:
                features.append((name, at, -1))
        # Runs that share their one label still need a variable, though it tells nothing.
        names, columns, codes = zip(*features or [(joint.columns[0], 0, int(x[0, 0]))], strict=True)
        return cls(names, np.array(columns), np.array(codes))

    def __call__(self, x: Floats) -> Floats:
        return encoded(x, self.columns, self.codes)


class Features(Joint):
    """The inputs as a fit sees them. Their basis is a product of marginals; their samples are the inputs'."""

    def __init__(self, joint: Joint, x: Floats) -> None:
        self.encoding, self._joint = Encoding.of(joint, x), joint
        shares = (self.encoding(x).sum(axis=0) + 1) / (len(x) + 2)
        marginals = [
            joint.marginals[at] if code < 0 else Discrete([0, 1], [1 - share, share])
            for at, code, share in zip(self.encoding.columns, self.encoding.codes, shares, strict=True)
        ]
        super().__init__({f"feature {at}": marginal for at, marginal in enumerate(marginals)})
        self.inflation = joint.inflation[self.encoding.columns]

    def tail_weighted_sample(self, count: int, seed: int) -> WeightedPoints:
        sample = self._joint.tail_weighted_sample(count, seed)
        return WeightedPoints(self.encoding(sample.x), sample.weights)


def needs_features(joint: Joint) -> bool:
    return bool(joint.categories) or not joint.varying.all()
