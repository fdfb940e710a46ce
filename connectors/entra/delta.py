"""Watches a tenant through Graph's delta. That only starts a run, which reads everything as it always does."""

from threading import Event

from connectors.api.client import Client, Trail
from connectors.entra.graph import NEXT, address, refusal
from connectors.entra.properties import MANAGER, WATCHED
from connectors.entra.settings import EntraSettings
from connectors.http.messages import Request
from syncd.connector import Listener, SourceError, member

_DELTA = "@odata.deltaLink"
_START_AFRESH = (400, 404, 410)
# A list may show a change later than the delta does.
_SECONDS_OF_LAG = 30


class _Forbidden(SourceError):
    pass


class _Delta:
    def __init__(self, client: Client, path: str, properties: list[str]) -> None:
        self._client = client
        self._start = Request("GET", address(f"{path}/delta", select=",".join(properties), deltaToken="latest"))
        self._next = self._start
        self.has_news()

    def has_news(self) -> bool:
        client, request, news = self._client, self._next, False
        trail = Trail(f"{client.origin}: {self._start}")
        while True:
            reply = client.send(request)
            if reply.status in _START_AFRESH and request is not self._start:
                request, news = self._start, True
                trail.on_to(request)
                continue
            link = member(reply.data, NEXT) or member(reply.data, _DELTA)
            if not reply.ok or not link:
                failure = refusal(client, reply, self._start.path)
                raise _Forbidden(str(failure)) if reply.status == 403 else failure
            request, news = client.request_for(link), news or bool(member(reply.data, "value"))
            if not member(reply.data, NEXT):
                self._next = request
                return news
            trail.on_to(link)


def watch_tenant(client: Client, settings: EntraSettings, listener: Listener, stop: Event) -> None:
    deltas = [_Delta(client, "/users", [*WATCHED, MANAGER, *settings.select])]
    blind_spots = ["a change of a less common property, unless `select` lists it"]
    try:
        deltas.append(_Delta(client, "/groups", ["displayName", "description", "members"]))
    except _Forbidden:
        blind_spots.append("a change of a group, because the app does not have GroupMember.Read.All")
    blind_spots += ["a change of the application's assignments"] if settings.application else []
    listener.watching("Graph's delta", blind_spots)
    listener.changed()
    seconds, again_in = settings.poll.total_seconds(), float("inf")
    while not stop.wait(seconds):
        again_in -= seconds
        if any([delta.has_news() for delta in deltas]):  # noqa: C419 (each must be read)
            listener.changed()
            again_in = _SECONDS_OF_LAG
        elif again_in <= 0:
            listener.changed()
            again_in = float("inf")
