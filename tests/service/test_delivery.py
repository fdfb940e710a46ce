"""Alerts that a URL does not take."""

import json
import time
from collections import defaultdict
from contextlib import contextmanager
from email import message_from_bytes
from email.policy import default
from socketserver import StreamRequestHandler, ThreadingTCPServer
from threading import Event, Thread

import pytest

from syncd.service import alert_urls
from syncd.state import outbox
from tests.support.http import Answer, refuse
from tests.support.machine import free_port
from tests.support.scripted import Scripted
from tests.support.site import crowd, events, more_runs


@contextmanager
def mail_server(refused, recipients="ops@example.com"):
    """Gives the URL, and the subjects that each recipient has got."""
    subjects = defaultdict(list)

    class Handler(StreamRequestHandler):
        def handle(self):
            self.wfile.write(b"220 sample\r\n")
            for line in self.rfile:
                answer = b"250 ok"
                if line.upper().startswith(b"MAIL"):
                    accepted = []
                elif line.upper().startswith(b"RCPT"):
                    if (recipient := line.decode().partition("<")[2].partition("@")[0]) in refused:
                        answer = b"554 5.7.1 Relay access denied"
                    else:
                        accepted.append(recipient)
                elif line.upper().startswith(b"DATA"):
                    self.wfile.write(b"354 go on\r\n")
                    message = message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")), policy=default)
                    for recipient in accepted:
                        subjects[recipient].append(message["subject"])
                self.wfile.write(answer + b"\r\n")

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"mailto://127.0.0.1:{server.server_address[1]}?from=syncd@example.com&to={recipients}", subjects
        server.shutdown()


@pytest.fixture
def failing(site):
    site.people = crowd(1)
    site.front.on(refuse(400), "POST")
    return site


def titles(inbox, path):
    return [request.json["title"] for request in inbox.requests if (request.path, request.status) == (path, 200)]


def test_the_mail_servers_own_words_are_shown_although_another_url_took_the_alert(failing, inbox):
    with mail_server(refused={"ops"}) as (mail, _):
        failing.config["alerts"] = {"urls": [inbox.url, mail]}
        [logged] = [line for line in failing.run("--scheduled", code=1).logs if line["event"] == "alert failed"]
        [backlog] = failing("status", "--json").json["undelivered"]
        texts = [logged["error"], backlog["error"], failing("status").out, failing("check", "--alerts", code=1).err]
    assert all("554" in text and "Relay access denied" in text for text in texts)
    assert (logged["url"], backlog["url"], backlog["alerts"]) == (2, 2, 1)


def test_each_url_gets_each_alert_once_and_in_order(site_on_either, inbox):
    site = site_on_either
    site.people, site.config["alerts"] = crowd(1), {"urls": [inbox.url, inbox.url.replace("alerts", "other")]}
    site.front.on(refuse(400), "POST")
    inbox.on(refuse(500), path="/other")
    site.run("--scheduled", code=1)
    site.front.rules.clear()
    site.run("--scheduled")
    inbox.rules.clear()
    for _ in range(2):
        site.run("--scheduled")
    news = ["syncd: job staff failed for 1 record", "syncd: job staff has recovered"]
    assert (titles(inbox, "/alerts"), titles(inbox, "/other")) == (news, news)
    assert "could not be delivered then" in inbox.requests[-1].json["message"]
    assert site("status", "--json").json["undelivered"] == []


def test_the_daemon_tries_again_with_no_run_and_after_a_restart(site, inbox, web):
    site.load(crowd(1))
    site.job["schedule"], site.config["alerts"] = "0 0 1 1 *", {"urls": inbox.url}
    inbox.on(refuse(500), times=2)
    assert "did not reach URL 1" in site("block", "u1", "--yes").err
    daemon = site.daemon()
    assert "syncd_undelivered_alerts 1.0" in web.get("/metrics").text
    assert "URL 1 has not taken 1 alert" in web.get("/").text
    assert site.until(inbox.titles, "the alert") == ["syncd: u1 is blocked"]
    assert len(events(daemon, "alert failed")) == 1


def test_an_alert_that_is_always_refused_holds_back_no_other(failing, inbox):
    failing.config["alerts"] = {"urls": inbox.url}
    inbox.on(refuse(413), body="failed for")
    failing.run("--scheduled", code=1)
    failing.front.rules.clear()
    failing.run("--scheduled")
    assert inbox.titles() == ["syncd: job staff has recovered"]


def test_only_the_newest_alerts_wait_and_a_corrected_url_gets_them(site, inbox, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_FOR_A_URL", 2)
    site.load(crowd(3))
    site.config["alerts"] = {"urls": f"json://127.0.0.1:{free_port()}/alerts"}
    for name in ("u1", "u2", "u3"):
        site("block", name, "--yes")
    site("state", "forget", "staff", "u2")
    site.config["alerts"] = {"urls": inbox.url}
    site.run("--scheduled")
    assert inbox.titles() == ["syncd: (forgotten) is blocked", "syncd: u3 is blocked"]


@pytest.mark.parametrize("is_up", [True, False])
def test_the_cause_gives_no_part_of_the_url_away(site, inbox, is_up):
    inbox.on(lambda request, forward: Answer(404, f"no hook {request.path}".encode()))
    port = inbox.port if is_up else free_port()
    site.config["alerts"] = {"urls": f"json://ann:sample-password@127.0.0.1:{port}/hooks/sample-hook-token"}
    told = site("check", "--alerts", code=1).err
    assert ("no hook" if is_up else "Connection refused") in told
    assert "sample-" not in told


def test_a_webhook_that_drips_is_given_up(site, monkeypatch):
    monkeypatch.setattr(alert_urls, "SECONDS_TO_SEND", 0.5)
    with Scripted(
        [], [b"HTTP/1.1 200 OK\r\nX-Slow: ", *[lambda peer: (time.sleep(0.1), peer.send(b"a"))] * 30]
    ) as hook:
        site.config["alerts"] = {"urls": f"json://127.0.0.1:{hook.port}/"}
        assert "did not finish its answer" in site("check", "--alerts", code=1).err


def test_a_sources_text_steers_neither_an_alert_nor_the_page(scheduled, inbox, web):
    site, marks = scheduled, "\x1b\u202e\u200f\u2066"
    site.config["alerts"], site.map["title"] = {"urls": inbox.url}, "{{ title | int if title }}"
    site.people["1"] |= {"title": f"a{marks}[2J\nHost: other", "login": "u\u202e1"}
    site.people["2"]["last"] = f"b{marks}b"
    site.daemon()
    site.until(inbox.titles, "the alert")
    message = inbox.requests[0].json["message"]
    pages = [web.get(path).text for path in ("/", "/jobs/staff", "/runs/1", "/search?q=u2", "/person?job=staff&key=2")]
    assert all("\\u202e" in text for text in (message, *pages[:3]))
    assert [text for text in (message, *pages) if set(marks) & set(text)] == []
    assert "\nHost: other" not in message


def test_a_waiting_alert_follows_its_url_when_the_list_changes(failing, inbox):
    other, dead = inbox.url.replace("alerts", "other"), f"json://127.0.0.1:{free_port()}/dead"
    failing.config["alerts"] = {"urls": [dead, inbox.url, other]}
    inbox.on(refuse(500), path="/other", times=1)
    failing.run("--scheduled", code=1)
    failing.config["alerts"] = {"urls": [inbox.url, other]}
    assert [backlog["url"] for backlog in failing("status", "--json").json["undelivered"]] == [2]
    failing.run("--scheduled", code=1)
    assert [request.path for request in inbox.requests if request.status == 200] == ["/alerts", "/other"]
    assert failing("status", "--json").json["undelivered"] == []


def test_an_old_recovery_does_not_arrive_after_the_next_failure(site, inbox):
    site.people, site.config["alerts"] = crowd(1), {"urls": inbox.url}
    inbox.on(refuse(500), body="recovered", times=2)
    for path in ("none.csv", "people.csv", "none.csv", "none.csv"):
        site.source["users"]["path"] = path
        site.run("--scheduled", code=None)
    assert inbox.titles() == ["syncd: job staff failed"] * 2


def test_a_crash_among_waiting_alerts_repeats_none_that_was_taken(site, inbox):
    site.load(crowd(3))
    site.config["alerts"] = {"urls": inbox.url}
    inbox.on(refuse(500))
    for login in ("u1", "u2", "u3"):
        site("block", login, "--yes")
    inbox.rules.clear()
    inbox.on(lambda *_: (process.kill(), Answer(500, b""))[1], body="u3 is blocked", times=1)
    process = site.spawn("run", "--scheduled")
    process.wait()
    site.run("--scheduled")
    assert inbox.titles() == [f"syncd: u{number} is blocked" for number in (1, 2, 3)]


@pytest.mark.parametrize("url", ["ann:sample-password@127.0.0.1:{}/x", "127.0.0.1:{}/x?+X-Key=sample%C3%A4key"])
def test_a_webhook_that_echoes_its_headers_gives_no_secret_away(failing, inbox, url):
    inbox.on(lambda request, _: Answer(401, json.dumps(dict(request.headers)).encode()))
    failing.config["alerts"] = {"urls": f"json://{url.format(inbox.port)}"}
    shown = failing("check", "--alerts", code=1).err
    assert ("user-agent" in shown.lower(), "sample" in shown, "YW5uOnNhbXBsZS1w" in shown) == (True, False, False)


def test_a_corrected_url_gets_its_alert_although_another_was_removed(failing, inbox):
    failing.config["alerts"] = {"urls": [inbox.url.replace("alerts", "old"), f"json://127.0.0.1:{free_port()}/typo"]}
    failing.run("--scheduled", code=1)
    failing.config["alerts"] = {"urls": [inbox.url]}
    failing.run("--scheduled", code=1)
    assert [request.path for request in inbox.requests] == ["/old", "/alerts"]


@pytest.mark.parametrize("earlier", [[], ["old"]])
def test_a_daemon_keeps_the_alert_of_a_url_that_it_has_yet_to_load(scheduled, inbox, earlier):
    site = scheduled
    site.config["alerts"] = {"urls": [inbox.url.replace("alerts", name) for name in earlier]}
    daemon = site.daemon()
    more_runs(daemon, 1)
    site.config["alerts"] = {"urls": inbox.url}
    inbox.on(refuse(500), times=1)
    site("block", "u1", "--yes")
    more_runs(daemon, 4)
    site("reload", daemon.pid)
    site.until(lambda: titles(inbox, "/alerts") == ["syncd: u1 is blocked"], "the alert")
    assert titles(inbox, "/old") == []


@pytest.mark.parametrize(
    "earlier", [["chat", "down-pager"], ["down-chat", "down-pager"], ["x", "down-chat", "down-pager"]]
)
def test_each_corrected_url_gets_its_own_alert(failing, inbox, earlier):
    def use(names):
        failing.config["alerts"] = {"urls": [inbox.url.replace("alerts", name) for name in names]}
        failing.run("--scheduled", code=1)

    inbox.on(refuse(500), path="/down")
    use(earlier)
    inbox.on(refuse(500), path="/new-pager", times=1)
    for _ in range(2):
        use(["new-chat", "new-pager"])
    taken = [request.path for request in inbox.requests if request.status == 200]
    assert (taken.count("/new-pager"), taken.count("/new-chat")) == (1, "down-chat" in earlier)


@pytest.mark.parametrize(
    ("edits", "taken"),
    [
        (["chat typo", "chat pager typo", "chat pager mail"], ["/chat", "/mail"]),
        (["typo-chat typo-mail", "chat typo-mail", "chat"], ["/chat"]),
        (["chat typo", "chat typo pager", "chat pager"], ["/chat"]),
    ],
)
def test_each_edit_of_the_urls_is_compared_with_the_list_before_it(failing, inbox, edits, taken):
    inbox.on(refuse(500), path="/typo")
    for names in edits:
        failing.config["alerts"] = {"urls": [inbox.url.replace("alerts", name) for name in names.split()]}
        failing.run("--scheduled", code=1)
    assert [request.path for request in inbox.requests if request.status == 200] == taken


@pytest.mark.parametrize("mend", ["the mailbox", "the URL"])
def test_a_dead_recipient_neither_repeats_nor_holds_back_the_alerts_of_the_others(site_on_either, mend):
    site, refused = site_on_either, {"gone"}
    site.load(crowd(4))
    news = [f"syncd: u{number} is blocked" for number in (1, 2, 3, 4)]
    with mail_server(refused, "gone@example.com,ops@example.com") as (mail, subjects):
        site.config["alerts"] = {"urls": mail}
        for login in ("u1", "u2", "u3", "u4"):
            site("block", login, "--yes")
        site.run("--scheduled")
        [backlog] = site("status", "--json").json["undelivered"]
        assert (subjects, backlog["alerts"], "554" in backlog["error"]) == ({"ops": news}, 4, True)
        if mend == "the mailbox":
            refused.clear()
        else:
            site.config["alerts"] = {"urls": mail.replace("gone", "new")}
        site.run("--scheduled")
    assert subjects == {"ops": news, "gone" if mend == "the mailbox" else "new": news}
    assert site("status", "--json").json["undelivered"] == []


def test_a_slow_webhook_gets_its_alert_once(failing, inbox):
    failing.config["alerts"] = {"urls": inbox.url}
    inbox.on(lambda request, forward: (forward(), time.sleep(4.5))[0])
    for _ in range(2):
        failing.run("--scheduled", code=1)
    assert len(inbox.requests) == 1


@pytest.mark.parametrize("to", ["ops@example.com&cc=gone@example.com", "gone@example.com&bcc=ops@example.com"])
def test_a_dead_address_beside_a_copy_repeats_no_mail(site, to):
    site.load(crowd(3))
    with mail_server(refused := {"ops", "gone"}, to) as (mail, subjects):
        site.config["alerts"] = {"urls": mail}
        for login in ("u1", "u2", "u3"):
            site("block", login, "--yes")
        refused.remove("ops")
        for _ in range(2):
            site.run("--scheduled")
    assert subjects == {"ops": [f"syncd: u{number} is blocked" for number in (1, 2, 3)]}


def test_no_old_recovery_comes_last_beside_a_dead_address(site):
    site.people = crowd(1)
    with mail_server(refused := set(), "gone@example.com,ops@example.com,boss@example.com") as (mail, subjects):
        site.config["alerts"] = {"urls": mail}
        for path, full in [("none", []), ("people", ["boss"]), ("none", ["boss"]), ("none", []), ("none", [])]:
            refused.clear()
            refused.update(["gone", *full])
            site.source["users"]["path"] = f"{path}.csv"
            site.run("--scheduled", code=None)
    assert (subjects["boss"], subjects["ops"][-1]) == (["syncd: job staff failed"] * 2, "syncd: job staff failed")


def test_a_recipient_who_takes_anothers_place_in_the_url_gets_the_alert(site, inbox):
    site.load(crowd(1))
    inbox.on(refuse(400), body="15550000001")
    url = f"signal://127.0.0.1:{inbox.port}/+15550000000"
    site.config["alerts"] = {"urls": f"{url}/+15550000001/+15550000002"}
    site("block", "u1", "--yes")
    site.run("--scheduled")
    assert [one.json["recipients"] for one in inbox.requests if one.status == 200] == [["+15550000002"]]
    site.config["alerts"] = {"urls": f"{url}/+15550000002/+15550000003"}
    site.run("--scheduled")
    assert (inbox.requests[-1].json["recipients"], inbox.requests[-1].status) == (["+15550000003"], 200)


def test_an_alert_that_waits_for_a_reload_is_counted(scheduled, inbox, web):
    site = scheduled
    site.config["alerts"] = {"urls": inbox.url}
    more_runs(site.daemon(), 1)
    site.config["alerts"] = {"urls": f"json://127.0.0.1:{free_port()}/typo"}
    site("block", "u1", "--yes")
    assert "syncd_undelivered_alerts 1.0" in web.get("/metrics").text
    assert "reload the service" in site("status").out


def test_an_alert_that_finds_another_process_delivering_is_sent_by_that_one(site, inbox):
    site.load(crowd(2))
    site.config["alerts"], is_sending, release = {"urls": inbox.url}, Event(), Event()
    inbox.on(lambda request, forward: (is_sending.set(), release.wait(), forward())[2], times=1)
    first = site.spawn("block", "u1", "--yes")
    assert is_sending.wait(30)
    site("block", "u2", "--yes")
    release.set()
    first.wait()
    assert inbox.titles() == ["syncd: u1 is blocked", "syncd: u2 is blocked"]


def test_a_corrected_url_is_told_from_one_that_is_added_above_it(site, inbox):
    site.load(crowd(1))
    site.config["alerts"] = {"urls": f"mailto://127.0.0.1:{free_port()}?from=syncd@example.com&to=ops@example.com"}
    site("block", "u1", "--yes")
    with mail_server(refused=()) as (mail, subjects):
        site.config["alerts"] = {"urls": [inbox.url, mail]}
        site.run("--scheduled")
    assert (subjects, inbox.titles()) == ({"ops": ["syncd: u1 is blocked"]}, [])


@pytest.mark.parametrize(
    ("rest", "is_lost"),
    [
        *[
            (rest, True)
            for rest in (",boss.example.com", ",boss@examplecom", "%20boss.example.com", "&to=b@example.com")
        ],
        *[(rest, False) for rest in (",Boss%20<Boss@example.com>", "%20b+x@example.com", "&cc=Boss:b@example.com")],
    ],
)
def test_check_warns_of_a_mistyped_recipient(site, rest, is_lost):
    site.people = crowd(1)
    with mail_server((), f"ops@example.com{rest}") as (mail, _):
        site.config["alerts"] = {"urls": mail}
        told = [site("check", *flags).out for flags in ([], ["--alerts"])]
    assert ["a part of URL 1 has no effect" in text for text in told] == [is_lost] * 2


@pytest.mark.parametrize(
    ("rest", "warning"),
    [
        ("/ops@example.com,boss", "address 2 of the path gets no mail"),
        ("/ops@example.com/boss@example.com", None),
        ("?to=boss.example.com%20ops@example.com", "address 1 of `to` gets no mail"),
        ("?to=J.R.%20Sample%20ops@example.com.&name=syncd&user=ann&mode=ssl", None),
        ("?too=ops@example.com", "a misspelt `to`"),
    ],
)
def test_check_names_the_part_of_a_mail_url_that_is_lost(site, rest, warning):
    site.people, site.config["alerts"] = crowd(1), {"urls": f"mailto://ann:sample@example.com{rest}"}
    told = " ".join(site("check").out.split())
    assert warning in told if warning else "has no effect" not in told


def test_a_warning_about_a_url_quotes_no_part_of_it(site):
    site.people = crowd(1)
    site.config["alerts"] = {
        "urls": "mailto://ann:Sample/SecretPart;Word9@127.0.0.1?from=a@example.com&to=b@example.com"
    }
    told = site("check").out
    assert ("has no effect" in told, "SecretPart" in told) == (True, False)


def test_urls_that_move_into_files_keep_their_places(site, inbox):
    site.load(crowd(1))
    for name in ("typo", "chat", "mail"):
        (site.folder / name).write_text(inbox.url.replace("alerts", name))
    inbox.on(refuse(500), path="/typo")
    site.config["alerts"] = {"urls": [inbox.url.replace("alerts", "chat"), {"file": "typo"}]}
    site("block", "u1", "--yes")
    site.config["alerts"] = {"urls": [{"file": "chat"}, {"file": "mail"}]}
    site.run("--scheduled")
    assert [request.path for request in inbox.requests if request.status == 200] == ["/chat", "/mail"]


def test_two_alerts_that_are_always_refused_hold_back_none_between_them(site, inbox):
    site.load(crowd(3))
    site.config["alerts"] = {"urls": inbox.url}
    inbox.on(refuse(413))
    for login in ("u1", "u2", "u3"):
        site("block", login, "--yes")
    inbox.rules.clear()
    for login in ("u1", "u3"):
        inbox.on(refuse(413), body=f"{login} is blocked")
    site.run("--scheduled")
    assert inbox.titles() == ["syncd: u2 is blocked"]
