"""Where a run's point came from."""

from enum import IntEnum


class PointOrigin(IntEnum):
    """The values are stored in saved results."""

    DESIGN = 0
    """It belongs to the study's nested, plain sample of the inputs."""
    IMPORTED = 1
    """It came with its run, from a table or an array, and need be no sample of anything."""
    AIMED = 2
    """A goal chose it, so it helps a fit but is no sample of the inputs."""
    CHECKING = 3
    """A goal drew it at random where the fit was unsure. With its weight it stands for the inputs."""


CHOSEN = (PointOrigin.AIMED, PointOrigin.CHECKING)
"""The origins of the points that goals choose."""
