"""Running on the workers of a Dask scheduler."""

import os
import secrets
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from bbuq.errors import BbuqError, NoResultError
from bbuq.runs.adapter import Adapter
from bbuq.runs.cluster import tls
from bbuq.runs.cluster.queues import connected, import_extra
from bbuq.runs.cluster.remote import Files, work
from bbuq.runs.cluster.settings import ClusterSettings
from bbuq.runs.dispatch.engines import Engine, Pending, WorkerLostError
from bbuq.runs.dispatch.execution import Task
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.progress import say
from bbuq.runs.shipping import pack
from bbuq.runs.store.database import explained
from bbuq.runs.store.records import is_local

_INLINE_BYTES = 200_000
"""A larger adapter is sent once, and not with every task."""
_COUNT_SECONDS = 1.0
"""Seconds between counts of the workers, each of which costs a round trip."""
_SILENCE_SECONDS = 120.0
"""Seconds without an answer, after which the scheduler is lost and not merely busy."""
_FIRST_NOTICE_SECONDS = 5.0  # The user is told after so long without workers.
_NEXT_NOTICE_SECONDS = 300.0  # Reminders are rare, since a queue may take hours.
_ROUND_TRIP_SECONDS = 0.02  # A worker idles for about so long between two tasks, while Dask answers.
_STREAK_RUNS = 50  # So many runs in a row that are quicker than that show that the idling matters.
_PREFETCH_TASKS = 4  # Each worker then holds so many tasks.


class Cluster(Engine):
    """`client` is a Dask client, which stays open, or an address or settings to make one from."""

    shares_workers = True

    def __init__(self, adapter: Adapter, client: Any, jobs: int | None) -> None:
        self._dask = import_extra("distributed")
        self._payload: Any = pack(adapter)
        self._stack = ExitStack()
        client = ClusterSettings(scheduler=client) if isinstance(client, str) else client
        self._settings = client if isinstance(client, ClusterSettings) else ClusterSettings()
        try:
            client = self._connect(client)
        except BaseException:
            self._stack.close()
            raise
        self._client, self._jobs, self.threads = client, jobs, self._settings.threads
        self._isolate = False
        self._address = getattr(client.scheduler, "address", "its address")
        self._in_flight: dict[Any, tuple[Pending, Task]] = {}
        self._marker = f".shared-{secrets.token_hex(8)}"
        self._marked = False
        self._quick_runs = 0
        self._workers, self._counted = 0, -_COUNT_SECONDS
        self._notice_at = time.monotonic() + _FIRST_NOTICE_SECONDS
        if len(self._payload) > _INLINE_BYTES and client.status == "running":
            # As a task's result it is sent once, and unlike scattered data it outlives a worker.
            self._payload = client.submit(bytes, self._payload, pure=False)

    def _connect(self, client: Any) -> Any:
        if isinstance(client, self._dask.Client):
            tls.refuse_plain(tls.asked_by(), getattr(client.scheduler, "address", None))
            return client
        if client is not self._settings and not self._settings.kind:
            raise BbuqError(f"client = {client!r:.60}: give a distributed.Client or a scheduler's address.")
        return self._stack.enter_context(connected(self._settings.scheduler or client, self._settings))

    def slots(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            try:
                threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=_SILENCE_SECONDS)
            except Exception:
                raise self._lost() from None
            self._note_workers(sum(threads.values()))
        # A task has to wait at the scheduler before a cluster that adapts will start a worker for it.
        adapts = getattr(self._client.cluster, "_adaptive", None) is not None
        return self._jobs or self._depth * max(1, self._workers * (2 if adapts else 1))

    @property
    def capacity(self) -> int:
        self.slots()
        return self._jobs or max(self._workers, 1)

    @property
    def _depth(self) -> int:
        """The tasks that a worker may hold."""
        return _PREFETCH_TASKS if self._quick_runs > _STREAK_RUNS else 1

    def _note_workers(self, count: int) -> None:
        self._workers, self._counted = count, time.monotonic()
        if count:
            self._notice_at = self._counted + _FIRST_NOTICE_SECONDS
        elif self._counted > self._notice_at:
            say(f"Waiting for workers to join the scheduler at {self._address}.")
            self._notice_at = self._counted + _NEXT_NOTICE_SECONDS

    def _mark(self, root: Path) -> None:
        """Leave the file by which a worker can tell that it shares the study's disk."""
        with explained(root):
            root.mkdir(parents=True, exist_ok=True)
            for old in root.glob(".shared-*"):
                old.unlink()
            (root / self._marker).touch()
        self._stack.callback((root / self._marker).unlink, missing_ok=True)
        self._marked = True

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        remote, future = self._send(task)
        remote.add_done_callback(self._on_done)
        return future

    def _send(self, task: Task, **placement: Any) -> tuple[Any, Pending]:
        """Dask's future, and the one for the dispatcher."""
        if task.root and not self._marked:
            self._mark(task.root)
        key, how = f"bbuq-{secrets.token_hex(12)}", (self._marker, self._settings.scratch, self._isolate)
        try:
            remote = self._client.submit(work, self._payload, task, *how, key=key, **placement)
        except Exception:
            if self._client.status == "running":
                raise
            raise self._lost() from None
        future = Pending()
        self._in_flight[remote] = future, task
        return remote, future

    def close(self) -> None:
        in_flight, self._in_flight = self._in_flight, {}
        with suppress(Exception):  # The scheduler may be gone.
            for remote in in_flight:
                remote.release()
        with suppress(Exception):
            self._stack.close()

    def _on_done(self, remote: Any) -> None:
        if remote not in self._in_flight:
            return
        future, task = self._in_flight[remote]
        try:
            outcomes, files = remote.result()
            if task.root:
                _write_returned(files, [outcome.folder for outcome in outcomes], task.root)
            quick = all(outcome.seconds < _ROUND_TRIP_SECONDS for outcome in outcomes)
            self._quick_runs = self._quick_runs + len(outcomes) if quick else 0
            future.set_result(outcomes)
        except BaseException as error:
            future.set_exception(self._explain(error, remote))
        finally:
            self._in_flight.pop(remote, None)
            remote.release()

    def _explain(self, error: BaseException, remote: Any) -> BaseException:
        if isinstance(error, self._dask.KilledWorker):
            return WorkerLostError("the model kept killing its Dask worker")
        if isinstance(error, BbuqError | WorkerLostError):
            return error
        if remote.status != "error":
            return self._lost()
        return BbuqError(
            f"A Dask worker could not take a run: {type(error).__name__}: {error}. "
            "Install the same Python and the same bbuq for the scheduler and the workers as here."
        )

    def _lost(self) -> NoResultError:
        return NoResultError(
            f"The Dask scheduler at {self._address} was lost. The finished runs are on record. "
            "Run the study again to resume it, with a scheduler or on this machine."
        )


def _write_returned(files: Files, folders: list[str], root: Path) -> None:
    with explained(root):
        for name in folders:
            if is_local(name):
                (root / name).mkdir(parents=True, exist_ok=True)
        for name, (contents, written) in files.items():
            if not Path(name).is_absolute() and ".." not in Path(name).parts:
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(contents)
                os.utime(root / name, ns=(written, written))
