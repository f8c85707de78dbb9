"""Predictions, quantiles and exceedance probabilities, with intervals that hold the surrogate's error."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.special import betaincinv

from bbuq.arrays import Floats, blocks
from bbuq.caveats import Caveat, Kind
from bbuq.estimates import intervals
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import Components
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.reach import UNSEEN

FEWEST_DRAWS = 2**11
DRAWS = 2**16
"""They put a probability of 1% within a tenth of itself."""
DRAWS_FOR_BANDS = 2**9
"""They put a 5% quantile within about the width of its line."""
MOST_NUMBERS = 2**28
"""A large output gets fewer draws, so that draws times entries stays under this."""
MOST_WORK = 4 * 10**9
"""So does a costly surrogate, so that draws times its `work` take a few seconds at most."""
SUPPORTED_RUNS = 3
"""A tail is supported where at least so many runs are expected in it."""
TIE = 1e-9
"""Of the standard deviation. Values that differ by less are taken as equal."""
_DISPUTED = 2
"""A fit may misplace so many times the probability on which the folds' fits disagree."""
_FEWEST_NEAR = 8
"""The surrogate's error near a level is judged from at least so many runs."""


def prediction(model: FittedModel, confidence: float | None, x: Floats, *, blind: bool) -> Floats:
    """Rows value, low and high, each (n, entries). A `blind` design vouches for no point."""
    value = (fit := model.surrogate).predict(x)
    if confidence is None:
        return np.array([value, value * np.nan, value * np.nan])
    mean, error = model.predict(x)
    half = intervals.quantile(confidence, model.freedom) * error + intervals.ROUNDING * fit.scale
    half = np.hypot(half, UNSEEN * fit.scale) if blind else half
    return fit.possible(np.array([value, mean - half, mean + half]))


def tail_caveat(probability: float, runs: int) -> Caveat | None:
    """For a statistic that has `probability` on one side of it."""
    tail = min(probability, 1 - probability)
    if tail * runs >= SUPPORTED_RUNS:
        return None
    size = f"of probability {tail:.2g}" if tail > 0 else "that is too thin to measure"
    return Kind.UNSUPPORTED_TAIL(size=size, least=SUPPORTED_RUNS, runs=runs)


class OutputDistribution:
    """The output's distribution, from the surrogate at scrambled Sobol points."""

    def __init__(self, joint: Joint, fit: Components, held: HeldOut, confidence: float | None) -> None:
        self.joint, self.fit, self.held, self.confidence = joint, fit, held, confidence

    @cached_property
    def _scores(self) -> Floats:
        held = max(self.joint.dim, self.held.scores.shape[1])  # Numbers that each draw keeps in memory.
        most = min(
            MOST_NUMBERS // len(self.fit.scale), MOST_NUMBERS // 16 // held, MOST_WORK // self.fit.scores.work
        )
        count = int(np.clip(2 ** int(np.log2(max(most, 1))), FEWEST_DRAWS, DRAWS))
        return self.fit.scores.predict(self.joint.sample("sobol", 0, 0, count))

    def draws(self, entry: int = 0) -> Floats:
        """Values of the surrogate under the inputs' distribution, for one entry of the flattened output."""
        return self.fit.values(self._scores, [entry])[:, 0]

    def bands(self, probabilities: Sequence[float]) -> Floats:
        """(probabilities, entries): each entry's quantiles over whole predicted outputs, for a plot."""
        scores = self.fit.scores.predict(self.joint.sample("sobol", 0, 0, DRAWS_FOR_BANDS))
        parts = blocks(len(self.fit.scale), DRAWS_FOR_BANDS)
        return np.hstack(
            [np.quantile(self.fit.values(scores, part), probabilities, axis=0) for part in parts]
        )

    def quantile(self, probability: float, entries: list[int] | None = None) -> Floats:
        """Rows value, low and high: (3, entries), by default for all."""
        out, chosen = np.full((3, len(self.fit.scale)), np.nan), entries or list(range(len(self.fit.scale)))
        for entry in chosen:
            draws = self.draws(entry)
            piles = self.fit.levels is not None and self.fit.levels.confine(entry)
            quantiles = partial(
                np.quantile,
                method="inverted_cdf" if piles or not self.joint.continuous.all() else "linear",
                axis=-1,
            )
            out[0, entry] = quantiles(draws, probability)
            if self.confidence is None:
                continue
            ends = self._beyond_reach(*binomial(probability, len(draws), self.confidence))
            shift, noisy = self._errors_near(entry, draws, out[0, entry], probability, self.confidence)
            bounds = quantiles([draws, noisy], ends)
            low, high = bounds[0].min() - shift, bounds[1].max() + shift
            if piles:  # The quantile may lie on either side of a pile's edge.
                wrong = self._misplaced(entry, out[0, entry], self.confidence).max()
                other = quantiles(draws, np.clip(ends + np.array([-wrong, wrong]), 0, 1))
                low, high = other if np.mean(draws == out[0, entry]) > 1 / len(self.held.x) else (low, high)
            beyond = UNSEEN * self.fit.scale[entry] * (ends == [0, 1]) * (self.held.unseen > 0)
            out[1:, entry] = low - beyond[0], high + beyond[1]
        return self.fit.possible(out[:, chosen], chosen)

    def exceedance(self, threshold: Floats) -> Floats:
        """The probability of a value above `threshold` (entries,). Rows value, low and high: (3, entries)."""
        out = np.full((3, len(self.fit.scale)), np.nan)
        for entry, level in enumerate(threshold):
            draws = self.draws(entry)
            # An output of discrete inputs may equal the level, and its surrogate then does so to rounding.
            tie = 0 if self.joint.continuous.all() else TIE * self.fit.scale[entry]
            level = level + tie
            out[0, entry] = share = np.mean(draws > level)
            if self.confidence is None:
                continue
            shift, noisy = self._errors_near(entry, draws, level, 1 - share, self.confidence)
            least = min(np.mean(draws > level + shift), np.mean(noisy > level + shift))
            most = max(np.mean(draws > level - shift), np.mean(noisy > level - shift))
            if self.held.levels and self.held.levels.is_near(
                entry, level, 2 * shift + np.abs(noisy - draws).max()
            ):
                over, under = self._misplaced(entry, level, self.confidence)
                least, most = max(share - over, 0), min(share + under, 1)
            ends = (
                binomial(least, len(draws), self.confidence)[0],
                binomial(most, len(draws), self.confidence)[1],
            )
            out[1:, entry] = self._beyond_reach(*ends)
        return out

    def _beyond_reach(self, least: float, most: float) -> Floats:
        """The ends of a probability, if all that the runs do not see falls on one side."""
        return np.clip([least - self.held.unseen, most + self.held.unseen], 0, 1)

    def _misplaced(self, entry: int, level: float, confidence: float) -> Floats:
        """The most probability that the surrogate wrongly puts above `level`, and wrongly at or below it.

        Near a value at which the output piles up, no shift of the draws could show that. The held-out runs on
        the wrong side do. Where the folds' fits dispute few draws, that share gives a closer limit.
        """
        predicted, actual = (
            values[:, 0] > level for values in self.held.predicted_and_actual(self.fit, [entry])
        )
        wrong = np.array([np.mean(predicted & ~actual), np.mean(actual & ~predicted)])
        most = np.array([binomial(share, len(actual), confidence)[1] for share in wrong])
        if self.fit.steps[entry]:  # Folds that share the few runs at a step agree on it, wherever it is.
            return most
        above = np.array([self.fit.values(scores, [entry])[:, 0] > level for scores in self._by_fold])
        disputed = np.mean(above.any(axis=0) & ~above.all(axis=0))
        return np.asarray(np.minimum(most, 2 * wrong.max() + _DISPUTED * disputed))

    @cached_property
    def _by_fold(self) -> list[Floats]:
        x = self.joint.sample("sobol", 0, 0, FEWEST_DRAWS)
        return [fit.predict(x) for fit in self.held.fits]

    def _errors_near(
        self, entry: int, draws: Floats, level: float, below: float, confidence: float
    ) -> tuple[float, Floats]:
        """How far the surrogate may be biased near `level`, and the draws with residuals from there added."""
        fit, n = self.fit, len(self.held.x)
        predicted = fit.values(self.held.scores, [entry])[:, 0]
        residuals = self.held.residuals[:, entry].astype(float)
        support = max(n * min(below, 1 - below), 1)
        near = residuals[np.argsort(np.abs(predicted - level))[: int(max(support, _FEWEST_NEAR))]]
        size = np.sqrt(max(np.mean(near**2), np.mean(residuals**2)))
        error = size * np.sqrt(1 / support + (self.held.coherent or 0))
        shift = intervals.quantile(confidence, len(near)) * error + intervals.ROUNDING
        return float(fit.scale[entry] * shift), draws + fit.scale[entry] * np.resize(near, len(draws))


def binomial(share: float, count: int, confidence: float) -> tuple[float, float]:
    """The Clopper-Pearson interval, which covers the error of using finitely many draws."""
    hits, tail = share * count, (1 - confidence) / 2
    low = betaincinv(hits, count - hits + 1, tail) if hits > 0 else 0
    return float(low), float(betaincinv(hits + 1, count - hits, 1 - tail) if hits < count else 1)
