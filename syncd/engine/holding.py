"""A job's one held plan: keeping it, saying who keeps access behind it, and letting it go."""

from dataclasses import replace
from typing import NamedTuple

from syncd.core.errors import SyncdError
from syncd.core.plan import Plan, Problem
from syncd.engine.job import Job
from syncd.engine.report import Report
from syncd.engine.triggers import FULL_RUNS, REPAIR, UNDO
from syncd.engine.waiting import HELD, waiting_for
from syncd.state.planfile import dump_plans, load_plans
from syncd.state.runs import held_plan_id
from syncd.state.store import Store
from syncd.state.tables import RunRow


class Held(NamedTuple):
    reasons: list[str]
    waiting: list[Problem]
    """One for each person who keeps access that the plan would end."""


def hold(job: Job, report: Report, plan: Plan, narrow: bool) -> None:
    runs = job.store.runs
    earlier = runs.held_run(job.name)
    if earlier and narrow:
        raise SyncdError(
            f"the guard would hold these changes too ({report.message}). First apply the held run "
            f"{earlier.id}, or fix the source and run the job."
        )
    assert report.run
    plan = report.plan = replace(plan, revision=job.store.job(job.name).revision)
    report.waiting, fingerprint = waiting_for(plan.changes, job.links, HELD), plan.fingerprint
    # Runs are in the order of their numbers. An older number still releases the plan, as long as that is the same.
    follows_it = earlier and all(
        run.id in (earlier.id, report.run) for run in runs.recent(job.name, 2, (*FULL_RUNS, UNDO))
    )
    if (
        earlier
        and follows_it
        and earlier.plan == fingerprint
        and not runs.wrote(earlier.id)
        and not runs.wrote(report.run)
    ):
        report.run = earlier.id
    stored = dump_plans([plan], held_plan_id(report.run))
    runs.hold(job.name, report.run, fingerprint, stored, report.held, report.waiting)


def release(job: Job, trigger: str, plan: Plan) -> None:
    """A run that went through takes the place of one that was held."""
    earlier = job.store.runs.held_run(job.name)
    if not earlier:
        return
    # An ordinary run does not see the drift that a held repair is about.
    repair_still_stands = earlier.trigger == REPAIR and trigger != REPAIR and not plan.changes
    if not repair_still_stands:
        job.store.runs.release(job.name)


def no_longer_waits(job: Job, key: str) -> None:
    """After a run for one person that has gone through."""
    held = job.store.runs.held_run(job.name)
    # An ordinary run does not see the drift that a held repair is about.
    if held and held.trigger != REPAIR and (review := job.store.runs.held_review(job.name)):
        reasons, waiting = review
        job.store.runs.set_held_review(job.name, reasons, [one for one in waiting if one.key != key])


def stored_plan(store: Store, job: str) -> tuple[Plan, str] | None:
    """With the id by which syncd knows whether it was applied."""
    if not (data := store.runs.held_plan(job)):
        return None
    plans, plan_id = load_plans(data, f"the held plan of job '{job}'")
    return plans[0], plan_id


def held_by(store: Store, run: RunRow) -> Held:
    """For the run that holds its job's plan."""
    if review := store.runs.held_review(run.job):
        return Held(*review)
    stored = stored_plan(store, run.job)
    return Held([run.message], waiting_for(stored[0].changes, store.links(run.job), HELD) if stored else [])
