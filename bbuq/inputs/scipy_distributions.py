"""SciPy's distributions as inputs."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property, lru_cache
from numbers import Real
from types import SimpleNamespace
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.chaos.quadrature import Rule, discretise, gauss_panels
from bbuq.checks import positive, real
from bbuq.errors import BbuqError
from bbuq.inputs.discrete import Categorical, Constant, Discrete
from bbuq.inputs.distributions import Distribution, Integer, LogNormal, Normal, Uniform

# Where a distribution that has no name is tabulated: evenly, then closer towards both ends.
_TAIL = np.geomspace(1e-9, 1 / 256, 40, endpoint=False)
_QUANTILE_LEVELS = np.r_[_TAIL, np.arange(1, 256) / 256, 1 - _TAIL[::-1]]
_LEAST_TAIL = 1e-13  # A discrete distribution is tabulated up to tails of this probability.
_MOST_REACH = 2**15  # Those tails must start within so many values of its median.


class Continuous(Distribution):
    """The distribution of loc + scale z. `rule` integrates over z, so units cannot change a basis."""

    loc, scale = 0.0, 1.0
    rule: Rule

    def family(self) -> Family:
        return polynomials.computed(self.rule, self.loc, self.scale)


class NamedDistribution(Continuous):
    """A distribution of `scipy.stats`, by its name and parameters.

    It is integrated only when that is needed, since one that is about to be truncated may have no variance.
    """

    def __init__(self, name: str, parameters: Mapping[str, Any]) -> None:
        self.name = name
        self.shapes = {key: _shape(parameters[key], key, name) for key in shape_names(name)}
        self.loc = real(parameters.get("loc", 0), "loc", name)
        self.scale = positive(parameters.get("scale", 1), "scale", name)
        self.standard = _standard_distribution(name, tuple(self.shapes.items()))
        low, high = self.standard.support()
        self.support = self.loc + self.scale * float(low), self.loc + self.scale * float(high)

    @cached_property
    def rule(self) -> Rule:  # type: ignore[override]
        return _standard_rule(self.name, tuple(self.shapes.items()))

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return self.loc + self.scale * self.rule.mean

    @cached_property
    def std(self) -> float:  # type: ignore[override]
        return self.scale * self.rule.std

    def ppf(self, u: Floats) -> Floats:
        return np.asarray(np.clip(self.loc + self.scale * self.standard.ppf(u), *self.support))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self.standard.cdf((np.asarray(x) - self.loc) / self.scale))

    def family(self) -> Family:
        if self.name in ("lognorm", "gibrat"):
            return polynomials.hermite(math.log(self.scale), self.shapes.get("s", 1.0), origin=self.loc)
        if self.name in ("loguniform", "reciprocal"):
            low, high = (math.log(self.scale * self.shapes[end]) for end in "ab")
            return polynomials.legendre((low + high) / 2, (high - low) / 2, origin=self.loc)
        return super().family()

    def to_spec(self) -> dict[str, Any]:
        shapes = {key: value if math.isfinite(value) else str(value) for key, value in self.shapes.items()}
        parameters = {**shapes, "loc": self.loc, "scale": self.scale}
        return {"dist": "scipy", "name": self.name, "parameters": parameters}

    def __repr__(self) -> str:
        parameters = ", ".join(f"{key}={value!r}" for key, value in self.to_spec()["parameters"].items())
        return f"{self.name}({parameters})"


class TabulatedDistribution(Continuous):
    """What is stored of a distribution that has no name: its quantiles, joined by straight lines."""

    def __init__(self, spec: Mapping[str, Any]) -> None:
        self._spec = dict(spec)
        self._levels, self._quantiles = np.array(spec["levels"]), np.array(spec["quantiles"])
        self.mean, self.std = spec["mean"], spec["std"]
        low, high = spec["support"]
        self.support = -math.inf if low is None else low, math.inf if high is None else high

    @cached_property
    def rule(self) -> Rule:  # type: ignore[override]
        u, weights = gauss_panels(self._levels[:-1], self._levels[1:])
        return Rule(self.ppf(u.ravel()), weights.ravel() / weights.sum())

    def ppf(self, u: Floats) -> Floats:
        return np.asarray(np.interp(u, self._levels, self._quantiles))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self._quantiles, self._levels, left=0.0, right=1.0))

    def to_spec(self) -> dict[str, Any]:
        return dict(self._spec)

    def __repr__(self) -> str:
        return f"a custom distribution of mean {self.mean:.10g} and std {self.std:.10g}"


class CustomDistribution(TabulatedDistribution):
    """A histogram, a mixture or a user's own subclass. It is exact while the object is at hand."""

    def __init__(self, distribution: Any) -> None:
        self._distribution, self.rule = distribution, checked_rule(distribution, "this distribution")
        super().__init__(
            {
                "dist": "tabulated",
                "mean": self.rule.mean,
                "std": self.rule.std,
                "support": [float(end) if math.isfinite(end) else None for end in distribution.support()],
                "levels": _QUANTILE_LEVELS.tolist(),
                "quantiles": np.maximum.accumulate(distribution.ppf(_QUANTILE_LEVELS)).tolist(),
            }
        )

    def ppf(self, u: Floats) -> Floats:
        return np.asarray(self._distribution.ppf(u))

    def cdf(self, x: Floats) -> Floats:
        return np.asarray(self._distribution.cdf(x))


def as_distribution(given: object) -> Distribution:
    """`given` in bbuq's form: a distribution of its own or of SciPy's, or a constant."""
    if isinstance(given, Distribution):
        if given.std or isinstance(given, Discrete):
            return given
        return Constant(round(given.mean) if given.whole else given.support[0])
    if isinstance(given, str | bool):
        return Categorical([given])
    if isinstance(given, Real):
        return Constant(given)  # type: ignore[arg-type]
    from scipy import stats

    generator: Any = getattr(given, "dist", None)
    frozen: Any = given
    if isinstance(generator, stats.rv_continuous | stats.rv_discrete):
        name = generator.name
        if type(getattr(stats, name, None)) is type(generator):
            keys = [*shape_names(name), "loc", "scale"]
            return as_distribution(named(name, {**dict(zip(keys, frozen.args, strict=False)), **frozen.kwds}))
        return CustomDistribution(given) if isinstance(generator, stats.rv_continuous) else _tabulated(given)
    if isinstance(given, stats.rv_continuous | stats.rv_discrete):
        if hasattr(stats, frozen.name) or frozen.numargs:
            raise BbuqError(f"{frozen.name} has no parameters yet. Call it, as in scipy.stats.norm(0, 1).")
        return CustomDistribution(given) if isinstance(given, stats.rv_continuous) else _tabulated(given)
    if hasattr(given, "icdf") and not isinstance(given, type):  # SciPy's newer random variables.
        methods = {"ppf": "icdf", "sf": "ccdf", "cdf": "cdf", "logpdf": "logpdf", "support": "support"}
        renamed = SimpleNamespace(**{old: getattr(given, new) for old, new in methods.items()})
        with quietly():  # A discrete one's density is infinite at every quantile, and a pole is at one only.
            is_continuous = any(np.isfinite(frozen.pdf(frozen.icdf(u))).all() for u in (0.3, 0.5))
        if is_continuous:
            return CustomDistribution(renamed)
        return _tabulated(SimpleNamespace(**vars(renamed), pmf=frozen.pmf))
    raise BbuqError(
        f"{given!r:.60} is not a distribution. Use bbuq.Uniform(low, high), Normal, LogNormal, Integer, "
        "Categorical, Empirical, RandomField, a frozen one of scipy.stats, or a number for a constant."
    )


def _invalid(label: str) -> BbuqError:
    return BbuqError(f"{label} is not a valid distribution of one number. Check its parameters' ranges.")


def _tabulated(distribution: Any, name: str = "") -> Distribution:
    """A discrete distribution, without the tails that no sample or statistic could show."""
    label = name or "this distribution"
    with quietly():
        if np.ndim(low := distribution.support()[0]) or np.isnan(low):
            raise _invalid(label)
        if hasattr(source := getattr(distribution, "dist", distribution), "xk"):
            values, chances = source.xk + (low - source.xk[0]), source.pk
        else:
            values = _whole_range(distribution, label)
            chances = distribution.pmf(values)
    taken = chances > 0
    if taken.sum() == 1:
        return as_distribution(values[taken].item())
    return Discrete(values[taken], chances[taken] / chances.sum(), name)


def _whole_range(distribution: Any, label: str) -> Floats:
    """Doubling outward from the median, since SciPy's own far quantiles of a heavy tail can take hours."""
    middle, reach = float(distribution.ppf(0.5)), 16
    while distribution.cdf(middle - reach) > _LEAST_TAIL or distribution.sf(middle + reach) > _LEAST_TAIL:
        if (reach := 2 * reach) > _MOST_REACH:
            raise BbuqError(
                f"{label} takes too many values, or has too heavy a tail. Use a continuous distribution."
            )
    values = middle + np.arange(-reach, reach + 1)
    return np.asarray(values[distribution.pmf(values) > _LEAST_TAIL / 1000])


def named(name: str, parameters: Mapping[str, Any]) -> Distribution:
    """The distribution `scipy.stats.<name>(**parameters)`, as one of bbuq's own where there is one."""
    from scipy import stats

    if name == "poisson_binom":  # Its one shape is a list, with the chance of each trial.
        trials = np.atleast_1d(np.array(parameters["p"], dtype=object))
        if not (chances := [real(chance, "p", name) for chance in trials]):
            raise _invalid(f"{name}(p=[])")
        shift = real(parameters.get("loc", 0), "loc", name)
        return _tabulated(
            stats.poisson_binom(chances, loc=shift), _call(name, [("p", chances), ("loc", shift)])
        )
    values = {key: _shape(value, key, name) for key, value in parameters.items()}
    loc, scale = values.get("loc", 0.0), positive(values.get("scale", 1.0), "scale", name)
    if name == "uniform":
        return Uniform(loc, loc + scale)
    if name == "norm":
        return Normal(loc, scale)
    if name == "lognorm" and loc == 0:
        return LogNormal(log_mean=math.log(scale), log_std=positive(values["s"], "s", name))
    if name == "randint":
        return Integer(values["low"] + loc, values["high"] + loc - 1)  # type: ignore[arg-type]
    if not isinstance(getattr(stats, name), stats.rv_continuous):
        return _tabulated(getattr(stats, name)(**values), _call(name, values.items()))
    if name == "levy_stable" and values["alpha"] < 2:  # Its density is too slow to find that out from.
        raise BbuqError("levy_stable has no finite variance for alpha below 2. Choose a lighter tail.")
    return NamedDistribution("vonmises_line" if name == "vonmises" else name, values)  # Take only one turn.


def shape_names(name: str) -> list[str]:
    from scipy import stats

    return str(getattr(stats, name).shapes or "").replace(",", " ").split()


def _shape(value: Any, key: str, name: str) -> float:
    """A parameter, which may be infinite, as an end of `truncnorm` is. JSON holds that as text."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    return float(value) if str(value) in ("inf", "-inf") else real(value, key, name)


def _call(name: str, parameters: Iterable[tuple[str, Any]]) -> str:
    """A distribution as Python writes it."""
    shown = (f"{key}={value}" if isinstance(value, list) else f"{key}={value:g}" for key, value in parameters)
    return f"{name}({', '.join(shown)})"


@lru_cache(maxsize=64)
def _standard_distribution(name: str, shapes: tuple[tuple[str, float], ...]) -> Any:
    from scipy import stats

    distribution = getattr(stats, name)(**dict(shapes))
    with quietly():
        if np.isnan(distribution.support()).any():
            raise _invalid(_call(name, shapes))
    return distribution


@lru_cache(maxsize=64)
def _standard_rule(name: str, shapes: tuple[tuple[str, float], ...]) -> Rule:
    return checked_rule(_standard_distribution(name, shapes), _call(name, shapes))


@contextmanager
def quietly() -> Iterator[None]:
    """Densities overflow and underflow in the far tails, where they count as 0."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def checked_rule(distribution: Any, label: str) -> Rule:
    with quietly():
        low, high = distribution.support()
        if np.ndim(low) or not low < high:
            raise _invalid(label)
        first, last = distribution.ppf([0.1, 0.9])
        if not 0 < last - first < math.inf:
            raise BbuqError(f"{label} has no measurable spread. Check its parameters.")
        rule = discretise(distribution)
        spread = np.sqrt(rule.weights) * (rule.nodes - rule.mean)
        if math.isinf(high - low) and not rule.far_share(spread) < 1e-3:
            raise BbuqError(
                f"{label} has no finite variance, or too nearly none, so an output's would mean nothing. "
                "Choose a lighter tail, or truncate it: in a study file, with `low` and `high`."
            )
    return rule
