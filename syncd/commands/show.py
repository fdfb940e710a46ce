"""`show`: what a run did, or what a held one would do, from the state alone."""

from typing import NamedTuple

from syncd.core.plan import Plan
from syncd.engine.holding import Held, held_by, stored_plan
from syncd.state.runs import held_plan_id
from syncd.state.store import Store
from syncd.state.tables import RunRow


class ShownRun(NamedTuple):
    run: RunRow
    plan: Plan | None = None
    """Exactly what `apply` would do with this run's number."""
    held: Held = Held([], [])
    remark: str = ""
    """Why its plan cannot be applied any more."""


def show_run(store: Store, number: int) -> ShownRun:
    run = store.runs.require(number)
    if run.status != "held":
        return ShownRun(run)
    current = store.runs.held_run(run.job)
    if current and current.plan == run.plan and (stored := stored_plan(store, run.job)):
        is_stale = stored[0].revision != store.job(run.job).revision
        remark = "The job's state has changed since, so `apply` would refuse this plan. Run again." if is_stale else ""
        return ShownRun(run, stored[0], held_by(store, current), remark)
    remark = "Its plan is no longer held, since a later run has taken its place."
    if applied := store.runs.applied(run.job, held_plan_id(run.id)):
        remark = f"Its plan was applied by run {applied.id}."
    elif current:
        remark = f"Its plan is no longer held: run {current.id} holds another."
    return ShownRun(run, held=Held([run.message], []), remark=remark)
