"""The way through SOCKS, and TLS to the proxy itself. Both are too rare to need a faster one than httpx's own."""

import ssl
from collections.abc import Iterator
from functools import partial
from typing import cast

import httpx

from connectors.http.connection import Timeouts
from syncd.connector import Deadline, within


class ProxiedTransport(httpx.HTTPTransport):
    """Adds the total deadline, which httpx lacks."""

    def __init__(self, proxy: httpx.Proxy, tls: ssl.SSLContext, timeouts: Timeouts) -> None:
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=None)
        super().__init__(verify=tls, proxy=proxy, limits=limits)
        self._seconds = timeouts.connect + timeouts.reply

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        deadline = Deadline(self._seconds)
        deadline.earn(int(request.headers.get("content-length", 0)))
        try:
            response = within(deadline.left, partial(super().handle_request, request))
        except TimeoutError:
            raise httpx.ReadTimeout("timed out") from None
        response.stream = _Body(cast(httpx.SyncByteStream, response.stream), deadline)
        return response


class _Body(httpx.SyncByteStream):
    def __init__(self, stream: httpx.SyncByteStream, deadline: Deadline) -> None:
        self._stream = stream
        self._deadline = deadline

    def __iter__(self) -> Iterator[bytes]:
        for part in self._stream:
            self._deadline.earn(len(part))
            if not self._deadline.left:
                raise httpx.ReadTimeout("timed out")
            yield part

    def close(self) -> None:
        self._stream.close()
