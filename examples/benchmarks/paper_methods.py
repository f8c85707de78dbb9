"""CPU time of the elliptic solver, and time and accuracy of `omp` and `bpdn` on the paper's cases.

python examples/benchmarks/paper_methods.py
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

import bbuq
from bbuq_adapters import Elliptic

# Of u(0.5), from the mesh-free solution on 4 million scrambled Sobol points.
MOMENTS = {"I": (1.2795371, 0.1322523), "II": (1.2668813, 0.0610055)}
FITS = {
    "I": (600, [("omp", 4, 1000), ("bpdn", 4, 1000), ("omp", 4, 3060)]),
    "II": (1000, [("omp", 3, 1500), ("bpdn", 3, 1500)]),
}


def main():
    for case, (runs, fits) in FITS.items():
        solver = Elliptic(case)
        inputs, (mean, std) = solver.inputs(), MOMENTS[case]
        x = np.random.default_rng(1).uniform(-1, 1, (runs, solver.dim))
        bbuq.fit(x[:20], solver.solve(x[:20]), inputs, method="bpdn", order=1)  # Loads the libraries.
        start = time.process_time()
        u = [solver.run(bbuq.Job(0, dict(zip(inputs, row, strict=True))))["u"] for row in x]
        print(f"Case {case}, {runs:,} runs: {1000 * (time.process_time() - start) / runs:.2f} ms a solve")
        for method, order, terms in fits:
            start = time.process_time()
            y = bbuq.fit(x, u, inputs, method=method, order=order, terms=terms, confidence=None)["y"]
            print(
                f"  {method:4} on {terms:,} terms: {time.process_time() - start:5.2f} s, relative errors "
                f"{abs(y.mean.value / mean - 1):.0e} (mean) and {abs(y.std.value / std - 1):.0e} (std)"
            )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
