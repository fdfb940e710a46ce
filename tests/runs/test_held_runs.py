"""What an admin is shown of a held run, and what `apply` then does."""

import pytest

from tests.support.http import refuse
from tests.support.site import crowd, person


def test_show_gives_the_held_plan_whatever_the_source_says_now(site_on_either):
    site = site_on_either
    site.users["on_missing"] = "delete"
    site.load(crowd(10, teams="a"))
    site.people = crowd(2, teams="a")
    held = site("run", code=3)
    assert held.out.index("syncd show 2") < held.out.index("syncd apply 2")
    status = site("status").out
    assert status.index("syncd show 2") < status.index("syncd apply 2")
    site.people = crowd(8, teams="a")
    shown = site("show", "2", "--json")
    assert (shown.job["status"], site.front.requests) == ("held", [])
    assert [change["op"] for change in shown.job["changes"]].count("delete") == 8
    assert shown.keeping_access == {f"u{number}" for number in range(3, 11)}
    assert "delete user u3" in site("show", "2").out

    assert "the source now contradicts it" in site("apply", "2", code=1).err
    assert len(site.server.users()) == 10
    site.run()
    assert "no longer held" in site("show", "2").out


def test_show_gives_what_a_run_did(site):
    site.front.on(refuse(400, "not this one"), "POST", body='"u2"')
    site.people = crowd(2)
    run = site.run(code=1).run
    shown = site("show", run, "--json")
    assert (shown.counts, list(shown.errors)) == ({"create": 1, "failed": 1}, ["2"])
    assert [change["name"] for change in shown.job["changes"]] == ["u1"]
    assert "not this one" in site("show", run).out
    assert "there is no run 9" in site("show", "9", code=2).err


@pytest.mark.parametrize(
    "damage",
    [{"title": "gone"}, {"teams": ""}, {"email": ""}, {"role": "user"}, {"role": "admin|owner"}, {"last": "Other"}],
    ids=str,
)
def test_apply_refuses_whatever_the_guard_counted_and_the_source_has_taken_back(site, damage):
    site.job["guard"] = {"strict": True}
    site.map |= {"active": "{{ title != 'gone' }}", "roles": "{{ role | split }}"}
    good = crowd(7, teams="a", role="admin")
    site.load(good)
    site.people = {key: row | damage for key, row in good.items()} | {"7": good["7"]}
    held = site.run(code=3).run
    site.people["1"] = good["1"]
    assert "the source now contradicts it" in site("apply", held, code=1).err
    assert site.front.writes() == []
    site.people["1"] = good["1"] | damage | {"first": "Changed since"}
    site("apply", held)


def test_apply_lets_in_nobody_whom_the_source_has_dropped_since(site):
    site.job["guard"] = {"strict": True}
    site.load(crowd(2))
    site.people = crowd(10)
    held = site.run(code=3).run
    site.people = crowd(2)
    assert "it gives access to u10, and 7 more" in site("apply", held, code=1).err


def test_a_saved_plan_stays_as_it_is(site):
    site.load(crowd(6))
    site.people = crowd(1)
    site("plan", "--out", "plan.json", code=3)
    site.people = crowd(6)
    site("apply", "plan.json")
    assert site.server.active() == {"u1"}


def test_a_source_that_cannot_be_read_stops_only_a_plan_that_deletes(site):
    site.load(crowd(6))
    site.people = crowd(1)
    held = site.run(code=3).run
    site.source["users"]["path"] = "gone.csv"
    assert "could not compare the plan with the source" in site("apply", held).out
    assert site.server.active() == {"u1"}
    site.source["users"]["path"], site.users["on_missing"] = "people.csv", "delete"
    held = site.run(code=3).run
    site.source["users"]["path"] = "gone.csv"
    assert "must read the source to confirm it" in site("apply", held, code=1).err
    assert len(site.server.users()) == 6


def test_a_leaver_behind_a_held_run_is_named(site):
    site.map["title"] = "{{ title }}"
    site.load(crowd(10, title="Cook", teams="a"))
    site.people = crowd(10, teams="a")
    assert site.run(code=3).keeping_access == set()
    del site.people["7"]
    site.people["8"] = person("u8")
    assert site.run(code=3).keeping_access == {"u7", "u8"}
    assert {one["name"]: one["message"] for one in site.status()["waiting"]} == {
        "u7": "the held run would disable the account and remove them from a.",
        "u8": "the held run would remove them from a.",
    }
    assert "STILL HAS ACCESS (2): u7, u8 (a group)" in site("status").out


def test_a_plan_that_is_held_again_after_a_failure_is_the_last_run_and_keeps_its_first_number_too(site):
    site.load(crowd(6))
    site.people = crowd(1)
    first = site.run(code=3).run
    site.front.on(refuse(403), times=1)
    site.run(code=1)
    site.run(code=3)
    assert site.status()["status"] == "held"
    site("apply", first)
    assert site.server.active() == {"u1"}


def test_a_held_plan_applies_with_a_new_manager_and_a_doubtful_record_who_stays_named(site):
    site.map |= {"roles": "{{ role | split }}", "active": "{{ title != 'gone' }}", "enterprise:manager": "{{ boss }}"}
    site.load(crowd(6, role="user|admin", boss=""))
    site.people = crowd(7, role="user", boss="7")
    site.people["1"] |= {"role": "owner", "title": "#REF!"}
    site("apply", site.run(code=3).run, code=1)
    assert "admin" not in str(site.server.all_users())
    assert [(one["name"], one["keeps_access"]) for one in site.status()["failing"]] == [("u1", True)]


def test_apply_gives_no_role_to_someone_who_has_gone(site):
    site.job["guard"], site.map["roles"] = {"strict": True}, ["user"]
    site.load(crowd(8))
    site.map["roles"] = ["user", "admin"]
    held = site.run(code=3).run
    del site.people["8"]
    assert "it gives roles to u8" in site("apply", held, code=1).err


def test_a_leaver_who_was_run_alone_no_longer_waits(site):
    site.load(crowd(10))
    site.people = crowd(9, email="")
    held = site.run(code=3).run
    site.run("--only", "10")
    assert (site.status()["waiting"], "Run again" in site("show", held).out) == ([], True)


def names_in_status(site):
    return {one["name"] for one in site.status()["failing"] + site.status()["waiting"] if one["keeps_access"]}


def test_an_apply_that_fails_leaves_everyone_named(site):
    site.target |= {"bulk": False, "concurrency": 1}
    site.load(crowd(8))
    site.people = crowd(2)
    held, leavers = site.run(code=3).run, {f"u{number}" for number in range(4, 9)}
    site.front.on(refuse(401), "PATCH", skip=1)
    assert site("apply", held, "--json", code=1).keeping_access == names_in_status(site) == leavers
    site.front.rules.clear()
    site("apply", site.run(code=3).run)
    assert names_in_status(site) == set()


def test_an_undo_of_another_run_leaves_the_held_leavers_named(site):
    site.load(crowd(6))
    site.people["1"]["first"] = "Changed"
    renamed = site.run().run
    site.people = {"1": site.people["1"]}
    site.run(code=3)
    site("undo", renamed, "--yes")
    assert names_in_status(site) == {"u2", "u3", "u4", "u5", "u6"}


def test_an_undo_that_touches_a_held_leaver_leaves_them_names_in_status(site):
    site.load(crowd(8, teams="a"))
    site.people["2"]["teams"] = "a|b"
    site.people["1"]["teams"] = "a|b"
    joined = site.run().run
    site.people = {"1": site.people["1"]}
    assert "u2" in site.run(code=3).keeping_access
    site("undo", joined, "--yes")
    assert "u2" in site.server.active()
    assert "u2" in names_in_status(site)


def test_an_undo_after_a_failed_run_leaves_its_leaver_names_in_status(site):
    site.target |= {"bulk": False, "concurrency": 1}
    site.load(crowd(8))
    site.people["3"]["first"] = "Changed"
    renamed = site.run().run
    del site.people["2"], site.people["3"]
    site.front.on(refuse(401), "PATCH")
    site.run(code=1)
    site.front.rules.clear()
    assert names_in_status(site) == {"u2", "u3"}
    site("undo", renamed, "--yes")
    assert {"u2", "u3"} <= site.server.active()
    assert names_in_status(site) == {"u2", "u3"}


def test_a_failed_run_for_one_person_leaves_the_others_names_in_status(site):
    site.target |= {"bulk": False, "concurrency": 1}
    site.load(crowd(8))
    del site.people["2"], site.people["3"], site.people["4"]
    site.front.on(refuse(401), "PATCH")
    site.run(code=1)
    assert names_in_status(site) == {"u2", "u3", "u4"}
    site.run("--only", "2", code=1)
    assert names_in_status(site) == {"u2", "u3", "u4"}


def test_held_leavers_are_named_when_what_is_let_through_fails(site):
    site.target |= {"bulk": False, "concurrency": 1}
    site.job["guard"] = {"strict": True, "let_through": True}
    site.load(crowd(8))
    site.people = crowd(2) | {"9": person("new")}
    site.front.on(refuse(401), "POST", body='"new"')
    result = site.run(code=None)
    leavers = {f"u{n}" for n in range(3, 9)}
    assert (result.keeping_access, names_in_status(site)) == (leavers, leavers)


def test_a_saved_plans_doubts_reach_status(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(4))
    site.people["1"]["title"] = "#REF!"
    site.people["2"]["first"] = "Changed"
    site("plan", "--out", "plan.json", code=None)
    assert site("apply", "plan.json", "--json", code=1).keeping_access == {"u1"}
    assert names_in_status(site) == {"u1"}
    site.people["1"]["title"] = "Cook"
    site("plan", "--out", "plan.json", code=None)
    site("apply", "plan.json")
    assert names_in_status(site) == set()


def test_apply_creates_nobody_with_a_role_that_the_source_has_taken_back(site):
    site.job["guard"], site.map["roles"] = {"strict": True}, "{{ role | split }}"
    site.load(crowd(2, role="user"))
    site.people = crowd(10, role="admin") | crowd(2, role="user")
    held = site.run(code=3).run
    site.people = crowd(10, role="user")
    result = site("apply", held, code=None)
    assert "admin" not in str(site.server.all_users()), result.code


def test_a_failed_run_names_a_new_doubt_about_someone_with_an_old_one(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(4))
    site.people["1"]["first"] = "#REF!"
    site.run(code=1)
    site.people["1"]["title"] = "#REF!"
    site.people["2"]["first"] = "Changed"
    site.front.on(refuse(401), "write")
    assert site.run(code=1).keeping_access == {"u1"}
    assert names_in_status(site) == {"u1"}


def test_a_fatal_error_at_a_groups_delete_names_its_members(site):
    site.load(crowd(3, teams="staff") | {"9": person("zoltan", teams="staff|Admins")})
    site.people["9"]["teams"] = "staff"
    site.front.on(refuse(401), "DELETE")
    site.run(code=1)
    assert "zoltan" in site("status").out, site("status").out


def test_the_last_member_of_a_group_that_cannot_be_deleted_is_removed(site):
    site.load(crowd(3, teams="staff") | {"9": person("zoltan", teams="staff|Admins")})
    site.front.on(refuse(400, "a built-in group cannot be deleted"), "DELETE")
    site.people["9"]["teams"] = "staff"
    assert site.run(code=1).keeping_access == set()
    assert site.server.groups()["Admins"] == set()
    assert site.run(code=1).keeping_access == set()
    site.front.rules.clear()
    site.run()
    assert "Admins" not in site.server.groups()


def test_the_schedule_keeps_naming_the_member_of_a_group_that_cannot_be_written(site):
    site.load(crowd(3, teams="staff") | {"9": person("zoltan", teams="staff|Admins")})
    site.front.on(refuse(400, "this group is read-only"), "write", path=site.server.group_id("Admins"))
    site.people["9"]["teams"] = "staff"
    for _ in range(4):
        site.run("--scheduled", code=1)
    assert "zoltan in Admins" in names_in_status(site)


def test_an_older_saved_plan_leaves_a_newer_doubt_named(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(4))
    site.people["1"]["first"] = "#REF!"
    site("plan", "--out", "plan.json", code=1)
    site.people["1"]["title"] = "#REF!"
    site.run(code=1)
    site("apply", "plan.json", code=1)
    assert names_in_status(site) == {"u1"}


def test_a_released_run_points_to_the_run_that_wrote(site):
    site.load(crowd(6))
    site.people = crowd(1)
    held = site.run(code=3).run
    applied = site("apply", held, "--json").run
    assert f"Run {applied} applied its plan, so use `syncd undo {applied}`." in site("undo", held, code=1).err
    assert f"Its plan was applied by run {applied}." in site("show", held).out


def test_a_held_plan_that_the_target_has_overtaken_leads_to_a_repair(site):
    site.load(crowd(6))
    site.people = crowd(1)
    site.server.set_active("u2", False)
    refusal = site("apply", site.run(code=3).run, code=1).err
    assert ("Run `syncd reconcile --repair`" in refusal, "run again" in refusal) == (True, False)
    site("apply", site("reconcile", "--repair", "--json", code=3).run)
    assert site.server.active() == {"u1"}
