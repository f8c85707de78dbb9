"""The steps of the default method: screen, race, stack, limit the extrapolation, and expand."""

from collections.abc import Callable, Sequence

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.caveats import Kind
from bbuq.chaos import terms as sparse
from bbuq.inputs.joint import Joint
from bbuq.recovery.auto.candidates import Candidates
from bbuq.recovery.auto.extrapolation import trusted_reach
from bbuq.recovery.auto.learner import Training
from bbuq.recovery.auto.learners.greedy import GREEDY
from bbuq.recovery.auto.projection import project
from bbuq.recovery.auto.racing import Choice, Race
from bbuq.recovery.auto.screening import SETTLED, screen, settled_fits
from bbuq.recovery.outcome import Recovery
from bbuq.surrogates.ensemble import Limited, weighted_sum
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.surrogate import Surrogate
from bbuq.surrogates.warping import Warped

PROJECTION_SHARE, TERMS_PER_RUN = 0.15, 25
"""An ensemble is expanded to within this share of its own error, which adds 1% to it, or in so many terms."""


def recover_auto(
    joint: Joint,
    candidates: Candidates,
    x: Floats,
    u: Floats,
    subsets: Sequence[Ints],
    selecting: int,
    advance: Callable[[], None],
) -> tuple[Recovery, list[Expansion]]:
    """The fit of `u` (n, k) on all the runs, and one on each of the `subsets` of the runs.

    The first `selecting` subsets are the selection folds. Only they bear on the fit on all the runs.
    """
    whole, found = screen(Training(x, u, candidates, sparse.CONSTANT))
    if found.expected_error < SETTLED:
        fit, *refits = settled_fits(whole, found, subsets, advance)
        return Recovery(
            fit, f"from {GREEDY.label}, which leaves a relative residual of {found.noise:.0e}"
        ), refits
    race = Race(joint, whole, subsets[:selecting], advance)
    choice, first = race.choose(), [whole, *race.folds]
    ensembles = [_ensemble(whole, choice, race.folds[0]), *(_ensemble(fold, choice) for fold in race.folds)]
    advance()
    reach = None if candidates.limited else trusted_reach(joint, x, ensembles, choice.error)
    fits, loss = _expand(joint, first, ensembles, choice, reach)
    if (
        reach is None
        and np.hypot(choice.error, np.sqrt(loss)) > (plain := race.choose(polynomial=True)).error
    ):
        choice = plain  # Expanding the ensemble lost more than its other learners gained.
        fits = _expand(
            joint, first, [_ensemble(part, choice, race.folds[0]) for part in first], choice, None
        )[0]
    later, ensembles = [whole.subset(rows) for rows in subsets[selecting:]], []
    for part in later:
        ensembles.append(_ensemble(part, choice))
        advance()
    if later:
        fits += _expand(joint, later, ensembles, choice, reach, fits[0].terms)[0]
    broken = [learner for part in (*first, *later) for learner, fit in part.fits.items() if fit.broke_down]
    caveats = tuple(Kind.BREAKDOWN(learner=learner.label) for learner in dict.fromkeys(broken))
    return Recovery(fits[0], _describe(choice, reach), caveats), fits[1:]


def _ensemble(training: Training, choice: Choice, start: Training | None = None) -> Surrogate:
    """The fit on all the runs goes on from a fold's. The reverse would let a fold see its held-out runs."""
    fits = [training.fit(learner, start.fit(learner) if start else None) for learner in choice.weights]
    return weighted_sum([fit.surrogate for fit in fits], list(choice.weights.values()))


def _expand(
    joint: Joint,
    trainings: Sequence[Training],
    ensembles: Sequence[Surrogate],
    choice: Choice,
    reach: float | None,
    start: Ints | None = None,
) -> tuple[list[Expansion], float]:
    """The ensembles' expansions, and the mean square that they leave out."""
    if reach is not None:
        # The runs cannot say how to continue. The folds do it both ways, so the intervals see the doubt.
        boxes = [joint.box(part.x, reach) for part in trainings]
        ensembles = [Limited(fit, boxes[k], level=k % 2 == 1) for k, fit in enumerate(ensembles)]
    if len(expansions := [fit for fit in ensembles if isinstance(fit, Expansion)]) == len(ensembles):
        return expansions, 0.0
    runs = max(len(part.x) for part in trainings)
    start = _leading_terms(trainings[0], choice) if start is None else start
    return project(
        joint, ensembles, start, PROJECTION_SHARE * choice.error, max(TERMS_PER_RUN * runs, 4 * joint.dim)
    )


def _leading_terms(training: Training, choice: Choice) -> Ints:
    """The largest terms of the expansions within an ensemble, from which its projection starts."""
    members = [training.fit(learner).surrogate for learner in choice.weights]
    inner = [member.inner if isinstance(member, Warped) else member for member in members]
    ranked = [
        e.terms[sparse.by_size((e.coefficients**2).sum(axis=1))] for e in inner if isinstance(e, Expansion)
    ]
    return sparse.union(sparse.CONSTANT, *(terms[: 2 * len(training.x)] for terms in ranked))[0]


def _describe(choice: Choice, reach: float | None) -> str:
    ranked = sorted(choice.weights.items(), key=lambda item: -item[1])
    parts = [learner.label + (f" ({weight:.0%})" if weight < 1 else "") for learner, weight in ranked]
    return f"from {', '.join(parts)}{'' if reach is None else ', with extrapolation limits'}"
