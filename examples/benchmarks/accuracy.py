"""The default fit's error beside the peers', each at the best of its settings, chosen in hindsight.

    python examples/benchmarks/accuracy.py [SET or PROBLEM...] [--seeds 3] [--jobs 2]

The sets are `real` and `textbook`, which had no part in tuning and are the default, and `tuning`.
Needs the extra `bench`, ngspice and CalculiX. Prints a Markdown table for each set.
"""

import argparse
from functools import partial

import engineering
import numpy as np
import peers
import problems
from joblib import Memory, Parallel, delayed
from problems import Problem
from threadpoolctl import threadpool_limits

FLOOR, MOST_GAIN = 1e-6, 10
"""Errors under the floor count as equal, and no row counts for more than this gain."""
TESTS = 1000
SETS = {
    "real": engineering.HELD_OUT,
    "textbook": problems.HELD_OUT,
    "tuning": problems.TUNING | engineering.TUNING,
}
PROBLEMS = {name: problem for named in SETS.values() for name, problem in named.items()}
TOOLS = ("Dakota", "OpenTURNS", "kriging")
Runs = tuple[np.ndarray, np.ndarray]


def truth(name: str) -> Runs:
    x = PROBLEMS[name].points(TESTS, 999)
    return x, PROBLEMS[name].wanted(PROBLEMS[name].model(x))


def error(predicted: np.ndarray, y: np.ndarray) -> float:
    return float(np.nan_to_num(np.sqrt(np.mean((predicted - y) ** 2) / y.var(axis=0).mean()), nan=np.inf))


def settings(problem: Problem, n: int, *, vector: bool) -> dict[str, list[peers.Method]]:
    """A vector goes to kriging alone, since the others would take hours on 20 components."""
    dim = len(problem.distributions)
    kriging = [partial(peers.kriging, smoothness=nu) for nu in (2.5, np.inf)[: 1 + (n * dim < 3000)]]
    if vector:
        return {"kriging": [peers.on_components(kriging[0])]}
    bases = [(order, 1) for order in peers.orders(dim, 900)[-3:]] + [(6, 0.5)] * (dim <= 20)
    return {
        "Dakota": [lambda *runs, p=p: peers.dakota(*runs, order=p)[0] for p in peers.orders(dim, 3100)[-2:]],
        "OpenTURNS": [partial(peers.openturns, order=order, q=q) for order, q in bases],
        "kriging": kriging,
    }


def peer_errors(name: str, samples: list[Runs], test: Runs) -> dict[str, float]:
    """An extreme is fitted directly, and also taken from a fit of all the entries."""
    problem, best = PROBLEMS[name], dict[str, float]()
    routes = [(samples, problem.wanted)]
    if problem.extreme:
        routes.append(([(x, problem.wanted(y)) for x, y in samples], np.asarray))
    for runs, finish in routes:
        positive = all((y > 0).all() for _, y in runs)
        for tool, methods in settings(problem, len(runs[0][0]), vector=runs[0][1].ndim > 1).items():
            for method in methods + [peers.on_logarithm(method) for method in methods if positive]:
                errors = [
                    error(finish(method(problem.distributions, *one)(test[0])), test[1]) for one in runs
                ]
                best[tool] = min(best.get(tool, np.inf), float(np.median(errors)))
    return best


def row(name: str, n: int, seeds: int, memory: Memory) -> tuple[str, float]:
    problem, test = PROBLEMS[name], memory.cache(truth)(name)
    samples = [problem.runs(n, seed) for seed in range(seeds)]
    with threadpool_limits(1):
        theirs = memory.cache(peer_errors)(name, samples, test)
    ours = np.median(
        [error(problem.fit(*runs, confidence=None).predict(test[0]), test[1]) for runs in samples]
    )
    gain = max(min(theirs.values()), FLOOR) / max(ours, FLOOR)
    kind = f"{problem.extreme} of " * bool(problem.extreme) + str(samples[0][1][0].size)
    cells = [f"`{name}`", len(problem.distributions), n, kind, f"{ours:.1e}"]
    cells += [*(f"{theirs[tool]:.1e}" if tool in theirs else "" for tool in TOOLS), f"{gain:.2f}"]
    return f"| {' | '.join(map(str, cells))} |", min(gain, MOST_GAIN)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="SET or PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cache", help="a folder that keeps the peers' errors for the next time")
    options = parser.parse_args()
    memory, parallel = Memory(options.cache, verbose=0), Parallel(options.jobs, return_as="generator")
    for chosen in options.names or ["real", "textbook"]:
        print(f"| problem | d | N | entries | bbuq | {' | '.join(TOOLS)} | gain |\n{'|---' * 9}|")
        cases = [(name, n) for name in SETS.get(chosen, [chosen]) for n in PROBLEMS[name].sizes]
        gains = []
        for line, gain in parallel(delayed(row)(name, n, options.seeds, memory) for name, n in cases):
            gains.append(gain)
            print(line, flush=True)
        print(f"\n{chosen}: geometric mean {np.exp(np.mean(np.log(gains))):.2f}, least {min(gains):.2f}\n")


if __name__ == "__main__":
    main()
