"""Reads a text file of delimited fields."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import BinaryIO, TextIO

from connectors.csv.encoding import find_encoding
from connectors.csv.footers import Line, Misfit, Sheet
from connectors.csv.layout import (
    HEAD_ROWS,
    Wanted,
    find_header,
    names_in,
    refuse_rows_above,
    shape,
    usual_width,
)
from connectors.csv.settings import FileFormat
from connectors.tables.cells import FIELD_LIMIT, MAX_FIELD, clean, filled, mangled
from connectors.tables.records import Row
from syncd.connector import BadRecord, SourceError, cached_property

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*\n?', re.IGNORECASE)
_HEAD_CHARACTERS = 500_000


class _Borrowed(io.TextIOWrapper):
    """Leaves the file open, since the groups may be read from it too."""

    def close(self) -> None:
        pass


def read_delimited(file: BinaryIO, name: str, settings: FileFormat, wanted: Wanted) -> Sheet:
    encoding = find_encoding(file, name, settings.encoding)
    file.seek(0)
    # The limit belongs to the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FIELD))
    return _Reader(_Borrowed(file, encoding), name, settings.delimiter, wanted).sheet()


def _loose_rows(lines: Iterable[str], delimiter: str) -> list[Row]:
    """The rows that are not blank, each with its last line, read with no regard for faults."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            if filled(cells):
                rows.append((reader.line_num, cells))
    except csv.Error:
        pass  # The strict reading meets the same field, and names its line.
    return rows


def _fit(rows: Sequence[Row], wanted: Wanted) -> tuple[int, ...]:
    """How well a delimiter has split the rows."""
    if not rows:
        return (-1,)
    index = find_header(rows, wanted)
    header = rows[index][1]
    found = len({*wanted.columns, *wanted.names}.intersection(names_in(header)))
    agreeing = sum(len(cells) == len(header) for _, cells in rows[index:])
    return found, len(header) > 1, agreeing, len(header)


class _Reader:
    def __init__(self, text: TextIO, name: str, delimiter: str | None, wanted: Wanted) -> None:
        self._name = name
        self._prefix = f"{name} line "
        self._wanted = wanted
        self._line = ""
        self._rest = iter(partial(text.readline, MAX_FIELD + 1), "")
        head = self._read_head()
        if head and (declared := _SEP_LINE.fullmatch(head[0])) and declared[1] not in '" ':
            head[0], delimiter = "\n", delimiter or declared[1]
        splits = {option: _loose_rows(head, option) for option in delimiter or _DELIMITERS}
        self._delimiter = max(splits, key=lambda option: _fit(splits[option], wanted))
        rows = splits[self._delimiter]
        if not any(filled(cell.strip(_DELIMITERS) for cell in cells) for _, cells in rows):
            raise SourceError(f"{name} is empty: it does not even have a header. Check the export that writes it.")
        index = find_header(rows, wanted)
        refuse_rows_above(rows, index, wanted, self._prefix)
        self._header_line, labels = rows[index]
        self._rest = chain(head[self._header_line :], self._rest)
        self._sample = rows[index + 1 :]
        self._header = labels[: max(place for place, label in enumerate(labels, 1) if clean(label))]
        self._width = self._row_width(len(labels))
        if any(label.count("\n") and label.count(self._delimiter) > 1 for label in labels):
            raise self._open_quote(rows[index - 1][0] + 1 if index else 1)

    def _read_head(self) -> list[str]:
        head: list[str] = []
        rows = size = 0
        for line in self._rest:
            if len(line) > MAX_FIELD:
                raise self._too_long(len(head) + 1)
            head.append(line if head else line.lstrip("\ufeff"))
            rows, size = rows + (not line.isspace()), size + len(line)
            if rows >= HEAD_ROWS or size >= _HEAD_CHARACTERS:
                break
        return head

    def _row_width(self, header_width: int) -> int:
        """Some exports end every row with a delimiter but not the header, or the other way round.

        Only the rows as a whole can show that: in a single one, a spare empty field may be a shifted column.
        """
        named = len(self._header)
        width, count = usual_width(self._sample)
        if width < named or (width > header_width and count < 2):
            return header_width
        for _, cells in self._sample:
            if len(cells) == header_width or (len(cells) == width and filled(cells[named:])):
                return header_width
        return width

    def sheet(self) -> Sheet:
        return Sheet(f"{self._prefix}{self._header_line}", self._prefix, self._header, self._rows())

    def _lines(self) -> Iterator[str]:
        for number, line in enumerate(self._rest, self._header_line + 1):
            if len(line) > MAX_FIELD:
                raise self._too_long(number)
            self._line = line
            yield line

    def _rows(self) -> Iterator[Line]:
        reader = csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True, strict=True)
        offset = last = self._header_line
        plain_width = self._width if self._width == len(self._header) else -1
        while True:
            try:
                for cells in reader:
                    first, last = last + 1, offset + reader.line_num
                    if len(cells) == plain_width and first == last:
                        yield first, cells
                    elif filled(cells):
                        yield self._judge(first, last, cells)
                break
            except csv.Error as error:
                first, last = last + 1, offset + reader.line_num
                yield self._misquoted(first, last, str(error))
        if self._line.endswith("\0"):
            raise self._cut_short(last, "ends in NUL bytes")

    def _judge(self, first: int, last: int, cells: list[str]) -> Line:
        """A row that has line breaks, or another number of fields than the header has names."""
        origin, named = f"{self._prefix}{first}", len(self._header)
        if first != last and self._hides_rows(cells):
            fault = (
                f"a quote opens here and is not closed until line {last}, so several rows read as one. Close the "
                "quote, or remove it."
            )
            return Misfit(first, cells, BadRecord(None, origin, fault))
        if len(cells) == self._width and not filled(cells[named:]):
            return first, cells[:named]
        if len(cells) < self._width and not self._line.endswith("\n"):
            return Misfit(first, cells, self._cut_short(last, f"ends after {len(cells)} of {self._width} fields"))
        if len(cells) < self._width:
            fault = f"has too few fields: {len(cells)} of {self._width}. Add the missing ones, even if empty."
        else:
            size = f"{len(cells)}, not {self._width}" if len(cells) > self._width else "one has no column name"
            fault = f"has too many fields: {size}. Put quotes around a value that holds {self._delimiter!r}."
        key = self._trusted_key(cells) if first == last else None
        return Misfit(first, cells, BadRecord(key, origin, f"the row {fault}"))

    def _hides_rows(self, cells: list[str]) -> bool:
        """Two stray quotes make one valid field of all that lies between them."""
        lines = [line.split(self._delimiter) for line in self._delimiter.join(cells).split("\n") if line]
        whole = all(len(line) >= self._width for line in lines)
        return whole and any(shape(line[0]) == shape(cells[0]) for line in lines[1:])

    def _misquoted(self, first: int, last: int, error: str) -> Line:
        if "field limit" in error:
            raise SourceError(f"{self._prefix}{first} starts a field over {FIELD_LIMIT}. Look for an unclosed quote.")
        if first != last or "end of data" in error:
            raise self._open_quote(first)
        unpadded = re.sub(f'" +(?={re.escape(self._delimiter)}|$)', '"', self._line)
        try:
            cells = next(csv.reader([unpadded], delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            cells = next(csv.reader([self._line], delimiter=self._delimiter, skipinitialspace=True))
            if not self._line.endswith("\n") and len(cells) < self._width:
                return self._judge(first, last, cells)
            fault = "text follows a closing quote. Quote the whole value, and double each quote inside it."
            return Misfit(first, cells, BadRecord(self._trusted_key(cells), f"{self._prefix}{first}", fault))
        return self._judge(first, last, cells)

    def _trusted_key(self, cells: list[str]) -> str | None:
        """A damaged row's key, unless columns may have moved into its place or a second row hides in it."""
        if not 1 < len(cells) < 2 * self._width - 1 or mangled(key := clean(cells[0])):
            return None
        return key if shape(key) in self._key_shapes else None

    @cached_property
    def _key_shapes(self) -> set[str]:
        """What only keys look like, when they stand first."""
        if not self._wanted.key_is_one_column or names_in(self._header)[0] != self._wanted.columns[0]:
            return set()
        sound = [cells for _, cells in self._sample if len(cells) == self._width]
        return {shape(cells[0]) for cells in sound} - {shape(cells[1]) for cells in sound} - {""}

    def _too_long(self, line: int) -> SourceError:
        return SourceError(
            f"{self._prefix}{line} is longer than {FIELD_LIMIT}. Leave out the column that is so large; "
            "for a group's members, use a row for each."
        )

    def _open_quote(self, line: int) -> SourceError:
        return SourceError(
            f"{self._prefix}{line} opens a quote that is not closed, so later rows cannot be told apart. "
            "Close the quote; if the file is cut short, export it again."
        )

    def _cut_short(self, line: int, how: str) -> SourceError:
        return SourceError(f"{self._name} is cut short: line {line} {how}. Export it again.")
