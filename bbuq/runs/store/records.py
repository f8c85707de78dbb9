"""A study's finished runs, as arrays."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bbuq.arrays import Bools, Floats, Ints
from bbuq.equality import ComparedByValue
from bbuq.runs.outcomes import unpack
from bbuq.runs.store.schemas import Agreement
from bbuq.runs.store.store import Entry, Store, number

if TYPE_CHECKING:
    from bbuq.inputs.joint import Joint


@dataclass(frozen=True, eq=False)
class Runs(ComparedByValue):
    """The finished runs in design order, followed by the extra ones: imported, or aimed at an event.

    Attributes
    ----------
    x : ndarray of shape (n, d)
        The points, in the inputs' own units.
    y : mapping of str to ndarray
        By output, of shape (n,) or (n, ...). NaN where the run failed.
    ok : ndarray of bool
        Whether each run is good.
    reasons : list of str
        Why each run failed; empty for a good one.
    index : ndarray of int
        Each run's place in the design, from 0. Negative for an extra run.
    seconds : ndarray
        The time that each run took.
    folders : list of Path or None
        Where each run's files are, if they are kept with the study.

    Examples
    --------
    >>> import bbuq
    >>> inputs = {"x": bbuq.Uniform(0, 1)}
    >>> study = bbuq.Study(lambda x: 2 * x, inputs)
    >>> study.run(3, progress=False)
    >>> runs = study.runs
    >>> bool((runs.y["y"][runs.ok] == 2 * runs.x[runs.ok, 0]).all())
    True
    """

    x: Floats
    y: Mapping[str, Floats]
    ok: Bools
    reasons: list[str]
    index: Ints
    seconds: Floats
    folders: list[Path | None]
    origins: Ints
    """Each run's `PointOrigin`."""
    joint: "Joint | None" = field(default=None, compare=False)
    """It gives the inputs their names."""

    def to_frame(self) -> Any:
        """The runs as a pandas data frame, with the columns that `bbuq export` writes.

        Returns
        -------
        pandas.DataFrame
            A row for each run: its number `run`, each input, each output, its `status` and its `reason`.

        Examples
        --------
        >>> import bbuq
        >>> study = bbuq.Study(lambda x: 2 * x, {"x": bbuq.Uniform(0, 1)})
        >>> study.run(3, progress=False)
        >>> list(study.runs.to_frame().columns)
        ['run', 'x', 'y', 'status', 'reason']
        """
        from bbuq.tables.frames import data_frame

        return data_frame(self.columns({}))

    def columns(self, more: Mapping[str, Any]) -> dict[str, Any]:
        """The columns of a table of the runs, with `more` after the outputs."""
        from bbuq.runs.store.columns import flat_columns, heading, input_columns, joined

        assert self.joint
        columns = input_columns(self.joint, self.x)
        for name, values in self.y.items():
            columns |= flat_columns(heading(name, self.joint), values)
        verdicts = {"status": ["ok" if ok else "failed" for ok in self.ok], "reason": self.reasons}
        return joined({"run": run_numbers(self)}, {**columns, **more}, verdicts)

    def __len__(self) -> int:
        return len(self.ok)

    def __repr__(self) -> str:
        return f"<{len(self)} runs, {np.sum(~self.ok)} failed; outputs: {', '.join(self.y) or 'none'}>"


def reason_of(entry: Entry, agreement: Agreement) -> str:
    """Why a run cannot be used, or an empty string."""
    usable = entry.state == "ok" and entry.schema not in agreement.faults
    return "" if usable else entry.reason or agreement.faults[entry.schema]


def is_local(folder: str) -> bool:
    """Whether a run's folder is a plain name among the study's own."""
    return bool(folder) and folder.replace("-", "").isalnum()


def load_runs(store: Store, dim: int, root: Path | None) -> Runs:
    """Read all finished runs. `root` holds their folders."""
    with store.transaction(write=False):
        entries, agreement, schemas = store.entries(), store.agreement(), store.schemas()
        reasons = [reason_of(entry, agreement) for entry in entries]
        ids = [entry.id for entry in entries]
        rows_by_schema = defaultdict(list)
        for row, entry in enumerate(entries):
            if not reasons[row]:
                rows_by_schema[entry.schema].append(row)
        y = {name: np.full((len(ids), *shape), np.nan) for name, shape in agreement.shapes}
        for key, rows in rows_by_schema.items():
            shapes = schemas[key].shapes
            width = sum(math.prod(shape) for _, shape in shapes)
            outputs = unpack(shapes, store.numbers([ids[row] for row in rows], width))
            for name, values in y.items():
                values[rows] = outputs[name]
        x = store.points(ids, dim)
    return Runs(
        x=x,
        y=y,
        ok=np.array([not reason for reason in reasons], bool),
        reasons=reasons,
        index=np.array(ids, int),
        seconds=np.array([entry.seconds for entry in entries]),
        folders=[root / entry.folder if root and is_local(entry.folder) else None for entry in entries],
        origins=np.array([entry.origin for entry in entries], int),
    )


def run_numbers(runs: Runs) -> list[int]:
    return [number(index) for index in runs.index.tolist()]
