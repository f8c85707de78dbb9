"""Time and memory to build a random field of 50 modes on 20,000 scattered points.

python examples/benchmarks/random_field.py [--points 20000] [--modes 50] [--axes 2] [--kernel exponential]
"""

import argparse
import resource
import time

import numpy as np
from scipy.spatial.distance import cdist

import bbuq

LENGTH = 0.2
CORRELATIONS = {
    "gaussian": lambda r: np.exp(-(r**2)),
    "exponential": lambda r: np.exp(-r),
    "matern": lambda r: (1 + np.sqrt(3) * r) * np.exp(-np.sqrt(3) * r),
}


def eigenvalue_residual(field, kernel):
    """How far the worst mode is from its integral equation at 200 of the points, relative to its size."""
    modes = field.values(np.eye(field.modes)).T
    rows = CORRELATIONS[kernel](cdist(field.points[:200], field.points) / LENGTH) * field.weights
    residual = rows @ modes / field.eigenvalues - modes[:200]
    return (np.linalg.norm(residual, axis=0) / np.linalg.norm(modes[:200], axis=0)).max()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=20_000)
    parser.add_argument("--modes", type=int, default=50)
    parser.add_argument("--axes", type=int, default=2)
    parser.add_argument("--kernel", choices=CORRELATIONS, action="append")
    options = parser.parse_args()
    points = np.random.default_rng(1).random((options.points, options.axes))
    for kernel in options.kernel or CORRELATIONS:
        start, cpu = time.perf_counter(), time.process_time()
        field = bbuq.RandomField(points, kernel=kernel, length=LENGTH, modes=options.modes)
        kept = field.variance_kept
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            f"{kernel:12} {seconds:5.1f} s ({cpu:.1f} s of CPU), peak {peak:.0f} MB, "
            f"{kept:.1%} of the variance, residual {eigenvalue_residual(field, kernel):.0e}"
        )


if __name__ == "__main__":
    main()
