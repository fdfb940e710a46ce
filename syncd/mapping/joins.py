"""Finds a record's partner in a joined source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product

from syncd.core.caching import cached_property
from syncd.core.errors import SourceError
from syncd.core.keys import Lookalikes
from syncd.core.records import USERS, BadRecord, Record, Unreadable, field_name
from syncd.core.wanted import Fault
from syncd.mapping.expressions import Fields
from syncd.mapping.mapper import Unmappable
from syncd.settings.jobs import JoinSettings

ByValues = tuple[str, ...]
Partner = Mapping[str, list[object]]
_PARTNERS_NAMED = 3
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?e\+\d+")
_WAS_ROUNDED = "a spreadsheet has rounded its `by` value. Format that column as text, and export it again."


class Join:
    def __init__(self, settings: JoinSettings, names: Iterable[str]) -> None:
        """`names` are all the fields that the job reads, of which this join's are `source.field`."""
        self.settings = settings
        self.prefix = f"{field_name(settings.source)}."
        self.own_names = [field_name(name) for name in settings.by]
        self._their_by_names = [field_name(name) for name in settings.by.values()]
        self._value_names = sorted(n.removeprefix(self.prefix) for n in names if n.startswith(self.prefix))

    @property
    def their_names(self) -> frozenset[str]:
        return frozenset({*self._their_by_names, *self._value_names})

    def index(self, records: Iterable[Record | BadRecord]) -> "Partners":
        by_values: dict[ByValues, list[tuple[str, Partner]]] = {}
        unreadable, blank = [], []
        for record in records:
            if isinstance(record, BadRecord):
                unreadable.append(record)
                continue
            choices = list(_combinations(record.fields, self._their_by_names))
            if any(_ROUNDED.fullmatch(part) for values in choices for part in values):
                unreadable.append(BadRecord(None, record.origin, _WAS_ROUNDED))
                continue
            if complaint := _complaint(record.fields, self._their_by_names):
                unreadable.append(BadRecord(None, record.origin, f"{complaint}."))
                continue
            if not choices:
                blank.append(record.origin)
            partner = {self.prefix + name: list(record.fields.get(name, ())) for name in self._value_names}
            for values in choices:
                by_values.setdefault(values, []).append((record.origin, partner))
        if not by_values:
            raise SourceError(
                f"the joined source '{self.settings.source}' has no record with a value in "
                f"{', '.join(self.settings.by.values())}. Check its export, and the join's `by`."
            )
        return Partners(self, by_values, unreadable, blank)


@dataclass(frozen=True)
class Partners:
    """A joined source's records, by the values that they are joined by."""

    join: Join
    by_values: Mapping[ByValues, Sequence[tuple[str, Partner]]]
    unreadable: Sequence[BadRecord]
    blank: Sequence[str]
    """The origins of those that have no value to be joined by."""

    @property
    def faults(self) -> list[Fault]:
        return [Fault(USERS, None, f"{bad.origin}: {bad.message}") for bad in self.unreadable]

    @cached_property
    def _lookalikes(self) -> list[Lookalikes]:
        return [Lookalikes(set(column)) for column in zip(*self.by_values, strict=True)]

    def _origin_of_lookalike(self, values: ByValues) -> str | None:
        alike = product(*(column.of(value) for column, value in zip(self._lookalikes, values, strict=True)))
        return next((self.by_values[one][0][0] for one in alike if one in self.by_values), None)

    def of(self, fields: Fields) -> Partner:
        if complaint := _complaint(fields, self.join.own_names):
            raise Unmappable(complaint)
        choices = list(_combinations(fields, self.join.own_names))
        # Thousands of rows on both sides may hold one filler, such as 0.
        found = dict(pair for values in choices for pair in self.by_values.get(values, ())[: _PARTNERS_NAMED + 1])
        source = self.join.settings.source
        if len(found) > 1:
            named = " and ".join(islice(found, _PARTNERS_NAMED)) + (
                ", and more" if len(found) > _PARTNERS_NAMED else ""
            )
            raise Unmappable(f"it has several partners in '{source}': {named}. Keep one")
        if found:
            return next(iter(found.values()))
        if self.unreadable:
            # Empty values in place of an unreadable partner's would be removed from the target.
            raise Unmappable(f"its partner in '{source}' may be the unreadable {self.unreadable[0].origin}")
        for values in choices:
            if any(map(_ROUNDED.fullmatch, values)):
                raise Unmappable(_WAS_ROUNDED)
            if alike := self._origin_of_lookalike(values):
                raise Unmappable(
                    f"its partner in '{source}' may be {alike}, whose `by` value differs only as a spreadsheet would "
                    "change it. Format both columns as text, and export them again"
                )
        if self.join.settings.required:
            raise Unmappable(f"it has no partner in '{source}'. Add one, or drop `required` from the join")
        return {}


def _combinations(fields: Fields, names: list[str]) -> Iterable[ByValues]:
    return product(*({str(value).strip().casefold() for value in fields.get(name, ())} for name in names))


def _complaint(fields: Fields, names: list[str]) -> str:
    return next((v.complaint(name) for name in names for v in fields.get(name, ()) if isinstance(v, Unreadable)), "")
