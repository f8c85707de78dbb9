"""What bbuq asks of an adapter: one small protocol, and optional ones that add abilities.

A study file's `[model]` table, less its `adapter` key, goes to the adapter's class as keywords. So do
`base` (the study file's folder) and `outputs` (its `[outputs]` table), where the class names them.
An adapter must survive `cloudpickle`, and be safe to call from several threads at once.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, Literal, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from bbuq.arrays import Floats
from bbuq.equality import ComparedByValue

Value = float | int | str | Floats
Outputs = Mapping[str, ArrayLike]
Identity = Mapping[str, str]

REVISION = "identity revision"
"""The part of an identity that says which revision of its adapter's rules made it. The first has none."""
LARGEST_SEED = 900_000_000
"""It fits a signed 32-bit integer, and Marsaglia's generator takes no more."""


@dataclass(frozen=True, eq=False)
class Job(ComparedByValue):
    """One try at one point, as an adapter gets it.

    Parameters
    ----------
    index : int
        The point's place in the design, from 0. It is negative for a point that was aimed at an event.
    values : mapping
        By input: a float, an int for an integer input, the label of a categorical one, or the
        array of a random field's values.
    folder : Path, optional
        New, empty and never used again. Only an adapter that `UsesFolders` gets one.
    threads : int
        The cores that this run may use.
    stop : threading.Event
        Set when the study is interrupted. The adapter should then return soon; a failure is not recorded.
    seed : int
        For a solver that has randomness of its own. It is the same in every try at this point.

    Examples
    --------
    >>> import bbuq
    >>> from bbuq_adapters import Function
    >>> Function(lambda x: 2 * x).run(bbuq.Job(0, {"x": 1.5}))
    {'y': 3.0}
    """

    index: int
    values: Mapping[str, Value]
    folder: Path | None = None
    threads: int = 1
    stop: Event = field(default_factory=Event, compare=False)
    seed: int = 1


def run_seed(study_seed: int, index: int) -> int:
    """It is scrambled, since simple generators give related numbers from related seeds."""
    return 1 + int.from_bytes(hashlib.sha256(f"{study_seed} {index}".encode()).digest()) % LARGEST_SEED


@dataclass(frozen=True)
class Failure:
    """A run that gave no usable outputs. A function or an adapter returns it, and the study goes on.

    Parameters
    ----------
    reason : str
        One line. Runs that fail in the same way should give the same line.
    log : str
        The tail of what the solver printed, or a traceback.
    unread : bool
        The solver ended well and only reading failed, so corrected outputs may yet be read from its files.

    Examples
    --------
    >>> import bbuq
    >>> inputs = {"x": bbuq.Uniform(0, 1)}
    >>> study = bbuq.Study(lambda x: bbuq.Failure("the mesh folded"), inputs)
    >>> study.run(1, progress=False)
    >>> study.runs.reasons
    ['the mesh folded']
    """

    reason: str
    log: str = ""
    unread: bool = False


@runtime_checkable
class Adapter(Protocol):
    """A model that bbuq can run: any object with `run` and `identity`.

    The other protocols of `bbuq.runs.adapter` add abilities, and `bbuq.testing` has the contract as tests.

    Examples
    --------
    >>> import bbuq
    >>> class Lever:
    ...     def run(self, job):
    ...         return {"lift": 2 * job.values["force"]}
    ...
    ...     def identity(self):
    ...         return {"ratio": "2"}
    >>> bbuq.Study(Lever(), {"force": bbuq.Uniform(0, 10)}).check().ok
    True
    """

    def run(self, job: Job) -> Outputs | Failure:
        """Run the model at one point.

        Parameters
        ----------
        job : Job
            The point, and what the run may use.

        Returns
        -------
        mapping or Failure
            Numbers or arrays by name. bbuq itself fails a run whose outputs are not finite or change shape.
        """

    def identity(self) -> Identity:
        """Say what defines the model. A study refuses to go on when a part changes, and names it.

        Leave out what cannot change a result: timeouts, retries, and where the study lies on disk.

        Returns
        -------
        mapping of str to str
            The parts, such as `{"template rc.cir": digest}`. An empty part is never compared.
        """


@runtime_checkable
class BringsInputs(Protocol):
    """A model that declares its own inputs."""

    def inputs(self) -> Any:
        """A mapping of distributions, a `Joint`, or None."""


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
        """A text for each output, which changes whenever the way it is read does."""

    def read(self, folder: Path) -> Outputs | Failure:
        """The outputs of a finished run, judged as `run` would judge them."""


@runtime_checkable
class HasCoordinates(Protocol):
    def coordinates(self) -> Mapping[str, Floats]:
        """Where each entry of a vector output lies: a time or a position."""


@runtime_checkable
class HasLabels(Protocol):
    def labels(self) -> Mapping[str, Any]:
        """The outputs' `units`, `descriptions` and `axes`, as `bbuq.fit` takes them."""


@runtime_checkable
class TakesExtremes(Protocol):
    def extremes(self) -> Mapping[str, tuple[str, str]]:
        """For each output that is the least or the largest of many values, the lines of `[outputs]` and of
        `[derived]` that would fit those values instead."""


@runtime_checkable
class UsesSeeds(Protocol):
    def uses_seed(self) -> bool:
        """After `prepare`: whether the solver gets `job.seed`, so that a result should measure its noise."""


@dataclass(frozen=True)
class Inspection:
    """What `bbuq check` shows of a finished run."""

    decks: Mapping[str, str]
    """The filled templates, by name."""
    sources: Mapping[str, str]
    """The file, line number and line that each output was read from."""
    filled: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """The numbers of each deck's lines that hold an input's value. Any other deck is shown whole."""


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
        """After `prepare`: warnings about what the runs mean. `check` and every result show them."""


@runtime_checkable
class ComparesLabels(Protocol):
    def compared_labels(self) -> list[tuple[str, str, str | float]]:
        """After `prepare`: each place that tests an input for a constant, the input, and the constant."""


@runtime_checkable
class RevisesIdentity(Protocol):
    """An adapter that sees more of a model than its earlier releases did. Its identity has a `REVISION`.

    A stored identity is compared with `identity_like`, so what its own revision could see still counts.
    If the two agree and the revision is another, the study stores the full identity in its place.
    """

    def identity_like(self, stored: Identity) -> Identity:
        """The model as it is now, described by the rules of the revision that made `stored`."""


@runtime_checkable
class KeepsState(Protocol):
    """A model whose identity may take in its own working state, such as a counter or a cache."""

    keeps_state: bool
    """If true, parts of the identity that change while the model runs are not compared again."""


def identity_like(adapter: Adapter, stored: Identity) -> Identity:
    """The identity of any adapter, in the terms of a `stored` one."""
    return adapter.identity_like(stored) if isinstance(adapter, RevisesIdentity) else adapter.identity()
