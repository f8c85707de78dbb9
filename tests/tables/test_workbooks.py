import re
import struct
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from bbuq import BbuqError
from bbuq.tables import read_numbers, read_table
from bbuq.tables.workbooks import table_text
from bbuq_adapters.executable.outputs.columns import ColumnReader
from bbuq_adapters.executable.outputs.scanning import UnreadableError

ROWS = [
    ["Beam study"],
    [],
    ["run", "E", "P", "disp", "note"],
    [1, 2.1e11, 0.1 + 0.2, 1.5, "a, b\nc"],
    [2, 2e11, 7, None, ""],
]


def save(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(row, column, cell)
        book.save(path)
        return path
    with pd.ExcelWriter(path) as book:
        for name, rows in sheets.items():
            pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_the_sheet_that_has_the_inputs_is_read_as_text_is(tmp_path, suffix):
    path = save(tmp_path / f"runs{suffix}", {"About": [["Made in March"]], "Runs": ROWS})
    table = read_table(path, ["E", "P"])
    assert table.x == pytest.approx(np.array([[2.1e11, 0.1 + 0.2], [2e11, 7]]), rel=1e-15)
    assert (table.y["disp"][0], table.reasons, table.ids.tolist()) == (
        1.5,
        ("", "output 'disp' is empty"),
        [1, 2],
    )
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(BbuqError, match="cut short"):
        read_table(path, ["E", "P"])


def test_of_sheets_that_could_all_be_meant_one_must_be_named(tmp_path):
    path = save(tmp_path / "runs.xlsx", {"Old": ROWS[:4], "New": [*ROWS, [3, "none", 1, 1]]})
    with pytest.raises(BbuqError, match=r"Old, New.*runs\.xlsx#SHEET"):
        read_table(path, ["E", "P"])
    assert len(read_table(f"{path}#old", ["E", "P"]).x) == 1
    with pytest.raises(BbuqError, match="line 6, column 'E'"):
        read_table(f"{path}#New", ["E", "P"])


def test_a_stray_cell_far_away_is_refused_before_it_takes_the_memory(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "x", 1
    book.save(tmp_path / "runs.xlsx")
    with pytest.raises(BbuqError, match="stray cell"):
        read_table(tmp_path / "runs.xlsx", ["x"])


def test_coordinates_in_a_workbook_or_beside_labels(tmp_path):
    numbers, names = read_numbers(
        save(tmp_path / "mesh.ods", {"Nodes": [["node", "x", "y"], ["n1", 0, 1], ["n2", 2.5, 3]]})
    )
    assert (numbers.tolist(), names) == ([[0, 1], [2.5, 3]], ["x", "y"])
    (tmp_path / "mesh.txt").write_text("name x part\ntip 0.5 steel\nroot 1.5 brass\n")
    numbers, names = read_numbers(tmp_path / "mesh.txt")
    assert (numbers.tolist(), names) == ([[0.5], [1.5]], ["x"])


def with_errors(path, rows):
    """Save rows in which each text that starts with `#` is an error, as the format marks one."""
    if path.suffix == ".xlsx":
        return save(path, {"Runs": rows})
    if path.suffix == ".xls":
        sheet = (book := xlwt.Workbook()).add_sheet("Runs")
        for at, row in enumerate(rows):
            for column, cell in enumerate(row):
                (sheet.row(at).set_cell_error if str(cell)[0] == "#" else sheet.row(at).write)(column, cell)
        book.save(path)
        return path
    # The first error is saved as LibreOffice does it, and the second as OpenOffice does.
    forms = iter(('"string" office:string-value="" calcext:value-type="error"', '"float" office:value="0"'))

    def error(cell):
        start = f'<table:table-cell table:formula="of:=1/0" office:value-type={next(forms)}>'
        return f"{start}<text:p>{cell[1].decode()}".encode()

    return rewritten(save(path, {"Runs": rows}), rb"<table:table-cell[^>]*><text:p>(#[^<]*)", error)


def rewritten(path, pattern, replacement):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, re.sub(pattern, replacement, data))
    return path


def printed(path, **keys):
    return ColumnReader.parse({"column": "y", **keys}, "y").read(path, "out").values


@pytest.mark.parametrize("suffix", [".xlsx", ".xls", ".ods"])
def test_an_error_fails_its_run_and_never_gives_way_to_the_row_above(tmp_path, suffix):
    path = with_errors(tmp_path / f"out{suffix}", [["y"], [1.5], [2.5], ["#NUM!"], [3.5], ["#DIV/0!"]])
    assert table_text(path).split() == ["y", "1.5", "2.5", "#NUM!", "3.5", "#DIV/0!"]
    assert printed(path, row=2) == 2.5
    for keys in ({}, {"row": "last"}, {"row": 3}):
        with pytest.raises(UnreadableError, match="not finite"):
            printed(path, **keys)
    table = read_table(with_errors(path, [["x", "y"], [1, 1.5], [2, "#NUM!"], [3, "#REF!"]]), ["x"])
    assert [bool(reason) for reason in table.reasons] == [False, True, True]
    assert "#REF!" in table.reasons[2]


def test_an_error_in_a_binary_workbook(tmp_path):
    def record(kind, content=b""):
        return (
            (bytes([kind]) if kind < 128 else bytes([kind % 128 + 128, kind // 128]))
            + bytes([len(content)])
            + content
        )

    def text(letters):
        return struct.pack("<I", len(letters)) + letters.encode("utf-16-le")

    cells = [record(6, bytes(8) + text("y")), record(5, bytes(8) + struct.pack("<d", 1.5))]
    cells += [record(3, bytes(8) + b"\x24"), record(11, bytes(8) + b"\x07" + bytes(10))]
    rows = b"".join(record(0, struct.pack("<I", at) + bytes(13)) + cell for at, cell in enumerate(cells))
    with zipfile.ZipFile(path := tmp_path / "out.xlsb", "w") as archive:
        archive.writestr(
            "xl/workbook.bin", record(156, bytes(8) + text("r") + text("Runs")) + record(144) + record(132)
        )
        archive.writestr(
            "xl/_rels/workbook.bin.rels",
            '<Relationships><Relationship Id="r" Target="worksheets/sheet1.bin"/></Relationships>',
        )
        archive.writestr(
            "xl/worksheets/sheet1.bin", record(148, bytes(16)) + record(145) + rows + record(146)
        )
    assert table_text(path).split() == ["y", "1.5", "#NUM!", "#DIV/0!"]


@pytest.mark.parametrize(
    ("saved", "expected"),
    [((b"", b""), None), ((b"0", b"0"), None), ((b"3", b""), None), ((b"3", b"0"), [1.5, 3, 0])],
)
def test_a_formula_that_was_never_calculated_is_no_number(tmp_path, saved, expected):
    path, values = save(tmp_path / "out.xlsx", {"Runs": [["y"], [1.5], ["=A2*2"], ["=A3-3"]]}), iter(saved)
    rewritten(path, rb"<v ?/>|<v></v>", lambda _: b"<v>%b</v>" % next(values))
    if expected:
        assert printed(path).tolist() == expected
    else:
        with pytest.raises(UnreadableError, match="not finite"):
            printed(path, row="last")


def test_errors_beside_a_table_do_not_disturb_it(tmp_path):
    path = save(tmp_path / "out.xlsx", {"Runs": [["x", "y"], [1, 2, None, "#REF!"], [2, 3, None, "=A1"]]})
    assert (printed(path).tolist(), read_numbers(path)[0].tolist()) == ([2, 3], [[1, 2], [2, 3]])
