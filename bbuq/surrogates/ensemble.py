"""Surrogates made of others: a weighted sum, columns side by side, and a continuation beyond the runs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.surrogates.expansion import Expansion, aligned
from bbuq.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Ensemble(Surrogate):
    members: tuple[Surrogate, ...]
    weights: tuple[float | Floats, ...]
    """Each member has one weight, or one for each column."""

    def predict(self, x: Floats) -> Floats:
        parts = zip(self.weights, self.members, strict=True)
        return np.asarray(sum(weight * member.predict(x) for weight, member in parts))


def weighted_sum(members: Sequence[Surrogate], weights: Sequence[float]) -> Surrogate:
    """One expansion if all the members are expansions, and else an ensemble."""
    expansions = [member for member in members if isinstance(member, Expansion)]
    if len(expansions) < len(members):
        return Ensemble(tuple(members), tuple(weights))
    terms, coefficients = aligned(expansions)
    return Expansion(expansions[0].basis, terms, np.tensordot(weights, coefficients, 1))


@dataclass(frozen=True, eq=False)
class Stacked(Surrogate):
    """The columns of several surrogates, one after another."""

    parts: tuple[Surrogate, ...]

    def predict(self, x: Floats) -> Floats:
        return np.hstack([part.predict(x) for part in self.parts])


def stacked(parts: Sequence[Surrogate]) -> Surrogate:
    """One expansion if all the parts are expansions."""
    expansions = [part for part in parts if isinstance(part, Expansion)]
    if len(expansions) < len(parts):
        return Stacked(tuple(parts)) if len(parts) > 1 else parts[0]
    terms, coefficients = aligned(expansions)
    return Expansion(expansions[0].basis, terms, np.hstack(coefficients))


@dataclass(frozen=True, eq=False)
class Limited(Surrogate):
    """A surrogate with extrapolation limits: outside a box it is its own odd reflection."""

    inner: Surrogate
    box: Floats
    """Lower and upper ends: (2, d)."""
    tied: tuple[int, ...] = ()
    """Dependent inputs. They are drawn in together, towards the box's middle, since the box's faces lie
    where they never go."""

    def predict(self, x: Floats) -> Floats:
        edge = np.clip(x, *self.box)
        if tied := list(self.tied):
            middle, half = self.box[:, tied].mean(axis=0), np.ptp(self.box[:, tied], axis=0) / 2
            offsets = x[:, tied] - middle
            excess = (np.abs(offsets) / (half + TINY)).max(axis=1, keepdims=True)
            edge[:, tied] = np.where(excess > 1, middle + offsets / np.maximum(excess, 1), x[:, tied])
        values, beyond = self.inner.predict(edge), (edge != x).any(axis=1)
        mirrored = np.clip(2 * edge[beyond] - x[beyond], *self.box)
        values[beyond] = 2 * values[beyond] - self.inner.predict(mirrored)
        return values
