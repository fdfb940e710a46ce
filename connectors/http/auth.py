"""The Authorization header: a fixed one, or OAuth 2 tokens that renew themselves (RFC 6749)."""

import time
from base64 import b64encode
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from threading import Lock
from urllib.parse import quote_plus

from connectors.http.messages import Reply, Unanswered
from connectors.http.settings import OAuth2, SignedIn
from syncd.connector import ConfigError, Secret, cached_property, member, remember_secret

PostForm = Callable[[str, Callable[[], dict[str, str]], dict[str, str]], Reply]
_SHARE_OF_LIFETIME_USED = 0.9
_OAUTH = "urn:ietf:params:oauth:"
# Some servers replace a refresh token each time that it is used. The newest lasts as long as the process.
_successors: dict[str, str] = {}
_refreshing = Lock()


class Credentials:
    def __init__(self, settings: SignedIn, post_form: PostForm, advice: Callable[[Reply], str]) -> None:
        self._auth = settings.auth
        self._headers = settings.headers
        self._advice = advice
        self._secrets: dict[Secret, str] = {}
        self._post_form = post_form
        self._tokens: dict[str, tuple[str, float]] = {}
        self._lock = Lock()

    @property
    def renewable(self) -> bool:
        return bool(self._auth and self._auth.oauth2)

    @cached_property
    def other_headers(self) -> dict[str, str]:
        headers = {name: secret.reveal(hide=False).strip() for name, secret in self._headers.items()}
        for name, value in headers.items():
            if not (value.isascii() and value.isprintable()):
                raise ConfigError(f"the header {name} has a line break or a letter outside ASCII. Copy it again.")
            if value.lower() not in ("true", "false", "null"):
                # A server may echo the key of `SSWS key` alone.
                scheme, _, rest = value.partition(" ")
                remember_secret(rest if rest and scheme.isalpha() else value)
        return headers

    @cached_property
    def _fixed(self) -> str | None:
        if self._auth and self._auth.basic:
            name, password = self._auth.basic.username, self._auth.basic.password
            return _basic(name if isinstance(name, str) else name.reveal(), password.reveal())
        return _bearer(self._auth.bearer.reveal()) if self._auth and self._auth.bearer else None

    def header(self, needed_scope: str, refused: str | None = None) -> str | None:
        """`refused` is a header that the server has just turned down."""
        if not self._auth or not (oauth2 := self._auth.oauth2):
            return self._fixed
        scope = " ".join(oauth2.scope) or needed_scope
        with self._lock:
            header, good_until = self._tokens.get(scope, ("", 0.0))
            if header == refused or time.monotonic() >= good_until:
                header, _ = self._tokens[scope] = self._new_token(oauth2, scope)
            return header

    def _revealed(self, secret: Secret, hide: bool = True) -> str:
        """Once, although a token may be renewed many times."""
        if secret not in self._secrets:
            self._secrets[secret] = secret.reveal(hide)
        return self._secrets[secret]

    def _form(self, oauth2: OAuth2, scope: str) -> dict[str, str]:
        """With all that proves who the client is, but for a secret."""
        client_id = self._revealed(oauth2.client_id, hide=False)
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        if oauth2.refresh_token:
            given = self._revealed(oauth2.refresh_token)
            form |= {"grant_type": "refresh_token", "refresh_token": _successors.get(given, given)}
        if not oauth2.private_key:
            return form if oauth2.client_secret else form | {"client_id": client_id}
        from connectors.http.assertions import Assertions

        assertion = Assertions(oauth2, client_id, self._revealed(oauth2.private_key)).signed(scope)
        if oauth2.subject:
            return {"grant_type": f"{_OAUTH}grant-type:jwt-bearer", "assertion": assertion}
        proof = {"client_assertion_type": f"{_OAUTH}client-assertion-type:jwt-bearer", "client_assertion": assertion}
        return form | {"client_id": client_id} | proof

    def _ask(self, oauth2: OAuth2, scope: str) -> Reply:
        url, form = oauth2.token_url, partial(self._form, oauth2, scope)
        if not oauth2.client_secret:
            return self._post_form(url, form, {})
        client_id, secret = self._revealed(oauth2.client_id, hide=False), self._revealed(oauth2.client_secret)
        if oauth2.send_as == "form":
            return self._post_form(url, lambda: form() | {"client_id": client_id, "client_secret": secret}, {})
        reply = self._post_form(url, form, {"Authorization": _basic(client_id, secret)})
        encoded = (quote_plus(client_id), quote_plus(secret))
        # RFC 6749 §2.3.1 wants both form-encoded, and servers differ on whether they decode.
        if reply.status in (400, 401) and encoded != (client_id, secret):
            return self._post_form(url, form, {"Authorization": _basic(*encoded)})
        return reply

    def _new_token(self, oauth2: OAuth2, scope: str) -> tuple[str, float]:
        with _refreshing if oauth2.refresh_token else nullcontext():
            reply = self._ask(oauth2, scope)
            if oauth2.refresh_token and isinstance(successor := member(reply.data, "refresh_token"), str):
                _successors[self._revealed(oauth2.refresh_token)] = remember_secret(successor)
        token = member(reply.data, "access_token")
        if not reply.ok or not isinstance(token, str):
            advice = self._advice(reply) or _usual_advice(oauth2, reply)
            # A reply that cannot be read may hold a token all the same.
            words = f"{reply.request}: its reply is not JSON with an access_token." if reply.ok else reply
            raise Unanswered(f"no token: {words} {advice}", sent=False, fatal=True)
        lifetime = str(member(reply.data, "expires_in"))
        seconds = int(lifetime) if lifetime.isdecimal() else 3600
        return _bearer(remember_secret(token)), time.monotonic() + seconds * _SHARE_OF_LIFETIME_USED


def _basic(name: str, password: str) -> str:
    return "Basic " + remember_secret(b64encode(f"{name}:{password}".encode()).decode())


def _bearer(token: str) -> str:
    token = remember_secret(token.strip().removeprefix("Bearer "))
    if not (token.isascii() and token.isprintable()):
        raise ConfigError("the bearer token has a line break or a letter outside ASCII. Copy it again.")
    return f"Bearer {token}"


def _usual_advice(oauth2: OAuth2, reply: Reply) -> str:
    if "dpop" in str(member(reply.data, "error")).lower():
        return "The application demands DPoP, which syncd does not offer. Turn that off in the application."
    if oauth2.refresh_token and member(reply.data, "error") == "invalid_grant":
        return "The refresh token has expired, or it could be used only once. Get one that does not expire."
    return f"Check token_url, client_id, {'private_key, key_id' if oauth2.private_key else 'client_secret'} and scope."
