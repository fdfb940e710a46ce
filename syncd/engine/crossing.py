"""What the state keeps when a block and a run write to one account at the same time.

Either write may land last, and a PUT may carry the other's old values. So such a link is in doubt: it has a block's
mark, and no value for `active`. Only a look at the target that begins after the run's write has ended settles it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from syncd.core.blocks import BLOCKED, is_crossed
from syncd.core.plan import Link, Note
from syncd.core.records import USERS
from syncd.core.resources import Shape, Values
from syncd.core.writes import Op
from syncd.engine.deleted_accounts import leavers_to_keep
from syncd.engine.echoes import trusted_echoes
from syncd.engine.job import Job
from syncd.planning.drift import differing
from syncd.state.links import Confirmed

_UPDATES = (Op.UPDATE, Op.ENABLE, Op.DISABLE, Op.ADOPT)


def put_in_doubt(job: Job) -> None:
    if not job.crossed:
        return
    with job.store.revising(job.name) as links:
        for key, link in links.load(USERS, links.owners(USERS, job.crossed)).items():
            # The journal may have the two writes in the wrong order, so the past is told from this image.
            links.keep_images(USERS, [] if is_crossed(link) else [key])
            links.forget_values(USERS, key, ["active"], BLOCKED)


def store_confirmed(job: Job, confirmed: Sequence[Confirmed]) -> None:
    kept = leavers_to_keep(job, (one.change for one in confirmed))
    echoes = job.links.echoes(USERS, (note.key for note in kept))
    job.links.confirm(list(_of_a_block(job, confirmed) if job.is_blocking else _of_a_run(job, confirmed)))
    if kept:
        job.links.note(kept, echoes)


def store_notes_of_a_block(job: Job, notes: Sequence[Note]) -> None:
    """As for its writes, only `active` and the mark. A link in doubt stays so."""
    with job.store.revising(job.name) as links:
        stored = links.load(USERS, (note.key for note in notes if note.id not in job.crossed))
        links.note(
            [
                note._replace(name=link.name, values=link.values | _only_active(note.values))
                for note in notes
                if (link := stored.get(note.key))
            ]
        )


def _only_active(values: Values) -> Values:
    return {"active": values["active"]} if "active" in values else {}


def _of_a_block(job: Job, confirmed: Sequence[Confirmed]) -> Iterator[Confirmed]:
    """Of an account it stores only `active`, since a run may have stored other values or another key meanwhile."""
    owners = job.links.owners(USERS, (change.id for change, *_ in confirmed if change.kind == USERS))
    links = {link.id: (key, link) for key, link in job.links.load(USERS, owners).items()}
    for one in confirmed:
        change = one.change
        if change.kind != USERS:
            yield one
        elif change.id in links:
            key, link = links[change.id]
            after = link.values | {"active": None if change.id in job.crossed else change.after["active"]}
            yield one._replace(change=change._replace(key=key, after=after, name=link.name))


def _of_a_run(job: Job, confirmed: Sequence[Confirmed]) -> Iterator[Confirmed]:
    """A run ends the doubt only with a plan that it made after the end of the block."""
    updated = [c.old_key or c.key for c, *_ in confirmed if c.kind == USERS and c.op in _UPDATES]
    marked = [key for key, digest in job.links.digests(USERS, updated).items() if digest == BLOCKED]
    crossed = {key: link for key, link in job.links.load(USERS, marked).items() if is_crossed(link)}
    for one in confirmed:
        change = one.change
        link = crossed.get(change.old_key or change.key) if change.kind == USERS else None
        if link and (change.digest == BLOCKED or change.before.get("active", True) is not None):
            after, owes_enable = change.after | {"active": None}, change.owes_enable or None
            yield one._replace(change=change._replace(after=after, digest=link.digest, owes_enable=owes_enable))
        else:
            yield one


def renew_links(job: Job, ids: Collection[str]) -> None:
    """For accounts that were in doubt, in every job that has them. What the block's PUT took back is sent later."""
    for name in (job.name, *sorted(job.neighbours)) if ids else ():
        links = job.store.links(name)
        if notes := list(_differences(replace(job, name=name), links.load(USERS, links.owners(USERS, ids)))):
            with job.store.revising(name) as revised:
                revised.note(notes)


def _differences(job: Job, links: Mapping[str, Link]) -> Iterator[Note]:
    shape = Shape("User", tuple(dict.fromkeys(path for link in links.values() for path in link.values)))
    found = job.target.fetch(shape, [link.id for link in links.values()]) if links else {}
    unshown = {"active", *job.unseen(shape), *job.traits(shape).write_only}
    echoes = trusted_echoes(job, USERS, links)
    for key, link in ((key, link) for key, link in links.items() if link.id in found):
        shown = found[link.id].values
        if paths := set(differing(link.values, shown, echoes.get(key, {}))) - unshown:
            values = link.values | {path: shown.get(path) for path in paths}
            mark = BLOCKED if link.digest == BLOCKED else None
            yield Note(USERS, key, str(values.get("userName") or link.name), link.id, values, mark, bool(link.left_at))
