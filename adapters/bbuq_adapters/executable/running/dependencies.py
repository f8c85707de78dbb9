"""Everything on the user's disk that defines a program's model, and whether it is still as it was."""

import json
import os
from pathlib import Path

from bbuq_adapters.executable.running.command import Command
from bbuq_adapters.executable.running.contents import Contents
from bbuq_adapters.executable.running.sources import File, FileBundle, Source, changed, digest
from bbuq_adapters.executable.settings import STDIN, ProgramSettings


class Dependencies:
    def __init__(self, settings: ProgramSettings, base: Path, contents: Contents) -> None:
        self._settings, self._base, self._contents = settings, base, contents
        self.command = command = Command(settings, base, contents.provides)
        self._in_place = {*command.paths.values(), *contents.links.values()}
        sources = {path: Source.at(path) for path in self._in_place}
        sources |= {path: Source.at(path, hold=True) for path in contents.copies.values()}
        self.bundle = FileBundle(base, sources.values())
        self._program = sources[command.program].files()[0] if command.program in sources else None
        if command.program and not self._program and os.access(command.program, os.R_OK):
            self._program = File.at(command.program)
        self._absolute = {path: Source.at(path) for path in command.absolute.values() if path}
        self._possible_logs = {*command.data().values(), *self._absolute}
        self._possible_logs -= {*contents.links.values(), *contents.copies.values()}
        self._logs: set[Path] = set()

    def identity(self) -> dict[str, str]:
        """A file that is absent, or is the solver's own log, has the empty text."""
        command, contents = self.command, self._contents
        parts = {"command": json.dumps(command.spelling, ensure_ascii=False)}
        if self._program:
            parts[f"program {command.spelling[0]}"] = self._program.digest
        for label, path in (command.paths | contents.copies | contents.links).items():
            source = self.bundle.source(path)
            if path != command.program:
                parts[f"file {label}"] = "" if path in self._logs else source.digest()
        for label, file in command.absolute.items():
            watched = "" if file is None or file in self._logs else self._absolute[file].digest()
            parts.setdefault(f"file {label}", watched)
        for label in command.absent:
            parts[f"file {label}"] = "made by the solver" if (self._base / label).exists() else ""
        for name, (_, data) in contents.texts.items():
            parts["stdin" if name == STDIN else f"template {name}"] = digest(data)
        if contents.stdin:
            parts.setdefault("stdin", contents.stdin)
        # Variables can hold licence keys and passwords, which have no place in a store or a report.
        for key, value in self._settings.env.items():
            parts[f"env {key}"] = digest(os.fsencode(value.replace(f"{self._base}/", "{study}/")))
        if self._settings.markers != ("{{", "}}"):
            parts["markers"] = " ".join(self._settings.markers)
        return parts

    def refuse_changes(self) -> None:
        """Stop the study before it runs another model."""
        self.bundle.refuse_changes(self._in_place - self._possible_logs - self._logs, held_too=True)
        self.bundle.refuse_changes(self._contents.copies.values(), held_too=False)
        for path in self._absolute.keys() - self._possible_logs - self._logs:
            (file,) = self._absolute[path].files()
            is_workers_own = self.bundle.shipped and (os.access(path, os.X_OK) or not path.exists())
            if not is_workers_own and not file.unchanged():
                raise changed(file)
        # A worker has its own build of an installed program, which is not compared.
        is_compared = not (self.command.is_bundled or self.bundle.shipped)
        if self._program and is_compared and not self._program.unchanged():
            raise changed(self._program)

    def note_logs(self) -> None:
        """After a run. What only grew during the first one is the solver's log, and no part of the model."""
        for path in self._possible_logs:
            if (self._absolute.get(path) or self.bundle.source(path)).has_grown():
                self._logs.add(path)
        self._possible_logs = set()

    def warnings(self) -> list[str]:
        strays = [
            word
            for word in self.command.spelling[1:]
            if not os.path.isabs(word) and os.path.isfile(self._base / word)
            if word not in self.command.paths and not self._contents.provides(word)
        ]
        return [
            f"The command names {word}, which is beside the study file but not in the run folder. If the "
            "solver reads it, list it under `files` or `templates`."
            for word in strays
        ] + [
            f"{self._base / label} is named through {{study}} but does not exist. Check the path."
            for label in self.command.absent
            if not (self._base / label).exists()
        ]
