"""What the units rely on. `make test-vm` tries the units themselves."""

import os
import pwd
import subprocess
from threading import Event

import pytest

from syncd.settings import secret
from tests.support.machine import free_port
from tests.support.site import events, syncd


def test_reload_gives_the_daemons_own_answer(scheduled):
    site = scheduled
    daemon = site.daemon()

    def reload():
        site.save()
        return syncd("reload", daemon.pid, folder=site.folder)

    del site.job["schedule"]
    assert (reload().code, "no job has a `schedule`" in reload().err) == (2, True)
    site.job["schedule"], site.config["state"] = "every 1h", "other.db"
    assert "Restart the daemon" in reload().err
    del site.config["state"]
    site.config["http"] = {"listen": f"127.0.0.1:{site.front.port}", "token": "sample-token"}
    assert "cannot listen" in reload().err
    site.config["http"]["listen"] = f"127.0.0.1:{free_port()}"
    assert (reload().code, len(events(daemon, "reloaded"))) == (0, 1)
    daemon.kill()
    daemon.wait()
    assert reload().code == 1


def test_a_reload_that_waits_for_a_secret_holds_up_no_stop(scheduled):
    site = scheduled
    daemon = site.daemon()
    site.target["auth"] = {
        "bearer": {"command": ["sh", "-c", "touch asked; while test -d /proc/$PPID; do sleep 0.1; done"]}
    }
    asker = site.spawn("reload", str(daemon.pid))
    site.until((site.folder / "asked").exists, "the secret's command")
    daemon.terminate()
    assert (daemon.wait(), events(daemon, "reload refused"), asker.wait()) == (0, [], 1)


@pytest.mark.parametrize("name", ["app-token", "syncd_app-token"])
def test_a_credential_is_found_as_systemd_names_it(site, monkeypatch, name):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(site.folder))
    token, site.target["auth"] = site.target["auth"]["bearer"], {"bearer": {"credential": "app-token"}}
    assert f"Put it in {secret.CREDENTIALS}/app-token" in site("check", "--offline", code=2).err
    (site.folder / name).write_text(token)
    site("check")


def test_a_new_credential_wins_over_one_left_in_the_credstore(site, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(site.folder))
    (site.folder / "app-token").write_text("expired-token")
    (site.folder / "syncd_app-token").write_text(site.target["auth"]["bearer"])
    site.target["auth"] = {"bearer": {"credential": "app-token"}}
    assert "takes the credentials" in site("check").out


def under_journald(site, *arguments):
    """The process, and its log."""
    log = site.folder / "journal"
    site.save()
    with log.open("w") as stream:
        about = os.fstat(stream.fileno())
        env = {"JOURNAL_STREAM": f"{about.st_dev}:{about.st_ino}"}
        return site.spawn(*arguments, env=env, stderr=stream, stdout=subprocess.DEVNULL), log


def test_an_error_at_the_start_has_the_priority_of_an_error(scheduled):
    scheduled.job |= {"shedule": "every 1s", "wach": True}
    daemon, log = under_journald(scheduled, "daemon")
    assert (daemon.wait(), [line[:10] for line in log.read_text().splitlines()]) == (2, ["<3>error: "] * 2)


@pytest.mark.parametrize("command", [["daemon"], ["run", "--scheduled"]], ids=["daemon", "timer"])
def test_a_stop_in_mid_run_is_no_error(scheduled, command):
    site, release = scheduled, Event()
    site.target |= {"concurrency": 1, "bulk": False}
    site.front.on(lambda request, forward: (release.wait(0.5), forward())[1], "POST")
    process, log = under_journald(site, *command)
    site.until(site.front.writes, "the run")
    process.terminate()
    process.wait()
    assert site.status()["status"] == "stopped"
    assert {line[:3] for line in log.read_text().splitlines()} <= {"<6>", "<4>"}


def test_a_state_that_root_makes_belongs_to_the_owner_of_its_folder(scheduled):
    if os.geteuid() != 0:
        pytest.skip("only root can give a file away")
    service, folder = pwd.getpwnam("nobody"), scheduled.folder / "var"
    folder.mkdir()
    os.chown(folder, service.pw_uid, service.pw_gid)
    scheduled.config["state"] = "var/state.db"
    scheduled.run()
    assert {path.owner() for path in folder.rglob("*")} == {"nobody"}
