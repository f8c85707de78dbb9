"""Map the plate's mean and standard deviation, and check them against plain Monte Carlo.

python examples/conductivity/compare.py [--runs 200] [--monte-carlo 10000] [--figure conductivity.png]
"""

import argparse
import sys

import numpy as np
from matplotlib.figure import Figure
from plate import CONDUCTIVITY, MESH, plate

import bbuq

MOST_STANDARD_ERRORS = 4  # The largest of some 500 normal errors seldom passes this.


def monte_carlo(runs):
    """The mean and the standard deviation at each node, each with its standard error."""
    draws = np.random.default_rng(2).standard_normal((runs, CONDUCTIVITY.modes))
    fields = np.array([plate(CONDUCTIVITY.values(draw))["temperature"] for draw in draws])
    mean, std = fields.mean(axis=0), fields.std(axis=0, ddof=1)
    std_error = ((fields - mean) ** 2).std(axis=0) / (2 * np.maximum(std, 1e-300))
    return {"mean": (mean, std / np.sqrt(runs)), "std": (std, std_error / np.sqrt(runs))}


def draw(temperature, path):
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    maps = {"Mean temperature": temperature.mean.value, "Standard deviation": temperature.std.value}
    for axes, (title, values) in zip(figure.subplots(1, 2), maps.items(), strict=True):
        figure.colorbar(axes.tricontourf(*MESH.p, MESH.t.T, values, levels=12))
        axes.set(title=title, aspect="equal", xlabel="x", ylabel="y")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--monte-carlo", type=int, default=10_000)
    parser.add_argument("--figure", default="conductivity.png")
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()

    study = bbuq.Study(plate, seed=1)
    study.run(options.runs, jobs=1)
    result = study.fit(method=options.method)
    print(result)
    temperature = result["temperature"]
    draw(temperature, options.figure)

    free, worst = (MESH.p[0] > 0) & (MESH.p[0] < 1), 0.0
    print(f"\nAgainst {options.monte_carlo:,} Monte Carlo runs, over {free.sum()} free nodes:")
    for name, (reference, error) in monte_carlo(options.monte_carlo).items():
        gap = np.abs(getattr(temperature, name).value - reference)[free]
        scores = gap / error[free]
        worst = max(worst, scores.max())
        print(
            f"{name:5} differs by at most {(gap / reference[free]).max():.2%}; in its standard errors, "
            f"{np.sqrt(np.mean(scores**2)):.1f} rms and {scores.max():.1f} at most"
        )
    if worst > MOST_STANDARD_ERRORS:
        sys.exit("They disagree.")


if __name__ == "__main__":
    main()
