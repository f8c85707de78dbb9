"""A study: a model, its uncertain inputs, and the runs made so far."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from bbuq.arrays import Floats
from bbuq.checks import choice, positive, whole
from bbuq.errors import BbuqError
from bbuq.files import as_path
from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import Adapter, BringsInputs, Failure, Prepares
from bbuq.runs.dispatch.engines import Engine, cores
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.dispatch.local import local_engine
from bbuq.runs.outcomes import Outcome
from bbuq.runs.progress import say
from bbuq.runs.registry import adapter_class
from bbuq.runs.store.database import StoreBusyError, StoreWriteError
from bbuq.runs.store.records import Runs, load_runs, reasons_of
from bbuq.runs.store.status import Status, status_of
from bbuq.runs.store.store import Store, label
from bbuq.study.changes import mixing_warnings, tell_of_changes
from bbuq.study.checking import Check, centre, check
from bbuq.study.rereading import is_current, reading_of, reread
from bbuq.study.runner import Runner, ask
from bbuq.study.workspace import Workspace

if TYPE_CHECKING:
    from bbuq.fitting import Options
    from bbuq.result import Result
    from bbuq.study.importing import Imported

KEEP = ("all", "failed", "none")


@dataclass(frozen=True)
class Defaults:
    """What a study file says, for the calls that say nothing else."""

    jobs: int | None = None
    client: Any = None
    fit: Mapping[str, Any] = field(default_factory=dict)
    outputs: Sequence[str] | None = None
    """The columns of a table that are outputs, in a study with no model."""
    command: str = ""


class Study:
    """Runs a model at a nested sample of its inputs, keeps the runs, and fits them.

    `model` is a function, an adapter, or None if the runs are made elsewhere. `path` is the store's
    folder; without one the study lives in memory. `inputs`, `seed` and `design` default to those of the
    store, and for a new one to the model's inputs, 0 and `"random"`. `keep` says which runs' folders
    stay: `"all"`, `"failed"` or `"none"`.
    """

    def __init__(
        self,
        model: Adapter | Callable[..., Any] | None = None,
        inputs: Mapping[str, Any] | None = None,
        *,
        path: str | PathLike[str] | None = None,
        seed: int | None = None,
        design: str | None = None,
        keep: str = "all",
        vectorized: bool | None = None,
    ) -> None:
        choice(keep, "keep", "Study", KEEP)
        self._adapter, self._keep, self._defaults = _adapter_of(model, vectorized), keep, Defaults()
        if inputs is None and isinstance(self._adapter, BringsInputs) and callable(self._adapter.inputs):
            inputs = self._adapter.inputs()
        joint = None if inputs is None else Joint.of(inputs)
        self._workspace = Workspace(joint, None if path is None else as_path(path).absolute(), seed, design)

    def __repr__(self) -> str:
        status = self.status()
        return f"<Study in {self.path or 'memory'}: {status.ok} good runs, {status.failed} failed>"

    @property
    def path(self) -> Path | None:
        return self._workspace.path

    @property
    def runs(self) -> Runs:
        """The finished runs, read from the store anew."""
        with self._current() as store:
            return self._runs(store)

    def _runs(self, store: Store) -> Runs:
        declared = store.fact("reading", {})
        runs = load_runs(store, self._workspace.joint.dim, self._workspace.root if declared else None)
        # With no good run the outputs' shapes are unknown, but their names are not.
        return runs if runs.y else replace(runs, y={name: np.full(len(runs), np.nan) for name in declared})

    def status(self) -> Status:
        with self._current() as store:
            return status_of(store)

    def run(
        self,
        n: int,
        *,
        jobs: int | None = None,
        client: Any = None,
        retry_failed: bool = False,
        accept_change: bool = False,
        redo_changed: bool = False,
        isolate: bool = False,
        progress: bool = True,
    ) -> None:
        """Bring the study to `n` points in all. Those that have a run are not run again.

        `jobs` runs go at a time: by default 1, at -1 one per core. `client` is a Dask client or a
        scheduler's address. `isolate` puts a function in a worker process even at one job, so that it
        cannot crash this one. `redo_changed` takes a changed model, and first makes again the runs of all
        others.
        """
        n = self._workspace.count("n", n)
        with self._runner(jobs, client, isolate, accept_change or redo_changed) as runner:
            if redo_changed:
                runner.redo(show=progress)
            runner.run(n, retry_failed=retry_failed, show=progress)

    def fit(self, **options: Any) -> Result:
        """Fit the good runs. Takes the options of `bbuq.fit`."""
        from bbuq.study import analysis, refinement

        chosen = self._options(options)
        with self._current() as store:
            runs, origin = analysis.gather(self._workspace, store, self._adapter, self._defaults.command)
            record = store.fact("refinement")
            tell_of_changes(store, self._adapter)
        result = analysis.fit(self._workspace, runs, origin, chosen)
        return refinement.with_history(result, record, chosen, len(runs))

    def refine(
        self,
        error: float,
        max_runs: int = 1000,
        *,
        jobs: int | None = None,
        client: Any = None,
        retry_failed: bool = False,
        accept_change: bool = False,
        redo_changed: bool = False,
        isolate: bool = False,
        progress: bool = True,
        **options: Any,
    ) -> Result:
        """Add runs until every output's error is surely at most `error`, or until there are `max_runs`.

        `result.refinement.met` says which it was. Takes the options of `run` and of `fit`.
        """
        from bbuq.study import analysis, refinement

        target = positive(error, "error", "The target")
        budget, chosen = self._workspace.count("max_runs", max_runs), self._options(options)
        if chosen.confidence is None:
            raise BbuqError("Refining needs the error's upper bound. Give a confidence, such as 0.95.")
        with self._runner(jobs, client, isolate, accept_change or redo_changed) as runner:
            if redo_changed:
                runner.redo(show=progress)

            def run(n: int) -> None:
                nonlocal retry_failed
                runner.run(n, retry_failed=retry_failed, show=progress)
                retry_failed = False

            def fit() -> Result:
                gathered = analysis.gather(
                    self._workspace, runner.store, self._adapter, self._defaults.command
                )
                return analysis.fit(self._workspace, *gathered, chosen)

            dim = self._workspace.joint.dim
            return refinement.refine(
                runner.store, run, fit, chosen, target=target, budget=budget, dim=dim, show=progress
            )

    def check(
        self, *, jobs: int | None = None, isolate: bool = False, folder: str | PathLike[str] | None = None
    ) -> Check:
        """Try the model at the centre twice and at three other points. Nothing is stored.

        The runs' files are kept only if a `folder` is given.
        """
        adapter = self._prepared()
        with ExitStack() as stack:
            root = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bbuq-check-"))
            engine = local_engine(adapter, self._jobs(jobs) or 1, isolate)
            stack.callback(engine.close)
            return check(adapter, self._workspace.joint, engine, Path(root).absolute())

    def ask(self, n: int) -> list[Point]:
        """Those of the first `n` points that have no run yet, for you to run and `tell`."""
        with self._workspace.writing() as store:
            indices = ask(self._workspace, store, self._workspace.count("n", n))
            store.note(**{"handed out": True})
            x = store.points(indices, self._workspace.joint.dim)
        return [
            Point(index, self._workspace.joint.values(row)) for index, row in zip(indices, x, strict=True)
        ]

    def tell(self, point: Point | int, outputs: object) -> None:
        """Record a point's outputs: a number, an array, a dict of them, or a `Failure`."""
        index = point.index if isinstance(point, Point) else whole(point, "point", "tell", least=0)
        answer = outputs if isinstance(outputs, Mapping | Failure) else {"y": outputs}
        with self._workspace.writing() as store:
            if index >= store.design_size():
                raise BbuqError(f"Point {index} was never asked for. Get the points from `ask` first.")
            entry = store.entry(index)
            if entry and not reasons_of([entry], store.agreement())[0]:
                raise BbuqError(
                    f"Point {index} ({label(index)}) has its outputs already. Tell each point once."
                )
            store.record([Outcome.of(index, answer)], None)

    def sample(
        self, n: int, file: str | PathLike[str] | TextIO | None = None, *, pending: bool = False
    ) -> Floats:
        """The first `n` points, (n, d), also as CSV in `file`. With `pending`, only those with no run."""
        from bbuq.study.tables import write_points

        n = self._workspace.count("n", n)
        with self._workspace.writing() as store, store.transaction():
            missing = ask(self._workspace, store, n)
            store.note(**{"handed out": True})
            indices = missing if pending else range(n)
            x = store.points(indices, self._workspace.joint.dim)
            if file is not None:
                write_points(_target(file), self._workspace.joint, indices, x)
        return x

    def import_runs(self, file: str | PathLike[str]) -> Imported:
        """Add a table's runs. Rows that are the study's own points fill them, and others are extra runs."""
        from bbuq.study.importing import import_table
        from bbuq.study.tables import read_runs

        table = read_runs(file, self._workspace.joint, self._outputs())
        with self._workspace.writing() as store:
            reread(store, self._adapter, self._workspace.root)
            return import_table(self._workspace, store, table, Path(file))

    def export_runs(self, file: str | PathLike[str] | TextIO) -> int:
        """Write all finished runs as CSV, and give their number. A table of other results is not replaced."""
        from bbuq.study.overwriting import protect_runs
        from bbuq.study.tables import write_runs

        with self._current() as store:
            runs, target = self._runs(store), _target(file)
            if isinstance(target, Path):
                protect_runs(target, self._workspace.joint, store, runs)
            tell_of_changes(store, self._adapter)
            for warning in mixing_warnings(store):
                say(f"Warning: {warning}")
        write_runs(target, self._workspace.joint, runs)
        return len(runs)

    def fit_table(self, file: str | PathLike[str], **options: Any) -> Result:
        """Fit a table of runs of this study's inputs. Nothing is stored."""
        from bbuq.study.analysis import fit_table

        chosen = self._options(options)
        return fit_table(self._workspace.joint, Path(file), self._outputs(), self._adapter, chosen)

    def _outputs(self) -> Sequence[str] | None:
        return list(reading_of(self._adapter) or ()) or self._defaults.outputs

    def _options(self, given: Mapping[str, Any]) -> Options:
        from bbuq.study.analysis import options_of

        return options_of({**self._defaults.fit, **given}, self._workspace.joint)

    def _jobs(self, jobs: int | None) -> int | None:
        jobs = self._defaults.jobs if jobs is None else jobs
        return cores() if jobs == -1 else None if jobs is None else whole(jobs, "jobs", "Study", least=1)

    def _prepared(self) -> Adapter:
        if self._adapter is None:
            raise BbuqError(
                "This study has no model to run. Add a [model] table, or run the points yourself: "
                "`bbuq sample` writes them, and `bbuq import` takes the results."
            )
        if isinstance(self._adapter, Prepares):
            self._adapter.prepare(centre(self._workspace.joint))
        return self._adapter

    @contextmanager
    def _runner(self, jobs: int | None, client: Any, isolate: bool, accept_change: bool) -> Iterator[Runner]:
        client = self._defaults.client if client is None else client
        count = self._jobs(jobs) if jobs is not None or not client else None
        adapter = self._prepared()

        def start(crashed: bool) -> Engine:
            if not client:
                return local_engine(adapter, count or 1, isolate or crashed)
            from bbuq.runs.cluster.engine import Cluster

            return Cluster(adapter, client, count)

        with self._workspace.writing() as store:
            runner = Runner(self._workspace, store, adapter, start, self._keep)
            with runner.opened(accept_change=accept_change):
                yield runner

    @contextmanager
    def _current(self) -> Iterator[Store]:
        """The store, with its outputs read as the model now says. If it cannot be written, a copy."""
        with self._workspace.reading() as store:
            if is_current(store, self._adapter):
                yield store
                return
            with ExitStack() as stack:
                try:
                    with self._workspace.writing() as writable:
                        reread(writable, self._adapter, self._workspace.root)
                except (StoreBusyError, StoreWriteError):
                    store = stack.enter_context(store.copy())
                    reread(store, self._adapter, self._workspace.root)
                yield store


def _adapter_of(model: object, vectorized: bool | None) -> Adapter | None:
    if isinstance(model, type) and issubclass(model, Adapter):
        raise BbuqError(f"The model {model.__name__} is a class. Give an instance: {model.__name__}(...).")
    if model is None or isinstance(model, Adapter):
        return model
    if not callable(model):
        cure = "bbuq.open_study opens a study file." if isinstance(model, str | PathLike) else ""
        cure = "An adapter needs `identity` as well as `run`." if hasattr(model, "run") else cure
        raise BbuqError(
            f"The model must be a function, an adapter or None, not {model!r:.60}. {cure}".strip()
        )
    return adapter_class("function")(function=model, vectorized=vectorized)


def _target(file: str | PathLike[str] | TextIO) -> Path | TextIO:
    return Path(file) if isinstance(file, str | PathLike) else file
