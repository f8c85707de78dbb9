"""Test models with their inputs. Each takes points (n, d) in the inputs' own units and gives (n,) values.

`TUNING` set the constants of the default fit. `HELD_OUT` and `SOLVERS` had no part in that.
"""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any

import numpy as np
from scipy import stats

import bbuq
from bbuq import Job, LogNormal, Normal, Uniform
from bbuq_adapters import Elliptic, Executable


@dataclass(frozen=True)
class Problem:
    distributions: list[Any]
    """Frozen `scipy.stats` distributions, which the peers can be given too."""
    model: Callable[[np.ndarray], np.ndarray]
    sizes: tuple[int, ...]
    noise: float = 0.0
    """The standard deviation of normal noise that is added to each run."""
    extreme: str | None = None
    """`min` or `max`, where the figure that is wanted is that one of the model's entries."""

    @property
    def inputs(self) -> dict[str, Any]:
        return {f"x{i + 1}": as_input(distribution) for i, distribution in enumerate(self.distributions)}

    def points(self, n: int, seed: int) -> np.ndarray:
        unit = np.random.default_rng([seed, 7]).random((n, len(self.distributions)))
        return np.column_stack(
            [distribution.ppf(u) for distribution, u in zip(self.distributions, unit.T, strict=True)]
        )

    def runs(self, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        x = self.points(n, seed)
        y = self.model(x)
        return x, y + self.noise * np.random.default_rng([seed, 8]).standard_normal(y.shape)

    def wanted(self, y: np.ndarray) -> np.ndarray:
        return getattr(y, self.extreme)(axis=1) if self.extreme else y

    def fit(self, x: np.ndarray, y: np.ndarray, **options: Any) -> Any:
        """The default fit of the figure that is wanted."""
        if not self.extreme:
            return bbuq.fit(x, y, self.inputs, **options)["y"]
        return bbuq.fit(x, {"entries": y}, self.inputs, derived={"y": f"{self.extreme}(entries)"}, **options)[
            "y"
        ]


def as_input(distribution: Any) -> Any:
    if distribution.dist.name == "uniform":
        return Uniform(*distribution.support())
    if distribution.dist.name == "norm":
        return Normal(distribution.mean(), distribution.std())
    return (
        LogNormal(mean=distribution.mean(), std=distribution.std())
        if distribution.dist.name == "lognorm"
        else distribution
    )


def box(*bounds: tuple[float, float]) -> list[Any]:
    return [stats.uniform(low, high - low) for low, high in bounds]


def cube(dim: int, low: float = 0.0, high: float = 1.0) -> list[Any]:
    return box((low, high)) * dim


def lognormal(mean: float, variation: float) -> Any:
    return stats.lognorm(np.sqrt(np.log1p(variation**2)), scale=mean / np.sqrt(1 + variation**2))


def elliptic(case: str) -> Callable[[np.ndarray], np.ndarray]:
    """The paper's problem, on the bundled solver."""
    return lambda x: Elliptic(case=case).solve(x)


def example(folder: str, output: str) -> Callable[[np.ndarray], np.ndarray]:
    """The real solver of one of the example studies."""

    def solve(x: np.ndarray) -> np.ndarray:
        base = Path(__file__).parent.parent / folder
        study = tomllib.loads((base / "study.toml").read_text())
        del study["model"]["adapter"]
        solver = Executable(**study["model"], outputs=study["outputs"], base=base)
        points = [dict(zip(study["inputs"], row, strict=True)) for row in x.tolist()]
        solver.prepare(points[0])
        with TemporaryDirectory() as root:
            return np.array([solver.run(Job(0, point, Path(mkdtemp(dir=root))))[output] for point in points])

    return solve


def push_pull(x: np.ndarray) -> np.ndarray:
    """The midpoint voltage of a transformerless push-pull amplifier."""
    b1, b2, feedback, c1, c2, gain = x.T
    load = gain * (c2 + 9)
    return ((12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / c1) / (
        load + feedback
    )


def robot_arm(x: np.ndarray) -> np.ndarray:
    return np.abs((x[:, 4:] * np.exp(1j * np.cumsum(x[:, :4], axis=1))).sum(axis=1))


def corner_peak(x: np.ndarray) -> np.ndarray:
    return (1 + x @ (0.5 / np.arange(1, x.shape[1] + 1))) ** -(x.shape[1] + 1.0)


def oscillatory(x: np.ndarray) -> np.ndarray:
    return np.cos(0.7 + x @ np.linspace(2.5, 0.4, x.shape[1]))


def friedman(x: np.ndarray) -> np.ndarray:
    return 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]


def kinked(x: np.ndarray) -> np.ndarray:
    return np.maximum(x[:, 0] + 0.6 * x[:, 1], 0.7) + 0.5 * np.abs(x[:, 2] - 0.3) + 0.3 * x[:, 3] * x[:, 4]


def beam(x: np.ndarray) -> np.ndarray:
    """The midspan deflection of a simply supported beam under a uniform load."""
    width, height, length, modulus, load = x.T
    return 5 * load * length**4 / (32 * modulus * width * height**3)


def short_column(x: np.ndarray) -> np.ndarray:
    force, moment, strength = x.T
    return 1 - 4 * moment / (1125 * strength) - (force / (75 * strength)) ** 2


def waves(x: np.ndarray) -> np.ndarray:
    """Sines, cosines and a dense quadratic form in normal inputs."""
    rng, dim = np.random.default_rng(3), x.shape[1]
    a, b, c = rng.random((3, dim)) * np.linspace(0.1, 1.2, dim)
    return x @ a + np.sin(x) @ b + np.cos(x) @ c + ((x @ rng.normal(0, 0.15, (dim, dim))) * x).sum(axis=1)


def chain(x: np.ndarray) -> np.ndarray:
    """Many inputs of falling weight, a few of them coupled."""
    weights = 1 / np.arange(1, x.shape[1] + 1)
    return np.exp(x / 2) @ weights + 0.4 * np.sin(x[:, 3] * x[:, 40]) + 0.2 * x[:, 7] * x[:, 21] ** 2


def resonance(x: np.ndarray) -> np.ndarray:
    """The amplitude of a forced, damped oscillator."""
    mass, damping, stiffness, force, frequency = x.T
    return force / np.hypot(stiffness - mass * frequency**2, damping * frequency)


def flood(x: np.ndarray) -> np.ndarray:
    """A river's level over its dyke."""
    flow, friction, down, up, dyke, bank, length, width = x.T
    return down + (flow / (width * friction * np.sqrt((up - down) / length))) ** 0.6 - dyke - bank


def fin(x: np.ndarray) -> np.ndarray:
    """The heat lost by a pin fin."""
    film, conductivity, diameter, length, base, air = x.T
    decay = np.sqrt(4 * film / (conductivity * diameter))
    return conductivity * np.pi * diameter**2 / 4 * decay * (base - air) * np.tanh(decay * length)


def gaussian_peak(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x - 0.35) * np.linspace(2, 0.5, x.shape[1])) ** 2).sum(axis=1))


def network(x: np.ndarray) -> np.ndarray:
    """A sum of smooth steps along oblique directions."""
    rng, dim = np.random.default_rng(5), x.shape[1]
    directions = rng.normal(size=(dim, 4)) * 0.75 ** np.arange(dim)[:, None]
    return np.tanh(x @ directions + rng.normal(0, 0.5, 4)) @ [1.0, -0.8, 0.6, 0.5]


def weakest_link(x: np.ndarray) -> np.ndarray:
    return np.minimum(x[:, 0] * x[:, 1], 1.1 * x[:, 2] * np.sqrt(x[:, 3])) - x[:, 4]


def triangle(low: float, high: float) -> Any:
    return stats.triang(0.5, low, high - low)


TUNING = {
    "case_I": Problem(cube(14, -1, 1), elliptic("I"), (120,)),
    "case_II": Problem(cube(40, -1, 1), elliptic("II"), (200,)),
    "push_pull": Problem(
        box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300)), push_pull, (40, 150)
    ),
    "robot_arm": Problem(cube(4, 0, 2 * np.pi) + cube(4), robot_arm, (250,)),
    "corner_peak": Problem(cube(8), corner_peak, (100,)),
    "oscillatory": Problem(cube(6), oscillatory, (150,)),
    "friedman": Problem(cube(10), friedman, (80,)),
    "friedman_noisy": Problem(cube(10), friedman, (150,), noise=0.5),
    "kinked": Problem(cube(5), kinked, (100,)),
    "beam": Problem(
        [
            lognormal(*distribution)
            for distribution in [(0.15, 0.05), (0.3, 0.05), (5, 0.01), (3e10, 0.15), (1e4, 0.2)]
        ],
        beam,
        (40,),
    ),
    "short_column": Problem(
        [stats.norm(500, 100), stats.norm(2000, 400), lognormal(5, 0.1)], short_column, (40,)
    ),
    "waves": Problem([stats.norm()] * 12, waves, (200,)),
    "chain": Problem(cube(60, -1, 1), chain, (150,)),
    "resonance": Problem(box((0.9, 1.1), (0.2, 0.4), (0.9, 1.1), (0.5, 1.5), (0.6, 1.1)), resonance, (150,)),
}

HELD_OUT = {
    "flood": Problem(
        [
            stats.gumbel_r(1300, 250),
            stats.truncnorm(-2, 3, 30, 7),
            triangle(49, 51),
            triangle(54, 56),
            stats.uniform(7, 2),
            triangle(55, 56),
            triangle(4990, 5010),
            triangle(295, 305),
        ],
        flood,
        (50, 150),
    ),
    "fin": Problem(
        [
            stats.weibull_min(4, scale=60),
            stats.gamma(40, scale=5),
            stats.beta(3, 3, 0.003, 0.004),
            stats.uniform(0.04, 0.08),
            stats.norm(370, 8),
            stats.norm(295, 5),
        ],
        fin,
        (50, 150),
    ),
    "gaussian_peak": Problem(cube(7), gaussian_peak, (120,)),
    "network": Problem(cube(12, -1, 1), network, (100, 300)),
    "weakest_link": Problem([lognormal(1, 0.2)] * 5, weakest_link, (150,)),
}

SOLVERS = {
    "ngspice_ladder": Problem(
        cube(10, 900, 1100) + [lognormal(1e-8, 0.1)] * 10, example("ngspice_ladder", "delay"), (60, 200)
    ),
    "calculix_beam": Problem(
        [*box((50, 100)), lognormal(210e9, 10 / 210), *cube(2, 0.019, 0.021)],
        example("calculix_beam", "tip"),
        (30,),
    ),
}
