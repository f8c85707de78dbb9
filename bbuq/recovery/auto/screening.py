"""The search for an exactly sparse model, which makes the race needless where it succeeds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bbuq.arrays import Ints
from bbuq.chaos import terms as sparse
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.greedy import EXACT, GREEDY, Support, regress, search
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.warping import Warped

SETTLED = 1e-6
"""A sparse fit that is this sure ends the search: few solvers print more digits."""
NARROW_SCAN, WIDE_SCAN, WIDEST_SCAN, MOST_NUMBERS = 2000, 60_000, 400_000, 10**8
"""The largest total-order set that is scanned: on a fold, on all runs, and if that fails. Each takes about
as long as the race itself, or the last as long as its design matrix of so many numbers."""
SCAN_GROWTH = 4.2
"""The wide scan has at most so many times N^2 terms. Few runs rarely single out a term among more."""
NARROW_DEGREE, WIDE_DEGREE = 8, 20
"""Those scans also have each input alone up to these degrees, which is cheap and finds waves."""
POOR, FEWEST_FOR_WIDEST = 0.3, 100
"""The residual past which a scan has found nothing. With fewer runs, the widest scan would find luck."""
DECISIVE = 20
"""The nats that a second search must save, since more tries have more luck."""
HINTS_PER_RUN, MOST_HINTS = 0.5, 200
"""A second search starts from so many of another learner's terms, which leaves it runs to spare."""
SURE, MOST_OF_THE_RUNS = 1000, 0.6
"""A term so many times the residual owes nothing to a few held-out runs, so a fold keeps it."""


def screen(whole: Training) -> tuple[Training, Support]:
    """The best support on all the runs. Their greedy fit, and the set that folds scan, follow from it."""
    candidates = whole.candidates
    wide = (
        candidates.total_order(min(WIDE_SCAN, int(SCAN_GROWTH * len(whole.x) ** 2)), 2),
        candidates.univariate(WIDE_DEGREE),
    )
    return _adopt(whole, scanned := sparse.union(_narrow(whole), *wide)[0], _search(whole, scanned))


def screen_again(whole: Training, found: Support, *, widest: bool) -> tuple[Training, Support] | None:
    """As `screen`, if a search from other learners' largest terms, or in the `widest` set, does better."""
    runs, tries = len(whole.x), []
    for fit in (fit.surrogate for learner, fit in whole.fits.items() if learner != GREEDY):
        if (
            isinstance(inner := fit.inner if isinstance(fit, Warped) else fit, Expansion)
            and len(inner.terms) > 1
        ):
            ranked = inner.terms[sparse.by_size((inner.coefficients**2).sum(axis=1))]
            tries.append((whole.scanned, ranked[: min(int(HINTS_PER_RUN * runs), MOST_HINTS)]))
    if widest and runs >= FEWEST_FOR_WIDEST:
        terms = whole.candidates.total_order(min(WIDEST_SCAN, MOST_NUMBERS // runs))
        tries += [(sparse.union(whole.scanned, terms)[0], sparse.CONSTANT)] * (len(terms) > WIDE_SCAN)
    for scanned, start in tries:
        again = _search(whole, scanned, start)
        if again.expected_error < SETTLED or (
            scanned is not whole.scanned and again.length < found.length - DECISIVE
        ):
            return _adopt(whole, scanned, again)
    return None


def _narrow(whole: Training) -> Ints:
    return sparse.union(
        whole.candidates.total_order(NARROW_SCAN), whole.candidates.univariate(NARROW_DEGREE)
    )[0]


def _adopt(whole: Training, scanned: Ints, found: Support) -> tuple[Training, Support]:
    """Folds repeat a costly scan only if it found what a climb from simple terms would not."""
    narrow = _narrow(whole)
    reached = sparse.union(narrow, whole.candidates.neighbours(found.terms))[0]
    needed = found.noise < POOR and len(sparse.without(found.terms, reached))
    fits: dict[Learner, Fit] = {GREEDY: Fit(regress(whole, found.terms))} if np.isfinite(found.length) else {}
    return replace(whole, scanned=scanned if needed else narrow, fits=fits), found


def settled_fits(whole: Training, found: Support, subsets: Sequence[Ints]) -> list[Expansion]:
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
    return fits


def _search(training: Training, scanned: Ints, start: Ints = sparse.CONSTANT) -> Support:
    """A search that breaks down has found nothing."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return search(training, scanned, start)
    return Support(start, np.ones(len(training.x)), np.inf, np.inf)
