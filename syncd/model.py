"""The values that cross between syncd and its connectors. No I/O."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

USERS = "users"
GROUPS = "groups"

Values = dict[str, Any]
"""A resource's attributes by canonical path, such as `name.givenName`. None is no value."""


@lru_cache(maxsize=4096)
def field_name(name: str) -> str:
    """The spelling under which expressions read a column or attribute: `First Name` is `first_name`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", name).casefold()).strip("_")


class Record(NamedTuple):
    """One person, group or other thing, as a source holds it."""

    key: str
    """Its identity for life."""
    origin: str
    """Where to find it: a file and line, or a DN."""
    fields: Mapping[str, Sequence[Any]]
    """Its values by `field_name`, in a repeatable order. An empty field is absent or an empty sequence."""
    raw: bytes | None = None
    """Bytes that change whenever `fields` does. With them, `fields` may decode itself on first use."""
    active: bool = True
    """False when the source marks the account as disabled or expired."""
    name: str = ""
    """A group's name, as `groups` lists it in expressions."""
    members: Sequence[str] = ()
    """The keys of the users who are directly in a group."""
    subgroups: Sequence[str] = ()
    """The keys of the groups that are directly in a group."""
    strangers: int = 0
    """How many of a group's members are neither a user nor a group of this source."""
    nesting_only: bool = False
    """True for a group outside the source's filter that is given only because it lies inside another."""


class BadRecord(NamedTuple):
    """A record that cannot be used. Its account stays as it is; without a key, nobody is removed."""

    key: str | None
    origin: str
    message: str


class Op(StrEnum):
    CREATE = "create"
    ADOPT = "adopt"
    UPDATE = "update"
    DISABLE = "disable"
    ENABLE = "enable"
    DELETE = "delete"
    ADD_MEMBER = "add_member"
    REMOVE_MEMBER = "remove_member"


MEMBER_OPS = frozenset({Op.ADD_MEMBER, Op.REMOVE_MEMBER})


@dataclass(frozen=True)
class Shape:
    """What a job manages of one resource type."""

    type: str
    """`User`, `Group` or a custom type."""
    paths: tuple[str, ...]
    """The attributes to read back."""


@dataclass(frozen=True)
class Traits:
    """What the planner must know about a resource type on one target."""

    dropped: frozenset[str] = frozenset()
    """Mapped paths for which the target has no place. They are neither sent nor compared."""
    create_only: frozenset[str] = frozenset()
    """Paths that the target takes at creation and never shows."""
    unique: frozenset[str] = frozenset()
    """Paths besides the name that no two resources may share."""
    parent: Callable[[Values], str | None] | None = None
    """Gives the name of the resource that must exist before this one, and outlast it."""
    members_rise: bool = False
    """A group's members are members of its parent too."""
    doubts: tuple[str, ...] = ()
    """Sentences about mapped paths that the target will probably refuse."""


class Resource(NamedTuple):
    """A resource as the target holds it, cut down to a shape's paths."""

    id: str
    values: Values


class Write(NamedTuple):
    """One thing for a target to do: CREATE, UPDATE, DELETE, ADD_MEMBER or REMOVE_MEMBER."""

    op: Op
    id: str
    """The resource's id; empty for CREATE."""
    before: Values
    after: Values
    """Every managed path. An UPDATE sends those that differ from `before`."""
    member: str = ""
    """The user's id, for the membership operations."""


class Status(StrEnum):
    OK = "ok"
    FAILED = "failed"
    """Refused: nothing changed."""
    GONE = "gone"
    """The resource to change no longer exists."""
    UNKNOWN = "unknown"
    """It may have happened, wholly or in part. syncd reads the target to find out."""
    UNSENT = "unsent"
    """Not tried, because the run is ending."""


class Outcome(NamedTuple):
    """What became of a Write."""

    status: Status
    resource: Resource | None = None
    """The resource from the reply. A CREATE needs at least its id; `values` may be empty."""
    message: str = ""
    request: str = ""
    """Such as `PATCH /Users/17`."""
    http_status: int | None = None
    attempts: int = 1
    ecid: str | None = None
    rid: str | None = None
    fatal: bool = False
    """The target is down or refuses the credentials, so the run ends with this message."""


class AuditEvent(NamedTuple):
    """Who changed a resource, and when, by the target's own audit trail."""

    actor: str
    at: datetime
    ecid: str | None
