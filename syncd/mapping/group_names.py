"""What `groups` in an expression says, and when it cannot say."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Set
from typing import Any

from syncd.core.caching import cached_property
from syncd.core.keys import Lookalikes, items_of_unsplit_list
from syncd.core.paths import as_list, member
from syncd.core.plan import GroupsSeen, Listings
from syncd.core.records import GROUPS, BadRecord, Record, folded_name
from syncd.core.wanted import Fault, listed
from syncd.mapping.nesting import Nesting
from syncd.mapping.outlines import Outline
from syncd.mapping.renamed_members import RenamedMembers


class Uncertain(Exception):
    """The answer depends on a group that is bad, gone or not the only one of its name. That group is reported."""


def _reference(group: Record) -> str:
    """How another group lists it: by its DN in a directory, and by its key in a table."""
    return folded_name(group.origin if "=" in group.origin else group.key)


def _reading_the_field(folded: str) -> str:
    return f"read the field itself, in lower case and with your separator: `'{folded}' in teams | lower | split('|')`"


class GroupIndex:
    """The source's groups, by the names under which expressions ask for them."""

    def __init__(
        self,
        nesting: Nesting,
        bad_keys: Collection[str | None] = (),
        outline: Outline | None = None,
        seen_before: GroupsSeen | None = None,
        from_users: bool = False,
        strict: bool = False,
        users: Iterable[Record | BadRecord] = (),
        only_users: Set[str] | None = None,
    ) -> None:
        """`seen_before` is what `seen` was in the last run; None where there is no state to ask."""
        outline = outline or Outline()
        groups = sorted(nesting.groups.values(), key=lambda group: group.name)
        self._nesting = nesting
        self._from_users = from_users
        self._damaged = bool(bad_keys)
        self._spelling = {folded_name(name): name for name in sorted(outline.asked_groups | outline.possible_groups)}
        self._by_name: dict[str, list[Record]] = {}
        self._by_user: dict[str, list[str]] = {}
        for group in groups:
            self._by_name.setdefault(folded_name(group.name), []).append(group)
            for user in () if from_users else nesting.members(group.key):
                self._by_user.setdefault(user, []).append(group.name)
        asked = set(map(folded_name, outline.asked_groups))
        by_dn = {
            dn: g for g in groups if "=" in g.origin and (dn := folded_name(g.origin)) in asked - self._by_name.keys()
        }
        self._members_by_dn = {dn: nesting.members(group.key) for dn, group in by_dn.items()}
        self._by_name |= {dn: [group] for dn, group in by_dn.items()}
        self._incomplete = nesting.incomplete(bad_keys)

        before = seen_before or GroupsSeen()
        self._computes_names = bool(outline.computed_groups)
        self._known = known = set(before.names) if self._computes_names else self._spelling.keys() & set(before.names)
        followed = self._asked_and_inner_groups()
        self._nests, self._broken_nests = self._follow_nests(followed, before.nests)
        self._incomplete |= nesting.incomplete(self._broken_nests)
        # A bad group's name is not known, so any name may be its.
        lacking = set() if self._damaged else self._spelling.keys() - self._by_name.keys()
        # A group that exists only through its members' rows is merely empty when the last of them has gone.
        self._vanished = set() if from_users else lacking & known
        self._renamed = RenamedMembers(() if from_users else followed, users, before.member_names, only_users)
        never_seen = (lacking & asked) - known
        self._refused = never_seen if strict and seen_before is not None else set()
        self.unknown = {self._spelling[name] for name in never_seen - self._refused}
        """The names that were asked for, and that no group has."""
        self._shared = {name for name in self._spelling if self._by_name.get(name, [])[1:]}
        self._possible = set(map(folded_name, outline.possible_groups))
        self._unsplit = self._unsplit_lists() if strict and from_users else {}
        self._mangled: dict[str, set[str]] = {}
        self._seen_before, self._members_before = set(before.names), before.member_names

    def _asked_and_inner_groups(self) -> list[Record]:
        nesting, names = self._nesting, self._by_name if self._computes_names else self._spelling
        asked = (group for name in names for group in self._by_name.get(name, ()))
        keys = {inner for group in asked for inner in nesting.inside(group.key)}
        return [nesting.groups[key] for key in sorted(keys & nesting.groups.keys())]

    def _follow_nests(self, groups: Iterable[Record], before: Listings) -> tuple[Listings, set[str]]:
        """An inner group that was renamed, while its holder still has the old name, turns into an unknown member."""
        # What a bad export lacks is remembered all the same.
        nesting, nests, broken = self._nesting, dict(before), set()
        for group in groups:
            key = group.key
            inner = {_reference(nesting.groups[one]) for one in group.subgroups if one in nesting.groups}
            if lost := set(before.get(key, ())) - inner:
                lost.intersection_update(map(folded_name, group.unknown_members))
            if lost:
                broken.add(key)
            remembered = inner.union(lost, before.get(key, ()) if self._damaged else ())
            nests.pop(key, None)
            if remembered:
                nests[key] = sorted(remembered)
        return nests, broken

    @property
    def seen(self) -> GroupsSeen:
        present = self._by_name.keys() if self._computes_names else self._spelling.keys() & self._by_name.keys()
        # `1.10` is a group of its own if it has stood beside `1.1`.
        beside = {one for name in self._spelling for one in self._lookalikes.of(name)}
        names = (self._known | present | beside).difference(*map(self._mangled_forms, self._absent_names))
        # What a bad export lacks is remembered all the same.
        earlier = self._members_before if self._damaged or self._vanished else {}
        return GroupsSeen(sorted(names), self._nests, {**earlier, **self._renamed.names})

    @property
    def _absent_names(self) -> set[str]:
        return (self._spelling.keys() | self._mangled.keys()) - self._by_name.keys()

    @property
    def may_hide_changes(self) -> bool:
        """Whether a user whose list of names is the same as before may have joined or left a group."""
        return self._damaged or bool(self._shared)

    def names_of(self, user: Record) -> "GroupNames":
        return GroupNames(self, user, self._names(user))

    def fingerprint(self, user: Record) -> bytes:
        """Changes whenever an answer about the user may."""
        names = self._names(user)
        if self._members_by_dn:
            names = names + [dn for dn, members in self._members_by_dn.items() if user.key in members]
        return f"\0{chr(0).join(names)}\1".encode()

    def _names(self, user: Record) -> list[str]:
        if user.groups is None:
            return self._by_user.get(user.key, [])
        groups = self._nesting.groups
        return sorted(groups[key].name for key in user.groups if key in groups)

    def answer(self, user: Record, names: list[str], name: object) -> bool:
        folded = folded_name(name)
        groups = self._by_name.get(folded, [])
        if user.groups_fault or folded in self._vanished or folded in self._refused:
            raise Uncertain
        if self._unsplit:
            self._refuse_unsplit(names, folded)
        if not groups:
            if self._damaged:
                raise Uncertain
            self._refuse_mangled(names, folded)
            if folded in self._known and not self._from_users:
                self._vanished.add(folded)
                raise Uncertain
            if folded not in self._spelling:
                self.unknown.add(str(name))
            return False
        if folded in self._members_by_dn:
            joined = int(user.key in self._members_by_dn[folded])
        else:
            joined = sum(map(names.count, {group.name for group in groups}))
        if joined == len(groups):
            return True
        if joined:
            self._shared.add(folded)
        if joined or any(group.key in self._incomplete for group in groups):
            raise Uncertain
        if user.key in self._renamed.dropped_from:
            self._refuse_renamed(user, {inner for group in groups for inner in self._nesting.inside(group.key)})
        return False

    def _refuse_renamed(self, user: Record, asked: Collection[str]) -> None:
        for group, former in self._renamed.dropped_from.get(user.key, ()):
            if group.key in asked:
                raise Uncertain(
                    f"it was {former}, and {group.origin} still lists it by that name. Correct or remove that member"
                )

    def _unsplit_lists(self) -> dict[str, set[str]]:
        """The groups whose names may be lists, as a cell with another separator gives, each with its parts."""
        names = self._by_name.keys() - self._spelling.keys()
        parts = {name: set(map(folded_name, items_of_unsplit_list(name))) for name in names}
        return {name: some for name, some in parts.items() if some and name not in some}

    def _refuse_unsplit(self, names: list[str], asked: str) -> None:
        for name in names:
            if asked in self._unsplit.get(folded_name(name), ()) and asked not in map(folded_name, names):
                raise Uncertain(
                    f"its group '{name}' seems to be a list of groups. Separate them as in the other rows, or set "
                    f"`separator`. If that is its name, {_reading_the_field(asked)}"
                )

    @cached_property
    def _lookalikes(self) -> Lookalikes:
        return Lookalikes(self._by_name.keys() - self._spelling.keys())

    def _mangled_forms(self, absent: str) -> set[str]:
        """A spreadsheet makes `90` of the code `0090`."""
        if absent not in self._mangled:
            self._mangled[absent] = set(self._lookalikes.of(absent)) - self._seen_before
        return self._mangled[absent]

    def _refuse_mangled(self, names: list[str], absent: str) -> None:
        for name in names if self._mangled_forms(absent) else ():
            if folded_name(name) in self._mangled[absent]:
                raise Uncertain(
                    f"an expression asks for the group '{self._spelling.get(absent, absent)}', and this record has "
                    f"'{name}', which a spreadsheet may have made from it. Export that column as text, or correct the"
                    " expression"
                )

    def require_whole_list(self, user: Record, names: list[str]) -> None:
        if self._damaged or self._broken_nests or user.groups_fault or not self._vanished.isdisjoint(self._possible):
            raise Uncertain
        self._refuse_renamed(user, self._nesting.groups)
        for name in self._possible if self._unsplit else ():
            self._refuse_unsplit(names, name)
        for name in self._possible - self._by_name.keys():
            self._refuse_mangled(names, name)
        if shared := self._shared & self._possible:
            joined = Counter(map(folded_name, names))
            if any(0 < joined[name] < len(self._by_name[name]) for name in shared):
                raise Uncertain

    def refuse_ambiguous(self, names: list[str], given: Iterable[Any]) -> None:
        """For values that give rights, and may be the names of the user's groups."""
        for item in (item for value in given for item in as_list(value)):
            name = folded_name(member(item, "value") if isinstance(item, dict) else item)
            if 0 < list(map(folded_name, names)).count(name) < len(self._by_name.get(name, ())):
                self._shared.add(name)
                raise Uncertain

    def faults(self) -> Iterator[Fault]:
        """Complete once the users are mapped."""
        for folded in sorted(self._vanished):
            yield self._fault(
                folded,
                "an expression asks for this group, and it has vanished from the source, so syncd changes no access "
                "that depends on it. Restore it, or correct the expression. In a table, an empty group needs a row "
                "of its own.",
            )
        for group in (self._nesting.groups[key] for key in sorted(self._broken_nests)):
            message = "a group within it has vanished, and is still among its members. Correct or remove that member."
            yield Fault(GROUPS, None, f"{group.origin}: {message}")
        for folded in sorted(self._refused):
            mend = "Create it, or correct the expression."
            if self._from_users:
                mend = f"Correct its name, or if nobody is in it yet, {_reading_the_field(folded)}."
            yield self._fault(folded, f"an expression asks for this group, and the source has never had it. {mend}")
        for folded in sorted(self._shared):
            origins = [group.origin for group in self._by_name[folded]]
            mend = "Rename one"
            if "=" in origins[0]:
                mend += f", or choose one by its DN, as in `'{origins[0]}' in groups`"
            yield self._fault(
                folded, f"an expression asks for this group, but {listed(origins)} have the same name. {mend}."
            )

    def _fault(self, folded: str, message: str) -> Fault:
        name = self._spelling.get(folded, folded)
        return Fault(GROUPS, None, f"the group '{name}': {message}")


class GroupNames(list[str]):
    """`'Staff' in groups` holds for a group called staff, as it would in the directory."""

    def __init__(self, index: GroupIndex, user: Record, names: list[str]) -> None:
        super().__init__(names)
        self._index = index
        self._user = user
        self._names = names

    def __contains__(self, name: object) -> bool:
        return self._index.answer(self._user, self._names, name)

    def refuse_ambiguous(self, given: Iterable[Any]) -> None:
        self._index.refuse_ambiguous(self._names, given)

    def _whole(self) -> list[str]:
        """Every use of the whole list comes through here. `list`'s own methods would pass it by."""
        self._index.require_whole_list(self._user, self._names)
        return self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._whole())

    def __reversed__(self) -> Iterator[str]:
        return reversed(self._whole())

    def __len__(self) -> int:
        return len(self._whole())

    def __getitem__(self, place: Any) -> Any:
        return self._whole()[place]

    def __add__(self, other: list[Any]) -> list[Any]:
        return [*self, *other]

    def __radd__(self, other: list[Any]) -> list[Any]:
        return [*other, *self]

    def __eq__(self, other: object) -> bool:
        return self._whole() == other

    def __ne__(self, other: object) -> bool:
        return self._whole() != other

    def __repr__(self) -> str:
        return repr(self._whole())

    def count(self, name: str) -> int:
        return self._whole().count(name)

    def index(self, name: str, *bounds: Any) -> int:
        return self._whole().index(name, *bounds)
