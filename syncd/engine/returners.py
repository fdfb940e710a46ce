"""Some servers take an account out of its groups when it is disabled, and do not put it back when it is enabled."""

from collections.abc import Collection

from syncd.core.plan import Change
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import LARGE_GROUP
from syncd.engine.job import Job
from syncd.state.links import Confirmed


def forget_dropped_memberships(job: Job, lists: MemberLists, enabled: Collection[str]) -> bool:
    """True if there were any, which the next plan then adds. Raises TargetError."""
    stored = job.links.memberships_of(enabled)
    user_ids, dropped = job.links.ids(USERS, enabled), []
    for group, group_id in job.links.ids(GROUPS, stored).items():
        users = {user_ids[user]: user for user in stored[group] if user in user_ids}
        lists.expect_stored(group_id, group)
        there = lists.ask(group_id, users) if len(lists.known(group_id)) > LARGE_GROUP else None
        if there is None and lists.makes_sense(group_id, listed := lists.read(group_id), users):
            there = listed
        if there is not None:
            dropped += [Change(Op.REMOVE_MEMBER, GROUPS, group, "", member=users[id_]) for id_ in users.keys() - there]
    if dropped:
        with job.store.revising(job.name) as links:
            links.confirm([Confirmed(change) for change in dropped])
    return bool(dropped)
