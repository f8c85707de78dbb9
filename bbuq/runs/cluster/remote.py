"""What a cluster's worker does with a task. It needs no shared disk, and never opens the store."""

import os
import shutil
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event, Thread

from bbuq.runs.dispatch.execution import Task, execute
from bbuq.runs.outcomes import Outcome
from bbuq.runs.shipping import unpack
from bbuq.runs.store.database import explained

MAX_RETURNED_BYTES = 32_000_000
"""Larger runs stay on their worker, as returned files pass through the scheduler's memory."""

Files = dict[str, tuple[bytes, int]]
"""By path below the study's `runs`, a file's bytes and its time, which tells a stale one from an output."""


def work(payload: bytes, task: Task, marker: str, scratch: str | None) -> tuple[list[Outcome], Files]:
    """`marker` is a file in the task's root. A worker that sees it shares the study's disk."""
    adapter = unpack(payload)
    with _until_cancelled() as stop:
        if task.root is None or os.path.exists(task.root / marker):
            return list(execute(adapter, task, stop)), {}
        with explained(Path(scratch or tempfile.gettempdir())):
            if scratch:
                Path(scratch).mkdir(parents=True, exist_ok=True)
            root = Path(tempfile.mkdtemp(prefix="bbuq-", dir=scratch))
        outcomes = list(execute(adapter, replace(task, root=root), stop))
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
