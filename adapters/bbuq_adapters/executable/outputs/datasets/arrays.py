"""What every format gives: arrays by name, which are read only when they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from bbuq.errors import BbuqError
from bbuq_adapters.executable.outputs.base import Mesh


class Array(NamedTuple):
    shape: tuple[int, ...]
    read: Callable[[Any], Any]
    """Gives the entries at a NumPy index. Missing ones are masked."""
    mesh: Mesh | None = None


def flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The arrays within a value in memory. The fields of a record or a struct are named below it."""
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from flattened(f"{name}/{key}".lstrip("/"), entry)
    elif isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
        yield from flattened(name, dict(enumerate(np.ravel(np.array(value, object)))))
    elif (array := np.asanyarray(value)).dtype.names:
        yield from flattened(name, {field: array[field] for field in array.dtype.names})
    else:
        yield name, Array(array.shape, array.__getitem__)


def optional(module: str) -> ModuleType:
    """A library of the extra `formats`. Its lack is no fault of a run, and so stops the study."""
    try:
        return import_module(module)
    except ImportError:
        raise BbuqError(
            f"Reading HDF5, NetCDF-4 and VTK files needs {module}. Install bbuq with its extra `formats`, "
            "as in pip install '.[formats]'."
        ) from None
