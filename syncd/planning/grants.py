"""The one place that decides who is granted an app or a role, and from whom it is taken back.

Only grants that a rule asks for, or that syncd has made or adopted, get a verdict. Any other stays.
"""

from enum import Enum
from typing import NamedTuple

from syncd.core.grants import NO_ID, Grant, GrantKey
from syncd.core.plan import UNPROVEN, Link
from syncd.core.wanted import Grantees
from syncd.core.writes import Op
from syncd.planning.facts import GrantFacts
from syncd.planning.reasons import Reason, Standing, Verdict

# No record speaks for these, or the one that has their key is not theirs.
_UNSPOKEN_FOR = (
    *(Reason.MAY_BE_KEYLESS, Reason.OVERLOOKED, Reason.DAMAGED_KEY),
    *(Reason.ANOTHER_PERSON, Reason.MEMBER_IN_DOUBT),
)


class GrantVerdict(Enum):
    UNCHANGED = None, "the rules and the state agree"
    SPARED = None, "this job may not change the user or group that holds it"
    HELD_BACK = None, "a record that is in doubt or in conflict gets nothing new"
    IN_DOUBT = None, "the source does not say for certain whether the grant should be given"
    MAY_BE_RENAMED = None, "a rule names an app or a role that cannot be found, and may mean this one"
    UNREADABLE = None, "the target's grants cannot be read"
    NOT_SHOWN = None, "the target does not show the grant that it has accepted. `syncd reconcile --repair` asks again"
    FOUND = Op.ADOPT, "a rule asks for it, and the target has it already"
    ASKED = Op.GRANT, "a rule asks for it"
    HOLDER_LEFT = Op.REVOKE, "its holder is out of scope"
    NOT_ASKED = Op.REVOKE, "no rule asks for it any more"

    def __init__(self, op: Op | None, words: str) -> None:
        self.op = op
        self.words = words


class JudgedGrant(NamedTuple):
    key: GrantKey
    verdict: GrantVerdict
    name: str
    stored: Link | None = None
    found: Grant | None = None
    why: str = ""
    """For one in doubt, where no other report says why."""
    is_unproven: bool = False


def is_asked(asked: Grantees | None, key: str, holder: Verdict) -> bool | None:
    """None where the source does not say."""
    if asked is None or holder.block:
        return False
    if holder.reason in _UNSPOKEN_FOR or key in asked.doubtful:
        return None
    return key in asked.certain


def grant_verdict(facts: GrantFacts, key: str, holder: Verdict, stored: bool, on_target: bool) -> GrantVerdict:
    """The first case that fits is the verdict."""
    asked = is_asked(facts.asked, key, holder)
    if asked == stored:
        return GrantVerdict.UNCHANGED
    if holder.is_spared:
        return GrantVerdict.SPARED
    if asked is None:
        return GrantVerdict.IN_DOUBT
    if stored:
        return _of_unasked_grant(facts, key, holder)
    if holder.is_held_back:
        return GrantVerdict.HELD_BACK
    if facts.on_target is None:
        return GrantVerdict.UNREADABLE
    if on_target:
        return GrantVerdict.FOUND
    # A second request could make a second grant.
    link = facts.stored.get(key)
    return GrantVerdict.NOT_SHOWN if link and link.digest == UNPROVEN and link.id != NO_ID else GrantVerdict.ASKED


def _of_unasked_grant(facts: GrantFacts, key: str, holder: Verdict) -> GrantVerdict:
    if is_asked(facts.asked_by_unknown_name, key, holder) is not False:
        return GrantVerdict.MAY_BE_RENAMED
    if holder.standing in (Standing.LEAVER, Standing.UNMANAGED):
        return GrantVerdict.HOLDER_LEFT
    return GrantVerdict.NOT_ASKED
