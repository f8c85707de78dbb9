"""What the runs can vouch for: only where they lie, and only the effects that they tell apart."""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.caveats import Caveat, Kind
from bbuq.estimates.design.aliasing import blind_spots
from bbuq.estimates.design.failures import failure_region
from bbuq.estimates.design.reach import gaps
from bbuq.estimates.design.thinning import FEWEST_HELD, representative
from bbuq.inputs.conformity import impossible_caveats, listed, nonconforming, sample_caveats
from bbuq.inputs.joint import Joint


@dataclass(frozen=True)
class Survey:
    sample: Bools
    """The good runs that could be a plain sample of the inputs. Only they are held out."""
    unseen: float
    """The share of the inputs' probability that the runs say nothing of."""
    caveats: tuple[Caveat, ...]


def survey(joint: Joint, x: Floats, designed: Bools, failed: Floats) -> Survey:
    """Of the good runs `x`, some of them `designed` by the study itself, and of the `failed` points."""
    points, fell = np.vstack([x, failed]), np.arange(len(x) + len(failed)) >= len(x)
    caveats, spots = impossible_caveats(joint, points), list[Caveat]()
    columns = [] if 2 * designed.sum() >= max(len(x), 2 * FEWEST_HELD) else nonconforming(joint, points)
    if designed.all() or (designed.sum() >= FEWEST_HELD and (columns or 2 * designed.sum() >= len(x))):
        sample = designed
    else:
        sample, spots = representative(joint, x, columns), blind_spots(joint, x)
        caveats = sample_caveats(joint, points) + spots
    voids = gaps(joint, points)
    unseen = 1 - np.prod([1 - share for share in voids.values()])
    if voids:
        caveats.append(Kind.BEYOND_REACH(share=unseen, places=listed([*voids], "; ")))
    if fell.any():
        caveats.append(Kind.FAILED_RUNS(failed=len(failed), total=len(points)))
    if region := failure_region(joint.columns, points, joint.cdf(points), fell):
        unseen += (1 - unseen) * region.unseen
        caveats.append(Kind.FAILURE_REGION(region=region.words))
    return Survey(sample, 1.0 if spots else float(unseen), tuple(caveats))
