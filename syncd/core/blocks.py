"""A block: an admin's word that one person has no access, which outranks every source."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from syncd.core.paths import changed_paths
from syncd.core.persons import addresses_of
from syncd.core.plan import Change, Link
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.writes import Op

BLOCKED = b"blocked"
"""In place of a link's digest: a block has dealt with the account."""
BLOCK_HAS_ENDED = "the block has ended"
"""The `why` of the write that gives back what a block took. In an older journal, nothing else says so."""


def is_crossed(link: Link) -> bool:
    """A run's write was under way beside the block's, so the account may be on or off."""
    return link.digest == BLOCKED and link.values.get("active", False) is None


def user_of(change: Change) -> str | None:
    """The key of the person whose account, membership or grant it changes."""
    kind, key = change.holder or ((USERS, change.member) if change.member else (change.kind, change.key))
    return key if kind == USERS else None


class Holding(NamedTuple):
    """Where a person has an account. A job in which they have none goes by the key in its source."""

    job: str
    source: str
    key: str


class Block(NamedTuple):
    id: str
    name: str
    holdings: Sequence[Holding]
    addresses: Collection[str]
    """The logins and emails that were this person's alone, case-folded."""
    reason: str
    by: str
    at: float
    ended_by: str | None = None
    ended_at: float | None = None

    @property
    def why(self) -> str:
        return f"blocked by {self.by}" + (f": {self.reason}" if self.reason else "")

    def keys_in(self, job: str, source: str) -> list[str]:
        own = [one.key for one in self.holdings if one.job == job]
        return own or [one.key for one in self.holdings if source and one.source == source]


class Blocks:
    """Those in force, as one job sees them."""

    def __init__(self, blocks: Sequence[Block] = (), job: str = "", source: str = "") -> None:
        self.by_key = {key: block for block in blocks for key in block.keys_in(job, source)}
        self.by_address = {address: block for block in blocks for address in block.addresses}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Blocks) and vars(self) == vars(other)

    def __bool__(self) -> bool:
        return bool(self.by_key or self.by_address)

    def of_account(self, key: str, login: str) -> Block | None:
        """An email says nothing here, since a blocked person's may be passed on to a colleague."""
        return self.by_key.get(key) or self.by_address.get(login.casefold())

    def of_newcomer(self, key: str, *descriptions: Values) -> Block | None:
        addresses = (address for values in descriptions for address in addresses_of(values))
        return self.by_key.get(key) or next(filter(None, map(self.by_address.get, addresses)), None)

    def against(self, change: Change) -> Block | None:
        """The block that forbids a change. It allows only what ends access, and its own adoptions."""
        return None if is_a_blocks_adoption(change) or _only_ends_access(change) else self._concerning(change)

    def asks_for(self, change: Change, adopted: Collection[str]) -> bool:
        """Whether it only ends what a block ends. `adopted` are the keys of blocked people who are yet to be linked."""
        is_a_leave = change.kind == USERS and (change.op is Op.DELETE or (change.left and not change.was_left))
        is_blocked = user_of(change) in adopted or bool(self._concerning(change))
        return is_blocked and _only_ends_access(change) and not is_a_leave

    def _concerning(self, change: Change) -> Block | None:
        if not (key := user_of(change)):
            return None
        if change.kind != USERS:
            return self.of_account(key, change.member_name)
        if change.op in (Op.CREATE, Op.ADOPT):
            return self.of_newcomer(key, change.before, change.after)
        return self.of_account(key, str(change.before.get("userName", change.name)))


def is_a_blocks_adoption(change: Change) -> bool:
    return change.op is Op.ADOPT and change.digest == BLOCKED


def _only_ends_access(change: Change) -> bool:
    if change.op is Op.DISABLE:
        return changed_paths(change.before, change.after) == ["active"]
    return change.removes_access
