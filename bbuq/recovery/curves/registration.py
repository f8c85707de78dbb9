"""Lining up curves whose peaks, fronts or phases move with the inputs.

The maps gain knots step by step. At each step the curves are aligned with their mean, which moves as much
as it can into the maps. Each is then aligned with its own prediction from the other runs, which mends a
map that slipped and makes all of them smooth in the inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.chaos.basis import Basis
from bbuq.recovery.curves.maps import FAMILIES, MapPrior, affine_maps, align, hats, smooth_covariance
from bbuq.recovery.curves.pilot import Pilot
from bbuq.surrogates.registered import Registered, compose, monotone, resample
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warp, Warped

KNOTS = (2, 3, 5, 9, 17)  # Each step of the search halves the pieces of the maps.
FRUITLESS_STEPS = 3  # The search ends after so many steps with no gain.
GAINING_SHARE = 0.98  # A step or a round gains if it takes the error down to this share.
HOPELESS_RATIO = 1.5  # Maps that leave so many times the error of no maps show that the curve does not move.
SEARCHED_ENTRIES = 800  # The maps of a longer curve are found from so many of its entries.

EXPECTED_MOVE = 0.1  # With new knots, a map is expected to move by this share of the record.
BLURS = (0.09, 0.03, 0, 0)  # Each alignment with the mean is blurred by this, over the number of knots.
SEARCH_ROUNDS = 5  # A step of the search aligns the curves with their predictions at most so often.
FOLD_ROUNDS = 3  # A fold does so only at its last step, and at most so often.
_ERROR = attrgetter("error")


@dataclass(frozen=True)
class Recipe:
    """The choices that a search made, from which the runs of a fold are lined up afresh."""

    strength: float
    """The shapes are those of the curves after a warp of this strength."""
    family: int
    """The place in `FAMILIES` of the first, straight maps."""
    knots: tuple[int, ...] = ()
    """The number of knots at each step that gained."""


@dataclass(frozen=True)
class Registration:
    recipe: Recipe
    maps: Floats
    length: float
    """The reference's length, in units of the record."""
    pilots: tuple[Pilot, Pilot]
    """One fits the maps, and the other the shapes."""
    predicted: tuple[Floats, Floats]
    """Each run's map and shape, from the other runs."""
    error: float
    """The error of the curves that those predictions compose."""


def _places(maps: Floats, length: float, entries: int) -> Floats:
    return maps @ hats(maps.shape[1], max(int(length * entries), entries))


def _shapes(curves: Floats, maps: Floats, length: float, pilot: Pilot) -> Floats:
    """The curves along the reference. Where that lies beyond a record, the `pilot` completes it."""
    places = _places(maps, length, curves.shape[1])
    return pilot.complete(pilot.complete(resample(curves, places), places < 0), places > 1)


class Curves:
    """The runs `y` (n, entries) of a vector output, and the fits of them that a pilot can make."""

    def __init__(self, basis: Basis, x: Floats, y: Floats) -> None:
        self._pilot, self._all, self._y = partial(Pilot, basis, x), y, y
        if y.shape[1] > SEARCHED_ENTRIES:
            places = np.tile(np.linspace(0, 1, SEARCHED_ENTRIES), (len(y), 1))
            self._y = resample(y, places).clip(y.min(), y.max())

    def unregistered(self, strength: float) -> float:
        """The error of a pilot fit with no maps."""
        warp, curves = self._warped(strength)
        return self._error(warp.inverse(self._pilot(curves).fit(curves)[1]))

    def search(self, strengths: Sequence[float], plain: float) -> Registration:
        """The best registration under a warp of one of these strengths. `plain` is the error to beat."""
        recipes = [Recipe(strength, family) for strength in strengths for family in range(len(FAMILIES))]
        best, misses = min(map(self._start, recipes), key=_ERROR), 0
        for knots in KNOTS:
            finer = self._step(best, knots)
            best, misses = (finer, 0) if finer.error < GAINING_SHARE * best.error else (best, misses + 1)
            if misses == FRUITLESS_STEPS or best.error > HOPELESS_RATIO * plain:
                break
        return best

    def repeat(self, recipe: Recipe) -> Registration:
        best = self._start(replace(recipe, knots=()))
        for knots in recipe.knots:
            rounds = FOLD_ROUNDS if knots == recipe.knots[-1] else 0
            best = min(best, self._step(best, knots, rounds), key=_ERROR)
        return best

    def surrogate(self, lined_up: Registration | None) -> Surrogate:
        """The pilot's fit of the whole curves, lined up or as they are."""
        warp = Warp.over(self._all, lined_up.recipe.strength if lined_up else 0)
        curves = warp.forward(self._all)
        if not lined_up:
            return Warped(self._pilot(curves).fit(curves)[0], warp)
        of_maps, of_shapes = lined_up.pilots
        shapes = of_shapes.fit(_shapes(curves, lined_up.maps, lined_up.length, of_shapes))[0]
        return Warped(Registered(shapes, of_maps.fit(lined_up.maps)[0], curves.shape[1]), warp)

    def _warped(self, strength: float) -> tuple[Warp, Floats]:
        warp = Warp.over(self._all, strength)
        return warp, warp.forward(self._y)

    def _error(self, predicted: Floats) -> float:
        linear, levels = self._warped(0)
        squares = np.mean((linear.forward(predicted) - levels) ** 2) / levels.var(axis=0).mean()
        return float(np.nan_to_num(np.sqrt(squares), nan=np.inf))

    def _start(self, recipe: Recipe) -> Registration:
        return self._judge(recipe, *affine_maps(self._warped(recipe.strength)[1], *FAMILIES[recipe.family]))

    def _judge(
        self, recipe: Recipe, maps: Floats, length: float, like: tuple[Pilot, Pilot] | None = None
    ) -> Registration:
        (warp, curves), of_maps = self._warped(recipe.strength), self._pilot(maps, like and like[0])
        shapes = _shapes(curves, maps, length, like[1] if like else of_maps)
        of_shapes = self._pilot(shapes, like and like[1])
        predicted = of_maps.fit(maps)[1], of_shapes.fit(_shapes(curves, maps, length, of_shapes))[1]
        error = self._error(warp.inverse(compose(predicted[1], predicted[0], curves.shape[1])))
        return Registration(recipe, maps, length, (of_maps, of_shapes), predicted, error)

    def _step(self, start: Registration, knots: int, rounds: int = SEARCH_ROUNDS) -> Registration:
        """Align the curves with their mean by maps of so many knots, and then with their predictions."""
        curves = self._warped(start.recipe.strength)[1]
        recipe = replace(start.recipe, knots=(*start.recipe.knots, knots))
        maps = _onto_mean(curves, start.maps @ hats(start.maps.shape[1], knots), start.length)
        best = now = self._judge(recipe, maps, start.length, start.pilots)
        for turn in range(rounds):
            before = best.error
            now = self._judge(recipe, _onto_predictions(curves, now), now.length, now.pilots)
            best = min(best, now, key=_ERROR)
            if turn and best.error > GAINING_SHARE * before:
                break
        return best


def _onto_mean(curves: Floats, maps: Floats, length: float) -> Floats:
    knots = maps.shape[1]
    prior = MapPrior(maps, np.linalg.inv(smooth_covariance(knots, EXPECTED_MOVE)))
    for blur in BLURS if knots > 2 else BLURS[-2:]:
        places = _places(maps, length, curves.shape[1])
        mean = np.average(resample(curves, places), 0, ((places >= 0) & (places <= 1)) + TINY)
        maps = align(curves, maps, mean, prior, blur / knots)[0]
    return maps


def _onto_predictions(curves: Floats, now: Registration) -> Floats:
    """Each curve is aligned from its own map and from the predicted one, and keeps the better."""
    expected, targets = now.predicted
    seen = (now.maps - expected).T @ (now.maps - expected) / len(expected)
    unseen = smooth_covariance(len(seen), np.sqrt(seen.trace() / len(seen)) / 2 + 1 / curves.size)
    prior = MapPrior(expected, np.linalg.inv(seen + unseen))
    refined, refined_cost = align(curves, now.maps, targets, prior)
    afresh, afresh_cost = align(curves, monotone(expected), targets, prior)
    return np.where((refined_cost < afresh_cost)[:, None], refined, afresh)
