from tests.support.http import refuse
from tests.support.site import crowd, more_runs, person


def test_the_daemon_alerts_once_for_each_change_of_state(scheduled, inbox):
    site = scheduled
    site.config["alerts"] = {"urls": inbox.url, "heartbeat": f"{inbox.origin}/alive"}
    daemon = site.daemon()

    def beats():
        return sum(request.path == "/alive" for request in inbox.requests)

    site.until(beats, "a heartbeat")
    site.people = crowd(1, teams="a")
    site.until(lambda: inbox.titles() and not site.outbox(), "the alert")
    silent_since = beats()
    assert f"syncd apply {site.status()['held']['run']}" in inbox.writes()[0].json["message"]
    daemon.terminate()
    daemon.wait()
    daemon = site.daemon()
    more_runs(daemon)
    site.front.stop()
    more_runs(daemon, 3)
    assert beats() == silent_since
    site.people = crowd(6, teams="a")
    site.save()
    site.front.start()
    more_runs(daemon, 3)
    site.until(lambda: not site.outbox(), "the last alert")
    assert inbox.titles() == [f"syncd: job staff {news}" for news in ("is held", "failed", "has recovered")]
    assert beats() > silent_since


def test_drift_is_announced_once_and_so_is_its_end(scheduled, inbox):
    site = scheduled
    site.run()
    site.server.set_active("u1", False)
    site.config["alerts"] = {"urls": inbox.url}
    site.job["reconcile"] = "every 1s"
    more_runs(site.daemon(), 3)
    site.server.set_active("u1", True)
    site.until(lambda: len(inbox.titles()) > 1, "the all-clear")
    assert inbox.titles() == ["syncd: job staff has drifted in 1 place", "syncd: job staff has no drift any more"]


def test_a_timer_alerts_too_and_an_undelivered_alert_is_sent_again(site, inbox):
    site.config["alerts"] = {"urls": inbox.url, "events": ["failed"]}
    site.people = crowd(1)
    site.front.on(refuse(400, "<b>no</b>"), "POST")
    site.run(code=1)
    assert inbox.requests == []
    inbox.on(refuse(500), times=1)
    for _ in range(3):
        site.run("--scheduled", code=1)
    site.front.rules.clear()
    site.run()
    site.run("--scheduled")
    assert inbox.titles() == ["syncd: job staff failed for 1 record"]


def test_a_damaged_state_is_announced(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    (site.folder / "state.db").write_text("damaged" * 100)
    site.run("--scheduled", code=1)
    assert "The file is damaged" in inbox.requests[0].json["message"]


def test_check_sends_a_test(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site("check", "--alerts")
    assert inbox.titles() == ["syncd: a test"]
    site.config["alerts"] = {"urls": "nonsense://sample-secret"}
    refused = site("check", code=2).err
    assert ("not an Apprise URL" in refused, "sample-secret" in refused) == (True, False)


def test_a_leaver_kept_by_a_keyless_row_is_announced(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(4))
    site.people["1"]["login"] = ""
    site.run("--scheduled", code=1)
    site.people[""] = person("nokey")
    del site.people["4"]
    site.run("--scheduled", code=1)
    assert "u4" in site.server.active()
    assert len(inbox.titles()) == 2, site.status()


def test_a_second_leaver_who_keeps_access_is_announced(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(4))
    site.front.on(refuse(400), "PATCH")
    for key in "43":
        del site.people[key]
        site.run("--scheduled", code=1)
    assert "u3" in " ".join(r.json["message"] for r in inbox.requests)


def test_each_leaver_behind_a_held_run_is_announced_by_name(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(10, teams="a"))
    site.people = crowd(10, teams="a", email="")
    site.run("--scheduled", code=3)
    site.people["7"]["teams"] = ""
    site.run("--scheduled", code=3)
    for key in "74":
        del site.people[key]
        for _ in range(2):
            site.run("--scheduled", code=3)
    messages = [request.json["message"] for request in inbox.requests]
    assert [message.partition("STILL HAS ACCESS ")[2].partition("\n")[0] for message in messages] == [
        "",
        "(1): u7 (a group)",
        "(1): u7",
        "(2): u4, u7",
    ]
    assert messages[0].index("syncd show") < messages[0].index("syncd apply")


def test_a_run_that_strict_would_hold_is_announced_once(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(2))
    site.people = crowd(10)
    for _ in range(2):
        site.run("--scheduled")
    assert inbox.titles() == ["syncd: job staff made an unusually large change"]
    assert "guard: {strict: true}" in inbox.requests[0].json["message"]


def test_a_hold_after_a_release_is_news_and_a_run_that_made_nothing_is_no_large_change(site, inbox):
    site.config["alerts"], site.job["guard"] = {"urls": inbox.url}, {"strict": True}
    site.load(crowd(2))
    site.people = crowd(9)
    site("apply", site.run("--scheduled", code=3).run)
    site.people = crowd(20)
    for _ in range(2):
        site.run("--scheduled", code=3)
    site.job["guard"] = {}
    site.front.on(refuse(401), "POST")
    site.run("--scheduled", code=1)
    assert inbox.titles() == [f"syncd: job staff {news}" for news in ("is held", "is held", "failed")]


def test_each_further_leaver_is_announced_while_the_whole_job_fails(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(20))
    site.front.on(refuse(401), "PATCH")
    for size in (19, 19, 18):
        site.people = crowd(size)
        site.run("--scheduled", code=1)
    first, second = (request.json["message"] for request in inbox.writes())
    assert ("u20" in first, "u19" in first, "u19" in second) == (True, False, True)


def test_a_leaver_is_not_announced_again_after_an_outage(site, inbox):
    site.config["alerts"] = {"urls": inbox.url}
    site.load(crowd(20))
    site.front.on(refuse(401), "PATCH")
    site.people = crowd(19)
    for change in (site.front.stop, site.front.start):
        site.run("--scheduled", code=1)
        change()
    site.run("--scheduled", code=1)
    assert inbox.titles() == ["syncd: job staff failed"]
