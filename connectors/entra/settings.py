"""The settings of `type: entra`."""

from typing import Self

from pydantic import Field, model_validator

from connectors.api.directory import CloudSettings
from connectors.http.settings import Auth, OAuth2, Url
from syncd.connector import ConfigPath, OneOrMany, Secret, Settings


class _Tenant(Settings):
    tenant: str = Field(pattern=r"^[\w.-]+$")
    """The tenant's id, or one of its domains."""
    client_id: Secret
    """The application (client) id of syncd's app registration."""
    client_secret: Secret | None = None
    """The value of its client secret."""
    certificate: ConfigPath | None = None
    """In place of a secret: the certificate (PEM) that was uploaded to the app registration."""
    private_key: Secret | None = None
    """That certificate's key (PEM)."""
    application: str | None = Field(None, pattern=r"^[\w-]+$")
    """Read only the users and groups that are assigned to this enterprise application. Give its application id or
    object id."""
    group_filter: str | None = None
    """An OData filter that chooses the groups, such as `securityEnabled eq true`."""
    select: OneOrMany[str] = Field(default_factory=list)
    """More properties of users that expressions may read, spelt as Graph spells them, such as directory extensions."""
    login_url: Url = "https://login.microsoftonline.com"
    """For another cloud, such as `https://login.microsoftonline.us`."""
    graph_url: Url = "https://graph.microsoft.com"
    """For another cloud, such as `https://graph.microsoft.us`."""


class EntraSettings(CloudSettings, _Tenant):
    """Microsoft Entra ID."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if bool(self.certificate) != bool(self.private_key) or bool(self.client_secret) == bool(self.private_key):
            raise ValueError("give `client_secret`, or both `certificate` and `private_key`")
        if self.application and self.group_filter:
            raise ValueError(
                "`application` chooses the groups already. Remove `group_filter`, and use the job's `where`"
            )
        return self

    def urls(self) -> list[str]:
        return [self.login_url, self.graph_url]

    @property
    def graph(self) -> str:
        return self.graph_url.rstrip("/").removesuffix("/v1.0")

    @property
    def auth(self) -> Auth:
        oauth2 = OAuth2.model_construct(
            token_url=f"{self.login_url.rstrip('/')}/{self.tenant}/oauth2/v2.0/token",
            client_id=self.client_id,
            client_secret=self.client_secret,
            private_key=self.private_key,
            certificate=self.certificate,
            algorithm="PS256",
            scope=[f"{self.graph}/.default"],
            send_as="form",
        )
        return Auth.model_construct(oauth2=oauth2)
