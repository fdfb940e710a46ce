"""After a plan's writes, for the accounts that several jobs have disabled without mapping `active`."""

from collections.abc import Collection

from syncd.core.claims import keeping_off
from syncd.core.plan import Change, Note, Plan
from syncd.core.records import USERS
from syncd.engine.blocked import blocks_for
from syncd.engine.job import Job


def tell_neighbours_of_enables(job: Job, plan: Plan) -> None:
    """Otherwise each would go on calling the account disabled, and enable it once more."""
    others = sorted(name for name, stake in job.neighbours.items() if not stake.maps_active)
    enabling = [change.key for change in plan.changes if change.kind == USERS and change.enables] if others else []
    enabled = [link.id for link in job.links.load(USERS, enabling).values() if link.values.get("active")]
    for name in others if enabled else ():
        if _news_for(job, name, enabled):
            with job.store.revising(name) as links:
                # Once more, now that the other job cannot write.
                links.note(_news_for(job, name, enabled))


def _news_for(job: Job, name: str, enabled: Collection[str]) -> list[Note]:
    """Not for what that job has disabled since the enable."""
    links, blocks = job.store.links(name), blocks_for(job.store, job.config, name)
    return [
        Note(USERS, key, link.name, link.id, link.values | {"active": True}, None, bool(link.left_at))
        for key, link in links.load(USERS, links.owners(USERS, enabled)).items()
        if link.values.get("active") is False
        if not (link.left_at and job.neighbours[name].ends_leavers) and not blocks.of_account(key, link.name)
    ]


def returners_kept_off(job: Job, plan: Plan) -> tuple[list[str], bool]:
    """Gives a notice for each. It also says whether a job that runs beside this one has let one go."""
    steps: list[Change | Note] = [*plan.changes, *plan.notes] if job.neighbours else []
    waiting = {step.id: step.name for step in steps if step.owes_enable and not (step.left or step.digest)}
    claims = job.links.claims(USERS, waiting, job.neighbours)
    notices = [
        f"{name} stays disabled, since the person has left job '{keeper.job}'. If they have moved to this job, run "
        f"`syncd unlink {keeper.job} {keeper.key}`."
        for id_, name in waiting.items()
        if (keeper := keeping_off(claims.get(id_, ())))
    ]
    return notices, len(notices) < len(waiting)
