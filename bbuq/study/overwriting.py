"""Never writing an export over the only copy of some results."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.joint import Joint
from bbuq.runs.store.columns import flat_columns
from bbuq.runs.store.records import Runs
from bbuq.runs.store.store import Store
from bbuq.study.matching import match, same_numbers
from bbuq.study.tables import runs_in
from bbuq.tables import RunTable


def protect_runs(path: Path, joint: Joint, store: Store, runs: Runs) -> None:
    """Refuse to replace a table of these inputs if it has results that the study has not."""
    if (table := runs_in(path, joint)) is None:
        return
    known = {_stem(name) for schema in store.schemas().values() for name, _ in schema.shapes}
    if rows := _unknown_rows(table, joint, store, runs, exported=_is_export(path)):
        lost = f"{len(rows)} runs that the study does not have (first in data row {rows[0] + 1})"
    elif spare := [n for n, y in table.y.items() if _stem(n) not in known and np.isfinite(y).any()]:
        lost = f"the column {spare[0]!r} that the study does not have"
    elif table.axes:  # The study may have only their interpolation.
        lost = "the runs' own steps"
    else:
        return
    raise BbuqError(
        f"{path} holds {lost}, which would be lost. Choose another name, or remove the file. "
        "To bring its runs into the study, use `bbuq import` (in Python, import_runs)."
    )


def _unknown_rows(table: RunTable, joint: Joint, store: Store, runs: Runs, *, exported: bool) -> list[int]:
    hints, near = match(table, joint, runs.index.tolist(), runs.x)
    theirs, ours = _columns(table.y), _columns(runs.y)
    shared = theirs.keys() & ours.keys()
    a = np.reshape([theirs[name] for name in shared], (len(shared), len(table.x))).T
    b = np.reshape([ours[name] for name in shared], (len(shared), len(runs))).T
    replaced = _replaceable(store) if exported else set()

    def is_known(row: int) -> bool:
        if table.reasons[row]:
            return exported or bool(near[row])
        return any(
            (at == hints[row] and runs.index[at] in replaced) or (runs.ok[at] and same_numbers(a[row], b[at]))
            for at in near[row]
        )

    return [row for row in range(len(table.x)) if not is_known(row)]


def _replaceable(store: Store) -> set[int]:
    """The runs whose numbers an earlier export may give otherwise: they were read or made anew since."""
    readings = [schema.reading for schema in store.schemas().values() if schema.reading]
    reread = any(reading != store.state.reading for reading in readings)
    if not reread and len(store.state.models) < 2:
        return set()
    return {entry.id for entry in store.entries() if entry.state == "ok"}


def _columns(outputs: Mapping[str, Floats]) -> dict[str, Floats]:
    """The outputs as a table has them, by names in which case does not count."""
    tables = [flat_columns(name, y) for name, y in outputs.items() if len(y)]
    return {name.casefold(): column for table in tables for name, column in table.items()}


def _stem(name: str) -> str:
    return name.partition("[")[0].strip().casefold()


def _is_export(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.readline().rstrip().endswith((b",status", b",reason"))
