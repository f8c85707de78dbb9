"""What bbuq asks of an adapter: one small protocol, and optional ones that add abilities.

A study file's `[model]` table, less its `adapter` key, goes to the adapter's class as keywords. So do
`base` (the study file's folder) and `outputs` (its `[outputs]` table), where the class names them.
An adapter must survive `cloudpickle`, and be safe to call from several threads at once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, Literal, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from bbuq.arrays import Floats

Value = float | int | Floats
Outputs = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Job:
    """One try at one point."""

    index: int
    """The point's place in the design, from 0."""
    values: Mapping[str, Value]
    """By input: a float, an int for an integer input, or the array of a random field's values."""
    folder: Path | None = None
    """New, empty and never used again. Only an adapter that `UsesFolders` gets one."""
    threads: int = 1
    """The cores that this run may use."""
    stop: Event = field(default_factory=Event, compare=False)
    """Set when the study is interrupted. The adapter should then return soon; a failure is not recorded."""


@dataclass(frozen=True)
class Failure:
    """A run that gave no usable outputs."""

    reason: str
    """One line. Runs that fail in the same way should give the same line."""
    log: str = ""
    """The tail of what the solver printed, or a traceback."""
    unread: bool = False
    """The solver ended well and only reading failed, so corrected outputs may yet be read from its files."""


@runtime_checkable
class Adapter(Protocol):
    """A model that bbuq can run."""

    def run(self, job: Job) -> Outputs | Failure:
        """Numbers or arrays by name. bbuq itself fails a run whose outputs are not finite or change shape."""

    def identity(self) -> Mapping[str, str]:
        """What defines the model, part by part, such as `{"template rc.cir": digest}`.

        A study refuses to go on when a part changes, and names it. Leave out what cannot change a
        result: timeouts, retries, and where the study lies on disk. An empty part is never compared.
        """


@runtime_checkable
class BringsInputs(Protocol):
    """A model that declares its own inputs."""

    def inputs(self) -> Mapping[str, Any] | None: ...


@runtime_checkable
class Prepares(Protocol):
    def prepare(self, example: Mapping[str, Value]) -> None:
        """Called before any run, with the inputs' central values. Raises `BbuqError` on a bad set-up."""


@runtime_checkable
class Placed(Protocol):
    """Says where `run` is called. Without it: in worker processes whenever `jobs` is above 1."""

    placement: Literal["threads", "processes"]
    """`"threads"` suits an adapter that only waits for another process."""


@runtime_checkable
class Retries(Protocol):
    retries: int
    """How many more tries a failed run gets, each as a new `Job`. An `unread` failure gets them too."""


@runtime_checkable
class Batches(Protocol):
    """A model that is cheaper on many points at once."""

    batch_size: int
    """The most points per call. At 1, `run` is used."""

    def run_batch(self, jobs: Sequence[Job]) -> Sequence[Outputs | Failure]: ...


@runtime_checkable
class UsesFolders(Protocol):
    """A model that leaves files, from which outputs can be read again with no solver run."""

    def output_identity(self) -> Mapping[str, str]:
        """By output, a text that changes whenever the way it is read does."""

    def read(self, folder: Path) -> Outputs | Failure:
        """The outputs of a finished run, judged as `run` would judge them."""


@runtime_checkable
class HasCoordinates(Protocol):
    def coordinates(self) -> Mapping[str, Floats]:
        """For vector outputs, where each entry lies: a time or a position."""


@dataclass(frozen=True)
class Inspection:
    """What `bbuq check` shows of a finished run."""

    decks: Mapping[str, str]
    """The filled templates, by name."""
    sources: Mapping[str, str]
    """By output, the file, line number and line that it was read from."""


@runtime_checkable
class Inspects(Protocol):
    """A model that can tell `bbuq check` what a run's folder holds."""

    def inspect(self, folder: Path) -> Inspection: ...


@runtime_checkable
class Lints(Protocol):
    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        """Warnings about the set-up, given points that show the inputs' spread. Runs nothing."""


@runtime_checkable
class Cautions(Protocol):
    def cautions(self) -> list[str]:
        """After `prepare`: doubts about what the runs mean. `check` and every result show them."""


@runtime_checkable
class KeepsState(Protocol):
    """A model whose identity may take in its own working state, such as a counter or a cache."""

    keeps_state: bool
    """If true, parts of the identity that change while the model runs are not compared again."""
