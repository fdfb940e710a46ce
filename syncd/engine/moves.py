"""A person who has moved from one job to another is a leaver of the first, whose disable stands until `unlink`."""

from collections.abc import Collection, Iterator

from syncd.core.blocks import BLOCKED
from syncd.core.claims import Stake, keeping_off
from syncd.core.plan import VOUCHED, Link, Note
from syncd.core.records import USERS
from syncd.engine.job import Job
from syncd.planning.policy import stake_of

_MOST_NAMED = 10


def about_moves(job: Job, new_leavers: Collection[str]) -> list[str]:
    """Notices. A job that maps `active` needs none, since it reports such a person as a conflict."""
    notices = [*_about_those_who_went(job, new_leavers), *_about_those_who_came(job)]
    more = f"{len(notices[_MOST_NAMED:]):,} more accounts are disabled as one job's leavers, although another has them."
    return [*notices[:_MOST_NAMED], more] if notices[_MOST_NAMED:] else notices


def _is_told(stake: Stake) -> bool:
    return (stake.ends_leavers or stake.creates) and not stake.maps_active


def _about_those_who_went(job: Job, keys: Collection[str]) -> Iterator[str]:
    full_jobs = {name: stake for name, stake in job.neighbours.items() if _is_told(stake) and stake.creates}
    links = job.links.load(USERS, keys if full_jobs else ())
    claims = job.links.claims(USERS, (link.id for link in links.values()), full_jobs)
    for key, link in sorted(links.items()):
        other = next((claim for claim in claims.get(link.id, ()) if not claim.left), None)
        if other and link.left_at and link.is_off_by_syncd:
            yield (
                f"{link.name} is disabled, although job '{other.job}' has the person too. If they have moved there, "
                f"run `syncd unlink {job.name} {key}`."
            )


def _about_those_who_came(job: Job) -> Iterator[str]:
    if not _is_told(stake := stake_of(job.settings)):
        return
    others = job.neighbours_past_and_present()
    links = job.links.users_who_have_left(others)
    claims = job.links.claims(USERS, (link.id for link in links.values()), others)
    for _, link in sorted(links.items()):
        keeper = keeping_off(claims.get(link.id, ()))
        if not keeper or not (stake.creates or link.owes_enable):
            continue
        mend = f"run `syncd unlink {keeper.job} {keeper.key}`"
        if keeper.job not in job.neighbours:
            mend = f"enable the account on the target. `syncd unlink {keeper.job} --all` ends this notice"
        yield (
            f"{link.name} stays disabled, since the person has left job '{keeper.job}'. If they have moved to this "
            f"job, {mend}."
        )


def hand_on_the_enable(job: Job, given_up: Link) -> list[str]:
    """To the jobs that have the person and create accounts, or that owe it too. Gives their names."""
    heirs = []
    for claim in job.links.claims(USERS, [given_up.id], job.neighbours).get(given_up.id, ()):
        name, stake = claim.job, claim.stake
        with job.store.revising(name) as links:
            for key, link in links.load(USERS, links.owners(USERS, [given_up.id])).items():
                if not link.left_at and (stake.creates or link.owes_enable):
                    values = link.values if stake.maps_active else link.values | {"active": False}
                    mark = link.digest if link.digest in (BLOCKED, VOUCHED) else None
                    links.note([Note(USERS, key, link.name, link.id, values, mark, owes_enable=True)])
                    heirs.append(name)
    return heirs
