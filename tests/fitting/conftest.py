import numpy as np
import pytest

import bbuq


@pytest.fixture(scope="session")
def cube():
    """Gives n points of [low, high]^dim, and their inputs."""

    def make(n, dim, low=-1.0, high=1.0, seed=0):
        inputs = {f"x{i + 1}": bbuq.Uniform(low, high) for i in range(dim)}
        return np.random.default_rng([seed, dim]).uniform(low, high, (n, dim)), inputs

    return make


@pytest.fixture(scope="session")
def ishigami():
    return lambda x: np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
