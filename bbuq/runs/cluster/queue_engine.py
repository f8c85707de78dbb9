"""Running on workers that bbuq starts as jobs in a queue. It gives each run to a job that has time for it."""

import math
import os
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bbuq.errors import NoResultError
from bbuq.runs.adapter import Adapter
from bbuq.runs.cluster.engine import Cluster
from bbuq.runs.cluster.fleet import STARTED, BatchJob, Fleet
from bbuq.runs.cluster.queues import queue_cluster, walltime_of
from bbuq.runs.cluster.settings import ClusterSettings
from bbuq.runs.dispatch.engines import Pending, RunLostError
from bbuq.runs.dispatch.execution import Task
from bbuq.runs.dispatch.interrupts import Interrupts
from bbuq.runs.progress import duration, say
from bbuq.runs.store.database import explained
from bbuq.runs.store.store import label

SPARE_FACTOR = 1.15
"""A run starts only where so many times the longest one so far is left of the walltime."""
FRESH_SHARE = 0.9
"""A job that has this share of its time left takes any run, since no other job could offer much more."""
EARLY_SHARE = 0.1  # A job may end early by this share of its walltime, as its clock starts before its script.
EARLY_SECONDS = 120.0  # However long the walltime, it ends no earlier than by so much.
IDLE_SECONDS = 60.0
"""A job with nothing to do is given back after so long. One stays, for the next batch."""
MOST_LOSSES = 3
"""A run that so many jobs have ended under is no mere victim of a node that went down."""
_LOOK_EVERY = 0.2


@dataclass(frozen=True)
class _Placed:
    job: BatchJob
    worker: str
    since: float


class Queue(Cluster):
    """`folder` is for the jobs' logs."""

    shares_workers = False

    def __init__(
        self, adapter: Adapter, settings: ClusterSettings, jobs: int | None, folder: Path | None
    ) -> None:
        self._shape, self._folder = settings.shape(getattr(adapter, "ranks", 1)), folder
        self._placed: dict[Any, _Placed] = {}
        self._free: list[tuple[BatchJob, str]] = []
        self._losses: Counter[int] = Counter()
        self._looked, self._halted = -_LOOK_EVERY, False
        super().__init__(adapter, settings, jobs)
        # In a process of its own, a model can crash or hold the interpreter without taking its worker along.
        self._isolate = getattr(adapter, "placement", "processes") != "threads"

    def _connect(self, client: Any) -> Any:
        settings, stack = self._settings, self._stack
        cluster = stack.enter_context(queue_cluster(settings, self._shape))
        folder = self._folder or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bbuq-jobs-")))
        with explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
        self._fleet = Fleet(cluster, settings, self._shape, folder)
        self._walltime = walltime_of(cluster, settings)
        stack.callback(lambda: self._fleet.release(self._fleet.jobs))
        self._fleet.grow(1)
        say(
            f"Started a Dask scheduler at {cluster.scheduler_address}, for up to {settings.jobs} "
            f"{settings.kind} jobs."
        )
        self._scheduler = cluster.scheduler
        return super()._connect(cluster)

    @property
    def capacity(self) -> int:
        most = self._settings.jobs * self._shape.runs
        return min(self._jobs or most, most)

    def slots(self) -> int:
        if self._client.status != "running":
            raise self._lost()
        if time.monotonic() - self._looked > _LOOK_EVERY:
            self._look()
        busy, now = Counter(placed.worker for placed in self._running()), time.monotonic()
        ready = [job for job in self._fleet.jobs if self._has_time(job, now)]
        # The oldest jobs are filled first, so that the others fall idle and can be given back.
        self._free = [
            (job, worker)
            for turn in range(self._depth)
            for job in ready
            for worker in job.workers
            if busy[worker] <= turn
        ]
        return min(busy.total() + len(self._free), self._jobs or self._depth * self.capacity)

    def submit(self, task: Task, interrupts: Interrupts) -> Pending:
        job, worker = self._free.pop(0)
        remote, future = self._send(task, workers=[worker])
        self._placed[remote] = _Placed(job, worker, time.monotonic())
        remote.add_done_callback(self._on_done)
        return future

    def _on_done(self, remote: Any) -> None:
        """The next look finds a worker that has gone, and what became of its job."""
        if remote.status == "error" and isinstance(remote.exception(), self._dask.KilledWorker):
            return
        if placed := self._placed.pop(remote, None):
            placed.job.used = time.monotonic()
            self.longest = max(self.longest, placed.job.used - placed.since)
            super()._on_done(remote)

    @property
    def _slack(self) -> float:
        return min(EARLY_SHARE * self._walltime, EARLY_SECONDS)

    def _running(self) -> list[_Placed]:
        return list(self._placed.copy().values())

    def _has_time(self, job: BatchJob, now: float) -> bool:
        if job.joined is None:
            return False
        needed = SPARE_FACTOR * self.longest + self._slack / 2
        return job.deadline - now >= min(needed, FRESH_SHARE * (job.deadline - job.joined))

    def _look(self) -> None:
        workers = {address: str(worker.name) for address, worker in self._scheduler.workers.copy().items()}
        for remote, placed in self._placed.copy().items():
            is_lost = placed.worker not in workers and remote.status != "finished"
            if is_lost and self._placed.pop(remote, None):
                future, task = self._in_flight.pop(remote)
                remote.release()
                future.set_exception(self._loss(placed, task))
        self._fleet.update(workers)
        for job in self._fleet.jobs:
            if job.workers and job.joined is None:
                job.deadline = time.monotonic() - self._age(job) + self._walltime
                job.joined = job.used = time.monotonic()
        self._note_workers(len(workers))
        self._resize()
        self._looked = time.monotonic()

    def _resize(self) -> None:
        """A job is given back only while it has no run."""
        fleet, now, running = self._fleet, time.monotonic(), self._running()
        idle = [job for job in fleet.jobs if all(placed.job is not job for placed in running)]
        spent = [job for job in idle if job.joined is not None and not self._has_time(job, now)]
        unwanted = [job for job in idle if not self.backlog and now - job.used > IDLE_SECONDS]
        if len(unwanted) == len(fleet.jobs):
            del unwanted[:1]  # One job stays, for the next batch.
        fleet.release({*spent, *unwanted})
        if self.backlog and not self._halted:
            waiting = min(self.backlog + len(running), self.capacity)
            ending = [job for job in fleet.jobs if job.joined is not None and not self._has_time(job, now)]
            waiting -= sum(placed.job in ending for placed in running)
            fleet.grow(len(ending) + math.ceil(waiting / self._shape.runs))

    def _age(self, job: BatchJob) -> float:
        with suppress(Exception):  # The worker may be gone again.
            return max(float(self._client.run(_seconds_in_job, workers=job.workers[:1])[job.workers[0]]), 0)
        return 0.0

    def _loss(self, placed: _Placed, task: Task) -> Exception:
        """No run fails because its job has ended. It starts again elsewhere, unless that would be in vain."""
        job, index, now = placed.job, task.points[0].index, time.monotonic()
        assert job.joined is not None
        self.longest = max(self.longest, now - placed.since)
        self._losses[index] += 1
        at_walltime = now > job.deadline - self._slack
        if at_walltime and job.deadline - placed.since >= FRESH_SHARE * (job.deadline - job.joined):
            fault = (
                f"is longer than the walltime: it was still going after {duration(now - placed.since)}, "
                f"when job {job.id} reached its limit of {duration(self._walltime)}. Raise `walltime` in "
                "[cluster], or give the model a `timeout` that is shorter"
            )
        elif self._losses[index] >= MOST_LOSSES:
            fault = (
                f"has lost its job {MOST_LOSSES} times, the last being job {job.id}. Ask the queue why that "
                "ended. If it ran out of memory, raise `memory` in [cluster]"
            )
        else:
            say(f"Warning: job {job.id} lost its worker during {label(index)}, which will start again.")
            return RunLostError()
        self._halted = True
        return NoResultError(
            f"{label(index).capitalize()} {fault}. It is not on record as failed, and the same command "
            "tries it again."
        )


def _seconds_in_job() -> float:
    return time.time() - float(os.environ.get(STARTED, time.time()))
