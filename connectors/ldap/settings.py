"""The settings of `type: ldap` and `type: ldif`."""

import re
from datetime import timedelta
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from connectors.ldap.dn import parse_dn
from connectors.ldap.filters import Filter, Test, parse_filter
from connectors.ldap.matching import RULES
from connectors.tls import TlsSettings
from syncd.connector import GROUPS, USERS, ConfigPath, Duration, OneOrMany, Secret, Settings, is_loopback

# A server that lacks a class finds a test for it undefined, and its negation too: so the NOTs sit inside.
ANY_USER = (
    "(|(objectClass=inetOrgPerson)(objectClass=posixAccount)"
    "(&(objectClass=user)(!(objectClass=computer))(!(isCriticalSystemObject=TRUE))))"
)
_STATIC_GROUP = (
    "(|(objectClass=groupOfNames)(objectClass=groupOfUniqueNames)(objectClass=groupOfMembers)"
    "(objectClass=posixGroup)(objectClass=group))"
)
# A dynamic group is synced only on request, but it may lie within any other, and give a `memberOf`.
ANY_GROUP = f"{_STATIC_GROUP[:-1]}(objectClass=groupOfURLs))"


def _checked_dn(dn: str) -> str:
    parse_dn(dn.strip())
    return dn.strip()


def _checked_filter(text: str) -> str:
    parse_filter(text)
    return text


def _checked_url(url: str) -> str:
    parts = urlsplit(url.strip())
    if "@" in url:
        raise ValueError("a URL must not hold credentials. Give them as bind_dn and password")
    try:
        usable = parts.scheme in ("ldap", "ldaps") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.path.strip("/") or parts.query or " " in parts.netloc:
        raise ValueError(
            f"'{url}' is not a server's URL. Write it like ldaps://dc1.example.com or ldap://host:389; "
            "several go in a list, and a DN goes in base"
        )
    return f"{parts.scheme}://{parts.netloc}"


FilterText = Annotated[str, AfterValidator(_checked_filter)]


class Search(Settings):
    base: OneOrMany[Annotated[str, AfterValidator(_checked_dn)]] = Field(min_length=1)
    """The DN under which to search, or a list of them."""
    filter: FilterText
    """Which entries to read."""
    key: str | None = None
    """The attribute whose value never changes for an entry. Default: the server's own id, such as `entryUUID`."""

    @field_validator("key")
    @classmethod
    def _names_an_attribute(cls, key: str | None) -> str | None:
        if key is not None and not re.fullmatch(r"[A-Za-z][\w;-]*", key, re.ASCII):
            raise ValueError(f"'{key}' is not an attribute's name. Write it like employeeNumber")
        return key

    @property
    def condition(self) -> Filter:
        return parse_filter(self.filter)


class UserSearch(Search):
    filter: FilterText = ANY_USER
    """Which entries are users. The default finds the accounts of any usual directory."""


class GroupSearch(Search):
    filter: FilterText = _STATIC_GROUP
    """Which entries are groups. The default finds every usual kind."""


class DirectorySettings(Settings):
    users: UserSearch | None = None
    """Where the users are."""
    groups: GroupSearch | None = None
    """Where the groups are."""
    skip_referrals: bool = False
    """Go on without the parts of the tree that lie on other servers, instead of failing the read."""

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if not self.searches:
            raise ValueError('say what to read, such as users: {base: "ou=people,dc=example,dc=com"}')
        return self

    @property
    def searches(self) -> dict[str, Search]:
        return {kind: search for kind, search in ((USERS, self.users), (GROUPS, self.groups)) if search}


class Kerberos(Settings):
    keytab: ConfigPath
    """The file with the account's keys."""
    principal: str | None = None
    """The account, such as `syncd@EXAMPLE.COM`. Default: the keytab's first."""
    service_host: str | None = None
    """The server's name in its own principal, `ldap/NAME`. Default: the host in `url`."""


class LdapSettings(TlsSettings, DirectorySettings):
    """A live directory: OpenLDAP, Active Directory, 389 Directory Server, FreeIPA and the like."""

    url: OneOrMany[Annotated[str, AfterValidator(_checked_url)]] = Field(min_length=1)
    """The server, as ldaps://host or ldap://host, or a list of replicas to try in order."""
    start_tls: bool = False
    """Encrypt ldap:// connections with StartTLS."""
    bind_dn: str | None = Field(None, min_length=1)
    """The account that reads: a DN, or user@domain for Active Directory. Without it, syncd signs in with
    `kerberos` or `client_cert`, or reads anonymously."""
    password: Secret | None = None
    """That account's password."""
    kerberos: Kerberos | None = None
    """Bind with Kerberos, in place of a password. It needs TLS, and the `kerberos` extra."""
    insecure: bool = False
    """Allow the password to cross the network unencrypted. Certificates are verified regardless."""
    timeout: Duration = timedelta(seconds=60)
    """How long the server may take for one page. A large page gets one more second for each 64 kB."""
    page_size: int = Field(1000, ge=1, le=100_000)
    """How many entries to ask for at a time."""

    @field_validator("timeout")
    @classmethod
    def _leaves_time(cls, timeout: timedelta) -> timedelta:
        if not timedelta(0) < timeout <= timedelta(days=1):
            raise ValueError("give a time-out above zero and of at most a day, such as 60s")
        return timeout

    @model_validator(mode="after")
    def _keeps_the_password_safe(self) -> Self:
        if (self.bind_dn is None) != (self.password is None):
            raise ValueError("give both bind_dn and password, or neither for an anonymous read")
        if self.kerberos and self.bind_dn:
            raise ValueError("give `kerberos`, or bind_dn and password, not both")
        for url in self.url:
            encrypted = self.start_tls or url.startswith("ldaps:")
            if not encrypted and (self.kerberos or self.client_cert):
                way = "kerberos" if self.kerberos else "client_cert"
                raise ValueError(f"`{way}` needs TLS, and {url} has none. Use ldaps://, or set start_tls: true")
            if self.password and not (encrypted or self.insecure or is_loopback(urlsplit(url).hostname or "")):
                raise ValueError(
                    f"the password would go to {url} in clear text. Use ldaps://, or set start_tls: true; "
                    "insecure: true accepts the risk"
                )
        return self


class LdifSettings(DirectorySettings):
    """A directory's export, as slapcat, ldapsearch or ldifde writes it."""

    path: ConfigPath
    """The LDIF file."""
    max_age: Duration | None = None
    """Refuses a file that was last written longer ago than this, such as `36h`."""

    @field_validator("users", "groups")
    @classmethod
    def _needs_no_server(cls, search: Search | None) -> Search | None:
        for part in search.condition.walk() if search else ():
            if part.test is Test.EXTENSIBLE and (part.rule.lower() not in RULES or not part.attribute):
                raise ValueError(
                    f"only a live server can apply {part.attribute}:{part.rule}:=. Take it out of the "
                    "filter; to select by nested membership, use where: \"'name' in groups\" in the job"
                )
        return search
