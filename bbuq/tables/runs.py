"""Tables of runs, matched by column name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from itertools import chain
from os import PathLike
from typing import Protocol

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.equality import ComparedByValue
from bbuq.errors import BbuqError, suggest
from bbuq.tables.dakota import drop_fixed_variables, is_dakotas, join_fields
from bbuq.tables.numbers import half_last_digit, parse_cells
from bbuq.tables.places import take_places
from bbuq.tables.sheets import Sheet, fold, read_sheet
from bbuq.tables.workbooks import table_text
from bbuq.tables.writing import unguarded

_LABELS = re.compile(
    r"(run|eval|sample|case|job|sim|simulation|row)([ _-]?(id|no\.?|nr\.?|number|index|#))?"
    r"|id|index|no\.?|nr\.?|#|interface|status|reason|unnamed: \d+"
)
_ENTRY = re.compile(r"(.+?) ?\[(\d{1,9})\]")
_SUMMARY = re.compile(r"(mean|average|avg|median|total|sum|std|stdev|std dev|min|max|mittelwert|summe):?")
_FAILED = re.compile(r"fail|err|crash|abort|time.?out|timed out|diverg|kill|cancel|(not|un|non).?converged")
_GOOD = {"", "ok", "done", "good", "success", "succeeded", "complete", "completed", "finished", "converged"}


@dataclass(frozen=True, eq=False)
class RunTable(ComparedByValue):
    """The rows of a table, in the file's order."""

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
) -> RunTable:
    """Read runs from a table. With `outputs=None`, every other column of numbers is an output.

    Columns `wave[1]`, `wave[2]`... are one vector output. A row with an output that is not a finite
    number is a failed run; such an input is an error. `whole` has the outputs that a study already knows.
    The `labelled` inputs are given by their labels, and those with `defaults` need no column.
    """
    labelled, defaults = labelled or {}, defaults or {}
    texts = {str(label) for categories in labelled.values() for label in categories.labels}
    needed = [name for name in inputs if name not in defaults]
    text = table_text(path, [*inputs, *(outputs or ()), *texts])
    sheet = read_sheet(text, str(path), needed, any_numeric=bool(labelled), labels=texts)
    _add_defaults(sheet, defaults, {*needed, *(outputs or ())}, labelled)
    free = {at: name for at, name in enumerate(sheet.header) if name}
    x_at = take(sheet, inputs, free)
    for name, categories in labelled.items():
        _encode(sheet, x_at[inputs.index(name)], categories)
    places = take_places(sheet, free)
    join_fields(sheet, free, outputs, whole)
    if outputs is None and is_dakotas(sheet):
        drop_fixed_variables(sheet, free, whole)
    y_at = _output_columns(sheet, outputs, free)
    used = [*x_at, *(at for columns in y_at.values() for at in np.ravel(columns).tolist())]
    cells = dict(zip(used, sheet.columns(used), strict=True))
    values = {at: parse_cells(column) for at, column in cells.items()}
    if outputs is None:
        y_at = _without_text(sheet, y_at, values)
    x = np.column_stack([values[at] for at in x_at])
    _check_rows(sheet, x, x_at, labelled=0 not in x_at)
    labels = {fold(name): at for at, name in free.items()}
    reasons = _reasons(sheet, y_at, values)
    if y_at and labels.keys() & {"status", "reason"}:
        _apply_statuses(sheet, labels, reasons)
    for row in sheet.short:
        if not reasons[row]:
            raise BbuqError(
                f"{path}, line {sheet.lines[row]} has fewer cells than the header, so its numbers may stand "
                "under the wrong names. Write nan or - for each missing cell."
            )
    failed = np.array(reasons) != ""
    y = {}
    for name, at in y_at.items():
        y[name] = values[at] if isinstance(at, int) else np.column_stack([values[entry] for entry in at])
        y[name][failed] = np.nan
    ids, printed = _ids(sheet, labels.get("run")), [cells[at] for at in x_at]
    coordinates = {name: at for name, at in places.items() if name in y and y[name].shape[1:] == (len(at),)}
    return RunTable(x, y, tuple(reasons), ids, tuple(sheet.warnings), coordinates, printed)


def _add_defaults(
    sheet: Sheet,
    defaults: Mapping[str, float],
    others: Collection[str],
    labelled: Mapping[str, LabelledInput],
) -> None:
    present = {fold(name) for name in sheet.header if name not in others}
    for name, value in defaults.items():
        if fold(name) not in present:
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


Columns = dict[str, int | list[int]]
"""Each output's column, or those of a vector's entries."""


def take(sheet: Sheet, names: Sequence[str], free: dict[int, str]) -> list[int]:
    """Remove the columns of `names` from `free`. Letter case counts only where it tells names apart."""
    alike: dict[str, list[int]] = {}
    for at, name in free.items():
        alike.setdefault(fold(name), []).append(at)
    exact = set(names)
    taken = []
    for name in names:
        near = [at for at in alike.get(fold(name), []) if at in free]
        matches = [at for at in near if free[at] == name] or [at for at in near if free[at] not in exact]
        if not matches:
            raise BbuqError(f"{sheet.place}: no column is named {name!r}. {suggest(name, free.values())}")
        if len(matches) > 1:
            raise BbuqError(
                f"{sheet.place}: columns {matches[0] + 1} and {matches[1] + 1} could both be {name!r}. "
                "Rename or remove one."
            )
        taken.append(matches[0])
        del free[matches[0]]
    return taken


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


def is_label(sheet: Sheet, at: int) -> bool:
    """`ID` may be a drain current and `NO` nitric oxide, but then they are not whole numbers."""
    if not _LABELS.fullmatch(fold(sheet.header[at])):
        return False
    numbers = parse_cells([row[at].replace(",", ".") for row in sheet.rows[:100]])
    numbers = numbers[np.isfinite(numbers)]
    return bool((numbers == np.round(numbers)).all())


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


def _check_rows(sheet: Sheet, x: Floats, x_at: Sequence[int], *, labelled: bool) -> None:
    for row, column in np.argwhere(~np.isfinite(x))[:1].tolist():
        cell = sheet.rows[row][x_at[column]].strip()
        raise BbuqError(
            f"{sheet.locate(row, x_at[column])}: {f'{cell!r:.60}' if cell else 'an empty cell'} is not a "
            "finite number, and a run needs all its inputs. Correct the cell or remove the row."
        )
    for row in range(max(len(sheet.rows) - 8, 0), len(sheet.rows)):
        label = sheet.rows[row][0]
        if _SUMMARY.fullmatch(fold(label)) and labelled and label != sheet.rows[0][0]:
            raise BbuqError(
                f"{sheet.place}, line {sheet.lines[row]}: the row {label!r} looks like a summary of the "
                "runs, not a run. Remove it, or give it another label."
            )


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


def _ids(sheet: Sheet, at: int | None) -> Ints | None:
    if at is None:
        return None
    ids = parse_cells([row[at] for row in sheet.rows])
    exact = (np.abs(ids) < 2**53) & (ids == np.round(ids))
    return ids.astype(np.int64) if exact.all() else None
