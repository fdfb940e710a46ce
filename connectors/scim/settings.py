"""The settings of a SCIM server, as a target or a source."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from connectors.http.settings import ConnectionSettings, Url
from connectors.scim.quirks import PROFILES, Quirks
from syncd.connector import Duration, Secret, Settings, suggest

DIALECTS = ("standard", "oracle", "indigo", "soffid", *PROFILES)


def _dialect(name: str) -> str:
    if name.lower() not in DIALECTS:
        raise ValueError(f"'{name}' is not a dialect. {suggest(name, DIALECTS)}")
    return name.lower()


class ServerSettings(ConnectionSettings):
    url: Url
    """The SCIM base URL, without `/Users` at its end."""
    dialect: Annotated[str, AfterValidator(_dialect)] = Field("standard", json_schema_extra={"enum": [*DIALECTS]})
    """Which kind of server it is."""
    tier: Literal["free", "apps", "apps_premium", "premium", "external"] | None = None
    """Oracle: the domain type, whose rate limits syncd then keeps to."""
    quirks: Quirks = Field(default_factory=Quirks)
    """The ways in which this server differs from the standard. They are added to those of the dialect."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if re.search(r"/(Users|Groups)/?$|[?#]", self.url):
            raise ValueError(
                "`url` must be the SCIM base URL, without /Users or /Groups at its end. Remove the last part"
            )
        for name in {"tier", "welcome_mail", "oci_audit"} & self.model_fields_set if self.dialect != "oracle" else ():
            raise ValueError(f"`{name}` is a setting of `dialect: oracle`. Remove it")
        return self


def _ocid(text: str) -> str:
    if not re.fullmatch(r"ocid1\.[\w.-]+", text.strip(), re.ASCII):
        raise ValueError("give the OCID, which starts with ocid1.")
    return text.strip()


def _fingerprint(text: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2})+", text.strip().lower()):
        raise ValueError("give the key's fingerprint as the console shows it, such as 20:3b:97:...")
    return text.strip().lower()


Ocid = Annotated[str, AfterValidator(_ocid)]


class OciAudit(Settings):
    url: Url
    """The Audit service of the domain's home region, such as `https://audit.eu-frankfurt-1.oraclecloud.com`."""
    tenancy: Ocid
    """The tenancy's OCID."""
    user: Ocid
    """The OCID of the user who has the API key."""
    fingerprint: Annotated[str, AfterValidator(_fingerprint)]
    """The API key's fingerprint."""
    private_key: Secret
    """The private key of that API key, in PEM."""
    passphrase: Secret | None = None
    """The passphrase of the key, if it is encrypted."""
    compartment: Ocid | None = None
    """The OCID of the compartment whose events are read. Default: the domain's own."""


class TargetSettings(ServerSettings):
    bulk: bool = True
    """Use /Bulk for many writes where the server has it. They then share their request's ECID."""
    settle: Duration = Field(timedelta(seconds=3))
    """How long the server may need to show a change, or to carry out a request whose reply was lost."""
    welcome_mail: bool = False
    """Oracle: let the domain mail each new user."""
    oci_audit: OciAudit | None = None
    """Oracle: have `reconcile` read OCI Audit in place of the domain's /AuditEvents."""

    def urls(self) -> list[str]:
        return [*super().urls(), *([self.oci_audit.url] if self.oci_audit else [])]


class KindFilter(Settings):
    filter: str | None = None
    """A SCIM filter that the server applies."""


class SourceSettings(ServerSettings):
    users: KindFilter = Field(default_factory=KindFilter)
    """Which users to read."""
    groups: KindFilter = Field(default_factory=KindFilter)
    """Which groups to read."""
    resources: dict[str, str] = Field(default_factory=dict)
    """Other resource types to offer, by name: `{zones: DomainValue}`."""
