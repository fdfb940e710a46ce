"""A dead run's write to a group may land after another run's, and a PUT then brings back whom that one has removed."""

from collections.abc import Collection
from contextlib import suppress

from syncd.core.errors import Hidden
from syncd.core.plan import Change, Kind
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.job import Job


def wait_for_lost_group_writes(job: Job, changes: Collection[Change]) -> None:
    """In this job's turn with the groups, when no open write to one can be a living run's."""
    if keys := {change.key for change in changes if change.op is Op.REMOVE_MEMBER}:
        groups = set(job.links.ids(GROUPS, keys).values())
        entries = (entry for name in (job.name, *job.neighbours) for entry in job.store.journal.unsettled(name))
        if any(entry.kind == GROUPS and entry.target_id in groups for entry in entries):
            job.control.stop.wait(job.target.settle_seconds)


def note_members_brought_back(job: Job, kind: Kind, run: int, groups: Collection[str]) -> None:
    """Takes the ids of the groups to which that run has open writes. The next plan removes those members again."""
    lists = MemberLists(job, kind.shape)
    for (name, group, group_id), users in job.store.journal.removed_after(run, groups).items():
        links = job.store.links(name)
        if name not in (job.name, *job.neighbours) or links.ids(GROUPS, [group]) != {group: group_id}:
            continue
        ids = links.ids(USERS, users - links.memberships_of(users).get(group, set()))
        with suppress(Hidden):
            if there := ids and lists.among(group_id, set(ids.values())):
                with job.store.revising(name) as revised:
                    revised.note_members({(group, user): True for user, id_ in ids.items() if id_ in there})
