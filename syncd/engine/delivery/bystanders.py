"""The members of a group whom a write is not about, and whom some servers remove all the same."""

from collections.abc import Collection, Iterator, Set
from contextlib import contextmanager, suppress

from syncd.core.errors import TargetError
from syncd.core.writes import Op
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.delivery.sampling import Sampling
from syncd.engine.job import Job
from syncd.state.safeguards import Safeguards
from syncd.state.store import open_store

_UPDATES_WATCHED = 3
_MOST_REMOVED_BY_CHANCE = 2


class Bystanders:
    def __init__(self, job: Job, lists: MemberLists, sampling: Sampling) -> None:
        self._job = job
        self.lists = lists
        self._sampling = sampling

    def among(self, group: str, before: set[str] | None, meant: Set[str]) -> set[str]:
        """`before` is the group's list, where it was read."""
        known = self.lists.known(group)
        before = known if before is None else before
        goes_by_ids = not before.isdisjoint(known | meant) or (bool(before) and self.lists.are_ids(before))
        return before - meant if goes_by_ids else set()

    def were_taken(self, group: str, bystanders: set[str]) -> bool:
        """Whether a write has emptied the group of them."""
        if not bystanders or not self._are_all_gone(group, bystanders):
            return False
        if len(bystanders) > _MOST_REMOVED_BY_CHANCE or not bystanders.isdisjoint(self.lists.known(group)):
            return True
        # Whoever manages them may have meant it, and to add them again would give them access.
        words = (
            "members whom this job does not manage disappeared while syncd changed the group. If nobody removed "
            "them on purpose, add"
        )
        self._sampling.notices.add(f"In the group {group}, {words} {', '.join(sorted(bystanders))} again.")
        return False

    def _are_all_gone(self, group: str, bystanders: Collection[str]) -> bool:
        """A replica may show an older list for a while."""
        with suppress(TargetError):
            for _ in self._job.patience():
                if (listed := self.lists.read(group)) is None or not listed.isdisjoint(bystanders):
                    return False
            return True
        return False

    def safeguard(self, group: str, form: str, bystanders: set[str], meant: Set[str], damaged: bool) -> None:
        """Durable before the request, so it cannot wait for the run's own connection."""
        if bystanders:
            own = (bystanders | self.lists.inactive) & self.lists.known(group) - meant
            with open_store(self._job.config.state) as store:
                Safeguards(store.database, self._job.name).keep(group, form, own, bystanders - own, damaged)

    @contextmanager
    def around_updates(self, groups: Collection[str]) -> Iterator[None]:
        """Leaves a safeguard for each group that an update of its own values has emptied."""
        sort, before = (self.lists.shape.type, Op.UPDATE, "members"), {}
        for group in groups:
            if not self.lists.is_new_and_empty(group) and self._sampling.wants(sort, _UPDATES_WATCHED):
                with suppress(TargetError):
                    before[group] = self.among(group, self.lists.read(group) or set(), set())
        yield
        for group, bystanders in before.items():
            if self.were_taken(group, bystanders):
                self._sampling.distrust([sort])
                self.safeguard(group, "an update", bystanders, set(), damaged=True)
            elif bystanders:
                self._sampling.saw([sort])
