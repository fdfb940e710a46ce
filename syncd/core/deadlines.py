"""Total deadlines. A time-out for each read is none, since a server that sends a byte now and then never meets it."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import copy_context
from threading import Thread
from typing import TypeVar

Result = TypeVar("Result")

_SLOWEST_BYTES_A_SECOND = 64_000
_MOST_SECONDS_EARNED = 3600


class Deadline:
    """For one reply. A large one earns more time as it arrives."""

    __slots__ = ("_at", "_latest")

    def __init__(self, seconds: float) -> None:
        self._at = time.monotonic() + seconds
        self._latest = self._at + _MOST_SECONDS_EARNED

    def earn(self, received_bytes: int) -> None:
        self._at = min(self._at + received_bytes / _SLOWEST_BYTES_A_SECOND, self._latest)

    @property
    def left(self) -> float:
        return max(0.0, self._at - time.monotonic())


def within(seconds: float, work: Callable[[], Result]) -> Result:
    """For a library call that takes no deadline. Raises TimeoutError, and leaves the call to end by itself."""
    outcome: Future[Result] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    # Not an executor's thread, for which the process would wait at its exit.
    Thread(target=copy_context().run, args=(attempt,), name="call with a deadline", daemon=True).start()
    return outcome.result(seconds)
