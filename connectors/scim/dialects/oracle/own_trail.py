"""A domain's own /AuditEvents. By Oracle's documents, it either keeps 14 days or gets no events any more."""

import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime

from connectors.http.messages import Refused
from connectors.scim.client import Client
from connectors.scim.dialects.oracle.events import Awaited, Event, newest
from connectors.scim.dialects.oracle.rights import list_if_allowed, read_if_allowed
from connectors.scim.paging import Document, Page, Query
from connectors.scim.patch import literal
from connectors.scim.times import parse_time
from syncd.connector import AuditEvent, MadeWrite, NoAuditTrail, Trail, member

_PATH = "/AuditEvents"
_ECIDS_PER_QUERY = 25
_SECONDS_KEPT = 14 * 86400
_CLOSED = datetime(2025, 1, 1, tzinfo=UTC)
_ELSEWHERE = "Oracle now writes to OCI Audit; set `oci_audit` to read that."


class OwnTrail:
    def __init__(self, client: Client) -> None:
        self._client = client

    def find(self, writes: Sequence[MadeWrite]) -> Trail:
        latest, earliest = self._time_of_first("descending"), self._time_of_first("ascending")
        if not latest or not earliest:
            raise NoAuditTrail(f"The domain's audit trail is empty. {_ELSEWHERE}")
        if latest < _CLOSED:
            raise NoAuditTrail(f"The domain's audit trail ends on {latest:%Y-%m-%d}. {_ELSEWHERE}")
        reach = min(earliest.timestamp(), time.time() - _SECONDS_KEPT)
        awaited, ecids = Awaited(writes), sorted({write.ecid for write in writes if write.at >= reach})
        for start in range(0, len(ecids), _ECIDS_PER_QUERY):
            spellings = [ecid + end for ecid in ecids[start : start + _ECIDS_PER_QUERY] for end in ("", "^")]
            query: Query = {"filter": " or ".join(f"ecId eq {literal(one)}" for one in spellings)}
            query["attributes"] = "ecId,adminResourceId,eventId"
            for event in _events(list_if_allowed(self._client, _PATH, query)):
                awaited.confirmed_by(event)
        return Trail(awaited.found, reach)

    def last_changes(self, resources: Mapping[str, str]) -> dict[str, AuditEvent]:
        filters = (f"adminResourceId eq {literal(id_)}" for id_ in resources)
        return newest(event for one in filters for event in _events(self._first("descending", {"filter": one})))

    def _time_of_first(self, order: str) -> datetime | None:
        return next((parse_time(member(event, "timestamp")) for event in self._first(order, {})), None)

    def _first(self, order: str, query: Query) -> list[Document]:
        try:
            data = read_if_allowed(self._client, _PATH, query | {"sortBy": "timestamp", "sortOrder": order, "count": 1})
        except Refused as error:
            raise NoAuditTrail(f"The domain's audit trail cannot be read: {error} {_ELSEWHERE}") from None
        return Page.of(data, f"GET {_PATH}").items


def _events(documents: Iterable[Document]) -> Iterable[Event]:
    return filter(None, (Event.of(document, member(document, "timestamp")) for document in documents))
