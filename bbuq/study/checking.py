"""Trying a model on a few points before the budget is spent."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.equality import ComparedByValue
from bbuq.errors import BbuqError
from bbuq.inputs.designs import unit_points
from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import Adapter, Inspection, Inspects, Lints, UsesFolders, Value, run_seed
from bbuq.runs.dispatch.dispatcher import Dispatcher
from bbuq.runs.dispatch.engines import Engine
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.outcomes import Outcome
from bbuq.runs.progress import duration, size
from bbuq.runs.store.folders import bytes_in
from bbuq.runs.store.records import is_local
from bbuq.study.cautions import cautions_of

TITLES = ("the centre", "the centre again", "point 1", "point 2", "point 3")
_TRIED_QUANTILES = (0.12, 0.61, 0.86)
"""Quantiles of the three points. No two mirror each other, or an even function would seem not to move."""
_LINT_POINTS = 64
"""Enough to show each input's spread to a deck's formats. No solver runs at them."""
_DECK_LINES = 60  # So much of a deck fits on a screen.
_TRIAL_LOG_LINES = 40  # So much of a log fits there, under its run's other lines.
_SHOWN_VALUES = 8  # So many inputs fit on a line or two.


@dataclass(frozen=True, eq=False)
class Trial(ComparedByValue):
    title: str
    inputs: Mapping[str, Value]
    outputs: Mapping[str, np.ndarray]
    seconds: float
    reason: str
    """Why it failed; empty if it did not."""
    log: str


@dataclass(frozen=True)
class Check:
    """What a few runs of the model showed. `decks` and `sources` are those of the centre."""

    trials: tuple[Trial, ...]
    decks: Mapping[str, str]
    sources: Mapping[str, str]
    warnings: tuple[str, ...]
    filled: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """It is that of the `Inspection`."""
    bytes_per_run: int | None = None
    """What a run leaves on the disk. None for a model that leaves no files."""

    @property
    def ok(self) -> bool:
        """Whether every run gave outputs."""
        return not any(trial.reason for trial in self.trials)

    @property
    def seconds_per_run(self) -> float:
        return float(np.median([trial.seconds for trial in self.trials]))

    def __str__(self) -> str:
        lines = []
        for name, deck in self.decks.items():
            lines += [f"{name}, filled in at the centre:", *_excerpt(deck, self.filled.get(name)), ""]
        told = set()
        for trial in self.trials:
            lines.append(f"At {trial.title}: {_listed(trial.inputs)}")
            for name, value in trial.outputs.items():
                source = self.sources.get(name) if trial is self.trials[0] else None
                lines.append(f"    {name} = {_shown(value)}" + (f"    from {source}" if source else ""))
            if trial.reason:
                lines.append(f"    failed: {trial.reason}")
                if trial.reason not in told:
                    lines += [f"    | {line}" for line in trial.log.rstrip().splitlines()[-_TRIAL_LOG_LINES:]]
                told.add(trial.reason)
        each = self.seconds_per_run
        hundred = duration(100 * each)
        lines += ["", f"Time per run: {duration(each)}, so about {hundred} for 100 runs on one job."]
        if self.bytes_per_run is not None:
            left = f"{size(self.bytes_per_run)}, so about {size(100 * self.bytes_per_run)} for 100 runs"
            lines.append(f'Disk per run: {left}. `bbuq clean` frees it, and keep = "failed" saves it.')
        lines += [f"Warning: {warning}" for warning in self.warnings]
        if failed := sum(bool(trial.reason) for trial in self.trials):
            lines.append(f"{failed} of the {len(self.trials)} runs failed.")
        elif not self.warnings:
            lines.append("No problem was found.")
        return "\n".join(lines)


def centre(joint: Joint) -> Mapping[str, Value]:
    return joint.values(joint.ppf(np.full((1, joint.dim), 0.5))[0])


def check(adapter: Adapter, joint: Joint, engine: Engine, root: Path, derived: Mapping[str, str]) -> Check:
    cautions = cautions_of(adapter, joint)
    # Each input takes a low, a middling and a high value, in an order of its own.
    order = unit_points("random", 0, joint.dim, 0, 3).argsort(axis=0)
    others = joint.ppf(np.array(_TRIED_QUANTILES)[order])
    x = np.vstack([joint.ppf(np.full((2, joint.dim), 0.5)), others])
    values = [joint.values(row) for row in x]
    outcomes: list[Outcome] = []
    folders = root if isinstance(adapter, UsesFolders) else None
    points = [Point(index, point, run_seed(0, max(index, 1))) for index, point in enumerate(values)]
    Dispatcher(engine, adapter, range(len(points)), points.__getitem__, folders, outcomes.extend).run()
    outcomes.sort(key=lambda outcome: outcome.index)
    trials = tuple(
        Trial(
            title, point, _outputs(outcome, joint, row, derived), outcome.seconds, outcome.reason, outcome.log
        )
        for title, point, row, outcome in zip(TITLES, values, x, outcomes, strict=True)
    )
    seen = Inspection({}, {})
    warnings = [
        *(caveat.text for caveat in joint.caveats),
        *cautions,
    ]
    if isinstance(adapter, Lints):
        spread = joint.ppf(unit_points("random", 0, joint.dim, 0, _LINT_POINTS))
        warnings += adapter.lint([joint.values(row) for row in spread])
    if isinstance(adapter, Inspects) and is_local(outcomes[0].folder):
        with suppress(BbuqError, OSError):  # The run's own failure says more.
            seen = adapter.inspect(root / outcomes[0].folder)
    left = max(
        (bytes_in(root / outcome.folder) for outcome in outcomes if is_local(outcome.folder)), default=None
    )
    return Check(trials, seen.decks, seen.sources, (*warnings, *_output_warnings(trials)), seen.filled, left)


def _outputs(outcome: Outcome, joint: Joint, point: Floats, derived: Mapping[str, str]) -> dict[str, Floats]:
    """The run's outputs, and those derived from them."""
    outputs = dict(outcome.outputs())
    if outcome.reason or not derived:
        return outputs
    from bbuq.modelling.derived import formulas

    rows = {name: values[None] for name, values in outputs.items()}
    return outputs | {
        name: each.evaluate(point[None], rows)[0]
        for name, each in formulas(derived, joint, [*outputs]).items()
    }


def _output_warnings(trials: Sequence[Trial]) -> Iterator[str]:
    good = [trial for trial in trials if not trial.reason]
    if bool(trials[0].reason) != bool(trials[1].reason):
        yield "Of two identical runs, one failed and one did not. Set `retries`, if the cause is transient."
    for name in dict.fromkeys(name for trial in good for name in trial.outputs):
        arrays = [trial.outputs[name] for trial in good if name in trial.outputs]
        first, second = (trial.outputs.get(name) for trial in trials[:2])
        if len(arrays) < len(good):
            yield f"Output {name!r} is missing from some runs. Every run must give the same outputs."
        elif len(sizes := {array.shape for array in arrays}) > 1:
            yield (
                f"Output {name!r} changes its shape from run to run ({', '.join(map(str, sorted(sizes)))}). "
                "Put it on a common grid, with the settings `against` and `grid`."
            )
        elif not np.isfinite(arrays).all():
            yield f"Output {name!r} is not finite at some of the points. Check its expression."
        elif first is not None and second is not None and not np.array_equal(first, second):
            gap, range_ = np.abs(first - second).max(), np.ptp(arrays, axis=0).max()
            yield (
                f"Output {name!r} differs between identical runs, by {gap:.2g} ({100 * gap / range_:.2g}% of "
                "its range over these points). The fit will take that for noise. If the solver has a random "
                "seed, write {{ seed }} for it, so that runs can be repeated and the noise is measured."
            )
        elif len(arrays) > 2 and not np.ptp(arrays, axis=0).any():
            yield (
                f"Output {name!r} does not move: it is the same at all the points. Check that the inputs "
                "reach the model, that the right value is read, and that it is printed with enough digits."
            )


def _shown(value: Any) -> str:
    if isinstance(value, str):
        return value
    if np.ndim(value) == 0:
        return f"{value:.10g}"
    flat = np.ravel(value)
    if len(flat) <= 4:
        return f"[{', '.join(f'{entry:.6g}' for entry in flat)}]"
    return f"[{flat[0]:.6g}, {flat[1]:.6g}, ..., {flat[-1]:.6g}] ({len(flat)} values)"


def _listed(values: Mapping[str, Value]) -> str:
    shown = [f"{name} = {_shown(value)}" for name, value in list(values.items())[:_SHOWN_VALUES]]
    return ", ".join(shown) + (f", and {len(values) - len(shown)} more" if len(values) > len(shown) else "")


def _excerpt(deck: str, filled: Sequence[int] | None) -> list[str]:
    numbered, chosen = enumerate(deck.splitlines(), 1), None if filled is None else set(filled)
    lines = [f"{number:5} | {line[:200]}" for number, line in numbered if chosen is None or number in chosen]
    if (more := len(lines) - _DECK_LINES) > 0:
        lines[_DECK_LINES:] = [f"    ... and {more} more lines: --keep DIR keeps the files"]
    return lines
