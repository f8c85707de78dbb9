"""A Gaussian process that also learns the directions in which the output varies most.

It suits an output that depends on a few combinations of the inputs, and so is smooth but not sparse.
"""

import numpy as np

from bbuq.arrays import TINY
from bbuq.recovery.auto.learner import Fit, Training
from bbuq.recovery.auto.learners.kriging import CURVATURE, DIRECTION, KRIGING, Kriging, optimise
from bbuq.surrogates.gaussian_process import GaussianProcess, rational_quadratic
from bbuq.surrogates.warping import Warped

DIRECTIONS, EVALUATIONS = 2, 55
"""A hundred runs determine no more directions than these, which take more steps than scales alone."""
_DECIMALS = 3
"""The start is rounded, so that rounding errors do not reach the optimiser, which would amplify them."""


class ActiveSubspace(Kriging):
    label = "a Gaussian process on an active subspace"

    def suits(self, training: Training) -> bool:
        return super().suits(training) and training.candidates.dim > 1

    def fit(self, training: Training) -> Fit:
        """The directions start as the principal ones of the plain process's gradient."""
        plain = training.fit(KRIGING)
        if not (
            isinstance(warped := plain.surrogate, Warped)
            and isinstance(process := warped.inner, GaussianProcess)
        ):
            return plain
        scales, centres = np.diag(process.embedding), process.centres
        pull = np.divide(*rational_quadratic(centres, centres, process.shape)) * process.weights[:, 0]
        gradients = (pull @ centres - pull.sum(axis=1)[:, None] * centres) * scales
        _, sizes, directions = np.linalg.svd(gradients, full_matrices=False)
        lengths = np.sqrt(sizes[:DIRECTIONS, None] / max(sizes[0], TINY)) * scales.max()
        scalars = np.log(process.shape), np.log(process.noise), warped.warp.strength
        by_input = (
            np.log(scales / 2),
            process.curvatures / CURVATURE,
            *(directions[:DIRECTIONS] * lengths / DIRECTION),
        )
        return optimise(np.concatenate([scalars, *by_input]).round(_DECIMALS), EVALUATIONS, training)
