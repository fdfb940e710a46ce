"""Recovers a workbook's errors, such as #REF!, which calamine gives as empty cells.

The zipped formats are copied with each error turned into text, so that calamine still places and merges the cells.
"""

import io
import re
import struct
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, BinaryIO

ErrorCells = dict[tuple[int, int], str]
"""A sheet's errors by row and column, from 0."""

_NO_RESULT = b"#NO_RESULT!"
_UNNAMED_ERROR = "#ERROR!"
_ERROR_BY_CODE = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
    0x2B: "#GETTING_DATA",
}
_CHUNK_BYTES = 1 << 20

_UP_TO_LAST_ROW_END = re.compile(rb".*</(?:\w+:)?(?:table-)?row\s*>", re.DOTALL)
_ERROR_TEXT = re.compile(rb'#[^\d<>"][^<>"]{0,60}|[^\d<>:]{1,30}: ?(?P<code>5\d\d)')

_XLSX_SHEET = re.compile(rb"<(?:\w+:)?worksheet[\s>]")
_XLSX_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*+)?>([^<]*+)")
_XLSX_ERROR = re.compile(
    rb"""<(?P<tag>(?:\w++:)?c)(?=\s)(?P<before>[^<>]*?)\st\s*+=\s*+["']e["'](?P<after>[^<>/]*+)
    (?:/>|>(?P<content>(?>(?:[^<]++|<(?!/?(?P=tag)\b))*))</(?P=tag)\s*+>)""",
    re.VERBOSE,
)
_XLSX_FORMULA_WITHOUT_VALUE = re.compile(
    rb"""<(?P<prefix>(?:\w++:)?)c(?P<attributes>\s[^<>/]*+)?>\s*+
    <(?P=prefix)f\b[^<>]*+(?:(?<=/)>|>[^<]*+</(?P=prefix)f\s*+>)\s*+
    (?P<empty_value><(?P=prefix)v\b[^<>]*+(?:(?<=/)>|>\s*+</(?P=prefix)v\s*+>)\s*+)?</(?P=prefix)c\s*+>""",
    re.VERBOSE,
)
_XLSX_TYPE = re.compile(rb"""\st\s*+=\s*+["'](\w*+)["']""")

_ODS_CELL_THAT_MAY_FAIL = re.compile(
    rb"""<(?P<tag>table:(?:covered-)?table-cell)(?=[^<]*?(?:table:formula|value-type=["']error))
    (?P<attributes>(?>(?:\s++[\w:.-]++\s*+=\s*+(?:"[^"<]*+"|'[^'<]*+'))*))\s*+
    (?:/>|>(?P<content>(?>(?:[^<]++|<(?!/?table:(?:covered-)?table-cell))*))</(?P=tag)\s*+>)""",
    re.VERBOSE,
)
_ODS_ERROR_TYPE = re.compile(rb"""value-type=["']error""")
# Quick searches that clear rows of sound formulas: for one without a value, and for the two kinds of error text.
_ODS_SIGNS = (
    re.compile(rb'table:formula(?!="[^"]*+" office:value-type="\w++" office:(?:\w+-)?value=)'),
    re.compile(rb">\s*+#"),
    re.compile(rb": ?5\d\d\s*+<"),
)
_ODS_REAL_VALUE = re.compile(rb"""office:(?:\w+-)?value=["'](?!0?["'])""")
_ODS_REPEAT = re.compile(rb"""\stable:number-columns-repeated=["']\d+["']""")
_ODS_PARAGRAPH = re.compile(rb"<text:p\b[^<>]*+>(?:<text:span\b[^<>]*+>)?([^<]*+)")

# [MS-XLSB] BrtBeginSheet, BrtCellError and BrtFmlaError, BrtCellSt.
_XLSB_SHEET = b"\x81\x01\x00"
_XLSB_ERRORS = (b"\x03", b"\x0b")
_XLSB_TEXT = b"\x06"
_XLSB_RECORD = re.compile(rb"([\x80-\xff]?[\x00-\x7f])([\x80-\xff]{0,3}[\x00-\x7f])")
_XLSB_MAYBE_ERROR = re.compile(rb"(?:\x03\x09|\x0b[\x80-\xff]{0,3}[\x01-\x7f]).[\0-\x3f]\0\0.{3}[\0\x01]", re.DOTALL)

# [MS-XLS] a BoolErr or Formula record that holds an error.
_XLS_MAYBE_ERROR = re.compile(rb"\x05\x02.\0.{7}\x01|\x06[\0\x02\x04].{8}\x02.{5}\xff\xff", re.DOTALL)

_Rewrite = Callable[[IO[bytes]], Iterator[tuple[bytes, bytes]]]
"""Gives a part piece by piece, each as it was and with its errors as text."""


def with_errors_as_text(file: BinaryIO) -> BinaryIO:
    """An .xlsx, .xlsb or .ods file itself if it has no errors, or else a copy."""
    with zipfile.ZipFile(file) as archive:
        rewrites = {part: rewrite for part in archive.namelist() if (rewrite := _rewrite_needed(archive, part))}
        if not rewrites:
            return file
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
            for part in dict.fromkeys(archive.namelist()):
                with archive.open(part) as old, target.open(part, "w") as new:
                    new.writelines((piece for _, piece in rewrites[part](old)) if part in rewrites else _chunks(old))
    return copy


def _rewrite_needed(archive: zipfile.ZipFile, part: str) -> _Rewrite | None:
    with archive.open(part) as content:
        # A sheet's part may have any name.
        start = content.read(4096)
        content.seek(0)
        rewrite: _Rewrite
        if part.lower() == "content.xml":
            rewrite = partial(_rewrite_xml, _ods_rows)
        elif _XLSX_SHEET.search(start):
            rewrite = partial(_rewrite_xml, _xlsx_rows)
        elif start.startswith(_XLSB_SHEET):
            rewrite = _rewrite_xlsb
        else:
            return None
        return rewrite if any(old != new for old, new in rewrite(content)) else None


def _chunks(content: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(content.read, _CHUNK_BYTES), b"")


def _rewrite_xml(rewrite_rows: Callable[[bytes], bytes], xml: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Patterns do this in a fraction of the time that an XML parser takes. Pieces end with a row, to split no cell."""
    pending: list[bytes] = []
    for chunk in _chunks(xml):
        if whole := _UP_TO_LAST_ROW_END.match(chunk):
            rows = b"".join([*pending, whole[0]])
            yield rows, rewrite_rows(rows)
            pending = [chunk[whole.end() :]]
        else:
            pending.append(chunk)
    rest = b"".join(pending)
    yield rest, rewrite_rows(rest)


def _error_text(shown: bytes) -> bytes | None:
    """LibreOffice's `Err:502` is saved in its user's language, and is given here in English."""
    if not (error := _ERROR_TEXT.fullmatch(shown.strip())):
        return None
    return b"Err:" + error["code"] if error["code"] else error[0]


def _xlsx_rows(rows: bytes) -> bytes:
    if b'"e"' in rows or b"'e'" in rows:
        rows = _XLSX_ERROR.sub(_xlsx_error, rows)
    if b"<f" in rows or b":f" in rows:
        rows = _XLSX_FORMULA_WITHOUT_VALUE.sub(_xlsx_formula, rows)
    return rows


def _xlsx_error(cell: re.Match[bytes]) -> bytes:
    value = _XLSX_VALUE.search(cell["content"] or b"")
    text = _error_text(value[1] if value else b"") or _UNNAMED_ERROR.encode()
    return _xlsx_text(cell["tag"].removesuffix(b"c"), cell["before"] + cell["after"], text)


def _xlsx_formula(cell: re.Match[bytes]) -> bytes:
    attributes = cell["attributes"] or b""
    if cell["empty_value"] and _XLSX_TYPE.findall(attributes) == [b"str"]:
        return cell[0]
    return _xlsx_text(cell["prefix"], _XLSX_TYPE.sub(b"", attributes), _NO_RESULT)


def _xlsx_text(prefix: bytes, attributes: bytes, text: bytes) -> bytes:
    return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (prefix, attributes, prefix, text, prefix, prefix)


def _ods_rows(rows: bytes) -> bytes:
    if _ODS_ERROR_TYPE.search(rows) or (b"table:formula" in rows and any(sign.search(rows) for sign in _ODS_SIGNS)):
        return _ODS_CELL_THAT_MAY_FAIL.sub(_ods_cell, rows)
    return rows


def _ods_cell(cell: re.Match[bytes]) -> bytes:
    attributes = cell["attributes"]
    is_marked = _ODS_ERROR_TYPE.search(attributes)
    if not is_marked and _ODS_REAL_VALUE.search(attributes):
        return cell[0]
    # A comment's paragraphs come before the cell's own.
    paragraphs = _ODS_PARAGRAPH.findall((cell["content"] or b"").rpartition(b"</office:annotation>")[2])
    # Plain ODF has no mark for an error: its value is "" or 0, and only the text shown tells.
    text = _error_text(paragraphs[-1]) if paragraphs else None
    if is_marked:
        text = text or _UNNAMED_ERROR.encode()
    elif b"value=" not in attributes:
        # Here the paragraphs are the value, and an empty one is a saved "".
        if not paragraphs:
            text = _NO_RESULT
        elif b"value-type" in attributes:
            text = None
    if text is None:
        return cell[0]
    repeat = b"".join(_ODS_REPEAT.findall(attributes))
    return b'<%b%b office:value-type="string" office:string-value="%b"/>' % (cell["tag"], repeat, text)


def _rewrite_xlsb(sheet: IO[bytes]) -> Iterator[tuple[bytes, bytes]]:
    records = sheet.read()
    position = copied = 0
    if _XLSB_MAYBE_ERROR.search(records):
        while header := _XLSB_RECORD.match(records, position):
            position = header.end() + _xlsb_size(header[2])
            # The column and the style take eight bytes, and the error's code follows.
            if header[1] in _XLSB_ERRORS and len(cell := records[header.end() : position]) > 8:
                text = _ERROR_BY_CODE.get(cell[8], _UNNAMED_ERROR)
                body = cell[:8] + struct.pack("<I", len(text)) + text.encode("utf-16-le")
                record = _XLSB_TEXT + bytes([len(body)]) + body
                yield records[copied:position], records[copied : header.start()] + record
                copied = position
    rest = records[copied:]
    yield rest, rest


def _xlsb_size(septets: bytes) -> int:
    return septets[0] if len(septets) == 1 else (septets[0] & 0x7F) + (_xlsb_size(septets[1:]) << 7)


def xls_errors(content: bytes, sheet_names: list[str]) -> dict[str, ErrorCells]:
    """By the name of each sheet that has any. Raises RuntimeError if they cannot be read."""
    try:
        errors = _xls_errors(content)
    except Exception as error:
        # On damaged input xlrd raises whatever its parsing runs into.
        raise RuntimeError(f"its error cells cannot be read: {error}") from error
    if not errors.keys() <= {*sheet_names}:
        raise RuntimeError("the name of a sheet with errors cannot be read")
    return errors


def _xls_errors(content: bytes) -> dict[str, ErrorCells]:
    import xlrd

    warnings = io.StringIO()
    container = xlrd.compdoc.CompDoc(content, logfile=warnings, ignore_workbook_corruption=True)
    records = container.get_named_stream("Workbook") or container.get_named_stream("Book")
    # xlrd is many times slower than calamine, so most files should not reach it.
    if not _XLS_MAYBE_ERROR.search(records):
        return {}
    errors: dict[str, ErrorCells] = {}
    with xlrd.open_workbook(file_contents=records, logfile=warnings, on_demand=True, ragged_rows=True) as book:
        for sheet in book:
            for row in range(sheet.nrows):
                for column, kind in enumerate(sheet.row_types(row)):
                    if kind == xlrd.XL_CELL_ERROR:
                        text = _ERROR_BY_CODE.get(sheet.cell_value(row, column), _UNNAMED_ERROR)
                        errors.setdefault(sheet.name, {})[row, column] = text
            book.unload_sheet(sheet.name)
    return errors
