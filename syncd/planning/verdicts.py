"""The one place that decides what becomes of a key. In each function, the first case that fits is the verdict."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from syncd.core.claims import Claim, ends_with_another_job
from syncd.core.paths import holds
from syncd.core.plan import Link
from syncd.core.records import USERS
from syncd.core.resources import Values
from syncd.core.wanted import Cause, Certainty, Wanted
from syncd.planning.adoption import Matches
from syncd.planning.endings import certain_endings, may_have_lost_access
from syncd.planning.facts import KindFacts
from syncd.planning.persons import has_another_person
from syncd.planning.reasons import Reason, Standing, Verdict
from syncd.planning.values_in_use import keeping

_REASONS = {
    Cause.UNREADABLE: Reason.BAD_RECORD,
    Cause.BAD_GROUP: Reason.BAD_GROUP,
    Cause.SHARED_KEY: Reason.SHARED_KEY,
    Cause.SHARED_NAME: Reason.SHARED_NAME,
    Cause.DAMAGED_KEY: Reason.DAMAGED_KEY,
}
# A first load gives this one to everybody.
_NEW = Verdict(Reason.NEW)


@dataclass(frozen=True)
class Case:
    """What one kind's verdicts rest on."""

    facts: KindFacts
    matches: Matches
    """Which resources on the target match the keys that have no link."""
    with_members_in_doubt: Collection[str] = ()
    """For groups: those that hold a user whose memberships cannot be read."""


def verdict(key: str, case: Case) -> Verdict:
    facts, plain = case.facts, _by_the_source(key, case)
    block = facts.block_of(key, plain.adoption.resource.values if plain.adoption else None) if facts.blocks else None
    if not block:
        return plain
    link = facts.links.get(key)
    if plain.is_spared or (link and facts.protects(link.values)) or plain.deletes or plain.reason is Reason.TAKEN_OVER:
        return plain
    account = link or (plain.adoption and Link(plain.adoption.resource.id, {}))
    endings = {} if account and _ends_with_another_job(account, facts) else {"active": False}
    # A leaver's grace period goes on. A block neither starts a deletion nor stops one.
    if plain.standing is Standing.LEAVER:
        return plain._replace(endings=endings, block=block)
    return Verdict(Reason.BLOCKED, adoption=plain.adoption, endings=endings, block=block)


def _by_the_source(key: str, case: Case) -> Verdict:
    facts = case.facts
    if doubt := doubt_about(key, facts):
        return doubt
    if key in facts.absent:
        return _of_leaver(key, case)
    if key in facts.mapped.wanted:
        return _of_changed_record(key, case)
    if key not in facts.mapped.present:
        return Verdict(Reason.OUT_OF_SCOPE)
    manager = facts.mapped.managers.get(key, "")
    if manager in facts.absent and verdict(manager, case).deletes:
        return Verdict(Reason.MANAGER_DELETED)
    return Verdict(Reason.UNCHANGED)


def doubt_about(key: str, facts: KindFacts) -> Verdict | None:
    """The cases in which the source does not say for certain what it wants. They need nothing from the target."""
    # A bad record hurts only itself, and is no leaver.
    if faults := facts.mapped.faults_by_key.get(key):
        return _held_back(key, facts, Verdict(_REASONS[faults[0].cause]), facts.mapped.certainty(key))
    if key not in facts.absent:
        return None
    # An unreadable key may be this one, unless a record of its own says that it has left.
    if facts.mapped.keyless and key not in facts.mapped.excluded:
        return _held_back(key, facts, Verdict(Reason.MAY_BE_KEYLESS), Certainty())
    if key in facts.overlooked:
        return Verdict(Reason.OVERLOOKED, hides_memberships=True)
    return None


def _held_back(key: str, facts: KindFacts, bare: Verdict, certainty: Certainty) -> Verdict:
    """Every doubt and every conflict comes through here: it gives nothing, and still ends what has certainly ended."""
    link = facts.links.get(key)
    if link and facts.protects(link.values):
        return bare._replace(hides_memberships=True, is_protected=True)
    bare = bare._replace(hides_memberships=not certainty.memberships)
    if facts.name != USERS:
        return bare
    if not link:
        # After a lost state: nothing is written to an account that is not adopted, but its holder is named.
        return bare._replace(keeps_access=key in facts.unadopted)
    endings = certain_endings(link, certainty, facts)
    keeps_access = may_have_lost_access(link, certainty, endings)
    return bare._replace(endings=endings, keeps_access=keeps_access, may_have_left=not certainty.in_scope)


def _of_changed_record(key: str, case: Case) -> Verdict:
    facts, values = case.facts, case.facts.mapped.wanted[key].values
    link, adoption = facts.links.get(key), case.matches.adopted.get(key)
    resource = link or (adoption and adoption.resource)
    # Under its old name or its new one.
    if facts.protects(values) or (resource and facts.protects(resource.values)):
        return Verdict(Reason.PROTECTED)
    # Nothing in the record is about the person who has the account.
    if link and has_another_person(key, facts):
        return _held_back(key, facts, Verdict(Reason.ANOTHER_PERSON, _about_reused_key(key, link)), Certainty())
    if obstacle := case.matches.conflicts.get(key):
        return _held_back(key, facts, Verdict(Reason.NOT_ITS_OWN, obstacle), facts.mapped.certainty(key))
    if not resource:
        return _NEW if facts.policy.create else Verdict(Reason.NOT_CREATED)
    claims = facts.claims.get(resource.id, ())
    for claim in claims if key in facts.mapped.alternatives else ():
        shared = {path: others for path, others in facts.mapped.alternatives[key].items() if path in claim.values}
        values = keeping(Wanted(values), shared, claim.values).values
    if conflict := _conflict_with_other_jobs(values, claims):
        return _held_back(key, facts, conflict, facts.mapped.certainty(key))
    if link:
        return Verdict(Reason.CHANGED)
    return Verdict(Reason.FOUND, adoption=adoption)


def _of_leaver(key: str, case: Case) -> Verdict:
    facts, policy = case.facts, case.facts.policy
    absence, due = facts.absent[key], facts.deletion_is_due(key)
    successor = case.matches.successors.get(key)
    if successor and verdict(successor, case).adoption:
        return Verdict(Reason.TAKEN_OVER)
    if absence.settled and not due:
        return Verdict(Reason.SETTLED)
    link = facts.links[key]
    if facts.protects(link.values):
        return Verdict(Reason.PROTECTED)
    if _ends_with_another_job(link, facts):
        return Verdict(Reason.OTHER_JOB_KEEPS)
    if not due:
        return Verdict(Reason.KEPT if policy.on_missing == "keep" else Reason.DISABLED)
    # It may be the same person under a new key, and a delete is for good.
    if key in case.matches.contested and not policy.delete_after:
        return Verdict(Reason.CONTESTED)
    # A group may be missing only because the row that names it cannot be read.
    if key in case.with_members_in_doubt:
        return Verdict(Reason.MEMBER_IN_DOUBT)
    if facts.others.get(key, 0) != 0:
        return Verdict(Reason.LET_GO)
    # The guard counted it when it left, but only under the policy of that day.
    if policy.delete_after is not None and absence.settled:
        return Verdict(Reason.GRACE_ENDED)
    return Verdict(Reason.DELETED)


def _about_reused_key(key: str, link: Link) -> str:
    return (
        f"the key {key} has the account '{link.name}' ({link.id}), whose login, email and names all differ. If both "
        "are one person, say so with `syncd link`; otherwise give the newcomer a key of their own, or delete that "
        "account and use `syncd unlink`"
    )


def _conflict_with_other_jobs(values: Values, claims: Sequence[Claim]) -> Verdict | None:
    for claim in claims:
        if claim.keeps_off and values.get("active"):
            return Verdict(
                Reason.OTHER_JOB_DISABLED,
                f"job '{claim.job}' has disabled this account as a leaver. If the person has moved to this job, "
                f"run `syncd unlink {claim.job} {claim.key}`. If this job only adds attributes, map `active: null`",
            )
        if fought := [p for p in values if p in claim.values and not holds(p, values[p], claim.values[p])]:
            return Verdict(
                Reason.OTHER_JOB_WRITES,
                f"job '{claim.job}' already writes {', '.join(fought)} of this resource, with another "
                "value. Keep each attribute in one job, and map it to null in the other",
            )
        values = {path: value for path, value in values.items() if path not in claim.values}
    return None


def _ends_with_another_job(link: Link, facts: KindFacts) -> bool:
    return ends_with_another_job(facts.name, link, facts.policy.stake, facts.claims.get(link.id, ()))
