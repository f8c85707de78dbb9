"""How a study stands, from its store alone."""

import re
import time
from collections import defaultdict
from dataclasses import dataclass

from bbuq.runs.store import database
from bbuq.runs.store.records import is_local, reasons_of
from bbuq.runs.store.store import Entry, Store, label

_REAL = re.compile(r"[-+]?\d*\.\d+(?:[eE][-+]?\d+)?")


@dataclass(frozen=True)
class FailureKind:
    """Runs that failed in the same way. The reason, the log and the folder are those of the first."""

    reason: str
    count: int
    first: str
    folder: str | None
    log: str

    def describe(self, log_lines: int = 0) -> str:
        lines = [f"{self.count} x {self.reason}"]
        lines.append(
            f"    first in {self.first}" + (f", whose files are in {self.folder}" if self.folder else "")
        )
        if log_lines:
            lines += [f"    | {line}" for line in self.log.rstrip().splitlines()[-log_lines:]]
        return "\n".join(lines)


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


def status_of(store: Store) -> Status:
    with store.transaction(write=False):
        agreement = store.agreement()
        entries = store.unusable(agreement)
        kinds = defaultdict(list)
        for entry, reason in zip(entries, reasons_of(entries, agreement), strict=True):
            kinds[_REAL.sub("#", reason)].append((entry, reason))
        failures = [_kind(store, *runs[0], len(runs)) for runs in kinds.values()]
        target, activity = store.fact("target", 0), store.fact("activity")
        tally = store.tally(below=target)
    running = bool(activity and store.folder and database.is_locked(store.folder) is not False)
    pending, each = target - tally.below, tally.seconds
    left = None if each is None else pending * each / max(1, min(pending, (activity or {}).get("jobs", 1)))
    if running and (done := tally.finished - activity["finished"]) > 3 * activity["jobs"]:
        left = pending * max(0.0, time.time() - activity["since"]) / done
    failed = sum(kind.count for kind in failures)
    return Status(
        ok=tally.finished - failed,
        failed=failed,
        target=target,
        pending=pending,
        extra=tally.extra,
        running=running,
        seconds_per_run=each,
        seconds_left=left,
        outputs=tuple(name for name, _ in agreement.shapes),
        failures=tuple(sorted(failures, key=lambda kind: -kind.count)),
    )


def _kind(store: Store, first: Entry, reason: str, count: int) -> FailureKind:
    folder: str | None = first.folder or None
    if is_local(first.folder):
        folder = str(store.folder / database.RUN_FOLDERS / first.folder) if store.folder else None
    return FailureKind(reason, count, label(first.id), folder, store.log(first.id))
