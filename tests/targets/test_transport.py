"""Credentials, retries, throttling, errors and correlation ids."""

import time
from base64 import b64encode
from email.utils import formatdate
from threading import Event, Lock, Timer

import pytest
import trustme

from connectors.http.pacing import Pacer
from syncd.connector import Shape, TargetError
from syncd.settings.config import load_config
from tests.doubles.oracle import OracleDouble
from tests.support.http import Answer, Front, refusal, refuse
from tests.support.scim import TOKEN, RealScim
from tests.support.site import crowd


def test_the_ecid_leads_to_the_person_and_back(site):
    result = site.load(crowd(2))
    sent = {request.json["externalId"]: request.ecid for request in site.front.writes()}
    assert {line["key"]: (line["ecid"], line["rid"]) for line in result.logs if line["event"] == "write"} == {
        key: (ecid, "0") for key, ecid in sent.items()
    }
    [entry] = site.journal("--ecid", sent["2"])
    assert [entry[name] for name in ("run", "key", "op", "status", "rid", "attempts")] == [
        "1",
        "2",
        "create",
        "ok",
        "0",
        1,
    ]
    assert [entry["ecid"] for entry in site.journal("--key", "1")] == [sent["1"]]


@pytest.mark.parametrize("header", ["opc-request-id", "X-Request-Id", "X-Own-Trace"])
def test_other_correlation_headers(make_site, header):
    def stamp(request, forward):
        answer = forward()
        answer.headers[header] = "trace-1"
        return answer

    site = make_site(ecids=False)
    site.target["correlation_header"] = "x-own-trace"
    site.front.on(stamp)
    site.load(crowd(1))
    assert site.journal()[0]["ecid"] == "trace-1"


def test_a_refused_record_hurts_only_itself_and_says_why(site):
    site.front.on(refuse(400, "the name is reserved", scimType="invalidValue"), "POST", body='"u2"')
    site.people = crowd(3, teams="a")
    result = site.run(code=1)
    [refused] = [request for request in site.front.writes() if request.status == 400]
    [error] = result.job["errors"]
    assert (error["key"], error["ecid"]) == ("2", refused.ecid)
    assert f"POST /Users: 400 Bad Request: invalidValue: the name is reserved (ECID {refused.ecid}" in error["message"]
    assert result.counts == {"create": 3, "add_member": 2, "failed": 1}
    assert [entry["key"] for entry in site.journal("--failed")] == ["2"]


def test_one_bad_member_does_not_fail_the_others(site):
    site.load(crowd(6))
    site.front.on(refuse(400), "PATCH", body=site.server.raw_user("u4")["id"])
    site.people = crowd(6, teams="a")
    site.run(code=1)
    assert site.server.groups() == {"a": {"u1", "u2", "u3", "u5", "u6"}}


def test_members_go_in_chunks_and_one_more_is_one_small_request(site):
    site.target["quirks"] = {"members_per_request": 4}
    site.load(crowd(10, teams="a"))
    sizes = [len(r.json["Operations"][0]["value"]) for r in site.front.writes() if r.method == "PATCH"]
    assert sizes == [4, 4, 2]
    site.people["1"]["teams"] = ""
    site.run()
    [request] = site.front.writes()
    assert request.json["Operations"] == [
        {"op": "remove", "path": f'members[value eq "{site.server.raw_user("u1")["id"]}"]'}
    ]


def test_hidden_members_are_removed_from_our_own_record(site):
    site.target["quirks"] = {"members": "hidden"}
    site.load(crowd(2, teams="a"))
    site.people["1"]["teams"] = ""
    site.run()
    assert site.server.groups() == {"a": {"u2"}}


def test_a_server_fault_is_retried(site):
    site.load(crowd(1))
    site.front.on(refuse(502), "PATCH", times=2)
    site.people["1"]["first"] = "New"
    run = site.run().run
    assert (site.server.users()["u1"]["givenName"], site.journal("--run", run)[0]["attempts"]) == ("New", 3)


@pytest.mark.parametrize("as_date", [False, True])
def test_retry_after_is_obeyed(site, as_date):
    moments = []

    def throttle(request, forward):
        moments.append(time.monotonic())
        # A server whose clock is an hour behind.
        now = time.time() - 3600
        dates = {"Date": formatdate(now, usegmt=True), "Retry-After": formatdate(now + 1, usegmt=True)}
        answer = refusal(429, headers=dates if as_date else {"Retry-After": "1"})
        return answer if len(moments) == 1 else forward()

    site.front.on(throttle, "POST")
    assert site.load(crowd(1)).counts == {"create": 1}
    assert moments[1] - moments[0] >= 0.95


def test_a_wait_of_hours_ends_the_run(site):
    site.front.on(refuse(429, headers={"Retry-After": "7200"}))
    site.people = crowd(1)
    assert "120 minutes" in site.run(code=1).errors[None]


def test_concurrency_falls_on_a_refusal_and_recovers():
    pacer = Pacer("sample", 8, ())

    def width():
        asked = iter([False])
        taken = 0
        while pacer.acquire(lambda: next(asked, True)):  # noqa: B023
            taken, asked = taken + 1, iter([False])
        for _ in range(taken):
            pacer.release(True)
        return taken

    assert width() == 8
    for _ in range(2):
        pacer.throttled(time.monotonic(), 0, 0)
    assert width() == 2
    assert [width() for _ in range(5)][-1] == 8


def test_requests_go_side_by_side_up_to_the_ceiling(site):
    site.target |= {"concurrency": 4, "bulk": False}
    lock, full, under_way, most = Lock(), Event(), set(), []

    def hold(request, forward):
        with lock:
            under_way.add(id(request))
            most.append(len(under_way))
            if len(under_way) == 4:
                full.set()
        full.wait(10)
        answer = forward()
        with lock:
            under_way.remove(id(request))
        return answer

    site.front.on(hold, "POST")
    site.load(crowd(12))
    assert max(most) == 4


@pytest.mark.parametrize("status", [401, 503, 500])
def test_a_target_that_fails_in_mid_run_ends_it_after_few_requests(site, status):
    site.target |= {"concurrency": 2, "bulk": False}

    def break_down(request, forward):
        site.front.on(refuse(status))
        return forward()

    site.front.on(break_down, "POST", times=1)
    site.people = crowd(80)
    result = site.run(code=1)
    assert (result.job["status"], len(site.front.requests) < 40) == ("failed", True)
    assert str(status) in result.errors[None]
    site.front.rules.clear()
    site.run()
    assert len(site.server.users()) == 80


def test_a_target_that_is_down_fails_even_a_quiet_run(site):
    site.load(crowd(1))
    site.front.stop()
    assert "Check the URL, and that the server is up" in site.run(code=1).errors[None]


def test_a_silent_target_costs_one_time_out(site):
    site.target["timeout"] = "200ms"
    site.front.on(lambda *_: time.sleep(1))
    site.people = crowd(30)
    assert "no reply in time" in site.run(code=1).errors[None]
    assert len(site.front.requests) == 1


@pytest.mark.parametrize("status", [200, 502])
def test_a_web_page_gives_a_readable_error(site, status):
    page = b"<html><style>p{}</style><title>Gateway</title><body><h1>Please sign in</h1></body></html>"
    site.front.on(lambda *_: Answer(status, page))
    site.people = crowd(1)
    assert "a web page, not SCIM: Gateway / Please sign in" in site.run(code=1).errors[None]


def test_a_reply_over_the_limit_is_refused_unread(site):
    site.front.on(lambda *_: Answer(200, b"{}", {"Content-Length": 10**10}))
    site.people = crowd(1)
    assert "over the limit of 200,000,000 bytes" in site.run(code=1).errors[None]


def test_replies_without_a_body_or_with_altered_values_cause_no_more_writes(site):
    def bare(request, forward):
        answer = forward()
        return Answer(201, b"", {"Location": answer.json["meta"]["location"]})

    def shouting(request, forward):
        request.body = request.body.replace(b'"U2"', b'"ALTERED"')
        return forward()

    site.front.on(bare, "POST", body='"u1"')
    site.front.on(shouting, "POST")
    site.load(crowd(2))
    site.assert_quiet()
    assert site("reconcile", "--json").job["drift"] == []
    del site.people["1"]
    site.run()
    assert site.server.active() == {"u2"}


def test_put_takes_over_where_patch_is_refused_and_loses_nothing(site):
    site.load(crowd(2, teams="a"))
    site.server.change("u1", "nickName", "by hand")
    site.front.on(refuse(501), "PATCH")
    site.people["1"]["first"] = "New"
    site.people["2"]["teams"] = ""
    site.run()
    user = site.server.raw_user("u1")
    assert (user["name"]["givenName"], user["nickName"], site.server.groups()) == ("New", "by hand", {"a": {"u1"}})
    assert all("if-match" in request.headers for request in site.front.writes() if request.method == "PUT")


def test_a_proxys_404_deletes_no_link(site):
    site.load(crowd(2))
    site.front.on(lambda *_: Answer(404, b"<h1>Not Found</h1>"), path="/Users/")
    del site.people["1"]
    assert site.run(code=1).job["errors"][0]["keeps_access"]
    site.front.rules.clear()
    assert site.run().counts == {"disable": 1}


def test_basic_auth(site):
    site.server.bearer_tokens.clear()
    site.target["auth"] = {"basic": {"username": "zoë", "password": "sample:pässword"}}
    site.load(crowd(1))
    expected = "Basic " + b64encode("zoë:sample:pässword".encode()).decode()
    assert {request.headers["authorization"] for request in site.front.requests} == {expected}


def test_an_oauth_token_is_shared_and_renewed(make_site):
    site = make_site(OracleDouble())
    site.target["concurrency"] = 4
    site.front.on(lambda request, forward: (site.server.expire_tokens(), forward())[1], "POST", "/Users", times=1)
    assert site.load(crowd(8)).counts == {"create": 8}
    assert sum(request.path.endswith("/token") for request in site.front.requests) == 2
    site.target["auth"]["oauth2"]["client_secret"] = "wrong-sample-secret"
    assert "invalid_client" in site.run(code=1).errors[None]


def test_an_echoed_token_is_masked(site):
    site.front.on(refuse(400, f"bad header Bearer {TOKEN}"), "POST")
    site.people = crowd(1)
    result = site.run(code=1)
    assert "Bearer ********" in result.errors["1"]
    assert TOKEN not in result.out + result.err + site.stored_bytes().decode(errors="replace")


def test_a_redirect_is_not_followed(site):
    with Front(RealScim()) as other:
        site.front.on(lambda *_: Answer(307, b"", {"Location": f"{other.origin}/v2/Users"}))
        site.people = crowd(1)
        assert "it redirects to" in site.run(code=1).errors[None]
        assert other.requests == []


def test_certificates_are_verified(make_site):
    authority = trustme.CA()
    site = make_site(tls=authority.issue_cert("127.0.0.1"))
    site.people = crowd(1)
    assert "certificate is not trusted" in site.run(code=1).errors[None]
    authority.cert_pem.write_to_path(site.folder / "ca.pem")
    site.target["ca_file"] = "ca.pem"
    assert site.run().counts == {"create": 1}


def test_quirks_describe_a_new_server_without_code(site):
    def people(request, forward):
        request.path = request.path.replace("/People", "/Users")
        return forward()

    site.front.on(refuse(404), path="/Users")
    site.front.on(people, path="/People")
    site.target["quirks"] = {"endpoints": {"User": "/People"}, "update": "put", "dropped": {"User": ["emails"]}}
    assert "cannot store" in site.load(crowd(1)).job["notices"][0]
    site.people["1"]["first"] = "New"
    site.run()
    assert [request.method for request in site.front.writes()] == ["PUT"]
    assert (site.server.users()["u1"]["givenName"], site.server.users()["u1"]["email"]) == ("New", None)


def test_a_gateways_503_does_not_double_a_group(site):
    site.front.on(lambda request, forward: (forward(), refusal(503))[1], "POST", times=2)
    site.load(crowd(1, teams="a"))
    assert site.server.groups() == {"a": {"u1"}}


@pytest.mark.parametrize(("times", "writes"), [(1, 1), (99, 20)])
def test_a_fault_in_discovery_is_retried_and_then_done_without(site, times, writes):
    site.front.on(refuse(500), path="/ServiceProviderConfig", times=times)
    assert (site.load(crowd(20)).counts, len(site.front.writes())) == ({"create": 20}, writes)


def test_where_paging_is_impossible_accounts_are_looked_up_one_by_one(site):
    site.load(crowd(12))
    (site.folder / "state.db").unlink()
    site.front.on(
        lambda request, forward: forward() if "filter" in request.query else forward("count=5"), "GET", "/Users"
    )
    assert (site.run().counts, site.front.writes()) == ({"adopt": 12}, [])
    assert "not complete" in site("reconcile", code=1).err


def test_the_last_member_leaves_without_patch(make_site):
    site = make_site(RealScim(patch={"supported": False}))
    site.job["groups"] = {"on_missing": "keep"}
    site.load(crowd(1, teams="a|b"))
    site.people["1"]["teams"] = "b"
    site.run()
    assert site.server.groups() == {"a": set(), "b": {"u1"}}


def test_jobs_on_one_target_share_its_rate_limit(site):
    site.target["rate_limit"] = "1/h"
    site.save()
    config, stop = load_config(site.folder / "syncd.yaml"), Event()
    first, second = (config.open_target("app", stop) for _ in range(2))
    first.check(Shape("User", ()))
    Timer(0.5, stop.set).start()
    with pytest.raises(TargetError, match="stopped"):
        second.check(Shape("User", ()))
    assert len(site.front.requests) == 1
