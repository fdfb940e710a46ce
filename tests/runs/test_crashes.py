"""Lost replies, signals and kill -9: the next run ends right, with no duplicate."""

import signal
import time
from threading import Event, Timer

import pytest

from tests.support.http import lose_reply, lose_request, refusal, refuse
from tests.support.machine import eventually
from tests.support.site import NO_GUARD, crowd, events, person


def assert_in_step(site):
    rows = site.people.values()
    teams = {team for row in rows for team in row["teams"].split("|") if team}
    assert {u["externalId"]: u["userName"] for u in site.server.all_users() if u["active"]} == {
        key: row["login"] for key, row in site.people.items()
    }
    assert site.server.groups() == {team: {r["login"] for r in rows if team in r["teams"].split("|")} for team in teams}
    assert {entry["status"] for entry in site.journal()} <= {"ok", "failed"}
    site.assert_quiet()


def made_then_502(request, forward):
    forward()
    return refusal(502)


@pytest.mark.parametrize("fault", [lose_reply, made_then_502])
def test_a_create_whose_reply_is_lost_is_looked_up_and_not_sent_again(site, fault):
    site.front.on(fault, "POST")
    assert site.load(crowd(2, teams="a")).counts == {"create": 3, "add_member": 2}
    assert [request.method for request in site.front.writes()].count("POST") == 3
    assert_in_step(site)


def test_a_create_that_never_arrived_is_sent_again(site):
    site.front.on(lose_request, "POST", times=2)
    site.load(crowd(2, teams="a"))
    assert_in_step(site)


def test_a_create_that_lands_after_its_time_out_is_not_doubled(site):
    site.target |= {"timeout": "500ms", "settle": "3s"}
    release = Event()
    site.front.on(lambda request, forward: (release.wait(1.2), forward())[1], "POST", "/Groups", times=1)
    site.load(crowd(1, teams="a"))
    assert_in_step(site)


@pytest.mark.parametrize("applied", [True, False], ids=["after", "before"])
@pytest.mark.parametrize("moment", [0, 2, 3, 5, 7, 9, 11])
def test_kill_9(site, moment, applied):
    site.job["guard"] = NO_GUARD
    site.target["concurrency"] = 2
    site.load(crowd(4, teams="a|old"))
    site.people = {"1": person("u2", teams="a"), "2": person("u1", teams="b"), "5": person("u5", teams="a|b|c")}

    def kill(request, forward):
        if applied:
            forward()
        process.kill()

    site.front.on(kill, "write", skip=moment, times=1)
    process = site.spawn("run")
    assert process.wait() == -signal.SIGKILL
    assert site.status()["status"] == "interrupted"
    site.run()
    assert_in_step(site)


def test_kill_9_in_a_bulk_request_and_the_created_have_left_by_the_next_run(site_on_either):
    site = site_on_either
    site.job["guard"] = NO_GUARD
    site.people = crowd(30)
    site.front.on(lambda request, forward: (forward(), process.kill())[1], "POST", "/Bulk", times=1)
    process = site.spawn("run")
    assert process.wait() == -signal.SIGKILL
    assert {entry["status"] for entry in site.journal()} == {"pending"}
    site.people = crowd(5)
    assert site.run().counts == {"disable": 25}
    assert_in_step(site)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_finishes_and_records_the_requests_in_flight(site, number):
    site.target |= {"concurrency": 2, "bulk": False}
    site.people = crowd(40)
    release = Event()

    def stall(request, forward):
        release.wait()
        return forward()

    site.front.on(stall, "POST", skip=3)
    process = site.spawn("run")
    eventually(lambda: len(site.front.writes()) == 5, "two requests in flight")
    process.send_signal(number)
    Timer(1, release.set).start()
    assert process.wait() == 1
    assert "Traceback" not in process.log.read_text()
    assert [entry["status"] for entry in site.journal()] == ["ok"] * len(site.server.users())
    assert 5 <= len(site.server.users()) < 40
    assert site.status()["status"] == "stopped"
    site.run()
    assert_in_step(site)


def test_a_stop_while_the_last_writes_wait_for_their_turn_is_no_success(site):
    site.target |= {"concurrency": 16, "bulk": False, "rate_limit": "8/h"}
    site.people = crowd(12)
    process = site.spawn("run")
    eventually(lambda: events(process, "waiting"), "word of the wait")
    process.terminate()
    assert (process.wait(), site.status()["status"]) == (1, "stopped")
    assert len(site.server.users()) < 12


@pytest.mark.parametrize("command", ["run", "reconcile"])
def test_a_stop_names_the_jobs_that_it_keeps_from_running(site, make_site, command):
    other = make_site()
    site.config["targets"]["other"] = other.target
    site.config["jobs"]["second"] = site.job | {"target": "other"}
    site.people = crowd(6)
    site("run")
    del site.people["6"]
    site.front.on(lambda _, forward: (forward(), process.terminate(), time.sleep(0.1))[0], "GET", "/Users", times=1)
    process = site.spawn(command)
    assert (process.wait(), "u6" in other.server.active()) == (1, True)
    assert "job 'second': stopped on request" in process.log.read_text()


def test_a_stop_during_a_read_is_no_failure(site):
    site.people = crowd(1)
    site.front.on(refuse(429, headers={"Retry-After": "60"}), "GET")
    process = site.spawn("run")
    eventually(lambda: events(process, "waiting"), "word of the wait")
    process.terminate()
    assert (process.wait(), site.status()["status"]) == (1, "stopped")
    assert [line["level"] for line in events(process, "run")] == ["info"]


def test_one_run_at_a_time_and_a_dead_holders_lock_is_free(site_on_either):
    site = site_on_either
    site.people = crowd(1)
    release = Event()
    site.front.on(lambda request, forward: release.wait() and None, "POST", times=1)
    process = site.spawn("run")
    eventually(site.front.writes, "the first run's request")
    assert "already running" in site.run(code=1).errors[None]
    assert site.status()["running"]["run"] == "1"
    process.kill()
    process.wait()
    release.set()
    site.run()
    assert_in_step(site)


def test_an_apply_that_was_killed_is_not_called_applied(site):
    site.users["on_missing"], site.target["bulk"], site.target["concurrency"] = "delete", False, 1
    site.load(crowd(12))
    site.people, release = crowd(1), Event()
    held = site.run(code=3).run
    site.front.on(lambda request, forward: release.wait() and None, "DELETE", skip=3, times=1)
    process = site.spawn("apply", held)
    eventually(lambda: len(site.front.writes()) == 4, "some of the deletes")
    assert "is applying this plan now" in site("apply", held, code=1).err
    process.kill()
    process.wait()
    release.set()
    told = site("apply", held, code=1).err
    assert ("NOT COMPLETE" in told, "syncd run staff" in told, "applied already" in told) == (True, True, False)
    site("apply", site.run(code=3).run)
    assert_in_step(site)
