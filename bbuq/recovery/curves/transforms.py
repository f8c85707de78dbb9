"""The transform of a vector output that a pilot fit favours, if any."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.chaos.basis import Basis
from bbuq.chaos.terms import CONSTANT
from bbuq.recovery.curves.pilot import Points
from bbuq.recovery.curves.registration import Curves, Recipe
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.surrogate import Surrogate

STRENGTHS, MOST_STRENGTH = (3.0, 7.0), 100.0
"""The warps that are tried, and besides the plain logarithm of a positive output, unless it is stronger."""
FEWEST_ENTRIES = 16
"""A shorter vector is no curve."""
LEAST_GAIN = 1.15
"""A transform must divide the pilot's error by this, to be worth fitting on every fold."""
EASY = 1e-3
"""An output that the pilot fits this well needs no transform."""


@dataclass(frozen=True)
class Transform:
    strength: float
    """Of the best warp of the values without maps."""
    gain: float
    """The pilot's error without the transform, over that with it."""
    registered: tuple[Recipe, Surrogate] | None = None
    """Where the curves are best lined up: how, and their fit."""


def find_transform(basis: Basis, x: Floats, y: Floats, *, curve: bool) -> Transform | None:
    """For the runs `y` (n, entries). A search that breaks down has found none."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if np.isfinite(np.ptp(y)) and (found := _search(Points.of(basis, x), y, curve)).gain > LEAST_GAIN:
            return found
    return None


def fit_curves(basis: Basis, x: Floats, y: Floats, recipe: Recipe | None) -> Surrogate:
    """The pilot's fit of curves, lined up by the `recipe` if there is one. If it breaks down, their mean."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        if (y != y[0]).any():
            curves = Curves(Points.of(basis, x), y)
            fit = curves.surrogate(curves.repeat(recipe) if recipe else None)
            if np.isfinite(fit.predict(x[:1])).all():
                return fit
    return Expansion(basis, CONSTANT, y.mean(axis=0, keepdims=True))


def _search(points: Points, y: Floats, curve: bool) -> Transform:
    curves = Curves(points, y)
    if (plain := curves.unregistered(0)) < EASY:
        return Transform(0, 1)
    logarithm = float(np.log(y.max() / y.min())) if y.min() > 0 else np.inf
    errors = {0.0: plain} | {t: curves.unregistered(t) for t in (*STRENGTHS, logarithm) if t < MOST_STRENGTH}
    strength = min(errors, key=errors.__getitem__)
    if curve and y.shape[1] >= FEWEST_ENTRIES:
        found = curves.search(sorted({0.0, strength}), errors[strength])
        if LEAST_GAIN * found.error < errors[strength]:
            return Transform(
                strength, plain / max(found.error, TINY), (found.recipe, curves.surrogate(found))
            )
    return Transform(strength, plain / max(errors[strength], TINY))
