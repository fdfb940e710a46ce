"""What a watch's threads have found, until the caller's thread passes it on."""

from collections.abc import Collection, Sequence
from threading import Condition

from syncd.connector import Listener

Entries = Collection[str] | None
"""The DNs of the entries that may have changed. None means that anything may have."""
MOST_NAMED = 10_000
ALWAYS_UNSEEN = ("a change of access rules", "an expiry date that passes")


class Departures(frozenset[str]):
    """Entries of which the server says that they have gone."""


def joined(names: set[str] | None, more: Entries) -> set[str] | None:
    """Adds to `names`. Too many become None, which bounds the memory."""
    if names is None or more is None:
        return None
    names.update(more)
    return names if len(names) <= MOST_NAMED else None


class News:
    """A Listener for any thread. Changes that wait together become one."""

    def __init__(self) -> None:
        self._arrival = Condition()
        self._names: set[str] | None = set()
        self._method: tuple[str, Sequence[str]] | None = None
        self._failure: Exception | None = None

    def changed(self, entries: Entries = None) -> None:
        with self._arrival:
            self._names = joined(self._names, entries)
            self._arrival.notify()

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        """Anything may have changed before a method was in place."""
        with self._arrival:
            self._method, self._names = (method, [*blind_spots, *ALWAYS_UNSEEN]), None
            self._arrival.notify()

    def fail(self, failure: Exception) -> None:
        with self._arrival:
            self._failure = self._failure or failure
            self._arrival.notify()

    def pass_on(self, listener: Listener, seconds: float) -> None:
        """Waits this long at most. Raises what ended the watch."""
        with self._arrival:
            self._arrival.wait_for(lambda: self._failure or self._names != set(), seconds)
            method, names, failure = self._method, self._names, self._failure
            self._method, self._names = None, set()
        if method:
            listener.watching(*method)
        if names is None or names:
            listener.changed(names)
        if failure:
            raise failure
