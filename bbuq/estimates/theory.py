"""The paper's theorem, worked out for one fit: Doostan and Owhadi, section 3."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos.terms import total_degree
from bbuq.inputs.distributions import Uniform
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.paper.method import terms_of
from bbuq.surrogates.expansion import Expansion

_CACHED_COLUMNS = 512
"""The cosines of so many columns with so many others stay in the cache."""
_MOST_PRODUCTS = 4e11  # With more runs times terms squared, the coherence would take longer than a fixed fit.
_MOST_PRODUCTS_ADAPTED = 4e9  # With more than this, it would take longer than an adapted one.
_RISK = 0.05  # The coherence may be above its bound with this probability.


@dataclass(frozen=True)
class Theory:
    """What the paper's theorem says of a fit. A figure that is undefined, or has no force, is None.

    `l1` is the paper's problem (P_1,delta), which `bpdn` solves. `l0` is (P_0,delta), which `omp` aims at.
    """

    summary: str
    applies: bool
    reasons: tuple[str, ...]
    """Why the theorem does not apply."""
    runs: int
    """N."""
    order: int
    """p."""
    terms: int
    """P, the size of the basis; for an adapted one, of the terms kept."""
    sparsity: int
    """The non-zero terms of the fit, which stand in for the unknown S."""
    delta: float | None = None
    coherence: float | None = None
    """mu, measured."""
    c_pd: float | None = None
    coherence_bound: float | None = None
    """mu is below this with at least `coherence_probability`."""
    coherence_probability: float | None = None
    s_max_l1: float | None = None
    s_max_l0: float | None = None
    sparsity_limit_l1: float | None = None
    """(1 + 1 / mu) / 4, which S must stay below."""
    sparsity_limit_l0: float | None = None
    """(1 + 1 / mu) / 2."""
    runs_to_begin: int | None = None
    """The N at which S_max reaches 1."""
    runs_needed: int | None = None
    """The N at which S_max passes this fit's sparsity."""
    probability: float | None = None
    """The bounds below hold with this probability."""
    c1: float | None = None
    c2: float | None = None
    epsilon: float | None = None
    """The best sparse expansion's error. It is unknown, and the fit's estimated rms error stands in."""
    stability_bound: float | None = None
    """It bounds the rms distance from the best sparse expansion, in the output's units."""
    error_bound: float | None = None
    """c1 epsilon + c2 delta / sqrt(N), on the rms error, in the output's units."""


def c_pd(order: int, dim: int) -> float:
    """The exponent with which the full basis's size P bounds its functions: P^c_pd = 3^(p/2)."""
    return math.log(3) / 2 * order / math.log(math.comb(order + dim, dim))


def mutual_coherence(psi: Floats) -> float:
    """The largest cosine between two columns of `psi` (runs, terms), a block at a time."""
    norms = np.sqrt(np.einsum("ij,ij->j", psi, psi))
    if not norms.all():
        return 1.0
    # Single precision finds the pair, at twice the speed, and double precision measures it.
    columns = np.divide(psi, norms, out=np.empty_like(psi, dtype=np.float32), casting="same_kind").T
    largest, first, second = -1.0, 0, 1
    for i in range(0, len(norms), _CACHED_COLUMNS):
        for j in range(i, len(norms), _CACHED_COLUMNS):
            cosines = np.abs(columns[i : i + _CACHED_COLUMNS] @ columns[j : j + _CACHED_COLUMNS].T)
            if i == j:
                np.fill_diagonal(cosines, -1)
            row, column = divmod(int(cosines.argmax()), cosines.shape[1])
            if cosines[row, column] > largest:
                largest, first, second = cosines[row, column], i + row, j + column
    return min(float(abs(psi[:, first] @ psi[:, second]) / (norms[first] * norms[second])), 1.0)


def assess(
    joint: Joint,
    x: Floats,
    kept: Ints,
    recovery: Recovery[Expansion] | None,
    method: str,
    design: str | None,
    error: float,
    *,
    dependent: bool = False,
) -> Theory:
    """`kept` are the fit's terms, and `recovery` is that of the paper's methods, if one made the fit.

    `error` is the fit's estimated rms error in the output's units. `design` is None for imported runs.
    """
    fixed = recovery.fixed_basis if recovery else None
    terms = terms_of(joint.basis, fixed) if fixed else kept
    order, delta = int(total_degree(terms).max()), fixed.delta if fixed else None
    theory = Theory("", False, (), len(x), order, len(terms), len(kept), delta)
    uniform = not dependent and all(isinstance(marginal, Uniform) for marginal in joint.marginals)
    broken = {
        "the basis was adapted to the runs": not fixed,
        "the order was chosen from the runs": fixed and not fixed.order_given,
        "the inputs are dependent": dependent,
        "not all inputs are uniform": not uniform,
        "Sobol points are not independent": design == "sobol",
        "the fit did not meet delta": recovery and recovery.caveats,
        "the basis holds only the constant": len(terms) < 2,
    }
    reasons = [reason for reason, holds in broken.items() if holds]
    if len(terms) > 1 and len(x) * len(terms) ** 2 <= (_MOST_PRODUCTS if fixed else _MOST_PRODUCTS_ADAPTED):
        mu = mutual_coherence(joint.basis.matrix(x, terms))
        limit = 1 + 1 / max(mu, np.finfo(float).eps.item())
        theory = replace(theory, coherence=mu, sparsity_limit_l1=limit / 4, sparsity_limit_l0=limit / 2)
    if len(terms) > 1 and uniform:
        theory = _with_sample_size(theory, joint.dim, method, design != "sobol" and bool(fixed))
    if not reasons and (failed := _failed_condition(theory, method, error)):
        reasons.append(failed)
    if reasons:
        summary = f"The paper's theorem gives no bound: {reasons[0]}."
        return replace(theory, summary=summary, reasons=tuple(reasons))
    return _with_bounds(theory, method, error, design)


def _with_sample_size(theory: Theory, dim: int, method: str, independent: bool) -> Theory:
    """The figures that follow from N, p and P. P^(4 c_pd) is 9^p, also for a basis cut short."""
    log_terms = math.log(theory.terms)
    cost = 9.0 ** min(theory.order, 300) * log_terms
    runs_per_term = (16 if method == "omp" else 64) * cost
    theory = replace(
        theory,
        c_pd=c_pd(theory.order, dim),
        s_max_l1=theory.runs / (64 * cost),
        s_max_l0=theory.runs / (16 * cost),
        runs_to_begin=math.ceil(runs_per_term),
        runs_needed=math.floor(theory.sparsity * runs_per_term) + 1,
    )
    # The zeta at which 4 P^(2 - 2 zeta) is the risk, or the largest that keeps r within 1/2.
    zeta = min(1 + math.log(4 / _RISK) / (2 * log_terms), theory.runs / (16 * cost))
    probability = 1 - 4 * theory.terms ** (2 - 2 * zeta)
    if probability <= 0 or not independent:
        return theory
    r = 2 * math.sqrt(zeta * cost / theory.runs)
    return replace(theory, coherence_bound=r / (1 - r), coherence_probability=probability)


def _probability(theory: Theory, method: str) -> float:
    """The paper states it for l1. For l0, its proof changes only the coherence's zeta, to that S_max."""
    s_max, terms = theory.s_max_l1 or 0.0, float(theory.terms)
    zeta = 4 * s_max if method == "omp" else s_max
    return float(
        1 - 4 * terms ** (2 - 2 * zeta) - terms ** (-8 * s_max) - terms ** (-8 * s_max * 9**theory.order)
    )


def _failed_condition(theory: Theory, method: str, error: float) -> str:
    s_max = (theory.s_max_l0 if method == "omp" else theory.s_max_l1) or 0.0
    limit = theory.sparsity_limit_l0 if method == "omp" else theory.sparsity_limit_l1
    if theory.sparsity >= s_max:
        begin, needed = (_runs(count or 0) for count in (theory.runs_to_begin, theory.runs_needed))
        return f"it begins at {begin} runs, and needs {needed} for these {theory.sparsity:,} terms"
    if limit is None:
        return "the basis is too large for its coherence to be measured"
    if theory.sparsity >= limit:
        return f"the measured coherence, {theory.coherence:.2g}, allows fewer than {limit:.3g} terms"
    if _probability(theory, method) <= 0:
        return "its probability of success is not above 0"
    return "" if math.isfinite(error) else "there is no estimate of the error to stand for its epsilon"


def _runs(count: int) -> str:
    return f"{count:,}" if count < 10**10 else f"{count:.1e}"


def _with_bounds(theory: Theory, method: str, epsilon: float, design: str | None) -> Theory:
    """The constants of the theorem's proof, for one number in place of a field."""
    margin = 1 - (theory.coherence or 0.0) * ((2 if method == "omp" else 4) * theory.sparsity - 1)
    c1, c2 = 1 + math.sqrt(5 / (3 * margin)), 2 / math.sqrt(3 * margin)
    bound = c1 * epsilon + c2 * (theory.delta or 0.0) / math.sqrt(theory.runs)
    probability = _probability(theory, method)
    summary = (
        f"The paper's theorem bounds the rms error by {bound:.2g} with probability "
        f"{min(math.floor(1000 * probability), 999) / 1000:g}, taking the estimated error as its epsilon"
        f"{' and the runs as independent' if design is None else ''}."
    )
    return replace(
        theory,
        summary=summary,
        applies=True,
        probability=probability,
        c1=c1,
        c2=c2,
        epsilon=float(epsilon),
        stability_bound=bound - epsilon,
        error_bound=bound,
    )
