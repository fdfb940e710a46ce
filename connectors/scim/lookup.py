"""Finds resources by one listing or by a request each, whichever costs fewer requests."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

from connectors.http.messages import Refused
from connectors.scim.dialects.standard import Standard
from connectors.scim.paging import Document, IncompleteList, Listing, Query
from syncd.connector import Resource, Shape, Values, cached_property, member

# Up to this many requests are not worth a page to learn the list's length.
_FEW = 4
_LISTED_FOR_THE_COST_OF_ONE_READ = 100
# Servers refuse a URL of some thousand characters.
_LONGEST_FILTER = 1000
_NOT_OFFERED = (400, 403, 405, 501)
# Some servers answer so where nothing matches. A listing tells that from a wrong route.
_NO_FILTERS = (*_NOT_OFFERED, 404, 412)
_LOOK_UP, _BY_LISTING = "look-up", "a listing"


class FilterIgnored(Exception):
    def __init__(self, is_servers_own: bool = True) -> None:
        self.is_servers_own = is_servers_own
        """False for a refusal that may be a proxy's."""


class Lookup:
    def __init__(self, dialect: Standard, shape: Shape) -> None:
        self._dialect = dialect
        self._shape = shape
        self._path = dialect.endpoint(shape.type)
        self._query = dialect.asking_for(shape)

    def everything(self) -> Iterator[Resource]:
        return (self._dialect.resource(self._shape, document) for document in self._live(self._listing()))

    def _listing(self, query: Query | None = None) -> Listing:
        return self._dialect.listing(self._path, self._query | (query or {}))

    def _document(self, resource_id: str) -> Document | None:
        return self._dialect.document(self._shape.type, resource_id, self._query)

    def _live(self, documents: Iterable[Document]) -> Iterator[Document]:
        return (document for document in documents if self._dialect.is_live(self._shape.type, document))

    def _cheaper_listing(self, requests: int) -> Listing | None:
        if requests <= _FEW:
            return None
        try:
            listing = self._listing()
        except Refused as error:
            if error.reply.status in _NOT_OFFERED:
                return None
            raise
        # With cursors the length is unknown; a page for each `requests` is at worst a fair bet.
        return listing if listing.pages_left < requests or (listing.first.total is None and requests > 100) else None

    def by_ids(self, ids: Collection[str]) -> dict[str, Resource]:
        dialect, wanted = self._dialect, set(ids)
        documents: dict[str, Document] = {}
        are_a_few_of_many = dialect.sizes.get(self._shape.type, 0) > len(wanted) * _LISTED_FOR_THE_COST_OF_ONE_READ
        with suppress(IncompleteList):
            for document in () if are_a_few_of_many else self._live(self._cheaper_listing(len(wanted)) or ()):
                if (id_ := str(member(document, "id"))) in wanted:
                    documents[id_] = document
        rest = sorted(wanted - documents.keys())
        try:
            found = zip(rest, dialect.each(self._document, rest), strict=True)
            documents |= {id_: document for id_, document in found if document}
        except Refused as error:
            if error.reply.status not in (405, 501):
                raise
            listed = {str(member(document, "id")): document for document in self._live(self._listing())}
            documents |= {id_: listed[id_] for id_ in rest if id_ in listed}
        return {id_: dialect.resource(self._shape, document) for id_, document in documents.items()}

    def by_values(self, probes: Sequence[Values]) -> list[Resource]:
        ways = {tuple(probe): probe for probe in probes}
        self._probes = probes
        self._probed = Shape(self._shape.type, tuple({path for way in ways for path in way}))
        self._ways = list(ways)
        can_filter = all(self._dialect.filter_for(self._shape, probe) for probe in ways.values())
        lessons, type_ = self._dialect.lessons, self._shape.type
        if not can_filter:
            return self._matching(self._listing())
        # A listing that has missed something is not asked again.
        if type_ not in self._dialect.unlisted_types:
            if lessons.get(type_, _LOOK_UP):
                with suppress(IncompleteList, Refused):
                    return self._matching(self._listing())
            elif listing := self._cheaper_listing(len(probes)):
                with suppress(IncompleteList):
                    return self._matching(listing)
        try:
            found = self._matching(one for some in self._dialect.each(self._filtered, probes) for one in some)
        except FilterIgnored as failure:
            found = self._matching(self._listing())
            if failure.is_servers_own:
                lessons.learn(type_, _LOOK_UP, _BY_LISTING)
        else:
            lessons.forget(type_, _LOOK_UP)
        return found

    @cached_property
    def _wanted(self) -> set[tuple[tuple[str, ...], tuple[str, ...]]]:
        return {(tuple(probe), _folded(probe.values())) for probe in self._probes}

    def _matches(self, document: Document) -> bool:
        values = self._dialect.resource(self._probed, document).values
        return any((way, _folded(values.get(path) for path in way)) in self._wanted for way in self._ways)

    def _matching(self, documents: Iterable[Document]) -> list[Resource]:
        return [self._dialect.resource(self._shape, found) for found in self._live(documents) if self._matches(found)]

    def _filtered(self, probe: Values) -> list[Document]:
        filter_ = self._dialect.filter_for(self._shape, probe) or ""
        if len(filter_) > _LONGEST_FILTER:
            raise FilterIgnored(is_servers_own=False)
        try:
            listing = self._listing({"filter": filter_})
        except Refused as error:
            if error.reply.status in _NO_FILTERS:
                raise FilterIgnored(not error.reply.text.strip()) from None
            raise
        if listing.pages_left and not all(map(self._matches, listing.first.items)):
            raise FilterIgnored
        return list(listing)


def _folded(values: Iterable[object]) -> tuple[str, ...]:
    return tuple(str(value).casefold() for value in values)
