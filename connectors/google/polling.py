"""Watches Google Workspace by reading it again and again, since it cannot be asked what has changed."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from threading import Event
from urllib.parse import quote

import orjson

from connectors.api.client import Client, Document
from connectors.google.admin_api import first_page, is_gone, listing
from connectors.google.settings import GoogleSettings
from syncd.connector import Listener, SourceError

# A tenth of the 2,400 requests a minute that Google allows.
_SECONDS_PER_REQUEST = 0.25
_IDLE = ("etag", "lastLoginTime", "thumbnailPhotoEtag", "thumbnailPhotoUrl")


@dataclass
class _Look:
    """Users take few requests, so they are looked at more often than groups."""

    client: Client
    read: Callable[[], bytes]
    least_seconds: float
    digest: bytes = b""
    due_at: float = 0

    def has_news(self) -> bool:
        before, requests = self.digest, self.client.requests
        self.digest = self.read()
        self.due_at = time.monotonic() + max(
            self.least_seconds, (self.client.requests - requests) * _SECONDS_PER_REQUEST
        )
        return self.digest != before


def poll(client: Client, settings: GoogleSettings, listener: Listener, stop: Event) -> None:
    query, seconds = {"customer": settings.customer}, settings.poll.total_seconds()
    looks = [_Look(client, lambda: _digest(listing(client, "/users", query | {"projection": "full"})), seconds)]
    looks[0].has_news()
    blind_spots = []
    if _may_read_groups(client, query):
        looks.append(_Look(client, partial(_groups, client, query), seconds))
    else:
        blind_spots.append("a change of a group, because the delegation or the admin role for groups is missing")
    listener.watching("polling", blind_spots)
    if not stop.is_set() and looks[1:]:
        looks[1].has_news()
    listener.changed()
    while not stop.wait(max(0.0, min(look.due_at for look in looks) - time.monotonic())):
        if min(looks, key=lambda look: look.due_at).has_news():
            listener.changed()


def _may_read_groups(client: Client, query: dict[str, str]) -> bool:
    try:
        return client.send(first_page("/groups", query)._replace(optional=True)).status not in (401, 403)
    except SourceError as error:
        if "delegation" not in str(error):
            raise
        return False


def _groups(client: Client, query: dict[str, str]) -> bytes:
    def with_members(group: Document) -> Document:
        path = f"/groups/{quote(str(group['id']), safe='')}/members"
        first = client.send(first_page(path, {}))
        return group | {"members": _digest(() if is_gone(first) else listing(client, path, {}, first)).hex()}

    return _digest(client.each(with_members, listing(client, "/groups", query)))


def _digest(documents: Iterable[Document]) -> bytes:
    """The same in any order."""
    lasting = ({name: value for name, value in one.items() if name not in _IDLE} for one in documents)
    each = {blake2b(orjson.dumps(one, option=orjson.OPT_SORT_KEYS), digest_size=16).digest() for one in lasting}
    return blake2b(b"".join(sorted(each))).digest()
