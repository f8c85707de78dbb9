"""A program that runs in a folder: all that the executable and Dakota adapters share."""

import errno
import json
import os
import signal
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Failure, Inspection, Job, Outputs, Value
from bbuq_adapters.executable import process
from bbuq_adapters.executable.command import Command, without_base
from bbuq_adapters.executable.contents import RECORD, STDERR, STDIN, STDOUT, Contents
from bbuq_adapters.executable.judging import Judge
from bbuq_adapters.executable.lint import lint
from bbuq_adapters.executable.scanning import UnreadableError, open_text, tail
from bbuq_adapters.executable.settings import ProgramSettings
from bbuq_adapters.executable.sources import File, Luggage, Source, changed, digest
from bbuq_adapters.executable.templates import Deck, Template, UnwritableError

_RECORD_FORMAT = 1
_SHOWN_CHARACTERS = 1_000_000


class Program(ABC):
    placement: Literal["threads", "processes"] = "threads"

    def __init__(self, settings: ProgramSettings, base: str | PathLike[str]) -> None:
        self.retries = settings.retries
        self._settings = settings
        self._base = Path(os.path.abspath(base))
        self._contents = Contents(settings, self._base)
        self._judge = Judge(settings)
        self._found: tuple[Command, Luggage, File | None] | None = None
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
        """Add to the folder, the command or the environment, just before the program starts."""

    def __getstate__(self) -> dict[str, Any]:
        self._find()
        return self.__dict__ | {"_parsed": None}

    def _find(self) -> tuple[Command, Luggage, File | None]:
        """Look for the program at first need, so that runs can be read where it is not installed."""
        if self._found is None:
            command = Command(self._settings, self._base, self._contents.provides)
            in_place = [*command.paths.values(), *self._contents.links.values()]
            sources = {path: Source.at(path) for path in in_place}
            sources |= {path: Source.at(path, hold=True) for path in self._contents.copies.values()}
            program = sources[command.program].files()[0] if command.program in sources else None
            if command.program and not program and os.access(command.program, os.R_OK):
                program = File.at(command.program)
            self._found = command, Luggage(self._base, sources.values()), program
        return self._found

    def _parse(self, values: Mapping[str, Value]) -> tuple[dict[str, Deck], dict[str, Template]]:
        names, parsed = tuple(values), self._parsed
        if parsed is None or parsed[0] != names:
            known = dict.fromkeys(names)
            parsed = self._parsed = names, self._contents.decks(known), self._find()[0].parse(known)
        return parsed[1:]

    def prepare(self, example: Mapping[str, Value]) -> None:
        for templates in self._parse(example):
            for template in templates.values():
                template.fill(example)

    def identity(self) -> Mapping[str, str]:
        command, luggage, program = self._find()
        contents = self._contents
        parts = {"command": json.dumps(command.spelling, ensure_ascii=False)}
        if program:
            parts[f"program {command.spelling[0]}"] = program.digest
        for label, path in (command.paths | contents.copies | contents.links).items():
            if path != command.program:
                parts[f"file {label}"] = luggage.source(path).digest()
        for name, (_, data) in contents.texts.items():
            parts["stdin" if name == STDIN else f"template {name}"] = digest(data)
        if contents.stdin and "stdin" not in parts:
            parts["stdin"] = contents.stdin
        # Variables can hold licence keys and passwords, which have no place in a store or a report.
        for key, value in without_base(self._settings.env, self._base).items():
            parts[f"env {key}"] = digest(value.encode(errors="surrogateescape"))
        if self._settings.markers != ("{{", "}}"):
            parts["markers"] = " ".join(self._settings.markers)
        return parts

    def output_identity(self) -> Mapping[str, str]:
        # Judging is part of reading: when it changes, finished runs are judged again from their files.
        return {
            name: digest(f"{way} {self._judge.identity}".encode()) for name, way in self._readings().items()
        }

    def run(self, job: Job) -> Outputs | Failure:
        if job.folder is not None:
            return self._run(job, job.folder.absolute())
        with tempfile.TemporaryDirectory(prefix="bbuq-") as scratch:
            return self._run(job, Path(scratch))

    def _run(self, job: Job, folder: Path) -> Outputs | Failure:
        command, luggage, _ = self._find()
        decks, words = self._parse(job.values)
        self._refuse_changes()
        try:
            self._contents.write(folder, decks, job.values, luggage)
            arguments, own = command.fill(words, job, luggage.locate)
        except UnwritableError as error:
            return Failure(error.reason, str(error))
        env = process.environment(folder, job.threads) | own
        self._stage(job, folder, arguments, env)
        ending, started = self._execute(arguments, folder, env, job)
        if ending == "stopped":
            return Failure("interrupted")
        if ending == "timeout":
            return _failure(folder, f"timeout after {self._settings.timeout:g} s")
        # On a full disk this write fails, before output that was cut short can be read.
        with open(f"{folder}/{RECORD}", "wb") as record:
            record.write(
                b'{"format": %d, "exit_code": %d, "started_ns": %d}\n' % (_RECORD_FORMAT, ending, started)
            )
        return self._conclude(folder, ending)

    def _execute(
        self, arguments: list[str], folder: Path, env: dict[str, str], job: Job
    ) -> tuple[process.Ending, int]:
        """How the program ended, and when it started by the disk's clock."""
        stdin = f"{folder}/{self._contents.stdin}" if self._contents.stdin else os.devnull
        with ExitStack() as stack:
            streams = []
            for path, flags in (
                (stdin, os.O_RDONLY),
                *((f"{folder}/{name}", _APPEND) for name in (STDOUT, STDERR)),
            ):
                streams.append(os.open(path, flags, 0o666))
                stack.callback(os.close, streams[-1])
            started = os.fstat(streams[1]).st_mtime_ns
            try:
                return process.execute(
                    arguments, folder, env, streams, self._settings.timeout, job.stop
                ), started
            except OSError as error:
                if error.errno not in _CANNOT_START:
                    raise
                raise BbuqError(
                    f"Cannot start {arguments[0]}: {error.strerror}. {_CANNOT_START[error.errno]}."
                ) from None

    def _refuse_changes(self) -> None:
        command, luggage, program = self._find()
        luggage.refuse_changes([*command.paths.values(), *self._contents.links.values()], held_too=True)
        luggage.refuse_changes(self._contents.copies.values(), held_too=False)
        # A worker has its own build of an installed program, which is not compared.
        if program and not command.travels and not luggage.travelled and not program.unchanged():
            raise BbuqError(changed(program))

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
        if fault := self._judge.fault(folder, exit_code):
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
            raise UnreadableError(
                f"is in {name}, a link that all runs share; list it under `files`, not `links`"
            )
        if self._contents.copies and name not in self._contents.texts and self._contents.covers(name):
            record = read_record(folder)
            if record and path.stat().st_mtime_ns < record["started_ns"] - 2 * 10**9:
                raise UnreadableError(
                    f"is stale: {name} is a copy from `files` that the solver did not rewrite"
                )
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
        return self._lint(points, all_passed=False)

    def _lint(self, points: Sequence[Mapping[str, Value]], *, all_passed: bool) -> list[str]:
        if not points:
            return []
        decks, words = self._parse(points[0])
        strays = [
            word
            for word in self._find()[0].spelling[1:]
            if os.path.isfile(self._base / word)
            and not os.path.isabs(word)
            and not self._contents.provides(word)
            if word not in self._find()[0].paths
        ]
        return lint(
            self._settings, self._find()[0].program, decks, words, strays, points, all_passed=all_passed
        )


_APPEND = os.O_WRONLY | os.O_CREAT | os.O_TRUNC | os.O_APPEND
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
