"""A SCIM server as a target."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from threading import Event
from typing import Any
from urllib.parse import parse_qsl

from connectors.http.messages import Request
from connectors.scim.bulk import FEWEST_WORTH_IT, Bulk
from connectors.scim.dialects import open_dialect
from connectors.scim.exchange import Exchange
from connectors.scim.lookup import Lookup
from connectors.scim.paging import Query
from connectors.scim.settings import TargetSettings
from connectors.scim.urls import segment
from syncd.connector import (
    AuditEvent,
    ConfigError,
    Form,
    Granting,
    Lessons,
    MadeWrite,
    Objection,
    Op,
    Outcome,
    Refusal,
    Resource,
    Shape,
    Status,
    TakeTurn,
    Target,
    TargetError,
    Trail,
    Traits,
    Values,
    Write,
    member,
)

_MEMBER_OPS = (Op.ADD_MEMBER, Op.REMOVE_MEMBER)
_ONE_MAY_BE_TO_BLAME = (400, 404, 409, 413, 422)
# Enough to find several bad members in a full request, and an end where the group itself is the trouble.
_REQUESTS_TO_FIND_BAD_MEMBERS = 100


class ScimTarget(Target):
    settings_model = TargetSettings

    def __init__(self, settings: TargetSettings, stop: Event) -> None:
        self.address = settings.base
        self.concurrency = settings.concurrency
        self.settle_seconds = settings.settle.total_seconds()
        self._dialect = open_dialect(settings, stop)
        self._bulk = Bulk(self._dialect, self._write_one) if settings.bulk else None

    def close(self) -> None:
        self._dialect.transport.close()

    def share_limits(self, take_turn: TakeTurn) -> None:
        self._dialect.transport.share_limits(take_turn)

    def traits(self, shape: Shape) -> Traits:
        return self._dialect.traits(shape)

    def check(self, shape: Shape) -> None:
        self._dialect.check(shape.type)

    def resources(self, shape: Shape) -> Iterator[Resource]:
        return Lookup(self._dialect, shape).everything()

    def fetch(self, shape: Shape, ids: Collection[str]) -> dict[str, Resource]:
        return Lookup(self._dialect, shape).by_ids(ids)

    def find(self, shape: Shape, probes: Sequence[Values]) -> Iterable[Resource]:
        return Lookup(self._dialect, shape).by_values(probes)

    def members(self, shape: Shape, group_ids: Collection[str]) -> dict[str, set[str]]:
        found = zip(group_ids, self._dialect.each(self._dialect.member_ids, group_ids), strict=True)
        return {group: members for group, members in found if members is not None}

    def has_members(self, shape: Shape, group_id: str, ids: Collection[str]) -> set[str] | None:
        return self._dialect.members_among(group_id, ids)

    def objections(self, shape: Shape) -> Mapping[str, Objection] | None:
        return self._dialect.objections(shape)

    def granting(self) -> Granting | None:
        return self._dialect.granting()

    def remember(self, lessons: Lessons) -> None:
        self._dialect.lessons = lessons

    def forms(self, shape: Shape, write: Write) -> Sequence[Form]:
        return self._dialect.forms(shape, write)

    def trail(self, writes: Sequence[MadeWrite]) -> Trail | None:
        return self._dialect.trail(writes)

    def last_changes(self, resources: Mapping[str, str]) -> Mapping[str, AuditEvent]:
        return self._dialect.last_changes(resources)

    def clock_offset(self) -> float | None:
        return self._dialect.transport.clock_offset

    def batch_size(self, op: Op, waiting: int) -> int:
        if op in _MEMBER_OPS:
            return self._dialect.quirks.members_per_request
        return max(1, self._bulk.size) if self._bulk and waiting >= FEWEST_WORTH_IT else 1

    def prepare(self, shape: Shape, writes: Iterable[Write]) -> None:
        self._dialect.prepare(shape, writes)

    def write(self, shape: Shape, writes: Sequence[Write]) -> Sequence[Outcome]:
        if writes[0].op in _MEMBER_OPS:
            return self._write_members(writes)
        if self._bulk and len(writes) > 1:
            outcomes = self._bulk.write(shape, writes)
        else:
            outcomes = [self._write_one(shape, write) for write in writes]
        return [outcome if outcome.status is Status.OK else self._with_cause(shape, outcome) for outcome in outcomes]

    def _with_cause(self, shape: Shape, outcome: Outcome) -> Outcome:
        if outcome.http_status == 409:
            self._dialect.unlisted_types.add(shape.type)
        if outcome.refusal and outcome.status is Status.FAILED:
            with suppress(TargetError):
                return outcome._replace(unknown=self._dialect.unknown_paths(shape, outcome.message))
        return outcome

    def _write_one(self, shape: Shape, write: Write) -> Outcome:
        dialect, exchange = self._dialect, Exchange(self._dialect.transport)
        work = {Op.CREATE: dialect.create, Op.UPDATE: dialect.update, Op.DELETE: dialect.delete}[write.op]
        return exchange.outcome(lambda: work(exchange, shape, write))

    def _write_members(self, writes: Sequence[Write]) -> list[Outcome]:
        """A PATCH is all or nothing, so a refused one is halved until the bad members stand alone."""
        outcomes: list[Outcome] = []
        waiting, budget = [writes], _REQUESTS_TO_FIND_BAD_MEMBERS
        while waiting:
            some = waiting.pop()
            outcome = self._change_members(some)
            splits = outcome.status is Status.FAILED and outcome.http_status in _ONE_MAY_BE_TO_BLAME
            splits &= outcome.refusal is not Refusal.FORM
            if splits and len(some) > 1 and (budget := budget - 2) > 0:
                waiting += [some[len(some) // 2 :], some[: len(some) // 2]]
            else:
                outcomes += [outcome] * len(some)
        return outcomes

    def _change_members(self, writes: Sequence[Write]) -> Outcome:
        exchange, ids = Exchange(self._dialect.transport), [write.member for write in writes]
        outcome = exchange.outcome(lambda: self._dialect.change_members(exchange, writes[0], ids))
        if outcome.status is Status.OK and exchange.last_write:
            return outcome._replace(members=self._dialect.members_in(exchange.last_write))
        return outcome

    def browse(self, path: str, query: str | None) -> Iterator[Mapping[str, Any]]:
        dialect = self._dialect
        path, _, parameters = path.partition("?")
        first, *rest = path.strip("/").split("/")
        if {first, *rest} & {"", ".", ".."} or ":" in first:
            raise ConfigError(f"'{path}' is not a path below the target's URL. Write it like Users or Users/ID.")
        place = dialect.endpoint(first[:-1]) if first in ("Users", "Groups") else f"/{segment(first)}"
        place += "".join(f"/{segment(step)}" for step in rest)
        fixed: Query = {**dict(parse_qsl(parameters)), **({"filter": query} if query else {})}
        own_filter = str(fixed.pop("filter", "")) if dialect.quirks.filters == [] else ""
        data = dialect.read(Request("GET", place, query=fixed)).data
        items = member(data, "Resources")
        if items is None and member(data, "totalResults") is None:
            return iter(data if isinstance(data, list) else [data])
        key = next((name for name in ("id", "value", "name") if not items or member(items[0], name)), "id")
        documents = dialect.listing(place, fixed, key)
        return dialect.selected(first.removesuffix("s"), documents, own_filter) if own_filter else iter(documents)
