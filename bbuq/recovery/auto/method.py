"""The steps of the default method: screen, warp the inputs, race, stack, and limit the extrapolation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Kind
from bbuq.chaos import terms as sparse
from bbuq.inputs.joint import Joint
from bbuq.parallel import side_by_side
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.extrapolation import limited, trusted_reach
from bbuq.recovery.auto.input_warping import with_input_warp
from bbuq.recovery.auto.learner import Training
from bbuq.recovery.auto.learners.greedy import GREEDY, Support
from bbuq.recovery.auto.racing import Choice, race
from bbuq.recovery.auto.screening import SETTLED, screen, screen_again, settled_fits
from bbuq.recovery.outcome import Recovery
from bbuq.surrogates.ensemble import weighted_sum
from bbuq.surrogates.levels import Levels
from bbuq.surrogates.surrogate import Surrogate

SURE_GROUPS = 3  # So many groups are always fitted, side by side.
NOISE_ERROR = 0.9  # A group with a larger error is noise, so the smaller groups after it are left out.
NEGLIGIBLE_GROUPS_SHARE = 0.05  # They are also left out once they sum to this share of the squared error.
NEARLY_EXACT = 1e-4
"""A fit that goes on from another takes too few steps to get under this error, so such folds start afresh."""
POOR_ERROR = 0.15
"""An ensemble that is no better than this may have met a sparse model of high degree."""

Group = tuple[Recovery[Surrogate], Sequence[Surrogate]]
"""Some components' fit on all the runs, and their fits on each subset of the runs."""


def recover_auto(
    joint: Joint,
    candidates: Candidates,
    x: Floats,
    subsets: Sequence[Ints],
    selecting: int,
    u: Floats,
    sizes: Floats,
    starts: Sequence[int],
    levels: Levels | None = None,
) -> list[Group]:
    """The fits of the components `u` (n, k), which have these `sizes` in the output's variance.

    They are fitted in groups with these `starts`, unless one fit of them all is exact. The first `selecting`
    of the `subsets` of the runs are the selection folds. Only they bear on the fit on all the runs.
    A single component may have `levels`.
    """
    whole, support = screen(Training(x, u, candidates, sparse.CONSTANT, inflation=joint.inflation))
    recover = partial(_recover, joint, subsets=subsets, selecting=selecting)
    parts = np.split(np.arange(u.shape[1]), [start for start in starts if start < u.shape[1]])
    if levels and support.expected_error >= SETTLED:
        return [recover(replace(whole, fits={}, levels=levels))]
    if len(parts) == 1 or support.expected_error < SETTLED:
        return [recover(whole, support=support)]
    tasks = [partial(recover, replace(whole, u=u.take(part, axis=1), fits={})) for part in parts]
    groups = side_by_side(tasks[:SURE_GROUPS])
    for task, part in zip(tasks[SURE_GROUPS:], parts[SURE_GROUPS:], strict=True):
        errors = [fit.error for fit, _ in groups]
        missed = sum(sizes[group].sum() * error**2 for group, error in zip(parts, errors, strict=False))
        if errors[-1] > NOISE_ERROR or sizes[part[0] :].sum() < NEGLIGIBLE_GROUPS_SHARE * missed:
            break
        groups.append(task())
    return groups


def _recover(
    joint: Joint, whole: Training, subsets: Sequence[Ints], selecting: int, support: Support | None = None
) -> Group:
    """`support` is the screening's support, if that was for these components alone."""
    if support and support.expected_error < SETTLED:
        fit, *refits = settled_fits(whole, support, subsets)
        words = f"{GREEDY.label}, which leaves a relative residual of {support.noise:.0e}"
        return Recovery(fit, words, error=support.expected_error), refits
    choice, folds = race(joint, warped := with_input_warp(joint, whole), subsets[:selecting])
    # The fit on all the runs goes on from a fold's. The reverse would let a fold see its held-out runs.
    whole = warped.with_fits(choice.weights, folds[0])
    widest = choice.error > POOR_ERROR or choice.weights.get(GREEDY, 0) > 1 / 2
    if support and (better := screen_again(replace(whole, input_warp=None), support, widest=widest)):
        settled = better[1].expected_error < SETTLED
        return _recover(joint, better[0], subsets, selecting, better[1] if settled else None)
    parts = [whole, *folds, *_refit(whole, choice, subsets[selecting:])]
    fits, reach = [_ensemble(part, choice) for part in parts], None
    if not whole.candidates.limited:
        reach = trusted_reach(joint, whole.x, fits[: 1 + selecting], choice.error)
    if reach is not None:
        boxes = [joint.box(part.x, reach) for part in parts]
        fits = [whole.confined(limited(joint, fit, box)) for fit, box in zip(fits, boxes, strict=True)]
    broken = [learner for part in parts for learner, fit in part.fits.items() if fit.broke_down]
    caveats = tuple(Kind.BREAKDOWN(learner=learner.label) for learner in dict.fromkeys(broken))
    return Recovery(fits[0], _describe(joint, whole, choice, reach), caveats, error=choice.error), fits[1:]


def _refit(whole: Training, choice: Choice, subsets: Sequence[Ints]) -> list[Training]:
    """The fits to each subset. Those that hold all of the last one go on from its fits, which is quicker."""
    if not subsets:
        return []
    last, resume = whole.subset(subsets[-1]).with_fits(choice.weights), choice.error > NEARLY_EXACT
    tasks = []
    for rows in subsets[:-1]:
        start = last if resume and np.isin(subsets[-1], rows).all() else None
        tasks.append(partial(whole.subset(rows).with_fits, choice.weights, start))
    return [*side_by_side(tasks), last]


def _ensemble(training: Training, choice: Choice) -> Surrogate:
    members = [training.fits[learner].surrogate for learner in choice.weights]
    return training.confined(weighted_sum(members, list(choice.weights.values())))


def _describe(joint: Joint, whole: Training, choice: Choice, reach: float | None) -> str:
    ranked = sorted(choice.weights.items(), key=lambda item: -item[1])
    parts = [learner.label + (f" ({weight:.0%})" if weight < 1 else "") for learner, weight in ranked]
    logarithms = np.count_nonzero(whole.input_warp.floors) if whole.input_warp else 0
    if logarithms and not all(learner.polynomial for learner in choice.weights):
        parts.append(f"in the logarithms of {logarithms} of the {joint.dim} inputs")
    if whole.levels:
        is_discrete = len(whole.levels.values[0]) > 0
        parts.append("rounded to the output's values" if is_discrete else "clipped at the output's bound")
    return ", ".join(parts) + ("" if reach is None else ", with extrapolation limits")
