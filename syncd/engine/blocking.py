"""Carries out the blocks on one job, as a run of its own. It needs neither the source nor the job's lock."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from structlog.contextvars import bound_contextvars

from syncd.core.blocks import is_crossed
from syncd.core.errors import Hidden, JobBusy
from syncd.core.plan import Link, Note, Plan, Problem
from syncd.core.records import USERS
from syncd.engine.active_accounts import as_active_as_on_target
from syncd.engine.blocked import (
    OpenWrite,
    about_open_writes,
    blocked_links,
    blocks_for,
    facts_of_the_blocked,
    is_due,
    keeping_access_despite_blocks,
    open_writes,
    plan_for_the_blocked,
)
from syncd.engine.crossing import put_in_doubt, renew_links, store_notes_of_a_block
from syncd.engine.delivery.settling import Settling
from syncd.engine.job import Job, open_job
from syncd.engine.recover import recover, settle_first
from syncd.engine.report import Report, failing_into
from syncd.engine.run import recorded
from syncd.engine.triggers import BLOCK
from syncd.planning.facts import JobFacts
from syncd.state.locks import is_locked

_SECONDS_FOR_OPEN_WRITES = 10
_SECONDS_BETWEEN_LOOKS = 0.1


def carry_out_blocks(job: Job, report: Report, has_the_lock: bool = False) -> None:
    """Access ends at once. If a run's write may yet give it back, the target is asked again after that write."""
    with failing_into(report):
        crossing = _end_access(job, report)
        if crossing and not report.failure:
            _wait_for_open_writes(job, has_the_lock)
            crossing = _end_access(job, report)
        report.problems += about_open_writes(crossing)


def _end_access(job: Job, report: Report) -> list[OpenWrite]:
    """Gives the writes that were open before it read the target. The gate lets no more of them begin."""
    while True:
        with job.in_turn(f"the blocks of {job.name}"):
            job.verify_links()
            crossing = open_writes(job.store, job.config, job.name)
            blocking = replace(job, is_blocking=True, crossed={one.account for one in crossing if one.account})
            put_in_doubt(blocking)
            recover(blocking)
            _let_accounts_settle(blocking)
            facts = facts_of_the_blocked(job.store, job.config, job.name)
            if not facts or _execute(blocking, report, _plan_by_the_target(blocking, facts)) or report.failure:
                return crossing
        # It waits for the groups without the blocks' lock, so that another block can disable an account meanwhile.
        with job.alone_with_the_groups():
            pass


def _let_accounts_settle(job: Job) -> None:
    """A read soon after a write may still show an account as off."""
    settling, accounts = Settling(job, run=0), [link for link in _accounts(job, job.name) if link.id not in job.crossed]
    were_crossed = {link.id for link in accounts if is_crossed(link)}
    for id_ in were_crossed:
        settling.note(id_)
    for link in accounts:
        settling.wait_for(link.id)
    job.control.checkpoint("reading the blocked accounts")
    with suppress(Hidden):
        renew_links(job, were_crossed)


def _accounts(job: Job, name: str) -> Collection[Link]:
    return blocked_links(job.store.links(name), blocks_for(job.store, job.config, name)).values()


def _wait_for_open_writes(job: Job, has_the_lock: bool) -> None:
    deadline = time.monotonic() + _SECONDS_FOR_OPEN_WRITES
    while (crossing := open_writes(job.store, job.config, job.name)) and time.monotonic() < deadline:
        for name in {one.job for one in crossing}:
            if name == job.name and has_the_lock:
                recover(job)
            elif not is_locked(job.store.database, name):
                # Their run has ended without them.
                with suppress(JobBusy), open_job(job.config, name, job.control) as owner:
                    settle_first(owner)
        job.control.stop.wait(_SECONDS_BETWEEN_LOOKS)
        job.control.checkpoint("waiting for a run's write")


def _plan_by_the_target(job: Job, facts: JobFacts) -> Plan:
    """It asks the target whether each account is off, whatever the state says."""
    users = facts.kinds[USERS]
    own = {key: link for key, link in users.links.items() if users.has_active(link)}
    links = {**users.links, **as_active_as_on_target(job, users.kind, own)}
    # Their disable is sent again, and the journal will not say that they were off.
    was_off = (key for key, link in own.items() if link.values.get("active") is False)
    job.links.keep_images(USERS, [key for key in was_off if links[key].values["active"] is None])
    leaves_out_false = job.lessons.leaves_out_false(users.kind.type, "active")
    facts = replace(facts, kinds={**facts.kinds, USERS: replace(users, links=links, leaves_out_false=leaves_out_false)})
    plan = plan_for_the_blocked(job.store, job.name, facts)
    # The planner has no word on a link whose mark stays, although the target was found to differ from it.
    planned = {note.key for note in plan.notes} | {change.key for change in plan.changes if change.kind == USERS}
    unseen = [
        Note(USERS, key, link.name, link.id, link.values, link.digest, bool(link.left_at))
        for key, link in links.items()
        if key not in planned and link.values != users.links[key].values and link.values["active"] is False
    ]
    return replace(plan, notes=(*plan.notes, *unseen))


def _execute(job: Job, report: Report, plan: Plan) -> bool:
    """False if it has left the memberships and grants for later, since a run is writing groups."""
    store_notes_of_a_block(job, [note for note in plan.notes if note.kind == USERS])
    # What was refused at an earlier look is tried again.
    report.problems = []
    if not plan.changes:
        return True
    if plan.changes[0].kind != USERS and job.are_groups_busy():
        return False
    own = Report(job.name)
    with recorded(job, own, BLOCK) as executor:
        executor.execute(replace(plan, notes=()), {})
        own.notices += [f"{one.name} was deleted on the target already." for one in executor.tally.gone]
        executor.tally.gone = []
    report.add(own)
    return not executor.tally.waits_for_the_groups


@contextmanager
def with_blocks(job: Job, report: Report, first: bool = True) -> Iterator[None]:
    """Around other work under the job's lock, which may fail or be held, and may have crossed a new block."""
    stamp = job.store.blocks.stamp()
    problems = _catch_up(job, report) if first else []
    yield
    if not report.stopped and (not problems or job.store.blocks.stamp() != stamp):
        problems = _catch_up(job, report)
    problems = problems if problems and is_due(job.store, job.config, job.name) else []
    problems += [] if report.stopped else _catch_up_for_neighbours(job, report)
    named = {(one.kind, one.key, one.member) for one in (*report.problems, *report.waiting)}
    report.problems += [one for one in problems if (one.kind, one.key, one.member) not in named]


def _catch_up_for_neighbours(job: Job, report: Report) -> list[Problem]:
    """An account on which this job has crossed a block may be another's to disable."""
    problems = []
    for name in sorted(job.neighbours) if job.store.blocks.in_force() else ():
        if job.links.owners(USERS, [link.id for link in _accounts(job, name) if is_crossed(link)]):
            with bound_contextvars(job=name), open_job(job.config, name, job.control) as neighbour:
                problems += _catch_up(neighbour, report, has_the_lock=False)
    return problems


def _catch_up(job: Job, report: Report, has_the_lock: bool = True) -> list[Problem]:
    """Gives those who are blocked and keep access."""
    if not is_due(job.store, job.config, job.name):
        return []
    own = Report(job.name)
    carry_out_blocks(job, own, has_the_lock)
    if own.counts:
        report.notices.append(f"Run {own.run} has carried out a block.")
    return keeping_access_despite_blocks(job.store, job.config, job.name) if own.failure else own.problems
