"""One HTTP exchange: its way to the server, TLS, the size limit and correlation ids."""

import ssl
import zlib
from collections.abc import Iterable, Iterator
from functools import lru_cache
from importlib.metadata import version
from threading import Lock
from typing import NamedTuple, cast
from urllib.parse import urlsplit

import httpx
import orjson

from connectors.http.connection import Timeouts
from connectors.http.messages import Api, Reply
from connectors.http.other_proxies import ProxiedTransport
from connectors.http.pool import Pool
from connectors.http.proxies import proxy_for
from connectors.http.settings import ConnectionSettings
from connectors.tls import tls_context
from syncd.connector import cached_property, is_loopback

MAX_REPLY_BYTES = 200_000_000
_CONNECT_SECONDS = 5
_TEXT_KEPT = 20_000
_LONGEST_ID = 200
_METHODS_WITH_A_BODY = ("POST", "PUT", "PATCH")
_ECID_HEADERS = ("x-oracle-dms-ecid", "opc-request-id", "x-request-id")


class ReplyTooLarge(httpx.TransportError):
    def __init__(self, api: Api) -> None:
        super().__init__(f"the reply is over the limit of {MAX_REPLY_BYTES:,} bytes. Lower `{api.page_size_setting}`")


class _Place(NamedTuple):
    url: httpx.URL
    origin: str
    host: str


class Wire:
    def __init__(self, settings: ConnectionSettings, api: Api) -> None:
        self._api = api
        self._settings = settings
        self._transports: dict[str, httpx.BaseTransport] = {}
        self._opening = Lock()
        self._ecid_headers = [name.lower() for name in (settings.correlation_header, *_ECID_HEADERS) if name]
        seconds = settings.timeout.total_seconds()
        self._timeouts = Timeouts(connect=min(seconds, _CONNECT_SECONDS), reply=seconds)
        self._extensions = {"timeout": httpx.Timeout(seconds, connect=self._timeouts.connect).as_dict()}
        self._headers = (
            ("Accept", api.accept),
            ("Accept-Encoding", "gzip"),
            ("User-Agent", f"syncd/{version('syncd')}"),
        )

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        if not any(url.startswith("https") for url in self._settings.urls()):
            # Never used, and loading the system's CAs is slow.
            return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context = tls_context(self._settings)
        context.set_alpn_protocols(["http/1.1"])
        return context

    def _open_transport(self, place: _Place) -> httpx.BaseTransport:
        with self._opening:
            if place.origin not in self._transports:
                self._transports[place.origin] = self._new_transport(place.url)
            return self._transports[place.origin]

    def _new_transport(self, url: httpx.URL) -> httpx.BaseTransport:
        proxy = None if is_loopback(urlsplit(self._settings.url).hostname or "") else proxy_for(url)
        if proxy and proxy.url.scheme != "http":
            return ProxiedTransport(proxy, self._tls, self._timeouts)
        return Pool(proxy, self._tls, self._timeouts)

    def exchange(self, label: str, method: str, url: str, headers: dict[str, str], body: bytes | None) -> Reply:
        """Raises httpx.RequestError."""
        place = _place(url)
        transport = self._transports.get(place.origin) or self._open_transport(place)
        response = transport.handle_request(self._request(method, place, headers, body or b""))
        stream = cast(httpx.SyncByteStream, response.stream)
        try:
            found = _as_text(response.headers)
            packing = found.get("content-encoding", "").lower()
            parts = _gunzipped(stream) if packing == "gzip" else response.iter_bytes() if packing else stream
            content = _limited(parts, found, self._api)
        finally:
            stream.close()
        data, text = None, ""
        try:
            data = orjson.loads(content.removeprefix(b"\xef\xbb\xbf")) if content else None
        except orjson.JSONDecodeError:
            text = content[:_TEXT_KEPT].decode(errors="replace")
        ecid = next(filter(None, map(found.get, self._ecid_headers)), None)
        rid, request_id = found.get("x-oracle-dms-rid"), found.get("opc-request-id")
        ids = (ecid and ecid[:_LONGEST_ID], rid, request_id and request_id[:_LONGEST_ID])
        return Reply(
            self._api, label, response.status_code, data, text, found, 1, *ids, content if self._api.keeps_body else b""
        )

    def _request(self, method: str, place: _Place, headers: dict[str, str], body: bytes) -> httpx.Request:
        """Given `content`, httpx would add the host and the length itself, and take several times as long."""
        length = len(body) if body or method in _METHODS_WITH_A_BODY else None
        encoded = _encoded_headers(place.host, length, *self._headers, *headers.items())
        stream = httpx.ByteStream(body)
        return httpx.Request(method, place.url, headers=encoded, stream=stream, extensions=self._extensions)

    def close(self) -> None:
        with self._opening:
            for transport in self._transports.values():
                transport.close()


@lru_cache(maxsize=64)
def _place(text: str) -> _Place:
    """Every create goes to the same URL, and parsing one costs as much as the rest of a request."""
    url = httpx.URL(text)
    host = url.netloc.decode()
    return _Place(url, f"{url.scheme}://{host}", host)


@lru_cache(maxsize=256)
def _encoded_headers(host: str, length: int | None, *others: tuple[str, str]) -> httpx.Headers:
    """Of two with one name, the later counts."""
    return httpx.Headers({"Host": host} | dict(others) | ({} if length is None else {"Content-Length": str(length)}))


def _as_text(headers: httpx.Headers) -> dict[str, str]:
    """The same as `headers.items()`, which is slow, for the usual reply: in ASCII, with no name twice."""
    raw = headers.raw
    try:
        found = {name.decode("ascii").lower(): value.decode("ascii") for name, value in raw}
    except UnicodeDecodeError:
        found = {}
    return found if len(found) == len(raw) else dict(headers.items())


def _gunzipped(parts: Iterable[bytes]) -> Iterator[bytes]:
    """httpx's own decoder does not notice that the end is missing."""
    unpacker, has_started = zlib.decompressobj(zlib.MAX_WBITS | 16), False
    try:
        for part in filter(None, parts):
            has_started, rest = True, part
            while rest:
                unpacker = zlib.decompressobj(zlib.MAX_WBITS | 16) if unpacker.eof else unpacker
                yield unpacker.decompress(rest, 1 << 20)
                rest = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
        yield unpacker.flush()
    except zlib.error as error:
        raise httpx.DecodingError(str(error)) from None
    if has_started and not unpacker.eof:
        raise httpx.DecodingError("the packed reply is cut short")


def _limited(body: Iterable[bytes], headers: dict[str, str], api: Api) -> bytes:
    announced = headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > MAX_REPLY_BYTES:
        raise ReplyTooLarge(api)
    parts, size = [], 0
    for part in body:
        parts.append(part)
        if (size := size + len(part)) > MAX_REPLY_BYTES:
            raise ReplyTooLarge(api)
    return b"".join(parts)
