"""VTK's XML files: grids of every kind, surfaces, and the files that list their parallel pieces."""

import binascii
import lzma
import math
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from bbuq_adapters.executable.outputs.datasets.arrays import Array, Arrays, declared
from bbuq_adapters.executable.outputs.datasets.meshes import (
    Cells,
    Piece,
    image_points,
    mesh_arrays,
    parsed,
    rectilinear_points,
)
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_CELL_LISTS = {"UnstructuredGrid": ("Cells",), "PolyData": ("Verts", "Lines", "Polys", "Strips")}
"""The elements that hold cells, in the order in which VTK numbers those."""
_MESHES = (*_CELL_LISTS, "ImageData", "RectilinearGrid", "StructuredGrid")
_DECOMPRESSORS: dict[str, Callable[[Any], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
_NUMERIC = re.compile(r"U?Int(8|16|32|64)|Float(32|64)")
_APPENDED = re.compile(rb"(<AppendedData\b[^>]*>)\s*_")


def arrays(path: Path, stack: ExitStack) -> Arrays:
    files = [_File(path)]
    if files[0].kind in [f"P{kind}" for kind in _MESHES]:
        sources = [piece.attrib["Source"] for piece in files[0].grid.iterfind("Piece")]
        for absent in [source for source in sources if not (path.parent / source).is_file()][:1]:
            raise UnreadableError("is missing: a piece of its mesh was not written", absent)
        files += [_File(path.parent / source) for source in sources]
    elif files[0].kind not in _MESHES:
        listed = [entry.attrib["file"] for entry in files[0].grid.iterfind(".//*[@file]")]
        cure = "It only lists other files, so name one of those" if listed else "Read it with `function`"
        raise UnreadableError(f"is in a VTK file of the type {files[0].kind}. {cure}", ", ".join(listed[:8]))
    for file in files[::-1]:
        yield from file.named(file.grid.find("FieldData")).items()
    yield from mesh_arrays([piece for file in files if file.kind in _MESHES for piece in file.pieces()])


class _File:
    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        self._appended = memoryview(b"")
        if start := _APPENDED.search(data):  # What follows may be raw bytes, which are no XML.
            if (end := data.rfind(b"</AppendedData>")) < start.end():
                raise ValueError("its appended data have no end")
            self._appended = memoryview(data)[start.end() : end]
            data = data[: start.end(1)] + data[end:]
        self._root = fromstring(data.lstrip())
        self.kind = self._root.attrib["type"]
        (self.grid,) = self._root.findall(self.kind)

    def pieces(self) -> Iterator[Piece]:
        for piece in self.grid.iterfind("Piece"):
            yield self._unstructured(piece) if self.kind in _CELL_LISTS else self._structured(piece)

    def named(self, holder: Element | None) -> dict[str, Array]:
        """Arrays that lie on no mesh. They need not declare their length, and so are read at once."""
        loaded = {name: (entry, self._numbers(entry)) for name, entry in _numeric(holder).items()}
        return {
            name: self._array(entry, int(entry.get("NumberOfTuples", len(numbers) // _components(entry))))
            for name, (entry, numbers) in loaded.items()
        }

    def _unstructured(self, piece: Element) -> Piece:
        point_count = int(piece.attrib["NumberOfPoints"])
        counts = {tag: int(piece.get(f"NumberOf{tag}", 0)) for tag in _CELL_LISTS[self.kind]}

        def cells() -> Cells:
            return Cells.joined([self._cells(piece.find(tag), n) for tag, n in counts.items() if n])

        cell_count = sum(counts.values())
        fields = self._fields(piece, point_count, cell_count)
        return Piece(self._points(piece, point_count), cell_count, cells, fields)

    def _structured(self, piece: Element) -> Piece:
        ends = list(map(int, piece.attrib["Extent"].split()))
        lattice = tuple(range(low, high + 1) for low, high in zip(ends[::2], ends[1::2], strict=True))
        point_count = math.prod(map(len, lattice))
        if self.kind == "ImageData":
            origin, spacing, direction = (
                np.array(self.grid.get(key, default).split(), float)
                for key, default in (
                    ("Origin", "0 0 0"),
                    ("Spacing", "1 1 1"),
                    ("Direction", "1 0 0 0 1 0 0 0 1"),
                )
            )
            points = image_points(lattice, origin, (direction.reshape(3, 3) * spacing).T)
        elif self.kind == "RectilinearGrid" and point_count:
            axes = zip(piece.findall("Coordinates/*"), lattice, strict=True)
            points = rectilinear_points([self._array(entry, len(axis)) for entry, axis in axes])
        else:
            points = self._points(piece, point_count)
        structured = Piece.structured(lattice, points, {})
        structured.fields = self._fields(piece, point_count, structured.cell_count)
        return structured

    def _points(self, piece: Element, count: int) -> Array:
        if not count:
            return declared((0, 3), partial(np.empty, 0))
        (entry,) = piece.findall("Points/*")
        return self._array(entry, count)

    def _cells(self, holder: Element | None, count: int) -> Cells:
        lists = _numeric(holder)
        ends = self._array(lists["offsets"], count).read(()).ravel()
        types = self._array(lists["types"], count).read(()).ravel() if "types" in lists else 0
        return Cells.ending_at(self._numbers(lists["connectivity"]), ends, types)

    def _fields(self, piece: Element, point_count: int, cell_count: int) -> dict[str, dict[str, Array]]:
        return {
            kind: {name: self._array(entry, count) for name, entry in _numeric(piece.find(tag)).items()}
            for kind, tag, count in (("point", "PointData", point_count), ("cell", "CellData", cell_count))
        }

    def _array(self, entry: Element, count: int) -> Array:
        shape = (count, _components(entry)) if entry.get("NumberOfComponents") else (count,)
        return declared(shape, partial(self._numbers, entry))

    def _type(self, name: str) -> np.dtype[Any]:
        return np.dtype(name.lower()).newbyteorder(
            ">" if self._root.get("byte_order") == "BigEndian" else "<"
        )

    def _numbers(self, entry: Element) -> Any:
        dtype, form = self._type(entry.attrib["type"]), entry.get("format", "ascii")
        text = "".join([entry.text or "", *(child.tail or "" for child in entry)]).encode()
        if form == "ascii":
            return parsed(text, dtype)
        if form == "binary":
            return np.frombuffer(self._content(_from_base64(text)), dtype)
        start = int(entry.attrib["offset"])
        starts = [int(other.attrib["offset"]) for other in self._root.iterfind(".//*[@offset]")]
        block = self._appended[start : min((other for other in starts if other > start), default=None)]
        is_raw = self._root.find("AppendedData[@encoding='raw']") is not None
        return np.frombuffer(self._content(block if is_raw else _from_base64(bytes(block))), dtype)

    def _content(self, block: bytes | memoryview) -> bytes | memoryview:
        """A block starts with its length, or with the number and lengths of its compressed parts."""
        word = self._type(self._root.get("header_type", "UInt32"))
        first = int(np.frombuffer(block, word, 1)[0])
        if not (compressor := self._root.get("compressor")):
            return block[word.itemsize : word.itemsize + first]
        if compressor not in _DECOMPRESSORS:
            raise UnreadableError(
                f"is compressed by {compressor}. Have the solver use zlib, or no compression"
            )
        header = np.frombuffer(block, word, 3 + first)
        ends = np.cumsum([header.nbytes, *header[3:].tolist()])
        return b"".join(_DECOMPRESSORS[compressor](block[part]) for part in map(slice, ends, ends[1:]))


def _numeric(holder: Element | None) -> dict[str, Element]:
    entries = () if holder is None else holder
    return {entry.get("Name", ""): entry for entry in entries if _NUMERIC.fullmatch(entry.get("type", ""))}


def _components(entry: Element) -> int:
    return int(entry.get("NumberOfComponents") or 1)


def _from_base64(text: bytes) -> bytes:
    """Writers encode a block's header either with its content, or apart and with padding of its own."""
    return b"".join(map(binascii.a2b_base64, re.findall(rb"[^=]+=*", b"".join(text.split()))))
