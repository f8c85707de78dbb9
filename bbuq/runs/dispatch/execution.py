"""Running points through an adapter, wherever that happens: here, in a thread, or on a worker."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import cast

from bbuq.equality import ComparedByValue
from bbuq.errors import BbuqError
from bbuq.files import DISK_FULL
from bbuq.runs.adapter import Adapter, Batches, Failure, Job, Value
from bbuq.runs.outcomes import Outcome, failure_from
from bbuq.runs.store.database import explained, unwritable
from bbuq.terminal import leave_closed_terminal

BRIEF_SECONDS = 5e-4
"""Runs that take under this many seconds may share a task, and so a commit."""


@dataclass(frozen=True, eq=False)
class Point(ComparedByValue):
    """A point of the design."""

    index: int
    """Its place in the design, from 0. That of a point that was aimed at an event is negative."""
    values: Mapping[str, Value]
    """What the model gets for each input."""
    seed: int = 1
    """The seed for a solver that has randomness of its own."""


@dataclass(frozen=True)
class Task:
    points: Sequence[Point]
    root: Path | None
    """Where to make a folder for each try, if the adapter uses them."""
    threads: int


def execute(adapter: Adapter, task: Task, stop: Event) -> Iterator[Outcome]:
    """Run the task's points, with their retries.

    It returns after the first run that was not brief, so that this goes on record at once. The caller
    hands out the remaining points again.
    """
    leave_closed_terminal()
    first_tries = _try(adapter, task.points, task, stop, batch=True) if batch_size(adapter) > 1 else None
    retries = getattr(adapter, "retries", 0)
    for position, point in enumerate(task.points):
        outcome = first_tries[position] if first_tries else _try(adapter, [point], task, stop)[0]
        while outcome.reason and outcome.tries <= retries and not stop.is_set():
            failed, outcome = outcome, _try(adapter, [point], task, stop)[0]
            outcome.tries, outcome.earlier = failed.tries + 1, (*failed.earlier, failed.folder)
        yield outcome
        if not first_tries and (outcome.seconds > BRIEF_SECONDS or stop.is_set()):
            return


def batch_size(adapter: Adapter) -> int:
    return getattr(adapter, "batch_size", 1) if hasattr(adapter, "run_batch") else 1


def new_folder(root: Path, index: int) -> Path:
    """A folder that no earlier try had, so a solver left over from a killed study cannot write in it."""
    with explained(root):
        while True:
            name = f"{index + 1:06d}" if index >= 0 else f"extra-{-index:06d}"
            folder = root / f"{name}-{secrets.token_hex(3)}"
            try:
                folder.mkdir(parents=True)
            except FileExistsError:
                continue
            return folder


def _try(
    adapter: Adapter, points: Sequence[Point], task: Task, stop: Event, *, batch: bool = False
) -> list[Outcome]:
    """Try each point once: a single one by `run`, or a `batch` of them by `run_batch`."""
    jobs = []
    for point in points:
        folder = task.root and new_folder(task.root, point.index)
        jobs.append(Job(point.index, point.values, folder, task.threads, stop, point.seed))
    start = perf_counter()
    try:
        answers = list(cast(Batches, adapter).run_batch(jobs)) if batch else [adapter.run(jobs[0])]
        if len(answers) != len(jobs):
            raise ValueError(f"run_batch gave {len(answers)} answers for {len(jobs)} jobs")
    except (Exception, SystemExit) as error:
        answers = [_as_failure(error, task)] * len(jobs)
    seconds = (perf_counter() - start) / len(jobs)
    outcomes = [Outcome.of(job.index, answer) for job, answer in zip(jobs, answers, strict=True)]
    for job, outcome in zip(jobs, outcomes, strict=True):
        outcome.seconds, outcome.folder = seconds, job.folder.name if job.folder else ""
    return outcomes


def _as_failure(error: BaseException, task: Task) -> Failure:
    """A bad set-up or a full disk stops the study. Anything else fails this point alone."""
    if isinstance(error, BbuqError):
        raise error
    if task.root and isinstance(error, OSError) and error.errno in DISK_FULL:
        raise unwritable(task.root, error.strerror) from None
    return failure_from(error)
