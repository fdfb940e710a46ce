"""A wrong clock, on this machine or on the target, ends no grace period and prunes nothing."""

import time
from email.utils import formatdate

import pytest

from tests.support.http import refuse
from tests.support.site import crowd

DAY = 86400
TRUE_TIME = time.time


@pytest.fixture
def clocks(site, monkeypatch):
    """Sets how many days this machine and the target are ahead."""
    ahead = {"here": 0, "there": 0}

    def dated(request, forward):
        answer = forward()
        answer.headers["Date"] = formatdate(TRUE_TIME() + ahead["there"] * DAY, usegmt=True)
        return answer

    site.front.on(dated, "GET")
    monkeypatch.setattr(time, "time", lambda: TRUE_TIME() + ahead["here"] * DAY)
    site.users["delete_after"] = "30d"
    site.load(crowd(3))
    site.load(crowd(2))
    return lambda here, there: ahead.update(here=here, there=there)


@pytest.mark.parametrize(("here", "there"), [(730, 0), (0, 730), (-730, 0), (0, -730)])
def test_one_wrong_clock_changes_nothing_but_the_notices(site, clocks, here, there):
    clocks(here, there)
    site.people = crowd(1)
    wrong = site.run()
    assert (wrong.counts, "730 days" in wrong.job["notices"][0]) == ({"disable": 1}, True)
    clocks(0, 0)
    right = site.run()
    assert (right.counts, right.job["notices"], site.status()["last_run"]["run"]) == ({}, [], right.run)
    assert {entry["run"] for entry in site.journal()} == {"1", "2", wrong.run}
    clocks(29, 29)
    site.assert_quiet()
    clocks(31, 31)
    assert site.run().counts == {"delete": 2}


def test_the_journal_is_pruned_only_by_a_run_that_has_heard_the_target(site, clocks):
    clocks(730, 730)
    site.front.stop()
    site.run(code=1)
    assert len(site.journal()) == 4
    site.front.start()
    site.run()
    assert [entry["op"] for entry in site.journal()] == ["delete"]


def test_a_run_beside_a_fast_target_can_be_undone(site, clocks):
    clocks(0, 1)
    site.people = crowd(1)
    site("undo", site.run().run, "--yes")
    assert site.server.active() == {"u1", "u2"}


def test_a_wrong_clock_puts_off_no_retry(site, clocks):
    clocks(730, 0)
    site.people = crowd(1)
    site.front.on(refuse(400), "PATCH")
    for _ in range(2):
        site.run(code=1)
    clocks(0, 0)
    site.front.rules.pop()
    assert site.run("--scheduled").counts == {"disable": 1}


def test_strict_holds_what_a_wrong_today_would_do(site, clocks):
    site.job["guard"], site.users["where"] = {"strict": True}, "not title | date > today"
    site.people["9"] = crowd(9, title="2026-01-01")["9"]
    clocks(0, -36500)
    assert "the mapping reads `today`" in site.run(code=3).job["held"][0]


def test_a_clock_that_jumps_does_not_start_the_days_sum_anew(site, clocks):
    site.load(crowd(40))
    site.job["guard"] = {"strict": True}
    site.load(crowd(36))
    clocks(2, 0)
    site.people = crowd(32)
    site.run(code=3)
