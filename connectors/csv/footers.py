"""Tells the lines that an export puts below its table from the last of its rows."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from connectors.csv.layout import Wanted, names_in
from connectors.tables.cells import clean, filled
from connectors.tables.records import Row, Table
from syncd.connector import BadRecord, SourceError

_MOST_EVIDENT_LINES = 5
_EXAMPLES = 200
_NUMBER = r"[-+(]?[$€£]? ?\d[\d.,' \u202f]*[$€£%)]?"
_ROWS = r"(?:rows?|records?|employees?|people|entries|results?|zeilen?|datensätze|einträge|lignes?|filas?|registros?)"
_TOTAL = r"(?:(?:grand |report |sub)?totals?|total g[eé]n[eé]ral|sum|summe|gesamt\w*|insgesamt|somme|suma|count|anzahl)"
_ROW_COUNT = re.compile(rf"\(?(\d+) {_ROWS}(?:\(\w+\))?(?: [^\W\d]+)?\)?\.?", re.IGNORECASE)
_TOTAL_LABEL = re.compile(
    rf"(?:{_TOTAL}(?: of| de)?(?: {_ROWS})?|number of {_ROWS}|{_ROWS}(?: count|(?= ?[:=])))"
    rf"(?:[ :=]+(?:{_NUMBER})?)?(?: {_ROWS})?",
    re.IGNORECASE,
)
_LAST_WORDS = re.compile(r"completion time: .*|[-*= ]*end of (?:report|file|data|list)[-*=. ]*", re.IGNORECASE)
_ADVICE = "If this last line is a footer, set `footer: {}` beside `key`."


class Misfit(NamedTuple):
    """A line that makes no row. That is a fault, unless it is a footer."""

    number: int
    cells: list[str]
    fault: BadRecord | SourceError
    """An error is for a line that may be the start of a row which is cut short."""


Line = Row | Misfit


class Sheet(NamedTuple):
    """A table with all that stands below its header, but for blank lines."""

    place: str
    row_prefix: str
    header: list[str]
    lines: Iterator[Line]


def without_footer(sheet: Sheet, wanted: Wanted, footer: int | None, remarks: list[str]) -> Table:
    """`footer` is the setting. Without it, the lines that evidently are one are left out."""
    advice: dict[int, str] = {}
    rows = _End(sheet, wanted, footer, remarks, advice).rows()
    return Table(sheet.place, sheet.row_prefix, sheet.header, rows, advice)


class _End:
    def __init__(
        self, sheet: Sheet, wanted: Wanted, footer: int | None, remarks: list[str], advice: dict[int, str]
    ) -> None:
        self._sheet = sheet
        self._footer = footer
        self._remarks = remarks
        self._advice = advice
        names = names_in(sheet.header)
        self._key = names.index(wanted.columns[0]) if wanted.columns and wanted.columns[0] in names else 0
        self._examples: list[list[str]] = []
        self._count = 0

    def rows(self) -> Iterator[Row | BadRecord]:
        lines = self._sheet.lines
        head = list(islice(lines, _EXAMPLES))
        # sqlcmd and SQL*Plus draw a line below the header.
        if head and all(re.fullmatch(r"-+|", clean(cell)) for cell in head[0][1]):
            del head[0]
        waiting: deque[Line] = deque()
        held_back = max(self._footer or 0, _MOST_EVIDENT_LINES) + 1
        for line in chain(head, lines):
            if line[1][0].isalnum() or filled(line[1]) or isinstance(line, Misfit):
                waiting.append(line)
                self._count += 1
                if self._count > held_back:
                    first = waiting.popleft()
                    yield _as_row(first) if isinstance(first, Misfit) else first
        yield from map(_as_row, self._last_rows(list(waiting), head))

    def _last_rows(self, lines: list[Line], head: Sequence[Line]) -> list[Line]:
        # Of a short table, the last lines may be among the first.
        rows = [line for line in head if not isinstance(line, Misfit) and filled(line[1])]
        self._examples = [cells for _, cells in rows if not any(map(_TOTAL_LABEL.fullmatch, map(clean, cells)))]
        size = self._footer if self._footer is not None else self._evident_lines(lines)
        kept, footer = lines[: max(0, len(lines) - size)], lines[max(0, len(lines) - size) :]
        self._count -= len(footer)
        last = kept[-1][0] if kept else 0
        self._examples = [cells for number, cells in rows if number <= last]
        for line in footer:
            self._check_footer(line)
        if kept and self._footer != 0:
            kept[-1] = self._with_advice(kept[-1], _ADVICE.format(size + 1))
        return kept

    def _evident_lines(self, lines: Sequence[Line]) -> int:
        last = list(reversed(lines))[:_MOST_EVIDENT_LINES]
        return next((count for count, line in enumerate(last) if not self._is_evident(line)), len(last))

    def _is_evident(self, line: Line) -> bool:
        cells = list(map(clean, line[1]))
        words = [cell for cell in cells if cell and not re.fullmatch(_NUMBER, cell)]
        key = cells[self._key] if self._key < len(cells) else ""
        if words == [key] and not isinstance(line, Misfit) and not re.search(r"[\d:(]|end of", key, re.IGNORECASE):
            # A group may be called Total, or Employees.
            has_room = len(cells) > 2 or filled(cells) > 1
            return bool(_TOTAL_LABEL.fullmatch(key)) and has_room and not self._may_be_a_row(line)
        if len(words) == 1 and key in ("", words[0]):
            return self._is_a_label(words[0], line, is_key=bool(key))
        # Sums alone. With all its fields, the line is no row that was cut short.
        is_whole = not isinstance(line, Misfit)
        return not words and not key and is_whole and filled(cells) * 2 <= len(cells) and len(cells) > 2

    def _is_a_label(self, words: str, line: Line, is_key: bool) -> bool:
        if _LAST_WORDS.fullmatch(words) or (_ROW_COUNT.fullmatch(words) and filled(line[1]) == 1):
            return True
        if isinstance(line, Misfit):
            # `Sum` may be what is left of a row that was cut short.
            return bool(_TOTAL_LABEL.fullmatch(words) and re.search(r"\d", "".join(line.cells)))
        if not is_key:
            return any(re.fullmatch(pattern, words.lower()) for pattern in (_TOTAL_LABEL, _ROW_COUNT, _ROWS))
        is_label = bool(_TOTAL_LABEL.fullmatch(words) or _ROW_COUNT.fullmatch(words))
        return is_label and (":" in words or not self._may_be_a_row(line))

    def _check_footer(self, line: Line) -> None:
        origin = f"{self._sheet.row_prefix}{line[0]}"
        if self._footer and not self._is_evident(line) and self._may_be_a_row(line):
            raise SourceError(
                f"{origin} looks like a row of the table, where `footer: {self._footer}` expects a footer. So the file "
                "seems to be cut short. Export it again, or if it has no such footer any more, correct `footer`."
            )
        stated = _ROW_COUNT.fullmatch(" ".join(filter(None, map(clean, line[1]))))
        if stated and len(stated[1]) < 12 and int(stated[1]) != self._count:
            self._remarks.append(f"{origin} counts {int(stated[1]):,} rows, and the file has {self._count:,}.")

    def _may_be_a_row(self, line: Line) -> bool:
        cells = list(map(clean, line[1]))
        if not (examples := self._examples):
            return False
        columns = [set(filter(None, map(clean, column))) for column in zip(*examples, strict=False)]
        pairs = list(zip(cells, columns, strict=False))
        has_an_address = any(re.fullmatch(r"\S+@\S*", cell) and "address" in map(_sort, seen) for cell, seen in pairs)
        if has_an_address and any(_may_be_a_key(*pair) for pair in pairs[self._key : self._key + 1]):
            return True
        if isinstance(line, Misfit) and isinstance(line.fault, SourceError):
            *whole, (start, column) = pairs
            fits = all(not cell or not seen or _sort(cell) in map(_sort, seen) for cell, seen in whole)
            return fits and _may_start(start, column) and cells != [str(self._count)]
        alike = sum(bool(cell) and _sort(cell) in map(_sort, seen) for cell, seen in pairs)
        usual = sorted(map(filled, examples))[len(examples) // 2]
        return self._key < len(cells) and bool(cells[self._key]) and alike * 2 > usual and alike * 4 > filled(cells) * 3

    def _with_advice(self, line: Line, advice: str) -> Line:
        if isinstance(line, Misfit):
            if isinstance(line.fault, SourceError):
                return line._replace(fault=SourceError(f"{line.fault} {advice}"))
            return line._replace(fault=line.fault._replace(message=f"{line.fault.message} {advice}"))
        if self._is_a_count(line):
            words = f"this line holds only the number of rows, so it does not look like a person's row. {advice}"
            return Misfit(*line, BadRecord(None, f"{self._sheet.row_prefix}{line[0]}", words))
        if not self._may_be_a_row(line):
            self._advice[line[0]] = advice
        return line

    def _is_a_count(self, row: Row) -> bool:
        """A trailer such as `T1,4,` must not get an account. It may count the header and itself."""
        cells = [(at, cell) for at, cell in enumerate(map(clean, row[1])) if cell and at != self._key]
        others = [example for example in self._examples if example is not row[1]]
        if len(cells) != 1 or len(others) < 2 or any(filled(other) < 3 for other in others):
            return False
        [(at, cell)] = cells
        is_count = cell.lstrip("0") in {str(self._count + more) for more in (-1, 0, 1)}
        return is_count and all(clean(other[at]) and not clean(other[at]).isdecimal() for other in others)


def _as_row(line: Line) -> Row | BadRecord:
    if not isinstance(line, Misfit):
        return line
    if isinstance(line.fault, SourceError):
        raise line.fault
    return line.fault


def _sort(cell: str) -> str:
    if "@" in cell:
        return "address"
    return "number" if re.fullmatch(r"[\d\W]+", cell) else "text"


def _may_be_a_key(cell: str, keys: Iterable[str]) -> bool:
    has_digits = any(map(str.isdecimal, cell))
    return bool(re.fullmatch(r"[^\s:]+", cell)) and any(any(map(str.isdecimal, key)) == has_digits for key in keys)


def _may_start(start: str, column: Iterable[str]) -> bool:
    """Whether a value like the column's could have been cut down to this."""
    values = list(column)
    if not start or not values:
        return True
    # Codes such as E1042 all have the same letters.
    letters = {re.sub(r"\d+$", "", value) for value in values}
    if len(letters) == 1 and letters.isdisjoint(values):
        [prefix] = letters
        return prefix.startswith(start) or (start.startswith(prefix) and start.removeprefix(prefix).isdecimal())
    return any(start[0].isdecimal() == value[0].isdecimal() for value in values)
