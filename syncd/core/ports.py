"""What a source and a target must do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from threading import Event
from typing import Any, ClassVar, NamedTuple, Protocol

from syncd.core.audit import AuditEvent, MadeWrite, Trail
from syncd.core.errors import SourceError, suggest
from syncd.core.grants import AppRole, Grant, Grantable
from syncd.core.lessons import Lessons
from syncd.core.options import Settings
from syncd.core.records import BadRecord, Record
from syncd.core.resources import Objection, Resource, Shape, Traits, Values
from syncd.core.writes import Form, Op, Outcome, Write

TakeTurn = Callable[[Sequence[tuple[int, float]]], float]


class Listener(Protocol):
    """Hears what a source's watch has to tell."""

    def changed(self, entries: Collection[str] | None = None) -> None:
        """`entries` names those that may have changed. None means that anything may have."""

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        """The watch is in place, or has changed its method. Both are text for people."""


class Reread(NamedTuple):
    source: "Source"
    """Takes the place of the one that was asked."""
    users: Mapping[str, Sequence[Record | BadRecord]]
    """All the records of each key that has changed; none for one that has gone."""
    groups: Sequence[Record | BadRecord]
    """All of them."""


class Source(ABC):
    """One reading of a source. syncd makes a new instance for each run, and uses it in one thread."""

    settings_model: ClassVar[type[Settings]]
    gives_only_text: ClassVar[bool] = False
    """With it, syncd warns of an expression that compares a field with a number."""
    is_shareable: ClassVar[bool] = False
    """One reading may serve several jobs: once it is read and closed, any thread may still ask about its records."""

    has_rows: ClassVar[bool] = False
    """Several records with one key may be one person's rows. syncd may then read the users a second time."""

    @abstractmethod
    def __init__(self, settings: Any) -> None:
        """Takes an instance of `settings_model`. Does no I/O."""

    @abstractmethod
    def kinds(self) -> Mapping[str, str]:
        """The kinds on offer (`users`, `groups`, custom names), each with its key's setting. No I/O.

        syncd stops a job whose key setting has changed, since every key would look new.
        """

    @abstractmethod
    def read(self, kind: str, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        """Yields every record of a kind, with at least the fields in `names`.

        Raises SourceError, at any point, if the result is not complete or a name is not one that
        the source knows (see `require_names`). syncd reads `users`, if on offer, before `groups`.
        It finds duplicate keys itself.
        """

    @classmethod
    def sample(cls, path: Path) -> list[dict[str, str]]:
        """A file's first rows by its header's own spelling, from which `syncd init` proposes a mapping."""
        raise NotImplementedError

    def usual_map(self, kind: str) -> Mapping[str, Any] | None:
        """The mapping for a job that gives none. May do I/O."""
        return None

    def key_of(self, reference: str) -> str | None:
        """The key of the user to whom a value such as a manager refers. Called after `users` is read."""
        return reference

    def overlooked(self, kind: str, keys: Collection[str]) -> set[str]:
        """Those of these would-be leavers that exist after all, for a source whose listing can skip one."""
        return set()

    def exported_at(self, kind: str) -> float | None:
        """When the file that a kind was just read from was written, in Unix seconds. None for a live source."""
        return None

    def remarks(self) -> Sequence[str]:
        """Sentences for the run's report about what was just read, such as which file that was."""
        return ()

    @classmethod
    def can_be_watched(cls, settings: Any) -> bool:
        return cls.watch is not Source.watch or cls.follow is not Source.follow

    def watch(self, changed: Callable[[], None], stop: Event) -> None:
        """Calls `changed` whenever the source may have changed, until `stop` is set.

        Raises SourceError when the watch drops; syncd then starts another. A watch that can drop
        calls `changed` once it is in place, for what it has missed.
        """
        raise NotImplementedError

    def follow(self, listener: Listener, stop: Event) -> None:
        """As `watch`, for a source that can name what changed, or say how it watches and what it misses."""
        self.watch(listener.changed, stop)

    def reread(self, entries: Collection[str], records: Mapping[str, Sequence[Record | BadRecord]]) -> Reread | None:
        """Reads again what a watch has named. `records` are this reading's, which is closed and stays as it is.

        None where only a whole new reading can tell what has changed. `entries` may be empty.
        """
        return None

    def close(self) -> None:  # noqa: B027 (most sources hold nothing)
        """Frees connections."""


class Granting(ABC):
    """A target's apps and their grants. Both methods raise TargetError unless their answer is complete.

    A grant is made and ended through `Target.write`, as a CREATE and a DELETE of `GRANT_SHAPE`.
    """

    @abstractmethod
    def find(self, asked: AppRole, holder_type: str) -> tuple[Grantable, str]:
        """With a warning for the admin, or none. Raises TargetError for what cannot be granted to such a holder."""

    @abstractmethod
    def grants(self, what: Grantable, holders: Collection[str] | None = None) -> list[Grant]:
        """At least those to these ids, or else all. What follows from a group's grant is left out."""


class Target(ABC):
    """A server that follows. syncd makes a new instance for each run, and calls `write` from many threads.

    Every method but `write` raises TargetError unless its answer is complete.
    """

    settings_model: ClassVar[type[Settings]]
    address: str
    """Says which server this is. Links made under one address are not used under another."""
    concurrency: int
    """The most calls of `write` to have under way at once."""
    settle_seconds: float = 0
    """How long after a request was sent the server may still carry it out."""

    @abstractmethod
    def __init__(self, settings: Any, stop: Event) -> None:
        """Does no I/O. Once `stop` is set, the target sends no further request and waits for nothing."""

    def traits(self, shape: Shape) -> Traits:
        """No I/O. Raises ConfigError for a mapping that this target cannot work with.

        A block asks about only some of the mapped paths, so one that is missing belongs in `lacking`.
        """
        return Traits()

    @abstractmethod
    def check(self, shape: Shape) -> None:
        """Makes sure, cheaply, that the server answers and takes the credentials."""

    @abstractmethod
    def resources(self, shape: Shape) -> Iterator[Resource]:
        """Every resource of a type. One may be missed while others change; `fetch` has the last word."""

    @abstractmethod
    def fetch(self, shape: Shape, ids: Collection[str]) -> dict[str, Resource]:
        """Those of the resources that exist, by id."""

    @abstractmethod
    def find(self, shape: Shape, probes: Sequence[Values]) -> Iterable[Resource]:
        """At least every resource that has all the values of some probe. syncd does the exact matching."""

    @abstractmethod
    def members(self, shape: Shape, group_ids: Collection[str]) -> dict[str, set[str]]:
        """The members' ids by group. A group that is gone, or whose members are hidden, is left out."""

    def has_members(self, shape: Shape, group_id: str, ids: Collection[str]) -> set[str] | None:
        """Those of a few ids that are in a group, found without reading it whole. None if that cannot be done."""
        return None

    def objections(self, shape: Shape) -> Mapping[str, Objection] | None:
        """What the server's own description has against a shape's paths. None if it gives none."""
        return None

    def granting(self) -> Granting | None:
        """None for a target that has no grants. No I/O."""
        return None

    def remember(self, lessons: Lessons) -> None:  # noqa: B027 (not every target has something to learn)
        """Gives the target what earlier runs found out about it. What it adds is stored too."""

    def share_limits(self, take_turn: TakeTurn) -> None:  # noqa: B027 (not every target has a rate limit)
        """Where hosts share the state. Any thread may call `take_turn` with limits as (requests, seconds).

        It gives 0 and counts one request, or else the seconds after which to ask again.
        """

    def forms(self, shape: Shape, write: Write) -> Sequence[Form]:
        """The ways to send a write, the usual one first. syncd tries the next when one is refused or ignored."""
        return (Form(),)

    def batch_size(self, op: Op, waiting: int) -> int:
        """How many of `waiting` writes to give to one call of `write`."""
        return 1

    def prepare(self, shape: Shape, writes: Iterable[Write]) -> None:  # noqa: B027 (most writes need nothing)
        """Comes before `write`. The memos that it adds to the lessons are stored before any of the writes is sent."""

    @abstractmethod
    def write(self, shape: Shape, writes: Sequence[Write]) -> Sequence[Outcome]:
        """Does writes of one operation (memberships: of one group) and gives an outcome for each.

        Never repeats a create that may have arrived: that outcome is UNKNOWN. An exception ends
        the run and leaves all these writes unknown.
        """

    @abstractmethod
    def browse(self, path: str, query: str | None) -> Iterator[Mapping[str, Any]]:
        """The server's own documents, for `syncd get`."""

    def audited(self, ecids: Collection[str]) -> set[str] | None:
        """Those of the ECIDs that the audit trail holds; None if this kind of server has no trail.

        Raises NoAuditTrail if it should have one, but that is empty or forbidden.
        """
        return None

    def last_change(self, resource_id: str) -> AuditEvent | None:
        """The newest audit event about a resource."""
        return None

    def trail(self, writes: Sequence[MadeWrite]) -> Trail | None:
        """As `audited`, for a trail that names each event's resource. One request may hold many writes."""
        found = self.audited({write.ecid for write in writes})
        return None if found is None else Trail({write for write in writes if write.ecid in found})

    def last_changes(self, resources: Mapping[str, str]) -> Mapping[str, AuditEvent]:
        """As `last_change`, for a trail that is cheaper to ask about many at once. It takes their types by id.

        Where it can tell who changed a group's members, it gives those events too, as `group/member` by their ids.
        """
        return {id_: event for id_ in resources if (event := self.last_change(id_))}

    def clock_offset(self) -> float | None:
        """How many seconds the server's clock is ahead of this machine's, by its replies so far. No I/O."""
        return None

    def close(self) -> None:  # noqa: B027 (not every target holds a connection)
        """Frees connections."""


class NoAuditTrail(Exception):
    """The message says why ECIDs cannot be looked up."""


def require_names(names: Iterable[str], known: Collection[str], place: str) -> None:
    """A name that a source does not know at all is an error, never an empty value."""
    if missing := sorted(name for name in names if name not in known):
        fault = f"has no field '{missing[0]}'. {suggest(missing[0], known)}"
        others = f" Also missing: {', '.join(missing[1:])}." if missing[1:] else ""
        raise SourceError(f"{place} {fault}{others} Correct the job's expressions, or restore the field.")
