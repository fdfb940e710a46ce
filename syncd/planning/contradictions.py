"""Holds a plan that has waited against what the source says now."""

from collections.abc import Iterator, Mapping

from syncd.core.blocks import Blocks, is_a_blocks_adoption
from syncd.core.evidence import adds_rights, ends_access, grants_access, rights_left
from syncd.core.grants import GRANTS, Grantable, GrantKey
from syncd.core.paths import MANAGER, as_list, changed_paths, holds
from syncd.core.plan import Change, Plan, pending_manager
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.words import short_path
from syncd.core.writes import Op
from syncd.planning.facts import GrantFacts, JobFacts, KindFacts
from syncd.planning.grants import is_asked
from syncd.planning.losses import loses_a_value
from syncd.planning.reasons import Reason, Verdict
from syncd.planning.strict import swaps_identity
from syncd.planning.verdicts import doubt_about


def contradictions(plan: Plan, facts: JobFacts, user_ids: Mapping[str, str], blocks: Blocks) -> Iterator[str]:
    """Among the changes that the guard counts. `facts` must have every record's wanted values."""
    for note in plan.notes:
        if note.starts_grace and note.kind in facts.kinds and _may_be_there(note.key, facts.kinds[note.kind]):
            yield f"it takes {note.name} for a leaver"
    # What cannot be taken back comes first.
    grants = {(one.kind, one.what): one for one in facts.grants.each}
    adopted = {change.key: change for change in plan.changes if is_a_blocks_adoption(change)}
    for key, change in adopted.items():
        wanted = facts.kinds[USERS].mapped.usable.get(key) if USERS in facts.kinds else None
        if not wanted or not blocks.of_newcomer(key, change.before, wanted.values):
            yield f"it adopts {change.name} as someone who is blocked"
    changes = (c for c in plan.changes if not (is_a_blocks_adoption(c) or (blocks and blocks.asks_for(c, adopted))))
    for change in sorted(changes, key=lambda change: (change.op is not Op.DELETE, bool(change.member))):
        if change.kind == GRANTS and _contradicts_grant(change, grants, facts):
            yield f"it {'revokes' if change.op is Op.REVOKE else 'grants'} {change.label}"
        if change.kind not in facts.kinds or change.interim:
            continue
        if change.member:
            is_listed = change.member in facts.members.listed.get(change.key, ())
            if USERS in facts.kinds and is_listed != (change.op is Op.ADD_MEMBER):
                verb, link = ("removes", "from") if is_listed else ("adds", "to")
                yield f"it {verb} {change.member_name} {link} {change.name}"
        elif words := _against(change, plan, facts.kinds[change.kind], user_ids):
            yield words


def _contradicts_grant(change: Change, grants: Mapping[tuple[str, Grantable], GrantFacts], facts: JobFacts) -> bool:
    kind, key, what = GrantKey.parse(change.key)
    if (now := grants.get((kind, what))) is None:
        return change.op is not Op.REVOKE
    holder = doubt_about(key, facts.kinds[kind]) or Verdict(Reason.UNCHANGED)
    if change.op is not Op.REVOKE:
        return not is_asked(now.asked, key, holder)
    return any(is_asked(asked, key, holder) is not False for asked in (now.asked, now.asked_by_unknown_name))


def _may_be_there(key: str, facts: KindFacts) -> bool:
    return facts.mapped.has(key) or doubt_about(key, facts) is not None


def _against(change: Change, plan: Plan, facts: KindFacts, user_ids: Mapping[str, str]) -> str:
    now = facts.mapped.certainty(change.key).values
    if change.left:
        is_off_anyway = change.op is not Op.DELETE and now.get("active") is False
        is_wrong = change.removes_access and _may_be_there(change.key, facts) and not is_off_anyway
        return f"it {'deletes' if change.op is Op.DELETE else 'disables'} {change.name}" if is_wrong else ""
    if change.disables and now.get("active"):
        return f"it disables {change.name}"
    if change.op in (Op.CREATE, Op.ADOPT) or change.enables:
        is_off = change.after.get("active") and not change.before.get("active") and now.get("active") is False
        if is_off or change.key not in facts.mapped.usable:
            return f"it {'enables' if change.enables else 'gives access to'} {change.name}"
    if manager := pending_manager(now):
        # One who has no account yet stays a key, as in the plan.
        now = now | {MANAGER: None if manager in facts.absent else user_ids.get(manager, now[MANAGER])}
    is_counted = loses_a_value(plan, change) or swaps_identity(change)
    for path in changed_paths(change.before, change.after):
        if path not in now and adds_rights(path, change.before.get(path), change.after[path]):
            return f"it gives {short_path(path)} to {change.name}"
        if path in now and path != "active" and _is_unwanted(path, change, now, is_counted):
            return f"it changes {short_path(path)} of {change.name}"
    return ""


def _is_unwanted(path: str, change: Change, now: Values, is_counted: bool) -> bool:
    """A value that has merely moved on again is the next run's to send."""
    before, after, wanted = change.before.get(path), change.after[path], now[path]
    if holds(path, wanted, after):
        return False
    if grants_access(path, before) or grants_access(path, after):
        takes_what_is_wanted = ends_access(path, rights_left(before, wanted), after)
        return takes_what_is_wanted or adds_rights(path, [*as_list(before), *as_list(wanted)], after)
    if path == MANAGER and isinstance(wanted, dict):
        return False
    return is_counted and (after is None or holds(path, wanted, before))
