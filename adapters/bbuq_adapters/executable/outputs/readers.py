"""The `[outputs]` table: for each entry, the way from a finished run's folder to its numbers."""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest
from bbuq.runs.outcomes import Curve, failure_from
from bbuq_adapters.executable.outputs.base import CurveReader, Described, Found, Reader
from bbuq_adapters.executable.outputs.columns import ColumnReader
from bbuq_adapters.executable.outputs.curves import as_curve, grid_points, onto_grid
from bbuq_adapters.executable.outputs.datasets import SUFFIXES, DatasetReader
from bbuq_adapters.executable.outputs.documents import JsonReader
from bbuq_adapters.executable.outputs.markup import XmlReader
from bbuq_adapters.executable.outputs.patterns import PatternReader
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.settings import STDERR, STDOUT
from bbuq_adapters.function.fingerprint import Fingerprint
from bbuq_adapters.function.loading import load_function

READERS: dict[str, type[Reader]] = {
    "regex": PatternReader,
    "json": JsonReader,
    "column": ColumnReader,
    "dataset": DatasetReader,
    "xml": XmlReader,
}
"""Each reader, by the key that chooses it."""

_STREAMS = {"stdout": STDOUT, "stderr": STDERR}

Written = Callable[[Path, str], Path]
"""Finds the file of a name or a pattern in a run's folder, provided that the solver wrote it."""

_FORMULAS = 'A formula of other outputs goes under [derived], as in ratio = "lift / drag".'


class Output(ABC):
    identity: str
    """A text that changes whenever the way of reading does."""
    is_curve = False
    grid: Floats | None = None
    cautions: Sequence[str] = ()
    described: Described

    @abstractmethod
    def read(self, folder: Path, written: Written) -> Found:
        """Raises `UnreadableError`."""


class FileOutput(Output):
    """An output that a `Reader` finds in one file."""

    def __init__(self, reader: Reader, place: str) -> None:
        self.reader = reader
        self.described = reader
        way = reader.model_dump(by_alias=True, exclude_none=True, exclude={"grid"})
        self.is_curve = "against" in way and not reader.reduce
        if isinstance(reader, CurveReader) and reader.grid is not None:
            self.grid = grid_points(reader.grid, place)
            way["grid"] = np.char.mod("%.10g", self.grid).tolist()  # Its last bits differ between machines.
        self.identity = json.dumps(way, sort_keys=True)

    def read(self, folder: Path, written: Written) -> Found:
        file, reduce = self.reader.file, self.reader.reduce
        label = file or "stdout"
        is_stream = label in _STREAMS and not (file and (folder / label).is_file())
        path = folder / _STREAMS[label] if is_stream else written(folder, label)
        chosen = label if is_stream else path.relative_to(folder).as_posix()
        try:
            values, source, along, mesh = self.reader.read(path, chosen)
        except UnreadableError as error:  # Runs that fail alike give one reason, whichever file matched.
            raise UnreadableError(error.reason.replace(chosen, label), error.detail) from None
        _refuse_invalid(values, self.reader.valid, source)
        if along is not None:
            values = self._curve(np.asarray(along), np.asarray(values))
        elif mesh and not reduce:
            values = Curve.over(np.asarray(values), mesh.points, mesh.topology)
        return Found(float(getattr(np, reduce)(values)) if reduce else values, source)

    def _curve(self, along: Floats, values: Floats) -> Floats:
        if along.ndim != 1 or along.shape != values.shape:
            shapes = f"{values.shape}, {along.shape}"
            raise UnreadableError("and its `against` are not lists of one length", shapes)
        if self.grid is not None:
            return onto_grid(along, values, self.grid)
        return values if self.reader.reduce else as_curve(along, values)


def _refuse_invalid(values: float | Floats, valid: tuple[float, float] | None, source: str) -> None:
    if valid:
        flat = np.ravel(values)
        for value in flat[(flat < valid[0]) | (flat > valid[1])][:1]:
            reason = f"is outside its `valid` range, {valid[0]:g} to {valid[1]:g}"
            raise UnreadableError(reason, f"{value:g} in {source}")


class _FunctionSettings(Described):
    function: str | Callable[[Path], Any]


class FunctionOutput(Output):
    """The user's own reader: it takes the run's folder, and returns a number or an array."""

    def __init__(self, settings: _FunctionSettings, place: str, base: Path) -> None:
        function, self._valid, self.described = settings.function, settings.valid, settings
        try:
            self._function = load_function(function, base) if isinstance(function, str) else function
        except BbuqError as error:
            raise BbuqError(f"{place}: {error}") from None
        # Runs whose files are gone could never be read again, so this stays with the first revision.
        taken = Fingerprint(self._function, like={})
        self.identity = json.dumps(taken.parts, sort_keys=True) + (f" {self._valid}" if self._valid else "")
        self.cautions = taken.cautions(place)

    def read(self, folder: Path, written: Written) -> Found:
        try:
            answer = self._function(folder)
        except (Exception, SystemExit) as error:
            message = str(error).replace(f"{folder}/", "").partition("\n")[0][:200]
            reason = f"cannot be read: {type(error).__name__}: {message}"
            if error.__traceback__ and not error.__traceback__.tb_next:  # The call itself was at fault.
                reason += f". The function gets one argument, the run's folder. {_FORMULAS}"
            raise UnreadableError(reason, failure_from(error).log) from None
        with suppress(ValueError):  # Rows of unequal length are no array.
            values = np.asarray(answer)
            if values.dtype.kind in "iuf" and values.size and not np.ma.is_masked(answer):
                if not np.isfinite(values).all():
                    raise UnreadableError(f"is not finite ({values[~np.isfinite(values)][0]})")
                source = f"the function {getattr(self._function, '__name__', 'given')}"
                _refuse_invalid(values, self._valid, source)
                return Found(values.astype(float) if values.ndim else float(values), source)
        raise UnreadableError("is not a number or an array of them", f"The reader returned {answer!r:.200}")


def parse_outputs(table: Mapping[str, Any] | None, base: Path) -> dict[str, Output]:
    if not table or not isinstance(table, Mapping):
        raise BbuqError(
            "[outputs] is missing or empty. Say what to read from each run, as in "
            "delay = { regex = 'delay = (\\S+)' }."
        )
    return {name: _parse(entry, f"[outputs] {name}", base) for name, entry in table.items()}


def _parse(entry: Any, place: str, base: Path) -> Output:
    entry = {"function": entry} if callable(entry) else entry
    if not isinstance(entry, Mapping):
        raise BbuqError(f"{place} = {entry!r:.60}: write a table, such as {{ regex = '...' }}. {_FORMULAS}")
    given = {key: value for key, value in entry.items() if value is not None}
    if str(given.get("file")).lower().endswith(SUFFIXES) and not given.keys() & {*READERS, "function"}:
        given["dataset"] = ""
    if (kind := _kind(given, place)) == "function":
        return FunctionOutput(_FunctionSettings.parse(given, place), place, base)
    return FileOutput(READERS[kind].parse(given, place), place)


def _kind(entry: Mapping[str, Any], place: str) -> str:
    """The one key of an entry that says how it is read."""
    keys = {kind: reader.known_keys() for kind, reader in READERS.items()}
    keys["function"] = _FunctionSettings.known_keys()
    known = [key for allowed in keys.values() for key in allowed]
    for key in sorted(map(str, entry.keys() - known)):
        hint = suggest(key, dict.fromkeys(known))
        formulas = f" {_FORMULAS}" if hint.endswith(".") else ""
        raise BbuqError(f"{place}: unknown key {key!r}. {hint}{formulas}")
    if len(kinds := [kind for kind in keys if kind in entry]) != 1:
        raise BbuqError(f"{place}: say how to read it, with one of {', '.join(f'`{k}`' for k in keys)}.")
    for key in sorted(entry.keys() - keys[kinds[0]]):
        raise BbuqError(f"{place}: `{key}` has no meaning beside `{kinds[0]}`. Remove it.")
    return kinds[0]
