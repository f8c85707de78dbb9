"""What every format gives: arrays by name, which are read only when they are asked for."""

import math
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bbuq.errors import BbuqError
from bbuq_adapters.executable.outputs.base import Mesh
from bbuq_adapters.executable.outputs.scanning import UnreadableError

Shape = tuple[int, ...]
Index = tuple[int | slice, ...]


class Array(NamedTuple):
    shape: Shape
    read: Callable[[Index], Any]
    """It gives the entries at a NumPy index, and may keep axes of length 1. Missing entries are masked."""
    mesh: Callable[[], Mesh] | None = None


Arrays = Iterator[tuple[str, Array]]


def declared(shape: Shape, load: Callable[[], Any]) -> Array:
    """An array that is loaded whole, and must then have as many entries as its file declares."""

    def read(index: Index) -> Any:
        values = load()
        if values.size != math.prod(shape):
            raise ValueError(f"an array has {values.size} numbers, where {math.prod(shape)} are declared")
        return values.reshape(shape)[index]

    return Array(shape, read)


def refused(reason: str, shape: Shape = ()) -> Array:
    """An array that fails only the outputs that ask for it."""

    def read(index: Index) -> Any:
        raise UnreadableError(reason)

    return Array(shape, read)


def squeezed(shape: Shape) -> Shape:
    return tuple(length for length in shape if length != 1)


def flattened(name: str, value: Any) -> Arrays:
    """The arrays within a value in memory. The fields of a record or a struct are named below it."""
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from flattened(f"{name}/{key}".lstrip("/"), entry)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        yield from flattened(name, dict(enumerate(np.ravel(np.array(value, object)))))
    elif hasattr(value, "toarray"):  # It is a sparse matrix.
        yield name, declared(squeezed(value.shape), value.toarray)
    elif (array := np.asanyarray(value)).dtype.names:
        yield from flattened(name, {field: array[field] for field in array.dtype.names})
    else:
        yield name, Array(array.shape, array.__getitem__)


def hdf5_library() -> ModuleType:
    """Its lack is no fault of a run, and so stops the study."""
    try:
        return import_module("h5py")
    except ImportError:
        raise BbuqError(
            "Reading HDF5, NetCDF-4 and MATLAB 7.3 files needs h5py. Install bbuq with its extra `formats`, "
            "as in pip install '.[formats]'."
        ) from None
