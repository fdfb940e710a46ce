"""From a snapshot to what one job wants of its target."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from hashlib import blake2b
from importlib.metadata import version

import orjson

from syncd.core.paths import MANAGER
from syncd.core.plan import GroupsSeen
from syncd.core.records import GROUPS, USERS, BadRecord, Record
from syncd.core.snapshot import Snapshot
from syncd.core.wanted import Fault, MappedKind
from syncd.mapping.conditions import grantees_of
from syncd.mapping.enrichment import Enrichment
from syncd.mapping.expressions import GROUP_NAMES, TODAY, Fields
from syncd.mapping.group_names import GroupIndex
from syncd.mapping.groups import SourceGroups, source_groups
from syncd.mapping.job import JobMapping
from syncd.mapping.joins import Partners
from syncd.mapping.managers import Managers
from syncd.mapping.nesting import Nesting
from syncd.mapping.outlines import Outline
from syncd.mapping.records import Surroundings, map_records
from syncd.mapping.rule_groups import RuleGroups, rule_groups

# Raised when a record that was accepted may now be bad, so that every record is looked at once more.
_EDITION_OF_THE_RULES = 4


@dataclass(frozen=True)
class Known:
    """What lets the mapping save work. With none of it, every record in scope is mapped in full."""

    digests: Mapping[str, Mapping[str, bytes | None]] = field(default_factory=dict)
    """Of the linked records, by kind and key."""
    user_ids: Mapping[str, str] = field(default_factory=dict)
    """Needed only where a manager is mapped."""
    dropped: Mapping[str, Collection[str]] = field(default_factory=dict)
    """The paths for which the target has no place, by kind."""
    groups_seen: GroupsSeen | None = None
    """Without it, no group counts as vanished."""
    only_users: Set[str] | None = None
    """Where the digests, like the snapshot, are of a few users alone."""


@dataclass(frozen=True)
class MappedJob:
    kinds: Mapping[str, MappedKind]
    other_faults: Sequence[Fault]
    """Of joined sources, and of the groups that expressions read."""
    incomplete_groups: Collection[str]
    """Those that may have more members than were read."""
    unsure_members: Mapping[str, set[str]]
    """By group, the users of whom its rule cannot tell."""
    members: Mapping[str, set[str]]
    """The users who are or may be in scope, of each group in scope, where the job syncs both."""
    outsiders: int
    """How many members were left out of those."""
    unknown_groups: Collection[str]
    """The names that expressions asked for, and that no group has."""
    joined: Sequence[Partners]
    groups_seen: GroupsSeen
    nesting: Nesting
    around_users: Surroundings | None

    @property
    def faults(self) -> list[Fault]:
        return [*self.other_faults, *(fault for mapped in self.kinds.values() for fault in mapped.faults)]


def map_snapshot(mapping: JobMapping, snapshot: Snapshot, enrichment: Enrichment, known: Known) -> MappedJob:
    kinds: dict[str, MappedKind] = {}
    around: dict[str, Surroundings] = {}

    def map_kind(kind: str, records: Iterable[Record | BadRecord], enrichment: Enrichment) -> None:
        around[kind] = _surroundings(mapping, kind, snapshot, enrichment, known)
        if kind == GROUPS:
            around[kind] = replace(around[kind], unconditional={group.key for group in by_rule.records})
        digests = known.digests.get(kind, {})
        if enrichment.groups and enrichment.groups.may_hide_changes:
            digests = dict.fromkeys(digests)
        mapper = mapping.mappers[kind]
        kinds[kind] = map_records(mapper, records, around[kind], digests)
        if mapper.grants:
            fields_of = partial(around[kind].fields_of, names=mapper.names)
            kinds[kind] = replace(kinds[kind], grantees=grantees_of(mapper, records, fields_of, kinds[kind]))

    # A streamed snapshot has no groups until its users have passed, so they come first only if the users need them.
    groups, index, by_rule = None, None, RuleGroups()
    if mapping.reads_groups or mapping.group_attribute:
        groups = source_groups(mapping, snapshot, enrichment)
    if USERS in mapping.kinds:
        users = groups.users if groups and groups.users is not None else snapshot.records[USERS]
        if groups and mapping.reads_groups:
            index = _index(mapping, groups, users, known)
        map_kind(USERS, users, replace(enrichment, groups=index))
        if mapping.rules:
            fields_of = partial(around[USERS].fields_of, names=mapping.user_names)
            mapper, manager_key = mapping.mappers[USERS], around[USERS].manager_key
            by_rule = rule_groups(mapping.rules, mapper, users, fields_of, kinds[USERS], manager_key)
    groups = groups or source_groups(mapping, snapshot, enrichment)
    if GROUPS in mapping.kinds:
        map_kind(GROUPS, [*_groups_to_map(mapping, groups, kinds.get(USERS), known), *by_rule.records], enrichment)
    for kind in mapping.settings.resources:
        map_kind(kind, snapshot.records[kind], enrichment)

    nesting = groups.nesting.beside(by_rule.records)
    members, outsiders = _members(nesting, kinds, around[GROUPS].unconditional if GROUPS in around else ())
    joined_faults = [fault for partners in enrichment.joined for fault in partners.faults]
    return MappedJob(
        kinds,
        other_faults=[*joined_faults, *groups.faults, *(index.faults() if index else ()), *by_rule.faults],
        unsure_members=by_rule.unsure,
        incomplete_groups=groups.nesting.incomplete(groups.bad_keys),
        members=members,
        outsiders=outsiders,
        unknown_groups=frozenset(index.unknown if index else ()),
        joined=enrichment.joined,
        groups_seen=index.seen if index else GroupsSeen(),
        nesting=nesting,
        around_users=around.get(USERS),
    )


def _index(mapping: JobMapping, groups: SourceGroups, users: Iterable[Record | BadRecord], known: Known) -> GroupIndex:
    from_users = any(user.groups is not None for user in users if isinstance(user, Record))
    outline = Outline.of_all([*mapping.mappers[USERS].outlines.values(), *(r.outline for r in mapping.rules.values())])
    seen, strict = known.groups_seen, mapping.settings.guard.strict
    return GroupIndex(groups.nesting, groups.bad_keys, outline, seen, from_users, strict, users, known.only_users)


def _groups_to_map(
    mapping: JobMapping, groups: SourceGroups, users: MappedKind | None, known: Known
) -> list[Record | BadRecord]:
    records = [record for record in groups.records if isinstance(record, BadRecord) or not record.nesting_only]
    if mapping.group_attribute and users:
        # A value that only people out of scope have makes no group.
        records = [group for group in groups.nesting.groups.values() if any(map(users.has, group.members))]
    if not users or not users.groups_out_of_scope:
        return records
    # Nor does a name that only rows out of scope have, though a group that is there already stays.
    needless = set(users.groups_out_of_scope).difference(known.digests.get(GROUPS, ()))
    return [record for record in records if record.key not in needless]


def _members(
    nesting: Nesting, kinds: Mapping[str, MappedKind], by_rule: Collection[str]
) -> tuple[dict[str, set[str]], int]:
    if USERS not in kinds or GROUPS not in kinds:
        return {}, 0
    users, members, outsiders = kinds[USERS], {}, 0
    for group in kinds[GROUPS].present:
        everyone = nesting.members(group)
        beyond = everyone.difference(users.present).difference(users.faults_by_key)
        with_other_rows = () if group in by_rule else users.own_groups.keys() & everyone
        by_rows_out_of_scope = {user for user in with_other_rows if group not in users.own_groups[user]}
        members[group] = everyone - beyond - by_rows_out_of_scope if beyond or by_rows_out_of_scope else everyone
        outsiders += len(beyond) + nesting.groups[group].strangers
    return members, outsiders


def _surroundings(
    mapping: JobMapping, kind: str, snapshot: Snapshot, enrichment: Enrichment, known: Known
) -> Surroundings:
    names = mapping.user_names if kind == USERS else mapping.names_read(kind)
    added: Callable[[Record], Fields] | None = None
    if kind == USERS and (mapping.joins or GROUP_NAMES in names):
        added = enrichment.of_user
    elif TODAY in names:
        added = enrichment.day_alone
    salt, dropped = _salt(mapping, kind, enrichment.today), known.dropped.get(kind, ())
    mapper, is_user = mapping.mappers[kind], kind == USERS
    # A name with a dot is not in a record's own fields.
    is_added_to = is_user and (bool(mapping.joins) or any("." in name for name in mapper.names_behind(MANAGER)))
    around = Surroundings(
        salt,
        added,
        has_rows=is_user and (snapshot.has_rows or mapper.primary is not None),
        ids=known.user_ids if is_user else {},
        dropped=dropped,
        needs_groups=mapping.reads_groups or GROUPS in mapping.kinds,
        goes_by_raw=not mapper.sensitive_names and not is_added_to,
        groups_of=enrichment.groups.fingerprint if enrichment.groups else None,
    )
    if not is_user or not mapping.has_managers:
        return around
    managers = Managers(mapper, snapshot, mapping.manager_field, partial(around.fields_of, names=mapper.names))
    return replace(around, manager_key=managers.key_of)


def _salt(mapping: JobMapping, kind: str, today: date) -> bytes:
    settings, mapper = mapping.settings, mapping.mappers[kind]
    public = {path: given for path, given in mapper.templates.items() if path not in mapper.sensitive}
    parts: list[object] = [version("syncd"), _EDITION_OF_THE_RULES, public, settings.tables, settings.date_order]
    parts.append(settings.kinds[kind].model_dump(exclude={"map", "also_map", "grants", "rules"}))
    # `active` and `externalId` are mapped also without a template.
    parts.append(mapper.paths)
    parts.append(settings.guard.strict)
    parts.append(today if TODAY in mapper.names else None)
    return blake2b(orjson.dumps(parts, default=str), digest_size=16).digest()
