"""The settings that concern the whole installation."""

import re
from datetime import timedelta
from hashlib import sha256
from typing import Literal

from pydantic import Field, field_validator

from syncd.core.options import Duration, OneOrMany, Settings
from syncd.settings.secret import Secret

AlertEvent = Literal["held", "failed", "drift", "recovered"]


class HttpSettings(Settings):
    listen: str = "127.0.0.1:9440"
    """The address and port of the status page, `/metrics` and `/healthz`."""
    token: Secret
    """The password for the status page and `/metrics`. `/healthz` needs none."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, listen: str) -> str:
        found = re.fullmatch(r"(?:(\[[\w:]+\]|[\w.-]*):)?(\d{1,5})", listen)
        if not found or not 0 < int(found[2]) < 65536:
            raise ValueError("give an address and a port, such as 127.0.0.1:9440")
        return f"{found[1] or '127.0.0.1'}:{found[2]}"

    @property
    def address(self) -> tuple[str, int]:
        host, _, port = self.listen.rpartition(":")
        return host.strip("[]"), int(port)


class AlertSettings(Settings):
    urls: OneOrMany[Secret] = Field(default_factory=list)
    """Apprise URLs: mail, Slack, Teams, a webhook and many more."""
    events: OneOrMany[AlertEvent] = Field(["held", "failed", "drift", "recovered"])
    """The events that cause an alert. `failed` includes an overdue job. A block and its end always cause one."""
    heartbeat: Secret | None = None
    """A URL that the service fetches after a run, as long as no job is failing, held or overdue."""

    @property
    def marks(self) -> list[str]:
        """They tell the URLs apart, and are too short to give one away. Before the dash is the service, if known."""
        kinds = (url.reference.partition(":")[0].rstrip("s") if url.kind == "text" else "" for url in self.urls)
        spelt = (repr((url.kind, url.reference, url.program and url.program.words)) for url in self.urls)
        return [f"{kind and _checksum(kind)}-{_checksum(text)}" for kind, text in zip(kinds, spelt, strict=True)]


def _checksum(text: str) -> str:
    return sha256(text.encode()).hexdigest()[:6]


class JournalSettings(Settings):
    retention: Duration = Field(timedelta(days=400))
    """How long runs and their writes are kept. Older runs cannot be undone."""


class DaemonSettings(Settings):
    slots: int | None = Field(None, ge=1, le=500)
    """How many jobs one daemon runs at once. Default: all of them on SQLite, 4 on PostgreSQL."""
