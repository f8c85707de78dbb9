"""Tables with a row for each step of each run, such as each time, whose outputs are therefore curves."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bbuq.arrays import Floats, Ints
from bbuq.errors import BbuqError
from bbuq.tables.headers import is_label
from bbuq.tables.numbers import parse_cells
from bbuq.tables.places import same_places
from bbuq.tables.sheets import DATE, Sheet, fold
from bbuq.tables.units import split_unit

_AXIS_NAMES = (
    re.compile(
        r"t|zeit|temps|tiempo|tempo|(\w+[ _])?time(stamp|_\w+)?|date(.?time)?|freq(uency)?(_\w+)?|wavelength"
    ),
    re.compile(
        r"(time|load)?[ _]?step|increment|iter(ation)?|frame|cycle|second|minute|hour|day|week|month|year"
    ),
    re.compile(r"[xyzrs]|position|distance|depth|angle|arc length|station|node"),
)
"""What a curve may run along, the likeliest first."""
_RUN_NAMES = re.compile(
    r"(run|eval|job|rep|repeat|repetition|replica(te|tion)?|trial|reali[sz]ation|\w*seed)"
    r"([ _-]?(id|no\.?|nr\.?|number|#))?"
)
"""Rows that differ in such a column are different runs."""
_MOST_COLUMNS = 50
"""Steps are looked for in so many columns, so that a wide table is still read quickly."""
_FEWEST_OWN_STEPS = 3
"""Two values of a column, such as the times that two runs took, rise as often as not."""
_END_SLACK = 0.05
"""Solvers that choose their own steps overshoot the end, by up to this share of the whole span."""
_PRINTED = 5e-6
"""Solvers print about six digits, so a curve's end may miss the grid's by this share of it."""

Keys = list[tuple[Any, ...] | None]
"""Each row's step, or None if it has none."""


@dataclass(frozen=True)
class Steps:
    """Entry j of run i lies between the rows `before[i, j]` and `after[i, j]`, a `share` of the way."""

    sheet: Sheet
    columns: list[int]
    """Those that tell the steps apart."""
    places: Floats | None
    """Where the entries lie, if those columns are of numbers."""
    runs: list[Ints]
    """Each run's rows."""
    faults: list[str]
    """Why each run has no whole curve, or an empty string."""
    before: Ints
    after: Ints
    share: Floats
    spent: set[int] = field(default_factory=set)
    """The columns that only say which run and which step a row is."""

    @property
    def units(self) -> dict[str, str]:
        """By the name of each of its `columns`, the unit or an empty string."""
        parts = {at: split_unit(self.sheet.header[at]) for at in self.columns}
        return {name: unit or self.sheet.units.get(at, "") for at, (name, unit) in parts.items()}

    def curves(self, values: Floats) -> Floats:
        """(runs, entries, ...), from the values of each row."""
        share = self.share.reshape(self.share.shape + (1,) * (values.ndim - 1))
        with np.errstate(invalid="ignore"):
            return np.asarray(values[self.before] + share * (values[self.after] - values[self.before]))

    def is_per_run(self, values: Floats) -> bool:
        """Whether no run has two different values. Its one may be repeated, or stand in one row alone."""
        return not any(np.fmin.reduce(values[rows]) < np.fmax.reduce(values[rows]) for rows in self.runs)

    def filled(self, values: Floats, is_empty: Sequence[bool]) -> Floats:
        """With each run's one value in its empty cells too."""
        of_run = values.copy()
        for rows in self.runs:
            of_run[rows] = np.fmax.reduce(values[rows])
        return np.where(is_empty, of_run, values)


def _axis_rank(heading: str) -> int | None:
    """How likely a column of this name is to hold the steps, from 0 for the likeliest."""
    name = fold(split_unit(heading)[0])
    return next((rank for rank, names in enumerate(_AXIS_NAMES) if names.fullmatch(name)), None)


def find_steps(sheet: Sheet, x_at: Sequence[int], spare: Sequence[int], grid: Floats | None) -> Steps | None:
    """The steps, if rows that agree in the inputs' columns `x_at` are of one run, and not repeated runs.

    They are looked for in the `spare` columns. `grid` is where the study has its curves already.
    """
    groups = _groups(sheet, x_at, spare[:_MOST_COLUMNS]) if spare else None
    if groups is None:
        return None
    others = [at for at in spare[:_MOST_COLUMNS] if not is_label(sheet, at)]
    cells = {at: _values(sheet, at) for at in others if not _RUN_NAMES.fullmatch(fold(sheet.header[at]))}
    ranks = {at: rank for at in cells if (rank := _axis_rank(sheet.header[at])) is not None}
    named = sorted(ranks, key=ranks.__getitem__)
    shared = [at for at in cells if _commonest(groups, _keys(cells, [at]))]
    singles = [[at] for at in dict.fromkeys([*named, *shared]) if at in shared]
    tries = [*singles, *([shared] if len(shared) > 1 else [])]
    columns = next((each for each in tries if _tells_apart(groups, _keys(cells, each))), None)
    if columns is None:
        timed = [
            at for at in named if _rises(groups, cells[at], named=True) or (at in shared and not ranks[at])
        ]
        columns = (timed or [at for at in cells if _rises(groups, cells[at], named=False)])[:1]
    if not columns:
        return None
    headings = " and ".join(repr(sheet.header[at]) for at in columns)
    if ranks.keys().isdisjoint(columns):
        if all(_may_count_repeats(cells[at]) and not split_unit(sheet.header[at])[1] for at in columns):
            sheet.warnings.append(
                f"{sheet.place}: rows with the same inputs differ in {headings}, and were taken for repeated "
                "runs. If they are the steps of one run, name that column `step`."
            )
            return None
        sheet.warnings.append(
            f"{sheet.place}: rows with the same inputs were taken for one run, with curves along {headings}. "
            "If that is an input, declare it. If it numbers repeated runs, name it `repeat`."
        )
    # Neither the number of a repetition nor the count of the steps beside their times is an output.
    idle = [at for at in others if at not in cells or (at in named and at in shared)]
    return replace(_line_up(sheet, columns, groups, _keys(cells, columns), grid), spent={*columns, *idle})


def _groups(sheet: Sheet, x_at: Sequence[int], spare: Sequence[int]) -> list[Ints] | None:
    """The rows of each point and run id, or None if most rows stand alone."""

    def grouped(keys: Iterable[object]) -> list[Ints] | None:
        rows: dict[object, list[int]] = {}
        for row, key in enumerate(keys):
            rows.setdefault(key, []).append(row)
        alone = sum(len(members) == 1 for members in rows.values())
        return [np.array(members) for members in rows.values()] if 2 * alone < len(sheet.rows) else None

    if len({tuple(row[at] for at in x_at) for row in sheet.rows}) == len(sheet.rows):
        return None  # This is the usual case, and needs no number to be read.
    keys: list[object] = list(zip(*(_values(sheet, at) for at in x_at), strict=True))
    groups = grouped(keys)
    for at in spare if groups else ():
        name = fold(sheet.header[at])
        is_run = _RUN_NAMES.fullmatch(name)
        if is_run or (is_label(sheet, at) and name not in ("status", "reason")):
            finer: list[object] = list(zip(keys, _values(sheet, at), strict=True))
            if (parted := grouped(finer)) is not None:
                keys, groups = finer, parted
            elif is_run:  # Any other label may merely count the rows.
                return None
    return groups


def _values(sheet: Sheet, at: int) -> list[Any]:
    """A column as numbers or, if most of it is text, as that. A gap is None."""
    numbers = parse_cells([row[at].replace(",", ".") for row in sheet.rows])
    if 2 * np.isfinite(numbers).sum() <= len(numbers):
        return [row[at].strip() or None for row in sheet.rows]
    return [
        number if np.isfinite(number) else None for number in parse_cells(sheet.columns([at])[0]).tolist()
    ]


def _keys(cells: Mapping[int, list[Any]], columns: Sequence[int]) -> Keys:
    return [None if None in key else key for key in zip(*(cells[at] for at in columns), strict=True)]


def _commonest(runs: Sequence[Ints], keys: Keys) -> list[Any]:
    """The steps that most runs have, if there are several of both, in the order of the first such run."""
    steps = [[key for key in dict.fromkeys(keys[row] for row in rows) if key] for rows in runs]
    usual, count = Counter(map(frozenset, steps)).most_common(1)[0]
    is_shared = len(usual) > 1 and count > 1 and 2 * count > len(runs)
    return next(each for each in steps if set(each) == usual) if is_shared else []


def _tells_apart(groups: Sequence[Ints], keys: Keys) -> bool:
    steps = ([keys[row] for row in rows if keys[row]] for rows in groups)
    return all(len(set(each)) == len(each) for each in steps)


def _rises(groups: Sequence[Ints], values: Sequence[Any], *, named: bool) -> bool:
    """Whether a column rises through each run, over much the same span, as a solver's own steps do.

    Unless it is `named` as an axis, it must also start from the same value in each.
    """
    series = [[values[row] for row in rows if isinstance(values[row], float)] for rows in groups]
    long = [np.array(each) for each in series if len(each) >= _FEWEST_OWN_STEPS]
    if 2 * len(long) <= len(series):
        return False
    starts, ends = np.array([each[[0, -1]] for each in long]).T
    is_rising = all(((np.diff(each) >= 0) | (each[1:] == each[0])).all() for each in long)
    if named:
        return bool(is_rising and starts.max() < np.median(ends))
    return bool(len(long) > 1 and not np.ptp(starts) and all((np.diff(each) > 0).all() for each in long))


def _may_count_repeats(values: Sequence[Any]) -> bool:
    """Whether they are 1, 2, 3..., or words that are no dates."""
    distinct = sorted(set(values) - {None})
    if isinstance(distinct[0], str):
        return not DATE.match(distinct[0])
    return distinct[0] in (0, 1) and bool((np.diff(distinct) == 1).all())


def _runs_of(rows: Ints, keys: Keys) -> list[Ints]:
    """The runs at one point. A step that comes again starts another, unless it was written twice in a row."""
    by_step: dict[object, list[int]] = {}
    for row in rows.tolist():
        by_step.setdefault(keys[row], []).append(row)
    if None not in by_step and len(set(map(len, by_step.values()))) == 1:
        return list(np.array([*by_step.values()]).T)
    starts, seen = [], set[object]()
    for place, row in enumerate(rows.tolist()):
        if keys[row] and keys[row] in seen and keys[row] != keys[rows[place - 1]]:
            starts.append(place)
            seen.clear()
        seen.add(keys[row])
    return np.split(rows, starts)


def _line_up(sheet: Sheet, columns: list[int], groups: list[Ints], keys: Keys, grid: Floats | None) -> Steps:
    """Put the runs side by side: at the steps that most have, or else on one grid by interpolation."""
    runs = sorted((run for rows in groups for run in _runs_of(rows, keys)), key=lambda rows: rows[0])
    axis = " and ".join(sheet.header[at] for at in columns)
    if len(runs) > len(groups):
        sheet.warnings.append(
            f"{sheet.place}: some points have the same {axis} more than once, and those rows were taken for "
            "repeated runs. If they differ in an input, declare it."
        )
    rows_at = [{key: row for row in rows.tolist() if (key := keys[row])} for rows in runs]
    usual = _commonest(runs, keys)
    is_numeric = all(isinstance(part, float) for part in next(filter(None, keys)))
    if is_numeric and usual != sorted(usual, reverse=True):
        usual.sort()
    places = np.array(usual).squeeze() if is_numeric and usual else None
    if (
        is_numeric
        and len(columns) == 1
        and (places is None or not (grid is None or same_places(grid, places)))
    ):
        return _interpolated(sheet, columns, runs, rows_at, grid)
    if not usual:
        raise BbuqError(f"{sheet.place}: the runs differ in their {axis}. Give each run the same steps.")
    if not is_numeric and not DATE.match(str(usual[0][0])):
        sheet.warnings.append(
            f"{sheet.place}: {axis} is not all numbers, so its steps count in the order of the rows."
        )
    lacking = [next((step for step in usual if step not in rows), None) for rows in rows_at]
    faults = [f"it has no row for {axis} = {', '.join(map(str, step))}" if step else "" for step in lacking]
    entries = np.array([[rows.get(step, 0) for step in usual] for rows in rows_at])
    return Steps(sheet, columns, places, runs, faults, entries, entries, np.zeros(entries.shape))


def _interpolated(
    sheet: Sheet,
    columns: list[int],
    runs: list[Ints],
    rows_at: Sequence[Mapping[Any, int]],
    grid: Floats | None,
) -> Steps:
    """Along straight lines. A run that does not span the grid has failed, as none is extrapolated."""
    axis, steps = sheet.header[columns[0]], [np.sort([step for (step,) in rows]) for rows in rows_at]
    grid = _common_grid([along for along in steps if len(along)]) if grid is None else grid
    slack = _PRINTED * np.abs(grid).max()
    before, after = np.zeros((2, len(runs), len(grid)), dtype=int)
    share, faults = np.zeros(before.shape), [""] * len(runs)
    for run, along in enumerate(steps):
        if not len(along) or along[0] > grid.min() + slack or along[-1] < grid.max() - slack:
            faults[run] = f"its {axis} does not reach from {grid.min():g} to {grid.max():g}"
            continue
        rows = np.array([rows_at[run][step,] for step in along.tolist()])
        share[run], lower = np.modf(np.interp(grid, along, np.arange(len(along))))
        before[run], after[run] = rows[lower.astype(int)], rows[lower.astype(int) + (share[run] > 0)]
    if 2 * sum(map(bool, faults)) > len(runs):
        raise BbuqError(
            f"{sheet.place}: in most runs, {axis} does not reach from {grid.min():g} to {grid.max():g}, "
            "and no curve is extrapolated. Give the runs the same range, in the same unit."
        )
    if share.any():
        sheet.warnings.append(
            f"{sheet.place}: the runs have steps of their own in {axis}, and were interpolated along "
            f"straight lines onto {len(grid):,} points from {grid.min():g} to {grid.max():g}."
        )
    return Steps(sheet, columns, grid, runs, faults, before, after, share)


def _common_grid(steps: Sequence[Floats]) -> Floats:
    """The finest run's steps, over the span of those that did not stop early."""
    starts, ends = np.array([along[[0, -1]] for along in steps]).T
    usual_start, usual_end = np.quantile(starts, 0.25), np.quantile(ends, 0.75)
    slack = _END_SLACK * (usual_end - usual_start)
    start, end = starts[starts <= usual_start + slack].max(), ends[ends >= usual_end - slack].min()
    finest = max((along for along in steps if along[-1] >= end), key=len)
    return np.unique(np.clip(np.r_[start, finest, end], start, end))
