"""`reconcile` against an identity domain's own audit trail."""

import time

import pytest

from tests.doubles.oracle import OTHER_ADMIN, OracleDouble
from tests.support.http import refuse
from tests.support.site import NO_GUARD, crowd


@pytest.mark.parametrize("size", [1, 25], ids=["singly", "in Bulk"])
def test_both_ids_of_a_write_are_journalled_and_logged(make_site, size):
    site = make_site(OracleDouble())
    lines = [line for line in site.load(crowd(size)).logs if line["event"] == "write"]
    [request] = site.front.writes()
    ids = (request.ecid, request.reply_headers["opc-request-id"])
    for entries in (lines, site.journal("--ecid", ids[0]), site.journal("--ecid", ids[1])):
        assert [(entry["ecid"], entry["request_id"]) for entry in entries] == [ids] * size


@pytest.mark.parametrize("suffix", ["^", ""])
def test_ecids_are_pending_then_confirmed_or_unconfirmed(make_site, monkeypatch, suffix):
    site = make_site(OracleDouble(audit_delay=10**6, audit_suffix=suffix))
    site.target["bulk"] = False
    site.server.add_user("earlier", "Earlier", "Sample", "earlier@example.com")
    site.server.release_audit()
    site.load(crowd(30))
    assert site("reconcile", "--json").job["audit"] == {"confirmed": 0, "pending": 30, "unconfirmed": 0}
    site.server.lose_audit(site.server.raw_user("u7")["id"])
    site.server.release_audit()
    assert site("reconcile", "--json").job["audit"] == {"confirmed": 29, "pending": 1, "unconfirmed": 0}
    assert sum("ecId eq" in request.query.get("filter", "") for request in site.front.requests) == 2
    later = time.time() + 3600
    monkeypatch.setattr(time, "time", lambda: later)
    assert site("reconcile", "--json").job["audit"] == {"confirmed": 29, "pending": 0, "unconfirmed": 1}
    assert [entry["key"] for entry in site.journal() if entry["audit"] != "confirmed"] == ["7"]


def test_drift_names_who_made_it(make_site):
    site = make_site(OracleDouble())
    site.job["guard"] = NO_GUARD
    site.load(crowd(2))
    del site.people["2"]
    site.run()
    site.server.delete_user("u1")
    site.server.set_active("u2", True)
    found = site("reconcile", "--json", code=4).job["drift"]
    assert [(d["key"], d["kind"], d["by"]) for d in found] == [
        ("2", "changed", OTHER_ADMIN),
        ("1", "missing", OTHER_ADMIN),
    ]
    assert f"SHOULD BE DISABLED, AND IS ACTIVE  (last changed by {OTHER_ADMIN} at 20" in site("reconcile", code=4).out


@pytest.mark.parametrize("audit", ["empty", "forbidden", "denied"])
def test_without_an_audit_trail_it_says_so_once(make_site, audit):
    site = make_site(OracleDouble(audit=audit))
    site.load(crowd(3))
    site.server.set_active("u1", False)
    job = site("reconcile", "--json", code=4).job
    [notice] = job["notices"]
    assert "relies on reading the target back" in notice
    assert (len(job["drift"]), job["audit"]) == (1, {"confirmed": 0, "pending": 0, "unconfirmed": 0})


def test_a_token_that_expires_just_before_the_audit_is_no_missing_right(make_site):
    site = make_site(OracleDouble())
    site.load(crowd(1))
    site.front.on(lambda _, forward: site.server.expire_tokens() or forward(), "GET", "/AuditEvents", times=1)
    assert site("reconcile", "--json").job["audit"]["confirmed"] == 1


def test_a_broken_audit_trail_does_not_stop_a_repair(make_site):
    site = make_site(OracleDouble())
    site.load(crowd(1))
    site.server.set_active("u1", False)
    site.front.on(refuse(500), path="AuditEvents")
    assert site("reconcile", "--repair", "--json").counts == {"enable": 1}


def test_an_event_confirms_only_its_own_write_of_a_bulk_request(make_site):
    site = make_site(OracleDouble())
    site.load(crowd(30))
    assert len(site.front.writes()) == 1
    site.server.lose_audit(site.server.raw_user("u7")["id"])
    assert site("reconcile", "--json").job["audit"] == {"confirmed": 29, "pending": 1, "unconfirmed": 0}


def test_a_write_older_than_the_trail_is_not_unconfirmed(make_site, monkeypatch):
    site, now = make_site(OracleDouble()), time.time()
    monkeypatch.setattr(time, "time", lambda: now - 20 * 86400)
    site.load(crowd(2))
    monkeypatch.undo()
    site.server.audit_events.clear()
    site.load(crowd(3))
    audit = site("reconcile", "--json").job["audit"]
    assert audit == {"confirmed": 1, "pending": 0, "unconfirmed": 0, "expired": 2}


def test_a_trail_that_oracle_has_closed_gives_no_verdict(make_site):
    site = make_site(OracleDouble())
    site.load(crowd(2))
    site.server.audit_events[:] = [site.server.audit_events[0] | {"ecId": "old", "timestamp": "2024-12-14T08:00:00Z"}]
    [notice] = site("reconcile", "--json").job["notices"]
    assert "ends on 2024-12-14" in notice
    assert "`oci_audit`" in notice
    assert [entry["audit"] for entry in site.journal()] == [None, None]
