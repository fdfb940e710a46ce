"""`type: ldap` and `type: ldif`"""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from threading import Event
from typing import Any, Generic, TypeVar

from connectors.csv.files import BY_FILE_STAMPS, watch_files
from connectors.ldap.directory import Directory
from connectors.ldap.export import Export
from connectors.ldap.groups import Groups
from connectors.ldap.rereading import InDoubt, Rereading
from connectors.ldap.server import Server
from connectors.ldap.settings import DirectorySettings, LdapSettings, LdifSettings
from connectors.ldap.users import Users
from connectors.ldap.watch import PlainListener, watch_directory
from syncd.connector import GROUPS, USERS, BadRecord, Listener, Record, Reread, Source

S = TypeVar("S", bound=DirectorySettings)

_USUAL_MAPS = {
    USERS: {
        "userName": "{{ uid or userPrincipalName }}",
        "name.givenName": "{{ givenName }}",
        "name.familyName": "{{ sn }}",
        "displayName": "{{ displayName or cn }}",
        'emails[type eq "work"].value': "{{ mail }}",
    },
    GROUPS: {"displayName": "{{ name }}"},
}


class DirectorySource(Source, Generic[S]):
    gives_only_text = True
    is_shareable = True

    def __init__(self, settings: S) -> None:
        self.settings = settings
        self._directory: Directory | None = None
        self._users: Users | None = None
        self._group_fields = frozenset[str]()

    @abstractmethod
    def _open(self) -> Directory: ...

    def _opened(self) -> Directory:
        self._directory = self._directory or self._open()
        return self._directory

    def kinds(self) -> Mapping[str, str]:
        return {kind: (search.key or "automatic").lower() for kind, search in self.settings.searches.items()}

    def read(self, kind: str, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        if kind == USERS:
            self._users = Users(self._opened(), self.settings.users)
            return self._users.read(names)
        self._group_fields = names
        return Groups(self._opened(), self.settings.searches[kind], self._all_users(), names).read()

    def _all_users(self) -> Users:
        """Members are told from strangers only against every user, whatever the caller has read."""
        if not (self._users and self._users.complete):
            self._users = Users(self._opened(), self.settings.users)
            deque(self._users.read(frozenset()), maxlen=0)
        return self._users

    def usual_map(self, kind: str) -> Mapping[str, Any] | None:
        return _USUAL_MAPS.get(kind)

    def key_of(self, reference: str) -> str | None:
        return self._all_users().key_of(reference)

    def close(self) -> None:
        if self._directory:
            self._directory.close()


class LdapSource(DirectorySource[LdapSettings]):
    settings_model = LdapSettings

    def _open(self) -> Directory:
        return Server(self.settings)

    def watch(self, changed: Callable[[], None], stop: Event) -> None:
        self.follow(PlainListener(changed), stop)

    def follow(self, listener: Listener, stop: Event) -> None:
        watch_directory(self.settings, listener, stop)

    def reread(self, entries: Collection[str], records: Mapping[str, Sequence[Record | BadRecord]]) -> Reread | None:
        if USERS not in records or not self._users or self._users.is_outdated:
            return None
        if not entries:
            return Reread(self, {}, records.get(GROUPS, ()))
        with closing(Server(self.settings)) as server, suppress(InDoubt):
            rereading = Rereading(server, self.settings, self._users, records, self._group_fields)
            rereading.read(entries)
            successor = LdapSource(self.settings)
            successor._users, successor._group_fields = rereading.users, self._group_fields
            return Reread(successor, rereading.changed, rereading.groups)
        return None


class LdifSource(DirectorySource[LdifSettings]):
    settings_model = LdifSettings

    def _open(self) -> Directory:
        return Export(self.settings)

    def exported_at(self, kind: str) -> float | None:
        return self._directory.written_at if isinstance(self._directory, Export) else None

    def remarks(self) -> Sequence[str]:
        is_chosen = isinstance(self._directory, Export) and self._directory.path != self.settings.path
        return [f"The entries were read from {self._directory.place}."] if self._directory and is_chosen else []

    def watch(self, changed: Callable[[], None], stop: Event) -> None:
        watch_files([self.settings.path], changed, stop)

    def follow(self, listener: Listener, stop: Event) -> None:
        listener.watching(BY_FILE_STAMPS, ())
        self.watch(listener.changed, stop)
