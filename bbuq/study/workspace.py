"""A study's definition, held to what its store was made with."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from shutil import rmtree

from bbuq.arrays import Floats
from bbuq.checks import choice, whole
from bbuq.errors import BbuqError
from bbuq.inputs.designs import DESIGNS
from bbuq.inputs.empirical import Empirical
from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import run_seed
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.store.database import RUN_FOLDERS, damaged
from bbuq.runs.store.state import Definition
from bbuq.runs.store.store import Store
from bbuq.study.history import History

MAX_POINTS = 10_000_000  # A slip such as n = 1e12 is refused before it fills the disk.
MAX_NUMBERS = 200_000_000  # This bounds points times inputs, for the same reason.
_ROWS_AT_ONCE = 20_000
"""Points are drawn in blocks, so that memory does not grow with the study."""


class Workspace:
    """The inputs, the seed and the design, and the way into the store. None stands for what is stored."""

    joint: Joint
    """The inputs as they are now declared."""
    history: History
    """The inputs that the stored points were drawn from. The last differ from `joint` after an edit."""

    def __init__(self, joint: Joint | None, path: Path | None, seed: int | None, design: str | None) -> None:
        if design is not None:
            choice(design, "design", "Study", DESIGNS)
        self.path = path
        self._asked = joint, seed if seed is None else whole(seed, "seed", "Study", least=0), design
        self._adopted: Definition | None = None
        """The stored definition, once it is known to be the one asked for."""
        with self.reading():
            pass

    @cached_property
    def _memory(self) -> Store:
        return Store()

    @cached_property
    def root(self) -> Path:
        """Where the runs' folders go. Those of a study in memory last as long as it does."""
        if self.path:
            return self.path / RUN_FOLDERS
        scratch = Path(tempfile.mkdtemp(prefix="bbuq-"))
        weakref.finalize(self, rmtree, scratch, ignore_errors=True)
        return scratch

    @contextmanager
    def reading(self) -> Iterator[Store]:
        with self._open(write=False) as store:
            if self._reconcile(store):
                yield store
            else:
                with Store().copy() as empty:
                    yield empty

    @contextmanager
    def writing(self) -> Iterator[Store]:
        with self._open(write=True) as store:
            if not self._reconcile(store):
                spec, arrays = self.joint.to_spec()
                with store.transaction():
                    store.forget(points=True)
                    store.keep_arrays("inputs", arrays)
                    store.state.definition = Definition(inputs=spec, seed=self.seed, design=self.design)
                    store.state.target = 0
                self._adopted = store.state.definition
            yield store

    def count(self, name: str, n: object) -> int:
        """A number of points, checked against the limits."""
        most = min(MAX_POINTS, MAX_NUMBERS // self.joint.dim)
        return whole(n, name, "Study", least=0, most=most)

    def design_points(self, start: int, stop: int) -> Floats:
        return self.history.points(start, stop)

    @property
    def edits(self) -> list[str]:
        """What has been changed in the inputs and is not yet accepted, a phrase each."""
        return self.history.joints[-1].differences(self.joint)

    def admit_edits(self, store: Store, *, accept_change: bool) -> None:
        """Take in the edits to the inputs, or refuse them, before new points are drawn."""
        if not (edits := self.edits):
            return
        if not accept_change:
            raise BbuqError(
                f"The inputs have changed since the study's runs were made:{bullets(edits)}\n`bbuq report` "
                "answers for them as they are now. To go on, add --accept-change (in Python, "
                "accept_change=True): the old runs then count towards -n, and new runs fill the parts of "
                "the new ranges that they left empty."
            )
        self.history = self.history.edited(store, self.joint)
        self._adopted = store.state.definition

    def point(self, index: int, row: Floats) -> Point:
        return Point(index, self.joint.values(row), run_seed(self.seed, index))

    def extend(self, store: Store, n: int) -> None:
        """Store the first `n` points of the design. Those that are there already never change."""
        with store.transaction():
            for start in range(store.design_size(), n, _ROWS_AT_ONCE):
                store.add_points(self.design_points(start, min(n, start + _ROWS_AT_ONCE)))

    def describes(self, store: Store) -> bool:
        """Whether another store has the points that this study would have there."""
        if not (stored := _definition(store)):
            return False
        _, seed, design = self._asked
        same_points = seed in (None, stored["seed"]) and design in (None, stored["design"])
        return same_points and not Joint.from_spec(stored["inputs"], store.arrays("inputs")).differences(
            self.joint
        )

    def _open(self, *, write: bool) -> AbstractContextManager[Store]:
        return Store.open(self.path, write=write) if self.path else nullcontext(self._memory)

    def _reconcile(self, store: Store) -> bool:
        """Fill in from the store what was not asked for, and say whether the store is of this study."""
        stored = _definition(store)
        if stored and stored == self._adopted:
            return True
        joint, seed, design = self._asked
        self.seed: int = (stored["seed"] if stored else 0) if seed is None else seed
        self.design: str = design or (stored["design"] if stored else DESIGNS[0])
        if stored:
            history = History.of(stored, store.arrays("inputs"))
            kept = history.joints[-1]
            changes, in_use = self._changes(stored, kept), _is_in_use(store)
            if changes and in_use:
                raise BbuqError(
                    f"The study has changed since {store.folder} was made, and its runs would no longer be "
                    f"a sample of its inputs:{bullets(changes)}\nUndo the change, or start a new study: "
                    "move that folder away, or give this study another name."
                )
            if not changes and (in_use or not (joint and kept.differences(joint))):
                self.joint, self.history, self._adopted = _on_stored_points(joint, kept), history, stored
                return True
            joint = joint or kept
        if joint is None:
            cause = f"{self.path} holds no study, and no" if self.path else "No"
            raise BbuqError(
                f"{cause} inputs were given. Declare them: in an [inputs] table, with @bbuq.model(inputs), "
                "or as Study(model, inputs)."
            )
        self.joint, self.history, self._adopted = joint, History([joint], [], self.design, self.seed), None
        return False

    def _changes(self, stored: Definition, kept: Joint) -> list[str]:
        """Those after which the stored points cannot be used."""
        changes = kept.conflicts(self._asked[0]) if self._asked[0] else []
        pairs = ("seed", stored["seed"], self.seed), ("design", stored["design"], self.design)
        return changes + [f"the {key} was {a!r}, and is now {b!r}" for key, a, b in pairs if a != b]


def _definition(store: Store) -> Definition | None:
    with store.transaction(write=False):
        stored, has_points = store.state.definition, store.design_size() > 0
    if has_points and not (isinstance(stored, dict) and stored.keys() >= Definition.__required_keys__):
        raise damaged(store.folder, "its record of the inputs is missing")
    return stored


def _is_in_use(store: Store) -> bool:
    """A store may be redefined only while it holds nothing but failed runs of its own."""
    tally = store.tally()
    return store.state.handed_out or tally.finished > tally.designed or store.has_outputs()


def _on_stored_points(asked: Joint | None, kept: Joint) -> Joint:
    """The stored inputs hold a field's modes just as the runs had them, and fix the places of labels."""
    if asked is None:
        return kept
    edited = {kept.columns[at] for at in kept.changed_columns(asked)}
    # Format 2 of the record lacks the tails of many measurements.
    edited |= {name for name, given in asked.inputs.items() if isinstance(given, Empirical)}
    return asked.with_inputs(
        {name: marginal for name, marginal in kept.inputs.items() if name not in edited}
    ).coded_like(kept)


def bullets(lines: list[str], most: int = 10) -> str:
    shown = lines if len(lines) <= most else [*lines[:most], f"and {len(lines) - most} more"]
    return "".join(f"\n  - {line}" for line in shown)
