"""A curve, as a shape in a reference abscissa and a monotone map from that onto its own abscissa.

Both abscissae run from 0 to 1 over evenly spaced entries.
"""

from dataclasses import dataclass

import numpy as np

from bbuq.arrays import Floats, blocks
from bbuq.surrogates.surrogate import Surrogate

LEAST_SLOPE = 0.05
"""No piece of a map squeezes its part of the curve more than this."""


@dataclass(frozen=True, eq=False)
class Registered(Surrogate):
    shapes: Surrogate
    maps: Surrogate
    """Gives where evenly spaced knots of the reference fall. A map is linear between them."""
    entries: int

    def predict(self, x: Floats) -> Floats:
        return compose(self.shapes.predict(x), self.maps.predict(x), self.entries)


def compose(shapes: Floats, maps: Floats, entries: int) -> Floats:
    curves = np.empty((len(maps), entries))
    for block in blocks(len(maps), entries, 2**14):
        curves[block] = resample(shapes[block], inverse(maps[block], np.linspace(0, 1, entries)))
    return curves


def monotone(maps: Floats) -> Floats:
    """The mean of the nearest rising maps above and below."""
    ramp = LEAST_SLOPE * np.linspace(0, 1, maps.shape[1])
    above = np.maximum.accumulate(maps - ramp, axis=1)
    below = np.minimum.accumulate((maps - ramp)[:, ::-1], axis=1)[:, ::-1]
    return np.asarray((above + below) / 2 + ramp)


def inverse(maps: Floats, places: Floats) -> Floats:
    """Where in the reference each map has these rising `places`, or else its nearer end."""
    maps, knots = monotone(maps), np.linspace(0, 1, maps.shape[1])
    return np.array([np.interp(places, knot_places, knots) for knot_places in maps]).reshape(
        len(maps), len(places)
    )


def resample(curves: Floats, places: Floats) -> Floats:
    """Each row at its own `places`, by Catmull and Rom's cubic. Beyond its ends a curve stays level."""
    count = curves.shape[1]
    ends = 2 * curves[:, :1] - curves[:, 1:2], 2 * curves[:, -1:] - curves[:, -2:-1]
    padded = np.hstack([ends[0], curves, ends[1]]).ravel()
    t = np.clip(places, 0, 1) * (count - 1)
    cell = np.minimum(t.astype(np.intp), count - 2)
    t -= cell
    cell += (count + 2) * np.arange(len(curves))[:, None]
    start, rises = padded[1:].take(cell), np.diff(padded)
    before, rise, after = (rises[k:].take(cell) for k in range(3))
    # The chord, plus t (1 - t) / 2 times the departures of the slopes at its ends, all in place.
    before -= rise
    after -= rise
    after += before
    after *= t
    before -= after
    before *= 0.5 - t / 2
    before += rise
    before *= t
    return np.asarray(np.add(start, before, out=start))
