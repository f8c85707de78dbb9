"""The reference solver: the paper's problem -(a u')' = 1 on (0, 1), with u = 0 at both ends."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from bbuq.arrays import Floats, blocks
from bbuq.errors import BbuqError, suggest
from bbuq.inputs.distributions import Uniform
from bbuq.inputs.karhunen_loeve import decompose, extend
from bbuq.inputs.kernels import Kernel
from bbuq.runs.adapter import Failure, Job, Outputs, Value
from bbuq.runs.settings import Settings

_CASES = {
    "I": {"mean": 0.1, "sigma": 0.030, "correlation_length": 1 / 5, "dim": 14},
    "II": {"mean": 0.1, "sigma": 0.021, "correlation_length": 1 / 14, "dim": 40},
}
_GAUSS_RULE = np.polynomial.legendre.leggauss(3)
"""The nodes and the weights by which each element is integrated."""


class _Settings(Settings):
    case: Literal["I", "II"] = "I"
    """Gives the next four their defaults."""
    mean: Annotated[float, Field(gt=0, strict=True)] | None = None
    sigma: Annotated[float, Field(ge=0, strict=True)] | None = None
    correlation_length: Annotated[float, Field(ge=0.004, strict=True)] | None = None
    dim: Annotated[int, Field(ge=1, le=500)] | None = None
    elements: Annotated[int, Field(ge=1, le=20_000)] | None = None
    points: Any = 0.5


class Elliptic:
    """Quadratic finite elements for a = mean + sigma sum(sqrt(lambda_i) phi_i y_i), with a Gaussian kernel.

    The inputs are y1, y2... uniform on [-1, 1]. The output `u` is the solution at `points`.

    Parameters
    ----------
    case : {"I", "II"}
        The paper's case, with 14 or 40 inputs, which gives the next four their defaults.
    mean, sigma, correlation_length : float, optional
        Of the coefficient a.
    dim : int, optional
        The number of Karhunen-Loeve modes, and so of inputs.
    elements : int, optional
        By default, enough to resolve the correlation length.
    points : float or list of float, default 0.5
        The positions, from 0 to 1, at which the solution is given.

    Examples
    --------
    With a constant coefficient a, u(0.5) = 1 / (8 a).

    >>> from bbuq_adapters import Elliptic
    >>> Elliptic(mean=0.1, dim=2).solve([[0, 0]]).round(6).tolist()
    [1.25]
    """

    def __init__(self, case: str = "I", **settings: Any) -> None:
        given = _Settings.parse({"case": case, **settings}, "[model]")
        chosen = _CASES[given.case] | given.model_dump(exclude_none=True)
        self._mean, self._sigma = float(chosen["mean"]), float(chosen["sigma"])
        self._correlation_length, self.dim = float(chosen["correlation_length"]), int(chosen["dim"])
        self._elements = given.elements or max(256, 2 * math.ceil(12 / self._correlation_length))
        self._points = _positions(given.points)
        self._names = [f"y{i + 1}" for i in range(self.dim)]

    def inputs(self) -> dict[str, Uniform]:
        return dict.fromkeys(self._names, Uniform(-1, 1))

    def identity(self) -> dict[str, str]:
        field = {"mean": self._mean, "sigma": self._sigma, "correlation_length": self._correlation_length}
        mesh = {"dim": self.dim, "elements": self._elements, "points": self._points.tolist()}
        return {key: repr(value) for key, value in {**field, **mesh}.items()}

    def coordinates(self) -> dict[str, Floats]:
        return {"u": self._points} if self._points.ndim else {}

    def prepare(self, example: Mapping[str, Value]) -> None:
        if odd := example.keys() ^ set(self._names):
            name = min(odd)
            hint = suggest(name, self._names) if name in example else f"{name} is missing."
            raise BbuqError(f"The elliptic solver takes y1 to y{self.dim}. {hint} Or leave the inputs out.")

    def run(self, job: Job) -> Outputs | Failure:
        u = self.solve(np.array([[job.values[name] for name in self._names]]))[0]
        if np.isnan(u).any():
            return Failure("the coefficient a is not positive everywhere: lower sigma or raise mean")
        return {"u": u}

    def solve(self, y: ArrayLike) -> Floats:
        """u at `points` for each row of `y` (n, dim). NaN where the coefficient is not positive."""
        rows = np.asarray(y, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != self.dim or not len(rows):
            raise BbuqError(f"The elliptic solver takes rows of {self.dim} inputs, not shape {rows.shape}.")
        return np.concatenate([self._solve(rows[block]) for block in blocks(len(rows), 3 * self._elements)])

    @cached_property
    def _modes(self) -> Floats:
        """sigma sqrt(lambda_i) phi_i at the elements' Gauss points and ends: (dim, 4 elements + 1)."""
        count = max(100, 2 * self.dim, math.ceil(6 / self._correlation_length))
        nodes, weights = np.polynomial.legendre.leggauss(count)
        points, weights = (nodes[:, None] + 1) / 2, weights / 2
        kernel = Kernel("gaussian", (self._correlation_length,))
        spectrum = decompose(kernel, points, weights, self.dim)
        inner = np.arange(self._elements) + (_GAUSS_RULE[0][:, None] + 1) / 2
        targets = np.r_[inner.ravel(), np.arange(self._elements + 1)] / self._elements
        return self._sigma * extend(kernel, points, weights, spectrum, targets[:, None]).T.copy()

    def _solve(self, y: Floats) -> Floats:
        """Each element has its two hat functions and the bubble 1 - t^2, for t from -1 to 1.

        With the bubbles condensed out, the system says that the flux falls by h from element to element,
        so sums solve it.
        """
        count, h = self._elements, 1 / self._elements
        a = self._mean + y @ self._modes
        a[a.min(axis=1) <= 0] = np.nan
        nodes, weights = _GAUSS_RULE
        shapes = weights * np.array([np.full(3, 0.5), -2 * nodes, 8 * nodes**2]) / h
        hats, mixed, bubbles = np.moveaxis(shapes @ a[:, : 3 * count].reshape(len(y), 3, count), 1, 0)
        load = 2 * h / 3
        compliance = 1 / (hats - mixed**2 / bubbles)
        drop = (np.arange(count) + 0.5) * h + mixed * load / bubbles
        flux = (drop * compliance).sum(axis=1, keepdims=True) / compliance.sum(axis=1, keepdims=True)
        rise = (flux - drop) * compliance
        element = np.minimum((self._points * count).astype(int), count - 1)
        share = self._points * count - element
        bubble = (load - mixed[:, element] * rise[:, element]) / bubbles[:, element]
        u = np.cumsum(rise, axis=1)[:, element] + (1 - share) * (4 * share * bubble - rise[:, element])
        return np.asarray(u * ((self._points > 0) & (self._points < 1)))  # The ends are exactly 0.


def _positions(value: object) -> Floats:
    try:
        points = np.array(value, dtype=float)
    except (TypeError, ValueError):
        points = np.array(np.nan)
    if points.ndim > 1 or not points.size or not ((points >= 0) & (points <= 1)).all():
        raise BbuqError(f"[model]: points = {value!r:.60}: give a position from 0 to 1, or a list of them.")
    return points
