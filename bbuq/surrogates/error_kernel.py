"""The kernel that says how alike a surrogate's errors are at two points, and its posterior given the runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbuq.arrays import TINY, Floats, Ints
from bbuq.chaos.basis import Basis
from bbuq.surrogates.conditioning import Conditioning
from bbuq.surrogates.gaussian_process import covariance, low_degrees
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warp


@dataclass(frozen=True, eq=False)
class Embedding(Surrogate):
    """The space in which a kernel takes its distances. The fields are those of a `GaussianProcess`."""

    basis: Basis
    curvatures: Floats
    matrix: Floats

    def predict(self, x: Floats) -> Floats:
        linear, quadratic = low_degrees(self.basis, x)
        return np.asarray((linear + self.curvatures * quadratic) @ self.matrix)


@dataclass(frozen=True, eq=False)
class ErrorKernel:
    """A Matern kernel of variance 1, with a `nugget` for what is too fine for the runs to follow."""

    embedding: Surrogate
    smoothness: float
    nugget: float
    warp: Warp | None = None
    """Errors are of even size in this warp of a standardised scalar, such as in its logarithm."""

    def between(self, a: Floats, b: Floats) -> Floats:
        """The kernel between two sets of embedded points."""
        return covariance(a, b, self.smoothness)

    def stretch(self, values: Floats) -> Floats:
        """The square of the factor by which the warp stretches an error at each of these (n, 1) values."""
        if not self.warp:
            return np.ones(len(values))
        place, strength = (values[:, 0] - self.warp.low) / self.warp.span, self.warp.strength
        place = np.maximum(place, 0) if strength > 0 else np.minimum(place, 1)
        return np.asarray((1 + np.expm1(strength) * place) ** 2)


class KernelPosterior:
    """The kernel's process, given runs at the points `x`. Its variances include the nugget."""

    def __init__(self, kernel: ErrorKernel, x: Floats) -> None:
        self._kernel, self._centres = kernel, kernel.embedding.predict(x)
        self._given = Conditioning(kernel.between(self._centres, self._centres), kernel.nugget)
        self.nugget = self._given.noise

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        """The variance at each point, and the weight (n, runs) that each run has in the mean there."""
        cross = self._kernel.between(self._kernel.embedding.predict(x), self._centres)
        variance, weights = self._given.variance_and_weights(cross)
        return variance + self.nugget, weights

    def covariance(self, x: Floats) -> Floats:
        """Points that coincide share their nugget, since a solver gives the same value twice."""
        points, between = self._kernel.embedding.predict(x), self._kernel.between
        point = np.unique(x, axis=0, return_inverse=True)[1].ravel()
        smooth = self._given.covariance(between(points, self._centres), between(points, points))
        np.fill_diagonal(smooth, np.maximum(smooth.diagonal(), 0))
        return np.asarray(smooth + self.nugget * (point == point[:, None]))

    def held_out_variances(self, fold: Ints) -> Floats:
        """The variance at each run, given the runs of the other folds."""
        variances = np.empty(len(fold))
        for rows in (np.flatnonzero(fold == k) for k in np.unique(fold)):
            variances[rows] = np.linalg.pinv(self._precision[np.ix_(rows, rows)], hermitian=True).diagonal()
        return np.maximum(variances, self.nugget + TINY)

    @cached_property
    def _precision(self) -> Floats:
        return np.asarray(self._given.whitener.T @ self._given.whitener)
