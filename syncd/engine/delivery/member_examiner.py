"""Holds what a target shows of a group against the changes of members that it has accepted or refused."""

from itertools import product

from syncd.core.lessons import Keeping
from syncd.core.writes import Refusal, Status
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.results import not_made
from syncd.engine.delivery.sampling import SAMPLE, Sampling, Sort
from syncd.engine.delivery.sendings import Sending
from syncd.engine.job import Job

_ACTIVE, _INACTIVE = "active", "inactive"
_SMALL, _LARGE = "small", "large"
_ASKED_SINGLY = 20
_SERVER_ERROR = 500
_MAY_BE_MOOT = (400, 404, 409, 422, _SERVER_ERROR)
_SHORTEST_CUT_LIST = 20
_UNLISTED = "The group does not list the member, but the server's list may be incomplete."
_AFTER_AN_ERROR = "If the person is really not a member, run `syncd reconcile --repair`."
_AFTER_A_REFUSED_FORM = (
    "Run `syncd check --write` to find a kind of request that works, or set `quirks.member_removal`. Then run "
    "`syncd reconcile --repair`."
)
_PROVES_NOTHING = (
    "the server's list also lacks other members whom syncd has added, so it does not prove the removal. If someone "
    "has removed them by hand, run `syncd reconcile --repair`"
)


class MemberExaminer:
    def __init__(self, job: Job, lists: MemberLists, sampling: Sampling) -> None:
        self._job = job
        self._lists = lists
        self._sampling = sampling

    def examine(self, sending: Sending) -> None:
        """Corrects the outcomes that the group belies. Raises TargetError if it cannot be read."""
        if accepted := sending.with_status(Status.OK):
            self._examine_accepted(sending, accepted)
        self._examine_refused(sending)

    def _sort(self, sending: Sending) -> Sort:
        """Neither the inactive, whom a list may leave out, nor small groups are a sample for the others."""
        are_leavers = sending.removes and sending.ids <= self._lists.inactive
        who, size = _INACTIVE if are_leavers else _ACTIVE, _LARGE if sending.is_spared_reading else _SMALL
        return self._lists.shape.type, sending.op, who, size

    def _distrust(self, sending: Sending) -> None:
        sorts = product([self._lists.shape.type], [sending.op], (_ACTIVE, _INACTIVE), (_SMALL, _LARGE))
        self._sampling.distrust(sorts)

    def _examine_accepted(self, sending: Sending, ids: set[str]) -> None:
        if not self._reply_confirms(sending, ids) and not self._confirmed_singly(sending, ids):
            if not self._is_worth_reading(sending):
                self._sampling.skip(len(ids))
                return
            if not self._read_back(sending, ids):
                return
        self._sampling.saw([self._sort(sending)])
        if sending.removes and not self._confirm_the_unlisted(sending, ids):
            return
        # A form that would empty a group looks fine on a group of one.
        has_spared_someone = bool((sending.after or set()) - ids)
        form = sending.ladder.form
        may_harm = form.risky if sending.removes else bool(sending.after) and not form.rewrites
        if has_spared_someone or not may_harm:
            sending.ladder.worked()

    def _confirm_the_unlisted(self, sending: Sending, ids: set[str]) -> bool:
        """A list that leaves out the inactive, or is cut short, shows a member as gone before any removal."""
        if not (unlisted := self._may_be_unlisted(sending, ids)):
            return True
        there = self._unmade_by_filter(sending, unlisted)
        if there:
            self._conclude_ignored(sending, there)
        elif there is None:
            sending.unconfirmed |= unlisted
        return there == set()

    def _may_be_unlisted(self, sending: Sending, ids: set[str]) -> set[str]:
        if sending.before and len(sending.before) >= _SHORTEST_CUT_LIST:
            return ids - sending.before
        went_by_a_list = sending.before is not None or sending.after is not None
        return self._lists.inactive & ids - (sending.before or set()) if went_by_a_list else set()

    def _unmade_by_filter(self, sending: Sending, ids: set[str]) -> set[str] | None:
        """None where there is no filter. All went in one request, so a few stand for the rest."""
        asked = set(sorted(ids)[:_ASKED_SINGLY])
        if (there := self._lists.ask(sending.group, asked)) is None:
            return None
        unmade = sending.unmade(asked, there)
        return unmade | (ids - asked) if unmade else unmade

    def _reply_confirms(self, sending: Sending, ids: set[str]) -> bool:
        """A reply may list only some of the members, so it must have all who are known to stay."""
        listed = set(sending.outcomes[min(ids)].members or ())
        staying = self._lists.known(sending.group).union(sending.before or ()) - ids
        has_witness = bool(staying) or not sending.removes
        if len(ids) < len(sending.ids) or not has_witness or not listed >= staying or sending.unmade(ids, listed):
            return False
        sending.after = listed
        if not listed.isdisjoint(self._lists.known(sending.group) | ids) and self._lists.keeping is Keeping.UNKNOWN:
            self._lists.learn(Keeping.KEPT)
        return True

    def _confirmed_singly(self, sending: Sending, ids: set[str]) -> bool:
        if not sending.is_spared_reading or not sending.removes or len(ids) > _ASKED_SINGLY:
            return False
        there = self._lists.ask(sending.group, ids)
        if there:
            self._distrust(sending)
        return there == set()

    def _is_worth_reading(self, sending: Sending) -> bool:
        if sending.unmade(sending.ids, sending.outcomes[min(sending.ids)].members or ()) and sending.removes:
            return True
        if sending.removes and len(sending.ids) > _ASKED_SINGLY:
            return True
        if sending.is_spared_reading:
            return self._sampling.wants(self._sort(sending), size=int(sending.removes))
        return sending.removes or sending.before is not None or self._sampling.wants(self._sort(sending), SAMPLE)

    def _read_back(self, sending: Sending, ids: set[str]) -> bool:
        """True if all were seen to be made."""
        lists, unmade = self._lists, None
        for _ in self._job.patience():
            unmade = self._unmade(sending, ids)
            if unmade == set() or (unmade is None and lists.keeping is Keeping.UNSHOWN):
                break
        if unmade is None:
            self._conclude_unseen(sending, ids)
            return False
        if not sending.removes:
            # Some servers leave the inactive out of their lists.
            sending.unconfirmed = unmade & lists.inactive
            self._sampling.skip(len(sending.unconfirmed))
            unmade -= sending.unconfirmed
        may_be_cut_short = not sending.removes and len(sending.after or ()) >= _SHORTEST_CUT_LIST
        by_filter = self._unmade_by_filter(sending, unmade) if unmade and may_be_cut_short else unmade
        if unmade := unmade if by_filter is None else by_filter:
            # A PUT from a list that is cut short would drop whoever is past the cut.
            self._conclude_ignored(sending, unmade, blames_form=by_filter is not None)
        return not unmade

    def _unmade(self, sending: Sending, ids: set[str]) -> set[str] | None:
        """Reads the group. None if the target gives no way to tell."""
        lists, group = self._lists, sending.group
        after = sending.after = lists.read(group)
        if after is not None and lists.makes_sense(group, after, ids):
            unmade = sending.unmade(ids, after)
            were_listed = ids <= (sending.before or set())
            if unmade or not sending.removes or were_listed or lists.is_whole(group, after, ids):
                return unmade
        return self._without_list(sending, ids)

    def _without_list(self, sending: Sending, ids: set[str]) -> set[str] | None:
        if (unmade := self._unmade_by_filter(sending, ids)) is not None:
            if not unmade or sending.ladder.form.rewrites:
                self._learn_unshown(sending)
            return unmade
        if not sending.removes:
            return None
        if still_in_reply := sending.unmade(ids, sending.outcomes[min(ids)].members or ()):
            return still_in_reply
        goes_by_names = sending.after and not self._lists.makes_sense(sending.group, sending.after, ids)
        # Of a list that does not go by ids, only the length can be understood.
        has_shrunk = len((sending.before or set()) - (sending.after or set())) >= len(ids)
        return ids if goes_by_names and not has_shrunk else None

    def _learn_unshown(self, sending: Sending) -> None:
        """An empty list says that the target hides members only if it has never shown any, and should."""
        lists = self._lists
        if sending.after:
            is_hidden = not lists.makes_sense(sending.group, sending.after, sending.ids)
        else:
            should_show_someone = not sending.removes or bool(lists.known(sending.group) - sending.ids)
            is_hidden = should_show_someone and lists.keeping is not Keeping.KEPT
        if is_hidden or lists.keeping is Keeping.UNSHOWN:
            lists.learn(Keeping.UNSHOWN)

    def _conclude_ignored(self, sending: Sending, ids: set[str], blames_form: bool = True) -> None:
        self._distrust(sending)
        if blames_form:
            sending.ladder.failed()
        words = "the member is still there" if sending.removes else "it is not among the members"
        words += "" if blames_form else ". If the server ignores PATCH, set `quirks.update: put`"
        refusal = Refusal.FORM if blames_form else None
        for id_ in ids:
            sending.outcomes[id_] = not_made(sending.outcomes[id_], words)._replace(refusal=refusal)

    def _conclude_unseen(self, sending: Sending, ids: set[str]) -> None:
        lists = self._lists
        if sending.after is None and not self._job.target.fetch(lists.shape, [sending.group]):
            words, status = "the group is not there", Status.GONE
        else:
            self._learn_unshown(sending)
            # In a large group that was not read first, it is routine that someone was removed by hand.
            if lists.keeping is not Keeping.KEPT or not sending.removes or sending.is_spared_reading:
                sending.unconfirmed = ids
                self._sampling.skip(len(ids))
                return
            words, status = _PROVES_NOTHING, Status.FAILED
        for id_ in ids:
            sending.outcomes[id_] = not_made(sending.outcomes[id_], words, status)

    def _examine_refused(self, sending: Sending) -> None:
        """Not every server lets the removal of a non-member succeed, or the addition of a member."""
        outcomes, lists, group = sending.outcomes, self._lists, sending.group
        failed = sending.with_status(Status.FAILED, Status.UNKNOWN)
        moot = {id_ for id_ in failed if outcomes[id_].http_status in _MAY_BE_MOOT}
        if sending.removes and sending.before is not None:
            # Whether another form works could not be seen on someone who is not listed.
            moot |= {id_ for id_ in failed - sending.before if outcomes[id_].refusal is Refusal.FORM}
        # A lagging replica may not have the member yet, so an absence must last.
        for _ in self._job.patience(times=sending.removes) if moot else ():
            after = sending.after = lists.read(group)
            if after is None or not lists.makes_sense(group, after, moot):
                return
            if sending.removes and not lists.is_whole(group, after, sending.ids):
                return
            if not (moot := moot - sending.unmade(moot, after)):
                return
        for id_ in moot - self._may_still_be_members(sending, moot) if sending.removes else moot:
            message = f"{outcomes[id_].message} The group now has the right members anyway."
            outcomes[id_] = outcomes[id_]._replace(status=Status.OK, message=message, refusal=None)

    def _may_still_be_members(self, sending: Sending, ids: set[str]) -> set[str]:
        """Of those whose removal was refused and who are not listed. One who never was may only be left out."""
        outcomes = sending.outcomes
        untried = {id_ for id_ in ids if outcomes[id_].refusal is Refusal.FORM}
        broken = {id_ for id_ in ids - (sending.before or set()) if outcomes[id_].http_status == _SERVER_ERROR}
        if not (unsure := untried | broken | self._may_be_unlisted(sending, ids)):
            return set()
        if (there := self._unmade_by_filter(sending, unsure)) is not None:
            return there
        advice = dict.fromkeys(() if self._sampling.is_repair else broken, _AFTER_AN_ERROR)
        # Some servers refuse a form that works if it names nobody who is there, so a repair is the way out.
        is_excused = self._sampling.is_repair and sending.was_proven
        advice |= dict.fromkeys(() if is_excused else untried - broken, _AFTER_A_REFUSED_FORM)
        sending.unconfirmed |= unsure - advice.keys()
        for id_, words in advice.items():
            message = f"{outcomes[id_].message} {_UNLISTED} {words}"
            outcomes[id_] = outcomes[id_]._replace(status=Status.FAILED, message=message, refusal=None)
        return set(advice)
