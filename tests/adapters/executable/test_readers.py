import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bbuq
from bbuq import BbuqError
from bbuq_adapters.executable.outputs import scanning
from bbuq_adapters.executable.outputs.base import CurveReader, Found
from bbuq_adapters.executable.outputs.columns import ColumnReader
from bbuq_adapters.executable.outputs.readers import READERS

FORTRAN, PAGED, BLOCKS = "fortran-numbers.txt", "ngspice-paged-table.txt", "calculix-diverged.dat"


@pytest.mark.parametrize(
    ("text", "regex", "value"),
    [
        (FORTRAN, r"FINAL TEMP =\s*(\S+)", 367.24069),
        (FORTRAN, r"THREE-DIGIT\s+(\S+)", 1e-101),
        (FORTRAN, r"THREE-DIGIT(?:\s+\S+){2}\s+(\S+)", 2.5e120),
        (FORTRAN, r"JOINED-SIGN \S{12}(\S{12})", -0.0025),
        (FORTRAN, r"JOINED-DIGIT.{10}(.{10})", 23456.7891),
        (FORTRAN, r"E\+01(-\.\d+)", -0.25),
        (FORTRAN, r"AREA=\s*(\S+)", 0.06),
        (FORTRAN, r"NSTEP=(\d+)", 4),
        (PAGED, r"^thalf\s*=\s*(\S+)", 7.28316e-4),
        ("y = 1\r\ny = 2\r\n", r"^y = (\S+)$", 2),
        ("y = 1\ry = 2", r"^y = (\S+)$", 2),
        (b"T = 20\xb0C", r"(\d+)°C", 20),
        ("y = 2\n".encode("utf-16"), r"y = (\S+)", 2),
        ("step 3 y 4.5", r"step (\d+) y (?P<value>\S+)", 4.5),
        ("y ..... 12.5 m.", r"y \.+ ?([\d.]+)", 12.5),
        ("y,3,4", r"y,(\d+),", 3),
        ("y = nan\ny = -2.5e-3", r"y = ([-+]?\d+(\.\d+)?(e[-+]?\d+)?)", -0.0025),
    ],
)
def test_numbers_by_regex(read, text, regex, value):
    assert read(text, regex=regex) == value


@pytest.mark.parametrize(
    ("text", "regex", "reason"),
    [
        (FORTRAN, r"OVERFLOW\s+(\S+)", "overflowed"),
        (FORTRAN, r"OVERFLOW\s+\S+\s+(\S+)", "overflowed"),
        (FORTRAN, r"OVERFLOW\s+\S+\s+([\d.]+)", "only part"),
        (FORTRAN, r"SPECIAL\s+(\S+)", "not finite"),
        (FORTRAN, r"Infinity (-\S+)", "not finite"),
        (FORTRAN, r"FINAL TEMP =\s*([-+\d.eE]+)", "only part"),
        (FORTRAN, r"THREE-DIGIT\s+([\d.]+)", "only part"),
        (FORTRAN, r"JOINED-DIGIT(\S+)", "not a number"),
        (FORTRAN, r"JOINED-DIGIT(\d+\.\d+)", "only part"),
        ("y = -nan", r"y = (\S+)", "not finite"),
        ("y = 1e999", r"y = (\S+)", "not finite"),
        ("y = 1_0", r"y = (\S+)", "not a number"),
        ("y = 12.5", r"y = (\d+)", "only part"),
        ("y = 12,5", r"y = ([\d.]+)", "only part"),
        ("y = 1.5e", r"y = ([\d.]+)$|y = ([\d.]+)", "only part"),
        ("y = -12.5", r"y.*?([\d.]+)", "only part"),
        ("y = 12.5", r"y.*(\d+\.\d+)", "only part"),
        ("y = 1.5e-07", r"(\d+)$", "only part"),
        ("y = 1.5\ny =  NaN", r"y = (\S+)", "later value"),
        ("y = 1.5\ny = NaN", r"y = ([\d.]+)", "later value"),
        ("y = 1.5\ny = ******", r"y = ([\d.]+)", "later value"),
        ("y = 1.5\ny = -2.5", r"y = ([\d.]+)", "later value"),
        ("", r"y = (\S+)", "is missing"),
    ],
)
def test_a_number_partly_read_is_a_failure(read, text, regex, reason):
    assert reason in read(text, regex=regex)


def test_which_match(read):
    text = "y 1\ny 2\ny 3\n"
    chosen = [read(text, regex=r"y (\S+)", match=which) for which in ("first", 2, -2, "last", "all")]
    assert chosen == [1, 2, 2, 3, [1, 2, 3]]
    assert read(text, regex=r"y (\S+)", match="all", reduce="max") == 3
    assert "is missing" in read(text, regex=r"y (\S+)", match=4)


@given(
    st.lists(st.sampled_from(["y = 12", "y = 3\nz = 4", "", "x" * 700, "xy = 5"]), max_size=40),
    st.sampled_from([r"^y = (\S+)$", r"y = \d+\nz = (\d)", r"\Ay", r"(?<=x)y", r"y?x{3}$"]),
)
def test_scanning_in_blocks_finds_what_one_search_would(tmp_path_factory, lines, regex):
    text, pattern = "\n".join(lines), re.compile(regex, re.MULTILINE)
    path = tmp_path_factory.getbasetemp() / "log"
    path.write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scanning, "BLOCK", 300)
        patch.setattr(scanning, "LONGEST_MATCH", 20)
        found = [(hit.match[0], hit.where().split(":")[0]) for hit in scanning.matches(path, pattern)]
    newlines = [(match[0], text.count("\n", 0, match.start())) for match in pattern.finditer(text)]
    assert found == [(caught, f"line {count + 1}") for caught, count in newlines]


@pytest.mark.parametrize(
    ("text", "path", "expected"),
    [
        ('\ufeff{"forces": {"lift": 2}}', "forces.lift", 2),
        ('{"a.b": [1, "2.5"]}', "a.b", [1, 2.5]),
        ('{"s": [{"t": 1}, {"t": 2}]}', "s[-1].t", 2),
        ('{"s": [{"t": 1}, {"t": 2}]}', "$.s[*].t", [1, 2]),
        ('[ 50%] solving\n{"y": 1}\n{"y": 2,\n "r": -nan}\ndone', "y", 2),
        ('{"y": 1}\n{"y": 2', "y", "not valid JSON"),
        ('{"y": -nan}', "y", "not finite"),
        ('{"y": true}', "y", "not a number"),
        ('{"y": [1, null]}', "y", "not a number"),
        ('{"y": [[1], [2, 3]]}', "y", "unequal length"),
        ('{"y": 1}', "z", "there is no z"),
    ],
)
def test_json(read, text, path, expected):
    found = read(text, json=path)
    assert expected in found if isinstance(expected, str) else found == expected


def test_pages_are_one_table(read):
    assert read(PAGED, start="^Index", column=1) == list(range(136))
    assert read(PAGED, start="Transient Analysis  ", column="v(n5)", row="last") == 0.9985678
    grid = {"from": 0, "to": 5e-3, "points": 3}
    assert read(PAGED, start="^Index", column=3, against=2, grid=grid)[::2] == [0, 0.9979099]


def test_of_blocks_the_last_counts(read):
    last = [-0.1536347, -0.1536347, -0.1543304, -0.1543304]
    assert read(BLOCKS, start="displacements", column=4) == last
    assert read(BLOCKS, start="displacements", column=-1, where=r"^ *43 ", match="first") == -9.236818e-3
    assert len(read(BLOCKS, start="displacements", column=4, where=r"^ *43 ", match="all")) == 13


@pytest.mark.parametrize(
    ("text", "output", "expected"),
    [
        ("t,y\n0,1.5\n1,2.5\n", {"column": "Y"}, [1.5, 2.5]),
        ('Run 3\n\n"case","t","y"\na,0,1.5\n\nb,1,2.5\n', {"column": "y"}, [1.5, 2.5]),
        ("t;y\r\n0;1,5\r\n", {"column": "y"}, 1.5),
        ("t\ty\n0,5\t1,5\n", {"column": 2}, 1.5),
        ("# t y\n0 1\n# note\n1 2\n", {"column": "y", "row": -1}, 2),
        ("Time (s)   Temp (K)\n--------\n0 300\n", {"column": "Temp (K)"}, 300),
        ("part mass\nwing 2.5\ntail 1.5\n", {"column": "mass", "where": "tail"}, 1.5),
        ("T\n1 2.5\n2 3.5\nTotal 6\n", {"start": "^T$", "column": 2}, [2.5, 3.5]),
        ("T\n41-0.15E+01-0.25E-02 1.0-100\n", {"start": "T", "column": 3}, -0.0025),
        ("12345.678923456.7891\n", {"column": 2, "widths": [10, 10]}, 23456.7891),
        (FORTRAN, {"start": "STEP +TEMP", "column": 2}, [423.1832, 400.9513, 382.5204, 367.2407]),
        ("N Y\n1 5\n2 6\nN Y\n3 7\n", {"start": "N Y", "column": 2}, [5, 6, 7]),
        ("N Y\n1 5\n2 6\n\fN Y\n1 7\n2 8\n", {"start": "N Y", "column": 2}, [7, 8]),
        ("N Y\n1 5\nN Y\n1 7\n", {"start": "N Y", "column": 2, "pages": True}, [5, 7]),
        ("N a\n1 5\n\nN b\n1 7\n", {"start": "^N", "column": "a"}, 5),
        ("T\n1 5\nwarning\n2 6\nEND\n3 7\n", {"start": "T", "end": "END", "column": 2}, [5, 6]),
        ("T\n1 nan\n2 6\n", {"start": "T", "column": 2, "row": -1}, 6),
        ("t y\n2 4\n1 2\n0 0\n", {"column": "y", "against": "t", "grid": [0.5, 1.5]}, [1, 3]),
        ("t y\n0 0\n0.9999999 2\n", {"column": 2, "against": 1, "grid": 1}, 2),
        ("T\n1 5\nwarning\n2 6\n", {"start": "T", "column": 2}, "set `end`"),
        ("T\n1 5\n", {"start": "T", "end": "END", "column": 2}, "cut short"),
        ("N a\n1 5\n\nN b\n1 7\n", {"start": "^N", "column": 2}, "unlike tables"),
        ("T\n1 5\n\nT\n", {"start": "T", "column": 2}, "no rows"),
        ("T\n1 5 6\n2 7", {"start": "T", "column": 2}, "differ in length"),
        ("T\n1 5\n2", {"start": "T", "column": 2, "row": -1}, "differ in length"),
        ("T\n1 5\n2 *****\n", {"start": "T", "column": 2}, "overflowed"),
        ("T\n1 5\n2 -nan\n", {"start": "T", "column": 2}, "not finite"),
        ("Re,1e6\nMa,0.3\n1 2 3\nt,y\n0,1,\n1,2,\n", {"column": "y"}, [1, 2]),
        ("T\n40 nodes\n1 5\nF\n1 7\n", {"start": "T", "column": 1}, 1),
        ("THE TABLE\nstep 3\nN Y\n1 5\n", {"start": "THE", "column": 2}, "may be a title"),
        ("T\n0.7\nwarning\n0.2\n", {"start": "T", "column": 1}, "set `end`"),
        ("y\n5\nwarning\n3\n", {"column": "y"}, "set `end`"),
        ("t,y\n#N/A,1\n1,2\n", {"column": "y"}, [1, 2]),
        ("t,y\n0,1\nn/a,n/a\n", {"column": "y", "row": -1}, "not a number"),
        ("t,y\n0,\n1,2\n", {"column": "y"}, "not a number"),
        ("t,y\n0,1\n1,failed\n", {"column": "y"}, "not a number"),
        ("12345.678923456.7891 7.0\n", {"column": 2}, "set `widths`"),
        ("t y\n0 1\n", {"column": "z"}, "no column 'z'"),
        (
            "t y\n0 0\n0.9 2\n",
            {"column": 2, "against": 1, "grid": [0, 1]},
            "0.9, and its `grid` from 0.0 to 1.0",
        ),
        ("t y\n0 0\n2 2\n1 1\n", {"column": 2, "against": 1, "grid": [0, 1]}, "turns back"),
    ],
)
def test_tables(read, text, output, expected):
    found = read(text, **output)
    assert expected in found if isinstance(expected, str) else found == expected


@given(
    st.lists(st.floats(-1e90, 1e90).filter(lambda value: abs(value) > 1e-90), min_size=1, max_size=12),
    st.integers(1, 5),
    st.sampled_from(["{}\t{:.6e}\t", "{:4d}{:13.6E}", "{}, {:.6e}", "{};{:.6e}"]),
)
def test_any_paging_gives_the_column(tmp_path_factory, values, page, format):
    path = tmp_path_factory.getbasetemp() / "table"
    header = "\f\nIndex value\n-----\n"
    rows = [header * (at % page == 0) + format.format(at, value) + "\n" for at, value in enumerate(values)]
    path.write_text("".join(rows) + "\nTotal time = 0.1\n")
    found = ColumnReader(start="^Index", column=2).read(path, "table")
    assert np.ravel(found.values) == pytest.approx(values, rel=1e-6, abs=0)


CURVE = """awk -v x={{ x1 }} 'BEGIN {
    n = 50 + int(50 * x); print "t y"; for (i = 0; i < n; i++) print i/(n-1), x*i/(n-1) }'"""


def test_R9_curves_of_varying_length_need_a_grid(wrap, tmp_path):
    curve = {"column": "y", "against": "t"}
    inputs = {"x1": bbuq.Uniform(0, 1)}
    study = bbuq.Study(wrap(CURVE, outputs={"y": curve}), inputs, path=tmp_path / "s.bbuq")
    with pytest.raises(BbuqError, match=r"(?s)[Rr]un \d+.*grid"):
        study.run(12)
        study.fit(method="omp", confidence=None)
    grid = {"from": 0, "to": 1, "points": 5}
    study = bbuq.Study(wrap(CURVE, outputs={"y": curve | {"grid": grid}}), inputs, path=tmp_path / "s.bbuq")
    study.run(12)
    mean = study.fit(method="omp", confidence=None)["y"].mean.value
    assert mean == pytest.approx(np.linspace(0, 1, 5) / 2, abs=1e-5)


def test_as_many_values_at_other_places_are_not_mixed_on_resuming(wrap, tmp_path):
    def study(**grid):
        adapter = wrap("echo 0 0; echo {{ x }} {{ x }}", outputs={"y": {"column": 2, "against": 1, **grid}})
        return bbuq.Study(adapter, {"x": bbuq.Uniform(1, 2)}, path=tmp_path / "s.bbuq")

    study().run(1)
    study().run(2)
    assert study().runs.ok.tolist() == [True, False]
    with pytest.raises(bbuq.BbuqError, match=r"run 2.*other points.*grid"):
        study().run(3)
    assert study(grid=[0.5, 1]).runs.y["y"] == pytest.approx(np.tile([0.5, 1], (3, 1)))


def test_places_that_differ_in_their_last_bits_are_the_same(wrap):
    script = "echo {{ x * 1e-17 }} 1; echo {{ 0.5 + (x - 1.5) * 1e-15 }} {{ x }}"
    study = bbuq.Study(wrap(script, outputs={"y": {"column": 2, "against": 1}}), {"x": bbuq.Uniform(1, 2)})
    study.run(6)
    assert study.runs.ok.all()


def test_a_python_reader(wrap, run):
    source = "def size(folder):\n    return 1 / (folder / 'out').stat().st_size\n"
    adapter = wrap(
        "head -c {{ n }} /dev/zero > out", {"sizes.py": source}, {"y": {"function": "sizes.py:size"}}
    )
    assert run(adapter, n=4) == {"y": 0.25}
    assert "ZeroDivisionError" in run(adapter, n=0).reason
    assert "not a number" in run(wrap(["true"], outputs={"y": lambda folder: "4"})).reason
    edited = wrap(["true"], {"sizes.py": source.replace("1 /", "2 /")}, {"y": {"function": "sizes.py:size"}})
    assert edited.output_identity() != adapter.output_identity()


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ({"regx": "a"}, "Did you mean 'regex'"),
        ({"regex": "*ERROR"}, "not a regular expression"),
        ({"regex": "a", "json": "b"}, "one of `regex`"),
        ({"regex": "a", "row": 1}, "`row` has no meaning"),
        ({"column": 0}, "count from 1"),
        ({"column": 1.5}, "counts from 1, or a name"),
        ({"column": 1, "grid": [1]}, "`grid` needs `against`"),
        ({"column": 1, "against": 2, "grid": {"from": 0, "to": 1, "point": 3}}, "Did you mean 'points'"),
        ({"json": "a", "file": "../out.json"}, "leads out of the run folder"),
        ("y = (.*)", "write a table"),
    ],
)
def test_bad_outputs_are_refused(wrap, output, message):
    with pytest.raises(BbuqError, match=rf"\[outputs\] y.*{message}"):
        wrap(["true"], outputs={"y": output})


def test_a_new_reader_is_one_class_and_one_entry(wrap, run, tmp_path, monkeypatch):
    class ArchiveReader(CurveReader):
        array: str

        def read(self, path, label):
            with np.load(path) as archive:
                along = None if self.against is None else archive[self.against]
                return Found(archive[self.array], f"{label}, {self.array}", along)

    monkeypatch.setitem(READERS, "array", ArchiveReader)
    np.savez(tmp_path / "fields.npz", t=[0, 2], u=[10, 30])
    entry = {"file": "out.npz", "array": "u"}
    outputs = {"peak": entry | {"reduce": "max"}, "curve": entry | {"against": "t", "grid": [0.5, 1]}}
    answer = run(wrap("cp {study}/fields.npz out.npz", outputs=outputs))
    assert (answer["peak"], answer["curve"].tolist()) == (30, [15, 20])
    with pytest.raises(BbuqError, match="`row` has no meaning beside `array`"):
        wrap("true", outputs={"y": entry | {"row": 1}})
    with pytest.raises(BbuqError, match="Did you mean 'array'"):
        wrap("true", outputs={"y": {"aray": "u"}})
