"""From runs to a result: recovery, then estimates, for each output."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from bbuq.caveats import Caveat, Kind
from bbuq.estimates.noise import seed_inputs
from bbuq.evidence import Evidence
from bbuq.findings.labels import Labels
from bbuq.findings.study import FailedRun, Origin, RunCounts
from bbuq.fitting.arguments import as_outputs, by_name, check_size
from bbuq.fitting.outputs import fit_outputs
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points, refuse_impossible
from bbuq.modelling.modeller import Modeller
from bbuq.modelling.options import Options
from bbuq.origins import PointOrigin
from bbuq.result import Result

__all__ = ["Options", "fit", "fit_evidence", "fit_runs"]

MOST_KEPT_VALUES = 2**20
"""A result keeps no copy of an output with more numbers. Its held-out runs give those back to 7 digits."""


def fit(
    x: Any,
    y: Any,
    inputs: Mapping[str, Any] | Joint,
    *,
    method: str = "auto",
    order: int | None = None,
    terms: int | None = None,
    interactions: int | None = None,
    delta: float | None = None,
    confidence: float | None = 0.95,
    derived: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    descriptions: Mapping[str, str] | None = None,
    axes: Mapping[str, Mapping[str, Any]] | None = None,
) -> Result:
    """Fit a surrogate to runs that you already have, and give its statistics.

    Parameters
    ----------
    x : array of shape (n, d), or columns by name
        The runs' points, in the inputs' own units and order.
    y : array of shape (n,) or (n, ...), or a dict of them
        The runs' outputs. A single array is named `"y"`. A run whose value is not finite
        counts as failed: it is left out, with a warning.
    inputs : dict or Joint
        The distribution of each input, by name.
    method : {"auto", "bpdn", "omp"}
        `"auto"` chooses everything from the runs. `"bpdn"` and `"omp"` are those of [1]_.
    order, terms, interactions : int, optional
        Limits on the basis: its total degree, its first so many terms, and the inputs in one term.
    delta : float, optional
        For `"bpdn"` and `"omp"`: the bound on the residual's 2-norm. `None` cross-validates it.
    confidence : float or None
        The level of the intervals. `None` skips them, and most of the refits that they need.
    derived : dict of str, optional
        More outputs, each an expression of the outputs and inputs, such as `{"peak": "max(stress)"}`.
    units, descriptions : dict of str, optional
        By output or input, text that the report shows.
    axes : dict, optional
        By output that is an array: each axis's name with its values, as in `{"T": {"x": xs, "y": ys}}`.

    Returns
    -------
    Result
        Each output's statistics, with their intervals, and its surrogate.

    References
    ----------
    .. [1] A. Doostan and H. Owhadi, "A non-adapted sparse approximation of PDEs with stochastic inputs".

    Examples
    --------
    >>> import bbuq, numpy as np
    >>> x = np.random.default_rng(0).random((30, 2))
    >>> y = bbuq.fit(x, x[:, 0] + 2 * x[:, 1], {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)})["y"]
    >>> round(y.mean.value, 6), round(y.sobol_first["b"].value, 6)
    (1.5, 0.8)
    """
    options = Options(
        method, order, terms, interactions, delta, confidence, derived, Labels.of(units, descriptions, axes)
    )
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
    """As `fit`, with each failed run's reason, each run's number for users, and the runs' origin."""
    options.check(joint)
    origin, points = origin or Origin(), as_points(joint, x)
    check_size(*points.shape)
    named, caveats = by_name(x, y)
    evidence = Evidence(
        joint,
        points,
        as_outputs(named, len(points)),
        [""] * len(points) if reasons is None else reasons,
        np.arange(1, len(points) + 1) if numbers is None else np.array(numbers, dtype=int),
        np.full(len(points), PointOrigin.DESIGN if origin.design else PointOrigin.IMPORTED),
        origin.seeded,
    )
    return fit_evidence(evidence, options, origin, caveats)


def fit_evidence(
    evidence: Evidence, options: Options, origin: Origin, caveats: Sequence[Caveat] = ()
) -> Result:
    """The `caveats` hold for every output."""
    x, labels = evidence.x, options.labels
    check_size(*x.shape)
    joint = evidence.joint.labelled(labels.units, labels.descriptions)
    evidence = replace(evidence, joint=joint, y=as_outputs(evidence.y, len(x)))
    modeller = Modeller(evidence, options)
    outputs = modeller.evidence.y
    labels.check([*outputs, *joint.names])
    usable = {name: modeller.usable(name) for name in outputs}
    refuse_impossible(joint, x)
    places = {
        name: at for name, y in outputs.items() if (at := labels.coordinate(name, y.shape[1:])) is not None
    }
    origin = replace(origin, coordinates={**origin.coordinates, **places}, date=date.today().isoformat())
    caveats = [*caveats, *(Kind.OTHER(text=text) for text in origin.warnings), *joint.caveats]
    caveats += [Kind.SEED_INPUT(name=name) for name in seed_inputs(joint)]
    results = fit_outputs(modeller, origin, caveats)
    failures = []
    for row in np.flatnonzero(~np.all([*usable.values()], axis=0)).tolist():
        reason = evidence.reasons[row] or next(
            f"{name} is not finite" for name in usable if not usable[name][row]
        )
        failures.append(FailedRun(row, reason, x[row], int(evidence.numbers[row])))
    counts = RunCounts(len(x), len(x) - len(failures), len(failures))
    kept = {name: y.copy() for name, y in evidence.y.items() if y.size <= MOST_KEPT_VALUES}
    evidence = replace(evidence, y=kept, reasons=list(evidence.reasons), set_aside={})
    return Result(results, counts, tuple(failures), options.keywords(), origin, joint, x=x, evidence=evidence)
