"""Some servers take an account out of its groups when it is disabled, and do not put it back when it is enabled."""

from dataclasses import dataclass, field

from syncd.core.errors import TargetError
from syncd.core.plan import Change, Plan
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import LARGE_GROUP
from syncd.engine.job import Job
from syncd.state.links import Confirmed


@dataclass
class Returners:
    """The stored memberships of those who were enabled, as additions."""

    dropped: list[Change] = field(default_factory=list)
    unproven: list[Change] = field(default_factory=list)
    """They may still be there, so the state must keep them for the day on which they are to end."""
    failure: TargetError | None = None
    """Why a group could not be read. The run after a failed one looks again."""


def look_for_returners(job: Job, lists: MemberLists, plan: Plan) -> Returners:
    user_ids = job.links.owners(USERS, job.store.journal.enabled_since_last_run(job.name, job.target.address))
    stored, found = job.links.memberships_of(user_ids), Returners()
    if not stored:
        return found
    user_names, group_names = job.links.names(USERS, user_ids), job.links.names(GROUPS, stored)
    ending = {(one.key, one.member) for one in plan.changes if one.kind == GROUPS and one.removes_access}
    for group, group_id in job.links.ids(GROUPS, stored).items():
        users = {user_ids[user]: user for user in stored[group] if ending.isdisjoint([(group, user), (group, "")])}
        lists.expect_stored(group_id, group)
        lists.inactive -= users.keys()
        lists.inactive |= _disabled_by_any_job(job, lists.known(group_id))
        ids = users.keys() - lists.inactive
        try:
            there = _members_among(lists, group_id, ids)
        except TargetError as error:
            found.failure = error
            continue
        for user in (users[id_] for id_ in sorted(ids - (there or set()))):
            addition = Change(Op.ADD_MEMBER, GROUPS, group, group_names[group], member=user)
            (found.unproven if there is None else found.dropped).append(addition._replace(member_name=user_names[user]))
    return found


def forget(job: Job, dropped: list[Change]) -> None:
    """The next plan adds them, if they are still wanted."""
    with job.store.revising(job.name) as links:
        links.confirm([Confirmed(one._replace(op=Op.REMOVE_MEMBER)) for one in dropped])


def _disabled_by_any_job(job: Job, ids: set[str]) -> set[str]:
    all_links = map(job.store.links, [job.name, *job.neighbours])
    return {id_ for links in all_links for id_ in links.inactive_ids(links.owners(USERS, ids))}


def _members_among(lists: MemberLists, group_id: str, ids: set[str]) -> set[str] | None:
    if not ids:
        return ids
    there = lists.ask(group_id, ids) if len(lists.known(group_id)) > LARGE_GROUP else None
    return lists.among(group_id, ids) if there is None else there
