"""Runs that may have gone wrong, though they gave a number."""

import re

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.verdict import FEWEST_RUNS
from bbuq.surrogates.components import Components
from bbuq.surrogates.heldout import HeldOut
from bbuq.words import listed

SUSPECT, SUSPECT_GAP, MOST_SUSPECTS = 7.0, 3.0, 3
"""A few runs are suspect when their residuals are these multiples of the others' rms and of their largest."""
LEAST_MISS = 0.15
"""A smaller miss, in standard deviations, does no harm."""
EXTREMES = 0.25
"""The share of the runs, furthest from the median by their predictions, that count as extremes."""
FAR_NINES, FAR_REPEATED, FAR_ALONE = 3, 100, 1e12
"""A value is a code at so many times the others' range from them: as -9999, if it repeats, or else."""


def failure_codes(y: Floats, numbers: Ints) -> list[Caveat]:
    """For the runs `y` (n, entries), which users know by these `numbers`."""
    ends = np.array([y.min(), y.max()])
    others = (y > ends[0]) & (y < ends[1])
    low, high = y.min(where=others, initial=np.inf), y.max(where=others, initial=-np.inf)
    found = []
    for code, gap in (
        zip(ends, (low / 2 - ends[0] / 2, ends[1] / 2 - high / 2), strict=True) if low < high else ()
    ):
        runs = numbers[(y == code).any(axis=1)]
        nines = re.fullmatch(r"9{3,}", f"{abs(code):.6g}".partition("e")[0].replace(".", ""))
        far = FAR_NINES if nines else FAR_REPEATED if len(runs) > 1 else FAR_ALONE
        if code and gap / far > high / 2 - low / 2 and 2 * len(runs) < len(y):
            found.append(Kind.FAILURE_CODE(value=code, runs=_named(runs)))
    return found


def suspect_runs(fit: Components, held: HeldOut) -> list[Caveat]:
    """The runs whose residuals stand far above all the others, with no innocent reason.

    A fit often misjudges an extreme that it foresees, a run beyond all the others, or the side of a step.
    """
    if not fit.scale.any() or (held.levels and held.levels.values):
        return []
    importance, centred = fit.importance / fit.importance.sum(), held.scores - np.median(held.scores, axis=0)
    squares = np.sum([(r * r) @ importance[block] for block, r in held.residual_blocks()], axis=0)
    foreseen = np.einsum("ij,ij->i", fit.weighted(centred), centred) / fit.importance.sum()
    innocent = (foreseen > np.quantile(foreseen, 1 - EXTREMES)) & (squares < foreseen)
    outermost = ((held.x == held.x.min(axis=0)) | (held.x == held.x.max(axis=0))).any(axis=1)
    innocent |= outermost & (squares < 1) & (outermost.mean() < 1 / 2)
    order = np.argsort(-squares)
    for count in range(MOST_SUSPECTS, 0, -1) if len(order) >= FEWEST_RUNS else ():
        least, others = squares[order[count - 1]], squares[order[count:]]
        named = order[:count][~innocent[order[:count]]]
        if len(named) and least > max(SUSPECT**2 * others.mean(), SUSPECT_GAP**2 * others[0], LEAST_MISS**2):
            ratio = np.sqrt(least / max(others.mean(), 1e-12 * least))
            return [Kind.SUSPECT_RUNS(runs=_named(held.numbers[named]), ratio=ratio)]
    return []


def _named(numbers: Ints) -> str:
    return f"run{'s' * (len(numbers) > 1)} {listed([str(number) for number in np.sort(numbers)])}"
