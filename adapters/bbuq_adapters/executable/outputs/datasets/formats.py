"""Opening a file of arrays. Its first bytes tell its format, whatever its name."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.errors import BbuqError
from bbuq_adapters.executable.outputs.datasets.arrays import Array, flattened, optional
from bbuq_adapters.executable.outputs.datasets.meshes import vtk_arrays
from bbuq_adapters.executable.outputs.scanning import UnreadableError

LIBRARIES = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nc4"), "h5py"),
    **dict.fromkeys((".vtk", ".vtu"), "meshio"),
    **dict.fromkeys((".npy", ".npz", ".nc", ".mat"), ""),
}
"""The optional library that a file with each ending is sure to need."""
_HDF5 = b"\x89HDF\r\n\x1a\n"
_HDF5_OFFSETS = (0, 512, 1024, 2048)
"""Where that signature may stand. MATLAB puts a header of its own before it."""
_NETCDF_FILLS = {"f": 9.9692099683868690e36, "i2": -32767, "i4": -2147483647}
"""What NetCDF gives for a value that was never written, by type."""

Arrays = Iterator[tuple[str, Array]]


@contextmanager
def opened(path: Path, label: str) -> Iterator[dict[str, Array]]:
    with path.open("rb") as stream:
        start = stream.read(4096)
    if not (reader := _reader_of(start)):
        known = "HDF5, NetCDF, NumPy, MATLAB or VTK. For text, use `column`, `regex`, `json` or `xml`"
        raise UnreadableError(f"is in {label}, which is " + (f"not {known}" if start else "empty"))
    try:
        with ExitStack() as stack:
            yield dict(reader(path, stack))
    except (UnreadableError, BbuqError):
        raise
    except Exception as error:  # These libraries meet a damaged file with errors of every kind.
        detail = f"{type(error).__name__}: {error}"[:500]
        raise UnreadableError(f"is in {label}, which is cut short or damaged", detail) from None


def _reader_of(start: bytes) -> Callable[[Path, ExitStack], Arrays] | None:
    if any(start.startswith(_HDF5, offset) for offset in _HDF5_OFFSETS):
        return _hdf5
    if start.startswith(b"# vtk") or b"<VTKFile" in start:
        return partial(vtk_arrays, start)
    signatures = {
        b"\x93NUMPY": _npy,
        b"PK": _npz,
        b"CDF\x01": _netcdf3,
        b"CDF\x02": _netcdf3,
        b"MATLAB": _matlab,
    }
    return next((reader for signature, reader in signatures.items() if start.startswith(signature)), None)


def _npy(path: Path, stack: ExitStack) -> Arrays:
    return flattened("", np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, stack: ExitStack) -> Arrays:
    archive = stack.enter_context(np.load(stack.enter_context(path.open("rb")), allow_pickle=False))
    for name in archive.files:
        try:
            yield from flattened(name, archive[name])
        except ValueError as error:
            if "pickle" not in str(error):  # Python objects are never loaded, since that could run code.
                raise


def _matlab(path: Path, stack: ExitStack) -> Arrays:
    from scipy.io import loadmat

    variables = loadmat(path, simplify_cells=True)
    return flattened("", {name: value for name, value in variables.items() if not name.startswith("__")})


def _netcdf3(path: Path, stack: ExitStack) -> Arrays:
    from scipy.io import netcdf_file

    file = stack.enter_context(netcdf_file(stack.enter_context(path.open("rb")), mmap=False))
    for name, variable in file.variables.items():
        yield name, Array(variable.data.shape, partial(_unpacked, variable.data, vars(variable), True))


def _hdf5(path: Path, stack: ExitStack) -> Arrays:
    h5py = optional("h5py")
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    is_netcdf, names = "_NCProperties" in file.attrs, list[str]()
    file.visit_links(names.append)
    datasets = {
        name: node
        for name in names
        if isinstance(node := file.get(name), h5py.Dataset) and node.shape is not None
    }
    unfinished = _behind(datasets) if is_netcdf else set()
    for name, dataset in datasets.items():
        if name in unfinished:
            yield name, Array(dataset.shape, lambda index: np.ma.masked)
        elif "MATLAB_class" in dataset.attrs:
            shape = tuple(n for n in dataset.shape[::-1] if n != 1)
            yield name, Array(shape, partial(_as_in_matlab, dataset))
        elif dataset.dtype.names:
            for field in dataset.dtype.names:
                shape = dataset.shape + dataset.dtype[field].shape
                yield f"{name}/{field}", Array(shape, partial(_field, dataset, field))
        else:
            yield name, Array(dataset.shape, partial(_written, dataset, is_netcdf))
    for name in ("/", *names):
        holder = file.get(name)
        for key in holder.attrs if holder is not None and not is_netcdf else ():
            if holder.attrs.get_id(key).dtype.kind in "iuf":
                yield from flattened(f"{name}/@{key}".lstrip("/"), holder.attrs[key])


def _behind(datasets: Mapping[str, Any]) -> set[str]:
    """NetCDF-4 stores a variable only as far as it was written, while its dimension may have grown on."""
    lengths = [
        (name, axis[0].name if len(axis) else dataset.name, length)
        for name, dataset in datasets.items()
        for axis, length in zip(dataset.dims, dataset.shape, strict=True)
    ]
    longest = {dimension: length for _, dimension, length in sorted(lengths, key=lambda entry: entry[2])}
    return {name for name, dimension, length in lengths if length < longest[dimension]}


def _written(dataset: Any, is_netcdf: bool, index: Any) -> Any:
    """HDF5 gives zeros for an array that was made and never written, as when a solver stops early."""
    if dataset.size and not dataset.is_virtual and not dataset.id.get_storage_size():
        return np.ma.masked
    return _unpacked(dataset, dataset.attrs, is_netcdf, index)


def _field(dataset: Any, field: str, index: Any) -> Any:
    return dataset[field][index]


def _as_in_matlab(dataset: Any, index: Any) -> Any:
    """MATLAB stores its axes in reverse, and a complex number as a record."""
    if dataset.attrs.get("MATLAB_empty") or dataset.attrs["MATLAB_class"] == b"char":
        return np.ma.masked
    values = dataset[()].T.squeeze()
    return (values["real"] + 1j * values["imag"] if values.dtype.names else values)[index]


def _unpacked(data: Any, attributes: Mapping[str, Any], is_netcdf: bool, index: Any) -> Any:
    """The values by the CF conventions, which mark missing values, and pack reals into integers."""
    values = np.asarray(data[index])
    if values.dtype.kind not in "iuf":
        return values
    fills = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    usual = _NETCDF_FILLS.get(values.dtype.kind, _NETCDF_FILLS.get(values.dtype.str[1:]))
    fills += [usual] if is_netcdf and usual and "_FillValue" not in attributes else []
    missing = np.isin(values, np.hstack([np.empty(0), *fills]).astype(values.dtype))
    limits = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    least, most = attributes.get("valid_range", limits)
    missing |= ((values < least) | (values > most)).reshape(values.shape) & is_netcdf
    scale = np.ravel(attributes.get("scale_factor", 1))[0]
    offset = np.ravel(attributes.get("add_offset", 0))[0]
    return np.ma.array(values.astype(float) * scale + offset, mask=missing)
