from unittest.mock import patch

import pytest

from tests.doubles.web import ENTERPRISE
from tests.runs.test_two_jobs import second_job
from tests.support.http import refuse
from tests.support.lies import hiding, leave_out_what_is_false
from tests.support.site import NO_GUARD, crowd, person


def test_undo_restores_pauses_and_can_be_undone(site_on_either):
    site = site_on_either
    site.job["guard"] = NO_GUARD
    site.load(crowd(3, teams="a|b"))
    before = (site.server.users(), site.server.groups())
    site.people = {"1": person("renamed", email="", teams="a"), "2": person("u2", teams="a")}
    bad = site.run().run
    after = (site.server.users(), site.server.groups())
    undone = site("undo", bad, "--yes", "--json")
    assert (site.server.users(), site.server.groups()) == before
    assert "NEW ids" in " ".join(undone.job["notices"])
    assert site.status()["paused"]
    site.run("--scheduled")
    assert site.front.writes() == []
    site("undo", undone.run, "--yes", "--delete")
    assert (site.server.users(), site.server.groups()) == after
    site("resume", "staff")
    assert not site.status()["paused"]
    site.assert_quiet()


def test_it_shows_the_plan_and_asks(site):
    site.load(crowd(1))
    site.people["1"]["first"] = "New"
    run = site.run().run
    for answer in ("n\n", ""):
        assert '"New" -> "U1"' in site("undo", run, stdin=answer, code=1).out
    assert (site.server.users()["u1"]["givenName"], site.status()["paused"]) == ("New", False)
    site("undo", run, stdin="y\n")
    assert site.server.users()["u1"]["givenName"] == "U1"
    assert site.run().counts == {"update": 1}


def test_what_the_run_created_is_disabled_or_on_request_deleted(make_site):
    for flags, left in ([], ({"u1": False}, {"a": set()})), (["--delete"], ({}, {})):
        site = make_site()
        site("undo", site.load(crowd(1, teams="a")).run, "--yes", *flags)
        assert ({name: user["active"] for name, user in site.server.users().items()}, site.server.groups()) == left
        site.run()
        assert (site.server.active(), site.server.groups()) == ({"u1"}, {"a": {"u1"}})


def test_deleted_people_come_back_with_managers_and_groups(site):
    site.map["enterprise:manager"] = "{{ title }}"
    site.users["on_missing"] = "delete"
    site.load(crowd(3, teams="a", title="3"))
    site.people = crowd(1, teams="a", title="3")
    site("undo", site.run().run, "--yes")
    boss = site.server.raw_user("u3")["id"]
    assert [user[ENTERPRISE]["manager"]["value"] for user in site.server.all_users()] == [boss] * 3
    assert site.server.groups() == {"a": {"u1", "u2", "u3"}}


def test_a_later_change_is_a_conflict_and_stays(site):
    site.load(crowd(2))
    site.people = crowd(2, first="Second", last="Second")
    run = site.run().run
    site.people["1"]["first"] = "Third"
    site.run()
    site.server.change("u2", "name.familyName", "By hand")
    result = site("undo", run, "--yes", "--json", code=1)
    assert "name.givenName was changed again" in result.errors["1"]
    assert "name.familyName was changed again" in result.errors["2"]
    assert {name: (u["givenName"], u["familyName"]) for name, u in site.server.users().items()} == {
        "u1": ("Third", "Sample"),
        "u2": ("U2", "By hand"),
    }


def test_someone_who_has_left_since_gets_nothing_back(site):
    site.load(crowd(2, teams="a"))
    site.people["1"]["teams"] = ""
    run = site.run().run
    del site.people["1"]
    site.run()
    site("undo", run, "--yes", code=1)
    assert (site.server.active(), site.server.groups()) == ({"u2"}, {"a": {"u2"}})


def test_an_adopted_account_gets_its_old_values_back(site):
    site.server.add_user("u1", "Own")
    site("undo", site.load(crowd(1)).run, "--yes", "--delete")
    user = site.server.raw_user("u1")
    assert (user["name"]["givenName"], user["active"], user.get("externalId")) == ("Own", True, None)


def test_a_run_without_writes_or_an_unknown_one(site):
    site.load(crowd(1))
    assert "wrote nothing" in site("undo", site.run().run, "--yes", code=1).err
    assert "no run 99" in site("undo", "99", "--yes", code=2).err


def test_undone_adoption_leaves_the_foreign_account_alone(site):
    site.users["on_missing"] = "delete"
    site.server.add_user("backup-robot")
    site.load(crowd(2))
    site.people["7"] = person("backup-robot")
    site("undo", site.run().run, "--yes")
    del site.people["7"]
    site("resume", "staff")
    site.run()
    assert "backup-robot" in site.server.active()


def test_undone_relink_gives_the_account_back(site):
    site.load(crowd(2))
    old = site.server.raw_user("u2")["id"]
    del site.people["2"]
    site.run()
    site.job["relink"] = True
    site.people["77"] = person("u2", first="Newcomer")
    site("undo", site.run().run, "--yes")
    site.job["relink"] = False
    site.people["77"]["login"] = "newcomer"
    site.run(code=0)
    assert site.server.raw_user("newcomer")["id"] != old


def test_undo_does_not_enable_someone_who_has_left_since(site):
    site.map["active"] = "{{ title != 'off' }}"
    site.load(crowd(3))
    site.people["1"]["title"] = "off"
    bad = site.run().run
    del site.people["1"]
    site.run()
    site("undo", bad, "--yes", code=1)
    assert "u1" not in site.server.active()


def test_undo_does_not_overwrite_a_later_runs_disable(site):
    site.load(crowd(3, teams="a"))
    site.people = crowd(2, teams="a")
    bad = site.run().run
    site.load(crowd(3, teams="a"))
    site.load(crowd(2, teams="a"))
    site("undo", bad, "--yes", code=1)
    assert ("u3" in site.server.active(), "u3" in site.server.groups()["a"]) == (False, False)


def test_an_undo_cut_short_can_be_finished(site):
    site.job["guard"] = NO_GUARD
    site.load(crowd(3, teams="a|b"))
    bad = site.load(crowd(3, teams="a")).run
    site.front.on(refuse(503), "PATCH", "/Groups")
    site("undo", bad, "--yes", code=1)
    site.front.rules.clear()
    site("undo", bad, "--yes")
    assert site.server.groups()["b"] == {"u1", "u2", "u3"}


def test_a_removal_that_failed_in_an_undo_shows_in_status(site):
    site.load(crowd(1))
    bad = site.load(crowd(2)).run
    site.front.on(refuse(400), "PATCH", "/Users")
    site("undo", bad, "--yes", code=1)
    assert "u2" in site.server.active()
    assert [(row["name"], row["keeps_access"]) for row in site.status()["failing"]] == [("u2", True)]


def test_undo_restores_memberships_that_went_with_a_deleted_user(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(3, teams="a"))
    del site.people["3"]
    site.front.on(refuse(400), "PATCH", "/Groups")
    bad = site.run(code=1).run
    site.front.rules.clear()
    site("undo", bad, "--yes")
    assert site.server.groups()["a"] == {"u1", "u2", "u3"}


def test_runs_can_be_undone_newest_first(site):
    site.load(crowd(1))
    runs = [site.load(crowd(1, first=name)).run for name in ("Second", "Third")]
    for run in reversed(runs):
        site("undo", run, "--yes")
    assert site.server.users()["u1"]["givenName"] == "U1"


def test_the_undo_of_an_adoption_can_be_undone(site):
    site.server.add_user("u1", "Own")
    undone = site("undo", site.load(crowd(1)).run, "--yes", "--json").run
    site("undo", undone, "--yes")
    assert site.server.users()["u1"]["givenName"] == "U1"
    site.assert_quiet()


def test_an_account_that_is_given_back_loses_what_it_was_granted_since(site):
    site.server.add_user("u2")
    site.load(crowd(1, teams="admins"))
    adoption = site.load(site.people | {"2": person("u2")}).run
    site.load(crowd(2, teams="admins"))
    site("undo", adoption, "--yes")
    assert site.server.groups() == {"admins": {"u1"}}


def test_an_undone_create_is_not_said_to_have_left_the_source(site):
    shown = site("undo", site.load(crowd(1)).run, "--yes").out
    assert "disable user u1  (key 1; as before the run)" in shown


def takeover_without_active(site, meanwhile=lambda: None):
    """A new key takes the account of the leaver u1, in a job that does not map `active`."""
    site.map["active"], site.job["relink"] = None, True
    row = site.load_and_lose_the_first(crowd(6))
    meanwhile()
    site.people["new"] = row
    return site.run("staff").run


@pytest.mark.parametrize("edited", [False, True])
def test_undo_disables_a_leavers_account_that_a_new_key_took_over_although_active_is_not_mapped(site, edited):
    takeover = takeover_without_active(site)
    if edited:
        site.people["new"]["last"] = "Other"
        site.run()
    assert "u1" in site.server.active()
    site("undo", takeover, "--yes")
    assert "u1" not in site.server.active()


def test_undo_does_not_disable_an_account_that_another_job_took_while_it_asked(site):
    takeover = takeover_without_active(site)
    site.people["new"]["last"] = "Other"
    site.run()
    second_job(site, {"new": person("u1")}, {"map": {"userName": "{{ login }}"}})
    with patch("syncd.cli.undo.agreed", lambda _: site.run("extra")):
        assert "job 'extra' now sets active of u1" in site("undo", takeover, code=1).err
    assert "u1" in site.server.active()


def test_undo_does_not_disable_an_account_that_was_on_before_a_new_key_took_it_over(site):
    takeover = takeover_without_active(site, lambda: site.server.set_active("u1", True))
    site("undo", takeover, "--yes")
    assert "u1" in site.server.active()
    site.people.pop("new")
    site.run()
    assert "u1" not in site.server.active()


def test_a_leaver_who_has_come_back_since_needs_no_undo_although_active_is_not_mapped(site):
    site.map["active"] = None
    site.load(crowd(6))
    left = site.load(crowd(5)).run
    site.load(crowd(6))
    site.load(crowd(6) | {"6": person("u6", last="Other")})
    assert site("undo", left, "--yes", "--json").counts == {}
    assert "u6" in site.server.active()


@pytest.fixture
def title_no_longer_mapped(site):
    """Gives the run that gave u1 a title."""
    site.map["title"] = "{{ title }}"
    site.load(crowd(2))
    run = site.load(site.people | {"1": person("u1", title="Admin")}).run
    del site.map["title"]
    site.run()
    return run


def test_undo_names_an_attribute_that_has_left_the_mapping_until_it_is_as_before(site, title_no_longer_mapped):
    errors = site("undo", title_no_longer_mapped, "--yes", "--json", code=1).errors
    assert errors == {"1": "not undone: this job no longer sets title."}
    assert site.server.raw_user("u1")["title"] == "Admin"
    site.server.change("u1", "title", op="remove")
    assert site("undo", title_no_longer_mapped, "--yes", "--json").counts == {}


def test_undo_gives_back_no_role_under_a_path_that_the_mapping_has_replaced(site):
    site.map["roles[primary eq true].value"] = "{{ title }}"
    site.load(crowd(2, title="admin"))
    demotion = site.load(site.people | {"1": person("u1", title="viewer")}).run
    site.map["roles"] = site.map.pop("roles[primary eq true].value")
    site.run()
    site("undo", demotion, "--yes", code=1)
    assert [role["value"] for role in site.server.raw_user("u1")["roles"]] == ["viewer"]


def test_an_undone_enable_stays_undone_once_the_job_leaves_active_alone(site):
    site.load(crowd(6))
    site.server.set_active("u1", False)
    site("undo", site("reconcile", "--repair", "--json").run, "--yes")
    site.users["create_only"] = ["active"]
    site.run()
    assert "u1" not in site.server.active()


def test_undo_takes_no_admins_disable_for_its_own_where_active_is_not_mapped(site):
    site.map["active"] = None
    site.load(crowd(6))
    site.load(crowd(5))
    back = site.load(crowd(6)).run
    site.load(crowd(6) | {"6": person("u6", last="Other")})
    site.server.set_active("u6", False)
    site("undo", back, "--yes")
    site.run()
    assert "u6" not in site.server.active()


def test_undo_takes_back_an_unmapped_active_that_the_target_never_shows(site):
    site.map["active"], site.target["quirks"] = None, {"write_only": {"User": ["active"]}}
    site.front.on(hiding("active"), None, "/Users")
    site.load(crowd(6))
    site.load(crowd(5))
    back = site.load(crowd(6)).run
    site.load(crowd(6) | {"6": person("u6", last="Other")})
    site("undo", back, "--yes")
    assert "u6" not in site.server.active()


def test_undo_disables_what_a_saved_plan_gave_a_new_key_on_a_target_that_leaves_out_what_is_false(site):
    site.job["relink"] = True
    row = site.load_and_lose_the_first(crowd(6))
    leave_out_what_is_false(site)
    site.people["new"] = row
    site("plan", "--out", "plan.json")
    takeover = site("apply", "plan.json", "--json").run
    assert "u1" in site.server.active()
    site("undo", takeover, "--yes")
    assert "u1" not in site.server.active()


def test_undo_enables_on_a_target_that_leaves_out_what_is_false(site):
    site.load(crowd(6))
    left = site.load(crowd(5)).run
    leave_out_what_is_false(site)
    site("undo", left, "--yes")
    assert "u6" in site.server.active()


@pytest.mark.parametrize("was_active", [False, True])
def test_undo_of_a_leave_enables_only_what_was_on_although_the_target_never_shows_active(site, was_active):
    site.map["active"], site.target["quirks"] = "{{ title != 'away' }}", {"write_only": {"User": ["active"]}}
    site.front.on(hiding("active"), None, "/Users")
    site.load(crowd(6))
    site.load(crowd(6) | {"6": person("u6", title="" if was_active else "away")})
    site("undo", site.load(crowd(5)).run, "--yes")
    assert ("u6" in site.server.active()) == was_active


def test_undo_of_a_second_leave_enables_although_no_run_had_to_enable_after_the_first(site):
    site.map["active"] = None
    site.load(crowd(6))
    site.load(crowd(5))
    site.server.set_active("u6", True)
    site("unlink", "staff", "6")
    site.load(crowd(6))
    site("undo", site.load(crowd(5)).run, "--yes")
    assert "u6" in site.server.active()
