"""A plan and what it is made from: immutable values that the planner, the state and the executor share."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import NamedTuple

import orjson

from syncd.core.grants import GRANT_SHAPE, Grantable, holder_label, holder_of
from syncd.core.paths import MANAGER, changed_paths
from syncd.core.records import USERS
from syncd.core.resources import Shape, Values
from syncd.core.writes import MEMBER_OPS, Op

COUNTS = (*(op.value for op in Op), "unchanged", "failed")
SENT_AGAIN = "again, since the target does not show that it is disabled"
"""The `why` of a disable for an account that syncd had disabled before. An undo finds it by these words."""
VOUCHED = b"vouched"
"""In place of a link's digest: the admin has said that the resource belongs to the key."""
KEPT_OFF = b"kept off"
"""In place of a link's digest: the account is to be enabled as soon as no other job has the person as a leaver."""
LET_GO = b"let go"
"""In place of a link's digest: it has left the source and stays on the target, and no delete is due. It is a group
with other members, or an account that the delete has only deactivated."""
UNPROVEN = b"unproven"
"""In place of a link's digest: the target may have made this grant, and has not shown it."""
MAY_HAVE_ENDED = b"may have ended"
"""In place of a link's digest: the target may have revoked this grant, and has not shown that."""
_UNOWNED = "(unmanaged account "
_KEPT_WHOLE = frozenset({Op.CREATE, Op.ADOPT, Op.DELETE, Op.GRANT, Op.REVOKE, *MEMBER_OPS})

Subject = tuple[str, str, str]
"""What a change is about: its kind, its key, and for a membership the user's key."""
Losses = Mapping[str, Sequence[int]]
"""For each loss that the guard counts: its number, and of how many."""


@dataclass(frozen=True)
class Kind:
    """What a job manages of one kind, and how such a resource is recognised."""

    type: str
    paths: tuple[str, ...]
    match: tuple[str, ...]
    name_path: str | None = None
    sensitive: tuple[str, ...] = ()

    @property
    def shape(self) -> Shape:
        return Shape(self.type, self.paths)

    def shape_with(self, paths: Iterable[str]) -> Shape:
        return Shape(self.type, tuple(dict.fromkeys([*self.paths, *paths])))

    def name(self, values: Values) -> str:
        if self.name_path:
            return str(values.get(self.name_path) or "")
        return " / ".join(str(values.get(path)) for path in self.match)


GRANT_KIND = Kind(GRANT_SHAPE.type, GRANT_SHAPE.paths, GRANT_SHAPE.paths)


class Link(NamedTuple):
    """The resource that belongs to a key, with the values that the target last confirmed."""

    id: str
    values: Values
    left_at: float | None = None
    digest: bytes | None = None
    name: str = ""
    owes_enable: bool = False
    """syncd has disabled the account for a block, or keeps it disabled as a leaver's, and has not seen it on since."""

    @property
    def is_off_by_syncd(self) -> bool:
        """Also where `values` were just read from the target."""
        return self.owes_enable and self.values.get("active") is not True


class Change(NamedTuple):
    op: Op
    kind: str
    key: str
    name: str
    id: str = ""
    before: Values = {}  # noqa: RUF012 (never mutated)
    after: Values = {}  # noqa: RUF012
    """Every managed value. A reference to a user whom this plan creates is `{"key": ...}`."""
    member: str = ""
    """For a membership, the user's key. `key` and `name` are then the group's."""
    member_name: str = ""
    """For a grant, its holder's name. `name` then says what is granted."""
    members: tuple[str, ...] = ()
    """The managed members that an adopted group already has, or that go with a deleted one."""
    digest: bytes | None = None
    """Stands for the source record and mapping that this change satisfies."""
    left: bool = False
    """The record has left the source."""
    was_left: bool = False
    owes_enable: bool | None = None
    """As in the link. None leaves that as it is, so that only an account that is seen to be on ends it."""
    was_owed: bool = False
    """It enables or deletes an account that syncd had disabled for a leave or a block."""
    was_unsure: bool = False
    """Even before it, syncd did not know whether the account was active."""
    ends_grace: bool = False
    old_key: str = ""
    """The key from which an adoption takes the resource over."""
    interim: bool = False
    """One of two writes for a record, needed to get out of a circle. It is not counted."""
    why: str = ""
    """For people, where it is not simply that the source has changed."""
    waits: bool = False
    """It takes a name that another change frees."""
    step: int = 0
    """Steps are carried out in order; the changes of one step in any."""

    @property
    def subject(self) -> Subject:
        return self.kind, self.key, self.member

    @property
    def holder(self) -> tuple[str, str] | None:
        """For a grant, the kind and key of whom it is for."""
        return holder_of(self.kind, self.key)

    @property
    def label(self) -> str:
        if holder := self.holder:
            return f"{self.name} for {holder_label(holder[0], self.member_name)}"
        return f"{self.member_name} in {self.name}" if self.member else self.name

    @property
    def disables(self) -> bool:
        return self.after.get("active") is False and self.before.get("active") is not False and bool(self.id)

    @property
    def enables(self) -> bool:
        return bool(self.after.get("active")) and self.before.get("active") is False

    @property
    def removes_access(self) -> bool:
        return self.op in (Op.DELETE, Op.REMOVE_MEMBER, Op.REVOKE) or (self.kind == USERS and self.disables)

    @property
    def signature(self) -> str:
        return _hashed([self.op, self.subject, self.after])

    def difference(self) -> tuple[Values, Values]:
        """Before and after, as far as they are worth keeping and showing."""
        if self.op in _KEPT_WHOLE:
            return self.before, self.after
        paths = changed_paths(self.before, self.after)
        return {path: self.before.get(path) for path in paths}, {path: self.after[path] for path in paths}


class Note(NamedTuple):
    """News for the state that needs no write: the target already holds these values."""

    kind: str
    key: str
    name: str
    id: str
    values: Values
    digest: bytes | None
    left: bool = False
    starts_grace: bool = False
    """An account that is inactive already will be deleted in time."""
    owes_enable: bool | None = None

    @property
    def subject(self) -> Subject:
        return self.kind, self.key, ""


class Problem(NamedTuple):
    """Something that failed for one record."""

    kind: str
    key: str | None
    message: str
    name: str = ""
    member: str = ""
    ecid: str | None = None
    removal: bool = False
    """Someone keeps access that they should have lost."""
    signature: str = ""
    """Of the refused or held change, so that the scheduler and the alerts can tell when it has become another."""


class Census(NamedTuple):
    managed: int
    """Resources under management before the run, without leavers."""
    present: int | None
    """Records that the source holds now; None where that is not known."""
    damaged: int = 0
    """Linked keys that are missing because a spreadsheet has changed them."""
    reused: int = 0
    """Linked keys whose records now describe someone else."""


Listings = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class GroupsSeen:
    """What is remembered of the groups that expressions ask for, so that one which vanishes is noticed."""

    names: Sequence[str] = ()
    """Those that some group has had, case-folded."""
    nests: Listings = field(default_factory=dict)
    """For each that holds groups, by its key: how it lists them."""
    member_names: Listings = field(default_factory=dict)
    """In a directory: the DNs and logins of their members, by key."""


@dataclass(frozen=True)
class Plan:
    job: str
    address: str
    """The target that it was made for."""
    revision: str
    """The state that it was made from."""
    keys: Mapping[str, str]
    """The source's key settings."""
    kinds: Mapping[str, Kind]
    changes: tuple[Change, ...] = ()
    notes: tuple[Note, ...] = ()
    problems: tuple[Problem, ...] = ()
    census: Mapping[str, Census] = field(default_factory=dict)
    memberships: int = 0
    """Memberships under management before the run."""
    unchanged: int = 0
    group_sizes: Mapping[str, int] = field(default_factory=dict)
    """The managed members before the run, of each group whose members or grants it changes."""
    grant_sizes: Mapping[str, int] = field(default_factory=dict)
    """How many people have each app or role through syncd before the run, by `what_is_granted`."""
    groups_seen: GroupsSeen | None = None
    """For the state."""
    exported: Mapping[str, float] | None = None
    """For the state: when the source's files were written."""

    @property
    def fingerprint(self) -> str:
        """The same for two plans that would do the same."""
        changes = [[c.op, c.subject, c.id, c.before, c.after, c.members] for c in self.changes]
        return _hashed([changes, [note.key for note in self.notes if note.starts_grace]])


def pending_manager(values: Values) -> str:
    """The manager's key, if the values still hold that in place of the target's id."""
    manager = values.get(MANAGER)
    return str(manager["key"]) if isinstance(manager, dict) else ""


def what_is_granted(what: Grantable) -> str:
    """The same for a grant to a user and to a group."""
    return f"{what.app}/{what.role}"


def count(changes: Iterable[Change]) -> Counter[str]:
    return Counter(change.op.value for change in changes if not change.interim)


def count_by_kind(changes: Iterable[Change]) -> Counter[str]:
    return Counter(op_and_kind(change) for change in changes if not change.interim)


def op_and_kind(change: Change) -> str:
    return f"{change.op.value} {change.kind}"


def unowned_key(id_: str) -> str:
    """Stands in the journal for an account that belongs to no record. It never gets a link."""
    return f"{_UNOWNED}{id_})"


def is_unowned(key: str) -> bool:
    return key.startswith(_UNOWNED)


def _hashed(value: object) -> str:
    return blake2b(orjson.dumps(value, option=orjson.OPT_SORT_KEYS), digest_size=16).hexdigest()
