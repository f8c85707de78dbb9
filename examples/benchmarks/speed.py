"""The time and memory of fits, on one core, beside Dakota and OpenTURNS.

    python examples/benchmarks/speed.py [PART...]

Each part runs in its own process, whose peak memory is printed. The part `peers` needs the extra `bench`.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import engineering
import numpy as np
import peers
from problems import TUNING, Problem, chain, cube
from threadpoolctl import threadpool_limits

import bbuq
from bbuq_adapters import Elliptic

CASE_I = TUNING["case_I"]
CORES = "LOKY_MAX_CPU_COUNT"


def timed(label: str, work: Callable[[], Any]) -> Any:
    start = time.perf_counter()
    result = work()
    print(f"{label:52} {time.perf_counter() - start:7.2f} s", flush=True)
    return result


def score(problem: Problem, predict: Callable[[np.ndarray], np.ndarray]) -> None:
    x = problem.points(4000, 999)
    y = problem.model(x)
    print(f"    error {np.sqrt(np.mean((predict(x) - y) ** 2)) / y.std():.1e}", flush=True)


def fit(label: str, problem: Problem, n: int, **options: Any) -> Any:
    x, y = problem.runs(n, 0)
    inputs = problem.inputs
    output = timed(f"{label}, N = {n:,}", lambda: bbuq.fit(x, y, inputs, **options)["y"])
    score(problem, output.predict)
    return output


def beside_peers() -> None:
    x, y = CASE_I.runs(600, 0)
    predict, seconds = peers.dakota(CASE_I.distributions, x, y, 4)
    print(f"{'Dakota, order 4':52} {seconds:7.2f} s")
    score(CASE_I, predict)
    score(CASE_I, timed("OpenTURNS, order 4", lambda: peers.openturns(CASE_I.distributions, x, y, 4)))
    fit("omp, order 4, no intervals", CASE_I, 600, method="omp", order=4, confidence=None)
    fit("auto, no intervals", CASE_I, 600, confidence=None)
    fit("auto, with intervals", CASE_I, 600)


def everyday() -> None:
    """Fits of the usual sizes, with all intervals."""
    for name in "seepage", "runaway_peak", "settlement", "chromatogram", "bridge_stress":
        problem = engineering.TUNING[name]
        timed(f"{name}, N = {problem.sizes[0]}", partial(problem.fit, *problem.runs(problem.sizes[0], 0)))
    fit("Case I", CASE_I, 120)
    fit("Case II", TUNING["case_II"], 200)


def two_cores() -> None:
    x = CASE_I.points(120, 0)
    y = Elliptic(case="I", points=np.linspace(0.05, 0.95, 20)).solve(x)
    outputs, results = {f"u{k}": values for k, values in enumerate(y.T)}, []
    for cores in "1", "2":
        os.environ[CORES] = cores
        results.append(timed(f"20 outputs, cores: {cores}", lambda: bbuq.fit(x, outputs, CASE_I.inputs)))
    print(f"    the same numbers: {results[0].to_dict() == results[1].to_dict()}")


def many_runs() -> None:
    output = fit("Case I", CASE_I, 600, confidence=None)
    points = np.random.default_rng(0).uniform(-1, 1, (10**6, 14))
    timed("predict, a million points", lambda: output.predict(points))
    fit("Case I", CASE_I, 6000, confidence=None)


def field() -> None:
    x = CASE_I.points(200, 0)
    y = Elliptic(case="I", points=np.linspace(0, 1, 20_000)).solve(x)
    timed("one entry, N = 200, with intervals", lambda: bbuq.fit(x, y[:, 10_000], CASE_I.inputs))
    output = timed("20,000 entries", lambda: bbuq.fit(x, y, CASE_I.inputs)["y"])
    print(f"    held-out error {output.overall.error.value:.1e}")


def long_output() -> None:
    square = Problem(cube(2), lambda x: np.outer(x @ [1, 2], np.arange(100_000)), ())
    x = square.points(200, 0)
    y = square.model(x)
    timed("100,000 entries, N = 200, with intervals", lambda: bbuq.fit(x, y, square.inputs))


PARTS = {
    "peers": beside_peers,
    "everyday": everyday,
    "cores": two_cores,
    "runs": many_runs,
    "inputs": lambda: fit("100 inputs", Problem(cube(100, -1, 1), chain, ()), 1000, confidence=None),
    "most-inputs": lambda: fit("500 inputs", Problem(cube(500, -1, 1), chain, ()), 1000, confidence=None),
    "most-runs": lambda: fit("Case I", CASE_I, 20_000, confidence=None),
    "field": field,
    "long": long_output,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parts = parser.parse_args().parts or list(PARTS)
    if len(parts) > 1:
        for part in parts:
            subprocess.run([sys.executable, __file__, part], check=True)
        return
    os.environ[CORES] = "1"
    x = CASE_I.points(30, 0)
    bbuq.fit(x, x[:, 0], CASE_I.inputs)  # loads every module, so that no timing holds an import
    with threadpool_limits(1):
        PARTS[parts[0]]()
    print(f"    peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB\n")


if __name__ == "__main__":
    main()
