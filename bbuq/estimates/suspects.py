"""Runs that may have gone wrong, though they gave a number."""

import re

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.estimates.verdict import FEWEST_RUNS
from bbuq.surrogates.components import Components, standardise
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut

SUSPECT = 7.0
"""A run is suspect if its residual is so many times the rms of the others', or a standard error."""
SUSPECT_GAP = 3.0
"""It must also be so many times the largest of theirs."""
MOST_SUSPECTS = 3
"""More runs that stand out are a trait of the output."""
LEAST_MISS = 0.15
"""A smaller miss, in standard deviations, does no harm."""
EXTREMES = 0.25
"""The share of the runs, furthest from the median by their predictions, that count as extremes."""
FAR_MINUS_ONE = 0.25
"""A repeated -1 is a code for failure if it lies so many times the other values' range from them."""
FAR_NINES = 3
"""So is a value such as -9999 from so many times."""
FAR = 100
"""So is any other value that repeats, from so many times. A single one is suspect."""
FAR_ALONE = 1e12
"""From so many times, even a single one is a code."""


def failure_codes(y: Floats) -> dict[float, Bools]:
    """The values in the runs `y` (n, entries) that seem to stand for failure, and the runs that hold each."""
    codes = {}
    for code, rows, distance in _extremes(y):
        nines = re.fullmatch(r"9{3,}", f"{abs(code):.6g}".partition("e")[0].replace(".", ""))
        far = FAR_NINES if nines else FAR_ALONE if rows.sum() == 1 else FAR_MINUS_ONE if code == -1 else FAR
        if (
            code
            and distance > far
            and 2 * rows.sum() < len(y)
            and (code != -1 or y[~rows].min() > 0 or distance > FAR)
        ):
            codes[code] = rows
    return codes


def standing_out(fit: Components, held: HeldOut, y: Floats, numbers: Ints) -> Bools:
    """Which of the runs `y` lie far from all others, or have residuals that do with no innocent reason.

    A fit often misjudges an extreme that it foresees, a run beyond all the others, or the side of a step.
    """
    if not fit.scale.any() or (held.levels and held.levels.values) or len(held.x) < FEWEST_RUNS:
        return np.zeros(len(y), dtype=bool)
    for _, rows, distance in _extremes(y):
        if distance > FAR and rows.sum() == 1:
            return rows
    importance, centred = fit.importance / fit.importance.sum(), held.scores - np.median(held.scores, axis=0)
    squares = np.sum([(r * r) @ importance[block] for block, r in held.residual_blocks()], axis=0)
    foreseen = np.einsum("ij,ij->i", fit.weighted(centred), centred) / fit.importance.sum()
    innocent = (foreseen > np.quantile(foreseen, 1 - EXTREMES)) & (squares < foreseen)
    outermost = ((held.x == held.x.min(axis=0)) | (held.x == held.x.max(axis=0))).any(axis=1)
    innocent |= outermost & (squares < 1) & (outermost.mean() < 1 / 2)
    order = np.argsort(-squares)
    for count in range(MOST_SUSPECTS, 0, -1):
        least, others = squares[order[count - 1]], squares[order[count:]]
        named = order[:count][~innocent[order[:count]]]
        if len(named) and least > max(SUSPECT**2 * others.mean(), SUSPECT_GAP**2 * others[0], LEAST_MISS**2):
            return np.isin(numbers, held.numbers[named])
    return np.zeros(len(y), dtype=bool)


def surprises(model: FittedModel, x: Floats, y: Floats) -> Floats:
    """How many standard errors each run is from a `model` that did not see it, or 0 if that does no harm."""
    fit, (mean, error) = model.surrogate, model.predict(x)
    misses = np.abs(standardise(y, fit.possible(mean), fit.scale)).clip(0, FAR_ALONE) ** 2 @ fit.importance
    expected = standardise(error, 0 * fit.scale, fit.scale) ** 2 @ fit.importance
    return np.where(
        misses > LEAST_MISS**2 * fit.importance.sum(),
        np.sqrt(misses / np.maximum(expected, misses / FAR_ALONE)),
        0,
    )


def _extremes(y: Floats) -> list[tuple[float, Bools, float]]:
    """The least and the largest value, the runs that hold it, and its distance in ranges of the others."""
    least, largest = float(y.min()), float(y.max())
    others = (y > least) & (y < largest)
    low, high = float(y.min(where=others, initial=np.inf)), float(y.max(where=others, initial=-np.inf))
    gaps = {least: low / 2 - least / 2, largest: largest / 2 - high / 2} if low < high else {}
    return [(end, (y == end).any(axis=1), gap / (high / 2 - low / 2)) for end, gap in gaps.items()]
