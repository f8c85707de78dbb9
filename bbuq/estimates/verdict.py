"""How far a fit can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.convergence import Step, forecast, stalled
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.heldout import HeldOut

EXACT, GOOD, FAIR, POOR = 1e-9, 0.05, 0.2, 0.7
"""Errors at which a fit leaves rounding alone, then 0.25%, 4% and half of the variance unexplained."""
FEWEST_RUNS = 20
"""Fewer held-out residuals cannot vouch for a fit."""
PRINTED_DIGITS = 1e-5
"""An error that stalls below this is that of a solver's printed digits, and needs no warning."""
SUSPECT, SUSPECT_GAP, MOST_SUSPECTS = 7.0, 3.0, 3
"""A few runs are suspect when their residuals are these multiples of the others' rms and of their largest."""


class Grade(Enum):
    """A verdict's grade. Its name is stored in saved results, and its value starts the verdict's words."""

    EXACT = "Exact"
    GOOD = "Good"
    FAIR = "Fair"
    ROUGH = "Rough"
    TOO_FEW_RUNS = "Do not trust this fit yet"
    NO_STRUCTURE = "Do not trust this fit"
    CONSTANT = "Constant"


@dataclass(frozen=True)
class Verdict:
    grade: Grade
    explanation: str

    def __str__(self) -> str:
        return f"{self.grade.value}: {self.explanation}"


def judge(error: Estimate, runs: int, dim: int, learning: Sequence[Step]) -> Verdict:
    """`error` is that of the whole output."""
    if np.isnan(error.value):
        return Verdict(Grade.CONSTANT, "every run gave the same value, so there is no variance to explain.")
    bound, worst = ("about", error.value) if np.isnan(error.high) else ("at most", error.high)
    size = f"the surrogate's error is {bound} {_percent(worst)} of the standard deviation."
    few = _too_few(runs, dim, error)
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
    needed = forecast(learning, worst / 2)
    advice = f" About {int(float(f'{needed:.2g}')):,} runs in all should halve it." if needed else ""
    if worst < FAIR:
        sound = "Moments and large Sobol indices are sound; tails and small indices less so."
        return Verdict(Grade.FAIR, f"{size} {sound}{advice}")
    return Verdict(Grade.ROUGH, f"{size} The values are only a guide.{advice}")


def fit_caveats(
    error: Estimate, runs: int, held: HeldOut, importance: Floats, learning: Sequence[Step]
) -> list[Caveat]:
    """`importance` is each entry's weight in the output's norm."""
    if np.isnan(error.value):
        return [Kind.CONSTANT_OUTPUT()]
    found, dim = [], held.x.shape[1]
    if _too_few(runs, dim, error):
        found.append(Kind.TOO_FEW_RUNS(runs=runs, wanted=max(2 * FEWEST_RUNS, 3 * dim)))
    if error.value > POOR:
        found.append(Kind.NO_STRUCTURE())
    elif error.value > PRINTED_DIGITS and stalled(learning):
        found.append(Kind.STALLED(error=_percent(error.value)))
    return found + _suspects(held, importance)


def _too_few(runs: int, dim: int, error: Estimate) -> bool:
    return (runs < FEWEST_RUNS and error.value > EXACT) or (runs < 2 * dim and error.value > FAIR)


def _suspects(held: HeldOut, importance: Floats) -> list[Caveat]:
    """The runs whose residuals stand far above all the others."""
    squares = sum((r * r) @ importance[block] for block, r in held.residual_blocks()) / importance.sum()
    order = np.argsort(-squares)
    for count in range(MOST_SUSPECTS, 0, -1) if len(order) >= FEWEST_RUNS else ():
        least, others = squares[order[count - 1]], squares[order[count:]]
        if least > max(SUSPECT**2 * others.mean(), SUSPECT_GAP**2 * others[0], GOOD**2):
            numbers = ", ".join(map(str, np.sort(held.numbers[order[:count]])))
            ratio = np.sqrt(least / max(others.mean(), 1e-12 * least))
            return [Kind.SUSPECT_RUNS(runs=f"run{'s' * (count > 1)} {numbers}", ratio=ratio)]
    return []


def _percent(share: float) -> str:
    """Two digits, rounded up."""
    step = 10 ** (np.floor(np.log10(max(100 * share, TINY))) - 1)
    return f"{np.ceil(100 * share / step) * step:.3g}%"
