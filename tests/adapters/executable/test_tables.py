import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bbuq_adapters.executable.outputs.columns import ColumnReader

FORTRAN, PAGED, BLOCKS = "fortran-numbers.txt", "ngspice-paged-table.txt", "calculix-diverged.dat"
PROBES, FORCES = "openfoam-probes-U.txt", "openfoam-force.dat"
LAST, MAX = {"row": "last"}, {"reduce": "max"}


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
        ("T\n40 nodes\n\n1 5\nF\n1 7\n", {"start": "T", "column": 1}, 1),
        ("THE TABLE\nstep 3\nN Y\n1 5\n", {"start": "THE", "column": 2}, "let `start`"),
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


@pytest.mark.parametrize(
    ("text", "output", "line"),
    [
        ("iter CD res\n1 0.9 0.3\n2 0.5 0.1\n3 0.31 0.01 converged in time\n", {"column": "CD", **LAST}, 4),
        ("iter  res   CD    CL\n1           0.9   5.0\n2     0.2   0.5   6.0\n", {"column": "CD", **MAX}, 2),
        ("iter  res   CD    CL\n1           0.9   5.0\n", {"column": 3}, 2),
        ("iter,CD,res\n1,0.9\n2,0.5,0.1\n", {"column": "CD", **MAX}, 2),
        ("iter,res,CD\n1,0.9\n", {"column": 2}, 2),
        ("t y z\n1 2 3\n2 4 note\n", {"column": "y"}, 3),
        ("t y\n1 2\n2 4\nfinal 5\n", {"column": "y", **LAST}, 4),
        ("t y\n1 2\n2 4\n\n3 5 late\n", {"column": "y", **LAST}, 5),
        ("T\nrestart 1 9\n2 4\n3 5\n", {"start": "T", "column": 2}, 2),
        ("T\n1 2\nat last 2 4\nEND\n", {"start": "T", "end": "END", "column": 2}, 3),
        ("T\n1 2\n\fheader\nrestart 2 4\n3 5\n", {"start": "T", "column": 2}, 5),
        ("part,mass\nwing,\ntail,2\n", {"column": "mass"}, 2),
        ("part mass\nwing 3\ntail\n", {"column": "mass", **LAST}, 3),
        ("1\t\t0.5\t6.0\n", {"column": 3}, 1),
        ("step\tres\tCD\tCL\n1\t\t0.5\t6.0\tok\n", {"column": "res"}, 2),
        ("part\tres\tCD\tCL\nwing 2\t0.5\t6.0\ntail\t0.4\t5.0\t7.0\n", {"column": "res"}, 2),
        ("part\tres\nwing 2\ntail\t0.5\n", {"column": "res"}, 3),
        ("part, res\nwing 2\ntail, 0.5\n", {"column": "res"}, 3),
        ('part, res\nwing 2\n"nose, upper", \ntail, 0.5\n', {"column": "res"}, 2),
        ("part\tres\tnote\nwing 2\t*\ntail\t0.5\t*\n", {"column": "res"}, 2),
        ("1\t0.3\t0.8\tcut back\n2\t0.4\t0.7\t0.9\t\n", {"column": 3}, 2),
        ("1\t0.3\t0.8\t3\n2\t0.4\t0.7\t0.9\t\n", {"column": 3}, 2),
        ("part|res\nwing|\ntail|0.5\nwing|\nnose|0.7|ok\n", {"column": "res", **LAST}, 5),
        ("step res CD\n1 0.4 n/a\n2 6.0 ok\n3 0.3 5.0\n", {"column": "res"}, 4),
        ("step,y\n1,0.250000\n2,0.500000\n3,0.7", {"column": "y", **LAST}, 4),
        ("step y\n1 2.5e-03\n2 5.0e-0", {"column": "y", **LAST}, 3),
        ("step,y,z\n1,0.25,4\n2,0.50,", {"column": "y", **LAST}, 3),
        ("Step Press \n0 -3.7033 \n50 5.5666 \n100 5", {"column": "Press", **LAST}, 4),
        ("| n |     CD|\n| 0 | 0.0231|\n| 1 | 0.02", {"column": "CD", **LAST}, 3),
        ("# t Cd Cl\n1 0.1 0.5\n# t Cl Cd\n3 0.7 0.3\n", {"column": "Cd", **LAST}, 3),
        ("#  cd  cl\n1  1.5 10\n2  2.5 20\n", {"column": "cd"}, 2),
        ('"cd" "cl"\nNA NA\n2.5 20\n', {"column": "cd", "row": 1}, 2),
        ("cd,cl\n1.5,10\n,\n", {"column": "cd", **LAST}, 3),
        ('cd\n1.5\n""\n', {"column": "cd", **LAST}, 3),
        ("n y\n 1 2.5\n******\n", {"column": "y", **LAST}, 3),
        ("part,mass\nwing,2\ntail,1\nTotal,3\n", {"column": "mass", **MAX}, 4),
        ("|n|CD|\n|0|0.25|\n+---+\n|n|CD|\n+---+\n|1|", {"column": "CD", **LAST}, 6),
        ("x y\n-1 2\n-", {"column": "y", **LAST}, 3),
        ("t U\n1 (1 2 3)\n2 (4 5 6", {"column": 2, **LAST}, 3),
    ],
)
def test_a_line_that_may_be_a_row_and_does_not_fit_fails_the_run_and_is_shown(wrap, run, text, output, line):
    failure = run(wrap(["cat", "{study}/printed"], {"printed": text}, {"y": output}))
    assert f"line {line}: {text.split(chr(10))[line - 1].strip()}" in failure.log


@pytest.mark.parametrize(
    ("text", "output", "expected"),
    [
        ('iter,CD,note\n1,0.9,"start; cold"\n2,0.5,x\n', {"column": "CD", **MAX}, 0.9),
        ("iter,CD,note\n1,0.9,start; cold\n2,0.5,\n", {"column": 2, **MAX}, 0.9),
        ("part\tstress\ntail\t120.5\nleft wing\t300.5\n", {"column": "stress", **MAX}, 300.5),
        ("part\tstress\nwing 2\t300.5\ntail\t120.5\n", {"column": 2}, [300.5, 120.5]),
        ("part       stress\nleft wing  300.5\ntail       120.5\n", {"column": "stress"}, [300.5, 120.5]),
        ("iter\tres\tCD\tCL\n2\t\t0.5\t6.0\n", {"column": 3}, 0.5),
        ("\ta\tb\n0\t\t2\n", {"column": "b"}, 2),
        ("Iteration\tResidual\n1\t\t0.5\n", {"column": 2}, 0.5),
        ("step\tres\tstate\n1\t\t0.5\tok\n", {"column": "res", "separator": " "}, 0.5),
        ("part, res\nwing 2\ntail 3\n", {"column": "res", "separator": " "}, [2, 3]),
        ("part, res\nwing 2.5\ntail 3\n", {"column": "res"}, [2.5, 3]),
        ("\t1\t0.5\n\t2\t0.7\n", {"column": 2}, [0.5, 0.7]),
        ("1\t\t0.5\t6.0\n", {"column": 3, "separator": "\t"}, 0.5),
        ("1\t\t0.5\t6.0\n", {"column": 3, "separator": " "}, 6),
        ("    cd  T (K)\n0  1.5  300.0\n1  2.5  310.0\n", {"column": "cd"}, [1.5, 2.5]),
        ("   cd lift coef\n1 1.5        10\n", {"column": "lift coef"}, 10),
        ("     t   cd  \\\n0  0.1  1.5   \n", {"column": "cd"}, 1.5),
        ('"t" "cd"\n"1" 0.1 1.5\n"2" 0.2 2.5\n', {"column": "cd"}, [1.5, 2.5]),
        ("|n|CD|\n|0|0.25|\n+---+\n|n|CD|\n+---+\n|1|0.75|\n", {"column": "CD"}, [0.25, 0.75]),
        ("n\tres\tCD\t\n1\t0.5\t2\t\n2\t\t3\t\n", {"column": "CD"}, [2, 3]),
        ("a,1\nb,2\n", {"column": 2}, [1, 2]),
        ("t,probe 1,probe 2\n0,1,2\n", {"column": 3}, 2),
        ("t,100,200\n0,1,2\n", {"column": "200"}, 2),
        ("t,y\ns,m\n0,1\n", {"column": "y"}, 1),
        ("| t | y |\n|---|---|\n| 0 | 1 |\n", {"column": "y"}, 1),
        ("t y\n1 2\nstep 2 was cut back\n2 4\n", {"column": "y", "skip": "cut back"}, [2, 4]),
        ("T\n1 2\nWarning: dt is now 0.1\n2 4\nEND\n", {"start": "T", "end": "END", "column": 2}, [2, 4]),
        ("part y\nwing 2\nwarning\ntail 4\nEND\n", {"column": "y", "end": "END"}, [2, 4]),
        ("part,y\nwing,2\nwarning\ntail,4\n", {"column": "y", "where": "tail"}, 4),
        ("t y\n1 2\n\n3 warnings\n", {"column": "y"}, 2),
        ("step,y\n1,0.25\n2,0.75", {"column": "y", **LAST}, 0.75),
        ("step,y\n1,0.25\n2,0.7", {"column": "y", "complete": True, **LAST}, 0.7),
        (PROBES, {"column": 2, **LAST}, 0.051997),
        (PROBES, {"column": -2, **LAST}, 0.0042809),
        (FORCES, {"column": "total_x", **LAST}, -2.969606e-3),
        (FORCES, {"column": "viscous_y", "against": "Time", "grid": 3}, 5.140836e-5),
        ("0.1\t((1 2 3) (4 5 6))\n", {"column": 6}, 5),
        ("t U p\n1 (1 2 3) 7\n2 (4 5 6) 8\n", {"column": "U", **LAST}, [4, 5, 6]),
        ("t U p\n1 (1 2 3) 7\n2 (4 5 6) 8\n", {"column": "p"}, [7, 8]),
        ('t,U,p\n1,"(1, 2)",7\n2,(4 5),8\n', {"column": 2}, [[1, 2], [4, 5]]),
        ("field List<vector>\n2\n(\n(1 2 3)\n(4 5 6)\n)\n;\n", {"start": "field", "column": 1}, [1, 4]),
        ("field List<vector>\n2\n(\n(1 2 3)\n(4 5 6)\n)\n;\n", {"start": "field", "column": 3}, [3, 6]),
        ("field List<scalar>\n2\n(\n1.5\n4.5\n)\n;\n", {"start": "field", "column": 1}, [1.5, 4.5]),
        ("時間,温度\n1,20.5\n".encode("cp932"), {"column": "温度"}, 20.5),
    ],
)
def test_tables_as_solvers_write_them(read, text, output, expected):
    assert read(text, **output) == expected
