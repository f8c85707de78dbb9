"""Orthogonal matching pursuit, for the paper's problem (P_0,delta)."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np

from bbuq.arrays import TINY, Floats, Ints
from bbuq.recovery.paper.paths import Path

_GUESSED_STEPS = 16  # So many steps are guessed at a time. This sets the speed, and not the path.
_GUESSING_COLUMNS = 256  # They are guessed from so many columns.
_TIED_RATIO = 1.00001  # Single precision cannot tell scores this close apart.

_PATIENCE_GROWTH = 1.25  # A validation goes on to this multiple of its best number of terms.
_PATIENCE_TERMS = 20  # It then tries so many more.
_POOR_SHARE = 0.3  # A path that leaves this share of the error may have met many terms of like size.
_LONGEST_WAIT = 300  # Those show no gain until nearly all are found, so it goes on for up to so many terms.


class MatchingPursuit(Path):
    """Each step takes the column most correlated with the residual.

    Reading the whole matrix at every step is what costs. So steps are guessed from a pool of likely
    columns, checked together in one matrix product, and undone from the first wrong guess. The path is
    the textbook's. The correlations only rank columns, so single precision serves for them.
    """

    @classmethod
    def trace(cls, paths: Sequence[Self], *, validating: bool = False) -> None:
        psi = paths[0].psi.astype(np.float32)
        for path in paths:
            scores: Floats | None = None
            while not (path.done or (validating and path._overfits())):
                if scores is None:
                    scores = np.abs(path._probe() @ psi) / path.weights
                scores = path._stride(psi, scores * path.free)

    def _probe(self) -> Floats:
        """The residual at norm 1 and in the runs' own order, with 0 for those held out."""
        probe = np.zeros(len(self.u), dtype=np.float32)
        probe[self.rows[: self.n]] = self.residual[: self.n] / max(self.history[-1][0], TINY)
        return probe

    def _stride(self, psi: Floats, scores: Floats) -> Floats | None:
        """Take a few steps, given every column's score for the first. Returns the scores for the next."""
        pool: Ints = np.argsort(-scores, kind="stable")[:_GUESSING_COLUMNS]
        columns, known, start = psi[:, pool], scores[pool], len(self.active)
        residuals: list[Floats] = []
        probes: list[Floats] = []
        free = self.free.copy()
        while len(probes) < _GUESSED_STEPS and not self.done:
            if known.max() == 0:
                self.done = not probes
                break
            if not self.activate(j := int(pool[known.argmax()])):
                if probes:
                    self.free[j] = True  # It may not be dependent once guesses are undone.
                    break
                known[known.argmax()], free[j] = 0, False
                continue
            self._deflate()
            residuals.append(self.residual)
            probes.append(self._probe())
            known = np.abs(probes[-1] @ columns) / self.weights[pool] * self.free[pool]
        if not probes:
            return None
        every = np.abs(np.array(probes) @ psi) / self.weights
        for step, (taken, following) in enumerate(pairwise(self.active[start:])):
            free[taken] = False
            if (every[step] * free).max() > _TIED_RATIO * every[step, following]:
                kept = start + step + 1
                del self.active[kept:], self.history[kept + 1 :]
                self.residual, self.free, self.done = residuals[step], free, False
                break
        return np.asarray(every[len(self.active) - start - 1])

    def _deflate(self) -> None:
        direction = self.q[len(self.active) - 1]
        self.residual = self.residual - (direction[: self.n] @ self.residual[: self.n]) * direction
        self.record(self.residual)
        self.done = len(self.active) == self.most or self.history[-1][0] <= self.delta

    def _overfits(self) -> bool:
        held = [pair[1] for pair in self.history]
        patience = _PATIENCE_GROWTH * held.index(min(held)) + _PATIENCE_TERMS
        if min(held) > _POOR_SHARE * held[0]:
            patience = max(patience, min(self.n // 2, _LONGEST_WAIT))
        return len(self.active) > patience

    def active_coefficients(self) -> Floats:
        u = self.u[: self.n]
        return self.solve_triangle(self.q[: len(self.active), : self.n] @ (u - u.mean()))

    def validation(self, deltas: Floats) -> Floats:
        fitted, held = np.array(self.history).T
        return np.asarray(held[np.minimum(np.searchsorted(-fitted, -deltas), len(held) - 1)])
