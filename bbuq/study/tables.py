"""Points and runs as tables, for those who launch their own jobs or use other tools."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from bbuq.arrays import Floats
from bbuq.errors import BbuqError
from bbuq.inputs.joint import Joint
from bbuq.runs.store.columns import flat_columns, heading, input_columns, joined
from bbuq.runs.store.records import Runs
from bbuq.runs.store.store import number
from bbuq.tables import RunTable, read_table, write_table
from bbuq.tables.places import place_columns
from bbuq.tables.sheets import MAX_TITLE_LINES
from bbuq.tables.units import split_unit, unit_warnings
from bbuq.tables.workbooks import table_text


def write_points(target: Path | TextIO, joint: Joint, indices: Sequence[int], x: Floats) -> None:
    """A random field's values go into a file of their own beside the table."""
    numbers = {"run": [number(index) for index in indices]}
    columns = joined(numbers, input_columns(joint, x), {})
    # People type their results into the table of points, and later ask for more points.
    if isinstance(target, Path) and (table := runs_in(target, joint)):
        raise BbuqError(
            f"{target} has other columns than the points ({', '.join(table.y)}), which would be lost. "
            "Choose another name."
        )
    write_table(target, columns)
    if isinstance(target, Path) and len(x):
        for name, value in joint.values(x[0]).items():
            if isinstance(value, np.ndarray):
                values = np.array([joint.values(row)[name] for row in x])
                safe = "".join(letter if letter.isalnum() else "_" for letter in name)
                beside = target.with_name(f"{target.stem}.{safe}{target.suffix}")
                write_table(beside, numbers | flat_columns(f"{name} at point", values))


def write_runs(target: Path | TextIO, joint: Joint, runs: Runs, coordinates: Mapping[str, Floats]) -> None:
    places: dict[str, Any] = {}
    for name, at in coordinates.items():
        if runs.y[name].ndim == 2:
            places |= place_columns(heading(name, joint), at, len(runs))
    write_table(target, runs.columns(places))


def read_runs(
    path: str | PathLike[str],
    joint: Joint,
    outputs: Sequence[str] | None,
    whole: Sequence[str] = (),
    *,
    units: Mapping[str, str] | None = None,
    grids: Mapping[str, Floats] | None = None,
) -> RunTable:
    """Read a table of runs, such as `write_runs` gives.

    The study may know some outputs already: their names in `whole`, their `units` and their `grids`.
    """
    constants = {
        name: each.mean for name, each in zip(joint.columns, joint.marginals, strict=True) if not each.std
    }
    wanted = outputs and [heading(name, joint) for name in outputs]
    table = read_table(
        path, joint.columns, wanted, whole, labelled=joint.categories, defaults=constants, grids=grids
    )
    names = {heading(name, joint): name for name in joint.names}

    def renamed(by_heading: Mapping[str, Any]) -> dict[str, Any]:
        return {names.get(key, key): value for key, value in by_heading.items()}

    y, coordinates, axes = renamed(table.y), renamed(table.coordinates), renamed(table.axes)
    doubts = unit_warnings(table.units, {**(units or {}), **joint.units}, path)
    return replace(table, y=y, coordinates=coordinates, axes=axes, warnings=(*table.warnings, *doubts))


def read_points(path: str | PathLike[str], joint: Joint) -> RunTable:
    return read_runs(path, joint, ())


def runs_in(path: Path, joint: Joint) -> RunTable | None:
    """The runs in a file that is about to be replaced, if it is a table of runs of these inputs."""
    if not path.is_file():
        return None
    try:
        return read_runs(path, joint, None)
    except BbuqError as error:
        if _has_other_columns(path, joint):
            raise BbuqError(
                f"{path} looks like a table of runs, which could be lost. Choose another name, or remove "
                f"the file. It cannot be read to make sure: {error}"
            ) from None
    return None


def _has_other_columns(path: Path, joint: Joint) -> bool:
    """Whether the file has rows under a header that names the inputs, and more than bbuq's own labels."""
    inputs = {name.casefold() for name, varies in zip(joint.columns, joint.varying, strict=True) if varies}
    with suppress(BbuqError):
        lines = table_text(path, joint.columns).strip().split("\n", MAX_TITLE_LINES)
        for line in lines[:-1]:
            cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
            names = {split_unit(cell.strip().strip('"').lstrip("#% "))[0].casefold() for cell in cells}
            if inputs <= names:
                return bool(names - set(map(str.casefold, joint.columns)) - {"", "run", "status", "reason"})
    return False
