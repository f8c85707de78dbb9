"""NetCDF's conventions for packed and missing values, and its classic files. NetCDF-4 files are HDF5."""

import io
import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bbuq_adapters.executable.outputs.datasets.arrays import Array, Arrays, Index, Shape, flattened

_DEFAULT_FILLS = {
    "f4": 9.9692099683868690e36,
    "f8": 9.9692099683868690e36,
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
}
"""What NetCDF gives for an entry that was never written. By its conventions, every byte is a valid value."""
_TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), start=1))
"""The types of a classic file, by their codes."""
_WORD = 4
"""A classic file pads all that it holds to a multiple of so many bytes."""


def unpacked(stored: Any, attributes: Mapping[str, Any], is_netcdf: bool) -> Any:
    """The values that stored numbers stand for, with the missing ones masked.

    Plain HDF5 files borrow these attributes, but have no default fill value and no binding valid range.
    """
    if stored.dtype.kind not in "iuf":
        return stored
    packed = stored.astype(_meant_type(stored.dtype, attributes))

    def marks(key: str) -> Any:
        """An attribute's numbers, rounded or wrapped as the stored ones are."""
        numbers = _numbers(attributes, key)
        wraps = packed.dtype.kind != stored.dtype.kind and numbers.dtype.kind in "iu"
        with np.errstate(over="ignore"):
            return numbers.astype(packed.dtype) if wraps or packed.dtype.kind == "f" else numbers

    missing = np.isin(packed, marks("_FillValue")) | np.isin(packed, marks("missing_value"))
    scale = next(iter(_numbers(attributes, "scale_factor")), 1)
    values = packed.astype(float) * scale + next(iter(_numbers(attributes, "add_offset")), 0)
    if is_netcdf:
        if "_FillValue" not in attributes and (fill := _DEFAULT_FILLS.get(stored.dtype.str[1:])):
            missing |= stored == stored.dtype.type(fill)
        least, most = np.array_split(marks("valid_range"), 2)
        for limits, sign in ((least, -1), (most, 1), (marks("valid_min"), -1), (marks("valid_max"), 1)):
            for limit in limits:
                if limit.dtype.kind == "f" and packed.dtype.kind != "f":  # It limits the unpacked values.
                    missing |= sign * (values - limit) > abs(scale) / 2
                else:
                    missing |= sign * (packed.astype(float) - limit) > 0
    return np.ma.array(values, mask=missing)


def _meant_type(stored: np.dtype[Any], attributes: Mapping[str, Any]) -> np.dtype[Any]:
    """Classic files have no unsigned integers, and so mark signed ones as `_Unsigned`."""
    flag = "".join(np.ravel(attributes.get("_Unsigned", "")).astype(str)).lower()
    kind = {"true": "u", "false": "i"}.get(flag)
    return np.dtype(f"{kind}{stored.itemsize}") if kind and stored.kind in "iu" else stored


def _numbers(attributes: Mapping[str, Any], key: str) -> Any:
    """The numbers of an attribute, which some writers give as text. There are none if it is absent."""
    with suppress(KeyError, ValueError, TypeError):
        numbers = np.ravel(attributes[key])
        return numbers if numbers.dtype.kind in "iuf" else numbers.astype(float)
    return np.empty(0)


class _Variable(NamedTuple):
    name: str
    shape: Shape
    """A first length of 0 stands for the number of records."""
    attributes: dict[str, Any]
    dtype: np.dtype[Any]
    offset: int

    @property
    def record_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize if self.shape[:1] == (0,) else 0


class _Header:
    """The header of a classic file. SciPy's reader lacks version 5, which parallel solvers write."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        version = self._padded(_WORD)[-1]
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[version]
        self.records = self._count()
        self._dimensions = [(self._name(), self._count()) for _ in self._list()]
        self.attributes = self._attributes()
        self.variables = [self._variable() for _ in self._list()]

    def _padded(self, size: int) -> bytes:
        if len(data := self._stream.read(size + -size % _WORD)) < size:
            raise ValueError("the file ends within its header")
        return data[:size]

    def _count(self) -> int:
        return int.from_bytes(self._padded(self._count_bytes))

    def _list(self) -> range:
        self._padded(_WORD)  # This tag says what is listed, which the order tells too.
        return range(self._count())

    def _name(self) -> str:
        return self._padded(self._count()).rstrip(b"\0").decode(errors="replace")

    def _type(self) -> np.dtype[Any]:
        return np.dtype(f">{_TYPES[int.from_bytes(self._padded(_WORD))]}")

    def _attributes(self) -> dict[str, Any]:
        attributes: dict[str, Any] = {}
        for _ in self._list():
            name, dtype = self._name(), self._type()
            data = self._padded(self._count() * dtype.itemsize)
            attributes[name] = data if dtype.kind == "S" else np.frombuffer(data, dtype)
        return attributes

    def _variable(self) -> _Variable:
        name = self._name()
        shape = tuple(self._dimensions[self._count()][1] for _ in range(self._count()))
        attributes, dtype = self._attributes(), self._type()
        self._count()  # This size overflows for a large variable, and follows from the shape.
        return _Variable(name, shape, attributes, dtype, int.from_bytes(self._padded(self._offset_bytes)))


def classic_arrays(path: Path, stack: ExitStack) -> Arrays:
    """Variables along the unlimited dimension are interleaved, a record at a time."""
    data = path.read_bytes()
    header = _Header(data)
    sizes = [variable.record_bytes for variable in header.variables if variable.record_bytes]
    stride = sizes[0] if len(sizes) == 1 else sum(size + -size % _WORD for size in sizes)
    for variable in header.variables:
        if not variable.record_bytes:
            stored = np.ndarray(variable.shape, variable.dtype, data, variable.offset)
        else:
            record = np.dtype((variable.dtype, variable.shape[1:]))
            offset = variable.offset if header.records else 0
            stored = np.ndarray(header.records, record, data, offset, (stride,))
        yield variable.name, Array(stored.shape, partial(_entries, stored, variable.attributes))
    for name, attributes in [("", header.attributes), *((v.name, v.attributes) for v in header.variables)]:
        yield from flattened(name, {f"@{key}": value for key, value in attributes.items()})


def _entries(stored: Any, attributes: Mapping[str, Any], index: Index) -> Any:
    return unpacked(np.asarray(stored[index]), attributes, is_netcdf=True)
