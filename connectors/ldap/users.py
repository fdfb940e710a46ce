"""Reads a directory's users, and remembers just enough to recognise them as members and managers."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from connectors.ldap.accounts import MARKER_LABELS, MARKERS, is_active
from connectors.ldap.directory import Directory
from connectors.ldap.dn import DnIndex
from connectors.ldap.entries import Attributes, Labels, decode_entry
from connectors.ldap.fields import MANAGER, LazyFields, ManagerNames, Selection
from connectors.ldap.keys import SERVER_IDS, Keys
from connectors.ldap.server import Server
from connectors.ldap.settings import Search
from syncd.connector import BadRecord, Record, cached_property

_PRIMARY_LABELS = ("primarygroupid", "objectsid")
_POSIX_LABELS = ("uid", "gidnumber")
_SECONDS_FORESEEN = 86400
_Posix = dict[str, dict[bytes, list[str]]]
_UNSEEN_STATE = "its userAccountControl is hidden, so it may be disabled. Let the bind account read that attribute."


class Layout:
    """What a reading asks for, and decodes at once."""

    def __init__(self, directory: Directory, search: Search, names: frozenset[str]) -> None:
        self.selection, self.keys = Selection(directory, search.base, names), Keys(directory, search)
        self.managers = ManagerNames() if self.selection.labels.get(MANAGER) == MANAGER else None
        early = {*self.keys.labels, *MARKER_LABELS, *_PRIMARY_LABELS}
        self.labels = Labels(early if self.managers is None else early | {MANAGER})
        # Whatever the key, only the server's id tells a renamed entry from a new one.
        ids = dict.fromkeys([*self.keys.attributes, *SERVER_IDS])
        self.attributes = [*self.selection.attributes, *ids, *MARKERS, "primaryGroupID", "objectSid"]


class Users:
    def __init__(self, directory: Directory, search: Search | None) -> None:
        self._directory = directory
        self._search = search
        self.layout: Layout | None = None
        self.by_dn = DnIndex()
        self.complete = not search
        self._by_primary_group: dict[bytes, list[str]] = defaultdict(list)
        self._posix: _Posix | None = None
        self._foreseen_until = time.time() + _SECONDS_FORESEEN
        self._about_to_turn: list[tuple[Attributes, bool]] = []
        """The markers of the accounts that will soon start or expire, each with whether it is active."""

    def read(self, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        if not self._search:
            return
        layout = self.layout = Layout(self._directory, self._search, names)
        yield from self.records(
            self._directory.search(self._search.base, self._search.condition, layout.attributes), layout
        )
        if layout.labels:
            layout.selection.require_met(layout.labels)
            layout.keys.require_met(layout.labels)
        self.complete = True

    def records(self, entries: Iterable[bytes], layout: Layout) -> Iterator[Record | BadRecord]:
        by_dn, now, is_active_directory = self.by_dn.exact, time.time(), self._directory.is_active_directory
        selection, keys, labels, managers = layout.selection, layout.keys, layout.labels, layout.managers
        for entry in entries:
            dn, found = decode_entry(entry, labels)
            key = keys.of(dn, found)
            if not isinstance(key, str):
                yield key
                continue
            by_dn[dn] = key
            if "primarygroupid" in found:
                self._note_primary_group(key, found)
            try:
                if is_active_directory and "objectsid" in found and "useraccountcontrol" not in found:
                    raise ValueError(_UNSEEN_STATE)
                active = MARKER_LABELS.isdisjoint(found) or self._is_active(found, now)
            except ValueError as error:
                yield BadRecord(key, dn, str(error), hides_groups=False)
            else:
                manager = None
                if managers is not None and len(values := found.get(MANAGER) or [b""]) == 1:
                    manager = managers[values[0]]
                yield Record(key, dn, LazyFields(entry, selection, manager), entry, active)

    def _is_active(self, found: Attributes, now: float) -> bool:
        active = is_active(found, now)
        with suppress(ValueError):
            if active != is_active(found, self._foreseen_until):
                self._about_to_turn.append((found, active))
        return active

    @property
    def is_outdated(self) -> bool:
        """An account has started or expired since it was read, of which no server tells."""
        now = time.time()
        return now > self._foreseen_until or any(is_active(found, now) != was for found, was in self._about_to_turn)

    def changed(self, server: Server, fresh: "Users", gone: Mapping[str, str]) -> tuple["Users", bool]:
        """A copy, with the entries that `fresh` has read and without those that are gone.

        Also whether a group may now have a member whom it had not, with no change to its own entry.
        """
        users, read = Users(server, self._search), fresh.by_dn.exact
        users.layout, users.complete = self.layout, True
        users._foreseen_until, users._about_to_turn = self._foreseen_until, self._about_to_turn + fresh._about_to_turn
        new = {dn: key for dn, key in read.items() if dn not in self.by_dn.exact}
        users.by_dn = self.by_dn.changed(gone, new)
        keys, went = set(read.values()), set(gone.values())
        moved = _pairs(self._by_primary_group, keys) != _pairs(fresh._by_primary_group, keys)
        for sid, members in self._by_primary_group.items():
            users._by_primary_group[sid] = [key for key in members if key not in keys and key not in went]
        for sid, members in fresh._by_primary_group.items():
            users._by_primary_group[sid] += members
        if self._posix and self._search:
            entries = (server.entry_in(self._search, dn, _POSIX_LABELS) for dn in read)
            now = fresh._posix_index(filter(None, entries))
            # A login that two users shared now means the one who is left.
            frees_a_login = any(self._posix["uid"][login][1:] for login, _ in _pairs(self._posix["uid"], went))
            is_same = all(_pairs(self._posix[label], keys) == _pairs(now[label], keys) for label in _POSIX_LABELS)
            users._posix = self._posix if is_same and not frees_a_login else None
            moved |= users._posix is None
        return users, moved or bool(new)

    def _note_primary_group(self, key: str, found: Attributes) -> None:
        # The group's SID is the user's with another last part: each domain has its own group 513.
        domain = b"".join(found.get("objectsid", ()))[:-4]
        for number in found["primarygroupid"]:
            if number.isdigit() and len(number) <= 10:
                self._by_primary_group[domain + (int(number) % 2**32).to_bytes(4, "little")].append(key)

    def with_primary_group(self, sid: bytes) -> list[str]:
        """An export may lack the users' SIDs; then the last part alone decides."""
        return self._by_primary_group.get(sid, []) + self._by_primary_group.get(sid[-4:], [])

    def with_posix(self, label: str, value: bytes) -> list[str]:
        """The users with this `uid` or `gidnumber`."""
        if self._posix is None:
            # A search of its own, so that only directories with POSIX groups pay for it.
            search = self._search
            self._posix = self._posix_index(
                self._directory.search(search.base, search.condition, _POSIX_LABELS) if search else ()
            )
        return self._posix[label].get(value, [])

    def _posix_index(self, entries: Iterable[bytes]) -> _Posix:
        index: _Posix = {label: {} for label in _POSIX_LABELS}
        labels = Labels(index)
        for entry in entries:
            dn, found = decode_entry(entry, labels)
            for label, values in found.items() if dn in self.by_dn.exact else ():
                for value in values:
                    index[label].setdefault(value, []).append(self.by_dn.exact[dn])
        return index

    def key_of(self, reference: str) -> str | None:
        key = self.by_dn.find(reference) if "=" in reference else None
        return key or (reference if reference in self._keys else None)

    @cached_property
    def _keys(self) -> frozenset[str]:
        return frozenset(self.by_dn.exact.values())


def _pairs(index: Mapping[bytes, list[str]], keys: set[str]) -> set[tuple[bytes, str]]:
    return {
        (value, key) for value, some in index.items() if not keys.isdisjoint(some) for key in keys.intersection(some)
    }
