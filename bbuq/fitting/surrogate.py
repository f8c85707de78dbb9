"""The expansion of an output's components, and its refits on subsets of the runs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bbuq.arrays import TINY, Floats, Ints
from bbuq.caveats import Caveat
from bbuq.chaos.terms import CONSTANT, total_degree
from bbuq.fitting.folds import Plan
from bbuq.fitting.options import Options
from bbuq.fitting.progress import fit_progress
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.method import recover_auto
from bbuq.recovery.components import FEW_ENTRIES, Reduction
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.paper.method import recover_fixed, refit_fixed
from bbuq.surrogates.expansion import Expansion, aligned

SECOND_GROUP = 8
"""`auto` fits so many components together after the leading ones, and then all the rest together."""
_NEGLIGIBLE = 0.01
"""The paper's methods leave out the components that sum to this share of the residual so far."""

Group = tuple[Recovery, list[Expansion]]
"""Some components' fit on all the runs, and their fits on each subset of the runs."""


@dataclass(frozen=True)
class Fitted:
    whole: Expansion
    folds: list[Expansion]
    smaller: list[Expansion]
    leading: Recovery
    """The first component's fit on all the runs, with its tolerances in the output's units."""
    description: str
    caveats: tuple[Caveat, ...]


def fit_components(
    name: str, joint: Joint, x: Floats, reduction: Reduction, options: Options, plan: Plan
) -> Fitted:
    subsets, starts = plan.subsets, list(range(reduction.scores.shape[1]))
    if options.method == "auto":
        starts = [k for k in starts if k <= FEW_ENTRIES or k == FEW_ENTRIES + SECOND_GROUP]
    with fit_progress(name, len(starts) * (1 + len(subsets))) as advance:
        if not starts:
            constant = Expansion(joint.basis, CONSTANT, np.zeros((1, 0)))
            groups = [(Recovery(constant, "a constant"), [constant] * len(subsets))]
        elif options.method == "auto":
            candidates = Candidates(joint.basis, x, options.order, options.terms, options.interactions)
            parts = np.split(reduction.scores, starts[1:], axis=1)
            groups = [recover_auto(joint, candidates, x, u, subsets, plan.selecting, advance) for u in parts]
        else:
            groups = _recover_each(joint, x, reduction, options, subsets, advance)
    whole, *refits = map(
        _side_by_side, zip(*([fit.expansion, *others] for fit, others in groups), strict=True)
    )
    leading, folds = groups[0][0], len(subsets) - len(plan.smaller)
    caveats = tuple(dict.fromkeys(caveat for fit, _ in groups for caveat in fit.caveats))
    return Fitted(whole, refits[:folds], refits[folds:], leading, _describe(options, leading, whole), caveats)


def _recover_each(
    joint: Joint,
    x: Floats,
    reduction: Reduction,
    options: Options,
    subsets: Sequence[Ints],
    advance: Callable[[], None],
) -> list[Group]:
    """The paper's method on each component, until those left are small beside the residual so far."""
    energies, groups, misfit = reduction.energies(), [], 0.0
    unit = reduction.scale.max() * np.sqrt(np.mean((reduction.scale / reduction.scale.max()) ** 2))
    limits = options.order, options.terms, options.interactions
    for k, scores in enumerate(reduction.scores.T):
        if k >= FEW_ENTRIES and energies[k:].sum() < _NEGLIGIBLE * misfit:
            break
        # A component is fitted at its size in the output's rms norm, so that delta has the output's units.
        size = max(unit * np.sqrt(energies[k]), TINY)
        delta = options.delta and options.delta * float(np.sqrt(energies[k]))
        whole = recover_fixed(joint.basis, x, size * scores, options.method, *limits, delta)
        fixed, fits = whole.fixed_basis, [whole.expansion]
        assert fixed is not None
        advance()
        for rows in subsets:
            fits.append(refit_fixed(joint.basis, x[rows], size * scores[rows], options.method, fixed, len(x)))
            advance()
        fits = [replace(fit, coefficients=fit.coefficients / size) for fit in fits]
        groups.append((replace(whole, expansion=fits[0]), fits[1:]))
        misfit += energies[k] * (fixed.delta / size) ** 2 / len(x)
    return groups


def _side_by_side(fits: Sequence[Expansion]) -> Expansion:
    terms, coefficients = aligned(fits)
    return Expansion(fits[0].basis, terms, np.hstack(coefficients))


def _describe(options: Options, leading: Recovery, fit: Expansion) -> str:
    terms, components = fit.coefficients.shape
    size = f"{terms:,} term{'s' * (terms != 1)} of degree up to {total_degree(fit.terms).max()}"
    between = f", in {components} components. The first: " if components > 1 else "; "
    return f"{options.method}: {size}{between}{leading.description}."
