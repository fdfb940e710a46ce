"""Searches that stay open, through which a server tells of changes."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from typing import ClassVar

from connectors.ldap.messages import DONE, NO_ATTRIBUTES, Message, Query, decode_result
from connectors.ldap.results import explain
from connectors.ldap.server import Server
from connectors.ldap.watching.news import Entries
from connectors.ldap.watching.relevance import Relevance
from syncd.connector import SourceError

PING = Query("", NO_ATTRIBUTES)
PING_SECONDS = 30
OUT_OF_SIGHT = "an entry that the bind account can no longer see, until the next listing"
_SILENT_START_SECONDS = 10
_LONGEST_START_SECONDS = 60
_LATE_REFUSAL_SECONDS = 5
_UNAVAILABLE_EXTENSION = 12


class Declined(Exception):
    """The server will not tell this account of changes in this way. The message completes `<method> ...`."""


class NotOffered(Declined):
    """The server lists the control, but does not have it for this part of the tree."""


class Subscription(ABC):
    name: ClassVar[str]
    control: ClassVar[str]

    def __init__(self, server: Server, relevance: Relevance) -> None:
        self.blind_spots: list[str] = []
        self.listed: Sequence[str] | None = None
        """The attributes to compare in a listing beside it, if it needs one for what it misses."""
        self.rest_per_second_listed = 30
        """Bounds the share of the time that the server spends on listings."""
        self._server = server
        self._channel = server.channel
        self._relevance = relevance
        self._searches: set[int] = set()
        self._refusable_until = 0.0
        self._unread: deque[Message] = deque()

    @abstractmethod
    def start(self) -> None:
        """Returns once no later change can be missed. Raises Declined."""

    @abstractmethod
    def _entries(self, message: Message) -> Entries:
        """What a reply to one of the searches says."""

    def has_missed_something(self, server: Server) -> bool | None:
        """Asked often, from the listing's thread and with its connection. None if there is no way to tell."""
        return None

    def changes(self) -> Iterator[Entries]:
        with self._channel.reporting():
            for message in self._messages():
                message_id, operation, content, _ = message
                if message_id not in self._searches:
                    continue
                if operation != DONE:
                    yield self._entries(message)
                elif time.monotonic() < self._refusable_until:
                    raise refusal(content)
                else:
                    raise SourceError(f"{self._channel.url} ended the watch: {explain(decode_result(content))}")

    def _first_messages(self) -> Iterator[Message]:
        """All that arrives until the deadline. At its size limit, 389 Directory Server just falls silent."""
        silence = min(self._channel.timeout, _SILENT_START_SECONDS)
        deadline = time.monotonic() + _LONGEST_START_SECONDS
        while time.monotonic() < deadline and (messages := self._channel.listen(silence)):
            self._unread += messages
            while self._unread:
                yield self._unread.popleft()
        raise Declined("did not start in time")

    def _await_silent_consent(self) -> None:
        """No reply confirms the searches, but a refusal mostly comes before the answer to a later request."""
        ping = self._channel.send(PING)
        for message_id, operation, content, _ in self._first_messages():
            if operation == DONE and message_id in self._searches:
                raise refusal(content)
            if operation == DONE and message_id == ping:
                self._refusable_until = time.monotonic() + _LATE_REFUSAL_SECONDS
                return

    def _messages(self) -> Iterator[Message]:
        """All that arrives. A quiet server is asked for a sign of life, which also keeps firewalls open."""
        channel = self._channel
        yield from self._unread
        while True:
            messages = channel.listen(min(channel.timeout, PING_SECONDS))
            if not messages:
                channel.send(PING)
                messages = channel.listen(channel.timeout)
            if not messages:
                raise SourceError(f"{channel.url} has stopped answering. Check the server and the network.")
            yield from messages


def refusal(result: bytes) -> Declined:
    code = decode_result(result).code
    return NotOffered() if code == _UNAVAILABLE_EXTENSION else Declined(f"was refused with code {code}")
