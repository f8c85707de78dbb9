"""The surrogate's error, and the part of it that is the solver's own randomness."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.estimates import intervals
from bbuq.estimates.disagreement import Disagreement, Probes
from bbuq.estimates.estimate import Figures
from bbuq.estimates.grids import between_levels
from bbuq.estimates.noise import FEWEST_REPLICATES, FIT_ERROR, Replicates
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.reach import UNSEEN

MISPLACED = 3
"""Every run can be right while a step is misplaced: by the rule of three, for so many in N points."""


class Accuracy:
    """That of `fit`, which has this `variance`. Its attributes are mean squares, by standardised entry."""

    def __init__(
        self,
        joint: Joint,
        fit: Components,
        held: HeldOut,
        model: FittedModel,
        variance: Floats,
        probes: Callable[[], Probes],
        confidence: float | None,
    ) -> None:
        self.fit, self.held, self.confidence, self._model, self._probes = fit, held, confidence, model, probes
        self.unexplained = np.einsum("ij,ij->j", held.weighted(held.residuals), held.residuals, dtype=float)
        self.unexplained /= len(held.x)
        """The mean square of the held-out residuals."""
        self.unresolved = between_levels(joint, fit, model.held_out.x)
        """The error that residuals cannot show."""
        self.hidden = self._hidden() if confidence else 0 * variance
        """The most that may lie where no run fell."""
        self._misplaced = fit.steps**2 / len(model.held_out.x)
        self.hidden = np.maximum(self.hidden, MISPLACED * self._misplaced)
        self.bias = intervals.COHERENT * self.unresolved + (MISPLACED / 2 * fit.steps / len(held.x)) ** 2
        """The square of a shift of the mean that no residual shows, as a standard error."""
        if held.coherent and confidence:
            self.bias = self.bias + held.coherent * (self.unexplained + self.disagreement.jackknife)
        are_runs = held.coherent is None
        self._kurtosis = (
            intervals.least_kurtosis(joint, fit.scores) if are_runs else intervals.NORMAL_KURTOSIS
        )
        # A good fit knows the variance better than the runs' own scatter does, which is 1 here. Runs that
        # were made for other inputs say nothing of it.
        misfit = np.minimum(self.unexplained, 1) if are_runs else 0
        self._observed = np.maximum((1 - misfit) * (variance + self.unexplained) + misfit, TINY)

    @cached_property
    def disagreement(self) -> Disagreement:
        held, runs = self._model.held_out, len(self._model.reach.x)
        return Disagreement.of(self._probes(), self.fit, runs, len(held.x) / len(held.fits) / runs)

    def error(self, other: HeldOut | None = None) -> Figures:
        """The rms error over the standard deviation: of this fit, or of `other` fits to the same output.

        Its upper bound holds within the runs' reach.
        """
        return self._unexplained(other or self.held).changed(np.sqrt)

    def everywhere(self, error: Figures) -> Figures:
        """That `error`, with an upper bound that allows for where no run can vouch."""
        beyond = UNSEEN**2 * self.held.unseen * np.array([[0], [0], [1]])
        return error.changed(lambda rows: np.sqrt(rows**2 + beyond)) if self.held.unseen else error

    def noise(self, replicates: Replicates | None) -> Figures:
        """The share of the variance that is the solver's randomness.

        It is the pure error of the `replicates`, or else what the fit's own variance leaves of the residuals.
        """
        if replicates and self._suffice(replicates):
            share = self._share(replicates.figures(self.confidence or intervals.USUAL_CONFIDENCE))
        else:
            left = self._unexplained(self.held)
            of_fit = self._share(self.disagreement.jackknife * [[1], [FIT_ERROR], [0]])
            # More runs may take a fit's error under that of the folds, but cannot do so with noise.
            left = left.changed(lambda rows: rows / np.array([[1], [intervals.LEARNING**2], [1]]))
            share = Figures(left.entries - of_fit.entries, left.overall - of_fit.overall)
        return share.changed(lambda rows: np.clip(rows, 0, 1))

    def reducible(self) -> float:
        """The share of the output's variance that the choice of the runs gives the fit."""
        return float(self._share(np.tile(self.disagreement.jackknife, (3, 1))).overall[0])

    @property
    def too_coarse(self) -> bool:
        """Whether most of the error lies between the values of a grid."""
        return bool((self.unresolved - self.unexplained) @ self.fit.importance > 0)

    def _hidden(self) -> Floats:
        if self.held.coherent is not None:
            return intervals.UNMODELLED * self.disagreement.jackknife
        return intervals.hidden_error(self.disagreement, self.unexplained)

    def _suffice(self, replicates: Replicates) -> bool:
        """A few say less than all the residuals do, unless they show that most of those is no noise."""
        most, importance = replicates.figures(intervals.USUAL_CONFIDENCE)[2], self.fit.importance
        return replicates.freedom >= FEWEST_REPLICATES or bool(
            (self.unexplained - 2 * most) @ importance >= 0
        )

    def _unexplained(self, held: HeldOut) -> Figures:
        confidence, importance = self.confidence or intervals.USUAL_CONFIDENCE, self.fit.importance
        known = np.array([self.hidden, self.disagreement.jackknife if self.confidence else self.hidden])
        entries, summed = np.empty((3, len(importance))), np.zeros(len(held.x))
        for block, r in held.residual_blocks():
            squares = held.weighted(r * r)
            entries[:, block] = intervals.mean_square(squares, confidence, self._kurtosis, *known[:, block])
            summed += squares @ importance[block]
        overall = intervals.mean_square(summed[:, None], confidence, self._kurtosis, *known @ importance)[
            :, 0
        ]
        unresolved = self.unresolved * [[1], [0], [FIT_ERROR]]
        unresolved[0] += np.maximum(self._misplaced - entries[0], 0)
        return self._share(entries + unresolved, overall + unresolved @ importance)

    def _share(self, entries: Floats, overall: Floats | None = None) -> Figures:
        """Rows of mean squares, as shares of the output's variance."""
        importance = self.fit.importance
        overall = entries @ importance if overall is None else overall
        share = Figures(entries / self._observed, overall / np.maximum(self._observed @ importance, TINY))
        if self.confidence is None:
            share.entries[1:] = share.overall[1:] = np.nan
        return share.where(self.fit.scale > 0)
