"""Apps and app roles on an Oracle identity domain, through a job's whole life."""

import signal

import pytest

from tests.doubles.oracle import OTHER_ADMIN, OracleDouble
from tests.support.http import Answer, lose_reply, lose_request, refuse
from tests.support.site import NO_GUARD, crowd, person

PAYROLL = {"app": "Payroll", "where": "title == 'clerk'"}
APPROVER = {"app": "Payroll", "role": "Approver", "where": "'leads' in groups"}


@pytest.fixture
def domain(make_site):
    def make(**options):
        site = make_site(OracleDouble(**options))
        # The other app comes first, and has a role of the same name.
        site.wiki = site.server.apps.add_app("Wiki", ["Approver", "Editor"])
        site.payroll = site.server.apps.add_app("Payroll", ["Approver"])
        site.users["grants"] = [dict(PAYROLL)]
        return site

    return make


@pytest.fixture
def site(domain):
    return domain()


def clerks(size):
    return crowd(size, title="clerk")


def holders(site, what="Payroll"):
    return site.server.grants().get(what, [])


def test_users_and_groups_get_and_lose_apps_and_roles(site):
    site.users["grants"].append(APPROVER)
    site.job["groups"] = {"grants": [{"app": "wiki", "role": "Editor", "where": "name != 'leads'"}]}
    site.people = {"1": person("ann", title="clerk", teams="ops"), "2": person("bo", teams="leads"), "3": person("cy")}
    assert "+ grant the role Editor of wiki to the group ops" in site("plan").out
    assert site.front.writes() == []
    assert site.run().counts == {"create": 5, "add_member": 2, "grant": 3}
    assert site.server.grants() == {"Payroll": ["ann"], "Payroll/Approver": ["bo"], "Wiki/Editor": ["ops"]}
    site.assert_quiet()
    assert site("reconcile", "--json").job["drift"] == []

    site.people["1"]["title"], site.people["3"]["teams"] = "", "leads"
    del site.people["2"]
    site.job["groups"]["grants"] = []
    out = site("run").out
    assert "- revoke Payroll from ann" in out
    assert "1 grant made, 3 grants revoked" in out
    assert site.server.grants() == {"Payroll/Approver": ["cy"]}
    site.assert_quiet()


def test_a_grant_is_journalled_found_by_its_holder_and_confirmed_by_the_trail(site):
    site.load(clerks(25))
    site.people["1"]["title"] = ""
    site.run()
    [revoke] = site.front.writes()
    entries = [e for e in site.journal("--key", "u1") if e["kind"] == "app_grants"]
    assert [(e["op"], e["name"], e["member"], e["member_name"], e["status"]) for e in entries] == [
        ("grant", "Payroll", "1", "u1", "ok"),
        ("revoke", "Payroll", "1", "u1", "ok"),
    ]
    assert entries[1]["ecid"] == revoke.ecid
    assert site("reconcile", "--json").job["audit"] == {"confirmed": 51, "pending": 0, "unconfirmed": 0}


def test_an_existing_grant_is_adopted_and_any_other_stays(site):
    for name in ("u1", "u2", "stranger"):
        site.server.add_user(name, name.title(), "Sample", f"{name}@example.com")
        site.server.grant("Payroll", name)
    site.load({"1": person("u1", title="clerk"), "2": person("u2")})
    assert [request for request in site.front.writes() if "Grants" in request.path] == []
    drift = site("reconcile", "--json").job["drift"]
    assert {(d["kind"], d["member_name"]) for d in drift if d["resource"] == "app_grants"} == {
        ("unmanaged", "u2"),
        ("unmanaged", "stranger"),
    }
    site.load({"9": person("u9")})
    assert holders(site) == ["stranger", "u2"]


def test_a_lost_state_grants_nothing_twice(domain):
    site = domain(refuses_duplicate_grants=False)
    site.job["groups"] = {"grants": [{"app": "Payroll"}]}
    site.load(crowd(3, title="clerk", teams="ops"))
    (site.folder / "state.db").unlink()
    site.run()
    assert site.front.writes() == []
    site.people["1"]["title"] = ""
    site.run()
    assert holders(site) == ["ops", "u2", "u3"]


@pytest.mark.parametrize("mechanism", ["ADMINISTRATOR_TO_USER", "ACCESS_REQUEST"])
def test_someone_elses_second_grant_stays_and_is_reported(site, mechanism):
    site.load(clerks(2))
    theirs = site.server.grant("Payroll", "u1", mechanism)
    site.people["1"]["title"] = ""
    result = site.run(code=1)
    assert result.keeping_access == {"Payroll for u1"}
    assert theirs in result.job["errors"][0]["message"]
    assert theirs in site.server.apps.grants
    assert holders(site) == ["u1", "u2"]


@pytest.mark.parametrize("status", [204, 404])
def test_a_revoke_that_is_not_made_fails(site, status):
    site.load(clerks(2))
    site.front.on(lambda *_: Answer(status), "DELETE", times=1)
    del site.people["1"]
    assert site.run(code=1).keeping_access == {"Payroll for u1"}
    assert site.server.users()["u1"]["active"] is False
    site("reconcile", code=1)
    site.run()
    assert holders(site) == ["u2"]


def test_a_grant_that_is_accepted_and_not_made_fails(site):
    site.front.on(lambda *_: Answer(201, b'{"id": "abc"}'), "POST", "/Grants")
    site.people = clerks(1)
    assert "does not show the grant" in site.run(code=1).job["errors"][0]["message"]


@pytest.mark.parametrize("loss", [lose_reply, lose_request])
@pytest.mark.parametrize("people", [1, 25])
def test_a_lost_write_is_made_once(domain, loss, people):
    site = domain(refuses_duplicate_grants=False)
    site.job["guard"] = NO_GUARD
    site.load(crowd(people))
    site.front.on(loss, "POST", body="grantee", times=1)
    assert site.load(clerks(people)).counts == {"grant": people}
    assert holders(site) == sorted(site.server.users())
    site.front.on(loss, "DELETE" if people == 1 else "POST", "/admin/", times=1)
    assert site.load(crowd(people)).counts == {"revoke": people}
    assert holders(site) == []


def test_a_grant_made_before_a_kill_is_revoked_when_its_holder_has_left(site):
    site.load(crowd(2))
    site.people = clerks(2)

    def kill(_, forward):
        answer = forward()
        site.processes[-1].send_signal(signal.SIGKILL)
        return answer

    site.front.on(kill, "POST", "/Grants", times=1)
    site.spawn("run").wait()
    assert holders(site)
    site.load(crowd(2))
    assert holders(site) == []


def test_drift_is_named_with_its_author_and_repaired(site):
    site.load(clerks(3))
    site.server.revoke_all(site.server.raw_user("u2"))
    [drift] = site("reconcile", "--json", code=4).job["drift"]
    assert (drift["kind"], drift["name"], drift["member"], drift["by"]) == ("missing", "Payroll", "2", OTHER_ADMIN)
    assert "the grant of Payroll to u2" in site("reconcile", "--repair").out
    assert holders(site) == ["u1", "u2", "u3"]


def test_someone_deleted_on_the_target_comes_back_with_the_grant(site):
    site.load(crowd(2))
    site.server.delete_user("u1")
    site.load(clerks(2))
    assert holders(site) == ["u1", "u2"]
    site.server.delete_user("u2")
    site("reconcile", "--repair")
    assert holders(site) == ["u1", "u2"]


def test_a_renamed_app_keeps_its_grants_and_leavers_still_lose_theirs(site):
    site.load(clerks(3))
    site.payroll["displayName"] = "Wages"
    del site.people["1"]
    site.people["4"] = person("u4", title="clerk")
    result = site.run(code=1)
    assert "the domain has no app 'Payroll'" in result.errors[None]
    assert holders(site, "Wages") == ["u2", "u3"]
    assert "no app 'Payroll'" in site("check", code=1).err
    site.users["grants"][0]["app"] = "Wages"
    assert site.run().counts == {"grant": 1}


def test_a_name_that_passes_to_another_app_moves_the_grants(site):
    site.load(clerks(2))
    site.payroll["displayName"] = "Old payroll"
    site.server.apps.add_app("Payroll")
    site.run()
    assert site.server.grants() == {"Payroll": ["u1", "u2"]}


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"app": "Payrol"}, "Did you mean 'Payroll'?"),
        ({"app": "Payroll", "role": "Editor"}, "Payroll has no role 'Editor'"),
        ({"app": "Wiki", "role": "Editor"}, "does not give that role to any user"),
    ],
)
def test_what_cannot_be_granted_is_one_problem(site, rule, words):
    site.server.apps.role(site.wiki, "Editor")["availableToUsers"] = False
    site.users["grants"].append(rule)
    site.people = clerks(3)
    [error] = site.run(code=1).job["errors"]
    assert words in error["message"]
    assert site.server.grants() == {"Payroll": ["u1", "u2", "u3"]}


def test_a_missing_right_does_not_keep_a_leaver_active(site):
    site.load(clerks(2))
    site.server.may_manage_apps = False
    del site.people["1"]
    result = site.run(code=1)
    assert "Application Administrator" in result.errors[None]
    assert "Payroll for u1" in result.keeping_access
    assert site.server.users()["u1"]["active"] is False
    site("reconcile", code=1)
    site.server.may_manage_apps = True
    site.run()
    assert holders(site) == ["u2"]


def test_doubt_grants_nothing_and_names_who_keeps_a_grant(site):
    site.load(clerks(2) | {"3": person("u3")})
    site.people["1"]["title"] = site.people["3"]["title"] = "#REF!"
    result = site.run(code=1)
    assert result.keeping_access == {"Payroll for u1"}
    assert len(result.errors) == 2
    assert holders(site) == ["u1", "u2"]
    assert "#REF!" in site("preview", "staff", code=1).err


def test_a_bad_record_gains_nothing_and_loses_what_has_certainly_ended(site):
    site.load({"1": person("u1", title="clerk"), "2": person("u2")})
    site.people = {"1": person("u1", last="#REF!"), "2": person("u2", last="#REF!", title="clerk")}
    site.run(code=1)
    assert holders(site) == []


def test_someone_who_may_only_have_lost_their_key_keeps_the_grant(site):
    site.load(clerks(2))
    site.people[""] = site.people.pop("1")
    assert site.run(code=1).keeping_access == {"u1"}
    assert holders(site) == ["u1", "u2"]


def test_a_row_out_of_scope_grants_nothing(site):
    site.users["where"] = "last != 'Ended'"
    site.people = {"1": person("u1"), "x": person("u1", id="1", last="Ended", title="clerk")}
    site.run()
    assert holders(site) == []


def test_a_protected_account_is_left_alone(site):
    site.load(clerks(2))
    site.users["protect"] = ["u1"]
    site.load(crowd(2))
    assert holders(site) == ["u1"]


def test_the_guard_holds_many_revokes_and_apply_asks_the_source_again(site):
    site.load(clerks(10))
    site.people = crowd(10)
    held = site.run(code=3)
    assert held.job["held"] == ["10 of 10 grants would be revoked; the limit is 15%"]
    assert len(held.keeping_access) == 10
    site.people = clerks(10)
    assert "it revokes Payroll for u1" in site("apply", held.run, code=1).err
    site.people = crowd(10)
    site("apply", held.run)
    assert holders(site) == []


def test_a_groups_grant_weighs_as_much_as_its_members(site):
    site.job["groups"] = {"grants": [{"app": "Wiki"}]}
    site.load(crowd(8, teams="ops"))
    site.job["groups"] = {}
    held = site.run(code=3)
    assert held.job["held"][0].startswith("8 of 8 grants would be revoked")
    assert held.keeping_access == {"Wiki for the group ops"}


def test_strict_holds_a_large_gain_and_lets_the_rest_through(site):
    site.job["guard"] = {"strict": True, "let_through": True}
    site.load(crowd(30) | clerks(12))
    site.people = clerks(29)
    held = site.run(code=3)
    assert held.job["held"] == ["12 people have Payroll, and it would be granted to 17 more; the limit is 10"]
    assert (len(holders(site)), site.server.users()["u30"]["active"]) == (12, False)


def test_the_grants_of_those_whose_leaving_is_held_wait_with_them(site):
    site.job["guard"] = {"strict": True, "let_through": True}
    site.load(clerks(10))
    site.people = clerks(4)
    site.run(code=3)
    assert len(holders(site)) == 10


def test_a_saved_plan_is_applied_unless_the_grant_was_made_meanwhile(site):
    site.load(crowd(1))
    site.people = clerks(2)
    site("plan", "--out", "plan.json")
    theirs = site.server.grant("Payroll", "u1")
    assert "Payroll for u1 has been granted" in site("apply", "plan.json", code=1).err
    del site.server.apps.grants[theirs]
    site("apply", "plan.json")
    assert holders(site) == ["u1", "u2"]


def test_undo_takes_back_and_gives_back(site):
    site.users["on_missing"] = "delete"
    site.load(clerks(2) | {"3": person("u3"), "4": person("u4")})
    site.server.grant("Payroll", "u4")
    site.people = {"1": person("u1"), **{key: person(f"u{key}", title="clerk") for key in "345"}}
    run = site.run().run
    assert holders(site) == ["u3", "u4", "u5"]
    site("undo", run, "--yes")
    assert holders(site) == ["u1", "u2", "u4"]
    site.load(clerks(2) | {"3": person("u3"), "4": person("u4")})
    assert holders(site) == ["u1", "u2", "u4"]


def test_undo_gives_nothing_to_someone_who_has_left_since(site):
    site.load(clerks(2))
    site.people["1"]["title"] = ""
    run = site.run().run
    del site.people["1"]
    site.run()
    assert "has left since" in site("undo", run, "--yes", code=1).out
    assert holders(site) == ["u2"]


def test_a_new_key_takes_the_grants_over(site, shared_postgres):
    site.config["state"] = shared_postgres.new_database()
    site.job["relink"] = True
    site.load({"a/1": person("ann", title="clerk"), "a": person("bo", title="clerk")})
    site.people["B%1"] = site.people.pop("a/1")
    assert site.run().counts == {"adopt": 1}
    site("unlink", "staff", "a")
    site.load({"9": person("u9")})
    assert holders(site) == ["bo"]


def test_a_grant_lasts_while_any_job_has_it(site):
    site.config["jobs"]["extra"] = {
        "source": "hr",
        "target": "app",
        "users": {"map": site.map, "grants": [{"app": "Payroll", "where": "bonus"}]},
    }
    site.people = crowd(1, title="clerk", bonus="true")
    site("run")
    site.people["1"]["title"] = ""
    assert "since job 'extra' has that grant too" in site("run").out
    assert holders(site) == ["u1"]
    site.people["1"]["bonus"] = "false"
    site("run")
    assert holders(site) == []


def test_a_run_for_one_person_touches_only_their_grants(site):
    site.load(clerks(2) | {"3": person("u3")})
    site.people = crowd(2) | {"3": person("u3", title="clerk")}
    site.run("--only", "u1")
    assert holders(site) == ["u2"]


def test_explain_and_preview_show_grants(site):
    site.job["groups"] = {"grants": [{"app": "Wiki"}]}
    site.load(crowd(2, title="clerk", teams="ops"))
    assert site("preview", "staff").lines[0]["grants"] == [{"app": "Payroll"}]
    site.people["1"]["title"] = ""
    told = site("explain", "staff", "u1", "--json").json
    assert told["grants"] == [
        {"name": "Wiki", "group": "ops", "granted": True, "reason": None},
        {"name": "Payroll", "group": None, "granted": True, "reason": "no rule asks for it any more"},
    ]
    assert [change["op"] for change in told["changes"]] == ["revoke"]
    assert "Wiki  through the group ops; granted" in site("explain", "staff", "u1").out


def test_a_forgotten_person_is_in_no_grant(site):
    site.users["on_missing"] = "delete"
    site.load({"k-4711": person("zelda", title="clerk"), "2": person("u2")})
    del site.people["k-4711"]
    site.run()
    site("state", "forget", "staff", "zelda")
    assert b"zelda" not in site.stored_bytes()
    assert b"k-4711" not in site.stored_bytes()
    assert "revoke Payroll from (forgotten)" in site("log").out


def test_check_tries_a_grant_and_warns_of_an_app_that_ignores_them(site):
    site.payroll["allowAccessControl"] = False
    site.people = clerks(1)
    out = site("check", "--write").out
    assert "Payroll lets everyone sign in" in out
    assert "the target can revoke Payroll from a user" in out
    assert (site.server.grants(), site.server.users()) == ({}, {})
    site.front.on(refuse(400), "POST", "/Grants")
    assert "cannot grant Payroll to a user" in site("check", "--write", code=1).err


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"app": "{{ app }}"}, "give the name itself"),
        ({"app": "Payroll", "where": None}, "`where` is empty"),
        ({"app": "Payroll", "where": "title = 'x'"}, "users.grants.0.where: "),
    ],
)
def test_a_bad_rule_is_refused(site, rule, words):
    site.users["grants"] = [rule]
    assert words in site("check", "--offline", code=2).err


def test_a_target_without_grants_refuses_them(make_site):
    site = make_site()
    site.users["grants"] = [PAYROLL]
    assert "the job's target has no grants" in site("check", "--offline", code=2).err


def hide_grants(site):
    empty = {"totalResults": 0, "Resources": []}
    site.front.on(lambda *_: Answer(200, empty), "GET", "/Grants")


@pytest.mark.parametrize("is_still_asked", [True, False])
def test_a_grant_that_shows_late_is_neither_doubled_nor_left_behind(domain, is_still_asked):
    site = domain(refuses_duplicate_grants=False)
    hide_grants(site)
    site.people = clerks(1)
    site.run(code=1)
    assert "does not show the grant" in site.run(code=1).job["errors"][0]["message"]
    site.front.rules.clear()
    site.load(clerks(1) if is_still_asked else crowd(1))
    assert holders(site) == ["u1"] * is_still_asked
    site.assert_quiet()


@pytest.mark.parametrize("loss", [lose_reply, lose_request])
def test_a_lost_grant_that_cannot_be_looked_up_stops_nothing_else(site, loss):
    def lose_it_and_the_right(request, forward):
        loss(request, forward)
        site.server.may_manage_apps = False

    site.load(crowd(2))
    site.front.on(lose_it_and_the_right, "POST", "/Grants")
    site.people["1"]["title"] = "clerk"
    site.run(code=1)
    site.people = crowd(1)
    assert site.run(code=1).keeping_access == {"Payroll for u1"}
    assert site.server.users()["u2"]["active"] is False
    site.server.may_manage_apps = True
    site("reconcile", "--repair")
    site.run()
    assert holders(site) == []
    site.assert_quiet()


def test_a_second_grant_is_reported_also_after_a_lost_reply(site):
    site.load(clerks(1))
    site.server.grant("Payroll", "u1")
    site.front.on(lose_reply, "DELETE", times=4)
    site.people = crowd(1)
    assert site.run(code=1).keeping_access == {"Payroll for u1"}


def test_another_jobs_claim_outlasts_a_repair(site):
    extra = {"map": site.map, "grants": [{"app": "Payroll"}]}
    site.config["jobs"]["extra"] = {"source": "hr", "target": "app", "users": extra}
    site.people = clerks(1)
    site("run")
    site.server.revoke_all(site.server.raw_user("u1"))
    site("reconcile", "staff", "--repair")
    site.people = crowd(1)
    site("run")
    assert holders(site) == ["u1"]


@pytest.mark.parametrize("change", ["protect", "relink"])
def test_undo_says_which_gains_it_cannot_take_back(site, change):
    site.load({"1": person("u1"), "2": person("u2", teams="ops")})
    site.people["1"] |= {"title": "clerk", "teams": "ops"}
    run = site.run().run
    if change == "protect":
        site.users["protect"] = ["u1"]
    else:
        site.job["relink"], site.people["A"] = True, site.people.pop("1")
        site.run()
    errors = site("undo", run, "--yes", "--json", code=1).job["errors"]
    assert {error["name"] for error in errors} == {"Payroll for u1", "u1 in ops"}
    assert (holders(site), site.server.groups()["ops"]) == (["u1"], {"u1", "u2"})


def test_strict_weighs_the_grant_of_an_adopted_group_by_its_members(site):
    site.job |= {"guard": {"strict": True}, "groups": {"grants": [{"app": "Wiki"}]}}
    site.load(crowd(15))
    site.server.add_group("ops")
    for name in site.server.users():
        site.server.add_member("ops", name)
    site.people = crowd(15, teams="ops")
    assert "granted to 15 more" in site.run(code=3).job["held"][0]


def test_nobody_joins_a_group_whose_revoke_is_held(site):
    site.job |= {"guard": {"let_through": True}, "groups": {"grants": [{"app": "Wiki"}]}}
    site.load(crowd(8, teams="ops"))
    site.job["groups"], site.people = {}, crowd(9, teams="ops")
    site.run(code=3)
    assert "u9" in site.server.users().keys() - site.server.groups()["ops"]


def test_a_saved_plan_does_not_double_the_grant_of_an_account_that_it_adopts(site):
    site.server.add_user("u1", "U1", "Sample", "u1@example.com")
    site.people = clerks(1)
    site("plan", "--out", "plan.json")
    site.server.grant("Payroll", "u1")
    assert "has been granted" in site("apply", "plan.json", code=1).err


def test_undo_does_not_make_another_runs_unproven_grant(site):
    site.load(crowd(2))
    site.people["2"]["title"] = "clerk"
    run = site.run().run
    site.front.on(lambda *_: Answer(201, {"id": "abc"}), "POST", "/Grants", times=1)
    site.people = clerks(2)
    site.run(code=1)
    site("undo", run, "--yes")
    assert holders(site) == []
    site("reconcile", "--repair")
    assert holders(site) == ["u1", "u2"]


def test_a_revoke_that_was_not_read_back_is_made_good_when_the_rule_applies_again(site):
    site.load(clerks(1))
    site.front.on(refuse(502), "GET", "/Grants")
    site.people = crowd(1)
    site.run(code=1)
    site.front.rules.clear()
    site.load(clerks(1))
    assert holders(site) == ["u1"]
