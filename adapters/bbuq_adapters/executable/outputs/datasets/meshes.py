"""Fields on a mesh, from VTK files."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Floats
from bbuq_adapters.executable.outputs.base import Mesh
from bbuq_adapters.executable.outputs.datasets.arrays import Array, flattened, optional
from bbuq_adapters.executable.outputs.endings import Extent
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_FLAT_SHARE = 1e-6
"""An axis shorter than this share of the longest is flat: meshes are often written in single precision."""


def vtk_arrays(start: bytes, path: Path, stack: ExitStack) -> Iterator[tuple[str, Array]]:
    """A field is `point/NAME` or `cell/NAME`, and also plain `NAME` unless it is both."""
    mesh = _legacy(start, path) if start.startswith(b"# vtk") else _xml(start, path)
    cells = [block.data for block in mesh.cells]
    topology = b"".join(np.asarray(block, "<i8").tobytes() for block in cells)
    points = np.asarray(mesh.points, float)
    on_cells = {name: np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    centres = np.vstack([points[block].mean(axis=1) for block in cells]) if on_cells else points[:0]
    yield from flattened("points", points)
    yield from flattened("", mesh.field_data)
    for kind, places, fields in (("point", points, mesh.point_data), ("cell", centres, on_cells)):
        for name, values in fields.items():
            if len(values) != len(places):
                raise ValueError(f"{name} has {len(values)} values for {len(places)} {kind}s")
            where = Mesh(_flattened(places), kind.encode() + topology)
            array = Array(values.shape, values.__getitem__, where)
            yield f"{kind}/{name}", array
            if not (name in mesh.point_data and name in on_cells):
                yield name, array


def _legacy(start: bytes, path: Path) -> Any:
    if kind := re.search(rb"DATASET\s+(POLYDATA|FIELD)", start):
        raise _unsupported(kind[1].decode())
    is_text = re.search(rb"(?m)^ASCII", start)
    if is_text and not (end := path.read_bytes()[-200:].decode("latin-1"))[-1].isspace():
        *_, before, last = end.split()
        if Extent.of(before) != Extent.of(last):
            raise ValueError(
                "its last line has no line end, and its last number is printed unlike the one before"
            )
    return optional("meshio").vtk.read(path)


def _xml(start: bytes, path: Path) -> Any:
    kind = re.search(rb"<VTKFile[^>]*?\btype=.(\w+)", start)
    if kind and kind[1] != b"UnstructuredGrid":
        raise _unsupported(kind[1].decode())
    return optional("meshio").vtu.read(path)


def _unsupported(kind: str) -> UnreadableError:
    return UnreadableError(
        f"is in a VTK file of the type {kind}. Name a .vtu file or a legacy .vtk grid, or read this one with "
        "`function`"
    )


def _flattened(places: Floats) -> Floats:
    """An axis that moves by rounding alone is made constant, so that a plane is drawn as one."""
    spans = np.ptp(places, axis=0)
    return np.where(spans > _FLAT_SHARE * spans.max(), places, places[0])
