"""The effects that a design cannot see, because at its points they equal others."""

import numpy as np

from bbuq.arrays import TINY, Bools, Floats
from bbuq.caveats import Caveat, Kind
from bbuq.inputs.joint import Joint
from bbuq.words import listed

FEWEST_LEVELS = 5
"""Four values of an input fix a cubic, and leave none to check it."""
SEEN_SHARE = 0.01  # An effect is unseen if the runs show less than this share of its square.
UNSEEN_BY_CHANCE = 1e-4  # Random runs must show as little with no more than this probability.
ROUNDING_SQUARE = 1e-12
"""What rounding leaves of an effect that is not seen at all."""
TRIMMINGS = 4  # A relation is fitted so many times, each time to the runs nearest to it.
OBEYED_MISS = 0.005  # A run obeys it within so many standard deviations, which allows for printed digits.
MEMBER_SHARE = 0.1
"""An input takes part in a relation with this share of the largest weight in it."""


def blind_spots(joint: Joint, x: Floats) -> list[Caveat]:
    names, n = np.array(joint.columns), len(x)
    whole = ~joint.continuous
    levels = np.array([len(np.unique(column)) for column in x.T])
    few = ~whole & (levels < min(FEWEST_LEVELS, n))
    effects = [
        f"how {name} acts beyond its {count} values" if count > 1 else f"how {name} acts, as it never varies"
        for name, count in zip(names[few], levels[few].tolist(), strict=True)
    ]
    # Few random runs can leave a combination of two-valued inputs empty, and more so of rare values.
    rare = np.array(
        [1 - marginal.mass(column).max() for marginal, column in zip(joint.marginals, x.T, strict=True)]
    )
    emptiest = np.minimum(rare, 0.5) * min(rare[rare > 0].min(initial=0.5), 0.5)
    tried = (levels > 1) & (~whole | (4 * (1 - emptiest) ** n * joint.dim**2 < UNSEEN_BY_CHANCE))
    names, x, u = names[tried], x[:, tried], joint.cdf(x)[:, tried]
    if related := _related(x) or ((x > 0).all() and _related(np.log(x))):
        return [Kind.DEPENDENT_RUNS(inputs=listed(names[related].tolist()))]
    effects += [f"whether {a} and {b} interact" for a, b in names[_aliased_pairs(u)]]
    return [Kind.UNSEEN_EFFECTS(effects=listed(effects, "; "))] if effects else []


def patterned(joint: Joint, x: Floats) -> Bools:
    """The runs that follow a pattern: they share a continuous input's value, or obey a linear relation."""
    in_pattern = np.zeros(len(x), dtype=bool)
    continuous = np.flatnonzero(joint.continuous)
    for i in continuous:
        _, value, counts = np.unique(x[:, i], return_inverse=True, return_counts=True)
        in_pattern |= (counts[value] > 2) & (joint.marginals[i].mass(x[:, i]) == 0)
    if 1 < len(continuous) < len(x) / 3 and not in_pattern.any():
        z, half = _standardised(x[:, continuous]), np.arange(len(x))
        for _ in range(TRIMMINGS):
            centred = z - z[half].mean(axis=0)
            misses = np.abs(centred @ np.linalg.eigh(centred[half].T @ centred[half])[1][:, 0])
            half = np.argsort(misses)[: 2 * len(x) // 3]
        in_pattern = (misses < OBEYED_MISS) & (misses[half].max() < OBEYED_MISS / 2)
    return in_pattern


def _standardised(x: Floats) -> Floats:
    z = x / np.abs(x).max(axis=0, initial=TINY)
    z -= z.mean(axis=0)
    return np.asarray(z / (z.std(axis=0) + TINY))


def _by_chance(spare: int, tests: int) -> float:
    """A mean square that random runs hardly ever go under, with so many `spare` degrees of freedom."""
    return (
        max(SEEN_SHARE * (UNSEEN_BY_CHANCE / tests) ** (2 / spare), ROUNDING_SQUARE) if spare > 1 else -np.inf
    )


def _related(x: Floats) -> list[int]:
    """The columns that a linear relation ties together."""
    (n, dim), z = x.shape, _standardised(x)
    if not 1 < dim < n - 1:
        return []
    values, vectors = np.linalg.eigh(z.T @ z / n)
    least = (1 - np.sqrt(dim / n)) ** 2  # Marchenko and Pastur's edge.
    weights = np.linalg.norm(vectors[:, values < least * _by_chance(n - dim, 1)], axis=1)
    return np.flatnonzero(weights > MEMBER_SHARE * weights.max()).tolist()


def _aliased_pairs(u: Floats) -> np.ndarray:
    """(pairs, 2): the columns whose product is, at the runs, a linear function of the two."""
    (n, dim), z = u.shape, _standardised(u)
    rho, skew = z.T @ z / n, (z * z).T @ z / n
    explained = (skew**2 + skew.T**2 - 2 * rho * skew * skew.T) / np.maximum(1 - rho**2, ROUNDING_SQUARE)
    left = (z * z).T @ (z * z) / n - rho**2 - explained
    return np.argwhere(np.triu(left < _by_chance(n - 3, dim**2 + 1), 1))
