"""A spell of writing to a study: asking for the points that have no run, and telling what came of them."""

import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bbuq.errors import BbuqError, NoResultError
from bbuq.runs.adapter import Adapter, Cautions
from bbuq.runs.dispatch.dispatcher import Dispatcher
from bbuq.runs.dispatch.engines import Engine
from bbuq.runs.dispatch.execution import Point, batch_size
from bbuq.runs.outcomes import Axes, Outcome, Shapes
from bbuq.runs.progress import Advance, progress, say
from bbuq.runs.store.database import unwritable
from bbuq.runs.store.records import is_local, reasons_of
from bbuq.runs.store.status import status_of
from bbuq.runs.store.store import Store, label
from bbuq.study.changes import admit, identity_of, note_state, runs_of_other_models
from bbuq.study.rereading import reading_of, reread
from bbuq.study.workspace import Workspace

FIRST_FAILURES = 10
_LOW_DISK = 256_000
_FULL_DISK = 16_000


def ask(workspace: Workspace, store: Store, n: int, *, retry_failed: bool = False) -> list[int]:
    """Make `n` the study's target, and give the points below it that are still to be run."""
    with store.transaction():
        workspace.extend(store, n)
        store.note(target=n)
        entries = store.entries()
        reasons = reasons_of(entries, store.agreement())
    done = {entry.id for entry, reason in zip(entries, reasons, strict=True) if not (retry_failed and reason)}
    return [index for index in range(n) if index not in done]


def check_shapes(store: Store, *, least: int = 2) -> None:
    """Refuse an output whose length or axis varies. The odd run of another shape is merely a failed one."""
    agreement, counts = store.agreement(), store.good_counts()
    odd = sum(counts[key] for key in agreement.misshapen)
    from_files = store.fact("reading") is not None
    if odd >= least and odd > (0.1 if from_files else 0.5) * sum(counts.values()):
        first = next(e for e in store.entries() if e.state == "ok" and e.schema in agreement.misshapen)
        cure = (
            "Put it on a common grid: in [outputs], give it `against` (the column of its coordinate) and "
            "`grid = { from = ..., to = ..., points = ... }`. It is then read again from the kept files."
            if from_files
            else "Make the model put it on a common grid, such as with numpy.interp."
        )
        raise BbuqError(
            f"In {label(first.id)}, {agreement.faults[first.schema]}; {odd} of "
            f"{sum(counts.values())} runs differ so. "
            f"An output must have the same entries in every run. {cure} No run is lost."
        )


class Runner:
    """Runs the model. The engine starts when there is first something to run, and lasts until the end."""

    def __init__(
        self, workspace: Workspace, store: Store, adapter: Adapter, start: Callable[[bool], Engine], keep: str
    ) -> None:
        self.store = store
        self._workspace, self._adapter, self._start, self._keep = workspace, adapter, start, keep
        self._reading = reading_of(adapter)
        self._root: Path | None = None if self._reading is None else workspace.root
        self._engine: Engine | None = None
        self._advance: Advance | None = None
        self._shapes: Counter[tuple[Shapes, Axes]] = Counter()
        self._ragged: BbuqError | None = None
        self._failures = 0
        self._any_good = False
        self._standing: set[int] = set()
        """Runs that are being made again, and whose numbers only a good run may replace."""

    @contextmanager
    def opened(self, *, accept_change: bool) -> Iterator[None]:
        self.store.verify()
        identity = identity_of(self._adapter)
        # First, as runs that corrected outputs make good must not be dropped for a changed model.
        reread(self.store, self._adapter, self._root or Path())
        with self.store.transaction():
            admit(self.store, identity, accept_change=accept_change)
            if self._reading is None and self.store.fact("reading") is not None:
                self.store.note(reading=None)
            cautions = self._adapter.cautions() if isinstance(self._adapter, Cautions) else []
            if cautions != self.store.fact("cautions", []):
                self.store.note(cautions=cautions)
        for caution in cautions:
            say(f"Warning: {caution}")
        try:
            yield
        finally:
            if self._engine:
                self._engine.close()
                with suppress(BbuqError):  # A disk that is full has been reported already.
                    self.store.note(activity=None)
                    if getattr(self._adapter, "keeps_state", False):
                        note_state(self.store, identity, identity_of(self._adapter))

    def run(self, n: int, *, retry_failed: bool, show: bool) -> None:
        if not retry_failed:
            check_shapes(self.store)
        indices = ask(self._workspace, self.store, n, retry_failed=retry_failed)
        self._make(indices, n, show=show)

    def redo(self, *, show: bool) -> None:
        """Make again the runs of the study's other models."""
        schemas = self.store.schemas()
        entries = [e for e in runs_of_other_models(self.store) if not schemas[e.schema].imported]
        if entries:
            say(f"Making again the {len(entries)} runs of other models.")
        self._standing = {entry.id for entry in entries if entry.state == "ok"}
        self._make([entry.id for entry in entries], len(entries), show=show)
        self._standing = set()

    def _make(self, indices: list[int], n: int, *, show: bool) -> None:
        """Run `indices`, which are what is left of `n` points."""
        if not indices:
            return
        agreement = self.store.agreement()
        self._any_good = bool(agreement.shapes)
        engine = self._begin()
        joint = self._workspace.joint
        x = self.store.points(indices, joint.dim)
        rows = {index: row for row, index in enumerate(indices)}

        def point(index: int) -> Point:
            return Point(index, joint.values(x[rows[index]]))

        with progress(n - len(indices), n, show=show) as self._advance:
            size = batch_size(self._adapter)
            Dispatcher(engine, indices, point, self, root=self._root, batch_size=size).run()
        if self._failures >= FIRST_FAILURES and not self._any_good:
            raise self._all_failed()
        check_shapes(self.store)

    def tell(self, outcomes: Sequence[Outcome]) -> None:
        if self._root and self._free_space() < _FULL_DISK:
            # The solver may have been cut short in the middle of a number, or failed for no fault of its own.
            raise unwritable(self._root, "the disk is full")
        unwanted = [o for o in outcomes if self._keep == "none" or (self._keep == "failed" and not o.reason)]
        folders = [outcome.folder for outcome in unwanted]
        folders += [folder for outcome in unwanted for folder in outcome.earlier if self._keep == "none"]
        for outcome in unwanted:
            outcome.folder = ""
        refused = {o.index: o.reason for o in outcomes if o.reason and o.index in self._standing}
        self.store.record([o for o in outcomes if o.index not in refused], self._reading)
        for index, reason in refused.items():
            say(f"Warning: {label(index)} keeps the other model's numbers, as it now failed: {reason}")
        for folder in filter(is_local, folders):
            shutil.rmtree(self._workspace.root / folder, ignore_errors=True)
        good = [(outcome.shapes, outcome.axes) for outcome in outcomes if not outcome.reason]
        self._failures += len(outcomes) - len(good)
        self._any_good |= bool(good)
        if not self._standing:  # Until the last run is made again, the two models' shapes may differ.
            self._watch_shapes(good)
        if self._advance:
            self._advance(len(outcomes), len(outcomes) - len(good))

    def reason_to_stop(self) -> Exception | None:
        if self._failures >= FIRST_FAILURES and not self._any_good:
            return self._all_failed()
        if self._free_space() < _LOW_DISK:
            return unwritable(self._workspace.path, "the disk is almost full")
        return self._ragged

    def _begin(self) -> Engine:
        finished, last = self.store.tally().finished, self.store.fact("activity")
        if self._engine is None:
            # A spell that left its mark never ended. If it recorded nothing, the model may be to blame.
            crashed = bool(last) and last["finished"] == finished and last["inline"]
            if crashed:
                say("The last try at this study died before any run ended. This one uses worker processes.")
            self._engine = self._start(crashed)
        jobs, inline = max(1, self._engine.slots()), self._engine.in_process
        self.store.note(activity={"since": time.time(), "finished": finished, "jobs": jobs, "inline": inline})
        return self._engine

    def _watch_shapes(self, shapes: list[tuple[Shapes, Axes]]) -> None:
        self._shapes.update(shapes)
        total = self._shapes.total()
        if len(self._shapes) > 1 and (total < 100 or total % 100 < len(shapes)):
            try:
                check_shapes(self.store, least=4)
                self._ragged = None
            except BbuqError as error:
                self._ragged = error

    def _all_failed(self) -> NoResultError:
        kinds = "\n".join(kind.describe(log_lines=12) for kind in status_of(self.store).failures[:3])
        return NoResultError(
            f"The first {self._failures} runs all failed, so the study was stopped:\n{kinds}\n"
            "Mend the model, and try it with `bbuq check`. If the cause lay elsewhere, add --retry-failed "
            "(in Python, retry_failed=True)."
        )

    def _free_space(self) -> float:
        with suppress(OSError):
            usage = shutil.disk_usage(self._workspace.path) if self._workspace.path else None
            if usage and usage.total:  # Some network file systems report no size at all.
                return usage.free
        return float("inf")
