"""Applies a simple SCIM filter here, for a server that takes none."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from connectors.scim.attributes import NAME_PARTS
from connectors.scim.client import CORE
from connectors.scim.paging import Document
from syncd.connector import ConfigError, as_list, member

_TERM = re.compile(
    r'\s*(?:(urn:\S+):)?([\w.$-]+)\s+(?:(pr)|(eq|ne|co|sw|ew)\s+("(?:[^"\\]|\\.)*"|[\w.@-]+))\s*(and\s|or\s|$)', re.I
)
_TESTS: dict[str, Callable[[str, str], bool]] = {
    "eq": str.__eq__,
    "ne": str.__eq__,
    "co": str.__contains__,
    "sw": str.startswith,
    "ew": str.endswith,
    "pr": lambda value, _: bool(value),
}


class LocalFilter(NamedTuple):
    passes: Callable[[Document], bool]
    roots: set[str]
    """The attributes that it asks about, without their parts."""


def local_filter(text: str) -> LocalFilter:
    alternatives: list[list[Callable[[Document], bool]]] = [[]]
    position, roots = 0, set()
    while position < len(text):
        if not (term := _TERM.match(text, position)):
            raise ConfigError(
                f"this server takes no filters, and syncd cannot apply `{text}` for it. "
                "Use eq, ne, co, sw, ew and pr, joined by `and` and `or`, without brackets."
            )
        urn, path, present, operator, literal, joiner = term.groups()
        try:
            wanted = orjson.loads(literal) if literal and literal[0] == '"' else literal or ""
        except orjson.JSONDecodeError:
            raise ConfigError(f"the filter `{text}` has a wrong escape. Write a backslash as two.") from None
        steps = ["name", path] if path.lower() in map(str.lower, NAME_PARTS) else path.split(".")
        roots.add(steps[0])
        extension = [urn] if urn and not urn.lower().startswith(CORE) else []
        alternatives[-1].append(_test([*extension, *steps], (present or operator).lower(), wanted))
        alternatives += [[]] if joiner.strip().lower() == "or" else []
        position = term.end()
    return LocalFilter(lambda one: any(all(test(one) for test in tests) for tests in alternatives if tests), roots)


def _test(steps: list[str], operator: str, wanted: str) -> Callable[[Document], bool]:
    def test(document: Document) -> bool:
        values: list[Any] = [document]
        for step in steps:
            values = [item for value in values for item in as_list(_part(value, step))]
        texts = (str(member(value, "value") or value).casefold() for value in values)
        return any(_TESTS[operator](text, wanted.casefold()) for text in texts) != (operator == "ne")

    return test


def _part(value: Any, name: str) -> Any:
    """Also of a list of names and values, as in `attributes.site`."""
    return member(value, "value") if member(value, "name") == name else member(value, name)
