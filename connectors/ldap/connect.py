"""Connecting, TLS and the bind, through ldap3. Imported late: ldap3 takes a tenth of a second to load."""

import math
import socket
import ssl
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import ldap3
from ldap3.core.exceptions import LDAPException
from pyasn1.error import PyAsn1Error

from connectors.ldap import kerberos
from connectors.ldap.channel import Channel
from connectors.ldap.messages import Result
from connectors.ldap.results import INVALID_CREDENTIALS, explain
from connectors.ldap.settings import LdapSettings
from connectors.tls import is_about_our_certificate, tls_context
from syncd.connector import SourceError, within

_CONNECT_SECONDS = 10
# ldap3's decoder lets built-in errors escape when the other end does not speak LDAP.
_FAILURES = (LDAPException, PyAsn1Error, OSError, LookupError, TypeError, ValueError)


class _Unusable(Exception):
    """This server cannot be used, but another may."""


class _VerifiedTls(ldap3.Tls):
    """ldap3's own host name check sends no SNI and, from Python 3.12, knows no IP addresses."""

    def __init__(self, settings: LdapSettings) -> None:
        super().__init__(validate=ssl.CERT_REQUIRED)
        self.failure: OSError | None = None
        self._context = tls_context(settings)

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        try:
            host = connection.server.host
            connection.socket = self._context.wrap_socket(connection.socket, server_hostname=host)
        except OSError as error:
            self.failure = error
            raise


def connect(settings: LdapSettings, urls: Sequence[str]) -> Channel:
    """A bound connection to the first of the servers that gives one."""
    faults = []
    for url in urls:
        try:
            return Channel(_bound_socket(settings, url), url, settings.timeout.total_seconds())
        except _Unusable as fault:
            faults.append(str(fault))
    raise SourceError(faults[0] if len(faults) == 1 else f"no server can be used: {' '.join(faults)}")


def _bound_socket(settings: LdapSettings, url: str) -> socket.socket:
    parts = urlsplit(url)
    ldaps = parts.scheme == "ldaps"
    tls = _VerifiedTls(settings) if ldaps or settings.start_tls else None
    seconds = math.ceil(min(settings.timeout.total_seconds(), _CONNECT_SECONDS))
    way = _way_to_bind(settings)
    connection = None
    try:
        server = ldap3.Server(
            parts.hostname or "", parts.port, ldaps, tls=tls, get_info=ldap3.NONE, connect_timeout=seconds
        )
        connection = ldap3.Connection(
            server,
            **way,
            auto_referrals=False,
            check_names=False,
            receive_timeout=seconds,
        )
        connection.open(read_server_info=False)
        if tls and not ldaps:
            within(2 * seconds, partial(_start_tls, connection, tls, url))
        timeout = settings.timeout.total_seconds()
        connection.socket.settimeout(timeout)
        if way and not within(timeout + seconds, partial(_bind, connection, settings, url)):
            raise _bind_refusal(connection.result, settings, url)
        bound: socket.socket = connection.socket
        connection.socket = None
    except _FAILURES as error:
        raise _Unusable(f"cannot connect to {url}: {_cause(error, tls, settings)}") from None
    finally:
        if connection and connection.socket:
            with suppress(OSError):
                connection.socket.close()
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return bound


def _way_to_bind(settings: LdapSettings) -> dict[str, Any]:
    """Nothing, for an anonymous read."""
    if settings.password:
        # As bytes, so that ldap3 does not normalise the password.
        return {
            "authentication": ldap3.SIMPLE,
            "user": settings.bind_dn,
            "password": settings.password.reveal().encode(),
        }
    if settings.kerberos:
        credentials = (settings.kerberos.service_host, None, kerberos.credentials(settings.kerberos))
        return {"authentication": ldap3.SASL, "sasl_mechanism": ldap3.KERBEROS, "sasl_credentials": credentials}
    if settings.client_cert:
        return {"authentication": ldap3.SASL, "sasl_mechanism": ldap3.EXTERNAL, "sasl_credentials": ""}
    return {}


def _bind(connection: ldap3.Connection, settings: LdapSettings, url: str) -> bool:
    with kerberos.failing_as(_Unusable, url) if settings.kerberos else nullcontext():
        return bool(connection.bind(read_server_info=False))


def _start_tls(connection: ldap3.Connection, tls: _VerifiedTls, url: str) -> None:
    try:
        started = connection.start_tls(read_server_info=False)
    except LDAPException:
        if tls.failure or not connection.result:
            raise
        started = False
    if not started:
        raise _Unusable(f"{url} refuses StartTLS. Give the server a certificate, or use its ldaps:// URL.")


def _bind_refusal(reply: dict[str, Any], settings: LdapSettings, url: str) -> Exception:
    result = Result(reply["result"], reply["message"], [])
    message = f"{url} refuses the bind as {settings.bind_dn}: {explain(result)}"
    if not settings.bind_dn:
        way, mend = (
            ("Kerberos", "the account and its keytab") if settings.kerberos else ("`client_cert`", "the certificate")
        )
        words = f"{reply['description']}{': ' if reply['message'] else ''}{reply['message']}".rstrip(".\0\n")
        message = f"{url} refuses the bind with {way} ({words}). Check that it offers that, and knows {mend}."
    # Replicas share passwords: trying each would only hasten a lock-out.
    return SourceError(message) if result.code == INVALID_CREDENTIALS else _Unusable(message)


def _cause(error: Exception, tls: _VerifiedTls | None, settings: LdapSettings) -> str:
    failure = tls.failure if tls else None
    if isinstance(failure, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({failure.verify_message.rstrip('.')}). Set ca_file to the "
            "issuing CA's certificate, and use a host name that the server's certificate lists."
        )
    if is_about_our_certificate(f"{failure} {error}"):
        return "it asks for a client certificate, or refuses ours. Check `client_cert`."
    if failure:
        return (
            f"the TLS handshake failed ({failure.strerror or failure}). Check the port: ldaps:// is "
            "usually on 636, and ldap:// with start_tls on 389."
        )
    if type(error) is TimeoutError:
        return "it did not finish its answer in time. Check the server, or raise `timeout`."
    if not isinstance(error, LDAPException | OSError):
        return "its answer is not LDAP. Check the port in url."
    # OpenLDAP just hangs up on a certificate that it does not trust.
    if settings.client_cert and "terminated by server" in str(error):
        return "it hung up. Check that it trusts the CA of `client_cert`."
    return f"{error}. Check url (ldaps:// for port 636), and that the server is up."
