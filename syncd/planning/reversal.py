"""What an undo wants: the journal's before-images of one run, as far as nothing has changed them since."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from syncd.core.blocks import BLOCK_HAS_ENDED
from syncd.core.caching import cached_property
from syncd.core.claims import keeping_off
from syncd.core.grants import GRANTS, HOLDER_TYPES, GrantKey
from syncd.core.paths import MANAGER, changed_paths, parse_path
from syncd.core.plan import SENT_AGAIN, Change, Link, Problem
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Resource, Values
from syncd.core.wanted import Grantees, MappedKind, Wanted
from syncd.core.writes import Op
from syncd.planning.facts import Absence, GrantFacts, JobFacts, JobGrants, KindFacts, MemberFacts

_PERSONAL = ("userName", "externalId", "emails", "name", "displayName")
_WAS_NOT_SHOWN = (
    "the account stays active, since the target did not show whether it was active before the run. If it was not, "
    "disable it on the target"
)
_IS_THE_NEXT_RUNS = "the account stays disabled. The next run enables it if the source says that the person is active"
_WAS_IN_DOUBT = (
    "the account stays disabled, since an earlier run may have disabled it already. The next run enables it if the "
    "person is in the source"
)


@dataclass
class Trace:
    """All that a run did to one resource."""

    first: Change
    last: Change
    before: Values = field(default_factory=dict)
    after: Values = field(default_factory=dict)
    was_owed: bool = False


@dataclass(frozen=True)
class PastRun:
    changes: Sequence[Change]
    later_changes: Sequence[Change]
    """What later runs did to the same resources."""
    ended_at: float

    @cached_property
    def traces(self) -> dict[str, dict[str, Trace]]:
        """By kind and key."""
        traces: dict[str, dict[str, Trace]] = {}
        for change in (change for change in self.changes if not change.member and change.kind != GRANTS):
            trace = traces.setdefault(change.kind, {}).setdefault(change.key, Trace(change, change))
            written = [] if change.why == SENT_AGAIN else changed_paths(change.before, change.after)
            trace.before = {path: change.before.get(path) for path in written} | trace.before
            trace.after |= {path: change.after[path] for path in written}
            trace.last = change
            trace.was_owed |= change.was_owed or change.why == BLOCK_HAS_ENDED
        return traces

    @cached_property
    def written_later(self) -> dict[tuple[str, str, str], set[str]]:
        """The paths that later runs wrote, by subject."""
        written: dict[tuple[str, str, str], set[str]] = {}
        for change in self.later_changes:
            written.setdefault(change.subject, set()).update(changed_paths(change.before, change.after))
        return written

    @cached_property
    def grants(self) -> list[Change]:
        return [change for change in self.changes if change.kind == GRANTS]

    @cached_property
    def ended_memberships(self) -> list[Change]:
        """Those that it removed, and those that went with a group that it deleted."""
        deletes = [c for c in self.changes if c.op is Op.DELETE and c.subject not in self.written_later]
        ended = [change for change in self.changes if change.op is Op.REMOVE_MEMBER]
        return ended + [delete._replace(member=user, member_name=user) for delete in deletes for user in delete.members]


@dataclass(frozen=True)
class Today:
    """What has become of the resources that a past run touched."""

    kinds: Mapping[str, KindFacts]
    """With the links of those resources, brought up to what the target holds."""
    alive: Mapping[str, Mapping[str, Resource]]
    """Those that the target still has, by kind and id."""
    stored: Mapping[str, set[str]]
    former_members: Mapping[str, Link]
    """The links of the users in `ended_memberships`, and of those whose grants were revoked."""
    linked_groups: Collection[str]
    grants: Sequence[GrantFacts] = ()
    """The stored ones, with nothing asked yet."""
    create_only: Collection[str] = ()
    """The users' paths that the job never changes."""


@dataclass(frozen=True)
class Reversal:
    facts: JobFacts
    problems: Sequence[Problem]
    """What is not undone."""
    adoptions: Sequence[Change]
    """Their links are given up, so that a wrongly adopted account never becomes a leaver."""


def reverse(past: PastRun, today: Today) -> Reversal:
    return _Reverser(past, today).run()


class _Reverser:
    def __init__(self, past: PastRun, today: Today) -> None:
        self._past = past
        self._today = today
        self._problems: list[Problem] = []
        self._adoptions: list[Change] = []
        self._locked_out: set[str] = set()
        user_traces = past.traces.get(USERS, {})
        self._deleted_users = {trace.last.id: key for key, trace in user_traces.items() if trace.last.op is Op.DELETE}

    def run(self) -> Reversal:
        kinds = {name: self._reversed(facts) for name, facts in self._today.kinds.items()}
        members = self._members(kinds[USERS], kinds[GROUPS]) if {USERS, GROUPS} <= kinds.keys() else MemberFacts()
        grants = JobGrants(self._grants(kinds))
        self._name_gains_under_old_keys()
        return Reversal(JobFacts(kinds, members, grants=grants), self._problems, self._adoptions)

    def _name_gains_under_old_keys(self) -> None:
        replaced = {(change.kind, change.old_key) for change in self._past.later_changes if change.old_key}
        for change in self._past.changes if replaced else ():
            concerned = (change.holder, (USERS, change.member), (change.kind, change.key))
            if change.op in (Op.ADD_MEMBER, Op.GRANT) and not replaced.isdisjoint(concerned):
                self._not_undone(change, "a new key has taken it over since")

    def _not_undone(self, change: Change, message: str) -> None:
        self._problems.append(Problem(change.kind, change.key, f"not undone: {message}.", change.label, change.member))

    def _reversed(self, facts: KindFacts) -> KindFacts:
        wanted: dict[str, Wanted] = {}
        absent: dict[str, Absence] = {}
        for key, trace in self._past.traces.get(facts.name, {}).items():
            link = facts.links.get(key)
            if trace.last.op is Op.DELETE:
                if not link:
                    values, was_owed = self._with_manager_key(trace.last.before), trace.last.was_owed
                    wanted[key] = Wanted(values, left=trace.last.was_left, owes_enable=was_owed or None)
                elif trace.last.subject in self._past.written_later:
                    verb = "changed" if link.id == trace.last.id else "made"
                    self._not_undone(trace.last, f"a later run has {verb} it again")
                elif facts.name == USERS and link.id == trace.last.id:
                    wanted[key] = self._as_before_its_delete(trace.last, link)
            elif link is None or link.id != trace.last.id or link.id not in self._today.alive[facts.name]:
                if trace.first.op is not Op.CREATE:
                    self._not_undone(trace.last, "it was deleted or unlinked since")
            elif trace.first.op is Op.CREATE:
                absent[key] = Absence(link.left_at)
            else:
                wanted[key] = self._restored(trace, link)
                if trace.first.op is Op.ADOPT:
                    self._adoptions.append(trace.first)
        return replace(facts, mapped=MappedKind(dict.fromkeys(wanted, ""), wanted), absent=absent)

    def _as_before_its_delete(self, delete: Change, link: Link) -> Wanted:
        """For an account that the target has only deactivated. Some also overwrite what says whose it was."""
        active = delete.before.get("active") is not False
        is_otherwise = active != (link.values.get("active") is not False)
        if not link.left_at and (delete.was_left or is_otherwise):
            # By a run that had nothing to write. Only the mapping can say whether they are to be active.
            self._not_undone(delete, _IS_THE_NEXT_RUNS if link.is_off_by_syncd else "the person has come back since")
            return Wanted(link.values, owes_enable=link.is_off_by_syncd or None)
        paths = (path for path in delete.before if parse_path(path).root in _PERSONAL)
        personal = {path: delete.before[path] for path in paths if path not in self._today.create_only}
        # A link without `active` is of an account that this undo's first try has enabled.
        values = link.values | personal | ({"active": active} if "active" in link.values else {})
        return Wanted(values, left=delete.was_left, owes_enable=delete.was_owed or None)

    def _restored(self, trace: Trace, link: Link) -> Wanted:
        values, left_since = dict(link.values), self._has_left_since(link)
        held = self._today.alive[trace.last.kind][link.id].values | link.values
        for path, old in trace.before.items():
            now = held.get(path)
            if path == "active":
                values |= self._restored_active(trace, link, now)
            elif now != old and self._may_restore(trace, link, path, now, stands=now == trace.after[path]):
                values[path] = old
        left_by_another_run = bool(link.left_at) and not trace.last.left
        left = trace.first.was_left or left_since or left_by_another_run
        # What the mapping had enabled is not owed, since the mend may be to stop mapping `active`.
        turns_off = values.get("active") is False and link.values.get("active") is not False
        owes_enable = trace.was_owed if turns_off else link.is_off_by_syncd and values.get("active") is not True
        return Wanted(self._with_manager_key(values), left=left, owes_enable=owes_enable or None)

    def _restored_active(self, trace: Trace, link: Link, now: bool | None) -> Values:
        """The first case that fits is the answer. An account whose `active` was not known counts as having been on."""
        old, written = trace.before["active"], trace.after["active"]
        restored = old is not False
        keeper = keeping_off(self._today.kinds[trace.last.kind].claims.get(link.id, ()))
        # The last write may have been made or not, or the target leaves out what is false.
        is_unknown = "active" in link.values and now is None
        if old is None and written:
            if now:
                self._not_undone(trace.last, _WAS_NOT_SHOWN)
        elif now in (old, restored) and not is_unknown:
            pass
        elif self._has_left_since(link):
            self._not_undone(trace.last, "the person has left the source since")
        elif old is None and trace.first.was_unsure:
            self._not_undone(trace.last, _WAS_IN_DOUBT)
            self._locked_out.add(trace.last.key)
        elif restored and keeper:
            self._not_undone(trace.last, f"the account stays disabled while it is a leaver's in job '{keeper.job}'")
        elif self._may_restore(trace, link, "active", now, stands=is_unknown or written == bool(now)):
            return {"active": restored}
        else:
            self._locked_out.add(trace.last.key)
        return {}

    def _may_restore(self, trace: Trace, link: Link, path: str, now: object, stands: bool) -> bool:
        """Reports it if not. `stands` is whether the target still holds what the run wrote."""
        if path not in link.values:
            # What has left the mapping may be another job's, a secret, or a part of what is mapped today.
            self._not_undone(trace.last, f"this job no longer sets {path}")
        elif not stands or path in self._past.written_later.get(trace.last.subject, ()):
            self._not_undone(trace.last, f"{path} was changed again since, to {now!r}")
        else:
            return True
        return False

    def _has_left_since(self, link: Link) -> bool:
        return (link.left_at or 0) > self._past.ended_at

    def _with_manager_key(self, values: Values) -> Values:
        """A manager whom the run deleted comes back under another id."""
        deleted = self._deleted_users.get(values.get(MANAGER) or "")
        return values | {MANAGER: {"key": deleted}} if deleted else values

    def _members(self, users: KindFacts, groups: KindFacts) -> MemberFacts:
        past, today = self._past, self._today
        listed = {group: stored.difference(users.absent) for group, stored in today.stored.items()}
        # An account that is given back must not keep what syncd has granted it since.
        adopted = {change.key for change in self._adoptions if change.kind == USERS}
        for change in (*past.changes, *(change for change in past.later_changes if change.member in adopted)):
            if change.op is Op.ADD_MEMBER:
                listed.get(change.key, set()).discard(change.member)
        listed |= {group: set() for group in groups.absent}
        staying, existing = self._staying(users), self._staying(groups)
        for change in past.ended_memberships:
            if change.member in listed.get(change.key, ()):
                continue
            if change.member not in staying or change.key not in existing:
                self._not_undone(change, "the person has left since, or the group is gone")
            elif change.subject in past.written_later:
                self._not_undone(change, "a later run has removed it again")
            elif change.member in adopted and change.why:
                self._not_undone(change, "a block removed them to be safe, and they may never have been a member")
            else:
                listed.setdefault(change.key, set()).add(change.member)
        return MemberFacts(listed, today.stored)

    def _staying(self, facts: KindFacts) -> set[str]:
        """The users or groups that may get back what the run has taken."""
        if facts.name == GROUPS:
            return {*self._today.linked_groups, *facts.mapped.wanted}
        # A leaver whom the run only marked, with no write, was a member like any other.
        staying = {key for key, link in self._today.former_members.items() if not self._has_left_since(link)}
        staying |= {key for key, wanted in facts.mapped.wanted.items() if not wanted.left}
        return staying - self._locked_out

    def _grants(self, kinds: Mapping[str, KindFacts]) -> list[GrantFacts]:
        past, each = self._past, {(one.kind, one.what): one for one in self._today.grants if one.kind in kinds}
        asked = {subject: one.stored.keys() - kinds[one.kind].absent.keys() for subject, one in each.items()}
        # What is given back must not keep what syncd has granted it since.
        given_back = {(change.kind, change.key) for change in self._adoptions}
        later = (change for change in past.later_changes if change.op is Op.GRANT and change.holder in given_back)
        staying = {name: self._staying(kinds[name]) for name in kinds.keys() & HOLDER_TYPES.keys()}
        for change in (*past.grants, *later):
            kind, key, what = GrantKey.parse(change.key)
            each.setdefault((kind, what), GrantFacts(kind, what, change.name))
            holders, stored = asked.setdefault((kind, what), set()), each[kind, what].stored.get(key)
            if change.op is Op.GRANT:
                holders.discard(key)
            elif change.op is Op.ADOPT:
                self._adoptions += [change] if stored and stored.id == change.id and not change.interim else []
            elif key in holders:
                continue
            elif key not in staying[kind]:
                self._not_undone(change, "its holder has left since, or is gone")
            elif change.subject in past.written_later:
                self._not_undone(change, "a later run has revoked it again")
            else:
                holders.add(key)
        # An unproven grant is the next run's to make.
        return [replace(one, asked=Grantees(asked[subject]), retries_unproven=False) for subject, one in each.items()]
