"""A write that is made, and that also changes what it was not about."""

import pytest

from tests.support.http import refusal, refuse
from tests.support.lies import hiding, ignore, sending
from tests.support.site import crowd, person

EMPTY_IT = {"op": "remove", "path": "members"}


def also(site, step, path, body="", first=False):
    def change(data):
        data["Operations"].insert(0 if first else len(data["Operations"]), step)

    site.front.on(sending(change), "PATCH", path, body=body)


@pytest.fixture
def with_stranger(site):
    site.load(crowd(3, teams="a"))
    site.server.add_user("stranger")
    site.server.add_member("a", "stranger")
    return site


def test_a_filtered_removal_that_empties_the_group_is_undone_and_fails(with_stranger):
    site = with_stranger
    also(site, EMPTY_IT, "/Groups", "members[")
    site.people["1"]["teams"] = ""
    assert "removed 3 other members too; syncd put them back" in site.run(code=1).errors["a"]
    assert site.server.groups() == {"a": {"u2", "u3", "stranger"}}


def test_an_addition_that_replaces_the_members_is_undone_and_not_sent_again(with_stranger):
    site = with_stranger
    also(site, EMPTY_IT, "/Groups", '"add"', first=True)
    site.people = crowd(4, teams="a")
    assert "syncd put them back" in site.run().job["notices"][0]
    site.people = crowd(5, teams="a")
    site.run()
    assert [write.method for write in site.front.writes()] == ["POST", "PUT"]
    assert site.server.groups() == {"a": {"u1", "u2", "u3", "u4", "u5", "stranger"}}


def test_where_no_other_form_is_allowed_such_an_addition_fails_each_time(with_stranger):
    site = with_stranger
    also(site, EMPTY_IT, "/Groups", '"add"', first=True)
    site.target["quirks"], site.people = {"update": "patch"}, crowd(4, teams="a")
    for _ in range(2):
        assert "removed all other members" in site.run(code=1).out
        assert site.server.groups() == {"a": {"u1", "u2", "u3", "stranger"}}


def test_a_rename_that_empties_the_group_is_undone(with_stranger):
    site = with_stranger
    also(site, EMPTY_IT, "/Groups", "displayName")
    site.job["groups"] = {"map": {"displayName": "new {{ name }}"}}
    assert "syncd put them back" in site.run().job["notices"][0]
    assert site.server.groups() == {"new a": {"u1", "u2", "u3", "stranger"}}


@pytest.fixture
def disabled(site):
    site.map["active"] = "{{ title != 'left' }}"
    site.load({"1": person("u1", title="left")})
    site.people["1"]["first"] = "New"
    return site


def test_an_update_that_enables_the_account_is_sent_again_with_the_disable(disabled):
    also(disabled, {"op": "replace", "path": "active", "value": True}, "/Users", first=True)
    assert disabled.run().counts == {"update": 1}
    assert (disabled.server.active(), disabled.server.users()["u1"]["givenName"]) == (set(), "New")
    disabled.assert_quiet()


def test_such_an_update_is_noticed_although_its_answer_is_lost(disabled):
    def enable_and_hang_up(_, forward):
        forward()
        disabled.server.set_active("u1", True)

    disabled.front.on(enable_and_hang_up, "PATCH", times=1)
    disabled.run()
    assert (disabled.server.active(), disabled.server.users()["u1"]["givenName"]) == (set(), "New")
    disabled.assert_quiet()


def test_if_that_does_not_help_it_fails_until_the_account_is_off(disabled):
    also(disabled, {"op": "replace", "path": "active", "value": True}, "/Users")
    disabled.target["quirks"] = {"update": "patch"}
    for _ in range(2):
        assert disabled.run(code=1).keeping_access == {"u1"}
    disabled.front.rules.clear()
    assert disabled.run().counts == {"disable": 1}
    assert disabled.server.active() == set()


def test_an_update_that_clears_the_rest_of_a_name_is_sent_again_with_it(site):
    site.load({"1": person("u1", first="Old", last="Kept")})
    also(site, {"op": "remove", "path": "name"}, "/Users", first=True)
    site.people["1"]["first"] = "New"
    site.run()
    assert site.server.raw_user("u1")["name"] == {"givenName": "New", "familyName": "Kept"}


def test_an_ignored_demotion_at_an_adoption_is_no_respelling(site):
    site.map["roles"] = "{{ title }}"
    site.load(crowd(1, title="super_admin"))
    (site.folder / "state.db").unlink()
    site.people["1"]["title"] = "admin"
    site.front.on(ignore, "PATCH")
    site.front.on(ignore, "PUT")
    assert site.run(code=1).keeping_access == {"u1"}


def test_a_check_shows_that_additions_and_removals_take_others(site):
    site.people = crowd(2, teams="a")
    also(site, EMPTY_IT, "/Groups", "members[")
    also(site, EMPTY_IT, "/Groups", '"add"', first=True)
    told = site("check", "--write", code=1)
    assert "cannot remove a member" in told.err
    assert "add member, never: PATCH" in told.out


def test_someone_whom_an_admin_removes_at_the_same_moment_stays_out(site):
    site.load(crowd(1, teams="a") | {"2": person("u2", teams="b")})
    site.server.add_user("stranger")
    site.server.add_member("b", "stranger")
    site.people["2"]["teams"], site.people["3"] = "a", person("u3", teams="b")
    also(site, EMPTY_IT, "/Groups", "members[")
    notices = site.run().job["notices"]
    assert any(site.server.raw_user("stranger")["id"] in notice for notice in notices)
    assert site.server.groups() == {"a": {"u1", "u2"}, "b": {"u3"}}


@pytest.mark.parametrize("write", ['"add"', "externalId"])
def test_an_adopted_group_with_only_others_in_it_is_not_left_emptied(site, write):
    strangers = {f"stranger{number}" for number in range(3)}
    site.server.add_group("a")
    for name in strangers:
        site.server.add_user(name)
        site.server.add_member("a", name)
    also(site, EMPTY_IT, "/Groups", write, first=True)
    assert any("syncd put them back" in notice for notice in site.load(crowd(1, teams="a")).job["notices"])
    assert site.server.groups() == {"a": {"u1", *strangers}}


@pytest.mark.parametrize("is_cut_short", [False, True])
def test_someone_who_is_enabled_again_gets_back_the_groups_that_the_disable_took(site_on_either, is_cut_short):
    site = site_on_either
    site.map["active"] = "{{ title != 'on leave' }}"
    site.load(crowd(2, teams="a|b"))
    site.people["1"]["title"] = "on leave"
    site.run()
    site.server.remove_member("a", "u1")
    site.people["1"]["title"] = ""
    if is_cut_short:
        site.front.on(refuse(401), "GET", "/Groups", times=1)
        site.run(code=1)
    assert site.run().counts == {"add_member": 1} | ({} if is_cut_short else {"enable": 1})
    assert site.server.groups() == {"a": {"u1", "u2"}, "b": {"u1", "u2"}}


def leave_for_a_while(site, members_are_hidden=True):
    """On a server that cannot be asked for one member, and drops u1 while disabled."""

    def unhelpful(request, forward):
        if "members" in str(request.query.get("filter")):
            return refusal(400, "unsupported filter", scimType="invalidFilter")
        return hiding("members")(request, forward) if members_are_hidden else forward()

    site.map["active"] = "{{ title != 'on leave' }}"
    site.front.on(unhelpful, path="/Groups")
    site.load(crowd(5, teams="a"))
    site.people["1"]["title"] = "on leave"
    site.run()
    site.server.remove_member("a", "u1")
    site.people["1"]["title"] = ""


@pytest.mark.parametrize("members_are_hidden", [True, False])
def test_a_returner_is_added_again_where_the_group_does_not_show_whether_they_are_in_it(site, members_are_hidden):
    leave_for_a_while(site, members_are_hidden)
    # A list that lacks someone else too may be cut short.
    site.server.remove_member("a", "u2")
    site.people["1"]["teams"] = "a|b"
    assert site.run().counts == {"enable": 1, "create": 1, "add_member": 2}
    assert "u1" in site.server.groups()["a"]
    site.assert_quiet()


def test_a_returner_whom_an_outage_kept_out_is_added_by_the_next_run(site_on_either):
    site = site_on_either
    leave_for_a_while(site, members_are_hidden=False)
    site.server.remove_member("a", "u2")
    site.front.on(refuse(503), "PATCH", "/Groups")
    site.front.rules.reverse()
    site.run(code=1)
    del site.front.rules[0]
    assert site.run().counts == {"add_member": 1}
    assert "u1" in site.server.groups()["a"]
    site.assert_quiet()


def test_a_returner_is_not_added_to_a_group_that_is_protected_by_now(site):
    leave_for_a_while(site)
    site.job["groups"] = {"protect": ["a"]}
    assert site.run().counts == {"enable": 1}
    assert "u1" not in site.server.groups()["a"]
    site.assert_quiet()


def test_an_outage_while_someone_is_enabled_forgets_no_removal(site):
    site.map["active"] = "{{ title != 'on leave' }}"
    site.load(crowd(2, teams="a|b"))
    site.people["1"]["title"] = "on leave"
    site.run()
    site.people["1"] |= {"title": "", "teams": "b"}
    site.front.on(refuse(503), path="/Groups")
    site.run(code=1)
    site.front.rules.clear()
    site.run()
    assert site.server.groups() == {"a": {"u2"}, "b": {"u1", "u2"}}
