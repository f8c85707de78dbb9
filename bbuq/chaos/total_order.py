"""Total-order sets of multi-indices, in the paper's order."""

from math import comb

import numpy as np

from bbuq.arrays import Ints
from bbuq.chaos.terms import CONSTANT, RADIX, factors, stack


def total_order(highest: Ints, order: int, size: int | None = None, interactions: int | None = None) -> Ints:
    """The terms of total degree up to `order`, or the first `size` of them. Later ones are never formed.

    Degrees rise. Within one, terms of the first k inputs come before any that uses input k + 1.
    A term has at most `interactions` inputs, and input j at most the degree `highest[j]`.
    """
    levels, room = [CONSTANT], count_terms(highest, order, size, interactions) - 1
    while room:
        # Raising the last input of a term, or adding a later one, makes each term of the next degree once.
        lower = levels[-1]
        last, degree = factors(lower[:, 0])
        raised = lower[(degree > 0) & (degree < highest[last])] + (np.arange(lower.shape[1]) == 0)
        parents = lower[np.count_nonzero(lower, axis=1) < (interactions or order)]
        linear = np.flatnonzero(highest) * RADIX + 1
        counts = np.searchsorted(parents[:, 0], linear)
        starts = np.cumsum(counts) - counts
        joining = np.repeat(np.arange(len(linear)), counts * (starts < room))
        joined = np.column_stack([linear[joining], parents[np.arange(len(joining)) - starts[joining]]])
        level = stack(joined, raised)
        levels.append(level[np.argsort(level[:, 0], kind="stable")[:room]])
        room -= len(levels[-1])
    return stack(*levels)


def count_terms(highest: Ints, order: int, size: int | None = None, interactions: int | None = None) -> int:
    """The length of `total_order` with the same arguments, without forming it."""
    dim = len(highest)
    slots = min(dim, order, interactions or dim)
    if highest.min() >= order:
        count = sum(comb(dim, used) * comb(order, used) for used in range(slots + 1))
    else:
        count = _count_capped(min(order, int(highest.sum())), slots, highest.tolist())
    return min(count, size or count)


def _count_capped(order: int, slots: int, caps: list[int]) -> int:
    # ways[s, p] counts the terms in s of the inputs so far, of degree up to p. Python's ints cannot overflow.
    limited = slots < min(order, len(caps))
    ways = np.zeros((slots + 1 if limited else 1, order + 1), dtype=object)
    ways[0] = 1
    for cap in caps:
        below = np.cumsum(ways, axis=1) - ways
        raised = below.copy()
        if cap < order:
            raised[:, cap:] -= below[:, : order + 1 - cap]
        if limited:
            ways[1:] += raised[:-1]
        else:
            ways += raised
    return int(ways[:, -1].sum())
