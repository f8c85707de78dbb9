"""Making runs: finding the points that have none, and recording what came of them."""

import shutil
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bbuq.errors import BbuqError, NoResultError
from bbuq.origins import CHOSEN, PointOrigin
from bbuq.runs.adapter import Adapter, UsesSeeds
from bbuq.runs.dispatch.dispatcher import Dispatcher, local_engine
from bbuq.runs.dispatch.engines import Engine
from bbuq.runs.dispatch.execution import Point
from bbuq.runs.outcomes import Axes, Outcome, Shapes
from bbuq.runs.progress import progress, say, size
from bbuq.runs.store.database import unwritable
from bbuq.runs.store.folders import bytes_in
from bbuq.runs.store.records import is_local, reason_of
from bbuq.runs.store.state import Activity
from bbuq.runs.store.status import FailureKind, commonest_failures
from bbuq.runs.store.store import Store, label
from bbuq.study.cautions import cautions_of
from bbuq.study.changes import admit, identity_of, note_working_state, runs_of_other_models
from bbuq.study.outages import Streak
from bbuq.study.rereading import reading_of, reread
from bbuq.study.workspace import Workspace

FIRST_FAILURES = 10
"""So many failures with no good run show a broken set-up, and not a region where the model fails."""
CONTROLS = 3
"""So many plain points that fail after a whole batch of aimed ones show a fault of the surroundings."""
_LOW_DISK = 256_000  # With fewer free bytes no run starts, so that commits still fit.
_FULL_DISK = 16_000  # With fewer than these, no run is believed.
_ODD_FROM_CODE = 0.5  # This share of a function's runs may have another shape.
_ODD_FROM_FILES = 0.1  # A program's share is less, since a printed curve that varies needs a grid.


@dataclass(frozen=True)
class RunOptions:
    """The keywords of `Study.run`."""

    jobs: int | None = None
    client: Any = None
    retry_failed: bool = False
    accept_change: bool = False
    redo_changed: bool = False
    isolate: bool = False
    progress: bool = True
    keep_going: bool = False

    def start_engine(self, adapter: Adapter, store: Path | None) -> Engine:
        if getattr(self.client, "kind", None):
            from bbuq.runs.cluster.queue_engine import Queue

            return Queue(adapter, self.client, self.jobs, store and store / "jobs")
        if self.client:
            from bbuq.runs.cluster.engine import Cluster

            return Cluster(adapter, self.client, self.jobs)
        return local_engine(adapter, self.jobs or 1, self.isolate)


def ask(workspace: Workspace, store: Store, n: int, *, retry_failed: bool = False) -> list[int]:
    """Make `n` the study's target, and give the points below it that are still to be run."""
    with store.transaction():
        workspace.extend(store, n)
        store.state.target = n
        entries, agreement = store.entries(), store.agreement()
    done = {entry.id for entry in entries if not (retry_failed and reason_of(entry, agreement))}
    return [index for index in range(n) if index not in done]


def check_shapes(store: Store, *, least: int = 2) -> None:
    """Refuse an output whose length or axis varies. The odd run of another shape is merely a failed one."""
    agreement, counts = store.agreement(), store.good_counts()
    odd, total = sum(counts[key] for key in agreement.misshapen), sum(counts.values())
    from_files = store.state.reading is not None
    if odd >= least and odd > (_ODD_FROM_FILES if from_files else _ODD_FROM_CODE) * total:
        first = next(e for e in store.entries() if e.state == "ok" and e.schema in agreement.misshapen)
        cure = (
            "Put it on a common grid: in [outputs], give it `against` (the column of its coordinate) and "
            "`grid = { from = ..., to = ..., points = ... }`. It is then read again from the kept files."
            if from_files
            else "Make the model put it on a common grid, such as with numpy.interp."
        )
        raise BbuqError(
            f"In {label(first.id)}, {agreement.faults[first.schema]}; {odd} of {total} runs differ so. "
            f"An output must have the same entries in every run. {cure} No run is lost."
        )


class Runner:
    """Runs the model. The engine starts when there is first something to run, and lasts until the end."""

    def __init__(self, workspace: Workspace, store: Store, adapter: Adapter, options: RunOptions, keep: str):
        self.workspace, self.store, self.options = workspace, store, options
        self._adapter, self._keep = adapter, keep
        self._reading = reading_of(adapter)
        self._root: Path | None = None if self._reading is None else workspace.root
        self._engine: Engine | None = None
        self._ended: Counter[bool] = Counter()
        """The runs that the progress counts, by whether they failed."""
        self._shapes: Counter[tuple[Shapes, Axes]] = Counter()
        self._ragged: BbuqError | None = None
        self._failures = 0
        self._any_good = False
        self._streak = Streak(0, 0)
        self._watched: set[int] = set()
        """The points that count towards the streak: those that have had no run."""
        self._latest_failure: Outcome | None = None
        self._forecast_given = False
        self._redoing: set[int] = set()
        """Runs that are being made again, and whose numbers only a good run may replace."""

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Admit the model, and make again the runs of other models if that was asked for."""
        accept_change = self.options.accept_change or self.options.redo_changed
        self.store.verify()
        state, identity = self.store.state, identity_of(self._adapter)
        cautions = cautions_of(self._adapter, self.workspace.joint)
        # First, as runs that corrected outputs make good must not be dropped for a changed model.
        reread(self.store, self._adapter, self._root or Path())
        with self.store.transaction():
            admit(self.store, self._adapter, identity, accept_change=accept_change)
            self.workspace.admit_edits(self.store, accept_change=self.options.accept_change)
            if self._reading != state.reading:
                state.reading = self._reading
            if cautions != state.cautions:
                state.cautions = cautions
            if state.seeded != (isinstance(self._adapter, UsesSeeds) and self._adapter.uses_seed()):
                state.seeded = not state.seeded
        for caution in cautions:
            say(f"Warning: {caution}")
        try:
            if self.options.redo_changed:
                self._redo()
            yield
        finally:
            if self._engine:
                self._engine.close()
                with suppress(BbuqError):  # A disk that is full has been reported already.
                    state.activity = None
                    if getattr(self._adapter, "keeps_state", False):
                        note_working_state(self.store, self._adapter, identity)

    def run(self, n: int) -> None:
        """Bring the study to `n` points."""
        retry = self.options.retry_failed
        if not retry:
            check_shapes(self.store)
        self._make(ask(self.workspace, self.store, n, retry_failed=retry), n)
        if retry:
            self._retry(*CHOSEN)

    def resume(self) -> None:
        """Get ready for a goal's batches: make the failed runs again, if that was asked for."""
        if self.options.retry_failed:
            self._retry(PointOrigin.DESIGN, *CHOSEN)
        check_shapes(self.store)

    def _retry(self, *origins: PointOrigin) -> None:
        self.make(
            [entry.id for entry in self.store.unusable(self.store.agreement()) if entry.origin in origins]
        )

    def slots(self) -> int:
        """How many runs can go at a time."""
        return self._started().capacity

    def make(self, indices: list[int], spare: int = 0) -> None:
        """Run a batch of stored points, and at most `spare` others.

        Aimed points may well all fail by themselves. If they do, plain points show whether anything works.
        """
        aimed = bool(indices) and set(indices) <= set(self.store.pending_aimed())
        self._make(indices, self.store.tally().finished + len(indices))
        if not aimed or self._ended[False] or self.options.keep_going or spare < CONTROLS:
            return
        for _ in range(CONTROLS):
            tally = self.store.tally()
            self._make(control := ask(self.workspace, self.store, tally.designed + 1)[:1], tally.finished + 1)
            if self._ended[False]:
                return
            indices = indices + control
        outage = self._stopped(len(indices))
        self.store.drop(indices)
        raise outage

    def _redo(self) -> None:
        """Make again the runs of the study's other models."""
        schemas = self.store.schemas()
        entries = [e for e in runs_of_other_models(self.store) if not schemas[e.schema].imported]
        if entries:
            say(f"Making again the {len(entries)} runs of other models.")
        self._redoing = {entry.id for entry in entries if entry.state == "ok"}
        self._make([entry.id for entry in entries], len(entries))
        self._redoing = set()

    def _make(self, indices: list[int], n: int) -> None:
        """Run `indices`, which are what is left of `n` points."""
        if not indices:
            return
        self._any_good, self._ended = bool(self.store.agreement().shapes), Counter()
        engine, joint = self._begin(), self.workspace.joint
        x = self.store.points(indices, joint.dim)
        rows = {index: row for row, index in enumerate(indices)}

        def point(index: int) -> Point:
            return self.workspace.point(index, x[rows[index]])

        self._watch(indices)
        slots = self.slots()
        try:
            with progress(n - len(indices), n, show=self.options.progress) as self._advance:
                Dispatcher(engine, self._adapter, indices, point, self._root, self._record, self._halt).run()
        finally:
            if outage := self._outage():
                self.store.drop(self._streak.suspects(slots))
        if outage:
            raise outage
        if error := self._all_failed():
            raise error
        check_shapes(self.store)

    def _watch(self, indices: list[int]) -> None:
        entries = self.store.entries()
        made = [entry for entry in entries if entry.origin is PointOrigin.DESIGN]
        good = sum(entry.state == "ok" for entry in made)
        self._streak, self._to_make = Streak(good, len(made) - good), len(indices)
        unmade = set(indices) - {entry.id for entry in entries} - set(self.store.pending_aimed())
        self._watched = set() if self.options.keep_going else unmade

    def _record(self, outcomes: Sequence[Outcome]) -> None:
        if self._root and self._free_space() < _FULL_DISK:
            # The solver may have been cut short in the middle of a number, or failed for no fault of its own.
            raise unwritable(self._root, "the disk is full")
        unwanted = self._detach_folders(outcomes)
        refused = {o.index: o.reason for o in outcomes if o.reason and o.index in self._redoing}
        self.store.record([o for o in outcomes if o.index not in refused], self._reading)
        for index, reason in refused.items():
            say(f"Warning: {label(index)} keeps the other model's numbers, as it now failed: {reason}")
        for folder in filter(is_local, unwanted):
            shutil.rmtree(self.workspace.root / folder, ignore_errors=True)
        good = [(outcome.shapes, outcome.axes) for outcome in outcomes if not outcome.reason]
        self._failures += len(outcomes) - len(good)
        self._any_good |= bool(good)
        if not self._redoing:  # Until the last run is made again, the two models' shapes may differ.
            self._watch_shapes(good)
        watched = [outcome for outcome in outcomes if outcome.index in self._watched]
        self._streak.add((o.index for o in watched if not o.reason), (o.index for o in watched if o.reason))
        self._latest_failure = next((o for o in watched if o.reason), self._latest_failure)
        self._forecast_disk(outcomes)
        self._ended.update(bool(outcome.reason) for outcome in outcomes)
        self._advance(self._ended.total(), self._ended[True])

    def _detach_folders(self, outcomes: Sequence[Outcome]) -> list[str]:
        """Take from the outcomes the folders that `keep` does not want, to be removed after the commit."""
        folders = []
        for outcome in outcomes:
            if self._keep == "none" or (self._keep == "failed" and not outcome.reason):
                folders += [outcome.folder, *(outcome.earlier if self._keep == "none" else ())]
                outcome.folder = ""
        return folders

    def _halt(self) -> Exception | None:
        """A reason to start no more runs."""
        full = self._free_space() < _LOW_DISK
        disk = unwritable(self.workspace.path, "the disk is almost full") if full else None
        return self._all_failed() or self._outage() or disk or self._ragged

    def _started(self) -> Engine:
        if self._engine is None:
            finished, last = self.store.tally().finished, self.store.state.activity
            # A writer that left its mark never ended. If it recorded nothing, the model may be to blame.
            if last and last["finished"] == finished and last["inline"]:
                say("The last try at this study died before any run ended. This one uses worker processes.")
                self.options = replace(self.options, isolate=True)
            self._engine = self.options.start_engine(self._adapter, self.workspace.path)
            self._engine.longest = self.store.longest()
        return self._engine

    def _begin(self) -> Engine:
        engine, finished = self._started(), self.store.tally().finished
        self.store.state.activity = Activity(
            since=time.time(), finished=finished, jobs=self.slots(), inline=engine.in_process
        )
        return engine

    def _watch_shapes(self, shapes: list[tuple[Shapes, Axes]]) -> None:
        """Once shapes differ, ask the store after each of the first hundred runs, and then each hundred."""
        self._shapes.update(shapes)
        total = self._shapes.total()
        if len(self._shapes) > 1 and (total < 100 or total % 100 < len(shapes)):
            try:
                check_shapes(self.store, least=4)
                self._ragged = None
            except BbuqError as error:
                self._ragged = error

    def _all_failed(self) -> NoResultError | None:
        if self._any_good or self._failures < FIRST_FAILURES:
            return None
        kinds = commonest_failures(self.store)
        return NoResultError(
            f"The first {self._failures} runs all failed, so the study was stopped:\n{kinds}\n"
            "Mend the model, and try it with `bbuq check`. If the cause lay elsewhere, add --retry-failed "
            "(in Python, retry_failed=True)."
        )

    def _outage(self) -> NoResultError | None:
        return self._stopped(len(self._streak.indices)) if self._streak.is_outage else None

    def _stopped(self, failures: int) -> NoResultError:
        last = self._latest_failure
        assert last
        folder = str(self.workspace.root / last.folder) if is_local(last.folder) else last.folder
        example = FailureKind(last.reason, failures, label(last.index), folder or None, last.log)
        return NoResultError(
            f"The runs were going well, and then {example.count} in a row failed, so the study was stopped:\n"
            f"{example.describe(log_lines=12, which='last')}\n"
            "That points to the surroundings, such as a licence or a server. Mend them and run the same "
            "command again: those points are not on record as failed, and will be tried anew. If they do "
            "fail by themselves, add --keep-going (in Python, keep_going=True)."
        )

    def _forecast_disk(self, outcomes: Sequence[Outcome]) -> None:
        """Once, from the first good run that keeps its folder."""
        first = next(
            (outcome for outcome in outcomes if not outcome.reason and is_local(outcome.folder)), None
        )
        if first and not self._forecast_given:
            self._forecast_given, each = True, bytes_in(self.workspace.root / first.folder)
            if (needed := each * (self._to_make - self._ended.total() - 1)) > (free := self._free_space()):
                say(
                    f"Warning: a run leaves {size(each)}, so the rest need {size(needed)}, and the disk has "
                    f'{size(free)} free. Set keep = "failed" in the study file, or make room.'
                )

    def _free_space(self) -> float:
        with suppress(OSError):
            usage = shutil.disk_usage(self.workspace.path) if self.workspace.path else None
            if usage and usage.total:  # Some network file systems report no size at all.
                return usage.free
        return float("inf")
