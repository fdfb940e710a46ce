"""Many writes in one request (RFC 7644 §3.7), each with its own result."""

from collections.abc import Callable, Sequence
from typing import Any
from urllib.parse import urlencode

import orjson

from connectors.http.messages import Reply, Request
from connectors.http.pacing import shared_pacer
from connectors.scim.dialects.standard import Standard
from connectors.scim.exchange import Exchange, outcome_of
from connectors.scim.refusals import scim_type
from connectors.scim.urls import last_step
from syncd.connector import Op, Outcome, Resource, Shape, Status, TargetError, Write, member

BULK_SCHEMA = "urn:ietf:params:scim:api:messages:2.0:BulkRequest"
# A few writes are better sent singly: each then has an ECID of its own.
FEWEST_WORTH_IT = 20
# A slow server must finish one request within the time-out.
_MOST_OPERATIONS = 200
_ENVELOPE_BYTES = 200
_PLAIN_RESULT = frozenset({"method", "bulkId", "status", "location"})

Singly = Callable[[Shape, Write], Outcome]


class Bulk:
    def __init__(self, dialect: Standard, singly: Singly) -> None:
        self._dialect = dialect
        self._singly = singly
        self._broken = False
        self._most = _MOST_OPERATIONS
        self._pacer = shared_pacer(f"{dialect.settings.base}/Bulk", dialect.BULK_LANES, dialect.BULK_LIMITS)

    @property
    def size(self) -> int:
        """How many operations one request may hold; 0 where Bulk is not to be used."""
        offered = self._dialect.quirks.bulk_operations or self._dialect.features.bulk_operations
        return 0 if self._broken else min(offered, self._most)

    def write(self, shape: Shape, writes: Sequence[Write]) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        operations: dict[int, bytes] = {}
        for index, write in enumerate(writes):
            try:
                request = self._dialect.lone_request(shape, write)
            except TargetError:
                request = None
            if request:
                operations[index] = _operation(index, request)
        remaining = list(operations)
        while remaining and self.size > 1:
            some = self._fitting(remaining, operations)
            results = self._send(shape, {index: writes[index] for index in some}, [operations[i] for i in some])
            if results is not None:
                outcomes |= results
                remaining = remaining[len(some) :]
        # Whatever Bulk did not settle goes the ordinary way.
        rest = [index for index in range(len(writes)) if index not in outcomes]
        outcomes |= zip(rest, self._dialect.each(lambda index: self._singly(shape, writes[index]), rest), strict=True)
        return [outcomes[index] for index in range(len(writes))]

    def _fitting(self, remaining: list[int], operations: dict[int, bytes]) -> list[int]:
        some: list[int] = []
        room = self._dialect.features.bulk_bytes - _ENVELOPE_BYTES
        for index in remaining[: max(1, self.size)]:
            room -= len(operations[index]) + 1
            if some and room < 0:
                break
            some.append(index)
        return some

    def _send(self, shape: Shape, writes: dict[int, Write], operations: list[bytes]) -> dict[int, Outcome] | None:
        """The outcomes that are settled; None to try again with fewer."""
        transport = self._dialect.transport
        body = {"schemas": [BULK_SCHEMA], "Operations": [orjson.Fragment(operation) for operation in operations]}
        exchange, replies = Exchange(transport), []
        if self._pacer.acquire(transport.ending) is None:
            return {}
        try:
            if self._broken:
                return {}
            request = Request("POST", "/Bulk", body, repeatable=False, unique=shape.type == "User")
            whole = exchange.outcome(lambda: replies.append(exchange.send(request)))
        finally:
            self._pacer.release(True)
        if whole.http_status == 413 and len(writes) > 1:
            self._most = min(self._most, (len(writes) + 1) // 2)
            return None
        results = member(replies[0].data, "Operations") if replies else None
        if isinstance(results, list):
            return self._outcomes(shape, writes, replies[0], results)
        self._broken = whole.http_status != 413
        if whole.status is Status.FAILED and not whole.fatal:
            return {}
        if whole.status is Status.OK:
            whole = whole._replace(status=Status.UNKNOWN, message="POST /Bulk: the reply holds no results.")
        return dict.fromkeys(writes, whole)

    def _outcomes(self, shape: Shape, writes: dict[int, Write], whole: Reply, results: list[Any]) -> dict[int, Outcome]:
        by_bulk_id, by_id = {}, {}
        for result in results:
            by_bulk_id[str(bulk_id := member(result, "bulkId"))] = result
            if not bulk_id:
                by_id[last_step(member(result, "location"))] = result
        endpoint, outcomes = self._dialect.endpoint(shape.type), {}
        for index, write in writes.items():
            result = by_bulk_id.get(str(index)) or (by_id.get(write.id) if write.id else None)
            label = f"{member(result, 'method')} {endpoint}{f'/{write.id}' if write.id else ''} in /Bulk"
            if outcome := _plainly_created(write, label, whole, result) or self._outcome(
                shape, write, label, whole, result
            ):
                outcomes[index] = outcome
        self._broken |= not any(outcome.status is not Status.UNKNOWN for outcome in outcomes.values())
        return outcomes

    def _outcome(self, shape: Shape, write: Write, label: str, whole: Reply, result: Any) -> Outcome | None:
        """None for a write that was not made, and that may fare better on its own."""
        status = member(result, "status")
        code = str(member(status, "code") if isinstance(status, dict) else status)
        if not code.isdecimal():
            return outcome_of(Status.UNKNOWN, whole, "POST /Bulk: the reply has no result for it.")
        headers = {"location": str(member(result, "location") or "")}
        reply = whole._replace(request=label, status=int(code), data=member(result, "response"), headers=headers)
        if reply.ok:
            try:
                resource = None if write.op is Op.DELETE else self._dialect.answered(shape, reply, write.id)
            except TargetError as error:
                return outcome_of(Status.UNKNOWN, reply, str(error))
            return outcome_of(Status.OK, reply, resource=resource)
        if reply.status in (500, 502, 504) and write.op is Op.CREATE:
            return outcome_of(Status.UNKNOWN, reply, str(reply))
        if reply.status == 409 or (reply.status == 400 and write.op is Op.CREATE and scim_type(reply)):
            return outcome_of(Status.FAILED, reply, str(reply))
        return None


def _plainly_created(write: Write, label: str, whole: Reply, result: Any) -> Outcome | None:
    """A short cut for nearly every result of a first load: a 201 with a location and nothing else."""
    is_plain = type(result) is dict and result.keys() == _PLAIN_RESULT and result["status"] in ("201", 201)
    if not is_plain or write.op is not Op.CREATE or not (id_ := last_step(result["location"])):
        return None
    told = (label, 201, whole.attempts, whole.ecid, whole.rid)
    return Outcome(Status.OK, Resource(id_, {}), "", *told, request_id=whole.request_id)


def _operation(index: int, request: Request) -> bytes:
    path = f"{request.path}?{urlencode(request.query)}" if request.query else request.path
    operation: dict[str, Any] = {"method": request.method, "path": path, "bulkId": str(index)}
    if request.body is not None:
        operation["data"] = request.body
    # A copy, since orjson's own buffer is several times as large, and thousands of these wait for a lane.
    return bytes(memoryview(orjson.dumps(operation)))
