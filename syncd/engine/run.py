"""One run: its record in the state, and its way from the plan through the guard to the executor."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

import structlog

from syncd.core.errors import TargetError, UnknownKey
from syncd.core.grants import holder_of
from syncd.core.plan import Plan, Problem
from syncd.core.records import USERS
from syncd.core.writes import Op
from syncd.engine import notices
from syncd.engine.execute import Executor
from syncd.engine.feeds import Feed
from syncd.engine.gathering import Observed
from syncd.engine.gone import Missing, look_again
from syncd.engine.holding import hold, no_longer_waits, release
from syncd.engine.job import Job, ending_as_stopped
from syncd.engine.learning import standing_notices, stored_unseen, take_stock
from syncd.engine.manager_names import manager_names
from syncd.engine.memory import mend_times, remember_losses
from syncd.engine.prepare import Prepared, prepare
from syncd.engine.recover import recover
from syncd.engine.report import Report, failing_into
from syncd.engine.tally import Tally
from syncd.engine.triggers import APPLY, FULL_RUNS, REPAIR, SCHEDULE, WATCH
from syncd.engine.unfinished import still_unfinished, with_unfinished_renames
from syncd.engine.waiting import naming_whom_it_leaves
from syncd.planning.guard import reasons
from syncd.state.runs import is_put_off
from syncd.state.tables import ProblemRow

_PASSES = 3

Failure = TypeVar("Failure", Problem, ProblemRow)

log = structlog.get_logger()


@contextmanager
def recorded(job: Job, report: Report, trigger: str, plan_id: str | None = None) -> Iterator[Executor]:
    """A run in the state, from its start to whatever end it has. The caller holds the job's lock."""
    store = job.store
    run = report.run = store.runs.start(job.name, trigger, job.target.address, plan_id)
    executor = Executor(job, run, is_repair=trigger == REPAIR)
    with failing_into(report), ending_as_stopped(job.control):
        yield executor
    if isinstance(report.failure, UnknownKey):
        store.runs.discard(run)
        report.run = None
        return
    tally = executor.tally
    report.counts += tally.counts
    report.by_kind += tally.by_kind
    report.done, report.refused = tally.done, tally.refused
    report.notices += notices.about_sampling(executor.sampling)
    problems = [*report.problems, *tally.problems, *tally.gone, *tally.overtaken]
    report.problems = sorted(problems, key=lambda problem: not problem.removal)
    with failing_into(report), store.transaction():
        report.managers |= manager_names(job.links, [*tally.done, *(report.plan.changes if report.plan else ())])
        if report.run != run:
            store.runs.discard(run)
        store.runs.finish(report.run, report.ending, report.all_counts, report.message)
        store.runs.set_details(report.run, report.by_kind, report.problems)
        if report.status == "ok" and trigger in FULL_RUNS:
            store.set_job(job.name, success_at=time.time())
        report.notices += [
            one for one in standing_notices(stored_unseen(store.job(job.name))) if one not in report.notices
        ]
        if not tally.counts:
            report.unheeded = []
        if trigger == APPLY or report.unheeded:
            store.runs.set_losses(report.run, {})
        # A run that failed may never have heard the target's time.
        oldest = 0 if report.failure else job.clock.earliest - job.config.file.journal.retention.total_seconds()
        store.runs.prune(job.name, oldest)
    level = {"ok": log.info, "stopped": log.info, "failed": log.error}.get(report.ending, log.warning)
    counts = {name: number for name, number in report.all_counts.items() if number}
    details = {"narrow": True} if report.is_narrow else {}
    level(
        "run",
        run=str(report.run),
        trigger=trigger,
        status=report.status,
        **counts,
        **details,
        message=report.message or None,
    )


def converge(
    job: Job,
    report: Report,
    executor: Executor,
    trigger: str,
    only: str | None = None,
    observed: Observed | None = None,
    feed: Feed | None = None,
) -> None:
    """Plans, guards and executes; again if the target turned out to differ from the state."""
    job.verify_links()
    recover(job)
    observed = with_unfinished_renames(job, observed)
    tally = executor.tally
    waiting = _waiting(job.store.runs.problems(job.name))
    put_off: list[ProblemRow] = []
    for passes_left in reversed(range(_PASSES)):
        prepared = prepare(job, only, observed, feed)
        if take_stock(job, prepared.plan.kinds):
            # Another job has seen that the target keeps more than this one thought.
            prepared = prepare(job, only, observed, feed)
        plan, held, trips, unheeded = prepared.review
        report.held, report.unheeded = reasons(trips), report.unheeded or reasons(unheeded)
        report.problems, report.is_narrow = list(prepared.plan.problems), prepared.is_narrow
        report.counts["unchanged"] = report.counts["unchanged"] or prepared.plan.unchanged
        report.notices += [notice for notice in prepared.notices if notice not in report.notices]
        if plan is not None:
            if trigger in (SCHEDULE, WATCH):
                plan, put_off = _without(plan, waiting)
            tally.must_plan_again = False
            _execute(job, report, executor, _without(plan, tally.problems)[0], prepared)
            _unlink_vanished_users(job, plan, tally, prepared.refused_renames if job.neighbours else ())
        state_was_wrong = tally.gone or tally.overtaken or tally.must_plan_again
        if held or not passes_left or not state_was_wrong:
            break
        report.notices += [f"{p.name} ({p.key}) was deleted on the target; syncd planned again." for p in tally.gone]
        tally.gone, observed = [], None
    mend_times(job)
    report.problems += still_unfinished(job, [*tally.problems, *(row.problem for row in put_off)])
    _keep_problems(job, report, executor, put_off, prepared.only, was_executed=plan is not None)
    if held:
        hold(job, report, held, narrow=only is not None)
    elif only is None:
        release(job, trigger, prepared.plan)
    elif prepared.only == (USERS, only) and not report.problems and not tally.problems:
        no_longer_waits(job, only)


def _waiting(rows: list[ProblemRow]) -> list[ProblemRow]:
    """Not the delete of a group that keeps a member, since only trying it again tries the removal again."""
    with_members = {(row.kind, row.key) for row in rows if row.member and row.removal and row.signature}
    return [row for row in rows if is_put_off(row) and (row.member or (row.kind, row.key) not in with_members)]


def _execute(job: Job, report: Report, executor: Executor, plan: Plan, prepared: Prepared) -> None:
    executor.tally.changed.clear()
    held = prepared.review.held
    with_held = replace(plan, changes=plan.changes + held.changes) if held else plan
    try:
        with naming_whom_it_leaves(job, report, executor.tally, with_held):
            executor.execute(plan, prepared.secrets)
    finally:
        remember_losses(job, executor.run, plan, executor.tally.changed)


def _without(plan: Plan, failures: list[Failure]) -> tuple[Plan, list[Failure]]:
    """Leaves out the changes that have failed in just this form. Gives those failures too."""
    by_subject = {(f.kind, f.key, f.member): f for f in failures if f.signature}
    if not by_subject:
        return plan, []
    changes, met = [], {}
    for change in plan.changes:
        failure = by_subject.get(change.subject)
        if failure and (failure.signature == change.signature or change.subject in met):
            met[change.subject] = failure
        else:
            changes.append(change)
    return replace(plan, changes=tuple(changes)), list(met.values())


def _unlink_vanished_users(job: Job, plan: Plan, tally: Tally, refused_renames: Collection[str]) -> None:
    """A refused member or grant may mean that the account was deleted. So may a name that another job has made anew."""
    refused = {*map(_user_gaining_or_losing, tally.problems), *refused_renames} - {""}
    keeping_access = {_user_gaining_or_losing(problem) for problem in tally.problems if problem.removal}
    if not (links := job.links.load(USERS, refused)):
        return
    created = {change.key for change in plan.changes if (change.kind, change.op) == (USERS, Op.CREATE)}
    missing = {key: Missing(link.id, link.values, key in created, key in keeping_access) for key, link in links.items()}
    try:
        found = look_again(job, USERS, plan.kinds[USERS], missing)
    except TargetError:
        # Nothing proves that an account is gone, and the refusals stand as problems.
        return
    vanished = {key: link.name for key, link in links.items() if key not in found}
    if not vanished:
        return
    with job.store.revising(job.name) as revised:
        revised.unlink([(USERS, key) for key in vanished])
    tally.problems = [problem for problem in tally.problems if _user_gaining_or_losing(problem) not in vanished]
    for key, name in vanished.items():
        tally.count_gone(USERS, key, name)


def _user_gaining_or_losing(problem: Problem) -> str:
    kind, key = holder_of(problem.kind, problem.key) or (USERS, problem.member)
    return key if kind == USERS else ""


def _keep_problems(
    job: Job,
    report: Report,
    executor: Executor,
    put_off: list[ProblemRow],
    only: tuple[str, str] | None,
    was_executed: bool,
) -> None:
    tally = executor.tally
    tally.problems = [p for p in tally.problems if (p.kind, p.key) not in tally.mended or p.member or not p.signature]
    kept = put_off
    if only:
        rows = job.store.runs.problems(job.name)
        kept = [
            row
            for row in rows
            if row.key and only not in ((row.kind, row.key), (USERS, row.member), holder_of(row.kind, row.key))
        ]
    elif not was_executed:
        kept = [row for row in job.store.runs.problems(job.name) if row.signature]
    job.store.runs.set_problems(job.name, report.problems + tally.problems + tally.gone, kept)
    report.problems += [row.problem for row in put_off]
    for problem in report.problems:
        log.warning("record", run=str(report.run), kind=problem.kind, key=problem.key, error=problem.message)
