"""Orthogonal matching pursuit, for the paper's problem (P_0,delta)."""

import numpy as np

from bbuq.arrays import Floats
from bbuq.recovery.paths import Path


class MatchingPursuit(Path):
    """Each step takes the column most correlated with the residual, at a cost of runs times terms."""

    precision = np.float32  # The correlations only rank the columns; the solution is in double precision.
    _best = 0

    def probe(self) -> Floats:
        return self.residual[: self.n] / self.history[-1][0]

    def step(self, correlations: Floats) -> None:
        scores = np.abs(correlations) * self.free
        while scores[j := int(scores.argmax())] > 0 and not self.activate(j):
            scores[j] = 0
        if scores[j] == 0:
            self.done = True
            return
        k = len(self.active)
        direction = self.q[k - 1]
        self.residual -= (direction[: self.n] @ self.residual[: self.n]) * direction
        self.record(self.residual)
        if self.history[k][1] < self.history[self._best][1]:
            self._best = k
        self.done = k == self.most or self.history[k][0] <= self.delta

    def active_coefficients(self) -> Floats:
        u = self.u[: self.n]
        return self.solve_triangle(self.q[: len(self.active), : self.n] @ (u - u.mean()))

    def validation(self, deltas: Floats) -> Floats:
        fitted, held = np.array(self.history).T
        return np.asarray(held[np.minimum(np.searchsorted(-fitted, -deltas), len(held) - 1)])

    def overfits(self) -> bool:
        patience = 1.25 * self._best + 25
        if self.history[self._best][1] > 0.3 * self.history[0][1]:
            # Many terms of like size show no gain until nearly all of them are found.
            patience = max(patience, min(self.n // 2, 300))
        return len(self.active) > patience
