"""Delivers creates, updates and deletes."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from threading import Lock

from syncd.core.caching import cached_property
from syncd.core.errors import TargetError
from syncd.core.evidence import Earlier, Evidence, is_derived, is_same_word, may_be_anothers
from syncd.core.lessons import Keeping
from syncd.core.paths import parse_path
from syncd.core.plan import Kind
from syncd.core.resources import Objection
from syncd.core.words import short_path, shown
from syncd.core.writes import Op, Outcome, Refusal, Status, Write
from syncd.engine.delivery.attempts import Attempt
from syncd.engine.delivery.bystanders import Bystanders
from syncd.engine.delivery.examiner import Examiner
from syncd.engine.delivery.ladder import Ladder
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.results import Result, after_earlier, not_made
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.delivery.settling import Settling
from syncd.engine.gate import Gate
from syncd.engine.job import Job
from syncd.engine.writes import Item

_TRIALS = 3
_IGNORED_UNTIL_HOPELESS = 3
_NOT_SENT = Outcome(Status.OK, attempts=0)


class ResourceCourier:
    """For one kind, in one run."""

    def __init__(
        self,
        job: Job,
        name: str,
        kind: Kind,
        sampling: Sampling,
        settling: Settling,
        gate: Gate,
        groups: MemberLists | None,
    ) -> None:
        """`groups` is given where the kind has members."""
        self._job = job
        self._kind = kind
        self._shape = kind.shape
        self._groups = groups
        self._members = Bystanders(job, groups, sampling) if groups else None
        self._sampling = sampling
        self._settling = settling
        self._gate = gate
        self._create_only = job.create_only(name, kind.shape)
        self._examiner = Examiner(job, kind, sampling)
        self._trial = Lock()
        self._trials: Counter[str] = Counter()
        self._ignored: Counter[tuple[str, ...]] = Counter()
        self._refused_now: frozenset[str] = frozenset()

    def deliver(self, items: Sequence[Item]) -> list[Result]:
        if not self._members or items[0].write.op is not Op.UPDATE:
            return self._after_trials(items)
        with self._members.around_updates([item.write.id for item in items]):
            return self._after_trials(items)

    def _after_trials(self, items: Sequence[Item]) -> list[Result]:
        """An attribute of which nothing is known goes to one resource first, in case the target does not keep it."""
        results = {}
        for item in items if items[0].write.op is Op.UPDATE else ():
            if self._untried(item.write):
                with self._trial:
                    if paths := self._untried(item.write):
                        [results[item.seq]] = self._in_forms([item])
                        self._trials.update(paths)
        if not results:
            return self._in_forms(items)
        rest = [item for item in items if item.seq not in results]
        results |= zip((item.seq for item in rest), self._in_forms(rest), strict=True)
        return [results[item.seq] for item in items]

    def _untried(self, write: Write) -> list[str]:
        newly_set = [path for path, value in write.after.items() if value is not None and write.before[path] is None]
        keeping = self._job.lessons.keeping
        return [p for p in newly_set if keeping(self._kind.type, p) is Keeping.UNKNOWN and self._trials[p] < _TRIALS]

    def _in_forms(self, items: Sequence[Item]) -> list[Result]:
        unseen = self._job.unseen(self._shape)
        attempts = [self._start(item, unseen) for item in items]
        going = [attempt for attempt in attempts if attempt.has_request]
        while going:
            outcomes = self._job.target.write(self._shape, [self._request(attempt) for attempt in going])
            for attempt, outcome in zip(going, outcomes, strict=True):
                attempt.outcome = outcome
            self._examiner.examine([attempt for attempt in going if attempt.outcome.status is Status.OK])
            going = [attempt for attempt in going if not self._has_met_a_block(attempt) and self._goes_on(attempt)]
        for attempt in attempts:
            if attempt.ladder or attempt.unknown or self._groups:
                self._learn_from(attempt)
            if attempt.findings and attempt.outcome.status is Status.OK:
                self._note_unlike_values(attempt)
        unseen = self._job.unseen(self._shape)
        return [self._result(attempt, unseen) for attempt in attempts]

    def _start(self, item: Item, unseen: dict[str, Keeping]) -> Attempt:
        attempt = Attempt(item, item.write)
        if unseen and (needless := [path for path in attempt.paths if self._is_needless(item, path, unseen)]):
            attempt.omit(needless)
        if item.is_last_try and item.write.op is Op.CREATE:
            # Where no answer gets through, neither does the refusal that would name the cause.
            attempt.unknown = [path for path in self._undescribed if self._can_do_without(attempt, path)]
            attempt.omit(attempt.unknown)
        if not attempt.has_request:
            attempt.outcome = _NOT_SENT
        elif item.write.op is Op.UPDATE:
            forms = self._job.target.forms(self._shape, attempt.write)
            attempt.ladder = Ladder(self._job.lessons, self._kind.type, Op.UPDATE, forms)
            attempt.is_hopeless = self._ignored[tuple(attempt.paths)] >= _IGNORED_UNTIL_HOPELESS
            attempt.watched = self._at_risk(attempt)
        return attempt

    def _at_risk(self, attempt: Attempt) -> list[str]:
        """Some servers enable an account on any update, or replace a whole name when they are sent a part."""
        written, after = attempt.paths, attempt.write.after
        roots = {parse_path(path).root for path in written}
        return [
            path
            for path, value in after.items()
            if (value is False if path == "active" else value is not None and parse_path(path).root in roots)
            if path not in written and path not in self._create_only and path not in attempt.item.echoes
            if self._is_kept(path)
        ]

    def _is_needless(self, item: Item, path: str, unseen: dict[str, Keeping]) -> bool:
        keeping = unseen.get(path)
        if item.write.op is Op.CREATE:
            return keeping is Keeping.REFUSED and self._is_still_refused(path)
        return keeping not in (None, Keeping.UNSHOWN)

    @cached_property
    def _objections(self) -> Mapping[str, Objection] | None:
        with suppress(TargetError):
            return self._job.target.objections(self._shape)
        return None

    @property
    def _undescribed(self) -> list[str]:
        return [path for path, objection in (self._objections or {}).items() if objection is Objection.UNKNOWN]

    def _is_still_refused(self, path: str) -> bool:
        """A server whose description of itself has the path by now gets another try, once in a run."""
        return path in self._refused_now or self._objections is None or path in self._undescribed

    def _request(self, attempt: Attempt) -> Write:
        if not attempt.ladder:
            return attempt.write
        write, form = attempt.write, attempt.ladder.form
        if not form.rewrites:
            return write._replace(form=form.name)
        self._settling.wait_for(write.id)
        unshown = self._job.unseen(self._shape).keys() | self._job.traits(self._shape).write_only
        others = write.before.keys() - attempt.paths - self._create_only - unshown
        keep = {path: Earlier.of(path, write.before, attempt.item.echoes).shown for path in others}
        members = self._groups.that_must_stay(write.id, ()) if self._groups else None
        return write._replace(form=form.name, keep=keep, members=members)

    def _has_met_a_block(self, attempt: Attempt) -> bool:
        """What the block has undone is not sent again, and says nothing about the target."""
        if not (attempt.ladder and attempt.ignored and self._gate.forbids(attempt.item.change)):
            return False
        attempt.outcome = not_made(attempt.outcome, "the person has been blocked")
        return True

    def _goes_on(self, attempt: Attempt) -> bool:
        """Whether there is another request to try for it."""
        outcome, ladder = attempt.outcome, attempt.ladder
        if outcome.status is Status.OK:
            if attempt.findings:
                self._excuse(attempt)
            if attempt.undone:
                attempt.earlier_outcomes.append(not_made(outcome, f"then {_what_shows(attempt, attempt.undone)}"))
                attempt.write_too(attempt.undone)
                return True
            if not ladder or not attempt.ignored:
                return False
            attempt.outcome = not_made(outcome, _what_shows(attempt, attempt.ignored))
            # What is merely not shown may be hidden, and is no reason to rewrite the resource.
            if any((attempt.shown or {}).get(path) is not None or self._is_kept(path) for path in attempt.ignored):
                ladder.failed()
        elif outcome.fatal or not outcome.refusal:
            return False
        elif unknown := [path for path in outcome.unknown if self._can_do_without(attempt, path)]:
            attempt.omit(unknown)
            attempt.unknown += unknown
            attempt.earlier_outcomes.append(outcome)
            attempt.outcome = _NOT_SENT
            return attempt.has_request
        elif ladder and outcome.refusal is Refusal.FORM:
            # A server error is about the form only if the write has something that the server has never shown.
            is_novel = any(attempt.write.after[p] is not None and not self._is_kept(p) for p in attempt.paths)
            if outcome.status is Status.FAILED or is_novel:
                ladder.failed(outcome.http_status)
        if not ladder or attempt.is_hopeless or not ladder.advance():
            return False
        attempt.earlier_outcomes.append(attempt.outcome)
        return True

    def _excuse(self, attempt: Attempt) -> None:
        """Takes out of the findings what is the server's own business."""
        is_new, shown = attempt.write.op is Op.CREATE, attempt.shown or {}
        for path, found in attempt.findings.items():
            if is_new and found is Evidence.IGNORED and path in self._create_only and not attempt.ends_access(path):
                attempt.findings[path] = Evidence.RESPELLED
            elif is_derived(path, shown) and self._cannot_have_taken(attempt, path):
                self._job.lessons.learn_keeping(self._kind.type, path, Keeping.DERIVED)
                attempt.findings[path] = Evidence.ABSENT

    def _cannot_have_taken(self, attempt: Attempt, path: str) -> bool:
        """A new resource shows that at once. Otherwise the server must have refused the change, and then ignored it."""
        meant, shown = attempt.write.after[path], (attempt.shown or {})[path]
        was_refused = any(one.refusal is Refusal.FORM for one in attempt.earlier_outcomes)
        return meant is not None and not is_same_word(meant, shown) and (attempt.write.op is Op.CREATE or was_refused)

    def _is_kept(self, path: str) -> bool:
        return self._job.lessons.keeping(self._kind.type, path) is Keeping.KEPT

    def _can_do_without(self, attempt: Attempt, path: str) -> bool:
        is_essential = path in ("active", self._kind.name_path, *self._kind.match)
        return path in attempt.paths and not is_essential and not self._is_kept(path)

    def _learn_from(self, attempt: Attempt) -> None:
        lessons, type_ = self._job.lessons, self._kind.type
        if attempt.outcome.status is not Status.OK:
            if attempt.shown is not None:
                self._ignored[tuple(attempt.paths)] += 1
            return
        for path in attempt.unknown:
            lessons.learn_keeping(type_, path, Keeping.REFUSED)
            self._refused_now |= {path}
        if attempt.write.op is Op.CREATE and self._groups:
            self._groups.note_new(attempt.resource_id)
        if not attempt.ladder:
            return
        absent = [path for path, found in attempt.findings.items() if found is Evidence.ABSENT]
        if not absent and attempt.shown is not None:
            attempt.ladder.worked()
        for path in absent:
            with suppress(TargetError):
                if lessons.keeping(type_, path) is Keeping.UNSHOWN and self._examiner.keepings.is_dropped(
                    attempt, path
                ):
                    lessons.learn_keeping(type_, path, Keeping.NOT_KEPT)

    def _note_unlike_values(self, attempt: Attempt) -> None:
        """`DE` for `Germany` may be the server's spelling, or someone's edit that an ignored write has left."""
        for path in (path for path, found in attempt.findings.items() if found is Evidence.RESPELLED):
            meant, there = attempt.write.after[path], (attempt.shown or {}).get(path)
            if may_be_anothers(path, meant, there, attempt.earlier(path)):
                change = f"was sent as {shown(meant) or 'empty'} and is {shown(there)}"
                self._sampling.unlike.append(f"{short_path(path)} of {attempt.item.change.label} {change}")

    def _result(self, attempt: Attempt, unseen: Mapping[str, Keeping]) -> Result:
        outcome, earlier = attempt.outcome, attempt.earlier_outcomes
        if outcome.status is Status.OK:
            if not (attempt.findings or attempt.omitted or earlier):
                return Result(outcome)
            return attempt.result(unseen, after_earlier(outcome, earlier), attempt.ignored)
        if outcome.status is not Status.FAILED or not attempt.ladder:
            return Result(after_earlier(outcome, earlier))
        unmade = attempt.paths if attempt.shown is None else attempt.ignored
        advice = _advice(attempt, unmade) if attempt.ladder.may_rewrite or attempt.shown is not None else ""
        result = attempt.result(unseen, after_earlier(outcome, earlier, advice), unmade)
        return result._replace(is_partial=attempt.leaves_something_to_record(unmade))


def _what_shows(attempt: Attempt, paths: Sequence[str]) -> str:
    seen, parts = attempt.shown or {}, []
    for path in paths:
        if path == "active" and attempt.write.after[path] is False:
            parts.append("the account is still active" if seen.get(path) else "the target does not show `active`")
        else:
            parts.append(f"{short_path(path)} is {shown(seen.get(path)) or 'empty'}")
    return " and ".join(parts)


def _advice(attempt: Attempt, unmade: Sequence[str]) -> str:
    if "active" in unmade and attempt.ends_access("active"):
        if attempt.shown is not None and attempt.shown.get("active") is None:
            return "If you know that the target does disable accounts, set `quirks.write_only: {User: [active]}`."
        return "Disable it there by hand. If the target can never disable, use `on_missing: delete`."
    return (
        f"If the target can never change {', '.join(map(short_path, unmade))}, list that under the job's "
        "`create_only` or the target's `quirks.dropped`."
    )
