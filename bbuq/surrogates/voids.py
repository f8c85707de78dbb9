"""Voids: balls that hold no run, though a random sample of the inputs would almost surely have hit them.

They are sought in several views of the points: each variable, some pairs of inputs, and all inputs together.
Distances are taken between ranks, so that they mean the same for any distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from bbuq.arrays import TINY, Bools, Floats, blocks, least
from bbuq.inputs.joint import Joint

FALSE_ALARMS = 0.003
"""The chance of naming a void in a random sample, over all the views."""
SHAPES = 20
"""In several inputs, random points have about so many times as many ways to leave a void as in one."""
MOST_COUNTED_RUNS = 600
"""The voids that more runs could show are too small for the probes to measure."""
MOST_PAIRS = 15
"""So many pairs of inputs are views: those that the runs tie together most."""
MOST_IN_ONE_VIEW = 8
"""In more inputs than this, all points are about equally far apart."""
FIRST_CENTRES = 48
"""A view is searched in full only if one of so many probes, those furthest from the runs, is in a void."""
LEANING = 0.15
"""An input is called high or low in a void if its mean rank there differs from the middle by this much."""
_INSIDE = 1 - 1e-9
"""A ball ends just short of its nearest run, whatever the rounding."""
_APART = 100.0
"""The distance between two labels, which is far more than that between any two ranks. No ball spans it."""

View = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Void:
    view: View
    centres: Floats
    radii: Floats
    """The first ball is the one of the largest probability."""


class Voids:
    """Those that the points `tried` leave among the `probes`, if `sampled` of them were to be random.

    `variables` gives the inputs' columns at some points, and then any further variables to be viewed. The
    columns that are `labelled` have values that say nothing of each other.
    """

    def __init__(
        self,
        joint: Joint,
        variables: Callable[[Floats], Floats],
        labelled: Bools,
        probes: Floats,
        tried: Floats,
        sampled: int,
    ) -> None:
        self._joint, self._variables, self._labelled = joint, variables, labelled
        self._tried = np.unique(tried, axis=0)
        self._levels = {
            column: levels
            for column in np.flatnonzero(joint.continuous)
            if 1 < len(levels := np.unique(tried[:, column])) <= len(self._tried) / 2
        }
        self._probes, self._runs = self._on_grid(probes), variables(self._tried)
        count, self.each = int(np.clip(sampled, 1, min(len(self._tried), MOST_COUNTED_RUNS))), list[Void]()
        for views in (families := self._views()):
            # Some void of probability p is left by n random points with a chance of about n (1 - p)^n.
            for view in views:
                tries = len(families) * len(views) * count * (SHAPES if view[1:] else 1)
                if void := self._search(view, 1 - (FALSE_ALARMS / tries) ** (1 / count)):
                    self.each.append(void)

    def contain(self, x: Floats) -> list[Bools]:
        """For each void, which of the points lie in it."""
        variables = self._on_grid(x) if self.each else x
        return [self._inside(void, variables) for void in self.each]

    def describe(self, void: Void) -> str:
        """Words that can follow "no run has"."""
        names, joint = self._joint.columns, self._joint
        inside = self._probes[self._inside(Void(void.view, void.centres[:1], void.radii[:1]), self._probes)]
        if len(void.view) == 1 and (column := void.view[0]) < joint.dim:
            values, runs = self._probes[self._inside(void, self._probes), column], self._tried[:, column]
            ends = np.r_[-np.inf, np.unique(runs), np.inf]
            gaps = np.unique(np.searchsorted(ends, values[~np.isin(values, runs)]))
            return f"{names[column]} " + " or ".join(_range(ends[gap - 1], ends[gap]) for gap in gaps)
        columns = [at for at in void.view if at < joint.dim] or np.flatnonzero(joint.varying).tolist()
        leans = {at: float(self._ranks(inside[:, at], at).mean()) - 0.5 for at in columns}
        (first, words), *others = [
            (names[at], self._place(at, inside[:, at], lean))
            for at, lean in leans.items()
            if len(void.view) == 2 or abs(lean) >= max(map(abs, leans.values())) / 2
        ]
        rest = " and ".join(f"{name} is {place}" for name, place in others)
        return f"{first} {words} while {rest}" if rest else f"{first} {words}"

    def _place(self, column: int, values: Floats, lean: float) -> str:
        if self._labelled[column] and not np.ptp(values):
            return f"at {self._joint.in_words(column, values[0])}"
        return "near its middle" if abs(lean) < LEANING else "high" if lean > 0 else "low"

    def _views(self) -> list[list[View]]:
        """In three families, which share the false alarms equally."""
        joint, varying = self._joint, np.flatnonzero(self._joint.varying).tolist()
        ties = np.abs(self._correlations(self._runs, varying) - self._correlations(self._probes, varying))
        pairs = np.array(np.triu_indices(len(varying), 1))
        tied = pairs[:, least(-ties[tuple(pairs)], MOST_PAIRS)]
        several: list[View] = [(varying[i], varying[j]) for i, j in tied.T]
        if 2 < len(varying) <= MOST_IN_ONE_VIEW:
            several.append(tuple(varying))
        alone: list[View] = [(at,) for at in varying if not self._labelled[at]]
        return [alone, several, [(at,) for at in range(joint.dim, self._probes.shape[1])]]

    def _search(self, view: View, by_chance: float) -> Void | None:
        """The empty balls about the probes that hold more probability than `by_chance`."""
        probes = self._embedded(self._probes, view)
        radii = np.minimum(KDTree(self._embedded(self._runs, view)).query(probes)[0] * _INSIDE, _APART)
        for rows in least(-radii, FIRST_CENTRES), np.arange(len(probes)):
            shares = np.mean(cdist(probes[rows], probes) < radii[rows, None], axis=1)
            if shares.max() <= by_chance:
                return None
        rows = least(-shares, int(np.sum(shares > by_chance)))
        return Void(view, probes[rows], radii[rows])

    def _inside(self, void: Void, variables: Floats) -> Bools:
        points = self._embedded(variables, void.view)
        parts = (points[rows] for rows in blocks(max(len(points), 1), len(void.radii)))
        return np.concatenate([(cdist(part, void.centres) < void.radii).any(axis=1) for part in parts])

    def _embedded(self, variables: Floats, view: View) -> Floats:
        """A single variable's ranks lie on a circle, so that the gaps at its two ends add up."""
        if len(view) == 1:
            angles = 2 * np.pi * self._ranks(variables[:, view[0]], view[0])
            return np.column_stack([np.cos(angles), np.sin(angles)])
        return np.column_stack(
            [
                _APART * (variables[:, [at]] == np.unique(self._probes[:, at]))
                if at < self._joint.dim and self._labelled[at]
                else self._ranks(variables[:, at], at)
                for at in view
            ]
        )

    def _ranks(self, values: Floats, variable: int) -> Floats:
        levels, counts = np.unique(self._probes[:, variable], return_counts=True)
        return np.asarray(np.interp(values, levels, (np.cumsum(counts) - counts / 2) / counts.sum()))

    def _correlations(self, variables: Floats, columns: list[int]) -> Floats:
        ranks = np.column_stack([self._ranks(variables[:, at], at) for at in columns])
        ranks = (ranks - ranks.mean(axis=0)) / (ranks.std(axis=0) + TINY)
        return np.asarray(ranks.T @ ranks / len(ranks))

    def _on_grid(self, x: Floats) -> Floats:
        """The variables at points that are moved to the runs' grid, if any, since its steps are no voids."""
        x = x.copy()
        for column, levels in self._levels.items():
            nearest = levels[np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, x[:, column])]
            is_near = np.abs(x[:, column] - nearest) <= np.diff(levels).max() / 2
            x[is_near, column] = nearest[is_near]
        return self._variables(x)


def _range(low: float, high: float) -> str:
    if np.isinf(low):
        return f"below {high:.4g}"
    return f"above {low:.4g}" if np.isinf(high) else f"between {low:.4g} and {high:.4g}"
