"""The settings of a connection: where the server is, how syncd signs in, and how hard it may push."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from syncd.connector import ConfigPath, Duration, OneOrMany, Secret, Settings, is_loopback

_PERIODS = {"s": 1, "m": 60, "h": 3600}


def _url(text: str) -> str:
    try:
        parts = urlsplit(text.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and " " not in parts.netloc
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("give a full URL, such as https://app.example.com/scim/v2")
    if parts.username is not None:
        raise ValueError("take the user and password out of the URL, and put them under `auth`")
    return parts.geturl()


def parse_rate(text: str) -> tuple[int, float]:
    """Requests, and the seconds that they may take."""
    found = re.fullmatch(r"([1-9]\d*) ?/ ?(s|sec|second|m|min|minute|h|hour)", text.strip())
    if not found:
        raise ValueError(f"'{text}' is not a rate. Write it like 20/s, 600/m or 1000/h")
    return int(found[1]), _PERIODS[found[2][0]]


Url = Annotated[str, AfterValidator(_url)]
Rate = Annotated[str, AfterValidator(lambda text: parse_rate(text) and text)]


class BasicAuth(Settings):
    username: str
    """The account's name."""
    password: Secret
    """Its password."""


class OAuth2(Settings):
    token_url: Url
    """Where tokens come from."""
    client_id: Secret
    """The client's name."""
    client_secret: Secret
    """Its secret."""
    scope: OneOrMany[str] = Field(default_factory=list)
    """Default: what the dialect needs."""
    send_as: Literal["basic", "form"] = "basic"
    """Whether the client's id and secret go in a Basic header or in the form."""


class Auth(Settings):
    bearer: Secret | None = None
    """A fixed token."""
    basic: BasicAuth | None = None
    """HTTP Basic."""
    oauth2: OAuth2 | None = None
    """OAuth 2 client credentials. Tokens are renewed as they expire."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.bearer, self.basic, self.oauth2)) != 1:
            raise ValueError("give exactly one of bearer, basic and oauth2")
        return self


class ConnectionSettings(Settings):
    url: Url
    """The base of every request."""
    auth: Auth | None = None
    """How syncd signs in."""
    ca_file: ConfigPath | None = None
    """Trust this CA in place of the system's."""
    insecure: bool = False
    """Allow plain http to a host other than loopback. Certificates are checked regardless."""
    concurrency: int = Field(16, ge=1, le=256)
    """The most requests at once. syncd backs off by itself."""
    rate_limit: OneOrMany[Rate] = Field(default_factory=list)
    """Limits to keep to, such as `20/s` or `[20/s, 600/m]`. The jobs of one process share them."""
    timeout: Duration = Field(timedelta(seconds=30), gt=timedelta(0))
    """How long to wait for a reply."""
    backoff: Duration = Field(timedelta(seconds=0.5))
    """The wait before the first retry. It doubles each time."""
    correlation_header: str | None = None
    """A reply header that holds the server's id for a request, if it is none of the usual ones."""

    @model_validator(mode="after")
    def _sends_nothing_in_clear_text(self) -> Self:
        for url in map(urlsplit, self._urls()):
            if url.scheme == "http" and not self.insecure and not is_loopback(url.hostname or ""):
                raise ValueError(
                    f"http://{url.hostname} would carry credentials and personal data in clear text. "
                    "Use https, or set `insecure: true`"
                )
        return self

    def _urls(self) -> list[str]:
        oauth2 = self.auth and self.auth.oauth2
        return [self.url, *([oauth2.token_url] if oauth2 else [])]

    def beside(self, url: str) -> "ConnectionSettings":
        """For another server, which is reached in the same way and gets none of this one's credentials."""
        shared = {name: getattr(self, name) for name in ("ca_file", "insecure", "timeout", "backoff")}
        return ConnectionSettings.model_construct(url=url, **shared)

    @property
    def base(self) -> str:
        """The URL in one spelling, so that a slash or a default port does not make it another server."""
        url = urlsplit(self.url)
        host = url.netloc.lower().removesuffix(":443" if url.scheme == "https" else ":80")
        return f"{url.scheme}://{host}{url.path.rstrip('/')}"
