"""The one place that decides who is added to a group, and who is removed.

Only members that the source lists, or that syncd added, get a verdict. Whoever else is in a group stays.
"""

from enum import Enum
from typing import NamedTuple

from syncd.core.writes import Op
from syncd.planning.reasons import Standing, Verdict


class MemberVerdict(Enum):
    UNCHANGED = None, "the source and the state agree"
    GOES_WITH_GROUP = None, "it ends with the group, which is deleted"
    ADOPTED = None, "the group that is adopted has this member already"
    GROUP_SPARED = None, "this job may not change the group"
    USER_SPARED = None, "this job may not change the account"
    USER_HELD_BACK = None, "a user who is in doubt or in conflict gets nothing new"
    GROUP_HELD_BACK = None, "a group that is in doubt or in conflict gets no new members"
    USER_IN_DOUBT = None, "the user's groups cannot be read"
    GROUP_IN_DOUBT = None, "the group's members cannot be read"
    MEMBERS_UNREADABLE = None, "some of the group's members cannot be read"
    KEPT_OUT = None, "a blocked user gains nothing"
    USER_BLOCKED = Op.REMOVE_MEMBER, "the user is blocked"
    LISTED = Op.ADD_MEMBER, "the source lists it"
    USER_LEFT = Op.REMOVE_MEMBER, "the user is out of scope"
    NOT_LISTED = Op.REMOVE_MEMBER, "the source no longer lists it"

    def __init__(self, op: Op | None, words: str) -> None:
        self.op = op
        self.words = words


class GroupCase(NamedTuple):
    """What bears on all memberships of one group."""

    verdict: Verdict
    is_deleted: bool = False
    """By this plan. A plan for a few keys leaves a group that is due for deletion."""
    is_incomplete: bool = False
    """It may have more members than could be read."""


def member_verdict(user: Verdict, group: GroupCase, listed: bool, stored: bool, on_target: bool) -> MemberVerdict:
    """The first case that fits is the verdict. `on_target` is known only for a group that is being adopted."""
    if stored and group.is_deleted:
        return MemberVerdict.GOES_WITH_GROUP
    if listed == stored:
        return MemberVerdict.UNCHANGED
    if listed and on_target:
        return MemberVerdict.ADOPTED
    if group.verdict.is_spared:
        return MemberVerdict.GROUP_SPARED
    if user.is_spared:
        return MemberVerdict.USER_SPARED
    if user.block:
        # An account that is being adopted may be in the groups that its record names.
        return MemberVerdict.USER_BLOCKED if stored or user.adoption else MemberVerdict.KEPT_OUT
    if not listed:
        return _of_unlisted_member(user, group)
    if user.is_held_back:
        return MemberVerdict.USER_HELD_BACK
    if group.verdict.is_held_back:
        return MemberVerdict.GROUP_HELD_BACK
    return MemberVerdict.LISTED


def _of_unlisted_member(user: Verdict, group: GroupCase) -> MemberVerdict:
    """Only doubt about this very membership keeps it."""
    if user.hides_memberships:
        return MemberVerdict.USER_IN_DOUBT
    # Whatever else is unknown of a group's members, a leaver is none of them.
    if user.standing in (Standing.LEAVER, Standing.UNMANAGED):
        return MemberVerdict.USER_LEFT
    if group.verdict.hides_memberships:
        return MemberVerdict.GROUP_IN_DOUBT
    if group.is_incomplete:
        return MemberVerdict.MEMBERS_UNREADABLE
    return MemberVerdict.NOT_LISTED
