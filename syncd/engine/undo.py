"""`undo`: plans toward the journal's before-images."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property

import orjson

from syncd.engine.apply import carry_out, find_run, verify_current
from syncd.engine.job import Control, Job, open_job
from syncd.engine.prepare import complete_plan, policy_of
from syncd.engine.report import Report, reporting
from syncd.engine.run import UNDO, recorded, settle_first, show_plan
from syncd.errors import SyncdError
from syncd.model import GROUPS, USERS, Op, Values
from syncd.paths import MANAGER, changed_paths
from syncd.plan import Change, Desired, Kind, Link, Plan, Problem
from syncd.planfile import load_kinds
from syncd.planning.drift import differing
from syncd.planning.situation import KindSituation, MemberSituation, Policy
from syncd.settings.config import Config
from syncd.state.journal import FORGOTTEN, MADE, Search, change_of
from syncd.state.store import open_store


def plan_undo(config: Config, run: int, delete: bool, control: Control) -> Report:
    with open_store(config.state, create=False) as store:
        row = find_run(store, run)
    name = config.job_names([row.job])[0]
    with reporting(name) as report, open_job(config, name, control, create=False) as job:
        settle_first(job)
        if row.address != job.target.address:
            raise SyncdError(f"run {run} wrote to {row.address}, which is no longer the job's target.")
        stored = job.store.job(name)
        entries = list(job.store.journal.entries(Search(run=run)))
        changes = [change_of(e) for e in entries if e.status in MADE and FORGOTTEN not in (e.key, e.member)]
        if not changes:
            raise SyncdError(f"run {run} wrote nothing, so there is nothing to undo. See `syncd log`.")
        kinds = load_kinds(orjson.loads(row.kinds))
        blank = Plan(name, row.address, stored.revision, orjson.loads(stored.keys), kinds)
        show_plan(report, _Reversal(job, changes, delete, max(e.at for e in entries)).plan(blank))
        if report.counts["create"]:
            report.notices.append(
                f"{report.counts['create']:,} deleted resources are made again and get NEW ids. Whatever the "
                "target kept under the old ids, such as passwords, files and rights, does not come back."
            )
        if not delete and any(change.op is Op.CREATE for change in changes):
            report.notices.append("What the run created is disabled or emptied. --delete deletes it instead.")
    return report


def undo(config: Config, run: int, planned: Report, control: Control) -> Report:
    plan = planned.plan
    assert plan
    with reporting(plan.job) as report, open_job(config, plan.job, control) as job, job.store.lock(job.name):
        verify_current(job, plan)
        # Paused first: the source that did the damage would do it again at the next tick.
        job.store.set_job(job.name, paused=f"the undo of run {run}")
        report.notices = [*planned.notices, f"The schedule is paused. Mend the source, then `syncd resume {job.name}`."]
        with recorded(job, report, UNDO) as executor:
            job.store.runs.release(job.name)
            carry_out(report, executor, plan, {})
    return report


@dataclass
class _Trace:
    """All that a run did to one resource."""

    first: Change
    last: Change
    before: Values = field(default_factory=dict)
    after: Values = field(default_factory=dict)


class _Reversal:
    def __init__(self, job: Job, changes: list[Change], delete: bool, ended_at: float) -> None:
        self.job = job
        self.changes = changes
        self.delete = delete
        self.ended_at = ended_at
        self.problems: list[Problem] = []
        self.traces: dict[str, dict[str, _Trace]] = {}
        for change in changes:
            if not change.member:
                trace = self.traces.setdefault(change.kind, {}).setdefault(change.key, _Trace(change, change))
                written = changed_paths(change.before, change.after)
                trace.before = {path: change.before.get(path) for path in written} | trace.before
                trace.after |= {path: change.after[path] for path in written}
                trace.last = change

    def plan(self, blank: Plan) -> Plan:
        situations = {name: self._situation(name, kind) for name, kind in blank.kinds.items()}
        members = self._members(situations) if {USERS, GROUPS} <= situations.keys() else MemberSituation()
        blank = replace(blank, problems=tuple(self.problems))
        return replace(complete_plan(self.job, blank, situations, members, {}, time.time()), unchanged=0)

    def _conflict(self, change: Change, message: str) -> None:
        name = f"{change.member_name} in {change.name}" if change.member else change.name
        self.problems.append(Problem(change.kind, change.key, f"not undone: {message}.", name, change.member))

    def _situation(self, name: str, kind: Kind) -> KindSituation:
        job, traces = self.job, self.traces.get(name, {})
        protect = policy_of(job, name).protect if name in job.settings.kinds else frozenset[str]()
        on_missing = "delete" if self.delete else "disable" if name == USERS else "keep"
        policy = Policy(on_missing, protect=protect, claims_identity=False)
        situation = KindSituation(name, kind, policy, job.target.traits(kind.shape))
        links = situation.links = job.links.load(name, traces)
        shape = replace(kind, paths=tuple({*kind.paths, *(p for t in traces.values() for p in t.after)})).shape
        resources = job.target.fetch(shape, [link.id for link in links.values()]) if links else {}
        echoes = job.links.echoes(name, links)
        for key, trace in traces.items():
            link = links.get(key)
            if trace.last.op is Op.DELETE:
                if link:
                    self._conflict(trace.last, "a later run has made it again")
                else:
                    situation.desired[key] = Desired(
                        self._with_manager_key(trace.last.before), left=trace.last.was_left
                    )
            elif link is None or link.id != trace.last.id or link.id not in resources:
                if trace.first.op is not Op.CREATE:
                    self._conflict(trace.last, "it was deleted or unlinked since")
            else:
                actual = resources[link.id].values
                drifted = differing({p: v for p, v in link.values.items() if p in actual}, actual, echoes.get(key, {}))
                links[key] = link = link._replace(values=link.values | {path: actual[path] for path in drifted})
                if trace.first.op is Op.CREATE:
                    situation.leavers.add(key)
                else:
                    situation.desired[key] = self._restored(trace, link)
        situation.present = situation.desired.keys()
        return situation

    def _restored(self, trace: _Trace, link: Link) -> Desired:
        values = dict(link.values)
        for path, old in trace.before.items():
            if values.get(path) == trace.after[path]:
                values[path] = True if path == "active" and old is None else old
            elif values.get(path) != old:
                self._conflict(trace.last, f"{path} was changed again since, to {values.get(path)!r}")
        return Desired(
            self._with_manager_key(values), left=trace.first.was_left or (bool(link.left_at) and not trace.last.left)
        )

    def _with_manager_key(self, values: Values) -> Values:
        """A manager whom the run deleted comes back under another id."""
        deleted = self._deleted_users.get(values.get(MANAGER) or "")
        return values | {MANAGER: {"key": deleted}} if deleted else values

    @cached_property
    def _deleted_users(self) -> dict[str, str]:
        return {t.last.id: key for key, t in self.traces.get(USERS, {}).items() if t.last.op is Op.DELETE}

    def _members(self, situations: dict[str, KindSituation]) -> MemberSituation:
        links, stored = self.job.links, self.job.links.memberships()
        users, groups = situations[USERS], situations[GROUPS]
        back = [change for change in self.changes if change.op is Op.REMOVE_MEMBER]
        back += [
            change._replace(member=user, member_name=user)
            for change in self.changes
            if change.op is Op.DELETE and change.key in groups.desired
            for user in change.members
        ]
        wanted = {group: held - users.leavers for group, held in stored.items()}
        for change in self.changes:
            if change.op is Op.ADD_MEMBER:
                wanted.get(change.key, set()).discard(change.member)
        wanted |= {group: set() for group in groups.leavers}
        staying = (links.ids(USERS, {change.member for change in back}).keys() - links.left(USERS).keys()) | {
            key for key, desired in users.desired.items() if not desired.left
        }
        # A leaver whom the run only marked, with no write, was a member like any other.
        staying |= self._left_in_this_run({change.member for change in back} - staying)
        existing = links.ids(GROUPS, {change.key for change in back}).keys() | groups.desired.keys()
        for change in back:
            if change.member in staying and change.key in existing:
                wanted.setdefault(change.key, set()).add(change.member)
            else:
                self._conflict(change, "the person has left since, or the group is gone")
        return MemberSituation(wanted, stored)

    def _left_in_this_run(self, keys: set[str]) -> set[str]:
        return {key for key, link in self.job.links.load(USERS, keys).items() if (link.left_at or 0) <= self.ended_at}
