"""The models among which the automatic method chooses, and their weighted sum."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lstsq

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.expansion import evaluate
from bbuq.chaos.polynomials import Family
from bbuq.recovery import greedy, kernel, learned
from bbuq.recovery.scope import Scope

LABELS = {
    "mean": "the mean alone",
    "greedy": "a greedy sparse fit",
    "prior": "a learned prior",
    "bent": "a learned prior on a shifted logarithm",
    "kernel": "a Gaussian process",
    "ridges": "a Gaussian process with learned directions",
}
POLYNOMIAL = ("mean", "greedy", "prior")
FEWEST_RUNS, FEWEST_FOR_ALL = 3, 12

Model = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Polynomial:
    families: Sequence[Family]
    terms: Ints
    coefficients: Floats
    """(terms, k)."""

    def __call__(self, x: Floats) -> Floats:
        return evaluate(self.families, self.terms, self.coefficients, x)


def regress(families: Sequence[Family], terms: Ints, x: Floats, u: Floats) -> Polynomial:
    """Least squares, of least norm where the runs cannot tell some terms apart."""
    psi = sparse.Factors(families, x)(terms).T
    return Polynomial(families, terms, lstsq(psi, u, cond=1e-13, lapack_driver="gelsy")[0])


def eligible(runs: int, outputs: int, scope: Scope) -> list[str]:
    names = list(POLYNOMIAL)
    if outputs == 1 and runs >= FEWEST_FOR_ALL and not scope.limited:
        names.append("bent")
        if runs <= kernel.MOST_RUNS and scope.dim <= kernel.MOST_INPUTS:
            names += ["kernel", "ridges"] if scope.dim > 1 else ["kernel"]
    return names


def distinct(names: Sequence[str], models: Mapping[str, Model]) -> list[str]:
    """Without the linked member, if its link is so straight that it repeats the plain one."""
    bent = models.get("bent")
    repeats = "prior" in names and isinstance(bent, learned.Learned) and abs(bent.link.bend) < 0.05
    return [name for name in names if not (repeats and name == "bent")]


def fit_members(
    names: Collection[str],
    families: Sequence[Family],
    x: Floats,
    u: Floats,
    scope: Scope,
    wide: Ints,
    starts: Mapping[str, Any],
) -> dict[str, Model]:
    """Fit the named members to `u` (n, k), each going on from its model in `starts`, if any.

    A member that breaks down is replaced by the mean, which held-out runs then weigh as it deserves.
    """
    mean = Polynomial(families, scope.univariate(0), u.mean(axis=0, keepdims=True))
    models: dict[str, Model] = {}

    def fit(name: str) -> Model:
        start = None if isinstance(starts.get(name), Polynomial) else starts.get(name)
        if name == "greedy":
            return regress(families, greedy.search(families, x, u, scope, wide).terms, x, u)
        if name in ("prior", "bent"):
            return learned.learn(families, x, u, scope, bent=name == "bent", start=start)
        if name == "kernel" or start:
            return kernel.learn(families, x, u, start)
        plain = models.get("kernel")
        return kernel.add_ridges(
            plain if isinstance(plain, kernel.Process) else kernel.learn(families, x, u), x, u
        )

    for name in names:
        models[name] = mean
        if name != "mean" and len(x) >= FEWEST_RUNS and np.ptp(u, axis=0).any():
            with suppress(np.linalg.LinAlgError, ValueError), np.errstate(all="ignore"):
                if np.isfinite((model := fit(name))(x[:100])).all():
                    models[name] = model
    return models


def as_polynomial(model: Model) -> Polynomial | None:
    """The model's expansion. For one with a link, that of its linear part."""
    if isinstance(model, learned.Learned):
        coefficients = model.link.span * model.coefficients
        coefficients[0] += model.link.low
        return Polynomial(model.families, model.terms, coefficients)
    return model if isinstance(model, Polynomial) else None


@dataclass(frozen=True)
class Blend:
    models: Mapping[str, Model]
    weights: Mapping[str, float]
    box: Floats | None = None
    """Lower and upper ends (2, d). Beyond them the blend is continued from within, and so stays tame."""
    level: bool = False
    """Whether it is continued level, or else with its slope, as its own odd reflection."""

    def __call__(self, x: Floats) -> Floats:
        if self.box is None:
            return self._sum(x)
        edge = np.clip(x, *self.box)
        values, beyond = self._sum(edge), (edge != x).any(axis=1)
        if not self.level:
            values[beyond] = 2 * values[beyond] - self._sum(np.clip(2 * edge[beyond] - x[beyond], *self.box))
        return values

    def _sum(self, x: Floats) -> Floats:
        return np.asarray(sum(weight * self.models[name](x) for name, weight in self.weights.items()))

    def polynomial(self) -> Polynomial | None:
        """The sum of the members' expansions, with the largest terms first. None if no member has one."""
        parts = [(w, part) for name, w in self.weights.items() if (part := as_polynomial(self.models[name]))]
        if not parts:
            return None
        terms, places = sparse.union(*(part.terms for _, part in parts))
        coefficients = np.zeros((len(terms), parts[0][1].coefficients.shape[1]))
        for (weight, part), place in zip(parts, places, strict=True):
            coefficients[place] += weight * part.coefficients
        order = sparse.by_size((coefficients**2).sum(axis=1))
        return Polynomial(parts[0][1].families, terms[order], coefficients[order])
