"""The automatic method: race several models on held-out runs, blend the best, and expand the blend."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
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
NARROW_SCAN, WIDE_SCAN, WIDEST_SCAN = 2000, 60_000, 400_000
"""The largest total-degree set that the greedy search scans: on a fold, on all runs, and if that fails."""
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
    fits, description = (
        fitter.settled(subsets) if fitter.found.doubt < SETTLED else fitter.blended(subsets, judges)
    )
    return [
        Recovery(sparse.to_indices(fit.terms, problem.scope.dim), fit.coefficients, description)
        for fit in fits
    ]


class _Fitter:
    def __init__(self, problem: Problem, advance: Callable[[], None]) -> None:
        self.problem, self.advance, scope = problem, advance, problem.scope
        self.everything = np.arange(len(problem.x))
        self.scan = sparse.union(scope.total_degree(NARROW_SCAN), scope.univariate(8))[0]
        wide = sparse.union(self.scan, scope.total_degree(WIDE_SCAN, pairs=True), scope.univariate(20))[0]
        self.found = self._search(self.everything, wide)
        if self.found.noise > 0.15 and len(problem.x) >= 100:
            widest = sparse.union(wide, scope.total_degree(min(WIDEST_SCAN, 10**8 // len(problem.x))))[0]
            if len(widest) > len(wide):
                again = self._search(self.everything, widest)
                if again.length < self.found.length - 20:
                    self.found, wide = again, widest
        # Folds repeat the costly wide scan only if it found what a climb from simple terms would not.
        reached = sparse.union(self.scan, scope.neighbours(self.found.terms))[0]
        if self.found.noise < 0.3 and len(sparse.without(self.found.terms, reached)):
            self.scan = wide

    def settled(self, subsets: Sequence[Ints]) -> tuple[list[Polynomial], str]:
        """The greedy fit alone. Terms far above its residual owe nothing to a fold's held-out runs."""
        p, noise = self.problem, self.found.noise
        whole = self._regress(self.everything)
        sure = np.abs(whole.coefficients).max(axis=1) > 1000 * noise
        sure[0], fits = True, [whole]
        for rows in subsets:
            x, u, terms = p.x[rows], p.u[rows], whole.terms[sure]
            if len(rows) < max(0.6 * len(p.x), len(terms)):
                fits += _expansions([Blend(self._fit(["greedy"], rows), {"greedy": 1.0})])
            else:
                if noise > 100 * greedy.EXACT:
                    terms = self._search(rows, self.scan, terms).terms
                fits.append(members.regress(p.families, terms, x, u))
            self.advance()
        return fits, f"from {members.LABELS['greedy']}, which leaves a relative residual of {noise:.0e}"

    def blended(self, subsets: Sequence[Ints], judges: int) -> tuple[list[Polynomial], str]:
        problem, runs = self.problem, [self.everything, *subsets[:judges]]
        folds, best, direct = self._race(subsets[:judges])
        choice = direct if direct.error < 1.02 * best.error else best
        models = [self._fit_all(choice, folds[0]), *folds]
        self.advance()
        blends = [Blend(fitted, choice.weights) for fitted in models]
        reach = (
            None
            if problem.scope.limited
            else taming.trusted_reach(problem.marginals, problem.x, blends, choice.error)
        )
        fits, loss = self._expand(choice, models, runs, reach, None)
        if reach is None and choice.error**2 + loss > direct.error**2 and not choice.polynomial:
            choice = direct  # expanding the blend lost more than blending gained
            models[0] = self._fit_all(choice, folds[0])
            fits, _ = self._expand(choice, models, runs, None, None)
        if rest := subsets[judges:]:
            later = []
            for rows in rest:
                later.append(self._fit(list(choice.weights), rows))
                self.advance()
            fits += self._expand(choice, later, rest, reach, fits[0].terms)[0]
        ranked = sorted(choice.weights.items(), key=lambda item: -item[1])
        parts = [members.LABELS[name] + (f" ({weight:.0%})" if weight < 1 else "") for name, weight in ranked]
        return fits, f"from {', '.join(parts)}{'' if reach is None else ', held in check beyond the runs'}"

    def _race(self, trainings: Sequence[Ints]) -> tuple[list[Models], Choice, Choice]:
        """The members on each fold, the best blend of them, and the best that needs no projection."""
        x, u = self.problem.x, self.problem.u
        names = entrants = members.eligible(len(x), u.shape[1], self.problem.scope)
        folds: list[Models] = [{} for _ in trainings]
        misses: dict[str, Floats] = {name: np.empty(0) for name in names}

        def enter(names: Sequence[str], k: int) -> None:
            held = np.setdiff1d(self.everything, trainings[k])
            for name, model in self._fit([n for n in names if n not in folds[k]], trainings[k]).items():
                miss = np.clip(np.nan_to_num(u[held] - model(x[held]), nan=1e6), -1e6, 1e6)
                folds[k][name], misses[name] = model, np.append(misses[name], miss)

        def rms(name: str) -> float:
            return float(np.sqrt(np.mean(misses[name] ** 2)))

        for k in range(len(trainings)):
            enter(names, k)
            self.advance()
            limit = min(map(rms, names)) * (1.25 + 16 * u.shape[1] / len(misses[names[0]]))
            names = members.distinct([name for name in names if rms(name) <= limit], folds[k])
        # A member that dropped out returns if the leaders have since done worse than it did.
        swings = taming.instability(self.problem.marginals, x, folds, names)
        leading = np.hypot([rms(name) for name in names], np.linalg.norm(swings, axis=0)).min()
        if returning := [name for name in entrants if name not in names and 1.1 * rms(name) < leading]:
            for k in range(len(trainings)):
                enter(returning, k)
            names += returning
            swings = taming.instability(self.problem.marginals, x, folds, names)
        residuals = np.column_stack([misses[name] for name in names])

        def choose(among: Sequence[str]) -> Choice:
            if not (columns := [k for k, name in enumerate(names) if name in among]):
                return Choice({}, np.inf)
            weights, error = stacking.stack(residuals[:, columns], swings[:, columns])
            return Choice({names[k]: float(w) for k, w in zip(columns, weights, strict=True) if w}, error)

        return folds, choose(names), choose(members.POLYNOMIAL)

    def _search(self, rows: Ints, scan: Ints, start: Ints | None = None) -> greedy.Support:
        """A greedy search. One that breaks down has found nothing."""
        p = self.problem
        if np.ptp(p.u[rows], axis=0).any():
            with suppress(np.linalg.LinAlgError, ValueError):
                return greedy.search(p.families, p.x[rows], p.u[rows], p.scope, scan, start)
        return greedy.Support(
            p.scope.univariate(0) if start is None else start, np.ones(len(rows)), np.inf, np.inf
        )

    def _fit(self, names: Sequence[str], rows: Ints, starts: Mapping[str, Model] | None = None) -> Models:
        p = self.problem
        return members.fit_members(names, p.families, p.x[rows], p.u[rows], p.scope, self.scan, starts or {})

    def _fit_all(self, choice: Choice, starts: Models) -> Models:
        """This fit goes on from a fold's. The reverse would let a fold see its held-out runs."""
        others = self._fit([name for name in choice.weights if name != "greedy"], self.everything, starts)
        return {"greedy": self._regress(self.everything), **others}

    def _regress(self, rows: Ints) -> Polynomial:
        return members.regress(
            self.problem.families, self.found.terms, self.problem.x[rows], self.problem.u[rows]
        )

    def _expand(
        self,
        choice: Choice,
        models: Sequence[Models],
        runs: Sequence[Ints],
        reach: float | None,
        start: Ints | None,
    ) -> tuple[list[Polynomial], float]:
        """The blends' expansions, and the mean square that they leave out."""
        p, tolerance = self.problem, PROJECTION_SHARE * choice.error
        boxes = [None if reach is None else taming.box(p.marginals, p.x[rows], reach) for rows in runs]
        # The runs cannot say how to continue. The folds do it both ways, so the intervals see the doubt.
        blends = [
            Blend(fitted, choice.weights, boxes[k], level=k % 2 == 1) for k, fitted in enumerate(models)
        ]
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
        found = project(p.families, p.marginals, values, start, tolerance, most)
        parts = np.split(found.coefficients, len(blends), axis=1)
        return [Polynomial(p.families, found.terms, part) for part in parts], found.loss


def _expansions(blends: Sequence[Blend]) -> list[Polynomial]:
    return [polynomial for blend in blends if (polynomial := blend.polynomial())]
