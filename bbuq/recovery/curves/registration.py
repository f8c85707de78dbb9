"""Lining up curves whose peaks, fronts or phases move with the inputs.

The maps gain knots step by step. At each step the curves are aligned with their mean, which moves as much
as it can into the maps. Each is then aligned with its own prediction from the other runs, which mends a
map that slipped and makes all of them smooth in the inputs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.recovery.curves.maps import FAMILIES, MapPrior, affine_maps, align, hats, smooth_covariance
from bbuq.recovery.curves.pilot import Pilot, Points
from bbuq.surrogates.registered import Registered, compose, monotone, resample
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warp, Warped

KNOTS, PATIENCE = (2, 3, 5, 9, 17), 3
"""The search ends after so many steps with no gain."""
FREEDOM = 0.1
"""With new knots, a map is expected to move by this share of the record."""
BLURS = (0.09, 0.03, 0, 0)
"""The widths of the blur in each alignment with the mean, over the number of knots."""
ROUNDS, REPEATED_ROUNDS, LEAST_GAIN = 5, (0, 3), 0.98
"""Of alignment with the predictions: in the search, and on a fold before and at its last knots. They end when
the error no longer falls to this share."""
HOPELESS = 1.5
"""Straight maps that leave this many times the error of no maps show that the output is no moving curve."""
SEARCHED_ENTRIES = 800
"""The maps of a longer curve are found from so many of its entries."""
_ERROR = attrgetter("error")


@dataclass(frozen=True)
class Recipe:
    """The choices that a search made, from which the runs of a fold are lined up afresh."""

    strength: float
    """Of the values' warp. The shapes are those of the warped curves."""
    family: int
    """Its place in `FAMILIES`."""
    knots: tuple[int, ...] = ()
    """At each step that gained."""


@dataclass(frozen=True)
class Registration:
    recipe: Recipe
    maps: Floats
    length: float
    """Of the reference, beside the record."""
    pilots: tuple[Pilot, Pilot]
    """Of the maps, and of the shapes."""
    predicted: tuple[Floats, Floats]
    """Each run's map and shape, from the other runs."""
    error: float
    """Of the curves that those give."""


def _places(maps: Floats, length: float, entries: int) -> Floats:
    return maps @ hats(maps.shape[1], max(int(length * entries), entries))


def _shapes(curves: Floats, maps: Floats, length: float, pilot: Pilot) -> Floats:
    """The curves along the reference. Where that lies beyond a record, the `pilot` completes it."""
    places = _places(maps, length, curves.shape[1])
    return pilot.complete(pilot.complete(resample(curves, places), places < 0), places > 1)


class Curves:
    """The runs `y` (n, entries) of a vector output, and the fits of them that a pilot can make."""

    def __init__(self, points: Points, y: Floats) -> None:
        self.points, self._all, self._y = points, y, y
        if y.shape[1] > SEARCHED_ENTRIES:
            self._y = resample(y, np.tile(np.linspace(0, 1, SEARCHED_ENTRIES), (len(y), 1))).clip(
                y.min(), y.max()
            )

    def unregistered(self, strength: float) -> float:
        """The error of a pilot fit with no maps."""
        warp, curves = self._warped(strength)
        return self._error(warp.inverse(Pilot(self.points, curves).fit(curves)[1]))

    def search(self, strengths: Sequence[float], plain: float) -> Registration:
        """The best registration under a warp of one of these strengths. `plain` is the error to beat."""
        recipes = [Recipe(strength, family) for strength in strengths for family in range(len(FAMILIES))]
        best, misses = min(map(self._start, recipes), key=_ERROR), 0
        for knots in KNOTS:
            found = self._step(best, knots)
            best, misses = (found, 0) if found.error < LEAST_GAIN * best.error else (best, misses + 1)
            if misses == PATIENCE or best.error > HOPELESS * plain:
                break
        return best

    def repeat(self, recipe: Recipe) -> Registration:
        best = self._start(replace(recipe, knots=()))
        for knots in recipe.knots:
            rounds = REPEATED_ROUNDS[knots == recipe.knots[-1]]
            best = min(best, self._step(best, knots, rounds), key=_ERROR)
        return best

    def surrogate(self, found: Registration | None) -> Surrogate:
        """Of the whole curves, lined up or as they are."""
        warp = Warp.over(self._all, found.recipe.strength if found else 0)
        curves = warp.forward(self._all)
        if not found:
            return Warped(Pilot(self.points, curves).fit(curves)[0], warp)
        of_maps, of_shapes = found.pilots
        shapes = of_shapes.fit(_shapes(curves, found.maps, found.length, of_shapes))[0]
        return Warped(Registered(shapes, of_maps.fit(found.maps)[0], curves.shape[1]), warp)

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
        (warp, curves), of_maps = self._warped(recipe.strength), Pilot(self.points, maps, like and like[0])
        shapes = _shapes(curves, maps, length, like[1] if like else of_maps)
        of_shapes = Pilot(self.points, shapes, like and like[1])
        predicted = of_maps.fit(maps)[1], of_shapes.fit(_shapes(curves, maps, length, of_shapes))[1]
        error = self._error(warp.inverse(compose(predicted[1], predicted[0], curves.shape[1])))
        return Registration(recipe, maps, length, (of_maps, of_shapes), predicted, error)

    def _step(self, start: Registration, knots: int, rounds: int = ROUNDS) -> Registration:
        """Align the curves with their mean by maps of so many knots, and then with their predictions."""
        curves, recipe = (
            self._warped(start.recipe.strength)[1],
            replace(start.recipe, knots=(*start.recipe.knots, knots)),
        )
        maps = _onto_mean(curves, start.maps @ hats(start.maps.shape[1], knots), start.length)
        best = now = self._judge(recipe, maps, start.length, start.pilots)
        for turn in range(rounds):
            before, now = (
                best.error,
                self._judge(recipe, _onto_predictions(curves, now), now.length, now.pilots),
            )
            best = min(best, now, key=_ERROR)
            if turn and best.error > LEAST_GAIN * before:
                break
        return best


def _onto_mean(curves: Floats, maps: Floats, length: float) -> Floats:
    knots = maps.shape[1]
    prior = MapPrior(maps, np.linalg.inv(smooth_covariance(knots, FREEDOM)))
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
    (own, own_cost), (other, cost) = (
        align(curves, maps, targets, prior) for maps in (now.maps, monotone(expected))
    )
    return np.where((own_cost < cost)[:, None], own, other)
