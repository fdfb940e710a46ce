"""One HTTP/1.1 connection. It sends a request once and never again: only the caller knows whether that is safe."""

import re
import select
import socket
import ssl
import time
from base64 import b64encode
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import starmap
from typing import NamedTuple, TypeVar

import httpx

from connectors.http.parsing import ReplyParser
from syncd.connector import Deadline

Given = TypeVar("Given")
Got = TypeVar("Got")

# Servers drop an idle connection after about this long, and a request that meets the drop is in doubt.
_IDLE_SECONDS = 5
_BYTES_AT_ONCE = 64 * 1024
_HEADER_NAME = re.compile(rb"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_HEADER_VALUE = re.compile(rb"[^\x00\r\n\v\f]*")
_USUAL_PORTS = {"http": 80, "https": 443}


class Timeouts(NamedTuple):
    connect: float
    reply: float
    """The longest silence, and also the time for a whole exchange, before what its size earns."""


class Connection:
    def __init__(self, url: httpx.URL, proxy: httpx.Proxy | None, tls: ssl.SSLContext, timeouts: Timeouts) -> None:
        """Raises only ConnectError, ConnectTimeout and ProxyError: nothing of a request has been sent."""
        self.reply = ReplyParser()
        self._forwarder = proxy if url.scheme == "http" else None
        self._seconds = timeouts.reply
        self._deadline = Deadline(self._seconds)
        self._idle_since = 0.0
        try:
            self._open(url, proxy, tls, timeouts)
        except (TimeoutError, httpx.TimeoutException) as error:
            raise httpx.ConnectTimeout(str(error)) from None
        except (OSError, UnicodeError) as error:
            raise httpx.ConnectError(str(error)) from None

    def _open(self, url: httpx.URL, proxy: httpx.Proxy | None, tls: ssl.SSLContext, timeouts: Timeouts) -> None:
        self._socket = socket.create_connection(_address(proxy.url if proxy else url), timeouts.connect)
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if url.scheme == "https":
                if proxy:
                    self._socket.setblocking(False)
                    self._open_tunnel(url, proxy)
                    self._socket.settimeout(timeouts.connect)
                self._socket = tls.wrap_socket(self._socket, server_hostname=_address(url)[0])
            # With a time-out of its own, a socket polls before each call, and each poll lets another thread in.
            self._socket.setblocking(False)
        except BaseException:
            self.close()
            raise

    def _open_tunnel(self, url: httpx.URL, proxy: httpx.Proxy) -> None:
        host, port = _address(url)
        place = (f"[{host}]:{port}" if ":" in host else f"{host}:{port}").encode()
        try:
            self._exchange(_head(b"CONNECT", place, [(b"Host", place), *_credentials(proxy)]))
        except (httpx.NetworkError, httpx.ProtocolError) as error:
            raise httpx.ProxyError(f"the proxy opened no tunnel: {error}") from None
        if (status := self.reply.status) >= 300:
            raise httpx.ProxyError(f"the proxy answered {status} {httpx.codes.get_reason_phrase(status)}")
        # The old one takes all that follows for a body.
        self.reply = ReplyParser()

    def send(self, request: httpx.Request) -> None:
        """Returns once `reply` has its status and headers."""
        assert isinstance(request.stream, httpx.ByteStream)
        url, headers, [body] = request.url, request.headers.raw, request.stream
        target = url.raw_path
        if self._forwarder:
            target, headers = b"http://" + url.netloc + target, headers + _credentials(self._forwarder)
        self._exchange(_head(request.method.encode(), target, headers) + body)

    def _exchange(self, message: bytes) -> None:
        self.reply.expect_reply()
        self._deadline = Deadline(self._seconds)
        self._deadline.earn(len(message))
        unsent = memoryview(message)
        try:
            while unsent:
                unsent = unsent[self._patiently(self._socket.send, unsent, select.POLLOUT) :]
        except TimeoutError as error:
            raise httpx.WriteTimeout(str(error)) from None
        except OSError:
            # A server may refuse a request, with 413 for one, and hang up before it has read all of it.
            pass
        while not self.reply.status:
            self.receive()

    def receive(self) -> None:
        """Waits for more of the reply."""
        try:
            data = self._patiently(self._socket.recv, _BYTES_AT_ONCE, select.POLLIN)
        except TimeoutError as error:
            raise httpx.ReadTimeout(str(error)) from None
        except OSError as error:
            raise httpx.ReadError(str(error)) from None
        self._deadline.earn(len(data))
        self.reply.feed(data)
        self._idle_since = time.monotonic()

    def _patiently(self, call: Callable[[Given], Got], given: Given, event: int) -> Got:
        """All waiting for the server is here. TLS may have to read in order to write, or the other way round."""
        while True:
            try:
                return call(given)
            except BlockingIOError:
                awaited = event
            except ssl.SSLWantReadError:
                awaited = select.POLLIN
            except ssl.SSLWantWriteError:
                awaited = select.POLLOUT
            if not self._happens(awaited, min(self._seconds, self._deadline.left)):
                raise TimeoutError("timed out")

    def _happens(self, event: int, within_seconds: float) -> bool:
        watch = select.poll()
        watch.register(self._socket, event)
        return bool(watch.poll(within_seconds * 1000))

    def is_stale(self) -> bool:
        """Between requests, a server has nothing to say but that it hangs up."""
        return time.monotonic() - self._idle_since > _IDLE_SECONDS or self._happens(select.POLLIN, 0)

    def close(self) -> None:
        self._socket.close()


def _address(url: httpx.URL) -> tuple[str, int]:
    return url.raw_host.decode(), url.port or _USUAL_PORTS[url.scheme]


def _credentials(proxy: httpx.Proxy) -> list[tuple[bytes, bytes]]:
    return [(b"Proxy-Authorization", b"Basic " + b64encode(b":".join(proxy.raw_auth)))] if proxy.raw_auth else []


def _head(method: bytes, target: bytes, headers: Iterable[tuple[bytes, bytes]]) -> bytes:
    """httpx has quoted the target, so only a header could smuggle in a line break."""
    return b"%b %b HTTP/1.1\r\n%b\r\n" % (method, target, b"".join(starmap(_header_line, headers)))


@lru_cache(maxsize=256)
def _header_line(name: bytes, value: bytes) -> bytes:
    if not (_HEADER_NAME.fullmatch(name) and _HEADER_VALUE.fullmatch(value)):
        raise httpx.LocalProtocolError(f"the header {name.decode()!r} holds a character that HTTP forbids")
    return b"%b: %b\r\n" % (name, value)
