"""How often the default fit's nominal 95% intervals hold the truth, and how narrow they are.

    python examples/benchmarks/coverage_rates.py [PROBLEM...] [--sets 100] [--jobs 2]

Prints a Markdown table. `--refine` tries `study.refine` on Case I instead.
"""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from problems import HELD_OUT, TUNING
from references import Reference, by_quadrature, by_regression, sobol_points
from threadpoolctl import threadpool_limits

import bbuq
from bbuq_adapters import Elliptic

PROBLEMS = TUNING | HELD_OUT
CASES = {
    "case_I": (120, partial(by_regression, order=4, power=14)),
    "push_pull": (40, partial(by_quadrature, counts=[12] * 6)),
    "resonance": (200, partial(by_quadrature, counts=[20, 16, 20, 3, 40])),
    "kinked": (80, partial(by_quadrature, counts=[200, 200, 200, 2, 2])),
    "friedman_noisy": (60, partial(by_quadrature, counts=[14, 14, 4, 2, 2, 1, 1, 1, 1, 1])),
    "short_column": (40, partial(by_quadrature, counts=[6, 4, 20])),
    "weakest_link": (80, partial(by_quadrature, counts=[40, 41, 42, 43, 8])),
}
LEVEL = 0.9
"""The quantile that is tried, and the threshold of the exceedance probability."""


def covers(estimate: bbuq.Estimate, truth: float | np.ndarray) -> float:
    return float(np.mean((estimate.low <= truth + 1e-14) & (truth - 1e-14 <= estimate.high)))


def judge(name: str, fit, reference: Reference, quantile: float, test: tuple[np.ndarray, np.ndarray]) -> dict:
    x, y = test
    spread = np.hypot(reference.std, PROBLEMS[name].noise)
    error = np.sqrt(np.mean((fit.predict(x) - y) ** 2)) / spread
    with warnings.catch_warnings(action="ignore"):
        return {
            "mean": covers(fit.mean, reference.mean),
            "std": covers(fit.std, reference.std),
            "first": np.mean(list(map(covers, fit.sobol_first.values(), reference.first))),
            "total": np.mean(list(map(covers, fit.sobol_total.values(), reference.total))),
            "error": covers(fit.error, error),
            "prediction": covers(fit.prediction(x[:500]), y[:500]),
            "quantile": covers(fit.quantile(LEVEL), quantile),
            "exceedance": covers(fit.exceedance(quantile), 1 - LEVEL),
            "narrower": 2 * 1.96 * spread / np.sqrt(CASES[name][0]) / (fit.mean.high - fit.mean.low),
            "bound": fit.error.high / error,
        }


def truths(name: str) -> tuple[Reference, float, tuple[np.ndarray, np.ndarray]]:
    problem = PROBLEMS[name]
    draws = problem.model(sobol_points(problem, 18))
    return CASES[name][1](problem), float(np.quantile(draws, LEVEL)), problem.runs(30_000, 9999)


def trial(name: str, seed: int, known: tuple) -> dict:
    problem = PROBLEMS[name]
    with threadpool_limits(1):
        return judge(name, bbuq.fit(*problem.runs(CASES[name][0], seed), problem.inputs)["y"], *known)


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
    options = parser.parse_args()
    parallel = Parallel(options.jobs)
    if options.refine:
        runs, errors = np.array(parallel(map(delayed(refinement), range(options.sets or 20)))).T
        print(f"runs: median {np.median(runs):.0f}, most {runs.max():.0f}")
        print(
            f"true error within 0.02: {np.sum(errors <= 0.02)} of {len(errors)}; largest {errors.max():.4f}"
        )
        return
    overall = defaultdict(list)
    for name in options.problems or CASES:
        known = truths(name)
        trials = parallel(delayed(trial)(name, seed, known) for seed in range(options.sets or 100))
        *statistics, narrower, bound = trials[0]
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


if __name__ == "__main__":
    main()
