"""Extrapolation limits, which keep a fit from owing its variance to tails that hold no runs.

Held-out runs cannot show what a polynomial does where no run lies. Fits on different folds can:
they agree there only if the runs really determine it.
"""

from collections.abc import Sequence

import numpy as np

from bbuq.arrays import Floats
from bbuq.inputs.joint import Joint
from bbuq.surrogates.ensemble import Limited
from bbuq.surrogates.surrogate import Surrogate

BOX_REACHES = (1.0, 1.4, 2.0, 3.0)
"""The boxes that are tried, as the `reach` of `Joint.box`. Each lies about a standard deviation on."""

HARMLESS_SHARE = 0.25  # What a fit gains beyond a box does no harm under this share of its squared error.
AGREED_SCATTER = 0.05  # The folds agree on that gain if they scatter by less than this share of it.
BOLDNESS = 0.003  # Even then, a fit of error e may owe only this over e of the runs' variance to it.
TAIL_POINTS = 2000  # So many points tell those shares, at a small part of the fits' own cost.
COMPARED_FITS = 5  # So do so many fits.


def limited(joint: Joint, fit: Surrogate, box: Floats) -> Limited:
    return Limited(fit, box, tuple(np.flatnonzero(joint.inflation > 1).tolist()))


def trusted_reach(joint: Joint, x: Floats, fits: Sequence[Surrogate], error: float) -> float | None:
    """The reach at which the fits stop agreeing on something that matters beside `error`, if any.

    `fits` are the fit on the runs `x`, then the folds' fits.
    """
    points = joint.tail_weighted_sample(TAIL_POINTS, seed=1)
    boxes = [joint.box(x, reach) for reach in (BOX_REACHES[:1] if joint.bounded else BOX_REACHES)]
    for reach, box, wider in zip(BOX_REACHES, boxes, [*boxes[1:], None], strict=False):
        points = points[(np.clip(points.x, *box) != points.x).any(axis=1)]
        gains = (
            (fit if wider is None else limited(joint, fit, wider)).predict(points.x)
            - limited(joint, fit, box).predict(points.x)
            for fit in fits[:COMPARED_FITS]
        )
        size = points.mean(((gained := next(gains)) ** 2).mean(axis=1))
        if size < HARMLESS_SHARE * error**2:
            continue
        scatters = (points.mean(((gained - other) ** 2).mean(axis=1)) for other in gains)
        if not (size * error < BOLDNESS and np.median([*scatters]) < AGREED_SCATTER * size):
            return reach
    return None
