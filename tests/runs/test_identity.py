"""Adoption, conflicts, and how an admin settles them."""

import time
from dataclasses import replace

import pytest

from tests.support.http import Answer, Front
from tests.support.lies import altering, ignore, leave_out_what_is_false
from tests.support.scim import RealScim
from tests.support.site import crowd, person, write_table


def test_an_account_is_adopted_by_external_id_before_name(site):
    by_id = site.server.add_user("old-name", externalId="1")
    by_name = site.server.add_user("BOB")
    site.server.add_group("a")
    site.server.add_member("a", "BOB")
    result = site.load({"1": person("ann", teams="a"), "2": person("bob", teams="a")})
    assert result.counts == {"adopt": 3, "add_member": 1}
    assert {u["externalId"]: u["id"] for u in site.server.all_users()} == {"1": by_id, "2": by_name}
    site.assert_quiet()


def test_match_names_another_attribute(site):
    site.users["match"] = 'emails[type eq "work"].value'
    id_ = site.server.add_user("a.sample", email="ann@example.com")
    site.load({"1": person("ann")})
    assert {name: user["id"] for name, user in site.server.users().items()} == {"ann": id_}


def test_a_lost_state_is_rebuilt_with_no_write(site):
    site.map["enterprise:manager"] = "{{ title }}"
    site.load(crowd(30, teams="a|b", title="1"))
    (site.folder / "state.db").unlink()
    assert site.run().counts == {"adopt": 32}
    assert site.front.writes() == []
    assert len(site.front.requests) < 15
    del site.people["2"]
    assert site.run().counts == {"disable": 1, "remove_member": 2}


def test_one_joiner_is_looked_up_and_not_listed(site):
    site.load(crowd(3))
    site.people["4"] = person("u4")
    site.run()
    assert {r.query["filter"] for r in site.front.requests if "filter" in r.query} == {
        'externalId eq "4"',
        'userName eq "u4"',
    }
    assert all("filter" in r.query or r.query.get("count", "1") == "1" for r in site.front.requests)


def test_a_server_that_ignores_filters_gives_no_false_match(site):
    site.server.add_user("someone")
    site.front.on(lambda request, forward: forward(""), "GET", "/Users")
    assert site.load({"1": person("ann")}).counts == {"create": 1}
    assert set(site.server.users()) == {"someone", "ann"}


def test_an_account_made_between_look_up_and_create_is_adopted(site):
    def race(request, forward):
        site.server.add_user("ann")
        return forward()

    site.front.on(race, "POST", times=1)
    assert site.load({"1": person("ann")}).counts == {"adopt": 1}
    assert site.server.raw_user("ann")["externalId"] == "1"


def test_a_leavers_account_never_passes_to_a_namesake(site):
    site.load(crowd(2))
    site.people["9"] = site.people.pop("1")
    for _ in range(2):
        assert "belongs to key 1, which has left" in site.run(code=1).errors["9"]
    assert (site.server.raw_user("u1")["externalId"], site.server.active()) == ("1", {"u2"})


def test_link_settles_that_conflict(site_on_either):
    site = site_on_either
    site.load(crowd(2, teams="a"))
    site.people["9"] = site.people.pop("1")
    site.run(code=1)
    assert "no key '99'" in site("link", "staff", "99", "u1", code=2).err
    assert "belongs to key 2" in site("link", "staff", "9", "u2", code=1).err
    assert "no User with the id or name" in site("link", "staff", "9", "nobody", code=2).err
    site("link", "staff", "9", site.server.raw_user("u1")["id"])
    assert site.front.writes() == []
    site.run()
    assert (site.server.raw_user("u1")["externalId"], site.server.active()) == ("9", {"u1", "u2"})
    assert site.server.groups() == {"a": {"u1", "u2"}}


def test_two_matches_are_a_conflict_until_one_is_linked(site):
    site.server.add_user("one", externalId="1")
    chosen = site.server.add_user("two", externalId="1")
    site.people = {"1": person("ann")}
    assert "2 resources on the target match" in site.run(code=1).errors["1"]
    site("link", "staff", "1", "two")
    site.run()
    assert site.server.users()["ann"]["id"] == chosen


def test_an_unlinked_leaver_is_left_alone(site):
    site.load(crowd(2))
    site("unlink", "staff", "1")
    del site.people["1"]
    site.assert_quiet()
    assert "no link" in site("unlink", "staff", "1", code=2).err


def test_new_keys_for_everyone_need_relink(site_on_either):
    site = site_on_either
    site.load({f"00{key}": row for key, row in crowd(6, teams="a").items()})
    ids = {name: user["id"] for name, user in site.server.users().items()}
    site.people = crowd(6, teams="a")
    site.run(code=3)
    assert site.front.writes() == []
    site.job["relink"] = True
    assert site.run().counts == {"adopt": 6}
    assert {u["userName"]: (u["id"], u["externalId"], u["active"]) for u in site.server.all_users()} == {
        name: (id_, name[1:], True) for name, id_ in ids.items()
    }
    del site.people["1"]
    assert site.run().counts == {"disable": 1, "remove_member": 1}


def test_a_reconfigured_key_stops_the_job(site):
    site.load(crowd(2))
    site.source["users"]["key"] = "email"
    assert "relink: true" in site.run(code=1).errors[None]
    site.job["relink"] = True
    assert site.run().counts == {"adopt": 2}
    del site.job["relink"]
    site.assert_quiet()


def test_new_twins_are_both_named_and_left_out(site):
    site.people = {"1": person("ann"), "2": person("ANN"), "3": person("bob")}
    result = site.run(code=1)
    assert (result.job["status"], result.counts) == ("partial", {"create": 1, "failed": 2})
    assert all("line 2" in message and "line 3" in message for message in result.errors.values())


def test_of_two_records_with_one_name_the_one_with_the_account_keeps_it(site):
    site.map["active"] = "{{ title != 'left' }}"
    site.load({"1": person("ann", teams="a"), "2": person("bob", teams="a")})
    site.people["9"] = person("ann", first="Another", teams="b")
    site.people["1"] |= {"first": "Annie", "teams": "a|c"}
    assert list(site.run(code=1).errors) == ["9"]
    assert (site.server.users()["ann"]["givenName"], site.server.groups()["c"]) == ("Annie", {"ann"})
    site.people["1"]["title"] = "left"
    assert list(site.run(code=1).errors) == ["9"]
    assert (site.server.active(), site.server.groups()["b"]) == ({"bob"}, set())


def test_a_stranger_with_the_key_as_external_id_keeps_their_account(site):
    site.server.add_user("stranger", "Some", "One", externalId="00030")
    site.people = {"00030": person("hire")}
    assert "login, email and names all differ" in site.run(code=1).errors["00030"]
    assert site.front.writes() == []
    site("link", "staff", "00030", "stranger")
    site.run()
    assert set(site.server.users()) == {"hire"}


@pytest.mark.parametrize("has_left", [True, False])
def test_a_key_that_comes_back_as_someone_else_gets_no_account_until_the_admin_says_so(site, has_left):
    site.load(crowd(2, teams="a"))
    if has_left:
        del site.people["1"]
        site.run()
    site.people["1"] = person("newcomer", last="Other", teams="a")
    result = site.run(code=1)
    assert "login, email and names all differ" in result.errors["1"]
    assert (site.front.writes(), result.keeping_access) == ([], set() if has_left else {"u1"})
    site("link", "staff", "1", "u1")
    handed_over = site.run().run
    assert (site.server.active(), site.server.groups()) == ({"newcomer", "u2"}, {"a": {"newcomer", "u2"}})
    site("undo", handed_over, "--yes")
    assert set(site.server.users()) == {"u1", "u2"}


def test_a_leaver_who_comes_back_married_gets_the_account(site):
    site.load(crowd(2))
    del site.people["1"]
    site.run()
    site.people["1"] = person("married", first="U1", last="Other")
    assert site.run().counts == {"enable": 1}


def test_a_rename_onto_a_name_that_is_taken_is_a_conflict_all_along_the_chain(site):
    site.map["active"] = "{{ title != 'left' }}"
    site.server.add_user("taken")
    site.load(crowd(3, teams="a"))
    site.people["1"] |= {"login": "taken", "title": "left", "teams": ""}
    site.people["2"]["login"] = "u1"
    site.people["9"] = person("u2", first="New")
    site("plan", code=1)
    result = site.run(code=1)
    assert (set(result.errors), "its new name is taken" in result.errors["1"]) == ({"1", "2", "9"}, True)
    assert [request.status for request in site.front.writes() if request.status >= 400] == []
    assert (site.server.active(), site.server.groups()) == ({"taken", "u2", "u3"}, {"a": {"u2", "u3"}})


def test_a_group_is_not_renamed_to_the_name_of_another(site):
    site.source["groups"] = {"path": "groups.csv", "key": "gid", "members": "member"}
    site.server.add_group("Admins")
    write_table(site.folder / "groups.csv", [{"gid": "g1", "name": "Sales", "member": "1"}])
    site.load(crowd(1))
    write_table(site.folder / "groups.csv", [{"gid": "g1", "name": "Admins", "member": "1"}])
    assert "its new name is taken" in site.run(code=1).errors["g1"]
    assert site.server.groups() == {"Admins": set(), "Sales": {"u1"}}


@pytest.mark.parametrize(
    ("key", "damaged"),
    [
        ("007", "7"),
        ("7", "007"),
        ("1007", "1007.0"),
        ("1007", "1,007"),
        ("12E3", "12000"),
        ("1.10", "1.1"),
        ("3-4", "03-Apr"),
        ("MAR1", "2026-03-01"),
        ("1234567890123456789", "1234567890123450000"),
    ],
)
def test_a_key_that_a_spreadsheet_has_changed_is_no_leaver(site, key, damaged):
    site.map["enterprise:manager"] = "{{ title }}"
    site.load({key: person("ann", teams="a"), "x": person("bob", teams="b", title=key)})
    site.people = {damaged: site.people[key], "x": site.people["x"] | {"title": damaged}}
    assert f"the key {damaged} seems to be {key}" in site.run(code=1).errors[damaged]
    assert site.front.writes() == []


def test_a_damaged_key_keeps_nobody_whose_row_says_that_they_have_left(site):
    site.map["active"] = "{{ title != 'left' }}"
    site.map["userName"] = "e{{ id }}"
    site.load({"007": person("ann"), "008": person("bob")})
    site.people = {"7": person("ann", title="left"), "8": person("bob")}
    site.run(code=1)
    assert (set(site.server.users()), site.server.active()) == ({"e007", "e008"}, {"e008"})


def test_a_record_out_of_scope_is_no_twin(site):
    site.users["where"] = "title != 'deleted'"
    assert site.load({"1": person("ann", title="deleted"), "2": person("ann")}).counts == {"create": 1}


def test_another_server_does_not_get_the_old_links(site):
    site.load(crowd(2))
    with Front(RealScim()) as other:
        site.target["url"] = f"{other.origin}/v2"
        assert "syncd state retarget staff" in site.run(code=1).errors[None]
        assert "a different server" in site("state", "retarget", "staff", code=1).err
        assert other.writes() == []
        site("unlink", "staff", "--all")
        assert site.run().counts == {"create": 2}


def test_a_server_that_moved_keeps_its_links(site_on_either):
    site = site_on_either
    site.load(crowd(2))
    with Front(site.server) as moved:
        site.target["url"] = f"{moved.origin}/v2"
        del site.people["1"]
        site.run(code=1)
        site("state", "retarget", "staff")
        assert site.run().counts == {"disable": 1}


def test_a_renamed_job_keeps_its_leavers(site_on_either):
    site = site_on_either
    site.load(crowd(2))
    site.config["jobs"] = {"people": site.job}
    del site.people["1"]
    assert "syncd state rename staff people" in site.run(code=1).errors[None]
    site("state", "rename", "staff", "people")
    assert site.run().counts == {"disable": 1}
    assert {entry["job"] for entry in site.journal()} == {"people"}


def test_a_failed_look_up_never_means_absent(site):
    site.server.add_group("a")
    site.front.on(lambda *_: Answer(500, b"broken"), "GET", "/Groups")
    site.people = crowd(1, teams="a")
    site.run(code=1)
    assert site.front.writes() == []


def test_a_contested_account_is_disabled_and_not_deleted(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(3))
    site.people["33"] = site.people.pop("3")
    assert "syncd link" in site.run(code=1).errors["33"]
    assert site.server.users()["u3"]["active"] is False


def test_a_group_with_a_new_key_is_not_doubled_by_a_bad_row(site):
    site.source["groups"] = {"path": "groups.csv", "key": "gid", "members": "member"}
    site.job["groups"] = {"map": {"displayName": "{{ name }}"}}
    write_table(site.folder / "groups.csv", [{"gid": "g1", "name": "Sales", "member": m} for m in "12"])
    site.load(crowd(2))
    site.people["2"]["login"] = ""
    write_table(site.folder / "groups.csv", [{"gid": "g9", "name": "Sales", "member": m} for m in "12"])
    site.run(code=1)
    assert [group["displayName"] for group in site.server.all_groups()] == ["Sales"]


def test_a_relinked_leaver_is_enabled_with_create_only_active(site):
    site.users["create_only"] = ["active"]
    site.load(crowd(3))
    gone = site.people.pop("3")
    site.run()
    site.people["33"] = gone
    site.job["relink"] = True
    site.run()
    assert "u3" in site.server.active()


def test_link_enables_a_leaver_with_create_only_active(site):
    site.users["create_only"] = ["active"]
    site.load(crowd(3))
    site.people["33"] = site.people.pop("3")
    site.run(code=1)
    site("link", "staff", "33", "u3")
    site.run()
    assert "u3" in site.server.active()


def test_new_keys_that_were_someone_elses_old_ones_pass_no_account_on(site):
    site.load({str(n): person(f"u{n}", number=str(n + 2)) for n in range(1, 4)})
    before = site.server.users()
    site.source["users"]["key"], site.job["relink"] = "number", True
    assert "was the old key of u3" in site.run(code=1).errors[None]
    site("unlink", "staff", "--all")
    assert site.run().counts == {"adopt": 3}
    assert (site.server.users(), site.server.raw_user("u1")["externalId"]) == (before, "3")


def test_only_one_person_takes_nobody_else_out_of_a_relinked_group(site):
    site.source["groups"] = {"path": "groups.csv", "key": "code", "members": "members"}
    write_table(site.folder / "groups.csv", [{"code": "old", "name": "a", "members": "1"}])
    site.load(crowd(2))
    site.job["relink"] = True
    write_table(site.folder / "groups.csv", [{"code": "new", "name": "a", "members": "1|2"}])
    site.run("--only", "2")
    assert site.server.groups() == {"a": {"u1", "u2"}}


@pytest.mark.parametrize(("old", "new"), [("EMP-12", "EMP-57"), ("2024-03-117", "2026-12-004"), ("3-4", "4-3")])
def test_a_newcomer_with_a_leavers_login_and_an_unlike_key_keeps_nobody(site, old, new):
    site.load({old: person("alee"), "x": person("bob")})
    site.people[new] = site.people.pop(old)
    assert list(site.run(code=1).errors) == [new]
    assert site.server.active() == {"bob"}


def test_a_key_that_is_mangled_into_an_old_leavers_is_no_leaver(site):
    site.load({"001": person("ann"), "1": person("bob", last="Other"), "2": person("cy")})
    del site.people["1"]
    site.run()
    site.people["1"] = site.people.pop("001")
    site.run(code=1)
    assert site.server.active() == {"ann", "cy"}


@pytest.mark.parametrize(
    ("mapped", "old", "new"),
    [
        ({"displayName": "{{ first }} {{ last }} (Contractor)"}, ("Ann", "Lee"), ("Bob", "Ray")),
        ({"name": {"givenName": "{{ first }}", "familyName": "{{ last }}"}}, ("John", "Lee"), ("Lee", "Ray")),
        ({}, ("Ann", "Lee"), ("Bob", "Ray")),
    ],
)
def test_a_chance_likeness_enables_no_account_for_another(site, mapped, old, new):
    site.users["map"] = {"userName": "{{ login }}", "active": "{{ title != 'off' }}", **mapped}
    site.load({"1": person("old", first=old[0], last=old[1], title="off")})
    site.people["1"] = person("new", first=new[0], last=new[1])
    site.run(code=1)
    assert site.server.active() == set()


@pytest.mark.parametrize("disabled_by", ["leaving", "a block", "an admin, before a block"])
@pytest.mark.parametrize("active", ["unmapped", "create_only"])
@pytest.mark.parametrize("then", [["run"], ["reconcile", "--repair"]])
def test_link_keeps_in_mind_whether_syncd_has_disabled_the_account(site, disabled_by, active, then):
    site.users["create_only"] = ["active"] * (active == "create_only")
    site.map.update({"active": None} if active == "unmapped" else {})
    site.load(crowd(6))
    if disabled_by == "leaving":
        row = site.people.pop("1")
        site.run()
        site.people["new"] = row
        site("link", "staff", "new", "u1")
    else:
        site.server.set_active("u1", disabled_by == "a block")
        site("block", "u1", "--yes")
        site("link", "staff", "1", "u1")
        site("unblock", "u1", "--yes")
    # Without drift there is no repair, and a leaver's name is none.
    site.server.change("u2" if disabled_by == "leaving" else "u1", "name.familyName", "Drifted")
    site(*then)
    assert ("u1" in site.server.active()) == (disabled_by != "an admin, before a block")


def test_link_vouches_for_a_new_name_of_an_account_that_a_block_has_left_disabled(site):
    site.map["active"] = None
    site.load(crowd(6))
    site("block", "u1", "--yes")
    site("unblock", "u1", "--yes")
    site.people["1"] = person("ann", last="Other")
    site.run(code=1)
    site("link", "staff", "1", "u1")
    site.run()
    assert "ann" in site.server.active()


def test_link_gives_no_run_the_right_to_enable_what_an_admin_has_disabled(site):
    site.users |= {"on_missing": "keep", "create_only": ["active"]}
    row = site.load_and_lose_the_first(crowd(6))
    site.server.set_active("u1", False)
    site.people["new"] = row
    site("link", "staff", "new", "u1")
    site.run()
    assert "u1" not in site.server.active()


@pytest.mark.parametrize("by", ["relink", "link"])
def test_a_new_key_gets_a_leavers_account_enabled_although_a_replica_still_shows_it_so(site, by):
    site.job["relink"], site.target["settle"] = by == "relink", "1500ms"
    site.load(crowd(6))
    row, written_at = site.people.pop("1"), []

    def primary(request, forward):
        forward()
        written_at.append(time.time())
        return site.front.call(replace(request, method="GET", body=b""), "")

    def lag(resource):
        if resource.get("active") is False and time.time() < written_at[0] + 1.4:
            resource["active"] = True

    site.front.on(primary, "PATCH", "/Users")
    site.front.on(altering(lag), "GET", "/Users")
    site.run()
    site.people["new"] = row
    if by == "link":
        site("link", "staff", "new", "u1")
    site.run()
    assert "u1" in site.server.active()


def test_link_remembers_a_disable_that_the_target_does_not_show(site):
    site.map["active"] = None
    row = site.load_and_lose_the_first(crowd(6))
    leave_out_what_is_false(site)
    site.people["new"] = row
    site("link", "staff", "new", "u1")
    site.run()
    assert "u1" in site.server.active()


@pytest.mark.parametrize("key", ["1", "new"])
def test_a_repair_enables_a_leaver_who_is_back_on_a_target_that_leaves_out_what_is_false(site, key):
    site.map["active"], site.job["relink"] = None, True
    row = site.load_and_lose_the_first(crowd(6))
    leave_out_what_is_false(site)
    site.people[key] = row
    repair = site("reconcile", "--repair", "--json").run
    assert "u1" in site.server.active()
    site.front.rules.clear()
    site("undo", repair, "--yes")
    assert "u1" not in site.server.active()


def test_a_leaver_whose_disable_the_target_never_showed_is_enabled_on_their_return(site):
    site.map["active"] = None
    leave_out_what_is_false(site)
    site.load(crowd(6))
    site.people = crowd(5)
    site.run(code=1)
    assert site.server.raw_user("u6")["active"] is False
    site.load(crowd(6))
    assert "u6" in site.server.active()


@pytest.mark.parametrize("after", ["leaving", "a block"])
def test_an_enable_that_the_target_ignores_is_sent_until_it_is_made(site, after):
    site.map["active"] = None
    site.load(crowd(6))
    if after == "leaving":
        site.load(crowd(5))
    else:
        site("block", "u6", "--yes")
        site("unblock", "u6", "--yes")
    site.people = crowd(6)
    for method in ("PATCH", "PUT"):
        site.front.on(ignore, method)
    for _ in range(2):
        site.run(code=1)
    site.front.rules.clear()
    site.run()
    assert "u6" in site.server.active()
