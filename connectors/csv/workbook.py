"""Reads a sheet of an .xlsx, .xls or .ods file."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, PasswordError, SheetVisibleEnum

from connectors.csv.error_cells import ErrorCells, with_errors_as_text, xls_errors
from connectors.csv.footers import Sheet
from connectors.csv.layout import HEAD_ROWS, Wanted, find_header, names_in, refuse_rows_above
from connectors.tables.cells import as_text, clean
from connectors.tables.records import Row
from syncd.connector import SourceError, suggest

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 500_000_000
MAX_CELLS = 20_000_000
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')
_CELL_WITH_VALUE = re.compile(rb'c r="([A-Z]{1,3})(\d{1,9})"[^>/]*><(?!/)')


def is_workbook(file: BinaryIO) -> bool:
    """By its content, since exports give .xls as the name of plain text, and people rename files."""
    start = file.read(4)
    file.seek(0)
    return start in (_ZIP, _OLD_OFFICE)


def read_workbook(file: BinaryIO, name: str, sheet: str | None, wanted: Wanted) -> Sheet:
    try:
        is_zipped = file.read(4) == _ZIP
        if is_zipped:
            _check_size(file, name)
            file = with_errors_as_text(file)
        file.seek(0)
        with CalamineWorkbook.from_filelike(file) as book:
            file.seek(0)
            errors = {} if is_zipped else xls_errors(file.read(), book.sheet_names)
            return _choose(book, errors, name, sheet, wanted)
    except PasswordError:
        raise SourceError(f"{name} is protected by a password. Save it without one.") from None
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise SourceError(
            f"{name} is cut short, damaged, too large, or not a spreadsheet ({error}). Save it again, or as CSV."
        ) from None


def _check_size(file: BinaryIO, name: str) -> None:
    """A sheet is loaded whole, as a rectangle, and running out of memory there would end the process."""
    with zipfile.ZipFile(file) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise SourceError(f"{name} unpacks to more than the limit of 500 MB. Save the sheet as CSV.")
        for part in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", part):
                _check_area(_area(archive, part), name)


def _area(archive: zipfile.ZipFile, part: str) -> int:
    with archive.open(part) as xml:
        start = xml.read(4096)
        # The stated size also counts cells that are only formatted, so a large one proves nothing.
        if (stated := _DIMENSION.search(start)) and (area := _column(stated[1]) * int(stated[2])) <= MAX_CELLS:
            return area
        columns, rows, tail = {b"A"}, 0, b""
        for chunk in chain([start], iter(partial(xml.read, 1 << 20), b"")):
            cells = _CELL_WITH_VALUE.findall(tail + chunk)
            columns.update(column for column, _ in cells)
            rows, tail = max(rows, int(cells[-1][1]) if cells else 0), chunk[-200:]
    return max(map(_column, columns)) * rows


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _check_area(cells: int, name: str) -> None:
    if cells > MAX_CELLS:
        raise SourceError(
            f"{name} has a sheet that spans {cells:,} cells, over the limit of {MAX_CELLS:,}. "
            "Delete stray cells far from the table, or save the sheet as CSV."
        )


def _choose(
    book: CalamineWorkbook, errors: dict[str, ErrorCells], name: str, setting: str | None, wanted: Wanted
) -> Sheet:
    if setting is None:
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    else:
        titles = [title for title in book.sheet_names if clean(title).casefold() == clean(setting).casefold()]
        if not titles:
            raise SourceError(f"{name} has no sheet '{setting}'. {suggest(setting, book.sheet_names)} Correct `sheet`.")
    found: dict[str, tuple[list[Row], int, Iterator[Row]]] = {}
    for title in titles:
        rows = _rows(book.get_sheet_by_name(title), errors.get(title, {}), name)
        if head := list(islice(rows, HEAD_ROWS)):
            found[title] = head, find_header(head, wanted), rows
    if not found:
        raise SourceError(f"{name} is empty: it does not even have a header. Check the export that writes it.")
    fitting = [title for title, (head, index, _) in found.items() if {*wanted.columns} <= {*names_in(head[index][1])}]
    if len(fitting) > 1 and wanted.columns:
        raise SourceError(
            f"{name} has the column '{wanted.columns[0]}' on several sheets: {', '.join(fitting)}. "
            f"Choose one beside `path`, as in `sheet: {fitting[0]}`."
        )
    title = fitting[0] if fitting else max(found, key=lambda title: len(found[title][0]))
    head, index, rest = found[title]
    prefix = f"{name} sheet '{title}' row " if len(book.sheet_names) > 1 else f"{name} row "
    refuse_rows_above(head, index, wanted, prefix)
    number, header = head[index]
    return Sheet(f"{prefix}{number}", prefix, header, chain(head[index + 1 :], rest))


def _rows(sheet: CalamineSheet, errors: ErrorCells, name: str) -> Iterator[Row]:
    """The rows that are not blank."""
    if sheet.end is None:
        return
    _check_area((sheet.end[0] + 1) * (sheet.end[1] + 1), name)
    values = sheet.to_python(skip_empty_area=False)
    for (error_row, error_column), text in errors.items():
        values[error_row][error_column] = text
    # A cell merged downward shows its value beside every row, but only the first holds it.
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in values[top + 1 : bottom + 1]:
            if column < len(row) and any(value != "" for value in row):
                row[column] = values[top][column]
    for number, row in enumerate(values, 1):
        # A spreadsheet's whole numbers are doubles too, and as inexact when they are long.
        cells = [as_text(float(value) if type(value) is int else value) for value in row]
        if any(map(clean, cells)):
            yield number, cells
