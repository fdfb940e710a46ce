"""An identity domain's rate limits, and Bulk with its own limits."""

import json
import re
import time
from collections import defaultdict, deque
from dataclasses import replace
from urllib.parse import parse_qsl

from .oracle_schema import error, missing
from .web import Reply

BULK_REQUEST = "urn:ietf:params:scim:api:messages:2.0:BulkRequest"
BULK_RESPONSE = "urn:ietf:params:scim:api:messages:2.0:BulkResponse"
BULK_OPERATIONS = 50
BULK_BYTES = 1048576

# Requests allowed in a second and in a minute.
BULK_RATE = (5, 200)
TIERS = {
    "free": {"admin": (20, 150), "token": (10, 150)},
    "apps": {"admin": (50, 1500), "token": (40, 1000)},
    "apps-premium": {"admin": (55, 1750), "token": (50, 1700)},
    "premium": {"admin": (90, 5000), "token": (65, 3400)},
    "external": {"admin": (80, 4000), "token": (60, 2300)},
}


def too_many_requests():
    return error(429, "Too many requests.")


class RateLimit:
    def __init__(self, limit):
        rates = TIERS[limit] if isinstance(limit, str) else {"admin": limit, "token": limit}
        self.rates = {**rates, "bulk": BULK_RATE}
        self.admitted = defaultdict(deque)

    def admit(self, request):
        api = {"token": "token", "Bulk": "bulk"}.get(request.path.rpartition("/")[2], "admin")
        (per_second, per_minute), times, now = self.rates[api], self.admitted[api], time.monotonic()
        while times and times[0] <= now - 60:
            times.popleft()
        if len(times) >= per_minute or (len(times) >= per_second and times[-per_second] > now - 1):
            raise too_many_requests()
        times.append(now)


def run_bulk(request, perform):
    """Passes each operation to `perform` as a request of its own."""
    body = request.json()
    operations = body.get("Operations")
    if body.get("schemas") != [BULK_REQUEST] or not isinstance(operations, list) or not operations:
        raise missing("schemas,Operations")
    if len(operations) > BULK_OPERATIONS or len(request.body) > BULK_BYTES:
        raise error(413, f"A bulk request holds at most {BULK_OPERATIONS} operations and {BULK_BYTES} bytes.")
    for operation in operations:
        if operation.get("method") not in ("POST", "PUT", "PATCH", "DELETE") or "path" not in operation:
            raise missing("Operations.method,Operations.path")
        if operation["method"] == "POST" and "bulkId" not in operation:
            raise missing("Operations.bulkId")
    created, results, failures = {}, [], 0
    for operation in operations:
        inner = _inner_request(request, operation, created)
        reply = perform(inner)
        result = {key: operation[key] for key in ("method", "bulkId") if key in operation}
        if inner.method != "POST":
            result["location"] = inner.origin + inner.path
        elif reply.status == 201:
            result["location"] = reply.headers["Location"]
            created[operation["bulkId"]] = reply.body["id"]
        if reply.status >= 400:
            result["response"] = reply.body
            failures += 1
        results.append({**result, "status": str(reply.status)})
        if failures and failures == body.get("failOnErrors"):
            break
    return Reply(201, {"schemas": [BULK_RESPONSE], "Operations": results})


def _inner_request(request, operation, created):
    def resolved(text):
        return re.sub(r'bulkId:([^"/?\\]+)', lambda found: created.get(found[1], found[0]), text)

    path, _, query = resolved(operation["path"]).partition("?")
    return replace(
        request,
        method=operation["method"],
        path=request.path.removesuffix("/Bulk") + path,
        query=dict(parse_qsl(query)),
        headers={"if-match": operation["version"]} if "version" in operation else {},
        body=resolved(json.dumps(operation.get("data"), ensure_ascii=False)).encode(),
    )
