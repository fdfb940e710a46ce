"""Reads Microsoft Graph: whole lists, and many requests at once through `$batch`."""

import re
from collections.abc import Mapping, Sequence
from threading import Event
from typing import Any
from urllib.parse import quote, urlencode

from connectors.api.client import Client, Document, Trail, api_of_a_source
from connectors.api.directory import objects_in
from connectors.entra.settings import EntraSettings
from connectors.http.messages import Reply, Request
from syncd.connector import SourceError, member

NEXT = "@odata.nextLink"
_PARTS_PER_BATCH = 20
_TRIES_OF_A_PART = 12
_PASSING = (424, 429, 500, 502, 503, 504)
# Older documents give a batch this status where one of its parts was throttled.
_PART_FAILED = 424
_PERMISSIONS = (
    ("employeeLeaveDateTime", "User.Read.All and User-LifeCycleInfo.Read.All"),
    ("signInActivity", "User.Read.All and AuditLog.Read.All"),
    ("/servicePrincipals", "Application.Read.All"),
    ("/groups", "GroupMember.Read.All"),
    ("", "User.Read.All"),
)
_SIGN_IN_ADVICE = {
    "7000215": "`client_secret` is wrong. Give the secret's value, and not its id.",
    "7000222": "The client secret has expired. Make a new one under Certificates & secrets.",
    "700016": "The tenant has no such application. Check `client_id` and `tenant`.",
    "700027": "The app registration does not know this certificate. Upload it, or check `private_key`.",
    "90002": "There is no such tenant. Check `tenant` and `login_url`.",
}


def address(path: str, **options: str | int | None) -> str:
    """`select="id"` gives `$select=id`."""
    query = urlencode({f"${name}": value for name, value in options.items() if value}, quote_via=quote, safe="$,()=")
    return f"{path}?{query}" if query else path


def connect(settings: EntraSettings, stop: Event | None) -> Client:
    api = api_of_a_source("Microsoft Graph", sign_in_advice=_sign_in_advice)
    return Client(settings.connection(f"{settings.graph}/v1.0", settings.auth), api, stop)


def _sign_in_advice(reply: Reply) -> str:
    code = re.search(r"AADSTS(\d+)", str(member(reply.data, "error_description")))
    return _SIGN_IN_ADVICE.get(
        code[1] if code else "", "Check `tenant`, `client_id`, and the secret or the certificate."
    )


def refusal(client: Client, reply: Reply, url: str) -> SourceError:
    if reply.status != 403:
        return client.failure(reply, "Check `graph_url`, `group_filter` and `select`." * (reply.status in (400, 404)))
    needed = next(permissions for part, permissions in _PERMISSIONS if part in url)
    return client.failure(reply, f"Give the app the application permission {needed}, and grant admin consent.")


def listing(client: Client, url: str, first: Reply | None = None) -> list[Document]:
    """Only a missing link ends a list. `first` is the reply to `url`, where a batch has brought it."""
    for is_second_try in (False, True):
        reply, first = first or client.send(Request("GET", url)), None
        items, trail = [], Trail(f"{client.origin}: {reply.request}")
        while reply.ok and objects_in(page := member(reply.data, "value")):
            items += page
            if not (link := reply.data.get(NEXT)):
                return items
            trail.on_to(link)
            reply = client.send(client.request_for(link))
        if is_second_try or "DirectoryPageTokenNotFoundException" not in str(reply.data):
            break
    if reply.ok and reply.data is not None:
        raise SourceError(f"{client.origin}: {reply.request}: the reply is not a list of objects. Check `graph_url`.")
    raise refusal(client, reply, url)


def batched(client: Client, urls: Sequence[str]) -> list[Reply]:
    """The reply to a GET of each, in their order."""
    batches = (urls[start : start + _PARTS_PER_BATCH] for start in range(0, len(urls), _PARTS_PER_BATCH))
    return [reply for replies in client.each(lambda some: _batch(client, some), batches) for reply in replies]


def _batch(client: Client, urls: Sequence[str]) -> list[Reply]:
    """Each part is throttled alone, and the replies come in any order."""
    replies: dict[str, Reply] = {}
    waiting = {str(number): url for number, url in enumerate(urls)}
    for _ in range(_TRIES_OF_A_PART):
        parts = [{"id": id_, "method": "GET", "url": url} for id_, url in waiting.items()]
        whole = client.send(Request("POST", "/$batch", {"requests": parts}))
        answers = member(whole.data, "responses")
        if not (whole.ok or whole.status == _PART_FAILED) or not objects_in(answers):
            raise refusal(client, whole, urls[0])
        replies |= {one["id"]: _part(whole, waiting[one["id"]], one) for one in answers if one["id"] in waiting}
        waiting = {id_: url for id_, url in waiting.items() if id_ not in replies or replies[id_].status in _PASSING}
        if not waiting:
            return [replies[str(number)] for number in range(len(urls))]
        waits = [replies[id_].headers.get("retry-after", "") for id_ in waiting.keys() & replies.keys()]
        client.transport.slow_down(max((float(w) for w in waits if re.fullmatch(r"\d+(\.\d+)?", w)), default=None))
    last = next((str(replies[id_]) for id_ in waiting if id_ in replies), "a batch's reply lacks some of its parts.")
    raise SourceError(f"{client.origin}: {last} syncd has tried {_TRIES_OF_A_PART} times. Lower `concurrency`.")


def _part(whole: Reply, url: str, answer: Mapping[str, Any]) -> Reply:
    given = answer.get("headers")
    headers = {name.lower(): str(value) for name, value in given.items()} if isinstance(given, dict) else {}
    status = int(text) if (text := str(answer.get("status"))).isdecimal() else 500
    return whole._replace(request=str(Request("GET", url)), status=status, data=answer.get("body"), headers=headers)


def is_gone(reply: Reply) -> bool:
    """By Graph's own word, and not by a proxy's."""
    return reply.status == 404 and isinstance(member(reply.data, "error"), dict)
