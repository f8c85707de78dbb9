"""Points that a user gives in the inputs' own units, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.joint import Joint

FAR_TAIL = 1e-6
"""Past a tail of this probability, a value of an unbounded input counts as outside its range."""
_IMPOSSIBLE = 1e3
"""A value so many standard deviations from the mean is a slip in the units or the columns."""


def as_numbers(given: Any, what: str) -> Floats:
    """An array of doubles. Masked entries become NaN."""
    try:
        if np.iscomplexobj(given):
            raise BbuqError(f"{what} is complex. Give its real and imaginary parts, or its modulus.")
        if np.ma.isMaskedArray(given):
            return np.asarray(np.ma.filled(given.astype(float), np.nan))
        return np.asarray(given, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise BbuqError(f"{what} is not an array of numbers with rows of one length: {error}") from None


def as_points(joint: Joint, x: Any) -> Floats:
    """(n, d) from an array, from one point, or from columns by name (a dict or a data frame)."""
    if isinstance(x, Mapping) or any(isinstance(name, str) for name in getattr(x, "columns", ())):
        x = _with_modes(joint, x)
        if missing := [name for name in joint.columns if name not in x]:
            raise BbuqError(f"x has no column {missing[0]!r}. Give a column for each input.")
        columns = [as_numbers(x[name], f"The column {name!r} of x").ravel() for name in joint.columns]
        if len(lengths := {len(column) for column in columns} - {1}) > 1:
            raise BbuqError(f"The columns of x have different lengths: {sorted(lengths)}. Make them equal.")
        x = np.column_stack(np.broadcast_arrays(*columns))
    points = as_numbers(x, "x")
    if points.ndim < 2 and joint.dim in (1, points.size):
        points = points.reshape(-1, joint.dim)
    if points.ndim != 2 or points.shape[1] != joint.dim:
        names = ", ".join(joint.columns[:6]) + (", ..." if joint.dim > 6 else "")
        raise BbuqError(
            f"x has shape {points.shape}, but should be (n, {joint.dim}): a row per point, "
            f"and a column for each of {names}."
        )
    if not np.isfinite(points).all():
        row, column = np.argwhere(~np.isfinite(points))[0]
        raise BbuqError(
            f"Point {row + 1} has {joint.columns[column]} = {points[row, column]}. "
            "Give a finite number, or leave that point out."
        )
    return points


def _with_modes(joint: Joint, x: Any) -> dict[Any, Any]:
    """The columns, with a field's coefficients that stand under its name split into a column per mode."""
    columns = {name: x[name] for name in (*joint.columns, *joint.fields) if name in x}
    for name, field in joint.fields.items():
        modes = [joint.columns[at] for at in joint.groups[name]]
        if all(mode in columns for mode in modes):
            continue
        given = as_numbers(columns.get(name, ()), f"The column {name!r} of x")
        # With as many modes as points, the field's values could pass for its coefficients.
        is_plain = isinstance(x, Mapping) and field.values([0.0] * len(modes)).size != len(modes)
        if not (is_plain and given.ndim in (1, 2) and given.shape[-1] == len(modes)):
            under_name = f", or under {name!r} an array of shape (n, {len(modes)})" if is_plain else ""
            raise BbuqError(
                f"x must give the random field {name!r} by the coefficients of its {len(modes)} modes, not "
                f"by its values. Give a column per mode, {modes[0]!r} to {modes[-1]!r}{under_name}."
            )
        columns |= dict(zip(modes, given.T, strict=True))
    return columns


def outside(joint: Joint, x: Floats) -> list[str]:
    """A warning for each input that some points take out of its range, or far into its tails."""
    found = []
    for name, marginal, values in zip(joint.columns, joint.marginals, x.T, strict=True):
        ends = np.array(marginal.support, dtype=float)
        low, high = np.where(np.isfinite(ends), ends, marginal.ppf(np.array([FAR_TAIL, 1 - FAR_TAIL])))
        slack = 1e-9 * (high - low)
        if len(rows := np.flatnonzero((values < low - slack) | (values > high + slack))):
            found.append(
                f"{name} is outside its range, {low:.6g} to {high:.6g}, at {len(rows)} of {len(x)} points "
                f"(first at point {rows[0] + 1}: {values[rows[0]]:.6g}). The surrogate extrapolates there, "
                "and its error bounds do not hold."
            )
    return found


def refuse_impossible(joint: Joint, x: Floats) -> None:
    """Refuse a value at which the basis has no meaning, such as a negative one of a lognormal input."""
    for i, family in enumerate(joint.basis.families):
        with np.errstate(all="ignore"):
            sound = np.abs(family.evaluate(x[:, i], 1)[:, 1]) < _IMPOSSIBLE
        for row in np.flatnonzero(~sound)[:1]:
            raise BbuqError(
                f"Row {row + 1} of the runs has {joint.columns[i]} = {x[row, i]:g}, which "
                f"{joint.marginals[i]} cannot give. Check the units and the order of the columns, or "
                "correct the distribution."
            )
