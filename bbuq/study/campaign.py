"""What is behind a `Study`: its model, its store and its defaults, and the work that needs them all."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bbuq.checks import whole
from bbuq.errors import BbuqError
from bbuq.runs.adapter import Adapter, HasLabels, Prepares
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.store.database import StoreBusyError, StoreWriteError
from bbuq.runs.store.records import Runs, load_runs
from bbuq.runs.store.status import status_of
from bbuq.runs.store.store import Store
from bbuq.runs.threads import cores
from bbuq.study.changes import warn_of_changes
from bbuq.study.checking import centre
from bbuq.study.coordinates import declared_coordinates
from bbuq.study.renaming import refuse_renamed
from bbuq.study.rereading import is_current, reading_of, reread
from bbuq.study.runner import Runner, RunOptions, ask
from bbuq.study.tables import read_runs
from bbuq.study.workspace import Workspace
from bbuq.tables import RunTable
from bbuq.terminal import tolerant_streams

if TYPE_CHECKING:  # All that fits is loaded at its first use, so that a study which only runs starts quickly.
    from bbuq.findings.labels import Labels
    from bbuq.fitting import Options
    from bbuq.goals.goal import Goal
    from bbuq.result import Result
    from bbuq.study.analysis import Analysis


@dataclass(frozen=True)
class Defaults:
    """What a study file says, for the calls that say nothing else."""

    jobs: int | None = None
    client: Any = None
    fit: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)
    """The `units`, `descriptions` and `axes` of the outputs."""
    outputs: Sequence[str] | None = None
    """The columns of a table that are outputs, in a study with no model."""
    command: str = ""
    strays: Sequence[Path] = ()
    """Stores beside a study file that has none, whose own study files are gone."""


@dataclass
class Campaign:
    adapter: Adapter | None
    workspace: Workspace
    keep: str
    defaults: Defaults = field(default_factory=Defaults)

    def fit(self, options: Options) -> Result:
        with self.current() as store:
            warn_of_changes(store, self.adapter)
            return self.analysis(store).report(options)

    def pursue(self, goal: Goal[Any], budget: int, how: RunOptions, options: Options | None = None) -> Result:
        """Make runs until the goal ends, and fit them."""
        from bbuq.study.loop import Loop

        options = options or self.options({})
        with self.runner(how) as runner:
            analysis = self.analysis(runner.store)
            Loop(goal, budget, options, [analysis]).run([runner])
            return analysis.report(options)

    @contextmanager
    def handing_out(
        self, n: int, goal: Goal[Any] | None, jobs: int = 1, *, accept_change: bool = False
    ) -> Iterator[tuple[Store, list[int]]]:
        """The ids of the points that are due: of the first `n` or, with a goal, of its next batch.

        They are on record once the block has ended well.
        """
        with self.workspace.writing() as store:
            self.workspace.admit_edits(store, accept_change=accept_change)
            with store.transaction():
                if goal is None:
                    indices = ask(self.workspace, store, n)
                else:
                    from bbuq.study.loop import Loop

                    slots = whole(jobs, "jobs", "Study", least=1)
                    indices = Loop(goal, n, self.options({}), [self.analysis(store)]).next_batch(
                        lambda: slots
                    )
                store.state.handed_out = True
                yield store, indices

    def ask(
        self, n: int, goal: Goal[Any] | None, jobs: int = 1, *, accept_change: bool = False
    ) -> list[Point]:
        with self.handing_out(n, goal, jobs, accept_change=accept_change) as (store, indices):
            return list(map(self.workspace.point, indices, store.points(indices, self.workspace.joint.dim)))

    def event_goal(self, event: str, options: Options, target: float | None = None) -> Goal[Any]:
        """The event is checked as far as the outputs are known."""
        from bbuq.events.language import Event
        from bbuq.goals.events import USUAL_TARGET, EventGoal

        with self.current() as store:
            outputs = self.outputs() or status_of(store).outputs or None
        text = Event(event, self.workspace.joint, outputs, options.derived or {}).text
        return EventGoal(text, target or USUAL_TARGET, options)

    def analysis(self, store: Store) -> Analysis:
        from bbuq.study.analysis import Analysis

        return Analysis(self.workspace, store, self.adapter, self.defaults.command)

    def runs(self, store: Store) -> Runs:
        declared = store.state.reading or {}
        runs = load_runs(store, self.workspace.joint.dim, self.workspace.root if declared else None)
        # With no good run the outputs' shapes are unknown, but their names are not.
        y = runs.y or {name: np.full(len(runs), np.nan) for name in declared}
        return replace(runs, y=y, joint=self.workspace.joint)

    def outputs(self) -> Sequence[str] | None:
        """The outputs' names, where they are known before any run."""
        return list(reading_of(self.adapter) or ()) or self.defaults.outputs

    def options(self, given: Mapping[str, Any]) -> Options:
        """The keywords of a fit, over the study's defaults, and checked."""
        from bbuq.study.analysis import options_of

        return options_of(
            {**self.defaults.fit, **given}, self._labels(), self.workspace.joint, self.outputs()
        )

    def _labels(self) -> Labels:
        from bbuq.findings.labels import Labels

        of_model = Labels.of(**self.adapter.labels()) if isinstance(self.adapter, HasLabels) else Labels()
        return Labels.of(**self.defaults.labels).over(of_model)

    def read_runs(self, file: str | PathLike[str], stored: Sequence[str]) -> RunTable:
        """A table of runs, held to the units and the grids that the study has. `stored` are its outputs."""
        with self.workspace.reading() as store:
            units = {**store.state.imported_units, **self._labels().units}
            grids = {name: at for name, at in store.coordinates().items() if name in stored}
        grids |= declared_coordinates(self.adapter)
        return read_runs(file, self.workspace.joint, self.outputs(), stored, units=units, grids=grids)

    def jobs(self, jobs: int | None) -> int | None:
        jobs = self.defaults.jobs if jobs is None else jobs
        return cores() if jobs == -1 else None if jobs is None else whole(jobs, "jobs", "Study", least=1)

    def prepared(self) -> Adapter:
        if self.adapter is None:
            raise BbuqError(
                "This study has no model to run. Add a [model] table, or run the points yourself: "
                "`bbuq sample` writes them, and `bbuq import` takes the results."
            )
        if isinstance(self.adapter, Prepares):
            self.adapter.prepare(centre(self.workspace.joint))
        return self.adapter

    @contextmanager
    def runner(self, how: RunOptions) -> Iterator[Runner]:
        client = self.defaults.client.for_client(how.client) if self.defaults.client else how.client
        jobs = None if client and how.jobs is None else self.jobs(how.jobs)
        adapter, how = self.prepared(), replace(how, jobs=jobs, client=client)
        refuse_renamed(self.workspace, adapter, self.defaults.strays)
        with tolerant_streams(), self.workspace.writing() as store:
            runner = Runner(self.workspace, store, adapter, how, self.keep)
            with runner.opened():
                yield runner

    @contextmanager
    def current(self) -> Iterator[Store]:
        """The store, with its outputs read as the model now says. If it cannot be written, a copy."""
        with self.workspace.reading() as store, ExitStack() as stack:
            if not is_current(store, self.adapter):
                try:
                    with self.workspace.writing() as writable:
                        reread(writable, self.adapter, self.workspace.root)
                except (StoreBusyError, StoreWriteError):
                    store = stack.enter_context(store.copy())
                    reread(store, self.adapter, self.workspace.root)
            yield store
