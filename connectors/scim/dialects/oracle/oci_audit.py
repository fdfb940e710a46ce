"""OCI Audit's ListEvents. It has no filter, so syncd reads only the minutes in which an event can be."""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import pairwise

from connectors.http.messages import Api, Refused, Request
from connectors.http.transport import Transport
from connectors.scim.client import Client
from connectors.scim.dialects.oracle.events import Awaited, Event, newest
from connectors.scim.dialects.oracle.signing import Signer
from connectors.scim.paging import Page, Query
from connectors.scim.refusals import error_words
from connectors.scim.settings import OciAudit
from connectors.scim.times import parse_time
from syncd.connector import AuditEvent, MadeWrite, NoAuditTrail, TargetError, Trail, cached_property, member

Window = tuple[int, int]
"""In minutes since the epoch, without its end."""

_PATH = "/20190901/auditEvents"
_DAY = 24 * 60
_MINUTES_KEPT = 365 * _DAY
# Events are listed by when they were processed: usually within 15 minutes. The journal's time is that of the reply.
_AROUND_A_WRITE = ((-5, 16), (16, 60))
# Nothing says when a resource was deleted, so the search goes back from now.
_MINUTES_AGO = (-1, 60, 6 * 60, *range(_DAY, 8 * _DAY, _DAY))
_MOST_PAGES_FOR_AUTHORS = 500
_ADVICE = {
    401: "Check `tenancy`, `user`, `fingerprint` and `private_key` under `oci_audit`.",
    404: "Check `url` and `compartment` under `oci_audit`, and that a policy lets the user read audit-events there.",
}


class OciTrail:
    def __init__(self, domain: Client, settings: OciAudit) -> None:
        self._domain = domain
        self._settings = settings
        self._pages = 0
        signer = Signer(settings)
        api = Api(
            name="OCI Audit",
            accept="application/json",
            content_type="application/json",
            health=Request("GET", _PATH, optional=True),
            error_words=error_words,
            page_size_setting="oci_audit",
            sign=lambda url: signer.headers(url, self._now()),
        )
        self._transport = Transport(domain.settings.beside(settings.url), api, domain.stop)

    def close(self) -> None:
        self._transport.close()

    def _now(self) -> float:
        """By Oracle's clock, since a signature that is five minutes off is refused."""
        return time.time() + (self._domain.transport.clock_offset or 0)

    @cached_property
    def _compartment(self) -> str:
        if self._settings.compartment:
            return self._settings.compartment
        request = Request("GET", self._domain.endpoint("User"), query={"count": 1})
        for user in Page.of(self._domain.read(request).data, str(request)).items:
            if compartment := member(user, "compartmentOcid"):
                return str(compartment)
        raise NoAuditTrail("The domain does not say in which compartment it is. Set `oci_audit.compartment`.")

    def check(self) -> None:
        now = _minute(self._now())
        next(self._events((now - 1, now)), None)

    def find(self, writes: Sequence[MadeWrite]) -> Trail:
        reach, awaited = _oldest_kept(_minute(self._now())) * 60, Awaited(writes)
        if not writes:
            self.check()
        for first, last in _AROUND_A_WRITE:
            missing = [write for write in writes if write.at >= reach and write not in awaited.found]
            for window in self._windows((_minute(write.at) for write in missing), first, last):
                waiting = {write for write in missing if window[0] <= _minute(write.at) + first < window[1]}
                waiting -= awaited.found
                for event in self._events(window) if waiting else ():
                    waiting.difference_update(awaited.confirmed_by(event))
                    if not waiting:
                        break
        return Trail(awaited.found, reach)

    def last_changes(self, resources: Mapping[str, str]) -> dict[str, AuditEvent]:
        """The most urgent come first, and the search ends where the compartment is too busy for it."""
        now, last_page = _minute(self._now()), self._pages + _MOST_PAGES_FOR_AUTHORS
        read: dict[Window, dict[str, AuditEvent]] = {}
        found: dict[str, AuditEvent] = {}
        moments = self._domain.each(lambda id_: self._changed_at(resources[id_], id_), resources)
        changed_at = dict(zip(resources, moments, strict=True))

        def tells(event: Event) -> bool:
            """Whoever edited a resource that is gone need not have deleted it."""
            return event.resource in resources and (event.is_deletion or changed_at[event.resource] is not None)

        for id_, moment in changed_at.items():
            for window in self._places_of(moment, now):
                if window not in read and self._pages < last_page:
                    events = list(filter(tells, self._events(window, last_page)))
                    read[window] = newest(events) if self._pages < last_page else {}
                event = read.get(window, {}).get(id_)
                # An earlier change may have been someone else's, while the last one's event is still on its way.
                if event and (moment is None or event.at.timestamp() >= moment - 2):
                    found |= {subject: one for subject, one in read[window].items() if subject.partition("/")[0] == id_}
                    break
        return found

    def _changed_at(self, type_: str, resource_id: str) -> float | None:
        moment = parse_time(member(member(self._domain.document(type_, resource_id), "meta"), "lastModified"))
        return moment.timestamp() if moment else None

    def _places_of(self, moment: float | None, now: int) -> list[Window]:
        if moment is None:
            return [(now - start, now - end) for end, start in pairwise(_MINUTES_AGO)]
        if _minute(moment) < _oldest_kept(now):
            return []
        return [window for span in _AROUND_A_WRITE for window in self._windows([_minute(moment)], *span)]

    def _windows(self, minutes: Iterable[int], first: int, last: int) -> list[Window]:
        """Around each of the minutes, joined where they touch, and no longer than a day."""
        windows: list[Window] = []
        now = _minute(self._now())
        for minute in sorted(set(minutes)):
            start, end = minute + first, min(minute + last, now + 1)
            if windows and start <= windows[-1][1] and end - windows[-1][0] <= _DAY:
                windows[-1] = (windows[-1][0], end)
            elif start < end:
                windows.append((start, end))
        return windows

    def _events(self, window: Window, last_page: float = float("inf")) -> Iterator[Event]:
        start, end = (f"{datetime.fromtimestamp(minute * 60, UTC):%Y-%m-%dT%H:%M:%SZ}" for minute in window)
        query: Query = {"compartmentId": self._compartment, "startTime": start, "endTime": end}
        used = set()
        while self._pages < last_page:
            reply = self._transport.send(Request("GET", _PATH, query=query, optional=True))
            self._pages += 1
            if not reply.ok or not isinstance(reply.data, list):
                advice = _ADVICE.get(reply.status, _ADVICE[404])
                raise NoAuditTrail(f"OCI Audit cannot be read: {Refused(reply, advice)}")
            yield from filter(None, map(_event, reply.data))
            # An empty page need not be the last.
            if not (page := reply.headers.get("opc-next-page")):
                return
            if page in used:
                raise TargetError("a page of OCI Audit leads back to an earlier page.")
            used.add(page)
            query = query | {"page": page}


def _minute(moment: float) -> int:
    return int(moment // 60)


def _oldest_kept(now: int) -> int:
    """In minutes, with a day to spare."""
    return now - _MINUTES_KEPT + _DAY


def _event(envelope: object) -> Event | None:
    data = member(envelope, "data")
    request_id, principal = member(member(data, "request"), "id"), member(member(data, "identity"), "principalName")
    return Event.of(member(data, "additionalDetails"), member(envelope, "eventTime"), request_id, principal)
