"""What follows a plan's writes, for the accounts that other jobs have too.

Jobs run side by side, so each may have planned by what the other had stored a moment before. Each stores its own
results first and looks at the other's second. So at least one of them sees both.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress

from syncd.core.claims import keeping_off
from syncd.core.errors import Hidden
from syncd.core.plan import KEPT_OFF, Change, Note, Plan, Problem
from syncd.core.records import USERS
from syncd.engine.active_accounts import settled_with_active
from syncd.engine.blocked import blocks_for
from syncd.engine.job import Job
from syncd.engine.moves import about_moves

_OVERTAKEN = "another job has changed this account at the same time. Run the job again."


def settle_shared_accounts(job: Job, plan: Plan) -> tuple[list[str], list[Problem]]:
    """Gives notices, and a problem for each account that another plan must put right."""
    if USERS not in plan.kinds or not (others := job.store.other_jobs_on(job.target.address, job.name)):
        return [], []
    every_step: list[Change | Note] = [*plan.changes, *plan.notes]
    steps = [step for step in every_step if step.kind == USERS and step.id]
    enabling = [step.key for step in steps if isinstance(step, Change) and step.enables]
    _tell_of_enables(job, others, enabling)
    ending = [step.key for step in steps if step.owes_enable and not job.is_blocking]
    overtaken = list(_on_although_kept_off(job, plan, [*enabling, *ending]))
    waiting = [step for step in steps if step.digest == KEPT_OFF]
    claims = job.links.claims(USERS, (step.id for step in waiting), job.neighbours)
    free = (step for step in waiting if not keeping_off(claims.get(step.id, ())))
    overtaken += [Problem(USERS, step.key, _OVERTAKEN, step.name) for step in free]
    return [] if job.is_blocking else about_moves(job, ending), overtaken


def _tell_of_enables(job: Job, others: Collection[str], keys: Collection[str]) -> None:
    """Otherwise each would go on calling the account disabled. So would a job that returns to the config."""
    unaware = sorted(name for name in others if name not in job.neighbours or not job.neighbours[name].maps_active)
    links = job.links.load(USERS, keys if unaware else ())
    enabled = [link.id for link in links.values() if link.values.get("active", not link.owes_enable)]
    for name in unaware:
        if _news_for(job, name, enabled):
            with job.store.revising(name) as revised:
                # Once more, now that the other job cannot write.
                revised.note(_news_for(job, name, enabled))


def _news_for(job: Job, name: str, enabled: Collection[str]) -> list[Note]:
    links = job.store.links(name)
    off = links.load(USERS, links.owners(USERS, enabled))
    off = {key: link for key, link in off.items() if link.values.get("active") is False}
    if off and (stake := job.neighbours.get(name)):
        # It has disabled these meanwhile.
        blocks = blocks_for(job.store, job.config, name)
        off = {
            key: link
            for key, link in off.items()
            if not (link.left_at and stake.ends_leavers) and not blocks.of_account(key, link.name)
        }
    notes = []
    for key, link in off.items():
        values = {path: value for path, value in link.values.items() if path != "active"}
        notes.append(Note(USERS, key, link.name, link.id, values, None, bool(link.left_at), owes_enable=False))
    return notes


def _on_although_kept_off(job: Job, plan: Plan, keys: Collection[str]) -> Iterator[Problem]:
    """One job's enable may have landed after another's disable."""
    rivals = {name: stake for name, stake in job.neighbours.items() if stake.ends_leavers and not stake.maps_active}
    if "active" in plan.kinds[USERS].paths or not rivals:
        return
    links = job.links.load(USERS, keys)
    claims = job.links.claims(USERS, (link.id for link in links.values()), rivals)
    must_be_off = {
        link.id: key
        for key, link in links.items()
        if link.id in claims and (keeping_off(claims[link.id]) or (link.left_at and link.values.get("active") is False))
    }
    with suppress(Hidden):
        for id_, resource in settled_with_active(job, plan.kinds[USERS], must_be_off).items() if must_be_off else ():
            if resource.values.get("active"):
                key = must_be_off[id_]
                with job.store.revising(job.name) as revised:
                    revised.forget_values(USERS, key, ["active"], owes_enable=True)
                yield Problem(USERS, key, _OVERTAKEN, links[key].name, removal=True)
