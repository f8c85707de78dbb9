"""How far a fit can be trusted, in plain words."""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import Floats
from bbuq.estimates.convergence import Step, forecast, stalled
from bbuq.estimates.estimate import Estimate
from bbuq.estimates.heldout import HeldOut

EXACT, GOOD, FAIR, POOR = 1e-9, 0.05, 0.2, 0.7
FEWEST_RUNS = 20
SUSPECT = 7.0
"""A run is suspect when its held-out residual is this many times the rms of the others'."""


def too_few(runs: int, dim: int, error: Estimate) -> bool:
    return (runs < FEWEST_RUNS and error.value > EXACT) or (runs < 2 * dim and error.value > FAIR)


def verdict(error: Estimate, runs: int, dim: int, learning: Sequence[Step]) -> str:
    """`error` is that of the whole output."""
    if np.isnan(error.value):
        return "Constant: every run gave the same value, so there is no variance to explain."
    bounded = not np.isnan(error.high)
    worst = error.high if bounded else error.value
    size = f"{'at most' if bounded else 'about'} {_percent(worst)}"
    size = f"the surrogate's error is {size} of the standard deviation"
    if error.value > POOR:
        cause = (
            "too few runs" if too_few(runs, dim, error) else "too few runs, or an output that is mostly noise"
        )
        return (
            f"Do not trust this fit: no structure was found ({cause}). The surrogate predicts new runs "
            "little better than their mean does, so its standard deviation and Sobol indices say nothing."
        )
    if too_few(runs, dim, error):
        return f"Do not trust this fit yet: {runs} runs are too few to be sure of it. So far, {size}."
    if worst < EXACT:
        return "Exact: the surrogate matches the held-out runs to rounding error."
    if worst < GOOD:
        return f"Good: {size}."
    needed = forecast(learning, worst / 2)
    advice = f" About {_rounded(needed)} runs in all should halve it." if needed else ""
    if worst < FAIR:
        sound = "Moments and large Sobol indices are sound; tails and small indices less so."
        return f"Fair: {size}. {sound}{advice}"
    return f"Rough: {size}. The values are only a guide.{advice}"


def fit_warnings(error: Estimate, runs: int, held: HeldOut, learning: Sequence[Step]) -> list[str]:
    if np.isnan(error.value):
        return [
            "The output is the same in every run, so the inputs may not reach the model. "
            "`bbuq check` shows what the solver is given."
        ]
    found, dim = [], held.x.shape[1]
    if too_few(runs, dim, error):
        wanted = max(2 * FEWEST_RUNS, 3 * dim)
        found.append(f"Too few runs: with {runs}, even the intervals may miss. Go on to {wanted} or more.")
    if error.value > POOR:
        found.append(
            "No structure found: the inputs explain little or none of the output in these runs. Check that "
            "they reach the model, and that identical runs give identical results."
        )
    elif error.value > 1e-5 and stalled(learning):
        found.append(
            f"The error has stopped falling, at about {_percent(error.value)}. More runs will gain little: "
            "look for noise, rounding or a jump in the output, or a fixed order that is too low."
        )
    return found + _suspects(held)


def _suspects(held: HeldOut) -> list[str]:
    """Up to three runs whose residuals stand far above all the others."""
    scale = held.expansions[0].scale
    weights = ((scale / scale.max()) ** 2).astype(np.float32)
    squares: Floats = np.einsum("ij,ij,j->i", held.residuals, held.residuals, weights) / weights.sum()
    order = np.argsort(-squares)
    for count in (3, 2, 1):
        if len(order) < FEWEST_RUNS:
            break
        least, others = squares[order[count - 1]], squares[order[count:]]
        if least > max(SUSPECT**2 * others.mean(), 9 * others[0], 0.05**2):
            names = ", ".join(str(row + 1) for row in np.sort(held.rows[order[:count]]))
            ratio = np.sqrt(least / max(others.mean(), 1e-12 * least))
            return [
                f"Suspect run{'s' * (count > 1)} {names} (counting from 1): at least {ratio:.0f} times "
                "further from the fit to the other runs than is usual. Check the solver's files there. "
                "It may also be a real extreme, so it stays in the fit."
            ]
    return []


def _percent(share: float) -> str:
    """Two digits, rounded up."""
    step = 10 ** (np.floor(np.log10(max(100 * share, 1e-300))) - 1)
    return f"{np.ceil(100 * share / step) * step:.3g}%"


def _rounded(count: int) -> str:
    return f"{int(float(f'{count:.2g}')):,}"
