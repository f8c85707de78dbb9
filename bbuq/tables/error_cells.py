"""The cells of a workbook that hold an error, or a formula that was never calculated.

The library gives such a cell as empty or as 0, so that the row above it would pass for the last. Here each
becomes text such as `#DIV/0!`, as it does when a sheet is saved as CSV.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

ERROR = re.compile(r"#N/A|#GETTING_DATA|#[A-Z][A-Z/0]+[!?]")
"""The text of such a cell."""
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
"""Excel's errors, by their codes in its binary formats."""
_OTHER_ERROR = "#VALUE!"
_UNCALCULATED = b"#UNCALCULATED!"

_XLSX_CELL = re.compile(
    rb"<(?P<prefix>(?:\w+:)?)c(?=[\s>])(?=[^>]*\st=.e\b|[^>]*>\s*<(?P=prefix)f\b)(?P<attributes>[^>]*)(?<!/)>"
    rb"(?P<content>(?:[^<]|<(?!/?(?P=prefix)c\b))*)</(?P=prefix)c>"
)
"""A cell with an error or a formula."""
_XLSX_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_XLSX_VALUE = re.compile(rb"<(?:\w+:)?[vt]\b[^>]*>([^<]*)")
_ODS_CELL = re.compile(rb"<table:table-cell(\s[^>]*?)(/?)>(?=(?:\s*<text:p\b[^>]*>([^<]*))?)")
_ODS_VALUE = re.compile(rb"""\s(?:office|calcext):(?:string-)?value(?:-type)?=["'][^"']*["']""")
_XLSB_ERROR_RECORDS = (3, 11)
"""The types of the records for a constant error, and for a formula that gives one."""
_XLSB_TEXT_RECORD = 6
_XLSB_CELL_BYTES = 8
"""A cell's record starts with its column and its style."""


def with_errors_as_text(path: Path) -> io.BytesIO:
    """A copy of an `.xlsx`, `.xlsb` or `.ods` archive."""
    copy = io.BytesIO()
    with zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as target:
        names = dict.fromkeys(archive.namelist())
        is_stale = "xl/workbook.xml" in names and re.search(
            rb"fullCalcOnLoad=.(1|true)", archive.read("xl/workbook.xml")
        )
        for name in names:
            data = archive.read(name)
            if name == "content.xml":
                data = _ODS_CELL.sub(_ods_cell, data)
            elif name.endswith(".xml") and b"sheetData" in data:
                data = _xlsx_sheet(data, bool(is_stale))
            elif re.fullmatch(r"xl/worksheets/[^/]*\.bin", name):
                data = b"".join(_xlsb_records(data))
            target.writestr(name, data)
    copy.seek(0)
    return copy


def xls_errors(path: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row, the column and the text of each error in a sheet of an `.xls` file."""
    import xlrd

    options = {"logfile": io.StringIO(), "on_demand": True, "ignore_workbook_corruption": True}
    with xlrd.open_workbook(file_contents=path.read_bytes(), ragged_rows=True, **options) as book:
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    yield row, column, _ERRORS.get(cell.value, _OTHER_ERROR)


def _xlsx_sheet(xml: bytes, is_stale: bool) -> bytes:
    """Libraries that do not calculate leave a formula's value out, or give all formulas 0.

    They then mark the workbook as stale, to be calculated when it is opened.
    """

    def value(cell: re.Match[bytes]) -> bytes:
        return match[1].strip() if (match := _XLSX_VALUE.search(cell["content"])) else b""

    def rewritten(cell: re.Match[bytes]) -> bytes:
        kind = match[1] if (match := _XLSX_TYPE.search(cell["attributes"])) else b"n"
        if kind == b"e":
            text = value(cell) or _OTHER_ERROR.encode()
        elif kind == b"n" and (all_zero or not value(cell)):
            text = _UNCALCULATED
        else:
            return cell[0]
        prefix, attributes = cell["prefix"], _XLSX_TYPE.sub(b"", cell["attributes"])
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, text, prefix, prefix)

    all_zero = is_stale and all(value(cell) in (b"", b"0") for cell in _XLSX_CELL.finditer(xml))
    return _XLSX_CELL.sub(rewritten, xml)


def _ods_cell(cell: re.Match[bytes]) -> bytes:
    """LibreOffice marks an error, and saves it as empty text. OpenOffice saves it as 0, and only shows it."""
    attributes, closing, shown = cell.groups(b"")
    is_formula = b"table:formula=" in attributes
    if is_formula and ERROR.fullmatch(shown.decode()):
        text = shown
    elif b'value-type="error"' in attributes or (is_formula and shown.startswith(b"Err:")):
        text = _OTHER_ERROR.encode()
    elif is_formula and not _ODS_VALUE.search(attributes) and closing:
        text = _UNCALCULATED
    else:
        return cell[0]
    start = b'<table:table-cell office:value-type="string" office:string-value="%b"' % text
    return start + _ODS_VALUE.sub(b"", attributes) + closing + b">"


def _xlsb_records(data: bytes) -> Iterator[bytes]:
    """Each record is its type, its length and its content."""
    stream = io.BytesIO(data)
    while (start := stream.tell()) < len(data):
        kind = _varint(stream)
        content = stream.read(_varint(stream))
        if kind in _XLSB_ERROR_RECORDS:
            text = _ERRORS.get(content[_XLSB_CELL_BYTES], _OTHER_ERROR)
            content = content[:_XLSB_CELL_BYTES] + len(text).to_bytes(4, "little") + text.encode("utf-16-le")
            yield bytes([_XLSB_TEXT_RECORD, len(content)]) + content
        else:
            yield data[start : stream.tell()]


def _varint(stream: io.BytesIO) -> int:
    """A number of seven bits to a byte, the lowest first. The eighth bit says that another byte follows."""
    (byte,) = stream.read(1)
    return byte if byte < 0x80 else byte - 0x80 + (_varint(stream) << 7)
