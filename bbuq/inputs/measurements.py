"""Learning the inputs' distributions and their copula from a table of measurements."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.copula import LEAST_EIGENVALUE, Copula, Pairs, attainable
from bbuq.inputs.discrete import Categorical, Discrete
from bbuq.inputs.distributions import Distribution
from bbuq.inputs.empirical import FEWEST_MEASUREMENTS, Empirical, measurements
from bbuq.inputs.ties import Learned, is_tied
from bbuq.tables.sheets import fold

MOST_DISCRETE_VALUES = 8  # A column with no more values than this is taken for a discrete input.
ROWS_PER_VALUE = 5  # It must also have so many rows for each value.
ROWS_PER_COLUMN = 3  # With fewer, most of the correlations that a table shows are chance.

FALSE_MISFIT_CHANCE = 0.005  # All the pairs share this chance of a warning about a copula that is right.
LEAST_MISFIT = 0.15  # Many rows would show smaller mixed moments of the scores, but those change little.
_MOST_NAMED_PAIRS = 4  # A warning only counts the rest.


def learn(columns: Mapping[str, np.ndarray]) -> tuple[dict[str, Distribution], Pairs, tuple[str, ...]]:
    """The inputs, their Spearman correlations, and warnings of the dependence that those miss."""
    columns = {name: _spelt_alike(values) for name, values in columns.items()}
    inputs = {name: _distribution(name, values) for name, values in columns.items()}
    varying = [name for name in inputs if inputs[name].std]
    continuous = {name: columns[name] for name in varying if not inputs[name].discrete}
    discrete = {name: columns[name] for name in varying if inputs[name].discrete}
    spearman, misfits = dependence(continuous)
    return inputs, spearman, (*misfits, *_lost_dependence(discrete, continuous))


def _spelt_alike(values: np.ndarray) -> np.ndarray:
    """Labels that differ only in letter case, spacing or Unicode's forms all get their commonest spelling."""
    if values.dtype.kind != "U":
        return values
    counts = Counter(values.tolist())
    spellings = {fold(label): label for label in sorted(counts, key=lambda label: (counts[label], label))}
    usual = {label: spellings[fold(label)] for label in counts}
    return np.array([usual[label] for label in values.tolist()], dtype=str)


def _distribution(name: str, values: np.ndarray) -> Distribution:
    owner = f"The column {name!r}"
    levels, counts = np.unique(values, return_counts=True)
    measurements(np.zeros(len(values)), owner)
    if values.dtype.kind != "f":
        try:
            return Categorical(levels, counts / len(values))
        except BbuqError as error:
            raise BbuqError(f"{owner}: {error} If it is no input, name the others with `columns`.") from None
    if len(levels) <= MOST_DISCRETE_VALUES and ROWS_PER_VALUE * len(levels) <= len(values):
        return Discrete(levels, counts / len(values))
    return Empirical(values)


def dependence(columns: Mapping[str, np.ndarray]) -> tuple[Pairs, list[str]]:
    """The Spearman correlations of the Gaussian copula that fits best, and a warning if that is badly."""
    names = list(columns)
    if len(names) < 2:
        return {}, []
    z = np.column_stack([_scores(measurements(columns[name], f"The column {name!r}")) for name in names])
    if len(z) < (needed := max(ROWS_PER_COLUMN * len(names), FEWEST_MEASUREMENTS)):
        raise BbuqError(
            f"{len(z)} measurements are too few to show how {len(names)} inputs depend on each other. Give "
            f"at least {needed}, or fewer columns."
        )
    matrix = z.T @ z / len(z)
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < 10 * LEAST_EIGENVALUE:
        tied = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 0.1]
        raise BbuqError(f"One of the columns {', '.join(tied)} follows from the others. Leave it out.")
    pairs = list(combinations(range(len(names)), 2))
    spearman = {(names[i], names[j]): float(6 / np.pi * np.arcsin(matrix[i, j] / 2)) for i, j in pairs}
    if with_ties := {name for name in names if is_tied(Empirical.unchecked(columns[name]))}:
        spearman, z = _allowing_for_ties(spearman, columns, with_ties)
    chance = FALSE_MISFIT_CHANCE / len(pairs)
    misfits = [f"{names[i]} with {names[j]}" for i, j in pairs if _misfits(z[:, i], z[:, j], chance)]
    warning = (
        f"A Gaussian copula fits the measurements of {_listed(misfits)} badly: they depend on each other "
        "along a curve, or more in one tail. The runs will have combinations that the measurements lack, "
        "so look at a scatter plot. If one follows from the other, compute it in the model, and make its "
        "scatter the input."
    )
    return spearman, [warning] if misfits else []


def _allowing_for_ties(
    spearman: Pairs, columns: Mapping[str, Floats], tied: set[str]
) -> tuple[Pairs, Floats]:
    """The correlations, and scores to test the copula on. A pair with `tied` values takes its ranks' own."""
    from scipy.stats import spearmanr

    marginals = {name: Empirical.unchecked(values) for name, values in columns.items()}
    of_ranks = {
        (a, b): float(spearmanr(columns[a], columns[b]).statistic) for a, b in spearman if tied & {a, b}
    }
    values = attainable(spearman | of_ranks, marginals)
    copula = Copula({"spearman": values}, list(marginals), list(marginals.values()))
    scores = copula.scores(np.column_stack(list(columns.values())))
    learned: Pairs = {pair: Learned.of(value, formerly=spearman[pair]) for pair, value in values.items()}
    return learned, np.column_stack([_scores(column) for column in scores.T])


def _listed(pairs: list[str]) -> str:
    named, more = ", ".join(pairs[:_MOST_NAMED_PAIRS]), len(pairs) - _MOST_NAMED_PAIRS
    return f"{named} and {more} more pairs" if more > 0 else named


def _scores(values: Floats) -> Floats:
    """Van der Waerden's normal scores, standardised."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    z = ndtri(rankdata(values) / (len(values) + 1))
    return np.asarray((z - z.mean()) / (z.std() or 1))


def _misfits(a: Floats, b: Floats, chance: float) -> bool:
    """Neyman's smooth test: under the copula, what one score leaves of the other is independent of it."""
    from scipy.special import chdtrc, ndtr

    rho, moments = a @ b / len(a), []
    for given, other in ((a, b), (b, a)):
        u, v = (np.sqrt(12) * (ndtr(z) - 0.5) for z in (given, _scores(other - rho * given)))
        bent, spread = ((w * w - np.mean(w * w)) / (np.std(w * w) or 1) for w in (u, v))
        moments.append([np.mean(bent * v), np.mean(u * spread), np.mean(bent * spread)])
    squares = np.square(moments).sum(axis=1).max()
    return bool(squares > LEAST_MISFIT**2 and chdtrc(3, len(a) * squares) < chance / 2)


def _lost_dependence(discrete: dict[str, np.ndarray], continuous: dict[str, np.ndarray]) -> Iterator[str]:
    """A discrete column is taken as independent, which is said where the measurements show otherwise."""
    from scipy.stats import chi2_contingency, kruskal

    discrete = {name: np.unique(values, return_inverse=True)[1] for name, values in discrete.items()}
    chances = {}
    for name, codes in discrete.items():
        for other, values in continuous.items():
            groups = [values[codes == code].astype(float) for code in np.unique(codes)]
            chances[name, other] = kruskal(*groups).pvalue
    for (name, codes), (other, theirs) in combinations(discrete.items(), 2):
        counts = np.zeros((codes.max() + 1, theirs.max() + 1))
        np.add.at(counts, (codes, theirs), 1)
        chances[name, other] = chi2_contingency(counts).pvalue
    if pairs := [f"{a} with {b}" for (a, b), p in chances.items() if p < FALSE_MISFIT_CHANCE / len(chances)]:
        yield (
            f"The measurements of {_listed(pairs)} depend on each other, but the copula joins only "
            "continuous inputs, so these are taken as independent. Consider a study for each category."
        )
