"""Takes a job from its source to its plan. Each step makes a new value from those before it."""

import math
from collections.abc import Collection, Mapping, Set
from dataclasses import replace
from typing import NamedTuple

from syncd.core.errors import StateError, UnknownKey
from syncd.core.plan import Kind, Plan, pending_manager
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.snapshot import Snapshot
from syncd.core.wanted import MappedKind
from syncd.core.writes import Op
from syncd.engine import notices
from syncd.engine.feeds import Feed
from syncd.engine.gathering import Observed, facts_from_state, known_to_state, with_target
from syncd.engine.holding import stored_plan
from syncd.engine.job import Job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.memory import past_of
from syncd.engine.reading import Reader, Reading, open_reader
from syncd.mapping.differences import of_users
from syncd.mapping.expressions import TODAY
from syncd.planning.adoption import reused_key
from syncd.planning.facts import JobFacts, KindFacts
from syncd.planning.guard import Review, counted_as_when_held, review
from syncd.planning.judgement import Judgement, judge
from syncd.planning.narrowing import narrowed
from syncd.planning.planner import make_plan
from syncd.planning.policy import policy_of
from syncd.planning.trips import Past

Secrets = Mapping[str, Mapping[str, Values]]
"""The sensitive values by kind and key. They travel beside a plan, never in it."""


class Prepared(NamedTuple):
    plan: Plan
    review: Review
    secrets: Secrets
    notices: list[str]
    is_narrow: bool = False
    """It was planned from only the users whom a change can have touched."""
    only: tuple[str, str] | None = None
    """The kind and key of the one record that was asked for."""
    refused_renames: Collection[str] = ()
    """The keys of the linked users whose names another account has."""


class Stages(NamedTuple):
    """What each stage gave. A run keeps only the last, since the others are large."""

    reading: Reading
    judgement: Judgement
    prepared: Prepared


def prepare(job: Job, only: str | None = None, observed: Observed | None = None, feed: Feed | None = None) -> Prepared:
    with open_reader(job.config, job.name, job.control) as reader:
        kinds = _checked_kinds(job, reader)
        snapshot = feed.take(job) if feed else None
        if only is not None and not observed:
            snapshot = snapshot or (None if reader.mapping.can_stream else reader.kept_snapshot())
            stages = snapshot and _for_one_user(job, reader, kinds, snapshot, only)
            return (stages or _from_reading(job, reader, kinds, snapshot, only)).prepared
        stages, users = None, feed.users_concerned(job, reader) if feed else None
        if feed and users is not None:
            stages = _from_reading(job, reader, kinds, feed.of_users(users), users=users)
            if not _is_conclusive(job, stages, users):
                stages, users = None, None
        stages = stages or _from_reading(job, reader, kinds, snapshot, only, observed)
        if feed:
            feed.note(reader, stages.reading.mapped.kinds.get(USERS, MappedKind()), users)
        return stages.prepared._replace(is_narrow=users is not None)


def stages_about(job: Job, reader: Reader, who: str) -> Stages:
    """With the records. They are of this user alone where the state knows them and there is nothing to do."""
    kinds, snapshot = _checked_kinds(job, reader), reader.kept_snapshot()
    key = job.links.key_named(USERS, who)
    if key is not None and (key == who or all(record.key != who for record in snapshot.records[USERS])):
        stages = _for_one_user(job, reader, kinds, snapshot, key)
        # Another record may want the name of a user who is out of scope.
        is_meant = stages and (key == who or key in stages.reading.mapped.kinds[USERS].present)
        if stages and is_meant and not stages.prepared.plan.changes:
            return stages
    return _from_reading(job, reader, kinds, snapshot)


def _for_one_user(job: Job, reader: Reader, kinds: Mapping[str, Kind], snapshot: Snapshot, key: str) -> Stages | None:
    """None unless the user stays, under the same name. Anything else may depend on other records."""
    if not reader.mapping.can_be_narrowed or not (name := job.links.names(USERS, [key]).get(key)):
        return None
    if not any(record.key == key for record in snapshot.records[USERS]):
        return None
    stages = _from_reading(job, reader, kinds, of_users(snapshot, {key}), key, users={key})
    mapped, plan = stages.reading.mapped.kinds[USERS], stages.prepared.plan
    wanted = mapped.wanted.get(key)
    manager = pending_manager(wanted.values) if wanted else mapped.managers.get(key)
    # A manager may be about to get an account, or to lose it.
    if manager and (not job.links.ids(USERS, [manager]) or policy_of(job.settings, USERS).deletes(0, math.inf)):
        return None
    is_plain = not wanted or kinds[USERS].name(wanted.values) == name
    return stages if is_plain and not plan.problems and _is_conclusive(job, stages, {key}) else None


def _checked_kinds(job: Job, reader: Reader) -> dict[str, Kind]:
    """What can fail quickly does so before the source is read."""
    job.verify_keys(reader.mapping.keys)
    kinds = kinds_on_target(job.target, job.name, reader.mapping)
    job.target.check(next(iter(kinds.values())).shape)
    return kinds


def _from_reading(
    job: Job,
    reader: Reader,
    kinds: Mapping[str, Kind],
    snapshot: Snapshot | None,
    only: str | None = None,
    observed: Observed | None = None,
    users: Set[str] | None = None,
) -> Stages:
    """Without a snapshot, it reads the source. With `users`, the snapshot has no others."""
    mapping, revision, observed = reader.mapping, job.store.job(job.name).revision, observed or {}
    rekeyed = job.verify_keys(mapping.keys)
    known = known_to_state(job, mapping, kinds, observed, users)
    reading = Reading(snapshot, reader.map(snapshot, known)) if snapshot else reader.read(known)
    facts = facts_from_state(job, mapping, kinds, reading, known)
    for name in filter(rekeyed.__contains__, kinds):
        _refuse_reused_key(job, facts.kinds[name])
    chosen = None if only is None else (_kind_of(job, facts, only), only)
    if chosen:
        facts = narrowed(facts, chosen[0], {chosen[1]})
    facts = with_target(job, facts, observed)
    judgement = judge(facts)
    blank = Plan(job.name, job.target.address, revision, mapping.keys, kinds)
    plan = make_plan(blank, facts, judgement)
    if only is not None:
        plan = replace(plan, unchanged=int(not plan.changes and not plan.problems))

    if job.settings.guard.let_through and (earlier := stored_plan(job.store, job.name)):
        plan = counted_as_when_held(plan, earlier[0])
    past = past_of(job, plan, reads_today=any(TODAY in mapper.names for mapper in mapping.mappers.values()))
    plan = replace(
        plan, groups_seen=reading.mapped.groups_seen, exported=_exported(reader.exported(reading.snapshot), plan, past)
    )
    reviewed = review(plan, job.settings.guard, past)

    remarks = list(reading.snapshot.remarks())
    if users is None:
        remarks += notices.about_outsiders(reading.mapped) + notices.about_managers(reading.mapped)
    remarks += notices.about_numbered_names(facts, plan) + notices.about_blocks(judgement)
    remarks += notices.about_unknown_groups(reading.mapped) + notices.about_joins(reading.mapped)
    remarks += notices.about_comparisons(reader) + notices.about_groups_let_go(judgement)
    remarks += notices.about_enabled_adoptions(plan) + notices.about_clock(job.clock) + notices.about_strict(reviewed)
    remarks += notices.about_adoptions_left_off(judgement, plan)
    if plan.changes:
        remarks += [*notices.about_mapping(job.target, mapping, kinds), *facts.grants.warnings]
    secrets = {name: mapped.secrets for name, mapped in reading.mapped.kinds.items()}
    prepared = Prepared(plan, reviewed, secrets, remarks, only=chosen, refused_renames=_refused_renames(judgement))
    return Stages(reading, judgement, prepared)


def _refused_renames(judgement: Judgement) -> Collection[str]:
    users = judgement.kinds.get(USERS)
    return users.case.matches.conflicts.keys() & users.facts.links.keys() if users else ()


def _is_conclusive(job: Job, stages: Stages, users: Set[str]) -> bool:
    """Whether a plan for a few users is what a plan for all would be."""
    plan, reviewed, facts = stages.prepared.plan, stages.prepared.review, stages.judgement.kinds[USERS].facts
    if reviewed.trips or reviewed.unheeded or any(one.kind != USERS or one.key is None for one in plan.problems):
        return False
    # A group that comes or goes concerns all its members.
    if any(one.kind != USERS and one.op in (Op.CREATE, Op.ADOPT, Op.DELETE) for one in plan.changes):
        return False
    found = {resource.id for resource in facts.found}
    if any(id_ in found and key not in users for key, id_ in facts.ids.items()):
        return False
    links, wanted = facts.links, facts.mapped.wanted
    renamed = (one for key, one in wanted.items() if key not in links or facts.kind.name(one.values) != links[key].name)
    new_names = {facts.kind.name(one.values).casefold() for one in renamed}
    holders = job.links.names(USERS).items() if new_names else ()
    return not any(name.casefold() in new_names and key not in users for key, name in holders)


def facts_in_full(job: Job) -> JobFacts:
    """With the wanted values of the unchanged records too, and none of the target's resources."""
    with open_reader(job.config, job.name, job.control) as reader:
        kinds = kinds_on_target(job.target, job.name, reader.mapping)
        known = known_to_state(job, reader.mapping, kinds, {})
        known = replace(known, digests={name: dict.fromkeys(digests) for name, digests in known.digests.items()})
        return facts_from_state(job, reader.mapping, kinds, reader.read(known), known)


def _exported(times: dict[str, float], plan: Plan, past: Past) -> dict[str, float]:
    """A run that has nothing to hold does not excuse an older file."""
    return times if plan.changes else {file: max(moment, past.exported.get(file, 0)) for file, moment in times.items()}


def _kind_of(job: Job, facts: JobFacts, key: str) -> str:
    """Users come first, should a group have the same key."""
    for name, one in facts.kinds.items():
        if one.mapped.has(key) or key in one.absent:
            return name
    raise UnknownKey(f"job '{job.name}' has no key '{key}'. `syncd explain {job.name} NAME` finds a person's key.")


def _refuse_reused_key(job: Job, facts: KindFacts) -> None:
    if (key := reused_key(facts)) is not None:
        old, new = facts.kind.name(facts.links[key].values), facts.kind.name(facts.mapped.wanted[key].values)
        raise StateError(
            f"the new key {key} of {new} was the old key of {old}, so one would get the "
            f"other's resource. Run `syncd unlink {job.name} --all`; with `relink: true`, the next run then "
            "adopts by name."
        )
