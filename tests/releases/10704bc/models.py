"""The models of the frozen studies. They are adapters with a fixed identity, so no bytecode is stored."""

import numpy as np

import bbuq

TIMES = np.linspace(0, 1, 24)
SQUARE = {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)}
NORMALS = {"a": bbuq.Normal(0, 1), "b": bbuq.Normal(0, 1)}
MIXED = bbuq.Joint(
    {
        "a": bbuq.Normal(1, 0.3),
        "b": bbuq.LogNormal(mean=2, std=0.2),
        "kind": bbuq.Categorical(["soft", "hard"]),
    },
    pearson={("a", "b"): 0.5},
    units={"a": "kN"},
)


class Solver:
    """Records the values of each call in `calls`, and is interrupted once it has made `most_calls`."""

    def __init__(self, function, most_calls=None):
        self.function = function
        self.most_calls = most_calls
        self.calls = []

    def run(self, job):
        if len(self.calls) == self.most_calls:
            raise KeyboardInterrupt
        self.calls.append(dict(job.values))
        return self.function(**job.values)

    def identity(self):
        return {"solver": self.function.__name__}


def bracket(a, b, kind):
    return {"y": np.exp(a / 2) + b * (1 if kind == "soft" else 1.5)}


def ridge(a, b):
    return {"y": np.sinh((0.6 * a + 0.8 * b) / 2)}


def growth(a, b):
    return {"y": np.exp(a * b + a)}


def pulse(a, b):
    """A peak that moves, an output with a lower bound that many runs reach, and a smooth one."""
    wave = (1 + 0.5 * b) * np.exp(-(((TIMES - 0.15 - 0.7 * a) / 0.04) ** 2) / 2)
    return {"wave": wave, "slip": max(a + 0.5 * b - 0.6, 0), "y": np.exp(a * b + a)}
