"""Points that top up the runs of earlier inputs to a sample of the present ones.

Take a fresh sample of the present density q, and let the k-th point be passed over if k q(x) is at most
n p(x), the density of the n runs that were made for p. What is left goes where those runs are too few, and
does not depend on how many points are asked for.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bbuq.arrays import TINY, Floats, Ints
from bbuq.errors import BbuqError
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.empirical import FEWEST_MEASUREMENTS, Empirical
from bbuq.inputs.joint import Joint
from bbuq.inputs.measurements import dependence

_POINTS_AT_ONCE = 4096
_CELL_PROBABILITY = 1e-3
"""Densities are compared on a cell around each point, with so much present probability on either side."""


class Stratum(NamedTuple):
    """Runs that amount to a sample of this `size` from these inputs."""

    joint: Joint
    size: int


def top_up(
    joint: Joint, earlier: Sequence[Stratum], design: str, seed: int, count: int
) -> tuple[Floats, Ints]:
    """The first `count` points, and with each one the size of the sample that the runs then amount to."""
    points: list[Floats] = [np.empty((0, joint.dim))]
    sizes, start = [np.empty(0, dtype=int)], 0
    while sum(map(len, sizes)) < count:
        x = joint.sample(design, seed, start, start + _POINTS_AT_ONCE)
        k = start + 1 + np.arange(len(x))
        start += len(x)
        wanted = np.all([k > size * _density_ratio(old, joint, x) for old, size in earlier], axis=0)
        points.append(x[wanted])
        sizes.append(k[wanted])
    return np.vstack(points)[:count], np.concatenate(sizes)[:count]


def _density_ratio(old: Joint, new: Joint, x: Floats) -> Floats:
    logarithm = np.zeros(len(x))
    for at in old.changed_columns(new):
        logarithm += np.log(_marginal_ratio(old.marginals[at], new.marginals[at], x[:, at]) + TINY)
    for sign, joint in ((1, old), (-1, new)):
        if tied := joint.copula.columns:
            logarithm += sign * joint.copula.log_density(joint.scores(x[:, tied], tied))
    return np.asarray(np.exp(np.minimum(logarithm, np.log(1 / TINY) / 2)))


def _marginal_ratio(old: Distribution, new: Distribution, values: Floats) -> Floats:
    if old.discrete or new.discrete:
        return np.asarray(old.mass(values) / np.maximum(new.mass(values), TINY) * new.discrete)
    u = new.cdf(values)
    reach = np.minimum(_CELL_PROBABILITY, np.minimum(u, 1 - u) / 2)
    low, high = new.ppf(u - reach), new.ppf(u + reach)
    present, former = (each.cdf(high) - each.cdf(low) + each.mass(values) for each in (new, old))
    return np.asarray(former / np.maximum(present, TINY))


def spanning(sources: Sequence[Joint], x: Floats) -> Joint:
    """Inputs that the runs `x` are a sample of, though they were drawn from all the `sources`."""
    first, last = sources[0], sources[-1]
    columns = sorted({at for source in sources for at in first.changed_columns(source)})
    changed = {first.columns[at]: _as_drawn(last.marginals[at], x[:, at]) for at in columns}
    plain = Joint({**last.inputs, **changed}, units=last.units, descriptions=last.descriptions)
    tied = sorted({at for source in sources for at in source.copula.columns})
    if not (set(tied) & set(columns) or any(first.changed_pairs(source) for source in sources)):
        return last.with_inputs(changed)
    try:
        pairs = dependence({plain.columns[at]: x[:, at] for at in tied if plain.continuous[at]})[0]
        return Joint(plain.inputs, spearman=pairs, units=last.units, descriptions=last.descriptions)
    except BbuqError:  # Too few runs to show it.
        return plain


def _as_drawn(declared: Distribution, values: Floats) -> Distribution:
    if isinstance(declared, Categorical):
        counts = np.bincount(values.astype(int), minlength=len(declared.labels))
        return Categorical(declared.labels, counts / len(values))
    return Empirical.unchecked(np.repeat(values, -(-FEWEST_MEASUREMENTS // len(values))))
