"""Tells of rate limits: the requests that servers turned away, for the metrics, and long waits, for people."""

import time
from collections import Counter
from threading import Lock

import structlog

WAITING = "waiting"
_SECONDS_WORTH_TELLING, _SECONDS_BETWEEN_TELLINGS = 10, 300

_counts: Counter[str] = Counter()
_quiet_until: dict[str, float] = {}
_lock = Lock()


def count_throttling(address: str) -> None:
    with _lock:
        _counts[address] += 1


def throttling_counts() -> dict[str, int]:
    with _lock:
        return dict(_counts)


def tell_of_wait(address: str, seconds: float) -> None:
    """Any thread may call this each time that it looks whether a request may go."""
    if seconds >= _SECONDS_WORTH_TELLING and (now := time.monotonic()) >= _quiet_until.get(address, 0):
        _quiet_until[address] = now + _SECONDS_BETWEEN_TELLINGS
        message = f"A rate limit of {address} allows the next request in {seconds:,.0f} s."
        structlog.get_logger().warning(WAITING, message=message)
