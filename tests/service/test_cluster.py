"""Several daemons on one PostgreSQL."""

import time
from contextlib import closing
from threading import Event

import psycopg

from syncd.state.store import open_store
from syncd.state.turns import Turns
from tests.support.postgres import Postgres
from tests.support.site import crowd, events, syncd


def assert_everyone_once(site):
    site.until(lambda: site.status()["status"] == "ok", "a whole run", 60)
    assert sorted(user["externalId"] for user in site.server.all_users()) == sorted(site.people)
    assert site.server.groups() == {"a": {row["login"] for row in site.people.values()}}


def test_each_tick_runs_once_and_a_killed_hosts_job_is_taken_over(site, shared_postgres):
    url = site.config["state"] = shared_postgres.new_database()
    site.people = crowd(8, teams="a")
    site.job["schedule"] = "every 3650d"
    site.target["timeout"] = "5m"
    (site.folder / "none.csv").write_text("id\n")
    site.config["sources"]["none"] = {"type": "csv", "users": {"path": "none.csv", "key": "id"}}
    ticking = {"source": "none", "target": "app", "schedule": "every 1s", "users": {"map": {"userName": "{{ id }}"}}}
    site.config["jobs"]["ticking"] = ticking
    release = Event()

    def never_answer(request, forward):
        forward()
        release.wait()

    site.front.on(never_answer, "POST", "/Users", skip=4, times=1)
    daemons = [site.daemon() for _ in range(3)]
    site.until(lambda: len(site.server.users()) == 8, "the run to be under way")
    [working] = site.until(lambda: [daemon for daemon in daemons if events(daemon, "write")], "its log")
    working.kill()
    release.set()
    assert_everyone_once(site)
    others = [daemon for daemon in daemons if daemon is not working]
    with psycopg.connect(url) as database:
        site.until(lambda: len(database.execute("SELECT 1 FROM run WHERE job = 'ticking'").fetchall()) > 5, "six ticks")
        runs = database.execute("SELECT job, status, started_at FROM run ORDER BY id").fetchall()
    assert [status for job, status, _ in runs if job == "staff"][:2] == ["interrupted", "ok"]
    ticks = [started for job, _, started in runs if job == "ticking"]
    assert 5 < len(ticks) <= ticks[-1] - ticks[0] + 3
    for daemon in others:
        daemon.terminate()
    assert [daemon.wait() for daemon in others] == [0, 0]


def test_a_host_that_loses_the_database_stops_writing_and_goes_on_later(site, web):
    with Postgres() as postgres:
        site.config["state"] = postgres.new_database()
        site.people = crowd(60, teams="a")
        site.job["schedule"] = "every 3650d"
        site.target |= {"concurrency": 2, "bulk": False}
        site.front.on(lambda request, forward: (time.sleep(0.2), forward())[1], "POST")
        daemon = site.daemon()
        site.until(lambda: len(site.server.users()) > 4, "the run to be under way")
        postgres.stop()
        site.until(lambda: events(daemon, "run"), "the run to fail")
        time.sleep(0.5)
        written = len(site.front.writes())
        time.sleep(2)
        assert len(site.front.writes()) == written < 40
        assert web.get("/healthz").status_code == 503
        site.front.rules.clear()
        postgres.start()
        assert_everyone_once(site)
        assert web.get("/healthz").status_code == 200
        assert postgres.password not in daemon.log.read_text()


def test_hosts_share_a_targets_rate_limit(site, shared_postgres):
    """The limit is so low that every request which it lets through has arrived long before the next may go."""
    site.config["state"] = shared_postgres.new_database()
    site.people, site.target["rate_limit"], site.target["bulk"] = crowd(30), "12/h", False
    for name, half in (("staff", 0), ("others", 1)):
        site.config["jobs"][name] = site.job | {"users": site.users | {"where": f"id | int % 2 == {half}"}}
    hosts = [site.spawn("run", name) for name in ("staff", "others")]
    site.until(lambda: len(site.front.requests) >= 12, "the requests that the limit allows")
    site.until(
        lambda: all(job["running"] for job in syncd("status", "--json", folder=site.folder).json["jobs"]), "both"
    )
    time.sleep(1)
    for host in hosts:
        host.terminate()
    assert ([host.wait() for host in hosts], len(site.front.requests)) == ([1, 1], 12)


def test_a_shared_limit_frees_its_turns_as_they_age(shared_postgres):
    url = shared_postgres.new_database()
    with open_store(url) as store, closing(Turns(url, "a")) as one, closing(Turns(url, "a")) as other:
        limits = [(2, 100.0), (3, 1000.0)]
        assert (one.take(limits), other.take(limits)) == (0, 0)
        assert 0 < one.take(limits) <= 100
        store.database.run("UPDATE turn SET at = at - 101")
        assert (other.take(limits), one.take(limits) > 100) == (0, True)
