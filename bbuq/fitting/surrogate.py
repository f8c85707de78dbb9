"""One output's expansion, and its refits on subsets of the runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.chaos import terms as sparse
from bbuq.chaos.expansion import Expansion
from bbuq.chaos.polynomials import Family
from bbuq.fitting.folds import Plan
from bbuq.fitting.options import Options
from bbuq.inputs.distributions import Distribution
from bbuq.recovery.auto import Problem, recover_auto
from bbuq.recovery.fixed import recover_fixed, refit_fixed
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.reduction import FEW_ENTRIES, Reduction
from bbuq.recovery.scope import Scope

SECOND_GROUP = 8
"""`auto` fits so many modes together after the leading ones, and then all the rest together."""


def mode_groups(modes: int, method: str) -> list[slice]:
    """The modes that are fitted together."""
    starts = list(range(modes))
    if method == "auto":
        starts = [k for k in starts if k <= FEW_ENTRIES or k == FEW_ENTRIES + SECOND_GROUP]
    return [slice(start, stop) for start, stop in zip(starts, [*starts[1:], modes], strict=False)]


@dataclass(frozen=True)
class Surrogate:
    expansions: list[Expansion]
    """The fit on all the runs, then one for each subset."""
    leading: Recovery
    """The first mode's fit on all the runs, with its tolerances in the output's units."""
    warnings: tuple[str, ...]


def build(
    families: tuple[Family, ...],
    marginals: Sequence[Distribution],
    x: Floats,
    reduction: Reduction,
    shape: tuple[int, ...],
    options: Options,
    plan: Plan,
    advance: Callable[[], None],
) -> Surrogate:
    subsets = plan.subsets
    groups: list[list[Recovery]] = []
    if options.method == "auto":
        scope = Scope(families, x, options.order, options.terms, options.interactions)
        for group in mode_groups(reduction.scores.shape[1], "auto"):
            problem = Problem(families, marginals, scope, x, reduction.scores[:, group])
            groups.append(recover_auto(problem, subsets, plan.judges, advance))
    elif reduction.scale.any():
        groups = _recover_each(families, x, reduction, options, subsets, advance)
    if not groups:
        constant = Recovery(np.zeros((1, len(families)), dtype=np.int16), np.zeros((1, 0)), "a constant")
        groups = [[constant] * (1 + len(subsets))]
    expansions = []
    for fits in zip(*groups, strict=True):
        indices, weights = _join(fits)
        loadings = reduction.loadings[: weights.shape[1]]
        expansions.append(
            Expansion(families, indices, weights, loadings, reduction.offset, reduction.scale, shape)
        )
    warnings = tuple(dict.fromkeys(warning for fits in groups for warning in fits[0].warnings))
    return Surrogate(expansions, groups[0][0], warnings)


def _recover_each(
    families: Sequence[Family],
    x: Floats,
    reduction: Reduction,
    options: Options,
    subsets: Sequence[Ints],
    advance: Callable[[], None],
) -> list[list[Recovery]]:
    """The paper's method on each mode, until those left are small beside the residual so far."""
    energies, groups, misfit = reduction.energies(), [], 0.0
    unit = reduction.scale.max() * np.sqrt(np.mean((reduction.scale / reduction.scale.max()) ** 2))
    for k, scores in enumerate(reduction.scores.T):
        if k >= FEW_ENTRIES and energies[k:].sum() < 0.01 * misfit:
            break
        # A mode is fitted at its size in the output's rms norm, so that delta has the output's units.
        size = max(unit * np.sqrt(energies[k]), 1e-300)
        whole = recover_fixed(
            families,
            x,
            size * scores,
            method=options.method,
            order=options.order,
            terms=options.terms,
            interactions=options.interactions,
            delta=None if options.delta is None else options.delta * float(np.sqrt(energies[k])),
        )
        assert whole.basis is not None
        fits = [whole]
        advance()
        for rows in subsets:
            u = size * scores[rows]
            fits.append(
                refit_fixed(families, x[rows], u, method=options.method, basis=whole.basis, runs=len(x))
            )
            advance()
        groups.append([replace(fit, coefficients=fit.coefficients / size) for fit in fits])
        misfit += energies[k] * (whole.basis.delta / size) ** 2 / len(x)
    return groups


def _join(fits: Sequence[Recovery]) -> tuple[Ints, Floats]:
    """The modes' coefficients on the union of their terms, which are put in the paper's order."""
    terms, places = sparse.union(*(sparse.from_indices(fit.indices) for fit in fits))
    blocks = []
    for fit, place in zip(fits, places, strict=True):
        coefficients = fit.coefficients if fit.coefficients.ndim == 2 else fit.coefficients[:, None]
        blocks.append(np.zeros((len(terms), coefficients.shape[1])))
        blocks[-1][place] = coefficients
    order = np.lexsort([*terms.T[::-1], (terms % sparse.RADIX).sum(axis=1)])
    return sparse.to_indices(terms[order], fits[0].indices.shape[1]), np.hstack(blocks)[order]
