"""Results of the first two formats, which were saved with no fitted model."""

import numpy as np
from threadpoolctl import threadpool_limits

from bbuq.answers.evidence import good_points
from bbuq.arrays import Floats
from bbuq.estimates import intervals
from bbuq.findings.output import OutputFindings
from bbuq.modelling.errors import error_kernel
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.reach import UNSEEN, Reach


def model_from_held_out(output: OutputFindings) -> FittedModel:
    joint, fit, held, x = (
        output.drawn or output.joint,
        output.surrogate,
        output.held_out,
        good_points(output)[1],
    )
    with threadpool_limits(1):
        kernel = error_kernel(joint, fit, held, learn=True)
    return FittedModel(fit, held, kernel, Reach(joint, x, x[:0], len(held.x), fit.scores))


def conformal_prediction(output: OutputFindings, confidence: float, x: Floats) -> Floats:
    """The band that such a result always gave: a quantile of the residuals, and the folds' scatter."""
    fit, held = output.surrogate, output.held_out
    value = fit.values(scores := fit.scores.predict(x))
    n, sizes = len(held.x), np.sort(np.abs(held.residuals), axis=0).astype(float)
    rank, t = int(np.ceil((n + 1) * confidence)), intervals.quantile(confidence, n - 1)
    usual = sizes[rank - 1] if rank <= n else np.maximum(sizes[-1], t * np.sqrt((sizes**2).mean(axis=0)))
    scatter = sum(fit.standardised(fold.predict(x) - scores) ** 2 for fold in held.fits)
    squares = usual**2 + t**2 * scatter / len(held.fits) + UNSEEN**2 * held.unseen
    half = fit.scale * (np.sqrt(squares) + intervals.ROUNDING)
    return fit.possible(np.array([value, value - half, value + half]))
