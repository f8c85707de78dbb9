"""The search for an exactly sparse model, which makes the race needless where it succeeds."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bbuq.arrays import Ints
from bbuq.chaos import terms as sparse
from bbuq.recovery.auto.learner import Fit, Learner, Training
from bbuq.recovery.auto.learners.greedy import GREEDY, ROUNDING_RMS, Support, regress, search
from bbuq.surrogates.expansion import Expansion
from bbuq.surrogates.warping import Warped

SETTLED = 1e-6
"""A sparse fit that is this sure ends the search: few solvers print more digits."""

# A scan is of a total-order set, and is sized to take about as long as the race itself.
NARROW_SCAN_TERMS = 2000  # A fold scans so many.
WIDE_SCAN_TERMS = 60_000  # The screening of all the runs scans so many,
SCAN_GROWTH = 4.2  # or this times N^2 if that is fewer, since few runs rarely single out a term among more.
NARROW_DEGREE = 8  # A fold also scans each input alone up to this degree, which is cheap and finds waves.
WIDE_DEGREE = 20  # The screening does so up to this one.
POOR_RESIDUAL = 0.3  # A scan that leaves more has found nothing.

WIDEST_SCAN_TERMS = 400_000  # Where all else fails, so many are scanned.
WIDEST_SCAN_ENTRIES = 10**8  # With many runs, the size of their design matrix bounds the time.
FEWEST_FOR_WIDEST = 100  # With fewer runs, that scan would find only luck.
DECISIVE_NATS = 20  # A second search must save so many, since more tries have more luck.
HINTS_PER_RUN = 0.5  # One that starts from so many of another learner's terms has runs to spare.
MOST_HINTS = 200  # It never starts from more than this.

SURE_RATIO = 1000  # A term so many times the residual owes nothing to a few held-out runs: a fold keeps it.
MOST_OF_THE_RUNS = 0.6  # A fold with a smaller share of the runs searches afresh.


def screen(whole: Training) -> tuple[Training, Support]:
    """The best support on all the runs. Their greedy fit, and the set that folds scan, follow from it."""
    candidates = whole.candidates
    wide = candidates.total_order(min(WIDE_SCAN_TERMS, int(SCAN_GROWTH * len(whole.x) ** 2)), 2)
    scanned = sparse.union(_narrow(whole), wide, candidates.univariate(WIDE_DEGREE))[0]
    return _adopt(whole, scanned, _search(whole, scanned))


def screen_again(whole: Training, support: Support, *, widest: bool) -> tuple[Training, Support] | None:
    """A better screening, if a search from other learners' largest terms or in the `widest` set finds one."""
    runs, tries = len(whole.x), []
    for fit in (fit.surrogate for learner, fit in whole.fits.items() if learner != GREEDY):
        inner = fit.inner if isinstance(fit, Warped) else fit
        if isinstance(inner, Expansion) and len(inner.terms) > 1:
            ranked = inner.terms[sparse.by_size((inner.coefficients**2).sum(axis=1))]
            tries.append((whole.scanned, ranked[: min(int(HINTS_PER_RUN * runs), MOST_HINTS)]))
    if widest and runs >= FEWEST_FOR_WIDEST:
        terms = whole.candidates.total_order(min(WIDEST_SCAN_TERMS, WIDEST_SCAN_ENTRIES // runs))
        if len(terms) > WIDE_SCAN_TERMS:
            tries.append((sparse.union(whole.scanned, terms)[0], sparse.CONSTANT))
    for scanned, start in tries:
        again = _search(whole, scanned, start)
        is_decisive = scanned is not whole.scanned and again.length < support.length - DECISIVE_NATS
        if again.expected_error < SETTLED or is_decisive:
            return _adopt(whole, scanned, again)
    return None


def _narrow(whole: Training) -> Ints:
    candidates = whole.candidates
    return sparse.union(candidates.total_order(NARROW_SCAN_TERMS), candidates.univariate(NARROW_DEGREE))[0]


def _adopt(whole: Training, scanned: Ints, support: Support) -> tuple[Training, Support]:
    """Folds repeat a costly scan only if it found what a climb from simple terms would not."""
    narrow = _narrow(whole)
    reached = sparse.union(narrow, whole.candidates.neighbours(support.terms))[0]
    needed = support.noise < POOR_RESIDUAL and len(sparse.without(support.terms, reached))
    fits: dict[Learner, Fit] = {}
    if np.isfinite(support.length):
        fits[GREEDY] = Fit(regress(whole, support.terms))
    return replace(whole, scanned=scanned if needed else narrow, fits=fits), support


def settled_fits(whole: Training, support: Support, subsets: Sequence[Ints]) -> list[Expansion]:
    """The greedy fit alone: on all the runs, then on each subset."""
    fits = [regress(whole, support.terms)]
    sizes = np.abs(fits[0].coefficients[1:]).max(axis=1)
    sure = support.terms[np.r_[True, sizes > SURE_RATIO * support.noise]]
    for rows in subsets:
        part, terms = whole.subset(rows), sure
        if len(rows) < max(MOST_OF_THE_RUNS * len(whole.x), len(sure)):
            terms = _search(part, part.scanned).terms
        elif support.noise > 100 * ROUNDING_RMS:
            terms = _search(part, part.scanned, sure).terms
        fits.append(regress(part, terms))
    return fits


def _search(training: Training, scanned: Ints, start: Ints = sparse.CONSTANT) -> Support:
    """A search that breaks down has found nothing."""
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        return search(training, scanned, start)
    return Support(start, np.ones(len(training.x)), np.inf, np.inf)
