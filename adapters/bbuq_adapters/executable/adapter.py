"""The executable adapter."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bbuq.arrays import Floats
from bbuq.runs.adapter import Outputs, Value
from bbuq_adapters.executable.outputs.base import parse_outputs
from bbuq_adapters.executable.outputs.readers import FunctionOutput, Reading, TextOutput
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.program import Program
from bbuq_adapters.executable.settings import ProgramSettings


class Executable(Program):
    """A program that runs once per point, with no shell, in a fresh folder that holds its filled decks.

    The keywords are the keys of a study file's `[model]` table: `command`, `templates`, `files`, `links`,
    `stdin`, `env`, `markers`, `timeout`, `retries`, `exit_codes`, `fail_on` and `require`. `outputs` is its
    `[outputs]` table, where an entry may also be a function of the run's folder. Paths start at `base`.
    """

    def __init__(
        self, *, outputs: Mapping[str, Any] | None = None, base: str | PathLike[str] = ".", **settings: Any
    ) -> None:
        super().__init__(ProgramSettings.parse(settings, "[model]"), base)
        self._declared = parse_outputs(outputs)
        self._readers = {
            name: FunctionOutput(name, entry.function, self._base)
            if entry.function
            else TextOutput(name, entry)
            for name, entry in self._declared.items()
        }

    def coordinates(self) -> Mapping[str, Floats]:
        return {
            name: reader.grid
            for name, reader in self._readers.items()
            if reader.grid is not None and reader.grid.ndim and not self._declared[name].reduce
        }

    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        return super().lint(points) + [
            f"The output {name!r} has `against` but no `grid`, so every run must give the very same points. "
            "If the solver chooses its own steps, set `grid`."
            for name, entry in self._declared.items()
            if entry.against is not None and entry.grid is None and not entry.reduce
        ]

    def _read_one(self, name: str, folder: Path) -> Reading:
        try:
            return self._readers[name].read(folder, self._written)
        except UnreadableError as error:
            raise UnreadableError(f"output {name!r} {error.reason}", error.detail) from None

    def _outputs(self, folder: Path) -> Outputs:
        return {name: self._read_one(name, folder)[0] for name in self._readers}

    def _sources(self, folder: Path) -> dict[str, str]:
        sources = {}
        for name in self._readers:
            try:
                sources[name] = self._read_one(name, folder)[1]
            except UnreadableError as error:
                sources[name] = error.reason
        return sources

    def _readings(self) -> Mapping[str, str]:
        return {name: reader.identity for name, reader in self._readers.items()}
