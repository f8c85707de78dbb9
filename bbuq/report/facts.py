"""The page's tables, as rows of text."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.chaos.terms import to_indices
from bbuq.estimates.theory import Theory
from bbuq.inputs.joint import Joint
from bbuq.report import content, digits
from bbuq.report.content import Statistic

LISTED_ENTRIES = 11  # A vector's table has its two ends, and each tenth of the way between them.
LISTED_PAIRS = 3  # The page lists so many interactions of two inputs.
LEAST_PAIR_SHARE = 0.005  # An interaction with less of the variance is not worth a row.
_THEORY = {
    "runs": "Runs, N",
    "order": "Order, p",
    "terms": "Terms in the basis, P",
    "sparsity": "Non-zero terms, S",
    "delta": "Tolerance, delta",
    "coherence": "Mutual coherence, measured",
    "c_pd": "Exponent c_pd",
    "coherence_bound": "Bound on the coherence",
    "coherence_probability": "Probability of that bound",
    "s_max_l1": "S_max for BPDN",
    "s_max_l0": "S_max for OMP",
    "sparsity_limit_l1": "Limit on S by coherence, BPDN",
    "sparsity_limit_l0": "Limit on S by coherence, OMP",
    "runs_to_begin": "Runs at which the theorem begins",
    "runs_needed": "Runs that it needs for this S",
    "probability": "Probability of success",
    "c1": "Constant c1",
    "c2": "Constant c2",
    "epsilon": "Epsilon, estimated",
    "stability_bound": "Stability bound",
    "error_bound": "Bound on the rms error",
}


def theory(figures: Theory) -> dict[str, str]:
    """The figures that are defined."""
    defined = {label: value for key, label in _THEORY.items() if (value := getattr(figures, key)) is not None}
    return {
        label: f"{v:,}" if isinstance(v, int) and v < 1e10 else f"{v:.3g}" for label, v in defined.items()
    }


def theorem(outputs: Sequence[OutputAnswers]) -> dict[str, list[OutputAnswers]]:
    """What the theorem says, with the outputs of which it says that."""
    sayings: dict[str, list[OutputAnswers]] = {}
    for output in outputs:
        also = f" Also, {'; '.join(output.theory.reasons[1:])}." if output.theory.reasons[1:] else ""
        sayings.setdefault(output.theory.summary + also, []).append(output)
    return sayings


def inputs(joint: Joint) -> list[tuple[str, str, str]]:
    """Each one's name with its unit, its distribution, and its description. Then the correlations."""
    rows = [
        (content.with_unit(name, joint.units.get(name)), _in_words(given), joint.descriptions.get(name, ""))
        for name, given in joint.inputs.items()
    ]
    for measure, pairs in joint.copula.declared.items():
        rows += [
            (f"{a} with {b}", f"correlation {value:.4g} ({measure.capitalize()})", "")
            for (a, b), value in pairs.items()
        ]
    return rows


def _in_words(given: object) -> str:
    """A distribution as Python writes it, with no more digits than a reader needs."""
    return re.sub(r"(?<![\w.'])\d+\.\d+(e[-+]?\d+)?", lambda number: f"{float(number[0]):.6g}", repr(given))


def entries(output: OutputAnswers) -> list[list[str]]:
    """Evenly spaced entries of a vector output, and the one that varies most."""
    even = np.linspace(0, len(output.surrogate.scale) - 1, LISTED_ENTRIES).round().astype(int)
    return [
        [
            content.place(output, entry),
            str(content.in_units(output, output.mean, entry)),
            str(content.in_units(output, output.std, entry)),
            str(digits.ratio(content.at(output.error, entry))),
        ]
        for entry in np.union1d(even, [content.widest(output)])
    ]


def pairs(output: OutputAnswers) -> list[Statistic]:
    """A scalar output's largest second-order indices."""
    if output.shape or output.joint.copula:
        return []
    fit, names = output.statistics.anova.expansion, output.joint.columns
    indices = to_indices(fit.terms, len(names))
    squares, shares = output.surrogate.standardised(fit.coefficients)[:, 0] ** 2, Counter[tuple[str, ...]]()
    for term in np.flatnonzero(np.count_nonzero(indices, axis=1) == 2):
        shares[tuple(names[i] for i in np.flatnonzero(indices[term]))] += squares[term]
    return [
        Statistic(" with ".join(pair), digits.share(output.sobol_pair(*pair), output.error.value))
        for pair, share in shares.most_common(LISTED_PAIRS)
        if share > LEAST_PAIR_SHARE * squares[1:].sum()
    ]


def telling_columns(result: AnyAnswers) -> list[int]:
    """The inputs, from that in which the failed runs are least evenly spread (Kolmogorov's distance)."""
    unit = np.sort(result.joint.marginal_cdf(np.array([run.x for run in result.failures])), axis=0)
    even = (np.arange(len(unit))[:, None] + 0.5) / len(unit)
    distances = np.abs(unit - even).max(axis=0) * result.joint.varying
    return [int(column) for column in np.argsort(-distances, kind="stable")]


def recipe(result: AnyAnswers) -> list[tuple[str, str]]:
    """What is needed to make the result again."""
    origin = result.origin
    chosen = {key: value for key, value in result.options.items() if value is not None or key == "confidence"}
    rows = [
        ("Command", origin.command),
        ("Points", f"{origin.design} design, seed {origin.seed}" if origin.design else "made elsewhere"),
        ("Runs", f"{result.runs.total:,}"),
        ("Fit", ", ".join(f"{key}={value!r}" for key, value in chosen.items())),
        ("Fitted by", f"bbuq {result.release}"),
    ]
    return [row for row in rows if row[1]]
