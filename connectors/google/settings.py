"""The settings of `type: google`."""

from urllib.parse import urlsplit

import orjson
from pydantic import Field

from connectors.api.directory import CloudSettings
from connectors.http.settings import Auth, OAuth2, Url
from syncd.connector import ConfigError, Secret, Settings, is_loopback

# A JWT is for this, whatever the key's own `token_uri` says.
_AUDIENCE = "https://oauth2.googleapis.com/token"


class _Account(Settings):
    service_account: Secret
    """The service account's JSON key, such as `{file: key.json}`."""
    admin: str = Field(pattern=r"^\S+@\S+$")
    """The address of an administrator who may read users and groups. syncd acts as that person."""
    customer: str = Field("my_customer", pattern=r"^\w+$")
    """The customer id, for a reseller. Default: the administrator's own."""
    api_url: Url = "https://admin.googleapis.com"
    """Where the Directory API is."""


class GoogleSettings(CloudSettings, _Account):
    """Google Workspace."""

    def urls(self) -> list[str]:
        return [self.api_url]

    def sign_in(self) -> tuple[Auth, str]:
        """With the service account's client id, by which the Admin console knows it."""
        try:
            key = orjson.loads(self.service_account.reveal())
            url = urlsplit(key.get("token_uri", _AUDIENCE))
            account, private_key = (Secret.of(str(key[name])) for name in ("client_email", "private_key"))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise ConfigError(
                "`service_account` is not a service account's JSON key. Give the file that Google Cloud made, as "
                "{file: key.json}."
            ) from None
        if url.scheme != "https" and not (url.scheme == "http" and (self.insecure or is_loopback(url.hostname or ""))):
            raise ConfigError(
                "the `token_uri` in the service account's key is not an https URL. Download the key again."
            )
        oauth2 = OAuth2.model_construct(
            token_url=url.geturl(),
            client_id=account,
            private_key=private_key,
            key_id=key.get("private_key_id"),
            audience=_AUDIENCE,
            subject=self.admin,
        )
        return Auth.model_construct(oauth2=oauth2), str(key.get("client_id") or key["client_email"])
