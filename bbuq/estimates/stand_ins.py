"""What held-out runs would show under inputs that no runs were made for."""

import numpy as np

from bbuq.estimates.disagreement import probe_points
from bbuq.inputs.joint import Joint
from bbuq.surrogates.components import WILD
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut

POINTS = 128
"""So many show how far the errors move together. More stand-ins would claim to know their size too well."""


def stand_ins(model: FittedModel, joint: Joint, unseen: float) -> HeldOut:
    """Points of the inputs `joint`, each twice, with the model's rms error there above and below the fit.

    They have no numbers, since they are no runs.
    """
    held, x = model.held_out, joint.sample("sobol", 5, 0, POINTS)
    pairs = np.arange(2 * max(min(len(held.x), POINTS) // 2, 1)) // 2
    size = np.sqrt(model.mean_square(probe_points(joint, held))).clip(0, WILD).astype(np.float32)
    residuals = np.outer(np.resize(np.array([1, -1], np.float32), len(pairs)), size)
    fold = pairs % len(held.fits)
    return HeldOut(0 * pairs, x[pairs], fold, held.fits, residuals, unseen, held.levels, model.coherence(x))
