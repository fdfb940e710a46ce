"""Watches a live directory by the best method that works there, and says which that is."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from threading import Event, Thread

from connectors.ldap.channel import Channel
from connectors.ldap.replicas import watching
from connectors.ldap.server import Server
from connectors.ldap.settings import LdapSettings
from connectors.ldap.watching.backstop import Backstop
from connectors.ldap.watching.content_sync import ContentSync
from connectors.ldap.watching.news import Entries, News
from connectors.ldap.watching.notification import Notification
from connectors.ldap.watching.persistent_search import PersistentSearch
from connectors.ldap.watching.polling import Polling
from connectors.ldap.watching.relevance import Relevance
from connectors.ldap.watching.subscription import Declined, NotOffered, Subscription
from syncd.connector import Listener, SourceError

_BEST_FIRST: tuple[type[Subscription], ...] = (ContentSync, Notification, PersistentSearch)
_SECONDS_BETWEEN_LOOKS_AT_STOP = 0.2


@dataclass(frozen=True)
class PlainListener:
    """For a caller that only wants to know that something has changed."""

    call: Callable[[], None]

    def changed(self, entries: Entries = None) -> None:
        self.call()

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        pass


def watch_directory(settings: LdapSettings, listener: Listener, stop: Event) -> None:
    """The network is left to threads, so that not even a hanging connect delays a stop."""
    watcher = _Watcher(settings)
    Thread(target=watcher.run, name="ldap-watch", daemon=True).start()
    try:
        while not stop.is_set():
            watcher.news.pass_on(listener, _SECONDS_BETWEEN_LOOKS_AT_STOP)
    finally:
        watcher.end()


class _Watcher:
    def __init__(self, settings: LdapSettings) -> None:
        self.news = News()
        self._settings = settings
        self._relevance = Relevance(settings)
        self._ended = Event()
        self._channels: list[Channel] = []
        self._declined: dict[type[Subscription], str] = {}

    def end(self) -> None:
        self._ended.set()
        for channel in self._channels:
            channel.interrupt()

    def run(self) -> None:
        try:
            while not self._ended.is_set():
                # Each method gets a new connection, since one that failed may have left searches open.
                with self._connected(self._settings.url) as server, watching(server.place):
                    self._use_best_method(server)
        except Exception as failure:  # Raised again in the caller's thread.
            self.news.fail(failure)

    @contextmanager
    def _connected(self, urls: Sequence[str]) -> Iterator[Server]:
        with closing(Server(self._settings.model_copy(update={"url": urls}))) as server:
            self._channels.append(server.channel)
            if self._ended.is_set():
                server.channel.interrupt()
            yield server

    def _use_best_method(self, server: Server) -> None:
        method = next((one for one in _BEST_FIRST if server.supports(one.control) and one not in self._declined), None)
        if method is None:
            self._poll(Polling(server, self._relevance))
            return
        try:
            self._subscribe(method(server, self._relevance), server.place)
        except NotOffered:
            self._declined[method] = ""
        except Declined as declined:
            self._declined[method] = f"{method.name} {declined}"

    def _announce(self, method: str, blind_spots: Sequence[str]) -> None:
        reasons = " and ".join(filter(None, self._declined.values()))
        self.news.watching(f"{method}, since {reasons}" if reasons else method, blind_spots)

    def _poll(self, polling: Polling) -> None:
        self._announce(*(told := polling.description))
        for entries in polling.changes(self._ended):
            if told != polling.description:
                self._announce(*(told := polling.description))
            self.news.changed(entries)

    def _subscribe(self, subscription: Subscription, url: str) -> None:
        subscription.start()
        with self._beside(subscription, url) as backstop:
            self._announce(f"{subscription.name}{' with listings' if backstop else ''}", subscription.blind_spots)
            for entries in subscription.changes():
                if backstop:
                    backstop.hear(entries)
                self.news.changed(entries)

    @contextmanager
    def _beside(self, subscription: Subscription, url: str) -> Iterator[Backstop | None]:
        """Keeps the listings going that a subscription needs, on the same server."""
        if subscription.listed is None:
            yield None
            return
        with self._connected([url]) as server:
            try:
                backstop, over = Backstop(server, self._relevance, subscription.listed), Event()
            except SourceError as error:
                # The search may be one that no job reads, and what the server does tell is still worth having.
                subscription.blind_spots.append(
                    "deletions and other changes that only a listing finds, because the listing fails: "
                    f"{str(error).rstrip('.')}"
                )
                yield None
                return
            thread = Thread(
                target=self._relay, args=(backstop.changes(subscription, over), over), name="ldap-listing", daemon=True
            )
            thread.start()
            try:
                yield backstop
            finally:
                over.set()
                server.channel.interrupt()
                thread.join()

    def _relay(self, changes: Iterator[Entries], over: Event) -> None:
        try:
            for entries in changes:
                self.news.changed(entries)
        except Exception as failure:
            if not over.is_set():
                self.news.fail(failure)
