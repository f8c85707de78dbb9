"""Points that a user gives in the inputs' own units, checked."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from bbuq.arrays import Bools, Floats
from bbuq.errors import BbuqError
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.joint import Joint

FAR_TAIL = 1e-6  # Past a tail of this probability, a value of an unbounded input is outside its range.
_IMPOSSIBLE_DEVIATIONS = 1e3  # A value so many standard deviations out is a slip in units or columns.
_CONSTANT_TOLERANCE = 1e-5  # A table may round a constant by this share of itself.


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
    """(n, d) from an array, from one point, or by label wherever there are labels."""
    x = _labelled(joint, x)
    if isinstance(x, Mapping) or any(isinstance(name, str) for name in getattr(x, "columns", ())):
        constants = {joint.columns[at]: joint.marginals[at].mean for at in np.flatnonzero(~joint.varying)}
        x = constants | _with_codes(joint, _with_modes(joint, x))
        if missing := [name for name in joint.columns if name not in x]:
            raise BbuqError(f"x has no column {missing[0]!r}. Give a column for each input.")
        columns = [as_numbers(x[name], f"The column {name!r} of x").ravel() for name in joint.columns]
        if len(lengths := {len(column) for column in columns} - {1}) > 1:
            raise BbuqError(f"The columns of x have different lengths: {sorted(lengths)}. Make them equal.")
        x = np.column_stack(np.broadcast_arrays(*columns))
    points = _as_rows(joint, x)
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
    for name, category in joint.categories.items():
        codes = points[:, joint.groups[name].start]
        for row in np.flatnonzero(np.isin(codes, category.values, invert=True))[:1]:
            raise BbuqError(
                f"Point {row + 1} has {name} = {codes[row]:g}. Give a label, or in an array of numbers its "
                f"place from 0 among {', '.join(map(str, category.labels))}."
            )
    return points


def _as_rows(joint: Joint, x: Any) -> Floats:
    """Points from rows by position, which may hold labels, and may leave out all the constants."""
    is_plain = not joint.categories or (isinstance(x, np.ndarray) and x.dtype.kind == "f")
    rows = as_numbers(x, "x") if is_plain else np.array(x, dtype=object)
    widths = [joint.dim, int(joint.varying.sum())]
    if rows.ndim < 2 and (width := next((w for w in widths if w in (1, rows.size)), 0)):
        rows = rows.reshape(-1, width)
    if rows.ndim != 2 or rows.shape[1] not in widths or (is_plain and rows.shape[1] == joint.dim):
        return as_numbers(rows, "x") if is_plain else np.empty(rows.shape)
    given = np.flatnonzero(joint.varying | (rows.shape[1] == joint.dim))
    columns = {joint.columns[at]: column for at, column in zip(given, rows.T, strict=True)}
    columns = columns if is_plain else _with_codes(joint, columns)
    points = np.tile([marginal.mean for marginal in joint.marginals], (len(rows), 1))
    points[:, given] = np.column_stack([as_numbers(column, "x") for column in columns.values()])
    return points


def _with_codes(joint: Joint, columns: Mapping[Any, Any]) -> dict[Any, Any]:
    """The columns with their rows in one order, and with each label's place in its stead."""
    first = next(iter(columns.values()), None)
    coded = {name: in_order_of(first, column) for name, column in columns.items()}
    for name in coded.keys() & joint.categories.keys():
        cells = np.ravel(np.array(coded[name], dtype=object)).tolist()
        try:
            codes = {cell: _code(joint.categories[name], cell) for cell in set(cells)}
        except BbuqError as error:
            raise BbuqError(f"Input {name!r}: {error}") from None
        coded[name] = [codes[cell] for cell in cells]
    return coded


def _code(category: Categorical, cell: Any) -> Any:
    """A cell's place among the labels. Where those are text, a number is one already."""
    is_text = all(isinstance(label, str) for label in category.labels)
    is_place = is_text and isinstance(cell, Real) and str(cell) not in category.labels
    return cell if is_place else category.code(cell)


def _labelled(joint: Joint, x: Any) -> Any:
    """A Series of one point, a named tuple or a structured array becomes a dict; a list of such, rows."""
    if names := getattr(getattr(x, "dtype", None), "names", None):
        return {name: x[name] for name in names}
    labels = getattr(x, "_fields", None) or (row_labels(x) if getattr(x, "ndim", 0) == 1 else None) or ()
    # With one input, a Series may as well hold many points, under the names of their runs.
    if any(isinstance(label, str) for label in labels) and (joint.dim > 1 or joint.columns[0] in labels):
        if len(set(labels)) < len(labels):
            raise BbuqError("x has the same label twice. Give each input once.")
        return dict(zip(labels, x, strict=True))
    if isinstance(x, list | tuple) and x and isinstance(_labelled(joint, x[0]), Mapping):
        return np.vstack([as_points(joint, point) for point in x])
    return x


def row_labels(given: Any) -> list[Any] | None:
    """The row labels of a Series or a data frame, or of the first column of a dict."""
    given = next(iter(given.values()), None) if isinstance(given, Mapping) else given
    return given.index.tolist() if hasattr(given, "iloc") else None


def in_order_of(first: Any, column: Any) -> Any:
    """A Series whose rows have the labels of `first` in another order is matched by label.

    One that is merely numbered from 0 may never have had labels, and stays as it is.
    """
    if is_reordered(first, column) and row_labels(column) != list(range(len(column))):
        return column.loc[row_labels(first)]
    return column


def is_reordered(first: Any, column: Any) -> bool:
    wanted, labels = row_labels(first), row_labels(column) if hasattr(column, "iloc") else None
    if not wanted or not labels or wanted == labels:
        return False
    return len(wanted) == len(labels) == len(set(labels)) and set(labels) == set(wanted)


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


def copies(x: Floats, y: Floats) -> Bools:
    """Which runs repeat an earlier one exactly. None does if runs at one point can differ: that is chance."""
    _, first, point = np.unique(x, axis=0, return_index=True, return_inverse=True)
    later = (original := first[point.ravel()]) != np.arange(len(x))
    return np.asarray(later & np.array_equal(y[later], y[original[later]], equal_nan=True))


def outside(joint: Joint, x: Floats) -> list[str]:
    """A warning for each input that some points take out of its range, or far into its tails."""
    warnings = []
    for name, marginal, values in zip(joint.columns, joint.marginals, x.T, strict=True):
        if isinstance(marginal, Categorical):
            continue
        ends = np.array(marginal.support, dtype=float)
        low, high = np.where(np.isfinite(ends), ends, marginal.ppf(np.array([FAR_TAIL, 1 - FAR_TAIL])))
        slack = 1e-9 * (high - low)
        if len(rows := np.flatnonzero((values < low - slack) | (values > high + slack))):
            warnings.append(
                f"{name} is outside its range, {low:.6g} to {high:.6g}, at {len(rows)} of {len(x)} points "
                f"(first at point {rows[0] + 1}: {values[rows[0]]:.6g}). The surrogate extrapolates there, "
                "and its error bounds do not hold."
            )
    return warnings


def refuse_impossible(joint: Joint, x: Floats) -> None:
    """Refuse a value at which the basis has no meaning, such as a negative one of a lognormal input."""
    for i, (marginal, family) in enumerate(zip(joint.marginals, joint.basis.families, strict=True)):
        if isinstance(marginal, Categorical):
            continue
        with np.errstate(all="ignore"):
            if marginal.std:
                sound = np.abs(family.evaluate(x[:, i], 1)[:, 1]) < _IMPOSSIBLE_DEVIATIONS
            else:
                sound = np.isclose(x[:, i], marginal.mean, rtol=_CONSTANT_TOLERANCE, atol=0)
        for row in np.flatnonzero(~sound)[:1]:
            raise BbuqError(
                f"Row {row + 1} of the runs has {joint.columns[i]} = {x[row, i]:g}, which "
                f"{joint.marginals[i]} cannot give. Check the units and the order of the columns, or "
                "correct the distribution."
            )
