"""A study: a model, its uncertain inputs, and the runs made so far."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from bbuq.arrays import Floats
from bbuq.checks import choice, positive, whole
from bbuq.errors import BbuqError
from bbuq.files import as_path
from bbuq.inputs.joint import Joint
from bbuq.runs.adapter import Adapter, BringsInputs
from bbuq.runs.dispatch.dispatcher import local_engine
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.outcomes import Outcome, named_outputs
from bbuq.runs.progress import say
from bbuq.runs.registry import adapter_class
from bbuq.runs.store.folders import clean
from bbuq.runs.store.records import Runs, reason_of
from bbuq.runs.store.status import Status, status_of
from bbuq.runs.store.store import label
from bbuq.study.campaign import Campaign
from bbuq.study.changes import mixing_warnings, warn_of_changes
from bbuq.study.checking import Check, check
from bbuq.study.coordinates import coordinates_of
from bbuq.study.excluding import exclude
from bbuq.study.importing import Imported, import_table
from bbuq.study.overwriting import protect_runs
from bbuq.study.rereading import reread
from bbuq.study.runner import RunOptions
from bbuq.study.tables import write_points, write_runs
from bbuq.study.workspace import Workspace

if TYPE_CHECKING:
    from bbuq.result import Result

KEEP = ("all", "failed", "none")


class Study:
    """Runs a model at a nested sample of its inputs, keeps the runs, and fits them.

    Parameters
    ----------
    model : callable, Adapter or None
        A function, an adapter, or None if the runs are made elsewhere.
    inputs : mapping or Joint, optional
        The distributions by name. By default the model's own, or else those of the store.
    path : path, optional
        The store's folder. Without one, the study lives in memory.
    seed : int, optional
        Fixes the points. By default that of the store, or 0 for a new one.
    design : {"random", "sobol"}, optional
        By default that of the store, or "random" for a new one.
    keep : {"all", "failed", "none"}
        Which runs' folders stay, for a model that leaves files.
    vectorized : bool, optional
        Whether a function takes many points at once. By default, as `bbuq.model` was told.

    Examples
    --------
    >>> import bbuq
    >>> inputs = {"x": bbuq.Uniform(0, 1)}
    >>> study = bbuq.Study(lambda x: 2 * x, inputs)
    >>> study.run(12, progress=False)
    >>> study
    <Study in memory: 12 good runs, 0 failed>
    """

    def __init__(
        self,
        model: Adapter | Callable[..., Any] | None = None,
        inputs: Mapping[str, Any] | Joint | None = None,
        *,
        path: str | PathLike[str] | None = None,
        seed: int | None = None,
        design: str | None = None,
        keep: str = "all",
        vectorized: bool | None = None,
    ) -> None:
        choice(keep, "keep", "Study", KEEP)
        adapter = _adapter_of(model, vectorized)
        if inputs is None and isinstance(adapter, BringsInputs) and callable(adapter.inputs):
            inputs = adapter.inputs()
        joint = None if inputs is None else Joint.of(inputs)
        self._workspace = Workspace(joint, None if path is None else as_path(path).absolute(), seed, design)
        self._campaign = Campaign(adapter, self._workspace, keep)

    def __repr__(self) -> str:
        status = self.status()
        return f"<Study in {self.path or 'memory'}: {status.ok} good runs, {status.failed} failed>"

    @property
    def path(self) -> Path | None:
        """The store's folder, or None for a study in memory."""
        return self._workspace.path

    @property
    def runs(self) -> Runs:
        """The finished runs, read from the store anew at each use.

        Returns
        -------
        Runs

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(lambda x: {"both": [x, -x]}, inputs)
        >>> study.run(3, progress=False)
        >>> study.runs.y["both"].shape
        (3, 2)
        """
        with self._campaign.current() as store:
            return self._campaign.runs(store)

    def status(self) -> Status:
        """How the study stands. This works while another process is running it.

        Returns
        -------
        Status
            The counts `ok`, `failed` and `pending`, the `failures` by kind, and `seconds_left`.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(None, inputs)
        >>> study.tell(study.ask(3)[0], bbuq.Failure("diverged"))
        >>> status = study.status()
        >>> status.pending, status.failures[0].reason
        (2, 'diverged')
        """
        with self._campaign.current() as store:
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
        keep_going: bool = False,
    ) -> None:
        """Bring the study to `n` points in all. Those that have a run are not run again.

        Parameters
        ----------
        n : int
            The number of design points. A smaller number than before runs and removes nothing.
        jobs : int, optional
            The runs that go at a time: by default 1, and at -1 one for each core.
        client : distributed.Client or str, optional
            A Dask client, or the address of a scheduler, whose workers make the runs.
        retry_failed : bool
            Make the failed runs again.
        accept_change : bool
            Go on though the model, or the inputs' distributions, have changed. Later results say so.
        redo_changed : bool
            Take a changed model, and first make again the runs of all others.
        isolate : bool
            Put a function in a worker process even at one job, so that it cannot crash this one.
        progress : bool
            Show the progress on stderr.
        keep_going : bool
            Go on even if runs that were going well keep failing, and record those points as failed.

        Raises
        ------
        BbuqError
            If the model has changed, if its first runs all fail, or if later ones keep failing.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> calls = []
        >>> study = bbuq.Study(lambda x: calls.append(x) or x, inputs)
        >>> study.run(4, progress=False)
        >>> study.run(6, progress=False)
        >>> len(calls)
        6
        """
        n = self._workspace.count("n", n)
        how = RunOptions(
            jobs, client, retry_failed, accept_change, redo_changed, isolate, progress, keep_going
        )
        with self._campaign.runner(how) as runner:
            runner.run(n)

    def fit(self, **options: Any) -> Result:
        """Fit the good runs. A stored study keeps the result, so unchanged runs are not fitted twice.

        Parameters
        ----------
        **options
            The options of `bbuq.fit`, such as `method`, `confidence` and `derived`.

        Returns
        -------
        Result

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(lambda x: 4 * x, inputs)
        >>> study.run(12, progress=False)
        >>> print(f"{study.fit(method='omp', order=1)['y'].mean.value:.3f}")
        2.000
        """
        return self._campaign.fit(self._campaign.options(options))

    def refine(
        self,
        error: float | None = None,
        max_runs: int = 1000,
        *,
        event: str | None = None,
        jobs: int | None = None,
        client: Any = None,
        retry_failed: bool = False,
        accept_change: bool = False,
        redo_changed: bool = False,
        isolate: bool = False,
        progress: bool = True,
        keep_going: bool = False,
        **options: Any,
    ) -> Result:
        """Add runs until the upper bound of every output's error meets a target, or the budget is spent.

        With an `event`, the runs are aimed at that instead, until its probability is known well enough.

        Parameters
        ----------
        error : float
            The target, as a share of each output's standard deviation. For an event it is the half-width
            of the interval as a share of the probability, and 0.1 by default.
        max_runs : int
            The most runs in all, not counting imported extras.
        event : str, optional
            Such as "max(stress) > 250e6". See `Result.probability`.
        jobs, client, retry_failed, accept_change, redo_changed, isolate, progress, keep_going
            As for `run`.
        **options
            As for `fit`.

        Returns
        -------
        Result
            The last fit. Its `refinement` has `met`, `history` and `forecast`.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(lambda x: x**2, inputs)
        >>> study.refine(0.01, method="omp", order=2, progress=False).refinement.met
        True
        """
        from bbuq.goals.accuracy import AccuracyGoal

        target = None if error is None else positive(error, "error", "The target")
        budget, chosen = self._workspace.count("max_runs", max_runs), self._campaign.options(options)
        if chosen.confidence is None:
            raise BbuqError("Refining needs the error's upper bound. Give a confidence, such as 0.95.")
        how = RunOptions(
            jobs, client, retry_failed, accept_change, redo_changed, isolate, progress, keep_going
        )
        if event is not None:
            goal = self._campaign.event_goal(event, chosen, target)
            result = self._campaign.pursue(goal, budget, how, chosen)
            return replace(result, refinement=result.aims.get(goal.name))
        if target is None:
            raise BbuqError('Give a target, as in refine(0.02), or an event, as in refine(event="y > 3").')
        return self._campaign.pursue(AccuracyGoal(target, chosen), budget, how, chosen)

    def check(
        self, *, jobs: int | None = None, isolate: bool = False, folder: str | PathLike[str] | None = None
    ) -> Check:
        """Try the model at the centre twice and at three other points. Nothing is stored.

        Parameters
        ----------
        jobs, isolate
            As for `run`.
        folder : path, optional
            Where to keep the runs' files. By default they are removed.

        Returns
        -------
        Check
            With `ok`, `warnings` and the `trials`. Printed, it also shows the decks and each value read.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> bbuq.Study(lambda x: 0 * x, inputs).check().warnings[-1]
        "Output 'y' does not move: ..."
        """
        adapter = self._campaign.prepared()
        with ExitStack() as stack:
            root = folder or stack.enter_context(tempfile.TemporaryDirectory(prefix="bbuq-check-"))
            engine = local_engine(adapter, self._campaign.jobs(jobs) or 1, isolate)
            stack.callback(engine.close)
            derived = self._campaign.options({}).derived if self._campaign.defaults.fit else None
            return check(adapter, self._workspace.joint, engine, Path(root).absolute(), derived or {})

    def clean(self, *, keep_failed: bool = False) -> int:
        """Remove the runs' folders. The record stays, but no new output can then be read from those runs.

        Parameters
        ----------
        keep_failed : bool
            Leave the folders of failed runs.

        Returns
        -------
        int
            The bytes freed.

        Examples
        --------
        >>> import bbuq
        >>> from bbuq_adapters import Executable
        >>> model = Executable(command=["echo", "{{ x }}"], outputs={"y": {"column": 1}})
        >>> study = bbuq.Study(model, {"x": bbuq.Uniform(0, 1)})
        >>> study.run(2, progress=False)
        >>> study.clean() > 0, study.runs.folders, len(study.runs)
        (True, [None, None], 2)
        """
        if self.path and not self.path.exists():
            return 0
        with self._workspace.writing() as store:
            # Outputs that were added since the runs are read while their files are still there.
            reread(store, self._campaign.adapter, self._workspace.root)
            return clean(store, self._workspace.root, keep_failed=keep_failed)

    def exclude(self, runs: int | Iterable[int], *, undo: bool = False) -> list[int]:
        """Keep runs out of every fit. They stay on record and are not made again, and the report names them.

        Parameters
        ----------
        runs : int or list of int
            Their numbers, as the report shows them: from 1, and from -1 downward for extra runs.
        undo : bool
            Take these runs back into the fits instead.

        Returns
        -------
        list of int
            The numbers of all the runs that are now excluded.

        Examples
        --------
        >>> import bbuq
        >>> study = bbuq.Study(lambda x: 2 * x, {"x": bbuq.Uniform(0, 1)})
        >>> study.run(12, progress=False)
        >>> study.exclude([3, 7])
        [3, 7]
        >>> len(study.runs), study.fit().runs.total
        (12, 10)
        """
        with self._workspace.writing() as store:
            return exclude(store, runs, undo=undo)

    def ask(
        self, n: int, *, event: str | None = None, jobs: int = 1, accept_change: bool = False
    ) -> list[Point]:
        """Give those of the first `n` points that have no run yet, for you to run and `tell`.

        Parameters
        ----------
        n : int
            The number of design points in all or, with an event, the budget.
        event : str, optional
            Give only the next batch of a refinement that is aimed at it. The batch after that comes once
            all of these are told, and is empty when the refinement has ended.
        jobs : int
            The runs that you make at a time. An aimed batch is a multiple of it.
        accept_change : bool
            Go on though the inputs' distributions have changed.

        Returns
        -------
        list of Point
            Each has its `index` in the design, its `values` by input, and a `seed` for a random solver.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(None, inputs)
        >>> study.tell(study.ask(3)[1], 0.5)
        >>> [point.index for point in study.ask(3)]
        [0, 2]
        """
        n = self._workspace.count("n", n)
        goal = None if event is None else self._campaign.event_goal(event, self._campaign.options({}))
        return self._campaign.ask(n, goal, jobs, accept_change=accept_change)

    def tell(self, point: Point | int, outputs: object) -> None:
        """Record what came of a point.

        Parameters
        ----------
        point : Point or int
            A point from `ask`, or its index. It must not have a good run already.
        outputs : number, array, mapping, named tuple or Failure
            What a function would return. An output with no name is "y".

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> study = bbuq.Study(None, inputs)
        >>> for point in study.ask(4):
        ...     study.tell(point, {"square": point.values["x"] ** 2})
        >>> study.runs
        <4 runs, 0 failed; outputs: square>
        """
        index = point.index if isinstance(point, Point) else whole(point, "point", "tell")
        with self._workspace.writing() as store:
            if not store.was_offered(index):
                raise BbuqError(f"Point {index} was never asked for. Get the points from `ask` first.")
            entry = store.entry(index)
            if entry and not reason_of(entry, store.agreement()):
                raise BbuqError(f"Point {index} ({label(index)}) has its outputs already. Tell it only once.")
            store.record([Outcome.of(index, named_outputs(outputs))], None)

    def sample(
        self,
        n: int,
        file: str | PathLike[str] | TextIO | None = None,
        *,
        pending: bool = False,
        event: str | None = None,
        jobs: int = 1,
        accept_change: bool = False,
    ) -> Floats:
        """Give the first `n` points, to be run elsewhere and brought back with `import_runs`.

        Parameters
        ----------
        n : int
            The number of design points in all.
        file : path or text stream, optional
            Where to write them as CSV too. A table that holds results is not replaced.
        pending : bool
            Leave out the points that have a run.
        event, jobs, accept_change
            As for `ask`.

        Returns
        -------
        ndarray of shape (points, columns)
            In the inputs' own units. A random field has a column for each mode.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> bbuq.Study(None, inputs).sample(5).shape
        (5, 1)
        """
        n = self._workspace.count("n", n)
        goal = None if event is None else self._campaign.event_goal(event, self._campaign.options({}))
        with self._campaign.handing_out(n, goal, jobs, accept_change=accept_change) as (store, due):
            indices = due if pending or goal else range(n)
            x = store.points(indices, self._workspace.joint.dim)
            if file is not None:
                write_points(_target(file), self._workspace.joint, indices, x)
        return x

    def import_runs(self, file: str | PathLike[str]) -> Imported:
        """Add a table's runs: all of them or, if a row contradicts a stored run, none.

        Parameters
        ----------
        file : path
            A table with a column for each input and output.

        Returns
        -------
        Imported
            The counts of rows that `filled` the study's own points, were `extra`, or were `known`.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> import numpy as np
        >>> x = np.linspace(0.04, 0.96, 12)
        >>> np.savetxt("line.csv", np.c_[x, 4 * x], delimiter=",", header="x,y")
        >>> study = bbuq.Study(None, inputs)
        >>> study.import_runs("line.csv").extra, study.import_runs("line.csv").known
        (12, 12)
        """
        table = self._campaign.read_runs(file, self.status().outputs)
        with self._workspace.writing() as store:
            reread(store, self._campaign.adapter, self._workspace.root)
            return import_table(self._workspace, store, self._campaign.adapter, table, Path(file))

    def export_runs(self, file: str | PathLike[str] | TextIO) -> int:
        """Write all finished runs as CSV.

        Parameters
        ----------
        file : path or text stream
            A table that holds results which the study has not is not replaced.

        Returns
        -------
        int
            The number of runs written.

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> import sys
        >>> study = bbuq.Study(None, inputs)
        >>> study.tell(study.ask(1)[0], 7.5)
        >>> study.export_runs(sys.stdout)
        run,x,y,status,reason
        1,0...,7.5,ok,
        1
        """
        with self._campaign.current() as store:
            runs, target = self._campaign.runs(store), _target(file)
            if isinstance(target, Path):
                protect_runs(target, self._workspace.joint, store, runs)
            warn_of_changes(store, self._campaign.adapter)
            for warning in mixing_warnings(store):
                say(f"Warning: {warning}")
            coordinates = coordinates_of(runs.y, self._campaign.adapter, store.coordinates())
        write_runs(target, self._workspace.joint, runs, coordinates)
        return len(runs)

    def fit_table(self, file: str | PathLike[str], **options: Any) -> Result:
        """Fit a table of runs of this study's inputs. Nothing is stored.

        Parameters
        ----------
        file : path
            A table with a column for each input and output.
        **options
            As for `fit`.

        Returns
        -------
        Result

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"x": bbuq.Uniform(0, 1)}
        >>> import numpy as np
        >>> x = np.linspace(0.04, 0.96, 12)
        >>> np.savetxt("line.csv", np.c_[x, 4 * x], delimiter=",", header="x,y")
        >>> result = bbuq.Study(None, inputs).fit_table("line.csv", method="omp", order=1)
        >>> print(f"{result['y'].mean.value:.3f}")
        2.000
        """
        from bbuq.study.analysis import fit_table

        chosen = self._campaign.options(options)
        return fit_table(
            self._workspace.joint, Path(file), self._campaign.outputs(), self._campaign.adapter, chosen
        )


def campaign_of(study: Study) -> Campaign:
    """The rest of bbuq reaches it here, since every member of `Study` is promised to users."""
    return study._campaign


def _adapter_of(model: object, vectorized: bool | None) -> Adapter | None:
    if isinstance(model, type) and issubclass(model, Adapter):
        raise BbuqError(f"The model {model.__name__} is a class. Give an instance: {model.__name__}(...).")
    if model is None or isinstance(model, Adapter):
        return model
    if not callable(model):
        cure = " bbuq.open_study opens a study file." if isinstance(model, str | PathLike) else ""
        cure = " An adapter needs `identity` as well as `run`." if hasattr(model, "run") else cure
        raise BbuqError(f"The model must be a function, an adapter or None, not {model!r:.60}.{cure}")
    return adapter_class("function")(function=model, vectorized=vectorized)


def _target(file: str | PathLike[str] | TextIO) -> Path | TextIO:
    return Path(file) if isinstance(file, str | PathLike) else file
