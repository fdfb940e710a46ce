"""`who`: one person's present access on every job, from the state alone."""

from collections.abc import Iterator
from typing import NamedTuple

import orjson

from syncd.commands.people import Account, Person
from syncd.commands.wording import about_drift, headline, trouble
from syncd.core.blocks import Block, Blocks
from syncd.core.evidence import role_names
from syncd.core.grants import GRANTS, holder_of
from syncd.core.plan import Link
from syncd.core.records import GROUPS, USERS
from syncd.engine.blocked import still_to_end
from syncd.engine.holding import stored_plan
from syncd.engine.job import neighbours_of
from syncd.planning.policy import stake_of
from syncd.settings.config import Config
from syncd.state.journal import Search, change_of
from syncd.state.store import Store
from syncd.state.tables import EntryRow


class Standing(NamedTuple):
    """Of one account."""

    account: Account
    target: str
    active: bool
    groups: list[str]
    roles: list[str]
    block: Block | None
    last_change: EntryRow | None
    waiting: list[str]
    """Each change that is held, has failed or is in doubt, with the reason."""


def standings(config: Config, store: Store, person: Person) -> list[Standing]:
    """In the order of the config's jobs."""
    jobs, blocks = list(config.file.jobs), store.blocks.in_force()
    accounts = sorted(person.accounts, key=lambda account: jobs.index(account.job))
    return [
        _standing(config, store, one, Blocks(blocks, one.job, config.file.jobs[one.job].source)) for one in accounts
    ]


def blocks_of(config: Config, store: Store, person: Person) -> list[Block]:
    """Those that have ended too, oldest first."""

    def concerns(block: Block, account: Account) -> bool:
        blocks = Blocks([block], account.job, config.file.jobs[account.job].source)
        return bool(blocks.of_account(account.key, account.link.name))

    theirs = {one.place for one in person.accounts}

    def is_anothers(block: Block) -> bool:
        """Its person has, or had, one of their addresses."""
        places = {(one.job, one.key) for one in block.holdings}
        return places.isdisjoint(theirs) and not places.isdisjoint(person.passed_over)

    blocks = (block for block in store.blocks.all() if not is_anothers(block))
    if not person.accounts:
        return [block for block in blocks if not person.addresses.isdisjoint(block.addresses)]
    return [block for block in blocks if any(concerns(block, one) for one in person.accounts)]


def _standing(config: Config, store: Store, account: Account, blocks: Blocks) -> Standing:
    job, key, link, _ = account
    links = store.links(job)
    groups = links.names(GROUPS, links.memberships_of([key]))
    grants = links.names(GRANTS, links.grants_of([(USERS, key), *((GROUPS, group) for group in groups)]))
    block = blocks.of_account(key, link.name)
    return Standing(
        account,
        config.file.jobs[job].target,
        is_active(store, config, job, link),
        sorted(groups.values()),
        sorted({*role_names(link.values), *grants.values()}),
        block,
        next(iter(store.journal.latest(Search(job, user=key, made=True), 1)), None),
        list(_waiting(config, store, job, key)),
    )


def is_active(store: Store, config: Config, job: str, link: Link) -> bool:
    """A job that does not own `active` goes by every job that has the account."""
    if "active" in link.values and stake_of(config.file.jobs[job]).maps_active:
        return link.values["active"] is not False
    each = map(store.links, [job, *neighbours_of(store, config, job, store.job(job).address)])
    return not any(links.inactive_ids(links.owners(USERS, [link.id])) for links in each)


def _waiting(config: Config, store: Store, job: str, key: str) -> Iterator[str]:
    def is_theirs(kind: str, of: str | None, member: str) -> bool:
        return (USERS, key) in ((kind, of), (USERS, member), holder_of(kind, of))

    rest = still_to_end(store, config, job)
    for change in rest.changes if rest else ():
        if is_theirs(*change.subject):
            yield f"{headline(change)}: the block has not been carried out yet."
    # A held plan may be large, and seldom concerns this person.
    if (held := store.runs.held_run(job)) and orjson.dumps(key)[1:-1] in (store.runs.held_plan(job) or b""):
        stored = stored_plan(store, job)
        for change in stored[0].changes if stored else ():
            if is_theirs(*change.subject) or key in change.members:
                yield f"{headline(change)}: run {held.id} is held, since {held.message}."
    for row in store.runs.problems(job):
        if is_theirs(row.kind, row.key, row.member):
            yield trouble(row.problem)
    if drift := store.job(job).drift:
        yield about_drift(job, drift)
    for change in map(change_of, store.journal.unsettled(job)):
        if is_theirs(*change.subject):
            yield f"{headline(change)}: it was sent, and the target has not confirmed it yet."
