"""What runs that were made for some inputs can say of others: where they reach, and which of them speak."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bbuq.arrays import TINY, Bools, Floats, Ints
from bbuq.estimates.design.reach import LEAST_GAP
from bbuq.estimates.design.thinning import resampled
from bbuq.estimates.verdict import FEWEST_RUNS
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.joint import Joint
from bbuq.surrogates.heldout import HeldOut

PROBES = 2048
NEIGHBOURS, REACH = 12, 0.6
"""Along one axis a run reaches this share of the way to its so-manyth neighbour. Random runs then leave an
end of their own range unreached about once in a thousand times."""
FEWEST_STAND_INS = 3
COHERENT = 0.3
"""Where one input of many is fixed, this share of the squared error may be one bias. With all fixed, all
is."""
_APART = 100.0
"""The distance between labels, in standard deviations, so that a run of another label is the last resort."""


@dataclass(frozen=True)
class Change:
    """From the inputs `old` to `new`. The runs, `good` and `failed`, were drawn from the `sources`."""

    old: Joint
    new: Joint
    sources: Sequence[Joint]
    good: Floats
    failed: Floats

    @cached_property
    def columns(self) -> list[int]:
        """Those whose distribution has changed, alone or with another's."""
        paired = {self.new.columns.index(name) for pair in self.old.changed_pairs(self.new) for name in pair}
        own = set(self.old.changed_columns(self.new))
        tied = {*self.old.copula.columns, *self.new.copula.columns}
        return sorted(own | paired | (tied if (own | paired) & tied else set()))

    @cached_property
    def _probes(self) -> Floats:
        return self.new.sample("sobol", 5, 0, PROBES)

    def beyond_reach(self, *, in_doubt: bool) -> tuple[float, list[str]]:
        """The share of the new inputs' probability that no good run reaches, and the inputs at fault.

        Runs that were `in_doubt` under the old inputs may have gaps anywhere.
        """
        columns = list(range(self.new.dim)) if in_doubt else self.columns
        missed = {self.new.columns[at]: self._missed(at) for at in columns}
        if tied := [
            at for at in columns if any(at in joint.copula.columns for joint in (self.old, *self.sources))
        ]:
            missed["their correlations"] = self._missed_jointly(tied) & ~np.any([*missed.values()], axis=0)
        if in_doubt and len(self.failed):
            unit = [self.old.marginal_cdf(x) for x in (np.vstack([self.good, self.failed]), self._probes)]
            missed["where runs failed"] = KDTree(unit[0]).query(unit[1])[1] >= len(self.good)
        share = float(np.any([np.zeros(PROBES, dtype=bool), *missed.values()], axis=0).mean())
        names = [name for name, own in missed.items() if own.mean() > share / (2 * len(missed))]
        return (share, names) if share > LEAST_GAP else (0.0, [])

    def _missed(self, column: int) -> Bools:
        runs, values = self.good[:, column], self._probes[:, column]
        if isinstance(self.new.marginals[column], Categorical):
            return np.isin(values, runs, invert=True)
        ranges = [source.marginals[column].support for source in self.sources]
        possible = np.any([(low <= values) & (values <= high) for low, high in ranges], axis=0)
        between = (runs.min() <= values) & (values <= runs.max())
        return np.asarray(~(possible | between) | _unreached(runs, values))

    def _missed_jointly(self, columns: list[int]) -> Bools:
        """Along the principal axes of the runs' normal scores.

        The longest is seen in the inputs themselves.
        """
        runs, probes = (self.old.scores(x[:, columns], columns) for x in (self.good, self._probes))
        axes = np.linalg.eigh(np.atleast_2d(np.cov(runs.T)))[1][:, :-1]
        return np.asarray(
            np.any(
                [np.zeros(PROBES, dtype=bool), *map(_unreached, (runs @ axes).T, (probes @ axes).T)], axis=0
            )
        )

    def stand_ins(self, held: HeldOut, unseen: float) -> HeldOut:
        """The held-out runs nearest to the new inputs, each moved to a point that those could give."""
        rows, x, overlap = self._nearest(held.x), held.x.copy(), 1.0
        for at in self.columns:
            marginal, values = self.new.marginals[at], x[rows, at]
            if isinstance(marginal, Categorical):
                overlap *= np.mean(marginal.mass(values) > 0)
                x[rows, at] = np.where(marginal.mass(values) > 0, values, marginal.ppf(np.array(0.5)))
            else:
                x[rows, at] = marginal.ppf((np.argsort(np.argsort(values, kind="stable")) + 0.5) / len(rows))
                moves = np.mean((x[rows, at] - values) ** 2)
                overlap *= 1 - moves / (moves + marginal.std**2 + TINY)
        coherent = (1 - overlap) * (COHERENT + (1 - COHERENT) * len(self.columns) / self.old.varying.sum())
        parts = {name: getattr(held, name)[rows] for name in ("numbers", "fold", "residuals")}
        return replace(held, **parts, x=x[rows], unseen=unseen, coherent=float(min(coherent, 1)))

    def _nearest(self, x: Floats) -> Ints:
        """Each run is kept in proportion to the new probability around it, in the columns that changed."""
        if not self.columns:
            return np.arange(len(x))
        points, point, counts = np.unique(self._embedded(x), axis=0, return_inverse=True, return_counts=True)
        fewest = max(min(FEWEST_RUNS, len(x) // 3), FEWEST_STAND_INS)
        for share in (fewest * len(points) // len(x), fewest):
            nearest = KDTree(points).query(self._embedded(self._probes), min(max(share, 1), len(points)))[1]
            weights = (np.bincount(nearest.ravel(), minlength=len(points)) / counts)[point.ravel()]
            if len(rows := resampled(weights, fewest)) >= FEWEST_STAND_INS:
                return rows
        return np.arange(len(x))

    def _embedded(self, x: Floats) -> Floats:
        parts = []
        for at in self.columns:
            if isinstance(marginal := self.new.marginals[at], Categorical):
                parts.append(_APART * (x[:, [at]] == marginal.values))
            else:
                parts.append(x[:, [at]] / (self.good[:, at].std() or 1))
        return np.hstack(parts)


def _unreached(runs: Floats, values: Floats) -> Bools:
    runs = np.unique(runs)[:, None]
    tree = KDTree(runs)
    reaches = REACH * tree.query(runs, [min(NEIGHBOURS + 1, len(runs))])[0][:, 0]
    distances, nearest = tree.query(values[:, None])
    return np.asarray(distances > reaches[nearest])
