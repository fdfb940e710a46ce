"""The one executor: records each intent, has it delivered, and records the result."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from itertools import count, groupby
from operator import attrgetter

import structlog

from syncd.core.errors import Stopped, SyncdError, TargetError
from syncd.core.grants import GRANTS
from syncd.core.lessons import Keeping
from syncd.core.masking import scrub
from syncd.core.plan import Change, Plan, Problem, pending_manager
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op, Outcome, Status
from syncd.engine.batches import Batch, Blocks, rounds
from syncd.engine.blocked import blocks_for
from syncd.engine.crossing import store_confirmed
from syncd.engine.deleted_accounts import settle_deleted_accounts
from syncd.engine.delivery.grants import GrantCourier
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.members import MemberCourier
from syncd.engine.delivery.resources import ResourceCourier
from syncd.engine.delivery.results import Result
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.delivery.settling import Settling
from syncd.engine.gate import Gate
from syncd.engine.gone import Found, Missing, look_again
from syncd.engine.items import items_of, kept_by_other_jobs
from syncd.engine.job import Job
from syncd.engine.late_group_writes import wait_for_lost_group_writes
from syncd.engine.learning import take_stock
from syncd.engine.memory import remember_reading
from syncd.engine.prepare import Secrets
from syncd.engine.recording import confirmed, forget_what_is_unsure, journal_status, log_line, problem_of, resource_id
from syncd.engine.recover import recover
from syncd.engine.restoring import Restorer
from syncd.engine.returners import revise_memberships_of_returners
from syncd.engine.senders import Senders
from syncd.engine.shared_accounts import settle_shared_accounts
from syncd.engine.tally import Tally
from syncd.engine.writes import Item, correction, essential_part, leaves_access, removals_in_place_of
from syncd.state.links import as_json

_SENDS_OF_A_LOST_WRITE = 3
_SECONDS_TO_FINISH = 5
_SECONDS_BETWEEN_COMMITS = 0.25

Finished = list[tuple[Item, Result]]

log = structlog.get_logger()


class Executor:
    """Carries out a run's plans. A run has several where the target turns out to differ from the state."""

    def __init__(self, job: Job, run: int, is_repair: bool = False) -> None:
        self.job = job
        self.run = run
        self.tally = Tally()
        self.sampling = Sampling(is_repair)
        self.numbers = count(1)
        """For the run's entries in the journal."""

    def execute(self, plan: Plan, secrets: Secrets) -> None:
        """Raises what ended the run early; the tally holds what was done until then."""
        _Execution(self, plan, secrets).carry_out()


class _Execution:
    """One plan on its way to the target."""

    def __init__(self, executor: Executor, plan: Plan, secrets: Secrets) -> None:
        job, sampling = executor.job, executor.sampling
        self._job = job
        self._run = executor.run
        self._tally = executor.tally
        self._sampling = sampling
        self._numbers = executor.numbers
        self._plan = plan
        self._secrets = secrets
        self._groups = MemberLists(job, plan.kinds[GROUPS].shape) if GROUPS in plan.kinds else None
        self._gate = gate = Gate(job)
        settling = Settling(job, executor.run)
        courier = self._member_courier = MemberCourier(job, self._groups, sampling, settling) if self._groups else None
        groups = self._groups
        self._restorer = Restorer(job, plan, groups, courier, sampling.is_repair) if groups and courier else None
        self._couriers: dict[str, ResourceCourier | GrantCourier] = {
            name: ResourceCourier(job, name, kind, sampling, settling, gate, groups if name == GROUPS else None)
            for name, kind in plan.kinds.items()
            if name != GRANTS
        }
        self._couriers[GRANTS] = GrantCourier(job)
        self._sent = 0
        self._sends_left = 0
        self._settled_at = 0.0
        """When the target has had its time to show all that was created."""
        self._failed: set[tuple[str, str]] = set()
        """The kinds and keys whose later changes are not tried."""
        self._refused: list[Change] = []
        """Since the current step began."""
        self._corrections: list[Change] = []
        self._too_early: list[Change] = []
        """Refused while something that they name may have been too new."""
        self._lost: Finished = []
        """The writes whose outcome has yet to be read from the target."""
        self._missing: Finished = []
        """The writes whose resources the target denies having. Their entries stay open until it has been searched."""
        self._failure: SyncdError | None = None

    def carry_out(self) -> None:
        job, plan = self._job, self._plan
        with job.store.transaction():
            job.store.set_job(job.name, address=plan.address, keys=as_json(plan.keys))
            remember_reading(job, plan)
            if plan.changes:
                job.store.runs.describe(self._run, plan.kinds)
            if plan.notes:
                with job.store.revising(job.name) as links:
                    links.note(plan.notes)
        were_unknown = self._groups is not None and self._groups.keeping is Keeping.UNKNOWN
        try:
            for (_, kind), step in groupby(plan.changes, attrgetter("step", "kind")):
                if job.is_blocking and kind != USERS and job.are_groups_busy():
                    self._tally.waits_for_the_groups = True
                    break
                with job.alone_with_the_groups() if kind in (GROUPS, GRANTS) else nullcontext():
                    self._take_step(kind, list(step))
        except SyncdError:
            self._tally.problems += [problem_of(item.planned, result) for item, result in (*self._lost, *self._missing)]
            raise
        settle_deleted_accounts(job, plan)
        notices, self._tally.overtaken = settle_shared_accounts(job, plan)
        self._sampling.notices.update(notices)
        if self._groups and self._restorer:
            self._restorer.restore()
            self._tally.problems += self._restorer.problems.values()
            for notice in (
                () if job.is_blocking else revise_memberships_of_returners(job, self._groups, plan, self._run)
            ):
                self._sampling.notices.add(notice)
                self._tally.must_plan_again = True
            # A group that could not be rewritten while no member had ever been seen may be now.
            has_failed = any(kind == GROUPS for kind, _ in self._failed)
            self._tally.must_plan_again |= has_failed and were_unknown and self._groups.keeping is Keeping.KEPT
        job.save_lessons()

    def _take_step(self, kind: str, changes: list[Change]) -> None:
        wait_for_lost_group_writes(self._job, changes)
        if self._restorer and changes[0].member:
            self._restorer.restore()
        refused = self._send(kind, changes)
        corrections, self._corrections = self._corrections, []
        refused += self._send(kind, corrections)
        self._send_essential_parts(kind, refused)
        self._empty_undeleted_groups(kind, refused)

    def _send_essential_parts(self, kind: str, refused: list[Change]) -> None:
        """A refused value must not hold back a loss of access, or a name that another account waits for."""
        name_path = self._plan.kinds[kind].name_path
        parts = {change.key: part for change in refused if (part := essential_part(change, name_path))}
        if not parts:
            return
        subjects, problems = {(kind, key) for key in parts}, list(self._tally.problems)
        self._failed -= subjects
        unmade = {change.key for change in self._send(kind, list(parts.values()))}
        self._failed |= subjects
        # The whole change stays the one problem, but nobody keeps access through it now.
        ended = {(kind, key) for key, part in parts.items() if leaves_access(part) and key not in unmade}
        self._tally.problems = [p._replace(removal=False) if (p.kind, p.key) in ended else p for p in problems]

    def _empty_undeleted_groups(self, kind: str, refused: list[Change]) -> None:
        """A removal that fails is a problem of its own, so the refused delete no longer stands for anyone's access."""
        removals = removals_in_place_of(refused, self._job)
        self._send(kind, removals)
        if emptied := {(GROUPS, removal.key, "") for removal in removals}:
            self._tally.problems = [
                p._replace(removal=False) if (p.kind, p.key, p.member) in emptied else p for p in self._tally.problems
            ]

    def _send(self, kind: str, changes: list[Change]) -> list[Change]:
        """Gives the changes that were refused."""
        self._refused.clear()
        for self._sends_left in reversed(range(_SENDS_OF_A_LOST_WRITE)):
            if changes:
                self._send_once(kind, changes)
                changes = [*self._resolve_missing(kind), *self._resolve_lost(), *self._wait_for_the_new()]
        return list(self._refused)

    def _send_once(self, kind: str, changes: list[Change]) -> None:
        courier = self._member_courier if changes[0].member and self._member_courier else self._couriers[kind]
        # Only the rounds hold the items, so that each is freed once it is recorded.
        for batches in rounds(self._needing_requests(kind, changes), self._job.target.batch_size):
            self._pump(batches, courier.deliver)
            if self._failure:
                raise self._failure

    def _needing_requests(self, kind: str, changes: list[Change]) -> list[Item]:
        """The others are recorded at once."""
        if not (changes := [change for change in changes if change.member or (kind, change.key) not in self._failed]):
            return []
        secrets, is_last_try = self._secrets.get(kind, {}), not self._sends_left
        items = list(items_of(self._job, self._plan.kinds[kind], changes, secrets, self._numbers, is_last_try))
        # Asked only now, in this job's turn with the groups, or each of two jobs could leave it to the other.
        claims = kept_by_other_jobs(self._job, items)
        silent: Finished = []
        loud: list[Item] = []
        for item in items:
            write = item.write
            if item.change.op is Op.ADOPT and write.before == write.after:
                silent.append((item, Result(Outcome(Status.OK, attempts=0))))
            elif other := claims.get(item.seq):
                what = "grant" if kind == GRANTS else "membership"
                words = f"{item.change.label} stays, since job '{other}' has that {what} too."
                self._sampling.notices.add(words)
                silent.append((item, Result(Outcome(Status.OK, message=words, attempts=0), is_void=True)))
            else:
                loud.append(item)
        self._record(silent, [item for item, _ in silent])
        if self._groups and kind == GROUPS:
            self._expect_members(self._groups, loud)
        self._job.target.prepare(self._plan.kinds[kind].shape, (item.write for item in loud))
        return loud

    def _expect_members(self, groups: MemberLists, items: Sequence[Item]) -> None:
        """The senders cannot ask the state."""
        existing = {item.write.id: item.change for item in items if item.write.op not in (Op.CREATE, Op.DELETE)}
        for id_, change in existing.items():
            adopted = self._job.links.ids(USERS, change.members).values()
            groups.expect_stored(id_, change.old_key or change.key, adopted)
        groups.inactive |= self._job.links.inactive_ids({item.change.member for item in items} - {""})

    def _pump(self, waiting: deque[Batch], deliver: Callable[[Batch], Sequence[Result]]) -> None:
        job = self._job
        width = min(job.target.concurrency, len(waiting))
        blocks = Blocks(waiting, width)
        finished: Finished = []
        give_up_at, commit_at = None, 0.0
        with Senders(width, deliver) as senders:
            while waiting or senders.busy:
                now = time.monotonic()
                if job.control.stop.is_set() and not give_up_at:
                    self._failure, give_up_at = self._failure or Stopped(), now + _SECONDS_TO_FINISH
                if self._failure:
                    waiting.clear()
                    senders.halt()
                    if give_up_at and now > give_up_at:
                        break
                batches = blocks.take(now) if senders.busy <= blocks.reserve else []
                if batches or now >= commit_at:
                    # Also the proof that this process still holds the job's lock.
                    self._record(finished, [item for batch in batches for item in batch])
                    finished, commit_at = [], now + _SECONDS_BETWEEN_COMMITS
                    self._submit(senders, batches)
                for batch, results in senders.collect(blocks.reserve if waiting else 0, _SECONDS_BETWEEN_COMMITS):
                    finished += self._paired(batch, results)
        self._record(finished, [])

    def _submit(self, senders: Senders[Batch], batches: list[Batch]) -> None:
        """Only once the intents are stored, so that a block either stops a write or finds it in the journal."""
        queued = senders.recall() if self._gate.has_news() else []
        passing, stopped = self._gate.sort([*queued, *batches])
        senders.submit(passing)
        if stopped:
            with self._job.store.revising(self._job.name):
                self._job.store.journal.withdraw(self._run, (item.seq for item in stopped))
        for item in stopped:
            self._give_way_to_a_block(item.change)

    def _is_blocked_by_now(self, change: Change) -> bool:
        return bool(blocks_for(self._job.store, self._job.config, self._job.name).against(change))

    def _give_way_to_a_block(self, change: Change) -> None:
        self._sampling.notices.add(f"{change.member_name or change.name} is blocked, so nothing is given to them.")
        self._failed.update([] if change.member else [(change.kind, change.key)])

    def _paired(self, batch: Batch, results: Sequence[Result]) -> Iterator[tuple[Item, Result]]:
        for item, result in zip(batch, results, strict=True):
            outcome = result.outcome
            if outcome.message:
                hidden = self._secrets.get(item.change.kind, {}).get(item.change.key, {})
                outcome = outcome._replace(message=scrub(outcome.message, map(str, filter(None, hidden.values()))))
                result = result._replace(outcome=outcome)
            if outcome.fatal and not self._failure:
                self._failure = TargetError(outcome.message)
            elif outcome.status is Status.UNSENT and not self._failure:
                # The senders can hear of a stop first, and hand back all that was left.
                self._failure = Stopped()
            if outcome.status is Status.GONE:
                self._missing.append((item, result))
            else:
                yield item, result

    def _record(self, finished: Finished, intended: list[Item]) -> None:
        """One commit holds the results so far and the next intents."""
        if not finished and not intended:
            self._job.store.still_connected()
            return
        job, journal = self._job, self._job.store.journal
        made, others = _split(finished, Status.OK)
        unsent, unmade = _split(others, Status.UNSENT)
        sent = _split(finished, Status.UNSENT)[1] if unsent else finished
        # First, so that the ECIDs are somewhere even if the state has just failed.
        for level, pairs in ((log.info, made), (log.warning, unmade)):
            if pairs:
                level("write", run=str(self._run), each=[log_line(item.change, result) for item, result in pairs])
        partial, kinds = [pair for pair in unmade if pair[1].is_partial], self._plan.kinds
        gone = {(item.change.kind, item.change.key) for item, result in unmade if result.outcome.status is Status.GONE}
        with job.store.revising(job.name) as links:
            journal.intend(job.name, self._run, ((item.seq, item.change) for item in intended))
            journal.conclude(self._run, ((i.seq, journal_status(r), resource_id(i, r), r.outcome) for i, r in sent))
            journal.withdraw(self._run, (item.seq for item, _ in unsent))
            store_confirmed(job, [confirmed(item, found, kinds[item.change.kind]) for item, found in (*made, *partial)])
            links.unlink(list(gone))
            for item, result in (pair for pair in unmade if pair[1].unsure):
                forget_what_is_unsure(links, item.change, result.unsure)
            self._tally.must_plan_again |= take_stock(job, kinds, _excused(sent))
        for item, result in sent:
            self._count(item, result)
        self._sent += len(sent)
        job.control.progress("writing", self._sent, len(self._plan.changes))

    def _count(self, item: Item, result: Result) -> None:
        change, tally, status = item.planned, self._tally, result.outcome.status
        if status is Status.OK:
            self._count_made(item, result)
        elif status is Status.UNKNOWN:
            self._lost.append((item, result))
        elif status is Status.GONE:
            if (change.kind, change.key) not in self._failed:
                tally.count_gone(change.kind, change.key, change.name)
            self._failed.add((change.kind, change.key))
        elif self._was_too_early(change, result):
            self._too_early.append(change)
        elif self._is_blocked_by_now(item.change):
            # The block's write may be what has undone it.
            self._give_way_to_a_block(change)
        else:
            tally.count_failed(change, problem_of(change, result), result)
            if not result.is_partial or change.op is Op.ADOPT:
                self._refused.append(change)
            if not change.member:
                self._failed.add((change.kind, change.key))

    def _count_made(self, item: Item, result: Result) -> None:
        if result.is_void:
            self._tally.counts["unchanged"] += not (item.planned.interim or item.planned.member or item.planned.holder)
            return
        # The report shows no value that the target does not hold.
        made = item.planned
        if result.unseen and result.instead:
            unheld = {path: made.before.get(path) for path in result.unseen if path in result.instead}
            made = made._replace(after=made.after | unheld)
        self._tally.count_made(made)
        if (outcome := result.outcome).falls_short:
            problem = Problem(made.kind, made.key, outcome.message, made.label, ecid=outcome.ecid)
            self._tally.problems.append(problem._replace(removal=made.removes_access))
        if item.change.op is Op.CREATE:
            self._settled_at = time.monotonic() + self._job.target.settle_seconds
            if result.unmade:
                held = item.change.after | (result.instead or {})
                self._corrections.append(correction(item.change, resource_id(item, result), held, result.unmade))

    def _was_too_early(self, change: Change, result: Result) -> bool:
        names_another = change.op in (Op.ADD_MEMBER, Op.GRANT) or bool(pending_manager(change.after))
        is_refusal = result.outcome.http_status in (400, 404, 422) and not result.is_partial
        return names_another and is_refusal and self._sends_left > 1 and time.monotonic() < self._settled_at

    def _wait_for_the_new(self) -> list[Change]:
        again, self._too_early = self._too_early, []
        if again:
            self._job.control.stop.wait(self._settled_at - time.monotonic())
        return again

    def _resolve_missing(self, kind: str) -> list[Change]:
        """Gives the changes whose resources have turned up."""
        if not self._missing:
            return []
        created = {change.key for change in self._plan.changes if (change.kind, change.op) == (kind, Op.CREATE)}
        links = self._job.links.load(kind, {item.change.key for item, _ in self._missing})
        missing = {}
        for change in (item.change for item, _ in self._missing):
            values = links[change.key].values if change.key in links else change.before
            loses_access = kind == USERS and change.removes_access
            missing[change.key] = Missing(change.id, values, change.key in created, loses_access)
        found = look_again(self._job, kind, self._plan.kinds[kind], missing)
        pairs, self._missing = self._missing, []
        again, finished = [], []
        for item, result in pairs:
            sighting = found.get(item.change.key)
            if sighting and sighting.id and self._sends_left:
                again.append(item.planned if item.change.member else item.planned._replace(id=sighting.id))
                self._conclude_for_now(item, result)
            else:
                finished.append((item, _after_search(item, result, sighting)))
        self._record(finished, [])
        return again

    def _conclude_for_now(self, item: Item, result: Result) -> None:
        """The write will be sent again, under an entry of its own."""
        log.warning("write", run=str(self._run), each=[log_line(item.change, result)])
        self._job.store.journal.conclude(self._run, [(item.seq, "failed", item.change.id, result.outcome)])

    def _resolve_lost(self) -> list[Change]:
        """Looks at the target. Gives the changes that did not arrive and may be sent again."""
        recovered = recover(self._job) if self._lost else {}
        lost, self._lost = self._lost, []
        if lost:
            self._tally.must_plan_again |= take_stock(self._job, self._plan.kinds)
        again = []
        for item, result in lost:
            found = recovered[self._run, item.seq].result
            if found.outcome.status is Status.OK:
                self._count(item, found)
            elif self._sends_left and not (found.is_partial and item.change.kind == GRANTS):
                again.append(item.planned._replace(old_key="") if found.is_partial else item.planned)
            else:
                self._count(item, found._replace(outcome=result.outcome._replace(status=Status.FAILED)))
        return again


def _split(finished: Finished, status: Status) -> tuple[Finished, Finished]:
    """Those with a status, and the others."""
    found: Finished = []
    others: Finished = []
    for pair in finished:
        (found if pair[1].outcome.status is status else others).append(pair)
    return found, others


def _after_search(item: Item, result: Result, sighting: Found | None) -> Result:
    outcome = result.outcome
    if sighting:
        obstacle = sighting.obstacle or "The target still shows it, so syncd goes on managing it."
        return Result(outcome._replace(status=Status.FAILED, message=f"{outcome.message} {obstacle}"))
    if item.write.op is Op.DELETE:
        return Result(outcome._replace(status=Status.OK, message="It was gone already."))
    return result


def _excused(finished: Finished) -> set[tuple[str, str]]:
    return {(item.change.kind, path) for item, result in finished for path in result.unseen}
