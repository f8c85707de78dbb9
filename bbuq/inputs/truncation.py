"""Continuous distributions that are cut off at one end or at both."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.chaos.quadrature import Rule
from bbuq.checks import real
from bbuq.errors import BbuqError
from bbuq.inputs.distributions import Distribution, LogNormal, Normal, Uniform
from bbuq.inputs.named_distributions import truncated_normal
from bbuq.inputs.scipy_distributions import Continuous, NamedDistribution, checked_rule, quietly

_LEAST_KEPT = 1e-9
"""A range with less of the probability is a slip in units, and SciPy's quantiles are poor so far out."""


def checked_ends(low: float = -math.inf, high: float = math.inf) -> tuple[float, float]:
    """The ends of a range, which may be infinite."""
    low = low if low == -math.inf else real(low, "low", "the range")
    high = high if high == math.inf else real(high, "high", "the range")
    if low >= high:
        raise BbuqError(f"low = {low:g} must be below high = {high:g}.")
    return low, high


def truncated(whole: Distribution, low: float = -math.inf, high: float = math.inf) -> Distribution:
    """The part of `whole` from `low` to `high`, scaled to a probability of 1."""
    low, high = checked_ends(low, high)
    if low <= whole.support[0] and whole.support[1] <= high:
        return whole
    with quietly():
        below, up_to = whole.cdf(np.array([low, high]))
    if not up_to - below > _LEAST_KEPT:
        usual = whole.ppf(np.array([0.01, 0.99]))
        raise BbuqError(
            f"the range from {low:g} to {high:g} holds next to none of the distribution, which lies mostly "
            f"from {usual[0]:.4g} to {usual[1]:.4g}. Check `low`, `high` and the units."
        )
    if isinstance(whole, Uniform):
        return Uniform(max(low, whole.low), min(high, whole.high))
    if isinstance(whole, Normal):
        return truncated_normal(whole.mean, whole.std, low, high)
    return Truncated(whole, low, high)


class Truncated(Continuous):
    """A lognormal distribution, or one of SciPy's, between two ends."""

    def __init__(self, whole: Distribution, low: float, high: float) -> None:
        self._whole = named = whole
        if isinstance(whole, LogNormal):
            named = NamedDistribution("lognorm", {"s": whole.log_std, "scale": math.exp(whole.log_mean)})
        assert isinstance(named, NamedDistribution)
        self._ends = {key: end for key, end in (("low", low), ("high", high)) if math.isfinite(end)}
        self.loc, self.scale = named.loc, named.scale
        self.support = max(low, whole.support[0]), min(high, whole.support[1])
        self._standard = _Part(named.standard, *((end - self.loc) / self.scale for end in self.support))
        self.rule = checked_rule(self._standard, repr(self))
        self.mean, self.std = self.loc + self.scale * self.rule.mean, self.scale * self.rule.std

    def ppf(self, u: Floats) -> Floats:
        return np.asarray(np.clip(self.loc + self.scale * self._standard.ppf(u), *self.support))

    def cdf(self, x: Floats) -> Floats:
        return self._standard.cdf((np.asarray(x) - self.loc) / self.scale)

    def family(self) -> Family:
        if not isinstance(self._whole, LogNormal):
            return polynomials.computed(self.rule, self.loc, self.scale, long_tail=self.rule.has_long_tail)
        of_logarithm = Rule(np.log(self.rule.nodes), self.rule.weights)
        return replace(polynomials.computed(of_logarithm, self._whole.log_mean, 1.0), origin=0.0)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "truncated", "whole": self._whole.to_spec(), **self._ends}

    def __repr__(self) -> str:
        return f"{self._whole!r} with {' and '.join(f'{key}={end!r}' for key, end in self._ends.items())}"


class _Part:
    """The methods of a frozen SciPy distribution, for its part from `low` to `high`.

    Above the median, probabilities are counted from the top, where they have all their digits.
    """

    def __init__(self, whole: Any, low: float, high: float) -> None:
        self._whole, self._low, self._high = whole, low, high
        self._median = whole.median()
        self._below, self._above = whole.cdf(low), whole.sf(high)
        self._kept = float(self._between(low, high))

    def _between(self, start: Any, stop: Any) -> Floats:
        start, stop = (np.clip(end, self._low, self._high) for end in (start, stop))
        cdf, sf = self._whole.cdf, self._whole.sf
        with quietly():
            return np.asarray(np.where(start < self._median, cdf(stop) - cdf(start), sf(start) - sf(stop)))

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(np.clip(self._between(self._low, x) / self._kept, 0, 1))

    def sf(self, x: Floats) -> Floats:
        return self._between(x, self._high) / self._kept

    def logpdf(self, x: Floats) -> Floats:
        return np.asarray(self._whole.logpdf(x) - math.log(self._kept))

    def ppf(self, u: Floats) -> Floats:
        u = np.asarray(u, dtype=float)
        below, above = self._below + u * self._kept, self._above + (1 - u) * self._kept
        x, is_low = np.empty(u.shape), below < above
        x[is_low], x[~is_low] = self._whole.ppf(below[is_low]), self._whole.isf(above[~is_low])
        return x
