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
# Expressions are promised Python's meaning. To the regex library, accents are letters and ² is none.
_LETTERS = r"\p{L}\p{N}_"
_OTHERS = r"\p{M}\p{S}\p{Z}\p{C}\p{Pd}\p{Ps}\p{Pe}\p{Pi}\p{Pf}\p{Po}\u203f-\u2040\u2054\ufe33-\ufe4f\uff3f"
_LETTER = f"[{_LETTERS}]"
_BOUNDARY = f"(?:(?<={_LETTER})(?!{_LETTER})|(?<!{_LETTER})(?={_LETTER}))"
_ALONE = {r"\w": _LETTER, r"\W": f"[^{_LETTERS}]", r"\b": _BOUNDARY, r"\B": f"(?!{_BOUNDARY})"}
_IN_A_SET = {r"\w": _LETTERS, r"\W": _OTHERS}
_TOKEN = re.compile(r"\\N\{[^{}]*\}|\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\{(?![\d,]*\})", re.DOTALL)
_ASCII_ONLY = re.compile(r"\(\?[imsx]*a")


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

    try:
        re.compile(pattern)
        return regex.compile(_TOKEN.sub(partial(_as_python_means_it, bool(_ASCII_ONLY.search(pattern))), pattern))
    except (re.error, regex.error, OverflowError, RecursionError) as error:
        raise ValueError(f"'{pattern}' is not a regular expression: {error}") from None


def _as_python_means_it(is_ascii: bool, found: re.Match[str]) -> str:
    token = found[0]
    if token == "{":
        # Or else {e} would ask for a fuzzy match.
        return r"\{"
    if is_ascii:
        return token
    if token.startswith("["):
        return re.sub(r"\\.", lambda escape: _IN_A_SET.get(escape[0], escape[0]), token)
    return _ALONE.get(token, token)
