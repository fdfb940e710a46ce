"""Signs a GET for an OCI API with a user's API key, as in draft-cavage-http-signatures-08."""

from base64 import b64encode
from email.utils import formatdate
from functools import partial
from urllib.parse import urlsplit

from connectors.scim.settings import OciAudit
from syncd.connector import ConfigError


class Signer:
    def __init__(self, settings: OciAudit) -> None:
        # Only `reconcile` needs the library, which is slow to load.
        from cryptography.exceptions import UnsupportedAlgorithm
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric import padding, rsa

        passphrase = settings.passphrase.reveal().encode() if settings.passphrase else None
        try:
            key = serialization.load_pem_private_key(settings.private_key.reveal().encode(), passphrase)
        except (ValueError, TypeError, UnsupportedAlgorithm):
            key = None
        if not isinstance(key, rsa.RSAPrivateKey):
            raise ConfigError(
                "`oci_audit.private_key` cannot be opened. Give the private RSA key in PEM, as {file: PATH}, and a "
                "`passphrase` only if it has one."
            )
        self._sign = partial(key.sign, padding=padding.PKCS1v15(), algorithm=hashes.SHA256())
        self._key_id = f"{settings.tenancy}/{settings.user}/{settings.fingerprint}"

    def headers(self, url: str, now: float) -> dict[str, str]:
        parts, date = urlsplit(url), formatdate(now, usegmt=True)
        target = f"{parts.path}?{parts.query}" if parts.query else parts.path
        signed = {"date": date, "(request-target)": f"get {target}", "host": parts.netloc}
        signature = b64encode(self._sign("\n".join(f"{name}: {value}" for name, value in signed.items()).encode()))
        parameters = {
            "algorithm": "rsa-sha256",
            "headers": " ".join(signed),
            "keyId": self._key_id,
            "signature": signature.decode(),
            "version": "1",
        }
        listed = ",".join(f'{name}="{value}"' for name, value in parameters.items())
        return {"Date": date, "Authorization": f"Signature {listed}"}
