"""What the state keeps when a block and a run write to one account at the same time.

Either write may land last, and a PUT may carry the other's old values. So such a link is in doubt: it has a block's
mark, and no value for `active`. Only a look at the target that begins after the run's write has ended settles it.
"""

from collections.abc import Iterator, Mapping, Sequence

from syncd.core.blocks import BLOCKED, BLOCKED_WHILE_OFF, MARKS, is_crossed
from syncd.core.plan import Kind, Link
from syncd.core.records import USERS
from syncd.core.writes import Op
from syncd.engine.echoes import trusted_echoes
from syncd.engine.job import Job
from syncd.planning.drift import differing
from syncd.state.links import Confirmed

_UPDATES = (Op.UPDATE, Op.ENABLE, Op.DISABLE)


def put_in_doubt(job: Job) -> None:
    if not job.crossed:
        return
    with job.store.revising(job.name) as links:
        for key, link in links.load(USERS, job.crossed).items():
            mark = link.digest if link.digest in MARKS else BLOCKED if link.left_at else BLOCKED_WHILE_OFF
            links.forget_values(USERS, key, ["active"], mark)


def store_confirmed(job: Job, confirmed: Sequence[Confirmed]) -> None:
    job.links.confirm(list(_of_a_block(job, confirmed) if job.is_blocking else _of_a_run(job, confirmed)))


def _of_a_block(job: Job, confirmed: Sequence[Confirmed]) -> Iterator[Confirmed]:
    """Of an account it stores only `active`, since a run may have stored other values meanwhile."""
    links = job.links.load(USERS, (change.key for change, *_ in confirmed if change.kind == USERS))
    for one in confirmed:
        change = one.change
        if change.kind != USERS:
            yield one
        elif link := links.get(change.key):
            active = None if change.key in job.crossed else change.after["active"]
            yield one._replace(change=change._replace(after=link.values | {"active": active}, name=link.name))


def _of_a_run(job: Job, confirmed: Sequence[Confirmed]) -> Iterator[Confirmed]:
    """A run ends the doubt only with a plan that it made after the end of the block."""
    updated = [change.key for change, *_ in confirmed if change.kind == USERS and change.op in _UPDATES]
    marked = [key for key, digest in job.links.digests(USERS, updated).items() if digest in MARKS]
    crossed = {key: link for key, link in job.links.load(USERS, marked).items() if is_crossed(link)}
    for one in confirmed:
        change = one.change
        link = crossed.get(change.key) if change.kind == USERS else None
        if link and (change.digest in MARKS or change.before.get("active", True) is not None):
            yield one._replace(change=change._replace(after=change.after | {"active": None}, digest=link.digest))
        else:
            yield one


def with_values_on_target(job: Job, kind: Kind, links: Mapping[str, Link]) -> dict[str, Link]:
    """For links that were in doubt. The first run after the block then sends again what the block's PUT took back."""
    if not links:
        return {}
    found = job.target.fetch(kind.shape, [link.id for link in links.values()])
    unshown = job.unseen(kind.shape).keys() | job.traits(kind.shape).write_only
    echoes, renewed = trusted_echoes(job, USERS, links), {}
    for key, link in links.items():
        if resource := found.get(link.id):
            paths = set(differing(link.values, resource.values, echoes.get(key, {}))) - unshown - {"active"}
            renewed[key] = link._replace(values=link.values | {path: resource.values.get(path) for path in paths})
    return renewed
