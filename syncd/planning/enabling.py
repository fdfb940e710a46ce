"""What syncd has disabled for a leave or a block comes back, also where the job does not follow `active`."""

from syncd.core.blocks import BLOCKED, is_crossed
from syncd.core.plan import Change, Link
from syncd.core.records import USERS
from syncd.core.wanted import Wanted
from syncd.planning.facts import KindFacts

_BLOCK_HAS_ENDED = "the block has ended"


def with_owed_enable(wanted: Wanted, mapped: bool | None, link: Link, facts: KindFacts) -> Wanted:
    """`mapped` is what the mapping gives for `active`, even if that is sent only at creation."""
    if not link.is_off_by_syncd or wanted.owes_enable:
        return wanted
    if mapped is False:
        return wanted._replace(values=wanted.values | {"active": False}, owes_enable=False)
    if _is_anothers_leaver(link, facts):
        return wanted._replace(owes_enable=False)
    return wanted._replace(values=wanted.values | {"active": True})


def _is_anothers_leaver(link: Link, facts: KindFacts) -> bool:
    is_back_in_its_own_right = link.left_at and facts.policy.on_missing != "keep"
    return link.id in facts.others_leavers and not is_back_in_its_own_right


def as_an_enable(change: Change, link: Link | None, facts: KindFacts) -> Change:
    """The guard and an undo must know that the account was off, also where the target leaves out what is false."""
    if change.kind != USERS or not change.after.get("active") or change.before.get("active"):
        return change
    was_owed = bool(link and link.is_off_by_syncd)
    if (was_owed or facts.leaves_out_false) and not (link and is_crossed(link)):
        change = change._replace(before=change.before | {"active": False})
    why = _BLOCK_HAS_ENDED if was_owed and link and link.digest == BLOCKED else ""
    return change._replace(was_owed=was_owed, why=why)
