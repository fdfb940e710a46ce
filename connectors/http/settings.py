"""The settings of a connection: where the server is, how syncd signs in, and how hard it may push."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, model_validator

from connectors.tls import TlsSettings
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
    username: str | Secret
    """The account's name. It may be a secret, for a service that takes an API key there."""
    password: Secret
    """Its password."""


class OAuth2(Settings):
    token_url: Url
    """Where tokens come from."""
    client_id: Secret
    """The client's name."""
    client_secret: Secret | None = None
    """Its secret."""
    private_key: Secret | None = None
    """In place of a secret: the key (PEM or JWK) with which syncd signs a JWT, known as `private_key_jwt`."""
    key_id: str | None = None
    """The name by which the server knows that key."""
    certificate: ConfigPath | None = None
    """That key's certificate (PEM), for a server that knows keys by their thumbprints."""
    algorithm: Literal["RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512"] | None = None
    """Default: RS256 for an RSA key, and what fits the curve of any other."""
    audience: str | None = None
    """The audience of the JWT. Default: `token_url`."""
    subject: str | None = None
    """A user to act as. The JWT is then the grant itself (RFC 7523 §2.1)."""
    refresh_token: Secret | None = None
    """Get tokens with this, and not with the client's credentials alone."""
    scope: OneOrMany[str] = Field(default_factory=list)
    """Default: what the dialect needs."""
    send_as: Literal["basic", "form"] = "basic"
    """Whether the client's id and secret go in a Basic header or in the form."""

    @model_validator(mode="after")
    def _has_one_proof(self) -> Self:
        if self.client_secret and self.private_key:
            raise ValueError("give `client_secret` or `private_key`, not both")
        if not (self.client_secret or self.private_key or self.refresh_token):
            raise ValueError("`client_secret` is missing. Add it, or a `private_key` or a `refresh_token`")
        for name in ("key_id", "certificate", "algorithm", "audience", "subject"):
            if getattr(self, name) and not self.private_key:
                raise ValueError(f"`{name}` is for a signed JWT. Add `private_key`, or remove it")
        if self.subject and self.refresh_token:
            raise ValueError("give `subject` or `refresh_token`, not both")
        return self


class Auth(Settings):
    bearer: Secret | None = None
    """A fixed token."""
    basic: BasicAuth | None = None
    """HTTP Basic."""
    oauth2: OAuth2 | None = None
    """OAuth 2, with a secret, a signed JWT or a refresh token. Tokens are renewed as they expire."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.bearer, self.basic, self.oauth2)) != 1:
            raise ValueError("give exactly one of bearer, basic and oauth2")
        return self


def _header_name(name: str) -> str:
    if not re.fullmatch(r"[\w!#$%&'*+.^`|~-]+", name, re.ASCII):
        raise ValueError(f"'{name}' is not a header's name. Write it like X-Api-Key")
    if name.lower() in ("host", "content-length", "transfer-encoding", "connection", "accept-encoding"):
        raise ValueError(f"syncd sets {name} itself. Remove it")
    # As the transport spells its own, so that one of these takes their place.
    return name.title() if name.lower() in ("accept", "authorization", "content-type", "user-agent") else name


def origin_of(text: str) -> str:
    """In one spelling, so that letter case or a default port does not make it another server."""
    url = urlsplit(text)
    return f"{url.scheme}://{url.netloc.lower().removesuffix(':443' if url.scheme == 'https' else ':80')}"


class RequestSettings(TlsSettings):
    """All but where the server is, and how syncd signs in."""

    headers: dict[Annotated[str, AfterValidator(_header_name)], Secret] = Field(default_factory=dict)
    """More headers for every request, such as `X-Api-Key`. Their values are secrets."""
    insecure: bool = False
    """Allow plain http to a host other than loopback. Certificates are checked regardless."""
    concurrency: int = Field(16, ge=1, le=256)
    """How many requests syncd sends at the same time. It sends fewer if the server asks it to slow down."""
    rate_limit: OneOrMany[Rate] = Field(default_factory=list)
    """Limits to keep to, such as `20/s` or `[20/s, 600/m]`. All jobs together keep to them. For a target, so do all
    hosts that share one state."""
    timeout: Duration = Field(timedelta(seconds=30), gt=timedelta(0))
    """How long a request may take in all. A large reply gets one more second for each 64 kB."""
    backoff: Duration = Field(timedelta(seconds=0.5))
    """The wait before the first retry. It doubles each time."""
    correlation_header: str | None = None
    """A reply header that holds the server's id for a request, if it is none of the usual ones."""

    @model_validator(mode="after")
    def _sends_nothing_in_clear_text(self) -> Self:
        for url in map(urlsplit, self.urls()):
            if url.scheme == "http" and not self.insecure and not is_loopback(url.hostname or ""):
                raise ValueError(
                    f"http://{url.hostname} would carry credentials and personal data in clear text. "
                    "Use https, or set `insecure: true`"
                )
        return self

    def urls(self) -> list[str]:
        """All that requests go to."""
        raise NotImplementedError

    def connection(self, url: str, auth: Auth | None) -> "ConnectionSettings":
        shared = {name: getattr(self, name) for name in RequestSettings.model_fields}
        return ConnectionSettings.model_construct(url=url, auth=auth, **shared)


class SignedIn(RequestSettings):
    auth: Auth | None = None
    """How syncd signs in."""

    @model_validator(mode="after")
    def _signs_in_once(self) -> Self:
        if self.auth and "Authorization" in self.headers:
            raise ValueError("`auth` and `headers` both give an Authorization header. Keep one")
        return self

    def urls(self) -> list[str]:
        return [self.auth.oauth2.token_url] if self.auth and self.auth.oauth2 else []


class _Place(Settings):
    url: Url
    """The base of every request."""


# In this order, the reference starts with `url`.
class ConnectionSettings(SignedIn, _Place):
    def urls(self) -> list[str]:
        return [self.url, *super().urls()]

    def beside(self, url: str) -> "ConnectionSettings":
        """For another server, which is reached in the same way and gets none of this one's credentials."""
        shared = {name: getattr(self, name) for name in ("ca_file", "insecure", "timeout", "backoff")}
        return ConnectionSettings.model_construct(url=url, **shared)

    @property
    def base(self) -> str:
        """The URL in one spelling, so that a slash does not make it another server."""
        return origin_of(self.url) + urlsplit(self.url).path.rstrip("/")
