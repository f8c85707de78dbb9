"""A surrogate and its held-out runs become a fitted model once the kernel of their errors is learned."""

import numpy as np

from bbuq.arrays import Floats
from bbuq.chaos.terms import CONSTANT
from bbuq.estimates.verdict import EXACT
from bbuq.inputs.features import Features, needs_features
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.input_warping import with_input_warp
from bbuq.recovery.auto.learner import Training
from bbuq.recovery.auto.learners.kriging import TUNING_RUNS, Kriging, KrigingFit
from bbuq.recovery.auto.learners.kriging.search import first_guess
from bbuq.recovery.components import FEW_ENTRIES, reduce
from bbuq.surrogates.components import Components
from bbuq.surrogates.encoded import Encoded
from bbuq.surrogates.error_kernel import Embedding, ErrorKernel
from bbuq.surrogates.heldout import HeldOut
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import OfLogarithms, Warp

MOST_VIEWED_ENTRIES = 256
"""So many entries, evenly spread, show the leading components of a wider output."""
LEAST_NUGGET = 1e-11
"""Beside a kernel of 1, a smaller posterior variance is lost to rounding."""


def error_kernel(joint: Joint, fit: Components, held: HeldOut, *, learn: bool) -> ErrorKernel:
    """That of a Gaussian process of the output. Unless it is to `learn`, every input counts alike."""
    space = Features(joint, held.x) if needs_features(joint) else joint
    rows = np.argsort(held.fold, kind="stable")[:TUNING_RUNS]
    x = space.encoding(held.x[rows]) if isinstance(space, Features) else held.x[rows]
    parameters, basis, warp = first_guess(space.dim, 0.0), space.basis, None
    floors: Floats = np.zeros(space.dim)
    if learn and held.usual_error > EXACT and (u := _leading(fit, held)[rows]).size:
        levels = (
            fit.levels.standardised(0, fit.offset[0], fit.scale[0])
            if fit.levels and len(fit.levels.values) == 1
            else None
        )
        training = Training(
            x, u, Candidates(space.basis, x), CONSTANT, levels=levels, inflation=space.inflation
        )
        training = with_input_warp(space, training.uncensored)
        suited = [kriging for kriging in (Kriging(1), Kriging(0)) if kriging.suits(training)]
        if suited and isinstance(process := training.fit(suited[0]), KrigingFit) and process.likelihood:
            parameters = process.likelihood.parameters
            if training.input_warp:
                basis, floors = training.input_warp.candidates.basis, training.input_warp.floors
            warp = Warp.over(training.u, parameters.strength) if len(fit.scale) == 1 else None
    embedding: Surrogate = OfLogarithms(Embedding(basis, parameters.curvatures, parameters.embedding), floors)
    if isinstance(space, Features):
        embedding = Encoded(embedding, space.encoding.columns, space.encoding.codes)
    return ErrorKernel(embedding, parameters.smoothness, max(parameters.noise, LEAST_NUGGET), warp)


def _leading(fit: Components, held: HeldOut) -> Floats:
    """The held-out runs of a scalar, standardised, or else their leading components."""
    entries = slice(None, None, -(-len(fit.scale) // MOST_VIEWED_ENTRIES))
    values = fit.standardised(held.scores, entries) + held.residuals[:, entries]
    if len(fit.scale) == 1:
        return values
    return reduce(values * np.sqrt(fit.importance[entries])).scores[:, :FEW_ENTRIES]
