"""Never writing an export over the only copy of some results."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.joint import Joint
from bbuq.runs.store.records import Runs, run_numbers
from bbuq.runs.store.store import Store
from bbuq.study.matching import match, same_numbers
from bbuq.study.tables import flat_columns, runs_in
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
    else:
        return
    raise BbuqError(
        f"{path} holds {lost}, which would be lost. Choose another name, or remove the file. "
        "To bring its runs into the study, use `bbuq import` (in Python, import_runs)."
    )


def _unknown_rows(table: RunTable, joint: Joint, store: Store, runs: Runs, *, exported: bool) -> list[int]:
    places = {number: at for at, number in enumerate(run_numbers(runs))}
    numbers = [0] * len(table.x) if table.ids is None else table.ids.tolist()
    hints = np.array([places.get(number, -1) for number in numbers], int)
    spread = np.array([marginal.std for marginal in joint.marginals])
    near = match(table.x, table.x_tolerance, hints, runs.x, spread)
    theirs, ours = _shared(table.y, runs.y, len(table.x), len(runs))
    replaced = _replaceable(store) if exported else set()

    def is_known(row: int) -> bool:
        if table.reasons[row]:
            return exported or bool(near[row])
        return any(
            (at == hints[row] and runs.index[at] in replaced)
            or (runs.ok[at] and same_numbers(theirs[row], ours[at]))
            for at in near[row]
        )

    return [row for row in range(len(table.x)) if not is_known(row)]


def _replaceable(store: Store) -> set[int]:
    """The runs whose numbers an earlier export may give otherwise: they were read or made anew since."""
    readings = [schema.reading for schema in store.schemas().values() if schema.reading]
    reread = any(reading != store.fact("reading") for reading in readings)
    if not reread and len(store.fact("models", [])) < 2:
        return set()
    return {entry.id for entry in store.entries() if entry.state == "ok"}


def _shared(theirs: Mapping[str, Floats], ours: Mapping[str, Floats], *rows: int) -> tuple[Floats, Floats]:
    """The output columns that both have, as two matrices of so many `rows`."""
    a, b = (
        {
            column.casefold(): values
            for name, y in outputs.items()
            if len(y)
            for column, values in flat_columns(name, y).items()
        }
        for outputs in (theirs, ours)
    )
    names = sorted(a.keys() & b.keys())
    first, second = (
        np.array([columns[name] for name in names]).reshape(len(names), count).T
        for columns, count in zip((a, b), rows, strict=True)
    )
    return first, second


def _stem(name: str) -> str:
    return name.partition("[")[0].strip().casefold()


def _is_export(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.readline().rstrip().endswith((b",status", b",reason"))
