"""Plain Monte Carlo on the same deck, with none of bbuq's code. Writes monte_carlo.json.

python monte_carlo.py [RUNS]
"""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def draw(distribution: dict, runs: int, rng: np.random.Generator) -> np.ndarray:
    if distribution["dist"] == "uniform":
        return rng.uniform(distribution["low"], distribution["high"], runs)
    log_variance = np.log1p((distribution["std"] / distribution["mean"]) ** 2)
    return rng.lognormal(np.log(distribution["mean"]) - log_variance / 2, np.sqrt(log_variance), runs)


def delay(template: str, values: dict[str, float]) -> float:
    deck = re.sub(r"\{\{ (\w+) \}\}", lambda match: f"{values[match[1]]:.12e}", template)
    printed = subprocess.run(["ngspice", "-b"], input=deck, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"^thalf\s*=\s*(\S+)", printed, re.MULTILINE)[0])


def main(runs: int) -> None:
    rng = np.random.default_rng(0)
    inputs = tomllib.loads((HERE / "study.toml").read_text())["inputs"]
    samples = {name: draw(distribution, runs, rng) for name, distribution in inputs.items()}
    template = (HERE / "ladder.cir.in").read_text()
    y = np.array([delay(template, {name: x[run] for name, x in samples.items()}) for run in range(runs)])
    std = y.std(ddof=1)
    figures = {
        "runs": runs,
        "mean": y.mean(),
        "mean_standard_error": std / np.sqrt(runs),
        "std": std,
        "std_standard_error": ((y - y.mean()) ** 2).std() / (2 * std * np.sqrt(runs)),
    }
    (HERE / "monte_carlo.json").write_text(json.dumps(figures, indent=2) + "\n")
    print(figures)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20_000)
