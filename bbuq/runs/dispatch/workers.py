"""Worker processes on this machine."""

import os
import re
import threading

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from bbuq.errors import BbuqError
from bbuq.runs.dispatch.engines import Engine, Pending, WorkerLostError
from bbuq.runs.dispatch.execution import Task, execute
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.outcomes import Outcome
from bbuq.runs.shipping import unpack
from bbuq.runs.threads import thread_limits
from bbuq.system import end_orphans, follow_parent, sigint_blocked
from bbuq.terminal import tolerant_streams

_payload = b""
"""A worker keeps the packed adapter here."""


class Workers(Engine):
    """A pool of one process for each job.

    In a shared pool, a worker's death fails every task in flight. Here it costs no other run, and it
    is plain which point was to blame.
    """

    def __init__(self, payload: bytes, jobs: int, threads: int) -> None:
        """`payload` is the packed adapter."""
        self._payload, self.jobs, self.threads = payload, jobs, threads
        self._idle: list[_Worker] = []
        self._all: list[_Worker] = []

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        if not self._idle:
            self._all.append(_Worker(self._payload, self.threads))
            self._idle.append(self._all[-1])
        worker, future = self._idle.pop(), Pending()

        def settle(done: Pending) -> None:
            error = done.exception()
            if error is None:
                self._idle.append(worker)
                future.set_result(done.result())
            else:
                future.set_exception(worker.explain(error))

        try:
            worker.pool.submit(_work, task).add_done_callback(settle)
        except BrokenProcessPool:  # It died while it was idle.
            return self.submit(task, interrupts)
        return future

    def close(self) -> None:
        for worker in self._all:
            worker.pool.shutdown(kill_workers=worker not in self._idle)
            worker.end_orphans()


class _Worker:
    def __init__(self, payload: bytes, threads: int) -> None:
        limits = thread_limits(threads)
        self.pool = ProcessPoolExecutor(1, initializer=_start, initargs=(payload, os.getpid()), env=limits)
        with sigint_blocked():
            self._loaded = self.pool.submit(_load)

    def explain(self, error: BaseException) -> BaseException:
        self.end_orphans()
        if not isinstance(error, BrokenProcessPool):
            return error
        code = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
        how = f": {code[1]}" if code else ""
        if self._loaded.done() and self._loaded.exception():
            return BbuqError(
                f"A worker process died before it had loaded the model{how}. "
                "Check that the model's file can be imported in a fresh Python, and that memory suffices."
            )
        return WorkerLostError(f"the model killed its worker process{how}")

    def end_orphans(self) -> None:
        if self._loaded.done() and not self._loaded.exception():
            worker, self._loaded = self._loaded.result(), Pending()
            end_orphans(worker)


def _start(payload: bytes, coordinator: int) -> None:
    global _payload
    _payload = payload
    follow_parent(coordinator)


def _load() -> int:
    unpack(_payload)
    return os.getpid()


def _work(task: Task) -> list[Outcome]:
    with tolerant_streams():
        return list(execute(unpack(_payload), task, threading.Event()))
