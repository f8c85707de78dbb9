"""Intervals from per-run values. Each function takes a row per run and a column per entry."""

import numpy as np
from scipy.special import stdtrit

from bbuq.arrays import TINY, Floats
from bbuq.chaos.terms import degrees_needed
from bbuq.estimates.disagreement import Disagreement
from bbuq.inputs.joint import Joint
from bbuq.surrogates.encoded import Encoded
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.surrogate import Surrogate

USUAL_CONFIDENCE = 0.95
ROUNDING = 1e-13
"""No interval is narrower than this share of the output's spread."""
EXACT = 100 * ROUNDING
"""A smaller error may be rounding alone, so its interval reaches down to 0."""
LEAST_KURTOSIS = 8
"""Residuals have heavy tails, and a sample that shows none is the likeliest to have missed them."""
NORMAL_KURTOSIS = 3
"""A fitted model has allowed for heavy tails already, so its stand-ins for residuals need no more."""
POLYNOMIAL_KURTOSIS = 20
"""What an expansion leaves out is of a higher degree, and so has heavier tails. All the folds leave out the
same, so their scatter does not show it."""
UNBOUNDED_KURTOSIS = 100
"""Those tails are heavier still in an unbounded input."""
LEARNING = 0.6
"""The fit on all the runs may have this share of the error of the folds' fits."""
CORNER = 4.5
"""The error in the corner is at most this multiple of the folds' scatter there, times the fit's leverage.
All the folds lean on the same few runs, and the more so the further the output goes beyond them."""
SETTLED = 1e-9
"""A smaller error is that of each fit's own arithmetic."""
STRAY = 8
"""The whole fit's is then within this multiple of its mean square distance from the folds' median."""
UNMODELLED = 1.1
"""Under other inputs, the fitted model may miss this multiple of the jackknife variance."""
COHERENT = 0.3
"""The share of the hidden error that may have one sign, and so move a moment."""
UNSTABLE = 0.3
"""This share of the jackknife variance may be the folds' own error, which the whole fit lacks."""


def hidden_error(folds: Disagreement, unexplained: Floats) -> Floats:
    """The most mean square error that may lie where no run fell, beside that of the residuals."""
    unseen = CORNER * np.maximum(folds.leverage, 1) * folds.corner + folds.stray
    return np.where(unexplained < SETTLED**2, STRAY * folds.stray, unseen)


def least_kurtosis(joint: Joint, scores: Surrogate) -> float:
    """Of the residuals of a fit."""
    if isinstance(scores, Encoded) and isinstance(scores.inner, Expansion):
        return POLYNOMIAL_KURTOSIS if joint.bounded else UNBOUNDED_KURTOSIS
    if not isinstance(scores, Expansion):
        return LEAST_KURTOSIS
    curved = np.flatnonzero(degrees_needed(scores.terms, joint.dim) > 1)
    return (
        POLYNOMIAL_KURTOSIS
        if np.isfinite([joint.marginals[i].support for i in curved]).all()
        else UNBOUNDED_KURTOSIS
    )


def quantile(confidence: float, freedom: Floats | float) -> Floats:
    """The two-sided quantile of Student's t."""
    return np.asarray(stdtrit(freedom, (1 + confidence) / 2))


def margins(
    values: Floats, confidence: float, hidden: Floats | float = 0.0, shared_variance: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """How far below and above the mean of `values` their expectation may lie.

    A skewed sample tends to lack its long tail, so that side gets the first Cornish-Fisher term of
    the studentised mean. The short side is not narrowed. `hidden` is variance that the
    sample may not show, and `shared_variance` the variance of an error that all the values share.
    """
    n = len(values)
    centred = values - values.mean(axis=0)
    squares = centred * centred
    spread = np.sqrt(squares.sum(axis=0) / (n - 1))
    skew = np.einsum("ij,ij->j", squares, centred) / n / np.maximum(spread**3, TINY)
    t = quantile(confidence, n - 1)
    shift = skew * (2 * t**2 + 1) / (6 * np.sqrt(n))
    error = np.sqrt((spread**2 + COHERENT * hidden) / n + shared_variance)
    return error * (t + np.maximum(-shift, 0)) + ROUNDING, error * (t + np.maximum(shift, 0)) + ROUNDING


def mean_square(
    squares: Floats, confidence: float, kurtosis: float, hidden: Floats, jackknife: Floats
) -> Floats:
    """The mean squared error of the fit on all the runs: rows value, low and high.

    The interval is taken on the logarithm, with the degrees of freedom of the few runs that carry the sum.
    What the largest square has over the next is too rare to have a spread, and counts as `hidden`.
    """
    n, value = len(squares), squares.mean(axis=0)
    squares = np.minimum(squares, np.partition(squares, n - 2, axis=0)[n - 2])
    usual = squares.mean(axis=0)
    shares = squares / np.maximum(n * usual, TINY)
    concentration = np.maximum((shares * shares).sum(axis=0), min(kurtosis / n, 1))
    t = quantile(confidence, n - 1)
    width = t * np.sqrt(concentration - 1 / n)
    low = LEARNING**2 * np.maximum(usual - UNSTABLE * jackknife, 0) * np.exp(-width) * (value > EXACT**2)
    rare = value - usual + hidden
    return np.array([value, low, usual * np.exp(width) + rare * (t / 2) ** 2 + ROUNDING**2])
