"""Jobs that meet on one target."""

from contextlib import suppress
from copy import deepcopy
from subprocess import TimeoutExpired

import pytest

from tests.support.site import crowd, person, write_table


def second_job(site, people, users, **job):
    write_table(site.folder / "other.csv", [{"id": key, **row} for key, row in people.items()])
    site.config["sources"]["other"] = site.source | {"users": {"path": "other.csv", "key": "id"}}
    site.config["jobs"]["extra"] = {"source": "other", "target": "app", "users": deepcopy(users), **job}


ADD_ON = {"create": False, "on_missing": "keep", "map": {"userName": "{{ login }}", "title": "Chief", "active": None}}


def test_they_may_share_an_account_but_not_an_attribute(site):
    site.load(crowd(1))
    second_job(site, crowd(1), ADD_ON)
    site.run("extra")
    site.config["jobs"]["extra"]["users"]["map"]["name.givenName"] = "Other"
    assert "job 'staff' already writes name.givenName" in site.run("extra", code=1).errors["1"]
    user = site.server.raw_user("u1")
    assert (user["title"], user["name"]["givenName"]) == ("Chief", "U1")


def test_a_job_that_adds_attributes_neither_keeps_nor_revives_a_leaver(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(3))
    second_job(site, crowd(4), ADD_ON)
    site("run")
    del site.people["3"]
    for command in (["run"], ["reconcile", "--repair"], ["run"]):
        site(*command)
    assert set(site.server.users()) == {"u1", "u2"}


def test_a_successor_takes_over_from_a_retired_job(site):
    site.load(crowd(3))
    second_job(site, crowd(3), site.users)
    site("run")
    del site.config["jobs"]["staff"]
    second_job(site, crowd(2, first="New"), site.users)
    assert site.run().counts == {"update": 2, "disable": 1}
    assert site.server.active() == {"u1", "u2"}


def test_a_shared_group_lasts_as_long_as_either_has_it(site):
    site.load(crowd(1, teams="berlin|a"))
    second_job(site, {"c": person("c", teams="berlin|b")}, site.users, groups={})
    site("run")
    site.people["1"]["teams"] = "a"
    site("run")
    assert site.server.groups()["berlin"] == {"c"}
    second_job(site, {"c": person("c", teams="b")}, site.users, groups={})
    site("run")
    site("run")
    assert set(site.server.groups()) == {"a", "b"}


def test_a_move_between_two_scopes_is_reported_until_it_is_settled(site):
    site.users["where"] = "title == 'staff'"
    site.config["jobs"]["interns"] = site.job | {"users": site.users | {"where": "title == 'intern'"}}
    site.people = crowd(3, title="staff") | {"9": person("u9", title="intern")}
    site("run")
    site.people["3"]["title"] = "intern"
    assert "syncd unlink staff 3" in site("run", code=1).out
    site("unlink", "staff", "3")
    site("run")
    assert "u3" in site.server.active()


def test_they_take_turns_with_the_groups(site):
    other = site.config["jobs"]["extra"] = deepcopy(site.job)
    site.users["where"], other["users"]["where"] = "title == 'staff'", "title == 'guest'"
    site.people = crowd(2, title="staff", teams="a") | {f"{n}": person(f"u{n}", title="guest", teams="a") for n in "34"}
    site("run")
    site.people["1"]["teams"] = site.people["3"]["teams"] = ""
    others, seen = [], []

    def let_the_other_try(request, forward):
        others.append(site.spawn("run", "extra"))
        with suppress(TimeoutExpired):
            others[0].wait(4)
        seen.append(site.server.groups()["a"])
        return forward()

    site.front.on(let_the_other_try, "PATCH", "/Groups", times=1)
    site.run("staff")
    assert (others[0].wait(), seen) == (0, [{"u1", "u2", "u3", "u4"}])
    assert site.server.groups() == {"a": {"u2", "u4"}}


def test_a_membership_lasts_as_long_as_either_has_it(site):
    site.load(crowd(2, teams="ops"))
    second_job(site, crowd(2, teams="ops"), ADD_ON, groups={})
    site("run")
    site.people["1"]["teams"] = ""
    assert site.run("staff").job["notices"] == ["u1 in ops stays, since job 'extra' has that membership too."]
    assert site.server.groups() == {"ops": {"u1", "u2"}}
    site("reconcile")
    second_job(site, site.people, ADD_ON, groups={})
    site("run")
    assert site.server.groups() == {"ops": {"u2"}}


def test_a_rehire_gets_back_the_groups_of_the_other_job(site):
    site.load(crowd(4))
    second_job(site, crowd(4, teams="vpn"), ADD_ON, groups={})
    site("run")
    del site.people["1"]
    site("run")
    site.server.remove_member("vpn", "u1")
    site.people = crowd(4)
    site("run")
    site("run")
    assert site.server.groups() == {"vpn": {"u1", "u2", "u3", "u4"}}


@pytest.mark.parametrize("ending", ["disable", "delete"])
def test_a_held_plan_ends_no_account_that_another_job_has_taken_since(site, ending):
    site.map["active"], site.users["on_missing"] = None, ending
    site.load(crowd(8))
    site.people = crowd(2)
    held = site.run(code=3).run
    second_job(site, crowd(8), {"map": {"userName": "{{ login }}"}})
    site.run("extra")
    assert "job 'extra' now" in site("apply", held, code=1).err
    assert len(site.server.active()) == 8


def test_a_saved_plan_deletes_no_group_that_another_job_has_taken_since(site):
    site.load(crowd(2, teams="a") | {"1": person("u1", teams="a|b")})
    site.people = crowd(2, teams="a")
    site("plan", "--out", "plan.json")
    second_job(site, {"1": person("u1", teams="b")}, ADD_ON, groups={})
    site.run("extra")
    assert "job 'extra' now has b" in site("apply", "plan.json", code=1).err
    assert site.server.groups()["b"] == {"u1"}


def test_a_saved_plan_adopts_no_account_that_another_job_has_taken_since(site):
    site.server.add_user("u1", "U1", active=True)
    site.people = crowd(1)
    site("plan", "--out", "plan.json")
    second_job(site, crowd(1), {"map": {"userName": "{{ login }}", "externalId": None}})
    site.run("extra")
    assert "job 'extra' now sets active of u1" in site("apply", "plan.json", code=1).err


def test_a_job_that_adds_attributes_revives_no_leaver_whom_it_has_forgotten(site):
    site.load(crowd(6))
    second_job(site, crowd(6), ADD_ON)
    site("run")
    site.people = crowd(5)
    second_job(site, crowd(5), ADD_ON)
    site("run")
    site("state", "forget", "extra", "6")
    second_job(site, crowd(6), ADD_ON)
    site("run")
    assert "u6" not in site.server.active()
