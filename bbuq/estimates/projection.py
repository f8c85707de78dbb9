"""The expansion of a surrogate, by weighted least squares on as many points as it takes."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import svds
from threadpoolctl import threadpool_limits

from bbuq.arrays import TINY, Floats, Ints, least
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Tabulation
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.components import MOST_COMPONENTS
from bbuq.surrogates.components import Components
from bbuq.surrogates.expansion import Expansion

EXPANSION_SHARE = 0.15  # A fit is expanded to within this share of its own error, which adds 1% to it.
TERMS_PER_RUN = 25  # The expansion ends sooner if it has so many terms for each run.
MOST_TERMS = 4000  # The design matrix then takes 256 MB in single precision.
LEAST_TOLERANCE = 3e-7  # Single precision's rounding allows no smaller loss.
CHECK_POINTS = 4096  # So many give the expansion's own error to a few percent.

POINTS_PER_TERM = 4  # With so many, least squares in an orthonormal basis is well conditioned.
FEWEST_FITTED_POINTS = 1600  # Even a small basis gets so many.
CONDITIONED_AMPLIFICATION = 5  # A degree with a larger amplification would spoil that conditioning.
_MOST_CG_STEPS = 40  # Conjugate gradients need far fewer steps on such a system.
_CONVERGED_SHARE = 0.005  # They end when the next step could remove only this share of the loss.

FIRST_TERMS = 200  # The basis doubles from about so many terms.
STAGES = 12  # So many stages let it reach its full size, and then trade terms.
STALLED_SHARE = 0.8  # A stage that leaves more than this share of the loss has stalled.
KEPT_SHARE = 0.6  # A full basis keeps this share of its terms at each stage, and so has room for better ones.
ALIAS_RATIO = 5  # A coefficient within so many times the rms loss may alias a missing term, so it restarts.
NEIGHBOURS_PER_TERM = 12  # So many neighbours compete for each new place.
LOW_ORDER_PER_TERM = 6  # In a wide search, so many terms of low order do too.


def expand(joint: Joint, fit: Components, error: float, runs: int) -> tuple[Expansion, Floats | None, Floats]:
    """The expansion that users get of a fit of this relative `error`.

    Gives its scores, its loadings, and the mean square that it leaves out of each standardised entry, as
    measured at other points than it was fitted to.
    """
    x, narrow = joint.sample("sobol", 3, 0, CHECK_POINTS), fit
    scores = fit.scores.predict(x)
    if fit.loadings is None and scores.shape[1] > MOST_COMPONENTS:
        directions = svds(scores, MOST_COMPONENTS, v0=np.ones(min(scores.shape)))[2]
        projected = Components(fit.scores, directions.T, np.zeros(len(directions)), np.ones(len(directions)))
        narrow = replace(fit, scores=projected, loadings=directions)
    with threadpool_limits(1):
        expansion = project(joint, narrow, EXPANSION_SHARE * error, max(TERMS_PER_RUN * runs, 4 * joint.dim))[
            0
        ]
    values = expansion.predict(x) if narrow is fit else narrow.standardised(expansion.predict(x))
    return expansion, narrow.loadings, fit.sum_of_squares(values - scores) / len(x)


def project(
    joint: Joint, fit: Components, tolerance: float, most: int, candidates: Candidates | None = None
) -> tuple[Expansion, float]:
    """The expansion of the scores, to the rms `tolerance` or in `most` terms, and the mean square left out.

    Both are means over the standardised entries. The terms double at each stage, by those that correlate
    best with the residual. Too few points cannot tell these from chance, so after a stage that stalls the
    points double, and the search widens. By default, any term that the points see is a candidate.
    """
    tolerance, most = max(tolerance, LEAST_TOLERANCE), min(most, MOST_TERMS)
    sample = joint.tail_weighted_sample(max(POINTS_PER_TERM * most, FEWEST_FITTED_POINTS), seed=0)
    x = sample.x
    candidates = candidates or Candidates(
        joint.basis, x, weights=sample.weights, most_amplification=CONDITIONED_AMPLIFICATION
    )
    alone = candidates.univariate(1 + min(FIRST_TERMS, most) // 3 // joint.dim)
    terms = sparse.union(alone, candidates.total_order(min(FIRST_TERMS, most // 4)))[0][:most]
    sizes = np.ones(len(fit.scale)) if fit.loadings is None else (fit.loadings**2).sum(axis=1)
    sizes = np.sqrt(np.maximum(sizes * len(sizes) / len(fit.scale), LEAST_TOLERANCE**2))
    values, previous = sizes * fit.scores.predict(x[:FEWEST_FITTED_POINTS]), np.inf
    coefficients: Floats = np.zeros((len(terms), values.shape[1]))
    count, wide = len(values), False
    for stage in range(1, STAGES + 1):
        count = min(max(POINTS_PER_TERM * len(terms), count), len(x))
        values = np.vstack([values, sizes * fit.scores.predict(x[len(values) : count])])
        table = Tabulation(joint.basis, x[:count], np.float32)
        root = np.sqrt(sample[:count].normalised().weights)[:, None]
        coefficients, residual = _solve(table.matrix(terms), root, values, coefficients, tolerance)
        loss = float(np.vdot(residual, residual)) / values.shape[1] / (1 - len(terms) / count) ** 2
        squares = (coefficients**2).mean(axis=1)
        order = sparse.by_size(squares)  # The smallest terms go, while they add up to a tenth of the loss.
        kept = order[: 1 + np.count_nonzero(np.cumsum(squares[order[:0:-1]]) > max(loss, tolerance**2) / 10)]
        stalled = stage > 2 and loss > STALLED_SHARE * previous
        terms, coefficients, previous = sparse.trim(terms[kept]), coefficients[kept], loss
        if stage == STAGES or (stalled and count == len(x)) or loss < tolerance**2 or most <= joint.dim + 1:
            break
        if stalled:
            count, previous, wide = 2 * count, np.inf, True
        terms, coefficients = terms[: int(KEPT_SHARE * most)], coefficients[: int(KEPT_SHARE * most)]
        room = min(max(len(terms), FIRST_TERMS), most - len(terms))
        new = _untried(candidates, terms, room, wide=wide)
        products = table.correlate(new, residual * root)[0]
        terms = sparse.stack(terms, new[least(-(products**2).sum(axis=1), room)])
        sure = np.where(coefficients**2 > ALIAS_RATIO**2 * loss, coefficients, 0)
        coefficients = np.pad(sure, ((0, len(terms) - len(sure)), (0, 0)))
    return Expansion(joint.basis, terms, coefficients / sizes), loss


def _untried(candidates: Candidates, terms: Ints, room: int, *, wide: bool) -> Ints:
    """The terms that compete for `room` places beside `terms`, which are in falling order of size.

    Neighbours never reach an interaction of inputs that have no effect alone. A `wide` search does.
    """
    pool = candidates.neighbours(terms[: NEIGHBOURS_PER_TERM * room // (2 * candidates.dim) + 20])
    if wide:
        pool = sparse.union(pool, candidates.total_order(LOW_ORDER_PER_TERM * room))[0]
    return sparse.without(pool, terms)


def _solve(
    psi: Floats, root: Floats, values: Floats, start: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Conjugate gradients on the normal equations, for all columns at once. `root` weighs the points.

    The basis is orthonormal, so a few steps do. Stopping early leaves at zero what the points cannot see.
    """
    psi *= root.astype(np.float32)

    def forward(c: Floats) -> Floats:
        return (psi @ c.astype(np.float32)).astype(float)

    def backward(r: Floats) -> Floats:
        return (psi.T @ r.astype(np.float32)).astype(float)

    c, residual = start.copy(), values * root - forward(start)
    direction, norm = np.zeros_like(c), np.ones(c.shape[1])
    for _ in range(_MOST_CG_STEPS):
        gradient = backward(residual)
        before, norm = norm, (gradient**2).sum(axis=0) + TINY
        if norm.mean() < _CONVERGED_SHARE * max(np.vdot(residual, residual) / len(norm), tolerance**2):
            break
        direction = gradient + norm / before * direction
        image = forward(direction)
        step = norm / ((image**2).sum(axis=0) + TINY)
        c += step * direction
        residual -= step * image
    return c, residual
