"""`check --write`, beyond what the contract suite asks of each dialect."""

import signal

import pytest

from tests.support.http import refuse
from tests.support.lies import ignore
from tests.support.site import crowd


@pytest.fixture
def site(site):
    site.people = crowd(3, teams="a", title="clerk")
    return site


def failures(site):
    checks = site("check", "--write", "--json", code=1).json["checks"]
    return [check["message"].partition(":")[0] for check in checks if check["status"] == "failed"]


def test_a_server_that_cannot_offboard_fails_it(site):
    site.front.on(ignore, "write", "/Users/", body='"active","value":false')
    site.front.on(ignore, "PUT")
    site.front.on(ignore, "PATCH", "/Groups/", body='"remove"')
    assert failures(site) == ["the target cannot remove a member", "the target cannot disable a user"]
    assert (site.server.users(), site.server.groups()) == ({}, {})


def test_a_step_that_the_job_does_not_need_is_a_warning(site):
    site.front.on(refuse(403), "DELETE", "/Users")
    told = site("check", "--write").out
    assert "cannot delete a user, but this job does not need that" in told
    assert "remove the throwaway accounts by hand: syncd-check-" in told
    assert site.server.active() == set()
    site.users["on_missing"] = "delete"
    assert failures(site) == ["the target cannot delete a user"]


def test_it_uses_the_jobs_mapping_and_nobodys_own_values(site):
    site.map |= {"roles": "{{ title }}", "userType": "Staff", "password": "{{ login }}-pw", "enterprise:manager": "1"}
    assert "the target can take roles away" in site("check", "--write").out
    user = site.front.writes()[0].json
    assert (user["userType"], user["roles"]) == ("Staff", [{"value": "clerk"}])
    assert user["emails"][0]["value"] == f"{user['userName']}@example.com"
    assert not any(word in request.body for request in site.front.writes() for word in (b'"u1', b'"U1'))
    assert user["password"].encode() not in site.stored_bytes()


def test_its_writes_are_journalled_and_a_saved_plan_stays_good(site):
    site("plan", "--out", "plan.json")
    site("check", "--write")
    assert {request.ecid for request in site.front.writes()} == {entry["ecid"] for entry in site.journal()}
    assert site("apply", "plan.json", "--json").counts == {"create": 4, "add_member": 3}


def test_the_next_one_removes_what_a_killed_one_left(site):
    site.front.on(lambda request, forward: process.kill(), "PATCH", times=1)
    process = site.spawn("check", "--write")
    assert process.wait() == -signal.SIGKILL
    assert "interrupted `check --write`" in site("check").out
    site("check", "--write")
    assert (site.server.users(), site.server.groups()) == ({}, {})


@pytest.mark.parametrize("path", ["roles", "userType", "urn:example:2.0:User:role"])
@pytest.mark.parametrize(
    "role",
    [
        "{{ 'admin' if login == 'u1' }}",
        "{{ 'admin' if login in ['u1', 'u2'] else last ~ login }}",
        "{{ 'admin' if login in ['u1', 'u2', 'u3'] else 'user' if login == 'u4' }}",
    ],
)
def test_nobody_is_given_a_role_that_most_people_lack(site, path, role):
    site.people, site.map[path] = crowd(6), role
    site("check", "--write", code=None)
    assert site.front.writes()
    assert not any(b"admin" in request.body for request in site.front.writes())


def test_a_role_of_the_first_rows_is_not_taken_for_most_peoples(site, monkeypatch):
    monkeypatch.setattr("syncd.commands.check.writing._EXAMPLES", 30)
    site.people, site.map["roles"] = crowd(200) | crowd(30, title="admin"), "{{ title }}"
    site("check", "--write")
    assert site.front.writes()
    assert not any(b"admin" in request.body for request in site.front.writes())


def test_a_value_that_only_one_person_has_is_not_copied(site):
    site.people, site.map["profileUrl"] = crowd(5) | crowd(1, title="https://example.com/own"), "{{ title }}"
    site("check", "--write")
    assert site.front.writes()
    assert not any(b"/own" in request.body for request in site.front.writes())
