"""Puts into the machine's files what the tests need there, since it has no network."""

import shutil
import sys

from tests.support.manual import ROOT
from tests.support.scim import TOKEN
from tests.vm.image import run

RELEASE_1_0 = "c13f124"
APP = "http://127.0.0.1:8080/v2"
_APP_UNIT = f"""\
[Service]
ExecStart=/opt/app/bin/scim2-server --bearer-token {TOKEN}
[Install]
WantedBy=multi-user.target
"""
_PIP_OFFLINE = "[global]\nno-index = true\nfind-links = /root/wheels\n"


def add_software(root, work):
    """The checkout with its package in /root, release 1.0 ready for /opt/syncd, and a real SCIM server."""
    home = root / "root"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, home / name)
    package = max((ROOT / "dist").glob("syncd_*.deb"), key=lambda path: path.stat().st_mtime)
    (home / "dist").mkdir()
    shutil.copy(package, home / "dist")
    _repack_as_newer(package, work / "newer", home / "newer.deb")

    old = home / "release-1.0"
    old.mkdir()
    run("sh", "-c", f"git archive {RELEASE_1_0} | tar -x -C {old}", cwd=ROOT)
    for checkout in (old, ROOT):
        lock = checkout / "requirements.lock"
        run(sys.executable, "-m", "pip", "wheel", "-w", home / "wheels", "-c", lock, f"{checkout}[demo]", "hatchling")
    (root / "etc/pip.conf").write_text(_PIP_OFFLINE)
    _install(root, "/opt/app", "-c", "/root/requirements.lock", "scim2-server")
    _install(root, "/opt/syncd", "-c", "/root/release-1.0/requirements.lock", "syncd==1.0.0")
    (root / "opt/syncd").rename(old / "installed")
    (root / "etc/systemd/system/app.service").write_text(_APP_UNIT)
    run("systemctl", f"--root={root}", "enable", "app.service")


def _repack_as_newer(package, folder, newer):
    run("dpkg-deb", "-R", package, folder)
    run("sed", "-i", "s/^Version: .*/&+newer/", folder / "DEBIAN/control")
    run("dpkg-deb", "-Znone", "-b", folder, newer)


def _install(root, environment, *arguments):
    """Here, which is much quicker than in the emulator."""
    inside = [shutil.which("chroot", path="/usr/sbin:/usr/bin"), root]
    run(*inside, "/usr/bin/python3", "-m", "venv", environment, env={})
    run(*inside, f"{environment}/bin/pip", "install", *arguments, env={})
