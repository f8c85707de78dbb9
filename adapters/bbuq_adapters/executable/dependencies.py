"""Everything on the user's disk that defines a program's model, and whether it is still as it was."""

import json
import os
from pathlib import Path

from bbuq.errors import BbuqError
from bbuq_adapters.executable.command import Command
from bbuq_adapters.executable.contents import STDIN, Contents
from bbuq_adapters.executable.settings import ProgramSettings
from bbuq_adapters.executable.sources import File, Luggage, Source, changed, digest


class Dependencies:
    def __init__(self, settings: ProgramSettings, base: Path, contents: Contents) -> None:
        self._settings, self._base, self._contents = settings, base, contents
        self.command = command = Command(settings, base, contents.provides)
        self._in_place = {*command.paths.values(), *contents.links.values()}
        sources = {path: Source.at(path) for path in self._in_place}
        sources |= {path: Source.at(path, hold=True) for path in contents.copies.values()}
        self.luggage = Luggage(base, sources.values())
        self._program = sources[command.program].files()[0] if command.program in sources else None
        if command.program and not self._program and os.access(command.program, os.R_OK):
            self._program = File.at(command.program)
        self._fixed = {path: Source.at(path) for path in command.fixed.values() if path}
        self._on_trial = {*command.data().values(), *self._fixed}
        self._on_trial -= {*contents.links.values(), *contents.copies.values()}
        self._logs: set[Path] = set()

    def identity(self) -> dict[str, str]:
        """A file that is absent, or is the solver's own log, has the empty text."""
        command, contents = self.command, self._contents
        parts = {"command": json.dumps(command.spelling, ensure_ascii=False)}
        if self._program:
            parts[f"program {command.spelling[0]}"] = self._program.digest
        for label, path in (command.paths | contents.copies | contents.links).items():
            source = self.luggage.source(path)
            if path != command.program:
                parts[f"file {label}"] = "" if path in self._logs else source.digest()
        for label, fixed in command.fixed.items():
            watched = "" if fixed is None or fixed in self._logs else self._fixed[fixed].digest()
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
        self.luggage.refuse_changes(self._in_place - self._on_trial - self._logs, held_too=True)
        self.luggage.refuse_changes(self._contents.copies.values(), held_too=False)
        for path in self._fixed.keys() - self._on_trial - self._logs:
            (file,) = self._fixed[path].files()
            is_workers_own = self.luggage.travelled and (os.access(path, os.X_OK) or not path.exists())
            if not is_workers_own and not file.unchanged():
                raise BbuqError(changed(file))
        # A worker has its own build of an installed program, which is not compared.
        if (
            self._program
            and not self.command.travels
            and not self.luggage.travelled
            and not self._program.unchanged()
        ):
            raise BbuqError(changed(self._program))

    def note_logs(self) -> None:
        """After a run. What only grew during the first one is the solver's log, and no part of the model."""
        if on_trial := self._on_trial:
            self._logs |= {
                path for path in on_trial if (self._fixed.get(path) or self.luggage.source(path)).has_grown()
            }
            self._on_trial = set()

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
