"""A Gaussian process's parameters, and their likelihood with its gradient and its average information."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from bbuq.arrays import TINY, Floats
from bbuq.chaos.basis import Basis
from bbuq.recovery.auto.strength import likeliest_strength, warped_slope
from bbuq.surrogates.conditioning import Conditioning, Solution
from bbuq.surrogates.gaussian_process import GaussianProcess, matern, squared_distances
from bbuq.surrogates.warping import Warp, allowed_strengths

SCALARS = 2
"""The vector of parameters starts with the logarithms of the smoothness and of the noise's rms."""
FINE_GRID = 0.08 * np.arange(-5, 6)
"""The warp's strength is sought at these distances from the last one, as it seldom moves further."""
COARSE_GRID = 0.6 * np.arange(-3, 4)
"""Where it does, these distances are tried first."""
INFORMING_COLUMNS = 3
"""The information only shapes the search's steps, so that of a few columns can stand for all."""
_SHRINKING = np.log(2)
"""A new direction takes over a part of the distances, so the inputs' own scales are halved."""
_SHORTEST_DIRECTION = 0.2
"""The first direction starts at least so long, since the search would not leave a flat kernel."""


@dataclass(frozen=True, eq=False)
class Parameters:
    """An input enters as psi_1 + curvature psi_2. The embedding holds each of those times its scale, and
    then their sums along each direction."""

    vector: Floats
    """The scalars come first. Then each input has an entry in ln scale, the curvature, and each direction."""
    dim: int
    strength: float
    """The strength of the output's warp."""

    @property
    def smoothness(self) -> float:
        return float(np.exp(self.vector[0]))

    @property
    def noise(self) -> float:
        """Its variance, beside a kernel of 1."""
        return float(np.exp(2 * self.vector[1]))

    @property
    def curvatures(self) -> Floats:
        return self.vector[SCALARS + self.dim : SCALARS + 2 * self.dim]

    @property
    def directions(self) -> Floats:
        return self.vector[SCALARS + 2 * self.dim :].reshape(-1, self.dim)

    @cached_property
    def embedding(self) -> Floats:
        scales = np.exp(self.vector[SCALARS : SCALARS + self.dim])
        return np.concatenate([np.diag(scales), self.directions.T], axis=1)

    def embed(self, psi: Floats) -> Floats:
        return np.asarray((psi[0] + self.curvatures * psi[1]) @ self.embedding)

    def process(self, basis: Basis, centres: Floats, solution: Solution) -> GaussianProcess:
        level, weights = solution.level, solution.weights
        return GaussianProcess(
            basis, self.curvatures, self.embedding, self.smoothness, centres, weights, level
        )

    def with_direction(self, unit: Floats) -> "Parameters":
        length = max(np.diag(self.embedding).max(), 0 if len(self.directions) else _SHORTEST_DIRECTION)
        vector = np.append(self.vector, unit * length)
        vector[SCALARS : SCALARS + self.dim] -= _SHRINKING
        return replace(self, vector=vector)


class Likelihood:
    """The likelihood of the runs `v` (n, k) in [0, 1], at points whose low degrees are `psi` (2, n, d).

    Each column's level and amplitude are at their best, and so is a single column's warp.
    """

    def __init__(self, psi: Floats, v: Floats, parameters: Parameters) -> None:
        self.psi, self.v, (n, k) = psi, v, v.shape
        self._curved = psi[0] + parameters.curvatures * psi[1]
        self._embedding = parameters.embedding
        self._points = self._curved @ self._embedding
        self._squares = squared_distances(self._points, self._points)
        self._kernel, self._slope = matern(self._squares, parameters.smoothness)
        given = Conditioning(self._kernel.T, parameters.noise)
        self._root, self._whitener, self._noise = given.root, given.whitener, given.noise
        strength = self._likeliest(parameters.strength) if k == 1 else parameters.strength
        self.parameters = Parameters(parameters.vector, parameters.dim, strength)
        warp = Warp(0.0, 1.0, strength)
        self._whitened = self._whitener @ (g := warp.forward(v))
        norms = np.sqrt(np.einsum("ij,ij->j", self._whitened, self._whitened) + TINY)
        self._whitened /= norms
        self._dual = np.sqrt(n) * (self._root.T @ self._whitened)
        self.loss = float(n * np.log(norms).sum() + k * given.log_determinant / 2 - warp.log_density(g))
        """Minus the log likelihood, but for a constant."""

    def at(self, parameters: Parameters) -> "Likelihood":
        return Likelihood(self.psi, self.v, parameters)

    def _likeliest(self, start: float) -> float:
        allowed = allowed_strengths(self.v)

        def best(grid: Floats) -> float:
            return likeliest_strength(self.v, grid, allowed, self._whitener.dot)[0]

        if not FINE_GRID[1] <= (strength := best(start + FINE_GRID)) - start <= FINE_GRID[-2]:
            strength = best(best(start + COARSE_GRID) + FINE_GRID)
        return strength

    def derivatives(self) -> tuple[Floats, Floats]:
        """The loss's gradient, and the average information, which stands in for its Hessian.

        A parameter of the embedding changes half the squared distance between two runs by the product of
        their differences in a column of `left` and in that of `right`.
        """
        points, dim, k = self._points, self.parameters.dim, self.v.shape[1]
        scaled, along = points[:, :dim], points[:, dim:]
        left = np.hstack([scaled, points @ self._embedding.T, np.repeat(along, dim, axis=1)])
        right = np.hstack([scaled, self.psi[1], np.tile(self._curved, along.shape[1])])
        a = self.parameters.smoothness
        by_smoothness = self._squares * (-a / (1 + a) / 2)
        by_smoothness *= self._slope
        by_smoothness += a * a / (1 + a) * (self._kernel - self._slope)
        by_kernel = self._root.T @ self._root  # It becomes twice the loss's derivative in the kernel.
        by_kernel = blas.dgemm(-1.0, self._dual, self._dual, k, by_kernel.T, trans_b=1, overwrite_c=1).T
        pull = by_kernel * self._slope
        by_scalars = np.vdot(by_kernel, by_smoothness) / 2, np.trace(by_kernel) * self._noise
        by_embedding = np.einsum("ij,ij->j", pull @ left - pull.sum(axis=1)[:, None] * left, right)
        columns = range(0, k, -(-k // INFORMING_COLUMNS))
        moves = np.vstack([self._moves(column, left, right, by_smoothness) for column in columns])
        return np.concatenate([by_scalars, by_embedding]), moves.T @ moves * (k / len(columns))

    def _moves(self, column: int, left: Floats, right: Floats, by_smoothness: Floats) -> Floats:
        """The kernel's derivatives times a column's dual, whitened, less what amplitude and warp take up."""
        dual, whitened, both = self._dual[:, column], self._whitened[:, column], left * right
        pull = self._slope * dual
        by_embedding = (
            left * (pull @ right) + right * (pull @ left) - pull @ both - pull.sum(axis=1)[:, None] * both
        )
        moves = np.column_stack([by_smoothness @ dual, 2 * self._noise * dual, by_embedding])
        if warped := self.v.shape[1] == 1:
            moves = np.hstack([moves, warped_slope(self.v, self.parameters.strength)])
        moves = self._whitener @ moves
        moves -= whitened[:, None] * (whitened @ moves)
        if warped:
            moves, slope = moves[:, :-1], moves[:, -1]
            moves = moves - slope[:, None] * (slope @ moves / (slope @ slope + TINY))
        return np.asarray(moves)

    def gradients_at_runs(self) -> Floats:
        """The gradients of each column's mean in the curved inputs, a row for each run and column."""
        pulls = self._slope * self._dual.T[:, None]
        gradients = pulls @ self._points - pulls.sum(axis=2)[..., None] * self._points
        return np.asarray(np.vstack(gradients) @ self._embedding.T)
