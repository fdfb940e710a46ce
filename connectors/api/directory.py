"""What the sources for a cloud directory share: users, groups within groups, guests, and confirming leavers."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from threading import Event
from typing import Any, NamedTuple

from pydantic import Field

from connectors.api.client import Client
from connectors.api.fields import Fields
from connectors.http.settings import RequestSettings
from syncd.connector import GROUPS, USERS, BadRecord, Duration, Listener, OneOrMany, Record, Source, SourceError

GUEST = "guest"
_SIGNS_OF_OFF = (("accountenabled", False), ("suspended", True), ("archived", True))


class CloudSettings(RequestSettings):
    guests: bool | None = None
    """Whether guests count as users. Without this setting they do, and each run has a notice."""
    optional: OneOrMany[str] = Field(default_factory=list)
    """Extension or custom fields that may be empty for everyone. Any other such field is an error."""
    poll: Duration = Field(timedelta(seconds=5), gt=timedelta(0))
    """With `watch`, the shortest time between two checks for changes."""


class Members(NamedTuple):
    users: Sequence[str] = ()
    subgroups: Mapping[str, str] = {}
    """Their names by id."""
    others: int = 0
    fault: str = ""
    """Why they cannot be read."""


class Group(NamedTuple):
    id: str
    name: str
    fields: Fields


class _Changes:
    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed = changed

    def changed(self, entries: Collection[str] | None = None) -> None:
        self._changed()

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        pass


class CloudDirectory(Source):
    is_shareable = True

    def __init__(self, settings: CloudSettings) -> None:
        self._guests = settings.guests
        self._listed: dict[str, set[str]] = {}
        """By kind, the ids that the last listing had, also of what was then left out."""
        self._user_keys: set[str] | None = None
        self._guests_read = 0
        self._remarks: list[str] = []

    @abstractmethod
    def connect(self, stop: Event | None = None) -> Client: ...

    @abstractmethod
    def users(self, client: Client, names: frozenset[str]) -> Iterable[Record | BadRecord]: ...

    @abstractmethod
    def groups(self, client: Client, names: frozenset[str]) -> Sequence[Group]: ...

    @abstractmethod
    def members(self, client: Client, groups: Sequence[Group], are_offered: bool) -> Sequence[Members]:
        """Each group's direct ones. A group that is not offered is read only because it lies in another."""

    @abstractmethod
    def existing(self, client: Client, kind: str, ids: Sequence[str]) -> Mapping[str, Fields]:
        """Those that a direct read finds, and that a listing should have had."""

    @contextmanager
    def connected(self, stop: Event | None = None) -> Iterator[Client]:
        client = self.connect(stop)
        with closing(client.transport):
            yield client

    def kinds(self) -> Mapping[str, str]:
        return {USERS: "id", GROUPS: "id"}

    def read(self, kind: str, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        with self.connected() as client:
            yield from self._read_users(client, names) if kind == USERS else self._read_groups(client, names)

    def _read_users(self, client: Client, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        listed, keys, self._guests_read = set[str](), set[str](), 0
        for user in self.users(client, names):
            # A list that shifts while it is read repeats some.
            if user.key is None or user.key not in listed:
                listed.add(user.key or "")
                is_guest = isinstance(user, Record) and user.fields[GUEST][0]
                if not is_guest or self._guests is not False:
                    keys.add(user.key or "")
                    self._guests_read += is_guest
                    yield user
        self._listed[USERS], self._user_keys = listed, keys

    def user_keys(self, client: Client) -> set[str]:
        if self._user_keys is None:
            for _ in self._read_users(client, frozenset()):
                pass
        return self._user_keys or set()

    def _read_groups(self, client: Client, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        users = self.user_keys(client)
        offered = list({group.id: group for group in self.groups(client, names)}.values())
        listed = self._listed[GROUPS] = {group.id for group in offered}
        for group, members in self.with_inner_groups(client, offered):
            origin = f"the group {group.name} ({group.id})"
            if members.fault:
                yield BadRecord(group.id, origin, members.fault)
                continue
            # A deleted user may stay in their groups for weeks.
            known = sorted(users.intersection(members.users))
            yield Record(
                group.id,
                origin,
                group.fields | {"name": [group.name]},
                name=group.name,
                members=known,
                subgroups=sorted(members.subgroups),
                strangers=members.others + len(set(members.users)) - len(known),
                nesting_only=group.id not in listed,
            )

    def with_inner_groups(self, client: Client, groups: Sequence[Group]) -> Iterator[tuple[Group, Members]]:
        known, are_offered = {group.id for group in groups}, True
        while groups:
            found = list(zip(groups, self.members(client, groups, are_offered), strict=True))
            yield from found
            inner = {id_: name for _, members in found for id_, name in members.subgroups.items() if id_ not in known}
            groups, are_offered = [Group(id_, name, {}) for id_, name in inner.items()], False
            known.update(inner)

    def overlooked(self, kind: str, keys: Collection[str]) -> set[str]:
        if not (absent := sorted(set(keys) - self._listed.get(kind, set()))):
            return set()
        with self.connected() as client:
            found = self.existing(client, kind, absent)
        skipped = {key for key, fields in found.items() if self._guests is not False or fields.get(GUEST) != [True]}
        if off := [key for key in skipped if any(found[key].get(name) == [value] for name, value in _SIGNS_OF_OFF)]:
            raise SourceError(
                f"{client.origin}: its list left out the user {min(off)}, whose account is disabled there. Run "
                "the job again."
            )
        if skipped:
            words = f"The source's list skips {len(skipped):,} of its {kind}, such as {min(skipped)}"
            self._remarks.append(f"{words}. Those exist, and stay as they are.")
        return skipped

    def remarks(self) -> Sequence[str]:
        if self._guests is not None or not self._guests_read:
            return self._remarks
        mend = "Set `guests: false` on the source to leave them out, or `guests: true` to end this notice."
        return [*self._remarks, f"Guests among the source's users: {self._guests_read:,}. {mend}"]

    def watch(self, changed: Callable[[], None], stop: Event) -> None:
        self.follow(_Changes(changed), stop)

    @abstractmethod
    def follow(self, listener: Listener, stop: Event) -> None: ...


def objects_in(items: Any) -> bool:
    """Whether this is a list of objects that each have an id."""
    return isinstance(items, list) and all(isinstance(item, dict) and item.get("id") for item in items)
