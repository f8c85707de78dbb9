"""HDF5 files, and the formats that are built on them: NetCDF-4 and MATLAB 7.3."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from bbuq_adapters.executable.outputs.datasets.arrays import (
    Array,
    Arrays,
    Index,
    Shape,
    declared,
    flattened,
    hdf5_library,
    refused,
    squeezed,
)
from bbuq_adapters.executable.outputs.datasets.netcdf import unpacked
from bbuq_adapters.executable.outputs.scanning import UnreadableError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512
"""A block of the user's own may stand before the signature. Its size is a power of two."""
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_NOT_A_COORDINATE = "_nc4_non_coord_"
"""NetCDF-4 puts this before the name of a variable that a dimension has too."""


def has_signature(path: Path) -> bool:
    with path.open("rb") as stream:
        offset = 0
        while (start := stream.read(len(_SIGNATURE))) and start != _SIGNATURE:
            offset = stream.seek(max(2 * offset, _SMALLEST_USER_BLOCK))
    return bool(start)


def arrays(path: Path, stack: ExitStack) -> Arrays:
    h5py = hdf5_library()
    file = stack.enter_context(h5py.File(path, "r", locking=False))
    nodes = {"": file} | _members(file)
    for name, node in list(nodes.items())[1:]:
        if isinstance(node, h5py.Group) and not isinstance(file.get(name, getlink=True), h5py.HardLink):
            nodes |= {f"{name}/{inner}": member for inner, member in _members(node).items()}
    datasets = {
        name: node
        for name, node in nodes.items()
        if isinstance(node, h5py.Dataset) and node.shape is not None
    }
    is_netcdf = any("_NCProperties" in node.attrs or "_Netcdf4Dimid" in node.attrs for node in nodes.values())
    shapes = _netcdf_shapes(datasets) if is_netcdf else {name: node.shape for name, node in datasets.items()}
    for name, shape in shapes.items():
        if "MATLAB_class" not in datasets[name].attrs:
            for spelling in dict.fromkeys((name, name.replace(_NOT_A_COORDINATE, ""))):
                yield from _fields(spelling, datasets[name], shape, is_netcdf)
    for name, node in nodes.items():
        if "MATLAB_class" in node.attrs:
            yield from _matlab_value(name, node)
        for key in node.attrs:
            if node.attrs.get_id(key).dtype.kind in "iuf" and not key.startswith("_Netcdf4"):
                yield from flattened(f"{name}/@{key}".lstrip("/"), node.attrs[key])


def _members(group: Any) -> dict[str, Any]:
    """What a group holds, at any depth. A link to another group is listed, but not entered."""
    names: list[str] = []
    group.visit_links(names.append)
    return {name: node for name in names if (node := group.get(name)) is not None}


def _netcdf_shapes(datasets: dict[str, Any]) -> dict[str, Shape]:
    """NetCDF-4 stores a variable only as far as it was written, while its dimensions may have grown on."""
    dimensions = {
        name: [(axis[0].name, 0) if len(axis) else (dataset.name, at) for at, axis in enumerate(dataset.dims)]
        for name, dataset in datasets.items()
    }
    lengths: dict[tuple[str, int], int] = {}
    for name, dataset in datasets.items():
        for dimension, length in zip(dimensions[name], dataset.shape, strict=True):
            lengths[dimension] = max(length, lengths.get(dimension, 0))
    return {
        name: tuple(lengths[dimension] for dimension in dimensions[name])
        for name, dataset in datasets.items()
        if _BARE_DIMENSION not in str(dataset.attrs.get("NAME"))
    }


def _fields(name: str, dataset: Any, shape: Shape, is_netcdf: bool) -> Arrays:
    """A dataset of records has an array for each of their fields."""

    def read(path: tuple[str, ...], index: Index) -> Any:
        values = _stored(dataset, shape, index[: len(shape)], is_netcdf)
        if values is None:
            return np.ma.masked
        for field in path:
            values = values[field]
        values = np.asarray(values[(slice(None),) * len(shape) + index[len(shape) :]])
        return values if path else unpacked(values, dataset.attrs, is_netcdf)

    for path, inner_shape in _leaves(dataset.dtype):
        yield "/".join((name, *path)), Array(shape + inner_shape, partial(read, path))


def _leaves(dtype: np.dtype[Any]) -> Iterator[tuple[tuple[str, ...], Shape]]:
    """The path to each field of a record, at any depth, with the field's own shape."""
    if not dtype.base.names:
        yield (), dtype.shape
    for field in dtype.base.names or ():
        for path, shape in _leaves(dtype.base[field]):
            yield (field, *path), dtype.shape + shape


def _stored(dataset: Any, shape: Shape, index: Index, is_netcdf: bool) -> Any:
    """The entries at an index, with all their axes, or None if some were never written.

    HDF5 gives those its fill value, which is 0 unless the writer chose another to mark them.
    """
    chosen = [range(length) for length in shape]
    for axis, part in enumerate(index):
        chosen[axis] = chosen[axis][part if isinstance(part, slice) else slice(part, part + 1 or None)]
    if not _has_storage(dataset, chosen):
        return None
    try:
        values = np.asarray(dataset[tuple(slice(part.start, part.stop, part.step) for part in chosen)])
    except OSError:
        _refuse_unknown_filters(dataset)
        raise
    h5d = hdf5_library().h5d
    has_fill = dataset.id.get_create_plist().fill_value_defined() == h5d.FILL_VALUE_USER_DEFINED
    if has_fill and not is_netcdf and dataset.dtype.kind in "iufcV" and not dataset.dtype.hasobject:
        fill = dataset.fillvalue
        if fill != np.zeros_like(fill) and (values == fill).any():
            return None
    if dataset.is_virtual and (values == np.zeros_like(values)).any() and not _has_sources(dataset):
        return None
    return values


def _has_storage(dataset: Any, chosen: Sequence[range]) -> bool:
    """A dataset, or each of its chunks, takes room in the file only once it is written to."""
    if any(part[-1] >= length for part, length in zip(chosen, dataset.shape, strict=True)):
        return False
    if not dataset.chunks:
        return bool(dataset.is_virtual or dataset.id.get_storage_size())
    written: set[Shape] = set()
    dataset.id.chunk_iter(lambda chunk: written.add(chunk.chunk_offset))
    return all(chunk in written for chunk in product(*map(_chunk_starts, chosen, dataset.chunks)))


def _chunk_starts(part: range, size: int) -> Iterable[int]:
    if part.step > size:
        return (entry - entry % size for entry in part)
    return range(part[0] - part[0] % size, part[-1] + 1, size)


def _has_sources(dataset: Any) -> bool:
    """Whether a virtual dataset is covered by others that exist and are written in full."""
    covered = 0
    for target, file_name, name, _ in dataset.virtual_sources():
        holder = Path(dataset.file.filename)
        path = holder if file_name == "." else holder.parent / file_name
        if not path.is_file():
            return False
        # HDF5 has this file open already, and may refuse to open it again by name.
        with path.open("rb") as stream, hdf5_library().File(stream, "r") as file:
            source = file.get(name)
            if not (source and source.size and _has_storage(source, list(map(range, source.shape)))):
                return False
            covered += min(target.get_select_npoints(), source.size)
    return bool(covered >= dataset.size)


def _refuse_unknown_filters(dataset: Any) -> None:
    properties = dataset.id.get_create_plist()
    for code, _, _, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not hdf5_library().h5z.filter_avail(code):
            raise UnreadableError(
                f"is compressed with HDF5's filter {code}, which h5py lacks. Have the solver use gzip, or "
                "set HDF5_PLUGIN_PATH to the folder of that filter",
                name.decode(errors="replace"),
            )


def _matlab_value(name: str, node: Any) -> Arrays:
    """The arrays of a value in a MATLAB 7.3 file, named and shaped as in earlier versions."""
    h5py = hdf5_library()
    if "MATLAB_sparse" in node.attrs:
        shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
        yield name, declared(squeezed(shape), partial(_matlab_sparse, node, shape))
    elif isinstance(node, h5py.Group):
        for field, member in node.items():
            if "MATLAB_class" in member.attrs:
                yield from _matlab_value(f"{name}/{field}", member)
            elif isinstance(member, h5py.Dataset) and h5py.check_ref_dtype(member.dtype):
                for number, reference in enumerate(
                    member[()].T.flat
                ):  # It is a field of an array of structs.
                    yield from _matlab_value(f"{name}/{number}/{field}", node.file[reference])
    elif node.attrs.get("MATLAB_empty"):
        yield from flattened(name, np.empty(0))
    elif "MATLAB_object_decode" in node.attrs or node.attrs.get("MATLAB_class") in ("char", b"char"):
        yield name, refused("is not made of numbers, but is text or an object. Save it as a double")
    elif h5py.check_ref_dtype(node.dtype):
        for number, reference in enumerate(node[()].T.flat):
            yield from _matlab_value(f"{name}/{number}" if node.size > 1 else name, node.file[reference])
    else:
        yield name, Array(squeezed(node.shape[::-1]), partial(_matlab_matrix, node))


def _matlab_matrix(dataset: Any, index: Index) -> Any:
    """MATLAB stores its axes in reverse."""
    return _joined_parts(dataset[()]).T.squeeze()[index]


def _matlab_sparse(group: Any, shape: Shape) -> Any:
    from scipy.sparse import csc_array

    entries, rows = _joined_parts(np.asarray(group.get("data", ()))), np.asarray(group.get("ir", ()), int)
    matrix = csc_array((entries, rows, np.asarray(group["jc"], int)), shape)
    matrix.check_format()
    return matrix.toarray()


def _joined_parts(values: Any) -> Any:
    """MATLAB stores a complex number as a record."""
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
