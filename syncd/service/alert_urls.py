"""Sends one alert to one Apprise URL, and says why if that fails."""

import json
import logging
import re
from base64 import b64encode
from collections.abc import Set
from functools import partial
from logging.handlers import BufferingHandler
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote

from syncd.core.deadlines import within
from syncd.core.errors import ConfigError
from syncd.core.masking import scrub
from syncd.core.words import inert
from syncd.service.recipients import Recipients
from syncd.service.url_typos import typos
from syncd.settings.config import Config

if TYPE_CHECKING:
    from apprise import NotifyBase

SECONDS_TO_SEND = 30
# After Apprise's own 4 s, a slow webhook would get the alert again at each try.
_SECONDS_TO_ANSWER = 10
_LONGEST_CAUSE = 500
_SHORTEST_TOKEN = 4
_SEVERITIES = {"held": "warning", "failed": "failure", "drift": "warning", "recovered": "success", "blocked": "warning"}
# Apprise logs a server's own words for debugging only, beside lines that hold the URL's secrets.
_DETAILS = re.compile(r"(?:Socket Exception|Response Details):\s*(.*)", re.DOTALL)


class Sent(NamedTuple):
    cause: str | None
    """Why the URL did not take it, or not for all of its recipients."""
    reached: set[str]


def check_urls(config: Config) -> None:
    """Raises ConfigError for a URL that Apprise does not know."""
    for number in url_numbers(config):
        _service(config, number)


def doubts(config: Config, number: int) -> list[str]:
    """What Apprise leaves out of a URL that it accepts, such as a mistyped address."""
    logger, heard = _logger(), BufferingHandler(capacity=1000)
    heard.setLevel(logging.WARNING)
    logger.addHandler(heard)
    try:
        service = _service(config, number)
    finally:
        logger.removeHandler(heard)
    secrets = _tokens(url := config.file.alerts.urls[number - 1].reveal(), service)
    lines = [record.getMessage() for record in heard.buffer if "DEPRECAT" not in record.levelname]
    # The rest of such a line quotes the URL, perhaps a part of its password.
    heads = [re.split(r"[(:\"']", line)[0].strip(" .") for line in lines]
    return [f"{inert(scrub(head, secrets))}." for head in heads] or typos(url, service)


def url_numbers(config: Config) -> range:
    return range(1, len(config.file.alerts.urls) + 1)


def send(config: Config, number: int, title: str, body: str, event: str, skipped: Set[str] = frozenset()) -> Sent:
    """`skipped` are recipients that an earlier try has reached."""
    try:
        service, url = _service(config, number), config.file.alerts.urls[number - 1].reveal()
        secrets = _tokens(url, service)
    except ConfigError as error:
        return Sent(scrub(str(error)), set())
    if service.socket_read_timeout == type(service).socket_read_timeout:
        service.socket_read_timeout = max(service.socket_read_timeout, _SECONDS_TO_ANSWER)
    recipients = Recipients(service, url, skipped)
    try:
        cause = within(SECONDS_TO_SEND, partial(_notify, service, title, body, event))
    except TimeoutError:
        cause = f"it did not finish its answer within {SECONDS_TO_SEND} s"
    if cause is not None:
        words = " ".join(scrub(cause, secrets).split())[:_LONGEST_CAUSE].rstrip(".")
        cause = inert(f"{service.service_name}: {words or 'it gave no reason'}.")
    return Sent(cause, recipients.reached)


def _service(config: Config, number: int) -> "NotifyBase":
    from apprise import Apprise

    if service := Apprise.instantiate(config.file.alerts.urls[number - 1].reveal()):
        return service
    raise ConfigError(
        f"{config.document.place('alerts', 'urls', number - 1)}: alerts.urls: URL {number} is not an Apprise "
        "URL. Write mailto://..., slack://..., or for a webhook jsons://host/path (json:// without TLS)."
    )


def _logger() -> logging.Logger:
    """Apprise's, whose lines hold a URL's secrets and so must stay out of the log."""
    logger = logging.getLogger("apprise")
    logger.propagate = False
    logger.setLevel(logging.DEBUG)
    return logger


def _notify(service: "NotifyBase", title: str, body: str, event: str) -> str | None:
    from apprise import Apprise, NotifyFormat

    _logger()
    # Declared as text, a source's words are escaped for a service that shows HTML.
    options = {"notify_type": _SEVERITIES[event], "body_format": NotifyFormat.TEXT}
    with Apprise(service).notify(body, title, **options, log_level=logging.DEBUG) as result:  # type: ignore[arg-type]
        if result:
            return None
        entries = list(result.logs())
    warnings = [entry.message for entry in entries if entry.level in ("WARNING", "ERROR")]
    details = [found[1] for entry in entries if (found := _DETAILS.match(entry.message)) and found[1] != "b''"]
    return " ".join([*(f"{warning.rstrip('.')}." for warning in dict.fromkeys(warnings)), *dict.fromkeys(details)])


def _tokens(url: str, service: "NotifyBase") -> set[str]:
    """Any part of a URL may be one, also a path or what looks like a host. A library's error may quote it alone."""
    parts = {part for text in (url, unquote(url)) for part in re.split(r"[/?&=:@]", text.partition("://")[2])}
    is_host_public = service.host and service.host in service.url(privacy=True)  # type: ignore[no-untyped-call]
    public = {service.host if is_host_public else "", str(service.port), getattr(service, "smtp_host", "")}
    names = set(re.findall(r"[?&](\w+)=", url))
    tokens = {part for part in parts - public - names if len(part) >= _SHORTEST_TOKEN}
    if service.user or service.password:
        tokens.add(b64encode(f"{unquote(service.user or '')}:{unquote(service.password or '')}".encode()).decode())
    # Apprise logs a reply as Python would print its bytes.
    return tokens | {repr(form.encode())[2:-1] for token in tokens for form in (token, json.dumps(token)[1:-1])}
