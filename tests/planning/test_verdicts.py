"""One row for each case of the verdict on a key. The key is always `1`."""

from dataclasses import replace

import pytest

from syncd.core.blocks import Block, Blocks, Holding
from syncd.core.claims import Claim
from syncd.core.plan import VOUCHED, Kind, Link
from syncd.core.resources import Resource, Traits
from syncd.core.wanted import Cause, Certainty, Fault, MappedKind, Wanted
from syncd.planning.facts import Absence, JobFacts, KindFacts, MemberFacts
from syncd.planning.judgement import judge
from syncd.planning.policy import Policy
from syncd.planning.reasons import Reason

DAY, NOW = 86400, 1_000_000_000
USER = Kind("User", ("externalId", "active", "userName", "title"), ("userName",), "userName")
GROUP = Kind("Group", ("displayName",), ("displayName",), "displayName")
ANN = {"externalId": "1", "active": True, "userName": "ann"}
ACCOUNT = Link("id-1", ANN)
DELETE, GRACE = Policy("delete"), Policy("disable", delete_after=30 * DAY)
KEYLESS = [Fault("users", None, "line 3: it has no key.")]
NAMED, BOB = Link("id-1", ANN | {"name.givenName": "Ann"}), ANN | {"userName": "bob", "name.givenName": "Bob"}
PROTECT = Policy("disable", protect={"ann"})
BLOCKS = Blocks([Block("1", "ann", [Holding("staff", "hr", "1")], [], "", "admin", 0)], "staff")


def users(policy=Policy("disable"), **facts):  # noqa: B008 (a policy is frozen)
    return KindFacts("users", USER, policy, Traits(), NOW, **facts)


def changed(values=ANN, key="1", **more):
    return MappedKind({key: "line 2"}, {key: Wanted(values)}, **more)


def bad(cause=Cause.UNREADABLE, **certain):
    return MappedKind(
        faults=[Fault("users", "1", "line 2: it is bad.", cause)], certainties={"1": Certainty(**certain)}
    )


def linked(mapped, link=ACCOUNT, **facts):
    return users(mapped=mapped, links={"1": link}, **facts)


def missing(absence=Absence(), link=ACCOUNT, **facts):  # noqa: B008 (a tuple)
    return users(absent={"1": absence}, links={"1": link}, **facts)


def claimed_by_key_2(policy):
    """Key 1 has left, and key 2 wants its login."""
    newcomer = changed(ANN | {"externalId": "2"}, key="2")
    return missing(policy=policy, mapped=newcomer, found=[Resource("id-1", ANN)], ids={"1": "id-1"})


def with_manager_who_left(policy):
    boss = Link("id-9", ANN | {"userName": "boss"})
    report = MappedKind({"1": "line 2"}, managers={"1": "9"})
    return users(policy, mapped=report, absent={"9": Absence()}, links={"1": ACCOUNT, "9": boss})


def other_job(values, left=False):
    return {"id-1": [Claim("other", "1", values, left)]}


def missing_group(**facts):
    link = Link("id-1", {"displayName": "sales"})
    return KindFacts("groups", GROUP, DELETE, Traits(), NOW, absent={"1": Absence()}, links={"1": link}, **facts)


def group_that_holds(user):
    user_facts = users(mapped=MappedKind(faults=[Fault("users", "7", "line 2: it is bad.")]))
    return JobFacts({"users": user_facts, "groups": missing_group()}, MemberFacts(stored={"1": {user}}))


CASES = {
    "a bad record": (linked(bad()), Reason.BAD_RECORD),
    "a bad record that is out of scope is no leaver": (missing(mapped=bad()), Reason.BAD_RECORD),
    "it depends on a bad group": (missing(mapped=bad(Cause.BAD_GROUP)), Reason.BAD_GROUP),
    "two records have the key": (linked(changed(faults=bad(Cause.SHARED_KEY).faults)), Reason.SHARED_KEY),
    "two records have the name": (linked(changed(faults=bad(Cause.SHARED_NAME).faults)), Reason.SHARED_NAME),
    "missing beside a keyless record": (missing(mapped=MappedKind(faults=KEYLESS)), Reason.MAY_BE_KEYLESS),
    "out of scope beside a keyless record": (
        missing(mapped=MappedKind(faults=KEYLESS, excluded={"1"})),
        Reason.DISABLED,
    ),
    "a spreadsheet has changed the key": (missing(mapped=bad(Cause.DAMAGED_KEY)), Reason.DAMAGED_KEY),
    "present beside a keyless record": (linked(changed(faults=KEYLESS)), Reason.CHANGED),
    "the key is now someone else's": (linked(changed(BOB), NAMED), Reason.ANOTHER_PERSON),
    "the admin says that it is not": (linked(changed(BOB), NAMED._replace(digest=VOUCHED)), Reason.CHANGED),
    "one name has stayed": (linked(changed(BOB | {"name.givenName": "Ann"}), NAMED), Reason.CHANGED),
    "a new login, and no names to go by": (linked(changed(ANN | {"userName": "bob"})), Reason.CHANGED),
    "a leaver's key with a new login": (linked(changed(BOB), ACCOUNT._replace(left_at=NOW)), Reason.ANOTHER_PERSON),
    "a stranger has the externalId": (users(mapped=changed(BOB), found=[Resource("id-1", ANN)]), Reason.NOT_ITS_OWN),
    "the new login is taken": (
        linked(changed(ANN | {"userName": "bob"}), found=[Resource("id-2", {"userName": "BOB"})]),
        Reason.NOT_ITS_OWN,
    ),
    "a missing group has other members": (missing_group(others={"1": 150}), Reason.LET_GO),
    "a missing group hides its members": (missing_group(others={"1": None}), Reason.LET_GO),
    "skipped by the listing": (missing(overlooked={"1"}), Reason.OVERLOOKED),
    "a protected newcomer": (users(PROTECT, mapped=changed()), Reason.PROTECTED),
    "renamed away from a protected name": (linked(changed({"userName": "a"}), policy=PROTECT), Reason.PROTECTED),
    "a protected leaver": (missing(policy=PROTECT), Reason.PROTECTED),
    "a newcomer": (users(mapped=changed()), Reason.NEW),
    "a newcomer in a job that creates nothing": (
        users(Policy("keep", create=False), mapped=changed()),
        Reason.NOT_CREATED,
    ),
    "the account exists": (users(mapped=changed(), found=[Resource("id-1", {"userName": "ANN"})]), Reason.FOUND),
    "the account has another externalId": (
        users(mapped=changed(), found=[Resource("id-1", ANN | {"externalId": "5"})]),
        Reason.NOT_ITS_OWN,
    ),
    "another job has disabled it": (
        linked(changed(), claims=other_job({"active": False}, left=True)),
        Reason.OTHER_JOB_DISABLED,
    ),
    "another job writes another value": (
        linked(changed(ANN | {"title": "Cook"}), claims=other_job({"title": "Chef"})),
        Reason.OTHER_JOB_WRITES,
    ),
    "another job writes the same value": (linked(changed(), claims=other_job(ANN)), Reason.CHANGED),
    "a block outranks a record": (linked(changed(), blocks=BLOCKS), Reason.BLOCKED),
    "a block outranks doubt": (linked(bad(), blocks=BLOCKS), Reason.BLOCKED),
    "a block stops no deletion": (missing(policy=DELETE, blocks=BLOCKS), Reason.DELETED),
    "a changed record": (linked(changed()), Reason.CHANGED),
    "an unchanged record": (users(mapped=MappedKind({"1": "line 2"})), Reason.UNCHANGED),
    "the manager is deleted": (with_manager_who_left(DELETE), Reason.MANAGER_DELETED),
    "the manager is only disabled": (with_manager_who_left(GRACE), Reason.UNCHANGED),
    "unknown to the source and the state": (users(), Reason.OUT_OF_SCOPE),
    "a leaver": (missing(), Reason.DISABLED),
    "a leaver who is kept": (missing(policy=Policy("keep")), Reason.KEPT),
    "a leaver who is deleted": (missing(policy=DELETE), Reason.DELETED),
    "an earlier leaver": (missing(Absence(NOW - DAY, settled=True)), Reason.SETTLED),
    "an earlier leaver under a new policy": (missing(Absence(NOW - DAY)), Reason.DISABLED),
    "the grace period starts": (missing(policy=GRACE), Reason.DISABLED),
    "the grace period runs": (missing(Absence(NOW - 29 * DAY, settled=True), policy=GRACE), Reason.SETTLED),
    "the grace period ends": (missing(Absence(NOW - 30 * DAY, settled=True), policy=GRACE), Reason.GRACE_ENDED),
    "a grace period that was cut short": (missing(Absence(NOW - 31 * DAY), policy=GRACE), Reason.DELETED),
    "a leaver whose `active` is another job's": (
        missing(link=Link("id-1", {"title": "Cook"}), claims=other_job(ANN)),
        Reason.OTHER_JOB_KEEPS,
    ),
    "a group that another job has": (missing_group(claims=other_job({})), Reason.OTHER_JOB_KEEPS),
    "a group that has left the other job too": (missing_group(claims=other_job({}, left=True)), Reason.DELETED),
    "a leaver whose account a new key wants": (claimed_by_key_2(DELETE), Reason.CONTESTED),
    "a leaver whose account a new key may have": (claimed_by_key_2(replace(DELETE, relink=True)), Reason.TAKEN_OVER),
    "a missing group holds a bad record's user": (group_that_holds("7"), Reason.MEMBER_IN_DOUBT),
    "a missing group holds someone else": (group_that_holds("8"), Reason.DELETED),
}


def verdict_on_key_1(facts):
    job = facts if isinstance(facts, JobFacts) else JobFacts({facts.name: facts})
    return judge(job).kinds[[*job.kinds][-1]]["1"]


@pytest.mark.parametrize(("facts", "reason"), CASES.values(), ids=CASES)
def test_the_verdict(facts, reason):
    assert verdict_on_key_1(facts).reason is reason


def test_every_reason_has_a_row():
    assert {reason for _, reason in CASES.values()} == set(Reason)


ON, OFF = {"active": True}, {"active": False}
ADMIN = Link("id-1", ANN | {"roles": [{"value": "admin"}, {"value": "user"}]})
DOUBTS = {
    "bad and inactive": (linked(bad(values=OFF)), OFF, False),
    "an inactive namesake": (linked(changed(ANN | OFF, faults=bad(Cause.SHARED_NAME).faults)), OFF, False),
    "inactive and in conflict": (
        linked(changed(ANN | OFF | {"title": "Cook"}), claims=other_job({"title": "Chef"})),
        OFF,
        False,
    ),
    "bad, and certainly staying": (linked(bad(values=ON, in_scope=True)), {}, False),
    "its scope is unknown": (linked(bad(values=ON)), {}, True),
    "its status is unknown": (linked(bad(in_scope=True)), {}, True),
    "its roles are unknown": (linked(bad(values=ON, in_scope=True), ADMIN), {}, True),
    "one role has ended, and another is new": (
        linked(bad(values=ON | {"roles": [{"value": "owner"}, {"value": "user"}]}, in_scope=True), ADMIN),
        {"roles": [{"value": "user"}]},
        False,
    ),
    "disabled, and now active": (linked(bad(values=ON), Link("id-1", ANN | OFF)), {}, False),
    "protected": (linked(bad(values=OFF), policy=PROTECT), {}, False),
    "no account": (users(mapped=bad(values=OFF)), {}, False),
}


@pytest.mark.parametrize(("facts", "endings", "keeps_access"), DOUBTS.values(), ids=DOUBTS)
def test_doubt_ends_what_is_certain_and_marks_what_is_not(facts, endings, keeps_access):
    verdict = verdict_on_key_1(facts)
    assert (verdict.endings, verdict.keeps_access) == (endings, keeps_access)
