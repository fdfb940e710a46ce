"""Some servers take an account out of its groups when it is disabled, and do not put it back when it is enabled."""

from syncd.core.plan import Change
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import LARGE_GROUP
from syncd.engine.job import Job
from syncd.state.links import Confirmed


def forget_dropped_memberships(job: Job, lists: MemberLists) -> list[str]:
    """Gives them in words. The next plan adds them. Raises TargetError, and the next run then looks again."""
    user_ids = job.links.owners(USERS, job.store.journal.enabled_since_last_run(job.name, job.target.address))
    stored, dropped = job.links.memberships_of(user_ids), []
    for group, group_id in job.links.ids(GROUPS, stored).items():
        users = {user_ids[user]: user for user in stored[group]}
        lists.expect_stored(group_id, group)
        lists.inactive -= users.keys() - job.links.inactive_ids(users.values())
        lost = _certainly_absent(lists, group_id, users.keys() - lists.inactive)
        dropped += [Change(Op.REMOVE_MEMBER, GROUPS, group, "", member=users[id_]) for id_ in sorted(lost)]
    if not dropped:
        return []
    with job.store.revising(job.name) as links:
        links.confirm([Confirmed(change) for change in dropped])
    user_names, group_names = job.links.names(USERS, user_ids), job.links.names(GROUPS, stored)
    return [f"{user_names[one.member]} in {group_names[one.key]}" for one in dropped]


def _certainly_absent(lists: MemberLists, group_id: str, ids: set[str]) -> set[str]:
    if not ids:
        return ids
    there = lists.ask(group_id, ids) if len(lists.known(group_id)) > LARGE_GROUP else None
    there = lists.among(group_id, ids) if there is None else there
    return set() if there is None else ids - there
