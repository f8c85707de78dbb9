"""The default fit's error beside the peers', each at the best of its settings, chosen in hindsight.

    python examples/benchmarks/accuracy.py [PROBLEM...] [--seeds 3] [--jobs 2]

Needs the extra `bench`, and ngspice and CalculiX for the real-solver problems. Prints a Markdown table.
"""

import argparse
from functools import partial

import numpy as np
import peers
from joblib import Memory, Parallel, delayed
from problems import HELD_OUT, SOLVERS, TUNING, Problem
from threadpoolctl import threadpool_limits

import bbuq

FLOOR, MOST_GAIN = 1e-6, 10
"""Errors under the floor count as equal, and no row counts for more than this gain."""
PROBLEMS = TUNING | HELD_OUT | SOLVERS


def truth(name: str) -> tuple[np.ndarray, np.ndarray]:
    x = PROBLEMS[name].points(500 if name in SOLVERS else 4000, 999)
    return x, PROBLEMS[name].model(x)


def error(predict: peers.Predictor, test: tuple[np.ndarray, np.ndarray]) -> float:
    return float(np.sqrt(np.mean((predict(test[0]) - test[1]) ** 2)) / test[1].std())


def settings(problem: Problem, n: int) -> dict[str, list]:
    dim = len(problem.distributions)
    bases = [(order, 1) for order in peers.orders(dim, 900)[-3:]] + [(6, 0.5)] * (dim <= 20)
    return {
        "Dakota": [lambda *runs, p=p: peers.dakota(*runs, order=p)[0] for p in peers.orders(dim, 3100)[-2:]],
        "OpenTURNS": [partial(peers.openturns, order=order, q=q) for order, q in bases],
        "kriging": [partial(peers.kriging, smoothness=nu) for nu in (2.5, np.inf)[: 1 + (n * dim < 3000)]],
    }


def peer_errors(name: str, n: int, samples: list, test: tuple[np.ndarray, np.ndarray]) -> dict[str, float]:
    distributions = PROBLEMS[name].distributions
    return {
        tool: min(
            float(np.median([error(fit(distributions, x, y), test) for x, y in samples])) for fit in fits
        )
        for tool, fits in settings(PROBLEMS[name], n).items()
    }


def row(name: str, n: int, seeds: int, memory: Memory) -> tuple[str, int, float, dict[str, float]]:
    problem, test = PROBLEMS[name], memory.cache(truth)(name)
    samples = [problem.runs(n, seed) for seed in range(seeds)]
    with threadpool_limits(1):
        fits = [bbuq.fit(x, y, problem.inputs, confidence=None)["y"] for x, y in samples]
        theirs = memory.cache(peer_errors)(name, n, samples, test)
    return name, n, float(np.median([error(fit.predict, test) for fit in fits])), theirs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cache", help="a folder that keeps the peers' errors for the next time")
    options = parser.parse_args()
    memory = Memory(options.cache, verbose=0)
    cases = [(name, n) for name in options.problems or PROBLEMS for n in PROBLEMS[name].sizes]
    print(
        "| problem | d | N | bbuq | Dakota | OpenTURNS | kriging | gain |\n|---|---|---|---|---|---|---|---|"
    )
    gains: dict[str, list[float]] = {"tuning": [], "held-out": []}
    work = (delayed(row)(name, n, options.seeds, memory) for name, n in cases)
    for name, n, ours, theirs in Parallel(options.jobs, return_as="generator")(work):
        gain = max(min(theirs.values()), FLOOR) / max(ours, FLOOR)
        gains["tuning" if name in TUNING else "held-out"].append(min(gain, MOST_GAIN))
        cells = " | ".join(f"{value:.1e}" for value in (ours, *theirs.values()))
        print(f"| {name} | {len(PROBLEMS[name].distributions)} | {n} | {cells} | {gain:.2f} |", flush=True)
    for group, values in gains.items():
        if values:
            print(f"\n{group}: geometric mean {np.exp(np.mean(np.log(values))):.2f}, least {min(values):.2f}")


if __name__ == "__main__":
    main()
