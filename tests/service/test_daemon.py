"""The real daemon, as a process."""

import os
import signal
import socket
import time
from threading import Event, Timer

import pytest

from syncd.service.watchers import Debouncer
from tests.support.http import Front
from tests.support.machine import eventually
from tests.support.scim import RealScim
from tests.support.site import crowd, events, more_runs
from tests.support.slapd import LOCKED, Slapd, person, person_dn


def test_it_follows_its_source_through_an_outage_and_a_pause(scheduled):
    site = scheduled
    daemon = site.daemon()
    site.until(lambda: len(site.server.active()) == 6, "the first load")
    site.until(lambda: site.status()["next_run"], "the next run's time")
    site.front.stop()
    del site.people["1"]
    site.until(lambda: site.status()["status"] == "failed", "the failure to show")
    site.front.start()
    site.until(lambda: "u1" not in site.server.active(), "the leaver")
    site("pause", "staff")
    site.until(lambda: not site.is_busy(), "the run under way")
    del site.people["2"]
    site.save()
    time.sleep(2.5)
    assert "u2" in site.server.active()
    site("resume", "staff")
    site.until(lambda: "u2" not in site.server.active(), "the second leaver")
    daemon.terminate()
    assert (daemon.wait(), site.status()["next_run"]) == (0, None)


def test_a_stuck_job_neither_overlaps_itself_nor_holds_up_another(scheduled):
    site, release = scheduled, Event()
    with Front(RealScim()) as slow:
        slow.on(lambda request, forward: (release.wait(), forward())[1])
        site.config["targets"]["slow"] = slow.application.target_settings(slow.origin)
        site.config["jobs"] = {"stuck": site.job | {"target": "slow"}, "staff": site.job}
        daemon = site.daemon()
        more_runs(daemon, 4)
        assert ({line["job"] for line in events(daemon, "run")}, len(slow.requests)) == ({"staff"}, 1)
        assert "already running" in site.run("stuck", code=1).errors[None]
        release.set()
        site.until(lambda: len(slow.application.active()) == 6, "the stuck job")


def test_it_waits_for_a_run_by_hand(scheduled):
    site, release = scheduled, Event()
    site.job["schedule"] = "every 1h"
    site.front.on(lambda request, forward: (release.wait(), forward())[1], "POST", times=1)
    by_hand = site.spawn("run")
    eventually(site.front.writes, "the run by hand")
    daemon = site.daemon()
    time.sleep(1)
    release.set()
    assert by_hand.wait() == 0
    [line] = site.until(lambda: events(daemon, "run"), "the run at start")
    assert (line["status"], line["unchanged"]) == ("ok", 7)


def test_sigterm_records_the_requests_in_flight(scheduled):
    site, release = scheduled, Event()
    site.target |= {"concurrency": 2, "bulk": False}
    site.people = crowd(30)
    site.front.on(lambda request, forward: (release.wait(), forward())[1], "POST")
    daemon = site.daemon()
    site.until(lambda: len(site.front.writes()) == 2, "two requests")
    daemon.terminate()
    site.until(lambda: events(daemon, "stopping"), "the stop to begin")
    Timer(0.5, release.set).start()
    assert daemon.wait() == 0
    assert [entry["status"] for entry in site.journal()] == ["ok", "ok"]
    assert len(site.server.users()) == 2


def test_sighup_reloads_config_and_secrets_and_keeps_the_old_on_a_fault(scheduled):
    site, token = scheduled, scheduled.folder / "token"
    token.write_text(site.target["auth"]["bearer"])
    site.target["auth"] = {"bearer": {"file": "token"}}
    daemon = site.daemon()
    site.map["title"] = "{{ broken"
    site.people["1"]["first"] = "New"
    site.save()
    daemon.send_signal(signal.SIGHUP)
    [refusal] = site.until(lambda: events(daemon, "reload refused"), "the refusal")
    assert "syncd.yaml:" in refusal["error"]
    site.until(lambda: site.server.users().get("u1", {}).get("givenName") == "New", "the old config's run")
    site.map["title"] = "Reloaded"
    site.job["schedule"] = "every 1h"
    site.server.bearer_tokens = {"rotated-sample-token"}
    token.write_text("rotated-sample-token")
    site.save()
    daemon.send_signal(signal.SIGHUP)
    site.until(lambda: site.server.raw_user("u1").get("title") == "Reloaded", "the new config's run")


@pytest.mark.parametrize("abstract", [False, True])
def test_the_notify_protocol(scheduled, abstract):
    name = f"@syncd-test-{os.getpid()}" if abstract else str(scheduled.folder / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name.replace("@", "\0"))
        listener.settimeout(30)
        daemon = scheduled.daemon(env={"NOTIFY_SOCKET": name, "WATCHDOG_USEC": "300000"})

        def heard(skipping=None):
            while (first := listener.recv(4096).decode().split("\n")[0]) == skipping:
                pass
            return first

        assert [heard() for _ in range(3)] == ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
        daemon.send_signal(signal.SIGHUP)
        assert [heard("WATCHDOG=1"), heard("WATCHDOG=1")] == ["RELOADING=1", "READY=1"]
        daemon.terminate()
        assert (heard("WATCHDOG=1"), daemon.wait()) == ("STOPPING=1", 0)


def test_a_watched_file_needs_no_tick(scheduled):
    site = scheduled
    site.job |= {"schedule": "0 0 1 1 *", "watch": True}
    site.daemon()
    site.until(lambda: len(site.server.active()) == 6, "the first load")
    del site.people["1"]
    site.until(lambda: "u1" not in site.server.active(), "the leaver")


def test_a_watched_directory_is_followed_across_its_restart(site, tmp_path):
    with Slapd(tmp_path / "slapd", [person(uid) for uid in ("ann", "bob", "cy")], syncprov=True) as slapd:
        site.config["sources"]["hr"] = slapd.settings()
        site.job |= {"watch": True, "users": {}}
        daemon = site.daemon()
        site.until(lambda: len(site.server.active()) == 3, "the first load")
        slapd.replace(person_dn("ann"), **LOCKED)
        site.until(lambda: site.server.active() == {"bob", "cy"}, "the lock")
        slapd.stop()
        site.until(lambda: events(daemon, "watch dropped"), "the drop")
        slapd.start()
        slapd.delete(person_dn("bob"))
        site.until(lambda: site.server.active() == {"cy"}, "the deletion")


def test_a_burst_is_one_request():
    fired = []
    changed = Debouncer(lambda: fired.append(True))
    for _ in range(100):
        changed()
    eventually(lambda: fired, "the burst's end")
    time.sleep(0.5)
    assert len(fired) == 1


def test_a_scheduled_reconcile_repairs(scheduled):
    site = scheduled
    site.run()
    site.job |= {"schedule": "every 1h", "reconcile": {"schedule": "every 1s", "repair": True}}
    site.daemon()
    site.server.set_active("u1", False)
    site.until(lambda: "u1" in site.server.active(), "the repair")


def test_a_config_with_nothing_to_do_is_refused(site):
    process = site.spawn("daemon")
    assert (process.wait(), "no job has a `schedule`" in process.log.read_text()) == (2, True)


def test_a_change_during_a_pause_is_made_after_it(site):
    site.people, site.job["watch"] = crowd(2), True
    site("pause", "staff")
    site.daemon()
    time.sleep(1)
    assert site.server.users() == {}
    site("resume", "staff")
    site.until(lambda: len(site.server.users()) == 2, "the run that was put off")


def test_a_reload_adds_removes_and_reruns_jobs(site_on_either):
    site = site_on_either
    site.people, site.job["schedule"] = crowd(2), "every 3650d"
    site.config["jobs"]["old"] = site.job | {"users": {"where": "false", "map": site.map}}
    daemon = site.daemon()
    site.until(lambda: len(events(daemon, "run")) == 2, "both jobs")
    site.config["jobs"]["new"] = site.config["jobs"].pop("old")
    site.users["where"] = "login != 'u2'"
    site.save()
    daemon.send_signal(signal.SIGHUP)
    site.until(lambda: {line["job"] for line in events(daemon, "run")[2:]} == {"staff", "new"}, "the changed jobs")
    assert site.server.active() == {"u1"}


def test_the_daemon_carries_out_a_block_once_the_target_is_back_and_an_alert_goes_out(scheduled, inbox):
    site = scheduled
    site.job["schedule"], site.config["alerts"] = "0 0 1 1 *", {"urls": [inbox.url]}
    site.run()
    site.front.stop()
    site("block", "u1", "--yes", "--reason", "lost laptop", code=1)
    assert inbox.titles() == ["syncd: u1 is blocked"]
    assert all(words in inbox.requests[0].json["message"] for words in ("lost laptop", "STILL HAS ACCESS"))
    site.daemon()
    site.front.start()
    site.until(lambda: "u1" not in site.server.active() | site.server.groups()["a"], "the block")
