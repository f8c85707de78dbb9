"""A fitted model: a surrogate that knows how far off it may be, at each point and in each entry.

Its error at a point is taken to be like the held-out residuals of the runs, each with a weight that depends
on the point. So it is calibrated on runs that the fits did not see, whatever kind of surrogate they are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from bbuq.arrays import TINY, Floats, Ints, blocks, shuffled
from bbuq.inputs.weighted import WeightedPoints
from bbuq.surrogates.components import Components
from bbuq.surrogates.error_kernel import ErrorKernel, KernelPosterior
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.levels import Entries, latent
from bbuq.surrogates.reach import UNSEEN, Reach
from bbuq.surrogates.surrogate import Surrogate

MOST_WITNESSES = 400
"""The cost of a standard error grows as the square of the runs that it rests on. More add little."""
SURER = 4
"""A run's residual counts in full until the kernel's variance is this many times lower than it was there."""
CARRIED = 0.35
"""This share of a squared residual is carried to the points at which its run has a weight in the mean."""
MOST_WEIGHT = 1.5
"""Two close runs get large weights of opposite signs. Their errors cancel, so no larger weight counts."""
EXPECTED = 0.1
"""This share of the kernel's own variance is added, which alone goes on growing far from all the runs."""
COMPARED_FOLDS = 2
"""Out of the runs' reach, the squared distances of so many folds' fits from the whole fit are added."""
NO_RESIDUAL = 1e-13
"""A smaller standardised residual is rounding."""
BAND = 2.0
"""An allowance or a range spans so many standard errors either way."""


class Prediction(NamedTuple):
    """Both are (n, entries), in the output's units."""

    mean: Floats
    standard_error: Floats


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Predictions, what-ifs, events and the choice of runs all read this, and a result saves it."""

    surrogate: Components
    held_out: HeldOut
    """All the runs that were held out, whether they are a plain sample or were aimed."""
    kernel: ErrorKernel
    reach: Reach

    def mean(self, x: Floats, entries: Entries = slice(None)) -> Floats:
        """The mean of the latent output, which a bounded or discrete output clips or rounds."""
        return self._in_units(self._latents[0].predict(x), entries)

    def predict(self, x: Floats, entries: Entries = slice(None)) -> Prediction:
        """That mean with its standard error, which includes the solver's own randomness."""
        scores, squares = self._latents[0].predict(x), self._squares[:, entries]
        variance = np.vstack([self._weights(x[rows], scores[rows]) @ squares for rows in self._blocks(x)])
        remoteness = self.reach.remoteness(x, scores)
        if (remote := remoteness > 0).any():
            variance[remote] += (UNSEEN / BAND * remoteness[remote, None]) ** 2
            variance[remote] += self._disagreement(x[remote], scores[remote], entries)
        return Prediction(self._in_units(scores, entries), self.surrogate.scale[entries] * np.sqrt(variance))

    def covariance(
        self, x: Floats, entry: int = 0, pending: Floats | None = None, unit: float = 1.0
    ) -> Floats:
        """The covariance (n, n) of one entry's errors, or what is left once the `pending` points are run.

        The errors are taken as multiples of a `unit`, since those of a huge output have no finite square.
        """
        scale = self.predict(x, [entry]).standard_error[:, 0] / unit / np.sqrt(self._variances(x))
        posterior = self._posterior
        if pending is not None and len(pending):
            posterior = KernelPosterior(self.kernel, np.vstack([self.held_out.x[self._witnesses], pending]))
        return np.asarray(scale[:, None] * posterior.covariance(x) * scale)

    def entry_covariance(self, x: Floats, entries: Entries = slice(None)) -> Floats:
        """The covariance (n, entries, entries) between the errors of some entries, at each point."""
        residuals = self.held_out.residuals[self._witnesses][:, entries] * self.surrogate.scale[entries]
        weights = self._weights(x, self._latents[0].predict(x))
        covariance = np.einsum("pr,ri,rj->pij", weights, residuals, residuals, optimize=True)
        np.einsum("pii->pi", covariance)[:] = self.predict(x, entries).standard_error ** 2
        return np.asarray(covariance)

    def noise(self, x: Floats, entry: int = 0) -> Floats:
        """The part of the standard error that no further run would remove, except at its own point."""
        amplitude = self._squares[:, entry].sum() / self._expected.sum()
        variance = amplitude * self._posterior.nugget * self._stretch(self._latents[0].predict(x))
        return np.asarray(self.surrogate.scale[entry] * np.sqrt(variance))

    def mean_square(self, points: WeightedPoints) -> Floats:
        """The mean squared error over some inputs by standardised entry, but for what lies out of reach."""
        fit, x = self.surrogate, points.x
        weights = self._weights(x, scores := self._latents[0].predict(x))
        if not (fit.levels and fit.levels.values):
            return np.asarray(points.mean(weights) @ self._squares)
        mean, half = self._in_units(scores), BAND * fit.scale * np.sqrt(weights @ self._squares)
        spans = fit.possible(mean + half) - fit.possible(mean - half)
        return points.mean((spans / (2 * BAND * fit.scale + TINY)) ** 2)

    def overall_variance(self, x: Floats) -> Floats:
        """The variance of the error at each point, in the output's norm, but for what is out of reach."""
        weights = self._weights(x, self._latents[0].predict(x))
        return np.asarray(weights @ (self._squares @ self.surrogate.importance))

    def coherence(self, x: Floats) -> float:
        """The largest share of the mean squared error at these points that one pattern over them can have."""
        sizes = self.overall_variance(x)
        scale = np.sqrt(sizes / (sizes.sum() + TINY) / self._variances(x))
        return min(float(np.linalg.eigvalsh(scale[:, None] * self._posterior.covariance(x) * scale)[-1]), 1)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the standard errors."""
        return max(len(self._witnesses) - 1, 1)

    def _weights(self, x: Floats, scores: Floats) -> Floats:
        """The weight (n, witnesses) of each squared residual in the variance at each point."""
        variances, kriging_weights = self._posterior.at(x)
        stretch = self._stretch(scores)[:, None]
        expected = stretch * variances[:, None]
        weights = np.minimum(expected * (SURER / self._expected), 1) / self._informative
        weights += np.minimum(kriging_weights**2, MOST_WEIGHT**2) * (
            stretch * CARRIED / self._stretch_at_runs
        )
        weights += (expected - stretch * self._posterior.nugget) * (EXPECTED / self._expected.sum())
        return np.asarray(weights)

    def _disagreement(self, x: Floats, scores: Floats, entries: Entries) -> Floats:
        """The variance among a few folds' fits, which shows one that runs wild where no residual could."""
        gaps = (fold.predict(x) - scores for fold in self._latents[1:])
        return np.asarray(sum(self.surrogate.standardised(gap, entries) ** 2 for gap in gaps))

    def _variances(self, x: Floats) -> Floats:
        return self._posterior.at(x)[0]

    def _stretch(self, scores: Floats) -> Floats:
        return self.kernel.stretch(self.surrogate.standardised(scores, [0]))

    def _in_units(self, scores: Floats, entries: Entries = slice(None)) -> Floats:
        fit = self.surrogate
        return np.asarray(fit.offset[entries] + fit.scale[entries] * fit.standardised(scores, entries))

    def _blocks(self, x: Floats) -> list[slice]:
        return blocks(max(len(x), 1), len(self._witnesses))

    @cached_property
    def _latents(self) -> tuple[Surrogate, ...]:
        """The whole fit and the folds' fits that are compared with it, before any clipping or rounding."""
        fits = self.surrogate.scores, *self.held_out.fits[:COMPARED_FOLDS]
        return cast(tuple[Surrogate, ...], latent(fits)) if self.surrogate.levels else fits

    @cached_property
    def _witnesses(self) -> Ints:
        """The held-out runs that the standard errors rest on."""
        return np.sort(shuffled(len(self.held_out.x))[:MOST_WITNESSES])

    @cached_property
    def _squares(self) -> Floats:
        """Their squared residuals. A step can be misplaced though every run is right, as if one were not."""
        squares = np.square(self.held_out.residuals[self._witnesses], dtype=float)
        return np.asarray(squares + self.surrogate.steps**2 / len(squares))

    @cached_property
    def _informative(self) -> int:
        """Their number, less those that sit at a bound as was foreseen, and so say nothing of the latent."""
        return max(int(np.count_nonzero(self._squares.max(axis=1) > NO_RESIDUAL**2)), 1)

    @cached_property
    def _posterior(self) -> KernelPosterior:
        return KernelPosterior(self.kernel, self.held_out.x[self._witnesses])

    @cached_property
    def _stretch_at_runs(self) -> Floats:
        return self._stretch(self.held_out.scores[self._witnesses])

    @cached_property
    def _expected(self) -> Floats:
        """The variance that the kernel expects of each of those residuals."""
        fold = self.held_out.fold[self._witnesses]
        return self._stretch_at_runs * self._posterior.held_out_variances(fold)
