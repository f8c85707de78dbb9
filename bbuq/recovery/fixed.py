"""The paper's recovery on a total-order basis: `bpdn` and `omp`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos.basis import measurement_matrix
from bbuq.chaos.indices import count_terms, total_order
from bbuq.chaos.polynomials import Family
from bbuq.errors import BbuqError
from bbuq.recovery.bpdn import basis_pursuit
from bbuq.recovery.homotopy import Homotopy
from bbuq.recovery.omp import MatchingPursuit
from bbuq.recovery.outcome import FixedBasis, Recovery
from bbuq.recovery.paths import Path, rounding_level
from bbuq.recovery.tolerance import Validation, cross_validate

MOST_ORDER = 200
MOST_TERMS = 200_000
MOST_ENTRIES = 100_000_000
"""Of the measurement matrix, runs by terms, and of the multi-indices, inputs by terms."""

_PATHS: dict[str, type[Path]] = {"bpdn": Homotopy, "omp": MatchingPursuit}
_PATIENCE = 3  # Orders tried with no gain. A symmetric model gains nothing from every second one.
_LADDER_ENTRIES = 8_000_000


def check_basis(
    families: Sequence[Family], order: int | None, terms: int | None, interactions: int | None, runs: int = 0
) -> None:
    """Refuse a basis past the limits, without forming it. `runs` is 0 where they are not known yet."""
    if order is None and terms is None:
        return
    if order is not None and order > MOST_ORDER:
        raise BbuqError(f"order = {order} is past the limit of {MOST_ORDER}. Lower it, or leave it out.")
    order = _order_holding(families, terms or 0, interactions) if order is None else order
    size = _count(families, order, terms, interactions)
    most = min(MOST_TERMS, MOST_ENTRIES // max(runs, len(families)))
    if size > most:
        count = f"{size:,}" if size < 10**18 else f"{Decimal(size):.2e}"
        raise BbuqError(
            f"Order {order} in {len(families)} inputs makes a basis of {count} terms, and the limit"
            f"{f' with {runs:,} runs' if runs else ''} is {most:,}. Lower `order`, set `terms` or "
            "`interactions`, or leave them all out so that the runs choose the basis."
        )


def basis_indices(families: Sequence[Family], basis: FixedBasis) -> Ints:
    degrees = tuple(family.max_degree for family in families)
    return _indices(degrees, basis.order, basis.size, basis.interactions)


@lru_cache(maxsize=1)  # Every fold's refit asks for the same basis.
def _indices(degrees: tuple[int, ...], order: int, size: int, interactions: int | None) -> Ints:
    indices = total_order(len(degrees), order, terms=size, interactions=interactions, max_degrees=degrees)
    indices.flags.writeable = False
    return indices


def recover_fixed(
    families: Sequence[Family],
    x: Floats,
    u: Floats,
    *,
    method: str,
    order: int | None = None,
    terms: int | None = None,
    interactions: int | None = None,
    delta: float | None = None,
) -> Recovery:
    """The sparse expansion of `u` (n,) at the points `x` (n, d).

    `delta=None` cross-validates it. With neither `order` nor `terms`, cross-validation picks the order too.
    """
    check_basis(families, order, terms, interactions, len(u))
    scale = _scale(u)
    validated: Validation | None = None
    if order is None and terms is None:
        basis, validated = _climb(families, x, u / scale, method, interactions, delta and delta / scale)
    else:
        order = _order_holding(families, terms or 0, interactions) if order is None else order
        basis = FixedBasis(order, _count(families, order, terms, interactions), interactions, True, 0.0)
    indices = basis_indices(families, basis)
    psi = measurement_matrix(families, x, indices).T
    basis = replace(basis, order=int(indices[-1].sum()), delta=delta or 0.0)
    if delta is None and np.ptp(u) > 0:
        validated = validated or cross_validate(_PATHS[method], psi, u / scale)
        basis = replace(basis, delta=scale * validated.delta, curve=scale * validated.curve)
    recovery, misfit = _solve(psi, indices, u, method, basis)
    if misfit <= basis.delta * (1 + 1e-6) + 1e3 * scale * rounding_level(u / scale):
        return recovery
    if (
        delta is None
    ):  # With more runs than terms, least squares itself leaves a little more than was guessed.
        basis = replace(basis, delta=misfit)
        return replace(recovery, basis=basis, description=_describe(len(recovery.indices), basis))
    warning = (
        f"{method.upper()} did not converge to delta = {delta:.3g}: the residual is {misfit:.3g}, the least "
        f"that it reached with these {basis.size:,} terms. Raise delta or the order, or leave delta out."
    )
    return replace(recovery, warnings=(warning,))


def refit_fixed(
    families: Sequence[Family], x: Floats, u: Floats, *, method: str, basis: FixedBasis, runs: int
) -> Recovery:
    """The fit on some of the `runs` runs that chose `basis`, with its delta scaled to their number."""
    indices = basis_indices(families, basis)
    basis = replace(basis, delta=basis.delta * (len(u) / runs) ** 0.5, curve=None)
    return _solve(measurement_matrix(families, x, indices).T, indices, u, method, basis)[0]


def _describe(kept: int, basis: FixedBasis) -> str:
    source = "" if basis.curve is None else " by cross-validation"
    return f"{kept:,} of {basis.size:,} terms of order {basis.order}, delta = {basis.delta:.3g}{source}"


def _scale(u: Floats) -> float:
    return float(np.ptp(u) or abs(u[0]) or 1.0)


def _solve(psi: Floats, indices: Ints, u: Floats, method: str, basis: FixedBasis) -> tuple[Recovery, float]:
    """The recovery, and the norm of its residual."""
    scale = _scale(u)
    u, delta = u / scale, basis.delta / scale
    if method == "bpdn":
        c = basis_pursuit(psi, u, delta)
    else:
        path = MatchingPursuit(psi, u, np.ones(len(u), dtype=bool), delta)
        MatchingPursuit.trace([path])
        c = path.coefficients()
    # Terms that a path took and then had no need of end at the size of rounding error.
    found = np.flatnonzero(c)
    found = found[np.abs(c[found]) * np.linalg.norm(psi[found], axis=1) > 10 * rounding_level(u)]
    residual = u - c[found] @ psi[found]
    coefficients = scale * np.r_[residual.mean(), c[found]]
    recovery = Recovery(
        indices[np.r_[0, found]], coefficients, _describe(len(coefficients), basis), basis=basis
    )
    return recovery, scale * float(np.linalg.norm(residual - residual.mean()))


def _count(families: Sequence[Family], order: int, terms: int | None, interactions: int | None) -> int:
    degrees = [family.max_degree for family in families]
    return count_terms(len(families), order, terms=terms, interactions=interactions, max_degrees=degrees)


def _order_holding(families: Sequence[Family], terms: int, interactions: int | None) -> int:
    """The lowest order with at least so many terms, or the last one that adds any."""
    size = 1
    for order in range(MOST_ORDER):
        if size >= terms or (larger := _count(families, order + 1, None, interactions)) == size:
            return order
        size = larger
    return MOST_ORDER


def _ladder(families: Sequence[Family], runs: int, interactions: int | None) -> Iterator[FixedBasis]:
    """Bases of rising order, each markedly larger than the last. The largest is cut short."""
    most = max(min(max(6 * runs, 1000), _LADDER_ENTRIES // runs), len(families) + 1)
    top, last = _order_holding(families, most, interactions), 0
    for order in range(1, top + 1):
        size = _count(families, order, most, interactions)
        if size >= 1.2 * last or order == top:
            yield FixedBasis(order, size, interactions, False, 0.0)
            last = size


def _climb(
    families: Sequence[Family],
    x: Floats,
    u: Floats,
    method: str,
    interactions: int | None,
    delta: float | None,
) -> tuple[FixedBasis, Validation | None]:
    """The basis of least validation error on the ladder."""
    best, validated, misses = FixedBasis(0, 1, interactions, False, 0.0), None, 0
    for basis in _ladder(families, len(u), interactions) if np.ptp(u) > 0 else ():
        psi = measurement_matrix(families, x, basis_indices(families, basis)).T
        trial = cross_validate(_PATHS[method], psi, u, delta)
        misses += 1
        if validated is None or trial.error < 0.99 * validated.error:
            best, validated, misses = basis, trial, 0
        if misses == _PATIENCE or validated.error < 100 * rounding_level(u):
            break
    return best, validated
