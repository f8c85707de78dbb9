"""How a study stands, from its store alone."""

import re
import time
from collections import defaultdict
from dataclasses import dataclass

from bbuq.runs.store import database
from bbuq.runs.store.folders import disk_use
from bbuq.runs.store.records import is_local, reason_of
from bbuq.runs.store.store import Entry, Store, label

_REAL = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?")
_ROUNDS_TO_MEASURE = 3
"""After so many runs for each job, the study's own pace forecasts better than the mean time of a run."""


@dataclass(frozen=True)
class FailureKind:
    """Runs that failed in the same way. The reason, the log and the folder are those of the first."""

    reason: str
    count: int
    first: str
    folder: str | None
    log: str

    def describe(self, log_lines: int, which: str = "first") -> str:
        files = f", whose files are in {self.folder}" if self.folder else ""
        log = [f"    | {line}" for line in self.log.rstrip().splitlines()[-log_lines:]]
        return "\n".join([f"{self.count} x {self.reason}", f"    {which} in {self.first}{files}", *log])


@dataclass(frozen=True)
class Status:
    ok: int
    failed: int
    target: int
    """The number of design points last asked for."""
    pending: int
    """Points that were asked for and have no run yet."""
    extra: int
    """Imported runs that are not design points. They count in `ok` and `failed`."""
    running: bool
    seconds_per_run: float | None
    seconds_left: float | None
    outputs: tuple[str, ...]
    failures: tuple[FailureKind, ...]
    """The commonest first."""
    disk_bytes: int = 0
    """The size of the runs' folders. With many folders, it is estimated from some of them."""
    aimed: int = 0
    """Finished runs that were aimed at events. They count in `ok` and `failed`, and not in `extra`."""

    @property
    def counts(self) -> dict[str, int]:
        return {"total": self.ok + self.failed, "ok": self.ok, "failed": self.failed}


def status_of(store: Store) -> Status:
    with store.transaction(write=False):
        agreement = store.agreement()
        kinds = defaultdict(list)
        for entry in store.unusable(agreement):
            reason = reason_of(entry, agreement)
            kinds[_REAL.sub("#", reason)].append((entry, reason))
        failures = [_kind(store, *runs[0], len(runs)) for runs in kinds.values()]
        target, activity = store.state.target, store.state.activity
        tally, waiting = store.tally(below=target), len(store.pending_aimed())
    running = bool(activity and store.folder and database.is_locked(store.folder) is not False)
    pending, each = target - tally.below + waiting, tally.seconds
    jobs = activity["jobs"] if activity else 1
    left = None if each is None else pending * each / max(1, min(pending, jobs))
    if activity and running and (done := tally.finished - activity["finished"]) > _ROUNDS_TO_MEASURE * jobs:
        left = pending * max(0.0, time.time() - activity["since"]) / done
    failed = sum(kind.count for kind in failures)
    return Status(
        ok=tally.finished - failed,
        failed=failed,
        target=target,
        pending=pending,
        extra=tally.imported,
        running=running,
        seconds_per_run=each,
        seconds_left=left,
        outputs=tuple(name for name, _ in agreement.shapes),
        failures=tuple(sorted(failures, key=lambda kind: -kind.count)),
        disk_bytes=disk_use(store.folder / database.RUN_FOLDERS) if store.folder else 0,
        aimed=tally.aimed,
    )


def commonest_failures(store: Store) -> str:
    """The commonest failures in words, for the message of a study that has no good run."""
    return "\n".join(kind.describe(log_lines=12) for kind in status_of(store).failures[:3])


def _kind(store: Store, first: Entry, reason: str, count: int) -> FailureKind:
    folder: str | None = first.folder or None
    if is_local(first.folder):
        folder = str(store.folder / database.RUN_FOLDERS / first.folder) if store.folder else None
    return FailureKind(reason, count, label(first.id), folder, store.log(first.id))
