"""The executable adapter."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from bbuq.arrays import Floats
from bbuq.runs.adapter import Outputs, Value
from bbuq_adapters.executable.outputs.base import Found
from bbuq_adapters.executable.outputs.extremes import lines_for
from bbuq_adapters.executable.outputs.readers import FileOutput, parse_outputs
from bbuq_adapters.executable.outputs.scanning import UnreadableError
from bbuq_adapters.executable.program import Program
from bbuq_adapters.executable.settings import ProgramSettings

_MOST_FAULTS = 12
"""So many outputs that cannot be read fit into a failure's log."""


class Executable(Program):
    """A program that runs once for each point, with no shell, in a fresh folder that holds its filled decks.

    The keywords are the keys of a study file's `[model]` table.

    Parameters
    ----------
    outputs : mapping
        The `[outputs]` table. An entry may also be a function of the run's folder.
    base : path
        The folder that paths start at, and that `{study}` stands for.
    command : list of str, or list of such lists
        The program and its arguments, which may hold marked values; or several such steps, run in order.
    folder : path, optional
        A case folder. Each run's folder starts as a copy of it, with its marked values filled in.
    setup : str, optional
        Shell text that is run once, such as `"source env.sh"`. The steps get its environment.
    templates : mapping, optional
        By its name in the run folder, the file that each deck is filled from.
    files, links : list of path, optional
        What is copied, or linked, into each run folder.
    stdin : str, optional
        The file or the text that the program reads.
    env : mapping, optional
        Variables to add to the environment.
    markers : pair of str, default ("{{", "}}")
        What stands around a value in a deck.
    timeout : float, optional
        The seconds after which a run is ended, and fails.
    ranks : int, default 1
        The processes of one run of an MPI solver. The command gets it as `{ranks}`.
    retries : int, default 0
        How many more tries a failed run gets.
    exit_codes : list of int, default [0]
        Those of a good run.
    fail_on, require : list of str, optional
        Regular expressions that a good run must not print, and that it must.

    Examples
    --------
    >>> import bbuq
    >>> from bbuq_adapters import Executable
    >>> adapter = Executable(command=["echo", "y = {{ 2 * x }}"], outputs={"y": {"regex": "y = (.+)"}})
    >>> adapter.run(bbuq.Job(0, {"x": 1.5}))
    {'y': 3.0}
    """

    def __init__(
        self, *, outputs: Mapping[str, Any] | None = None, base: str | PathLike[str] = ".", **settings: Any
    ) -> None:
        super().__init__(ProgramSettings.parse(settings, "[model]"), base)
        self._declared = parse_outputs(outputs, self._base)
        self._curves = {name: output.grid for name, output in self._declared.items() if output.is_curve}

    def prepare(self, example: Mapping[str, Value]) -> None:
        for output in self._declared.values():
            if isinstance(output, FileOutput):
                output.reader.prepare()
        super().prepare(example)

    def extremes(self) -> Mapping[str, tuple[str, str]]:
        return {
            name: lines_for(name, output.reader, self._declared)
            for name, output in self._declared.items()
            if isinstance(output, FileOutput) and output.reader.reduce in ("min", "max")
        }

    def coordinates(self) -> Mapping[str, Floats]:
        return {name: grid for name, grid in self._curves.items() if grid is not None and grid.ndim}

    def labels(self) -> Mapping[str, Any]:
        entries = {name: output.described for name, output in self._declared.items()}
        against = {name: getattr(entries[name], "against", None) for name in self._curves}
        return {
            "units": {name: entry.unit for name, entry in entries.items() if entry.unit},
            "descriptions": {name: entry.description for name, entry in entries.items() if entry.description},
            "axes": {name: {column: None} for name, column in against.items() if isinstance(column, str)},
        }

    def cautions(self) -> list[str]:
        return [caution for output in self._declared.values() for caution in output.cautions]

    def lint(self, points: Sequence[Mapping[str, Value]]) -> list[str]:
        return super().lint(points) + [
            f"The output {name!r} has `against` but no `grid`, so every run must give the very same points. "
            "If the solver chooses its own steps, set `grid`."
            for name, grid in self._curves.items()
            if grid is None
        ]

    def _read_one(self, name: str, folder: Path) -> Found:
        try:
            return self._declared[name].read(folder, self._written)
        except UnreadableError as error:
            raise UnreadableError(f"output {name!r} {error.reason}", error.detail) from None

    def _outputs(self, folder: Path) -> Outputs:
        outputs, faults = {}, []
        for name in self._declared:
            try:
                outputs[name] = self._read_one(name, folder).values
            except UnreadableError as fault:
                faults.append(fault)
        if faults:  # One reason lets like failures be counted together. The log names every output.
            others = [f"Also, {fault.reason}\n{fault.detail}".rstrip() for fault in faults[1:_MOST_FAULTS]]
            raise UnreadableError(faults[0].reason, "\n".join([faults[0].detail, *others]).lstrip("\n"))
        return outputs

    def _sources(self, folder: Path) -> dict[str, str]:
        sources = {}
        for name, output in self._declared.items():
            try:
                source = self._read_one(name, folder).source
                sources[name] = f"{source}  (in {unit})" if (unit := output.described.unit) else source
            except UnreadableError as error:
                sources[name] = error.reason
        return sources

    def _readings(self) -> Mapping[str, str]:
        return {name: output.identity for name, output in self._declared.items()}
