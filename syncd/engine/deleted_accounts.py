"""What follows the delete of an account. It may be gone for other jobs too, or the server may only deactivate it."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

from syncd.core.claims import Stake
from syncd.core.errors import Hidden
from syncd.core.plan import LET_GO, Change, Kind, Link, Note, Plan
from syncd.core.records import USERS
from syncd.core.resources import Shape
from syncd.core.writes import Op
from syncd.engine.delivery.examiner import REMOVES
from syncd.engine.echoes import as_on_target
from syncd.engine.job import Job
from syncd.planning.policy import stake_of

_USER = Shape("User", ("userName", "active"))


def leavers_to_keep(job: Job, changes: Iterable[Change]) -> list[Note]:
    """Stored with each delete, so that the account comes back with the person, and no other job enables it before."""
    deletes = _deletes(changes)
    # `check --write` has no address, and nobody comes back to its accounts.
    if not deletes or job.lessons.get("User", Op.DELETE) == REMOVES or not job.store.job(job.name).address:
        return []
    # A job that follows `active` enables a returner's account as it adopts it.
    follows = stake_of(job.settings).maps_active and "active" not in job.create_only(USERS, _USER)
    return [
        Note(USERS, one.key, one.name, one.id, one.before | {"active": False}, LET_GO, left=True, owes_enable=True)
        for one in map(deletes.__getitem__, job.links.claims(USERS, deletes, job.neighbours) if follows else deletes)
    ]


def settle_deleted_accounts(job: Job, plan: Plan) -> None:
    """Drops the links, in any job, to the accounts that are really gone."""
    if not (deletes := _deletes(plan.changes)):
        return
    links = job.links.load(USERS, job.links.owners(USERS, deletes))
    kept = {link.id: key for key, link in links.items() if link.digest == LET_GO}
    failed = {link.id for link in links.values()} - kept.keys()
    others = job.neighbours_past_and_present()
    if not (asked := {*kept, *job.links.claims(USERS, deletes.keys() - failed, others)}):
        return
    with suppress(Hidden):
        gone = asked - job.target.fetch(_USER, asked).keys()
        if keys := [kept[id_] for id_ in gone & kept.keys()]:
            with job.store.revising(job.name) as revised:
                revised.unlink([(USERS, key) for key in keys])
        _unlink_in_other_jobs(job, others, gone)


def as_the_delete_left_them(job: Job, kind: Kind, returners: Mapping[str, Link]) -> dict[str, Link]:
    """Some servers change the login or the email of an account that they only deactivate."""
    kept = {key: link for key, link in returners.items() if link.digest == LET_GO}
    with suppress(Hidden):
        resources = job.target.fetch(kind.shape, [link.id for link in kept.values()]) if kept else {}
        return as_on_target(job, USERS, kept, resources)
    return {}


def _deletes(changes: Iterable[Change]) -> dict[str, Change]:
    return {change.id: change for change in changes if change.op is Op.DELETE and change.kind == USERS}


def _unlink_in_other_jobs(job: Job, others: Mapping[str, Stake], gone: Collection[str]) -> None:
    """Not in one that still wants the person and creates accounts, since it would make this one again at once."""
    for name, stake in sorted(others.items()):
        links = job.store.links(name)
        shared = links.load(USERS, links.owners(USERS, gone)).values()
        if ids := [link.id for link in shared if link.left_at or not stake.creates]:
            with job.store.revising(name) as revised:
                revised.unlink([(USERS, key) for key in revised.owners(USERS, ids)])
