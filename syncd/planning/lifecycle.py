"""What becomes of each record of one kind: create, adopt, update, disable, enable or delete."""

from dataclasses import dataclass, field

from syncd.model import USERS, Op, Values
from syncd.paths import MANAGER, holds
from syncd.plan import Change, Desired, Link, Note, Problem, pending_manager
from syncd.planning.adoption import Adoption, match
from syncd.planning.drift import as_held
from syncd.planning.situation import KindSituation


@dataclass
class Decisions:
    changes: list[Change] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    frozen: set[str] = field(default_factory=set)
    """Keys that are left alone: bad records, conflicts and protected names."""
    untouchable: set[str] = field(default_factory=set)
    """Of those, the ones that do not even lose a leaver as a member."""


def decide(situation: KindSituation, now: float, undeletable: frozenset[str] = frozenset()) -> Decisions:
    return _Lifecycle(situation, now, undeletable).run()


class _Lifecycle:
    def __init__(self, situation: KindSituation, now: float, undeletable: frozenset[str]) -> None:
        self.situation = situation
        self.now = now
        self.undeletable = undeletable
        self.matches = match(situation)
        self.decisions = Decisions(frozen=set(situation.frozen))

    def run(self) -> Decisions:
        situation, adopted = self.situation, self.matches.adopted
        ready = {key: values for key in situation.desired if (values := self._ours(key)) is not None}
        for key, values in ready.items():
            if manager := pending_manager(values):
                values = values | {MANAGER: self._reference(manager, ready)}
            desired = situation.desired[key]
            if key in situation.links:
                self._follow(key, situation.links[key], values, desired)
            elif key in adopted:
                self._adopt(key, adopted[key], values, desired)
            else:
                name = situation.kind.name(values)
                self.decisions.changes.append(
                    Change(Op.CREATE, situation.name, key, name, after=values, digest=desired.digest, left=desired.left)
                )
        taken_over = {adoption.old_key for key, adoption in adopted.items() if key in ready}
        for key in sorted(situation.leavers - taken_over):
            self._leave(key, situation.links[key])
        return self.decisions

    def _ours(self, key: str) -> Values | None:
        """The values that this job may write; None if the record must be left alone."""
        situation = self.situation
        values = situation.desired[key].values
        adoption = self.matches.adopted.get(key)
        existing = situation.links.get(key) or (adoption and adoption.resource)
        if situation.protects(values) or (existing and situation.protects(existing.values)):
            self._spare(key)
            return None
        if key in self.matches.conflicts:
            return self._refuse(key, self.matches.conflicts[key])
        for claim in situation.claims.get(existing.id, ()) if existing else ():
            if fought := [p for p in values if p in claim.values and not holds(p, values[p], claim.values[p])]:
                return self._refuse(
                    key,
                    f"job '{claim.job}' already writes {', '.join(fought)} of this resource, with another "
                    "value. Keep each attribute in one job, and map it to null in the other",
                )
            values = {path: value for path, value in values.items() if path not in claim.values}
        return values

    def _refuse(self, key: str, message: str) -> Values | None:
        situation, desired = self.situation, self.situation.desired[key]
        place = f"{desired.origin}: " if desired.origin else ""
        name = situation.kind.name(desired.values)
        self.decisions.problems.append(Problem(situation.name, key, f"{place}{message}.", name))
        self._spare(key)
        return None

    def _spare(self, key: str) -> None:
        self.decisions.frozen.add(key)
        self.decisions.untouchable.add(key)

    def _reference(self, key: str, ready: dict[str, Values]) -> object:
        if key in self.situation.ids:
            return self.situation.ids[key]
        if key not in ready:
            return None
        adoption = self.matches.adopted.get(key)
        return adoption.resource.id if adoption else {"key": key}

    def _keeping_create_only(self, values: Values, before: Values) -> Values:
        paths = self.situation.policy.create_only | self.situation.traits.create_only
        return values | {path: before.get(path) for path in paths & values.keys()}

    def _follow(self, key: str, link: Link, values: Values, desired: Desired) -> None:
        after = self._keeping_create_only(values, link.values)
        if link.left_at and link.values.get("active") is False:
            # Whatever the mapping says of later changes, what syncd disabled comes back.
            after["active"] = values.get("active", True)
        self._update(key, link, after, desired.digest, desired.left)

    def _update(self, key: str, link: Link, after: Values, digest: bytes | None, left: bool) -> None:
        situation, before = self.situation, link.values
        name = situation.kind.name(before | after)
        if all(before.get(path) == value for path, value in after.items()):
            if digest or before != after or left != bool(link.left_at):
                self.decisions.notes.append(Note(situation.name, key, name, link.id, after, digest, left))
            return
        op = Op.UPDATE
        if situation.name == USERS and after.get("active") is False and before.get("active") is not False:
            op = Op.DISABLE
        elif situation.name == USERS and after.get("active") and before.get("active") is False:
            op = Op.ENABLE
        change = Change(op, situation.name, key, name, link.id, before, after, digest=digest, left=left)
        self.decisions.changes.append(change._replace(was_left=True) if link.left_at else change)

    def _adopt(self, key: str, adoption: Adoption, values: Values, desired: Desired) -> None:
        situation, resource = self.situation, adoption.resource
        before = as_held(values, {path: resource.values.get(path) for path in values})
        after = self._keeping_create_only(values, before)
        name = situation.kind.name(desired.values)
        change = Change(Op.ADOPT, situation.name, key, name, resource.id, before, after)
        self.decisions.changes.append(change._replace(digest=desired.digest, old_key=adoption.old_key))

    def _leave(self, key: str, link: Link) -> None:
        situation, policy = self.situation, self.situation.policy
        if situation.protects(link.values):
            self._spare(key)
            return
        # Of the jobs that share a resource, the one that holds its name decides on its life.
        held = situation.kind.name_path or situation.kind.match[0]
        shared = any(held in claim.values for claim in situation.claims.get(link.id, ()))
        if policy.deletes(link.left_at, self.now) and not shared:
            if key not in self.undeletable:
                change = Change(Op.DELETE, situation.name, key, situation.kind.name(link.values), link.id)
                grace = policy.delete_after is not None and link.values.get("active") is False
                self.decisions.changes.append(
                    change._replace(before=link.values, left=True, was_left=bool(link.left_at), ends_grace=grace)
                )
            return
        disables = situation.name == USERS and policy.on_missing != "keep" and not shared
        after = link.values | {"active": False} if disables else link.values
        self._update(key, link, after, policy.leaver_digest, left=True)
