"""A random field as an input."""

from collections.abc import Mapping
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bbuq.arrays import Floats
from bbuq.checks import choice, positive, real, whole
from bbuq.errors import BbuqError
from bbuq.inputs.distributions import Distribution, Normal, Uniform
from bbuq.inputs.domains import OWNER, domain, numbers, per_point
from bbuq.inputs.karhunen_loeve import Spectrum, decompose
from bbuq.inputs.kernels import KERNELS, Kernel

MOST_FIELD_MODES = 500  # Each mode is one more input to the fit.
MOST_MODE_VALUES = 50_000_000  # This bounds points times modes, and keeps the modes within 400 MB.
_DEFAULT_VARIANCE = 0.95
_MARGINALS = {"normal": Normal(0, 1), "uniform": Uniform(-1, 1)}


class RandomField:
    """A correlated field on given points, by its Karhunen-Loeve expansion. A model gets its values there.

    Parameters
    ----------
    points : array of shape (n,) or (n, axes), or path
        The coordinates, or their file.
    length : float, or one for each axis
        The correlation length.
    grid : (from, to, points) for each axis
        A regular grid, in the place of `points`.
    weights : array of shape (n,), or path
        Each point's share of the domain.
    kernel : {"gaussian", "exponential", "matern"}
        The correlation function. `nu` is the Matern kernel's smoothness.
    mean, std : float, or one for each point
        Of the field.
    log_mean, log_std : float, or one for each point
        Of its natural logarithm, for a field that must stay positive.
    modes : int
        How many modes to keep.
    variance : float, default 0.95
        Or else the share of the variance to keep.
    coefficients : {"normal", "uniform"}
        The distribution of each mode's coefficient.
    positive : bool
        Whether to warn if the field can reach 0.

    Examples
    --------
    >>> import bbuq
    >>> field = bbuq.RandomField(grid=[(0, 1, 50)], length=0.3, mean=1, std=0.1, modes=4)
    >>> field.values([0, 0, 0, 0]).shape
    (50,)
    """

    def __init__(
        self,
        points: ArrayLike | PathLike[str] | None = None,
        *,
        length: ArrayLike,
        grid: Any = None,
        weights: ArrayLike | PathLike[str] | None = None,
        kernel: str = "gaussian",
        nu: float | None = None,
        mean: ArrayLike | None = None,
        std: ArrayLike | None = None,
        log_mean: ArrayLike | None = None,
        log_std: ArrayLike | None = None,
        modes: int | None = None,
        variance: float | None = None,
        coefficients: str = "normal",
        positive: bool = False,
    ) -> None:
        self.points, self.weights = domain(points, grid, weights)
        self._kernel = _kernel(kernel, length, nu, self.points.shape[1])
        self._logarithmic = log_mean is not None or log_std is not None
        if self._logarithmic and (mean is not None or std is not None):
            raise BbuqError(f"{OWNER}: give mean and std, or log_mean and log_std, but not some of each.")
        moments = (log_mean, log_std) if self._logarithmic else (mean, std)
        self._mean, self._std = _moments(*moments, len(self.points), logarithmic=self._logarithmic)
        if modes is not None and variance is not None:
            raise BbuqError(f"{OWNER}: give `modes` or `variance`, not both.")
        self._count = None if modes is None else whole(modes, "modes", OWNER, least=1, most=self._most_modes)
        self._share = None if modes is not None else _share(variance)
        self._coefficients = choice(coefficients, "coefficients", OWNER, tuple(_MARGINALS))
        if not isinstance(positive, bool):
            raise BbuqError(f"{OWNER}: positive = {positive!r:.60}, but it must be true or false.")
        self._positive = positive

    @property
    def modes(self) -> int:
        """The number of modes that are kept."""
        return self._count or len(self.eigenvalues)

    @property
    def eigenvalues(self) -> Floats:
        """The kept eigenvalues of the kernel, whose variance is 1. All would sum to the weights' sum."""
        return self._spectrum.eigenvalues

    @property
    def variance_kept(self) -> float:
        """The modes' share of the variance, averaged over the domain."""
        return min(float(self.eigenvalues.sum() / self.weights.sum()), 1.0)

    @property
    def marginal(self) -> Distribution:
        """The distribution of each mode's coefficient."""
        return _MARGINALS[self._coefficients]

    def values(self, coefficients: ArrayLike) -> Floats:
        """The field at its points: (points,) from coefficients (modes,), or (n, points) from (n, modes)."""
        y = numbers(coefficients, "coefficients")
        if y.shape[-1:] != (self.modes,):
            raise BbuqError(f"{OWNER}: coefficients of shape {y.shape} do not fit its {self.modes} modes.")
        field = self._mean + self._std / self.marginal.std * (y @ self._spectrum.modes.T)
        return np.asarray(np.exp(field) if self._logarithmic else field)

    @property
    def note(self) -> str:
        kept = self.variance_kept
        subject = "1 mode keeps" if self.modes == 1 else f"{self.modes} modes keep"
        return f"{subject} {100 * kept:.4g}% of the field's variance; {100 * (1 - kept):.2g}% is cut."

    @property
    def warnings(self) -> list[str]:
        faults = []
        if self.variance_kept < 0.8:
            faults.append(f"{self.note} The outputs' spread may be too small: keep more modes.")
        if (live := np.count_nonzero(self.eigenvalues)) < (modes := self.modes):
            faults.append(f"only {live} of its {modes} modes are above rounding error. Set modes = {live}.")
        if self._positive and not self._logarithmic and (how := self._reaches_zero()):
            cure = "Lower its std, or give log_mean and log_std."
            faults.append(f"the field is declared positive, but can reach zero: {how}. {cure}")
        return faults

    def _reaches_zero(self) -> str:
        modes = self._spectrum.modes
        if self._coefficients == "normal":
            spread = np.maximum(self._std * np.linalg.norm(modes, axis=1), 1e-300)
            margin = max(float((self._mean / spread).min()), 0.0)
            return f"its coefficients are normal, and zero is {margin:.2g} standard deviations below the mean"
        least = (self._mean - self._std / self.marginal.std * np.abs(modes).sum(axis=1)).min()
        return f"its least possible value is {least:.3g}" if least <= 0 else ""

    @property
    def _most_modes(self) -> int:
        return min(MOST_FIELD_MODES, len(self.points), MOST_MODE_VALUES // len(self.points))

    @cached_property
    def _spectrum(self) -> Spectrum:
        """The modes are computed at first use, so that a study which has stored its modes need not."""
        if self._count:
            return decompose(self._kernel, self.points, self.weights, self._count)
        count, needed = min(50, self._most_modes), (self._share or 1) * self.weights.sum() * (1 - 1e-10)
        while True:
            spectrum = decompose(self._kernel, self.points, self.weights, count)
            sums = np.cumsum(spectrum.eigenvalues)
            if sums[-1] >= needed:
                kept = int(np.searchsorted(sums, needed)) + 1
                return Spectrum(spectrum.eigenvalues[:kept], spectrum.modes[:, :kept].copy())
            if sums[-1] + (self._most_modes - count) * spectrum.eigenvalues[-1] < needed:
                raise BbuqError(
                    f"{OWNER}: variance = {self._share:g} needs more than the limit of {self._most_modes} "
                    f"modes; {count} keep {sums[-1] / self.weights.sum():.2%}. Lower `variance`, "
                    "give `modes`, or check that `length` is in the points' units."
                )
            count = min(3 * count, self._most_modes)

    def to_spec(self) -> dict[str, Any]:
        """What defines the field besides its `arrays`, as JSON."""
        return {
            "dist": "field",
            "kernel": self._kernel.name,
            "length": list(self._kernel.length),
            "nu": self._kernel.nu,
            "logarithmic": self._logarithmic,
            "modes": self._count,
            "variance": self._share,
            "coefficients": self._coefficients,
            "positive": self._positive,
        }

    def arrays(self) -> dict[str, Floats]:
        return self._definition() | {"eigenvalues": self.eigenvalues, "modes": self._spectrum.modes}

    def _definition(self) -> dict[str, Floats]:
        parts = {"points": self.points, "weights": self.weights, "mean": self._mean, "std": self._std}
        return {name: np.atleast_1d(part) for name, part in parts.items()}

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], arrays: Mapping[str, Floats]) -> "RandomField":
        """The stored field, with the very modes that were stored."""
        prefix = "log_" if spec["logarithmic"] else ""
        keywords = {key: value for key, value in spec.items() if key not in ("dist", "logarithmic")}
        keywords |= {prefix + name: arrays[name].squeeze() for name in ("mean", "std")}
        field = cls(arrays["points"], weights=arrays["weights"], **keywords)
        field.__dict__["_spectrum"] = Spectrum(arrays["eigenvalues"], arrays["modes"])
        return field

    def differences(self, other: "RandomField") -> list[str]:
        """What changed in the definition. Modes are not compared: a study goes on with its stored ones."""
        old, new = self.to_spec(), other.to_spec()
        keys = [key for key in old if old[key] != new[key] and key != "positive"]
        changes = [f"{key} was {old[key]} and is now {new[key]}" for key in keys]
        for (name, a), b in zip(self._definition().items(), other._definition().values(), strict=True):
            if a.shape != b.shape or np.abs(a - b).max() > 1e-12 * np.abs(a).max():
                changes.append(f"its {name} changed")
        return changes

    def __repr__(self) -> str:
        kept = f"modes={self._count}" if self._count else f"variance={self._share}"
        return f"RandomField({len(self.points):,} points, kernel={self._kernel.name!r}, {kept})"


def _kernel(name: str, length: Any, nu: float | None, axes: int) -> Kernel:
    spelt = name.casefold().replace("é", "e") if isinstance(name, str) else name
    name = choice(spelt, "kernel", OWNER, KERNELS)
    lengths = tuple(positive(value, "length", OWNER) for value in numbers(length, "length").ravel())
    if len(lengths) not in (1, axes):
        raise BbuqError(f"{OWNER}: length has {len(lengths)} values. Give one, or {axes}: one for each axis.")
    if name != "matern":
        if nu is not None:
            raise BbuqError(f'{OWNER}: nu belongs to kernel = "matern", not to {name!r}. Remove it.')
        return Kernel(name, lengths)
    smoothness = 1.5 if nu is None else real(nu, "nu", OWNER)
    if not 0.25 <= smoothness <= 20:
        raise BbuqError(f"{OWNER}: nu = {smoothness:g}, but it must be from 0.25 to 20.")
    return Kernel(name, lengths, smoothness)


def _moments(mean: Any, std: Any, count: int, *, logarithmic: bool) -> tuple[Floats, Floats]:
    prefix = "log_" if logarithmic else ""
    centre = per_point(0.0 if mean is None else mean, f"{prefix}mean", count)
    spread = per_point(1.0 if std is None else std, f"{prefix}std", count)
    if spread.min() < 0 or spread.max() == 0:
        raise BbuqError(f"{OWNER}: {prefix}std = {spread.min():g}, but it must be above 0.")
    if logarithmic and (np.abs(centre) + 10 * spread).max() > 700:
        raise BbuqError(
            f"{OWNER}: the exponential of this field overflows. log_mean and log_std describe its natural "
            "logarithm, so a median of 2e11 has log_mean = 26.02."
        )
    return centre, spread


def _share(variance: float | None) -> float:
    share = _DEFAULT_VARIANCE if variance is None else real(variance, "variance", OWNER)
    if not 0 < share <= 1:
        raise BbuqError(
            f"{OWNER}: variance = {share:g}, but it is the share to keep, above 0 and up to 1, such as 0.95. "
            "The field's own spread is `std`."
        )
    return share
