"""From runs to a result: recovery, then estimates, for each output."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bbuq.arrays import Bools, Floats, Ints
from bbuq.chaos.polynomials import Family, family
from bbuq.errors import BbuqError, NoResultError
from bbuq.estimates.failures import failure_region
from bbuq.fitting.analysis import analyse
from bbuq.fitting.arguments import as_outputs, check_size, finite_rows
from bbuq.fitting.folds import canonical_order
from bbuq.fitting.options import Options
from bbuq.inputs.conformity import sample_warnings
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points
from bbuq.result import FailedRun, Origin, Result, RunCounts

__all__ = ["Options", "fit", "fit_runs", "refuse_impossible"]

FEWEST_RUNS = 2
MOST_RUNS_ON_ONE_THREAD = 2000
"""On small matrices NumPy's and SciPy's pools of threads only get in each other's way."""


def fit(
    x: Any,
    y: Any,
    inputs: Mapping[str, Any],
    *,
    method: str = "auto",
    order: int | None = None,
    terms: int | None = None,
    interactions: int | None = None,
    delta: float | None = None,
    confidence: float | None = 0.95,
) -> Result:
    """Fit a sparse polynomial chaos expansion to runs that you already have.

    Parameters
    ----------
    x
        (n, d) points in the inputs' own units and order, or columns by name.
    y
        (n,) or (n, entries) values, which are named `"y"`, or a dict of such arrays. A run whose
        value is not finite counts as failed: it is left out, with a warning.
    inputs
        The distribution of each input, by name.
    method
        `"auto"` chooses everything from the runs. `"bpdn"` and `"omp"` are Doostan and Owhadi's.
    order, terms, interactions
        Limits on the basis: its total degree, its first so many terms, and the inputs in one term.
    delta
        For `"bpdn"` and `"omp"`: the bound on the residual's 2-norm. `None` cross-validates it.
    confidence
        The level of the intervals. `None` skips them, and most of the refits that they need.
    """
    options = Options(method, order, terms, interactions, delta, confidence)
    return fit_runs(Joint.of(inputs), x, y, options)


def fit_runs(
    joint: Joint,
    x: Any,
    y: Any,
    options: Options,
    *,
    reasons: Sequence[str] | None = None,
    numbers: Sequence[int] | None = None,
    origin: Origin | None = None,
) -> Result:
    """As `fit`, with each failed run's reason, each run's number from 1, and where the runs came from."""
    options.check(joint)
    origin = origin or Origin()
    points = as_points(joint, x)
    check_size(*points.shape)
    outputs = as_outputs(y, len(points))
    causes = list(reasons) if reasons is not None else [""] * len(points)
    places = np.arange(len(points)) if numbers is None else np.array(numbers, dtype=int) - 1
    ended_well = np.array([not cause for cause in causes], dtype=bool)
    usable = {name: ended_well & finite_rows(values) for name, values in outputs.items()}
    for name, good in usable.items():
        if good.sum() < FEWEST_RUNS:
            raise NoResultError(
                f"{good.sum()} of {len(points)} runs gave a value of {name!r}, and a fit needs at least "
                f"{FEWEST_RUNS}. Make more runs, or mend the cause of the failures."
            )
        for row in np.flatnonzero(~good):
            causes[row] = causes[row] or f"{name} is not finite"
    families = tuple(family(distribution) for distribution in joint.marginals)
    refuse_impossible(joint, families, points)
    shared = [*origin.warnings, *joint.warnings]
    if origin.design is None:
        shared += sample_warnings(joint, points)
    results, order = {}, canonical_order(joint.cdf(points))
    for name, values in outputs.items():
        rows = _distinct(joint, points, values, order[usable[name][order]])
        warnings = [*shared, *_failure_warnings(joint, points, ~usable[name])]
        if repeats := usable[name].sum() - len(rows):
            warnings.append(f"{repeats} runs repeat others exactly, and are counted once.")
        with threadpool_limits(1 if len(rows) <= MOST_RUNS_ON_ONE_THREAD else None):
            results[name] = analyse(
                name, joint, families, points[rows], values[rows], places[rows], options, origin, warnings
            )
    failures = tuple(
        FailedRun(int(places[row]), cause, points[row]) for row, cause in enumerate(causes) if cause
    )
    counts = RunCounts(len(points), len(points) - len(failures), len(failures))
    return Result(results, counts, failures, asdict(options), origin, joint)


def refuse_impossible(joint: Joint, families: Sequence[Family], x: Floats) -> None:
    """Refuse a value at which the basis has no meaning, such as a negative one of a lognormal input."""
    for name, distribution, polynomials, values in zip(
        joint.columns, joint.marginals, families, x.T, strict=True
    ):
        with np.errstate(all="ignore"):
            sound = (np.abs(polynomials.evaluate(values, min(polynomials.max_degree, 1))) < 1e3).all(axis=1)
        if not sound.all():
            row = int(np.argmin(sound))
            raise BbuqError(
                f"Row {row + 1} of the runs has {name} = {values[row]:g}, which {distribution} cannot give. "
                "Check the units and the order of the columns, or correct the distribution."
            )


def _distinct(joint: Joint, x: Floats, y: Floats, rows: Ints) -> Ints:
    """`rows` less exact copies, which would pass for evidence. Integer inputs repeat by nature."""
    if joint.discrete:
        return rows
    _, first, point = np.unique(x[rows], axis=0, return_index=True, return_inverse=True)
    original = rows[first[point.ravel()]]
    distinct = [
        row for row, twin in zip(rows, original, strict=True) if row == twin or np.any(y[row] != y[twin])
    ]
    if len(distinct) < FEWEST_RUNS:
        raise NoResultError("Every run is at the same point. A fit needs runs at different points.")
    return np.array(distinct)


def _failure_warnings(joint: Joint, x: Floats, failed: Bools) -> list[str]:
    if not failed.any():
        return []
    found = [f"{failed.sum()} of {len(x)} runs failed, and are left out of the fit."]
    if region := failure_region(joint.columns, x, failed):
        found.append(f"The failures gather in the region {region}. The statistics extrapolate into it.")
    return found
