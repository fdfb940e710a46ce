"""The TLS settings that HTTP and LDAP share: whom syncd trusts, and the certificate that it shows."""

import os
import ssl
from typing import Self

from pydantic import model_validator

from syncd.connector import ConfigError, ConfigPath, Secret, Settings


class TlsSettings(Settings):
    ca_file: ConfigPath | None = None
    """A PEM file with the CA certificates that syncd trusts for this server, instead of the system's."""
    client_cert: ConfigPath | None = None
    """A certificate (PEM) with which syncd proves who it is."""
    client_key: Secret | None = None
    """Its private key (PEM), unless that is in the same file."""
    client_key_passphrase: Secret | None = None
    """The passphrase of that key, if it is encrypted."""

    @model_validator(mode="after")
    def _has_a_certificate_for_its_key(self) -> Self:
        if (self.client_key or self.client_key_passphrase) and not self.client_cert:
            raise ValueError("a `client_key` needs its certificate. Add `client_cert`")
        return self


def tls_context(settings: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise ConfigError(
            f"cannot use the ca_file {settings.ca_file}: {cause}. Give the CA's certificate as PEM (Base-64) text."
        ) from None
    # As before Python 3.13, whose strict profile refuses the certificates that Samba and many in-house CAs make.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.client_cert:
        _add_certificate(context, settings)
    return context


def _add_certificate(context: ssl.SSLContext, settings: TlsSettings) -> None:
    assert settings.client_cert
    # Given none, OpenSSL would ask on the terminal.
    passphrase = settings.client_key_passphrase.reveal() if settings.client_key_passphrase else ""
    # OpenSSL takes a key only from a file. This one is never on a disk.
    with os.fdopen(os.memfd_create("client key"), "w") as key:
        key.write(settings.client_key.reveal() + "\n" if settings.client_key else "")
        key.flush()
        try:
            key_file = f"/proc/self/fd/{key.fileno()}" if settings.client_key else None
            context.load_cert_chain(settings.client_cert, key_file, passphrase)
        except ssl.SSLError as error:
            cause = "they do not belong together" if "MISMATCH" in str(error) else "one is not PEM, or cannot be opened"
            raise ConfigError(
                f"cannot use the client_cert {settings.client_cert} with its key: {cause}. Give the key as "
                "`client_key: {file: PATH}`, with a `client_key_passphrase` if it has one."
            ) from None
        except OSError as error:
            raise ConfigError(
                f"cannot read the client_cert {settings.client_cert}: {error.strerror}. Check it."
            ) from None


def is_about_our_certificate(failure: str) -> bool:
    """Whether the server has ended a handshake for the lack of a client certificate, or for a bad one."""
    return any(
        f"ALERT_{word}" in failure for word in ("CERTIFICATE", "BAD_CERTIFICATE", "UNKNOWN_CA", "UNSUPPORTED_CERT")
    )
