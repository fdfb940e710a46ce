"""What the mapping gives: the values that the target should hold, and the records that give none."""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from syncd.core.caching import cached_property
from syncd.core.grants import AppRole
from syncd.core.resources import Values

_ORIGINS_LISTED = 5


class Wanted(NamedTuple):
    values: Values
    """A manager is `{"key": ...}`, or already the target's id."""
    digest: bytes | None = None
    origin: str = ""
    left: bool = False
    """An undo may restore someone to being a leaver."""
    owes_enable: bool | None = None
    """As in a change."""


class Cause(Enum):
    UNREADABLE = auto()
    BAD_GROUP = auto()
    """The record's scope or values depend on a group that cannot be read. That group is what gets reported."""
    SHARED_KEY = auto()
    SHARED_NAME = auto()
    DAMAGED_KEY = auto()


class Fault(NamedTuple):
    """Why a record cannot be used."""

    kind: str
    key: str | None
    message: str
    cause: Cause = Cause.UNREADABLE
    name: str = ""


class Certainty(NamedTuple):
    """What is known of a key for all its faults."""

    values: Values = {}  # noqa: RUF012 (never mutated)
    """The attributes that can be worked out."""
    in_scope: bool = False
    """False where that is not known."""
    memberships: bool = False
    """Whether the source still says who is in which group."""


class Grantees(NamedTuple):
    """Whom a job's `grants` give one app or role."""

    certain: Set[str] = frozenset()
    doubtful: Mapping[str, str] = {}
    """By key, why the records do not say. Empty where a fault that is reported says why."""

    def __or__(self, other: "Grantees") -> "Grantees":
        """One rule, or one of a person's records, is enough."""
        certain = {*self.certain, *other.certain}
        doubtful = {key: why for key, why in (*self.doubtful.items(), *other.doubtful.items()) if key not in certain}
        return Grantees(certain, doubtful)


@dataclass(frozen=True)
class MappedKind:
    """One kind's records, mapped."""

    present: Mapping[str, str] = field(default_factory=dict)
    """The origin of every key in scope."""
    wanted: Mapping[str, Wanted] = field(default_factory=dict)
    """Of the records that may differ from what the state holds. The other keys in scope are unchanged."""
    faults: Sequence[Fault] = ()
    managers: Mapping[str, str] = field(default_factory=dict)
    """The manager's key, for each unchanged record that has one."""
    secrets: Mapping[str, Values] = field(default_factory=dict)
    """The sensitive values, which `wanted` never holds."""
    excluded: Collection[str] = ()
    """The keys of the records that are certainly out of scope. Another record with such a key may be in it."""
    certainties: Mapping[str, Certainty] = field(default_factory=dict)
    """For the keys with a record that gives no wanted values."""
    own_groups: Mapping[str, Collection[str]] = field(default_factory=dict)
    """The groups that count, for a user whose records out of scope name others."""
    groups_out_of_scope: Collection[str] = ()
    """The keys of the groups that only records out of scope name."""
    alternatives: Mapping[str, Mapping[str, Sequence[Any]]] = field(default_factory=dict)
    """By key and path, the other values that an attribute could take from a field that has several."""
    unknown_managers: Mapping[str, str] = field(default_factory=dict)
    """By key, the references to managers that lead to no record."""
    unsure_managers: Collection[str] = ()
    """The keys whose references fit several records. Their managers stay as they are."""
    numbered: Collection[str] = ()
    """The keys whose logins `unique_name` has given a number."""
    grantees: Mapping[AppRole, Grantees] = field(default_factory=dict)
    """Of the unchanged records too."""

    @cached_property
    def keyless(self) -> bool:
        """Whether some record's key is unreadable."""
        return any(fault.key is None for fault in self.faults)

    def certainty(self, key: str) -> Certainty:
        if key in self.certainties:
            return self.certainties[key]
        return Certainty(self.wanted[key].values, True, True) if key in self.wanted else Certainty()

    @cached_property
    def faults_by_key(self) -> Mapping[str, Sequence[Fault]]:
        found: dict[str, list[Fault]] = {}
        for fault in self.faults:
            if fault.key is not None:
                found.setdefault(fault.key, []).append(fault)
        return found

    @cached_property
    def usable(self) -> Mapping[str, Wanted]:
        """`wanted`, without the keys that have a fault as well."""
        faulty = self.faults_by_key
        return {key: one for key, one in self.wanted.items() if key not in faulty} if faulty else self.wanted

    def has(self, key: str) -> bool:
        """Whether the key is in scope, or may be."""
        return key in self.present or key in self.faults_by_key


def listed(origins: Sequence[str]) -> str:
    more = len(origins[_ORIGINS_LISTED:])
    return " and ".join(origins[:_ORIGINS_LISTED]) + (f" and {more:,} more" if more else "")
