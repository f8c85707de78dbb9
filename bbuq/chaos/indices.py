"""Total-order sets of multi-indices, in the paper's order."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, chain, islice
from math import comb

import numpy as np

from bbuq.arrays import Ints


def total_order(
    dim: int,
    order: int,
    *,
    terms: int | None = None,
    interactions: int | None = None,
    max_degrees: Sequence[int] | None = None,
) -> Ints:
    """The multi-indices of total degree up to `order`, (P, dim), or the first `terms` of them.

    Degrees rise. Within one, terms of the first k inputs come before any that uses input k + 1.
    A term has at most `interactions` inputs, and input j at most the degree `max_degrees[j]`.
    Terms past `terms` are never formed.
    """
    caps = [order] * dim if max_degrees is None else [int(cap) for cap in max_degrees]
    room, highest = [0, *accumulate(caps)], max(caps)

    def of_degree(degree: int, inputs: int, slots: int) -> Iterator[tuple[tuple[int, int], ...]]:
        """Terms in the first `inputs` inputs and at most `slots` of them, as (input, degree) pairs."""
        if degree == 0:
            yield ()
        elif slots > 0:
            for last in range(inputs):
                left_over = min(room[last], (slots - 1) * highest)
                for power in range(max(1, degree - left_over), min(degree, caps[last]) + 1):
                    for rest in of_degree(degree - power, last, slots - 1):
                        yield (*rest, (last, power))

    slots = dim if interactions is None else interactions
    every = chain.from_iterable(of_degree(degree, dim, slots) for degree in range(min(order, room[-1]) + 1))
    chosen = list(islice(every, terms))
    rows = np.repeat(np.arange(len(chosen)), [len(term) for term in chosen])
    pairs = np.array(list(chain.from_iterable(chosen)), dtype=int).reshape(-1, 2)
    indices = np.zeros((len(chosen), dim), dtype=np.int16)
    indices[rows, pairs[:, 0]] = pairs[:, 1]
    return indices


def count_terms(
    dim: int,
    order: int,
    *,
    terms: int | None = None,
    interactions: int | None = None,
    max_degrees: Sequence[int] | None = None,
) -> int:
    """The length of `total_order` with the same arguments, without forming it."""
    slots = min(dim, order, dim if interactions is None else interactions)
    if max_degrees is None or min(max_degrees) >= order:
        count = sum(comb(dim, used) * comb(order, used) for used in range(slots + 1))
    else:
        count = _count_capped(min(order, sum(map(int, max_degrees))), slots, max_degrees)
    return count if terms is None else min(count, terms)


def _count_capped(order: int, slots: int, caps: Sequence[int]) -> int:
    # ways[s, p] counts the terms in s of the inputs so far, of degree up to p. Python's ints cannot overflow.
    limited = slots < min(order, len(caps))
    ways = np.zeros((slots + 1 if limited else 1, order + 1), dtype=object)
    ways[0] = 1
    for cap in map(int, caps):
        below = np.cumsum(ways, axis=1) - ways
        raised = below.copy()
        if cap < order:
            raised[:, cap:] -= below[:, : order + 1 - cap]
        if limited:
            ways[1:] += raised[:-1]
        else:
            ways += raised
    return int(ways[:, -1].sum())
