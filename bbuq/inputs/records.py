"""Distributions as a store holds them: reading them back, and telling whether one has changed."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bbuq.inputs.discrete import Categorical, Constant, Discrete
from bbuq.inputs.distributions import BUILT_IN, Distribution
from bbuq.inputs.empirical import Empirical
from bbuq.inputs.scipy_distributions import NamedDistribution, TabulatedDistribution
from bbuq.inputs.truncation import truncated

_FIRST_KINDS = {"uniform", "normal", "lognormal", "integer", "scipy", "tabulated", "field"}
_BUILDERS: dict[str, Callable[..., Distribution]] = {
    **BUILT_IN,
    "scipy": NamedDistribution,
    "discrete": Discrete,
    "constant": Constant,
    "categorical": Categorical,
    "empirical": Empirical.unchecked,
    "truncated": lambda whole, **ends: truncated(from_spec(whole), **ends),
}


def version_of(spec: Mapping[str, Any]) -> int:
    """The earliest format of the inputs' record whose readers understand this distribution."""
    if spec["dist"] == "truncated" or "ranks" in spec:
        return 3
    return 1 if spec["dist"] in _FIRST_KINDS else 2


def from_spec(spec: Mapping[str, Any]) -> Distribution:
    """The inverse of `Distribution.to_spec`."""
    if spec["dist"] == "tabulated":
        return TabulatedDistribution(spec)
    return _BUILDERS[spec["dist"]](**{key: value for key, value in spec.items() if key != "dist"})


def alike(one: Distribution, other: Distribution) -> bool:
    """Whether they are equal but for computed values, which another SciPy or release may give otherwise."""
    if isinstance(one, Categorical) and isinstance(other, Categorical):
        a, b = one.chances, other.chances
        return a.keys() == b.keys() and all(math.isclose(a[label], b[label]) for label in a)
    old, new = one.to_spec(), other.to_spec()
    if isinstance(one, Empirical) and isinstance(other, Empirical) and ("ranks" in old) != ("ranks" in new):
        return np.array_equal(one.former_knots, other.former_knots)
    if old["dist"] == new["dist"] == "discrete" and old["values"] == new["values"]:
        return bool(np.allclose(old["probabilities"], new["probabilities"], rtol=1e-9, atol=1e-15))
    if old["dist"] == new["dist"] == "tabulated":
        inner = slice(20, -20)
        gap = np.abs(np.subtract(old["quantiles"][inner], new["quantiles"][inner])).max()
        return bool(gap <= 1e-7 * old["std"]) and math.isclose(old["std"], new["std"], rel_tol=1e-7)
    return old == new
