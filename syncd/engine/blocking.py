"""Carries out the blocks on one job, as a run of its own. It needs neither the source nor the job's lock."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

from syncd.core.blocks import is_crossed
from syncd.core.errors import JobBusy
from syncd.core.plan import Link, Note, Plan, Problem
from syncd.core.records import USERS
from syncd.engine.blocked import (
    OpenWrite,
    about_open_writes,
    facts_of_the_blocked,
    is_due,
    keeping_access_despite_blocks,
    open_writes,
    plan_for_the_blocked,
)
from syncd.engine.crossing import put_in_doubt, with_values_on_target
from syncd.engine.gathering import as_active_as_on_target
from syncd.engine.job import Job
from syncd.engine.recover import recover
from syncd.engine.report import Report, failing_into
from syncd.engine.run import recorded
from syncd.engine.triggers import BLOCK
from syncd.planning.facts import JobFacts, KindFacts

_SECONDS_FOR_OPEN_WRITES = 10
_SECONDS_BETWEEN_LOOKS = 0.1


def carry_out_blocks(job: Job, report: Report, has_the_lock: bool = False) -> None:
    """Access ends at once. If a run's write may yet give it back, the target is asked again after that write."""
    with failing_into(report):
        crossing = _end_access(job, report)
        if crossing and report.status == "ok":
            _wait_for_open_writes(job, has_the_lock)
            crossing = _end_access(job, report)
        report.problems += about_open_writes(crossing)


def _end_access(job: Job, report: Report) -> list[OpenWrite]:
    """Gives the writes that were open before it read the target. The gate lets no more of them begin."""
    with job.in_turn(f"the blocks of {job.name}"):
        job.verify_links()
        crossing = open_writes(job.store, job.config, job.name)
        job = replace(job, is_blocking=True, crossed={one.key for one in crossing if one.may_enable})
        put_in_doubt(job)
        recover(job)
        if facts := facts_of_the_blocked(job.store, job.config, job.name):
            _execute(job, report, _plan_by_the_target(job, facts))
    return crossing


def _wait_for_open_writes(job: Job, has_the_lock: bool) -> None:
    deadline = time.monotonic() + _SECONDS_FOR_OPEN_WRITES
    while (crossing := open_writes(job.store, job.config, job.name)) and time.monotonic() < deadline:
        if any(one.job == job.name for one in crossing):
            # If the lock is free, their run has ended without them.
            with suppress(JobBusy), nullcontext() if has_the_lock else job.store.lock(job.name):
                recover(job)
        job.control.stop.wait(_SECONDS_BETWEEN_LOOKS)
        job.control.checkpoint("waiting for a run's write")


def _plan_by_the_target(job: Job, facts: JobFacts) -> Plan:
    users = facts.kinds[USERS]
    links = _as_on_target(job, users)
    facts = replace(facts, kinds={**facts.kinds, USERS: replace(users, links=links)})
    plan = plan_for_the_blocked(job.store, job.name, facts)
    # The planner has no word on a link whose mark stays, although the target was found to differ from it.
    planned = {note.key for note in plan.notes} | {change.key for change in plan.changes if change.kind == USERS}
    unseen = [
        Note(USERS, key, link.name, link.id, link.values, link.digest, bool(link.left_at))
        for key, link in links.items()
        if key not in planned and link.values != users.links[key].values and link.values["active"] is False
    ]
    notes = (note for note in (*plan.notes, *unseen) if note.kind != USERS or note.key not in job.crossed)
    return replace(plan, notes=tuple(notes))


def _as_on_target(job: Job, users: KindFacts) -> dict[str, Link]:
    """It asks the target whether each account is off, whatever the state says."""
    own = {key: link for key, link in users.links.items() if "active" in link.values or link.id not in users.claims}
    found = as_active_as_on_target(job, users.kind, own)
    were_crossed = {key: link for key, link in found.items() if is_crossed(own[key]) and link.values["active"] is False}
    return {**users.links, **found, **with_values_on_target(job, users.kind, were_crossed)}


def _execute(job: Job, report: Report, plan: Plan) -> None:
    if not plan.changes:
        with job.store.revising(job.name) as revised:
            revised.note(plan.notes)
        return
    with recorded(job, report, BLOCK) as executor:
        executor.execute(plan, {})
        report.notices += [f"{one.name} was deleted on the target already." for one in executor.tally.gone]
        executor.tally.gone = []


@contextmanager
def with_blocks(job: Job, report: Report, first: bool = True) -> Iterator[None]:
    """Around other work under the job's lock, which may fail or be held, and may have crossed a new block."""
    problems = _catch_up(job, report) if first else []
    yield
    if not problems and not report.stopped:
        problems = _catch_up(job, report)
    if problems and is_due(job.store, job.config, job.name):
        named = {(one.kind, one.key, one.member) for one in (*report.problems, *report.waiting)}
        report.problems += [one for one in problems if (one.kind, one.key, one.member) not in named]


def _catch_up(job: Job, report: Report) -> list[Problem]:
    """Gives those who are blocked and keep access."""
    if not is_due(job.store, job.config, job.name):
        return []
    own = Report(job.name)
    carry_out_blocks(job, own, has_the_lock=True)
    if own.counts:
        report.notices.append(f"Run {own.run} has carried out a block.")
    return keeping_access_despite_blocks(job.store, job.config, job.name) if own.failure else own.problems
