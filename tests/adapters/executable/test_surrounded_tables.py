"""Whole tables among lines that hold other numbers: each is read rightly, or fails its run."""

import random
import tomllib

import numpy as np
import pytest

import bbuq
from bbuq_adapters.executable.outputs.scanning import UnreadableError

PREAMBLES = [
    "Solver {f}",
    "Run {i} of {i}",
    "Step {i}",
    "Re = {f}",
    "Mesh: {i} {i} {i}",
    "Grid {i} {i}",
    "box {f} {f} {f} {f} {f} {f}",
    "origin {f}, {f}, {f}",
    "@ view {f}, {f}, {f}, {f}",
    "! {i} {i} {i}",
    "# dt {f} {f}",
    "Reading {i} cells, {i} faces",
    "Started 2025-03-03 10:15:02",
    "RESULTS OF THE RUN",
    "----------",
    "",
]
CLOSINGS = [
    "Done in {i} s",
    "Elapsed {f}",
    "Elapsed time: {f} s",
    "Time = {f}",
    "Converged after {i} iterations",
    "Loop time of {f} on {i} procs for {i} steps",
    "0 errors, {i} warnings",
    "{i} iterations in {f} s",
    "Max error {f} at node {i}",
    "Final residual {f}",
    "Job {i} ended, status 0",
    "*** {i} warnings ***",
    "Residuals {f} {f} {f} {f} {f} {f} {f}",
    "STOP 0",
    "",
]


def surrounded(seed):
    """A file, the settings that ask for one of its table's columns, and that column."""
    choose = random.Random(seed)
    separator, width = choose.choice([" ", "    ", ",", ", ", ";", "\t", " | "]), choose.randint(1, 4)
    keys = choose.choice(
        [["1", "2", "3", "4"], ["0.0", "0.25", "0.5", "0.75"], ["wing", "tail", "n12", "rib"]]
    )
    rows = [
        [key, *(f"{choose.uniform(-9, 9):.4e}" for _ in range(width))] for key in keys[: choose.randint(2, 4)]
    ]
    names, column = ["key", "res", "CD", "CL", "CM"][: width + 1], choose.randint(1, width)
    headed = keys[0].isalpha() or choose.random() < 0.6
    settings = {"column": names[column] if headed and choose.random() < 0.5 else column + 1}

    def some(lines):
        chosen = choose.sample(lines, choose.randint(1, 3))
        return [line.format(i=choose.randint(20, 900), f=f"{choose.uniform(0, 9):.3f}") for line in chosen]

    table = [separator.join(cells) for cells in ([names, *rows] if headed else rows)]
    text = "\n".join([*some(PREAMBLES), *table, *some(CLOSINGS), ""])
    return text, settings, [float(row[column]) for row in rows]


def pins_in(source):
    return tomllib.loads(f"pins = {{ {source.partition('this reading: ')[2].removesuffix(')')} }}")["pins"]


def test_numbers_around_a_table_are_never_taken_for_it_and_its_pins_read_the_same(read_column):
    count, refused = 1200, 0
    for seed in range(count):
        text, settings, expected = surrounded(seed)
        try:
            found = read_column(text, **settings)
        except UnreadableError:
            refused += 1
            continue
        assert found.values == pytest.approx(expected, rel=0, abs=0), f"seed {seed}, {settings}\n{text}"
        assert np.array_equal(read_column(text, **pins_in(found.source)).values, expected), (
            f"seed {seed}\n{text}"
        )
    assert refused < 0.15 * count


def test_check_prints_the_settings_that_pin_the_reading(wrap):
    adapter = wrap("echo 'step;drag'; echo '1;{{ x }}'", outputs={"y": {"column": 2}})
    printed = str(bbuq.Study(adapter, {"x": bbuq.Uniform(1, 2)}).check())
    assert 'line 2: 1;1.5  (to pin this reading: column = "drag", separator = ";")' in printed


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1\t\t0.5\t6.0\n2\t\t0.4\t7.0\n", ['separator = "\\t": [0.5, 0.4]', '" ": [6.0, 7.0]']),
        ("64 64 128\n\nt x y\n0 1 2\n1 3 4\n", ["line 1: 64 64 128", "[128.0]", "[2.0, 4.0]"]),
        ("nx 1 2\nny 3 4\n\nt x y\n0 1 5\n", ["line 1: nx 1 2", "[2.0, 4.0]", 'column = "y"', "[5.0]"]),
    ],
)
def test_two_readings_that_fit_and_differ_are_both_shown(read_column, text, readings):
    with pytest.raises(UnreadableError, match="two readings fit") as raised:
        read_column(text, column=3)
    assert [reading for reading in readings if reading not in raised.value.detail] == []


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("@ view 0.15, 0.15, 0.75, 0.85\n@ legend on\n0.0 -1200.5\n1.0 -1350.25\n", -1350.25),
        ("view 0.15, 0.15, 0.75, 0.85\nlegend on\n0.0 -1200.5\n1.0 -1350.25\n", -1350.25),
        ("Grid 64 64 128\nt y\n1 2.5\n2 3.5\n", 3.5),
        ("Step 3\n1 2.5\n2 3.5\n", 3.5),
        ("t y\n1 2.5\n2 3.5\nDone in 3 s\n", 3.5),
        ("t y\n1 2.5\n2 3.5\nDone in 3 s", 3.5),
        ("t,y\n1,2.5\n2,3.5\nWrote 2 rows\n", 3.5),
        ("t y\n1 2.5\n2 3.5\n0 errors, 2 warnings\n", 3.5),
        ("part y\nwing 2.5\ntail 3.5\nDone in 3 s\n", 3.5),
        ("part y\nwing 2.5\ntail 3.5\n\nElapsed 9.5\n", 3.5),
        ("*** 2 warnings ***\n1 3.5\n", 3.5),
        ("RESULT 3.5 7.5\nDone in 3 s\n", 3.5),
    ],
)
def test_a_line_of_words_and_numbers_beside_a_table_is_no_row(read_column, text, expected):
    assert read_column(text, column=2, row="last").values == expected


@pytest.mark.parametrize(
    "text",
    [
        "t,y\n1,2.5\n2,3.5\nresidual,1e-6\n",
        "part y\ntail 2.5\nleft wall 3.5\n",
        "t y\n1 2.5\n2 cut back twice\n",
    ],
)
def test_a_last_line_that_is_as_likely_a_row_as_not_fails_the_run(read_column, text):
    with pytest.raises(UnreadableError, match=r"does not fit|closing line"):
        read_column(text, column=2, row="last")
