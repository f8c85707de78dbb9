"""A verdict on each of the paper's claims, by a stated test, and the tables of errors."""

import math
from itertools import count

import numpy as np
from experiments import SEEDS

from bbuq.estimates.theory import c_pd

SPARSE = ("BPDN", "OMP")
STATISTICS = ("mean", "std", "rms")


def dominant_terms(e):
    """The dominant coefficients are recovered from N far below P."""
    n, top = e.case.spectra[0], np.argsort(-np.abs(e.coefficients))[:10]
    gaps = [
        np.abs(e.on_basis(e.fits[method, seed, n])[top] / e.coefficients[top] - 1).max()
        for method in SPARSE
        for seed in SEEDS
    ]
    return [gap < 0.2 for gap in gaps], f"the ten largest are within {max(gaps):.0%} at N = {n} (test: 20%)"


def converges(e):
    """The error falls as N grows, for either sample set."""
    few, many = e.sizes[0], e.sizes[-1]
    gains = [
        e.fits[m, s, few].errors["rms"] / e.fits[m, s, many].errors["rms"] for m in SPARSE for s in SEEDS
    ]
    return [gain > 2 for gain in gains], f"the rms error falls {span(gains)} times from N = {few} to {many}"


def beats_monte_carlo(e):
    """BPDN and OMP beat Monte Carlo on the same runs."""
    wins = [
        e.error(method, n, statistic) < e.error("Monte Carlo", n, statistic)
        for method in SPARSE
        for n in e.sizes
        for statistic in STATISTICS
    ]
    return wins, f"in {sum(wins)} of {len(wins)} comparisons, over methods, sizes and the three errors"


def beats_collocation(e):
    """They beat sparse-grid collocation at the same N."""
    wins = {
        statistic: [
            e.error(method, n, statistic) < e.error("Collocation", n, statistic)
            for method in SPARSE
            for n in e.grid_sizes
            if n in e.sizes
        ]
        for statistic in STATISTICS
    }
    counts = ", ".join(f"{statistic} {sum(won)} of {len(won)}" for statistic, won in wins.items())
    return [win for won in wins.values() for win in won], f"comparisons won: {counts}"


def saves_runs(e):
    """They match the level 2 grid's rms error with fewer runs."""
    grid = e.grid_sizes[-1]
    target = e.error("Collocation", grid, "rms")
    needed = {m: next((n for n in e.sizes if e.error(m, n, "rms") <= target), None) for m in SPARSE}
    text = ", ".join(f"{m} at N = {n}" if n else f"{m} not by N = {e.sizes[-1]}" for m, n in needed.items())
    return [n is not None and n < grid for n in needed.values()], f"{text}; the grid has {grid:,} points"


def omp_is_sparser(e):
    """OMP's solution is sparser than BPDN's."""
    ratios = [len(e.fits["BPDN", s, n].indices) / len(e.fits["OMP", s, n].indices) for s, n in e.truncation]
    return [ratio > 1 for ratio in ratios], f"BPDN keeps {span(ratios)} times as many terms"


def delta_is_found(e):
    """Cross-validation puts delta near the truncation error."""
    ratios = {m: [e.fits[m, *key].delta / true for key, true in e.truncation.items()] for m in SPARSE}
    text = ", ".join(f"{span(own)} times it for {method}" for method, own in ratios.items())
    return [1 / 3 < ratio < 3 for own in ratios.values() for ratio in own], f"{text} (test: a factor of 3)"


def bpdn_is_steadier(e):
    """BPDN is less sensitive to delta than OMP."""
    rises = {}
    for method in SPARSE:
        for seed in SEEDS:
            tolerances, errors = e.fits[method, seed, e.sizes[-1]].curve.T
            near = np.abs(np.log2(tolerances / tolerances[errors.argmin()])) <= 1
            rises[method, seed] = 100 * (errors[near].max() / errors.min() - 1)
    text = ", ".join(f"{max(rises[method, seed] for seed in SEEDS):.0f}% for {method}" for method in SPARSE)
    held = [rises["BPDN", seed] < rises["OMP", seed] for seed in SEEDS]
    return held, f"a factor of 2 in delta raises the validation error by up to {text}"


def theorem_is_pessimistic(e):
    """The theorem asks for far more runs than are needed."""
    order, terms = e.case.bases[n := e.case.spectra[0]]
    begins = math.ceil(64 * 9**order * math.log(terms))
    error = e.error("BPDN", n, "rms")
    text = f"it allows one term from N = {begins:,}; BPDN's rms error is {error:.1%} at N = {n}"
    return [begins > 10 * n and error < 0.1], text


def exponent_is_small(e):
    """With enough inputs, c_pd falls below 1/4."""
    orders = sorted({order for order, _ in e.case.bases.values()})
    first = {p: next(d for d in count(1) if c_pd(p, d) < 0.25) for p in orders}
    text = "; ".join(f"at p = {p} from d = {first[p]} (here it is {c_pd(p, e.dim):.3f})" for p in orders)
    return [all(c_pd(p, d) < 0.25 for d in range(first[p], 1000)) for p in orders], text


CLAIMS = (
    dominant_terms,
    converges,
    beats_monte_carlo,
    beats_collocation,
    saves_runs,
    omp_is_sparser,
    delta_is_found,
    bpdn_is_steadier,
    theorem_is_pessimistic,
    exponent_is_small,
)


def span(values):
    return f"{min(values):.2g} to {max(values):.2g}"


def table(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def verdicts(experiments):
    rows = []
    for claim in CLAIMS:
        rows.append([claim.__doc__])
        for checks, evidence in map(claim, experiments):
            verdict = "Held" if all(checks) else "Held in part" if any(checks) else "Did not hold"
            rows[-1].append(f"**{verdict}**: {evidence}.")
    return table(["Claim", *(f"Case {e.case.name}" for e in experiments)], rows)


def errors(experiments):
    rows = [
        [e.case.name, method, f"{n:,}", *(f"{e.error(method, n, statistic):.1e}" for statistic in STATISTICS)]
        for e in experiments
        for method, n in [("Collocation", e.grid_sizes[-1]), *((m, e.sizes[-1]) for m in e.case.methods)]
    ]
    return table(["Case", "Method", "N", "Error of the mean", "Error of the std", "Rms error"], rows)


def references(experiments):
    rows = [
        [e.case.name, f"{e.mean:.7f}", f"{e.std:.7f}", *(f"{gap:.0e}" for gap in e.accuracy.values())]
        for e in experiments
    ]
    gaps = ["Relative gap in the mean", "Relative gap in the std", "Largest gap in a coefficient"]
    return table(["Case", "Mean", "Std", *gaps], rows)
