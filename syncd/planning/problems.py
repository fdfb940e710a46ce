"""Puts the verdicts that need the admin into words. Reports, `status`, alerts and the page all show these."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from syncd.core.grants import GRANTS, holder_label
from syncd.core.plan import Problem
from syncd.core.records import GROUPS, USERS
from syncd.core.wanted import Cause, Fault, MappedKind
from syncd.planning.facts import JobFacts, JobGrants, MemberFacts
from syncd.planning.grants import GrantVerdict
from syncd.planning.judgement import Judgement, Verdicts
from syncd.planning.memberships import MemberVerdict
from syncd.planning.reasons import Reason

# Another record's fault is what gets reported, and these people are named beside it.
_WITHOUT_A_FAULT_OF_THEIR_OWN = {
    Reason.MAY_BE_KEYLESS: "this person is missing from the source. syncd does not remove them while a record has no "
    "readable key, since it may be theirs.",
    Reason.BAD_GROUP: "their access depends on a group that has an error, so syncd does not change it. Fix that group.",
}
_KEPT_BY_THE_GROUP = (MemberVerdict.GROUP_IN_DOUBT, MemberVerdict.MEMBERS_UNREADABLE)


def plain_problems(faults: Sequence[Fault]) -> list[Problem]:
    """As far as the source alone tells them."""
    return [Problem(f.kind, f.key, f.message, f.name) for f in faults if f.cause is not Cause.BAD_GROUP]


def doubtful_grants(kinds: Mapping[str, MappedKind]) -> list[Problem]:
    """As far as the source alone tells them."""
    return [
        Problem(kind, key, f"{why.rstrip('.')}. So {asked} is neither granted nor revoked.")
        for kind, mapped in kinds.items()
        for asked, grantees in mapped.grantees.items()
        for key, why in grantees.doubtful.items()
        if why
    ]


def problems_of(facts: JobFacts, judgement: Judgement) -> list[Problem]:
    """The causes come first, and then whoever else keeps access because of them."""
    problems = plain_problems(facts.faults)
    problems += [problem for verdicts in judgement.kinds.values() for problem in _conflicts(verdicts)]
    problems += [Problem(GRANTS, None, failure) for failure in facts.grants.failures]
    if USERS not in judgement.kinds:
        return problems + list(_unsettled_grants(judgement, facts.grants, set()))
    users = judgement.kinds[USERS]
    keeping = _keeping_access(judgement, facts.members)
    problems = [_with_account(one, users, keeping) if one.kind == USERS else one for one in problems]
    for key in sorted(keeping - {problem.key for problem in problems if problem.kind == USERS}):
        if message := _WITHOUT_A_FAULT_OF_THEIR_OWN.get(users[key].reason):
            problems.append(Problem(USERS, key, message, _name(key, users, facts.members), removal=True))
    named = {problem.key for problem in problems if problem.kind == USERS and problem.removal}
    return [*problems, *_kept_memberships(judgement, facts.members), *_unsettled_grants(judgement, facts.grants, named)]


def _keeping_access(judgement: Judgement, members: MemberFacts) -> set[str]:
    """The users in doubt who keep an active account, or a membership, that they may have lost."""
    users = judgement.kinds[USERS].open
    keeping = {key for key, verdict in users.items() if verdict.keeps_access}
    unsure = {key for key, verdict in users.items() if verdict.may_have_left}
    for group, stored in members.stored.items():
        keeping |= unsure & stored & members.listed.get(group, set())
    for verdicts in judgement.memberships.values():
        keeping |= {user for user, verdict in verdicts.items() if verdict is MemberVerdict.USER_IN_DOUBT}
    return keeping


def _with_account(problem: Problem, users: Verdicts, keeping: set[str]) -> Problem:
    """One who keeps access goes by the name of the account that they have."""
    facts, key = users.facts, problem.key or ""
    if key in facts.links and (key in keeping or not problem.name):
        problem = problem._replace(name=facts.links[key].name)
    elif key in keeping and not problem.name:
        problem = problem._replace(name=facts.kind.name(facts.mapped.certainty(key).values))
    return problem._replace(removal=key in keeping)


def _name(key: str, users: Verdicts, members: MemberFacts) -> str:
    link = users.facts.links.get(key)
    return link.name if link else members.names.get(USERS, {}).get(key, key)


def _kept_memberships(judgement: Judgement, members: MemberFacts) -> Iterator[Problem]:
    for group, verdicts in judgement.memberships.items():
        group_name = members.names.get(GROUPS, {}).get(group, group)
        for user, verdict in verdicts.items():
            if verdict in _KEPT_BY_THE_GROUP:
                label = f"{_name(user, judgement.kinds[USERS], members)} in {group_name}"
                yield Problem(GROUPS, group, f"not removed while {verdict.words}.", label, user, removal=True)


def _unsettled_grants(judgement: Judgement, grants: JobGrants, named: Collection[str | None]) -> Iterator[Problem]:
    """`named` are the users of whom the report says already that they keep access."""
    for key, verdict, name, stored, _, why, _ in judgement.grants:
        if verdict not in (GrantVerdict.IN_DOUBT, GrantVerdict.MAY_BE_RENAMED, GrantVerdict.NOT_SHOWN):
            continue
        holders = judgement.kinds[key.kind]
        needs_no_word = (key.kind == USERS and key.key in named) or holders[key.key].reason is Reason.OVERLOOKED
        if why or verdict is GrantVerdict.NOT_SHOWN or (stored and not needs_no_word):
            holder = grants.names.get(key.kind, {}).get(key.key)
            holder = holder or holders.facts.kind.name(holders.facts.mapped.certainty(key.key).values) or key.key
            message = f"not {'revoked' if stored else 'granted'} while {verdict.words}{f': {why}' if why else ''}"
            label = f"{name} for {holder_label(key.kind, holder)}"
            yield Problem(GRANTS, str(key), f"{message.rstrip('.')}.", label, removal=stored is not None)


def _conflicts(verdicts: Verdicts) -> Iterator[Problem]:
    facts = verdicts.facts
    for key, verdict in verdicts.open.items():
        if verdict.obstacle:
            wanted = facts.mapped.wanted[key]
            place = f"{wanted.origin}: " if wanted.origin else ""
            yield Problem(facts.name, key, f"{place}{verdict.obstacle}.", facts.kind.name(wanted.values))
