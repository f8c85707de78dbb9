"""What a fit says of one output."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos.expansion import Expansion
from bbuq.errors import BbuqError, suggest
from bbuq.estimates import tails
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.heldout import HeldOut, Selector
from bbuq.estimates.statistics import Statistics, between, touching, within
from bbuq.estimates.theory import Theory
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_numbers, as_points
from bbuq.recovery.outcome import FixedBasis
from bbuq.report import terminal


@dataclass(frozen=True)
class Overall:
    """One figure for a whole output, in the rms norm over its entries. A scalar's are its own."""

    std: Estimate
    error: Estimate
    sobol_first: dict[str, Estimate]
    sobol_total: dict[str, Estimate]
    sobol_first_by_mode: dict[str, Estimate]
    sobol_total_by_mode: dict[str, Estimate]


@dataclass(frozen=True, eq=False, repr=False)
class OutputResult:
    """Statistics with their intervals, and the surrogate. For a vector output they are given by entry."""

    name: str
    mean: Estimate
    std: Estimate
    error: Estimate
    """The surrogate's rms error over the output's standard deviation. Undefined for a constant."""
    sobol_first: dict[str, Estimate]
    """By input. A random field counts as one."""
    sobol_total: dict[str, Estimate]
    sobol_first_by_mode: dict[str, Estimate]
    """For each mode of each random field, under names such as `k[1]`."""
    sobol_total_by_mode: dict[str, Estimate]
    overall: Overall
    expansion: Expansion
    method: str
    """The method, and what it chose."""
    theory: Theory
    verdict: str
    warnings: list[str]
    coordinate: Floats | None
    """Where each entry of a vector output lies, if the model says."""
    confidence: float | None
    _runs: int = field(kw_only=True)
    _learning: tuple[Step, ...] = field(kw_only=True)
    _basis: FixedBasis | None = field(kw_only=True)
    _held: HeldOut = field(kw_only=True)
    joint: Joint = field(kw_only=True)

    def predict(self, x: Any) -> Floats:
        """The surrogate at the points `x`, (n, d) in the inputs' own units or columns by name: (n, ...)."""
        return self.expansion.predict(as_points(self.joint, x))

    def prediction(self, x: Any) -> Estimate:
        """As `predict`, with an interval for what the solver would give at a new point."""
        points = as_points(self.joint, x)
        figures = tails.prediction(self.expansion, self._held, self.confidence, points)
        return shaped(figures, (len(points), *self.expansion.shape))

    def quantile(self, probability: float) -> Estimate:
        """The value that the output stays under with this probability. Warns of a tail beyond the runs."""
        return self._warned(*self._quantile(probability))

    def exceedance(self, threshold: Any) -> Estimate:
        """The probability that the output is above `threshold`. Warns of a tail beyond the runs."""
        return self._warned(*self._exceedance(threshold))

    def sobol_group(self, *names: str, total: bool = False) -> Estimate:
        """The share of the variance due to these inputs alone or, with `total`, in any term with one."""
        columns = self._columns(*names)
        return self._share(touching(columns) if total else within(columns))

    def sobol_pair(self, first: str, second: str) -> Estimate:
        """The second-order index: the share due to the interaction of two inputs, less each alone."""
        a, b = self._columns(first), self._columns(second)
        if set(a) & set(b):
            raise BbuqError(f"A pair needs two different inputs, but {first!r} and {second!r} overlap.")
        return self._share(between(a, b))

    def __repr__(self) -> str:
        return f"<bbuq output '{terminal.printable(self.name, 60)}'. {self.verdict}>"

    def __str__(self) -> str:
        return terminal.output_summary(self)

    @cached_property
    def _distribution(self) -> tails.OutputDistribution:
        return tails.OutputDistribution(self.joint.marginals, self.expansion, self._held, self.confidence)

    def _quantile(self, probability: float) -> tuple[Estimate, str | None]:
        level = as_numbers(probability, "The probability")
        if level.ndim or not 0 < level < 1:
            raise BbuqError(
                f"A quantile needs one probability between 0 and 1, such as 0.95, not {probability!r}."
            )
        estimate = shaped(self._distribution.quantile(float(level)), self.expansion.shape)
        return estimate, self._tail_warning(float(level))

    def _exceedance(self, threshold: Any) -> tuple[Estimate, str | None]:
        levels, shape = as_numbers(threshold, "The threshold"), self.expansion.shape
        if levels.shape not in ((), shape) or not np.isfinite(levels).all():
            raise BbuqError(f"A threshold is a finite number, or one for each entry, not {threshold!r:.60}.")
        figures = self._distribution.exceedance(np.broadcast_to(levels, shape).ravel())
        rarest = np.minimum(figures[0], 1 - figures[0])[self.expansion.scale > 0].min(initial=0.5)
        return shaped(figures, shape), self._tail_warning(float(rarest))

    def _tail_warning(self, probability: float) -> str | None:
        return tails.tail_warning(probability, self._runs) if self.expansion.scale.any() else None

    @staticmethod
    def _warned(estimate: Estimate, warning: str | None) -> Estimate:
        if warning:
            warn(warning, stacklevel=3)
        return estimate

    def _columns(self, *names: str) -> list[int]:
        known = {name: [i] for i, name in enumerate(self.joint.columns)} | dict(self.joint.groups)
        for name in names or ("",):
            if not isinstance(name, str) or name not in known:
                raise BbuqError(f"There is no input {name!r}. {suggest(str(name), known)}")
        return sorted({column for name in names for column in known[name]})

    def _share(self, select: Selector) -> Estimate:
        figures = Statistics(self.expansion, self._held, self.confidence, self.joint.marginals).share(select)
        return shaped(figures.entries, self.expansion.shape)
