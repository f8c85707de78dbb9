"""Correlation kernels, as functions of the distance over the correlation length."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bbuq.arrays import Floats

KERNELS = ("gaussian", "exponential", "matern")
_TABLE_CELLS = 2**16  # Matern's kernel is tabulated in the root of the distance, in which it is smooth at 0.
_TABLE_END = 12.0  # At this root it has long been negligible.


@dataclass(frozen=True)
class Kernel:
    name: str
    length: tuple[float, ...]
    """There is one correlation length for all axes, or one for each."""
    nu: float | None = None
    """Matern's smoothness."""

    def __call__(self, a: Floats, b: Floats) -> Floats:
        """The correlations between the points `a` (n, D) and `b` (m, D)."""
        from scipy.spatial.distance import cdist

        origin = a[0]  # Map coordinates would lose digits in the division.
        squares = cdist((a - origin) / self.length, (b - origin) / self.length, "sqeuclidean")
        if self.name == "gaussian":
            return _decay(squares)
        r = np.sqrt(squares, out=squares)
        if self.nu is None or self.nu == 0.5:
            return _decay(r)
        r *= np.sqrt(2 * self.nu)
        if self.nu == 1.5:
            return np.asarray((1 + r) * _decay(r))
        if self.nu == 2.5:
            return np.asarray((1 + r * (1 + r / 3)) * _decay(r))
        values, slopes = _matern_table(self.nu)
        place = np.minimum(np.sqrt(r) * (_TABLE_CELLS / _TABLE_END), _TABLE_CELLS - 1)
        cell = place.astype(np.intp)
        return np.asarray(values[cell] + (place - cell) * slopes[cell])


def _decay(r: Floats) -> Floats:
    """exp(-r), in place. The floor keeps subnormal numbers, which are slow, out of later products."""
    return np.exp(np.negative(np.minimum(r, 200, out=r), out=r), out=r)


@lru_cache(maxsize=4)
def _matern_table(nu: float) -> tuple[Floats, Floats]:
    """Bessel functions are too slow to take for every pair of points."""
    from scipy.special import gamma, kv

    r = np.linspace(0, _TABLE_END, _TABLE_CELLS + 1)[1:] ** 2
    values = np.r_[1.0, 2 * (r / 2) ** nu * kv(nu, r) / gamma(nu)]
    return values, np.diff(values)
