"""Groups from a column of the users, or from a table of their own."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from connectors.tables.cells import clean, mangled
from connectors.tables.placeholders import placeholder_in
from syncd.connector import BadRecord, Lookalikes, Record, Unreadable, cached_property

NAME = "name"
_LONGEST_NUMBER = 30
_ONE_NUMBER = re.compile(r"(\d+|\d{1,3}(?:[., '\u00a0\u202f]\d{3})+)(?:[.,]00)?")
_LIST_MARKS = "[]{}'\" "


def _items(cells: Iterable[str], separator: str) -> Iterator[str]:
    """The items of list cells. A line break, as typed in a spreadsheet's cell, always separates."""
    for cell in cells:
        yield from filter(None, map(clean, cell.replace(separator, "\n").split("\n")))


class _Cell(NamedTuple):
    """One list of groups, with all the users whose rows have it."""

    spellings: list[str]
    keys: tuple[str, ...]
    fault: str
    users: list[str]


class ColumnGroups:
    """Collects the groups that the users' rows name."""

    def __init__(self, column: str, separator: str) -> None:
        self._column = column
        self._separator = separator
        # Few cells differ, so each is split once.
        self._cells: dict[tuple[str, ...], _Cell] = {}

    def with_groups(self, user: Record | BadRecord) -> Record | BadRecord:
        """A bad row names no group. syncd leaves that user's memberships, and so those groups, in place."""
        if isinstance(user, BadRecord):
            return user
        values = tuple(user.fields.get(self._column, ()))
        if (cell := self._cells.get(values)) is None:
            cell = self._cells[values] = self._split(values)
        cell.users.append(user.key)
        return Record(*user[:4], groups=cell.keys, groups_fault=cell.fault, advice=user.advice)

    def _split(self, values: Sequence[str]) -> _Cell:
        items = list(_items(values, self._separator))
        if bad := next(filter(placeholder_in, [*values, *items]), None):
            return _Cell([], (), Unreadable(bad).complaint(self._column), [])
        spellings = [" ".join(item.split()) for item in items]
        return _Cell(spellings, tuple(dict.fromkeys(map(str.casefold, spellings))), "", [])

    def records(self, origin: str) -> Iterator[Record]:
        spellings: defaultdict[str, Counter[str]] = defaultdict(Counter)
        members: defaultdict[str, set[str]] = defaultdict(set)
        for cell in self._cells.values():
            for spelling in cell.spellings:
                spellings[spelling.casefold()][spelling] += len(cell.users)
                members[spelling.casefold()].update(cell.users)
        for key in sorted(members):
            name = _usual_spelling(spellings[key])
            yield Record(key, f"'{name}' in {origin}", {NAME: [name]}, name=name, members=sorted(members[key]))


def hint_at_separator(groups: Iterable[Record]) -> str:
    """For a source that names none. Empty unless some group's name looks like a list."""
    for group in groups:
        if mark := next((mark for mark in ",;" if mark in group.name), None):
            return (
                f'The group {group.origin} looks like a list of groups. If it is, set `separator: "{mark}"` beside '
                '`from_column`. If it is one name, set `separator: "|"` to end this notice.'
            )
    return ""


def _usual_spelling(counts: Counter[str]) -> str:
    return min(counts, key=lambda name: (-counts[name], name.isupper() or name.islower(), name))


class _Unusable(Exception):
    """Says what is wrong with a group."""


class TableGroups:
    """Gathers a table's rows, one for each group or one for each member, into groups."""

    def __init__(self, users: Collection[str], column: str, separator: str, used: Collection[str]) -> None:
        self._users = users
        self._column = column
        self._separator = separator
        self._single_valued = {NAME, *used} - {column}
        self._origins: dict[str, str] = {}
        self._values: dict[str, defaultdict[str, set[str]]] = {}
        self._bad: set[str | None] = set()

    def records(self, rows: Iterable[Record | BadRecord]) -> Iterator[Record | BadRecord]:
        for row in rows:
            if isinstance(row, BadRecord):
                self._bad.add(row.key)
                yield row
                continue
            if row.key not in self._origins:
                self._origins[row.key] = row.origin
                self._values[row.key] = defaultdict(set)
            gathered = self._values[row.key]
            for name, values in row.fields.items():
                gathered[name].update(values)
        for key, origin in self._origins.items():
            if key not in self._bad:
                try:
                    yield self._group(key, origin)
                except _Unusable as fault:
                    yield BadRecord(key, origin, str(fault))

    def _group(self, key: str, origin: str) -> Record:
        fields = {name: sorted(values) for name, values in self._values[key].items()}
        for name in (NAME, self._column):
            if bad := next((value for value in fields.get(name, ()) if isinstance(value, Unreadable)), None):
                raise _Unusable(f"{bad.complaint(name)}.")
        for name in sorted(self._single_valued):
            if len(values := fields.get(name, [])) > 1:
                raise _Unusable(
                    f"the rows of the group '{key}' differ in '{name}': '{values[0]}' and '{values[1]}'. "
                    "Make them agree, or give each group a key of its own."
                )
        cells = fields[self._column]
        listed = fields[self._column] = sorted(set(_items(cells, self._separator)))
        # Where `name` is the members' column, it holds their names and not the group's.
        if self._column == NAME or NAME not in fields:
            fields[NAME] = [key]
        if self._separator == "," and len(cells) == 1 and (meant := self._list_behind_number(cells[0], listed)):
            raise _Unusable(
                f"its member '{cells[0]}' is not the key of any user, and may be {meant} after a spreadsheet has "
                "changed it. Export that column as text, or if this is someone who has left, remove them."
            )
        members, subgroups, strangers = set(), [], []
        for item in listed:
            if item in self._users:
                members.add(item)
            elif item != key and (item in self._origins or item in self._bad) and self._may_nest(item):
                subgroups.append(item)
            elif user := self._respelled_user(item):
                members.add(user)
            else:
                strangers.append(item)
        return Record(
            key,
            origin,
            fields,
            name=next(iter(fields[NAME]), ""),
            members=sorted(members),
            subgroups=subgroups,
            strangers=len(strangers),
            unknown_members=strangers,
        )

    def _may_nest(self, item: str) -> bool:
        """Where users and groups are numbered alike, a leaver's number must not turn into a group."""
        return not item.isdecimal() and self._keys_differ

    @cached_property
    def _keys_differ(self) -> bool:
        return not any(key in self._users for key in self._origins)

    @cached_property
    def _key_lengths(self) -> set[int]:
        return {len(key) for key in self._users if key.isdecimal()} or {0}

    @cached_property
    def _lookalikes(self) -> Lookalikes:
        return Lookalikes(self._users)

    def _respelled_user(self, item: str) -> str | None:
        """The user whose key differs in letter case only. A damaged key must not pass for a stranger."""
        alike = self._lookalikes.of(item)
        if len(alike) == 1 and alike[0].casefold() == item.casefold():
            return alike[0]
        if alike or mangled(item):
            meant = f", but resembles '{min(alike)}'" if alike else ""
            raise _Unusable(
                f"the member '{item}' is not the key of any user{meant}. Write the key exactly; in a spreadsheet, "
                "format that column as text."
            )
        self._refuse_unsplit_list(item)
        return None

    def _list_behind_number(self, cell: str, listed: Collection[str]) -> str:
        """To a spreadsheet, `101,102` is one number, whose last digits it may drop or round."""
        if cell in self._users or (cell in self._origins and not cell.isdecimal()):
            return ""
        if (fraction := re.fullmatch(r"(\d+)[.,](\d+)", cell)) and fraction[2] not in self._users:
            # Neighbours in a list are of about one length.
            lengths = range(max(3, len(fraction[1]) - 1), len(fraction[1]) + 2)
            padded = (fraction[2].ljust(length, "0") for length in lengths)
            if second := next((key for key in padded if key in self._users), None):
                return f"{fraction[1]},{second}"
        number = _ONE_NUMBER.fullmatch(cell)
        if not number or any(item in self._users for item in listed):
            return ""
        digits = re.sub(r"\D", "", number[1])
        if len(parts := self._keys_in(digits[:_LONGEST_NUMBER])) > 1:
            return ",".join(parts)
        # A leaver's key is about as long as the others.
        if len(digits) <= max(self._key_lengths) + 1:
            return ""
        pieces = [part for length in self._key_lengths for part in (digits[:length], digits[-length:])]
        pieces += f"{int(digits[:_LONGEST_NUMBER]):,}".split(",")
        return next((f"a list with {one}" for one in sorted(pieces) if len(one) > 2 and one in self._users), "")

    def _keys_in(self, digits: str) -> list[str]:
        """Users' keys that run together to these digits. A comma passes for a separator of thousands before three."""
        ways: dict[int, list[str]] = {0: []}
        for end in range(1, len(digits) + 1):
            for start in [start for start in ways if start == 0 or end - start >= 3]:
                if digits[start:end] in self._users:
                    ways[end] = [*ways[start], digits[start:end]]
        return ways.get(len(digits), [])

    def _refuse_unsplit_list(self, item: str) -> None:
        for other in ",;| ":
            parts = list(_items([item], other)) if other in item else []
            users, groups = (sum(part in keys for part in parts) for keys in (self._users, self._origins))
            # A stranger's name may well hold a space, or the name of a group.
            is_no_name = other != " " or all(any(map(str.isdecimal, part)) or "@" in part for part in parts)
            if users > 1 or (users and groups) or (is_no_name and (users or groups > 1)):
                raise _Unusable(
                    f"the members are separated by '{other}', not by '{self._separator}'. "
                    f'Set `separator: "{other}"` under `groups`.'
                )
        parts = [part.strip(_LIST_MARKS) for part in re.split("[,;|]", item)]
        if any(part in self._users or part in self._origins for part in parts) and item != item.strip(_LIST_MARKS):
            raise _Unusable(
                f"the members are written with brackets or quotes, as in {item[:60]}. "
                f"Export the bare keys, separated by '{self._separator}'."
            )
