"""The result of a fit: every output's statistics, and where the runs came from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest
from bbuq.estimates.convergence import Step
from bbuq.inputs.points import as_points, outside
from bbuq.inputs.space import InputSpace
from bbuq.result.output import OutputResult, Overall

__all__ = ["FailedRun", "Origin", "OutputResult", "Overall", "Refinement", "Result", "RunCounts", "Step"]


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


@dataclass(frozen=True)
class Refinement:
    """The worst output's error against the number of runs, and how a refinement ended."""

    target: float | None
    met: bool
    history: tuple[Step, ...]
    forecast: int | None
    """The runs in all that should meet the target."""


@dataclass(frozen=True)
class RunCounts:
    total: int
    ok: int
    failed: int


@dataclass(frozen=True, eq=False)
class FailedRun:
    row: int
    """Its place among the runs, from 0."""
    reason: str
    x: Floats


class UnknownOutputError(BbuqError, KeyError):
    __str__ = BbuqError.__str__


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, OutputResult]):
    """The outputs' results, by name."""

    _outputs: dict[str, OutputResult]
    runs: RunCounts
    failures: tuple[FailedRun, ...]
    options: dict[str, Any]
    """The keywords of `bbuq.fit` that were used."""
    _origin: Origin
    _space: InputSpace
    refinement: Refinement | None = None

    def __getitem__(self, name: str) -> OutputResult:
        if name not in self._outputs:
            raise UnknownOutputError(f"There is no output {name!r}. {suggest(str(name), self._outputs)}")
        return self._outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._outputs)

    def __len__(self) -> int:
        return len(self._outputs)

    def outside(self, x: Any) -> list[str]:
        """Warnings of points in `x` that lie beyond the inputs' ranges."""
        return outside(self._space, as_points(self._space, x))
