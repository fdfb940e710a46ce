"""Reading a SCIM server: where things are, single resources and whole lists."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from threading import Event
from typing import Any, ClassVar, TypeVar

from connectors.http.messages import Api, Refused, Reply, Request, Unanswered
from connectors.http.transport import Transport
from connectors.scim.discovery import Features, resource_types
from connectors.scim.paging import Document, Listing, Page, Query
from connectors.scim.quirks import PROFILES, Quirks
from connectors.scim.refusals import error_words
from connectors.scim.schemas import objections, on_request
from connectors.scim.settings import ServerSettings
from connectors.scim.urls import segment
from syncd.connector import Lessons, Objection, Shape, TargetError, as_list, cached_property, flatten, member, merge

Item = TypeVar("Item")
Result = TypeVar("Result")
CORE = "urn:ietf:params:scim:schemas:core:2.0:"
_READS_QUEUED = 2000
_NOT_FOUND = (404, 410)


class Client:
    PROFILE: ClassVar[dict[str, object]] = {}
    EXACT_TOTALS = False
    """Whether `totalResults` is known to count more than the page."""
    LISTING: ClassVar[type[Listing]] = Listing

    def __init__(self, settings: ServerSettings, stop: Event) -> None:
        self.settings = settings
        given = settings.quirks.model_dump(exclude_unset=True)
        self.quirks = Quirks.model_validate(self.PROFILE | PROFILES.get(settings.dialect, {}) | given)
        self.health = Request("GET", "/Users", query={"count": 1})
        api = Api(
            name="SCIM",
            accept="application/scim+json, application/json",
            content_type=self.quirks.content_type,
            health=self.health,
            error_words=error_words,
            page_size_setting="quirks.page_size",
            scope=self.scope,
            rate_limits=self.rate_limits(),
            is_rate_limit=lambda reply: self.quirks.throttles_with_403 and _speaks_of_a_limit(reply),
        )
        self.transport = Transport(settings, api, stop)
        self.stop = stop
        self.lessons = Lessons()
        self.unlisted_types: set[str] = set()
        """Those of which the server has a resource that a look-up did not find."""
        self.sizes: dict[str, int] = {}
        """How many resources of each type the server last said that it has."""
        self._types: dict[str, tuple[str, str]] | None = None

    def rate_limits(self) -> Sequence[tuple[int, float]]:
        return ()

    def scope(self, request: Request) -> str:
        """The OAuth scope that a request needs, where the config names none."""
        return ""

    def _discover(self, path: str) -> Any:
        try:
            reply = self.transport.send(Request("GET", path, optional=True)) if self.quirks.discovery else None
        except Unanswered as error:
            if error.fatal:
                raise
            return None
        return reply.data if reply and reply.ok else None

    @cached_property
    def features(self) -> Features:
        return Features.of(self._discover("/ServiceProviderConfig"))

    @cached_property
    def _schemas(self) -> Any:
        return self._discover("/Schemas")

    def objections(self, shape: Shape) -> dict[str, Objection] | None:
        return objections(self._schemas, self.schema(shape.type), shape.paths)

    def with_requested(self, type_: str, resource_id: str, document: Document) -> Document:
        """Adds the attributes that come only on request (RFC 7643 §7), which a PUT without them would clear."""
        paths = on_request(self._schemas, self.schema(type_), as_list(member(document, "schemas")))
        if not paths:
            return document
        more = self.read(Request("GET", self.endpoint(type_, resource_id), query={"attributes": ",".join(paths)})).data
        return merge(document, {path: value for path, value in flatten(more, paths).items() if value is not None})

    def discover_types(self) -> dict[str, tuple[str, str]]:
        if self._types is None:
            self._types = resource_types(self._discover("/ResourceTypes"))
        return self._types

    def _described(self, type_: str) -> tuple[str, str]:
        known = self._types if type_ in ("User", "Group") else self.discover_types()
        return (known and known.get(type_)) or self.usual_place(type_)

    def usual_place(self, type_: str) -> tuple[str, str]:
        """A type's endpoint and schema, where the server does not say."""
        return f"/{type_}s", CORE + type_

    def endpoint(self, type_: str, resource_id: str | None = None) -> str:
        given = self.quirks.endpoints.get(type_)
        path = f"/{given.strip('/')}" if given else self._described(type_)[0]
        return path if resource_id is None else f"{path}/{segment(resource_id)}"

    def schema(self, type_: str) -> str:
        return self.quirks.schemas.get(type_) or self._described(type_)[1]

    def check(self, type_: str) -> None:
        for _ in range(2):
            self.health = self.transport.health = Request("GET", self.endpoint(type_), query={"count": 1})
            reply = self.transport.send(self.health)
            if reply.status != 404 or not self.discover_types():
                break
        if not reply.ok or not isinstance(reply.data, dict):
            advice = "Check `auth` and its rights." if reply.status == 403 else "Check `url` and `dialect`."
            raise Refused(reply, f"{self.settings.base} does not answer as a SCIM server should. {advice}")
        if isinstance(total := member(reply.data, "totalResults"), int):
            self.sizes[type_] = total

    def read(self, request: Request) -> Reply:
        reply = self.transport.send(request)
        if not reply.ok:
            raise Refused(reply)
        if reply.data is None:
            raise TargetError(f"{request}: the reply is not JSON, or is cut short. Check `url`.")
        return reply

    def document(self, type_: str, resource_id: str, query: Query | None = None) -> Document | None:
        """None only if the server itself says that there is none."""
        request = Request("GET", self.endpoint(type_, resource_id), query=query or {})
        try:
            found = self.read(request).data
        except Refused as error:
            if self.proves_absence(type_, resource_id, request, error.reply):
                return None
            raise
        if not isinstance(found, dict):
            raise TargetError(f"GET {self.endpoint(type_, resource_id)}: the reply is not a resource.")
        return found if self.is_live(type_, found) else None

    def proves_absence(self, type_: str, resource_id: str, request: Request, reply: Reply) -> bool:
        """A proxy or a wrong route says "not found" too, and then says it of the other resources as well."""
        if reply.status not in _NOT_FOUND or reply.text.lstrip().startswith("<"):
            return False
        collection = Request("GET", self.endpoint(type_), query={"count": 1})
        ids = [str(member(one, "id")) for one in Page.of(self.read(collection).data, str(collection)).items]
        if resource_id in ids:
            return False
        if member(reply.data, "schemas") or member(reply.data, "detail") or not ids:
            return True
        # The words are not SCIM's, so the same route must show another resource, and then still deny this one.
        self.read(Request("GET", self.endpoint(type_, ids[0])))
        return self.transport.send(request).status in _NOT_FOUND

    def is_live(self, type_: str, document: Document) -> bool:
        return True

    def listing(self, path: str, query: Query | None = None, key: str = "id") -> Listing:
        quirks, features = self.quirks, self.features
        fixed = ({"sortBy": quirks.sort_by} if quirks.sort_by else {}) | (query or {})
        return self.LISTING(
            lambda position: self.read(Request("GET", path, query=fixed | position)).data,
            f"GET {path}",
            min(quirks.page_size, features.page_size or quirks.page_size),
            quirks.paging == "cursor" or (quirks.paging is None and features.cursors),
            key,
            self.EXACT_TOTALS,
        )

    def each(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Reads side by side; the results come in order."""
        remaining = iter(items)
        with ThreadPoolExecutor(self.settings.concurrency, "reader") as pool:
            while some := list(islice(remaining, _READS_QUEUED)):
                yield from pool.map(work, some) if some[1:] else map(work, some)


def _speaks_of_a_limit(reply: Reply) -> bool:
    is_spent = reply.headers.get("x-ratelimit-remaining") == "0"
    return is_spent or "retry-after" in reply.headers or "rate limit" in str(reply).lower()
