"""Brings a reading up to date from the few entries that a watch has named, or says that it cannot."""

from collections.abc import Collection, Mapping, Sequence

from connectors.ldap.dn import normal_dn
from connectors.ldap.entries import Labels, decode_entry
from connectors.ldap.fields import MANAGER
from connectors.ldap.filters import Filter, Test, parse_filter
from connectors.ldap.groups import DYNAMIC, Groups
from connectors.ldap.keys import SERVER_IDS
from connectors.ldap.messages import NO_ATTRIBUTES
from connectors.ldap.server import Server
from connectors.ldap.settings import ANY_GROUP, LdapSettings
from connectors.ldap.users import Users
from syncd.connector import GROUPS, USERS, BadRecord, Record, cached_property

Records = Sequence[Record | BadRecord]

_MOST_ENTRIES = 500
# Every entry is searched for each of them.
_MOST_ARRIVALS_AND_DEPARTURES = 20
# A server works these out from other entries, and tells only of those.
_DERIVED_FROM_GROUPS = frozenset({"memberof", "ismemberof", "tokengroups"})
_DERIVED_FROM_ANYTHING = frozenset({"directreports", "managedobjects", "nsrole"})


class InDoubt(Exception):
    """Only a whole new reading can tell what has changed."""


class Rereading:
    def __init__(
        self,
        server: Server,
        settings: LdapSettings,
        users: Users,
        records: Mapping[str, Records],
        group_fields: frozenset[str],
    ) -> None:
        if not settings.users or not users.layout or USERS not in records:
            raise InDoubt
        self._server = server
        self._search, self._layout = settings.users, users.layout
        self._group_search = settings.groups if GROUPS in records else None
        self._group_fields = group_fields
        self._records = records[USERS]
        self._id_labels = Labels(set(map(str.lower, SERVER_IDS)))
        self._before = users
        self.users = users
        self.groups = records.get(GROUPS, ())
        self.changed: dict[str, Records] = {}

    def read(self, entries: Collection[str]) -> None:
        """Raises InDoubt."""
        if len(entries) > _MOST_ENTRIES or any(isinstance(group, BadRecord) for group in self.groups):
            raise InDoubt
        if self._reads_any(_DERIVED_FROM_ANYTHING):
            raise InDoubt
        named_groups = {normal: dn for dn in entries if (normal := normal_dn(dn)) in self._groups_by_dn}
        others = [dn for dn in entries if normal_dn(dn) not in named_groups]
        gone, no_users, may_have_joined = self._read_users([*others, *named_groups.values()])
        others = [dn for dn in others if normal_dn(dn) in no_users]
        is_new_group = any([self._is_group(dn) for dn in others])  # noqa: C419 (each may raise)
        if (named_groups or is_new_group) and self._reads_any(_DERIVED_FROM_GROUPS):
            raise InDoubt
        if not self._group_search:
            return
        groups = [self._without(group, gone) for group in self.groups if isinstance(group, Record)]
        if may_have_joined or is_new_group:
            self.groups = self._all_groups()
        else:
            named = named_groups.keys() | {dn for dn, group in self._groups_by_dn.items() if DYNAMIC in group.fields}
            self.groups = self._with_named(groups, named) if named else groups

    def _read_users(self, dns: list[str]) -> tuple[set[str], set[str], bool]:
        """Gives the keys that have gone, the DNs that are no user's, and whether a group may have gained a user."""
        index, fresh = self._before.by_dn, Users(self._server, self._search)
        found = self._fetch(dns, fresh)
        keys = {key for dn in dns if (key := index.find(dn))}
        old = self._old_records(keys | {record.key for record in found.values()})
        comings_and_goings = [one.origin for dn, one in (old | found).items() if dn not in old or dn not in found]
        # A server may mend the references to such an entry, and says nothing of that.
        mentioning = [*self._mentioning(comings_and_goings), *self._reporting_to(found.keys() - old.keys())]
        for dn, one in found.items():
            self._refuse_renamed(one.raw if isinstance(one, Record) else None, old.get(dn))
        if mentioning := [one for one in mentioning if normal_dn(one.origin) not in old]:
            found |= self._fetch([record.origin for record in mentioning], fresh)
            old |= self._old_records({record.key for record in mentioning})
        read = {normal_dn(dn) for dn in (*dns, *(record.origin for record in mentioning))}
        places = {record.key: record.origin for record in old.values()}
        has_moved = any(
            places.get(one.key, one.origin) != one.origin or old.get(dn, one).key != one.key
            for dn, one in found.items()
        )
        if has_moved or not read.issuperset(old) or len({one.key for one in found.values()}) < len(found):
            raise InDoubt
        gone = {one.origin: str(one.key) for dn, one in old.items() if dn not in found}
        self.users, may_have_joined = self._before.changed(self._server, fresh, gone)
        self.changed = {key: [] for key in gone.values()}
        self.changed |= {
            str(one.key): [one] for dn, one in found.items() if dn not in old or not _is_same(old[dn], one)
        }
        return set(gone.values()), read - old.keys() - found.keys(), may_have_joined

    def _is_group(self, dn: str) -> bool:
        """Of an entry that is neither a user nor a known group. It may be a user who has left under a new DN."""
        self._refuse_renamed(self._server.entry(dn, SERVER_IDS), None)
        search = self._group_search
        is_listed = search and self._server.entry_in(search, dn, NO_ATTRIBUTES)
        return bool(is_listed or self._server.entry(dn, NO_ATTRIBUTES, parse_filter(ANY_GROUP)))

    def _refuse_renamed(self, entry: bytes | None, at_its_place: Record | BadRecord | None) -> None:
        """A notice has only the new DN, so the server's id must show that no other record is this entry's."""
        ids = [id_ for values in decode_entry(entry, self._id_labels)[1].values() for id_ in values] if entry else []
        if not ids:
            raise InDoubt
        if isinstance(at_its_place, Record) and ids[0] in (at_its_place.raw or b""):
            return
        if any(type(one) is not Record or ids[0] in (one.raw or b"") for one in self._records):
            raise InDoubt

    def _reporting_to(self, arrivals: Collection[str]) -> Records:
        """If such an entry was moved in, its reports were read with its old DN, which is no user's."""
        managers, index = self._layout.managers, self._before.by_dn
        if not arrivals or managers is None or all(map(index.find, filter(None, managers.values()))):
            return ()
        any_of_them = Filter(Test.OR, children=tuple(Filter(Test.EQUAL, MANAGER, (dn.encode(),)) for dn in arrivals))
        condition = Filter(Test.AND, children=(any_of_them, self._search.condition))
        entries = self._server.search(self._search.base, condition, NO_ATTRIBUTES)
        dns = {decode_entry(entry, self._id_labels)[0] for entry in entries}
        if len(dns) > _MOST_ENTRIES:
            raise InDoubt
        return [record for record in self._records if record.origin in dns]

    def _fetch(self, dns: Collection[str], fresh: Users) -> dict[str, Record | BadRecord]:
        entries = [self._server.entry_in(self._search, dn, self._layout.attributes) for dn in dns]
        return {normal_dn(record.origin): record for record in fresh.records(filter(None, entries), self._layout)}

    def _old_records(self, keys: Collection[str | None]) -> dict[str, Record | BadRecord]:
        """An entry without a key may be any of those that were named."""
        old = [record for record in self._records if record.key in keys or record.key is None]
        if None in keys or len({record.key for record in old} - {None}) < len(old):
            raise InDoubt
        return {normal_dn(record.origin): record for record in old}

    def _mentioning(self, dns: Sequence[str]) -> Records:
        if len(dns) > _MOST_ARRIVALS_AND_DEPARTURES:
            raise InDoubt
        found = []
        for text in (dn.encode() for dn in dns):
            # With `in`, bytes first try to read their operand as a number, which takes as long as the search.
            found += [one for one in self._records if type(one) is Record and one.raw and one.raw.find(text) >= 0]
        if len(found) > _MOST_ENTRIES:
            raise InDoubt
        return [record for record in found if record.origin not in dns]

    @cached_property
    def _groups_by_dn(self) -> dict[str, Record]:
        return {normal_dn(group.origin): group for group in self.groups if isinstance(group, Record)}

    def _reads_any(self, attributes: frozenset[str]) -> bool:
        names = [*self._layout.attributes, *(part.attribute for part in self._search.condition.walk())]
        return not attributes.isdisjoint(map(str.lower, names))

    @staticmethod
    def _without(group: Record, gone: set[str]) -> Record:
        if gone.isdisjoint(group.members):
            return group
        return group._replace(members=[key for key in group.members if key not in gone])

    def _with_named(self, groups: list[Record], named: Collection[str]) -> Records:
        """All are read again unless those that were named have only other members or values."""
        search = self._group_search
        assert search
        reader, earlier = (
            Groups(self._server, search, self.users, self._group_fields),
            [self._groups_by_dn[dn] for dn in named],
        )
        entries = [self._server.entry_in(search, group.origin, reader.attributes) for group in earlier]
        fresh = reader.read_again(filter(None, entries), groups)
        if fresh is None or list(map(_place, fresh)) != list(map(_place, earlier)):
            return self._all_groups()
        by_key = {group.key: group for group in fresh}
        return [by_key.get(group.key, group) for group in groups]

    def _all_groups(self) -> Records:
        assert self._group_search
        return list(Groups(self._server, self._group_search, self.users, self._group_fields).read())


def _place(group: Record) -> tuple[object, ...]:
    return group.key, group.origin, group.nesting_only, sorted(group.subgroups)


def _is_same(old: Record | BadRecord, new: Record | BadRecord) -> bool:
    if isinstance(old, Record) and isinstance(new, Record):
        return (old.raw, old.active) == (new.raw, new.active)
    return old == new
