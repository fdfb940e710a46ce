"""A job that hangs, or never gets to run, is seen."""

import json
import sqlite3
import time
from contextlib import closing, contextmanager
from threading import Event

import pytest

from syncd.commands.scheduled_reconciles import timed
from syncd.settings.config import load_config
from syncd.state.locks import is_locked, job_lock
from syncd.state.store import open_store
from tests.support.http import Front, refuse
from tests.support.scim import RealScim
from tests.support.site import at_rest, crowd, events, more_runs, person, syncd


@pytest.fixture
def stuck(scheduled):
    """Adds a job whose target does not answer until this event is set."""
    site, release = scheduled, Event()
    with Front(RealScim()) as slow:
        slow.on(lambda request, forward: (release.wait(), forward())[1])
        site.config["targets"]["slow"] = slow.application.target_settings(slow.origin) | {"timeout": "5m"}
        site.config["jobs"]["stuck"] = site.job | {"target": "slow", "overdue_after": "3s"}
        yield release
        release.set()


def words(site):
    return {job["job"]: job["status"] for job in syncd("status", "--json", folder=site.folder).json["jobs"]}


def test_a_run_that_takes_too_long_shows_everywhere_and_stops_the_heartbeat(site, stuck, inbox, web):
    site.config["alerts"] = {"urls": inbox.url, "heartbeat": f"{inbox.origin}/alive"}
    daemon = site.daemon()

    def beats():
        return sum(request.path == "/alive" for request in inbox.requests)

    assert site.until(inbox.titles, "the alert") == ["syncd: job stuck is overdue"]
    assert words(site) == {"staff": "ok", "stuck": "overdue"}
    assert 'syncd_overdue{sync_job="stuck"} 1.0' in web.get("/metrics").text
    assert all("has been running for" in text for text in (site("status").out, web.get("/").text))
    assert [line["level"] for line in events(daemon, "overdue")] == ["error"]
    more_runs(daemon, 1)
    silent_since = beats()
    more_runs(daemon)
    assert beats() == silent_since
    stuck.set()
    site.until(lambda: beats() > silent_since and inbox.titles()[1:], "the recovery")
    assert inbox.titles()[1:] == ["syncd: job stuck is no longer overdue"]


def test_a_job_that_gets_no_slot_is_overdue(site, stuck, inbox):
    site.config |= {"daemon": {"slots": 1}, "alerts": {"urls": inbox.url}}
    site.job["overdue_after"] = "2s"
    # A first run that is slow would make it overdue for another reason.
    site("pause", "staff")
    site.daemon()
    site.until(lambda: syncd("status", "stuck", "--json", folder=site.folder).job["running"], "the slot to be taken")
    site("resume", "staff")
    site.until(lambda: "syncd: job staff is overdue" in inbox.titles(), "the alert")
    assert "has not started" in site.status()["overdue"]
    site("pause", "staff")
    assert site.status()["overdue"] is None


def test_a_timers_run_that_hangs_is_announced(site, stuck, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    run = site.spawn("run", "stuck", "--scheduled")
    site.until(inbox.titles, "the alert")
    stuck.set()
    assert run.wait() == 0
    assert inbox.titles() == ["syncd: job stuck is overdue", "syncd: job stuck is no longer overdue"]


def is_looked_after(status):
    """A watch that no daemon has told of yet is listed too, as stopped."""
    return status["watches"][0]["status"] == "watching" if status["watches"] else status["next_run"]


def go_back(site, seconds):
    with closing(sqlite3.connect(site.folder / "state.db")) as state, state:
        state.execute("UPDATE run SET started_at = started_at - ?, finished_at = finished_at - ?", (seconds,) * 2)
        state.execute("UPDATE job SET next_run_at = next_run_at - ?, due_from = due_from - ?", (seconds,) * 2)
        state.execute("UPDATE job SET timer_asked_at = timer_asked_at - ?", (seconds,))
        for name, gaps in state.execute("SELECT name, timer_gaps FROM job WHERE timer_gaps IS NOT NULL").fetchall():
            earlier = [[moment - seconds for moment in gap] for gap in json.loads(gaps)]
            state.execute("UPDATE job SET timer_gaps = ? WHERE name = ?", (json.dumps(earlier), name))
        state.execute("UPDATE watch SET since = since - ?, confirmed_at = confirmed_at - ?", (seconds,) * 2)


@pytest.mark.parametrize(
    ("end", "trigger"),
    [("kill", {"schedule": "every 5m"}), ("terminate", {"schedule": "every 5m"}), ("kill", {"watch": True})],
)
def test_the_jobs_of_a_daemon_that_has_ended_fall_overdue(site, end, trigger):
    site.people = crowd(1)
    site.job |= trigger
    daemon = site.daemon()
    site.until(lambda: (now := site.status())["last_run"] and is_looked_after(now), "the first run")
    getattr(daemon, end)()
    daemon.wait()
    go_back(site, 600)
    assert site.status()["status"] == "ok"
    go_back(site, 3600)
    assert site.status()["status"] == "overdue"


def test_a_job_that_is_only_run_by_hand_is_never_overdue(scheduled):
    scheduled.run()
    go_back(scheduled, 10**6)
    assert scheduled.status()["status"] == "ok"


def test_a_held_job_keeps_its_schedule(scheduled):
    site = scheduled
    site.run()
    site.people, site.job["overdue_after"] = crowd(1), "2s"
    more_runs(site.daemon(), 5)
    assert (site.status()["status"], site.status()["overdue"]) == ("held", None)


def test_a_pattern_that_never_ends_holds_up_neither_another_job_nor_the_page_nor_a_stop(scheduled, web):
    site = scheduled
    site.people = crowd(6, title="a" * 80 + "!")
    where = {"where": "title | regex_search('^(a|aa)+$') != ''"}
    site.config["jobs"]["slow"] = site.job | {"users": site.users | where}
    daemon = site.daemon()
    site.until(lambda: any(line["job"] == "slow" for line in events(daemon, "run")), "the slow job")
    assert [line["job"] for line in events(daemon, "run")][:2] == ["staff", "staff"]
    assert (web.get("/healthz").status_code, words(site)) == (200, {"staff": "ok", "slow": "partial"})
    daemon.terminate()
    assert daemon.wait() == 0


def test_a_timer_that_has_stopped_is_noticed_without_a_schedule(site):
    site.people = crowd(1)
    site.run("--scheduled")
    go_back(site, 86400)
    site.run("--scheduled")
    go_back(site, 86400)
    assert site.status()["status"] == "ok"
    go_back(site, 2 * 3600)
    assert site.status()["status"] == "overdue"
    site.run()
    assert site.status()["status"] == "ok"
    go_back(site, 86400 + 2 * 3600)
    assert site.status()["status"] == "overdue"


@pytest.mark.parametrize("schedule", [{}, {"schedule": "every 15m"}])
def test_a_pause_is_neither_a_missed_run_nor_a_timers_pace(site, schedule):
    site.people = crowd(1)
    site.job |= schedule
    site.run("--scheduled")
    site("pause", "staff")
    for _ in range(12):
        go_back(site, 900)
        site.run("--scheduled")
    site("resume", "staff")
    assert site.status()["status"] == "ok"
    go_back(site, 2 * 3600)
    assert site.status()["status"] == "overdue"


def test_a_job_that_loses_its_schedule_is_not_expected_any_more(scheduled):
    site = scheduled
    site.config["jobs"]["other"] = site.job | {"schedule": "0 0 1 1 *"}
    daemon = site.daemon()
    more_runs(daemon)
    del site.job["schedule"]
    site("reload", daemon.pid)
    site.until(lambda: words(site)["staff"] == "ok" and not site.status()["next_run"], "the tick to be withdrawn")
    at_rest(site, daemon)
    daemon.terminate()
    daemon.wait()
    go_back(site, 86400)
    assert words(site)["staff"] == "ok"


def test_a_new_schedule_makes_no_past_run_due(site):
    site.people, hour = crowd(1), time.gmtime().tm_hour
    site.job |= {"schedule": f"0 {(hour - 8) % 24} * * *", "timezone": "UTC"}
    site.run("--scheduled")
    go_back(site, 7 * 3600)
    site.job["schedule"] = f"0 {(hour - 3) % 24} * * *"
    site.daemon()
    site.until(lambda: site.status()["next_run"], "the next tick")
    assert site.status()["status"] == "ok"


@pytest.mark.parametrize("trigger", [{"watch": True}, {"schedule": "every 1m"}])
def test_a_timer_may_take_over_from_a_daemon(site, inbox, trigger):
    site.people, site.config["alerts"] = crowd(1), {"urls": inbox.url}
    site.job |= trigger
    daemon = site.daemon()
    site.until(lambda: (now := site.status())["last_success"] and (now["watches"] or now["next_run"]), "a run")
    daemon.kill()
    daemon.wait()
    go_back(site, 5000)
    site.run("--scheduled")
    go_back(site, 14 * 60)
    assert (site.status()["status"], inbox.titles()) == ("ok", [])


@pytest.mark.usefixtures("stuck")
def test_a_watched_job_that_gets_no_slot_falls_overdue(site):
    site.config["daemon"], site.config["jobs"]["stuck"]["overdue_after"] = {"slots": 1}, "1h"
    del site.job["schedule"]
    site.job |= {"watch": True, "overdue_after": "1s"}
    site.daemon()
    site.until(lambda: syncd("status", "stuck", "--json", folder=site.folder).job["running"], "the slot to be taken")
    del site.people["6"]
    site.until(lambda: words(site)["staff"] == "overdue", "the job to fall overdue")


def test_a_restart_does_not_hide_a_missed_night(site, inbox):
    site.people, site.config["alerts"] = crowd(1), {"urls": inbox.url}
    site.job |= {"schedule": f"0 {(time.gmtime().tm_hour + 12) % 24} * * *", "timezone": "UTC"}
    site.run("--scheduled")
    go_back(site, 3 * 86400)
    site.daemon()
    site.until(lambda: site.status()["next_run"] and inbox.titles(), "an alert")
    assert site.status()["status"] == "overdue"
    site.run()
    site.until(lambda: len(inbox.titles()) == 2, "the next alert")
    assert inbox.titles() == ["syncd: job staff is overdue", "syncd: job staff is no longer overdue"]


def test_a_try_of_the_timer_beside_a_watching_daemon_promises_no_further_run(site):
    site.people = crowd(1)
    site.job |= {"watch": True, "overdue_after": "1s"}
    site.daemon()
    site.until(lambda: (now := site.status())["last_success"] and now["watches"][0]["status"] == "watching", "a run")
    time.sleep(1.5)
    site.run("--scheduled")
    time.sleep(1.5)
    assert site.status()["status"] == "ok"


def test_a_daemon_answers_only_for_its_own_jobs_and_for_those_from_their_first_night(site):
    site.people = crowd(1)
    site.config["jobs"]["nightly"] = site.job | {"schedule": f"0 {(time.gmtime().tm_hour + 12) % 24} * * *"}
    site.job["overdue_after"] = "1h"
    site.run("staff", "--scheduled")
    daemon = site.daemon()
    site.until(lambda: syncd("status", "nightly", "--json", folder=site.folder).job["next_run"], "the next tick")
    daemon.terminate()
    daemon.wait()
    assert words(site) == {"staff": "ok", "nightly": "new"}
    go_back(site, 3 * 86400)
    assert words(site) == {"staff": "overdue", "nightly": "overdue"}


@contextmanager
def hanging(site, *command):
    """Gives a process that waits for the target."""
    release, hangs = Event(), Event()
    site.target["timeout"] = "5m"
    site.front.on(lambda request, forward: (hangs.set(), release.wait(), forward())[2], times=1)
    process = site.spawn(*command)
    assert hangs.wait(30)
    try:
        yield process
    finally:
        release.set()
        process.wait()


def fall_overdue(site, run):
    """Returns once the hanging run has noticed. It looks less often the longer a look takes."""
    go_back(site, 7200)
    site.until(lambda: events(run, "overdue"), "the run to notice")


def test_a_timers_job_behind_a_hanging_reconcile_falls_overdue(site, inbox):
    site.people, site.config["alerts"] = crowd(1), {"urls": inbox.url}
    site.run("--scheduled")
    with hanging(site, "reconcile", "staff"):
        for _ in range(6):
            go_back(site, 900)
            site.run("--scheduled", code=1)
        assert (site.status()["status"], inbox.titles()) == ("overdue", ["syncd: job staff is overdue"])
    site.run("--scheduled")
    assert site.status()["status"] == "ok"


def test_a_watched_change_behind_a_hanging_reconcile_falls_overdue(site):
    site.people, site.target["timeout"] = crowd(6), "5m"
    site.job |= {"watch": True, "overdue_after": "2s"}
    daemon = site.daemon()
    site.until(lambda: events(daemon, "run") and site.status()["watches"][0]["status"] == "watching", "a run")
    with hanging(site, "reconcile", "staff"):
        del site.people["6"]
        site.until(lambda: site.status()["status"] == "overdue", "the job to fall overdue")
    site.until(lambda: "u6" not in site.server.active() and site.status()["status"] == "ok", "the leaver's run")


def test_runs_that_never_finish_are_announced(site, inbox):
    site.people, site.config["alerts"] = crowd(6), {"urls": inbox.url}
    site.run("--scheduled")
    del site.people["6"]
    for _ in range(3):
        assert site.status()["overdue"] is None
        with hanging(site, "run", "--scheduled") as run:
            run.kill()
    with hanging(site, "run") as run:
        run.kill()
    assert "stopped or killed" in site.status()["overdue"]
    with hanging(site, "run", "--scheduled"):
        site.until(inbox.titles, "the alert")
    assert inbox.titles() == ["syncd: job staff is overdue", "syncd: job staff is no longer overdue"]


def test_a_timer_keeps_its_own_pace_whatever_the_schedule_says(site):
    site.people, site.job["schedule"] = crowd(1), "every 15m"
    for _ in range(2):
        site.run("--scheduled")
        go_back(site, 86400)
    assert site.status()["status"] == "ok"
    go_back(site, 2 * 3600)
    assert site.status()["status"] == "overdue"


@pytest.mark.parametrize("end", ["a daemon takes over", "resume"])
def test_a_job_is_not_expected_after_the_end_of_its_timer(site, end):
    site.people = crowd(1)
    site.config["jobs"]["other"] = site.job | {"schedule": "every 1h"}
    for _ in range(2):
        site.run("--scheduled")
        go_back(site, 7200)
    go_back(site, 7200)
    assert "`syncd resume staff`" in site("status", "staff").out
    if end == "resume":
        site("resume", "staff")
    else:
        site.daemon()
        site.until(lambda: words(site)["staff"] == "ok", "the daemon to start")
    go_back(site, 86400)
    assert words(site)["staff"] == "ok"


@pytest.mark.parametrize("told", [{"schedule": "every 15m", "overdue_after": "15m"}, {"schedule": "*/15 * * * *"}])
def test_past_outages_do_not_outrank_what_the_config_expects(site, told):
    site.people = crowd(1)
    site.job |= told
    for gap in (2 * 86400, 2 * 86400, 2 * 3600):
        site.run("--scheduled")
        go_back(site, gap)
    assert site.status()["status"] == "overdue"


def test_tries_of_the_timer_do_not_hide_the_end_of_a_daemon(site):
    site.people, site.job["schedule"] = crowd(1), "every 5m"
    daemon = site.daemon()
    site.until(lambda: (now := site.status())["last_success"] and now["next_run"] and not site.is_busy(), "a run")
    site.run("--scheduled")
    go_back(site, 30 * 86400)
    with closing(sqlite3.connect(site.folder / "state.db")) as state, state:
        state.execute("UPDATE job SET next_run_at = next_run_at + 30 * 86400")
    site.run("--scheduled")
    daemon.terminate()
    daemon.wait()
    go_back(site, 2 * 3600)
    assert site.status()["status"] == "overdue"


def test_a_run_for_one_person_is_no_timer(site):
    site.load(crowd(2))
    site.run("--scheduled", "--only", "1")
    go_back(site, 2 * 3600)
    assert site.status()["status"] == "ok"


def test_a_new_start_after_a_killed_run_is_no_recovery(site, inbox):
    site.load(crowd(6))
    site.config["alerts"], site.job["overdue_after"] = {"urls": inbox.url}, "1h"
    del site.people["6"]
    with hanging(site, "run", "--scheduled") as run:
        go_back(site, 7200)
        site.until(lambda: inbox.titles() and not site.outbox(), "the alert")
        run.kill()
    with hanging(site, "run", "--scheduled"):
        time.sleep(3)
        assert inbox.titles() == ["syncd: job staff is overdue"]
    assert inbox.titles()[1:] == ["syncd: job staff is no longer overdue"]


@pytest.mark.parametrize(
    ("is_broken", "news"),
    [(True, ["is overdue", "failed"]), (False, ["is overdue", "is no longer overdue", "is overdue"])],
)
def test_runs_that_stay_slow_bring_no_flood(site, inbox, is_broken, news):
    site.load(crowd(1))
    site.config["alerts"] = {"urls": inbox.url}
    for number in range(3):
        site.people["1"]["last"] = f"Name{number}"
        site.front.rules.clear()
        with hanging(site, "run", "--scheduled") as run:
            if is_broken:
                site.front.on(refuse(401))
            fall_overdue(site, run)
            site.until(inbox.titles, "the first alert")
    assert inbox.titles() == [f"syncd: job staff {one}" for one in news]


@pytest.mark.parametrize("meanwhile", [(), ("pause", "resume")])
def test_slow_runs_of_a_held_job_bring_no_flood(site, inbox, meanwhile):
    site.load(crowd(6))
    site.people, site.config["alerts"] = crowd(1), {"urls": inbox.url}
    site.run("--scheduled", code=3)
    for command in meanwhile:
        site(command, "staff")
    for _ in range(2):
        with hanging(site, "run", "--scheduled") as run:
            fall_overdue(site, run)
    assert inbox.titles() == ["syncd: job staff is held", "syncd: job staff is overdue"]


def test_a_held_repair_hides_no_second_spell_of_lateness(site, inbox):
    site.map["active"] = "{{ title != 'left' }}"
    site.load(crowd(6, title="left"))
    for login in site.server.users():
        site.server.set_active(login, True)
    site("reconcile", "--repair", code=3)
    site.config["alerts"] = {"urls": inbox.url, "events": ["failed"]}
    for _ in range(2):
        with hanging(site, "run", "--scheduled") as run:
            fall_overdue(site, run)
        site.run("--scheduled")
    assert inbox.titles() == ["syncd: job staff is overdue"] * 2


def test_a_target_that_is_slow_to_describe_itself_holds_up_no_other(site, stuck):
    site.config["jobs"]["stuck"] |= {"schedule": "0 2 1 1 *", "reconcile": {"schedule": "every 1h"}}
    site.daemon()
    site.until(lambda: words(site)["stuck"] == "overdue", "the reconcile to hang")
    site.people["new"] = person("new")
    site.until(lambda: "new" in site.server.users(), "the other job to go on")
    assert "scheduled reconcile has been running" in site("status").out


def test_one_look_at_a_lock_does_not_take_another_for_a_run(site_on_either):
    site_on_either.load(crowd(1))
    state = load_config(site_on_either.folder / "syncd.yaml").state
    with open_store(state) as one, open_store(state) as other:
        with job_lock(one.database, "staff", is_probe=True):
            assert not is_locked(other.database, "staff")
        with one.lock("staff"):
            assert is_locked(other.database, "staff")


@pytest.mark.parametrize(
    ("due", "reconciling", "reason"),
    [(700, 500, ""), (1200, 500, "A run was due"), (900, 700, "The scheduled reconcile")],
)
def test_the_wait_behind_a_reconcile_counts_as_that_ones_time(site, due, reconciling, reason):
    site.job |= {"schedule": "every 5m", "reconcile": "every 1h", "overdue_after": "600s"}
    site.load(crowd(1))
    go_back(site, 3600)
    with open_store(site.folder / "state.db") as store, timed(store, "staff"):
        store.set_job("staff", next_run_at=time.time() - due, reconcile_started_at=time.time() - reconciling)
        overdue = site.status()["overdue"]
    assert overdue.startswith(reason) if reason else overdue is None
