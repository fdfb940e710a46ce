"""`block` and `unblock`."""

import getpass
import os
import secrets
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from syncd.commands.people import Person
from syncd.commands.who import blocks_of
from syncd.core.blocks import Block, Blocks, Holding
from syncd.core.persons import addresses_of
from syncd.core.plan import Problem
from syncd.core.records import GROUPS, USERS
from syncd.engine.blocked import blocked_links, keeping_access_despite_blocks, open_writes
from syncd.engine.blocking import carry_out_blocks
from syncd.engine.job import Control, open_job
from syncd.engine.report import Report, failing_into, reporting
from syncd.planning.policy import policy_of
from syncd.settings.config import Config
from syncd.state.store import Store, open_store


def add_block(config: Config, store: Store, person: Person, reason: str) -> Block:
    """From this moment no run gives the person anything. A second block takes the place of the first."""
    holdings = {Holding(one.job, config.file.jobs[one.job].source, one.key) for one in person.accounts}
    addresses, admin = set(person.addresses), _admin()
    with store.transaction():
        for earlier in (one for one in blocks_of(config, store, person) if not one.ended_at):
            holdings.update(earlier.holdings)
            addresses.update(earlier.addresses)
            reason = reason or earlier.reason
            store.blocks.end(earlier, admin)
        block = Block(secrets.token_hex(8), person.login, sorted(holdings), addresses, reason, admin, time.time())
        store.blocks.add(block)
        _outdate_plans(config, store)
    return block


def end_blocks(config: Config, store: Store, blocks: Iterable[Block]) -> str:
    """Gives who ended them."""
    admin = _admin()
    with store.transaction():
        for block in blocks:
            store.blocks.end(block, admin)
        _outdate_plans(config, store)
    return admin


def _outdate_plans(config: Config, store: Store) -> None:
    for job in sorted(config.file.jobs):
        with store.revising(job):
            pass


def _admin() -> str:
    name = f"uid {os.getuid()}"
    with suppress(KeyError, OSError):
        name = os.environ.get("SUDO_USER") or getpass.getuser()
    return f"{name}@{socket.gethostname()}"


def jobs_concerned(config: Config, store: Store, block: Block) -> list[str]:
    """Those in which the person has an account, or is just being given one."""

    def alone(job: str) -> Blocks:
        # Read anew, since a block takes in the accounts that runs make.
        return Blocks([one for one in store.blocks.all() if one.id == block.id], job, config.file.jobs[job].source)

    return [
        job
        for job in config.file.jobs
        if open_writes(store, config, job, alone(job)) or blocked_links(store.links(job), alone(job))
    ]


def block_on_job(config: Config, name: str, control: Control, person: Person | None = None) -> Report:
    """With `person`, the report also names what `protect` spares of theirs."""
    with reporting(name) as report, open_job(config, name, control) as job:
        carry_out_blocks(job, report)
    with failing_into(report), open_store(config.state) as store:
        if report.failure:
            report.waiting = keeping_access_despite_blocks(store, config, name)
        for account in (one for one in (person.accounts if person else ()) if one.job == name):
            report.problems += _spared(config, store, name, account.key)
    return report


def in_missing_jobs(config: Config, store: Store, person: Person) -> list[Report]:
    """A job that is gone from the config has no target to write to."""
    reports = []
    for name in (row.name for row in store.jobs() if row.name not in config.file.jobs):
        links, words = store.links(name), f"job '{name}' is gone from the config. End this access on its target."
        found = (one for address in person.addresses for one in links.users_mentioning([address]).items())
        theirs = {key: link for key, link in found if not person.addresses.isdisjoint(addresses_of(link.values))}
        on = (one for one in theirs.items() if one[1].values.get("active") is not False)
        if problems := [Problem(USERS, key, words, link.name, removal=True) for key, link in on]:
            reports.append(Report(name, problems=problems))
    return reports


def _spared(config: Config, store: Store, job: str, key: str) -> Iterator[Problem]:
    settings, links = config.file.jobs[job], store.links(job)
    names = {USERS: links.names(USERS, [key]), GROUPS: links.names(GROUPS, links.memberships_of([key]))}
    for kind in names.keys() & settings.kinds.keys():
        for name in filter(policy_of(settings, kind).protects, names[kind].values()):
            words = f"{name} is under `protect`, so syncd does not touch it. End this access on the target."
            yield Problem(USERS, key, words, names[USERS].get(key, ""), removal=True)
