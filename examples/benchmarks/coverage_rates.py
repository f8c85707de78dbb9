"""How often the default fit's nominal 95% intervals hold the truth, and how narrow they are.

    python examples/benchmarks/coverage_rates.py [PROBLEM...] [--sets 40] [--jobs 2]

Prints a Markdown table. `--refine` tries `study.refine` on Case I instead. `--few` gives each problem
only 12 to 30 runs, and prints a row for each number of runs.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import engineering
import numpy as np
from joblib import Parallel, delayed
from problems import HELD_OUT, TUNING, Problem, box, lognormal
from references import Reference, by_pick_and_freeze, by_quadrature, by_regression, sobol_points
from scipy import stats
from threadpoolctl import threadpool_limits

import bbuq
from bbuq.caveats import Kind
from bbuq.estimates.verdict import GOOD
from bbuq_adapters import Elliptic


def overtopping(x: np.ndarray) -> np.ndarray:
    """The flow over a weir, which is 0 while the water stays under its crest."""
    level, crest, width, coefficient = x.T
    return coefficient * width * np.maximum(level - crest, 0) ** 1.5


WEIR = Problem(
    [stats.weibull_min(4, scale=2), stats.norm(2, 0.1), *box((8, 12)), lognormal(1.7, 0.1)], overtopping, ()
)
PROBLEMS = TUNING | HELD_OUT | engineering.TUNING | engineering.HELD_OUT | {"overtopping": WEIR}
CASES = {
    "case_I": (120, partial(by_regression, order=4, power=14)),
    "push_pull": (40, partial(by_quadrature, counts=[12] * 6)),
    "resonance": (200, partial(by_quadrature, counts=[20, 16, 20, 3, 40])),
    "kinked": (80, partial(by_quadrature, counts=[200, 200, 200, 2, 2])),
    "friedman_noisy": (60, partial(by_quadrature, counts=[14, 14, 4, 2, 2, 1, 1, 1, 1, 1])),
    "short_column": (40, partial(by_quadrature, counts=[6, 4, 20])),
    "weakest_link": (80, partial(by_quadrature, counts=[40, 41, 42, 43, 8])),
    "overtopping": (80, partial(by_pick_and_freeze, power=21)),
    "worst_pile": (60, partial(by_pick_and_freeze, power=17)),
    "river_spill": (60, partial(by_pick_and_freeze, power=17)),
}
FIRST_SET = 6000
"""No sample set from this one on had a part in setting a constant."""
ALARMS = {
    *(Kind.OTHER_DISTRIBUTION, Kind.CORRELATED_RUNS, Kind.DEPENDENT_RUNS, Kind.UNSEEN_EFFECTS),
    *(Kind.BEYOND_REACH, Kind.FAILURE_CODE, Kind.SUSPECT_RUNS),
}
"""Warnings of the design or of a run, all of them false for these clean samples."""
FEW_RUNS = (12, 15, 20, 30)
LEVEL = 0.9
"""The quantile that is tried, and the threshold of the exceedance probability."""


def covers(estimate: bbuq.Estimate, truth: float | np.ndarray) -> float:
    """For a curve, the share of its entries."""
    return float(np.mean((estimate.low <= truth + 1e-14) & (truth - 1e-14 <= estimate.high)))


def judge(
    name: str, fit, reference: Reference, quantile: np.ndarray, test: tuple[np.ndarray, np.ndarray]
) -> dict:
    x, y = test
    spread = np.hypot(reference.std, PROBLEMS[name].noise)
    error = np.sqrt(np.mean((fit.predict(x) - y) ** 2) / np.mean(spread**2))
    width = np.sqrt(np.mean((fit.mean.high - fit.mean.low) ** 2) / np.mean(spread**2))
    with warnings.catch_warnings(action="ignore"):
        return {
            "mean": covers(fit.mean, reference.mean),
            "std": covers(fit.std, reference.std),
            "first": np.mean(list(map(covers, fit.overall.sobol_first.values(), reference.first))),
            "total": np.mean(list(map(covers, fit.overall.sobol_total.values(), reference.total))),
            "error": covers(fit.overall.error, error),
            "prediction": covers(fit.prediction(x[:500]), y[:500]),
            "quantile": covers(fit.quantile(LEVEL), quantile),
            "exceedance": covers(fit.exceedance(quantile), 1 - LEVEL),
            "narrower": 2 * 1.96 / np.sqrt(CASES[name][0]) / width,
            "bound": fit.overall.error.high / error,
            "alarm": any(caveat.kind in ALARMS for caveat in fit.caveats),
        }


def truths(name: str) -> tuple[Reference, np.ndarray, tuple[np.ndarray, np.ndarray]]:
    problem = PROBLEMS[name]
    draws, (x, y) = problem.wanted(problem.model(sobol_points(problem, 18))), problem.runs(30_000, 9999)
    return CASES[name][1](problem), np.quantile(draws, LEVEL, axis=0), (x, problem.wanted(y))


def trial(name: str, seed: int, known: tuple) -> dict:
    problem = PROBLEMS[name]
    with threadpool_limits(1):
        return judge(name, problem.fit(*problem.runs(CASES[name][0], FIRST_SET + seed)), *known)


def few_runs(name: str, runs: int, seed: int, known: tuple) -> list[float]:
    """What held, whether the bound would make the verdict Good, and whether that would be far wrong."""
    problem = PROBLEMS[name]
    with threadpool_limits(1):
        fit = problem.fit(*problem.runs(runs, FIRST_SET + seed))
        held = judge(name, fit, *known)
    high = fit.overall.error.high
    return [
        *(held[key] for key in ("mean", "std", "first", "error", "quantile")),
        high < GOOD,
        high < GOOD < high / held["bound"] / 2,
    ]


def print_few_runs(names: list[str], sets: int, parallel: Parallel) -> None:
    known = {name: truths(name) for name in names}
    print("| runs | mean | std | first | error | quantile | Good | falsely Good |\n" + "|---" * 8 + "|")
    for runs in FEW_RUNS:
        rows = parallel(
            delayed(few_runs)(name, runs, seed, known[name]) for name in names for seed in range(sets)
        )
        print(
            f"| {runs} |",
            " | ".join(f"{100 * share:.0f}" for share in np.mean(rows, axis=0)),
            "|",
            flush=True,
        )


def refinement(seed: int) -> tuple[int, float]:
    x, y = PROBLEMS["case_I"].runs(10_000, 9999)
    with threadpool_limits(1):
        result = bbuq.Study(Elliptic(case="I"), seed=seed).refine(error=0.02, max_runs=1000)
    return result.runs.total, float(np.sqrt(np.mean((result["u"].predict(x) - y) ** 2)) / y.std())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(CASES))
    parser.add_argument("--sets", type=int)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--refine", action="store_true")
    parser.add_argument("--few", action="store_true")
    options = parser.parse_args()
    parallel = Parallel(options.jobs)
    if options.refine:
        runs, errors = np.array(parallel(map(delayed(refinement), range(options.sets or 20)))).T
        print(f"runs: median {np.median(runs):.0f}, most {runs.max():.0f}")
        print(
            f"true error within 0.02: {np.sum(errors <= 0.02)} of {len(errors)}; largest {errors.max():.4f}"
        )
        return
    if options.few:
        print_few_runs(options.problems or list(CASES), options.sets or 12, parallel)
        return
    overall, alarms = defaultdict(list), []
    for name in options.problems or CASES:
        known = truths(name)
        trials = parallel(delayed(trial)(name, seed, known) for seed in range(options.sets or 40))
        *statistics, narrower, bound, alarm = trials[0]
        alarms += [one[alarm] for one in trials]
        if not overall:
            print(
                f"| problem | N | {' | '.join(statistics)} | mean narrower than Monte Carlo | bound / error |"
            )
            print("|---" * (len(statistics) + 4) + "|")
        for statistic in statistics:
            overall[statistic].append(100 * np.mean([one[statistic] for one in trials]))
        shares = " | ".join(f"{values[-1]:.0f}" for values in overall.values())
        medians = " | ".join(f"{np.median([one[key] for one in trials]):.3g}" for key in (narrower, bound))
        print(f"| {name} | {CASES[name][0]} | {shares} | {medians} |", flush=True)
    table = np.array(list(overall.values()))
    print(f"\noverall {table.mean():.1f}%, least {table.min():.0f}%")
    print(f"false alarms: {sum(alarms)} of {len(alarms)} sample sets")


if __name__ == "__main__":
    main()
