"""Every solution of the paper's problem (P_1,delta), by following them as delta falls.

They minimise |residual|^2 / 2 + level |W c|_1 for falling levels, and are piecewise linear in the level.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg import qr_delete

from bbuq.arrays import TINY, Bools, Floats, blocks
from bbuq.recovery.paper.paths import Path

_STEPS_PER_TERM = 20  # A path takes about two. Only exact ties, which could cycle for ever, take so many.
_TIED_SHARE = 1e-9  # Correlations and lengths this close are equal but for rounding.
_LONG_STEP = 0.1  # A step that lowers the level by this share is too long to interpolate well.
_WAYPOINTS = (0.25, 0.5, 0.75, 0.9)  # So it is also recorded at these shares of its way.
_OVERFIT_SHARE = 0.25  # A validation may stop once the residual is this share of the held-out one.
_MARKED_FALL = 0.98  # It goes on while the held-out one still falls to this share of what it was.


class Homotopy(Path):
    """Each step runs to the next level at which a column enters or leaves."""

    def __init__(self, psi: Floats, u: Floats, fitted: Bools, delta: float = 0.0) -> None:
        super().__init__(psi, u, fitted, delta)
        self._correlations = np.where(fitted, u - u[fitted].mean(), 0) @ psi / self.weights
        self._values, self._signs = np.zeros(0), np.zeros(0)
        self._direction: Floats = np.zeros(len(u))
        self._rates: Floats = np.zeros(0)
        self._steps_left = _STEPS_PER_TERM * (self.most + 5)
        self._plateau = self.history[0]
        """The entry of `history` at which the validation error last fell markedly."""
        self._level = float((np.abs(self._correlations) * self.free).max())
        self.done |= self._level == 0
        if not self.done:
            self._enter(int((np.abs(self._correlations) * self.free).argmax()))

    @classmethod
    def trace(cls, paths: Sequence[Self], *, validating: bool = False) -> None:
        """The paths go in step, so that they share each reading of the matrix."""
        parts = [paths[0].psi[:, block] for block in blocks(*paths[0].psi.shape[::-1])]
        while going := [path for path in paths if not (path.done or (validating and path._overfits()))]:
            probes = np.zeros((len(going), len(paths[0].u)))
            for probe, path in zip(probes, going, strict=True):
                probe[path.rows[: path.n]] = path._aim()
            products = np.concatenate([part.T @ probes.T for part in parts])
            for product, path in zip(products.T, going, strict=True):
                path._step(product / path.weights)

    def _aim(self) -> Floats:
        """The residual's change per unit of level, which keeps the active correlations equal."""
        if k := len(self.active):
            z = self.solve_triangle(self._signs, transposed=True)
            self._direction, self._rates = z @ self.q[:k], self.solve_triangle(z)
        return self._direction[: self.n]

    def _step(self, correlations: Floats) -> None:
        level, known = self._level, self._correlations
        rising = np.maximum(level - known, 0) / np.maximum(1 - correlations, TINY)
        falling = np.maximum(level + known, 0) / np.maximum(1 + correlations, TINY)
        rising[correlations > 1 - _TIED_SHARE], falling[correlations < _TIED_SHARE - 1] = np.inf, np.inf
        entries = np.where(self.free & (len(self.active) < self.most), np.minimum(rising, falling), np.inf)
        shrinking = self._signs * self._rates < 0
        exits = np.abs(self._values) / np.where(shrinking, np.abs(self._rates), 1.0)
        exits = np.append(np.where(shrinking, exits, np.inf), np.inf)
        entering, leaving = int(entries.argmin()), int(exits.argmin())
        length, last = float(min(entries[entering], exits[leaving])), self._length_to_delta()
        self._steps_left -= 1
        if length >= last * (1 - _TIED_SHARE / 10):
            length, self._steps_left = last, 0
        self.done = not self._steps_left
        self._advance(length)
        self._correlations = known - length * correlations
        if self.done:
            return
        if exits[leaving] <= entries[entering]:
            self._leave(leaving)
        else:
            self._enter(entering)

    def _length_to_delta(self) -> float:
        """At level 0 the residual is that of least squares, and the direction is orthogonal to it."""
        direction = self._direction[: self.n]
        least = self.residual[: self.n] - self._level * direction
        spare = max(self.delta**2 - float(least @ least), 0.0)
        return max(self._level - (spare / max(float(direction @ direction), TINY)) ** 0.5, 0.0)

    def _advance(self, length: float) -> None:
        for share in _WAYPOINTS if length > _LONG_STEP * self._level else ():
            self.record(self.residual - share * length * self._direction)
        self.residual -= length * self._direction
        self._values = self._values + length * self._rates
        self._level -= length
        self.record(self.residual)
        if self.history[-1][1] < _MARKED_FALL * self._plateau[1]:
            self._plateau = self.history[-1]

    def _enter(self, j: int) -> None:
        if self.activate(j):
            self._values = np.append(self._values, 0.0)
            self._signs = np.append(self._signs, np.sign(self._correlations[j]))

    def _leave(self, place: int) -> None:
        k, r = len(self.active), self.r
        if place < k - 1:
            # Only the factors' trailing parts change. The rotations carry the held-out runs along.
            trailing = np.asfortranarray(r[place:k, place:k])
            q, trailing = qr_delete(self.q[place:k].T, trailing, 0, which="col", check_finite=False)
            r[:place, place : k - 1] = r[:place, place + 1 : k]
            self.q[place : k - 1], r[place : k - 1, place : k - 1] = q.T, trailing
        del self.active[place]
        self._values, self._signs = np.delete(self._values, place), np.delete(self._signs, place)
        self.free = np.isfinite(self.weights)  # Columns that were dependent may no longer be.
        self.free[[0, *self.active]] = False

    def active_coefficients(self) -> Floats:
        return self._values

    def validation(self, deltas: Floats) -> Floats:
        fitted, held = np.array(self.history[::-1]).T
        return np.interp(deltas, fitted, held)

    def _overfits(self) -> bool:
        fitted, held = self.history[-1]
        return fitted < _OVERFIT_SHARE * held and fitted < self._plateau[0] / 2
