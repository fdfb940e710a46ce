"""Which of two jobs disables, enables or deletes an account that both have."""

from copy import deepcopy

import pytest

from tests.runs.test_two_jobs import ADD_ON, second_job
from tests.support.lies import deactivate_in_place_of_deleting
from tests.support.site import crowd, person

DISABLING = ADD_ON | {"on_missing": "disable"}


@pytest.mark.parametrize("leaves", ["staff", "extra"])
def test_after_a_block_only_the_main_jobs_leaver_stays_off_where_no_job_maps_active(site, leaves):
    site.map["active"] = None
    site.load(crowd(6))
    second_job(site, crowd(6), ADD_ON)
    site("run")
    site("block", "u6", "--yes")
    site.people = crowd(5 if leaves == "staff" else 6)
    second_job(site, crowd(5 if leaves == "extra" else 6), ADD_ON)
    site("run")
    site("unblock", "u6", "--yes")
    site("run")
    assert ("u6" in site.server.active()) == (leaves == "extra")
    site.people = crowd(6)
    site("run")
    assert "u6" in site.server.active()


@pytest.fixture
def no_owner(site):
    """No job maps `active`, and both disable their leavers."""
    site.map["active"] = None
    site.load(crowd(6))
    second_job(site, crowd(6), DISABLING)
    site.run("extra")


@pytest.fixture
def both_disable(site, no_owner):
    """u6 has left both. Gives the two runs that have disabled the account."""
    site.people = crowd(5)
    second_job(site, crowd(5), DISABLING)
    return site.run("staff").run, site.run("extra").run


def test_who_is_back_in_one_job_stays_off_until_the_other_lets_go(site, both_disable):
    site.people = crowd(6)
    [notice] = site.run("staff").job["notices"]
    assert "u6 stays disabled" in notice
    assert "syncd unlink extra 6" in notice
    assert [one["active"] for one in site("who", "u6", "--json").json["accounts"]] == [False, False]
    site.server.set_active("u6", True)
    site("reconcile", "--repair", "staff")
    assert "u6" not in site.server.active()
    site("unlink", "extra", "6")
    site.run("staff")
    assert "u6" in site.server.active()


def test_who_is_back_in_both_jobs_is_enabled_although_each_saw_the_other_as_it_was(site, both_disable):
    site.people = crowd(6) | {"6": person("u6", last="Other")}
    second_job(site, crowd(6), DISABLING)
    site("plan", "extra", "--out", "plan.json")

    def let_the_other_finish(request, forward):
        assert site.spawn("apply", "plan.json").wait() == 0
        return forward()

    site.front.on(let_the_other_finish, "PATCH", times=1)
    site.run("staff")
    assert "u6" in site.server.active()
    assert site.run("extra").counts == {}


def test_an_account_that_two_jobs_have_disabled_is_back_once_both_are_undone(site, both_disable):
    first, second = both_disable
    assert "a leaver's in job 'extra'" in site("undo", first, "--yes", code=1).out
    assert "u6" not in site.server.active()
    site("undo", second, "--yes")
    assert "u6" in site.server.active()


def test_a_saved_plan_enables_nobody_who_has_left_another_job_since(site, no_owner):
    site.people = crowd(5)
    site.run("staff")
    site.people = crowd(6)
    site("plan", "staff", "--out", "plan.json")
    second_job(site, crowd(5), DISABLING)
    site.run("extra")
    assert "job 'extra' has since disabled u6" in site("apply", "plan.json", code=1).err


def test_the_undo_of_a_return_disables_although_a_block_came_before(site):
    site.map["active"] = None
    site.load(crowd(6))
    second_job(site, crowd(6), ADD_ON)
    site.run("extra")
    site("block", "u6", "--yes")
    site.people = crowd(5)
    site("run")
    site("unblock", "u6", "--yes")
    site.people = crowd(6)
    site("undo", site.run("staff").run, "--yes")
    assert "u6" not in site.server.active()


@pytest.mark.parametrize("adopts", ["during the block", "after it"])
def test_a_job_that_comes_to_own_active_takes_over_the_enable(site, adopts):
    site.map["active"] = None
    site.load(crowd(2))
    site("block", "u2", "--yes")
    second_job(site, crowd(2), {"map": {"userName": "{{ login }}"}, "create_only": ["active"]})
    if adopts == "during the block":
        site.run("extra")
    site("unblock", "u2", "--yes")
    site.run("extra")
    assert "u2" in site.server.active()


def test_a_forgotten_leaver_of_one_job_takes_active_from_no_other(site):
    site.load(crowd(6))
    second_job(site, crowd(6), site.users)
    site.run("extra")
    second_job(site, crowd(5), site.users)
    site.run("extra")
    site("state", "forget", "extra", "6")
    site.people["6"]["last"] = "Other"
    site.run("staff")
    del site.people["6"]
    site.run("staff")
    assert "u6" not in site.server.active()


@pytest.mark.parametrize("held_up", ["staff", "extra"])
def test_an_enable_that_lands_after_another_jobs_disable_is_taken_back(site, no_owner, held_up):
    site.people = crowd(5)
    site.run("staff")
    site.people = crowd(6)
    second_job(site, crowd(5), DISABLING)

    def with_the_other_in_between(request, forward):
        reply = forward() if held_up == "extra" else None
        assert site.spawn("run", "staff" if held_up == "extra" else "extra").wait() == 0
        return reply or forward()

    site.front.on(with_the_other_in_between, "PATCH", times=1)
    site.run(held_up)
    assert "u6" not in site.server.active()
    site("reconcile")


def test_two_saved_plans_that_each_wait_for_the_other_say_so(site, both_disable):
    site.people = crowd(6)
    second_job(site, crowd(6), DISABLING)
    for job in ("staff", "extra"):
        site("plan", job, "--out", f"{job}.json")
    site("apply", "staff.json")
    assert "Run the job again" in site("apply", "extra.json", code=1).out
    site.run("extra")
    assert "u6" in site.server.active()


def test_a_job_that_returns_to_the_config_disables_its_leaver_again(site, both_disable):
    del site.config["jobs"]["extra"]
    site.load(crowd(6))
    assert "u6" in site.server.active()
    second_job(site, crowd(5), DISABLING)
    site.run("extra")
    assert "u6" not in site.server.active()


def test_a_job_that_comes_to_map_active_does_not_go_by_its_last_enable(site, no_owner):
    for people in (crowd(5), crowd(6)):
        site.people = people
        site.run("staff")
    second_job(site, crowd(5), DISABLING)
    site.run("extra")
    site("unlink", "extra", "6")
    del site.map["active"]
    site.run("staff")
    assert "u6" in site.server.active()


@pytest.mark.parametrize("first", ["staff", "interns"])
@pytest.mark.parametrize("staff_maps_active", [False, True])
def test_a_move_to_a_job_that_does_not_map_active_is_told_and_can_be_settled(site, first, staff_maps_active):
    interns = site.config["jobs"]["interns"] = deepcopy(site.job)
    site.users["where"], interns["users"]["where"] = "title == 'staff'", "title == 'intern'"
    interns["users"]["map"]["active"], site.map["active"] = None, staff_maps_active or None
    site.people = crowd(6, title="staff") | {"9": person("u9", title="intern")}
    site("run")
    site.people["6"]["title"] = "intern"
    site.run(first)
    for job in ("interns" if first == "staff" else "staff", "interns"):
        assert "syncd unlink staff 6" in site("run", job).out
    assert "next run of job 'interns'" in site("unlink", "staff", "6").out
    site.run("interns")
    assert "u6" in site.server.active()


def test_unlink_says_that_an_account_may_stay_disabled(site):
    site.load_and_lose_the_first(crowd(6))
    assert "enable it on the target" in site("unlink", "staff", "1").out


@pytest.mark.parametrize("other_maps_active", [False, True])
def test_the_undo_of_a_create_ends_the_account_or_says_whose_it_is(site, other_maps_active):
    site.map["active"], site.users["on_missing"] = None, "keep"
    site.load(crowd(5))
    created = site.load(crowd(6)).run
    site.server.set_active("u6", True)
    second_job(site, crowd(6), {"map": {"userName": "{{ login }}"}} if other_maps_active else DISABLING)
    site.run("extra")
    undo = site("undo", created, "--yes", code=int(other_maps_active))
    assert ("u6" in site.server.active(), "another job maps" in undo.out) == (other_maps_active, other_maps_active)


@pytest.mark.parametrize("deleted_by", ["the main job", "an admin"])
def test_a_job_that_adds_attributes_finds_an_account_that_was_deleted_and_made_again(site, deleted_by):
    site.users["on_missing"] = "delete"
    site.load(crowd(6))
    second_job(site, crowd(6), ADD_ON)
    site.run("extra")
    if deleted_by == "an admin":
        site.server.delete_user("u6")
        site("reconcile", "--repair", "staff")
    else:
        site.people = crowd(5)
        site.run("staff")
        assert "u6" not in site("access", "extra").out
        site.people = crowd(6)
        site.run("staff")
    site.run("extra")
    assert site.server.raw_user("u6")["title"] == "Chief"


def test_the_undo_of_a_delete_leaves_off_what_another_job_had_disabled(site, no_owner):
    second_job(site, crowd(5), DISABLING)
    site.run("extra")
    site.users["on_missing"], site.people = "delete", crowd(5)
    assert "this job will not enable it" in site("undo", site.run("staff").run, "--yes").out
    site.people = crowd(6)
    site("run")
    assert site.server.raw_user("u6")["active"] is False


def test_an_account_that_a_delete_only_deactivates_loses_the_other_jobs_groups(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(6))
    deactivate_in_place_of_deleting(site)
    second_job(site, crowd(6, teams="vpn"), ADD_ON, groups={})
    site.run("extra")
    site.people = crowd(5)
    second_job(site, crowd(5, teams="vpn"), ADD_ON, groups={})
    site.run("staff")
    site.run("extra")
    assert "u6" not in site.server.groups()["vpn"]
    assert [one["active"] for one in site("who", "u6", "--json").json["accounts"]] == [False, False]


def test_no_other_job_enables_an_account_that_a_delete_has_only_deactivated(site, no_owner):
    deactivate_in_place_of_deleting(site)
    second_job(site, crowd(5), DISABLING)
    site.run("extra")
    site.users["on_missing"], site.people = "delete", crowd(5)
    site.run("staff")
    second_job(site, crowd(6), DISABLING)
    site.run("extra")
    assert "u6" not in site.server.active()


def test_a_shared_account_gets_its_new_key_although_the_other_job_has_the_old(site):
    site.load(crowd(6))
    second_job(site, crowd(6), ADD_ON | {"map": ADD_ON["map"] | {"externalId": None}})
    site.run("extra")
    site.job["relink"], site.people["new"] = True, site.people.pop("6")
    site("run")
    user = site.server.raw_user("u6")
    assert (user["externalId"], user["active"], user["title"]) == ("new", True, "Chief")


def test_a_move_is_still_told_when_the_first_job_is_gone_from_the_config(site):
    site.load_and_lose_the_first(crowd(6))
    second_job(site, crowd(6), {"on_missing": "keep", "map": {"userName": "{{ login }}", "active": None}})
    assert "syncd unlink staff 1" in site("run", "extra").out
    del site.config["jobs"]["staff"]
    assert "enable the account on the target" in site("run").out
    assert "had disabled 1 of them" in site("unlink", "staff", "--all").out
