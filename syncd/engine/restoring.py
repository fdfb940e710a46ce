"""Makes sure that no group stays emptied by a form that was tried on it, also after a lost reply or a crash."""

import orjson

from syncd.core.errors import TargetError
from syncd.core.plan import Change, Plan, Problem
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op, Outcome, Status
from syncd.engine.delivery.ladder import learn_harm
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import MemberCourier
from syncd.engine.job import Job
from syncd.state.links import Confirmed
from syncd.state.safeguards import Safeguards
from syncd.state.tables import SafeguardRow

_ADVICE = "Each run tries again. `syncd reconcile --repair` tries once more, and gives up on those that are refused."


class Restorer:
    def __init__(self, job: Job, plan: Plan, lists: MemberLists, courier: MemberCourier, is_repair: bool) -> None:
        self._job = job
        self._plan = plan
        self._lists = lists
        self._courier = courier
        self._is_repair = is_repair
        self._safeguards = Safeguards(job.store.database, job.name)
        self.problems: dict[str, Problem] = {}
        """By the id of each group that is not known to be whole."""

    def restore(self) -> None:
        """Must come before any addition, which would hide that a group was emptied."""
        for row in self._safeguards.all():
            self.problems.pop(row.group_id, None)
            if (key := _key_of(self._job, row)) is None:
                self._safeguards.drop(row.group_id)
                continue
            try:
                failure = self._restore(key, row)
            except TargetError as error:
                failure = f"syncd cannot read the group, so it does not know whether {row.form} has emptied it: {error}"
            if failure:
                self.problems[row.group_id] = _problem(self._job, key, failure)

    def _restore(self, key: str, row: SafeguardRow) -> str:
        """Gives what is still wrong, in words."""
        group, links = row.group_id, self._job.links
        own, strangers = set(orjson.loads(row.own)), set(orjson.loads(row.strangers))
        unwanted = [one.member for one in self._plan.changes if (one.op, one.key) == (Op.REMOVE_MEMBER, key)]
        staying = links.member_ids(key).keys() - links.ids(USERS, unwanted).values()
        listed = self._lists.read(group)
        # Where some are left, the others were removed by someone who meant it.
        if listed is None or (not row.damaged and not listed.isdisjoint(own | strangers)):
            self._safeguards.drop(group)
            return ""
        if not row.damaged:
            learn_harm(self._job.lessons, self._lists.shape.type, Op.REMOVE_MEMBER, row.form)
        lost = ((own & staying) | strangers) - listed
        self._safeguards.owe(group, own & lost, strangers & lost)
        self._lists.expect(group, staying & listed)
        unmade, words = self._courier.put_back(group, sorted(lost)) if lost else ({}, "")
        owed = unmade.keys() - self._lists.deleted(unmade) if unmade else set()
        if self._is_repair:
            owed -= {id_ for id_, outcome in unmade.items() if _is_final(outcome)}
        self._forget_members(key, own & unmade.keys() - owed)
        if owed:
            self._safeguards.owe(group, own & owed, strangers & owed)
            return f"{words} {_ADVICE}"
        self._safeguards.drop(group)
        return f"{words} Add them by hand if they still exist." if unmade else ""

    def _forget_members(self, key: str, ids: set[str]) -> None:
        """The next plan then adds them, like any others."""
        if users := self._job.links.owners(USERS, ids).values():
            with self._job.store.revising(self._job.name) as links:
                links.confirm([Confirmed(Change(Op.REMOVE_MEMBER, GROUPS, key, "", member=user)) for user in users])


def unrestored_groups(job: Job) -> list[Problem]:
    """For a command that only looks."""
    words = "may have taken other members away, and syncd has yet to put them back. The next run does that."
    rows = Safeguards(job.store.database, job.name).all()
    return [_problem(job, key, f"{row.form} {words}") for row in rows if (key := _key_of(job, row)) is not None]


def _is_final(outcome: Outcome) -> bool:
    """The server has refused or ignored the write. An outage is neither."""
    status = outcome.http_status
    return outcome.status is Status.FAILED and status is not None and status < 500 and status not in (401, 408, 429)


def _key_of(job: Job, row: SafeguardRow) -> str | None:
    return next(iter(job.links.owners(GROUPS, [row.group_id])), None)


def _problem(job: Job, key: str, words: str) -> Problem:
    return Problem(GROUPS, key, words, job.links.names(GROUPS, [key])[key])
