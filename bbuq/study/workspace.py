"""A study's definition, held to what its store was made with."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import rmtree

from bbuq.arrays import Floats
from bbuq.checks import choice, whole
from bbuq.errors import BbuqError
from bbuq.inputs.designs import DESIGNS, unit_points
from bbuq.inputs.joint import Joint
from bbuq.runs.store.database import RUN_FOLDERS, damaged
from bbuq.runs.store.store import Store

MAX_POINTS = 10_000_000
MAX_NUMBERS = 200_000_000
_ROWS_AT_ONCE = 20_000


class Workspace:
    """The inputs, the seed and the design, and the way into the store. None stands for what is stored."""

    def __init__(self, joint: Joint | None, path: Path | None, seed: int | None, design: str | None) -> None:
        if design is not None:
            choice(design, "design", "Study", DESIGNS)
        self.path = path
        self._asked = joint, seed if seed is None else whole(seed, "seed", "Study", least=0), design
        self._memory = None if path else Store()
        self._scratch: Path | None = None
        self._settled: object = ()
        self._matches = False
        with self.reading():
            pass

    @property
    def root(self) -> Path:
        """Where the runs' folders go. Those of a study in memory last as long as it does."""
        if self.path:
            return self.path / RUN_FOLDERS
        if self._scratch is None:
            self._scratch = Path(tempfile.mkdtemp(prefix="bbuq-"))
            weakref.finalize(self, rmtree, self._scratch, ignore_errors=True)
        return self._scratch

    @contextmanager
    def reading(self) -> Iterator[Store]:
        with self._open(write=False) as store:
            self._settle(store)
            if self._matches:
                yield store
            else:
                with Store().copy() as empty:
                    yield empty

    @contextmanager
    def writing(self) -> Iterator[Store]:
        with self._open(write=True) as store:
            self._settle(store)
            if not self._matches:
                spec, arrays = self.joint.to_spec()
                with store.transaction():
                    store.forget(points=True)
                    store.keep_arrays("inputs", arrays)
                    store.note(
                        definition={"inputs": spec, "seed": self.seed, "design": self.design}, target=0
                    )
                self._settled, self._matches = store.fact("definition"), True
            yield store

    def count(self, name: str, n: object) -> int:
        """A number of points, checked against the limits."""
        most = min(MAX_POINTS, MAX_NUMBERS // self.joint.dim)
        return whole(n, name, "Study", least=0, most=most)

    def design_points(self, start: int, stop: int) -> Floats:
        return self.joint.ppf(unit_points(self.design, self.seed, self.joint.dim, start, stop))

    def extend(self, store: Store, n: int) -> None:
        """Store the first `n` points of the design. Those that are there already never change."""
        with store.transaction():
            for start in range(store.design_size(), n, _ROWS_AT_ONCE):
                store.add_points(self.design_points(start, min(n, start + _ROWS_AT_ONCE)))

    @contextmanager
    def _open(self, *, write: bool) -> Iterator[Store]:
        if self._memory:
            yield self._memory
        elif self.path:
            with Store.open(self.path, write=write) as store:
                yield store

    def _settle(self, store: Store) -> None:
        with store.transaction(write=False):
            stored, has_points = store.fact("definition"), store.design_size() > 0
        if has_points and not (isinstance(stored, dict) and stored.keys() >= {"inputs", "seed", "design"}):
            raise damaged(self.path, "its record of the inputs is missing")
        if stored == self._settled and (self._matches or stored is None):
            return
        joint, seed, design = self._asked
        self.seed: int = (stored["seed"] if stored else 0) if seed is None else seed
        self.design: str = design or (stored["design"] if stored else DESIGNS[0])
        changes = []
        if stored:
            kept = Joint.from_spec(stored["inputs"], store.arrays("inputs"))
            changes = kept.differences(joint) if joint else []
            for name, now in (("seed", self.seed), ("design", self.design)):
                if stored[name] != now:
                    changes.append(f"the {name} was {stored[name]!r}, and is now {now!r}")
            if changes and (
                store.fact("handed out") or any(e.state != "failed" or e.id < 0 for e in store.entries())
            ):
                raise BbuqError(
                    f"The study has changed since {self.path} was made, and its runs would "
                    f"no longer be a sample "
                    f"of its inputs:{bullets(changes)}\nUndo the change, or start a new "
                    f"study: move that folder "
                    "away, or give this study another name."
                )
            # The stored inputs hold a field's modes just as the runs had them.
            joint = joint if changes else kept
        if joint is None:
            raise BbuqError(
                (
                    f"{self.path} holds no study, and no inputs were given. "
                    if self.path
                    else "No inputs were given. "
                )
                + "Declare them: in an [inputs] table, with @bbuq.model(inputs), or as Study(model, inputs)."
            )
        self.joint: Joint = joint
        self._settled, self._matches = stored, bool(stored) and not changes


def bullets(lines: list[str], most: int = 10) -> str:
    shown = lines if len(lines) <= most else [*lines[:most], f"and {len(lines) - most} more"]
    return "".join(f"\n  - {line}" for line in shown)
