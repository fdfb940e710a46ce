"""Fetches what an undo needs: a past run from the journal, and what has become of its resources."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import orjson

from syncd.core.errors import SyncdError
from syncd.core.grants import GRANTS, holder_of
from syncd.core.plan import Change, Kind, Link, is_unowned
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Resource
from syncd.core.writes import Op
from syncd.engine.echoes import as_on_target
from syncd.engine.grant_facts import stored_grants
from syncd.engine.job import Job
from syncd.planning.facts import KindFacts
from syncd.planning.policy import Policy, policy_of, stake_of
from syncd.planning.reversal import PastRun, Today, Trace
from syncd.state.journal import FORGOTTEN, MADE, Search, change_of
from syncd.state.planfile import load_kinds
from syncd.state.runs import held_plan_id
from syncd.state.tables import EntryRow, RunRow

_UNDO_OF = "undo-"


def undo_of(run: int) -> str:
    """What an undo has in place of a plan's id."""
    return f"{_UNDO_OF}{run}"


def _is_undo(run: RunRow) -> bool:
    return (run.plan or "").startswith(_UNDO_OF)


def read_past_run(job: Job, run: RunRow) -> PastRun:
    entries = [e for e in job.store.journal.entries(Search(run=run.id)) if FORGOTTEN not in (e.key, e.member)]
    deleted = {e.key for e in entries if (e.kind, e.op) == (USERS, Op.DELETE) and e.status in MADE}
    # A deleted account takes its memberships and grants along, also those whose removal had failed.
    in_doubt = _with_active_in_doubt(job, entries)
    changes = [
        in_doubt.get(entry.seq) or change_of(entry)
        for entry in entries
        if entry.status in MADE or _user_of(entry) in deleted or entry.seq in in_doubt
    ]
    if not changes:
        applied = job.store.runs.applied(job.name, held_plan_id(run.id))
        advice = (
            f"Run {applied.id} applied its plan, so use `syncd undo {applied.id}`." if applied else "See `syncd log`."
        )
        raise SyncdError(f"run {run.id} wrote nothing, so there is nothing to undo. {advice}")
    keys = {key for change in changes for key in (change.key, change.member)}
    ended_at = max(run.finished_at or 0, *(entry.at for entry in entries))
    return PastRun(changes, list(_later_changes(job, run, keys)), ended_at)


def _with_active_in_doubt(job: Job, entries: Sequence[EntryRow]) -> dict[int, Change]:
    """By their numbers, the failed enables and disables that the target may have made without showing it."""
    failed = {e.seq: change_of(e) for e in entries if e.status not in MADE and e.op in (Op.ENABLE, Op.DISABLE)}
    links = job.links.load(USERS, (change.key for change in failed.values()))
    return {
        seq: change._replace(before={"active": change.before.get("active")}, after={"active": change.after["active"]})
        for seq, change in failed.items()
        if change.key in links and links[change.key].values.get("active", True) is None
    }


def _user_of(entry: EntryRow) -> str | None:
    kind, key = holder_of(entry.kind, entry.key) or (USERS, entry.member)
    return key if kind == USERS else None


def _later_changes(job: Job, run: RunRow, keys: set[str]) -> Iterator[Change]:
    """A run and its undo cancel out."""
    later = job.store.runs.after(job.name, run.id)
    undone = {other.plan for other in later}
    for other in later:
        if undo_of(other.id) not in undone and not _is_undo(other):
            entries = job.store.journal.entries(Search(run=other.id))
            yield from (change_of(e) for e in entries if e.status in MADE and _is_about(e, keys))


def _is_about(entry: EntryRow, keys: set[str]) -> bool:
    old_key = change_of(entry).old_key if entry.op == Op.ADOPT else ""
    return entry.key in keys or entry.member in keys or (bool(old_key) and old_key in keys)


def read_today(job: Job, run: RunRow, past: PastRun, delete: bool) -> Today:
    """With `delete`, what the run created is to be deleted."""
    kinds, alive = {}, {}
    for name, kind in load_kinds(orjson.loads(run.kinds)).items():
        if name == GRANTS:
            continue
        traces = past.traces.get(name, {})
        resources = alive[name] = _fetch(job, name, kind, traces)
        claims = job.links.claims(name, resources, job.neighbours)
        policy, traits = _policy(job, name, delete), job.traits(kind.shape)
        facts = KindFacts(name, kind, policy, traits, time.time(), links=job.links.load(name, traces), claims=claims)
        links = as_on_target(job, name, _with_active(facts, traces, resources), resources)
        # One that was removed for good since is made again.
        removed = {t.last.id for t in traces.values() if t.last.op is Op.DELETE and name == USERS} - resources.keys()
        links = {key: link for key, link in links.items() if link.id not in removed}
        unlinked = {key: trace for key, trace in traces.items() if _is_undo(run) or is_unowned(key)}
        kinds[name] = replace(facts, links=_without_an_owner(job, name, unlinked, resources) | links)
    ended = past.ended_memberships
    losers = {holder for change in ended for holder in ((USERS, change.member), (GROUPS, change.key))}
    losers.update(filter(None, (change.holder for change in past.grants)))
    former_members = job.links.load(USERS, {key for kind, key in losers if kind == USERS})
    linked_groups = job.links.ids(GROUPS, {key for kind, key in losers if kind == GROUPS})
    fixed = job.create_only(USERS, kinds[USERS].kind.shape) if USERS in kinds else ()
    grants = stored_grants(job.links.grants())
    return Today(kinds, alive, job.links.memberships(), former_members, linked_groups, grants, fixed)


def _policy(job: Job, name: str, delete: bool) -> Policy:
    protect = policy_of(job.settings, name).protect if name in job.settings.kinds else ()
    spares = "disable" if name == USERS else "keep"
    ending, stake = "delete" if delete else spares, stake_of(job.settings)
    # What the run created ends, even if the job keeps its leavers.
    stake = stake._replace(ends_leavers=True)
    return Policy(ending, protect=protect, claims_identity=False, trusts_keys=True, stake=stake)


def _fetch(job: Job, name: str, kind: Kind, traces: Mapping[str, Trace]) -> dict[str, Resource]:
    """A deleted account that still has its link was only deactivated."""
    written = {path for trace in traces.values() for path in trace.after}
    deleted = {trace.last.id for trace in traces.values() if trace.last.op is Op.DELETE}
    deactivated = set(job.links.owners(name, deleted if name == USERS else ()).values())
    ids = {trace.last.id for trace in traces.values()} - (deleted - deactivated)
    return job.target.fetch(kind.shape_with([*written, *["active"] * bool(deactivated)]), ids) if ids else {}


def _with_active(facts: KindFacts, traces: Mapping[str, Trace], resources: Mapping[str, Resource]) -> dict[str, Link]:
    """A job disables and enables also where it does not map `active`, and its links then soon forget that."""
    links = dict(facts.links)
    for key, link in links.items():
        written = None if traces[key].first.op is Op.CREATE else traces[key].after.get("active")
        shown = resources[link.id].values.get("active") if link.id in resources else None
        # What someone else has set since is not this job's to keep, or to change later.
        if written is not None and shown in (None, written) and facts.has_active(link):
            links[key] = link._replace(values={"active": written} | link.values)
    return links


def _without_an_owner(
    job: Job, name: str, traces: Mapping[str, Trace], resources: Mapping[str, Resource]
) -> dict[str, Link]:
    """Links for what an undo gave up or what belonged to nobody, unless someone has taken it since."""
    free = resources.keys() - job.links.owners(name, resources).values()
    return {key: Link(t.last.id, resources[t.last.id].values) for key, t in traces.items() if t.last.id in free}
