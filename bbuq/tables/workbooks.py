"""Workbooks (`.xlsx`, `.xls`, `.ods`), as the text that saving a sheet as CSV would give."""

import csv
import io
import os
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from os import PathLike
from pathlib import Path

from bbuq.errors import BbuqError, suggest
from bbuq.tables.error_cells import ERROR, with_errors_as_text, xls_errors
from bbuq.tables.sheets import MAX_TITLE_LINES, fold
from bbuq.text import ARCHIVES, MAX_BYTES, read_text

MAX_CELLS = 20_000_000
"""A sheet is held as a full rectangle, at about 100 bytes a cell."""
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
"""An archive that has none of these is no workbook."""
_DAMAGED_ARCHIVE = (zipfile.BadZipFile, UnicodeDecodeError, NotImplementedError)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d+)"[^>]*(?<!/)>')

Rows = list[list[str]]


def table_text(path: str | PathLike[str], expect: Sequence[str] = ()) -> str:
    """The text of a table, or of a workbook's sheet. `runs.xlsx#March` names the sheet."""
    file, mark, sheet = os.fspath(path).rpartition("#")
    if mark and not os.path.exists(path) and is_workbook(Path(file)):
        return _csv(_rows(Path(file), file, sheet, expect))
    if is_workbook(Path(path)):
        return _csv(_rows(Path(path), str(path), None, expect, choose=f"name one, as in '{path}#SHEET'"))
    return read_text(path, expect)


def is_workbook(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():  # What is read from a pipe would be gone.
            with path.open("rb") as stream:
                start = stream.read(4)
            if start.startswith(b"PK") and zipfile.is_zipfile(path):
                with suppress(*_DAMAGED_ARCHIVE), zipfile.ZipFile(path) as archive:
                    return not _MEMBERS.isdisjoint(archive.namelist())
            return start in ARCHIVES
    return False


def sheet_text(path: Path, place: str, sheet: str | None, expect: Sequence[str], choose: str = "") -> str:
    """A sheet as a solver would print it, with NaN for an error, which could else pass for a comment."""
    rows = _rows(path, place, sheet, expect, choose)
    return _csv([["NaN" if ERROR.fullmatch(cell) else cell for cell in row] for row in rows])


def _rows(path: Path, place: str, sheet: str | None, expect: Sequence[str], choose: str = "") -> Rows:
    """With no `sheet`, it is the one that has the most names of `expect`. `choose` says how to name one."""
    sheets = _sheets(path, place, sheet)
    scores = {name: _names_found(rows, expect) for name, rows in sheets.items() if any(map(any, rows))}
    best = [name for name, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and (scores[best[0]] or not expect):
        raise BbuqError(f"{place} has several sheets that could be meant ({', '.join(best[:8])}): {choose}.")
    return _without_stray_errors(sheets[best[0]]) if best else []


def _without_stray_errors(rows: Rows) -> Rows:
    """A column of errors alone, with no name, is no part of the table beside it."""
    is_used = [
        any(cell and not ERROR.fullmatch(cell) for cell in column) for column in zip(*rows, strict=True)
    ]
    return [[cell if used else "" for cell, used in zip(row, is_used, strict=True)] for row in rows]


def _csv(rows: Rows) -> str:
    """Line n is the sheet's row n."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row if any(row) else [] for row in rows)
    return text.getvalue()


def _sheets(path: Path, place: str, chosen: str | None) -> dict[str, Rows]:
    """The `chosen` one, or else all that are not hidden."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _refuse_too_large(path, place)
        with path.open("rb") as stream:
            is_archive = stream.read(2) == b"PK"
        # Given a path, the library would go by its ending.
        with with_errors_as_text(path) if is_archive else path.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in listed if sheet.visible == SheetVisibleEnum.Visible]
        if chosen is not None:
            names = [sheet.name for sheet in listed if fold(sheet.name) == fold(chosen)]
            if not names:
                raise BbuqError(f"{place} has no sheet {chosen!r}. {suggest(chosen, book.sheet_names)}")
        cells = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
        for name in () if is_archive else names:
            for row, column, text in xls_errors(path, name):
                cells[name][row][column] = text
    except BbuqError:
        raise
    except Exception as error:  # A damaged file is met with errors of every kind.
        raise BbuqError(
            f"{place} cannot be opened as a workbook ({str(error)[:100]}). It may be cut short, or have a "
            "password. Save it again."
        ) from None
    return {name: [list(map(_text, row)) for row in rows] for name, rows in cells.items()}


def _refuse_too_large(path: Path, place: str) -> None:
    """A stray cell far from the table makes a huge rectangle, and an archive may unpack to any size."""
    size, cells = path.stat().st_size, 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            sheets = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name)]
            cells = sum(_area(archive.read(name)) for name in sheets) if size <= MAX_BYTES else 0
    if size > MAX_BYTES or cells > MAX_CELLS:
        raise BbuqError(
            f"{place} is over the limit for a workbook, of {MAX_BYTES // 10**6} MB unpacked and "
            f"{MAX_CELLS:,} cells. Remove any stray cell far from the table, or save the sheet as CSV."
        )


def _area(xml: bytes) -> int:
    rows, letters = 0, b""
    for cell in _FILLED_CELL.finditer(xml):
        rows, letters = max(rows, int(cell[2])), max(letters, cell[1].rjust(3, b"@"))
    return rows * sum((letter - ord("@")) * 26**power for power, letter in enumerate(reversed(letters)))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return " ".join(str(cell).splitlines())


def _names_found(rows: Rows, expect: Sequence[str]) -> int:
    wanted = set(map(fold, expect))
    return max(len(wanted.intersection(map(fold, row))) for row in rows[:MAX_TITLE_LINES])
