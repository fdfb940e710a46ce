"""Whom the blocks concern in one job, and what is still to be taken from them. It needs only the state."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import orjson

from syncd.core.blocks import Blocks, user_of
from syncd.core.claims import Stake, has_active
from syncd.core.grants import GRANTS, GrantKey
from syncd.core.plan import Kind, Link, Plan, Problem
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Traits
from syncd.core.wanted import Grantees, MappedKind
from syncd.core.writes import Op
from syncd.engine.grant_facts import stored_grants
from syncd.engine.job import neighbours_of
from syncd.engine.waiting import waiting_for
from syncd.planning.facts import JobFacts, JobGrants, KindFacts, MemberFacts
from syncd.planning.judgement import judge
from syncd.planning.planner import make_plan
from syncd.planning.policy import Policy, policy_of, stake_of
from syncd.settings.config import Config
from syncd.state.journal import change_of
from syncd.state.links import Links
from syncd.state.store import Store

_GROUP = Kind("Group", ("displayName",), ("displayName",), "displayName")


class OpenWrite(NamedTuple):
    """A run's write for a blocked person that began before the block, and whose outcome is not known yet."""

    job: str
    run: int
    key: str
    name: str
    account: str | None
    """The id of the account that it may enable, if `active` is with the job that asks."""


def blocks_for(store: Store, config: Config, job: str) -> Blocks:
    return Blocks(store.blocks.in_force(), job, config.file.jobs[job].source)


def blocked_links(links: Links, blocks: Blocks) -> dict[str, Link]:
    return links.load(USERS, {*blocks.by_key, *links.keys_with_logins(blocks.by_address)}) if blocks else {}


def _neighbours(store: Store, config: Config, job: str) -> dict[str, Stake]:
    return neighbours_of(store, config, job, store.job(job).address)


def open_writes(store: Store, config: Config, job: str, blocks: Blocks | None = None) -> list[OpenWrite]:
    """By default for all blocks. Another job's write to the same account counts too."""
    if not (blocks := blocks_for(store, config, job) if blocks is None else blocks):
        return []
    links, neighbours = store.links(job), _neighbours(store, config, job)
    entries = [entry for name in (job, *sorted(neighbours)) for entry in store.journal.unsettled(name, of_blocks=False)]
    if not entries:
        return []
    accounts = blocked_links(links, blocks)
    claims = links.claims(USERS, (link.id for link in accounts.values()), neighbours)
    stake = stake_of(config.file.jobs[job])
    own = {link.id: key for key, link in accounts.items() if has_active(link, stake, claims.get(link.id, ()))}
    found = []
    for entry in entries:
        change = change_of(entry)
        account = change.id if change.kind == USERS and change.id in own and change.op is not Op.DELETE else None
        if entry.job == job and blocks.against(change):
            found.append(OpenWrite(job, entry.run, user_of(change) or "", change.member_name or change.name, account))
        elif entry.job != job and account:
            found.append(OpenWrite(entry.job, entry.run, own[account], change.name, account))
    return found


def about_open_writes(writes: Iterable[OpenWrite]) -> list[Problem]:
    """One for each person."""
    words = (
        "run {0.run} of job '{0.job}' is still waiting for the target to answer a write that may give them access. "
        "syncd ends that access when the write has finished. To make sure, run `syncd block` again later."
    )
    return list(
        {one.key: Problem(USERS, one.key, words.format(one), one.name, removal=True) for one in writes}.values()
    )


def facts_of_the_blocked(store: Store, config: Config, job: str) -> JobFacts | None:
    """As if the source had not changed. None if no blocked person has an account."""
    links, blocks, settings = store.links(job), blocks_for(store, config, job), config.file.jobs[job]
    if not (accounts := blocked_links(links, blocks)):
        return None
    policies = {
        kind: policy_of(settings, kind) if kind in settings.kinds else Policy("keep") for kind in (USERS, GROUPS)
    }
    paths = dict.fromkeys(["userName", "active", *(path for link in accounts.values() for path in link.values)])
    users = KindFacts(
        USERS,
        Kind("User", tuple(paths), ("userName",), "userName"),
        policies[USERS],
        Traits(),
        mapped=MappedKind(dict.fromkeys(accounts, "")),
        links=accounts,
        claims=links.claims(USERS, (link.id for link in accounts.values()), _neighbours(store, config, job)),
        blocks=blocks,
        blocked=sorted(accounts),
    )
    names = {USERS: {key: link.name for key, link in accounts.items()}}
    stored = links.memberships_of(accounts)
    names[GROUPS] = links.names(GROUPS, stored)
    stored = {
        group: some for group, some in stored.items() if not policies[GROUPS].protects(names[GROUPS].get(group, ""))
    }
    groups = KindFacts(GROUPS, _GROUP, policies[GROUPS], Traits(), mapped=MappedKind(dict.fromkeys(stored, "")))
    granted = links.load(GRANTS, links.grants_of((USERS, key) for key in accounts))
    grants = stored_grants({GrantKey.parse(key): link for key, link in granted.items()})
    return JobFacts(
        {USERS: users, GROUPS: groups} if stored else {USERS: users},
        MemberFacts(stored, stored, names=names),
        grants=JobGrants([replace(one, asked=Grantees(one.stored.keys())) for one in grants], names),
    )


def plan_for_the_blocked(store: Store, job: str, facts: JobFacts) -> Plan:
    row, kinds = store.job(job), {name: one.kind for name, one in facts.kinds.items()}
    plan = make_plan(Plan(job, row.address, row.revision, orjson.loads(row.keys), kinds), facts, judge(facts))
    return replace(plan, unchanged=0)


def still_to_end(store: Store, config: Config, job: str) -> Plan | None:
    """None if every block has been carried out."""
    facts = facts_of_the_blocked(store, config, job)
    plan = facts and plan_for_the_blocked(store, job, facts)
    return plan if plan and plan.changes else None


def is_due(store: Store, config: Config, job: str) -> bool:
    # In this order, since a write that ends meanwhile leaves its trace in the links.
    has_open_writes = store.journal.unsettled(job, of_blocks=True) or open_writes(store, config, job)
    return bool(has_open_writes or still_to_end(store, config, job))


def keeping_access_despite_blocks(store: Store, config: Config, job: str) -> list[Problem]:
    crossed, rest = about_open_writes(open_writes(store, config, job)), still_to_end(store, config, job)
    waiting = waiting_for(rest.changes, store.links(job), "a block has yet to") if rest else []
    named = {one.key for one in crossed}
    return [*crossed, *(one for one in waiting if one.key not in named)]
