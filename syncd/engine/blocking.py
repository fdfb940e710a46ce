"""Carries out the blocks on one job, as a run of its own. It needs neither the source nor the job's lock."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from syncd.core.plan import Note, Problem
from syncd.core.records import USERS
from syncd.engine.blocked import facts_of_the_blocked, keeping_access_despite_blocks, plan_for_the_blocked, still_to_end
from syncd.engine.gathering import as_active_as_on_target
from syncd.engine.job import Job
from syncd.engine.recover import recover
from syncd.engine.report import Report, failing_into
from syncd.engine.run import recorded
from syncd.engine.triggers import BLOCK


def is_due(job: Job) -> bool:
    store = job.store
    return bool(store.journal.unsettled(job.name, of_blocks=True) or still_to_end(store, job.config, job.name))


def carry_out_blocks(job: Job, report: Report) -> None:
    """It asks the target whether each account is off, whatever the state says."""
    job = replace(job, is_blocking=True)
    with failing_into(report), job.in_turn(f"the blocks of {job.name}"):
        job.verify_links()
        recover(job)
        _plan_and_execute(job, report)
        # A run's write has crossed the block's.
        if report.run and report.status == "ok" and is_due(job):
            _plan_and_execute(job, report)


def _plan_and_execute(job: Job, report: Report) -> None:
    if not (facts := facts_of_the_blocked(job.store, job.config, job.name)):
        return
    users = facts.kinds[USERS]
    own = {key: link for key, link in users.links.items() if "active" in link.values or link.id not in users.claims}
    links = {**users.links, **as_active_as_on_target(job, users.kind, own)}
    facts = replace(facts, kinds={**facts.kinds, USERS: replace(users, links=links)})
    plan = plan_for_the_blocked(job.store, job.name, facts)
    # A leaver's link has no mark to tell that the target was found to differ from it.
    planned = {note.key for note in plan.notes} | {change.key for change in plan.changes if change.kind == USERS}
    unseen = (key for key, link in links.items() if link.values != users.links[key].values and key not in planned)
    notes = [
        Note(USERS, key, links[key].name, *links[key][:2], links[key].digest, bool(links[key].left_at))
        for key in unseen
    ]
    plan = replace(plan, notes=(*plan.notes, *(note for note in notes if note.values["active"] is False)))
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
    """Around other work, which may fail or be held, and whose writes may have crossed a new block."""
    problems = _catch_up(job, report) if first else []
    yield
    if not problems and not report.stopped:
        problems = _catch_up(job, report)
    if problems and is_due(job):
        named = {(one.kind, one.key, one.member) for one in (*report.problems, *report.waiting)}
        report.problems += [one for one in problems if (one.kind, one.key, one.member) not in named]


def _catch_up(job: Job, report: Report) -> list[Problem]:
    """Gives those who are blocked and keep access."""
    if not is_due(job):
        return []
    own = Report(job.name)
    carry_out_blocks(job, own)
    if own.counts:
        report.notices.append(f"Run {own.run} has carried out a block.")
    return keeping_access_despite_blocks(job.store, job.config, job.name) if own.failure else own.problems
