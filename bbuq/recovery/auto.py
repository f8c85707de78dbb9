"""The automatic method."""

from collections.abc import Callable, Sequence

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.polynomials import Family
from bbuq.inputs.distributions import Distribution
from bbuq.recovery import greedy
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.scope import Scope


def recover_auto(
    families: Sequence[Family],
    marginals: Sequence[Distribution],
    x: Floats,
    u: Floats,
    scope: Scope,
    subsets: Sequence[Ints],
    advance: Callable[[], None],
) -> list[Recovery]:
    """The fit of `u` (n, k) on all the runs, then one on each of the `subsets` of the runs."""
    wide = sparse.union(scope.total_degree(3000), scope.univariate(8))[0]
    found = []
    for rows in [np.arange(len(x)), *subsets]:
        factors, mixed = sparse.Factors(families, x[rows]), u[rows].sum(axis=1)
        terms = scope.univariate(0)
        if len(rows) > 3 and mixed.std() > 0:
            terms = greedy.search(factors, (mixed - mixed.mean()) / mixed.std(), scope, wide).terms
        coefficients = greedy.least_squares(factors(terms), u[rows])
        found.append(Recovery(sparse.to_indices(terms, scope.dim), coefficients, "a greedy search"))
        advance()
    return found
