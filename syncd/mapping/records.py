"""Sorts one kind's records into unchanged, changed, out of scope and bad."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from operator import attrgetter
from typing import Any

import orjson

from syncd.core.caching import cached_property
from syncd.core.digests import with_managers_account
from syncd.core.keys import Lookalikes
from syncd.core.paths import MANAGER
from syncd.core.records import USERS, BadRecord, Record
from syncd.core.resources import Values
from syncd.core.wanted import Cause, Certainty, Fault, MappedKind, Wanted, listed
from syncd.mapping.expressions import GROUP_NAMES, JOIN_FAULT, Fields
from syncd.mapping.group_names import GroupNames, Uncertain
from syncd.mapping.managers import SeveralManagers, mangled_manager
from syncd.mapping.mapper import Mapper, Unmappable
from syncd.mapping.rows import Disagreement, Row, SeveralRows, in_all_their_groups, person_of

MAX_KEY_CHARACTERS = 500
_DIGEST_BYTES = 16


@dataclass(frozen=True)
class Surroundings:
    """What a record's values depend on besides the record."""

    salt: bytes
    """Stands for the mapping, and for the day if it reads that."""
    added_fields: Callable[[Record], Fields] | None = None
    manager_key: Callable[[str], str | None] | None = None
    ids: Mapping[str, str] = field(default_factory=dict)
    """The linked users' ids, where a manager is mapped."""
    dropped: Collection[str] = ()
    """The mapped paths for which the target has no place."""
    needs_groups: bool = False
    """Whether the job has a use for the groups that a user's record names."""
    goes_by_raw: bool = False
    """Whether a record's bytes, its groups and its manager say all that there is to say of it."""
    groups_of: Callable[[Record], bytes] | None = None
    """Stands for a user's groups, where expressions read them."""
    has_rows: bool = False
    """Whether several records with one key are one person."""
    unconditional: Collection[str] = ()
    """The keys that are in scope whatever `where` says."""

    def fields_of(self, record: Record, names: Iterable[str]) -> Fields:
        if not self.added_fields:
            return record.fields
        return {**{name: record.fields.get(name, ()) for name in names}, **self.added_fields(record)}


def map_records(
    mapper: Mapper, records: Iterable[Record | BadRecord], around: Surroundings, digests: Mapping[str, bytes | None]
) -> MappedKind:
    """A record whose digest is in `digests` is unchanged, and is not mapped again."""
    return _Sorter(mapper, around, digests).sort(records)


def _is_sound(key: str) -> bool:
    return 0 < len(key) <= MAX_KEY_CHARACTERS and (key.isprintable() or min(key) >= " ")


class _Sorter:
    def __init__(self, mapper: Mapper, around: Surroundings, digests: Mapping[str, bytes | None]) -> None:
        self._mapper = mapper
        self._around = around
        self._digests = digests
        self._names = sorted(mapper.names)
        # A stored digest of a password could be guessed at.
        self._digested = sorted(mapper.names - mapper.sensitive_names - {GROUP_NAMES})
        self._present: dict[str, str] = {}
        self._wanted: dict[str, Wanted] = {}
        self._faults: list[Fault] = []
        self._managers: dict[str, str] = {}
        self._unknown_managers: dict[str, str] = {}
        self._unsure_managers: set[str] = set()
        self._several: set[str] = set()
        self._secrets: dict[str, Values] = {}
        self._alternatives: dict[str, dict[str, list[Any]]] = {}
        self._origins_of_shared_keys: dict[str, list[str]] = {}
        self._excluded: set[str] = set()
        self._own_groups: dict[str, tuple[str, ...]] = {}
        self._groups_of_excluded: set[str] = set()
        self._doubtful: dict[str, dict[str, Certainty]] = {}
        """By key and origin, what is certain of each record that may be in scope and gives no wanted values."""

    def sort(self, records: Iterable[Record | BadRecord]) -> MappedKind:
        can_be_joined = self._around.has_rows and isinstance(records, Sequence)
        if self._around.has_rows and isinstance(records, Sequence):
            records = self._without_several_rows(records)
        for record, digest in self._take_in(records):
            self._map_if_manager_is_new(record, digest)
        if self._around.has_rows and self._origins_of_shared_keys and not can_be_joined:
            raise SeveralRows
        # Where a person may have several rows, the one that cannot be read is what gets reported.
        for key, origins in () if can_be_joined else self._origins_of_shared_keys.items():
            self._refuse(key, f"{listed(origins)} have the same key. Remove one, or give it its own", Cause.SHARED_KEY)
        excluded_groups = self._groups_of_excluded
        return MappedKind(
            self._present,
            self._wanted,
            self._faults,
            self._managers,
            self._secrets,
            self._excluded,
            certainties={key: self._certainty(key) for key in self._doubtful},
            own_groups={
                key: self._own_groups[key] for key in self._excluded | self._several if key in self._own_groups
            },
            groups_out_of_scope=excluded_groups and excluded_groups.difference(*self._own_groups.values()),
            alternatives=self._alternatives,
            unknown_managers=self._unknown_managers,
            unsure_managers=self._unsure_managers,
        )

    def _without_several_rows(self, records: Sequence[Record | BadRecord]) -> Sequence[Record | BadRecord]:
        """Takes in the people who have several rows in scope, and gives all other records."""
        counts = Counter(map(attrgetter("key"), records))
        if len(counts) == len(records):
            return records
        others: list[Record | BadRecord] = []
        by_key: dict[str, list[Record]] = {}
        unreadable = {record.key for record in records if isinstance(record, BadRecord)}
        for record in records:
            if isinstance(record, BadRecord) or counts[record.key] == 1 or not _is_sound(record.key):
                others.append(record)
            elif (in_scope := self._mapper.scope_of(self._around.fields_of(record, self._names))) is True:
                by_key.setdefault(record.key, []).append(record)
            else:
                others.append(record)
                unreadable.update([record.key] * (in_scope is None))
        for key, rows in by_key.items():
            if not rows[1:]:
                others += rows
            else:
                self._add_person(key, rows, is_whole=key not in unreadable)
        return others

    def _add_person(self, key: str, records: list[Record], is_whole: bool) -> None:
        """Unless `is_whole`, they have another row, which is reported since it cannot be read."""
        rows = [Row(record, self._around.fields_of(record, self._names)) for record in in_all_their_groups(records)]
        self._present[key] = records[0].origin
        self._several.add(key)
        self._note_groups(rows[0].record)
        try:
            if bad := next((one for one in records if one.groups_fault and self._around.needs_groups), None):
                raise Unmappable(f"{bad.origin}: {bad.groups_fault}")
            (record, fields), values = person_of(self._mapper, rows, lambda row: self._manager(*row))
            self._refuse_ambiguous_rights(fields, values)
        except (Unmappable, Uncertain) as error:
            self._doubt_person(rows, error, groups_differ=len({frozenset(one.groups or ()) for one in records}) > 1)
            return
        self._present[key], manager = record.origin, values.get(MANAGER)
        digests = sorted(self._digest(*row, manager) for row in rows)
        digest = blake2b(b"".join(one[:_DIGEST_BYTES] for one in digests), digest_size=_DIGEST_BYTES).digest()
        digest = with_managers_account(digest, self._around.ids.get(manager or ""))
        if digest != self._digests.get(key) or not is_whole or (manager and manager not in self._around.ids):
            self._want(record, values, manager, digest)
        elif manager:
            self._managers[key] = manager

    def _doubt_person(self, rows: Sequence[Row], error: Exception, groups_differ: bool) -> None:
        key = rows[0].record.key
        if str(error):
            self._refuse(key, str(error), Cause.SHARED_KEY if isinstance(error, Disagreement) else Cause.UNREADABLE)
        else:
            self._faults.append(Fault(self._mapper.kind, key, "", Cause.BAD_GROUP))
        agreed = error.agreed if isinstance(error, Disagreement) else None
        # `_certainty` expects each row in doubt to have named its groups.
        for record, _ in rows[1:]:
            self._note_groups(record)
        for record, fields in rows:
            certainty = self._certainty_of(record, fields) if agreed is None else Certainty(agreed, True, True)
            # Of two people under one key, either may be the one whose groups have ended.
            are_two = isinstance(error, Disagreement) and agreed is None and groups_differ
            self._doubt(record, certainty._replace(in_scope=False) if are_two else certainty)

    def _refuse_ambiguous_rights(self, fields: Fields, values: Values) -> None:
        if isinstance(groups := fields.get(GROUP_NAMES), GroupNames):
            groups.refuse_ambiguous(values[path] for path in self._mapper.rights_from_groups)

    def _take_in(self, records: Iterable[Record | BadRecord]) -> list[tuple[Record, bytes]]:
        """Gives the unchanged records whose managers have no account, each with its digest."""
        around, present, digests, ids = self._around, self._present, self._digests, self._around.ids
        groups_of, has_managers = around.groups_of, around.manager_key is not None
        salted = [blake2b(around.salt + active, digest_size=16) for active in (b"0", b"1")]
        awaiting: list[tuple[Record, bytes]] = []
        for record in records:
            if isinstance(record, BadRecord):
                self._refuse(record.key, f"{record.origin}: {record.message}")
                self._doubt(record, Certainty(memberships=self._mapper.kind == USERS and not record.hides_groups))
                continue
            if record.raw is None or not around.goes_by_raw:
                self._add(record, None)
                continue
            # Nearly every record of nearly every run ends here, without being decoded.
            key, hasher, manager = record.key, salted[record.active].copy(), None
            hasher.update(record.raw)
            if groups_of:
                hasher.update(groups_of(record))
            if has_managers:
                try:
                    manager = self._manager(record, record.fields)
                except Unmappable:
                    self._add(record, None)
                    continue
                hasher.update(manager.encode() if manager else b"")
            digest = with_managers_account(hasher.digest(), ids.get(manager)) if manager else hasher.digest()
            if digest != digests.get(key) or key in present or record.groups_fault:
                self._add(record, digest)
                continue
            present[key] = record.origin
            if manager:
                self._managers[key] = manager
                if manager not in ids:
                    awaiting.append((record, digest))
            if record.groups is not None:
                self._note_groups(record)
        return awaiting

    def _map_if_manager_is_new(self, record: Record, digest: bytes) -> None:
        key = record.key
        if self._managers[key] in self._wanted and key not in self._doubtful:
            del self._present[key], self._managers[key]
            self._own_groups.pop(key, None)
            self._add(record, digest)

    def _add(self, record: Record, digest: bytes | None) -> None:
        key = record.key
        if not _is_sound(key):
            limit = f"one line of 1 to {MAX_KEY_CHARACTERS} characters"
            self._refuse(None, f"{record.origin}: its key is not {limit}. Correct it in the source")
            return
        fields = self._around.fields_of(record, self._names)
        try:
            may_be_in_scope = self._map(record, fields, digest)
        except (Uncertain, Unmappable) as error:
            if may_be_in_scope := self._mapper.scope_of(fields) is not False:
                self._add_bad(record, fields, error)
        if not may_be_in_scope:
            self._excluded.add(key)
            self._groups_of_excluded.update(record.groups or ())
        elif record.groups is not None:
            self._note_groups(record)

    def _map(self, record: Record, fields: Fields, digest: bytes | None) -> bool:
        """False for a record that is out of scope."""
        key, manager = record.key, self._manager(record, fields)
        digest = digest or self._digest(record, fields, manager)
        # A manager who has no account yet may get one in this run.
        unchanged = digest == self._digests.get(key) and (not manager or manager in self._around.ids)
        if not unchanged and key not in self._around.unconditional and not self._mapper.selects(fields):
            return False
        if key in self._present:
            self._origins_of_shared_keys.setdefault(key, [self._present[key]]).append(record.origin)
            self._doubt(record, self._certainty_of(record, fields))
            return True
        self._present[key] = record.origin
        if record.groups_fault and self._around.needs_groups:
            raise Unmappable(record.groups_fault)
        if not unchanged:
            # A source's own fields may decode themselves at each look.
            fields = fields if type(fields) is dict else {name: fields.get(name, ()) for name in self._names}
            values = self._mapper.values(record, fields)
            self._refuse_ambiguous_rights(fields, values)
            self._want(record, values, manager, digest)
            if alternatives := self._mapper.alternatives(fields):
                self._alternatives[key] = alternatives
        elif manager:
            self._managers[key] = manager
        return True

    def _add_bad(self, record: Record, fields: Fields, error: Exception) -> None:
        if cause := str(error) or record.groups_fault:
            advice = f"{'' if cause.endswith(('.', '?')) else '.'} {record.advice}" if record.advice else ""
            self._refuse(record.key, f"{record.origin}: {cause}{advice}")
        else:
            self._faults.append(Fault(self._mapper.kind, record.key, "", Cause.BAD_GROUP))
        self._doubt(record, self._certainty_of(record, fields))

    def _note_groups(self, record: Record) -> None:
        self._own_groups[record.key] = self._own_groups.get(record.key, ()) + (record.groups or ())

    def _doubt(self, record: Record | BadRecord, certainty: Certainty) -> None:
        if record.key is not None:
            self._doubtful.setdefault(record.key, {})[record.origin] = certainty

    def _certainty_of(self, record: Record, fields: Fields) -> Certainty:
        in_scope = self._mapper.scope_of(fields) is True
        return Certainty(self._mapper.certain_values(record, fields), in_scope, not record.groups_fault)

    def _certainty(self, key: str) -> Certainty:
        """That on which all the key's records agree."""
        each = list(self._doubtful[key].values())
        if key in self._present and self._present[key] not in self._doubtful[key]:
            each.append(Certainty(self._wanted[key].values if key in self._wanted else {}, True, True))
        agreed = {p: v for p, v in each[0].values.items() if all(p in o.values and o.values[p] == v for o in each)}
        # Of several groups with one key, only one's members were kept.
        is_listed = self._mapper.kind == USERS or (len(each) == 1 and key in self._present)
        # A group that only some of its rows name may have ended with one of them.
        have_same_groups = all(rows == len(each) for rows in Counter(self._own_groups.get(key, ())).values())
        in_scope = any(one.in_scope for one in each) and have_same_groups
        return Certainty(agreed, in_scope, is_listed and all(one.memberships for one in each))

    def _want(self, record: Record, values: Values, manager: str | None, digest: bytes) -> None:
        if self._around.manager_key:
            values[MANAGER] = {"key": manager} if manager else None
        if self._mapper.sensitive:
            self._secrets[record.key] = {path: values.pop(path) for path in self._mapper.sensitive}
        for path in self._around.dropped:
            del values[path]
        # With no digest, it is looked at again once the reference fits one user, or none.
        self._wanted[record.key] = Wanted(
            values, None if record.key in self._unsure_managers else digest, record.origin
        )

    def _manager(self, record: Record, fields: Fields) -> str | None:
        if not self._around.manager_key or not (reference := self._mapper.manager(fields)):
            return None
        try:
            manager, is_unsure = self._around.manager_key(reference), False
        except SeveralManagers:
            manager, is_unsure = None, True
        if manager is None:
            # The person may have another row, which is the one that counts.
            if self._mapper.scope_of(self._around.fields_of(record, self._names)) is not False:
                self._unknown_managers[record.key] = reference
                self._unsure_managers.update([record.key] * is_unsure)
        elif manager == reference and manager not in self._around.ids and self._around.ids:
            self._refuse_mangled_manager(manager)
        return manager

    @cached_property
    def _keys_with_accounts(self) -> Lookalikes:
        return Lookalikes(self._around.ids)

    def _refuse_mangled_manager(self, reference: str) -> None:
        if any(map(str.isdecimal, reference)) and (meant := self._keys_with_accounts.of(reference)):
            raise mangled_manager(reference, meant[0])

    def _digest(self, record: Record, fields: Fields, manager: str | None) -> bytes:
        parts: list[Any] = [
            record.active,
            manager,
            fields.get(JOIN_FAULT),
            *(fields.get(name, ())[:] for name in self._digested),
        ]
        groups = self._around.groups_of(record) if self._around.groups_of else b""
        digest = blake2b(self._around.salt + orjson.dumps(parts, default=str) + groups, digest_size=16).digest()
        return with_managers_account(digest, self._around.ids.get(manager or ""))

    def _refuse(self, key: str | None, message: str, cause: Cause = Cause.UNREADABLE) -> None:
        if not message.endswith((".", "?")):
            message += "."
        if key is None:
            message += (
                " Until then, syncd disables nobody who is missing from the source, since this may be their record."
            )
        self._faults.append(Fault(self._mapper.kind, key, message, cause))
