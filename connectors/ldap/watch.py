"""Notices changes in a live directory: by RFC 4533 sync, by Active Directory's notification, or by polling."""

import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread

from connectors.ldap.accounts import MARKERS
from connectors.ldap.ber import ENUMERATED, SEQUENCE, element, elements, integer, octets
from connectors.ldap.channel import Channel
from connectors.ldap.dn import normal_dn
from connectors.ldap.entries import Labels, decode_entry
from connectors.ldap.filters import Filter, Test
from connectors.ldap.messages import (
    DONE,
    ENTRY,
    INTERMEDIATE,
    NO_ATTRIBUTES,
    Message,
    Query,
    Scope,
    control,
    decode_result,
)
from connectors.ldap.results import explain
from connectors.ldap.server import Server
from connectors.ldap.settings import LdapSettings
from syncd.connector import SourceError

_SYNC = "1.3.6.1.4.1.4203.1.9.1.1"
_NOTIFICATION = "1.2.840.113556.1.4.528"
_SHOW_DELETED = "1.2.840.113556.1.4.417"
_REFRESH_AND_PERSIST = 3
_PING = Query("", NO_ATTRIBUTES)
_PING_SECONDS = 30
_POLL_SECONDS = 1.0
_REST_PER_SECOND_OF_POLL = 10
_REST_PER_SECOND_OF_LISTING = 30
_STAMPS = ("modifyTimestamp", "entryCSN", "entryUSN", "uSNChanged", *MARKERS)
_MACHINE_CLASSES = {b"computer", b"dnsnode"}


class _Declined(Exception):
    """The server will not tell this account of changes."""


def watch_directory(settings: LdapSettings, changed: Callable[[], None], stop: Event) -> None:
    """The network is left to a thread, so that not even a hanging connect delays a stop."""
    watcher = _Watcher(settings)
    Thread(target=watcher.run, name="ldap-watch", daemon=True).start()
    try:
        while not stop.is_set():
            with suppress(Empty):
                if failure := watcher.news.get(timeout=0.2):
                    raise failure
                changed()
    finally:
        watcher.end()


class _Watcher:
    def __init__(self, settings: LdapSettings) -> None:
        self.news: SimpleQueue[Exception | None] = SimpleQueue()
        """None for a change, or what ended the watch."""
        self._settings = settings
        self._ended = Event()
        self._channel: Channel | None = None

    def end(self) -> None:
        self._ended.set()
        if self._channel:
            self._channel.interrupt()

    def run(self) -> None:
        try:
            with suppress(_Declined):
                self._follow(self._notifications)
            self._follow(self._polls)
        except Exception as failure:  # Raised again in the caller's thread.
            self.news.put(failure)

    def _follow(self, changes: Callable[[Server], Iterator[None]]) -> None:
        if self._ended.is_set():
            return
        with closing(Server(self._settings)) as server:
            self._channel = server.channel
            for _ in () if self._ended.is_set() else changes(server):
                if self.news.empty():
                    self.news.put(None)

    def _polls(self, server: Server) -> Iterator[None]:
        """Asks often for what is newer than all it has seen. Less often it lists all, which shows deletions too."""
        searches, labels = self._settings.searches.values(), Labels({"modifytimestamp"})
        digest, newest, list_at, rest = None, b"", 0.0, 0.0
        while not self._ended.wait(rest):
            started = time.monotonic()
            if started < list_at:
                newer = (server.search(s.base, _newer(s.condition, newest), NO_ATTRIBUTES) for s in searches if newest)
                changed = any([list(entries) for entries in newer])  # noqa: C419 (each search is read to its end)
                rest = max(_POLL_SECONDS, (time.monotonic() - started) * _REST_PER_SECOND_OF_POLL)
                if not changed:
                    continue
            started, previous, digest = time.monotonic(), digest, 0
            for entry in (entry for s in searches for entry in server.search(s.base, s.condition, _STAMPS)):
                digest += hash(entry)
                newest = max([newest, *decode_entry(entry, labels)[1].get("modifytimestamp", ())])
            took = time.monotonic() - started
            list_at, rest = started + took * _REST_PER_SECOND_OF_LISTING, max(rest, _POLL_SECONDS, took)
            if digest != previous:
                yield

    def _notifications(self, server: Server) -> Iterator[None]:
        channel = server.channel
        if server.supports(_SYNC):
            searches = {channel.send(*request) for request in self._sync_requests(server)}
            starting, signal = set(searches), INTERMEDIATE
        elif server.supports(_NOTIFICATION):
            searches = {channel.send(*request) for request in self._notification_requests(server)}
            # No reply confirms these, but a refusal would come before the answer to a later request.
            starting, signal = {channel.send(_PING)}, DONE
        else:
            raise _Declined
        announced = False
        with channel.reporting():
            for message_id, operation, content, _ in _messages(channel):
                if message_id in searches and operation == DONE:
                    if not announced:
                        raise _Declined
                    raise SourceError(f"{channel.url} ended the watch: {explain(decode_result(content))}")
                if operation == signal:
                    starting.discard(message_id)
                if not starting and (not announced or (message_id in searches and _matters(operation, content))):
                    announced = True
                    yield

    def _sync_requests(self, server: Server) -> list[tuple[Query, bytes]]:
        requests = []
        for search in self._settings.searches.values():
            for base in search.base:
                partition = server.partition_of(normal_dn(base)) or base
                # OpenLDAP's cookie for "now" spares the first copy of everything, and so the size limit.
                now = ";".join(server.describe(partition, ["contextCSN"]).get("contextcsn", ()))
                cookie = octets(f"rid=000,csn={now}") if now else b""
                value = element(SEQUENCE, integer(_REFRESH_AND_PERSIST, ENUMERATED), cookie)
                query = Query(base, NO_ATTRIBUTES, search.condition, Scope.SUBTREE)
                requests.append((query, control(_SYNC, value, critical=True)))
        return requests

    def _notification_requests(self, server: Server) -> list[tuple[Query, bytes]]:
        # A subtree may be watched only from a partition's root, and only without a filter.
        bases = [base for search in self._settings.searches.values() for base in search.base]
        partitions = {server.partition_of(normal_dn(base)) or base for base in bases}
        controls = control(_NOTIFICATION, critical=True) + control(_SHOW_DELETED)
        return [(Query(base, ["objectClass"], scope=Scope.SUBTREE), controls) for base in sorted(partitions)]


def _newer(condition: Filter, stamp: bytes) -> Filter:
    since, same = (Filter(test, "modifyTimestamp", (stamp,)) for test in (Test.AT_LEAST, Test.EQUAL))
    return Filter(Test.AND, children=(since, Filter(Test.NOT, children=(same,)), condition))


def _messages(channel: Channel) -> Iterator[Message]:
    """All that arrives. A quiet server is asked for a sign of life, which also keeps firewalls open."""
    while True:
        messages = channel.listen(min(channel.timeout, _PING_SECONDS))
        if not messages:
            channel.send(_PING)
            messages = channel.listen(channel.timeout)
        if not messages:
            raise SourceError(f"{channel.url} has stopped answering. Check the server and the network.")
        yield from messages


def _matters(operation: int, content: bytes) -> bool:
    if operation != ENTRY:
        return operation == INTERMEDIATE and not _is_new_cookie(content)
    classes = decode_entry(content, Labels({"objectclass"}))[1].get("objectclass", ())
    return _MACHINE_CLASSES.isdisjoint(map(bytes.lower, classes))


def _is_new_cookie(content: bytes) -> bool:
    """RFC 4533 §2.5: the server only says that something outside the search has changed."""
    return any(tag == 0x81 and value.startswith(b"\x80") for tag, value in elements(content))
