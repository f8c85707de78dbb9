"""VTK files, as meshio and OpenFOAM write them, and as the format's documents lay them out."""

import base64
import hashlib
import itertools
import lzma
import struct
import subprocess
import zlib

import meshio
import numpy as np
import pytest

from bbuq_adapters.executable.outputs.datasets import DatasetReader
from bbuq_adapters.executable.outputs.scanning import UnreadableError

CUBE = np.array([corner[::-1] for corner in itertools.product((0, 1), repeat=3)])
LEGACY = "# vtk DataFile Version 3.0\n\nASCII\n"


@pytest.fixture
def get(tmp_path):
    def get(content, name):
        (tmp_path / "out").write_bytes(content if isinstance(content, bytes) else content.encode())
        return DatasetReader(dataset=name).read(tmp_path / "out", "out")

    return get


def array(name, values, kind="Float64", components=1):
    text = " ".join(map(str, np.ravel(values)))
    return f'<DataArray type="{kind}" Name="{name}" NumberOfComponents="{components}">{text}</DataArray>'


def piece(cells, data, points=CUBE):
    """`cells` has each one's type and nodes."""
    types, nodes = zip(*cells, strict=True)
    lists = {"connectivity": np.hstack(nodes), "offsets": np.cumsum(list(map(len, nodes))), "types": types}
    return (
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}">'
        f"<Points>{array('', points, components=3)}</Points>"
        f"<Cells>{''.join(array(name, values, 'Int64') for name, values in lists.items())}</Cells>"
        f"{data}</Piece>"
    )


def on_cells(**fields):
    return f"<CellData>{''.join(array(name, values) for name, values in fields.items())}</CellData>"


def document(body, kind="UnstructuredGrid", root="", grid="", after=""):
    return f'<VTKFile type="{kind}" version="2.2" {root}><{kind} {grid}>{body}</{kind}>{after}</VTKFile>'


TETRA = (10, [0, 1, 2, 4])


def test_every_piece_counts_in_one_file_or_in_several(get, tmp_path):
    pieces = [piece([TETRA], on_cells(T=[value]), CUBE + at) for at, value in enumerate((900, 300, 310))]
    pieces.insert(1, '<Piece NumberOfPoints="0" NumberOfCells="0"/>')
    for at, part in enumerate(pieces):
        (tmp_path / f"{at}.vtu").write_text(document(part))
    parallel = document("".join(f'<Piece Source="{at}.vtu"/>' for at in range(4)), "PUnstructuredGrid")
    for text in (document("".join(pieces)), parallel):
        field = get(text, "T")
        assert (field.values.tolist(), field.mesh.points[:, 0].tolist()) == (
            [900, 300, 310],
            [0.25, 1.25, 2.25],
        )
    (tmp_path / "0.vtu").unlink()
    with pytest.raises(UnreadableError, match="a piece of its mesh was not written"):
        get(parallel, "T")
    with pytest.raises(UnreadableError, match="missing from some pieces"):
        get(document(pieces[0] + piece([TETRA], "")), "T")


def test_ghost_cells_count_once_and_blanked_ones_are_no_numbers(get):
    halves = [piece([TETRA] * 2, on_cells(T=[1, 2], vtkGhostType=ghosts)) for ghosts in ([0, 1], [1, 0])]
    assert get(document("".join(halves)), "T").values.tolist() == [1, 2]
    for mark in ({"vtkGhostType": [0, 32]}, {"vtkValidPointMask": [1, 0]}):
        text = document(piece([TETRA] * 2, on_cells(T=[1, 0], **mark)))
        assert get(text, "T[0]").values == 1
        with pytest.raises(UnreadableError, match="marks as missing"):
            get(text, "T")


def test_voxels_and_polyhedra_among_other_cells(get):
    faces = "17 4 3 0 1 2 3 0 1 7 3 0 2 7 3 1 2 7"
    legacy = (
        f"{LEGACY}DATASET UNSTRUCTURED_GRID\nPOINTS 8 int\n{' '.join(map(str, CUBE.ravel()))}\n"
        f"CELLS 3 32\n8 0 1 2 3 4 5 6 7\n4 0 1 2 4\n{faces} CELL_TYPES 3\n11 10 42\n"
        "CELL_DATA 3\nSCALARS T float\nLOOKUP_TABLE default\n900 300 310\n"
    )
    xml = document(piece([(11, range(8)), TETRA, (42, [0, 1, 2, 7])], on_cells(T=[900, 300, 310])))
    for text in (xml, legacy):
        field = get(text, "T")
        assert field.values.tolist() == [900, 300, 310]
        assert field.mesh.points.tolist() == [[0.5] * 3, [0.25] * 3, [0.5, 0.5, 0.25]]


@pytest.mark.parametrize(
    ("values", "cause"), [("1", "damaged"), ("1 2 3", "damaged"), ("1 *****", "overflowed")]
)
def test_a_field_must_have_a_number_for_each_declared_cell(get, values, cause):
    legacy = f"{LEGACY}DATASET STRUCTURED_POINTS\nDIMENSIONS 3 1 1\nCELL_DATA 2\nSCALARS T float\n{values}\n"
    for text in (document(piece([TETRA] * 2, on_cells(T=[values]))), legacy):
        with pytest.raises(UnreadableError, match=cause):
            get(text, "T")
    assert get(
        legacy.replace(f"\n{values}\n", "\n0.1D+01 2.0-100\n").replace("float", "double"), "T"
    ).values.tolist() == [1, 2e-100]


@pytest.mark.parametrize("form", ["binary", "base64", "raw"])
@pytest.mark.parametrize("compressor", [None, "ZLib", "LZMA"])
@pytest.mark.parametrize(("order", "word"), [("<", "UInt32"), (">", "UInt64")])
def test_every_encoding_of_an_array(get, form, compressor, order, word):
    values = np.random.default_rng(0).normal(size=(2, 5))

    def block(row):
        data = row.astype(f"{order}f8").tobytes()
        parts, header = [data], [len(data)]
        if compressor:
            parts = [
                (zlib if compressor == "ZLib" else lzma).compress(part) for part in (data[:24], data[24:])
            ]
            header = [2, 24, 16, *map(len, parts)]
        halves = np.array(header, np.dtype(word.lower()).newbyteorder(order)).tobytes(), b"".join(parts)
        return b"".join(halves if form == "raw" else map(base64.b64encode, halves)).decode("latin-1")

    blocks = list(map(block, values))
    entries = [
        f'<DataArray type="Float64" Name="{name}" '
        + (
            f'format="binary">{text}</DataArray>'
            if form == "binary"
            else f'format="appended" offset=" {at}"/>'
        )
        for name, text, at in zip("ab", blocks, (0, len(blocks[0])), strict=True)
    ]
    root = f'byte_order="{"Big" if order == ">" else "Little"}Endian" header_type="{word}"'
    text = document(
        f'<Piece Extent="0 4 0 0 0 0"><PointData>{"".join(entries)}</PointData></Piece>',
        "ImageData",
        f'{root} compressor="vtk{compressor}DataCompressor"' if compressor else root,
        after=""
        if form == "binary"
        else f'<AppendedData encoding="{form}">\n _{"".join(blocks)}\n</AppendedData>',
    ).encode("latin-1")
    assert [get(text, name).values.tolist() for name in "ab"] == values.tolist()
    with pytest.raises(UnreadableError, match="cut short"):
        get(text[:-30], "a")


def test_the_pieces_of_a_structured_grid_are_put_in_its_order(get):
    pieces = [
        f'<Piece Extent="{x} {x + 1} 0 1 0 0"><PointData>{array("T", [x, x + 1, x + 10, x + 11])}</PointData>'
        f"{on_cells(p=[x])}</Piece>"
        for x in (1, 0)
    ]
    text = document("".join(pieces), "ImageData", grid='Origin="5 0 0" Spacing="2 3 1"')
    assert get(text, "T").values.tolist() == [0, 1, 2, 10, 11, 12]
    assert get(text, "p").mesh.points.tolist() == [[6, 1.5, 0], [8, 1.5, 0]]


def test_a_legacy_surface_with_names_metadata_and_text(get):
    text = b"".join(
        [
            b"# vtk DataFile Version 4.2\nwall\nBINARY\nDATASET POLYDATA\nFIELD FieldData 2\n",
            b"case 1 1 string\n\xc3a\nb\nTimeValue 1 1 double\n" + struct.pack(">d", 2.5),
            b"\nPOINTS 8 float\n" + CUBE.astype(">f4").tobytes(),
            b"\nMETADATA\nCOMPONENT_NAMES\n\ny\n\nINFORMATION 0\n\n",
            b"POLYGONS 1 5\n"
            + struct.pack(">5i", 4, 0, 1, 3, 2)
            + b"\nLINES 1 3\n"
            + struct.pack(">3i", 2, 0, 4),
            b"\nCELL_DATA 2\nNORMALS n char\n\0\1\0\0\0\1\nSCALARS wall%20flux short\n",
            b"LOOKUP_TABLE default\n\0\7\0\x0a\n",
        ]
    )
    field = get(text, "wall flux")
    assert (field.values.tolist(), field.mesh.points.tolist()) == ([7, 10], [[0, 0, 0.5], [0.5, 0.5, 0]])
    assert (get(text, "TimeValue").values, get(text, "n[:, 2]").values.tolist()) == (2.5, [0, 1])


def test_a_list_of_other_files_is_refused_as_such(get):
    with pytest.raises(UnreadableError, match="lists other files") as error:
        get(document('<DataSet file="1/internal.vtu"/>', "vtkMultiBlockDataSet"), "T")
    assert error.value.detail == "1/internal.vtu"


@pytest.mark.parametrize("kind", ["vtu", "vtk", "vtk42"])
@pytest.mark.parametrize("binary", [True, False])
def test_random_meshes_give_what_was_written(get, tmp_path, kind, binary):
    rng, sizes = np.random.default_rng(0), {"line": 2, "quad": 4, "wedge": 6, "tetra10": 10, "hexahedron": 8}
    for _ in range(4):
        points = rng.random((12, 3))
        cells = [
            (name, rng.integers(12, size=(rng.integers(1, 4), sizes[name])))
            for name in rng.choice(list(sizes), 3)
        ]
        stress = [rng.normal(size=len(nodes)).astype("f4") for _, nodes in cells]
        mesh = meshio.Mesh(points, cells, {"u": -points}, {"s": stress})
        meshio.write(tmp_path / "mesh", mesh, kind, binary=binary)
        moved, field = (get((tmp_path / "mesh").read_bytes(), name) for name in "us")
        assert moved.values == pytest.approx(-points, rel=1e-10)
        assert (field.values == np.concatenate(stress)).all()
        assert field.mesh.points == pytest.approx(
            np.vstack([points[nodes].mean(axis=1) for _, nodes in cells])
        )


FOAM_CASE = {
    "system/controlDict": "deltaT 1; writeInterval 1;",
    "system/fvSchemes": "".join(
        f"{kind}Schemes {{}}" for kind in ("ddt", "grad", "div", "laplacian", "interpolation", "snGrad")
    ),
    "system/fvSolution": "",
    "system/blockMeshDict": """
        vertices ((0 0 0) (2 0 0) (2 1 0) (0 1 0) (0 0 1) (2 0 1) (2 1 1) (0 1 1));
        blocks (hex (0 1 2 3 4 5 6 7) (2 1 1) simpleGrading (1 1 1));
        boundary (); defaultPatch { name wall; type wall; }""",
    "system/topoSetDict": "actions ({ name c; type cellSet; action new; source labelToCell; value (0); });",
    "system/refineMeshDict": """
        set c; coordinateSystem global; globalCoeffs { tan1 (1 0 0); tan2 (0 1 0); } directions (tan2);
        useHexTopology true; geometricCut false; writeMesh false;""",
    "T": """
        dimensions [0 0 0 1 0 0 0]; internalField nonuniform List<scalar> 3 (300 900 310);
        boundaryField { wall { type fixedValue; value uniform 280; } }""",
}


@pytest.mark.needs("blockMesh", "topoSet", "refineMesh", "foamToVTK")
def test_what_openfoam_writes_of_a_mesh_with_a_polyhedron(get, tmp_path):
    """One of two cubes is halved, which gives the other seven faces."""
    (tmp_path / "system").mkdir()
    for name, text in FOAM_CASE.items():
        kind = "volScalarField" if name == "T" else "dictionary"
        header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {name.split('/')[-1]}; }}"
        (tmp_path / name).write_text(f"{header}\n{text}\n")
    steps = (
        "source /usr/share/openfoam/etc/bashrc; set -e; blockMesh; topoSet;"
        "refineMesh -dict system/refineMeshDict -overwrite; mkdir -p 0; mv T 0; foamToVTK; foamToVTK -legacy"
    )
    subprocess.run(["bash", "-c", steps], cwd=tmp_path, check=True, capture_output=True)
    for pattern in ("*/internal.vtu", "*.vtk"):
        field = get(next(tmp_path.glob(f"VTK/{pattern}")).read_bytes(), "cell/T")
        assert field.values.tolist() == [300, 900, 310]
        # The polyhedron has six points at x = 1, and four at x = 2.
        assert field.mesh.points[:, 0] == pytest.approx([0.5, 1.4, 0.5])
    for pattern in ("*/boundary/wall.vtp", "wall/*.vtk"):
        assert get(next(tmp_path.glob(f"VTK/{pattern}")).read_bytes(), "cell/T").values.tolist() == [280] * 13


ON_POINTS = f"<PointData>{array('T', range(8))}</PointData>"
GRID = f"{LEGACY}DATASET STRUCTURED_POINTS\nDIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 1 1\n"
STORED = {
    "aaf8a8c45a9007af": document(piece([TETRA, (13, range(6))], on_cells(T=[1, 2]))),
    "ea72222e3a15155a": document(piece([TETRA], ON_POINTS) + piece([(11, range(8)), TETRA], ON_POINTS)),
    "95294095415cfb91": f"{GRID}CELL_DATA 2\nSCALARS T float\nLOOKUP_TABLE default\n1 2\n",
}


@pytest.mark.parametrize("digest", STORED)
def test_a_mesh_has_the_digest_that_the_stores_of_release_10704bc_hold(get, digest):
    assert hashlib.sha256(get(STORED[digest], "T").mesh.topology).hexdigest()[:16] == digest
