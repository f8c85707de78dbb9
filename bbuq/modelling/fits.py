"""An output's runs, its surrogate with the refits on parts of them, and the choice between two of those."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from bbuq.arrays import TINY, Floats
from bbuq.caveats import Caveat
from bbuq.estimates.intervals import EXACT
from bbuq.inputs.features import Features, needs_features
from bbuq.inputs.joint import Joint
from bbuq.modelling.folds import Plan
from bbuq.modelling.options import Options
from bbuq.recovery.components import deviations
from bbuq.recovery.outcome import Recovery
from bbuq.surrogates.components import Components, Standardised
from bbuq.surrogates.encoded import Encoded
from bbuq.surrogates.ensemble import Ensemble
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.surrogate import Surrogate

LEAST_GAIN = 0.92
"""A more involved surrogate must bring the mean square error down to this share. Less may be luck."""
SMOOTHING = 0.02
"""Weights are averaged over this share of the entries, so that they put no steps into a curve."""


@dataclass(frozen=True)
class FitTask:
    """What the fits of one output share."""

    joint: Joint
    x: Floats
    options: Options
    plan: Plan

    @cached_property
    def features(self) -> "FitTask":
        """The same task in the variables that a fit sees."""
        if not needs_features(self.joint):
            return self
        space = Features(self.joint, self.x)
        return replace(self, joint=space, x=space.encoding(self.x))


@dataclass(frozen=True)
class Fits:
    whole: Components
    refits: tuple[Surrogate, ...]
    """The fits of the scores on each of the plan's subsets."""
    description: str
    caveats: tuple[Caveat, ...] = ()
    paper: Recovery[Expansion] | None = None
    """The first component's fit by a method of the paper's, with its tolerances in the output's units."""

    @property
    def each(self) -> list[Components]:
        """The fit on all the runs and each refit, in the output's units."""
        return [self.whole, *(replace(self.whole, scores=refit) for refit in self.refits)]

    @classmethod
    def of(
        cls, y: Floats, fits: Sequence[Surrogate], description: str, parts: Sequence["Fits"] = ()
    ) -> "Fits":
        """Wrap surrogates of the entries `y`, listed as in `each`, with the warnings of their `parts`."""
        offset, scale, _ = deviations(y)
        whole, *refits = (Standardised(fit, offset, scale) for fit in fits)
        caveats = tuple(dict.fromkeys(caveat for part in parts for caveat in part.caveats))
        return cls(Components(whole, None, offset, scale), tuple(refits), description, caveats)

    def of_inputs(self, features: Joint) -> "Fits":
        """A fit in these variables, as one of the inputs that they stand for."""
        if not isinstance(features, Features):
            return self
        columns, codes = features.encoding.columns, features.encoding.codes
        whole, *refits = (Encoded(fit, columns, codes) for fit in (self.whole.scores, *self.refits))
        return replace(self, whole=replace(self.whole, scores=whole), refits=tuple(refits))

    def within(self, levels: Levels | None) -> "Fits":
        return replace(self, whole=replace(self.whole, levels=levels))

    def residuals(self, task: FitTask, y: Floats) -> Floats:
        """The standardised residuals at the runs that the selection folds hold out."""
        held = [task.plan.fold == k for k in range(task.plan.selecting)]
        scores = [refit.predict(task.x[rows]) for refit, rows in zip(self.refits, held, strict=False)]
        return self.whole.residuals(np.vstack([y[rows] for rows in held]), np.vstack(scores))

    def error(self, task: FitTask, y: Floats) -> float:
        """The rms of those residuals, in the output's norm."""
        return float(np.sqrt((self.residuals(task, y) ** 2).mean(axis=0) @ self.whole.importance))


def choose(task: FitTask, y: Floats, plain: Fits, rival: Fits) -> Fits:
    """The plain fit, its rival, or a weighted mean of the two, as the selection folds show to be best."""
    importance, first, second = plain.whole.importance, plain.residuals(task, y), rival.residuals(task, y)
    gap = first - second
    products = [(first * gap).sum(axis=0), (gap * gap).sum(axis=0)]
    sums = gaussian_filter1d(products, SMOOTHING * len(importance))
    weights = np.clip(sums[0] / (sums[1] + TINY), 0, 1)
    if plain.whole.levels or rival.whole.levels:  # A mean of two possible values need not be one.
        weights = np.ones_like(weights)
    alone, other, both = ((r * r).mean(axis=0) for r in (first, second, first - weights * gap))
    least = min(other @ importance, both @ importance)
    if least >= LEAST_GAIN * alone @ importance or alone.max() < EXACT**2:
        return plain
    # The mean may also gain at small entries, which hardly count in the output's norm.
    if both @ importance >= LEAST_GAIN * other @ importance and both.sum() >= LEAST_GAIN * other.sum():
        return rival
    fits = [Ensemble(pair, (1 - weights, weights)) for pair in zip(plain.each, rival.each, strict=True)]
    share = float(weights @ importance / importance.sum())
    words = f"{min(share, 0.99):.0%} from {rival.description}, and the rest from a direct fit"
    return Fits.of(y, fits, words, [plain, rival])
