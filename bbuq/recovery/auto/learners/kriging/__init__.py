"""A Gaussian process with a scale for each input, and with an active subspace of 0, 1 or 2 directions.

Scales alone suit strong interactions among few inputs. Directions suit an output that depends on a few
combinations of the inputs, and so is smooth but not sparse. Each process starts from that with one
direction fewer.
"""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, shuffled
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.kriging.likelihood import Likelihood, Parameters
from bbuq.recovery.auto.learners.kriging.search import first_guess, search
from bbuq.recovery.auto.strength import linear_strength
from bbuq.surrogates.conditioning import solve_columns
from bbuq.surrogates.gaussian_process import covariance, low_degrees
from bbuq.surrogates.warping import Warp, Warped
from bbuq.words import counted

MOST_KRIGING_RUNS = 2500
"""The cost of conditioning grows as the cube of the runs."""
MOST_KRIGING_INPUTS = 100
"""Each input adds up to four parameters to the search."""
TUNING_RUNS = 350
"""Each step of the search conditions anew, so the parameters are learned on at most so many runs."""
SEARCH_STEPS = 14
"""Later steps fit the runs, and gain nothing elsewhere."""
DEPENDENT_SEARCH_STEPS = 24
"""Dependent inputs slow the search down."""
NOISE_FACTORS = np.geomspace(0.1, 1e4, 6)
"""Columns that share a kernel each take one of these multiples of its noise."""
_GRID = 2**20
"""With its data rounded to this grid, a change of units leaves the search's whole path as it was."""


@dataclass(frozen=True)
class KrigingFit(Fit):
    likelihood: Likelihood | None = None


@dataclass(frozen=True)
class Kriging(Learner):
    directions: int

    @property
    def label(self) -> str:
        subspace = f" with {counted(self.directions, 'active direction')}" if self.directions else ""
        return f"a Gaussian process{subspace}"

    def suits(self, training: Training) -> bool:
        runs, dim = training.x.shape
        return (
            super().suits(training)
            and runs <= MOST_KRIGING_RUNS
            and self.directions < dim <= MOST_KRIGING_INPUTS
        )

    def fit(self, training: Training) -> Fit:
        psi = low_degrees(training.candidates.basis, training.x)
        if self.directions:
            simpler = training.fit(Kriging(self.directions - 1))
            if not (isinstance(simpler, KrigingFit) and simpler.likelihood):
                return simpler
            start = simpler.likelihood.at(with_direction(simpler.likelihood))
        else:
            rows = shuffled(len(training.x))[:TUNING_RUNS]
            levels = Warp.over(training.u).forward(training.u[rows])
            tuning, v = rounded(psi[:, rows]), rounded(levels)
            start = Likelihood(tuning, v, first_guess(psi.shape[2], linear_strength(tuning[0], v)[0]))
        steps = SEARCH_STEPS if np.max(training.inflation) == 1 else DEPENDENT_SEARCH_STEPS
        best = search(start, steps, training.inflation)
        return KrigingFit(_condition(best.parameters, training, psi), likelihood=best)


def rounded(values: Floats) -> Floats:
    return np.asarray(np.round(values * _GRID) / _GRID)


def with_direction(simpler: Likelihood) -> Parameters:
    """The new direction is the principal one of the gradients, outside the directions so far."""
    parameters, gradients = simpler.parameters, simpler.gradients_at_runs()
    known = np.linalg.qr(parameters.directions.T)[0]
    direction = np.linalg.svd(gradients - gradients @ known @ known.T, full_matrices=False)[2][0]
    return parameters.with_direction(direction * np.sign(direction[np.abs(direction).argmax()]))


def _condition(parameters: Parameters, training: Training, psi: Floats) -> Warped:
    """The process's mean, given all the runs."""
    warp, centres = Warp.over(training.u, parameters.strength), parameters.embed(psi)
    kernel, g = covariance(centres, centres, parameters.smoothness), warp.forward(training.u)
    noises = parameters.noise * (NOISE_FACTORS if g.shape[1] > 1 else np.ones(1))
    solution = solve_columns(kernel, g, noises)
    return Warped(parameters.process(training.candidates.basis, centres, solution), warp)
