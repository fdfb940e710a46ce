"""Some servers take an account out of its groups when it is disabled, and do not put it back when it is enabled."""

from syncd.core.errors import TargetError
from syncd.core.plan import Change, Plan
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.job import Job
from syncd.state.links import Confirmed


def forget_dropped_memberships(job: Job, lists: MemberLists, plan: Plan) -> bool:
    """True if there were any, which the next plan then adds. It comes before the enable, which a crash may follow."""
    enabled = [change.key for change in plan.changes if change.op is Op.ENABLE and not change.was_left]
    if not enabled:
        return False
    stored, user_ids, dropped = job.links.memberships_of(enabled), job.links.ids(USERS, enabled), []
    for group, group_id in job.links.ids(GROUPS, stored).items():
        users = {user_ids[user]: user for user in stored[group] if user in user_ids}
        lists.expect_stored(group_id, group)
        lost = users.keys() - _still_there(lists, group_id, set(users))
        dropped += [Change(Op.REMOVE_MEMBER, GROUPS, group, "", member=users[id_]) for id_ in sorted(lost)]
    if dropped:
        with job.store.revising(job.name) as links:
            links.confirm([Confirmed(change) for change in dropped])
    return bool(dropped)


def _still_there(lists: MemberLists, group_id: str, ids: set[str]) -> set[str]:
    """To add a member again does no harm, so whoever may be lost counts as lost."""
    try:
        if (there := lists.ask(group_id, ids)) is not None:
            return there
        listed = lists.read(group_id)
        return ids & (listed or set()) if lists.makes_sense(group_id, listed, ids) else ids
    except TargetError:
        return set()
