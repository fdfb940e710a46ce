"""A server that accepts a write has not yet made it."""

import pytest

from tests.support.http import refuse
from tests.support.lies import Lag, altering, hiding, ignore, ignore_and_show, list_only_the_active, sending
from tests.support.scim import RealScim
from tests.support.site import NO_GUARD, crowd, person


@pytest.fixture(params=["204", "the old resource"])
def ignoring(request, site):
    return ignore if request.param == "204" else ignore_and_show(site.front)


def keeping_access(result):
    return [error["name"] for error in result.job["errors"] if error["keeps_access"]]


def test_an_ignored_disable_fails_and_no_repair_clears_it(site, ignoring):
    site.load(crowd(2))
    site.front.on(ignoring, "write")
    del site.people["1"]
    result = site.run(code=1)
    assert (keeping_access(result), result.counts) == (["u1"], {"failed": 1})
    assert "accepted, but the account is still active" in result.errors["1"]
    for flags in ((), ("--repair",)):
        assert keeping_access(site("reconcile", "--json", *flags, code=1)) == ["u1"]
    site.front.rules.clear()
    assert site("reconcile", "--repair", "--json").counts == {"disable": 1}
    assert site.server.active() == {"u2"}


def test_a_repair_that_is_ignored_leaves_the_drift(site, ignoring):
    site.load(crowd(2))
    site.server.change("u1", "name.familyName", "By hand")
    site.front.on(ignoring, "write")
    assert "create_only" in site("reconcile", "--repair", "--json", code=1).errors["1"]
    assert site.status()["drift"] == 1
    site("reconcile", code=4)


def test_a_repair_counts_only_what_a_second_look_finds_repaired(site):
    def undone_at_once(request, forward):
        site.server.set_active("u1", False)
        return forward()

    site.load(crowd(1))
    site.server.set_active("u1", False)
    site.front.on(lambda request, forward: (site.front.on(undone_at_once, "GET", skip=1), forward())[1], "PATCH")
    assert "still differs in 1 place" in site("reconcile", "--repair", code=4).out


def test_ignored_disables_in_bulk_are_all_found(site):
    site.job["guard"] = NO_GUARD
    site.load(crowd(26))
    site.front.on(ignore, "write")
    site.people = crowd(1)
    assert len(keeping_access(site.run(code=1))) == 25


def test_an_ignored_removal_fails_in_every_form(site, ignoring):
    site.load(crowd(2, teams="a"))
    site.front.on(ignoring, "write")
    site.people["1"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u1 in a"]
    assert [request.method for request in site.front.writes()] == ["PATCH", "PATCH", "PUT"]
    [entry] = site.journal("--failed")
    assert all(request.ecid in entry["message"] for request in site.front.writes())


def test_a_member_who_was_removed_and_is_there_is_drift(site):
    site.load(crowd(3, teams="a") | {"4": person("u4")})
    site.people["1"]["teams"] = ""
    site.run()
    for name in ("u1", "u4"):
        site.server.add_member("a", name)
    found = site("reconcile", "--json", code=4).job["drift"]
    assert [(one["kind"], one["member_name"]) for one in found] == [("changed", "u1"), ("unmanaged", "u4")]
    assert site("reconcile", "--repair", "--json").counts == {"remove_member": 1}
    assert site.server.groups() == {"a": {"u2", "u3", "u4"}}


@pytest.mark.parametrize("first", [True, False], ids=["the first on this server", "a later one"])
def test_an_ignored_addition_fails(site, ignoring, first):
    site.load(crowd(2, teams="" if first else "a"))
    site.front.on(ignoring, "write", "/Groups/")
    site.people["3"] = person("u3", teams="a")
    assert "not among the members" in site.run(code=1).errors["a"]
    site.front.rules.clear()
    assert site.run().counts == {"add_member": 1}


def test_a_role_that_stays_is_access_kept(site, ignoring):
    site.map["roles"] = "{{ title }}"
    site.load(crowd(1, title="admin"))
    site.front.on(ignoring, "write")
    site.people["1"]["title"] = "user"
    for _ in range(2):
        assert keeping_access(site.run(code=1)) == ["u1"]


def test_of_an_update_only_what_was_made_is_recorded(site):
    def without_the_login(data):
        if "Operations" in data:
            data["Operations"] = [step for step in data["Operations"] if step["path"] != "userName"]
        else:
            data["userName"] = "u1"

    site.load(crowd(1))
    site.front.on(sending(without_the_login), "write")
    site.people["1"] |= {"login": "anna", "last": "Other"}
    result = site.run(code=1)
    assert ('userName is "u1"' in result.errors["1"], keeping_access(result)) == (True, [])
    assert site.journal("--run", result.run)[0]["status"] == "partial"
    [change] = site("plan", "--json").job["changes"]
    assert change["after"] == {"userName": "anna"}


def test_a_login_set_by_hand_is_not_taken_for_the_servers_spelling(site):
    site.load(crowd(1))
    site.server.change("u1", "userName", "by-hand")
    site.front.on(ignore, "write")
    site.people["1"]["login"] = "other"
    assert 'userName is "by-hand"' in site.run(code=1).errors["1"]


@pytest.mark.parametrize("size", [1, 25], ids=["singly", "in bulk"])
def test_an_account_that_was_made_active_against_the_request_is_disabled(site, size):
    def always_active(data):
        for user in [step["data"] for step in data.get("Operations", ()) if step["method"] == "POST"] or [data]:
            user |= {"active": True} if "userName" in user else {}

    site.map["active"] = False
    site.front.on(sending(always_active), "POST")
    assert site.load(crowd(size)).counts == {"create": size}
    assert (len(site.server.users()), site.server.active()) == (size, set())
    site.assert_quiet()


def test_an_ignored_create_is_no_create(site):
    site.front.on(ignore, "POST")
    site.people = crowd(25)
    assert site.run(code=1).counts == {"failed": 25}
    site.front.rules.clear()
    assert site.run().counts == {"create": 25}


def test_an_ignored_delete_fails_and_the_account_is_disabled_instead(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(2))
    site.front.on(ignore, "DELETE")
    del site.people["1"]
    result = site.run(code=1)
    assert ("still there" in result.errors["1"], keeping_access(result), site.server.active()) == (True, [], {"u2"})
    site.front.rules.clear()
    assert site.run().counts == {"delete": 1}


def test_a_server_that_never_shows_active_cannot_be_seen_to_disable(site):
    site.front.on(hiding("active"))
    site.load(crowd(2))
    del site.people["1"]
    assert keeping_access(site.run(code=1)) == ["u1"]


def test_a_server_may_leave_out_what_is_false(site):
    site.front.on(altering(lambda user: user.get("active") is False and user.pop("active")))
    site.load(crowd(2))
    del site.people["1"]
    assert site.run().counts == {"disable": 1}
    assert site("reconcile", "--json").job["drift"] == []


def test_a_lagging_server_is_waited_for(site):
    site.target |= {"concurrency": 1, "settle": "2s"}
    site.front.on(Lag(site.front))
    site.load(crowd(2, teams="a"))
    del site.people["1"]
    assert site.run().counts == {"disable": 1, "remove_member": 1}
    assert [request.method for request in site.front.writes()] == ["PATCH", "PATCH"]
    assert (site.server.active(), site.server.groups()) == ({"u2"}, {"a": {"u2"}})


@pytest.mark.parametrize("fault", [refuse(500), ignore], ids=["500", "ignored"])
def test_members_that_are_listed_by_name_prove_no_removal(site, fault):
    def by_name(group):
        names = {user["id"]: user["userName"] for user in site.server.all_users()}
        for member in group.get("members", ()):
            member["value"] = names[member["value"]]

    site.target["quirks"] = {"filters": ["userName", "externalId", "displayName"]}
    site.front.on(altering(by_name), "GET", "/Groups")
    site.load(crowd(3, teams="a"))
    site.people["1"]["teams"] = ""
    assert site.run().counts == {"remove_member": 1}
    site.front.on(fault, "write")
    site.people["2"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u2 in a"]
    assert {request.method for request in site.front.writes()} == {"PATCH"}
    assert site.server.groups() == {"a": {"u2", "u3"}}


def test_a_refused_adoption_is_linked_so_that_it_can_become_a_leaver(site):
    site.server.add_user("u1")
    site.server.add_group("a")
    site.server.add_member("a", "u1")
    site.front.on(refuse(400), "PATCH", "/Users")
    site.people = crowd(2, teams="a")
    site.run(code=1)
    site("reconcile")
    site.front.rules.clear()
    del site.people["1"]
    site.run()
    assert (site.server.active(), site.server.groups()) == ({"u2"}, {"a": {"u2"}})


def test_beyond_a_sample_the_report_says_what_was_not_read_back(site):
    assert "accepted 70 of these writes without showing" in site.load(crowd(120)).job["notices"][0]


@pytest.mark.parametrize("filters", [True, False], ids=["by a filter", "by one download"])
def test_large_groups_are_not_downloaded_for_each_leaver(make_site, monkeypatch, filters):
    monkeypatch.setattr("syncd.engine.delivery.members.LARGE_GROUP", 3)
    site = make_site(RealScim(filter={"supported": filters}))
    site.target["concurrency"], site.job["guard"] = 1, NO_GUARD
    site.load(crowd(9, teams="a|b|c"))
    for key in "12":
        del site.people[key]
        assert site.run().counts == {"disable": 1, "remove_member": 3}
    assert sum(r.method == "GET" and "/Groups/" in r.path for r in site.front.requests) == (not filters)
    site.front.on(ignore, "write", "/Groups")
    del site.people["3"]
    assert len(keeping_access(site.run(code=1))) == 3


@pytest.mark.parametrize(("title", "roles"), [("", None), ("user", [{"value": "user"}])])
def test_a_role_that_no_read_shows_is_taken_away_all_the_same(site, title, roles):
    site.map["roles"] = "{{ title }}"
    site.front.on(hiding("roles"))
    site.load(crowd(1, title="admin"))
    site.people["1"]["title"] = title
    site.run()
    assert site.server.raw_user("u1").get("roles") == roles


@pytest.mark.parametrize("policy", ["disable", "delete"])
def test_a_404_for_an_account_that_is_listed_confirms_no_end_of_access(site, policy):
    def ignore_and_deny(request, forward):
        site.front.on(refuse(404), "GET", request.path)
        return ignore(request, forward)

    site.users["on_missing"], site.target["concurrency"] = policy, 1
    site.load(crowd(3))
    site.front.on(ignore_and_deny, "write")
    del site.people["3"]
    assert keeping_access(site.run(code=1)) == ["u3"]


def test_active_that_only_a_reply_shows_is_not_read_as_false(site):
    site.front.on(hiding("active"), "GET")
    site.load(crowd(2))
    site.front.on(ignore, "write")
    del site.people["1"]
    assert keeping_access(site.run(code=1)) == ["u1"]


def test_a_disable_that_was_not_seen_is_still_reversed_for_one_who_returns(site):
    site.front.on(hiding("active"))
    site.load(crowd(2))
    row = site.people.pop("1")
    assert "quirks.write_only" in site.run(code=1).errors["1"]
    site.people["1"] = row
    site.run()
    assert site.server.active() == {"u1", "u2"}
    site.target["quirks"] = {"write_only": {"User": ["active"]}}
    del site.people["1"]
    assert (site.run().counts, site.server.active()) == ({"disable": 1}, {"u2"})
    site("reconcile")


@pytest.mark.parametrize("create_only", [[], ["active"]])
def test_one_whose_invitation_was_pending_is_disabled_on_leaving(site, create_only):
    site.users["create_only"] = create_only
    site.load(crowd(1))
    site.front.on(sending(lambda user: user.update(active=False)), "POST")
    site.front.on(ignore, "write")
    site.people = crowd(2)
    site.run(code=0 if create_only else 1)
    site.front.rules.clear()
    site.server.set_active("u2", True)
    site.load(crowd(1))
    assert site.server.active() == {"u1"}


@pytest.mark.parametrize("fault", [refuse(500), ignore], ids=["500", "ignored"])
def test_a_list_that_is_cut_short_proves_no_removal(make_site, fault):
    def without_the_last_two(group):
        hidden = {site.server.raw_user(name)["id"] for name in ("u4", "u5")}
        group["members"] = [member for member in group.get("members", ()) if member["value"] not in hidden]

    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(5, teams="a"))
    site.front.on(altering(without_the_last_two), "GET", "/Groups")
    site.front.on(fault, "write")
    site.people["5"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u5 in a"]


def test_where_members_are_hidden_the_reply_is_believed_or_the_removal_is_named(make_site):
    site = make_site(RealScim(filter={"supported": False}))
    site.front.on(hiding("members"), "GET")
    site.load(crowd(3, teams="a"))
    site.people["1"]["teams"] = ""
    assert "syncd sent these removals, but cannot check them on the target: u1 in a." in site.run().job["notices"]
    site.front.on(ignore_and_show(site.front), "write")
    site.people["2"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u2 in a"]


@pytest.mark.parametrize("can_filter", [True, False])
@pytest.mark.parametrize("fault", [refuse(500), ignore], ids=["500", "ignored"])
def test_a_leaver_who_is_unlisted_for_being_inactive_is_not_taken_for_removed(make_site, fault, can_filter):
    site = make_site(RealScim(filter={"supported": can_filter, "maxResults": 100}))
    site.load(crowd(3, teams="a"))
    list_only_the_active(site)
    site.front.on(fault, "write", "/Groups")
    del site.people["1"]
    if fault is ignore and not can_filter:
        assert "syncd sent these removals, but cannot check them on the target: u1 in a." in site.run().job["notices"]
        return
    assert keeping_access(site.run(code=1)) == ["u1 in a"]
    assert "PUT" not in [request.method for request in site.front.writes()]
    del site.front.rules[1:]
    site("reconcile", "--repair")
    assert site.server.groups() == {"a": {"u2", "u3"}}


def test_a_repair_settles_a_removal_that_the_server_fails_because_it_is_made_already(make_site):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(3, teams="a"))
    site.server.remove_member("a", "u1")
    site.front.on(refuse(500), "write")
    site.people["1"]["teams"] = ""
    assert "reconcile --repair" in site.run(code=1).errors["a"]
    site("reconcile", "--repair")
    site.assert_quiet()


@pytest.mark.parametrize("has_worked", [False, True])
def test_a_refused_form_is_not_excused_by_a_list_that_lacks_the_member(make_site, has_worked):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(21, teams="a"))
    if has_worked:
        site.people["1"]["teams"] = ""
        site.run()
    last = site.server.raw_user("u21")["id"]
    cut = altering(lambda group: group.update(members=[one for one in group["members"] if one["value"] != last]))
    site.front.on(cut, "GET", "/Groups/")
    site.front.on(refuse(400, scimType="invalidPath"), "write")
    site.people["21"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u21 in a"]


def test_an_unlisted_leaver_of_a_large_group_is_named(make_site, monkeypatch):
    monkeypatch.setattr("syncd.engine.delivery.members.LARGE_GROUP", 2)
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(6, teams="a"))
    site.people["1"]["teams"] = ""
    site.run()
    list_only_the_active(site)
    site.front.on(ignore, "write", "/Groups")
    del site.people["2"]
    assert "syncd sent these removals, but cannot check them on the target: u2 in a." in site.run().job["notices"]


def test_an_unlisted_leaver_is_no_sample_for_other_removals(make_site, monkeypatch):
    monkeypatch.setattr("syncd.engine.delivery.members.LARGE_GROUP", 2)
    site = make_site(RealScim(filter={"supported": False}))
    site.target["concurrency"] = 1
    site.load({str(key): person(f"u{key}", teams="a" if key < 6 else "b") for key in range(1, 10)})
    site.people["1"]["teams"] = ""
    site.run()
    list_only_the_active(site)
    site.front.on(ignore, "write", "/Groups")
    del site.people["2"]
    site.people["6"]["teams"] = ""
    assert keeping_access(site.run(code=1)) == ["u6 in b"]


def test_a_removal_by_hand_fails_no_other_in_a_large_group(make_site, monkeypatch):
    monkeypatch.setattr("syncd.engine.delivery.members.LARGE_GROUP", 2)
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(6, teams="a"))
    site.front.on(hiding("members"), "write")
    for key in "12":
        site.people[key]["teams"] = ""
        site.run()
        site.server.remove_member("a", f"u{int(key) + 4}")
    assert site.server.groups() == {"a": {"u3", "u4"}}


def test_a_server_may_leave_the_inactive_out_of_its_groups(site):
    site.map["active"] = "{{ title != 'off' }}"
    list_only_the_active(site)
    site.load(crowd(3, teams="a") | {"4": person("u4", teams="a", title="off")})
    del site.people["1"]
    site.run()
    assert site.server.groups() == {"a": {"u2", "u3", "u4"}}


@pytest.mark.parametrize(("filters", "movers"), [(True, 21), (False, 1)])
def test_a_small_group_is_no_sample_for_a_large_one(make_site, monkeypatch, filters, movers):
    monkeypatch.setattr("syncd.engine.delivery.members.LARGE_GROUP", 5)
    site = make_site(RealScim(filter={"supported": filters}))
    site.target["concurrency"], site.job["guard"] = 1, NO_GUARD
    site.load(crowd(28, teams="vpn") | crowd(3, teams="a"))
    site.people["1"]["teams"] = ""
    site.run()
    site.front.on(ignore, "write", site.server.group_id("vpn"))
    for key in (2, *range(4, 4 + movers)):
        site.people[str(key)]["teams"] = ""
    assert len(keeping_access(site.run(code=1))) == movers


def test_an_empty_list_proves_nothing_of_a_leaver_who_was_never_in_it(make_site):
    site = make_site(RealScim(filter={"supported": False}))
    site.job["groups"] = {"on_missing": "keep"}
    site.load(crowd(3, teams="a") | {"9": person("u9", teams="admins")})
    list_only_the_active(site)
    site.front.on(ignore, "PATCH", "/Groups")
    del site.people["9"]
    assert "syncd sent these removals, but cannot check them on the target: u9 in admins." in site.run().job["notices"]


@pytest.mark.parametrize("can_filter", [True, False])
def test_a_member_behind_the_end_of_a_cut_list_is_not_taken_for_removed(make_site, can_filter):
    site = make_site(RealScim(filter={"supported": can_filter}))
    site.load(crowd(20, teams="a"))
    site.load(crowd(21, teams="a"))
    site.front.on(altering(lambda group: group.update(members=group.get("members", [])[:20])), "GET", "/Groups/")
    site.front.on(ignore, "write")
    site.people["21"]["teams"] = ""
    result = site.run(code=int(can_filter))
    if can_filter:
        assert keeping_access(result) == ["u21 in a"]
    else:
        assert "syncd sent these removals, but cannot check them on the target: u21 in a." in result.job["notices"]


def test_a_value_that_resembles_neither_the_old_nor_the_new_is_named(site):
    site.map["title"] = "{{ title }}"
    site.load(crowd(1, title="Clerk"))
    site.server.change("u1", "title", "By hand")
    site.front.on(ignore, "write")
    site.people["1"]["title"] = "Manager"
    [notice] = site.run().job["notices"]
    assert 'title of u1 was sent as "Manager" and is "By hand"' in notice


def test_a_default_role_in_place_of_a_new_accounts_own_is_corrected(site):
    site.map['roles[type eq "app"].value'] = "viewer"
    site.front.on(sending(lambda user: user.update(roles=[{"type": "app", "value": "editor"}])), "POST")
    site.load(crowd(1))
    assert site.server.raw_user("u1")["roles"] == [{"type": "app", "value": "viewer"}]


def test_a_role_that_the_server_adds_to_a_new_account_is_named(site):
    site.map["roles"] = "viewer"
    site.front.on(sending(lambda user: user["roles"].append({"value": "admin"})), "POST")
    [notice] = site.load(crowd(1)).job["notices"]
    assert "roles of u1 was sent as" in notice
    assert "admin" in notice


def test_an_accent_that_does_not_arrive_is_named(site):
    site.load(crowd(1, last="Muller"))
    site.front.on(ignore, "write")
    site.people["1"]["last"] = "Müller"
    assert 'was sent as "Müller" and is "Muller"' in site.run().job["notices"][0]


@pytest.mark.parametrize("can_filter", [True, False])
def test_an_inactive_member_whom_a_list_leaves_out_is_no_drift(make_site, can_filter):
    site = make_site(RealScim(filter={"supported": can_filter}))
    site.map["active"] = "{{ title != 'on leave' }}"
    site.load(crowd(2, teams="a") | {"3": person("u3", teams="a", title="on leave")})
    list_only_the_active(site)
    assert site("reconcile", "--json").job["drift"] == []
