"""The automatic method: race several models on held-out runs, blend the best, and expand the blend."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import Family
from bbuq.inputs.distributions import Distribution
from bbuq.recovery import greedy, members, stacking, taming
from bbuq.recovery.members import Blend, Model, Polynomial
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.projection import project
from bbuq.recovery.scope import Scope

SETTLED = 1e-6
"""A sparse fit that is this sure ends the search: few solvers print more digits."""
WIDE_SCAN, NARROW_SCAN = 60_000, 2000
"""The most terms of the total-degree set that the greedy search scans: on all the runs, and on a fold."""
PROJECTION_SHARE = 0.15
"""The blend is expanded to within this share of its own error."""

Models = dict[str, Model]


@dataclass(frozen=True)
class Problem:
    families: Sequence[Family]
    marginals: Sequence[Distribution]
    scope: Scope
    x: Floats
    u: Floats
    """(n, k), each column of mean 0 and variance 1."""


@dataclass(frozen=True)
class Choice:
    weights: dict[str, float]
    error: float
    """The blend's rms error on the held-out runs."""

    @property
    def polynomial(self) -> bool:
        return set(self.weights) <= set(members.POLYNOMIAL)


def recover_auto(
    problem: Problem, subsets: Sequence[Ints], judges: int, advance: Callable[[], None]
) -> list[Recovery]:
    """The fit on all the runs, then one on each of the `subsets` of the runs.

    The first `judges` subsets are folds, whose held-out runs weigh the members. The fit on all the
    runs does not depend on the later subsets.
    """
    fitter = _Fitter(problem, advance)
    fits, description = fitter.settled(subsets) if fitter.found.doubt < SETTLED else fitter.blended(subsets, judges)
    return [Recovery(sparse.to_indices(fit.terms, problem.scope.dim), fit.coefficients, description) for fit in fits]


class _Fitter:
    def __init__(self, problem: Problem, advance: Callable[[], None]) -> None:
        self.problem, self.advance, scope = problem, advance, problem.scope
        self.everything = np.arange(len(problem.x))
        self.scan = sparse.union(scope.total_degree(NARROW_SCAN), scope.univariate(8))[0]
        wide = sparse.union(self.scan, scope.total_degree(WIDE_SCAN, pairs=True), scope.univariate(20))[0]
        self.found = greedy.search(problem.families, problem.x, problem.u, scope, wide)
        # Folds repeat the costly wide scan only if it found what a climb from simple terms would not.
        reached = sparse.union(self.scan, scope.neighbours(self.found.terms))[0]
        if self.found.noise < 0.3 and len(sparse.without(self.found.terms, reached)):
            self.scan = wide

    def settled(self, subsets: Sequence[Ints]) -> tuple[list[Polynomial], str]:
        """The greedy fit alone. Terms that leave no residual at all owe nothing to a fold's held-out runs."""
        terms, noise, n = self.found.terms, self.found.noise, len(self.everything)
        fits = [self._regress(self.everything)]
        for rows in subsets:
            if noise < 100 * greedy.EXACT and len(rows) >= max(len(terms), 0.75 * n):
                fits.append(self._regress(rows))
            else:
                fits += _expansions([Blend(self._fit(["greedy"], rows), {"greedy": 1.0})])
        return fits, f"from {members.LABELS['greedy']}, with a residual of {noise:.0e} of the standard deviation"

    def blended(self, subsets: Sequence[Ints], judges: int) -> tuple[list[Polynomial], str]:
        problem, runs = self.problem, [self.everything, *subsets[:judges]]
        folds, best, direct = self._race(subsets[:judges])
        choice = direct if direct.error < 1.02 * best.error else best
        models = [self._fit_all(choice, folds[0]), *folds]
        blends = [Blend(fitted, choice.weights) for fitted in models]
        reach = None if problem.scope.limited else taming.trusted_reach(problem.marginals, problem.x, blends, choice.error)
        fits, loss = self._expand(choice, models, runs, reach, None)
        if reach is None and choice.error**2 + loss > direct.error**2 and not choice.polynomial:
            choice = direct  # expanding the blend lost more than blending gained
            models[0] = self._fit_all(choice, folds[0])
            fits, _ = self._expand(choice, models, runs, None, None)
        if rest := subsets[judges:]:
            later = [self._fit(list(choice.weights), rows) for rows in rest]
            fits += self._expand(choice, later, rest, reach, fits[0].terms)[0]
        ranked = sorted(choice.weights.items(), key=lambda item: -item[1])
        parts = [members.LABELS[name] + (f" ({weight:.0%})" if weight < 1 else "") for name, weight in ranked]
        return fits, f"from {', '.join(parts)}{'' if reach is None else ', held in check beyond the runs'}"

    def _race(self, trainings: Sequence[Ints]) -> tuple[list[Models], Choice, Choice]:
        """The members on each fold, the best blend of them, and the best that needs no projection."""
        x, u = self.problem.x, self.problem.u
        names, folds = members.eligible(len(x), u.shape[1], self.problem.scope), []
        residuals = np.empty((0, len(names)))
        for rows in trainings:
            folds.append(self._fit(names, rows))
            held = np.setdiff1d(self.everything, rows)
            misses = np.column_stack([(u[held] - folds[-1][name](x[held])).ravel() for name in names])
            residuals = np.vstack([residuals, np.clip(np.nan_to_num(misses, nan=1e6), -1e6, 1e6)])
            alive = stacking.contenders(residuals, len(residuals) // u.shape[1])
            names, residuals = [n for n, kept in zip(names, alive, strict=True) if kept], residuals[:, alive]
        swings = taming.instability(self.problem.marginals, x, folds, names)

        def choose(among: Sequence[str]) -> Choice:
            if not (columns := [k for k, name in enumerate(names) if name in among]):
                return Choice({}, np.inf)
            weights, error = stacking.stack(residuals[:, columns], swings[:, columns])
            return Choice({names[k]: float(w) for k, w in zip(columns, weights, strict=True) if w}, error)

        return folds, choose(names), choose(members.POLYNOMIAL)

    def _fit(self, names: Sequence[str], rows: Ints, starts: Mapping[str, Model] | None = None) -> Models:
        p = self.problem
        models = members.fit_members(names, p.families, p.x[rows], p.u[rows], p.scope, self.scan, starts or {})
        self.advance()
        return models

    def _fit_all(self, choice: Choice, starts: Models) -> Models:
        """The fit on all the runs goes on from a fold's. The reverse would let a fold see its held-out runs."""
        others = self._fit([name for name in choice.weights if name != "greedy"], self.everything, starts)
        return {"greedy": self._regress(self.everything), **others}

    def _regress(self, rows: Ints) -> Polynomial:
        return members.regress(self.problem.families, self.found.terms, self.problem.x[rows], self.problem.u[rows])

    def _expand(
        self, choice: Choice, models: Sequence[Models], runs: Sequence[Ints], reach: float | None, start: Ints | None
    ) -> tuple[list[Polynomial], float]:
        """The blends' expansions, and the mean square that they leave out."""
        p, tolerance = self.problem, PROJECTION_SHARE * choice.error
        boxes = [None if reach is None else taming.box(p.x[rows], reach) for rows in runs]
        blends = [Blend(fitted, choice.weights, box) for fitted, box in zip(models, boxes, strict=True)]
        if reach is None and choice.polynomial:
            return _expansions(blends), 0.0
        if start is None:
            start = p.scope.univariate(1)
            if guess := blends[0].polynomial():
                large = np.abs(guess.coefficients).max(axis=1) > tolerance / 10
                start = sparse.union(start, guess.terms[large][: 2 * len(p.x)])[0]

        def values(x: Floats) -> Floats:
            return np.hstack([blend(x) for blend in blends])

        most = max(25 * len(p.x), 4 * p.scope.dim)
        found = project(p.families, p.marginals, p.scope, values, start, tolerance, most)
        parts = np.split(found.coefficients, len(blends), axis=1)
        return [Polynomial(p.families, found.terms, part) for part in parts], found.loss


def _expansions(blends: Sequence[Blend]) -> list[Polynomial]:
    return [polynomial for blend in blends if (polynomial := blend.polynomial())]
