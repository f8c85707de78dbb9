"""The sampled analysis of variance, of surrogates whose figures have closed forms."""

from dataclasses import dataclass

import numpy as np

from bbuq import Uniform
from bbuq.estimates.anova import closed_effect, interaction, total_effect
from bbuq.estimates.statistics import Statistics
from bbuq.inputs.joint import Joint
from bbuq.modelling.errors import error_kernel
from bbuq.surrogates.components import Components
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.reach import Reach
from bbuq.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Kinks(Surrogate):
    """Sobol's g function, whose factor i has the variance 1 / (3 (1 + a_i)^2)."""

    a: np.ndarray

    def predict(self, x):
        return ((np.abs(4 * x - 2) + self.a) / (1 + self.a)).prod(axis=1, keepdims=True)


def figures(seed):
    """Rows of a value, its interval's ends, and the truth."""
    rng = np.random.default_rng(seed)
    dim = 3 + 2 * seed
    kinks, x = Kinks(rng.exponential(2, dim)), rng.random((50, dim))
    joint, fit = (
        Joint({f"x{i}": Uniform(0, 1) for i in range(dim)}),
        Components(kinks, None, *np.c_[[0.0, 1]]),
    )
    held = HeldOut.of(fit, np.arange(50), x, kinks.predict(x), np.arange(50) % 5, [kinks] * 5)
    model = FittedModel(
        fit, held, error_kernel(joint, fit, held, learn=False), Reach(joint, x, x[:0], 50, kinks)
    )
    statistics = Statistics(joint, fit, held, model, 0.95)
    parts = 1 / (3 * (1 + kinks.a) ** 2)
    variance = np.prod(1 + parts) - 1
    effects = {
        parts[0]: closed_effect(dim, [0]),
        parts[1] * np.prod(np.delete(1 + parts, 1)): total_effect(dim, [1]),
        parts[0] * parts[2]: interaction(dim, [0], [2]),
        np.prod(1 + parts[1:]) - 1: closed_effect(dim, range(1, dim)),
    }
    found = [statistics.mean(), statistics.std().entries]
    found += [share.entries for share in statistics.shares([*effects.values()])]
    truths = [1, np.sqrt(variance), *np.divide([*effects], variance)]
    return np.column_stack([np.hstack(found).T, truths])


def test_the_figures_of_an_exact_surrogate_have_narrow_intervals_that_hold():
    value, low, high, truth = np.vstack([figures(seed) for seed in range(4)]).T
    assert np.abs(value - truth).max() < 0.005
    assert (high - low).max() < 0.02
    assert np.mean((low <= truth) & (truth <= high)) > 0.9
