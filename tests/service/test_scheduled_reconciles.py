"""A scheduled reconcile is no run, and its trouble is seen all the same."""

import time
from threading import Event

from tests.support.http import refusal, refuse
from tests.support.site import crowd, events, more_runs

FAILED = "syncd: job staff failed in reconciling"


def reconciling(site, inbox, listing, every="1h"):
    """Starts a daemon. `listing` is called before the target answers a reconcile, and may give a refusal."""

    def before_a_listing(request, forward):
        is_listing = int(request.query.get("count", 0)) > 1 and "filter" not in request.query
        return (is_listing and listing()) or forward()

    site.load(crowd(2))
    site.job |= {"schedule": "every 1s", "reconcile": {"schedule": f"every {every}"}}
    site.config["alerts"] = {"urls": inbox.url, "heartbeat": f"{inbox.origin}/alive"}
    site.front.on(before_a_listing, "GET", "/Users")
    return site.daemon()


def beats_on(daemon, inbox):
    more_runs(daemon, 1)
    before = len(inbox.requests)
    more_runs(daemon)
    return any(request.path == "/alive" for request in inbox.requests[before:])


def reconcile_by_hand(site):
    site.until(lambda: site("reconcile", code=None).code == 0, "a reconcile between two runs")


def test_a_failure_shows_everywhere_until_one_gets_through_and_the_next_is_news(site_on_either, inbox, web):
    site, answers = site_on_either, [refusal(403)]
    daemon = reconciling(site, inbox, lambda: answers[-1])
    assert site.until(inbox.titles, "the alert") == [FAILED]
    status = site.status()
    assert (status["status"], "403" in status["reconcile_failure"], beats_on(daemon, inbox)) == ("failed", True, False)
    assert 'syncd_failed{sync_job="staff"} 1.0' in web.get("/metrics").text
    assert all("403" in text for text in (site("status").out, web.get("/").text))
    answers.append(None)
    reconcile_by_hand(site)
    assert (site.status()["status"], beats_on(daemon, inbox)) == ("ok", True)
    daemon.terminate()
    daemon.wait()
    answers.append(refusal(403))
    site.job["reconcile"] = {"schedule": "every 2s"}
    daemon = site.daemon()
    site.until(lambda: events(daemon, "reconcile")[1:] and inbox.titles()[1:], "two more failures")
    assert inbox.titles() == [FAILED] * 2


def kill_one(site, inbox):
    has_begun, release = Event(), Event()
    daemon = reconciling(site, inbox, lambda: (has_begun.set(), release.wait(60), None)[2])
    assert has_begun.wait(60)
    assert site.status()["reconcile_failure"] is None
    daemon.kill()
    daemon.wait()
    release.set()


def test_one_that_is_killed_is_a_failure(site_on_either, inbox):
    kill_one(site_on_either, inbox)
    assert "was killed" in site_on_either.until(lambda: site_on_either.status()["reconcile_failure"], "the lock's end")


def test_the_next_daemon_tells_of_one_that_was_killed(site, inbox):
    kill_one(site, inbox)
    site.job["reconcile"] = {"schedule": "0 2 1 1 *"}
    daemon = site.daemon()
    assert site.until(inbox.titles, "the alert") == [FAILED]
    assert not beats_on(daemon, inbox)
    reconcile_by_hand(site)
    assert (site.status()["status"], inbox.titles()) == ("ok", [FAILED])


def test_one_that_a_stop_cuts_short_is_no_failure(site, inbox):
    has_begun, release = Event(), Event()
    daemon = reconciling(site, inbox, lambda: (has_begun.set(), release.wait(60), None)[2])
    assert has_begun.wait(60)
    daemon.terminate()
    assert (daemon.wait(30), site.status()["reconcile_failure"]) == (0, None)
    release.set()


def test_a_look_by_hand_does_not_make_up_for_a_repair_that_failed(site, inbox):
    site.load(crowd(2))
    site.server.change("u1", "name.familyName", "Drifted")
    site.job["reconcile"], site.config["alerts"] = {"schedule": "every 1h", "repair": True}, {"urls": inbox.url}
    site.front.on(refuse(401), "write")
    daemon = site.daemon()
    site.until(lambda: FAILED in inbox.titles(), "the alert")
    daemon.terminate()
    daemon.wait()
    site("reconcile", code=4)
    assert "`syncd reconcile staff --repair` tries it again" in site("status").out
    site("pause", "staff")
    assert "`syncd reconcile staff` tries it again" in site("status").out
    assert "A repair would run it" in site("reconcile", code=4).out
    site("resume", "staff")
    site.front.rules.clear()
    site("reconcile", "--repair")
    assert site.status()["status"] == "ok"


def test_one_that_stays_slow_is_told_once(site, inbox):
    seconds = [6]
    site.job["overdue_after"] = "3s"
    daemon = reconciling(site, inbox, lambda: time.sleep(seconds[-1]), every="10s")
    site.until(lambda: site.status()["overdue"], "the job to be overdue")
    site.until(lambda: events(daemon, "reconciled")[1:], "two slow ones", 60)
    assert inbox.titles() == ["syncd: job staff is overdue in reconciling"]
    seconds.append(0)
    site.until(lambda: inbox.titles()[1:], "the recovery")
    assert inbox.titles()[1:] == ["syncd: job staff is no longer overdue in reconciling"]
