"""A program that runs in a folder: all that the executable and Dakota adapters share."""

import errno
import math
import os
import signal
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from bbuq.errors import BbuqError, suggest
from bbuq.files import DISK_FULL
from bbuq.runs.adapter import LARGEST_SEED, REVISION, Failure, Identity, Inspection, Job, Outputs, Value
from bbuq.runs.outcomes import not_the_models
from bbuq.system import program_at
from bbuq_adapters.executable.decks.templates import Deck, Slot, Template, UnwritableError
from bbuq_adapters.executable.lint import lint
from bbuq_adapters.executable.outputs.scanning import UnreadableError, open_text, tail
from bbuq_adapters.executable.outputs.success import SuccessCriteria
from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.dependencies import Dependencies
from bbuq_adapters.executable.running.process import Ending, environment, execute
from bbuq_adapters.executable.running.record import Record
from bbuq_adapters.executable.running.sources import digest
from bbuq_adapters.executable.running.written import is_untouched, matching
from bbuq_adapters.executable.settings import STDERR, STDIN, STDOUT, ProgramSettings, program_name

SEED = "seed"
"""A deck gets each run's own random seed under this name, unless an input has it."""
_SHOWN_CHARACTERS = 1_000_000
"""The most of a deck that `check` holds, as a deck may include a whole mesh."""


class Program(ABC):
    placement: Literal["threads", "processes"] = "threads"
    keeps_state = True

    def __init__(self, settings: ProgramSettings, base: str | PathLike[str]) -> None:
        self.retries, self.ranks = settings.retries, settings.ranks
        self._settings = settings
        self._base = Path(os.path.abspath(base))
        self._contents = Contents(settings, self._base)
        self._criteria = SuccessCriteria(settings)
        self._inherited: dict[int, dict[str, str]] = {}
        """Our environment for each count of threads. Copying it takes a tenth of a short run's time."""
        self._found: Dependencies | None = None
        self._parsed: tuple[tuple[str, ...], dict[str, Deck], dict[str, Template]] | None = None

    @abstractmethod
    def _outputs(self, folder: Path) -> Outputs:
        """Read a run that was judged good. Raises `UnreadableError`."""

    @abstractmethod
    def _sources(self, folder: Path) -> dict[str, str]:
        """Where each output was read."""

    @abstractmethod
    def _readings(self) -> Mapping[str, str]:
        """A text for each output that identifies how it is read."""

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
            words = {place: word for step in self._find().steps for place, word in step.parse(known).items()}
            parsed = self._parsed = names, self._contents.decks(known), words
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

    def _slots(self) -> list[Slot]:
        _, decks, words = self._parsed or ((), {}, {})
        return [slot for template in (*decks.values(), *words.values()) for slot in template.slots]

    def uses_seed(self) -> bool:
        is_input = self._parsed is not None and SEED in self._parsed[0]
        return not is_input and any(SEED in slot.expression.names for slot in self._slots())

    def compared_labels(self) -> list[tuple[str, str, str | float]]:
        return [(str(slot), *compared) for slot in self._slots() for compared in slot.expression.labels]

    def identity(self) -> Mapping[str, str]:
        return self._find().identity()

    def identity_like(self, stored: Identity) -> Identity:
        unseen = set() if REVISION in stored else self._find().identity().keys() - self._find().identity(None)
        return {part: text for part, text in self.identity().items() if part not in unseen}

    def output_identity(self) -> Mapping[str, str]:
        # Judging is part of reading: when it changes, finished runs are judged again from their files.
        criteria = self._criteria.identity
        return {name: digest(f"{way} {criteria}".encode()) for name, way in self._readings().items()}

    def run(self, job: Job) -> Outputs | Failure:
        """The model is in another process. So whatever is raised here is no failure of its own."""
        try:
            if job.folder is not None:
                return self._run(job, job.folder.absolute())
            with tempfile.TemporaryDirectory(prefix="bbuq-") as scratch:
                (folder := Path(scratch, "run")).mkdir()
                return self._run(job, folder)
        except Exception as error:
            if isinstance(error, BbuqError) or getattr(error, "errno", None) in DISK_FULL:
                raise
            raise not_the_models(error) from None

    def _run(self, job: Job, folder: Path) -> Outputs | Failure:
        dependencies = self._find()
        decks, words = self._parse(job.values)
        dependencies.refuse_changes()
        seeded = replace(job, values={SEED: job.seed, **job.values}, folder=folder)
        deadline = time.monotonic() + (self._settings.timeout or math.inf)
        record = Record()
        try:
            self._contents.write(folder, decks, seeded.values, dependencies.bundle)
            for number, step in enumerate(dependencies.steps):
                arguments, env = step.fill(words, seeded, dependencies.bundle.locate)
                if step is dependencies.steps[-1]:
                    self._stage(job, folder, arguments, env)
                ending, started = self._execute(arguments, folder, env, job, deadline - time.monotonic())
                if isinstance(ending, str):
                    timeout = f"{self._step(number)}timeout after {self._settings.timeout or 0:g} s"
                    return Failure("interrupted") if ending == "stopped" else _failure(folder, timeout)
                record = record.after(ending, started)
                if failure := self._judge_step(folder, number, ending):
                    break
        except UnwritableError as error:
            return Failure(error.reason, str(error))
        except _NotMadeError as error:
            return _failure(folder, f"{self._step(len(record.exit_codes))}no earlier step made {error}")
        finally:
            dependencies.note_logs()
        # On a full disk this write fails, before output that was cut short can be read.
        record.write(folder)
        return failure or self._conclude(folder)

    def _step(self, number: int) -> str:
        """What starts the reason of a failure in this step."""
        steps = self._settings.command
        return f"step {number + 1} ({program_name(steps[number][0])}): " if len(steps) > 1 else ""

    def _execute(
        self, command: list[str], folder: Path, env: dict[str, str], job: Job, seconds: float
    ) -> tuple[Ending, int]:
        """How the program ended, and when it started by the disk's clock."""
        if job.threads not in self._inherited:
            variables = environment(job.threads, self._settings.command)
            self._inherited[job.threads] = self._find().setup().applied_to(variables)
        stdin = folder / self._contents.stdin if self._contents.stdin else os.devnull
        with open(stdin, "rb") as inp, open(folder / STDOUT, "ab") as out, open(folder / STDERR, "ab") as err:
            started = os.fstat(out.fileno()).st_mtime_ns
            options = {"env": self._inherited[job.threads] | env, "stdin": inp, "stdout": out, "stderr": err}
            try:
                return execute(command, folder, seconds, job.stop, **options), started
            except OSError as error:
                if error.errno not in _CANNOT_START:
                    raise
                if command[0].startswith("./") and not program_at(folder / command[0]).exists():
                    raise _NotMadeError(command[0]) from None
                cure = _CANNOT_START[error.errno]
                raise BbuqError(f"Cannot start {command[0]}: {error.strerror}. {cure}.") from None

    def read(self, folder: Path) -> Outputs | Failure:
        record = Record.read(folder)
        if record is None or not all((folder / name).is_file() for name in (STDOUT, STDERR)):
            return _failure(folder, "the run did not finish, or its files were removed")
        for number, code in enumerate(record.exit_codes):
            if failure := self._judge_step(folder, number, code, printed=False):
                return failure
        if len(record.exit_codes) < len(self._settings.command):
            return _failure(folder, f"the run ended after step {len(record.exit_codes)}; add --retry-failed")
        if sign := self._criteria.failure_sign(folder):
            return _failure(folder, *sign, unread=True)
        return self._conclude(folder)

    def _judge_step(self, folder: Path, number: int, code: int, *, printed: bool = True) -> Failure | None:
        """Judge a step by its exit code, and by what has been `printed` so far."""
        number = min(number, len(self._settings.command) - 1)
        if code < 0 and code not in self._settings.exit_codes:
            known = {entry.value: entry.name for entry in signal.Signals}
            return _failure(folder, f"{self._step(number)}killed by {known.get(-code, f'signal {-code}')}")
        fault = None if code in self._settings.exit_codes else (f"exit code {code}", "")
        if fault := fault or (self._criteria.failure_sign(folder) if printed else None):
            # If the solver came to its own end, corrected settings may yet save the run.
            is_last = number == len(self._settings.command) - 1
            return _failure(folder, self._step(number) + fault[0], fault[1], unread=is_last)
        return None

    def _conclude(self, folder: Path) -> Outputs | Failure:
        if reason := self._criteria.unmet(folder):
            return _failure(folder, reason, unread=True)
        try:
            return self._outputs(folder)
        except UnreadableError as error:
            detail = error.detail
            if not detail and " in stdout " in error.reason and (there := self._new_files(folder)):
                detail = f"If it is in a file, set `file`. The solver wrote {', '.join(there[:5])}."
            return _failure(folder, error.reason, detail, unread=True)

    def _new_files(self, folder: Path) -> list[str]:
        return [name for name in matching(folder, "**") if not self._contents.provides(name)]

    def _written(self, folder: Path, name: str) -> Path:
        """A file that the solver wrote. A support file that it never touched holds an old result."""
        contents, is_plain = self._contents, (folder / name).is_file()
        names = [name] if is_plain else matching(folder, name)
        if not names:
            there = self._new_files(folder)
            hint = f"It did write other files. {suggest(name, there)}" if there else ""
            raise UnreadableError(f"is missing: the solver wrote no file {name}", hint)
        if any(map(contents.shares, names)):
            raise UnreadableError(f"is in {name}, a link that all runs share; list it under `files` instead")
        # A deck may be read by its plain name.
        suspect = not (is_plain and name in contents.texts) and any(map(contents.provides, names))
        if suspect and (record := Record.read(folder)):
            names = [file for file in names if not is_untouched(contents, folder, file, record.started_ns)]
        if not names:
            raise UnreadableError(
                f"is stale: the solver did not rewrite {name}, a copy from `files` or `folder`"
            )
        return folder / names[-1]

    def inspect(self, folder: Path) -> Inspection:
        decks, filled = {}, {}
        templates = self._parsed[1] if self._parsed else {}
        for name in self._shown():
            if (folder / name).is_file():
                with open_text(folder / name) as stream:
                    decks[label := "stdin" if name == STDIN else name] = stream.read(_SHOWN_CHARACTERS)
                if name in templates:
                    filled[label] = templates[name].changed_lines(decks[label])
        return Inspection(decks, self._sources(folder), filled)

    def _shown(self) -> list[str]:
        return list(self._parsed[1] if self._parsed else self._contents.texts)

    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        if not points:
            return []
        decks, words = self._parse(points[0])
        dependencies, seed = self._find(), {SEED: LARGEST_SEED} if self.uses_seed() else {}
        points = [{**seed, **point} for point in points]
        warnings = lint(self._settings, [step.program for step in dependencies.steps], decks, words, points)
        return warnings + dependencies.warnings() + self._contents.strangers(decks)


_CANNOT_START = {
    errno.ENOENT: "Install it on every machine that runs the study. A script's #! line must name a program "
    "that exists, and must not end in a Windows line end",
    errno.ENOEXEC: "Build it for this machine or, for a script, start it with a line such as #!/bin/sh",
    errno.EACCES: "Check that it is executable, on a disk that allows programs",
    errno.E2BIG: "Pass long values in a template or through stdin",
}


class _NotMadeError(Exception):
    """A step's program should be in the run folder, and is not."""


def _failure(folder: Path, reason: str, evidence: str = "", *, unread: bool = False) -> Failure:
    tails = {"stdout": tail(folder / STDOUT), "stderr": tail(folder / STDERR)}
    parts = [f"--- {name} ---\n{text}" for name, text in tails.items() if text.strip()]
    if evidence:
        parts.append(f"--- cause ---\n{evidence}" if parts else evidence)
    return Failure(reason, "\n".join(parts), unread)
