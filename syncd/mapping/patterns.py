"""Regular expressions with a deadline. Python's own can take for ever, and stop every other thread meanwhile."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, TypeVar

from syncd.mapping.meter import Meter, size_of

if TYPE_CHECKING:
    from regex import Pattern

Result = TypeVar("Result")

# Letting other threads in costs milliseconds each time, so only a slow match does.
_SECONDS_ALONE = 0.01


class Patterns:
    def __init__(self, meter: Meter) -> None:
        self._meter = meter

    def search(self, value: Any, pattern: str) -> str:
        found = self._in_time(partial(compiled(pattern).search, str(value)))
        return (found[1 if found.re.groups else 0] or "") if found else ""

    def replace(self, value: Any, pattern: str, new: str = "") -> str:
        self._meter.expect(len(text := str(value)) * size_of(new))
        return self._in_time(partial(compiled(pattern).sub, new, text))

    def _in_time(self, match: Callable[..., Result]) -> Result:
        with suppress(TimeoutError):
            return match(timeout=_SECONDS_ALONE, concurrent=False)
        try:
            return match(timeout=self._meter.seconds_left(), concurrent=True)
        except TimeoutError:
            raise self._meter.overrun() from None


@lru_cache(maxsize=512)
def compiled(pattern: str) -> "Pattern[str]":
    """Raises ValueError for what is no regular expression."""
    import regex

    from syncd.mapping.pattern_syntax import translated

    try:
        return regex.compile(translated(pattern))
    except (re.error, regex.error, OverflowError, RecursionError) as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None
