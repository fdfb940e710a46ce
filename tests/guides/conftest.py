import os
import re
import shlex
import subprocess

import pytest

from tests.support.machine import eventually
from tests.support.manual import Page
from tests.support.scim import TOKEN
from tests.support.site import events, syncd


def wait_for_run(site, daemon, number):
    """A start and a reload each cause one, which a reader's next command would not overtake."""
    eventually(lambda: len(events(daemon, "run")) >= number, "the daemon's run")
    eventually(lambda: not site.is_busy("etc/syncd/syncd.yaml"), "the job's lock")


class Host:
    """A machine with the package, whose root is the site's folder. A plain daemon stands in for the service."""

    def __init__(self, site):
        self.site = site
        site.save()
        (site.folder / "syncd.yaml").unlink()
        for folder in ("etc/syncd/credentials", "var/lib/syncd"):
            (site.folder / folder).mkdir(parents=True)

    def _within(self, text):
        return re.sub(r"(?<![\w-])/(?=etc/syncd|var/lib/syncd|srv/)", f"{self.site.folder}/", text)

    def write(self, path, text):
        (self.site.folder / path.lstrip("/")).write_text(self._within(text))

    def attempt(self, command):
        command = self._within(command).replace("sudo ", "")
        if command == "systemctl enable --now syncd":
            wait_for_run(self.site, self.site.daemon(), 1)
            return 0, ""
        if command == "systemctl reload syncd":
            daemon = self.site.processes[-1]
            earlier, result = len(events(daemon, "run")), self.attempt(f"syncd reload {daemon.pid}")
            wait_for_run(self.site, daemon, earlier + 1)
            return result
        if not command.startswith("syncd "):
            done = subprocess.run(command, shell=True, cwd=self.site.folder, capture_output=True, text=True)
            return done.returncode, done.stdout + done.stderr
        command, _, file = command.partition(" > ")
        result = syncd(*shlex.split(command)[1:], folder=self.site.folder, stdin="y\n")
        if file:
            (self.site.folder / file).write_text(result.out)
        return result.code, result.out + "".join(line for line in result.err.splitlines(True) if line[0] != "{")


@pytest.fixture
def guide(monkeypatch):
    """Opens a guide on a site, with the site's server as the app."""
    hosts = {}

    def open_guide(name, site, own=None, **credentials):
        if site not in hosts:
            hosts[site] = Host(site)
        monkeypatch.setenv("SYNCD_CONFIG", os.fspath(site.folder / "etc/syncd/syncd.yaml"))
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", os.fspath(site.folder / "etc/syncd/credentials"))
        secrets = {"app_token": TOKEN} | credentials
        edits = {f"/etc/syncd/credentials/{name.replace('_', '-')}": secret for name, secret in secrets.items()}
        own = {"https://app.example.com/scim/v2": site.target["url"]} | (own or {})
        return Page(f"docs/guides/{name}.md", hosts[site], own, edits)

    return open_guide
