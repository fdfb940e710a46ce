"""Delivers the additions to one group, or the removals from it."""

from collections.abc import Sequence

import structlog

from syncd.core.errors import TargetError
from syncd.core.lessons import Keeping
from syncd.core.writes import Op, Outcome, Refusal, Status, Write
from syncd.engine.delivery.bystanders import Bystanders
from syncd.engine.delivery.ladder import Ladder
from syncd.engine.delivery.member_examiner import MemberExaminer
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.results import Result, after_earlier, not_made
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.delivery.sendings import Sending
from syncd.engine.delivery.settling import Settling
from syncd.engine.job import Job
from syncd.engine.writes import Item

LARGE_GROUP = 1000
"""A larger one is not downloaded for a form that has been seen to work, if there is another way to know."""
_IDS_SHOWN = 50
_ADVICE = (
    "Change it there by hand. `syncd check --write` shows what the target can do, and `quirks` can choose the "
    "kind of request."
)
_REPLACES = "the server has removed all other members. Set `quirks.update: put`"

log = structlog.get_logger()


class MemberCourier:
    def __init__(self, job: Job, lists: MemberLists, sampling: Sampling, settling: Settling) -> None:
        self._job = job
        self._lists = lists
        self._sampling = sampling
        self._settling = settling
        self._others = Bystanders(job, lists, sampling)
        self._examiner = MemberExaminer(job, lists, sampling)

    def deliver(self, items: Sequence[Item]) -> list[Result]:
        first = items[0].write
        outcomes, last = self._in_forms(first.op, first.id, [item.write.member for item in items])
        if last.removes:
            self._sampling.unconfirmed += [item.change.label for item in items if item.write.member in last.unconfirmed]
        results = [Result(outcomes[item.write.member]) for item in items]
        return [_with_damage(result, last.damage) for result in results] if last.damage else results

    def put_back(self, group: str, lost: Sequence[str]) -> tuple[dict[str, Outcome], str]:
        """Gives those who are still lost, and what has happened in words."""
        log.warning("putting members back", group=group, members=lost)
        size = self._job.target.batch_size(Op.ADD_MEMBER, len(lost))
        outcomes: dict[str, Outcome] = {}
        for start in range(0, len(lost), size):
            outcomes |= self._in_forms(Op.ADD_MEMBER, group, lost[start : start + size])[0]
        ecids = ", ".join(sorted({outcome.ecid for outcome in outcomes.values() if outcome.ecid}))
        still_lost = {id_: outcomes[id_] for id_ in lost if outcomes[id_].status is not Status.OK}
        words = f"the server removed {len(lost):,} other members too; "
        if still_lost:
            ids = list(still_lost)[:_IDS_SHOWN]
            return still_lost, f"{words}these are not back: {', '.join(ids)}. {still_lost[ids[0]].message}"
        words += f"syncd put them back{f' (ECID {ecids})' if ecids else ''}."
        self._sampling.notices.add(f"In the group {group}, {words}")
        return {}, words

    def _in_forms(self, op: Op, group: str, ids: Sequence[str]) -> tuple[dict[str, Outcome], Sending]:
        """Gives each id's outcome, and the last form's sending."""
        lists = self._lists
        forms = self._job.target.forms(lists.shape, Write(op, group, {}, {}, ids[0]))
        ladder = Ladder(self._job.lessons, lists.shape.type, op, forms)
        outcomes: dict[str, Outcome] = {}
        earlier: dict[str, list[Outcome]] = {}
        waiting = list(ids)
        while True:
            is_spared = ladder.is_proven and len(lists.known(group)) > LARGE_GROUP
            sending = Sending(op, group, set(waiting), ladder, ladder.is_proven, is_spared)
            self._try(sending, waiting)
            lists.note_made(group, op, sending.with_status(Status.OK))
            outcomes |= sending.outcomes
            waiting = [id_ for id_, outcome in sending.outcomes.items() if outcome.refusal and not outcome.fatal]
            if not waiting or not ladder.advance():
                break
            for id_ in waiting:
                earlier.setdefault(id_, []).append(outcomes[id_])
        advice = dict.fromkeys(waiting if ladder.may_rewrite else (), _ADVICE)
        for id_ in earlier.keys() | advice.keys():
            outcomes[id_] = after_earlier(outcomes[id_], earlier.get(id_, ()), advice.get(id_, ""))
        return outcomes, sending

    def _try(self, sending: Sending, ids: Sequence[str]) -> None:
        lists, form, group = self._lists, sending.ladder.form, sending.group
        if form.rewrites:
            self._settling.wait_for(group)
        if obstacle := self._read_before(sending):
            sending.outcomes = dict.fromkeys(ids, obstacle)
            return
        if form.risky and not form.rewrites and not sending.ladder.is_proven:
            self._keep_safeguard(sending, damaged=False)
        staying = lists.that_must_stay(group, ids if sending.removes else ()) if form.rewrites else None
        writes = [Write(sending.op, group, {}, {}, id_, form.name, members=staying) for id_ in ids]
        sending.outcomes = dict(zip(ids, self._job.target.write(lists.shape, writes), strict=True))
        for id_, outcome in sending.outcomes.items():
            # Some servers refuse a form that works if it names someone who is not there.
            is_unlisted = sending.removes and sending.before is not None and id_ not in sending.before
            if outcome.refusal is Refusal.FORM and outcome.status is Status.FAILED:
                sending.ladder.failed(outcome.http_status, is_disproven=not is_unlisted)
        accepted = sending.with_status(Status.OK)
        try:
            self._examiner.examine(sending)
        except TargetError as error:
            for id_ in accepted:
                unread = not_made(sending.outcomes[id_], f"the group cannot be read back: {error}", Status.UNKNOWN)
                sending.outcomes[id_] = unread
        if sending.removes and sending.with_status(Status.OK):
            # A read that lacks an addition gives itself away. One that still has a removed member does not.
            self._settling.note(group)
        if form.risky or self._has_emptied_the_group(sending):
            self._mend_damage(sending)

    def _read_before(self, sending: Sending) -> Outcome | None:
        """Gives an outcome if the form must not be tried."""
        lists, form, group = self._lists, sending.ladder.form, sending.group
        may_replace = (
            not sending.was_proven and not lists.is_new_and_empty(group) and lists.keeping is not Keeping.UNSHOWN
        )
        if sending.is_spared_reading or not (sending.removes or form.risky or may_replace):
            return None
        try:
            for _ in self._job.patience(times=form.risky and lists.keeping is not Keeping.UNSHOWN):
                sending.before = lists.read(group)
                if lists.is_whole(group, sending.before or set(), ()):
                    break
        except TargetError as error:
            if form.risky:
                return Outcome(Status.FAILED, message=f"the group cannot be read first: {error}", attempts=0)
            return None
        if not form.risky or form.chosen or self._is_safe_to_try(sending):
            return None
        message = f"{form.name} was not tried, since it could empty a group whose members cannot all be read."
        return Outcome(Status.FAILED, message=message, attempts=0, refusal=Refusal.CONTENT)

    def _is_safe_to_try(self, sending: Sending) -> bool:
        before, known = sending.before or set(), self._lists.known(sending.group)
        # A list without those who are to go may lack others too, and a stale one would look like success.
        has_the_unwanted = not sending.removes or not before.isdisjoint(sending.ids)
        if sending.ladder.form.rewrites:
            # It also looks at the very read that it is made from.
            return sending.ladder.is_proven or has_the_unwanted
        if sending.ladder.is_proven:
            return not known.isdisjoint(before)
        return has_the_unwanted and known - sending.ids <= before

    def _bystanders(self, sending: Sending) -> set[str]:
        return self._others.among(sending.group, sending.before, sending.ids)

    def _keep_safeguard(self, sending: Sending, damaged: bool) -> None:
        self._others.safeguard(sending.group, sending.ladder.form.name, self._bystanders(sending), sending.ids, damaged)

    def _has_emptied_the_group(self, sending: Sending) -> bool:
        """For a form that no standard server takes that way."""
        if (
            sending.before is None
            or sending.after is None
            or not sending.after.isdisjoint(sending.before - sending.ids)
        ):
            return False
        return self._others.were_taken(sending.group, self._bystanders(sending))

    def _mend_damage(self, sending: Sending) -> None:
        """Adds again whomever a form has taken away although they were not meant."""
        if sending.after is None or not (lost := sorted(self._bystanders(sending) - sending.after)):
            return
        if sending.before is None and not sending.after.isdisjoint(self._bystanders(sending)):
            # Without a read from before, only an emptied group is the form's doing.
            return
        sending.ladder.harmed()
        self._keep_safeguard(sending, damaged=True)
        if not sending.removes:
            if not sending.ladder.form.rewrites and not sending.ladder.has_another:
                for id_ in sending.with_status(Status.OK):
                    sending.outcomes[id_] = not_made(sending.outcomes[id_], _REPLACES)
            # The safeguard sees to it at the end of the run.
            return
        made = sending.with_status(Status.OK)
        self._lists.note_made(sending.group, Op.REMOVE_MEMBER, [*lost, *made])
        _, words = self.put_back(sending.group, lost)
        if sending.ladder.form.chosen:
            sending.damage = f"{words} Check the target's `quirks`."


def _with_damage(result: Result, damage: str) -> Result:
    """The removal is made, and recorded as such. It fails all the same, so that the admin hears of it."""
    if result.outcome.status is not Status.OK:
        return result
    return Result(not_made(result.outcome, damage), keeps_access=False, is_partial=True)
