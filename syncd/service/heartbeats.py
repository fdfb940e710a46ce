"""Tells dead-man monitors of each success."""

import ssl

import structlog

from syncd.commands.status import job_status
from syncd.core.deadlines import within
from syncd.core.options import is_loopback
from syncd.settings.config import Config
from syncd.settings.secret import Secret
from syncd.state.store import open_store

_SECONDS = 5


def send_heartbeats(config: Config, job: str) -> None:
    if own := config.file.jobs[job].heartbeat:
        _beat(own)
    if shared := config.file.alerts.heartbeat:
        with open_store(config.state) as store:
            fine = all(job_status(config, store, name).word in ("ok", "new") for name in config.file.jobs)
        if fine:
            _beat(shared)


def _beat(url: Secret) -> None:
    try:
        cause = within(2 * _SECONDS, lambda: _fetch(url.reveal()))
    except TimeoutError:
        cause = "no reply in time"
    if cause:
        structlog.get_logger().warning("heartbeat failed", error=cause)


def _fetch(text: str) -> str | None:
    import httpx

    try:
        url = httpx.URL(text)
        verify = ssl.create_default_context() if url.scheme == "https" else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        with httpx.stream("GET", url, timeout=_SECONDS, verify=verify, trust_env=not is_loopback(url.host)) as reply:
            return None if reply.is_success else f"status {reply.status_code}"
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        return str(error) or type(error).__name__
