"""The fit of an output through its principal components."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bbuq.arrays import TINY, Floats
from bbuq.chaos.terms import CONSTANT, total_degree
from bbuq.modelling.fits import Fits, FitTask
from bbuq.parallel import side_by_side
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.method import Group, recover_auto
from bbuq.recovery.components import FEW_ENTRIES, Reduction, reduce
from bbuq.recovery.outcome import Recovery
from bbuq.recovery.paper.method import recover_fixed, refit_fixed
from bbuq.surrogates.components import Components
from bbuq.surrogates.ensemble import stacked
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.surrogate import Surrogate
from bbuq.words import counted

GROUPS = (1, 2, 4, 8, 20)
"""The components at which `auto` starts a new group. Those of a group share their learners' settings."""
_NEGLIGIBLE_SHARE = 0.01
"""The paper's methods leave out the components that sum to this share of the residual so far."""


def fit_components(task: FitTask, y: Floats, levels: Levels | None = None) -> Fits:
    """`y` is (n, entries)."""
    reduction, paper = reduce(y), None
    groups: Sequence[Group]
    if not reduction.scores.size:
        constant = Expansion(task.joint.basis, CONSTANT, np.zeros((1, 0)))
        groups = [(Recovery(constant, "a constant"), [constant] * len(task.plan.subsets))]
    elif task.options.method == "auto":
        groups = _recover_groups(task, reduction, levels)
    else:
        groups = each = _recover_each(task, reduction)
        paper = each[0][0]
    whole, *refits = map(stacked, zip(*([fit.surrogate, *others] for fit, others in groups), strict=True))
    count = whole.predict(task.x[:1]).shape[1]
    return Fits(
        Components(whole, reduction.loadings[:count], reduction.offset, reduction.scale),
        tuple(refits),
        _describe(whole, count, groups[0][0]),
        tuple(dict.fromkeys(caveat for fit, _ in groups for caveat in fit.caveats)),
        paper,
    )


def _recover_groups(task: FitTask, reduction: Reduction, levels: Levels | None) -> list[Group]:
    joint, x, options, count = task.joint, task.x, task.options, reduction.scores.shape[1]
    candidates = Candidates(joint.basis, x, options.order, options.terms, options.interactions)
    recover = partial(recover_auto, joint, candidates, x, task.plan.subsets, task.plan.selecting)
    scores, sizes = reduction.scores, (reduction.loadings**2).mean(axis=1)
    if count > FEW_ENTRIES:
        return recover(scores, sizes, GROUPS)
    by_component: list[Levels | None] = [None] * count
    for k, entry in np.argwhere(reduction.loadings) if levels and levels.values else ():
        assert levels
        by_component[k] = levels.standardised(
            entry, reduction.offset[entry], reduction.loadings[k, entry] * reduction.scale[entry]
        )
    alone = [partial(recover, scores[:, [k]], sizes[[k]], (), by_component[k]) for k in range(count)]
    return [group for (group,) in side_by_side(alone)]


def _recover_each(task: FitTask, reduction: Reduction) -> list[tuple[Recovery[Expansion], list[Expansion]]]:
    """The paper's method on each component, until those left are small beside the residual so far."""
    joint, x, options = task.joint, task.x, task.options
    energies, groups, misfit = reduction.energies(), [], 0.0
    unit = reduction.scale.max() * np.sqrt(np.mean((reduction.scale / reduction.scale.max()) ** 2))
    limits = options.order, options.terms, options.interactions
    for k, scores in enumerate(reduction.scores.T):
        if k >= FEW_ENTRIES and energies[k:].sum() < _NEGLIGIBLE_SHARE * misfit:
            break
        # A component is fitted at its size in the output's rms norm, so that delta has the output's units.
        size = max(unit * np.sqrt(energies[k]), TINY)
        delta = options.delta and options.delta * float(np.sqrt(energies[k]))
        whole = recover_fixed(joint.basis, x, size * scores, options.method, *limits, delta)
        fixed = whole.fixed_basis
        assert fixed is not None
        refit = partial(refit_fixed, joint.basis, method=options.method, fixed=fixed, runs=len(x))
        refits = [partial(refit, x[rows], size * scores[rows]) for rows in task.plan.subsets]
        fits = [whole.surrogate, *side_by_side(refits)]
        fits = [replace(fit, coefficients=fit.coefficients / size) for fit in fits]
        groups.append((replace(whole, surrogate=fits[0]), fits[1:]))
        misfit += energies[k] * (fixed.delta / size) ** 2 / len(x)
    return groups


def _describe(fit: Surrogate, components: int, leading: Recovery[Surrogate]) -> str:
    words = leading.description
    if components > 1:
        words = f"{components} components, the first from {words}"
    if not isinstance(fit, Expansion):
        return words
    return f"{counted(len(fit.terms), 'term')} of degree up to {total_degree(fit.terms).max()}; {words}"
