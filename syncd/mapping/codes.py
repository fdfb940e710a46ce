"""To an expression, `90` is not the code `0090`, though a spreadsheet makes the one of the other."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from syncd.mapping.outlines import Outline

Evaluate = Callable[[Mapping[str, Sequence[Any]]], Any]
# A text, and the numbers for which it could stand.
Readings = tuple[str, list[Decimal]]

# As a spreadsheet writes numbers: without leading zeros, which would show that the column is still text.
_PLAIN_NUMBER = re.compile(r"(?:0|[1-9]\d*)(?:[.,]\d+)?")
_NUMBERED_PART = re.compile(r"\d+\.[1-9]\d*")
_GROUPED_NUMBER = re.compile(r"([1-9]\d{0,2}(?:[., '\u00a0\u202f]\d{3})+)(?:[.,]0{1,2})?")


def refusing_damaged_codes(outline: Outline, evaluate: Evaluate) -> Evaluate:
    codes = outline.codes
    by_field: dict[str, dict[Decimal, str]] = {}
    for name, code in sorted(codes):
        by_field.setdefault(name, {})[_number(code)] = code

    def checked(fields: Mapping[str, Sequence[Any]]) -> Any:
        for name, by_number in by_field.items():
            values = map(str, fields.get(name, ()))
            for value, numbers in _read_lists(values) if name in outline.comma_lists else _read_values(values):
                if (name, value) in codes:
                    continue
                code = next(filter(None, map(by_number.get, numbers)), None)
                if code and not _are_numbered_parts(code, value):
                    raise ValueError(
                        f"{name} is '{value}', which seems to be '{code}' written as a number. Export that column as "
                        f"text, or if '{value}' is meant, name it in the expression too"
                    )
        return evaluate(fields)

    return checked


def _read_lists(lists: Iterable[str]) -> Iterator[Readings]:
    """`10,020` may have been the list `010,020` or the code `10020`."""
    for text in lists:
        yield from _read_values(text.split(","))
        yield text, _as_grouped_number(text)


def _read_values(values: Iterable[str]) -> Iterator[Readings]:
    """`1,000` is one or a thousand, by the country."""
    for value in values:
        as_plain_number = [_number(value)] if _PLAIN_NUMBER.fullmatch(value) else []
        yield value, as_plain_number + _as_grouped_number(value)


def _as_grouped_number(text: str) -> list[Decimal]:
    grouped = _GROUPED_NUMBER.fullmatch(text)
    return [Decimal(re.sub(r"\D", "", grouped[1]))] if grouped else []


def _are_numbered_parts(one: str, other: str) -> bool:
    """Where there is a department `4.10`, there is a `4.1` beside it."""
    return bool(_NUMBERED_PART.fullmatch(one)) and one.rstrip("0") == other.rstrip("0")


def _number(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))
