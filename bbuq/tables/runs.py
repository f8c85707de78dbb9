"""Tables of runs, matched by column name."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain
from os import PathLike
from typing import Protocol

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.equality import ComparedByValue
from bbuq.errors import BbuqError
from bbuq.tables.dakota import drop_variables, is_dakotas, join_fields
from bbuq.tables.headers import is_label, read_sheet, take, take_units
from bbuq.tables.numbers import half_last_digit, parse_cells
from bbuq.tables.places import take_places
from bbuq.tables.sheets import Sheet, fold
from bbuq.tables.steps import Steps, find_steps
from bbuq.tables.suspects import refuse_mean, total_among
from bbuq.tables.units import split_unit
from bbuq.tables.writing import unguarded

_ENTRY = re.compile(r"(.+?) ?\[(\d{1,9})\]")
_FAILED = re.compile(r"fail|err|crash|abort|time.?out|timed out|diverg|kill|cancel|(not|un|non).?converged")
_GOOD = {"", "ok", "done", "good", "success", "succeeded", "complete", "completed", "finished", "converged"}

Columns = dict[str, int | list[int]]
"""Each output's column, or those of a vector's entries."""


@dataclass(frozen=True, eq=False)
class RunTable(ComparedByValue):
    """The runs of a table, in the file's order."""

    x: Floats
    """(n, d), in the order of the inputs asked for."""
    y: dict[str, Floats]
    """Each output's values, (n,) or (n, m), with NaN in the rows of failed runs."""
    reasons: tuple[str, ...]
    """Why each run failed, or "" where it did not."""
    ids: Ints | None
    """The column `run`, where it holds whole numbers."""
    warnings: tuple[str, ...]
    coordinates: dict[str, Floats]
    """Where each vector output's entries lie, if the table says."""
    units: dict[str, str]
    """Of the inputs, the outputs and the axes, as far as the table says."""
    axes: dict[str, list[str]]
    """For each output that had a row for each step, the headings of the steps."""
    _printed: Sequence[Sequence[str]] = field(repr=False, compare=False)

    @cached_property
    def x_tolerance(self) -> Floats:
        """(n, d): half a unit of each value's last printed digit."""
        return half_last_digit(list(chain.from_iterable(self._printed))).reshape(self.x.shape[::-1]).T


class LabelledInput(Protocol):
    """An input whose values a table gives as text."""

    @property
    def labels(self) -> Sequence[object]: ...

    def code(self, label: object) -> int:
        """Raises `BbuqError` for an unknown label."""


def read_table(
    path: str | PathLike[str],
    inputs: Sequence[str],
    outputs: Sequence[str] | None = None,
    whole: Collection[str] = (),
    *,
    labelled: Mapping[str, LabelledInput] | None = None,
    defaults: Mapping[str, float] | None = None,
    grids: Mapping[str, Floats] | None = None,
) -> RunTable:
    """Read runs from a table. With `outputs=None`, every other column of numbers is an output.

    Columns `wave[1]`, `wave[2]`... are one vector output, and so is a column with a row for each step of
    each run. A run with an output that is not a finite number has failed; such an input is an error.
    `whole` has the outputs that a study already knows, and `grids` where their entries lie.
    The `labelled` inputs are given by their labels, and those with `defaults` need no column.
    """
    labelled, defaults = labelled or {}, defaults or {}
    texts = {str(label) for categories in labelled.values() for label in categories.labels}
    needed, known = [name for name in inputs if name not in defaults], [*(outputs or ()), *whole]
    sheet = read_sheet(path, needed, expect=[*defaults, *known], labels=texts, any_numeric=bool(labelled))
    free = {at: name for at, name in enumerate(sheet.header) if name}
    has_units = take_units(sheet, free, needed)
    take_units(sheet, free, [*known, *(inputs if has_units else needed)])
    _add_defaults(sheet, free, defaults, {*needed, *(outputs or ())}, labelled)
    x_at = dict(zip(inputs, take(sheet, inputs, free), strict=True))
    for name, categories in labelled.items():
        _encode(sheet, x_at[name], categories)
    places = take_places(sheet, free)
    if outputs is None and is_dakotas(sheet):
        drop_variables(sheet, free, max((x_at[name] for name in needed), default=0), whole)
    join_fields(sheet, free, outputs, whole)
    steps = None
    if outputs is None or outputs:
        steps = _take_steps(sheet, [*x_at.values()], free, known, grids or {})
    if has_units or steps:
        _take_all_units(sheet, free, [*inputs, *known])
    y_at = _output_columns(sheet, outputs, free)
    used = [*x_at.values(), *(at for columns in y_at.values() for at in np.ravel(columns).tolist())]
    cells = dict(zip(used, sheet.columns(used), strict=True))
    values = {at: parse_cells(column) for at, column in cells.items()}
    if outputs is None:
        y_at = _without_text(sheet, y_at, values)
    _check_rows(sheet, values, [*x_at.values()])
    labels = {fold(name): at for at, name in free.items()}
    y, reasons = _answers(sheet, y_at, values, labels, steps, grids or {})
    rows = [run[0] for run in steps.runs] if steps else list(range(len(sheet.rows)))
    x = np.column_stack([values[at][rows] for at in x_at.values()])
    printed = [[cells[at][row] for row in rows] if steps else cells[at] for at in x_at.values()]
    firsts = x_at | {name: int(np.ravel(at)[0]) for name, at in y_at.items()}
    units = {name: sheet.units[at] for name, at in firsts.items() if at in sheet.units}
    axes = {}
    if steps:
        headings = [f"{name} ({unit})" if unit else name for name, unit in steps.units.items()]
        axes = {name: headings for name, at in y_at.items() if isinstance(at, int) and y[name].ndim == 2}
        places |= {} if steps.places is None else dict.fromkeys(axes, steps.places)
        units = steps.units | units
    coordinates = {name: at for name, at in places.items() if name in y and y[name].shape[1:] == (len(at),)}
    ids = _ids(sheet, labels.get("run"), rows)
    return RunTable(x, y, tuple(reasons), ids, tuple(sheet.warnings), coordinates, units, axes, printed)


def _take_steps(
    sheet: Sheet,
    x_at: Sequence[int],
    free: dict[int, str],
    known: Collection[str],
    grids: Mapping[str, Floats],
) -> Steps | None:
    """The steps of the runs, if they have several rows each. Their columns are no longer `free`."""
    claimed = set(map(fold, known))
    spare = [at for at, name in free.items() if fold(name) not in claimed and not _ENTRY.fullmatch(name)]
    grid = next((at for at in grids.values() if at.ndim == 1), None)
    steps = find_steps(sheet, x_at, spare, grid)
    for at in steps.spent if steps else ():
        del free[at]
    return steps


def _take_all_units(sheet: Sheet, free: dict[int, str], taken: Collection[str]) -> None:
    """Part each output's name from its unit, unless that would give two columns one name."""
    parts = {at: split_unit(heading) for at, heading in free.items() if heading not in taken}
    names = Counter([*taken, *(name for name, _ in parts.values())])
    for at, (name, unit) in parts.items():
        if unit and names[name] == 1:
            free[at], sheet.units[at] = name, unit


def _answers(
    sheet: Sheet,
    y_at: Columns,
    values: dict[int, Floats],
    labels: Mapping[str, int],
    steps: Steps | None,
    curves: Collection[str],
) -> tuple[dict[str, Floats], list[str]]:
    """Each output's values by run, and why each run failed. The `curves` stay so even if they are flat."""
    scalars = set()
    for name, at in y_at.items() if steps else ():
        if steps and isinstance(at, int) and name not in curves and steps.is_per_run(values[at]):
            values[at] = steps.filled(values[at], [not row[at].strip() for row in sheet.rows])
            scalars.add(name)
    reasons = _reasons(sheet, y_at, values)
    if y_at and labels.keys() & {"status", "reason"}:
        _apply_statuses(sheet, labels, reasons)
    sheet.refuse_short([line for line, reason in zip(sheet.lines, reasons, strict=True) if reason])
    y = {
        name: values[at] if isinstance(at, int) else np.column_stack([values[entry] for entry in at])
        for name, at in y_at.items()
    }
    if steps:
        firsts = [rows[0] for rows in steps.runs]
        y = {name: column[firsts] if name in scalars else steps.curves(column) for name, column in y.items()}
        of_rows = (next(filter(None, (reasons[row] for row in rows)), "") for rows in steps.runs)
        reasons = [reason or fault for reason, fault in zip(of_rows, steps.faults, strict=True)]
    failed = np.array(reasons) != ""
    for column in y.values():
        column[failed] = np.nan
    return y, reasons


def _add_defaults(
    sheet: Sheet,
    free: dict[int, str],
    defaults: Mapping[str, float],
    others: Collection[str],
    labelled: Mapping[str, LabelledInput],
) -> None:
    present = {fold(name) for name in free.values() if name not in others}
    for name, value in defaults.items():
        if fold(name) not in present:
            free[len(sheet.header)] = name
            sheet.header.append(name)
            for row in sheet.rows:
                row.append(str(labelled[name].labels[int(value)]) if name in labelled else f"{value:.17e}")


def _encode(sheet: Sheet, at: int, labels: LabelledInput) -> None:
    """Put each label's code in its place."""
    code = cache(labels.code)
    for row, cells in enumerate(sheet.rows):
        try:
            cells[at] = str(code(unguarded(cells[at].strip())))
        except BbuqError as error:
            raise BbuqError(f"{sheet.locate(row, at)}: {error}") from None


def _output_columns(sheet: Sheet, outputs: Sequence[str] | None, free: dict[int, str]) -> Columns:
    if outputs is not None and not outputs:
        return {}
    entries: dict[str, list[tuple[int, int]]] = {}
    stems: dict[int, str] = {}
    for at, name in free.items():
        match = _ENTRY.fullmatch(name)
        if match and name not in (outputs or ()):
            name = match[1]
            entries.setdefault(name, []).append((int(match[2]), at))
            if len(entries[name]) > 1:
                continue
        stems[at] = name
    if outputs is None:
        outputs = [name for at, name in stems.items() if not is_label(sheet, at)]
        _warn_of_unnamed(sheet)
        if not outputs:
            raise BbuqError(f"{sheet.place} has no column but inputs and run ids. Add a column per output.")
    columns: Columns = {}
    for name, at in zip(outputs, take(sheet, outputs, dict(stems)), strict=True):
        columns[name] = at if stems[at] == free[at] else _in_order(sheet, name, entries[stems[at]])
        del free[at]
    return columns


def _in_order(sheet: Sheet, name: str, entries: list[tuple[int, int]]) -> list[int]:
    entries = sorted(entries)
    for expected, (number, _) in enumerate(entries, min(entries[0][0], 1)):
        if number != expected:
            fault = f"[{expected}] is missing" if number > expected else f"[{number}] is there twice"
            raise BbuqError(f"{sheet.place}: the column {name}{fault}. A vector needs each entry once.")
    return [at for _, at in entries]


def _warn_of_unnamed(sheet: Sheet) -> None:
    # An unnamed first column is the row index that pandas and R write.
    for at, name in enumerate(sheet.header):
        if at and not name and any(row[at].strip() for row in sheet.rows):
            sheet.warnings.append(f"{sheet.place}: column {at + 1} has no name, and was left out.")


def _without_text(sheet: Sheet, y_at: Columns, values: Mapping[int, Floats]) -> Columns:
    """A column of notes or dates is no output, and must not fail every run."""
    numeric = {n: at for n, at in y_at.items() if isinstance(at, list) or not np.isnan(values[at]).all()}
    for name in y_at:
        if numeric and name not in numeric:
            sheet.warnings.append(f"{sheet.place}: the column {name!r} holds no number, and was left out.")
    return numeric or y_at


def _check_rows(sheet: Sheet, values: Mapping[int, Floats], x_at: Sequence[int]) -> None:
    """Refuse a row that lacks an input, or is a summary of the others."""
    for row, column in np.argwhere(~np.isfinite(np.column_stack([values[at] for at in x_at])))[:1].tolist():
        raise BbuqError(
            f"{sheet.quote(row, x_at[column])} is not a finite number, and a run needs all its inputs. "
            "Correct the cell or remove the row."
        )
    for at in x_at:
        if total := total_among(values[at]):
            raise BbuqError(f"{sheet.quote(total.row, at)} {total.fault}")
    refuse_mean(sheet, [column for column in values.values() if np.isfinite(column).all()])


def _reasons(sheet: Sheet, y_at: Columns, values: Mapping[int, Floats]) -> list[str]:
    """The reason that each row failed: the first of its outputs that is not a finite number."""
    reasons = [""] * len(sheet.rows)
    for columns in y_at.values():
        for at in np.ravel(columns).tolist():
            for row in (~np.isfinite(values[at])).nonzero()[0].tolist():
                if not reasons[row]:
                    cell = sheet.rows[row][at].strip()
                    fault = f"is {cell!r:.60}, not a finite number" if cell else "is empty"
                    reasons[row] = f"output {sheet.header[at]!r} {fault}"
    return reasons


def _apply_statuses(sheet: Sheet, labels: Mapping[str, int], reasons: list[str]) -> None:
    """Fail the rows whose column `status` says so, with the words of the column `reason`."""
    unknown = set()
    for row, cells in enumerate(sheet.rows):
        status, given = (cells[labels[key]].strip() if key in labels else "" for key in ("status", "reason"))
        if _FAILED.match(status.casefold()):
            reasons[row] = reasons[row] or f"its status is {status!r:.60}"
        elif not reasons[row] and status.casefold() not in _GOOD:
            unknown.add(status)
        if reasons[row] and given:
            reasons[row] = " ".join(unguarded(given).split())
    if unknown:
        sheet.warnings.append(
            f"{sheet.place}: runs with the status {', '.join(f'{s!r:.30}' for s in sorted(unknown)[:5])} "
            "count as good, since their outputs are numbers. Write 'failed' to leave a run out."
        )


def _ids(sheet: Sheet, at: int | None, rows: Sequence[int]) -> Ints | None:
    if at is None:
        return None
    ids = parse_cells([sheet.rows[row][at] for row in rows])
    exact = (np.abs(ids) < 2**53) & (ids == np.round(ids))
    return ids.astype(np.int64) if exact.all() else None
