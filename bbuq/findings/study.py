"""What a fit found: every output's statistics, and where the runs came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any, TypeVar

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate
from bbuq.evidence import Evidence
from bbuq.findings.output import OutputFindings
from bbuq.inputs.joint import Joint

Output = TypeVar("Output", bound=OutputFindings, covariant=True)


@dataclass(frozen=True)
class Origin:
    """What a study knows of its runs, beyond their numbers."""

    design: str | None = None
    """`None` where some runs were made elsewhere."""
    seed: int | None = None
    model: Mapping[str, str] = field(default_factory=dict)
    coordinates: Mapping[str, Floats] = field(default_factory=dict)
    command: str = ""
    warnings: tuple[str, ...] = ()
    extremes: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    """By output that is an extreme of many values: the lines of a study file that would fit those."""
    seeded: bool = False
    """Whether the solver was given a random seed of its own for each run."""
    aimed: int = 0
    """How many of the runs were aimed at events."""
    name: str = ""
    """The study's name."""
    date: str = ""
    """The day of the fit, as in 2026-12-31."""
    checking: int = 0
    """How many of the runs were drawn where the fit was unsure."""


@dataclass(frozen=True)
class Refinement:
    """The worst output's error against the number of runs, and how a refinement ended."""

    target: float | None
    met: bool
    history: tuple[Step, ...]
    forecast: int | None
    """The runs in all that should meet the target."""
    floor: float = 0.0
    """The error that the solver's own randomness leaves, however many runs there are."""
    event: str | None = None
    """The one that the runs were aimed at. The steps' errors are then half-widths of its interval."""
    probabilities: tuple[Estimate, ...] = ()
    """That event's probability at each step."""
    ending: str = ""
    """How the aiming ended: "narrow", "spent", "unreached" or "exhausted". Empty while it goes on."""


@dataclass(frozen=True)
class RunCounts:
    total: int
    ok: int
    failed: int


@dataclass(frozen=True, eq=False)
class FailedRun:
    row: int
    """Its place among the runs that were given, or in `study.runs`, from 0."""
    reason: str
    x: Floats
    number: int
    """As reports show it: from 1, or from -1 downward for an imported extra run."""


class UnknownOutputError(BbuqError, KeyError):
    __str__ = BbuqError.__str__


def _release() -> str:
    try:
        return version("bbuq")
    except PackageNotFoundError:
        return "(not installed)"


@dataclass(frozen=True, eq=False, repr=False)
class Findings(Mapping[str, Output]):
    """The outputs' findings, by name."""

    outputs: dict[str, Output]
    runs: RunCounts
    failures: tuple[FailedRun, ...]
    options: dict[str, Any]
    """The keywords of `bbuq.fit` that were used."""
    origin: Origin
    joint: Joint
    refinement: Refinement | None = None
    release: str = field(default_factory=_release)
    """The release of bbuq that made the fit."""
    x: Floats | None = None
    """The points of all the runs. Results of the first format kept only those that were held out."""
    made_for: tuple[Joint, ...] = ()
    """Unless they are `joint`, the first are the inputs under which the surrogates were fitted."""
    aims: dict[str, Refinement] = field(default_factory=dict)
    """By event that runs were aimed at."""
    evidence: Evidence | None = None
    """What was fitted, but for outputs that are too large to keep twice. The first two formats have none."""

    def __getitem__(self, name: str) -> Output:
        if name not in self.outputs:
            raise UnknownOutputError(f"There is no output {name!r}. {suggest(str(name), self.outputs)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)
