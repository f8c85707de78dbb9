"""The runs behind some findings, for a result that did not keep them as they were."""

from collections.abc import Mapping, Sequence

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.evidence import Evidence
from bbuq.findings.output import OutputFindings
from bbuq.findings.study import FailedRun
from bbuq.origins import PointOrigin
from bbuq.surrogates.heldout import HeldOut


def good_points(output: OutputFindings) -> tuple[Ints, Floats]:
    """The numbers and the points of an output's good runs."""
    parts = _parts(output)
    return np.concatenate([part.numbers for part in parts]), np.vstack([part.x for part in parts])


def values_at(output: OutputFindings, numbers: Ints) -> Floats:
    """The output in the runs of these numbers, to 7 digits of the residuals. It is NaN in a failed run."""
    entries, row = (
        list(range(len(output.surrogate.scale))),
        {n: row for row, n in enumerate(numbers.tolist())},
    )
    y = np.full((len(numbers), len(entries)), np.nan)
    for part in _parts(output):
        y[[row[n] for n in part.numbers.tolist()]] = part.predicted_and_actual(output.surrogate, entries)[1]
    return y.reshape(len(y), *output.shape)


def points_of(outputs: Mapping[str, OutputFindings], failures: Sequence[FailedRun] = ()) -> Evidence:
    """Evidence with no outputs yet. A run that none of their intervals rests on counts as aimed."""
    points, first = {run.number: run.x for run in failures}, next(iter(outputs.values()))
    reasons, plain = (
        {run.number: run.reason for run in failures},
        {run.number for run in failures if run.number > 0},
    )
    for output in outputs.values():
        numbers, x = good_points(output)
        points |= zip(numbers.tolist(), x, strict=True)
        reasons |= dict.fromkeys(numbers.tolist(), "")
        plain.update(output.held_out.numbers.tolist(), numbers[numbers > 0].tolist())
    return Evidence(
        first.drawn or first.joint,
        np.array([*points.values()]),
        {},
        [reasons[number] for number in points],
        np.array([*points]),
        np.array([PointOrigin.DESIGN if number in plain else PointOrigin.AIMED for number in points]),
        any(output.noisy for output in outputs.values()),
    )


def _parts(output: OutputFindings) -> list[HeldOut]:
    held = output.model.held_out if output.model else output.held_out
    return [held, output.kept_in] if output.kept_in else [held]
