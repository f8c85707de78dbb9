"""Basis pursuit denoising, the paper's problem (P_1,delta), and basis pursuit at delta = 0."""

import logging

import numpy as np

from bbuq.arrays import Floats
from bbuq.recovery.paper.homotopy import Homotopy

_RESIDUAL_TOLERANCE = 1e-4  # SPGL1 may miss delta by this share. Cross-validation finds it only to 5%.
_MOST_GAP = 0.1  # The weighted l1 norm may pass a proven lower bound by this share, since that is loose.
_MOST_ITERATIONS = 600  # Past so many, the homotopy is the quicker.
_SMALLEST_DELTA = 1e-5  # It is also the quicker where delta is under this share of the output.


def basis_pursuit(psi: Floats, u: Floats, delta: float) -> Floats:
    """The coefficients of least weighted l1 norm with a residual within `delta`; 0 for the constant.

    SPGL1's status is not trusted. Where its answer is not shown to be feasible and near the optimum,
    the exact homotopy takes over, and ends at least squares if `delta` cannot be met.
    """
    path = Homotopy(psi, u, np.ones(len(u), dtype=bool), delta)
    if not path.done and (c := _spgl1(psi, path.weights, u - u.mean(), delta)) is not None:
        return c
    Homotopy.trace([path])
    return path.coefficients()


def _spgl1(psi: Floats, weights: Floats, u: Floats, delta: float) -> Floats | None:
    from scipy.sparse.linalg import LinearOperator
    from spgl1 import spgl1

    if delta < _SMALLEST_DELTA * np.linalg.norm(u):
        return None
    scaling = np.r_[0.0, 1 / weights[1:]]

    def forward(x: Floats) -> Floats:
        values = psi @ (scaling * x)
        return np.asarray(values - values.mean())

    def backward(residual: Floats) -> Floats:
        return np.asarray(scaling * ((residual - residual.mean()) @ psi))

    # SPGL1's tolerances are absolute below 1, so it gets a standardised output and a tolerance to match.
    size = float(u.std())
    b, sigma = u / size, delta / size
    logging.getLogger("spgl1.spgl1").addFilter(_unneeded)
    operator = LinearOperator(psi.shape, forward, backward, dtype=float)
    operator.imag = np.float64(0)  # From SciPy 1.18 on, SPGL1's test for a real operator fails without it.
    aim, tolerance = sigma * (1 - 2 * _RESIDUAL_TOLERANCE), _RESIDUAL_TOLERANCE * min(sigma, 1)
    with np.errstate(all="ignore"):
        x = spgl1(operator, b, sigma=aim, opt_tol=tolerance, iter_lim=_MOST_ITERATIONS)[0]
        residual = b - forward(x)
        misfit = np.linalg.norm(residual)
        least_norm = (b @ residual - sigma * misfit) / np.abs(backward(residual)).max()  # by weak duality
    if misfit <= sigma and np.abs(x).sum() <= (1 + _MOST_GAP) * least_norm:
        return np.asarray(size * scaling * x)
    return None


def _unneeded(record: logging.LogRecord) -> bool:
    """SPGL1 warns of line searches that it recovers from; the check above judges its answer."""
    return not str(record.msg).startswith("Linesearch failed")
