"""One output: from a finished run's folder to its numbers."""

import json
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq_adapters.executable.outputs import documents
from bbuq_adapters.executable.outputs.base import OutputSettings, grid_points
from bbuq_adapters.executable.outputs.columns import ColumnReader
from bbuq_adapters.executable.outputs.curves import as_curve, onto_grid
from bbuq_adapters.executable.outputs.patterns import PatternReader
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.settings import STDERR, STDOUT

_STREAMS = {"stdout": STDOUT, "stderr": STDERR}

Reading = tuple[float | Floats, str]
"""The numbers, and where they were."""
Written = Callable[[Path, str], Path]
"""From a run's folder and a name, the file, provided that the solver wrote it."""


class TextOutput:
    def __init__(self, name: str, settings: OutputSettings) -> None:
        self._settings = settings
        self.grid = None if settings.grid is None else grid_points(settings.grid, f"[outputs] {name}")
        self._pattern = PatternReader(settings.regex, settings.match or -1) if settings.regex else None
        self._columns = ColumnReader(settings)
        way = settings.model_dump(by_alias=True, exclude_none=True, exclude={"grid"})
        if self.grid is not None:
            # A log grid's last bits differ between machines.
            way["grid"] = np.char.mod("%.10g", self.grid).tolist()
        self.identity = json.dumps(way, sort_keys=True)

    def read(self, folder: Path, written: Written) -> Reading:
        settings = self._settings
        label = settings.file or "stdout"
        is_stream = label in _STREAMS and not (settings.file and (folder / label).is_file())
        path = folder / _STREAMS[label] if is_stream else written(folder, label)
        along: float | Floats | None = None
        if self._pattern:
            values, source = self._pattern.read(path, label)
        elif settings.json_path is not None:
            document = documents.load(path, label, among_text=is_stream)
            values, source = (
                documents.numbers_at(document, settings.json_path, label),
                f"{label}, at {settings.json_path}",
            )
            if settings.against is not None:
                along = documents.numbers_at(document, str(settings.against), label)
        else:
            table, source = self._columns.read(path, label)
            values = float(table[0, 0]) if table.size == 1 else table[:, 0]
            along = table[:, 1] if settings.against is not None else None
        if along is not None:
            values = self._curve(np.asarray(along), np.asarray(values))
        if settings.reduce:
            values = float(getattr(np, settings.reduce)(values))
        return values, source

    def _curve(self, along: Floats, values: Floats) -> Floats:
        if along.ndim != 1 or along.shape != values.shape:
            raise UnreadableError(
                "and its `against` are not lists of one length", f"{values.shape}, {along.shape}"
            )
        if self.grid is not None:
            return onto_grid(along, values, self.grid)
        return values if self._settings.reduce else as_curve(along, values)


class FunctionOutput:
    """The user's own reader: it takes the run's folder, and returns a number or an array."""

    grid = None

    def __init__(self, name: str, function: str | Callable[[Path], Any], base: Path) -> None:
        from bbuq_adapters.function.fingerprint import fingerprint
        from bbuq_adapters.function.loading import load_function

        try:
            self._function = load_function(function, base) if isinstance(function, str) else function
        except BbuqError as error:
            raise BbuqError(f"[outputs] {name}: {error}") from None
        self.identity = json.dumps(fingerprint(self._function), sort_keys=True)

    def read(self, folder: Path, written: Written) -> Reading:
        try:
            answer = self._function(folder)
        except (Exception, SystemExit) as error:
            message = str(error).replace(f"{folder}/", "").partition("\n")[0][:200]
            frames = error.__traceback__ and error.__traceback__.tb_next
            trace = "".join(traceback.format_exception(type(error), error, frames))
            raise UnreadableError(f"cannot be read: {type(error).__name__}: {message}", trace) from None
        try:
            values = np.asarray(answer)
            usable = values.dtype.kind in "iuf" and values.size and not np.ma.is_masked(answer)
        except ValueError:
            usable = False
        if not usable:
            raise UnreadableError(
                "is not a number or an array of them", f"The reader returned {answer!r:.200}"
            )
        if not np.isfinite(values).all():
            raise UnreadableError(f"is not finite ({values[~np.isfinite(values)][0]})")
        source = f"the function {getattr(self._function, '__name__', 'given')}"
        return values.astype(float) if values.ndim else float(values), source
