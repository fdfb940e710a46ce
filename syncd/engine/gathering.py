"""Fetches the facts that the verdicts rest on, from the state, the source and the target."""

from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from itertools import filterfalse

import orjson

from syncd.core.blocks import Blocks
from syncd.core.claims import Claim
from syncd.core.grants import HOLDER_TYPES
from syncd.core.paths import MANAGER
from syncd.core.plan import LET_GO, GroupsSeen, Kind, Link, pending_manager
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Values
from syncd.core.wanted import MappedKind, Wanted
from syncd.engine.active_accounts import as_active_as_on_target, found_with_active
from syncd.engine.blocked import blocked_links, blocks_for
from syncd.engine.deleted_accounts import as_the_delete_left_them
from syncd.engine.grant_facts import asked_and_stored, with_existing_grants
from syncd.engine.job import Job
from syncd.engine.other_members import count_others
from syncd.engine.reading import Reading
from syncd.engine.unique_names import with_unique_names
from syncd.mapping.job import JobMapping
from syncd.mapping.mapper import Mapper
from syncd.mapping.snapshots import Known
from syncd.planning.adoption import identity, other_identities, probes
from syncd.planning.ancestors import with_risen_members
from syncd.planning.damaged_keys import leavers_like_new_keys, with_damaged_keys
from syncd.planning.drift import as_held
from syncd.planning.facts import Absence, JobFacts, KindFacts, MemberFacts
from syncd.planning.namesakes import with_namesakes
from syncd.planning.policy import Policy, policy_of
from syncd.planning.questions import (
    differing_members,
    doubtful_without_link,
    groups_due_for_deletion,
    links_needed,
    new_leavers_thought_inactive,
    new_names,
    open_records,
)
from syncd.planning.values_in_use import with_values_in_use
from syncd.state.user_ids import UserIds

_NAMES_WORTH_ASKING_FOR = 10_000

Observed = Mapping[str, Mapping[str, Values]]
"""What the target was seen to hold, by kind and key, where that is not what the state says."""


def known_to_state(
    job: Job, mapping: JobMapping, kinds: Mapping[str, Kind], observed: Observed, users: Set[str] | None = None
) -> Known:
    """A record that has drifted counts as changed. With `users`, the state seems to have no others."""
    digests = {name: job.links.digests(name) for name in kinds if name != USERS}
    ids: Mapping[str, str] = UserIds(job.links) if mapping.has_managers else {}
    if mapping.has_managers and users is None:
        digests[USERS], ids = job.links.digests_and_ids(USERS)
    elif USERS in kinds:
        digests[USERS] = job.links.digests(USERS, users)
    for name, drifted in observed.items():
        digests[name].update(dict.fromkeys(drifted))
    dropped = {name: set(mapping.kinds[name].paths) - set(kind.paths) for name, kind in kinds.items()}
    return Known(digests, ids, dropped, groups_seen(job), users)


def groups_seen(job: Job) -> GroupsSeen:
    """A state from before these were kept still knows the groups that it synced."""
    if (stored := job.store.job(job.name).groups_seen) is None:
        return GroupsSeen([name.casefold() for name in job.links.names(GROUPS).values()])
    return GroupsSeen(**orjson.loads(stored) or {})


def facts_from_state(
    job: Job, mapping: JobMapping, kinds: Mapping[str, Kind], reading: Reading, known: Known
) -> JobFacts:
    """Sets what was mapped beside what the state holds. Of the target, it asks only about names."""
    now, mapped = job.clock.earliest, reading.mapped
    by_kind = {name: _kind_facts(job, mapping.mappers[name], kind, reading, known, now) for name, kind in kinds.items()}
    faults = [*mapped.other_faults, *(fault for facts in by_kind.values() for fault in facts.mapped.faults)]
    rules = {name: mapped.kinds[name].grantees for name in HOLDER_TYPES if name in kinds}
    grants = asked_and_stored(job, rules, known.only_users)
    if USERS not in kinds or GROUPS not in kinds:
        return JobFacts(by_kind, faults=faults, grants=grants)
    listed, some = mapped.members, known.only_users
    stored = job.links.memberships() if some is None else job.links.memberships_of(some)
    if by_kind[GROUPS].traits.members_rise:
        listed = with_risen_members(listed, stored, by_kind[GROUPS], job.links.names(GROUPS))
    sizes = None if some is None else job.links.group_sizes()
    members = MemberFacts(
        listed, stored, mapped.incomplete_groups, sizes, job.links.unproven_memberships(), mapped.unsure_members
    )
    return JobFacts(by_kind, members, faults, grants)


def _kind_facts(job: Job, mapper: Mapper, kind: Kind, reading: Reading, known: Known, now: float) -> KindFacts:
    name, mapped = mapper.kind, reading.mapped
    records, digests = mapped.kinds[name], known.digests[name]
    some = known.only_users if name == USERS else None
    records = with_values_in_use(records, job.links.load(name, filter(digests.__contains__, records.alternatives)))
    policy = policy_of(job.settings, name)
    policy = replace(policy, create_only=mapper.create_only, claims_identity="externalId" in mapper.paths)
    if name == USERS and job.settings.users and job.settings.users.unique_name:
        records = with_unique_names(job, mapper, kind, records, policy)
    if _has_new_names(job, name, kind, records):
        records = with_namesakes(name, kind, records, job.links.names(name, some))
    left = job.links.left(name)
    managed = (len(digests) if some is None else job.links.count(name)) - len(left)
    absent = filterfalse(records.present.__contains__, digests)
    facts = KindFacts(
        name,
        kind,
        policy,
        job.traits(kind.shape),
        now,
        mapped=records,
        managed=managed,
        unseen=0 if some is None else managed - len(digests.keys() - left.keys()),
        absent={key: _absence(left.get(key), digests[key], policy) for key in absent},
    )
    newly_absent = {key for key in facts.absent if key not in left and key not in records.faults_by_key}
    needed = set(filter(digests.__contains__, links_needed(facts)))
    links = job.links.load(name, needed)
    # `plan` and `explain` hold no lock, so a run may have dropped a link since the digests were read.
    unlinked = needed.difference(links)
    if not policy.relink:
        missing = {key: links[key] for key in sorted(newly_absent & links.keys()) if key not in records.excluded}
        if name == USERS:
            missing |= job.links.load(name, leavers_like_new_keys(records, left, digests.__contains__))
            links |= missing
        records = with_damaged_keys(name, kind, records, missing, lambda key: key in digests and key not in left)
    return replace(
        facts,
        mapped=records,
        overlooked=reading.snapshot.overlooked(name, newly_absent) if newly_absent else (),
        absent={key: absence for key, absence in facts.absent.items() if key not in unlinked},
        links=links,
    )


def _has_new_names(job: Job, name: str, kind: Kind, records: MappedKind) -> bool:
    """Only then can two records have come to want one name. Loading every name takes long."""
    stored = job.links.names(name, records.wanted) if len(records.wanted) <= _NAMES_WORTH_ASKING_FOR else {}
    return any(stored.get(key) != kind.name(wanted.values) for key, wanted in records.wanted.items())


def _absence(left_at: float | None, digest: bytes | None, policy: Policy) -> Absence:
    return Absence(left_at, settled=digest in (policy.leaver_digest, LET_GO), let_go=digest == LET_GO)


def with_target(job: Job, facts: JobFacts, observed: Observed) -> JobFacts:
    """Adds what only the target can say, and whose it is according to the state."""
    kinds = {name: _kind_with_target(job, one, observed.get(name, {})) for name, one in facts.kinds.items()}
    facts = replace(facts, grants=with_existing_grants(job, facts.grants, kinds))
    if USERS not in kinds or GROUPS not in kinds:
        return replace(facts, kinds=kinds)
    members = replace(facts.members, names=_member_names(job, facts.members, kinds[USERS].blocked))
    if found := kinds[GROUPS].found:
        members = replace(members, on_target=job.target.members(kinds[GROUPS].kind.shape, {one.id for one in found}))
        kinds[USERS] = replace(kinds[USERS], ids=job.links.ids(USERS))
    return replace(facts, kinds=kinds, members=members)


def _kind_with_target(job: Job, facts: KindFacts, observed: Mapping[str, Values]) -> KindFacts:
    name, kind, records = facts.name, facts.kind, open_records(facts)
    links = dict(facts.links)
    for key in observed.keys() & links.keys():
        links[key] = links[key]._replace(values=observed[key], digest=None)
    found = []
    blocks = blocks_for(job.store, job.config, job.name) if name == USERS else Blocks()
    blocked = blocked_links(job.links, blocks)
    links = blocked | links
    leavers = as_active_as_on_target(job, kind, {key: links[key] for key in new_leavers_thought_inactive(facts)})
    facts = replace(facts, not_shown_as_off={key for key, link in leavers.items() if link.values["active"] is None})
    links |= leavers
    if name == USERS:
        links |= as_the_delete_left_them(job, kind, {key: links[key] for key in records.keys() & links.keys()})
    asked = [probe for key, one in records.items() if key not in links for probe in probes(kind, one.values)]
    with_choices = facts.mapped.alternatives.keys() & records.keys() - links.keys()
    asked += [other for key in sorted(with_choices) for other in other_identities(facts, key)]
    if asked := [*asked, *new_names(replace(facts, links=links))]:
        job.control.checkpoint(f"looking for existing {name}")
        found = list(job.target.find(kind.shape_with(["active"] if name == USERS else []), asked))
    newcomers = {key: one for key, one in records.items() if key not in links} if blocks else {}
    found_ids = [resource.id for resource in found]
    claims = job.links.claims(name, [*(link.id for link in links.values()), *found_ids], job.neighbours)
    links |= _with_newly_mapped(job, kind, records, links, claims)
    owners = job.links.owners(name, found_ids)
    links |= job.links.load(name, owners.keys() - links.keys())
    if found and name == USERS:
        # By today's ids, since a run may have relinked a key while `plan` was reading.
        off = {id_ for key, id_ in owners.items() if key in links and links[key].is_off_by_syncd}
        found = found_with_active(job, kind, found, off, blocks, newcomers)
    managers = {pending_manager(one.values) for one in records.values()} if MANAGER in kind.paths else ()
    others = count_others(job, kind.shape, {key: links[key].id for key in groups_due_for_deletion(facts)})
    ids = job.links.ids(name, managers) | owners
    leaves_out_false = job.lessons.leaves_out_false(kind.type, "active")
    facts = replace(facts, blocks=blocks, blocked=sorted(blocked), leaves_out_false=leaves_out_false)
    return replace(
        facts, links=links, found=found, claims=claims, ids=ids, others=others, unadopted=_unadopted(job, facts)
    )


def _unadopted(job: Job, facts: KindFacts) -> list[str]:
    asked = [
        (key, probe) for key, values in doubtful_without_link(facts).items() for probe in probes(facts.kind, values)
    ]
    found = list(job.target.find(facts.kind.shape, [probe for _, probe in asked])) if asked else []
    owned = set(job.links.owners(USERS, [one.id for one in found]).values())
    active = [one.values for one in found if one.id not in owned and one.values.get("active") is not False]
    ways = {tuple(probe) for _, probe in asked}
    identities = {(way, identity(way, values)) for way in ways for values in active}
    return list(dict.fromkeys(key for key, probe in asked if (tuple(probe), identity(probe, probe)) in identities))


def _with_newly_mapped(
    job: Job, kind: Kind, records: Mapping[str, Wanted], links: Mapping[str, Link], claims: Mapping[str, list[Claim]]
) -> dict[str, Link]:
    """The links that have no value for an attribute that has just been added to the mapping, with the target's."""
    lacking = {}
    for key in records.keys() & links.keys():
        link = links[key]
        claimed = {path for claim in claims.get(link.id, ()) for path in claim.values}
        if paths := records[key].values.keys() - link.values.keys() - claimed:
            lacking[link.id] = (key, paths)
    completed = {}
    for id_, resource in job.target.fetch(kind.shape, lacking).items() if lacking else ():
        key, paths = lacking[id_]
        actual = as_held(records[key].values, {path: resource.values.get(path) for path in paths})
        completed[key] = links[key]._replace(values=links[key].values | actual)
    return completed


def _member_names(job: Job, members: MemberFacts, blocked: Collection[str]) -> dict[str, dict[str, str]]:
    """People read names, not keys."""
    groups = {group for group, stored in members.stored.items() if blocked and not stored.isdisjoint(blocked)}
    users = set(blocked)
    for group, differing in differing_members(members):
        groups.add(group)
        users |= differing
    return {GROUPS: job.links.names(GROUPS, groups), USERS: job.links.names(USERS, users)}
