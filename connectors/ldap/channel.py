"""Requests and replies over an open, bound socket."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from connectors.ldap.ber import Damaged, element
from connectors.ldap.messages import (
    DONE,
    ENTRY,
    REFERENCE,
    UNBIND,
    Message,
    Query,
    Result,
    decode_result,
    decode_urls,
    encode_message,
    paging_cookie,
    split_messages,
)
from syncd.connector import Deadline, SourceError

MAX_PAGE_BYTES = 1 << 30
_CHUNK_BYTES = 1 << 18
_SHORTEST_WAIT = 0.001


@dataclass
class Page:
    """All that a server says to one search request."""

    result: Result
    entries: list[bytes] = field(default_factory=list)
    references: list[list[str]] = field(default_factory=list)
    cookie: bytes | None = None


class Channel:
    """Every failure, a reply that takes longer than `timeout` too, is a SourceError."""

    def __init__(self, connected: socket.socket, url: str, timeout: float) -> None:
        self.url = url
        self.timeout = timeout
        self.awaiting_reply = False
        self._socket = connected
        self._last_id = 0
        self._unread = bytearray()
        self._needed = 0

    def send(self, query: Query, controls: bytes = b"") -> int:
        """Gives the id that the replies will carry."""
        self._last_id += 1
        self.awaiting_reply = True
        with self.reporting():
            self._socket.settimeout(self.timeout)
            self._socket.sendall(encode_message(self._last_id, query.encode(), controls))
        return self._last_id

    def listen(self, seconds: float) -> list[Message]:
        """The next messages, or none if no whole one comes in this time."""
        with self.reporting(), suppress(TimeoutError):
            return self._receive(Deadline(seconds))
        return []

    def page(self) -> Page:
        """The whole reply to the last request."""
        entries: list[bytes] = []
        references: list[list[str]] = []
        size, deadline = 0, Deadline(self.timeout)
        with self.reporting():
            while size <= MAX_PAGE_BYTES:
                for message_id, operation, content, controls in self._receive(deadline):
                    size += len(content) + 64
                    if message_id != self._last_id:
                        raise Damaged("it answers a request that was not made")
                    if operation == ENTRY:
                        entries.append(content)
                    elif operation == REFERENCE:
                        references.append(decode_urls(content))
                    elif operation == DONE:
                        self.awaiting_reply = False
                        return Page(decode_result(content), entries, references, paging_cookie(controls))
                    else:
                        raise Damaged("it is not an answer to a search")
        raise SourceError(f"{self.url} sent over 1 GiB for one page. Lower page_size, or map fewer attributes.")

    def _receive(self, deadline: Deadline) -> list[Message]:
        messages: list[Message] = []
        while not messages:
            # What has arrived already is read even after the deadline.
            self._socket.settimeout(max(_SHORTEST_WAIT, min(self.timeout, deadline.left)))
            chunk = self._socket.recv(_CHUNK_BYTES)
            if not chunk:
                raise ConnectionError("the server closed it")
            deadline.earn(len(chunk))
            self._unread += chunk
            if len(self._unread) >= self._needed:
                messages, rest, self._needed = split_messages(bytes(self._unread))
                self._unread[:] = rest
        message_id, _, content, _ = messages[-1]
        if message_id == 0:  # RFC 4511 §4.4.1: a notice of disconnection.
            raise ConnectionError(f"the server ended it: {decode_result(content).text or 'no reason given'}")
        return messages

    @contextmanager
    def reporting(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise SourceError(
                f"{self.url} did not answer within {self.timeout:g} s. Check the server. If it is only "
                "slow, raise `timeout` or lower `page_size`."
            ) from None
        except OSError as error:
            raise SourceError(
                f"the connection to {self.url} was lost: {error.strerror or error}. "
                "Check the server's log and the network."
            ) from None
        except Damaged as error:
            raise SourceError(
                f"{self.url} sent a reply that cannot be used: {error}. Check the server and any proxy before it."
            ) from None

    def interrupt(self) -> None:
        """Makes a wait in another thread fail at once."""
        with suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # The TLS layer is the other thread's.

    def close(self) -> None:
        with suppress(OSError):
            self._socket.settimeout(0)
            self._socket.sendall(encode_message(self._last_id + 1, element(UNBIND), b""))
        self._socket.close()
