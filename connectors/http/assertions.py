"""Signs the JWT with which a client proves who it is (RFC 7523). Imported late, since its libraries load slowly."""

import ssl
import time
from base64 import urlsafe_b64encode
from hashlib import sha256
from typing import Any
from uuid import uuid4

import orjson
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import ECKey, RSAKey

from connectors.http.settings import OAuth2
from syncd.connector import ConfigError, remember_secret

_SECONDS_VALID = 300
# A server whose clock is behind refuses a JWT from its future.
_SECONDS_OF_LEEWAY = 30
_BY_CURVE = {"P-256": "ES256", "P-384": "ES384", "P-521": "ES512"}


class Assertions:
    def __init__(self, oauth2: OAuth2, client_id: str, private_key: str) -> None:
        self._oauth2 = oauth2
        self._client_id = client_id
        self._key = _key_in(private_key)
        usual = _BY_CURVE.get(self._key.curve_name, "") if isinstance(self._key, ECKey) else "RS256"
        self._header = {"alg": oauth2.algorithm or usual, "typ": "JWT"}
        if key_id := oauth2.key_id or self._key.kid:
            self._header["kid"] = key_id
        if oauth2.certificate:
            self._header["x5t#S256"] = _thumbprint(oauth2)

    def signed(self, scope: str) -> str:
        oauth2, now = self._oauth2, int(time.time()) - _SECONDS_OF_LEEWAY
        claims: dict[str, Any] = {"iss": self._client_id, "sub": oauth2.subject or self._client_id}
        claims |= {"aud": oauth2.audience or oauth2.token_url, "iat": now, "exp": now + _SECONDS_VALID}
        claims |= {"scope": scope} if oauth2.subject and scope else {"nbf": now, "jti": str(uuid4())}
        try:
            return remember_secret(jwt.encode(self._header, claims, self._key, [self._header["alg"]]))
        except (JoseError, ValueError, TypeError):
            raise ConfigError(f"`private_key` cannot sign with '{self._header['alg']}'. Check `algorithm`.") from None


def _key_in(text: str) -> RSAKey | ECKey:
    for sort in (RSAKey, ECKey):
        try:
            key = sort.import_key(orjson.loads(text) if text.lstrip().startswith("{") else text)
        except (JoseError, ValueError, TypeError, LookupError, AssertionError):
            continue
        if key.is_private:
            return key
    raise ConfigError(
        "`private_key` is not a private RSA or EC key, or it has a passphrase. Give the key in PEM or as a JWK, "
        "such as with {file: PATH}."
    )


def _thumbprint(oauth2: OAuth2) -> str:
    assert oauth2.certificate
    try:
        text = oauth2.certificate.read_text(encoding="utf-8-sig")
        pem = text[text.index(ssl.PEM_HEADER) : text.index(ssl.PEM_FOOTER)] + ssl.PEM_FOOTER
        digest = sha256(ssl.PEM_cert_to_DER_cert(pem)).digest()
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it holds no PEM certificate"
        raise ConfigError(f"cannot use the certificate {oauth2.certificate}: {cause}. Check it.") from None
    return urlsafe_b64encode(digest).decode().rstrip("=")
