"""Finds out what became of writes whose outcome is unknown, by reading the target."""

import time
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import orjson
import structlog

from syncd.core.blocks import BLOCKED
from syncd.core.errors import Hidden, TargetError
from syncd.core.evidence import Echoes
from syncd.core.grants import GRANTS
from syncd.core.plan import Change, Kind, Link
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Resource
from syncd.core.wanted import Wanted
from syncd.core.writes import Op, Outcome, Status
from syncd.engine.crossing import store_confirmed
from syncd.engine.delivery.attempts import Attempt
from syncd.engine.delivery.examiner import DEACTIVATES, REMOVES, Examiner
from syncd.engine.delivery.grants import as_seen, holdings_of
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.results import Result
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.echoes import trusted_echoes
from syncd.engine.job import Job
from syncd.engine.late_group_writes import note_members_brought_back
from syncd.engine.recording import confirmed, forget_what_is_unsure, journal_status, unproven
from syncd.engine.writes import Item, write_of
from syncd.planning.adoption import match, probes
from syncd.planning.facts import KindFacts
from syncd.planning.policy import Policy
from syncd.state.journal import change_of
from syncd.state.links import Confirmed
from syncd.state.planfile import load_kinds
from syncd.state.tables import EntryRow

_MESSAGES = {
    "ok": "Reading the target showed that it was made.",
    "partial": "Reading the target showed that only a part was made.",
    "failed": "Reading the target showed that it was not made.",
}


_MADE, _NOT_MADE = Result(Outcome(Status.OK)), Result(Outcome(Status.FAILED))

log = structlog.get_logger()


class Recovered(NamedTuple):
    entry: EntryRow
    result: Result
    confirmed: Confirmed | None = None


def settle_first(job: Job) -> None:
    """For commands that only look: they need the lock only if earlier writes are still in doubt."""
    job.verify_links()
    if job.store.journal.unsettled(job.name, of_blocks=False):
        with job.store.lock(job.name):
            recover(job)


def recover(job: Job) -> dict[tuple[int, int], Recovered]:
    """Settles the job's open entries. Gives what became of each, by its run and number."""
    settled: dict[tuple[int, int], Recovered] = {}
    unsettled = job.store.journal.unsettled(job.name, of_blocks=job.is_blocking)
    entries = sorted(unsettled, key=lambda entry: (entry.run, entry.kind, entry.seq))
    for (run, name), some in groupby(entries, lambda entry: (entry.run, entry.kind)):
        job.control.checkpoint("finding out what became of earlier writes")
        row = job.store.runs.get(run)
        assert row
        kind = load_kinds(orjson.loads(row.kinds))[name]
        recovered = _observe(job, kind, name, list(some))
        if name == GROUPS:
            note_members_brought_back(job, kind, run, {one.entry.target_id or "" for one in recovered})
        with job.store.revising(job.name) as links:
            for entry, result, change in recovered:
                store_confirmed(job, [change] if change else [])
                if result.unsure:
                    forget_what_is_unsure(links, change_of(entry), result.unsure)
                status = journal_status(result)
                job.store.journal.settle(
                    entry, status, (change and change.id) or entry.target_id or "", _MESSAGES[status]
                )
        for entry, result, _ in recovered:
            log.info("recovered", run=str(run), op=entry.op, key=entry.key, status=journal_status(result))
        settled |= {(run, one.entry.seq): one for one in recovered}
    job.save_lessons()
    return settled


def _observe(job: Job, kind: Kind, name: str, entries: list[EntryRow]) -> list[Recovered]:
    """A server may still be at work on a request whose sender has died or given up."""
    # A pending entry's time is that of its intent. Its request may have left at any moment since.
    sent_at = max(time.time() if entry.status == "pending" else entry.at for entry in entries)
    quiet_at = min(sent_at, time.time()) + job.target.settle_seconds
    made_before = None
    while True:
        started = time.time()
        recovered = list(_grants(job, entries) if name == GRANTS else _resources(job, kind, name, entries))
        made = sum(one.result.outcome.status is Status.OK for one in recovered)
        if made == len(recovered) or (started >= quiet_at and made_before in (None, made)):
            return recovered
        made_before = made
        job.control.stop.wait(min(1.0, job.target.settle_seconds))
        job.control.checkpoint("waiting for the target to finish earlier writes")


def _grants(job: Job, entries: list[EntryRow]) -> Iterator[Recovered]:
    changes = [change_of(entry) for entry in entries]
    try:
        holdings = holdings_of(job, changes)
    except TargetError:
        # The rest of the job must go on, so each is left for a later plan to look at.
        holdings = None
    for entry, change in zip(entries, changes, strict=True):
        outcome = None if holdings is None else as_seen(change, _MADE.outcome, holdings)
        if holdings is None:
            yield Recovered(entry, _NOT_MADE._replace(is_partial=True), unproven(change, change.id))
        # A revoke that leaves someone else's grant is sent again, so that a run reports that.
        elif outcome and not outcome.falls_short:
            yield Recovered(entry, Result(outcome), Confirmed(change, outcome.resource.id if outcome.resource else ""))
        else:
            yield Recovered(entry, _NOT_MADE)


def _resources(job: Job, kind: Kind, name: str, entries: list[EntryRow]) -> list[Recovered]:
    """A write to something that is hidden by now is planned again, and then fails alone."""
    try:
        return [
            *_creates(job, kind, name, [e for e in entries if e.op == Op.CREATE]),
            *_memberships(job, kind, [e for e in entries if e.member]),
            *_others(job, kind, name, [e for e in entries if e.op != Op.CREATE and not e.member]),
        ]
    except Hidden:
        if not entries[1:]:
            return [Recovered(entries[0], _NOT_MADE)]
    return [one for entry in entries for one in _resources(job, kind, name, [entry])]


def _creates(job: Job, kind: Kind, name: str, entries: list[EntryRow]) -> Iterator[Recovered]:
    if not entries:
        return
    changes = {entry.key: change_of(entry) for entry in entries}
    records = {key: Wanted(change.after) for key, change in changes.items()}
    found = list(job.target.find(kind.shape, [probe for one in records.values() for probe in probes(kind, one.values)]))
    ids = [resource.id for resource in found]
    owners, claims = job.links.owners(name, ids), job.links.claims(name, ids, job.neighbours)
    policy = Policy("keep", trusts_keys=True)
    facts = KindFacts(name, kind, policy, job.target.traits(kind.shape), ids=owners, claims=claims, found=found)
    adopted = match(facts, records).adopted
    for entry in entries:
        if adoption := adopted.get(entry.key):
            yield _examined(job, kind, entry, changes[entry.key], adoption.resource, {})
        else:
            yield Recovered(entry, _NOT_MADE)


def _memberships(job: Job, kind: Kind, entries: list[EntryRow]) -> Iterator[Recovered]:
    if not entries:
        return
    lists = MemberLists(job, kind.shape)
    ids = job.links.ids(USERS, {entry.member or "" for entry in entries})
    for (key, group), same in groupby(sorted(entries, key=_group_of), _group_of):
        some = list(same)
        lists.expect_stored(group, key)
        there = lists.among(group, {ids[entry.member] for entry in some if entry.member in ids})
        for entry in some:
            if there is not None and (ids.get(entry.member or "") in there) == (entry.op == Op.ADD_MEMBER):
                yield Recovered(entry, _MADE, Confirmed(change_of(entry)))
            else:
                yield Recovered(entry, _NOT_MADE)


def _group_of(entry: EntryRow) -> tuple[str, str]:
    return entry.key, entry.target_id or ""


def _others(job: Job, kind: Kind, name: str, entries: list[EntryRow]) -> Iterator[Recovered]:
    if not entries:
        return
    changes = [change_of(entry) for entry in entries]
    watches_active = name == USERS and "active" not in job.create_only(name, kind.shape)
    shape = kind.shape_with([*(path for change in changes for path in change.after), *["active"] * watches_active])
    resources = job.target.fetch(shape, {change.id for change in changes})
    links = job.links.load(name, {change.old_key or change.key for change in changes})
    echoes = trusted_echoes(job, name, links)
    only_deactivates = job.lessons.get(kind.type, Op.DELETE) == DEACTIVATES
    for entry, change in zip(entries, changes, strict=True):
        resource, link = resources.get(change.id), links.get(change.old_key or change.key)
        if change.op is Op.DELETE:
            if resource is None and name == USERS and not only_deactivates:
                job.lessons.learn(kind.type, Op.DELETE, REMOVES)
            is_made = resource is None or (only_deactivates and resource.values.get("active") is False)
            yield Recovered(entry, _MADE, Confirmed(change)) if is_made else Recovered(entry, _NOT_MADE)
        elif resource is None:
            yield Recovered(entry, _NOT_MADE)
        else:
            whole = _whole(job, change, link) if link else change
            # Some servers enable an account on any update.
            if watches_active and whole.after.get("active") is False and resource.values.get("active") is True:
                whole = whole._replace(before=whole.before | {"active": True})
            yield _examined(job, kind, entry, whole, resource, echoes.get(change.key, {}))


def _whole(job: Job, change: Change, link: Link) -> Change:
    """The journal has only the paths that were written."""
    is_marked = job.is_blocking or (link.digest == BLOCKED and "active" not in change.after)
    before, after = link.values | change.before, link.values | change.after
    return change._replace(before=before, after=after, digest=BLOCKED if is_marked else None)


def _examined(job: Job, kind: Kind, entry: EntryRow, change: Change, resource: Resource, echoes: Echoes) -> Recovered:
    item = Item(entry.seq, change, change, write_of(change, None, ()), echoes)
    attempt = Attempt(item, item.write)
    Examiner(job, kind, Sampling()).examine_lost(attempt, resource)
    unmade = attempt.ignored
    is_made = not unmade or change.op is Op.CREATE
    result = attempt.result(job.unseen(kind.shape), Outcome(Status.OK if is_made else Status.FAILED, resource), unmade)
    if is_made:
        return Recovered(entry, result, confirmed(item, result, kind))
    # Where the target shows no `active`, nothing says that the write was not made.
    unsure = result.unsure if resource.values.get("active") is None else []
    if not attempt.leaves_something_to_record(unmade):
        return Recovered(entry, _NOT_MADE._replace(unsure=unsure))
    result = result._replace(is_partial=True, unsure=unsure)
    return Recovered(entry, result, confirmed(item, result, kind))
