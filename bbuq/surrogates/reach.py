"""How far a point lies from the runs, against what a random sample of their inputs would leave.

A point is out of reach if it lies in a void that such a sample would have filled, or beyond both the runs
and all that such a sample is likely to hold. The fitted output is viewed beside the inputs, so that a
corner in which several inputs push it one way shows as plainly as the end of one input's range.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from bbuq.arrays import TINY, Bools, Floats
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.empirical import Empirical
from bbuq.inputs.joint import Joint
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.voids import Voids

UNSEEN = 2.0
"""Where no run can vouch, the solver is taken to be within so many standard deviations of the surrogate."""
PROBES = 2048
"""So many points stand for a distribution."""
LEAST_SHARE = 0.01
"""A smaller part of the inputs' probability is within what a hundred random runs leave unseen anyway."""
LEAST_JOINT_SHARE = 0.2
"""Inputs that each stay in reach may widen the output's tails. That counts only from this share on."""
BEYOND_A_SAMPLE = 6
"""An empirical input ends where its sample does, and that leaves room for up to so many runs beyond."""
FEW_VALUES = 8
"""An input that can take no more values than this is judged as labels are: no value speaks for another."""
MOST_LABEL_PAIRS = 45
"""These are all the pairs of ten such inputs."""
RARE = 0.05
"""A random sample is not likely to hold a tail in which only so many runs are expected."""
SLACK = 0.1
"""A point is still in reach within so many standard deviations of such a tail's start, or of a run."""
RAMP = 8.0
"""The remoteness of a point that lies further out grows, and is 1 after so many standard deviations."""
ONSET = 2.0
"""Within so many it grows as the square of the distance, as the error of a tangent does."""
TREND_DIGITS = 9
"""A trend is rounded to so many, so that equal points of discrete inputs have equal trends."""
_JOINTLY = "their joint effect on the output"


class Cause(NamedTuple):
    """One way in which some points are out of reach."""

    inputs: str
    remoteness: Floats
    place: str = ""
    """Words that can follow "no run has". A cause with none is found in any random sample, too."""
    least: float = LEAST_SHARE
    """Such a cause counts only if other inputs have so much more probability in it."""


class Unseen(NamedTuple):
    share: float
    """The probability of the points that are out of reach."""
    weight: float
    """That probability, with each point counted by its remoteness."""
    causes: list[Cause]


@dataclass(frozen=True, eq=False)
class Reach:
    """That of the good runs `x`. Of those and the `failed` ones, `sampled` were to be a sample of `joint`."""

    joint: Joint
    x: Floats
    failed: Floats
    sampled: int
    scores: Surrogate
    """The fit, whose leading score is viewed."""
    failing: bool = False
    """Whether the failed runs mark a region, for which no good run speaks."""

    def remoteness(self, x: Floats, scores: Floats) -> Floats:
        """It is 0 in reach, and 1 or more where the runs say nothing. `scores` are the fit's at `x`."""
        each = [cause.remoteness for cause in self._causes(x, scores)]
        return np.asarray(np.max([*each, self._among_failures(x)], axis=0))

    def has_new_label(self, x: Floats) -> Bools:
        columns = [self.joint.groups[name].start for name in self.joint.categories]
        return np.asarray(np.any([np.zeros(len(x)), *(self._untried(x, [at]) for at in columns)], axis=0))

    def unseen(self, other: Joint | None = None) -> Unseen:
        """The part of the runs' own inputs, or of `other` ones, that is out of reach."""
        causes = self._usual
        if other:
            x = other.sample("sobol", 0, 0, PROBES)
            causes = list(self._causes(x, self.scores.predict(x)))
        causes = [
            cause
            for cause, usual in zip(causes, self._usual, strict=True)
            if cause.place or np.mean(cause.remoteness > 0) > np.mean(usual.remoteness > 0) + cause.least
        ]
        if other:
            causes.append(Cause("where runs failed", self._among_failures(x)))
        remoteness, named = np.zeros(PROBES), []
        for cause in causes:  # A cause is named only if most of its points have no earlier one.
            inside = cause.remoteness > 0
            if 2 * np.sum(inside & (remoteness == 0)) > inside.sum():
                named.append(cause)
            remoteness = np.maximum(remoteness, np.minimum(cause.remoteness, 1))
        share = float(np.mean(remoteness > 0))
        return Unseen(share, float(remoteness.mean()), named) if share > LEAST_SHARE else Unseen(0.0, 0.0, [])

    def _causes(self, x: Floats, scores: Floats) -> Iterator[Cause]:
        names, labelled = self._names, np.flatnonzero(self._labelled).tolist()
        for column in labelled:
            yield Cause(names[column], 1.0 * self._untried(x, [column]), self._missing[column])
        for void, inside, place in zip(self._voids.each, self._voids.contain(x), self._places, strict=True):
            yield Cause(" with ".join(names[at] for at in void.view), 1.0 * inside, place)
        for pair in islice(combinations(labelled, 2), MOST_LABEL_PAIRS):
            yield Cause(" with ".join(names[at] for at in pair), 1.0 * self._untried(x, list(pair)))
        (low, high), spread = self._ends
        variables = self._variables(x, scores)
        distances = np.maximum(np.maximum(low - variables, variables - high) / spread - SLACK, 0)
        beyond = distances * np.minimum(distances / ONSET, 1) / RAMP
        for at in np.setdiff1d(np.arange(len(names)), labelled):
            yield Cause(names[at], beyond[:, at], least=self._least_share(at))

    def _among_failures(self, x: Floats) -> Floats:
        """It is 1 where the nearest run failed, if failures mark a region."""
        if not self.failing:
            return np.zeros(len(x))
        tried, asked = (self.joint.marginal_cdf(points) for points in (np.vstack([self.x, self.failed]), x))
        return np.asarray(KDTree(tried).query(asked)[1] >= len(self.x), dtype=float)

    def _least_share(self, variable: int) -> float:
        if variable < self.joint.dim and isinstance(self.joint.marginals[variable], Empirical):
            return LEAST_SHARE + BEYOND_A_SAMPLE / max(self.sampled, 1)
        return LEAST_JOINT_SHARE if self._names[variable] == _JOINTLY else LEAST_SHARE

    def _untried(self, x: Floats, columns: list[int]) -> Bools:
        tried = np.unique(self.x[:, columns], axis=0)
        return np.asarray(~(x[:, None, columns] == tried).all(axis=2).any(axis=1))

    def _variables(self, x: Floats, scores: Floats | None = None) -> Floats:
        """The inputs, what each dependent one adds to those before it, and the leading score."""
        scores, tied = self.scores.predict(x) if scores is None else scores, self.joint.copula.columns
        added = (
            self.joint.copula.decorrelated(self.joint.scores(x[:, tied], tied))[:, 1:] if tied else x[:, :0]
        )
        return np.hstack([x, added, scores[:, :1]])

    @cached_property
    def _names(self) -> list[str]:
        names, tied = self.joint.columns, self.joint.copula.columns
        of_copula = [f"the correlations of {names[at]}" for at in tied[1:]]
        return [*names, *of_copula, _JOINTLY][: self._variables(self.x[:1]).shape[1]]

    @cached_property
    def _probes(self) -> Floats:
        return self.joint.sample("sobol", 0, 0, PROBES)

    @cached_property
    def _probe_scores(self) -> Floats:
        """The leading score alone, so that a wide output's others are not held."""
        return self.scores.predict(self._probes)[:, :1].copy()

    @cached_property
    def _usual(self) -> list[Cause]:
        return list(self._causes(self._probes, self._probe_scores))

    @cached_property
    def _labelled(self) -> Bools:
        return np.array(
            [
                isinstance(marginal, Categorical)
                or (
                    marginal.discrete
                    and np.isfinite(marginal.support).all()
                    and len(np.unique(values)) <= FEW_VALUES
                )
                for marginal, values in zip(self.joint.marginals, self._probes.T, strict=True)
            ]
        )

    @cached_property
    def _missing(self) -> dict[int, str]:
        """For each input that is judged as labels are, the values that no good run has."""
        missing = {}
        for at in np.flatnonzero(self._labelled).tolist():
            values = [
                self.joint.in_words(at, value) for value in np.setdiff1d(self._probes[:, at], self.x[:, at])
            ]
            missing[at] = f"{self.joint.columns[at]} = {' or '.join(values) or 'another value'}"
        return missing

    @cached_property
    def _voids(self) -> Voids:
        tried = np.vstack([self.x, self.failed])
        return Voids(self.joint, self._with_trend, self._labelled, self._probes, tried, self.sampled)

    def _with_trend(self, x: Floats) -> Floats:
        """The variables, with the leading score's trend in its place.

        A fit passes through its runs and wavers between them, so its own values would show false voids.
        """
        return self._variables(x, np.round(self.joint.marginal_cdf(x) @ self._slopes, TREND_DIGITS))

    @cached_property
    def _slopes(self) -> Floats:
        """Those of the leading score's ranks in the inputs' ranks."""
        unit, scores = self.joint.marginal_cdf(self._probes), self._probe_scores
        ranks = np.searchsorted(np.sort(scores, axis=None), scores) / PROBES
        return np.asarray(np.linalg.lstsq(unit - unit.mean(axis=0), ranks)[0])

    @cached_property
    def _places(self) -> list[str]:
        return [self._voids.describe(void) for void in self._voids.each]

    @cached_property
    def _ends(self) -> tuple[Floats, Floats]:
        """Each variable's least and largest value in reach, and its standard deviation."""
        probes, runs = self._variables(self._probes, self._probe_scores), self._variables(self.x)
        tail = RARE / max(self.sampled, 1)
        low, high = np.quantile(probes, [tail, 1 - tail], axis=0)
        ends = np.array([np.minimum(low, runs.min(axis=0)), np.maximum(high, runs.max(axis=0))])
        size = np.abs(probes).max(axis=0) + TINY
        return ends, np.maximum(size * (probes / size).std(axis=0), 1e-9 * size)
