"""The durable record of a study: its definition, its points, and what came of each.

Design points have the ids 0, 1, 2... Other points, imported or aimed, have -1, -2, -3...
Only this module reads the sign of an id. All other code asks for a point's `PointOrigin`.
"""

import io
import sqlite3
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, Self
from zlib import crc32

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.origins import PointOrigin
from bbuq.runs.outcomes import Axes, Outcome, Shapes
from bbuq.runs.store import database
from bbuq.runs.store.schemas import Agreement, Reading, Schema, agree
from bbuq.runs.store.state import State

AXES = "axes"  # This group of arrays holds the runs' coordinates, by their digest.
IMPORTED_AXES = "imported axes"  # This one holds those of imported tables, by output.


class Entry(NamedTuple):
    """A finished run, less its numbers."""

    id: int
    state: str
    schema: int
    """The id of its `Schema`, which the SQL calls its layout."""
    reason: str
    folder: str
    seconds: float
    origin: PointOrigin


class Tally(NamedTuple):
    """The counts of finished runs."""

    finished: int
    designed: int
    imported: int
    aimed: int
    below: int
    """The finished runs among the first so many design points."""
    seconds: float | None
    """The mean time of a run."""


class Store:
    def __init__(self, connection: sqlite3.Connection | None = None, folder: Path | None = None) -> None:
        """With no arguments, this is an empty store in memory."""
        self._db = connection or database.in_memory()
        if connection is None:
            weakref.finalize(self, self._db.close)
        self.folder = folder
        self.state = State(self._db, folder)

    @classmethod
    @contextmanager
    def open(cls, folder: Path, *, write: bool = False) -> Iterator[Self]:
        """A writer holds the lock and makes the store if need be. To a reader, no store is an empty one."""
        with ExitStack() as stack:
            with database.explained(folder):
                exists = database.exists(folder)
                # A damaged store is refused before so much as a lock file is made in it.
                connection = stack.enter_context(closing(database.connect(folder))) if exists else None
                if write:
                    stack.enter_context(database.locked(folder))
                    if not database.exists(folder):
                        database.create(folder)
                if connection is None:
                    opened = database.connect(folder) if write else database.in_memory()
                    connection = stack.enter_context(closing(opened))
            yield cls(connection, folder)

    @contextmanager
    def copy(self) -> Iterator["Store"]:
        """A copy in memory, which a reader is free to change."""
        with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
            with database.explained(self.folder):
                self._db.backup(connection)
            yield Store(connection, self.folder)

    @contextmanager
    def transaction(self, *, write: bool = True) -> Iterator[None]:
        """All of the writes inside, or none; and reads that see one moment."""
        if self._db.in_transaction:
            yield
            return
        with database.explained(self.folder):
            try:
                self._db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
                yield
                self._db.execute("COMMIT")
            finally:
                self._db.rollback()

    def arrays(self, group: str) -> dict[str, np.ndarray]:
        rows = self._select("SELECT name, npy FROM arrays WHERE name GLOB ?", f"{group}/*")
        return {name.partition("/")[2]: np.load(io.BytesIO(npy), allow_pickle=False) for name, npy in rows}

    def keep_arrays(self, group: str, arrays: Mapping[str, np.ndarray]) -> None:
        with self.transaction():
            self._write("DELETE FROM arrays WHERE name GLOB ?", [(f"{group}/*",)])
            self.add_arrays(group, arrays)

    def add_arrays(self, group: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Those that the group has already stay as they are."""
        for name, array in arrays.items():
            if not self._select("SELECT 1 FROM arrays WHERE name = ?", f"{group}/{name}"):
                np.save(npy := io.BytesIO(), array, allow_pickle=False)
                self._write("INSERT INTO arrays VALUES (?, ?)", [(f"{group}/{name}", npy.getvalue())])

    def coordinates(self) -> dict[str, Floats]:
        """Where each output's entries lie, as the good runs or an imported table gave that."""
        with self.transaction(write=False):
            axes, told = self.arrays(AXES), self.arrays(IMPORTED_AXES)
            return told | {name: axes[axis] for name, axis in self.agreement().axes if axis in axes}

    def design_size(self) -> int:
        return int(self._select("SELECT coalesce(max(id) + 1, 0) FROM points WHERE id >= 0")[0][0])

    def pending_aimed(self) -> list[int]:
        """The aimed points that have no run yet. An imported point always has one."""
        query = "SELECT id FROM points WHERE id < 0 AND id NOT IN (SELECT id FROM runs) ORDER BY id DESC"
        return [index for (index,) in self._select(query)]

    def add_points(self, x: Floats, origin: PointOrigin = PointOrigin.DESIGN) -> range:
        """Append rows to the design, or to the extra runs, and give their ids."""
        with self.transaction():
            if origin is not PointOrigin.DESIGN:
                first = min(self._select("SELECT coalesce(min(id), 0) FROM points")[0][0], 0) - 1
                ids = range(first, first - len(x), -1)
            else:
                ids = range(self.design_size(), self.design_size() + len(x))
            blobs = (row.tobytes() for row in np.asarray(x, "<f8"))
            rows = ((index, blob, crc32(blob)) for index, blob in zip(ids, blobs, strict=True))
            self._write("INSERT INTO points VALUES (?, ?, ?)", rows)
            if origin is PointOrigin.AIMED:
                self.state.aimed += ids
        return ids

    def was_offered(self, index: int) -> bool:
        """Whether the study has chosen a point with this id, for its design or for a goal."""
        return 0 <= index < self.design_size() or index in self.state.aimed

    def replace_points(self, ids: Sequence[int], x: Floats, size: int) -> None:
        """Give points that have no run other values, and cut the design to its first `size`."""
        with self.transaction():
            self._write("DELETE FROM points WHERE id >= ? AND id NOT IN (SELECT id FROM runs)", [(size,)])
            blobs = [row.tobytes() for row in np.asarray(x, "<f8")]
            rows = [(blob, crc32(blob), index) for index, blob in zip(ids, blobs, strict=True)]
            self._write(
                "UPDATE points SET x = ?, crc = ? WHERE id = ? AND id NOT IN (SELECT id FROM runs)", rows
            )

    def points(self, ids: Sequence[int], dim: int) -> Floats:
        return self._numbers("SELECT id, x, crc FROM points WHERE id BETWEEN ? AND ?", ids, dim)

    def numbers(self, ids: Sequence[int], width: int) -> Floats:
        """The outputs of good runs that share a schema, a row each."""
        return self._numbers("SELECT id, y, crc FROM runs WHERE id BETWEEN ? AND ?", ids, width)

    def record(self, outcomes: Sequence[Outcome], reading: Reading | None, *, imported: bool = False) -> None:
        """Put runs on record, in one commit."""
        with self.transaction():
            present, rows = self.state.model_number, []
            schema_id = cache(partial(self._id_of, reading, imported))
            for o in outcomes:
                schema = schema_id(o.shapes, o.axes, present if o.model is None else o.model)
                described = o.index, o.state, schema, o.reason, o.folder, o.seconds, o.tries
                if o.coordinates:
                    self.add_arrays(AXES, o.coordinates)
                rows.append((*described, crc32(o.numbers), o.numbers, o.log))
            self._write("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def annotate(self, outcomes: Iterable[Outcome]) -> None:
        """Note why good runs could not be read in a new way. Their numbers stay."""
        rows = [(o.reason, o.log, o.index) for o in outcomes]
        self._write("UPDATE runs SET reason = ?, log = ? WHERE id = ?", rows)

    def forget(self, *, points: bool) -> None:
        """Drop the runs of a study that has no good one, and with `points` its design too."""
        with self.transaction():
            self._write("DELETE FROM runs WHERE id >= 0 OR ?", [(points,)])
            self._write("DELETE FROM points WHERE ?", [(points,)])
            self.state.excluded = []
            if points:
                self.state.aimed, self.state.weights, self.state.goals = [], [], {}

    def drop(self, ids: Iterable[int]) -> None:
        """Take failed runs off the record, so that their points count as not yet run."""
        self._write("DELETE FROM runs WHERE id = ? AND state != 'ok'", [(index,) for index in ids])

    def detach_folders(self, ids: Iterable[int]) -> None:
        self._write("UPDATE runs SET folder = '' WHERE id = ?", [(index,) for index in ids])

    def entries(self) -> list[Entry]:
        """The finished runs in design order, and then the extra ones."""
        return self._entries("1")

    def entry(self, index: int) -> Entry | None:
        return next(iter(self._entries("id = ?", index)), None)

    def unusable(self, agreement: Agreement) -> list[Entry]:
        """The runs that failed, or that do not fit the others."""
        return self._entries(f"state != 'ok' OR layout IN ({', '.join(map(str, agreement.faults))})")

    def tally(self, below: int = 0) -> Tally:
        query = "SELECT count(*), total(id < 0), total(id >= 0 AND id < ?), avg(nullif(seconds, 0)) FROM runs"
        with self.transaction(write=False):
            finished, extra, first, seconds = self._select(query, below)[0]
            aimed = len(self.state.aimed) - len(self.pending_aimed())
        return Tally(finished, finished - int(extra), int(extra) - aimed, aimed, int(first), seconds)

    def longest(self) -> float:
        """The seconds of the longest good run."""
        return float(self._select("SELECT coalesce(max(seconds), 0) FROM runs WHERE state = 'ok'")[0][0])

    def has_outputs(self) -> bool:
        """Whether any run came to its end, even if its outputs could not be read."""
        return bool(self._select("SELECT 1 FROM runs WHERE state != 'failed' LIMIT 1"))

    def log(self, index: int) -> str:
        return str(self._select("SELECT log FROM runs WHERE id = ?", index)[0][0])

    def schemas(self) -> dict[int, Schema]:
        try:
            return {key: Schema.from_json(text) for key, text in self._select("SELECT id, json FROM layouts")}
        except (ValueError, KeyError, TypeError):
            raise database.damaged(self.folder, "its record of the outputs cannot be read") from None

    def good_counts(self) -> dict[int, int]:
        """The count of the runs that gave numbers, by schema."""
        query = "SELECT layout, count(*) FROM runs WHERE state = 'ok' GROUP BY 1 ORDER BY min(abs(id + 0.25))"
        return dict(self._select(query))

    def agreement(self) -> Agreement:
        with self.transaction(write=False):
            schemas, counts = self.schemas(), self.good_counts()
            if counts.keys() - schemas.keys():
                raise database.damaged(self.folder, "its record of the outputs is missing")
            return agree(schemas, counts, self.state.reading)

    def verify(self) -> None:
        """Check every stored number, before more are added to them."""
        query = "SELECT id, x, crc FROM points UNION ALL SELECT id, y, crc FROM runs"
        with database.explained(self.folder):
            for index, blob, crc in self._db.execute(query):
                if not _is_intact(blob, crc):
                    raise self._corrupt(index)
        self.agreement()

    def _corrupt(self, index: int) -> BbuqError:
        return database.damaged(self.folder, f"the numbers of {label(index)} fail their checksum")

    def _entries(self, condition: str, *values: object) -> list[Entry]:
        query = f"SELECT id, state, layout, reason, folder, seconds FROM runs WHERE ({condition}) AND"
        with self.transaction(write=False):
            designed = self._select(f"{query} id >= 0 ORDER BY id", *values)
            extra = self._select(f"{query} id < 0 ORDER BY id DESC", *values)
            origins = dict.fromkeys(self.state.aimed, PointOrigin.AIMED)
            origins |= {index: PointOrigin.CHECKING for index, _ in self.state.weights}
        return [Entry._make((*row, PointOrigin.DESIGN)) for row in designed] + [
            Entry._make((*row, origins.get(row[0], PointOrigin.IMPORTED))) for row in extra
        ]

    def _id_of(self, reading: Reading | None, imported: bool, shapes: Shapes, axes: Axes, model: int) -> int:
        """The id of the schema with these fields, which is added if it is new."""
        text = Schema(shapes, reading, imported, axes, model).to_json()
        self._write("INSERT OR IGNORE INTO layouts (json) VALUES (?)", [(text,)])
        return int(self._select("SELECT id FROM layouts WHERE json = ?", text)[0][0])

    def _numbers(self, query: str, ids: Sequence[int], width: int) -> Floats:
        table = np.empty((len(ids), width), "<f8")
        if not table.size:
            return table
        starts = {index: row * 8 * width for row, index in enumerate(ids)}
        target = table.data.cast("B")
        with database.explained(self.folder):
            for index, blob, crc in self._db.execute(query, (min(ids), max(ids))):
                if index in starts and _is_intact(blob, crc) and len(blob) == 8 * width:
                    start = starts.pop(index)
                    target[start : start + 8 * width] = blob
        if starts:
            raise self._corrupt(min(starts))
        return table

    def _select(self, query: str, *values: object) -> list[Any]:
        with database.explained(self.folder):
            return self._db.execute(query, values).fetchall()

    def _write(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self.transaction():
            self._db.executemany(statement, rows)


def _is_intact(blob: object, crc: int) -> bool:
    return isinstance(blob, bytes) and crc32(blob) == crc


def number(index: int) -> int:
    """A run's number for users: from 1 for the design's points, and from -1 downward for extra runs."""
    return index + (index >= 0)


def label(index: int) -> str:
    """How users know a run."""
    return f"run {index + 1}" if index >= 0 else f"extra run {-index}"
