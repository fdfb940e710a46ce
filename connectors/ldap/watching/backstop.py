"""A slower listing beside a subscription, for the changes that the server does not tell of."""

import time
from collections.abc import Iterator, Sequence
from threading import Event, Lock

from connectors.ldap.server import Server
from connectors.ldap.watching.listing import Listing, list_entries
from connectors.ldap.watching.news import Departures, Entries, joined
from connectors.ldap.watching.relevance import Relevance
from connectors.ldap.watching.subscription import PING, PING_SECONDS, Subscription

_LOOK_SECONDS = 0.2
_SHORTEST_ROUTINE_REST = 5


class Backstop:
    def __init__(self, server: Server, relevance: Relevance, attributes: Sequence[str]) -> None:
        self._server = server
        self._relevance = relevance
        self._attributes = attributes
        self._lock = Lock()
        self._heard: set[str] | None = set()
        self._known_to_be_gone: set[str] = set()
        """To name one of these again would cost a whole reading: no record is left to explain the name."""
        self._listing, self._took = self._list()

    def hear(self, entries: Entries) -> None:
        """An entry that comes and goes between two listings is in neither, so the subscription's names are kept."""
        named = None if entries is None else [dn for dn in entries if self._relevance.within_bases(dn)]
        with self._lock:
            self._heard = joined(self._heard, named)
            if self._heard is None:
                self._known_to_be_gone.clear()
            elif isinstance(entries, Departures):
                self._known_to_be_gone.update(named or ())
            else:
                self._known_to_be_gone.difference_update(named or ())

    def changes(self, subscription: Subscription, ended: Event) -> Iterator[Entries]:
        listed_at = pinged_at = time.monotonic()
        prompted = False
        while not ended.wait(_LOOK_SECONDS):
            missed = subscription.has_missed_something(self._server)
            prompted = prompted or bool(missed)
            rested = time.monotonic() - listed_at
            wanted = prompted or (missed is None and rested >= _SHORTEST_ROUTINE_REST)
            if wanted and rested >= self._took * subscription.rest_per_second_listed:
                yield self._compare()
                listed_at, prompted = time.monotonic(), False
            elif time.monotonic() - pinged_at >= PING_SECONDS:  # Keeps firewalls open through a long rest.
                self._server.describe(PING.base, PING.attributes)
                pinged_at = time.monotonic()

    def _compare(self) -> Entries:
        with self._lock:
            heard, self._heard = self._heard, set()
            gone, self._known_to_be_gone = self._known_to_be_gone, set()
        earlier = self._listing
        self._listing, self._took = self._list()
        if heard is None:
            return None
        absent = self._listing.lacking(heard)
        still_gone = gone & absent
        named = joined(absent, self._listing.differences(earlier))
        return None if named is None else named - still_gone

    def _list(self) -> tuple[Listing, float]:
        started = time.monotonic()
        listing = Listing(list_entries(self._server, self._relevance.searches.values(), self._attributes))
        return listing, time.monotonic() - started
