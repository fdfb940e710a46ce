"""Finds out whether a group holds members who are not, or not only, this job's."""

from collections.abc import Collection, Mapping

from syncd.core.lessons import Keeping
from syncd.core.records import GROUPS
from syncd.core.resources import Shape
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.job import Job

# A list this short may be only the ids that a server has left behind when it deleted accounts.
_MOST_LOOKED_UP = 20


def count_others(job: Job, shape: Shape, groups: Mapping[str, str]) -> dict[str, int | None]:
    """`groups` are ids by key. None for a group whose members the target does not show."""
    if not groups:
        return {}
    job.control.checkpoint("reading the members of groups that have left")
    lists, listed = MemberLists(job, shape), job.target.members(shape, list(groups.values()))
    unlisted = set(groups.values()) - listed.keys()
    hidden = job.target.fetch(shape, unlisted) if unlisted else {}
    counts: dict[str, int | None] = {}
    for key, id_ in groups.items():
        if id_ in listed:
            lists.expect_stored(id_, key)
            counts[key] = _others(lists, id_, listed[id_])
        else:
            counts[key] = None if id_ in hidden else 0
    return counts


def _others(lists: MemberLists, group_id: str, listed: set[str]) -> int | None:
    own = lists.known(group_id)
    if not listed and not own:
        return None if lists.keeping is Keeping.UNSHOWN else 0
    others = listed - own
    if not lists.makes_sense(group_id, listed, ()):
        return len(others) or None
    return len(others - lists.deleted(others) if 0 < len(others) <= _MOST_LOOKED_UP else others)


def other_jobs_members(job: Job, group_ids: Collection[str]) -> dict[tuple[str, str], str]:
    """By the ids of a group and a member, another job that has put them there."""
    found: dict[tuple[str, str], str] = {}
    for other in sorted(job.neighbours) if group_ids else ():
        links = job.store.links(other)
        for key, group_id in links.owners(GROUPS, group_ids).items():
            found |= {(group_id, member): other for member in links.member_ids(key)}
    return found
