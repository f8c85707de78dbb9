"""Arrays in binary and structured files, by a name such as `fields/ez` or `U[:, 0]`."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import StrictStr, field_validator

from bbuq.arrays import Floats
from bbuq.errors import suggest
from bbuq_adapters.executable.outputs.base import MAX_ENTRIES, CurveReader, Found, Mesh
from bbuq_adapters.executable.outputs.datasets.arrays import Array, Index, hdf5_library
from bbuq_adapters.executable.outputs.datasets.formats import opened
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_HDF5_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc4")
SUFFIXES = (*_HDF5_SUFFIXES, ".vtk", ".vtu", ".npy", ".npz", ".nc", ".mat")
"""A `file` with one of these endings needs no `dataset`, if it holds one array."""
MAX_REDUCED = 100_000_000
"""The most numbers that are read to take their `reduce`: 800 MB."""
_INDEXED = re.compile(r"(.*?)\s*\[([-\d:,\s*]+)\]")
_PARTS = {"real": np.real, "imag": np.imag, "abs": np.abs}


class DatasetReader(CurveReader):
    dataset: StrictStr
    against: StrictStr | None = None

    @field_validator("dataset", "against")
    @classmethod
    def _well_indexed(cls, name: str | None) -> str | None:
        _split(name or "")
        return name

    def prepare(self) -> None:
        if Path(self.file or "").suffix.lower() in _HDF5_SUFFIXES:
            hdf5_library()

    def read(self, path: Path, label: str) -> Found:
        most = MAX_REDUCED if self.reduce else MAX_ENTRIES
        with opened(path, label) as arrays:
            values, locate = _numbers(arrays, self.dataset, label, most)
            mesh = locate() if locate and not self.reduce and self.against is None else None
            along = None if self.against is None else _numbers(arrays, self.against, label, most)[0]
        source = f"{label}, {self.dataset or 'its array'}"
        return Found(values if values.ndim else float(values), source, along, mesh)


def _split(text: str) -> tuple[str, Index]:
    """A name, and the NumPy index in brackets after it."""
    if not (match := _INDEXED.fullmatch(text)):
        return text, ()
    try:
        return match[1], tuple(map(_axis_index, match[2].replace("*", ":").split(",")))
    except (ValueError, TypeError):
        raise ValueError("write its index as NumPy does, counting from 0, as in 'u[-1, :]'") from None


def _axis_index(text: str) -> int | slice:
    if ":" not in text:
        return int(text)
    chosen = slice(*(int(end) if end.strip() else None for end in text.split(":")))
    if chosen.step is not None and chosen.step < 1:
        raise ValueError
    return chosen


def _numbers(
    arrays: dict[str, Array], text: str, label: str, most: int
) -> tuple[Floats, Callable[[], Mesh] | None]:
    name, index = (text, ()) if text in arrays else _split(text)
    stem, _, part = name.rpartition("/")
    take = _PARTS[part] if part in _PARTS and name.strip("/") not in arrays else None
    array, where = _named(arrays, stem if take else name, label), f"{text} in {label}".lstrip()
    try:
        shape = np.broadcast_to(0, array.shape)[index].shape
    except IndexError:
        raise UnreadableError(f"is missing: there is no {where}", f"Its shape is {array.shape}.") from None
    if not 0 < np.prod(shape, dtype=float) <= most:
        fault = f"has over {most:,} numbers; choose some, as in 'u[-1, :]'" if all(shape) else "is empty"
        raise UnreadableError(fault, where)
    values = _real(array.read(index), take, where)
    # Axes of length 1 say nothing, and MATLAB gives every number two.
    values = values.squeeze()
    on_mesh = array.mesh and (not index or index[0] == slice(None)) and values.shape[:1] == array.shape[:1]
    return values, array.mesh if on_mesh else None


def _named(arrays: dict[str, Array], name: str, label: str) -> Array:
    """Slashes or dots part a name from its group's. A file with one array, attributes aside, needs none."""
    for spelling in (name, name.strip("/"), name.replace(".", "/")):
        if spelling in arrays:
            return arrays[spelling]
    proper = [known for known in arrays if not known.rpartition("/")[2].startswith("@")] or list(arrays)
    if len(proper) == 1 and (not name or "" in arrays):
        return arrays[proper[0]]
    fault = f"has no array {name!r}" if name else "has no one array; name it with `dataset`"
    endings = [known for known in arrays if known.endswith(f"/{name}")]
    if endings:
        raise UnreadableError(f"needs its full name in {label}: {' or '.join(map(repr, endings[:4]))}")
    raise UnreadableError(f"is missing: {label} {fault}", suggest(name, arrays))


def _real(values: Any, take: Any, where: str) -> Floats:
    if np.ma.is_masked(values):
        raise UnreadableError("has values that were never written, or that its file marks as missing", where)
    array = np.asarray(values)
    if array.dtype.kind == "c" and not take:
        raise UnreadableError("is complex; add /real, /imag or /abs to its name", where)
    if array.dtype.kind not in "biufc":
        raise UnreadableError("is not made of numbers", f"{where} is of the type {array.dtype}")
    array = np.asarray(take(array) if take else array, dtype=float)
    for value in array[~np.isfinite(array)][:1]:
        raise UnreadableError(f"is not finite ({value})", where)
    return array
