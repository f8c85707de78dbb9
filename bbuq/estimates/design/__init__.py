"""What the runs can vouch for: only where they lie, and only the effects that they tell apart."""

from dataclasses import dataclass, replace

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.design.aliasing import blind_spots, patterned
from bbuq.estimates.design.failures import failure_region
from bbuq.estimates.design.thinning import representative
from bbuq.estimates.verdict import FEWEST_RUNS
from bbuq.inputs.conformity import impossible_caveats, nonconforming, sample_caveats
from bbuq.inputs.joint import Joint


@dataclass(frozen=True)
class Survey:
    sample: Bools
    """The good runs that could be a plain sample of the inputs. The intervals rest on them."""
    blind: bool
    """Whether the runs' points hide some of the inputs' effects."""
    failing: float
    """The probability of the region in which the runs fail, if no good run speaks for it."""
    caveats: tuple[Caveat, ...]


def survey(joint: Joint, x: Floats, designed: Bools, failed: Floats) -> Survey:
    """Survey the good runs `x`, some of them `designed` by the study itself, and the `failed` points."""
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first) < len(x) and not joint.discrete:  # A point counts once, however often it was run.
        distinct = survey(joint, x[first], np.bincount(point.ravel(), designed) > 0, failed)
        return replace(distinct, sample=distinct.sample[point.ravel()])
    points, fell = np.vstack([x, failed]), np.arange(len(x) + len(failed)) >= len(x)
    columns = [] if 2 * designed.sum() >= max(len(x), 2 * FEWEST_RUNS) else nonconforming(joint, points)
    if designed.all() or (designed.sum() >= FEWEST_RUNS and (columns or 2 * designed.sum() >= len(x))):
        sample, caveats, spots = designed, impossible_caveats(joint, points), list[Caveat]()
    else:
        usable, spots = _unblinded(joint, x)
        sample = usable.copy()
        skewed = columns if usable.all() else nonconforming(joint, x[usable])
        sample[usable] = representative(joint, x[usable], skewed)
        caveats = sample_caveats(joint, points) + spots
    region, failing = failure_region(joint, points, fell) or ("", 0.0)
    if region:
        caveats.append(Kind.FAILURE_REGION(region=region))
    return Survey(sample, bool(spots), failing, tuple(caveats))


def _unblinded(joint: Joint, x: Floats) -> tuple[Bools, list[Caveat]]:
    """The runs that may be held out, and what they cannot show.

    A few free runs beside a blind pattern would be outvoted by it. Enough of them can stand alone.
    """
    pattern, everything = patterned(joint, x), np.ones(len(x), dtype=bool)
    if not (pattern.any() and (spots := blind_spots(joint, x[pattern]))):
        return everything, blind_spots(joint, x)
    if np.sum(~pattern) < min(FEWEST_RUNS, pattern.sum()):
        return everything, spots
    return ~pattern, blind_spots(joint, x[~pattern])
