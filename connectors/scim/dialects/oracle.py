"""Oracle identity domains (OCI IAM, formerly IDCS)."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, ClassVar

from connectors.scim.dialects.standard import Standard, values_of
from connectors.scim.messages import Refused, Request
from connectors.scim.paging import Document, Page, Query
from connectors.scim.patch import literal
from connectors.scim.settings import TargetSettings
from syncd.connector import AuditEvent, NoAuditTrail, Shape, Values, member

USER_EXTENSION = "urn:ietf:params:scim:schemas:oracle:idcs:extension:user:User"
AUDIT = "/AuditEvents"
# Requests a second, and a minute.
TIERS = {
    "free": (20, 150),
    "apps": (50, 1500),
    "apps_premium": (55, 1750),
    "premium": (90, 5000),
    "external": (80, 4000),
}
_ECIDS_PER_QUERY = 25
_MEMBERS_PER_PAGE = 1000


class Oracle(Standard):
    PROFILE: ClassVar[dict[str, object]] = {
        "discovery": False,
        "sort_by": "id",
        "update": "patch",
        "bulk_operations": 50,
        "primary_email": True,
    }
    BULK_LANES = 1
    BULK_LIMITS = ((5, 1.0), (200, 60.0))

    def rate_limits(self) -> Sequence[tuple[int, float]]:
        tier = self.settings.tier
        return tuple(zip(TIERS[tier], (1, 60), strict=True)) if tier else ()

    def scope(self, request: Request) -> str:
        return "urn:opc:idm:__myscopes__"

    def usual_place(self, type_: str) -> tuple[str, str]:
        path, schema = super().usual_place(type_)
        return path, schema if type_ in ("User", "Group") else f"urn:ietf:params:scim:schemas:oracle:idcs:{type_}"

    def is_servers_own(self, path: str, item: Any) -> bool:
        return path == "emails" and member(item, "type") == "recovery"

    def creation(self, shape: Shape, values: Values) -> Request:
        if shape.type == "User":
            mails = isinstance(self.settings, TargetSettings) and self.settings.welcome_mail
            values = {f"{USER_EXTENSION}:bypassNotification": not mails} | values
        return super().creation(shape, values)

    def deletion(self, type_: str, resource_id: str) -> Request:
        # Without it, a user who is in any group cannot be deleted.
        return super().deletion(type_, resource_id)._replace(query={"forceDelete": "true"})

    def member_item(self, user_id: str) -> Document:
        return {"value": user_id, "type": "User"}

    def member_ids(self, group_id: str) -> set[str] | None:
        """Members come only on request, and over 10,000 only in pages."""
        ids: set[str] = set()
        start = 1
        while True:
            page: Query = {"attributes": f"members[startIndex={start}&count={_MEMBERS_PER_PAGE}]"}
            if (group := self.document("Group", group_id, page)) is None:
                return None
            found = member(group, "members") or []
            if values_of(found) <= ids:
                return ids
            ids |= values_of(found)
            start += len(found)

    def _events(self, query: Query) -> list[Document]:
        try:
            return Page.of(self.read(Request("GET", AUDIT, query=query)).data, f"GET {AUDIT}").items
        except Refused as error:
            if error.reply.status in (403, 404, 410, 501):
                raise NoAuditTrail(f"The audit trail cannot be read: {error}") from None
            raise

    def audited(self, ecids: Collection[str]) -> set[str] | None:
        if not self._events({"count": 1}):
            raise NoAuditTrail("The domain's audit trail is empty; newer domains write to OCI Audit instead.")
        wanted = sorted(ecids)
        found: set[str] = set()
        for start in range(0, len(wanted), _ECIDS_PER_QUERY):
            # The stored id may or may not end in ^.
            spellings = [ecid + end for ecid in wanted[start : start + _ECIDS_PER_QUERY] for end in ("", "^")]
            query: Query = {"filter": " or ".join(f"ecId eq {literal(one)}" for one in spellings), "attributes": "ecId"}
            found |= {_ecid(event) for event in self.listing(AUDIT, query)}
        return found & set(wanted)

    def last_change(self, resource_id: str) -> AuditEvent | None:
        newest: Query = {"sortBy": "timestamp", "sortOrder": "descending", "count": 1}
        for event in self._events({"filter": f"adminResourceId eq {literal(resource_id)}"} | newest):
            if member(event, "adminResourceId") == resource_id:
                at = datetime.fromisoformat(member(event, "timestamp"))
                return AuditEvent(str(member(event, "actorName")), at, _ecid(event) or None)
        return None


def _ecid(event: Document) -> str:
    return str(member(event, "ecId") or "").removesuffix("^")
