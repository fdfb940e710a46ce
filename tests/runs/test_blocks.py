"""`block` and `unblock`"""

import signal

import pytest

from tests.doubles.indigo import IndigoDouble
from tests.doubles.oracle import OracleDouble
from tests.doubles.soffid import SoffidDouble
from tests.support.http import refuse
from tests.support.site import crowd, person, write_table

WITH_AND_WITHOUT_ACTIVE = pytest.mark.parametrize("active", ["{{ true }}", None], ids=["active", "no active"])


@pytest.fixture
def loaded(site):
    site.load(crowd(6, teams="a|b"))
    return site


def has_access(site, login="u1"):
    return login in site.server.active() or any(login in members for members in site.server.groups().values())


def add_job(site, other, source="hr"):
    site.config["targets"]["wiki"] = other.target
    site.config["jobs"]["wiki"] = {"source": source, "target": "wiki", "users": {"map": dict(site.map)}, "groups": {}}


def add_source(site, rows):
    write_table(site.folder / "others.csv", [{"id": key, **row} for key, row in rows.items()])
    site.config["sources"]["others"] = site.source | {"users": {"path": "others.csv", "key": "id"}}


def test_a_block_ends_access_everywhere_lasts_and_ends(site_on_either, make_site):
    site, wiki = site_on_either, make_site()
    add_job(site, wiki)
    site.people, site.users["on_missing"] = crowd(6, teams="a|b"), "delete"
    site("run")
    refused = site("block", "u1", stdin="n\n", code=1)
    assert ("wiki -> wiki: u1, active" in refused.out, has_access(site)) == (True, True)
    reports = site("block", "U1@example.com", "--reason", "lost laptop", "--json", stdin="y\n").json["jobs"]
    assert [(one["job"], one["counts"]["disable"], one["counts"]["remove_member"]) for one in reports] == [
        ("staff", 1, 2),
        ("wiki", 1, 2),
    ]
    assert all("lost laptop" in entry["why"] for entry in site.journal("--run", reports[0]["run"]))
    assert [(one["name"], one["reason"]) for one in site("status", "--json").json["blocks"]] == [("u1", "lost laptop")]
    site.people["1"] |= {"teams": "a|c", "last": "Changed"}
    for command in (["run"], ["run", "--only", "1"], ["reconcile", "--repair"], ["plan"]):
        site(*command)
        assert (has_access(site), has_access(wiki), "u1" in site.server.users()) == (False, False, True)
    assert site("explain", "staff", "1", "--json").json["verdict"] == "blocked"
    site("unblock", "1", "--yes")
    site("run")
    assert ("u1" in wiki.server.active(), site.server.groups()["c"]) == (True, {"u1"})
    assert "is not blocked" in site("unblock", "u1", "--yes", code=2).err


@pytest.mark.parametrize("server", [OracleDouble, IndigoDouble, SoffidDouble])
def test_a_block_works_on_each_vendor(make_site, server):
    site = make_site(server())
    if server is SoffidDouble:
        site.map |= {"userType": "I", "primaryGroup": "world"}
    if server is OracleDouble:
        site.server.apps.add_app("Wiki")
        site.users["grants"] = [{"app": "Wiki"}]
    site.load(crowd(2, teams="a"))
    site("block", "u1", "--yes")
    site.assert_quiet()
    assert (site.server.users()["u1"]["active"], site.server.groups()["a"]) == (False, {"u2"})
    assert server is not OracleDouble or site.server.grants() == {"Wiki": ["u2"]}
    site("unblock", "u1", "--yes")
    site.run()
    assert (site.server.users()["u1"]["active"], site.server.groups()["a"]) == (True, {"u1", "u2"})


def test_it_needs_no_source_and_leaves_a_held_and_paused_job_so(loaded):
    loaded.people = crowd(1, teams="a|b")
    held = loaded.run(code=3).run
    loaded("pause", "staff")
    (loaded.folder / "people.csv").write_bytes(b"\0\0")
    loaded("block", "u1", "--yes")
    assert (has_access(loaded), has_access(loaded, "u2")) == (False, True)
    assert (loaded.status()["held"]["run"], loaded.status()["paused"]) == (held, True)


def test_a_target_that_was_down_is_caught_up_with_although_the_job_cannot_run(loaded):
    loaded.front.stop()
    result = loaded("block", "u1", "--yes", "--json", code=1)
    assert (loaded.front.origin in result.err, result.keeping_access) == (True, {"u1"})
    assert (loaded.status()["status"], len(loaded.status()["waiting"])) == ("partial", 1)
    assert "not been carried out" in loaded("who", "u1").out
    loaded("pause", "staff")
    loaded("run", "--scheduled", code=1)
    loaded.front.start()
    loaded("run", "--scheduled")
    assert (has_access(loaded), loaded.status()["status"]) == (False, "ok")


def test_a_disable_that_the_target_refuses_is_never_ok(loaded):
    loaded.front.on(refuse(403), "write", "/Users")
    assert loaded("block", "u1", "--yes", "--json", code=1).keeping_access == {"u1"}
    assert loaded.run(code=1).keeping_access == {"u1"}
    loaded.front.rules.clear()
    loaded.run()
    assert not has_access(loaded)


def test_no_undo_saved_plan_or_repair_gives_access_back(loaded):
    loaded.people["1"]["teams"] = "a"
    removal = loaded.run().run
    loaded.people["1"]["teams"] = "a|c"
    loaded("plan", "--out", "plan.json")
    block = loaded("block", "u1", "--yes", "--json").run
    assert "stale" in loaded("apply", "plan.json", code=1).err
    assert "`syncd unblock`" in loaded("undo", block, "--yes", code=1).err
    assert "not undone" in loaded("undo", removal, "--yes", code=1).out
    assert not has_access(loaded)
    loaded.server.set_active("u1", True)
    loaded("reconcile", code=4)
    loaded("reconcile", "--repair")
    assert not has_access(loaded)


@pytest.mark.parametrize("has_an_account", [False, True])
def test_a_job_that_is_added_later_gives_nothing(loaded, make_site, has_an_account):
    wiki = make_site()
    if has_an_account:
        wiki.server.add_user("ann", "U1", "Sample", "u1@example.com")
    loaded("block", "u1", "--yes")
    add_source(loaded, {"7": person("ann", email="u1@example.com", teams="a"), "1": person("bo", teams="a")})
    add_job(loaded, wiki, "others")
    for _ in range(2):
        loaded("run")
        assert (wiki.server.active(), wiki.server.groups()) == ({"bo"}, {"a": {"bo"}})
    if has_an_account:
        wiki.server.change("ann", "name.familyName", "Drifted")
        loaded("reconcile", "--repair")
        assert wiki.server.active() == {"bo"}
    loaded("unblock", "u1", "--yes")
    loaded("run")
    assert wiki.server.active() == {"ann", "bo"}


def test_a_colleague_who_takes_over_the_email_or_shares_it_is_not_blocked(site):
    site.load(crowd(4) | {key: person(f"u{key}", email="shop@example.com") for key in "34"})
    site("block", "u1", "--yes")
    site("block", "u3", "--yes")
    site.people["2"]["email"], site.people["5"] = "u1@example.com", person("u5", email="shop@example.com")
    site.run()
    site.assert_quiet()
    assert site.server.active() == {"u2", "u4", "u5"}


@pytest.mark.parametrize("on_missing", ["keep", "disable"])
def test_a_blocked_leaver_stays_off_also_on_returning(loaded, on_missing):
    loaded.users["on_missing"], row = on_missing, loaded.people.pop("1")
    loaded.run()
    loaded.server.set_active("u1", True)
    loaded("block", "u1", "--yes")
    loaded.assert_quiet()
    loaded.people["1"] = row
    loaded.run()
    assert not has_access(loaded)
    loaded("unblock", "u1", "--yes")
    loaded.run()
    assert "u1" in loaded.server.active()


def test_a_job_that_leaves_active_alone_gives_back_just_what_the_block_took(site):
    site.map["active"] = None
    site.load(crowd(2))
    site.server.set_active("u1", True)
    site.server.set_active("u2", False)
    for command in ("block", "unblock"):
        site(command, "u1", "--yes")
        site(command, "u2", "--yes")
        site.server.change("u1", "name.familyName", command)
        site("reconcile", "--repair")
        assert site.server.active() == ({"u1"} if command == "unblock" else set())


def test_an_undo_after_the_end_of_a_block_leaves_it_to_the_next_run_to_enable(site):
    site.users["create_only"] = ["active"]
    site.load(crowd(3))
    site.people["1"]["last"] = "Changed"
    change = site.run().run
    site("block", "u1", "--yes")
    site("unblock", "u1", "--yes")
    site("undo", change, "--yes")
    site.run()
    assert "u1" in site.server.active()


@WITH_AND_WITHOUT_ACTIVE
def test_an_undo_names_an_adopted_account_that_an_ended_block_has_left_disabled(site, active):
    site.map["active"] = active
    site.load(crowd(3))
    site.server.add_user("new", "New", "Earlier", "new@example.com", active=True)
    adoption = site.load(site.people | {"9": person("new")}).run
    site("block", "new", "--yes")
    site("undo", adoption, "--yes", code=1)
    assert "new" not in site.server.active()
    site("unblock", "new", "--yes")
    assert "enable it on the target" in " ".join(site("undo", adoption, "--yes", code=1).out.split())
    assert "new" not in site.server.active()


def test_an_undo_does_not_enable_an_adopted_account_that_the_source_has_turned_off(site):
    site.map["active"] = "{{ title != 'left' }}"
    site.load(crowd(3, title="clerk"))
    site.server.add_user("new", "New", "Earlier", "new@example.com", active=True)
    adoption = site.load(site.people | {"9": person("new", title="clerk")}).run
    site("block", "new", "--yes")
    site.load(site.people | {"9": person("new", title="left")})
    site("unblock", "new", "--yes")
    site("undo", adoption, "--yes", code=1)
    assert "new" not in site.server.active()


@pytest.mark.parametrize("was_active", [True, False])
@pytest.mark.parametrize("undone", [True, False])
def test_an_account_that_is_adopted_during_a_block_gains_nothing_by_its_end(site, was_active, undone):
    site.map["active"] = None
    site.load(crowd(3, teams="a"))
    site.server.add_user("new", "New", "Sample", "new@example.com", active=was_active)
    site("block", "new", "--yes", "--in-advance")
    adoption = site.load(site.people | {"9": person("new", teams="a")}).run
    site("unblock", "new", "--yes")
    if undone:
        assert "may never have been a member" in site("undo", adoption, "--yes", code=1).out
    else:
        site.run()
    assert ("new" in site.server.active(), "new" in site.server.groups()["a"]) == (was_active, not undone)


@pytest.mark.parametrize("meanwhile", ["an undo", "a new key"])
@pytest.mark.parametrize("how", ["unmapped", "create_only"])
def test_the_end_of_a_block_enables_whatever_has_happened_meanwhile(site, how, meanwhile):
    site.load(crowd(3))
    if how == "unmapped":
        site.map["active"] = None
    else:
        site.users["create_only"] = ["active"]
    site.people["1"]["last"] = "Changed"
    change = site.run().run
    site("block", "u1", "--yes")
    if meanwhile == "an undo":
        site("undo", change, "--yes", code=1)
    else:
        site.job["relink"], site.people["new"] = True, site.people.pop("1")
        site.run()
    assert "u1" not in site.server.active()
    site("unblock", "u1", "--yes")
    site.run()
    assert "u1" in site.server.active()


def test_what_an_undo_takes_of_the_end_of_a_block_comes_back_with_the_next_run(site):
    site.users["create_only"] = ["active"]
    site.load(crowd(3))
    site("block", "u1", "--yes")
    site("unblock", "u1", "--yes")
    site("undo", site.run().run, "--yes")
    assert "u1" not in site.server.active()
    site.run()
    assert "u1" in site.server.active()


def test_an_undo_has_nothing_to_say_of_a_block_on_an_account_that_was_off_before_its_adoption(loaded):
    loaded.server.add_user("new", "New", "Earlier", "new@example.com", active=False)
    adoption = loaded.load(loaded.people | {"9": person("new")}).run
    loaded("block", "new", "--yes")
    loaded("unblock", "new", "--yes")
    loaded("undo", adoption, "--yes")
    assert "new" not in loaded.server.active()


def test_a_protected_account_is_named(loaded):
    loaded.users["protect"] = ["u1"]
    assert "`protect`" in loaded("block", "u1", "--yes", "--json", code=1).errors["1"]
    assert "u1" in loaded.server.active()


@WITH_AND_WITHOUT_ACTIVE
def test_a_block_that_is_killed_is_finished_by_the_next_run_and_can_be_ended(site, active):
    def kill(_, forward):
        answer = forward()
        site.processes[-1].send_signal(signal.SIGKILL)
        return answer

    site.map["active"] = active
    site.load(crowd(6, teams="a|b"))
    site.server.set_active("u1", True)
    site.front.on(kill, "write", times=1)
    site.spawn("block", "u1", "--yes").wait()
    site.run()
    assert (has_access(site), site.journal("--failed")) == (False, [])
    site("unblock", "u1", "--yes")
    site.run()
    assert "u1" in site.server.active()


def test_someone_whom_the_state_does_not_know_can_be_blocked_in_advance(loaded):
    loaded.server.add_user("new", "New", "Sample", "new@example.com")
    loaded.people["9"] = person("new", teams="a")
    loaded.server.add_member("a", "new")
    assert "--in-advance" in loaded("block", "new", "--yes", code=2).err
    loaded("block", "new", "--yes", "--in-advance")
    loaded.run()
    assert not has_access(loaded, "new")
    loaded("unblock", "new", "--yes")
    loaded.run()
    assert "new" in loaded.server.active()


def test_a_block_follows_a_new_key_and_frees_the_old_one(loaded):
    loaded("block", "u1", "--yes")
    loaded.job["relink"], loaded.people["new"] = True, loaded.people.pop("1")
    loaded.run()
    loaded.people |= {"1": person("other"), "new": person("renamed", teams="a")}
    loaded.run()
    assert (has_access(loaded), has_access(loaded, "renamed"), has_access(loaded, "other")) == (False, False, True)


def test_an_account_that_is_linked_by_hand_is_blocked_too(loaded, make_site):
    wiki = make_site()
    wiki.server.add_user("ann", "U1", "Sample", "u1@example.com")
    loaded("block", "u1", "--yes")
    add_source(loaded, {"7": person("ann", email="u1@example.com")})
    add_job(loaded, wiki, "others")
    loaded("link", "wiki", "7", "ann")
    loaded("run")
    assert wiki.server.active() == set()


def test_a_block_in_advance_is_kept_where_there_is_no_state_yet(site):
    site("block", "u1", "--yes", "--in-advance")
    site.load(crowd(2))
    assert site.server.users().keys() == {"u2"}


def test_an_account_of_a_job_that_is_gone_from_the_config_is_named(loaded, make_site):
    add_job(loaded, make_site())
    loaded.config["jobs"]["wiki"]["users"]["map"]["userName"] = "wiki-{{ login }}"
    loaded("run")
    del loaded.config["jobs"]["wiki"]
    assert "STILL HAS ACCESS: wiki-u1 (key 1): job 'wiki' is gone" in loaded("block", "u1", "--yes", code=1).out


def test_a_block_without_an_account_is_ended_by_its_name_and_ends_no_other(site):
    site.load({"1": person("joanna")})
    for _ in range(2):
        site("block", "ann", "--yes", "--in-advance")
    assert site.server.active() == {"joanna"}
    site("block", "joanna", "--yes")
    site("unblock", "ann", "--yes")
    site.users["on_missing"] = "delete"
    site.load({"2": person("joanna2")})
    site("block", "joanna2", "--yes")
    site("unblock", "joanna", "--yes")
    assert [one["name"] for one in site("status", "--json").json["blocks"]] == ["joanna2"]
    site.load({"3": person("u3")})
    site("unblock", "2", "--yes")
    assert site("status", "--json").json["blocks"] == []


def test_a_whole_name_is_no_login_to_block_in_advance(loaded):
    loaded("block", "Nobody Known", "--yes", "--in-advance", code=2)
    loaded("block", "U1 Sample", "--yes", "--in-advance")
    assert not has_access(loaded)


@pytest.mark.parametrize("case", ["adopted", "enabled by hand"])
def test_a_held_plan_that_also_carries_out_a_block_can_be_applied(site, case):
    site.load(crowd(12, teams="a"))
    site.people = crowd(6, teams="a")
    if case == "adopted":
        site.server.add_user("x", "X", active=True)
        site.server.add_member("a", "x")
        site("block", "x@example.com", "--in-advance", "--yes")
        site.people["99"] = person("x", teams="a")
    else:
        site("block", "u1", "--yes")
        site.server.set_active("u1", True)
    command = ["run"] if case == "adopted" else ["reconcile", "--repair"]
    site("apply", site(*command, "--json", code=3).run)
    staying = {f"u{number}" for number in range(1 if case == "adopted" else 2, 7)}
    assert (site.server.active(), site.server.groups()["a"]) == (staying, staying)


def test_a_held_plan_adopts_no_blocked_person_who_has_left_the_source_since(site):
    site.load(crowd(12))
    site.server.add_user("x", "X", active=True)
    site("block", "x", "--in-advance", "--yes")
    site.people = crowd(6) | {"99": person("x")}
    held = site.run(code=3).run
    del site.people["99"]
    assert "it adopts x" in site("apply", held, code=1).err
