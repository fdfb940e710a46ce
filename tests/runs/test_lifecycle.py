"""A user's and a group's life on a real SCIM server."""

import time

import pytest

from tests.doubles.web import ENTERPRISE
from tests.support.http import refuse
from tests.support.site import EMAIL, NO_GUARD, crowd, person, write_table


def operations(site):
    return [operation for request in site.front.writes() for operation in request.json["Operations"]]


def test_first_load_then_a_run_with_no_write(site_on_either):
    site = site_on_either
    result = site.load({"007": person("ann", teams="Sales | Berlin"), "2": person("bob", first="Zoë", teams="Sales")})
    assert result.counts == {"create": 4, "add_member": 3}
    ann = site.server.raw_user("ann")
    assert (ann["externalId"], ann["active"], ann["emails"]) == (
        "007",
        True,
        [{"type": "work", "value": "ann@example.com"}],
    )
    assert site.server.raw_user("bob")["name"] == {"givenName": "Zoë", "familyName": "Sample"}
    assert site.server.groups() == {"Sales": {"ann", "bob"}, "Berlin": {"ann"}}
    site.assert_quiet()
    assert site.run().job["counts"]["unchanged"] == 4


def test_a_change_is_one_minimal_patch(site):
    site.load(crowd(2))
    site.people["1"]["first"] = "Anna"
    assert site.run().counts == {"update": 1}
    assert operations(site) == [{"op": "replace", "path": "name.givenName", "value": "Anna"}]


def test_a_rename_patches_the_same_account(site):
    site.load({"1": person("ann", teams="a")})
    before = site.server.raw_user("ann")["id"]
    site.people["1"] |= {"login": "anna", "email": "anna@example.com"}
    site.run()
    assert {name: (u["id"], u["email"]) for name, u in site.server.users().items()} == {
        "anna": (before, "anna@example.com")
    }
    assert site.server.groups() == {"a": {"anna"}}


@pytest.mark.parametrize("logins", [["u2", "u1", "u3"], ["u2", "u3", "u1"], ["u2", "u3", "u4"]])
def test_names_may_pass_between_people(site, logins):
    site.load(crowd(3))
    for row, login in zip(site.people.values(), logins, strict=True):
        row["login"] = login
    site.people["9"] = person("u1" if "u1" not in logins else "u9")
    site.run()
    assert {u["externalId"]: u["userName"] for u in site.server.all_users()} == {
        key: row["login"] for key, row in site.people.items()
    }
    site.assert_quiet()


def test_an_emptied_value_is_removed_and_can_come_back(site):
    site.map |= {"title": "{{ title }}", "enterprise:department": "{{ title }}"}
    site.load({"1": person("ann", title="Chief")})
    site.server.change("ann", "emails", [{"type": "home", "value": "ann@example.org"}], op="add")
    site.people["1"] |= {"title": "", "email": "", "first": ""}
    site.run()
    ann = site.server.raw_user("ann")
    assert (ann.get("title"), ann.get(ENTERPRISE, {}).get("department")) == (None, None)
    assert (ann["name"], ann["emails"]) == ({"familyName": "Sample"}, [{"type": "home", "value": "ann@example.org"}])
    site.people["1"]["email"] = "new@example.com"
    site.run()
    assert {e["type"]: e["value"] for e in site.server.raw_user("ann")["emails"]} == {
        "home": "ann@example.org",
        "work": "new@example.com",
    }


def test_a_leaver_is_disabled_and_returns_to_the_same_account(site_on_either):
    site = site_on_either
    site.load(crowd(2, teams="a"))
    before, row = site.server.users()["u1"], site.people.pop("1")
    assert site.run().counts == {"disable": 1, "remove_member": 1}
    assert (site.server.active(), site.server.groups()) == ({"u2"}, {"a": {"u2"}})
    site.assert_quiet()
    site.people["1"] = row
    assert site.run().counts == {"enable": 1, "add_member": 1}
    assert (site.server.users()["u1"], site.server.groups()) == (before, {"a": {"u1", "u2"}})


def test_leaving_the_scope_is_leaving(site):
    site.users["where"] = "title != 'gone'"
    site.load(crowd(2) | {"3": person("u3", title="gone")})
    site.people["1"]["title"] = "gone"
    site.run()
    assert {name: user["active"] for name, user in site.server.users().items()} == {"u1": False, "u2": True}


@pytest.mark.parametrize(("policy", "left"), [("delete", {"u2": True}), ("keep", {"u1": True, "u2": True})])
def test_on_missing(site, policy, left):
    site.users["on_missing"] = policy
    site.load(crowd(2, teams="a"))
    del site.people["1"]
    site.run()
    assert {name: user["active"] for name, user in site.server.users().items()} == left
    assert len(site.server.raw_group("a")["members"]) == 1
    site.assert_quiet()


def test_deletion_waits_for_the_grace_period_and_is_not_held(site, monkeypatch):
    site.users["delete_after"] = "30d"
    site.load(crowd(6))
    site.people = crowd(1)
    site("apply", site.run(code=3).run)
    now = time.time()
    monkeypatch.setattr(time, "time", lambda: now + 29 * 86400)
    site.assert_quiet()
    monkeypatch.setattr(time, "time", lambda: now + 31 * 86400)
    assert site.run().counts == {"delete": 5}
    assert list(site.server.users()) == ["u1"]


def test_someone_disabled_in_the_source_is_created_inactive(site):
    site.map["active"] = "{{ title != 'off' }}"
    site.load({"1": person("ann", title="off")})
    assert site.front.writes()[0].json["active"] is False
    site.people["1"]["title"] = "on"
    assert (site.run().counts, site.server.active()) == ({"enable": 1}, {"ann"})


def test_managers_are_sent_as_ids_even_in_a_circle(site):
    site.map["enterprise:manager"] = "{{ boss }}"
    site.users["on_missing"] = "delete"
    bosses = {"1": "2", "2": "3", "3": "2", "4": "4", "5": "unknown"}
    site.load({key: person(f"u{key}", boss=boss) for key, boss in bosses.items()})

    def managers():
        keys = {user["id"]: user["externalId"] for user in site.server.all_users()}
        found = {
            u["externalId"]: u.get(ENTERPRISE, {}).get("manager", {}).get("value") for u in site.server.all_users()
        }
        return {key: id_ and keys[id_] for key, id_ in found.items()}

    assert managers() == bosses | {"5": None}
    site.assert_quiet()
    site.people["unknown"] = person("late", boss="")
    del site.people["2"]
    site.run()
    assert managers() == {"1": None, "3": None, "4": "4", "5": "unknown", "unknown": None}
    site.assert_quiet()


def test_a_group_is_renamed_in_place_emptied_and_deleted(site):
    site.source["groups"] = {"path": "groups.csv", "key": "id", "members": "members"}
    other = {"id": "g2", "name": "Other", "members": ""}

    def groups(*rows):
        write_table(site.folder / "groups.csv", [*rows, other])
        return site.run().counts

    site.people = crowd(2)
    groups({"id": "g1", "name": "Old", "members": "1|2|99"})
    id_ = site.server.group_id("Old")
    assert groups({"id": "g1", "name": "New", "members": "1|2|99"}) == {"update": 1}
    assert site.server.group_id("New") == id_
    site.people["99"] = person("late")
    assert site.run().counts == {"create": 1, "add_member": 1}
    assert groups({"id": "g1", "name": "New", "members": ""}) == {"remove_member": 3}
    assert site.server.groups() == {"New": set(), "Other": set()}
    assert groups() == {"delete": 1}
    assert list(site.server.groups()) == ["Other"]


def test_what_others_made_is_left_alone(site):
    site.job["guard"] = NO_GUARD
    site.users["protect"] = ["Admin"]
    site.server.add_user("guest")
    site.server.add_user("admin")
    site.server.add_group("foreign")
    site.load(crowd(2, teams="a") | {"3": person("admin", first="Changed", teams="a")})
    site.server.add_member("a", "guest")
    site.server.change("u2", "nickName", "set by hand")
    before = [site.server.raw_user("guest"), site.server.raw_user("admin"), site.server.raw_group("foreign")]
    site.people = {"2": person("u2", last="Other", teams="a")}
    site.run()
    assert [site.server.raw_user("guest"), site.server.raw_user("admin"), site.server.raw_group("foreign")] == before
    assert site.server.groups()["a"] == {"guest", "u2"}
    assert site.server.raw_user("u2")["nickName"] == "set by hand"
    assert site.server.users()["admin"]["givenName"] == "Sample"


def test_a_changed_mapping_reaches_unchanged_records(site):
    site.load(crowd(2, title="Chief"))
    site.server.change("u1", "title", "Chief")
    site.map["title"] = "{{ title }}"
    assert site.run().counts == {"update": 1}
    del site.map[EMAIL]
    site.assert_quiet()
    assert site.server.users()["u1"]["email"] == "u1@example.com"


def test_a_create_only_value_is_sent_once(site):
    site.users["create_only"] = ["name.givenName"]
    site.load(crowd(1))
    site.people["1"]["first"] = "Other"
    site.assert_quiet()
    assert site.server.users()["u1"]["givenName"] == "U1"


def test_lists_follow_the_source_in_any_order(site):
    site.map["roles"] = "{{ title | split }}"
    site.load({"1": person("ann", title="a|b")})
    site.people["1"]["title"] = "b|a"
    site.assert_quiet()
    site.people["1"]["title"] = "b|c"
    site.run()
    assert sorted(role["value"] for role in site.server.raw_user("ann")["roles"]) == ["b", "c"]
    assert site("reconcile", "--json").job["drift"] == []


def test_an_account_or_group_deleted_by_hand_is_made_again(site):
    site.load(crowd(2, teams="a|b"))
    site.server.delete_user("u1")
    site.server.delete_group("b")
    site.people["1"]["first"] = "Anna"
    site.people["3"] = person("u3", teams="b")
    result = site.run()
    assert site.server.groups() == {"a": {"u1", "u2"}, "b": {"u1", "u2", "u3"}}
    assert site.server.users()["u1"]["givenName"] == "Anna"
    assert sum("was deleted on the target" in notice for notice in result.job["notices"]) == 2
    site.assert_quiet()


def test_only_syncs_one_person(site):
    site.load(crowd(3, teams="a"))
    site.people = {"1": person("u1", first="New", teams="b"), "2": person("u2", first="New", teams="b")}
    assert site.run("--only", "1").counts == {"update": 1, "create": 1, "add_member": 1, "remove_member": 1}
    assert site.server.groups() == {"a": {"u2", "u3"}, "b": {"u1"}}
    assert site.run("--only", "U3").counts == {"disable": 1, "remove_member": 1}
    assert "no key 'nobody'" in site.run("--only", "nobody", code=2).err
    assert site.server.users()["u2"]["givenName"] == "U2"


def test_awkward_text_stays_text(site):
    names = ['a"b or userName pr', "DOM\\bob", "{{ 7*7 }}", "a/../b?c#d", "李 %s"]
    site.target["quirks"] = {"page_size": 1}
    site.server.add_user("DOM\\bob", email="bob@example.com")
    site.load({f'k"{n}/': person(name, email=f"{n}@example.com", teams=name) for n, name in enumerate(names)})
    assert site.server.groups() == {name: {name} for name in names}
    site.assert_quiet()


def test_a_protected_member_does_not_keep_a_group(site):
    site.load(crowd(3, teams="a|b"))
    site.users["protect"] = ["u1"]
    site.people = crowd(3, teams="a")
    site.run()
    assert "b" not in site.server.groups()


@pytest.mark.parametrize(("kind", "name", "only"), [("groups", "a", "2"), ("users", "u2", "a")])
def test_only_obeys_protect_on_the_other_side_of_a_membership(site, kind, name, only):
    site.load(crowd(2, teams="a"))
    site.job[kind]["protect"] = [name]
    site.people["2"]["teams"] = ""
    site.run("--only", only)
    assert site.server.groups() == {"a": {"u1", "u2"}}


def test_a_manager_who_is_spared_the_delete_stays_the_manager(site):
    site.users["on_missing"], site.map["enterprise:manager"] = "delete", "{{ boss }}"
    site.load(crowd(2, boss="1"))
    site.users["protect"] = ["u1"]
    del site.people["1"]
    assert site.run().counts == {}
    assert site.server.raw_user("u2")[ENTERPRISE]["manager"]["value"] == site.server.raw_user("u1")["id"]


@pytest.mark.parametrize("first", ["U2", "Changed"])
def test_a_manager_whose_delete_was_refused_and_who_returns_is_the_manager_again(site, first):
    site.users["on_missing"], site.map["enterprise:manager"] = "delete", "{{ title }}"
    site.load(crowd(2, title="1"))
    manager = site.people.pop("1")
    site.people["2"]["first"] = first
    site.front.on(refuse(400), "DELETE")
    site.run(code=1)
    site.people["1"] = manager
    site.run()
    assert site.server.raw_user("u1")["id"] in str(site.server.raw_user("u2"))


@pytest.mark.parametrize(("path", "value"), [("active", True), ("externalId", "1")])
def test_an_implied_attribute_is_sent_once_its_null_is_taken_out_of_the_mapping(site, path, value):
    site.map[path] = None
    site.load(crowd(1))
    del site.map[path]
    site.run()
    assert site.server.raw_user("u1")[path] == value
