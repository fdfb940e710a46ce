"""Finds the user whom a reference to a manager means: by key, by DN, or by any other field that is unique."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

from syncd.core.caching import cached_property
from syncd.core.keys import Lookalikes
from syncd.core.paths import MANAGER
from syncd.core.persons import NAME_PARTS
from syncd.core.records import USERS, BadRecord, Record, Unreadable
from syncd.core.snapshot import Snapshot
from syncd.mapping.expressions import Fields
from syncd.mapping.mapper import Mapper, Unmappable

Index = Mapping[str, Sequence[Record]]
"""The records, by their values of one field in lower case."""
_RECORDS_SAMPLED = 500
# Such a column names other people, although in a small team each value may stand in it only once.
_OF_OTHERS = re.compile(
    "manager|supervisor|reports_?to|boss|approver|deputy|assistant|mentor|vorgesetzt|responsable|relations"
)
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+")


class SeveralManagers(Exception):
    """The reference fits more than one user, or may fit one whose record cannot be read."""

    def __init__(self, keys: Collection[str | None]) -> None:
        self.keys = keys


class Managers:
    def __init__(
        self, mapper: Mapper, snapshot: Snapshot, chosen_field: str | None, joined: Callable[[Record], Fields]
    ) -> None:
        """`joined` gives a record's fields with those that syncd adds."""
        self._mapper = mapper
        self._snapshot = snapshot
        self._chosen_field = chosen_field
        self._joined = joined
        self._indexes: dict[str, Index] = {}
        self._with_errors: dict[str, set[str]] = {}

    def key_of(self, reference: str) -> str | None:
        """A key that is in no record may still be a leaver's. Raises Unmappable for a damaged reference."""
        as_key = self._snapshot.key_of(reference)
        # A DN or an alias, which the source knows best.
        if not self._chosen_field and as_key != reference and ("=" in reference or as_key in self._keys):
            return as_key
        if not self._field and (as_key in self._keys or as_key not in (reference, None)):
            return as_key
        for name in self._fields_for(reference):
            if records := self._index(name).get(reference.casefold()):
                return self._the_one_of(records)
        if as_key in self._keys and not reference.isdecimal():
            return as_key
        self._refuse_damage(reference)
        is_no_key = bool(self._field) or "@" in reference or not self._some_are_keys
        if is_no_key and as_key not in self._keys and (hidden := self._keys_with_unknown(self._fields_for(reference))):
            raise SeveralManagers(hidden)
        return None if self._field else as_key

    def _keys_with_unknown(self, names: Iterable[str]) -> set[str | None]:
        """Of the records in which these fields cannot be read."""
        return self._unreadable_keys.union(*(self._with_errors.get(name, ()) for name in names))

    @cached_property
    def _unreadable_keys(self) -> set[str | None]:
        return {record.key for record in self._everyone if isinstance(record, BadRecord)}

    @cached_property
    def _some_are_keys(self) -> bool:
        return any(self._snapshot.key_of(reference) in self._keys for reference in self._references())

    @cached_property
    def _records(self) -> list[Record]:
        return [record for record in self._everyone if isinstance(record, Record)]

    @property
    def _everyone(self) -> Iterable[Record | BadRecord]:
        return self._snapshot.everyone or self._snapshot.records[USERS]

    @cached_property
    def _keys(self) -> set[str]:
        return {record.key for record in self._everyone if record.key is not None}

    @cached_property
    def _field(self) -> str | None:
        """The one that most references fit. None if that is the key.

        One reference of several could fit any column by chance, as the number of a manager who has left may fit a room.
        """
        if self._chosen_field:
            return self._chosen_field
        references = set(self._references())
        as_keys = sum(self._snapshot.key_of(reference) in self._keys for reference in references)
        if as_keys * 2 >= len(references):
            return None
        folded = {reference.casefold() for reference in references}
        fits = {name: folded & self._index(name).keys() for name in self._unique_fields}
        by_chance = {name for name, some in fits.items() if len(some) == 1 < len(folded) and min(some).isdecimal()}
        scores = {name: len(some) for name, some in fits.items() if name not in by_chance}
        best = max(scores, key=lambda name: (scores[name], name in self._login_fields), default=None)
        return best if best and scores[best] > as_keys else None

    def _references(self) -> Iterator[str]:
        needs_more = any("." in name for name in self._mapper.names_behind(MANAGER))
        for record in self._records:
            with suppress(Unmappable):
                if reference := self._mapper.manager(self._joined(record) if needs_more else record.fields):
                    yield reference

    @cached_property
    def _sample(self) -> Mapping[str, Mapping[str, str]]:
        """Some values of each field that may name a person, by key."""
        found: dict[str, dict[str, str]] = {}
        unfit = self._mapper.names_behind(MANAGER, *NAME_PARTS) | self._mapper.sensitive_names
        for record in self._records[:: len(self._records) // _RECORDS_SAMPLED + 1]:
            for name in (name for name in record.fields if name not in unfit and not _OF_OTHERS.search(name)):
                for value in record.fields[name][:1]:
                    found.setdefault(name, {})[record.key] = str(value).casefold()
        return found

    @cached_property
    def _unique_fields(self) -> list[str]:
        """Two people may share an address. That spoils only the references to them."""
        return [name for name, values in self._sample.items() if len(set(values.values())) * 2 > len(values)]

    @cached_property
    def _login_fields(self) -> frozenset[str]:
        return self._mapper.names_behind("userName") - self._mapper.names_behind(*NAME_PARTS)

    def _fields_for(self, reference: str) -> list[str]:
        """An address or a login speaks for itself, also among references of another sort."""
        first = [self._field] if self._field else []
        if self._chosen_field or reference.isdecimal():
            return first
        if "@" not in reference:
            return [*first, *(name for name in self._unique_fields if name in self._login_fields)]
        mapped = (name for name in self._unique_fields if name in self._mapper.names)
        return [*first, *(name for name in mapped if any("@" in value for value in self._sample[name].values()))]

    def _index(self, name: str) -> Index:
        if name not in self._indexes:
            index: dict[str, list[Record]] = {}
            for record in self._records:
                for value in record.fields.get(name, ()):
                    index.setdefault(str(value).casefold(), []).append(record)
                    if isinstance(value, Unreadable) and self._mapper.scope_of(self._joined(record)) is not False:
                        self._with_errors.setdefault(name, set()).add(record.key)
            self._indexes[name] = index
        return self._indexes[name]

    def _the_one_of(self, records: Sequence[Record]) -> str:
        """A successor may have been given a leaver's address."""
        keys = everyone = {record.key for record in records}
        if len(keys) > 1:
            keys = {record.key for record in records if self._may_be_at_work(record)}
        if len(keys) != 1:
            raise SeveralManagers(keys or everyone)
        return keys.pop()

    def _may_be_at_work(self, record: Record) -> bool:
        fields = self._joined(record)
        is_off = self._mapper.certain_values(record, fields).get("active") is False
        return self._mapper.scope_of(fields) is not False and not is_off

    @cached_property
    def _lookalikes(self) -> Lookalikes:
        return Lookalikes(self._index(self._field) if self._field else self._keys)

    def _refuse_damage(self, reference: str) -> None:
        if _ROUNDED.fullmatch(reference):
            raise Unmappable(f"its manager '{reference}' was rounded by a spreadsheet. Export that column as text")
        if any(map(str.isdecimal, reference)) and "@" not in reference and (meant := self._lookalikes.of(reference)):
            raise mangled_manager(reference, meant[0])


def mangled_manager(reference: str, meant: str) -> Unmappable:
    return Unmappable(
        f"its manager is '{reference}', which a spreadsheet has probably made from '{meant}'. Export "
        "that column as text"
    )
