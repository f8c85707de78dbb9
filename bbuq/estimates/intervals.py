"""Intervals from per-run values. Each function takes a row per run and a column per entry."""

import numpy as np
from scipy.special import stdtrit

from bbuq.arrays import TINY, Floats

USUAL_CONFIDENCE = 0.95
ROUNDING = 1e-13
"""No interval is narrower than this share of the output's spread."""
EXACT = 100 * ROUNDING
"""A smaller error may be rounding alone, so its interval reaches down to 0."""
CAUTION = 1.3
"""Squared residuals are not independent, since the folds' fits share most of their runs."""
LEAST_KURTOSIS = 8
"""Residuals have heavy tails, and a sample that shows none is the likeliest to have missed them."""
LEARNING = 0.6
"""The fit on all the runs may have this share of the error of the folds' fits."""
SCATTER, TAIL_SCATTER = 2.0, 16.0
"""Multiples of the folds' scatter, and of its excess over half the held-out error, that may be hidden."""
TAIL_LEVERAGE = 2.0
"""Error that no run shows lies in the tails, where the output's own square is so much larger than usual."""


def hidden_error(scatter: Floats, unexplained: Floats, *, bounded: bool) -> Floats:
    """The mean square error that may lie where no run fell.

    `scatter` is the mean square distance of the folds' fits from the whole fit.
    `unexplained` is the mean square of the held-out residuals.
    """
    return SCATTER * scatter + TAIL_SCATTER * (not bounded) * np.maximum(scatter - unexplained / 2, 0)


def quantile(confidence: float, freedom: Floats | float) -> Floats:
    """The two-sided quantile of Student's t."""
    return np.asarray(stdtrit(freedom, (1 + confidence) / 2))


def margins(
    values: Floats, confidence: float, hidden: Floats | float = 0.0, doubt: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """How far below and above the mean of `values` their expectation may lie.

    A skewed sample tends to lack its long tail, so that side gets the first Cornish-Fisher term of
    the studentised mean. The short side is not narrowed. `hidden` is variance that the
    sample may not show, and `doubt` the variance of an error that all the values share.
    """
    n = len(values)
    centred = values - values.mean(axis=0)
    squares = centred * centred
    spread = np.sqrt(squares.sum(axis=0) / (n - 1))
    skew = np.einsum("ij,ij->j", squares, centred) / n / np.maximum(spread**3, TINY)
    t = quantile(confidence, n - 1)
    shift = skew * (2 * t**2 + 1) / (6 * np.sqrt(n))
    error = np.sqrt((spread**2 + hidden / 2) / n + doubt)
    return error * (t + np.maximum(-shift, 0)) + ROUNDING, error * (t + np.maximum(shift, 0)) + ROUNDING


def mean_square(squares: Floats, confidence: float, hidden: Floats) -> Floats:
    """The mean squared error of the fit on all the runs: rows value, low and high.

    The interval is taken on the logarithm, with the degrees of freedom of the few runs that carry the sum.
    """
    n, value = len(squares), squares.mean(axis=0)
    shares = squares / np.maximum(n * value, TINY)
    concentration = np.maximum((shares * shares).sum(axis=0), min(LEAST_KURTOSIS / n, 1))
    t = quantile(confidence, n - 1)
    width = CAUTION * t * np.sqrt(concentration - 1 / n)
    # Where the folds' fits are far from the whole fit, their error says little of how small its own is.
    low = LEARNING**2 * np.maximum(value - hidden / SCATTER, 0) * np.exp(-width) * (value > EXACT**2)
    return np.array([value, low, value * np.exp(width) + hidden * (t / 2) ** 2 + ROUNDING**2])
