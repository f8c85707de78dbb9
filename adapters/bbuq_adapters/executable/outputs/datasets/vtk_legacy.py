"""VTK's legacy files, in text or binary: a series of sections, each a line of words and then its numbers."""

import io
import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from bbuq_adapters.executable.outputs.datasets.arrays import Array, Arrays, Shape, declared, refused
from bbuq_adapters.executable.outputs.datasets.meshes import (
    Cells,
    Piece,
    image_points,
    mesh_arrays,
    parsed,
    rectilinear_points,
)
from bbuq_adapters.executable.outputs.endings import Extent

_TYPES = {
    "bit": "uint8",
    "char": "int8",
    "signed_char": "int8",
    "unsigned_char": "uint8",
    "short": "int16",
    "unsigned_short": "uint16",
    "int": "int32",
    "unsigned_int": "uint32",
    "long": "int64",
    "unsigned_long": "uint64",
    "float": "float32",
    "double": "float64",
    "vtkidtype": "int32",
}
"""NumPy's name for each type. The others, such as `vtktypeint64`, end in theirs."""
_CELL_LISTS = ("CELLS", "VERTICES", "LINES", "POLYGONS", "TRIANGLE_STRIPS")
"""The sections that hold cells, in the order in which VTK numbers those."""
_ATTRIBUTES: dict[str, Shape] = {
    "VECTORS": (3,),
    "NORMALS": (3,),
    "TENSORS": (3, 3),
    "TENSORS6": (6,),
    "GLOBAL_IDS": (),
    "PEDIGREE_IDS": (),
    "EDGE_FLAGS": (),
}
"""The shape of one value, for the sections that give only a name and a type."""
_AXES = ("X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES")
_POLYHEDRON = 42
_COLOUR_CHANNELS = 4


def arrays(path: Path, stack: ExitStack) -> Arrays:
    file = _File(path.read_bytes())
    yield from file.fields["field"].items()
    if file.geometry or file.settings:
        yield from mesh_arrays([file.piece()])


class _File:
    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        self._stream.readline()  # The version.
        self._stream.readline()  # The title, which may be blank.
        self._is_text = {"ASCII": True, "BINARY": False}[self._words()[0].upper()]
        if self._is_text and not data[-1:].isspace():
            *_, before, last = data[-200:].decode("latin-1").split()
            if Extent.of(before) != Extent.of(last):
                raise ValueError("its last line has no line end, and ends unlike the number before")
        self.fields: dict[str, dict[str, Array]] = {"field": {}, "point": {}, "cell": {}}
        self.geometry: dict[str, Array] = {}
        self.settings: dict[str, Any] = {}
        self._cell_lists: dict[str, tuple[int, Callable[[], tuple[Any, Any]]]] = {}
        self._kind, self._count = "field", 0
        while words := self._words():
            self._section(words[0].upper(), words[1:])

    def piece(self) -> Piece:
        if "DIMENSIONS" not in self.settings:
            count = sum(count for count, _ in self._cell_lists.values())
            return Piece(self.geometry["POINTS"], count, self._cells, self.fields)
        lattice = tuple(map(range, self.settings["DIMENSIONS"].astype(int)))
        if "POINTS" in self.geometry:
            points = self.geometry["POINTS"]
        elif self.geometry:
            points = rectilinear_points([self.geometry[axis] for axis in _AXES])
        else:
            spacing = self.settings.get("SPACING", self.settings.get("ASPECT_RATIO", 1))
            points = image_points(lattice, self.settings.get("ORIGIN", 0), np.eye(3) * spacing)
        return Piece.structured(lattice, points, self.fields)

    def _section(self, keyword: str, words: list[str]) -> None:
        if keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO"):
            self.settings[keyword] = parsed(" ".join(words).encode(), np.dtype(float)).reshape(3)
        elif keyword == "POINTS":
            self.geometry[keyword] = self._array((int(words[0]), 3), words[1])
        elif keyword in _AXES:
            self.geometry[keyword] = self._array((int(words[0]),), words[1])
        elif keyword == "CELL_TYPES":
            self.geometry[keyword] = self._array((int(words[0]),), "int")
        elif keyword in _CELL_LISTS:
            self._cell_lists[keyword] = self._cell_list(int(words[0]), int(words[1]))
        elif keyword in ("POINT_DATA", "CELL_DATA"):
            self._kind, self._count = keyword.removesuffix("_DATA").lower(), int(words[0])
        elif keyword == "FIELD":
            for _ in range(int(words[1])):
                if not self._optional("NULL_ARRAY"):
                    name, components, count, type_name = self._words()
                    shape = (int(count),) if int(components) == 1 else (int(count), int(components))
                    self._add(name, shape, type_name)
        elif keyword == "SCALARS":
            self._optional("LOOKUP_TABLE")
            self._add(words[0], (self._count, int(words[2]) if words[2:] else 1), words[1])
        elif keyword == "TEXTURE_COORDINATES":
            self._add(words[0], (self._count, int(words[1])), words[2])
        elif keyword in _ATTRIBUTES:
            self._add(words[0], (self._count, *_ATTRIBUTES[keyword]), words[1])
        elif keyword == "COLOR_SCALARS":
            self._add(words[0], (self._count, int(words[1])), "unsigned_char", is_colour=True)
        elif keyword == "LOOKUP_TABLE":
            self._array((int(words[1]), _COLOUR_CHANNELS), "unsigned_char")
        elif keyword != "DATASET":
            raise ValueError(f"{keyword!r:.40} stands where a section should start")

    def _words(self) -> list[str]:
        """The words of the next line that has any."""
        line = next(filter(bytes.strip, self._stream), b"")
        return line.decode(errors="replace").split()

    def _optional(self, keyword: str) -> list[str]:
        """The next line's words if they start with `keyword`. Otherwise nothing is consumed."""
        position = self._stream.tell()
        words = self._words()
        if words and words[0].upper() == keyword:
            return words
        self._stream.seek(position)
        return []

    def _add(self, name: str, shape: Shape, type_name: str, is_colour: bool = False) -> None:
        array = stored = self._array(shape, type_name)
        if is_colour and self._is_text:  # Text gives a colour's bytes as shares of 1.
            array = declared(shape, lambda: np.rint(stored.read(()) * 255))
        self.fields[self._kind] |= dict.fromkeys((name, unquote(name)), array)  # A space is written as %20.

    def _array(self, shape: Shape, type_name: str) -> Array:
        """Pass over an array, and keep its bytes to be decoded if it is asked for."""
        count, type_name = math.prod(shape), type_name.lower()
        if type_name in ("string", "utf8_string"):
            for _ in range(count):
                self._skip_string()
            array = refused("is not made of numbers", shape)
        else:
            dtype = np.dtype(_TYPES.get(type_name, type_name.removeprefix("vtktype"))).newbyteorder(">")
            if self._is_text:
                array = declared(shape, partial(parsed, self._text(count), dtype))
            elif type_name == "bit":
                bits = np.frombuffer(self._bytes(math.ceil(count / 8)), dtype)
                array = declared(shape, partial(np.unpackbits, bits, count=count))
            else:
                array = declared(shape, partial(np.frombuffer, self._bytes(count * dtype.itemsize), dtype))
        if self._optional("METADATA"):
            while line := self._stream.readline().strip():
                # A component with no name has a blank line, which does not end the metadata.
                for _ in range(math.prod(shape[1:]) if line.upper() == b"COMPONENT_NAMES" else 0):
                    self._stream.readline()
        return array

    def _text(self, count: int) -> bytes:
        start, seen = self._stream.tell(), 0
        while seen < count and (line := self._stream.readline()):
            seen += len(line.split())
        if seen < count:
            raise ValueError(f"an array has {seen} numbers, where {count} are declared")
        if seen > count:  # The next section may start on the same line.
            self._stream.seek(len(line.rsplit(None, seen - count)[0]) - len(line), io.SEEK_CUR)
        return bytes(self._stream.getbuffer()[start : self._stream.tell()])

    def _bytes(self, size: int) -> bytes:
        if len(data := self._stream.read(size)) != size:
            raise ValueError("the file ends within an array")
        return data

    def _skip_string(self) -> None:
        """In binary a string follows its length, whose first two bits tell how many bytes that takes."""
        if self._is_text:
            next(self._stream)
            return
        (first,) = self._bytes(1)
        self._bytes(int.from_bytes(bytes([first & 0b111111]) + self._bytes((8 >> (first >> 6)) - 1)))

    def _cell_list(self, count: int, size: int) -> tuple[int, Callable[[], tuple[Any, Any]]]:
        """The number of cells, and the way to get their nodes and where each cell's nodes end."""
        if words := self._optional("OFFSETS"):  # This is the layout from version 5 on.
            offsets = self._array((count,), words[1])
            nodes = self._array((size,), self._words()[1])
            return max(count - 1, 0), lambda: (nodes.read(()), offsets.read(())[1:])
        counted = self._array((size,), "int")
        return count, lambda: _without_counts(counted.read(()).astype(int), count)

    def _cells(self) -> Cells:
        lists = [self._cell_lists[keyword][1]() for keyword in _CELL_LISTS if keyword in self._cell_lists]
        types = self.geometry["CELL_TYPES"].read(()) if "CELLS" in self._cell_lists else 0
        cells = Cells.joined([Cells.ending_at(nodes, ends, types) for nodes, ends in lists])
        if _POLYHEDRON not in cells.types:
            return cells
        # A polyhedron is given as the number of its faces, and then as each face's count and nodes.
        nodes = np.split(cells.nodes, np.cumsum(cells.sizes)[:-1])
        for cell in np.flatnonzero(cells.types == _POLYHEDRON):
            nodes[cell] = np.unique(_without_counts(nodes[cell][1:], nodes[cell][0])[0])
        return Cells(np.concatenate(nodes), np.array(list(map(len, nodes))), cells.types)


def _without_counts(counted: Any, count: int) -> tuple[Any, Any]:
    """From `count` lists that each follow their length: all their entries, and where each list ends."""
    starts = [0]
    for _ in range(min(count, len(counted))):
        starts.append(starts[-1] + 1 + counted.item(starts[-1]))
    if len(starts) != count + 1 or starts[-1] != len(counted):
        raise ValueError(f"the list of {count} cells or faces does not have its declared size")
    return np.delete(counted, starts[:-1]), np.array(starts[1:]) - np.arange(1, count + 1)
