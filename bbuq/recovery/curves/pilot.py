"""One Gaussian process for all of a vector's entries, which is quick enough to judge many transforms."""

import numpy as np
from scipy.linalg import eigh, solve_triangular

from bbuq.arrays import Bools, Floats, shuffled
from bbuq.chaos.basis import Basis
from bbuq.recovery.auto.learners.kriging import NOISE_FACTORS, TUNING_RUNS, rounded, with_direction
from bbuq.recovery.auto.learners.kriging.likelihood import Likelihood, Parameters
from bbuq.recovery.auto.learners.kriging.search import first_guess, search
from bbuq.surrogates.components import Components
from bbuq.surrogates.conditioning import Conditioning, solve_columns
from bbuq.surrogates.gaussian_process import covariance, low_degrees
from bbuq.surrogates.surrogate import Surrogate

TUNING_COMPONENTS = 8
"""The kernel is learned on at most so many principal components."""
LEAST_TUNING_SIZE = 0.03
"""A component that is smaller than this, beside the first, is mostly noise to the kernel."""
PREDICTED_COMPONENTS = 40
"""Further components add nothing measurable to a curve."""
PILOT_SEARCH_STEPS = 7
"""A pilot only judges transforms, so its search is half as long as a learner's."""
RESUMED_SEARCH_STEPS = 4
"""A search that goes on from a like pilot's kernel needs fewer still."""
LEAST_PILOT_NOISE = 1e-10
"""This variance, beside the kernel's, keeps the leave-one-out residuals clear of rounding."""
COMPLETING_NOISE = 1e-4
"""Completing a curve extrapolates from few runs, and at least this variance steadies it."""
COMPLETING_LEVEL = 10.0
"""The runs that have an entry may be unlike the rest, so its constant gets this variance."""


class Pilot:
    """The kernel that suits the runs `y` (n, k) at `x`. Its search may go on from that of a like pilot."""

    def __init__(self, basis: Basis, x: Floats, y: Floats, start: "Pilot | None" = None) -> None:
        (scores, sizes), psi = _components(y, TUNING_COMPONENTS), low_degrees(basis, x)
        rows = shuffled(len(y))[:TUNING_RUNS]
        leading = scores[rows][:, : max(2, np.count_nonzero(sizes > LEAST_TUNING_SIZE * sizes[0]))]
        data = rounded(psi[:, rows]), rounded((leading - leading.min()) / np.ptp(leading))
        if start:
            best = search(Likelihood(*data, start.parameters), RESUMED_SEARCH_STEPS)
        else:
            best = search(Likelihood(*data, first_guess(psi.shape[2], 0.0)), PILOT_SEARCH_STEPS)
            if psi.shape[2] > 1:  # One active direction. A second gains nothing measurable.
                best = search(best.at(with_direction(best)), PILOT_SEARCH_STEPS)
        self.parameters: Parameters = best.parameters
        self._basis, self._centres = basis, best.parameters.embed(psi)
        self._kernel = covariance(self._centres, self._centres, best.parameters.smoothness)

    def fit(self, y: Floats) -> tuple[Surrogate, Floats]:
        """A surrogate of `y`, and each run as predicted from the others."""
        scores, mean = _components(y, PREDICTED_COMPONENTS)[0], y.mean(axis=0)
        noises = np.maximum(NOISE_FACTORS * self.parameters.noise, LEAST_PILOT_NOISE)
        solution = solve_columns(self._kernel, scores, noises)
        process = self.parameters.process(self._basis, self._centres, solution)
        fit = Components(process, scores.T @ (y - mean), mean, np.ones(len(mean)))
        return fit, fit.values(scores - solution.residuals)

    def complete(self, y: Floats, missing: Bools) -> Floats:
        """`y` with its `missing` values predicted from the runs that have them.

        Runs that end sooner must miss all that later ones do. In that order, one Cholesky factor gives
        every entry's prediction: the missing runs bring no innovation.
        """
        if not (columns := missing.any(axis=0) & ~missing.all(axis=0)).any():
            return y
        order = np.argsort(missing.sum(axis=1), kind="stable")
        noise, part = max(self.parameters.noise, COMPLETING_NOISE), np.ix_(order, np.flatnonzero(columns))
        root = Conditioning(self._kernel[np.ix_(order, order)] + COMPLETING_LEVEL, noise).root
        level = y[part].mean(axis=0, where=~missing[part])
        innovations = np.where(missing[part], 0, root @ (y[part] - level))
        y = y.copy()
        y[part] = np.where(missing[part], level + solve_triangular(root, innovations, lower=True), y[part])
        return y


def _components(y: Floats, most: int) -> tuple[Floats, Floats]:
    """The leading left singular vectors of the centred runs, each skewed to the right, and their values."""
    centred = y - y.mean(axis=0)
    most = min(most, len(y) - 1, y.shape[1])
    if y.shape[1] == most:
        vectors, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    else:
        values, vectors = eigh(centred @ centred.T, subset_by_index=[len(y) - most, len(y) - 1])
        vectors, sizes = vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 0))
    return vectors * np.where((vectors * vectors * vectors).sum(axis=0) < 0, -1, 1), sizes
