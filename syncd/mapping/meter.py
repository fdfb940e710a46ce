"""What one expression may spend on one record. Past that it raises ValueError, which marks the record as bad."""

import time
from collections.abc import Iterable, Iterator
from typing import Any

SECONDS = 1.0
MAX_CHARACTERS = 200_000_000
"""Of all the steps together."""
# A file of many such records must not take a second for each.
_OVERRUNS_AT_FULL_LENGTH, _SECONDS_AFTER_THOSE = 3, 0.02
_SECONDS_UNMEASURED = 0.005
_CHARACTERS_AN_ITEM = 100


class Meter:
    """It counts the thread's own processor time, so that a busy machine makes no record bad."""

    def __init__(self) -> None:
        self._overruns = 0
        self.restart()

    def restart(self) -> None:
        self._spent = 0
        self._measure_from = time.monotonic() + _SECONDS_UNMEASURED
        self._ends_at = 0.0

    @property
    def _seconds(self) -> float:
        return SECONDS if self._overruns < _OVERRUNS_AT_FULL_LENGTH else _SECONDS_AFTER_THOSE

    def seconds_left(self) -> float:
        # Reading that clock costs as much as a whole ordinary expression.
        if time.monotonic() < self._measure_from:
            return self._seconds
        now = time.thread_time()
        self._ends_at = self._ends_at or now + self._seconds
        if now >= self._ends_at:
            raise self.overrun()
        return self._ends_at - now

    def overrun(self) -> ValueError:
        self._overruns += 1
        return ValueError(
            f"the expression takes too long for this record (the limit is {SECONDS:g} s). Simplify it. In a regular "
            "expression, the usual cause is a repeat inside a repeat, such as (a+)+"
        )

    def expect(self, characters: float) -> None:
        """Before a step that makes up to this much."""
        if self._spent + characters > MAX_CHARACTERS:
            raise ValueError("the expression would make a value that is far too large. Check its numbers")

    def charge(self, value: Any) -> Any:
        """After a step. Gives its result back."""
        size = len(value) if type(value) is str else size_of(value)
        self.expect(size)
        self._spent += size
        self.seconds_left()
        return value

    def each(self, items: Iterable[Any]) -> Iterator[Any]:
        self.expect(size_of(items))
        for item in items:
            self.seconds_left()
            yield item


def size_of(value: Any) -> int:
    """In characters. A list may hold one value many times, so counting stops at the limit."""
    size, unseen = 0, [value]
    while unseen and size <= MAX_CHARACTERS:
        value = unseen.pop()
        if isinstance(value, str | bytes):
            size += len(value)
        elif isinstance(value, list | tuple | dict):
            size += len(value) * _CHARACTERS_AN_ITEM
            unseen += value.items() if isinstance(value, dict) else value
    return size
