"""The search for an exactly sparse model, which makes the race needless where it succeeds."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bbuq.arrays import Ints
from bbuq.chaos import terms as sparse
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.greedy import EXACT, GREEDY, Support, regress, search
from bbuq.surrogates.expansion import Expansion

SETTLED = 1e-6
"""A sparse fit that is this sure ends the search: few solvers print more digits."""
NARROW_SCAN, WIDE_SCAN, WIDEST_SCAN, MOST_NUMBERS = 2000, 60_000, 400_000, 10**8
"""The largest total-order set that is scanned: on a fold, on all runs, and if that fails. Each takes about
as long as the race itself, or the last as long as its design matrix of so many numbers."""
NARROW_DEGREE, WIDE_DEGREE = 8, 20
"""Those scans also have each input alone up to these degrees, which is cheap and finds waves."""
FAILED, POOR, FEWEST_FOR_WIDEST = 0.15, 0.3, 100
"""Residuals past which a scan has failed, and past which it found nothing. Fewer runs would find luck."""
DECISIVE = 20
"""The nats that the widest scan must save, since so many more terms have more luck."""
SURE, MOST_OF_THE_RUNS = 1000, 0.6
"""A term so many times the residual owes nothing to a few held-out runs, so a fold keeps it."""


def screen(whole: Training) -> tuple[Training, Support]:
    """The best support on all the runs. Their greedy fit, and the set that folds scan, follow from it."""
    candidates, runs = whole.candidates, len(whole.x)
    narrow = sparse.union(candidates.total_order(NARROW_SCAN), candidates.univariate(NARROW_DEGREE))[0]
    wide = sparse.union(narrow, candidates.total_order(WIDE_SCAN, 2), candidates.univariate(WIDE_DEGREE))[0]
    found = _search(whole, wide)
    if found.noise > FAILED and runs >= FEWEST_FOR_WIDEST:
        widest = sparse.union(wide, candidates.total_order(min(WIDEST_SCAN, MOST_NUMBERS // runs)))[0]
        if len(widest) > len(wide) and (again := _search(whole, widest)).length < found.length - DECISIVE:
            found, wide = again, widest
    # Folds repeat the costly wide scan only if it found what a climb from simple terms would not.
    reached = sparse.union(narrow, candidates.neighbours(found.terms))[0]
    needed = found.noise < POOR and len(sparse.without(found.terms, reached))
    fits: dict[Learner, Fit] = {GREEDY: Fit(regress(whole, found.terms))} if np.isfinite(found.length) else {}
    return replace(whole, scanned=wide if needed else narrow, fits=fits), found


def settled_fits(
    whole: Training, found: Support, subsets: Sequence[Ints], advance: Callable[[], None]
) -> list[Expansion]:
    """The greedy fit alone: on all the runs, then on each subset."""
    fits = [regress(whole, found.terms)]
    sure = found.terms[np.r_[True, np.abs(fits[0].coefficients[1:]).max(axis=1) > SURE * found.noise]]
    for rows in subsets:
        part, terms = whole.subset(rows), sure
        if len(rows) < max(MOST_OF_THE_RUNS * len(whole.x), len(sure)):
            terms = _search(part, part.scanned).terms
        elif found.noise > 100 * EXACT:
            terms = _search(part, part.scanned, sure).terms
        fits.append(regress(part, terms))
        advance()
    return fits


def _search(training: Training, scanned: Ints, start: Ints = sparse.CONSTANT) -> Support:
    """A search that breaks down has found nothing."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return search(training, scanned, start)
    return Support(start, np.ones(len(training.x)), np.inf, np.inf)
