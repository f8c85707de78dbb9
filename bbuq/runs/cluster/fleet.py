"""The jobs that a study has in a queue: submitting them, seeing them end, and giving them back."""

import math
import os
import re
import secrets
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bbuq.errors import BbuqError, NoResultError
from bbuq.runs.cluster.batch_systems import SYSTEMS, Shape
from bbuq.runs.cluster.settings import ClusterSettings
from bbuq.runs.progress import say

STARTED = "BBUQ_JOB_STARTED"
"""This variable of a job holds the time at which its script began, by its node's clock."""
ASK_EVERY = 10.0
"""Seconds between questions to the queue about a job with no worker. Sites dislike more."""
GONE_SECONDS = 30.0
"""A job whose workers have been away so long has ended: Dask restarts a worker much sooner."""
RETRY_SECONDS = 60.0
"""The wait after the queue has refused one job among others, as it does at a user's limit."""
MOST_STILLBORN = 3
"""So many jobs in a row that end before any worker joins show a fault of the set-up."""
_ANSWER_SECONDS = 120  # A command of the queue that takes longer is taken to hang.
_LOG_LINES = 12  # So many lines at the end of a job's log are shown when it ends before its worker joins.
_INHERITED = re.compile(r"SLURM_(?!CONF|CLUSTERS|JWT)")
"""A coordinator that is itself a job has these, and the workers' jobs must not take them for their own."""


@dataclass(eq=False)
class BatchJob:
    name: str
    id: str
    workers: list[str] = field(default_factory=list)
    """Their addresses."""
    joined: float | None = None
    """When its first worker did. This and the other times are those of `time.monotonic`."""
    deadline: float = math.inf
    """The end of its walltime, once it has joined."""
    seen: float = field(default_factory=time.monotonic)
    """When it last had a worker, or was last asked after."""
    used: float = field(default_factory=time.monotonic)
    """When it last had a run."""
    said_ended: bool = False
    """Whether the queue said once that it has ended. A new job may not be listed at once."""


class Fleet:
    """A study's jobs. The dask-jobqueue `cluster` gives the scheduler and scripts. Logs go into `folder`."""

    def __init__(self, cluster: Any, settings: ClusterSettings, shape: Shape, folder: Path) -> None:
        self._cluster, self._settings, self._shape, self._folder = cluster, settings, shape, folder
        self._system = SYSTEMS[str(settings.kind)]
        self.jobs: list[BatchJob] = []
        self._stillborn, self._not_before = 0, 0.0

    def grow(self, wanted: int) -> None:
        while len(self.jobs) < min(wanted, self._settings.jobs) and time.monotonic() >= self._not_before:
            try:
                self.jobs.append(self._submit())
            except BbuqError as error:
                if not self.jobs:
                    raise
                if not self._not_before:
                    count = len(self.jobs)
                    say(f"Warning: {error}\nThe study goes on with {count} jobs, and will try again.")
                self._not_before = time.monotonic() + RETRY_SECONDS

    def update(self, workers: Mapping[str, str]) -> None:
        """Give each job its `workers`, which are names by address, and drop the jobs that have ended."""
        now = time.monotonic()
        for job in list(self.jobs):
            job.workers = [address for address, name in workers.items() if name.startswith(job.name)]
            if job.workers:
                job.seen, self._stillborn = now, 0
            elif self._has_ended(job, now):
                self.release([job])
                if job.joined is None:
                    self._report_stillborn(job)

    def release(self, jobs: Collection[BatchJob]) -> None:
        ids, self.jobs = [job.id for job in jobs], [job for job in self.jobs if job not in jobs]
        if not self.jobs:
            self._not_before = 0.0
        if ids:
            _call([*shlex.split(self._cluster.job_cls.cancel_command), *ids])

    def script(self, name: str) -> tuple[Any, str]:
        """dask-jobqueue's job, and its script with bbuq's own lines before the user's prologue."""
        options = {**self._cluster.new_spec["options"], "name": name}
        address = self._cluster.scheduler.contact_address or self._cluster.scheduler_address
        job = self._cluster.job_cls(address, **options)
        head, _, rest = job.job_script().partition(job.job_header)
        files = self._cluster.security.get_tls_config_for_role("worker")
        for path in filter(None, {files["ca_file"], files["cert"], files["key"], sys.executable}):
            rest = re.sub(rf"(?<=\s){re.escape(path)}(?=\s)", lambda match: shlex.quote(match[0]), rest)
        preamble = [] if "csh" in head else self._preamble(name, job)
        return job, "\n".join([head + job.job_header, *preamble]) + rest

    def _preamble(self, name: str, job: Any) -> list[str]:
        paths = (self._folder, self._folder / f"{name}.log", self._folder / f"{name}.ended")
        folder, log, ended = (shlex.quote(str(path)) for path in paths)
        logged = "" if job.log_directory else f"exec >{log} 2>&1; "
        return [
            f"export {STARTED}=$(date +%s)",
            f"if [ -d {folder} ]; then {logged}bbuq_ended={ended}; trap ': >\"$bbuq_ended\"' EXIT; fi",
            *self._system.preamble(self._shape),
        ]

    def _submit(self) -> BatchJob:
        job, script = self.script(name := f"bbuq-{secrets.token_hex(4)}")
        with tempfile.TemporaryDirectory(prefix="bbuq-job-") as scratch:
            (file := Path(scratch, f"{name}.sh")).write_text(script, encoding="utf-8")
            command, piped = shlex.split(job.submit_command), getattr(job, "use_stdin", False)
            code, answer, remarks = _call(command, script) if piped else _call([*command, str(file)])
        # A site may print a banner with numbers in it before the line that has the id.
        ids = [match for line in answer.splitlines() if (match := re.search(job.job_id_regexp, line))]
        if code or not ids:
            said = f"{answer}\n{remarks}".strip()
            raise BbuqError(f"[cluster]: the queue did not take the job. Check its settings.\n{said}")
        return BatchJob(name, ids[-1]["job_id"])

    def _has_ended(self, job: BatchJob, now: float) -> bool:
        if (self._folder / f"{job.name}.ended").exists():
            return True
        if job.joined is not None:
            return now > min(job.deadline, job.seen + GONE_SECONDS)
        if now - job.seen < ASK_EVERY:
            return False
        code, *answers = _call([*self._system.query, job.id])
        answer = "".join(answers)
        ended = bool(re.search(self._system.ended, answer)) and (not code or bool(answer.strip()))
        job.seen, job.said_ended, before = now, ended, job.said_ended
        return ended and before

    def _report_stillborn(self, job: BatchJob) -> None:
        log, self._stillborn = self._folder / f"{job.name}.log", self._stillborn + 1
        words = f"Job {job.id} ended before its worker joined."
        with suppress(OSError):
            lines = log.read_text(errors="replace").splitlines()[-_LOG_LINES:]
            words += f" Its log is {log}" + "".join(f"\n    | {line}" for line in lines)
        if self._stillborn >= MOST_STILLBORN and not any(other.workers for other in self.jobs):
            raise NoResultError(
                f"{words}\nThat is {self._stillborn} jobs in a row. Check `prologue`, and that the nodes "
                "have this Python and can reach this machine on `interface`. No run is on record as failed."
            )
        say(f"Warning: {words}")
        if self._stillborn >= MOST_STILLBORN:
            self._not_before = time.monotonic() + RETRY_SECONDS


def _call(command: Sequence[str], stdin: str = "") -> tuple[int, str, str]:
    """The exit code, and what the command printed to its two streams."""
    environment = {name: value for name, value in os.environ.items() if not _INHERITED.match(name)}
    try:
        done = subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = getattr(error, "strerror", None) or "it did not answer"
        return 1, "", f"{command[0]} could not be run ({cause})."
    return done.returncode, done.stdout, done.stderr
