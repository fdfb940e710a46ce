"""To an expression, `90` is not the code `0090`, though a spreadsheet makes the one of the other."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

from syncd.mapping.outlines import Outline

Evaluate = Callable[[Mapping[str, Sequence[Any]]], Any]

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
            for value in _items(values) if name in outline.comma_lists else values:
                if (name, value) in codes:
                    continue
                code = next(filter(None, map(by_number.get, _readings(value))), None)
                if code and not _are_numbered_parts(code, value):
                    raise ValueError(
                        f"{name} is '{value}', which seems to be '{code}' written as a number. Export that column as "
                        f"text, or if '{value}' is meant, name it in the expression too"
                    )
        return evaluate(fields)

    return checked


def _items(lists: Iterable[str]) -> Iterator[str]:
    """`1,000` is more likely a number than a list with the code `000`."""
    for text in lists:
        yield from [text] if _GROUPED_NUMBER.fullmatch(text) and ",0" in text else text.split(",")


def _are_numbered_parts(one: str, other: str) -> bool:
    """Where there is a department `4.10`, there is a `4.1` beside it."""
    return bool(_NUMBERED_PART.fullmatch(one)) and one.rstrip("0") == other.rstrip("0")


def _readings(value: str) -> list[Decimal]:
    """`1,000` is one or a thousand, by the country."""
    numbers = [_number(value)] if _PLAIN_NUMBER.fullmatch(value) else []
    if grouped := _GROUPED_NUMBER.fullmatch(value):
        numbers.append(Decimal(re.sub(r"\D", "", grouped[1])))
    return numbers


def _number(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))
