"""Some servers take an account out of its groups when it is disabled, and do not put it back when it is enabled."""

from dataclasses import dataclass, field

from syncd.core.errors import TargetError
from syncd.core.plan import Plan
from syncd.core.records import GROUPS, USERS
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import LARGE_GROUP
from syncd.engine.job import Job

Membership = tuple[str, str]
"""The keys of a group and a user."""


@dataclass
class _Look:
    dropped: list[Membership] = field(default_factory=list)
    unproven: list[Membership] = field(default_factory=list)
    """They may still be there, so the state must keep them for the day on which they are to end."""
    failure: TargetError | None = None


def revise_memberships_of_returners(job: Job, lists: MemberLists, plan: Plan, run: int) -> list[str]:
    """Gives notices, if the next plan may have members to add. Raises TargetError, and the next run looks again."""
    look = _look_at_groups(job, lists, plan, run)
    changed = [*look.dropped, *look.unproven]
    if changed:
        with job.store.revising(job.name) as links:
            links.note_members(dict.fromkeys(look.dropped, False))
            links.mark_unproven(look.unproven)
    if look.failure:
        raise look.failure
    groups = job.links.names(GROUPS, {group for group, _ in changed})
    users = job.links.names(USERS, {user for _, user in changed})
    return [
        f"{users[user]} in {groups[group]} {verb} on the target while disabled, so syncd plans to add it again."
        for verb, memberships in (("ended", look.dropped), ("may have ended", look.unproven))
        for group, user in memberships
    ]


def _look_at_groups(job: Job, lists: MemberLists, plan: Plan, run: int) -> _Look:
    user_ids = job.links.owners(USERS, job.store.journal.enabled_since_last_run(job.name, job.target.address))
    stored, look = job.links.memberships_of(user_ids), _Look()
    if not stored:
        return look
    # Whatever became of these, the state and the report have it.
    settled = {(change.key, change.member) for change in plan.changes if change.member in user_ids}
    settled |= job.store.journal.memberships_written(run, user_ids)
    settled |= {(group, user) for group, users in job.links.unproven_memberships().items() for user in users}
    for group, group_id in job.links.ids(GROUPS, stored).items():
        users = {user_ids[user]: user for user in stored[group] if (group, user) not in settled}
        lists.expect_stored(group_id, group)
        lists.inactive -= users.keys()
        lists.inactive |= _disabled_by_any_job(job, lists.known(group_id))
        ids = users.keys() - lists.inactive
        try:
            there = _members_among(lists, group_id, ids)
        except TargetError as error:
            look.failure = error
            continue
        missing = [(group, users[id_]) for id_ in sorted(ids.difference(there or ()))]
        (look.unproven if there is None else look.dropped).extend(missing)
    return look


def _disabled_by_any_job(job: Job, ids: set[str]) -> set[str]:
    all_links = map(job.store.links, [job.name, *job.neighbours])
    return {id_ for links in all_links for id_ in links.inactive_ids(links.owners(USERS, ids))}


def _members_among(lists: MemberLists, group_id: str, ids: set[str]) -> set[str] | None:
    if not ids:
        return ids
    there = lists.ask(group_id, ids) if len(lists.known(group_id)) > LARGE_GROUP else None
    return lists.among(group_id, ids) if there is None else there
