"""A real 389 Directory Server on a loopback port, with its stock access rules and content sync."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.machine import SEARCH_PATH, eventually, free_port, listening, program, unavailable
from tests.support.slapd import ADMIN_PASSWORD, GROUPS, PASSWORD, PEOPLE, SUFFIX, entry, replacement

PACKAGE = "389-ds-base"
MANAGER = "cn=Directory Manager"
SYNC_FEATURE = "oid=1.3.6.1.4.1.4203.1.9.1.1,cn=features,cn=config"
_OWNER = "dirsrv"
_ANSWERS = """\
[general]
full_machine_name = localhost
start = False
systemd = False
selinux = False
[slapd]
instance_name = test
port = {port}
root_password = {password}
self_sign_cert = False
db_home_dir = {folder}/root/var/lib/dirsrv/slapd-test/db
[backend-userroot]
suffix = {suffix}
sample_entries = yes
"""
SWITCHES = {
    "cn=config": {"nsslapd-listenhost": "127.0.0.1"},
    "cn=Retro Changelog Plugin,cn=plugins,cn=config": {
        "nsslapd-pluginEnabled": "on",
        "nsslapd-attribute": "nsuniqueid:targetUniqueId",
    },
    "cn=Content Synchronization,cn=plugins,cn=config": {"nsslapd-pluginEnabled": "on"},
}


def account_dn(name):
    return f"cn={name},ou=services,{SUFFIX}"


def account(name, **attributes):
    """An ordinary account to bind as."""
    return entry(account_dn(name), objectClass="person", cn=name, sn=name, userPassword=PASSWORD, **attributes)


def user(uid, under=PEOPLE, **attributes):
    """As `dsidm user create` makes one, which is what the stock access rules show."""
    classes = ["nsPerson", "nsAccount", "nsOrgPerson", "posixAccount"]
    usual = {"uid": uid, "cn": uid, "displayName": uid, "uidNumber": "1000", "gidNumber": "1000"}
    return entry(f"uid={uid},{under}", objectClass=classes, homeDirectory=f"/home/{uid}", **{**usual, **attributes})


class Ds389:
    """Has the ordinary account `syncd`. Runs inside its `with` block."""

    def __enter__(self):
        self._server = program("ns-slapd", PACKAGE)
        if os.geteuid():
            unavailable("389 Directory Server needs root, to keep its set-up off the network")
        # Not under pytest's folder, which only root may enter.
        self._folder = Path(tempfile.mkdtemp(prefix="syncd-389-"))
        self._config = self._folder / "root/etc/dirsrv/slapd-test"
        self._process = None
        self.port = free_port()
        self.url = f"ldap://127.0.0.1:{self.port}"
        try:
            self._create()
            self._configure()
            self._start()
            self.modify(account("syncd"))
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._process:
            self._process.kill()
            self._process.wait()
        shutil.rmtree(self._folder)

    def _as_owner(self, *command):
        environment = [f"PATH={self._folder}/bin:{SEARCH_PATH}", f"HOME={self._folder}"]
        become = [program("setpriv", "util-linux"), f"--reuid={_OWNER}", f"--regid={_OWNER}", "--clear-groups"]
        return [*become, "env", "-i", *environment, *map(str, command)]

    def _create(self):
        folder = self._folder
        shutil.chown(folder, _OWNER, _OWNER)
        answers = _ANSWERS.format(port=self.port, password=ADMIN_PASSWORD, suffix=SUFFIX, folder=folder)
        (folder / "answers.inf").write_text(answers)
        self._run(self._as_owner("dscreate", "ds-root", folder / "root", folder / "bin"))
        # The set-up starts the server on every interface, so it gets a network of its own.
        create = shlex.join(self._as_owner("dscreate", "from-file", folder / "answers.inf"))
        script = f"{program('ip', 'iproute2')} link set lo up && exec {create}"
        self._run([program("unshare", "util-linux"), "--net", "sh", "-c", script])

    def _configure(self):
        file = self._config / "dse.ldif"
        records = file.read_text().replace("\n ", "").split("\n\n")
        for dn, attributes in SWITCHES.items():
            [position] = [n for n, record in enumerate(records) if re.search(f"(?im)^dn: {dn}$", record)]
            for name, value in attributes.items():
                records[position] = re.sub(f"(?i)\n{name}: .*", "", records[position]) + f"\n{name}: {value}"
        file.write_text("\n\n".join(records))

    def _start(self):
        log = self._folder / "output.log"
        command = self._as_owner(self._server, "-d", "0", "-D", self._config, "-i", self._folder / "pid")
        with log.open("w") as output:
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
        eventually(lambda: self._process.poll() is not None or listening(self.port), "389 DS to listen", 60)
        assert self._process.poll() is None, log.read_text()

    def settings(self, account="syncd", **changes):
        """This server as an item of the config's `sources:`."""
        return {
            "type": "ldap",
            "url": self.url,
            "bind_dn": account_dn(account),
            "password": PASSWORD,
            "users": {"base": PEOPLE},
            "groups": {"base": GROUPS},
            **changes,
        }

    def modify(self, ldif):
        """Applies LDIF as the Directory Manager. A record without `changetype` is added."""
        login = ["-x", "-H", self.url, "-D", MANAGER, "-w", ADMIN_PASSWORD]
        self._run([program("ldapmodify", "ldap-utils"), "-a", *login], ldif)

    def replace(self, dn, **attributes):
        self.modify(replacement(dn, **attributes))

    def dsidm(self, *arguments):
        """The server's own tool for accounts and roles."""
        login = ["-D", MANAGER, "-w", ADMIN_PASSWORD, "-b", SUFFIX, self.url]
        self._run(self._as_owner("dsidm", *login, *arguments))

    def _run(self, command, text=None):
        done = subprocess.run(command, input=text, cwd=self._folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
