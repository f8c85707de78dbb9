"""The fit of an output's entries: as they are, or transformed where held-out runs show that to be better."""

from dataclasses import replace
from functools import partial

from bbuq.arrays import Floats
from bbuq.estimates.verdict import EXACT
from bbuq.modelling.components import fit_components
from bbuq.modelling.fits import Fits, FitTask, choose
from bbuq.modelling.selection import OutputRuns
from bbuq.parallel import side_by_side
from bbuq.recovery.auto.learners.kriging import MOST_KRIGING_INPUTS, MOST_KRIGING_RUNS
from bbuq.recovery.components import FEW_ENTRIES
from bbuq.recovery.curves.registration import Recipe
from bbuq.recovery.curves.transforms import Transform, find_transform, fit_curves
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warp, Warped

MOST_ENTRIES = 5000
"""An output that is not linear in its components has no more: its statistics need each at many points."""
FEWEST_LINED_UP = 20
"""Fewer runs could be lined up by chance."""
RANDOM_ERROR = 0.3
"""A discrete output with a larger error may be random. Its mean response is then no possible value."""
CLEAR_GAIN = 2.5
"""The full fit of curves is rarely twice as good as the pilot's. Past this gain it is not worth making."""


def fit_entries(runs: OutputRuns) -> Fits:
    task, levels = runs.task.features, runs.levels if runs.task.options.free else None
    return _fit(task, runs.entries(), levels, curve=runs.y.ndim == 2).of_inputs(task.joint)


def _fit(task: FitTask, y: Floats, levels: Levels | None, *, curve: bool) -> Fits:
    transform = find_transform(task.joint.basis, task.x, y, curve=curve) if _may_transform(task, y) else None
    fitted = _transformed(task, y, transform) if transform else fit_components(task, y, levels)
    fitted = fitted.within(levels)
    if levels and levels.discrete and _gives_them_all(task, y, levels, fitted):
        return fitted.within(None)
    if levels and levels.discrete and fitted.error(task, y) > RANDOM_ERROR:
        return choose(task, y, fit_components(task, y).within(replace(levels, values=())), fitted)
    return fitted


def _gives_them_all(task: FitTask, y: Floats, levels: Levels, fitted: Fits) -> bool:
    """An exact polynomial in discrete inputs also knows the values that no run had.

    Whole ones are listed anyway.
    """
    are_counts = all(len(values) > 2 and not (values % 1).any() for values in levels.values)
    is_polynomial = isinstance(fitted.whole.scores, Expansion) and not task.joint.continuous.all()
    return is_polynomial and not are_counts and fitted.error(task, y) < EXACT


def _transformed(task: FitTask, y: Floats, transform: Transform) -> Fits:
    if not transform.registered:
        tasks = [partial(fit_components, task, y), partial(_warped, task, y, transform.strength)]
        return choose(task, y, *side_by_side(tasks))
    rival = _by_pilot(task, y, *transform.registered)
    if transform.gain > CLEAR_GAIN:
        yardstick = _by_pilot(task, y, None, fit_curves(task.joint.basis, task.x, y, None))
        if yardstick.error(task, y) > CLEAR_GAIN * rival.error(task, y):
            return choose(task, y, yardstick, rival)
    return choose(task, y, fit_components(task, y), rival)


def _may_transform(task: FitTask, y: Floats) -> bool:
    runs, entries = y.shape
    return (
        task.options.free
        and FEW_ENTRIES < entries <= MOST_ENTRIES
        and FEWEST_LINED_UP <= runs <= MOST_KRIGING_RUNS
        and task.joint.dim <= MOST_KRIGING_INPUTS
        and bool((y != y[0]).any())
    )


def _warped(task: FitTask, y: Floats, strength: float) -> Fits:
    inner = fit_components(task, (warp := Warp.over(y, strength)).forward(y))
    fits = [Warped(fit, warp) for fit in inner.each]
    return Fits.of(y, fits, f"warped values, in {inner.description}", [inner])


def _by_pilot(task: FitTask, y: Floats, recipe: Recipe | None, whole: Surrogate) -> Fits:
    """Each fold lines up its own runs, since a map that a held-out run helped to find would flatter it."""
    refit = partial(fit_curves, task.joint.basis)
    refits = side_by_side([partial(refit, task.x[rows], y[rows], recipe) for rows in task.plan.subsets])
    return Fits.of(y, [whole, *refits], f"a Gaussian process of {_describe(recipe)}")


def _describe(recipe: Recipe | None) -> str:
    if not recipe:
        return "the curves"
    pieces = max(recipe.knots, default=2) - 1
    maps = f"maps of {pieces} pieces" if pieces > 1 else "a shift and a stretch"
    return f"the {'warped ' if recipe.strength else ''}curves, lined up by {maps}"
