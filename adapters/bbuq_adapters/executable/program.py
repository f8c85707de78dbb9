"""A program that runs in a folder: all that the executable and Dakota adapters share."""

import errno
import json
import os
import signal
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from bbuq.errors import BbuqError
from bbuq.runs.adapter import LARGEST_SEED, Failure, Inspection, Job, Outputs, Value
from bbuq_adapters.executable.decks.templates import Deck, Template, UnwritableError
from bbuq_adapters.executable.lint import lint
from bbuq_adapters.executable.outputs.scanning import UnreadableError, open_text, tail
from bbuq_adapters.executable.outputs.success import SuccessCriteria
from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.dependencies import Dependencies
from bbuq_adapters.executable.running.process import Ending, environment, execute
from bbuq_adapters.executable.running.sources import STALE_NS, digest
from bbuq_adapters.executable.settings import RECORD, STDERR, STDIN, STDOUT, ProgramSettings

SEED = "seed"
"""In a deck, each run's own random seed, unless an input has this name."""
_RECORD_FORMAT = 1
_SHOWN_CHARACTERS = 1_000_000
"""The most of a deck that `check` holds, as a deck may include a whole mesh."""


class Program(ABC):
    placement: Literal["threads", "processes"] = "threads"
    keeps_state = True

    def __init__(self, settings: ProgramSettings, base: str | PathLike[str]) -> None:
        self.retries = settings.retries
        self._settings = settings
        self._base = Path(os.path.abspath(base))
        self._contents = Contents(settings, self._base)
        self._criteria = SuccessCriteria(settings)
        self._inherited: dict[int, dict[str, str]] = {}
        """By a run's threads, our environment. Copying it takes a tenth of a short run's time."""
        self._found: Dependencies | None = None
        self._parsed: tuple[tuple[str, ...], dict[str, Deck], dict[str, Template]] | None = None

    @abstractmethod
    def _outputs(self, folder: Path) -> Outputs:
        """Read a run that was judged good. Raises `UnreadableError`."""

    @abstractmethod
    def _sources(self, folder: Path) -> dict[str, str]:
        """By output, where it was read."""

    @abstractmethod
    def _readings(self) -> Mapping[str, str]:
        """By output, a text that identifies how it is read."""

    def _stage(self, job: Job, folder: Path, arguments: list[str], env: dict[str, str]) -> None:  # noqa: B027
        """Add to the folder, the command or the model's own variables, just before the program starts."""

    def __getstate__(self) -> dict[str, Any]:
        self._find()
        return self.__dict__ | {"_parsed": None, "_inherited": {}}

    def _find(self) -> Dependencies:
        """Look for the program at first need, so that runs can be read where it is not installed."""
        if self._found is None:
            self._found = Dependencies(self._settings, self._base, self._contents)
        return self._found

    def _parse(self, values: Mapping[str, Value]) -> tuple[dict[str, Deck], dict[str, Template]]:
        names, parsed = tuple(values), self._parsed
        if parsed is None or parsed[0] != names:
            known = dict.fromkeys([*names, SEED])
            parsed = self._parsed = names, self._contents.decks(known), self._find().command.parse(known)
        return parsed[1:]

    def prepare(self, example: Mapping[str, Value]) -> None:
        # A notebook keeps one adapter for many calls of `run`, and the user edits files between them.
        if self._found is None or not self._found.bundle.shipped:
            self._contents = Contents(self._settings, self._base)
            self._found = self._parsed = None
        self._inherited = {}
        for templates in self._parse(example):
            for template in templates.values():
                template.fill({SEED: LARGEST_SEED, **example})

    def uses_seed(self) -> bool:
        names, decks, words = self._parsed or ((), {}, {})
        slots = (slot for template in (*decks.values(), *words.values()) for slot in template.slots)
        return SEED not in names and any(SEED in slot.expression.names for slot in slots)

    def identity(self) -> Mapping[str, str]:
        return self._find().identity()

    def output_identity(self) -> Mapping[str, str]:
        # Judging is part of reading: when it changes, finished runs are judged again from their files.
        criteria = self._criteria.identity
        return {name: digest(f"{way} {criteria}".encode()) for name, way in self._readings().items()}

    def run(self, job: Job) -> Outputs | Failure:
        if job.folder is not None:
            return self._run(job, job.folder.absolute())
        with tempfile.TemporaryDirectory(prefix="bbuq-") as scratch:
            return self._run(job, Path(scratch))

    def _run(self, job: Job, folder: Path) -> Outputs | Failure:
        found = self._find()
        decks, words = self._parse(job.values)
        found.refuse_changes()
        seeded = replace(job, values={SEED: job.seed, **job.values})
        try:
            self._contents.write(folder, decks, seeded.values, found.bundle)
            arguments, own = found.command.fill(words, seeded, found.bundle.locate)
        except UnwritableError as error:
            return Failure(error.reason, str(error))
        self._stage(job, folder, arguments, own)
        ending, started = self._execute(arguments, folder, own, job)
        found.note_logs()
        if ending == "stopped":
            return Failure("interrupted")
        if ending == "timeout":
            return _failure(folder, f"timeout after {self._settings.timeout:g} s")
        # On a full disk this write fails, before output that was cut short can be read.
        record = {"format": _RECORD_FORMAT, "exit_code": ending, "started_ns": started}
        (folder / RECORD).write_text(json.dumps(record) + "\n")
        return self._conclude(folder, ending)

    def _execute(self, command: list[str], folder: Path, own: dict[str, str], job: Job) -> tuple[Ending, int]:
        """How the program ended, and when it started by the disk's clock."""
        if job.threads not in self._inherited:
            self._inherited[job.threads] = environment(job.threads)
        stdin = folder / self._contents.stdin if self._contents.stdin else os.devnull
        with open(stdin, "rb") as inp, open(folder / STDOUT, "ab") as out, open(folder / STDERR, "ab") as err:
            started = os.fstat(out.fileno()).st_mtime_ns
            options = {"env": self._inherited[job.threads] | own, "stdin": inp, "stdout": out, "stderr": err}
            try:
                return execute(command, folder, self._settings.timeout, job.stop, **options), started
            except OSError as error:
                if error.errno not in _CANNOT_START:
                    raise
                cure = _CANNOT_START[error.errno]
                raise BbuqError(f"Cannot start {command[0]}: {error.strerror}. {cure}.") from None

    def read(self, folder: Path) -> Outputs | Failure:
        record = read_record(folder)
        if record is None or not all((folder / name).is_file() for name in (STDOUT, STDERR)):
            return _failure(folder, "the run did not finish, or its files were removed")
        return self._conclude(folder, record["exit_code"])

    def _conclude(self, folder: Path, exit_code: int) -> Outputs | Failure:
        if exit_code < 0 and exit_code not in self._settings.exit_codes:
            known = {entry.value: entry.name for entry in signal.Signals}
            return _failure(folder, f"killed by {known.get(-exit_code, f'signal {-exit_code}')}")
        # The solver came to its own end, so corrected settings may yet save the run.
        if fault := self._criteria.fault(folder, exit_code):
            return _failure(folder, *fault, unread=True)
        try:
            return self._outputs(folder)
        except UnreadableError as error:
            return _failure(folder, error.reason, error.detail, unread=True)

    def _written(self, folder: Path, name: str) -> Path:
        """A file that the solver wrote. A support file that it never touched holds an old result."""
        path = folder / name
        if not path.is_file():
            raise UnreadableError(f"is missing: the solver wrote no file {name}")
        if self._contents.shares(name):
            raise UnreadableError(f"is in {name}, a link that all runs share; list it under `files` instead")
        if self._contents.copies and name not in self._contents.texts and self._contents.covers(name):
            record = read_record(folder)
            if record and path.stat().st_mtime_ns < record["started_ns"] - STALE_NS:
                raise UnreadableError(f"is stale: the solver did not rewrite {name}, a copy from `files`")
        return path

    def inspect(self, folder: Path) -> Inspection:
        decks = {}
        for name in self._shown():
            if (folder / name).is_file():
                with open_text(folder / name) as stream:
                    decks["stdin" if name == STDIN else name] = stream.read(_SHOWN_CHARACTERS)
        return Inspection(decks, self._sources(folder))

    def _shown(self) -> list[str]:
        return list(self._contents.texts)

    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        if not points:
            return []
        decks, words = self._parse(points[0])
        found, seed = self._find(), {SEED: LARGEST_SEED} if self.uses_seed() else {}
        points = [{**seed, **point} for point in points]
        return lint(self._settings, found.command.program, decks, words, points) + found.warnings()


_CANNOT_START = {
    errno.ENOENT: "Install it on every machine that runs the study. A script's #! line must name a program "
    "that exists, and must not end in a Windows line end",
    errno.ENOEXEC: "Build it for this machine or, for a script, start it with a line such as #!/bin/sh",
    errno.EACCES: "Check that it is executable, on a disk that allows programs",
    errno.E2BIG: "Pass long values in a template or through stdin",
}


def read_record(folder: Path) -> dict[str, int] | None:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["format"] > _RECORD_FORMAT:
            raise BbuqError(f"{folder / RECORD} was written by a newer bbuq. Upgrade to read it.")
        return {key: int(record[key]) for key in ("exit_code", "started_ns")}
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _failure(folder: Path, reason: str, evidence: str = "", *, unread: bool = False) -> Failure:
    tails = {"stdout": tail(folder / STDOUT), "stderr": tail(folder / STDERR)}
    parts = [f"--- {name} ---\n{text}" for name, text in tails.items() if text.strip()]
    if evidence:
        parts.append(f"--- cause ---\n{evidence}" if parts else evidence)
    return Failure(reason, "\n".join(parts), unread)
