"""What syncd has disabled for a leave or a block comes back, also where the job does not follow `active`."""

from syncd.core.blocks import BLOCK_HAS_ENDED, BLOCKED, is_crossed
from syncd.core.claims import is_active_anothers, keeping_off
from syncd.core.plan import KEPT_OFF, Change, Link
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.wanted import Wanted
from syncd.planning.adoption import Adoption
from syncd.planning.facts import KindFacts
from syncd.planning.reasons import Verdict


def with_owed_enable(wanted: Wanted, mapped: bool | None, link: Link, facts: KindFacts) -> Wanted:
    """`mapped` is what the mapping gives for `active`, even if that is sent only at creation."""
    if wanted.owes_enable:
        return wanted
    if mapped is None:
        return _without_a_mapping(wanted, link, facts) if link.owes_enable else wanted
    if link.is_off_by_syncd or (mapped and _is_owed_by_another_job(link.id, facts)):
        return wanted._replace(values=wanted.values | {"active": mapped}, owes_enable=None if mapped else False)
    return wanted


def _without_a_mapping(wanted: Wanted, link: Link, facts: KindFacts) -> Wanted:
    claims = facts.claims.get(link.id, ())
    if is_active_anothers(claims):
        return wanted._replace(owes_enable=False)
    if not keeping_off(claims):
        enabled = wanted._replace(values=wanted.values | {"active": True})
        return enabled if link.is_off_by_syncd else wanted._replace(owes_enable=False)
    if facts.has_active(link):
        return wanted._replace(values=wanted.values | {"active": False}, digest=KEPT_OFF, owes_enable=True)
    return wanted._replace(owes_enable=False)


def owes_enable_after_a_block(link: Link, verdict: Verdict, facts: KindFacts) -> bool | None:
    """The end of a block must not enable an account that was off before it."""
    if not verdict.endings:
        return None
    active = link.values.get("active", True)
    was_off = active is False or (active is None and facts.leaves_out_false)
    return (
        not was_off or link.owes_enable or (facts.policy.stake.maps_active and _is_owed_by_another_job(link.id, facts))
    )


def as_found(adoption: Adoption, values: Values, facts: KindFacts) -> Link:
    """The link that an account would have before its adoption."""
    earlier = facts.links.get(adoption.old_key)
    return Link(adoption.resource.id, values, owes_enable=bool(earlier and earlier.is_off_by_syncd))


def _is_owed_by_another_job(resource_id: str, facts: KindFacts) -> bool:
    """A job that comes to own `active` takes over what a job that does not map it owes."""
    return any(claim.owes_enable and not claim.stake.maps_active for claim in facts.claims.get(resource_id, ()))


def as_an_enable(change: Change, link: Link | None, facts: KindFacts) -> Change:
    """The guard and an undo must know that the account was off, also where the target leaves out what is false."""
    if change.kind != USERS or not change.after.get("active") or change.before.get("active"):
        return change
    was_owed = bool(link and link.is_off_by_syncd)
    if (was_owed or facts.leaves_out_false) and not (link and is_crossed(link)):
        change = change._replace(before=change.before | {"active": False})
    why = BLOCK_HAS_ENDED if was_owed and link and link.digest == BLOCKED else ""
    return change._replace(was_owed=was_owed, why=why)
