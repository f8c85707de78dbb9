"""Opening a file of arrays. Its content tells its format, whatever its name."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from bbuq.errors import BbuqError
from bbuq_adapters.executable.outputs.datasets import hdf5, matlab, netcdf, vtk_legacy, vtk_xml
from bbuq_adapters.executable.outputs.datasets.arrays import Array, Arrays, flattened
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_START_BYTES = 4096
"""Enough to reach the first tag of a VTK file, past the comments above it."""

Format = Callable[[Path, ExitStack], Arrays]
"""It lists the arrays of a file, and leaves on the stack what must stay open while they are read."""


@contextmanager
def opened(path: Path, label: str) -> Iterator[dict[str, Array]]:
    if not (arrays_in := _format_of(path)):
        known = "HDF5, NetCDF, NumPy, MATLAB or VTK. For text, use `column`, `regex`, `json` or `xml`"
        raise UnreadableError(
            f"is in {label}, which is " + (f"not {known}" if path.stat().st_size else "empty")
        )
    try:
        with ExitStack() as stack:
            yield dict(arrays_in(path, stack))
    except (UnreadableError, BbuqError):
        raise
    except Exception as error:  # A damaged file is met with errors of every kind.
        detail = f"{type(error).__name__}: {error}"[:500]
        raise UnreadableError(f"is in {label}, which is cut short or damaged", detail) from None


def _format_of(path: Path) -> Format | None:
    if hdf5.has_signature(path):  # This comes first, since a user block may look like any other format.
        return hdf5.arrays
    with path.open("rb") as stream:
        start = stream.read(_START_BYTES)
    signs: dict[Format, bool] = {
        _npy: start.startswith(b"\x93NUMPY"),
        _npz: start.startswith(b"PK"),
        netcdf.classic_arrays: start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")),
        matlab.version_4_arrays: matlab.is_version_4(start),
        matlab.version_5_arrays: start.startswith(b"MATLAB") or start[124:128] in (b"\0\1IM", b"\1\0MI"),
        vtk_legacy.arrays: start.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"# vtk"),
        vtk_xml.arrays: b"<VTKFile" in start,
    }
    return next((arrays_in for arrays_in, fits in signs.items() if fits), None)


def _npy(path: Path, stack: ExitStack) -> Arrays:
    try:
        return flattened("", np.load(path, mmap_mode="r", allow_pickle=False))
    except ValueError as error:
        if "Python objects" not in str(error):
            raise
        raise UnreadableError("is pickled, and is never loaded. Save it as an array of numbers") from None


def _npz(path: Path, stack: ExitStack) -> Arrays:
    archive = stack.enter_context(np.load(stack.enter_context(path.open("rb")), allow_pickle=False))
    for name in archive.files:
        try:
            yield from flattened(name, archive[name])
        except ValueError as error:
            if "pickle" not in str(error):  # Python objects are never loaded, since that could run code.
                raise
