"""What OMP and the l1 homotopy share: a path of solutions that serves every delta."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy.linalg.lapack import dtrtrs

from bbuq.arrays import Bools, Floats, blocks

_MOST_FACTOR_ENTRIES = 40_000_000  # The QR factors of a cross-validation's four paths then fit in about 1 GB.
_UNSEEN_NORM = 1e-9  # A column of smaller norm is zero at every run but for rounding.
_CANCELLED_LENGTH = 0.3  # A unit column that Gram-Schmidt shrinks below this needs a second pass.
_DEPENDENT_LENGTH = 1e-7  # One that shrinks below this has lost half of its digits, and is left out.


def rounding_level(u: Floats) -> float:
    """The norm of a residual that is no more than rounding error."""
    return float(1e-13 * np.linalg.norm(u - u.mean()) + 1e-15 * np.linalg.norm(u))


class Path(ABC):
    """Solutions of ever smaller residual on the `fitted` runs, down to `delta`.

    `psi` is the design matrix, with the constant first. That term is always active and never penalised, so a
    change of the output's origin changes nothing else. Vectors hold the fitted runs first and carry the
    held-out ones behind them, which gives the validation error at no cost.
    """

    def __init__(self, psi: Floats, u: Floats, fitted: Bools, delta: float = 0.0) -> None:
        self.psi, self.rows, self.n = psi, np.argsort(~fitted, kind="stable"), int(fitted.sum())
        self.u, self.delta = u[self.rows], max(delta, rounding_level(u[fitted]))
        self.residual = self.u - self.u[: self.n].mean()
        mask = fitted.astype(float)
        norms = np.sqrt(np.concatenate([mask @ psi[:, block] ** 2 for block in blocks(*psi.shape[::-1])]))
        self.weights = np.where(norms > _UNSEEN_NORM, norms, np.inf)
        """The paper's W."""
        self.active: list[int] = []
        self.free = np.isfinite(self.weights)
        self.free[0] = False
        self.most = min(self.n - 1, psi.shape[1] - 1, _MOST_FACTOR_ENTRIES // len(u))
        self.q, self.r = np.empty((self.most, len(u))), np.zeros((self.most, self.most), order="F")
        self.history: list[tuple[float, float]] = []
        """The norms of the residual on the fitted runs and on the others, along the path."""
        self.record(self.residual)
        self.done = self.most == 0 or self.history[0][0] <= self.delta

    @classmethod
    @abstractmethod
    def trace(cls, paths: Sequence[Self], *, validating: bool = False) -> None:
        """Take paths on one matrix to their ends or, when `validating`, until they clearly overfit."""

    @abstractmethod
    def active_coefficients(self) -> Floats:
        """The coefficients of the active columns, once those are normalised."""

    @abstractmethod
    def validation(self, deltas: Floats) -> Floats:
        """The paper's delta_v at each delta_r. Past the path's end, that of its last solution."""

    def coefficients(self) -> Floats:
        """The coefficients of every term but the constant, whose place holds 0."""
        c = np.zeros(len(self.weights))
        if self.active:
            c[self.active] = self.active_coefficients() / self.weights[self.active]
        return c

    def record(self, residual: Floats) -> None:
        fitted, held = residual[: self.n], residual[self.n :]
        self.history.append((float(fitted @ fitted) ** 0.5, float(held @ held) ** 0.5))

    def activate(self, j: int) -> bool:
        """Add column j to the QR factors, unless it adds nothing to their span."""
        k, n = len(self.active), self.n
        self.free[j] = False
        column = self.psi[:, j].take(self.rows) / self.weights[j]
        column -= column[:n].sum() / n
        along, length = np.zeros(k), 1.0
        for _ in range(2):
            projection = self.q[:k, :n] @ column[:n]
            column -= projection @ self.q[:k]
            along += projection
            if (length := float(column[:n] @ column[:n]) ** 0.5) > _CANCELLED_LENGTH:
                break
        if length < _DEPENDENT_LENGTH:
            return False
        self.q[k], self.r[:k, k], self.r[k, k] = column / length, along, length
        self.active.append(j)
        return True

    def solve_triangle(self, vector: Floats, *, transposed: bool = False) -> Floats:
        # LAPACK reads the leading block of these whole columns in place; a square slice would be copied.
        return np.asarray(dtrtrs(self.r[:, : len(vector)], vector, trans=int(transposed))[0])
