"""The result of a fit: every output's statistics, and where the runs came from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from os import PathLike
from typing import Any

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest
from bbuq.estimates.convergence import Step
from bbuq.files import replacing
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points, outside
from bbuq.report import content, data, tails, terminal
from bbuq.result.output import OutputResult

Levels = float | Sequence[float] | Mapping[str, float | Sequence[float]]
"""Numbers for every output, or by the output's name."""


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


def _release() -> str:
    try:
        return version("bbuq")
    except PackageNotFoundError:
        return "(not installed)"


@dataclass(frozen=True, eq=False, repr=False)
class Result(Mapping[str, OutputResult]):
    """The outputs' results, by name."""

    _outputs: dict[str, OutputResult]
    runs: RunCounts
    failures: tuple[FailedRun, ...]
    options: dict[str, Any]
    """The keywords of `bbuq.fit` that were used."""
    _origin: Origin
    joint: Joint
    refinement: Refinement | None = None
    _release: str = field(default_factory=_release, kw_only=True)
    """Of the bbuq that made the fit."""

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
        return outside(self.joint, as_points(self.joint, x))

    def summary(self, quantiles: Levels = (), thresholds: Levels = ()) -> str:
        """The text that `print(result)` shows, with these quantiles and probabilities of exceedance."""
        return terminal.summary(self, tails.requested(self, quantiles, thresholds))

    def to_dict(self, quantiles: Levels = (), thresholds: Levels = ()) -> dict[str, Any]:
        """Every figure as plain values for strict JSON: lists for arrays, and `None` where undefined."""
        return data.as_dict(self, tails.requested(self, quantiles, thresholds))

    def to_html(self, path: str | PathLike[str], quantiles: Levels = (), thresholds: Levels = ()) -> None:
        """Write the report: one page that needs no other file, no script and no network."""
        from bbuq.report.page import page

        text = page(self, tails.requested(self, quantiles, thresholds), standalone=True)
        with replacing(path) as stream:
            stream.write(text.encode())

    def save(self, path: str | PathLike[str]) -> None:
        """Write one file, at exactly `path`, from which `bbuq.load` gives this result back."""
        from bbuq.result.saving import save

        save(self, path)

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        grades = [f"{terminal.printable(name, 24)}: {content.grade(self[name])}" for name in list(self)[:4]]
        rest = f", and {len(self) - 4} more" * (len(self) > 4)
        return f"<bbuq.Result of {content.counted(self.runs.total, 'run')}. {', '.join(grades)}{rest}>"

    def _repr_html_(self) -> str:
        from bbuq.report.page import page

        return page(self, tails.requested(self, (), ()), standalone=False)
