"""All that a store holds beside points and runs, as a typed record over its table `facts`."""

import json
import sqlite3
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NotRequired, TypedDict, TypeVar, cast

from bbuq.runs.adapter import Identity
from bbuq.runs.store.database import damaged, explained
from bbuq.runs.store.schemas import Reading

T = TypeVar("T")


class Definition(TypedDict):
    """What fixes the study's points."""

    inputs: dict[str, Any]
    seed: int
    design: str
    edits: NotRequired[list["Edit"]]


class Edit(TypedDict):
    """The `inputs` that the study had before an edit, and what had been drawn for them."""

    inputs: dict[str, Any]
    size: int
    """The size of the sample which the runs amounted to."""
    kept: int
    """The design points that stayed, but for the `holes` among them, which had no run and were drawn anew."""
    holes: list[int]


class Activity(TypedDict):
    """A writer's mark: when it began, with how many runs `finished`, and whether in its own process."""

    since: float
    finished: int
    jobs: int
    inline: bool


class AcceptedChange(TypedDict):
    """The user let the study go on after so many `runs`, with the model of this number."""

    runs: int
    changes: list[str]
    model: NotRequired[int]


@dataclass(frozen=True)
class _Field(Generic[T]):
    """A row of the table, read at each use and written at each assignment."""

    key: str
    default: str = "null"
    """It is kept as JSON, so that each reader gets a list or a dict of its own."""

    def __get__(self, state: "State", owner: type) -> T:
        with explained(state.folder):
            row = state.db.execute("SELECT json FROM facts WHERE name = ?", (self.key,)).fetchone()
        try:
            return cast(T, json.loads(row[0] if row and row[0] != "null" else self.default))
        except ValueError:
            raise damaged(state.folder, f"its record of {self.key!r} cannot be read") from None

    def __set__(self, state: "State", value: T) -> None:
        with explained(state.folder):
            state.db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (self.key, json.dumps(value)))


@dataclass
class State:
    """A study's state. An assignment is committed at once, or with the store's open transaction."""

    db: sqlite3.Connection
    folder: Path | None

    definition = _Field[Definition | None]("definition")
    target = _Field[int]("target", "0")
    """The number of design points last asked for."""
    handed_out = _Field[bool]("handed out", "false")
    """Whether points have left the study, so that their runs may exist elsewhere."""
    activity = _Field[Activity | None]("activity")
    """Set while runs are being made, and left behind by a writer that was killed."""
    model = _Field[Identity]("model", "{}")
    """The present model. Empty until one has been run."""
    models = _Field[list[Identity]]("models", "[]")
    """Every model that the study has had, by number. Empty until the first change."""
    model_number = _Field[int]("model number", "0")
    working_state = _Field[list[str]]("model state", "[]")
    """The parts of the identity that the model itself changes, which are not compared."""
    accepted = _Field[list[AcceptedChange]]("accepted", "[]")
    cautions = _Field[list[str]]("cautions", "[]")
    imported_units = _Field[dict[str, str]]("imported units", "{}")
    """Those that tables gave for inputs, outputs and axes, by name."""
    imported_axes = _Field[dict[str, list[str]]]("imported axes", "{}")
    """For each curve that a table gave step by step, the headings of the steps."""
    seeded = _Field[bool]("seeded", "false")
    """Whether the model gives its solver each run's seed."""
    reading = _Field[Reading | None]("reading")
    """How the outputs are read from a run's files. None for a model that leaves none."""
    aimed = _Field[list[int]]("aimed", "[]")
    """The ids of the extra points that goals chose."""
    weights = _Field[list[list[Any]]]("weights", "[]")
    """The id and the weight of each of those that is a checking run for the present inputs."""
    excluded = _Field[list[int]]("excluded", "[]")
    """The numbers of the runs that the user keeps out of every fit."""
    goals = _Field[dict[str, dict[str, Any]] | None]("goals")
    """The fields of each goal's log. Until there is one, `logs` reads the facts of earlier releases."""
    older_aims = _Field[dict[str, dict[str, Any]]]("aims", "{}")
    older_refinement = _Field[dict[str, Any] | None]("refinement")
    older_sample_size = _Field[int]("refining to", "0")
