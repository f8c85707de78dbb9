"""What HDF5, NetCDF and MATLAB files declare of their arrays. Their own libraries write them."""

import h5py
import netCDF4
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

from bbuq_adapters.executable.outputs.datasets import DatasetReader
from bbuq_adapters.executable.outputs.scanning import UnreadableError

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
MISSING = "has values that were never written, or that its file marks as missing"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def get(path):
    """The values of an array in the file at `path`, or the reason that its run fails."""

    def get(name):
        try:
            return np.asarray(DatasetReader(dataset=name).read(path, "out").values).tolist()
        except UnreadableError as error:
            return error.reason

    return get


def write_netcdf(path, kind, dtype, stored, length=None, **attributes):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("x", length or len(stored))
        variable = file.createVariable("u", dtype, "x", fill_value=attributes.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[: len(stored)] = np.array(stored).astype(dtype)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "expected"),
    [
        ("i2", [50000], {"_Unsigned": "true", "scale_factor": 0.01}, 500),
        ("i1", [200], {"_Unsigned": "True", "valid_range": np.int8([0, -6])}, 200),
        ("i1", [251], {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, MISSING),
        ("i2", [65535], {"_Unsigned": "true", "_FillValue": -1}, MISSING),
        ("i2", [65535], {"_Unsigned": "true", "missing_value": 65535}, MISSING),
        ("i1", [-127], {}, -127),
        ("i2", [-32767], {"_FillValue": 0}, -32767),
        ("i2", [0], {"missing_value": 1e20}, 0),
        ("i2", [-2], {"missing_value": [-1, -2]}, MISSING),
        ("f4", [-999.9], {"missing_value": -999.9}, MISSING),
        ("f4", [-999], {"missing_value": "-999"}, MISSING),
        ("f4", [2.5], {"missing_value": "none", "valid_max": 2.5}, 2.5),
        ("f4", [0.1], {"valid_max": 0.1}, float(np.float32(0.1))),
        ("f8", [-1], {"valid_min": 0}, MISSING),
        ("i2", [-200], {"scale_factor": 0.5, "add_offset": 400.0, "valid_range": [150.0, 350]}, 300),
        ("i2", [200], {"scale_factor": 0.5, "add_offset": 400.0, "valid_range": [150.0, 350]}, MISSING),
        ("i2", [200], {"scale_factor": 0.5, "add_offset": 400.0, "valid_range": np.int16([150, 350])}, 500),
    ],
)
def test_netcdf_conventions(path, get, kind, dtype, stored, attributes, expected):
    write_netcdf(path, kind, dtype, stored, **attributes)
    assert get("u") == expected


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
def test_unwritten_netcdf_entries_of_every_type_fail(path, get, kind, dtype):
    write_netcdf(path, kind, dtype, [1, 2], length=3)
    assert (get("u[:2]"), get("u[-1]"), get("")) == ([1, 2], MISSING, MISSING)


@pytest.mark.parametrize("kind", CLASSIC)
def test_random_classic_files_give_what_was_written(path, get, kind):
    rng = np.random.default_rng(CLASSIC.index(kind))
    for _ in range(15):
        written = {}
        with netCDF4.Dataset(path, "w", format=kind) as file:
            lengths = dict(zip("txy", rng.integers(1, 5, 3).tolist(), strict=True))
            for name, length in lengths.items():
                file.createDimension(name, None if name == "t" else length)
            file.title = "a" * rng.integers(6)
            for number in range(1, rng.integers(2, 6)):
                axes = [name for name in lengths if rng.random() < 0.6]
                variable = file.createVariable("v" * number, rng.choice(["i1", "i2", "i4", "f4", "f8"]), axes)
                variable.notes = np.arange(number, dtype="i2")
                variable[...] = written[variable.name] = rng.integers(-99, 99, [lengths[a] for a in axes])
        assert [get(name) for name in written] == [values.squeeze().tolist() for values in written.values()]


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_attributes_are_named_as_in_hdf5(path, get, kind):
    write_netcdf(path, kind, "f8", [1, 2], peak=2.5)
    assert (get("u/@peak"), get("")) == (2.5, [1, 2])


def test_netcdf_4_with_named_stations_and_a_variable_that_lags(path, get):
    with netCDF4.Dataset(path, "w") as file:
        for name, length in {"station": 2, "strlen": 8, "t": None, "z": 3}.items():
            file.createDimension(name, length)
        file.createVariable("station", "S1", ("station", "strlen"))[:] = np.full((2, 8), b"a")
        file.createVariable("h", "f8", "station")[:] = [1.5, 2.5]
        file.createVariable("z", "f8", "station")[:] = [7, 8]
        file.createVariable("t", "f8", "t")[:] = [0, 1, 2]
        file.createVariable("lagging", "f8", "t")[:2] = [4, 5]
    assert [get(name) for name in ("h", "z", "lagging[1]", "lagging[-1]")] == [[1.5, 2.5], [7, 8], 5, MISSING]


def test_hdf5_chunks_that_were_never_written_fail_just_the_parts_that_touch_them(path, get):
    rng = np.random.default_rng(0)
    values, is_written = rng.integers(0, 3, (7, 10)), np.zeros((7, 10), bool)
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("u", values.shape, "f8", chunks=(2, 3), compression="gzip")
        for chunk in dataset.iter_chunks():
            if rng.random() < 0.75:
                dataset[chunk], is_written[chunk] = values[chunk], True
    outcomes = []
    for _ in range(60):
        row, start, step = rng.integers((-7, 0, 1), (7, 10, 6))
        part = np.s_[row, start::step]
        outcomes.append(is_written[part].all())
        assert get(f"u[{row}, {start}::{step}]") == (
            values[part].squeeze().tolist() if outcomes[-1] else MISSING
        )
    assert 10 < sum(outcomes) < 50


def test_hdf5_fill_values_and_records(path, get):
    record = np.dtype([("t", "f8"), ("tip", [("u", "f8", 2)])])
    with h5py.File(path, "w") as file:
        file.create_dataset("marked", (3,), "f4", fillvalue=-999)[:2] = [1, 2]
        file.create_dataset("zeros", data=[0.0, 1], fillvalue=0)
        file.create_dataset("table", (2,), record, chunks=(1,))[0] = (1, ([2, 3],))
        file.create_dataset("packed", (2,), "f8", compression=300, allow_unknown_filter=True)
        file["packed"].id.write_direct_chunk((0,), bytes(16))
    assert [get(name) for name in ("marked", "marked[:2]", "zeros")] == [MISSING, [1, 2], [0, 1]]
    assert [get(name) for name in ("table/t", "table/tip/u[0]", "table/tip/u[0, 1]")] == [MISSING, [2, 3], 3]
    assert "filter 300" in get("packed")


def test_a_virtual_dataset_fails_once_a_source_is_gone(path, get):
    layout = h5py.VirtualLayout((2, 2), "f8")
    for rank in range(2):
        with h5py.File(path.with_name(f"rank{rank}.h5"), "w") as file:
            file["part/u"] = [rank, 5.0]
        layout[rank] = h5py.VirtualSource(f"rank{rank}.h5", "part/u", (2,))
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("u", layout)
        file["first"], file["circle"] = h5py.ExternalLink("rank0.h5", "part"), h5py.SoftLink("/")
    assert (get("u"), get("first/u")) == ([[0, 5], [1, 5]], [0, 5])
    path.with_name("rank1.h5").unlink()
    assert get("u") == MISSING


@pytest.mark.parametrize("size", [512, 4096, 2**17])
def test_hdf5_after_a_user_block(path, get, size):
    with h5py.File(path, "w", userblock_size=size) as file:
        file["u"] = [1.5, 2]
        file["u"].attrs["time"] = 3
    with path.open("r+b") as stream:
        stream.write(b"# vtk is not what this is")
    assert get("u") == get("") == [1.5, 2]


@pytest.mark.parametrize("version", ["4", "5"])
def test_matlab_matrices_dense_and_sparse(path, get, version):
    matrix = np.array([[1.0, 0, 2], [0, 3, 0]])
    savemat(path, {"a": matrix, "s": csc_array(matrix), "z": 3 + 4j, "note": "text"}, False, version)
    assert [get(name) for name in ("a", "s", "z/abs")] == [matrix.tolist(), matrix.tolist(), 5]
    assert "not made of numbers" in get("note")
    path.write_bytes(path.read_bytes()[:-3])
    assert "cut short" in get("a")


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_the_variables_of_a_modelica_result(path, get, layout):
    def letters(*words):
        return np.array([list(word.ljust(12)) for word in words])

    matrices = {
        "name": letters("time", "h", "der(h)", "ball.v[1]", "g"),
        "dataInfo": np.int32([[0, 1, 0, -1], [2, 2, 0, -1], [2, 3, 0, -1], [2, -3, 0, -1], [1, 2, 0, 0]]),
        "data_1": np.array([[0, 9.81], [2, 9.81]]),
        "data_2": np.array([[0.0, 20, 0], [1, 15, -10], [2, 0, -20]]),
    }
    matrices = {
        name: matrix.T.copy() if layout == "binTrans" else matrix for name, matrix in matrices.items()
    }
    savemat(path, {"Aclass": letters("Atrajectory", "1.1", "", layout), **matrices}, False, "4")
    assert [get(name) for name in ("time", "h", "der(h)[-1]", "ball.v[1]", "g", "data_2")] == [
        [0, 1, 2],
        [20, 15, 0],
        -20,
        [0, 10, 20],
        9.81,
        matrices["data_2"].tolist(),
    ]


def test_matlab_7_3_cells_structs_sparse_matrices_and_objects(path, get):
    with h5py.File(path, "w", userblock_size=512) as file:

        def put(name, values, kind="double", **attributes):
            node = file.create_group(name) if values is None else file.create_dataset(name, data=values)
            node.attrs.update({"MATLAB_class": np.bytes_(kind), **attributes})
            return node

        references = np.array([[put(f"#refs#/{n}", [[n + 0.5]]).ref] for n in range(2)], h5py.ref_dtype)
        put("cell", references, "cell")
        put("runs", None, "struct")["y"] = references
        put("sparse", None, MATLAB_sparse=2).update({"data": [7.0, 8], "ir": [1, 0], "jc": [0, 1, 1, 2]})
        put("when", np.uint32([[0xDD000000, 2, 1, 1, 1, 1]]), "datetime", MATLAB_object_decode=3)
        put("nothing", np.uint64([0, 3]), MATLAB_empty=1)
    assert [get(name) for name in ("cell/1", "runs/0/y", "sparse")] == [1.5, 0.5, [[0, 0, 8], [7, 0, 0]]]
    assert "not made of numbers" in get("when")
    assert get("nothing") == "is empty"


def test_a_pickled_array_is_refused_as_such(path, get):
    with path.open("wb") as stream:
        np.save(stream, np.array([{}]))
    assert "pickled" in get("")
