"""The measurement matrix of a fixed basis."""

from collections.abc import Sequence

from bbuq.arrays import Floats, Ints
from bbuq.chaos.polynomials import Family
from bbuq.chaos.terms import Factors, from_indices


def measurement_matrix(families: Sequence[Family], x: Floats, indices: Ints) -> Floats:
    """The paper's Psi, (n, terms), in column-major order."""
    return Factors(families, x)(from_indices(indices)).T
