"""What `status`, the page and `check` say of a watch."""

import sqlite3
from contextlib import closing

import pytest

from connectors.csv.source import CsvSource
from syncd.connector import Source
from tests.support.site import crowd
from tests.support.slapd import Slapd, person

SYNC = "content sync (RFC 4533) with listings"


@pytest.fixture
def slapd(tmp_path):
    with Slapd(tmp_path / "slapd", [person("ann")], syncprov=True) as server:
        yield server


def watch_directory(site, slapd):
    site.config["sources"]["hr"] = slapd.settings()
    site.job |= {"watch": True, "users": {}}
    site.save()


def until_it_is(site, status):
    site.until(lambda: site.status()["watches"][0]["status"] == status, f"a watch that is {status}")
    [watch] = site.status()["watches"]
    return watch


def finding(site, code=0):
    [found] = [one for one in site("check", "--json", code=code).json["checks"] if one["subject"] == "watch hr"]
    return found["status"], found["message"]


def test_status_follows_a_watch_through_its_life(site_on_either, slapd, web):
    site = site_on_either
    watch_directory(site, slapd)
    assert "hr is not watched. Is the daemon running?" in site("status").out
    daemon = site.daemon()
    watch = until_it_is(site, "watching")
    assert (watch["source"], watch["method"], watch["error"]) == ("hr", SYNC, None)
    assert "a change of access rules" in watch["blind_spots"]
    for shown in (site("status").out, web.get("/").text):
        assert f"by {SYNC}" in shown
        assert "It cannot see: an entry that the bind account can no longer see" in shown
    slapd.stop()
    assert slapd.url in until_it_is(site, "dropped")["error"]
    for shown in (site("status").out, web.get("/jobs/staff").text):
        assert "DROPPED since" in shown
    slapd.start()
    assert until_it_is(site, "watching")["error"] is None
    daemon.terminate()
    assert daemon.wait() == 0
    assert site.status()["watches"][0]["status"] == "stopped"


def test_the_watch_of_a_killed_daemon_goes_stale(site):
    site.people, site.job["watch"] = crowd(1), True
    daemon = site.daemon()
    assert until_it_is(site, "watching")["method"] == "the size and time of its files"
    daemon.kill()
    daemon.wait()
    with closing(sqlite3.connect(site.folder / "state.db")) as state, state:
        state.execute("UPDATE watch SET confirmed_at = confirmed_at - 91")
    assert site.status()["watches"][0]["status"] == "stopped"


def test_a_job_that_does_not_watch_has_no_watches(site):
    site.load(crowd(1))
    assert site.status()["watches"] == []


def test_check_names_the_method_or_why_there_is_none(site, slapd):
    watch_directory(site, slapd)
    for_now = "an entry that the bind account can no longer see, until the next listing"
    always = "a change of access rules; an expiry date that passes"
    assert finding(site) == ("ok", f"by {SYNC}. It cannot see: {for_now}; {always}.")
    slapd.stop()
    status, message = finding(site, code=1)
    assert (status, message.startswith("it does not start: cannot connect")) == ("warning", True)


def test_check_does_not_wait_for_a_source_that_only_has_watch(site, monkeypatch):
    monkeypatch.setattr(CsvSource, "follow", Source.follow)
    site.people, site.job["watch"] = crowd(1), True
    assert finding(site) == ("ok", "the source does not say how it watches")
