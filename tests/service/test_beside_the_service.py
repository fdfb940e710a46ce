"""Commands warn where they see something else than the service does."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest

from syncd.commands.check import service
from syncd.settings import config
from tests.support.machine import unavailable
from tests.support.site import crowd, events


def test_a_config_that_the_daemon_has_not_loaded_is_named(scheduled):
    site, warning = scheduled, "still uses an earlier version"
    daemon = site.daemon()
    # While a run has writes in flight, `plan` needs the job's lock.
    site.until(lambda: events(daemon, "run"), "the first load")
    assert warning not in site("status").err
    site.users["protect"] = ["u1"]
    assert [warning in site(command).err for command in ("status", "plan", "check")] == [True] * 3
    site("reload", daemon.pid)
    assert warning not in site("status").err
    del site.users["protect"]
    daemon.kill()
    daemon.wait()
    assert warning not in site("status").err


def test_a_config_in_the_current_folder_does_not_hide_the_services_in_silence(site, tmp_path, monkeypatch):
    monkeypatch.setattr(config, "SEARCHED", (Path("syncd.yaml"), tmp_path / "service.yaml"))
    assert site("status").err == ""
    (tmp_path / "service.yaml").touch()
    assert "this command uses ./syncd.yaml" in site("status").err
    assert site("status", "-c", "syncd.yaml").err == ""


@pytest.fixture
def warnings(site, monkeypatch):
    """Of `check`, as if the site's config were the service's."""
    site.people = crowd(1)
    monkeypatch.setattr(config, "SEARCHED", (Path("syncd.yaml"), site.folder / "syncd.yaml"))
    return lambda: [one["message"] for one in site("check", "--json").json["checks"] if one["subject"] == "service"]


def test_check_names_what_the_sandbox_forbids(site, warnings, monkeypatch):
    monkeypatch.setattr(service, "_HIDDEN", [site.folder / "people.csv"])
    monkeypatch.setattr(service, "_USER", "root")
    state, schedule, export = warnings()
    assert ("may not write" in state, "`schedule`" in schedule, "cannot see" in export) == (True, True, True)
    monkeypatch.setattr(service, "_HIDDEN", [])
    monkeypatch.setattr(service, "_WRITABLE", site.folder)
    site.job["schedule"] = "every 1h"
    assert warnings() == []


def test_check_names_an_export_that_only_root_may_read(site, warnings, monkeypatch):
    if os.geteuid():
        unavailable("only root can act as another user")
    monkeypatch.setattr(service, "_HIDDEN", [])
    monkeypatch.setattr(service, "_USER", "nobody")
    site.save()
    with TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        export = Path(shutil.copy2(site.folder / "people.csv", folder))
        site.source["users"]["path"] = f"{folder}/peo*.csv"
        for mode in (0o644, 0o600):
            export.chmod(mode)
            assert any(f"may not read {export}" in one for one in warnings()) == (mode == 0o600)
