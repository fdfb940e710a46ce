"""Makes one person of the several rows that an export has for their jobs, contracts or dates."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import combinations
from typing import NamedTuple

from syncd.core.paths import MANAGER
from syncd.core.persons import have_something_in_common
from syncd.core.records import Record
from syncd.core.resources import Values
from syncd.core.wanted import listed
from syncd.core.words import short_path, shown
from syncd.mapping.expressions import Fields
from syncd.mapping.group_names import Uncertain
from syncd.mapping.mapper import Mapper, Unmappable, is_met

_PATHS_NAMED = 4
_ROWS_COMPARED = 50


class SeveralRows(Exception):
    """A streamed snapshot has let a row pass that is needed again."""


class Row(NamedTuple):
    record: Record
    fields: Fields


class Person(NamedTuple):
    giver: Row
    """The row whose values these are."""
    values: Values
    """With a manager's key."""


class Disagreement(Unmappable):
    """The rows give different values, and none of them is the one that counts."""

    def __init__(self, message: str, agreed: Values | None) -> None:
        super().__init__(message)
        self.agreed = agreed
        """None where the rows are not even about one person."""


def in_all_their_groups(records: Sequence[Record]) -> list[Record]:
    if all(record.groups is None for record in records):
        return list(records)
    groups = tuple(dict.fromkeys(group for record in records for group in record.groups or ()))
    return [record._replace(groups=groups) for record in records]


def person_of(mapper: Mapper, rows: Sequence[Row], manager_of: Callable[[Row], str | None]) -> Person:
    """Takes the rows that are in scope. Raises Unmappable, with the row's origin, or Uncertain."""
    origins = listed([row.record.origin for row in rows])
    known = [mapper.certain_values(*row) for row in rows[:_ROWS_COMPARED]]
    if any(_are_two_people(*pair) for pair in combinations(known, 2)):
        raise Disagreement(f"{origins} have the same key. Remove one, or give it its own", None)
    primaries, actives = [], []
    for row in rows:
        with _at(row):
            actives.append(mapper.is_active(*row))
            if mapper.primary and is_met(mapper.primary, row.fields, "primary"):
                primaries.append(row)
    each = []
    for row in primaries or rows:
        with _at(row):
            values = mapper.values(*row)
            values |= {MANAGER: manager_of(row)} if MANAGER in values else {}
            each.append(values | {"active": any(actives)} if "active" in values else values)
    compared = [path for path in each[0] if path not in mapper.sensitive]
    if differing := [path for path in compared if any(values[path] != each[0][path] for values in each)]:
        agreed = {path: each[0][path] for path in compared if path not in differing and path != MANAGER}
        raise Disagreement(
            f"{origins} have the same key, and {_how(differing, each)}. {_mend(mapper, primaries)}", agreed
        )
    return Person((primaries or rows)[0], each[0])


def _are_two_people(one: Values, other: Values) -> bool:
    """A row for a second job may leave the person's own columns empty."""
    return bool(one.get("userName") and other.get("userName")) and not have_something_in_common(one, other)


@contextmanager
def _at(row: Row) -> Iterator[None]:
    try:
        yield
    except (Unmappable, Uncertain) as error:
        raise type(error)(str(error) and f"{row.record.origin}: {error}") from None


def _how(paths: Sequence[str], each: Sequence[Values]) -> str:
    other = next(values for values in each if values[paths[0]] != each[0][paths[0]])
    first, second = (shown(values[paths[0]]) or "empty" for values in (each[0], other))
    others = "".join(f", {short_path(path)}" for path in paths[1:_PATHS_NAMED])
    return f"differ in {short_path(paths[0])} ({first} and {second}){others}"


def _mend(mapper: Mapper, primaries: Sequence[Row]) -> str:
    if not mapper.primary:
        return "Set `primary` to choose the row that gives the values, or leave the other rows out with `where`"
    return f"`primary` is true for {len(primaries) or 'none'} of them. Make it true for just one"
