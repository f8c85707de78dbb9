"""Everything on the user's disk that defines a program's model, and whether it is still as it was."""

import json
import os
from pathlib import Path
from threading import Lock
from typing import Any

from bbuq.errors import BbuqError
from bbuq.runs.adapter import REVISION
from bbuq.system import is_program
from bbuq_adapters.executable.running.command import Command
from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.setup import Setup, sourced
from bbuq_adapters.executable.running.sources import (
    File,
    FileBundle,
    Source,
    changed,
    digest,
    relative_to_study,
)
from bbuq_adapters.executable.settings import STDIN, ProgramSettings

_setting_up = Lock()
LATEST_REVISION = "2"
"""The revision of the identity that added the programs which a step starts in its turn."""


class Dependencies:
    def __init__(self, settings: ProgramSettings, base: Path, contents: Contents) -> None:
        self._settings, self._base, self._contents = settings, base, contents
        self._setup: Setup | None = Setup.run(settings.setup, base)
        variables = self._setup.applied_to(os.environ) | settings.env
        try:
            numbers = range(len(settings.command))
            self.steps = [Command(settings, number, base, contents, variables) for number in numbers]
        except BbuqError as error:
            printed = self._setup.printed and f"\n`setup` printed:\n{self._setup.printed}"
            raise BbuqError(f"{error}{printed}") from None
        self._paths = {label: path for step in self.steps for label, path in step.paths.items()}
        self._named = {label: path for step in self.steps for label, path in step.absolute.items()}
        self._absent = [label for step in self.steps for label in step.absent]
        for path in sourced(settings.setup, base):
            if path.is_relative_to(base):
                self._paths[path.relative_to(base).as_posix()] = path
        self._in_place = {*self._paths.values(), *contents.links.values()}
        sources = {path: Source.at(path) for path in self._in_place}
        sources |= {path: Source.at(path, hold=True) for path in contents.copies.values()}
        self.bundle = FileBundle(base, sources.values())
        programs = {step.spelling[0]: step.program for step in self.steps if step.program}
        launched = {name: path for step in self.steps for name, path in step.launched.items()}
        self._programs = {
            name: sources[path].files()[0] if path in sources else File.at(path)
            for name, path in (launched | programs).items()
            if os.access(path, os.R_OK)
        }
        self._launched = launched.keys() - programs.keys()
        self._absolute = {path: Source.at(path) for path in self._named.values() if path}
        self._possible_logs = {path for step in self.steps for path in step.data()} | set(self._absolute)
        self._possible_logs -= {*contents.links.values(), *contents.copies.values()}
        self._logs: set[Path] = set()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_setup": None}

    def setup(self) -> Setup:
        """Each machine runs it for itself."""
        with _setting_up:
            if self._setup is None:
                self._setup = Setup.run(self._settings.setup, self.bundle.locate(self._base))
        return self._setup

    def identity(self, revision: str | None = LATEST_REVISION) -> dict[str, str]:
        """A file that is absent, or is the solver's own log, has the empty text."""
        contents, spellings = self._contents, [step.spelling for step in self.steps]
        parts = {"command": json.dumps(spellings if spellings[1:] else spellings[0], ensure_ascii=False)}
        for name, program in self._programs.items():
            if revision or name not in self._launched:
                parts[f"program {name}"] = program.digest
        if revision and self._launched:
            parts[REVISION] = revision
        if self._settings.setup:
            parts["setup"] = digest(os.fsencode(relative_to_study(self._settings.setup, self._base)))
        for label, path in (self._paths | contents.copies | contents.links).items():
            source = self.bundle.source(path)
            if all(path != step.program for step in self.steps):
                parts[f"file {label}"] = "" if path in self._logs else source.digest()
        for label, file in self._named.items():
            watched = "" if file is None or file in self._logs else self._absolute[file].digest()
            parts.setdefault(f"file {label}", watched)
        for label in self._absent:
            parts[f"file {label}"] = "made by the solver" if (self._base / label).exists() else ""
        for name, (_, data) in contents.texts.items():
            parts["stdin" if name == STDIN else f"template {name}"] = digest(data)
        if contents.stdin:
            parts.setdefault("stdin", contents.stdin)
        # Variables can hold licence keys and passwords, which have no place in a store or a report.
        for key, value in self._settings.env.items():
            parts[f"env {key}"] = digest(os.fsencode(relative_to_study(value, self._base)))
        if self._settings.markers != ("{{", "}}"):
            parts["markers"] = " ".join(self._settings.markers)
        return parts

    def refuse_changes(self) -> None:
        """Stop the study before it runs another model."""
        self.bundle.refuse_changes(self._in_place - self._possible_logs - self._logs, held_too=True)
        self.bundle.refuse_changes(self._contents.copies.values(), held_too=False)
        for path in self._absolute.keys() - self._possible_logs - self._logs:
            (file,) = self._absolute[path].files()
            is_workers_own = self.bundle.shipped and (is_program(path) or not path.exists())
            if not is_workers_own and not file.unchanged():
                raise changed(file)
        # A worker has its own build of an installed program, which is not compared.
        for file in () if self.bundle.shipped else self._programs.values():
            if not file.unchanged():
                raise changed(file)

    def note_logs(self) -> None:
        """Call after a run. What only grew in the first is the solver's log, and no part of the model."""
        for path in self._possible_logs:
            if (self._absolute.get(path) or self.bundle.source(path)).has_grown():
                self._logs.add(path)
        self._possible_logs = set()

    def warnings(self) -> list[str]:
        strays = [
            f"The command names {word}, which is beside the study file but not in the run folder. If the "
            "solver reads it, list it under `files` or `templates`."
            for step in self.steps
            for word in step.spelling[1:]
            if not os.path.isabs(word) and os.path.isfile(self._base / word)
            if word not in self._paths and not self._contents.provides(word)
        ]
        unwatched = [
            f"The command starts {word}, which bbuq cannot find, and so cannot watch for changes. If the "
            "command itself loads its environment, move that to `setup`."
            for word in dict.fromkeys(word for step in self.steps for word in step.unwatched)
        ]
        absent = [
            f"{self._base / label} is named through {{study}} but does not exist. Check the path."
            for label in self._absent
            if not (self._base / label).exists()
        ]
        return unwatched + strays + absent
