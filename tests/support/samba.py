"""A real Active Directory domain controller (Samba), on loopback. Its ports are fixed: run one at a time."""

import os
import signal
import subprocess
from pathlib import Path

import trustme

from tests.support.machine import eventually, listening, program, unavailable

DOMAIN = "DC=corp,DC=example,DC=test"
REALM = "corp.example.test"
PASSWORD = "Sample-Passw0rd"
PACKAGES = "samba samba-ad-dc samba-ad-provision samba-dsdb-modules samba-vfs-modules winbind"
_LDAP, _LDAPS = 389, 636


class Samba:
    """A new domain with the ordinary account `syncd`. Runs inside its `with` block."""

    url = "ldaps://127.0.0.1"

    def __init__(self, folder):
        self.folder = Path(folder)
        self.ca_file = self.folder / "ca.pem"
        self._config = self.folder / "dc/etc/smb.conf"
        tool = program("samba-tool", PACKAGES)
        if os.geteuid():
            unavailable("a Samba domain controller needs root")
        if listening(_LDAP) or listening(_LDAPS):
            unavailable(f"a Samba domain controller needs ports {_LDAP} and {_LDAPS}, which are in use")
        options = {
            "interfaces": "127.0.0.1",
            "bind interfaces only": "yes",
            "server services": "ldap",
            "pid directory": self.folder,
            "log file": self.folder / "samba.log",
            **self._certify(),
        }
        provision = [tool, "domain", "provision", f"--targetdir={self.folder / 'dc'}", f"--realm={REALM}"]
        provision += ["--domain=CORP", "--server-role=dc", "--dns-backend=NONE", "--host-ip=127.0.0.1"]
        provision += ["--host-name=dc1", f"--adminpass={PASSWORD}"]
        self._run([*provision, *(f"--option={name}={value}" for name, value in options.items())])
        self._run([tool, "user", "create", "syncd", PASSWORD, "-s", self._config])

    def _certify(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_file)
        pem = self.folder / "server.pem"
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
        pem.chmod(0o600)
        return {"tls keyfile": pem, "tls certfile": pem, "tls cafile": self.ca_file}

    def __enter__(self):
        log = self.folder / "output.log"
        with log.open("w") as output:
            self._process = subprocess.Popen(
                [program("samba", PACKAGES), "-i", "-s", self._config, "-M", "single"],
                stdin=subprocess.PIPE,  # Samba ends when this closes, so it cannot outlive the tests.
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        eventually(lambda: self._process.poll() is not None or listening(_LDAPS), "Samba to listen")
        assert self._process.poll() is None, log.read_text()
        return self

    def __exit__(self, *_):
        os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()

    def settings(self, **changes):
        """This server as an item of the config's `sources:`."""
        return {
            "type": "ldap",
            "url": self.url,
            "ca_file": str(self.ca_file),
            "bind_dn": f"syncd@{REALM}",
            "password": PASSWORD,
            "users": {"base": DOMAIN},
            "groups": {"base": DOMAIN},
            **changes,
        }

    def modify(self, ldif):
        """Applies LDIF as the administrator. A record without `changetype` is added."""
        login = ["-x", "-H", self.url, "-D", f"Administrator@{REALM}", "-w", PASSWORD]
        self._run([program("ldapmodify", "ldap-utils"), "-a", *login], ldif)

    def _run(self, command, text=None):
        environment = {**os.environ, "LDAPTLS_CACERT": str(self.ca_file)}
        done = subprocess.run(command, input=text, env=environment, capture_output=True, encoding="utf-8", check=False)
        assert done.returncode == 0, done.stderr
