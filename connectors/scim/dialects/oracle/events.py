"""An audit event, from either of the places where Oracle keeps them, and which writes it confirms."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

from connectors.scim.times import parse_time
from syncd.connector import AuditEvent, MadeWrite, member


class Event(NamedTuple):
    resource: str
    ecid: str | None
    request_id: str | None
    actor: str
    at: datetime | None

    @classmethod
    def of(cls, details: Any, time: Any, request_id: Any = None, actor: Any = None) -> "Event | None":
        """None for an event that is no change of a resource. `details` has the domain's own fields."""
        resource = member(details, "adminResourceId")
        if not resource or str(member(details, "eventId")).endswith(".failure"):
            return None
        # The stored id may or may not end in ^.
        ecid = str(member(details, "ecId") or "").removesuffix("^")
        actor = member(details, "actorName") or actor or "someone unnamed"
        return cls(str(resource), ecid or None, str(request_id or "") or None, str(actor), parse_time(time))


class Awaited:
    """One id may stand for a whole Bulk request, so an event confirms only the writes to its own resource."""

    def __init__(self, writes: Iterable[MadeWrite]) -> None:
        self.found: set[MadeWrite] = set()
        self._by_id: dict[tuple[str, str], list[MadeWrite]] = {}
        for write in writes:
            for id_ in filter(None, {write.ecid.removesuffix("^"), write.request_id}):
                self._by_id.setdefault((id_, write.resource), []).append(write)

    def confirmed_by(self, event: Event) -> list[MadeWrite]:
        ids = filter(None, (event.ecid, event.request_id))
        writes = [write for id_ in ids for write in self._by_id.get((id_, event.resource), ())]
        self.found.update(writes)
        return writes


def newest(events: Iterable[Event]) -> dict[str, AuditEvent]:
    """By resource."""
    found: dict[str, AuditEvent] = {}
    for event in events:
        if event.at and (event.resource not in found or event.at >= found[event.resource].at):
            found[event.resource] = AuditEvent(event.actor, event.at, event.ecid, event.request_id)
    return found
