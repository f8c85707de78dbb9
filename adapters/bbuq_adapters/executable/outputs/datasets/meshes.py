"""Fields on a VTK mesh, joined from its pieces.

A field's values are kept in the file's order, and so do not depend on the types of the cells.
"""

import io
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from bbuq.arrays import Floats
from bbuq.tables.numbers import parse_number
from bbuq_adapters.executable.outputs.base import Mesh
from bbuq_adapters.executable.outputs.datasets.arrays import Array, Arrays, Index, declared, refused
from bbuq_adapters.executable.outputs.scanning import finite

_FLAT_SHARE = 1e-6
"""An axis shorter than this share of the longest is flat: meshes are often written in single precision."""
_CORNERS = ((0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1))
"""The corners of a hexahedron, in VTK's order. The first four make a quadrilateral, and two a line."""
_GHOSTS = "vtkGhostType"
_DUPLICATE = 1
"""The bit of that array for a point or a cell that belongs to another piece."""
_HIDDEN = {"point": 2, "cell": 32}
"""The bits of that array for a point and a cell that are blanked, and whose values mean nothing."""
_PROBED = "vtkValidPointMask"
"""This array is 0 where a probe fell outside the mesh."""
_WEDGE = 13
_WEDGE_ORDER = (0, 2, 1, 3, 5, 4)
"""The order of a wedge's nodes in the digests of meshes that stores hold."""
_UNDIGESTED_TYPES = (2, 4, 6, 11, 36, 37)
"""The types of cell that those digests leave out, for a field on points."""

Lattice = tuple[range, ...]
"""The indices of a structured grid's points, along each of its three axes."""


class Cells(NamedTuple):
    nodes: Any
    """The points of all cells, one cell after another."""
    sizes: Any
    types: Any

    @classmethod
    def ending_at(cls, nodes: Any, ends: Any, types: Any = 0) -> Self:
        sizes = np.diff(ends.astype(int), prepend=0)
        if (sizes < 0).any() or sizes.sum() > nodes.size:
            raise ValueError("the offsets of the cells do not fit their connectivity")
        return cls(nodes.ravel()[: sizes.sum()].astype(int), sizes, np.broadcast_to(types, sizes.shape))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        nothing = [np.empty(0, int)] * len(cls._fields)
        return cls(*map(np.concatenate, zip(nothing, *parts, strict=True)))


@dataclass
class Piece:
    points: Array
    cell_count: int
    cells: Callable[[], Cells]
    fields: Mapping[str, Mapping[str, Array]]
    """The arrays by name, under `point` and under `cell`."""
    lattice: Lattice | None = None

    @classmethod
    def structured(cls, lattice: Lattice, points: Array, fields: Mapping[str, Mapping[str, Array]]) -> Self:
        if points.shape[0] != math.prod(map(len, lattice)):
            raise ValueError(f"{points.shape[0]} points do not fill the grid's dimensions")
        cell_count = math.prod(map(len, _of_cells(lattice)))
        return cls(points, cell_count, partial(_lattice_cells, lattice), fields, lattice)

    def count(self, kind: str) -> int:
        return self.points.shape[0] if kind == "point" else self.cell_count

    def flagged(self, kind: str, bits: int) -> Any:
        ghosts = self.fields[kind].get(_GHOSTS)
        return ghosts.read(()).ravel().astype(int) & bits > 0 if ghosts else np.zeros(self.count(kind), bool)

    def values(self, kind: str, name: str) -> Any:
        values = self.fields[kind][name].read(())
        if len(values) != self.count(kind):
            raise ValueError(f"{name} has {len(values)} values for {self.count(kind)} {kind}s")
        return values

    def blanked(self, kind: str) -> Any:
        hidden, probed = self.flagged(kind, _HIDDEN[kind]), self.fields[kind].get(_PROBED)
        return hidden | (probed.read(()).ravel() == 0) if probed else hidden

    def places(self, kind: str) -> Floats:
        """The points, or the mean of each cell's points."""
        points = np.asarray(self.points.read(()), float)
        if kind == "point":
            return points
        nodes, sizes, _ = self.cells()
        owners = np.repeat(np.arange(self.cell_count), sizes)
        sums = [np.bincount(owners, axis[nodes], self.cell_count) for axis in points.T]
        return np.asarray(np.column_stack(sums) / np.maximum(sizes, 1)[:, None])


def mesh_arrays(pieces: Sequence[Piece]) -> Arrays:
    """A field is `point/NAME` or `cell/NAME`, and also plain `NAME` unless it is both."""
    names = {
        kind: dict.fromkeys(name for piece in pieces for name in piece.fields[kind])
        for kind in ("point", "cell")
    }
    for kind in names:
        joined = _Joined(pieces, kind)
        if kind == "point":
            yield "points", joined.points()
        for name in names[kind]:
            yield f"{kind}/{name}", joined.field(name)
            if not (name in names["point"] and name in names["cell"]):
                yield name, joined.field(name)


class _Joined:
    """The points, or the cells, of all pieces in turn. Those that a piece copies from another count once."""

    def __init__(self, pieces: Sequence[Piece], kind: str) -> None:
        self._pieces, self._kind = pieces, kind
        self._filled = [piece for piece in pieces if piece.count(kind)]
        self._count = sum(piece.count(kind) for piece in pieces)
        self._kept: Any = slice(None)
        if len(self._filled) > 1:
            self._kept = np.flatnonzero(~np.concatenate([p.flagged(kind, _DUPLICATE) for p in self._filled]))
            if lattices := [piece.lattice for piece in self._filled if piece.lattice]:
                lattices = lattices if kind == "point" else list(map(_of_cells, lattices))
                indices = np.vstack(list(map(crossed, lattices)))[self._kept, ::-1]
                self._kept = self._kept[np.unique(indices, axis=0, return_index=True)[1]]
            self._count = len(self._kept)

    def points(self) -> Array:
        dimensions = self._filled[0].points.shape[1:] if self._filled else ()
        return declared((self._count, *dimensions), self._places)

    def field(self, name: str) -> Array:
        parts = [piece.fields[self._kind].get(name) for piece in self._filled]
        shape = (self._count, *next((part.shape[1:] for part in parts if part), ()))
        if not all(parts):
            return refused("is missing from some pieces of its mesh", shape)

        def read(index: Index) -> Any:
            values = np.concatenate([piece.values(self._kind, name) for piece in self._filled])
            missing = np.zeros(values.shape, bool)
            if name not in (_GHOSTS, _PROBED):
                missing[np.concatenate([piece.blanked(self._kind) for piece in self._filled])] = True
            return np.ma.array(values[self._kept][index], mask=missing[self._kept][index])

        return Array(shape, read, self._mesh)

    def _places(self) -> Floats:
        return np.asarray(np.vstack([piece.places(self._kind) for piece in self._filled])[self._kept])

    def _mesh(self) -> Mesh:
        places = self._places()
        spans = np.ptp(places, axis=0)
        # An axis that moves by rounding alone is made constant, so that a plane is drawn as one.
        return Mesh(np.where(spans > _FLAT_SHARE * spans.max(), places, places[0]), self._topology())

    def _topology(self) -> bytes:
        """Stores hold a digest of these bytes, so they must stay as they are, or no study could resume.

        That is why a field on points goes by the cells of the last piece alone.
        """
        parts, first_point = [], 0
        for piece in self._pieces:
            cells = piece.cells()
            parts.append(cells._replace(nodes=cells.nodes + first_point))
            first_point += piece.count("point")
        nodes, sizes, types = Cells.joined(parts[-1:] if self._kind == "point" else parts)
        wedges = (np.cumsum(sizes) - sizes)[types == _WEDGE, None]
        nodes[wedges + np.arange(len(_WEDGE_ORDER))] = nodes[wedges + _WEDGE_ORDER]
        if self._kind == "point":
            nodes = nodes[np.repeat(~np.isin(types, _UNDIGESTED_TYPES), sizes)]
        return self._kind.encode() + bytes(nodes.astype("<i8").tobytes())


def crossed(axes: Sequence[Any]) -> Any:
    """Every combination of three axes' values, with the first axis running fastest."""
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, len(axes))


def rectilinear_points(axes: Sequence[Array]) -> Array:
    count = math.prod(math.prod(axis.shape) for axis in axes)
    return declared((count, 3), lambda: crossed([axis.read(()) for axis in axes]))


def image_points(lattice: Lattice, origin: Floats, steps: Floats) -> Array:
    """Row k of `steps` leads from a point to the next along axis k."""
    return declared((math.prod(map(len, lattice)), 3), lambda: origin + crossed(lattice) @ steps)


def _of_cells(lattice: Lattice) -> Lattice:
    return tuple(axis[:-1] or axis for axis in lattice)


def _lattice_cells(lattice: Lattice) -> Cells:
    lengths = [len(axis) for axis in lattice if len(axis) != 1]
    points = np.arange(math.prod(lengths)).reshape(lengths, order="F")
    firsts = points[(slice(-1),) * len(lengths)].ravel(order="F")
    corners = (
        [points[corner[: len(lengths)]] for corner in _CORNERS[: 2 ** len(lengths)]] if firsts.size else []
    )
    return Cells.ending_at(np.add.outer(firsts, corners), len(corners) * np.arange(1, firsts.size + 1))


def parsed(text: bytes, dtype: np.dtype[Any]) -> Any:
    """The numbers of an array in text. Single precision is rounded as a binary file would have it."""
    try:
        values = np.fromiter(map(float, chain.from_iterable(map(bytes.split, io.BytesIO(text)))), float)
    except ValueError:  # Fortran has further ways to write a number, and to fail to.
        words = text.decode("latin-1").split()
        numbers = list(map(parse_number, words))
        if None in numbers:
            finite(words[numbers.index(None)], "a VTK array")
        values = np.array(numbers)
    with np.errstate(over="ignore"):
        return values.astype(dtype) if dtype.kind == "f" else values
