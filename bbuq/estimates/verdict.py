"""How far a fit can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from bbuq.arrays import TINY
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.convergence import Step, forecast, stalled
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.noise import FIT_ERROR

EXACT = 1e-9
"""A smaller error is rounding alone."""
GOOD = 0.05
"""Such an error leaves 0.25% of the variance unexplained."""
FAIR = 0.2
"""Such an error leaves 4%."""
POOR = 0.7
"""Such an error leaves half."""
FEWEST_RUNS = 20
"""With fewer, intervals hold only about nine times in ten, and a warning says so."""
FEWEST_TO_GRADE = 12
"""From so many runs on, the bound on the error is measured to hold, and the verdict follows it."""
PRINTED_DIGITS = 1e-5
"""An error that stalls below this is that of a solver's printed digits, and needs no warning."""
NOISY = 0.25
"""The solver's randomness is set apart where it makes this share of the squared error, or more."""


class Grade(Enum):
    """A verdict's grade. Its name is stored in saved results, and its value starts the verdict's words."""

    EXACT = "Exact"
    GOOD = "Good"
    FAIR = "Fair"
    ROUGH = "Rough"
    TOO_FEW_RUNS = "Do not trust this fit yet"
    NO_STRUCTURE = "Do not trust this fit"
    DOUBTED = "Doubted"
    CONSTANT = "Constant"


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    explanation: str

    def __str__(self) -> str:
        return f"{self.grade.value}: {self.explanation}"


FIXED = Verdict(
    Grade.CONSTANT, "under these inputs the surrogate does not vary. The mean's interval shows its error."
)


@dataclass(frozen=True)
class Grounds:
    """What a verdict rests on. The figures are those of the whole output, within the runs' reach."""

    error: Estimate
    runs: int
    dim: int
    learning: Sequence[Step]
    noise: Estimate
    """The share of the variance, or NaN."""
    reducible: float
    """The share of the variance that the choice of the runs gives the fit. More runs remove it."""
    coarse_grid: bool

    @property
    def noisy(self) -> bool:
        return bool(self.noise.value > NOISY * self.error.value**2)

    @property
    def floor(self) -> float:
        """An error that more runs are not expected to go under."""
        return float(
            np.sqrt(np.fmax(np.fmax(self.error.value**2 - FIT_ERROR * self.reducible, self.noise.value), 0))
        )

    @property
    def fitted(self) -> Estimate:
        """The error in the part of the output that can be fitted, over that part's standard deviation."""
        if not self.noisy:
            return self.error
        left, noise, rest = self.error.value**2, self.noise, max(1 - self.noise.value, TINY)
        value = max(self.reducible, left - noise.value)
        high = np.minimum(np.maximum(FIT_ERROR * self.reducible, 2 * value), self.error.high**2 - noise.low)
        return Estimate(np.sqrt(value / rest), 0.0, np.sqrt(np.maximum(high, value) / rest))


def judge(grounds: Grounds, objection: str = "") -> Verdict:
    """An `objection` says why the held-out runs cannot vouch for the fit, if so."""
    if np.isnan(grounds.error.value):
        return Verdict(Grade.CONSTANT, "every run gave the same value, so there is no variance to explain.")
    error, runs = grounds.fitted, grounds.runs
    bound, worst = ("about", error.value) if np.isnan(error.high) else ("at most", error.high)
    size = f"the surrogate's error is {bound} {_percent(worst)} of the standard deviation."
    if grounds.noisy:
        share = _percent(grounds.noise.value)
        size = f"the solver's own randomness makes {share} of the variance. In the rest, {size}"
    if objection:
        near = "the surrogate matches them to rounding error." if worst < EXACT else size
        return Verdict(
            Grade.DOUBTED, f"{objection}, so any figure may be wrong. See the warnings. At the runs, {near}"
        )
    few = _too_few(runs, grounds.dim, error, FEWEST_TO_GRADE)
    if error.value > POOR:
        return Verdict(
            Grade.NO_STRUCTURE,
            f"no structure was found (too few runs{'' if few else ', or an output that is mostly noise'}). "
            "The surrogate predicts new runs little better than their mean does, so its standard deviation "
            "and Sobol indices say nothing.",
        )
    if few:
        return Verdict(Grade.TOO_FEW_RUNS, f"{runs} runs are too few to be sure of it. So far, {size}")
    if worst < EXACT:
        return Verdict(Grade.EXACT, "the surrogate matches the held-out runs to rounding error.")
    if worst < GOOD:
        return Verdict(Grade.GOOD, size)
    # Averaging out noise takes four times the runs for half the error.
    needed = 4 * runs if grounds.noisy else forecast(grounds.learning, worst / 2, grounds.floor)
    advice = f" About {int(float(f'{needed:.2g}')):,} runs in all should halve it." if needed else ""
    if grounds.coarse_grid:
        advice = " It lies between the values of the grid, so random runs would lower it."
    if worst < FAIR:
        sound = "Mean, std and large indices are sound; tails and small indices less so."
        return Verdict(Grade.FAIR, f"{size} {sound}{advice}")
    if worst < POOR:
        return Verdict(Grade.ROUGH, f"{size} The values are only a guide.{advice}")
    return Verdict(Grade.TOO_FEW_RUNS, f"{size} So it may be little better than the runs' mean.{advice}")


def fit_caveats(grounds: Grounds) -> list[Caveat]:
    if np.isnan(grounds.error.value):
        return [Kind.CONSTANT_OUTPUT()]
    caveats, error = [], grounds.fitted
    if _too_few(grounds.runs, grounds.dim, error, FEWEST_RUNS):
        caveats.append(Kind.TOO_FEW_RUNS(runs=grounds.runs, wanted=max(2 * FEWEST_RUNS, 3 * grounds.dim)))
    if error.value > POOR:
        caveats.append(Kind.NO_STRUCTURE())
    elif (
        error.value > PRINTED_DIGITS
        and not (grounds.noisy or grounds.coarse_grid)
        and stalled(grounds.learning)
    ):
        caveats.append(Kind.STALLED(error=_percent(error.value)))
    return caveats


def _too_few(runs: int, dim: int, error: Estimate, fewest: int) -> bool:
    return (runs < fewest and error.value > PRINTED_DIGITS) or (runs < 2 * dim and error.value > FAIR)


def _percent(share: float) -> str:
    """Two digits, rounded up."""
    step = 10 ** (np.floor(np.log10(max(100 * share, TINY))) - 1)
    return f"{np.ceil(100 * share / step) * step:.3g}%"
