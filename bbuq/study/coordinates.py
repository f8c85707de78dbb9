"""Where the entries of a vector output lie: along an abscissa, or on a mesh."""

from collections.abc import Mapping

import numpy as np

from bbuq.arrays import Floats
from bbuq.runs.adapter import Adapter, HasCoordinates


def declared_coordinates(adapter: Adapter | None) -> dict[str, Floats]:
    given: Mapping[str, Floats] = adapter.coordinates() if isinstance(adapter, HasCoordinates) else {}
    return {name: np.asarray(at) for name, at in given.items()}


def coordinates_of(
    y: Mapping[str, Floats], adapter: Adapter | None, recorded: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Of the outputs `y`: as the model declares them, or else as they were `recorded` with the runs."""
    declared = declared_coordinates(adapter)
    offered = {name: at for name, at in recorded.items() if name in y and y[name].ndim == 2} | declared
    return {
        name: np.asarray(at) for name, at in offered.items() if name in y and y[name].shape[1:2] == (len(at),)
    }
