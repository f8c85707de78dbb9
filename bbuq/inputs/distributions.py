"""The distributions of scalar inputs."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos import polynomials
from bbuq.chaos.polynomials import Family
from bbuq.checks import positive, real, whole
from bbuq.errors import BbuqError

FURTHEST_TAIL = 1e-15
"""A smaller probability cannot be told from 0 once it is subtracted from 1."""
LARGEST_INTEGER = 2**52  # Points are stored as floats, which hold these and their differences exactly.


class Distribution(ABC):
    """The distribution of one number. It has a finite variance."""

    mean: float
    std: float
    support: tuple[float, float]
    discrete = False
    """Whether each value that it takes has a probability of its own."""
    whole = False
    """Whether a model gets its values as integers."""

    @abstractmethod
    def ppf(self, u: Floats) -> Floats:
        """The quantiles at probabilities `u`."""

    @abstractmethod
    def cdf(self, x: Floats) -> Floats:
        """The probabilities below `x`, plus half of any at `x` itself: 0 or 1 outside the support."""

    def mass(self, x: Floats) -> Floats:
        """The probabilities of exactly these values."""
        return np.zeros(np.shape(x))

    def at_scores(self, z: Floats) -> Floats:
        """The quantiles that correspond to standard normal values."""
        from scipy.special import ndtr

        return self.ppf(np.clip(ndtr(z), FURTHEST_TAIL, 1 - FURTHEST_TAIL))

    def scores(self, x: Floats) -> Floats:
        """The inverse of `at_scores`."""
        from scipy.special import ndtri

        return np.asarray(ndtri(np.clip(self.cdf(x), FURTHEST_TAIL, 1 - FURTHEST_TAIL)))

    @abstractmethod
    def family(self) -> Family:
        """The polynomials that are orthonormal under it."""

    @abstractmethod
    def to_spec(self) -> dict[str, Any]:
        """The distribution as JSON. `dist` names its kind."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and self.to_spec() == other.to_spec()

    def __hash__(self) -> int:
        return hash((self.mean, self.std))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self.to_spec().items() if key != "dist")
        return f"{type(self).__name__}({arguments})"


def _require_order(low: float, high: float, owner: str) -> None:
    if low > high:
        raise BbuqError(f"{owner}: low = {low!r} must be below high = {high!r}. Swap them.")


class Uniform(Distribution):
    """An input for which every value in a range is as likely.

    Parameters
    ----------
    low, high : float
        The ends of the range. If they are equal, the input is a constant.

    Examples
    --------
    >>> import bbuq
    >>> bbuq.Uniform(50, 100).mean
    75.0
    """

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = real(low, "low", "Uniform"), real(high, "high", "Uniform")
        _require_order(self.low, self.high, "Uniform")
        self.support = self.low, self.high
        self._width = real(self.high - self.low, "high - low", "Uniform")
        self.mean, self.std = self.low + self._width / 2, self._width / math.sqrt(12)

    def ppf(self, u: Floats) -> Floats:
        return np.minimum(self.low + self._width * np.asarray(u), self.high)

    def cdf(self, x: Floats) -> Floats:
        return np.clip((np.asarray(x) - self.low) / self._width, 0.0, 1.0)

    def family(self) -> Family:
        return polynomials.legendre(self.mean, self._width / 2)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "uniform", "low": self.low, "high": self.high}


class Normal(Distribution):
    """An input with a Gaussian distribution.

    Parameters
    ----------
    mean : float
        The centre.
    std : float
        The standard deviation, not the variance.

    Examples
    --------
    >>> import bbuq
    >>> bbuq.Normal(2, 0.05)
    Normal(mean=2.0, std=0.05)
    """

    support = -math.inf, math.inf

    def __init__(self, mean: float, std: float) -> None:
        self.mean, self.std = real(mean, "mean", "Normal"), positive(std, "std", "Normal")

    def ppf(self, u: Floats) -> Floats:
        from scipy.special import ndtri

        return np.asarray(self.mean + self.std * ndtri(u))

    def cdf(self, x: Floats) -> Floats:
        from scipy.special import ndtr

        return np.asarray(ndtr((np.asarray(x) - self.mean) / self.std))

    def at_scores(self, z: Floats) -> Floats:
        return self.mean + self.std * z

    def family(self) -> Family:
        return polynomials.hermite(self.mean, self.std)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "normal", "mean": self.mean, "std": self.std}


class LogNormal(Distribution):
    """A positive input whose logarithm is normal.

    Parameters
    ----------
    mean, std : float
        Of the value itself.
    log_mean, log_std : float
        Of its natural logarithm. Give one pair or the other, by name.

    Examples
    --------
    >>> import bbuq
    >>> round(bbuq.LogNormal(log_mean=0, log_std=1).mean, 4)
    1.6487
    """

    support = 0.0, math.inf

    def __init__(
        self,
        *ambiguous: float,
        mean: float | None = None,
        std: float | None = None,
        log_mean: float | None = None,
        log_std: float | None = None,
    ) -> None:
        keys = {"mean": mean, "std": std, "log_mean": log_mean, "log_std": log_std}
        given = {key: value for key, value in keys.items() if value is not None}
        if ambiguous or list(given) not in (["mean", "std"], ["log_mean", "log_std"]):
            got = f"got {', '.join(given) or 'nothing'}"
            fault = "positional arguments are ambiguous" if ambiguous else got
            raise BbuqError(
                f"LogNormal: {fault}. Give mean= and std= of the value itself, "
                "or log_mean= and log_std= of its natural logarithm."
            )
        try:
            if "mean" in given:
                self.mean, self.std = positive(mean, "mean", "LogNormal"), positive(std, "std", "LogNormal")
                self.log_std = math.sqrt(math.log1p((self.std / self.mean) ** 2))
                self.log_mean = math.log(self.mean) - self.log_std**2 / 2
            else:
                self.log_mean = real(log_mean, "log_mean", "LogNormal")
                self.log_std = positive(log_std, "log_std", "LogNormal")
                self.mean = math.exp(self.log_mean + self.log_std**2 / 2)
                self.std = self.mean * math.sqrt(math.expm1(self.log_std**2))
        except OverflowError:
            self.std = math.inf
        if not 0 < self.std < math.inf or self.log_std == 0:
            raise BbuqError(
                f"LogNormal: {given} is beyond the range of floating point. "
                "log_mean and log_std describe the logarithm; mean and std the value itself."
            )
        self._given = {key: float(value) for key, value in given.items()}
        self._logarithm = Normal(self.log_mean, self.log_std)

    def ppf(self, u: Floats) -> Floats:
        return np.exp(self._logarithm.ppf(u))

    def cdf(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return self._logarithm.cdf(np.log(np.maximum(x, 0.0)))

    def at_scores(self, z: Floats) -> Floats:
        return np.exp(self._logarithm.at_scores(z))

    def family(self) -> Family:
        return polynomials.hermite(self.log_mean, self.log_std, origin=0.0)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "lognormal", **self._given}


class Integer(Distribution):
    """An input for which every whole number in a range is as likely. A model gets it as an `int`.

    Parameters
    ----------
    low, high : int
        The ends of the range, both included.

    Examples
    --------
    >>> import bbuq
    >>> bbuq.Integer(1, 6).mean
    3.5
    """

    discrete = whole = True

    def __init__(self, low: int, high: int) -> None:
        self.low = whole(low, "low", "Integer", least=-LARGEST_INTEGER, most=LARGEST_INTEGER)
        self.high = whole(high, "high", "Integer", least=-LARGEST_INTEGER, most=LARGEST_INTEGER)
        _require_order(self.low, self.high, "Integer")
        self.count = self.high - self.low + 1
        self.support = float(self.low), float(self.high)
        self.mean, self.std = (self.low + self.high) / 2, math.sqrt((self.count**2 - 1) / 12)

    def ppf(self, u: Floats) -> Floats:
        steps = np.floor(np.asarray(u) * float(self.count))
        return np.asarray(np.minimum(self.low + steps, float(self.high)))

    def cdf(self, x: Floats) -> Floats:
        return np.clip((np.asarray(x) - self.low + 0.5) / self.count, 0.0, 1.0)

    def mass(self, x: Floats) -> Floats:
        return np.where((x == np.round(x)) & (x >= self.low) & (x <= self.high), 1 / self.count, 0)

    def family(self) -> Family:
        return polynomials.discrete_chebyshev(self.mean, self.count)

    def to_spec(self) -> dict[str, Any]:
        return {"dist": "integer", "low": self.low, "high": self.high}


BUILT_IN: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "normal": Normal,
    "lognormal": LogNormal,
    "integer": Integer,
}
