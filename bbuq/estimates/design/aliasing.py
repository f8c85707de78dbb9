"""The effects that a design cannot see, because at its points they equal others."""

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.caveats import Caveat, Kind
from bbuq.inputs.conformity import listed
from bbuq.inputs.distributions import Integer
from bbuq.inputs.joint import Joint

FEWEST_LEVELS = 4
"""Three values of an input fix a parabola, and leave none to check it."""
SEEN, FALSE_ALARMS = 0.01, 1e-4
"""An effect is unseen if the runs show less than this of its square, and random ones would show more."""
ROUNDING = 1e-12
"""What rounding leaves of an effect that is not seen at all."""
MEMBER = 0.1
"""An input takes part in a relation with this share of the largest weight in it."""


def blind_spots(joint: Joint, x: Floats) -> list[Caveat]:
    names, n = np.array(joint.columns), len(x)
    whole = np.array([isinstance(marginal, Integer) for marginal in joint.marginals])
    levels = np.array([len(np.unique(column)) for column in x.T])
    few = ~whole & (levels < min(FEWEST_LEVELS, n))
    effects = [
        f"how {name} acts beyond its {count} value{'s' * (count > 1)}"
        for name, count in zip(names[few], levels[few].tolist(), strict=True)
    ]
    # Few random runs can leave a combination of two-valued inputs empty.
    tried = (levels > 1) & (~whole | (4 * 0.75**n * joint.dim**2 < FALSE_ALARMS))
    names, x, u = names[tried], x[:, tried], joint.cdf(x)[:, tried]
    if related := _related(x) or ((x > 0).all() and _related(np.log(x))):
        return [Kind.DEPENDENT_RUNS(inputs=listed(names[related].tolist()))]
    effects += [f"whether {a} and {b} interact" for a, b in names[_aliased_pairs(u)]]
    return [Kind.UNSEEN_EFFECTS(effects=listed(effects, "; "))] if effects else []


def _standardised(x: Floats) -> Floats:
    z = x / np.abs(x).max(axis=0, initial=TINY)
    z -= z.mean(axis=0)
    return np.asarray(z / (z.std(axis=0) + TINY))


def _by_chance(spare: int, tests: int) -> float:
    """A mean square that random runs hardly ever go under, with so many `spare` degrees of freedom."""
    return max(SEEN * (FALSE_ALARMS / tests) ** (2 / spare), ROUNDING) if spare > 1 else -np.inf


def _related(x: Floats) -> list[int]:
    """The columns that a linear relation ties together."""
    (n, dim), z = x.shape, _standardised(x)
    if dim < 2:
        return []
    values, vectors = np.linalg.eigh(z.T @ z / n)
    least = (1 - np.sqrt(dim / n)) ** 2  # Marchenko and Pastur's edge.
    weights = np.linalg.norm(vectors[:, values < least * _by_chance(n - dim, 1)], axis=1)
    return np.flatnonzero(weights > MEMBER * weights.max()).tolist()


def _aliased_pairs(u: Floats) -> np.ndarray:
    """(pairs, 2): the columns whose product is, at the runs, a linear function of the two."""
    (n, dim), z = u.shape, _standardised(u)
    rho, skew = z.T @ z / n, (z * z).T @ z / n
    explained = (skew**2 + skew.T**2 - 2 * rho * skew * skew.T) / np.maximum(1 - rho**2, ROUNDING)
    left = (z * z).T @ (z * z) / n - rho**2 - explained
    return np.argwhere(np.triu(left < _by_chance(n - 3, dim**2 + 1), 1))
