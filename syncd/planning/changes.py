"""Turns one kind's verdicts into the changes that carry them out. It decides nothing about access."""

from collections.abc import Iterator

from syncd.core.blocks import BLOCKED
from syncd.core.claims import keeping_off
from syncd.core.digests import with_managers_account
from syncd.core.paths import MANAGER
from syncd.core.plan import LET_GO, SENT_AGAIN, VOUCHED, Change, Link, Note, pending_manager
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.wanted import Wanted
from syncd.core.writes import Op
from syncd.planning.adoption import Adoption
from syncd.planning.drift import as_held
from syncd.planning.enabling import as_an_enable, as_found, owes_enable_after_a_block, with_owed_enable
from syncd.planning.facts import KindFacts
from syncd.planning.judgement import Verdicts
from syncd.planning.reasons import Reason, Standing, Verdict
from syncd.planning.values_in_use import keeping


def changes_for(verdicts: Verdicts) -> Iterator[Change | Note]:
    """A note takes the place of a change where the target holds the values already."""
    for key, verdict in verdicts.open.items():
        step = None
        if verdict.block:
            step = _for_blocked(key, verdict, verdicts.facts)
            step = step._replace(why=verdict.block.why) if isinstance(step, Change) else step
        elif verdict.standing is Standing.WANTED:
            step = _for_wanted(key, verdict, verdicts)
        elif verdict.standing is Standing.LEAVER:
            step = _for_leaver(key, verdict, verdicts.facts)
            if isinstance(step, Change) and step.disables and key in verdicts.facts.not_shown_as_off:
                step = step._replace(why=SENT_AGAIN)
            elif isinstance(step, Change) and key in verdicts.facts.mapped.excluded:
                step = step._replace(why="no longer matches `where`")
        elif verdict.endings:
            link = verdicts.facts.links[key]
            step = _update(key, link, Wanted(link.values | verdict.endings, left=bool(link.left_at)), verdicts.facts)
        if step:
            yield step


def _for_wanted(key: str, verdict: Verdict, verdicts: Verdicts) -> Change | Note | None:
    facts = verdicts.facts
    link = facts.links.get(key)
    if key not in facts.mapped.wanted:
        # Its record is unchanged, and its manager's account goes.
        if not link:
            return None
        values = {path: value for path, value in link.values.items() if path in facts.kind.paths}
        return _update(key, link, _sendable(Wanted(values | {MANAGER: None}), link, facts), facts)
    wanted = facts.mapped.wanted[key]
    if manager := pending_manager(wanted.values):
        is_unknown = link and verdicts[manager].reason is Reason.DAMAGED_KEY and manager not in facts.ids
        reference = link.values.get(MANAGER) if link and is_unknown else _reference(manager, verdicts)
        wanted = wanted._replace(values=wanted.values | {MANAGER: reference})
        if reference is None and manager in facts.ids:
            # The manager's delete may yet be held or refused, and the record then has to be looked at again.
            wanted = wanted._replace(digest=None)
        elif wanted.digest and manager not in facts.ids and isinstance(reference, str):
            wanted = wanted._replace(digest=with_managers_account(wanted.digest, reference))
    if link and key in facts.mapped.unsure_managers:
        wanted = wanted._replace(values=wanted.values | {MANAGER: link.values.get(MANAGER)})
    if link:
        return _update(key, link, _sendable(_ours(wanted, link.id, facts), link, facts), facts)
    name = facts.kind.name(wanted.values)
    if verdict.adoption:
        return _adopt(key, name, verdict.adoption, wanted, facts)
    values, digest, _, left, owes_enable = wanted
    return Change(Op.CREATE, facts.name, key, name, after=values, digest=digest, left=left, owes_enable=owes_enable)


def _for_blocked(key: str, verdict: Verdict, facts: KindFacts) -> Change | Note | None:
    """Nothing but `active` is sent."""
    if adoption := verdict.adoption:
        resource = adoption.resource
        paths = _ours(Wanted(dict.fromkeys([*facts.kind.paths, *verdict.endings])), resource.id, facts).values
        before = {path: resource.values.get(path) for path in paths}
        after = before | verdict.endings
        owes_enable = owes_enable_after_a_block(as_found(adoption, before, facts), verdict, facts)
        change = Change(Op.ADOPT, facts.name, key, facts.kind.name(resource.values), resource.id, before, after)
        return change._replace(digest=BLOCKED, old_key=adoption.old_key, owes_enable=owes_enable)
    if not (link := facts.links.get(key)):
        return None
    mark, owes_enable = VOUCHED if link.digest == VOUCHED else BLOCKED, owes_enable_after_a_block(link, verdict, facts)
    blocked = Wanted(link.values | verdict.endings, mark, owes_enable=owes_enable)
    if verdict.standing is Standing.LEAVER and (usual := _for_leaver(key, verdict, facts)):
        owes_enable = usual.owes_enable or owes_enable
        return _update(key, link, blocked._replace(digest=usual.digest, left=True, owes_enable=owes_enable), facts)
    if link.left_at and key not in facts.mapped.usable:
        return _update(key, link, blocked._replace(digest=link.digest, left=True), facts)
    return _update(key, link, blocked, facts)


def _for_leaver(key: str, verdict: Verdict, facts: KindFacts) -> Change | Note | None:
    link, is_user = facts.links[key], facts.name == USERS
    kept = Wanted(link.values, facts.policy.leaver_digest, left=True)
    match verdict.reason:
        case Reason.DELETED | Reason.GRACE_ENDED:
            name = facts.kind.name(link.values) or link.name
            # An undo must not make it again as an active account.
            is_kept_off = is_user and bool(keeping_off(facts.claims.get(link.id, ())))
            before = link.values | {"active": False} if is_kept_off else link.values
            change = Change(Op.DELETE, facts.name, key, name, link.id, before, left=True, was_left=bool(link.left_at))
            return change._replace(was_owed=link.is_off_by_syncd, ends_grace=verdict.reason is Reason.GRACE_ENDED)
        case Reason.DISABLED | Reason.CONTESTED if is_user:
            return _update(key, link, kept._replace(values=link.values | {"active": False}, owes_enable=True), facts)
        case Reason.KEPT | Reason.CONTESTED:
            return _update(key, link, kept, facts)
        case Reason.LET_GO:
            return _update(key, link, kept._replace(digest=LET_GO), facts)
        case Reason.OTHER_JOB_KEEPS:
            # Without a digest it is looked at in every run, in case the other job lets go.
            return _update(key, link, Wanted(link.values if is_user else {}, None, left=True), facts)
    return None


def _reference(manager: str, verdicts: Verdicts) -> object:
    """The manager's id; or their key if this plan creates them; or None if they will have no account."""
    facts = verdicts.facts
    if manager in facts.absent and verdicts[manager].deletes:
        return None
    if manager in facts.ids:
        return facts.ids[manager]
    verdict = verdicts.open.get(manager)
    if not verdict or verdict.standing is not Standing.WANTED:
        return None
    return verdict.adoption.resource.id if verdict.adoption else {"key": manager}


def _ours(wanted: Wanted, resource_id: str, facts: KindFacts) -> Wanted:
    """Without the attributes that another job wrote first."""
    theirs = {path for claim in facts.claims.get(resource_id, ()) for path in claim.values}
    if theirs.isdisjoint(wanted.values):
        return wanted
    # What another job owns today may fall to this one tomorrow, so the record never counts as settled.
    return wanted._replace(values={path: v for path, v in wanted.values.items() if path not in theirs}, digest=None)


def _sendable(wanted: Wanted, link: Link, facts: KindFacts) -> Wanted:
    """What an existing resource should hold: what is sent only at creation stays as it is."""
    mapped = wanted.values.get("active")
    if fixed := (facts.policy.create_only | facts.traits.create_only) & wanted.values.keys():
        wanted = wanted._replace(values=wanted.values | {path: link.values.get(path) for path in fixed})
    return with_owed_enable(wanted, mapped, link, facts)


def _update(key: str, link: Link, wanted: Wanted, facts: KindFacts) -> Change | Note | None:
    before, (after, digest, _, left, owes_enable) = link.values, wanted
    name = facts.kind.name(before | after)
    if any(before.get(path) != value for path, value in after.items()):
        change = Change(Op.UPDATE, facts.name, key, name or link.name, link.id, before, after, digest=digest, left=left)
        was_unsure = before.get("active", True) is None
        change = change._replace(was_left=bool(link.left_at), owes_enable=owes_enable, was_unsure=was_unsure)
        change = as_an_enable(change, link, facts)
        return change._replace(op=_update_op(change.before, after)) if facts.name == USERS else change
    is_as_noted = digest == link.digest and left == bool(link.left_at) and owes_enable in (None, link.owes_enable)
    if is_as_noted and before == after:
        return None
    leaves_now = left and not link.left_at and bool(digest)
    starts_grace = leaves_now and facts.policy.delete_after is not None
    return Note(facts.name, key, name or link.name, link.id, after, digest, left, starts_grace, owes_enable)


def _update_op(before: Values, after: Values) -> Op:
    if after.get("active") is False and before.get("active") is not False:
        return Op.DISABLE
    if after.get("active") and before.get("active") is False:
        return Op.ENABLE
    return Op.UPDATE


def _adopt(key: str, name: str, adoption: Adoption, wanted: Wanted, facts: KindFacts) -> Change:
    resource, earlier = adoption.resource, facts.links.get(adoption.old_key)
    if key in facts.mapped.alternatives:
        wanted = keeping(wanted, facts.mapped.alternatives[key], resource.values)
    wanted = _ours(wanted, resource.id, facts)
    name = facts.kind.name(wanted.values) or name
    before = as_held(wanted.values, {path: resource.values.get(path) for path in wanted.values})
    # `active` may not be mapped.
    held = {"active": resource.values.get("active")} | before
    after, digest, _, _, owes_enable = _sendable(wanted, as_found(adoption, held, facts), facts)
    before = {path: held[path] for path in after}
    change = Change(Op.ADOPT, facts.name, key, name, resource.id, before, after, digest=digest, owes_enable=owes_enable)
    if earlier:
        change = change._replace(old_key=adoption.old_key, was_left=bool(earlier.left_at))
    return as_an_enable(change, earlier, facts)
