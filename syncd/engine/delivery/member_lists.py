"""Reads who is in a group, and knows when what it reads proves nothing."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import islice

from syncd.core.caching import cached_property
from syncd.core.errors import TargetError
from syncd.core.lessons import MEMBERS, Keeping
from syncd.core.resources import Shape
from syncd.core.writes import Op
from syncd.engine.job import Job

_WITNESSES = 3
_OTHER_GROUPS_READ = 20
_USER = Shape("User", ("userName",))


class MemberLists:
    """No two threads ever work on one group."""

    def __init__(self, job: Job, shape: Shape) -> None:
        self._job = job
        self.shape = shape
        self._are_shown = job.target.traits(shape).shows_members
        self._known: dict[str, set[str]] = {}
        self._new: set[str] = set()
        self.inactive: set[str] = set()
        """The ids of the members, present or future, whose accounts are off."""

    def expect(self, group_id: str, members: Iterable[str]) -> None:
        self._known[group_id] = set(members)

    def expect_stored(self, group_id: str, key: str, also: Iterable[str] = ()) -> None:
        """Asks the state who is in a group, so only the run's own thread may call it."""
        members = self._job.links.member_ids(key)
        self.expect(group_id, [*members, *also])
        self.inactive.update(id_ for id_, is_inactive in members.items() if is_inactive)

    def note_new(self, group_id: str) -> None:
        self._new.add(group_id)

    def note_made(self, group_id: str, op: Op, ids: Iterable[str]) -> None:
        (self.known(group_id).update if op is Op.ADD_MEMBER else self.known(group_id).difference_update)(ids)

    def known(self, group_id: str) -> set[str]:
        return self._known.setdefault(group_id, set())

    def is_new_and_empty(self, group_id: str) -> bool:
        return group_id in self._new and not self.known(group_id)

    @property
    def keeping(self) -> Keeping:
        if self._are_shown is not None:
            return Keeping.KEPT if self._are_shown else Keeping.UNSHOWN
        return self._job.lessons.keeping(self.shape.type, MEMBERS)

    def learn(self, keeping: Keeping) -> None:
        self._job.lessons.learn_keeping(self.shape.type, MEMBERS, keeping)

    def that_must_stay(self, group_id: str, removed: Collection[str]) -> set[str] | None:
        """For a form that rewrites the group. None where a read that shows nobody may be hiding someone."""
        staying = self.known(group_id).difference(removed)
        if staying or self.keeping is Keeping.KEPT or self.is_new_and_empty(group_id):
            return staying
        with suppress(TargetError):
            if self.keeping is Keeping.UNKNOWN and self._others_are_shown:
                return staying
        return None

    def read(self, group_id: str) -> set[str] | None:
        """As the target lists them. None if it hides them, or the group is gone."""
        return self._job.target.members(self.shape, [group_id]).get(group_id)

    def makes_sense(self, group_id: str, listed: set[str] | None, ids: Collection[str]) -> bool:
        """Whether an id's absence from the list means that it is no member."""
        if listed is None:
            return False
        known = self.known(group_id)
        if listed:
            are_ids = not listed.isdisjoint(ids) or not listed.isdisjoint(known) or self.are_ids(listed)
            if are_ids:
                self.learn(Keeping.KEPT)
            return are_ids or bool(self._are_shown)
        return self.keeping is Keeping.KEPT or (self.keeping is Keeping.UNKNOWN and self._others_are_shown)

    def is_whole(self, group_id: str, listed: Collection[str], but: Collection[str]) -> bool:
        """Whether a list has everyone who is known to be there. One that does not may be stale, or cut short."""
        return not self.known(group_id).difference(listed, but, self.inactive)

    def ask(self, group_id: str, ids: Collection[str]) -> set[str] | None:
        """Those of a few ids that are members, without the list. A known member must be in the answer too."""
        witnesses = set(
            islice((id_ for id_ in self.known(group_id) if id_ not in ids and id_ not in self.inactive), _WITNESSES)
        )
        there = self._job.target.has_members(self.shape, group_id, {*ids, *witnesses})
        if there is None or (witnesses and not there):
            return None
        return there.intersection(ids)

    def among(self, group_id: str, ids: Collection[str]) -> set[str] | None:
        """Those of the ids that are members. None if there is no way to tell."""
        listed = self.read(group_id)
        if listed is None or not self.makes_sense(group_id, listed, ids):
            return self.ask(group_id, ids)
        is_whole = self.is_whole(group_id, listed, ids) and self.inactive.isdisjoint(ids)
        is_conclusive = listed.issuperset(ids) or is_whole
        return listed.intersection(ids) if is_conclusive else self.ask(group_id, ids)

    def deleted(self, ids: Collection[str]) -> set[str]:
        """Those of the ids that are known to be neither a user's nor a group's."""
        try:
            others = set(ids) - self._job.target.fetch(_USER, ids).keys()
            return others - self._job.target.fetch(self.shape, others).keys() if others else others
        except TargetError:
            return set()

    def are_ids(self, listed: Collection[str]) -> bool:
        """Some servers list members by name, and answer a name in place of an id with an error."""
        with suppress(TargetError):
            some = set(islice(listed, _WITNESSES))
            return any(one.id in some for one in self._job.target.fetch(_USER, some).values())
        return False

    @cached_property
    def _others_are_shown(self) -> bool:
        target = self._job.target
        groups = [group.id for group in islice(target.resources(self.shape), _OTHER_GROUPS_READ)]
        shown = any(listed and self.are_ids(listed) for listed in target.members(self.shape, groups).values())
        if shown:
            self.learn(Keeping.KEPT)
        return shown
