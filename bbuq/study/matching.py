"""Telling which rows of a table are points that a study knows, when the table may have rounded them."""

import math
from collections import defaultdict

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.inputs.joint import Joint
from bbuq.runs.store.store import number
from bbuq.tables import RunTable

_CHANCE = 1e-4
"""A match that luck would give more often is not believed, as a misplaced run spoils the fit unseen."""
_MOST_NEIGHBOURS = 50
"""The candidates kept for a row, so that a table of very coarse numbers is still matched quickly."""


def match(table: RunTable, joint: Joint, ids: list[int], known: Floats) -> tuple[list[int], list[list[int]]]:
    """Each row of the table gets the row of `known` that its run number names, or -1; and the rows of
    `known` that it stands for, the likeliest first. `ids` are those of the known points.

    A coarse number such as 0.5 is near some known point by luck, and taking it for that point would
    misplace the run. So a rounded match counts only if luck cannot explain it: either in that row, or in
    the table as a whole.
    """
    x, spread = table.x, np.array([marginal.std or TINY for marginal in joint.marginals])
    places = {number(index): at for at, index in enumerate(ids)}
    hints = [-1] * len(x) if table.ids is None else [places.get(given, -1) for given in table.ids.tolist()]
    slack = table.x_tolerance * (1 + 1e-9) + 1e-15 * np.abs(x)
    exact = defaultdict(list)
    for at, point in enumerate(known + 0.0):
        exact[point.tobytes()].append(at)
    shares = np.minimum(slack, math.sqrt(3) * spread) / (math.sqrt(3) * spread)
    luck, column = shares.prod(axis=1), int(np.argmin(np.median(shares, axis=0)))
    order = np.argsort(known[:, column])
    starts = np.searchsorted(known[order, column], x[:, column] - slack[:, column], "left")
    stops = np.searchsorted(known[order, column], x[:, column] + slack[:, column], "right")
    matches, chances, doubtful = [], [], []
    for row, (point, hint) in enumerate(zip(x + 0.0, hints, strict=True)):
        if hint >= 0 and (np.abs(known[hint] - point) <= slack[row]).all():
            near, chance = [hint], luck[row]
        elif point.tobytes() in exact:
            near, chance = exact[point.tobytes()], luck[row] * len(known)
        else:
            window = order[starts[row] : stops[row]]
            distance = (np.abs(known[window] - point) / np.maximum(slack[row], 1e-300)).max(axis=1)
            closest = np.argsort(distance)[: min(_MOST_NEIGHBOURS, np.count_nonzero(distance <= 1))]
            near, chance = window[closest].tolist(), luck[row] * len(known)
        matches.append(near)
        chances.append(-math.expm1(-chance))
        if near and chance > _CHANCE and not np.array_equal(known[near[0]], point):
            doubtful.append(row)
    if not _beyond_luck(sum(map(bool, matches)), sum(chances), len(x)):
        for row in doubtful:
            matches[row] = []
    return hints, matches


def same_numbers(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two outputs are equal, or one is the other rounded to three digits or more."""
    if a.size != b.size:
        return False
    a, b = a.ravel(), b.ravel()
    if (a == b).all():
        return True
    differing = ~np.isclose(a, b, rtol=1e-12, atol=0)
    return all(map(_is_rounding, a[differing].tolist(), b[differing].tolist()))


def _is_rounding(one: float, other: float) -> bool:
    three_digits = 5e-3 * max(abs(one), abs(other))
    return abs(one - other) <= min(max(_half_digit(one), _half_digit(other)), three_digits)


def more_precise(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Merge two outputs that are the `same_numbers`, each entry from the one with more digits."""
    best, offered = old.flatten(), new.ravel()
    for at in np.flatnonzero(best != offered):
        differs = abs(best[at] - offered[at]) > 1e-14 * abs(best[at])
        if differs and _half_digit(offered[at]) < _half_digit(best[at]):
            best[at] = offered[at]
    return best.reshape(old.shape)


def _half_digit(value: float) -> float:
    digits, _, exponent = np.format_float_scientific(value, trim="-").partition("e")
    return float(0.5000001 * 10.0 ** (int(exponent) - len(digits.partition(".")[2])))


def _beyond_luck(matches: int, expected: float, rows: int) -> bool:
    """Whether so many matches are no luck, by Chernoff's bound on a sum of independent chances."""
    if matches <= expected or 2 * matches < rows:
        return False
    share, chance = matches / rows, max(expected / rows, 1e-300)
    surprise = share * math.log(share / chance)
    if share < 1:
        surprise += (1 - share) * math.log((1 - share) / (1 - chance))
    return rows * surprise > -math.log(_CHANCE)
