"""To an expression, `90` is not the code `0090`, though a spreadsheet makes the one of the other."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

Evaluate = Callable[[Mapping[str, Sequence[Any]]], Any]

_WHOLE_NUMBER = re.compile(r"(0|[1-9]\d*)(?:[.,]0+)?")


def refusing_damaged_codes(codes: Collection[tuple[str, str]], evaluate: Evaluate) -> Evaluate:
    """`codes` are the fields, each with a text of digits that it is compared with."""
    by_field: dict[str, dict[str, str]] = {}
    for name, code in sorted(codes):
        by_field.setdefault(name, {})[code.lstrip("0")] = code

    def checked(fields: Mapping[str, Sequence[Any]]) -> Any:
        for name, by_number in by_field.items():
            for value in map(str, fields.get(name, ())):
                number = None if (name, value) in codes else _WHOLE_NUMBER.fullmatch(value)
                if number and (code := by_number.get(number[1].lstrip("0"))):
                    raise ValueError(
                        f"{name} is '{value}', which seems to be '{code}' written as a number. Export that column as "
                        f"text, or if '{value}' is meant, name it in the expression too"
                    )
        return evaluate(fields)

    return checked
