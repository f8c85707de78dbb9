"""Choosing an engine, keeping it busy, and handing over each run as soon as it ends."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from queue import Empty, SimpleQueue

from bbuq.runs.adapter import Adapter, Failure
from bbuq.runs.dispatch.engines import Engine, Inline, Pending, RunLostError, Threads, WorkerLostError
from bbuq.runs.dispatch.execution import BRIEF_SECONDS, Point, Task, batch_size
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.outcomes import Outcome
from bbuq.runs.threads import threads_per_job

_TASK_SECONDS = 0.05
"""Brief runs share a task up to about this much work, which is the most that a kill can cost them."""
_TASK_NUMBERS = 2_000_000
"""The most numbers in the outputs of a shared task, which holds it to 16 MB."""
_TRIAL_RUNS = 24
"""A model has to show over so many runs that it is brief, before they share a commit."""
_QUICK_SECONDS = 0.01  # A run as quick as a commit is worth overlapping with it.
_LONG_SERIES = 100  # The overlap begins after so many runs, since only in a long series does it add up.


def local_engine(adapter: Adapter, jobs: int, isolate: bool) -> Engine:
    threads = threads_per_job(jobs * getattr(adapter, "ranks", 1))
    if getattr(adapter, "placement", "processes") == "threads":
        return Threads(adapter, jobs, threads)
    if jobs == 1 and not isolate:
        return Inline(adapter)
    from bbuq.runs.dispatch.workers import Workers
    from bbuq.runs.shipping import pack

    return Workers(pack(adapter), jobs, threads)


class Dispatcher:
    """Runs each of `indices` once, but for those whose worker died, and passes the outcomes to `record`.

    `reason_to_stop` gives a reason to start no more runs. It is raised if it still stands when those in
    flight have ended.
    """

    def __init__(
        self,
        engine: Engine,
        adapter: Adapter,
        indices: Sequence[int],
        point: Callable[[int], Point],
        root: Path | None,
        record: Callable[[Sequence[Outcome]], None],
        reason_to_stop: Callable[[], Exception | None] = lambda: None,
    ) -> None:
        self._engine, self._point, self._record, self._reason_to_stop = engine, point, record, reason_to_stop
        self._root, self._batch_size, self._total = root, batch_size(adapter), len(indices)
        self._waiting = deque(indices)
        self._suspects: deque[list[int]] = deque()
        self._crashed_alone: set[int] = set()
        self._in_flight: dict[Pending, list[int]] = {}
        self._completed: SimpleQueue[Pending] = SimpleQueue()
        self._interrupts = Interrupts()
        self._fault: BaseException | None = None
        self._finished = 0
        self._brief_size = 1

    def run(self) -> None:
        with self._interrupts.held():
            try:
                while self._interrupts.received is None and (self._launch() or self._in_flight):
                    self._collect()
            finally:
                if self._in_flight or self._interrupts.received:
                    self._record_survivors()
        if fault := self._fault or (self._finished < self._total and self._reason_to_stop()):
            raise fault

    def _launch(self) -> bool:
        """Fill the free slots, and say whether there is more to start."""
        if self._fault or not (self._waiting or self._suspects) or self._reason_to_stop():
            self._engine.backlog = 0
            if self._in_flight:
                self._engine.slots()
            return False
        self._engine.backlog = len(self._waiting) + len(self._suspects)
        slots = self._engine.slots()
        while len(self._in_flight) < slots and (indices := self._next()):
            task = Task([self._point(index) for index in indices], self._root, self._engine.threads)
            future = self._engine.submit(task, self._interrupts)
            self._in_flight[future] = indices
            future.add_done_callback(self._completed.put)
        return True

    def _next(self) -> list[int]:
        if self._engine.shares_workers and self._in_flight:
            # A suspect runs with nothing beside it, or a bystander could take the blame.
            retrying = any(indices[0] in self._crashed_alone for indices in self._in_flight.values())
            if retrying or self._suspects:
                return []
        if self._suspects:
            return self._suspects.popleft()
        size = self._batch_size if self._batch_size > 1 else self._brief_size
        size = min(size, len(self._waiting), math.ceil(self._total / self._engine.capacity))
        return [self._waiting.popleft() for _ in range(size)]

    def _collect(self) -> None:
        try:
            completed = [self._completed.get(timeout=0.1)]
        except Empty:
            return
        while not self._completed.empty():
            completed.append(self._completed.get())
        if self._interrupts.received is None:
            outcomes = [outcome for future in completed for outcome in self._outcomes(future)]
            self._finished += len(outcomes)
            try:
                if self._overlaps(outcomes):
                    self._launch()
            finally:
                if outcomes:
                    self._record(outcomes)

    def _overlaps(self, outcomes: Sequence[Outcome]) -> bool:
        """A run is on record before the next starts, but in a long series of runs as quick as a commit.

        There the commit still begins at once, and the next run starts beside it.
        """
        quick = all(outcome.seconds < _QUICK_SECONDS for outcome in outcomes)
        return quick and self._finished > _LONG_SERIES and not self._engine.in_process

    def _outcomes(self, future: Pending) -> list[Outcome]:
        indices = self._in_flight.pop(future)
        error = future.exception()
        if isinstance(error, WorkerLostError):
            return self._isolate_crash(indices, str(error))
        if isinstance(error, RunLostError):
            self._waiting.extendleft(reversed(indices))
            return []
        if error:
            self._fault = self._fault or error
            return []
        outcomes = future.result()
        self._waiting.extendleft(reversed(indices[len(outcomes) :]))
        if outcomes:
            self._resize(outcomes)
        return outcomes

    def _isolate_crash(self, indices: list[int], reason: str) -> list[Outcome]:
        """A worker may die of other causes, so a point fails only when it has twice been alone on one."""
        if len(indices) > 1:
            half = len(indices) // 2
            self._suspects.extend([indices[:half], indices[half:]])
        elif indices[0] in self._crashed_alone:
            return [Outcome.of(indices[0], Failure(reason))]
        else:
            self._crashed_alone.add(indices[0])
            self._suspects.append(indices)
        return []

    def _resize(self, outcomes: Sequence[Outcome]) -> None:
        each = sum(outcome.seconds for outcome in outcomes) / len(outcomes)
        if each > BRIEF_SECONDS or self._root:
            self._brief_size = 1
            return
        numbers = len(outcomes[0].numbers) // 8 + 1
        by_time = _TASK_SECONDS / max(each, 2e-5)  # No run costs less, with its bookkeeping.
        limits = ((self._finished - _TRIAL_RUNS) // 2, by_time, _TASK_NUMBERS / numbers)
        self._brief_size = max(1, int(min(limits)))

    def _record_survivors(self) -> None:
        """Keep the good runs among those in flight. A failure now may be the interruption's own doing."""
        self._engine.close()
        done = [future.result() for future in self._in_flight if future.done() and not future.exception()]
        if good := [outcome for outcomes in done for outcome in outcomes if not outcome.reason]:
            self._record(good)
