"""Dependence between inputs, by a Gaussian copula: their normal scores are jointly normal."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from bbuq.arrays import Bools, Floats
from bbuq.chaos import recurrences
from bbuq.checks import real
from bbuq.errors import BbuqError, suggest
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.ties import BeforeTies, Learned, is_tied, untied_scores

MEASURES = ("pearson", "spearman")
TIED_PAIRS = "spearman with ties"
"""The key of the inputs' record under which those pairs stand."""
Pairs = dict[tuple[str, str], float]

LEAST_EIGENVALUE = 1e-6  # With a smaller one in the scores' correlations, one input follows from the others.
_SUGGESTED_EIGENVALUE = 0.005  # A suggested matrix has none smaller, which leaves room to round it.
_PROJECTIONS = 200  # So many steps seek that matrix.
_MOST_SUGGESTED = 12  # A message shows so many of its changes.

_SCORE_NODES = np.linspace(-7.5, 7.5, 3001)  # On these, an input is expanded in polynomials of its score.
_MEHLER_DEGREE = 50  # That series of Hermite polynomials ends here.
_RANK_DEGREE = 400  # Tied ranks jump, so their series converges slowly.


class Copula:
    """`columns` are the dependent inputs' places among `names`, and `matrix` their scores' correlations.

    `declared` has the pairs as they were given, by measure. Any other pair is uncorrelated.
    """

    def __init__(
        self, declared: Mapping[str, Pairs], names: Sequence[str], marginals: Sequence[Distribution]
    ) -> None:
        self.declared = {measure: pairs for measure, pairs in declared.items() if pairs}
        involved = {name for pairs in self.declared.values() for pair in pairs for name in pair}
        self.columns = [at for at, name in enumerate(names) if name in involved]
        self._names = [names[at] for at in self.columns]
        self._measures = _Measures(dict(zip(names, marginals, strict=True)))
        self.matrix = np.eye(len(self.columns))
        for measure, pairs in self.declared.items():
            for pair, value in pairs.items():
                i, j = map(self._names.index, pair)
                self.matrix[i, j] = self.matrix[j, i] = self._measures.to_scores(measure, pair, value)
        if self.columns and np.linalg.eigvalsh(self.matrix)[0] < LEAST_EIGENVALUE:
            raise BbuqError(self._impossible())

    def __bool__(self) -> bool:
        return bool(self.columns)

    @cached_property
    def factor(self) -> Floats:
        """The Cholesky factor of `matrix`. Independent scores times its transpose are dependent ones."""
        return np.linalg.cholesky(self.matrix)

    def correlated(self, independent: Floats) -> Floats:
        """Dependent scores from independent ones. Both have a column for each of `columns`."""
        return independent @ self.factor.T

    def decorrelated(self, scores: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self.factor, scores.T).T)

    def scores(self, x: Floats) -> Floats:
        """The dependent scores of points' `columns`. Those of tied values are drawn, as no one is theirs."""
        marginals = [self._measures.marginals[name] for name in self._names]
        if not any(map(is_tied, marginals)):
            return np.column_stack([each.scores(column) for each, column in zip(marginals, x.T, strict=True)])
        pairs = [(each.cdf(column), each.mass(column)) for each, column in zip(marginals, x.T, strict=True)]
        middles, masses = np.transpose(pairs, (1, 2, 0))
        return untied_scores(middles, masses, self.matrix)

    def regression(self, given: Bools) -> Floats:
        """Scores times this matrix are their conditional means, given those of the inputs `given`."""
        weights = np.zeros_like(self.matrix)
        weights[given] = np.linalg.solve(self.matrix[np.ix_(given, given)], self.matrix[given])
        return weights

    def log_density(self, scores: Floats) -> Floats:
        squares = (scores**2).sum(axis=1) - (self.decorrelated(scores) ** 2).sum(axis=1)
        return np.asarray(squares / 2 - np.log(np.diag(self.factor)).sum())

    def to_spec(self) -> dict[str, list[list[Any]]]:
        """The pairs as JSON. Those that allow for ties stand apart, since format 2 knows no such."""
        spec: dict[str, list[list[Any]]] = {}
        for measure, pairs in self.declared.items():
            for pair, value in pairs.items():
                is_apart = measure == "spearman" and self._measures.allow_for_ties(pair, value)
                spec.setdefault(TIED_PAIRS if is_apart else measure, []).append([*pair, float(value)])
        return spec

    def _impossible(self) -> str:
        nearest, changes = _nearest_correlations(self.matrix), []
        measures = {frozenset(pair): measure for measure, pairs in self.declared.items() for pair in pairs}
        rows, columns = np.nonzero(np.triu(np.abs(nearest - self.matrix) > 5e-5, 1))
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
            pair, score = (self._names[i], self._names[j]), nearest[i, j]
            measure = measures.get(frozenset(pair), next(iter(self.declared)))
            value = self._measures.from_scores(measure, pair, score)
            which = f" ({measure})" if len(self.declared) > 1 else ""
            changes.append(f"{pair[0]} with {pair[1]} {value:.4f}{which}")
        more = f"; and {len(changes) - _MOST_SUGGESTED} more" if len(changes) > _MOST_SUGGESTED else ""
        return (
            "No distribution with a Gaussian copula has all these correlations at once: their matrix is not "
            "positive definite, where a pair that is not listed counts as 0. The nearest that one can have "
            f"are: {'; '.join(changes[:_MOST_SUGGESTED])}{more}."
        )


class _Measures:
    """Converts between the correlation of two inputs, by either measure, and that of their scores."""

    def __init__(self, marginals: Mapping[str, Distribution]) -> None:
        self.marginals = marginals
        self._series: dict[tuple[str, str], Floats] = {}

    def allow_for_ties(self, pair: tuple[str, str], value: float) -> bool:
        return not isinstance(value, BeforeTies) and any(is_tied(self.marginals[name]) for name in pair)

    def from_scores(self, measure: str, pair: tuple[str, str], score: float) -> float:
        if measure == "spearman" and not self.allow_for_ties(pair, score):
            return 6 / math.pi * math.asin(score / 2)
        return float(self._mehler(measure, pair)(score))

    def to_scores(self, measure: str, pair: tuple[str, str], value: float) -> float:
        if measure == "spearman" and not self.allow_for_ties(pair, value):
            return 2 * math.sin(math.pi * value / 6)
        from scipy.optimize import brentq

        least, most = (correlation := self._mehler(measure, pair))(np.array([-1, 1]))
        if not least < value < most:
            cure = ", or use `spearman`." if measure == "pearson" else ". Their tied values allow no more."
            raise BbuqError(
                f"No two inputs with the distributions of {pair[0]!r} and {pair[1]!r} have a "
                f"{measure.capitalize()} correlation of {value:g}. It lies between "
                f"{math.ceil(1000 * least + 0.5) / 1000:g} and {math.floor(1000 * most - 0.5) / 1000:g}: "
                f"give the nearer of those{cure}"
            )
        return float(brentq(correlation - value, -1, 1, xtol=1e-14))

    def _mehler(self, measure: str, pair: tuple[str, str]) -> Polynomial:
        """The inputs' correlation as a series in that of their scores, by Mehler's formula."""
        for name in pair:
            if (measure, name) not in self._series:
                self._series[measure, name] = _hermite_series(measure, self.marginals[name])
        return Polynomial(np.r_[0, self._series[measure, pair[0]] * self._series[measure, pair[1]]])


def _hermite_series(measure: str, marginal: Distribution) -> Floats:
    """The coefficients of an input's standardised value, or of its rank, in polynomials of its score."""
    root = np.exp(-(_SCORE_NODES**2) / 4)
    root /= np.linalg.norm(root)
    values = marginal.at_scores(_SCORE_NODES)
    if measure == "pearson":
        degree, centred = _MEHLER_DEGREE, root * (values - marginal.mean) / marginal.std
    else:
        degree, centred = _RANK_DEGREE, root * (marginal.cdf(values) - 0.5)
    series = recurrences.evaluate(recurrences.hermite(degree), _SCORE_NODES, degree)[1:] @ (root * centred)
    return np.asarray(series / np.linalg.norm(series if measure == "pearson" else centred))


def attainable(spearman: Pairs, marginals: Mapping[str, Distribution]) -> Pairs:
    """These Spearman correlations or, if no Gaussian copula has them, the nearest that one has."""
    names, measures = list(marginals), _Measures(marginals)
    places = {pair: tuple(map(names.index, pair)) for pair in spearman}
    matrix = np.eye(len(names))
    for pair, (i, j) in places.items():
        try:
            matrix[i, j] = matrix[j, i] = measures.to_scores("spearman", pair, spearman[pair])
        except BbuqError:
            matrix[i, j] = matrix[j, i] = math.copysign(1, spearman[pair])
    if np.linalg.eigvalsh(matrix)[0] >= LEAST_EIGENVALUE:
        return spearman
    nearest = _nearest_correlations(matrix)
    return {pair: measures.from_scores("spearman", pair, nearest[at]) for pair, at in places.items()}


def stored_pairs(spec: Mapping[str, Any], inputs: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `Copula.to_spec`."""
    spearman = [
        (a, b, BeforeTies(value) if is_tied(inputs[a]) or is_tied(inputs[b]) else value)
        for a, b, value in spec.get("spearman", ())
    ]
    return {"pearson": spec.get("pearson"), "spearman": [*spearman, *spec.get(TIED_PAIRS, ())]}


def changed_pairs(old: Copula, new: Copula) -> dict[frozenset[str], tuple[str, str]]:
    """The old and the new correlation, in words, of each pair for which `new` declares another."""
    before, after = (
        {
            frozenset(pair): (measure, r)
            for measure, table in copula.declared.items()
            for pair, r in table.items()
        }
        for copula in (old, new)
    )
    spellings = {pair: (_in_words(before.get(pair)), _in_words(after.get(pair))) for pair in before | after}
    return {pair: (a[0], b[0]) for pair, (a, b) in spellings.items() if set(a).isdisjoint(b)}


def _in_words(declared: tuple[str, float] | None) -> list[str]:
    """A pair's correlation, and then any other value that a store may hold for it."""
    if declared is None:
        return ["0"]
    measure, value = declared
    values = [value, value.formerly] if isinstance(value, Learned) else [value]
    return [f"{each:.10g} ({measure})" for each in values]


def _nearest_correlations(matrix: Floats) -> Floats:
    """The nearest valid matrix, by Higham's alternating projections with Dykstra's correction."""
    nearest, correction = matrix, np.zeros_like(matrix)
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(shifted := nearest - correction)
        definite = (vectors * np.maximum(values, _SUGGESTED_EIGENVALUE)) @ vectors.T
        correction, nearest = definite - shifted, definite.copy()
        np.fill_diagonal(nearest, 1)
    return nearest


def checked_pairs(given: Mapping[str, Any], inputs: Mapping[str, object]) -> dict[str, Pairs]:
    """The correlations by measure. Each is given as `{(a, b): value}` or as rows `[a, b, value]`.

    A constant is uncorrelated with anything, so its pairs are left out.
    """
    pairs: dict[str, Pairs] = {measure: {} for measure in given}
    seen: dict[frozenset[str], tuple[str, float]] = {}
    for measure, table in given.items():
        for a, b, value in _rows(measure, table):
            varying = [_may_be_correlated(name, inputs, measure) for name in (a, b)]
            if not isinstance(value, BeforeTies | Learned):
                value = real(value, f"the correlation of {a} and {b}", measure)
            if a == b:
                raise BbuqError(f"{measure}: {a!r} is paired with itself. Name two inputs.")
            if not -1 < value < 1:
                cure = "make one a function of the other in the model, or give" if abs(value) == 1 else "give"
                raise BbuqError(f"{measure}: {a} with {b} is {value:g}; {cure} a value from -0.999 to 0.999.")
            if (pair := frozenset((a, b))) in seen and seen[pair] != (measure, value):
                raise BbuqError(
                    f"The correlation of {a} and {b} is given twice, and differently. Remove one."
                )
            if value and all(varying) and pair not in seen:
                pairs[measure][a, b] = value
            seen[pair] = measure, value
    return pairs


def _rows(measure: str, table: Any) -> list[Any]:
    rows = [] if table is None else table
    if isinstance(table, Mapping):
        rows = [(*pair, value) if isinstance(pair, tuple) else pair for pair, value in table.items()]
    is_list = isinstance(rows, list | tuple)
    if not (is_list and all(isinstance(row, list | tuple) and len(row) == 3 for row in rows)):
        raise BbuqError(
            f'{measure} = {table!r:.60}. Give pairs of inputs with their correlations: [["E", "fy", 0.6]] '
            'in a study file, or {("E", "fy"): 0.6} in Python.'
        )
    return list(rows)


def _may_be_correlated(name: object, inputs: Mapping[str, object], measure: str) -> bool:
    if not isinstance(name, str) or name not in inputs:
        raise BbuqError(f"{measure}: there is no input {name!r:.60}. {suggest(str(name), inputs)}")
    if not isinstance(given := inputs[name], Distribution) or (given.discrete and given.std):
        raise BbuqError(
            f"{measure}: {name!r} is categorical, discrete or a random field, and only continuous inputs "
            "can be correlated. Leave the pair out, or round a continuous input in the model."
        )
    return given.std > 0
