"""`undo`: carries out a run's reversal, and pauses the job."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import orjson

from syncd.commands.apply import carry_out, changes_to_the_protected, verify_current
from syncd.commands.plan import show_plan
from syncd.core.errors import SyncdError
from syncd.core.grants import holder_of
from syncd.core.plan import Change, Plan, Problem
from syncd.core.records import USERS
from syncd.core.writes import Op
from syncd.engine.blocked import blocks_for
from syncd.engine.blocking import with_blocks
from syncd.engine.gathering import with_target
from syncd.engine.history import read_past_run, read_today, undo_of
from syncd.engine.job import Control, Job, open_job
from syncd.engine.recover import settle_first
from syncd.engine.report import Report, reporting
from syncd.engine.run import recorded
from syncd.engine.triggers import BLOCK, UNDO, UNMANAGED
from syncd.planning.judgement import Judgement, judge
from syncd.planning.memberships import MemberVerdict
from syncd.planning.planner import make_plan
from syncd.planning.policy import stake_of
from syncd.planning.reasons import Reason
from syncd.planning.reversal import Reversal, reverse
from syncd.settings.config import Config
from syncd.state.store import open_store
from syncd.state.tables import JobRow

_LEFT_DISABLED = (
    "not undone: a block has disabled the account, and syncd no longer manages it. If it should be active, enable it "
    "on the target."
)


class PlannedUndo(NamedTuple):
    run: int
    report: Report
    adoptions: list[Change]
    """Their links are given up, so that a wrongly adopted account never becomes a leaver."""
    pauses: bool
    """The source that did the damage would do it again at the next tick."""


def plan_undo(config: Config, run: int, delete: bool, control: Control) -> PlannedUndo:
    with open_store(config.state, create=False) as store:
        row = store.runs.require(run)
    if row.trigger == BLOCK:
        raise SyncdError(
            f"run {run} carried out a block. `syncd unblock` ends that, and the next run gives access back."
        )
    name = config.job_names([row.job])[0]
    adoptions = []
    with reporting(name) as report, open_job(config, name, control, create=False) as job:
        settle_first(job)
        if row.address != job.target.address:
            raise SyncdError(f"run {run} wrote to {row.address}, which is no longer the job's target.")
        # The revision first, so that whatever a run commits from here on makes the plan stale.
        stored = job.store.job(name)
        past = read_past_run(job, row)
        today = read_today(job, row, past, delete)
        # A leaver's time is by the later of two clocks, and a run's by this machine's.
        reversal = reverse(replace(past, ended_at=past.ended_at + job.clock.lead), today)
        show_plan(job, report, _plan(job, stored, reversal))
        adoptions = list(reversal.adoptions)
        if report.counts["create"]:
            report.notices.append(
                "What the run deleted is made again, under NEW ids. Whatever the target kept under the old "
                "ids, such as passwords, files and rights, does not come back."
            )
        report.notices += _about_accounts_that_stay_off(job, report.plan)
        if not delete and any(change.op is Op.CREATE for change in past.changes):
            report.notices.append("What the run created is disabled or emptied. --delete deletes it instead.")
        if adoptions:
            report.notices.append(
                f"syncd gives up the accounts that the run adopted ({len(adoptions):,}). Each goes back to its "
                "earlier owner."
            )
    return PlannedUndo(run, report, adoptions, pauses=row.trigger != UNMANAGED)


def _about_accounts_that_stay_off(job: Job, plan: Plan | None) -> list[str]:
    return [
        f"{change.name} is made again as a disabled account, and this job will not enable it, since it does not map "
        "`active`. If the person should have access, enable the account on the target."
        for change in (plan.changes if plan and not stake_of(job.settings).maps_active else ())
        if (change.kind, change.op) == (USERS, Op.CREATE) and change.after.get("active") is False
        if not (change.owes_enable or change.left)
    ]


def _plan(job: Job, stored: JobRow, reversal: Reversal) -> Plan:
    facts = with_target(job, reversal.facts, {})
    kinds = {name: one.kind for name, one in facts.kinds.items()}
    keys, problems = orjson.loads(stored.keys), tuple(reversal.problems)
    blank = Plan(job.name, job.target.address, stored.revision, keys, kinds, problems=problems)
    judgement = judge(facts)
    plan = make_plan(blank, facts, judgement)
    plan = replace(plan, problems=(*plan.problems, *_blocked(judgement), *_left_to_other_jobs(judgement)))
    # Of a member or a grant's holder whom the run did not write to, the verdicts know no name.
    spared = {
        change.subject: Problem(
            change.kind, change.key, f"not undone: {name} is under `protect`.", change.label, change.member
        )
        for change, name in changes_to_the_protected(job, plan)
    }
    # The source plays no part, so a change that looks like a leaver's must not say that someone has left.
    changes = tuple(
        change._replace(why="as before the run") if change.left and not change.why else change
        for change in plan.changes
        if change.subject not in spared
    )
    return replace(plan, changes=changes, problems=(*plan.problems, *spared.values()), unchanged=0)


def _blocked(judgement: Judgement) -> Iterator[Problem]:
    if users := judgement.kinds.get(USERS):
        keys = {
            user
            for some in judgement.memberships.values()
            for user, one in some.items()
            if one is MemberVerdict.KEPT_OUT
        }
        for key in sorted({*keys, *users.facts.mapped.wanted}):
            if block := users[key].block:
                yield Problem(USERS, key, f"not undone: {block.why}.", block.name)


def _left_to_other_jobs(judgement: Judgement) -> Iterator[Problem]:
    if not (users := judgement.kinds.get(USERS)):
        return
    for key, verdict in users.open.items():
        if verdict.reason is Reason.OTHER_JOB_KEEPS:
            message = "not undone: another job maps `active` for this account, and decides when it ends."
            yield Problem(USERS, key, message, users.facts.links[key].name)


def carry_out_undo(config: Config, planned: PlannedUndo, control: Control) -> Report:
    plan = planned.report.plan
    assert plan
    with reporting(plan.job) as report, open_job(config, plan.job, control) as job, job.store.lock(job.name):
        verify_current(job, plan)
        report.notices = list(planned.report.notices)
        if planned.pauses:
            job.store.set_job(job.name, paused=f"the undo of run {planned.run}")
            report.notices.append(f"The schedule is paused. Fix the source, then `syncd resume {job.name}`.")
        with with_blocks(job, report, first=False), recorded(job, report, UNDO, undo_of(planned.run)) as executor:
            carry_out(job, report, executor, plan, {}, is_undo=True)
            unfinished = _give_up(job, planned.adoptions, executor.tally.problems)
            report.problems += [problem for problem in unfinished if problem not in report.problems]
    return report


def _give_up(job: Job, adoptions: Sequence[Change], problems: Sequence[Problem]) -> list[Problem]:
    """Gives a problem for each account that a block still needs, or has left disabled."""
    unfinished = {key for problem in problems for key in (problem.key, problem.member)}
    unfinished.update(key for _, key in filter(None, (holder_of(problem.kind, problem.key) for problem in problems)))
    found = []
    with job.store.revising(job.name) as links:
        blocks = blocks_for(job.store, job.config, job.name)
        for change in (change for change in adoptions if change.key not in unfinished):
            if change.kind == USERS and (block := blocks.of_account(change.key, change.name)):
                found.append(Problem(USERS, change.key, f"not undone: {block.why}.", block.name))
            elif change.old_key and not links.ids(change.kind, [change.old_key]):
                links.rekey(change.kind, change.key, change.old_key)
            else:
                link = links.load(change.kind, [change.key]).get(change.key)
                if link and link.owes_enable and not link.left_at and change.before.get("active") is not False:
                    found.append(Problem(USERS, change.key, _LEFT_DISABLED, change.name))
                links.unlink([(change.kind, change.key)])
    return found
