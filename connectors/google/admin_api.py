"""Reads the Directory API, and says what is missing where Google refuses."""

from collections.abc import Iterator, Mapping
from functools import partial
from threading import Event

from connectors.api.client import Client, Document, Trail, api_of_a_source
from connectors.api.directory import objects_in
from connectors.google.settings import GoogleSettings
from connectors.http.messages import Reply, Request
from syncd.connector import SourceError, as_list, member

_BASE = "/admin/directory/v1"
_SCOPE = "https://www.googleapis.com/auth/admin.directory.{}.readonly"
_QUOTA = (2400, 60.0)
_RATE_LIMITS = {"userRateLimitExceeded", "quotaExceeded", "rateLimitExceeded"}
_PAGE_SIZES = {"users": 500, "groups": 200, "members": 200}


def connect(settings: GoogleSettings, stop: Event | None) -> Client:
    auth, client_id = settings.sign_in()
    api = api_of_a_source(
        "the Directory API",
        scope=lambda request: _SCOPE.format("user" if request.path.startswith("/users") else "group"),
        rate_limits=[_QUOTA],
        is_rate_limit=lambda reply: not _RATE_LIMITS.isdisjoint(reasons(reply)),
        sign_in_advice=partial(_sign_in_advice, client_id),
    )
    return Client(settings.connection(settings.api_url.rstrip("/").removesuffix(_BASE) + _BASE, auth), api, stop)


def reasons(reply: Reply) -> list[str]:
    return [str(member(one, "reason")) for one in as_list(member(member(reply.data, "error"), "errors"))]


def _sign_in_advice(client_id: str, reply: Reply) -> str:
    if member(reply.data, "error") in ("unauthorized_client", "access_denied"):
        return (
            f"In the Admin console, give the client {client_id} domain-wide delegation for {_SCOPE.format('user')} "
            f"and, for groups, {_SCOPE.format('group')}. That can take some hours to work."
        )
    return "Check that `admin` is a user's address, that the key still exists, and this machine's clock."


def refusal(client: Client, reply: Reply) -> SourceError:
    if "accessNotConfigured" in reasons(reply):
        return client.failure(reply, "Enable the Admin SDK API in the service account's Google Cloud project.")
    if reply.status == 403:
        return client.failure(reply, "Give `admin` an administrator's role that may read users and groups.")
    return client.failure(reply, "Check `customer` and `api_url`.")


def is_gone(reply: Reply) -> bool:
    """A user who was deleted in the last 20 days gives 412."""
    return reply.status in (404, 412) and isinstance(member(reply.data, "error"), dict)


def listing(client: Client, path: str, query: Mapping[str, str], first: Reply | None = None) -> Iterator[Document]:
    """`first` is the reply to `first_page`, where the caller has asked already."""
    what, request = path.rpartition("/")[2], first_page(path, query)
    reply, trail = first or client.send(request), Trail(f"{client.origin}: {request}")
    while True:
        if not reply.ok or reply.data is None:
            raise refusal(client, reply)
        # An empty page has no array, and is known by its kind alone.
        is_empty = member(reply.data, "kind") == f"admin#directory#{what}" and what not in reply.data
        items = [] if is_empty else member(reply.data, what)
        if not objects_in(items) and not (what == "members" and _are_members(items)):
            raise SourceError(f"{client.origin}: {request}: the reply is not a list of {what}. Check `api_url`.")
        yield from items
        if not (token := reply.data.get("nextPageToken")):
            return
        trail.on_to(token)
        reply = client.send(request._replace(query={**request.query, "pageToken": token}))


def _are_members(items: object) -> bool:
    """Someone from outside may have no id."""
    return isinstance(items, list) and all(isinstance(item, dict) and item.get("type") for item in items)


def first_page(path: str, query: Mapping[str, str]) -> Request:
    return Request("GET", path, query={**query, "maxResults": _PAGE_SIZES[path.rpartition("/")[2]]})
