"""What follows the delete of an account. It may be gone for other jobs too, or the server may only deactivate it."""

from collections.abc import Collection, Mapping
from contextlib import suppress

from syncd.core.claims import Stake
from syncd.core.errors import Hidden
from syncd.core.plan import LET_GO, Change, Note, Plan
from syncd.core.records import USERS
from syncd.core.writes import Op
from syncd.engine.delivery.examiner import REMOVES
from syncd.engine.job import Job


def settle_deleted_accounts(job: Job, plan: Plan) -> None:
    deletes = {change.id: change for change in plan.changes if change.op is Op.DELETE and change.kind == USERS}
    for failed in job.links.owners(USERS, deletes).values():
        del deletes[failed]
    # The plan of `check --write` has no address, and nobody comes back to its accounts.
    if not deletes or not plan.address:
        return
    kind = plan.kinds[USERS]
    others = dict.fromkeys(job.store.other_jobs_on(job.target.address, job.name), Stake()) | job.neighbours
    shared = job.links.claims(USERS, deletes, others).keys()
    # A job that follows `active` enables a returner's account as it adopts it.
    follows_active = "active" in kind.paths and "active" not in job.create_only(USERS, kind.shape)
    asked = shared if follows_active or job.lessons.get(kind.type, Op.DELETE) == REMOVES else deletes.keys()
    with suppress(Hidden):
        there = job.target.fetch(kind.shape_with(["active"]), set(asked)) if asked else {}
        _keep_as_leavers(job, [deletes[id_] for id_, one in there.items() if not one.values.get("active")])
        _unlink_in_other_jobs(job, others, shared - there.keys())


def _keep_as_leavers(job: Job, deletes: Collection[Change]) -> None:
    """So that the account comes back with the person, and no other job enables it before."""
    notes = [
        Note(USERS, one.key, one.name, one.id, one.before | {"active": False}, LET_GO, left=True, owes_enable=True)
        for one in deletes
    ]
    if notes:
        with job.store.revising(job.name) as links:
            links.note(notes)


def _unlink_in_other_jobs(job: Job, others: Mapping[str, Stake], gone: Collection[str]) -> None:
    """Not in one that still wants the person and creates accounts, since it would make this one again at once."""
    for name, stake in sorted(others.items()):
        links = job.store.links(name)
        shared = links.load(USERS, links.owners(USERS, gone)).values()
        if ids := [link.id for link in shared if link.left_at or not stake.creates]:
            with job.store.revising(name) as revised:
                revised.unlink([(USERS, key) for key in revised.owners(USERS, ids)])
