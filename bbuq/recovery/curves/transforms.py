"""The transform of a vector output that a pilot fit favours, if any."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.chaos.basis import Basis
from bbuq.chaos.terms import CONSTANT
from bbuq.recovery.curves.registration import Curves, Recipe
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.surrogate import Surrogate

TRIED_STRENGTHS = (3.0, 7.0)  # These warps are tried, and so is the plain logarithm of a positive output.
STRONGEST_LOGARITHM = 100.0  # That logarithm is left out where it would be a stronger warp than this.
SHORTEST_CURVE = 16  # A vector of fewer entries is no curve.
WORTHWHILE_RATIO = 1.15  # A transform must divide the pilot's error by this, to be worth a fit on every fold.
EASY_ERROR = 1e-3  # An output that the pilot fits this well needs no transform.


@dataclass(frozen=True)
class Transform:
    strength: float
    """The strength of the best warp of the values without maps."""
    gain: float
    """The pilot's error without the transform, over that with it."""
    registered: tuple[Recipe, Surrogate] | None = None
    """How the curves are lined up, and their fit, where that is best."""


def find_transform(basis: Basis, x: Floats, y: Floats, *, curve: bool) -> Transform | None:
    """The best transform of the runs `y` (n, entries). A search that breaks down has found none."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if np.isfinite(np.ptp(y)):
            transform = _search(Curves(basis, x, y), y, curve)
            return transform if transform.gain > WORTHWHILE_RATIO else None
    return None


def fit_curves(basis: Basis, x: Floats, y: Floats, recipe: Recipe | None) -> Surrogate:
    """The pilot's fit of curves, lined up by the `recipe` if there is one. If it breaks down, their mean."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if (y != y[0]).any():
            curves = Curves(basis, x, y)
            fit = curves.surrogate(curves.repeat(recipe) if recipe else None)
            if np.isfinite(fit.predict(x[:1])).all():
                return fit
    return Expansion(basis, CONSTANT, y.mean(axis=0, keepdims=True))


def _search(curves: Curves, y: Floats, curve: bool) -> Transform:
    if (plain := curves.unregistered(0)) < EASY_ERROR:
        return Transform(0, 1)
    logarithm = float(np.log(y.max() / y.min())) if y.min() > 0 else np.inf
    strengths = [t for t in (*TRIED_STRENGTHS, logarithm) if t < STRONGEST_LOGARITHM]
    errors = {0.0: plain} | {t: curves.unregistered(t) for t in strengths}
    strength = min(errors, key=errors.__getitem__)
    if curve and y.shape[1] >= SHORTEST_CURVE:
        best = curves.search(sorted({0.0, strength}), errors[strength])
        if WORTHWHILE_RATIO * best.error < errors[strength]:
            return Transform(strength, plain / max(best.error, TINY), (best.recipe, curves.surrogate(best)))
    return Transform(strength, plain / max(errors[strength], TINY))
