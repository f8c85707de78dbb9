"""Bringing in runs that were made elsewhere."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.conformity import sample_caveats
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import copies, refuse_impossible
from bbuq.origins import PointOrigin
from bbuq.runs.adapter import Adapter, Failure
from bbuq.runs.outcomes import Outcome
from bbuq.runs.store.records import Runs, load_runs
from bbuq.runs.store.store import IMPORTED_AXES, Store, label
from bbuq.study.coordinates import coordinates_of
from bbuq.study.matching import match, more_precise, same_numbers
from bbuq.study.workspace import Workspace, bullets
from bbuq.tables import RunTable
from bbuq.tables.places import same_places
from bbuq.tables.suspects import code_among
from bbuq.words import counted

_LOOK_AHEAD = 100_000
"""How far beyond the stored points a table's run ids are followed."""
_HARMLESS_ROUNDING = 1e-3
"""Rounding under this share of an input's standard deviation adds noise below most fits' error."""
_PREFERENCE = {"same": 0, "new": 1, "worse": 2}


@dataclass(frozen=True)
class Imported:
    """What became of a table's rows."""

    filled: int
    """Rows that were the study's own points, or that replaced a failed run."""
    extra: int
    """Rows kept as extra runs."""
    known: int
    """Rows that the study had already."""
    failed: int
    """The filled and the extra rows that are failed runs."""
    warnings: tuple[str, ...]
    updated: int = 0
    """Rows that gave an imported run's outputs with more digits, which were taken."""


def import_table(
    workspace: Workspace, store: Store, adapter: Adapter | None, table: RunTable, path: Path
) -> Imported:
    """All of the table or, if a row contradicts a stored run, none of it."""
    joint = workspace.joint
    runs = load_runs(store, joint.dim, None)
    if missing := [name for name in runs.y if name not in table.y]:
        raise BbuqError(f"{path} has no column for the study's output {missing[0]!r}. Add it.")
    for name in [name for name in table.y if name in runs.y and runs.ok.any()]:
        if (size := table.y[name][0].size) != runs.y[name][0].size:
            raise BbuqError(
                f"{path} was not imported: it has {counted(size, 'value')} of {name!r} for each run, and the "
                f"study has {runs.y[name][0].size:,}. Rename that output, or import it into a new study."
            )
    _refuse_other_places(table, coordinates_of(table.y, adapter, store.coordinates()), path)
    ids, known = _known_points(workspace, store, table, runs)
    _, near = match(table, joint, ids, known)
    schemas = store.schemas()
    imported = {e.id: schemas[e.schema].model for e in store.entries() if schemas[e.schema].imported}
    placement = _Placement(table, runs, imported, repeats=joint.discrete)
    for row, candidates in enumerate(near):
        placement.place(row, [ids[at] for at in candidates])
    if placement.conflicts:
        raise BbuqError(
            f"{path} contradicts runs that the study has, so nothing was imported:"
            f"{bullets(placement.conflicts, 5)}\nIf the table comes from another model, import it into a new "
            "study. If not, correct or remove those rows."
        )
    warnings = [*table.warnings, *_code_warnings(table, path)]
    if placement.worse:
        warnings.append(
            f"{placement.worse} rows are failures at points for which the study has a good run, and those "
            "runs stay. To be rid of them, import the table into a new study."
        )
    if placement.extra:
        _refuse_unfittable(
            joint, table.x[placement.extra] if workspace.edits or workspace.history.edits else table.x, path
        )
        warnings += [caveat.text for caveat in sample_caveats(joint, table.x)]
    if placement.filled:
        places = {index: at for at, index in enumerate(ids)}
        exact = known[[places[index] for index in placement.filled]]
        warnings += _rounding_warnings(joint, exact - table.x[list(placement.filled.values())])
    with store.transaction():
        workspace.extend(store, max(placement.filled, default=-1) + 1)
        added = store.add_points(table.x[placement.extra], PointOrigin.IMPORTED)
        rows = placement.filled | dict(zip(added, placement.extra, strict=True))
        outcomes = [Outcome.of(index, placement.answer(row)) for index, row in rows.items()]
        updates = [
            replace(Outcome.of(index, outputs), model=imported[index])
            for index, outputs in placement.updated.items()
            if index not in rows
        ]
        store.record([*outcomes, *updates], None, imported=True)
        store.add_arrays(IMPORTED_AXES, table.coordinates)
        state = store.state
        state.imported_units = {
            name: unit for name, unit in table.units.items() if unit
        } | state.imported_units
        state.imported_axes = table.axes | state.imported_axes
    failed = sum(bool(outcome.reason) for outcome in outcomes)
    old = len(table.x) - len(rows) - len(updates)
    return Imported(len(placement.filled), len(added), old, failed, tuple(warnings), len(updates))


class _Placement:
    """Gives each row its place. With `repeats`, all inputs are integers, so runs may share a point."""

    def __init__(self, table: RunTable, runs: Runs, imported: Container[int], *, repeats: bool) -> None:
        self._table, self._runs, self._repeats = table, runs, repeats
        self._stored = {index: at for at, index in enumerate(runs.index.tolist())}
        self._imported = imported
        self._claimed: set[int] = set()
        self._seen: set[bytes] = set()
        good = np.flatnonzero([not reason for reason in table.reasons])
        self._random = not all(copies(table.x[good], y[good]).any() for y in table.y.values())
        """Whether rows at one point differ, so that equal ones are equal by chance."""
        self.worse = 0
        self.filled: dict[int, int] = {}
        self.extra: list[int] = []
        self.updated: dict[int, dict[str, np.ndarray]] = {}
        self.conflicts: list[str] = []

    def answer(self, row: int) -> dict[str, np.ndarray] | Failure:
        if self._table.reasons[row]:
            return Failure(self._table.reasons[row])
        outputs = {name: np.asarray(values[row]) for name, values in self._table.y.items()}
        for name, stored in self._runs.y.items():
            if outputs[name].size == stored[0].size:
                outputs[name] = outputs[name].reshape(stored.shape[1:])
        return outputs

    def place(self, row: int, candidates: list[int]) -> None:
        text = b"".join(values[row].tobytes() for values in (self._table.x, *self._table.y.values()))
        free = [index for index in candidates if index not in self._claimed]
        if text in self._seen and not (
            self._repeats or free or (self._random and not candidates and not self._table.reasons[row])
        ):
            return
        self._seen.add(text)
        if not candidates or (self._repeats and not free):
            self.extra.append(row)
            return
        pool = free or candidates
        verdicts = {index: self._compare(row, index) for index in pool}
        index = min(pool, key=lambda index: _PREFERENCE.get(verdicts[index], len(_PREFERENCE)))
        self._claimed.add(index)
        if verdicts[index] == "new":
            self.filled[index] = row
        elif verdicts[index] == "same" and not self._table.reasons[row]:
            self._take_digits(row, index)
        elif verdicts[index] == "worse":
            self.worse += 1
        elif verdicts[index] not in _PREFERENCE:
            self.conflicts.append(f"data row {row + 1} is {label(index)}, but {verdicts[index]}")

    def _take_digits(self, row: int, index: int) -> None:
        """A run that the study made itself is never altered."""
        if index in self.filled:
            for values in self._table.y.values():
                first = self.filled[index]
                values[first] = more_precise(np.asarray(values[first]), np.asarray(values[row]))
        elif index in self._imported:
            stored = {name: np.asarray(y[self._stored[index]]) for name, y in self._runs.y.items()}
            old = self.updated.get(index, stored)
            best = {name: more_precise(y, np.asarray(self._table.y[name][row])) for name, y in old.items()}
            if any((best[name] != y).any() for name, y in old.items()):
                self.updated[index] = best

    def _compare(self, row: int, index: int) -> str:
        """Whether the row is the "same" as the point's run, "new", "worse", or else how it differs."""
        at, answer = self._stored.get(index), self.answer(row)
        old: dict[str, np.ndarray] | Failure
        if index in self.filled:
            old = self.answer(self.filled[index])
        elif at is None:
            return "new"
        else:
            old = {name: y[at] for name, y in self._runs.y.items()} if self._runs.ok[at] else Failure("")
        if isinstance(answer, Failure):
            return "same" if isinstance(old, Failure) else "worse"
        if isinstance(old, Failure):
            return "new"
        for name, y in old.items():
            if not same_numbers(y, answer[name]):
                return f"has {name} = {answer[name]}, not {y}" if y.size == 1 else f"has another {name}"
        return "new" if len(answer) > len(old) else "same"


def _refuse_other_places(table: RunTable, known: Mapping[str, Floats], path: Path) -> None:
    for name in table.coordinates.keys() & known.keys():
        ours, theirs = known[name], table.coordinates[name]
        if ours.ndim == 1 and not same_places(ours, theirs):  # A mesh may move with the inputs.
            raise BbuqError(
                f"{path} was not imported: its {name!r} lies at other points than the study's, so their "
                "entries cannot be set side by side. Put both on one `grid`."
            )


def _refuse_unfittable(joint: Joint, x: Floats, path: Path) -> None:
    """Once it was stored, such a row would stop every later fit of the study."""
    try:
        refuse_impossible(joint, x)
    except BbuqError as error:
        raise BbuqError(f"{path} was not imported. {error}") from None


def _known_points(space: Workspace, store: Store, table: RunTable, runs: Runs) -> tuple[list[int], Floats]:
    """The stored points, and as many more of the design as the table could be a copy of."""
    size = store.design_size()
    last_id = 0 if table.ids is None else int(table.ids.max(initial=0))
    stop = max(size, len(table.x), last_id if last_id <= size + _LOOK_AHEAD else 0)
    extra = [*runs.index[runs.origins != PointOrigin.DESIGN].tolist(), *store.pending_aimed()]
    parts = [store.points(ids, space.joint.dim) for ids in (range(size), extra)]
    if stop > size:
        parts.insert(1, space.design_points(size, stop))
    return [*range(stop), *extra], np.concatenate(parts)


def _code_warnings(table: RunTable, path: Path) -> list[str]:
    codes = {name: (y.ravel(), code_among(y.ravel())) for name, y in table.y.items()}
    return [
        f"{path}: {name!r} has the value {values[code.row]:g}, which is far from the others and is likely a "
        "code for a failure. It was stored as it is. In a table, an empty cell or nan fails its run."
        for name, (values, code) in codes.items()
        if code
    ]


def _rounding_warnings(joint: Joint, errors: Floats) -> list[str]:
    gaps = np.abs(errors).max(axis=0) / [marginal.std or np.inf for marginal in joint.marginals]
    coarse = [name for name, gap in zip(joint.columns, gaps, strict=True) if gap > _HARMLESS_ROUNDING]
    if not coarse:
        return []
    return [
        f"The table has rounded {', '.join(coarse[:6])}, by up to {gaps.max():.1%} of a standard deviation. "
        "The study keeps its exact points. If the solver got the rounded values, the fit sees that as noise."
    ]
