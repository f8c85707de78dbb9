"""What every method of recovery returns."""

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

from bbuq.arrays import Floats
from bbuq.caveats import Caveat
from bbuq.surrogates.surrogate import Surrogate

Fit_co = TypeVar("Fit_co", bound=Surrogate, covariant=True)


@dataclass(frozen=True)
class FixedBasis:
    """The candidate terms of `bpdn` or `omp`, and the tolerance used on them."""

    order: int
    size: int
    """The basis has the first so many terms of that order."""
    interactions: int | None
    """The most inputs in one term, where limited."""
    order_given: bool
    """False where the runs chose the order, so that the basis was not fixed beforehand."""
    delta: float
    """The bound on the residual's 2-norm, in the output's units."""
    curve: Floats | None = None
    """Rows of (delta_r, mean delta_v) in the output's units, where delta was cross-validated."""


@dataclass(frozen=True)
class Recovery(Generic[Fit_co]):
    """The fit of one or more components."""

    surrogate: Fit_co
    description: str
    """What was chosen, in a sentence."""
    caveats: tuple[Caveat, ...] = ()
    fixed_basis: FixedBasis | None = None
    error: float = math.nan
    """The rms error on the selection folds, where the method has any."""
