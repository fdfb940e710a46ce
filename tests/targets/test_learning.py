"""syncd finds the form that a server takes, remembers it, and says what the server does not keep."""

import signal
import time

import pytest

from tests.doubles.web import ENTERPRISE
from tests.support.django_scim import LIBRARIES, DjangoScim
from tests.support.http import Answer, refusal, refuse
from tests.support.lies import altering, hiding, ignore, list_only_the_active, sending
from tests.support.scim import RealScim
from tests.support.site import NO_GUARD, crowd, person

NO_PATCH = {"patch": {"supported": False}, "bulk": {"supported": False}}


def methods(site):
    return [request.method for request in site.front.writes()]


def test_the_list_form_is_found_and_then_used_at_once(make_site):
    site = make_site(DjangoScim("django-scim2"))
    site.load(crowd(3, teams="a"))
    for key, statuses in (("1", [501, 200]), ("2", [200])):
        site.people[key]["teams"] = ""
        assert site.run().counts == {"remove_member": 1}
        assert [request.status for request in site.front.writes()] == statuses
    assert site.server.groups() == {"a": {"u3"}}
    assert "learned for groups: remove member: PATCH with a list" in site("check").out


def test_a_quirk_outranks_what_was_learned(make_site):
    site = make_site(DjangoScim("django-scim2"))
    site.load(crowd(3, teams="a"))
    site.people["1"]["teams"] = ""
    site.run()
    site.target["quirks"], site.people["2"]["teams"] = {"member_removal": "filter", "update": "patch"}, ""
    assert site.run(code=1).job["errors"][0]["keeps_access"]
    assert [request.status for request in site.front.writes()] == [501]


def test_a_form_is_learned_by_type_and_forgotten_when_it_stops_working(site_on_either):
    site = site_on_either
    site.load(crowd(2, teams="a"))
    site.front.on(refuse(501), "PATCH", "/Users", times=1)
    site.people = {"1": person("u1", first="New", teams="a"), "2": person("u2")}
    site.run()
    assert (methods(site), site.server.groups()) == (["PATCH", "PUT", "PATCH"], {"a": {"u1"}})
    for first, expected in (("Newer", ["PUT"]), ("Newest", ["PUT", "PATCH"]), ("Last", ["PATCH"])):
        site.people["1"]["first"] = first
        site.run()
        assert (methods(site), site.server.users()["u1"]["givenName"]) == (expected, first)
        site.front.on(refuse(405), "PUT")


def test_a_form_that_empties_the_group_is_undone_and_never_tried_again(site):
    site.load(crowd(3, teams="a"))
    site.server.add_user("stranger")
    site.server.add_member("a", "stranger")
    site.front.on(refuse(501), "PATCH", body="members[")
    site.front.on(sending(lambda data: data["Operations"][0].pop("value")), "PATCH", body='"remove"')
    site.people["1"]["teams"] = ""
    assert "removed 3 other members too; syncd put them back" in site.run().job["notices"][0]
    assert site.server.groups() == {"a": {"u2", "u3", "stranger"}}
    site.people["2"]["teams"] = ""
    site.run()
    assert (methods(site), site.server.groups()) == (["PATCH", "PUT"], {"a": {"u3", "stranger"}})


def test_no_risky_form_is_tried_where_members_are_hidden(site):
    site.front.on(refuse(501), "PATCH", body="members[")
    site.front.on(hiding("members"))
    assert "does not show them by their ids" in site.load(crowd(3, teams="a")).job["notices"][0]
    assert site("reconcile", "--json").job["drift"] == []
    site.people["1"]["teams"] = ""
    assert site.run(code=1).job["errors"][0]["keeps_access"]
    assert (methods(site), site.server.groups()) == (["PATCH"], {"a": {"u1", "u2", "u3"}})


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_no_put_is_made_from_a_read_that_hides_the_members(make_site, state):
    site = make_site(RealScim(**NO_PATCH))
    site.front.on(hiding("members"))
    site.load(crowd(4, teams="a"))
    if state == "lost":
        (site.folder / "state.db").unlink()
    site.people = crowd(5, teams="a")
    assert "syncd sent no PUT" in site.run(code=1).errors["a"]
    assert site.server.groups() == {"a": {"u1", "u2", "u3", "u4"}}


def test_a_put_keeps_a_value_that_the_server_hides(make_site):
    site = make_site(RealScim(**NO_PATCH))
    site.map["roles"] = "{{ title }}"
    site.front.on(hiding("roles"))
    site.load(crowd(1, title="clerk"))
    site.people["1"]["first"] = "New"
    site.run()
    assert site.server.raw_user("u1")["roles"] == [{"value": "clerk"}]


def test_a_put_keeps_the_values_that_come_only_on_request(make_site):
    def on_request(schema):
        for attribute in schema["attributes"]:
            for one in (attribute, *attribute.get("subAttributes", ())):
                one |= {"returned": "request"} if one["name"] in ("title", "middleName", "costCenter") else {}

    def without_them(user):
        user.pop("title", None), user.pop(ENTERPRISE, None), user["name"].pop("middleName", None)
        user["schemas"] = [urn for urn in user["schemas"] if urn != ENTERPRISE]

    def unless_requested(request, forward):
        return forward() if "attributes" in request.query else altering(without_them)(request, forward)

    site = make_site(RealScim(**NO_PATCH))
    site.front.on(altering(on_request), "GET", "/Schemas")
    site.load(crowd(1))
    site.front.on(unless_requested, "GET", "/Users/")
    for path in ("title", "name.middleName", f"{ENTERPRISE}:costCenter"):
        site.server.change("u1", path, "By hand")
    site.people["1"]["first"] = "New"
    site.run()
    user = site.server.raw_user("u1")
    assert user["name"]["givenName"] == "New"
    assert {user["title"], user["name"]["middleName"], user[ENTERPRISE]["costCenter"]} == {"By hand"}


def test_a_put_waits_for_a_read_that_has_the_last_write(make_site):
    site = make_site(RealScim(**NO_PATCH))
    site.target["settle"], site.map["active"] = "2s", "{{ title != 'left' }}"
    site.load(crowd(1))
    stale = site.server.raw_user("u1") | {"meta": {}}
    site.people["1"]["title"] = "left"
    site.run()
    site.front.on(lambda *_: Answer(200, stale), "GET", "/Users/", times=1)
    site.people["1"]["first"] = "New"
    site.run()
    assert (site.server.active(), site.server.users()["u1"]["givenName"]) == (set(), "New")


def test_a_proxys_refusal_of_patch_leads_to_no_put(site):
    site.load(crowd(1))
    site.front.on(lambda *_: Answer(405, b"<h1>Not allowed</h1>"), "PATCH")
    site.people["1"]["first"] = "New"
    assert "quirks.update: put" in site.run(code=1).errors["1"]
    assert methods(site) == ["PATCH"]


def test_an_attribute_that_is_not_kept_is_a_standing_notice_until_it_is(site):
    site.map["title"] = "{{ title }}"
    site.front.on(sending(lambda user: user.pop("title", None)), "POST")
    for told in (site.load(crowd(2, title="Cook")).job, site.run().job, site.status(), site("plan", "--json").job):
        assert "does not keep title of users" in told["notices"][0]
    assert "does not keep title of users" in site("check").out
    assert "does not keep title of users" in site("status").out
    site.people["1"]["title"] = "Chef"
    site.assert_quiet()
    assert site("reconcile", "--json").job["drift"] == []

    site.front.rules.clear()
    site.people["3"] = person("u3", title="Waiter")
    result = site.run()
    assert (result.counts, result.job["notices"]) == ({"create": 1, "update": 2}, [])
    assert [site.server.raw_user(f"u{key}")["title"] for key in "123"] == ["Chef", "Cook", "Waiter"]


def test_after_a_lost_state_one_write_shows_what_is_not_kept(site):
    site.map["title"] = "{{ title }}"
    site.front.on(hiding("title"))
    site.load(crowd(25, title="Cook"))
    (site.folder / "state.db").unlink()
    assert (site.run().counts, methods(site)) == ({"adopt": 25}, ["PATCH"])
    site.assert_quiet()


def test_a_value_that_only_one_account_lacks_was_ignored(site):
    site.map["title"], site.job["guard"] = "{{ title }}", NO_GUARD
    site.load({"1": person("u1", title="Cook"), "2": person("u2")})
    site.front.on(ignore, "write")
    site.people["2"]["title"] = "Chef"
    assert "title is empty" in site.run(code=1).errors["2"]


@pytest.mark.parametrize("library", LIBRARIES)
def test_what_a_django_server_lacks_holds_no_other_change_back(make_site, library):
    site = make_site(DjangoScim(library))
    site.map |= {"title": "{{ title }}", "enterprise:department": "{{ title }}"}
    [notice] = site.load(crowd(2, title="Cook")).job["notices"]
    assert "does not keep title, enterprise:department of users" in notice
    site.people |= {"1": person("anna", title="Chef"), "3": person("u3", title="Cook")}
    assert site.run().counts == {"create": 1, "update": 1}
    assert 400 not in [request.status for request in site.front.writes()]
    assert site.server.users()["anna"]["email"] == "anna@example.com"
    if library == "django-scim2-server":
        assert "according to its /Schemas, the target does not have title, enterprise:department" in site("check").out


def test_a_refused_value_does_not_make_its_extension_unknown(site):
    site.map["enterprise:department"] = "{{ title }}"
    site.front.on(refuse(400, "no such department", scimType="invalidValue"), "POST", body="Nowhere")
    site.people = crowd(1, title="Nowhere")
    assert (site.run(code=1).job["notices"], site.server.users()) == ([], {})


def test_a_value_dropped_from_the_first_account_alone_is_sent_again(site):
    site.map["title"], site.target["concurrency"] = "{{ title }}", 1
    site.front.on(sending(lambda user: user.pop("title")), "POST", times=1)
    assert site.load(crowd(2, title="Cook")).job["notices"] == []
    assert [user["title"] for user in site.server.all_users()] == ["Cook", "Cook"]


@pytest.fixture
def emptying(site):
    """The filter form is refused, so the list form is tried, and this server takes that for "everyone"."""
    site.load(crowd(3, teams="a"))
    site.server.add_user("stranger")
    site.server.add_member("a", "stranger")
    site.front.on(refuse(501), "PATCH", body="members[")
    site.people["1"]["teams"] = ""
    return sending(lambda data: data["Operations"][0].pop("value", None))


@pytest.mark.parametrize("mishap", ["504", "kill -9", "no read back", "no way back"])
def test_a_group_that_a_form_has_emptied_is_restored_whatever_comes_between(site, emptying, mishap):
    def empty_it(request, forward):
        answer = emptying(request, forward)
        if mishap == "kill -9":
            process.kill()
        elif mishap != "504":
            site.front.on(refuse(502), "GET" if mishap == "no read back" else "write", "/Groups/")
        return refusal(504) if mishap == "504" else answer

    site.front.on(empty_it, "PATCH", body='"remove"')
    process = site.spawn("run")
    code = process.wait()
    assert code in (1, -signal.SIGKILL) or site.server.groups() == {"a": {"u2", "u3", "stranger"}}
    del site.front.rules[2:]
    site.run(code=None)
    assert site.server.groups() == {"a": {"u2", "u3", "stranger"}}
    site.run()
    site.assert_quiet()


def killed_while_emptying(site, emptying):
    site.front.on(lambda *call: (emptying(*call), process.kill()), "PATCH", body='"remove"')
    process = site.spawn("run")
    assert (process.wait(), site.server.groups()) == (-signal.SIGKILL, {"a": set()})
    del site.front.rules[1:]


def test_a_joiner_in_the_same_run_does_not_hide_that_a_group_was_emptied(site, emptying):
    site.front.on(lambda *call: (emptying(*call), refusal(504))[1], "PATCH", body='"remove"')
    site.people["4"] = person("u4", teams="a")
    site.run(code=None)
    assert site.server.groups() == {"a": {"u2", "u3", "u4", "stranger"}}


@pytest.mark.parametrize("command", [("run",), ("reconcile", "--repair")])
def test_later_additions_do_not_hide_that_a_group_was_emptied(site, emptying, command):
    killed_while_emptying(site, emptying)
    assert "yet to put them back" in site("reconcile", code=None).out
    site.people["4"] = person("u4", teams="a")
    site(*command)
    assert site.server.groups() == {"a": {"u2", "u3", "u4", "stranger"}}


@pytest.mark.parametrize("then", ["it is accepted", "the account is deleted", "a repair gives up"])
def test_only_those_who_are_still_lost_are_put_back(site, emptying, then):
    site.server.add_user("other")
    site.server.add_member("a", "other")
    killed_while_emptying(site, emptying)
    other = site.server.raw_user("other")["id"]
    site.target["quirks"] = {"members_per_request": 1}
    site.front.on(ignore if then == "a repair gives up" else refuse(409), "write", body=other)
    assert other in site.run(code=1).errors["a"]
    site.server.remove_member("a", "stranger")
    if then == "the account is deleted":
        site.server.http.delete(f"/Users/{other}").raise_for_status()
        site.run(code=1)
    elif then == "a repair gives up":
        site("reconcile", "--repair", code=1)
    del site.front.rules[1:]
    site.run()
    assert site.server.groups() == {"a": {"u2", "u3", *["other"] * (then == "it is accepted")}}


@pytest.mark.parametrize(
    ("fault", "mend"), [(refuse(500), ("reconcile", "--repair")), (refuse(501), ("check", "--write"))]
)
def test_no_risky_form_is_tried_for_someone_who_is_not_listed(make_site, fault, mend):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(3, teams="a"))
    site.server.remove_member("a", "u1")
    site.front.on(fault, "PATCH", body="members[")
    del site.people["1"]
    assert " ".join(mend) in site.run(code=1).errors["a"]
    assert {request.body.count(b"members[") for request in site.front.writes() if "/Groups" in request.path} == {1}
    site(*mend)
    site.run()
    assert site.server.groups() == {"a": {"u2", "u3"}}
    site.assert_quiet()


@pytest.mark.parametrize("who", ["a leaver", "suspended by hand"])
def test_a_refused_form_removes_nobody_who_is_unlisted_for_being_inactive(make_site, who):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(3, teams="a"))
    list_only_the_active(site)
    site.front.on(refuse(501), "PATCH", "/Groups")
    site.people["1"]["teams"] = ""
    if who == "a leaver":
        del site.people["1"]
    else:
        site.server.set_active("u1", False)
    assert site.run(code=1).job["errors"][0]["keeps_access"]
    if who == "a leaver":
        site("reconcile", "--repair", code=1)
    site("check", "--write")
    site.run()
    assert site.server.groups() == {"a": {"u2", "u3"}}


def test_no_risky_form_is_tried_where_an_inactive_member_is_not_listed(site, emptying):
    site.map["active"], site.people["2"]["title"] = "{{ title != 'off' }}", "off"
    list_only_the_active(site)
    site.front.on(emptying, "PATCH", body='"remove"')
    site.run(code=1)
    assert site.server.groups() == {"a": {"u1", "u2", "u3", "stranger"}}


def test_no_put_follows_an_addition_to_a_list_that_may_be_cut_short(make_site):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(20, teams="a"))
    site.server.add_user("stranger")
    site.server.add_member("a", "stranger")
    site.front.on(altering(lambda group: group.update(members=group.get("members", [])[:20])), path="/Groups")
    site.people = crowd(21, teams="a")
    assert "not among the members" in site.run(code=1).errors["a"]
    assert site.server.groups()["a"] >= {"stranger", "u21"}


def test_a_put_from_a_stale_read_puts_no_leaver_back(make_site):
    def stale_for_a_while(request, forward):
        return Answer(200, old) if time.monotonic() < removed_at[-1] + 0.5 else forward()

    site = make_site(RealScim(**NO_PATCH))
    site.target["settle"] = "1s"
    site.load({"1": person("u1", teams="a"), "2": person("u2", teams="a"), "3": person("u3")})
    old, removed_at = site.server.raw_group("a") | {"meta": {}}, [0]
    site.front.on(lambda request, forward: (removed_at.append(time.monotonic()), forward())[1], "PUT", times=1)
    site.front.on(stale_for_a_while, "GET", "/Groups/")
    site.people["1"]["teams"], site.people["3"]["teams"] = "", "a"
    site.run()
    assert site.server.groups() == {"a": {"u2", "u3"}}


def test_an_empty_list_on_a_server_that_has_shown_no_member_is_no_base_for_a_put(make_site):
    site = make_site(RealScim(**NO_PATCH))
    site.server.add_user("stranger")
    site.server.add_group("a")
    site.server.add_member("a", "stranger")
    site.front.on(altering(lambda group: group.update(members=[])), "GET", "/Groups")
    site.people = crowd(1, teams="a")
    site.run(code=1)
    assert site.server.groups() == {"a": {"stranger"}}


def test_an_empty_group_is_adopted_where_only_put_sets_its_key(make_site):
    site = make_site(DjangoScim("django-scim2"))
    site.server.add_group("a")
    site.load(crowd(1, teams="a"))
    assert [(group["externalId"], len(group["members"])) for group in site.server.all_groups()] == [("a", 1)]


def test_one_odd_refusal_teaches_no_put_and_an_old_lesson_is_tried_afresh(site, monkeypatch):
    site.load(crowd(1))
    for first, fault, expected in (("A", refuse(400, scimType="invalidPath"), "PATCH"), ("B", refuse(501), "PUT")):
        site.front.on(fault, "PATCH", times=1)
        for name in (first, first * 2):
            site.people["1"]["first"] = name
            site.run()
        assert methods(site) == [expected]
    later = time.time() + 8 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    site.people["1"]["first"] = "C"
    site.run()
    assert methods(site) == ["PATCH"]


def test_a_value_that_was_dropped_for_being_invalid_stops_no_correction(site):
    site.map["timezone"] = "{{ title }}"
    site.front.on(sending(lambda user: user.pop("timezone")), "POST")
    site.load(crowd(1, title="Nowhere"))
    site.people["1"]["title"] = "Europe/Berlin"
    assert (site.run().job["notices"], site.server.raw_user("u1")["timezone"]) == ([], "Europe/Berlin")


def test_write_only_outranks_the_lesson_that_an_attribute_is_not_kept(site):
    site.map["title"] = "{{ title }}"
    site.front.on(hiding("title"))
    assert "quirks.write_only" in site.load(crowd(1, title="Cook")).job["notices"][0]
    site.people["1"]["title"] = "Chef"
    site.assert_quiet()
    site.target["quirks"] = {"write_only": {"User": ["title"]}}
    assert (site.run().job["notices"], site.server.raw_user("u1")["title"]) == ([], "Chef")
    assert site("reconcile", "--json").job["drift"] == []


@pytest.mark.parametrize("state", ["kept", "lost"])
def test_a_display_name_that_the_server_makes_itself_is_a_notice(make_site, state):
    site = make_site(DjangoScim("django-scim2"))
    site.users["map"] = {"userName": "{{ login }}", "displayName": "{{ first }} {{ last }}"}
    site.load(crowd(3))
    if state == "lost":
        (site.folder / "state.db").unlink()
    site.people["1"]["last"] = "Other"
    assert "does not keep displayName of users: it makes its own" in site.run().job["notices"][0]
    site.assert_quiet()
    site("reconcile")
    site("check", "--write")


def test_a_form_that_is_refused_for_a_non_member_is_not_forgotten(make_site):
    site = make_site(RealScim(filter={"supported": False}))
    site.load(crowd(4, teams="a|b"))
    leaver = site.server.raw_user("u1")["id"]
    site.front.on(refuse(400, "no such member", scimType="invalidPath"), "PATCH", "/Groups", body=leaver)
    for group in "ab":
        site.server.remove_member(group, "u1")
    del site.people["1"]
    site.run(code=1)
    site("check", "--write")
    site.run(code=1)
    site("reconcile", "--repair")
    site.assert_quiet()
