"""Decides when the next request may go. Every job of a process that uses one server shares its pacer."""

import random
import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache
from threading import Condition, Lock

from syncd.connector import TakeTurn, tell_of_wait

# Our clock and the server's see one request at slightly different moments.
_WINDOW_MARGIN = 1.05
_LONGEST_BACKOFF = 30
# Fewer successes than this in a second say too little about the server's rate.
_ENOUGH_TO_MEASURE = 20
_SECONDS_BELOW_THE_LIMIT = 30
_POLL_SECONDS = 0.2


def backoff(first: float, failures: int) -> float:
    return min(_LONGEST_BACKOFF, first * 2.0 ** min(failures, 20)) * random.uniform(0.75, 1.25)


class Pacer:
    """Halves concurrency on a 429 or 503, and then keeps just below the rate that the server accepted."""

    def __init__(self, address: str, concurrency: int, limits: tuple[tuple[int, float], ...]) -> None:
        self._address = address
        self.successes = 0
        self._ceiling = concurrency
        self._allowed = float(concurrency)
        self._in_flight = 0
        self._windows = [(deque[float](maxlen=most), seconds * _WINDOW_MARGIN) for most, seconds in limits]
        self._accepted: deque[float] = deque()
        self._rate: float | None = None
        self._throttled_at = self._paused_until = self._next_at = 0.0
        self.episodes = 0
        """Pauses in a row, with no success between them."""
        self._lock = Lock()
        self._changed = Condition(self._lock)
        self._turnstile = Lock()

    @property
    def pause(self) -> float:
        return max(0.0, self._paused_until - time.monotonic())

    def acquire(self, cancelled: Callable[[], bool]) -> float | None:
        """Waits for a turn and gives its time, for `release`; None if cancelled first."""
        if not self._turnstile.locked() and not cancelled():
            with self._lock:
                if self._takes_turn(now := time.monotonic()):
                    return now
        return self._queue_up(cancelled)

    def _queue_up(self, cancelled: Callable[[], bool]) -> float | None:
        while not self._turnstile.acquire(timeout=_POLL_SECONDS):
            if cancelled():
                return None
        try:
            with self._lock:
                while not cancelled():
                    if self._takes_turn(now := time.monotonic()):
                        return now
                    tell_of_wait(self._address, wait := self._wait(now))
                    self._changed.wait(min(wait, _POLL_SECONDS) if wait > 0 else _POLL_SECONDS)
                return None
        finally:
            self._turnstile.release()

    def _wait(self, now: float) -> float:
        free_at = max(self._paused_until, self._next_at)
        for sent, seconds in self._windows:
            if len(sent) == sent.maxlen:
                free_at = max(free_at, sent[0] + seconds)
        return free_at - now

    def _takes_turn(self, now: float) -> bool:
        if self._in_flight >= int(self._allowed) or self._wait(now) > 0:
            return False
        self._in_flight += 1
        for sent, _ in self._windows:
            sent.append(now)
        if self._rate:
            # Slowly up to the known limit, then ever faster, in case that was a passing one.
            share = 0.96 + 0.04 * ((now - self._throttled_at) / _SECONDS_BELOW_THE_LIMIT) ** 3
            self._next_at = max(self._next_at, now - 0.02) + 1 / (self._rate * share)
        return True

    def release(self, accepted: bool) -> None:
        with self._lock:
            self._in_flight -= 1
            if accepted:
                now = time.monotonic()
                self.successes += 1
                self.episodes = 0
                self._allowed = min(self._ceiling, self._allowed + 2 / self._allowed)
                self._accepted.append(now)
                while self._accepted[0] < now - 1:
                    self._accepted.popleft()
            if self._turnstile.locked():
                self._changed.notify()

    def throttled(self, sent_at: float, asked: float | None, first_backoff: float) -> None:
        """Pauses every request. Those that were already under way count as one refusal."""
        with self._lock:
            now = time.monotonic()
            if sent_at > self._throttled_at:
                self._throttled_at = now
                self._allowed = max(1.0, self._allowed / 2)
                measured = sum(at >= now - 1 for at in self._accepted)
                if measured >= _ENOUGH_TO_MEASURE:
                    self._rate = measured
                if asked is None:
                    asked = backoff(first_backoff, self.episodes)
                self.episodes += 1
            self._paused_until = max(self._paused_until, now + (asked or 0))


_registry_lock = Lock()


@lru_cache(maxsize=1024)
def _pacer(address: str, concurrency: int, limits: tuple[tuple[int, float], ...]) -> Pacer:
    return Pacer(address, concurrency, limits)


def shared_pacer(address: str, concurrency: int, limits: tuple[tuple[int, float], ...]) -> Pacer:
    with _registry_lock:
        return _pacer(address, concurrency, limits)


class SharedLimits:
    """The limits again, for the requests of all hosts together."""

    def __init__(self, address: str, take_turn: TakeTurn, limits: tuple[tuple[int, float], ...]) -> None:
        self._address = address
        self._take_turn = take_turn
        self._limits = [(most, seconds * _WINDOW_MARGIN) for most, seconds in limits]
        self._turnstile = Lock()

    def acquire(self, cancelled: Callable[[], bool]) -> bool:
        """False if cancelled first."""
        with self._turnstile:
            while not cancelled():
                if not (wait := self._take_turn(self._limits)):
                    return True
                tell_of_wait(self._address, wait)
                time.sleep(min(wait, _POLL_SECONDS))
        return False
