"""What a cluster's worker does with a task. It needs no shared disk, and never opens the store."""

import multiprocessing
import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from threading import Event, Thread

from threadpoolctl import threadpool_limits

from bbuq.runs.cluster.batch_systems import JOB_VARIABLES
from bbuq.runs.dispatch.execution import Task, execute
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.dispatch.workers import Workers
from bbuq.runs.outcomes import Outcome
from bbuq.runs.shipping import unpack
from bbuq.runs.store.database import explained
from bbuq.runs.threads import THREAD_VARIABLES

MAX_RETURNED_BYTES = 32_000_000
"""Larger runs stay on their worker, as returned files pass through the scheduler's memory."""
_SETTLE_SECONDS = 0.5

Files = dict[str, tuple[bytes, int]]
"""Each file's bytes and time, under its path below `runs`. The time tells a stale file from an output."""


def work(
    payload: bytes, task: Task, marker: str, scratch: str | None, isolate: bool
) -> tuple[list[Outcome], Files]:
    """`marker` is a file in the task's root. A worker that sees it shares the study's disk.

    To `isolate` the model is to give it a process of its own.
    """
    _lift_limits(task.threads)
    run = partial(_in_own_process if isolate else _in_this_thread, payload)
    with _until_cancelled() as stop:
        if task.root is None or os.path.exists(task.root / marker):
            return run(task, stop), {}
        with explained(Path(scratch or tempfile.gettempdir())):
            if scratch:
                Path(scratch).mkdir(parents=True, exist_ok=True)
            root = Path(tempfile.mkdtemp(prefix="bbuq-", dir=scratch))
        outcomes = run(replace(task, root=root), stop)
    paths = [path for path in root.rglob("*") if path.is_file() and not path.is_symlink()]
    with suppress(OSError):
        if sum(path.stat().st_size for path in paths) <= MAX_RETURNED_BYTES:
            names = {path.relative_to(root).as_posix(): path for path in paths}
            files = {name: (path.read_bytes(), path.stat().st_mtime_ns) for name, path in names.items()}
            shutil.rmtree(root, ignore_errors=True)
            return outcomes, files
    for outcome in outcomes:
        outcome.folder = f"{socket.gethostname()}:{root / outcome.folder}"
    return outcomes, {}


def _lift_limits(threads: int) -> None:
    """Dask makes a worker a daemon, which may have no children, and holds its libraries to one thread."""
    multiprocessing.current_process().daemon = False
    if threads > 1 and os.environ.get("OMP_NUM_THREADS") != str(threads):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
        threadpool_limits(threads)


def _in_this_thread(payload: bytes, task: Task, stop: Event) -> list[Outcome]:
    outcomes = list(execute(unpack(payload), task, stop))
    if any(outcome.reason or outcome.seconds > _SETTLE_SECONDS for outcome in outcomes):
        _settle(stop)
    return outcomes


def _in_own_process(payload: bytes, task: Task, stop: Event) -> list[Outcome]:
    future = _workers(payload, task.threads).submit(task, Interrupts())
    while wait([future], timeout=0.25).not_done:
        if stop.is_set():
            _workers(payload, task.threads).close()
            return []
    if future.exception() or any(outcome.reason for outcome in future.result()):
        _settle(stop)
    return future.result()


@cache
def _workers(payload: bytes, threads: int) -> Workers:
    return Workers(payload, 1, threads)


def _settle(stop: Event) -> None:
    """A queue ends a job by a signal to all its processes, and the solver may get that before the worker.

    What it then leaves is neither a result nor a failure. So the worker waits for its own signal.
    """
    if any(name in os.environ for name in JOB_VARIABLES):
        stop.wait(_SETTLE_SECONDS)


@contextmanager
def _until_cancelled() -> Iterator[Event]:
    """Dask cannot stop a task that runs, so this watches for the coordinator's losing interest."""
    from distributed import Reschedule, get_worker

    worker, stop, done = get_worker(), Event(), Event()
    state = worker.state.tasks.get(worker.get_current_task())

    def watch() -> None:
        while not done.wait(0.25):
            if getattr(state, "state", None) == "cancelled" or worker.status.name in ("closing", "closed"):
                stop.set()

    Thread(target=watch, daemon=True).start()
    try:
        yield stop
    finally:
        done.set()
    if stop.is_set():
        raise Reschedule  # A run that was cut short has not failed.
