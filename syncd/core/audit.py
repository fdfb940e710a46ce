"""What a target's audit trail is asked, and what it answers. Times are by the target's clock."""

from collections.abc import Set
from datetime import datetime
from typing import NamedTuple


class MadeWrite(NamedTuple):
    """A journalled write that awaits its verdict."""

    at: float
    resource: str
    """Its id. For a membership, the group's."""
    ecid: str
    request_id: str | None = None


class Trail(NamedTuple):
    found: Set[MadeWrite]
    reaches_back_to: float = 0
    """Of an older write, the trail says nothing."""


class AuditEvent(NamedTuple):
    """Who changed a resource, and when, by the target's own audit trail."""

    actor: str
    at: datetime
    ecid: str | None
    request_id: str | None = None
