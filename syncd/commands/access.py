"""`access`: who has which account, groups and roles, now or at a past moment."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from syncd.commands.people import about_missing_jobs
from syncd.commands.spreadsheet import csv_lines
from syncd.commands.wording import iso, local
from syncd.core.errors import SyncdError
from syncd.core.evidence import role_names
from syncd.core.grants import GRANTS, holder_of
from syncd.core.plan import Link
from syncd.core.records import GROUPS, USERS
from syncd.planning.policy import stake_of
from syncd.settings.config import Config
from syncd.state.past import Holdings, holdings_at
from syncd.state.store import Store


class Access(NamedTuple):
    job: str
    key: str
    name: str
    id: str
    active: bool
    groups: list[str]
    roles: list[str]
    read_back: str | None
    """When a reconciliation last read this job's target."""
    drift: int | None
    """How many differences that found and left, in the whole job."""


def access_report(config: Config, store: Store, jobs: Sequence[str], moment: float | None) -> list[Access]:
    """Raises SyncdError for a moment of which the state no longer knows enough."""
    targets = {name: job.target for name, job in config.file.jobs.items()}
    with store.one_moment():
        if (missing := about_missing_jobs(config, store)) and not all(store.links(job).exist() for job in jobs):
            raise SyncdError(missing[0])
        holdings = {job: _holdings(store, job, moment) for job in jobs}
        # A job that only adds attributes does not know whether an account is active.
        unsure = {
            targets[job]
            for job in jobs
            if not stake_of(config.file.jobs[job]).maps_active
            or any("active" not in link.values for link in holdings[job].links[USERS].values())
        }
        holdings |= {job: _holdings(store, job, moment) for job in targets.keys() - holdings if targets[job] in unsure}
        read_back = {row.name: (iso(row.read_back_at), row.drift) for row in map(store.job, jobs)}
    off = {
        (targets[job], link.id)
        for job, some in holdings.items()
        for link in some.links[USERS].values()
        if link.values.get("active") is False
    }
    return [
        Access(job, key, link.name, link.id, (targets[job], link.id) not in off, groups, roles, *read_back[job])
        for job in jobs
        for key, link, groups, roles in _accounts(holdings[job])
    ]


def _holdings(store: Store, job: str, moment: float | None) -> Holdings:
    if moment is None:
        return holdings_at(store, job, None)
    pruned_until, first_run = store.job(job).pruned_until, store.runs.oldest_start(job)
    if pruned_until and moment < pruned_until:
        raise _out_of_reach(job, pruned_until, "`journal.retention` says how long it is kept")
    holdings = holdings_at(store, job, moment)
    # Before a job's first run there is nothing, unless it was pruned or the accounts are older than the state.
    is_early = not pruned_until and moment < (first_run or 0)
    if first_run and is_early and (holdings.links[USERS] or store.journal.began_with_adoptions(job)):
        raise _out_of_reach(job, first_run, "There were accounts before that")
    return holdings


def about_early_moment(store: Store, jobs: Sequence[str], moment: float | None) -> list[str]:
    """An empty report would otherwise read as "nobody had access"."""
    starts = {job: store.runs.oldest_start(job) for job in jobs if not store.job(job).pruned_until}
    return [
        f"job '{job}' first ran on {local(first)}. syncd does not know who had access before that."
        for job, first in starts.items()
        if first and moment is not None and moment < first
    ]


def _out_of_reach(job: str, since: float, why: str) -> SyncdError:
    return SyncdError(
        f"the journal of job '{job}' reaches back only to {local(since + 1)}. {why}. Give a later time, or run this "
        "command on a backup of the state."
    )


def _accounts(holdings: Holdings) -> Iterator[tuple[str, Link, list[str], list[str]]]:
    group_links = holdings.links[GROUPS]
    groups_of: dict[str, list[str]] = {}
    for group in holdings.members.keys() & group_links.keys():
        for user in holdings.members[group]:
            groups_of.setdefault(user, []).append(group)
    granted: dict[tuple[str, str] | None, list[str]] = {}
    for key, link in holdings.links[GRANTS].items():
        granted.setdefault(holder_of(GRANTS, key), []).append(link.name)
    for key, link in sorted(holdings.links[USERS].items(), key=lambda item: item[1].name.casefold()):
        groups = groups_of.get(key, [])
        holders = [(USERS, key), *((GROUPS, group) for group in groups)] if granted else []
        roles = {*role_names(link.values), *(name for holder in holders for name in granted.get(holder, ()))}
        yield key, link, sorted(group_links[group].name for group in groups), sorted(roles)


def access_as_csv(report: Sequence[Access]) -> Iterator[str]:
    rows = (one._asdict() | {"groups": " | ".join(one.groups), "roles": " | ".join(one.roles)} for one in report)
    return csv_lines(Access._fields, rows)
