"""Reads a web API through the one transport. Every failure is a SourceError."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from threading import Event
from typing import Any, TypeVar
from urllib.parse import urlsplit

from connectors.http.messages import Api, Reply, Request
from connectors.http.settings import ConnectionSettings, origin_of
from connectors.http.transport import Transport
from syncd.connector import SourceError, TargetError, member

Item = TypeVar("Item")
Result = TypeVar("Result")
Document = dict[str, Any]
MAX_PAGES = 100_000


def error_words(error: Mapping[str, Any]) -> str:
    """Of the many shapes that an error has."""
    inner = member(error, "error")
    parts = [member(inner, "code"), member(inner, "message")] if isinstance(inner, dict) else [inner]
    parts += [member(error, name) for name in ("errorSummary", "error_description", "message", "detail")]
    return ": ".join(part for part in parts if part and isinstance(part, str))


def api_of_a_source(name: str, **own: Any) -> Api:
    json = "application/json"
    return Api(name, own.pop("accept", json), json, None, error_words, "the size of a page", role="source", **own)


class Client:
    def __init__(self, settings: ConnectionSettings, api: Api, stop: Event | None = None) -> None:
        self.origin = origin_of(settings.url)
        self.requests = 0
        self._concurrency = settings.concurrency
        self.transport = Transport(settings, api, stop or Event())

    def send(self, request: Request) -> Reply:
        """Gives a refusal too."""
        self.requests += 1
        try:
            return self.transport.send(request)
        except TargetError as error:
            raise SourceError(str(error) if self.origin in str(error) else f"{self.origin}: {error}") from None

    def failure(self, reply: Reply, advice: str = "") -> SourceError:
        if reply.ok and reply.data is None:
            return SourceError(
                f"{self.origin}: {reply.request}: the reply is not JSON, or is cut short. Check the URL."
            )
        return SourceError(f"{self.origin}: {reply} {advice}".strip())

    def request_for(self, url: object, method: str = "GET", body: Any = None) -> Request:
        """For a URL that a reply has named."""
        try:
            parts, origin = urlsplit(str(url)), origin_of(str(url))
        except ValueError:
            parts, origin = urlsplit(""), "a URL that makes no sense"
        if origin != self.origin or not str(url).isprintable():
            raise SourceError(
                f"{self.origin} says that its list goes on at {origin[:200]!r}. Credentials go only to the configured "
                "host, so the read is not complete. Give that host in the config, if it is the right one."
            )
        return Request(method, f"{parts.path}?{parts.query}" if parts.query else parts.path, body, base=self.origin)

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Side by side. The results come in order, and the first failure ends the rest."""
        pool = ThreadPoolExecutor(self._concurrency, "reader")
        try:
            return [one.result() for one in [pool.submit(copy_context().run, work, item) for item in items]]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


class Trail:
    """Notices a list that would never end."""

    def __init__(self, place: str) -> None:
        self._place = place
        self._seen: set[str] = set()

    def on_to(self, position: object) -> None:
        if str(position) in self._seen:
            raise SourceError(
                f"{self._place}: a page leads back to an earlier page, so syncd cannot read the whole list. Check "
                "`paging`."
            )
        if len(self._seen) >= MAX_PAGES:
            raise SourceError(
                f"{self._place}: the list has more than the limit of {MAX_PAGES:,} pages. Ask the API for larger pages."
            )
        self._seen.add(str(position))
