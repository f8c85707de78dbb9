"""Where tasks run. Each engine takes a task and gives a future of its outcomes."""

import signal
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event

from bbuq.runs.adapter import Adapter
from bbuq.runs.dispatch.execution import Task, execute
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.outcomes import Outcome
from bbuq.runs.threads import threads_per_job

Pending = Future[list[Outcome]]


class WorkerLostError(Exception):
    """The process that had a task died. The message is the reason to record if the point is to blame."""


class RunLostError(Exception):
    """A task ended for no fault of its own, and is to start again."""


class Engine:
    jobs = 1
    """How many runs an engine on this machine makes at a time."""
    threads = 1
    """The cores that each run may use or, if it has several ranks, each of those."""
    backlog = 0
    """The points that wait for a slot. The dispatcher keeps it up to date."""
    longest = 0.0
    """The seconds of the longest run that is known."""
    in_process = False
    """Whether a model that crashes takes the study down with it."""
    shares_workers = False
    """Whether one task can take others down with it."""

    def slots(self) -> int:
        """How many tasks to keep in flight just now. Raises `BbuqError` if the engine is beyond use."""
        return self.jobs

    @property
    def capacity(self) -> int:
        """How many runs can go at a time, once all the workers are there."""
        return self.slots()

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        raise NotImplementedError

    def close(self) -> None:
        """End whatever still runs. Futures that have finished keep their outcomes."""


class Inline(Engine):
    """Runs in the caller's own thread, where debuggers and side effects work as usual."""

    in_process = True

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self.threads = threads_per_job(1)

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        outcomes: list[Outcome] = []
        try:
            with interrupts.exposed():
                outcomes.extend(execute(self._adapter, task, Event()))
        except KeyboardInterrupt:
            interrupts.received = interrupts.received or signal.SIGINT
        future = Pending()
        future.set_result(outcomes)
        return future


class Threads(Engine):
    """Runs in threads, for adapters that only wait for another process."""

    def __init__(self, adapter: Adapter, jobs: int, threads: int) -> None:
        self._adapter, self.jobs, self.threads = adapter, jobs, threads
        self._pool = ThreadPoolExecutor(jobs, thread_name_prefix="bbuq-run")
        self._stop = Event()

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        return self._pool.submit(list, execute(self._adapter, task, self._stop))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)
