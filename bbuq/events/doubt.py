"""The shape of a fit's doubt: the posterior covariance of a Gaussian process, given where the runs lie."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.chaos.basis import Basis
from bbuq.recovery.auto.learner import InputWarp, Training
from bbuq.recovery.auto.learners.kriging import Kriging, KrigingFit
from bbuq.recovery.auto.learners.kriging.likelihood import Parameters
from bbuq.recovery.auto.learners.kriging.search import first_guess
from bbuq.surrogates.conditioning import Conditioning
from bbuq.surrogates.gaussian_process import covariance, low_degrees, squared_distances
from bbuq.surrogates.warping import Warp

LEAST_STRENGTH = 1.0
"""Noise gives a weaker warp by chance, which would then skew the noise's own tail."""
LEAST_NOISE = 1e-11
"""Beside a kernel of 1. A smaller posterior variance is lost to rounding."""
FLOOR_QUANTILES, FLOOR_COST = (0.1, 0.2, 0.35, 0.5, 0.65), 0.3
"""A floor is one of these quantiles of the runs' variances. It must gain this much deviance for each run."""


@dataclass(frozen=True)
class Scale:
    """A warp for all values: on the side of its pole, it goes on as a straight line beyond the runs."""

    warp: Warp

    def forward(self, u: Floats) -> Floats:
        warp, t = self.warp, self.warp.strength
        if not t:
            return warp.forward(u)
        edge = np.maximum(u, warp.low) if t > 0 else np.minimum(u, warp.low + warp.span)
        return np.asarray(warp.forward(edge) + self._slope * np.where(u == edge, 0, u - edge))

    def inverse(self, g: Floats) -> Floats:
        warp, t = self.warp, self.warp.strength
        if not t:
            return warp.inverse(g)
        edge = np.maximum(g, 0) if t > 0 else np.minimum(g, 1)
        return np.asarray(warp.low + warp.span * np.expm1(t * edge) / np.expm1(t) + (g - edge) / self._slope)

    @property
    def _slope(self) -> float:
        t = abs(self.warp.strength)
        return float(np.expm1(t) / t / self.warp.span)


@dataclass(frozen=True)
class Kernel:
    parameters: Parameters
    basis: Basis
    input_warp: InputWarp | None
    scale: Scale
    """Of the values that the process is for."""

    @classmethod
    def of(cls, training: Training) -> Self:
        """As learned from the runs. Where no process can be, every input counts alike."""
        exact = training.uncensored if training.levels else training
        fit = exact.fit(Kriging(0)) if Kriging(0).suits(exact) else None
        learned = fit.likelihood.parameters if isinstance(fit, KrigingFit) and fit.likelihood else None
        parameters, warp = learned or first_guess(training.x.shape[1], 0.0), training.input_warp
        plain = training.levels or abs(parameters.strength) < LEAST_STRENGTH
        scale = Scale(Warp.over(training.u, 0.0 if plain else parameters.strength))
        return cls(parameters, (warp or training).candidates.basis, warp, scale)

    @property
    def noise(self) -> float:
        return max(self.parameters.noise, LEAST_NOISE)

    def embed(self, x: Floats) -> Floats:
        return self.parameters.embed(
            low_degrees(self.basis, self.input_warp.forward(x) if self.input_warp else x)
        )

    def between(self, a: Floats, b: Floats) -> Floats:
        """For embedded points."""
        return covariance(a, b, self.parameters.smoothness)


class Posterior:
    """Given the runs at `x`, with an unknown constant mean."""

    def __init__(self, kernel: Kernel, x: Floats) -> None:
        self._kernel, self._centres = kernel, kernel.embed(x)
        self._given = Conditioning(kernel.between(self._centres, self._centres), kernel.noise)

    def variance(self, x: Floats) -> Floats:
        points = self._kernel.embed(x)
        parts = (points[block] for block in blocks(len(x), len(self._centres)))
        return np.concatenate([self._given.variance(self._kernel.between(p, self._centres)) for p in parts])

    def covariance(self, x: Floats) -> Floats:
        points, between = self._kernel.embed(x), self._kernel.between
        return self._given.covariance(between(points, self._centres), between(points, points))


def likely_floor(errors: Floats, variances: Floats, weights: Floats) -> float:
    """What to add to the expected `variances`, so that the held-out errors are likeliest.

    Among close runs a smooth process expects almost no error. The small one that is found there would
    else be taken for a large factor on the doubt everywhere.
    """
    floors = np.append(0, np.quantile(variances, FLOOR_QUANTILES))
    raised, shares = variances + floors[:, None], weights / weights.sum()
    deviances = np.log(raised) @ shares + np.log((errors**2 / raised) @ shares + LEAST_NOISE**2)
    return float(floors[np.argmin(deviances + FLOOR_COST * (floors > 0))])


class Surprises:
    """Each run's held-out error beside its expected one, spread to the points around it.

    A run that no other foretold may have met another regime of the model, whose doubt the rest do not show.
    """

    def __init__(self, basis: Basis, x: Floats, errors: Floats, expected: Floats) -> None:
        self._basis, self._runs = basis, low_degrees(basis, x)[0]
        self._squares, self._expected = errors**2, expected**2

    def near(self, x: Floats, variances: Floats) -> Floats:
        """The squared errors at `x`, whose posterior `variances` are given.

        Shepard's weights fall as the eighth power of the distance. An error is only scaled down: that of a
        run at a kink, among close neighbours, would else grow without reason further out.
        """
        points, found = low_degrees(self._basis, x)[0], np.empty(len(x))
        for block in blocks(len(x), len(self._runs)):
            distances = squared_distances(points[block], self._runs) + LEAST_NOISE
            weights = np.square(np.square(distances.min(axis=1, keepdims=True) / distances))
            shares = np.minimum(variances[block, None] / self._expected, 1)
            found[block] = (weights * shares) @ self._squares / weights.sum(axis=1)
        return found
