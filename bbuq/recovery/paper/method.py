"""The paper's recovery on a total-order basis: `bpdn` and `omp`."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Kind
from bbuq.chaos.basis import Basis
from bbuq.chaos.terms import total_degree
from bbuq.chaos.total_order import count_terms, total_order
from bbuq.errors import BbuqError
from bbuq.recovery.outcome import FixedBasis, Recovery
from bbuq.recovery.paper.bpdn import basis_pursuit
from bbuq.recovery.paper.homotopy import Homotopy
from bbuq.recovery.paper.omp import MatchingPursuit
from bbuq.recovery.paper.paths import Path, rounding_level
from bbuq.recovery.paper.tolerance import Validation, cross_validate
from bbuq.surrogates.expansion import Expansion

_PATHS: dict[str, type[Path]] = {"bpdn": Homotopy, "omp": MatchingPursuit}

# A basis past these limits is refused.
MOST_ORDER = 200
MOST_BASIS_TERMS = 200_000
MOST_MATRIX_ENTRIES = 100_000_000  # The design matrix and the dense multi-indices each stay under 1 GB.

# Where the runs choose the order, a ladder of ever larger bases is tried.
_LADDER_TERMS = 1000  # It may always go up to so many terms,
_LADDER_TERMS_PER_RUN = 6  # or to so many for each run. Sparse recovery gains little from more.
_LADDER_ENTRIES = 8_000_000  # A larger design matrix takes too long.
_LADDER_GROWTH = 1.2  # An order that multiplies the terms by less, as in one input, is skipped.
_BETTER_ORDER_SHARE = 0.99  # An order gains if it takes the validation error down to this share.
_FRUITLESS_ORDERS = 3  # So many may gain nothing, since a symmetric model gains only from every second one.


def check_basis(
    basis: Basis, order: int | None, terms: int | None, interactions: int | None, runs: int = 0
) -> FixedBasis | None:
    """The basis that was asked for, if any. One past the limits is refused without being formed."""
    if order is None and terms is None:
        return None
    if order is not None and order > MOST_ORDER:
        raise BbuqError(f"order = {order} is past the limit of {MOST_ORDER}. Lower it, or leave it out.")
    order = _order_holding(basis, terms or 0, interactions) if order is None else order
    size = count_terms(basis.max_degrees, order, terms, interactions)
    if size > (most := min(MOST_BASIS_TERMS, MOST_MATRIX_ENTRIES // max(runs, basis.dim))):
        count = f"{size:,}" if size < 10**18 else f"{Decimal(size):.2e}"
        raise BbuqError(
            f"Order {order} in {basis.dim} inputs makes a basis of {count} terms, and the limit"
            f"{f' with {runs:,} runs' if runs else ''} is {most:,}. Lower `order`, set `terms` or "
            "`interactions`, or leave them all out so that the runs choose the basis."
        )
    return FixedBasis(order, size, interactions, True, 0.0)


def terms_of(basis: Basis, fixed: FixedBasis) -> Ints:
    return total_order(basis.max_degrees, fixed.order, fixed.size, fixed.interactions)


def recover_fixed(
    basis: Basis,
    x: Floats,
    u: Floats,
    method: str,
    order: int | None = None,
    terms: int | None = None,
    interactions: int | None = None,
    delta: float | None = None,
) -> Recovery[Expansion]:
    """The sparse expansion of `u` (n,) at the points `x` (n, d).

    `delta=None` cross-validates it. With neither `order` nor `terms`, cross-validation picks the order too.
    """
    scale, validated = _scale(u), None
    if not (fixed := check_basis(basis, order, terms, interactions, len(u))):
        fixed, validated = _choose_order(basis, x, u / scale, method, interactions, delta and delta / scale)
    candidates = terms_of(basis, fixed)
    psi = basis.matrix(x, candidates)
    fixed = replace(fixed, order=int(total_degree(candidates)[-1]), delta=delta or 0.0)
    if delta is None and np.ptp(u) > 0:
        validated = validated or cross_validate(_PATHS[method], psi, u / scale)
        fixed = replace(fixed, delta=scale * validated.delta, curve=scale * validated.curve)
    expansion, residual = _solve(basis, candidates, psi, u, method, fixed.delta)
    missed = residual > fixed.delta * (1 + 1e-6) + 1e3 * scale * rounding_level(u / scale)
    if missed and delta is None:  # With more runs than terms, least squares leaves more than was guessed.
        fixed, missed = replace(fixed, delta=residual), False
    caveat = Kind.DELTA_NOT_MET(method=method.upper(), delta=fixed.delta, residual=residual, terms=fixed.size)
    share = f"{len(expansion.terms):,} of {fixed.size:,} terms"
    chosen = f"{share} of order {fixed.order}, delta = {fixed.delta:.3g}"
    source = "" if fixed.curve is None else " by cross-validation"
    return Recovery(expansion, chosen + source, (caveat,) if missed else (), fixed)


def refit_fixed(basis: Basis, x: Floats, u: Floats, method: str, fixed: FixedBasis, runs: int) -> Expansion:
    """The fit on some of the `runs` runs that chose `fixed`, with its delta scaled to their number."""
    terms, delta = terms_of(basis, fixed), fixed.delta * (len(u) / runs) ** 0.5
    return _solve(basis, terms, basis.matrix(x, terms), u, method, delta)[0]


def _scale(u: Floats) -> float:
    return float(np.ptp(u) or abs(u[0]) or 1.0)


def _solve(
    basis: Basis, terms: Ints, psi: Floats, u: Floats, method: str, delta: float
) -> tuple[Expansion, float]:
    """The expansion, and the norm of its residual."""
    scale = _scale(u)
    u, delta = u / scale, delta / scale
    if method == "bpdn":
        c = basis_pursuit(psi, u, delta)
    else:
        MatchingPursuit.trace([path := MatchingPursuit(psi, u, np.ones(len(u), dtype=bool), delta)])
        c = path.coefficients()
    # Terms that a path took and then had no need of end at the size of rounding error.
    kept = np.flatnonzero(c)
    kept = kept[np.abs(c[kept]) * np.linalg.norm(psi[:, kept], axis=0) > 10 * rounding_level(u)]
    residual = u - psi[:, kept] @ c[kept]
    expansion = Expansion(basis, terms[np.r_[0, kept]], scale * np.r_[residual.mean(), c[kept]][:, None])
    return expansion, scale * float(np.linalg.norm(residual - residual.mean()))


def _order_holding(basis: Basis, terms: int, interactions: int | None) -> int:
    """The lowest order with at least so many terms, or the last one that adds any."""
    size = 1
    for order in range(MOST_ORDER):
        if size >= terms or (larger := count_terms(basis.max_degrees, order + 1, None, interactions)) == size:
            return order
        size = larger
    return MOST_ORDER


def _rising_bases(basis: Basis, runs: int, interactions: int | None) -> Iterator[FixedBasis]:
    """Bases of rising order, each markedly larger than the last. The largest is cut short."""
    most = min(max(_LADDER_TERMS_PER_RUN * runs, _LADDER_TERMS), _LADDER_ENTRIES // runs)
    most = max(most, basis.dim + 1)
    top, last = _order_holding(basis, most, interactions), 0
    for order in range(1, top + 1):
        size = count_terms(basis.max_degrees, order, most, interactions)
        if size >= _LADDER_GROWTH * last or order == top:
            yield FixedBasis(order, size, interactions, False, 0.0)
            last = size


def _choose_order(
    basis: Basis, x: Floats, u: Floats, method: str, interactions: int | None, delta: float | None
) -> tuple[FixedBasis, Validation | None]:
    """The basis of least validation error."""
    best, validated, misses = FixedBasis(0, 1, interactions, False, 0.0), None, 0
    for fixed in _rising_bases(basis, len(u), interactions) if np.ptp(u) > 0 else ():
        trial = cross_validate(_PATHS[method], basis.matrix(x, terms_of(basis, fixed)), u, delta)
        misses += 1
        if validated is None or trial.error < _BETTER_ORDER_SHARE * validated.error:
            best, validated, misses = fixed, trial, 0
        if misses == _FRUITLESS_ORDERS or validated.error < 100 * rounding_level(u):
            break
    return best, validated
