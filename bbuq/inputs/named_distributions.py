"""Distributions under the names and parameters that engineers use."""

import math
from collections.abc import Callable

from bbuq.checks import positive, real
from bbuq.errors import BbuqError
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.scipy_distributions import NamedDistribution


def _span(low: float, high: float, owner: str) -> dict[str, float]:
    if real(low, "low", owner) >= real(high, "high", owner):
        raise BbuqError(f"{owner}: low = {low!r} must be below high = {high!r}.")
    return {"loc": low, "scale": high - low}


def beta(alpha: float, beta: float, low: float = 0, high: float = 1) -> Distribution:
    shapes = {"a": positive(alpha, "alpha", "beta"), "b": positive(beta, "beta", "beta")}
    return NamedDistribution("beta", shapes | _span(low, high, "beta"))


def triangular(low: float, mode: float, high: float) -> Distribution:
    span = _span(low, high, "triangular")
    if not low <= real(mode, "mode", "triangular") <= high:
        raise BbuqError(f"triangular: mode = {mode!r} must lie between low = {low!r} and high = {high!r}.")
    return NamedDistribution("triang", {"c": (mode - low) / (high - low), **span})


def truncated_normal(mean: float, std: float, low: float = -math.inf, high: float = math.inf) -> Distribution:
    """`mean` and `std` are those of the normal distribution before it is cut."""
    owner = "truncated_normal"
    mean, std = real(mean, "mean", owner), positive(std, "std", owner)
    a = -math.inf if low == -math.inf else (real(low, "low", owner) - mean) / std
    b = math.inf if high == math.inf else (real(high, "high", owner) - mean) / std
    if a >= b:
        raise BbuqError(f"{owner}: low = {low!r} must be below high = {high!r}.")
    return NamedDistribution("truncnorm", {"a": a, "b": b, "loc": mean, "scale": std})


def loguniform(low: float, high: float) -> Distribution:
    _span(positive(low, "low", "loguniform"), high, "loguniform")
    return NamedDistribution("loguniform", {"a": low, "b": high})


def gumbel(loc: float, scale: float) -> Distribution:
    """The distribution of largest values."""
    return NamedDistribution("gumbel_r", {"loc": loc, "scale": scale})


def gumbel_by_moments(mean: float, std: float) -> Distribution:
    scale = positive(std, "std", "gumbel") * math.sqrt(6) / math.pi
    return gumbel(real(mean, "mean", "gumbel") - 0.5772156649015329 * scale, scale)


def weibull(shape: float, scale: float, loc: float = 0) -> Distribution:
    c = positive(shape, "shape", "weibull")
    return NamedDistribution("weibull_min", {"c": c, "scale": scale, "loc": loc})


def gamma(shape: float, scale: float, loc: float = 0) -> Distribution:
    return NamedDistribution("gamma", {"a": positive(shape, "shape", "gamma"), "scale": scale, "loc": loc})


def gamma_by_moments(mean: float, std: float) -> Distribution:
    ratio = positive(std, "std", "gamma") / positive(mean, "mean", "gamma")
    return gamma(1 / ratio / ratio, std * ratio)


def exponential(scale: float, loc: float = 0) -> Distribution:
    return NamedDistribution("expon", {"scale": scale, "loc": loc})


def student_t(df: float, loc: float = 0, scale: float = 1) -> Distribution:
    return NamedDistribution("t", {"df": df, "loc": loc, "scale": scale})


# Each name's forms. The keys of a table choose among them.
FORMS: dict[str, tuple[Callable[..., Distribution], ...]] = {
    "beta": (beta,),
    "triangular": (triangular,),
    "truncated_normal": (truncated_normal,),
    "loguniform": (loguniform,),
    "gumbel": (gumbel, gumbel_by_moments),
    "weibull": (weibull,),
    "gamma": (gamma, gamma_by_moments),
    "exponential": (exponential,),
    "student_t": (student_t,),
}
