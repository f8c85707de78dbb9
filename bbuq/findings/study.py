"""What a fit found: every output's statistics, and where the runs came from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from numbers import Real
from typing import Any, Self, TypeVar
from warnings import warn

import numpy as np

from bbuq.arrays import Floats
from bbuq.caveats import Caveat, Kind
from bbuq.errors import BbuqError, suggest
from bbuq.estimates.convergence import Step
from bbuq.estimates.design.other_inputs import Change
from bbuq.estimates.estimate import Estimate
from bbuq.events.language import Event
from bbuq.findings.events import EventFindings, Runs
from bbuq.findings.other_inputs import under
from bbuq.findings.output import OutputFindings
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points, outside
from bbuq.words import listed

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
    """Of the study."""
    date: str = ""
    """Of the fit, as in 2026-12-31."""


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
    """That the runs were aimed at. The steps' errors are then half-widths of its probability's interval."""
    probabilities: tuple[Estimate, ...] = ()
    """Of that event, at each step."""
    ending: str = ""
    """Of the aiming: "narrow", "spent", "unreached" or "exhausted". Empty while it goes on."""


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
    """Of the bbuq that made the fit."""
    x: Floats | None = None
    """The points of all the runs. Results of the first format kept only those that were held out."""
    made_for: tuple[Joint, ...] = ()
    """If not `joint`: the inputs under which the surrogates were fitted, then any that the runs were drawn
    from."""
    aims: dict[str, Refinement] = field(default_factory=dict)
    """By event that runs were aimed at."""

    def __getitem__(self, name: str) -> Output:
        if name not in self.outputs:
            raise UnknownOutputError(f"There is no output {name!r}. {suggest(str(name), self.outputs)}")
        return self.outputs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.outputs)

    def __len__(self) -> int:
        return len(self.outputs)

    def probability(self, event: str) -> Estimate:
        """The probability of an event, down to 1e-9. Warns where the runs cannot support it.

        Parameters
        ----------
        event : str
            Comparisons of outputs, inputs or expressions of them, joined by `and` and `or`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"load": bbuq.Normal(100, 10), "strength": bbuq.Normal(200, 20)}
        >>> study = bbuq.Study(lambda load, strength: {"margin": strength - load}, inputs)
        >>> result = study.refine(event="margin < 0", max_runs=26, progress=False)
        >>> print(f"{result.probability('margin < 0').value:.1e}")
        3.9e-06
        """
        found = self.event(event)
        for warning in found.warnings:
            warn(warning, stacklevel=2)
        return found.probability

    def event(self, text: str) -> EventFindings:
        derived = self.options.get("derived") or {}
        event = Event(text, self.joint, [name for name in self if name not in derived], derived)
        if event.text not in self._events:
            failed = {run.number: run.x for run in self.failures}
            runs = Runs(self, failed, self.joint, self._fitted_for, self.origin.command, self.runs.total)
            self._events[event.text] = EventFindings(event, runs, aimed=event.text in self.aims)
        return self._events[event.text]

    @cached_property
    def _events(self) -> dict[str, EventFindings]:
        return {}

    def under(self, inputs: Mapping[str, Any] | Joint) -> Self:
        """The statistics for other inputs, from the same surrogates and with no new run.

        Where the new inputs go beyond the runs, the intervals widen and the verdict is Doubted.

        Parameters
        ----------
        inputs : mapping or Joint
            For some inputs, another distribution or a fixed value. The others keep their own distributions,
            and the declared correlations stay. A `Joint` of all the inputs can change those too.

        Returns
        -------
        Result

        Examples
        --------
        >>> import bbuq, numpy as np
        >>> x = np.random.default_rng(0).random((40, 2))
        >>> result = bbuq.fit(x, x[:, 0] + 2 * x[:, 1], {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)})
        >>> round(result.under({"a": 0.25, "b": bbuq.Uniform(0.4, 0.6)})["y"].mean.value, 4)
        1.25
        """
        new = self._changed(inputs)
        if not self.joint.differences(new):
            return self
        return self.for_inputs(
            new, Kind.OTHER_INPUTS(changes=listed(self._fitted_for.differences(new) or ["none"], "; "))
        )

    def for_inputs(self, new: Joint, said: Caveat, sources: Sequence[Joint] = ()) -> Self:
        """As `under`, with the words of its warning, and the `sources` that the runs were drawn from."""
        old, sources = self._fitted_for, tuple(sources or self.made_for[1:])
        failed = np.array([run.x for run in self.failures]).reshape(-1, old.dim)
        outputs = {}
        for name, output in self.outputs.items():
            good = (
                output.held_out.x
                if self.x is None
                else np.delete(self.x, [run.row for run in self.failures], axis=0)
            )
            change = Change(old, new, sources or [old], good if len(good) > 1 else output.held_out.x, failed)
            outputs[name] = under(output, change, said)
        return replace(self, outputs=outputs, joint=new, made_for=(old, *sources), refinement=None, aims={})

    @property
    def _fitted_for(self) -> Joint:
        return self.made_for[0] if self.made_for else self.joint

    def _changed(self, inputs: Mapping[str, Any] | Joint) -> Joint:
        if isinstance(inputs, Joint):
            if set(inputs.names) == set(self.joint.names):
                ordered = {name: inputs.inputs[name] for name in self.joint.names}
                inputs = Joint(
                    ordered,
                    **inputs.copula.declared,
                    units=self.joint.units,
                    descriptions=self.joint.descriptions,
                )
            new = inputs
        elif isinstance(inputs, Mapping):
            for name in inputs.keys() - set(self.joint.names):
                raise BbuqError(f"There is no input {name!r}. {suggest(str(name), self.joint.names)}")
            new = self.joint.with_inputs(
                {name: _as_labels(self.joint, name, given) for name, given in inputs.items()}
            )
        else:
            raise BbuqError(f'under takes inputs by name, such as {{"load": 100}}, and not {inputs!r:.60}.')
        if conflicts := self.joint.conflicts(new):
            raise BbuqError(
                f"The surrogate cannot serve these inputs: {listed(conflicts, '; ')}. Make a new study."
            )
        return new.coded_like(self.joint)

    def outside(self, x: Any) -> list[str]:
        """Warnings of points that lie beyond the inputs' ranges, where the surrogate extrapolates.

        Parameters
        ----------
        x : array of shape (n, d), or columns by name
            Points in the inputs' own units.
        """
        return outside(self._fitted_for, as_points(self.joint, x))


def _as_labels(joint: Joint, name: str, given: Any) -> Any:
    """A categorical input can take only labels that it had."""
    if (known := joint.categories.get(name)) is None or not isinstance(given, Categorical | str | Real):
        return given
    chances = given.chances if isinstance(given, Categorical) else {given: 1.0}
    try:
        return Categorical([known.labels[known.code(label)] for label in chances], chances.values())
    except BbuqError as error:
        raise BbuqError(f"Input {name!r}: {error}") from None


AnyFindings = Findings[OutputFindings]
