"""What syncd has disabled comes back, whatever has happened to its link in between."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from tests.support.http import Answer, refuse
from tests.support.lies import altering, deactivate_in_place_of_deleting, hiding, leave_out_what_is_false, sending
from tests.support.site import EMAIL, crowd, person


def repair_other_drift(site):
    site.server.change("u6", "name.givenName", "Drifted")
    site("reconcile", "--repair")


def block_and_unblock(site):
    site("block", "u6", "--yes", code=None)
    site("unblock", "u6", "--yes")


IN_BETWEEN = {
    "repair": repair_other_drift,
    "link": lambda site: site("link", "staff", "6", "u6"),
    "block": block_and_unblock,
}


@pytest.mark.parametrize("event", IN_BETWEEN)
def test_a_disable_that_was_never_confirmed_is_still_taken_back(site, event):
    site.map["active"] = None
    leave_out_what_is_false(site)
    site.load(crowd(6))
    site.people = crowd(5)
    site.run(code=1)
    site.people = crowd(6)
    IN_BETWEEN[event](site)
    site.run()
    assert "u6" in site.server.active()


def test_a_returner_whose_update_is_refused_is_enabled_once_it_is_taken(site):
    site.map |= {"active": None, "roles": "{{ title }}"}
    site.load(crowd(6, title="admin"))
    site.load(crowd(5, title="admin"))
    site.people["6"] = person("u6", last="Refused")

    def refuse_the_name(request, forward):
        return (refuse(400) if b"Refused" in request.body else lambda *_: forward())(request, forward)

    site.front.on(refuse_the_name)
    site.run(code=1)
    assert not site.server.raw_user("u6").get("roles")
    site.front.rules.clear()
    site.run()
    assert "u6" in site.server.active()


def test_a_run_during_a_block_keeps_what_link_has_vouched_for(site):
    site.load(crowd(6))
    site("block", "u6", "--yes")
    site.people["6"] = person("renamed", last="Entirely")
    site("link", "staff", "6", "u6")
    site.run()
    site("unblock", "u6", "--yes")
    site.run()
    assert "renamed" in site.server.active()


def test_whoever_came_back_inactive_stays_off_when_active_is_no_longer_mapped(site):
    site.map["active"] = "{{ title != 'away' }}"
    site.load(crowd(6))
    site.load(crowd(5))
    site.load(crowd(6) | {"6": person("u6", title="away")})
    site.map["active"] = None
    site.run()
    assert "u6" not in site.server.active()


def test_what_an_undo_took_from_the_mapping_stays_off_when_active_is_no_longer_mapped(site):
    site.map["active"] = "{{ title != 'away' }}"
    site.load(crowd(6) | {"6": person("u6", title="away")})
    site("undo", site.load(crowd(6)).run, "--yes")
    site.map["active"] = None
    site.run()
    assert "u6" not in site.server.active()


@pytest.mark.parametrize("enabled_by", ["adoption", "repair"])
@pytest.mark.parametrize("is_known", [True, False], ids=["known", "not known"])
def test_an_undo_leaves_no_account_on_unseen_where_false_is_left_out(site, enabled_by, is_known):
    site.front.on(altering(lambda user: user.get("active") is False and user.pop("active")))
    site.load(crowd(6))
    if is_known:
        site.load(crowd(5))
    if enabled_by == "adoption":
        site.server.add_user("u9", "U9", active=False)
        login, run = "u9", site.load(site.people | {"9": person("u9")}).run
    else:
        site.server.set_active("u1", False)
        login, run = "u1", site("reconcile", "--repair", "--json").run
    assert login in site.server.active()
    undo = site("undo", run, "--yes", code=0 if is_known else 1)
    assert (login in site.server.active(), "stays active" in undo.out) == (not is_known, not is_known)


@pytest.mark.parametrize("event", ["link", "block"])
def test_the_return_of_a_kept_leaver_does_not_undo_an_admins_disable(site, event):
    site.map["active"], site.users["on_missing"] = None, "keep"
    site.load(crowd(6))
    site.load(crowd(5))
    site.server.set_active("u6", False)
    site.people = crowd(6)
    IN_BETWEEN[event](site)
    site.run()
    assert "u6" not in site.server.active()


def test_the_end_of_a_block_does_not_undo_an_admins_disable_where_false_is_left_out(site):
    site.map["active"] = None
    site.front.on(altering(lambda user: user.get("active") is False and user.pop("active")))
    site.load(crowd(7))
    site.server.set_active("u1", True)
    site.load(crowd(6))
    site.server.set_active("u6", False)
    block_and_unblock(site)
    site.run()
    assert "u6" not in site.server.active()


@pytest.fixture(params=[{}, {"active": None}], ids=["mapped", "not mapped"])
def losing(request, site):
    """The target never shows `active`. Gives a context in which the writes, or their replies, are lost."""
    site.map |= request.param
    site.target["quirks"] = {"write_only": {"User": ["active"]}}
    hide, lost = hiding("active"), []

    def answer(request, forward):
        reply = None if request.is_write and "requests" in lost else hide(request, forward)
        return None if request.is_write and lost else reply

    @contextmanager
    def losing(what):
        lost.append(what)
        yield
        lost.clear()

    site.front.on(answer)
    site.load(crowd(6))
    return losing


@pytest.mark.parametrize("mend", ["run", "undo"])
@pytest.mark.parametrize(("before", "meanwhile"), [(6, 5), (5, 6)], ids=["disable", "enable"])
def test_a_write_whose_reply_is_lost_may_have_been_made(site, losing, before, meanwhile, mend):
    site.load(crowd(before))
    site.people = crowd(meanwhile)
    with losing("replies"):
        run = site.run(code=1).run
    site.people = crowd(before)
    site(*(["run"] if mend == "run" else ["undo", run, "--yes"]))
    assert ("u6" in site.server.active()) == (before == 6)


def test_the_undo_of_a_run_that_only_tried_a_disable_again_enables_nobody(site, losing):
    site.people = crowd(5)
    with losing("replies"):
        site.run(code=1)
        site.people["1"]["last"] = "Wrong"
        later = site.run(code=1).run
    assert "stays disabled" in site("undo", later, "--yes", code=1).out
    assert "u6" not in site.server.active()


def test_an_enable_in_doubt_is_undone_although_the_disable_was_in_doubt_too(site, losing):
    with losing("replies"):
        for size in (5, 6):
            site.people = crowd(size)
            run = site.run(code=1).run
    site("undo", run, "--yes")
    assert "u6" not in site.server.active()


def test_the_undo_of_a_disable_does_not_guess_that_an_account_in_doubt_was_on(site, losing):
    site.people = crowd(5)
    with losing("replies"):
        site.run(code=1)
    assert "stays disabled" in site("undo", site.run().run, "--yes", code=1).out
    assert "u6" not in site.server.active()
    site.load(crowd(6))
    assert "u6" in site.server.active()


def test_a_block_whose_reply_is_lost_may_have_been_made(site, losing):
    with losing("replies"):
        block_and_unblock(site)
    site.run()
    assert "u6" in site.server.active()


@pytest.mark.parametrize(("before", "after"), [(6, 5), (5, 6)], ids=["leave", "return"])
def test_an_undo_whose_write_is_lost_can_be_repeated(site, losing, before, after):
    site.load(crowd(before))
    run = site.load(crowd(after)).run
    with losing("requests"):
        site("undo", run, "--yes", code=1)
    site("undo", run, "--yes")
    assert ("u6" in site.server.active()) == (before == 6)


def test_the_past_is_right_around_writes_that_the_target_does_not_show(site, losing):
    moments = {datetime.now(UTC).isoformat(): True}
    site.people = crowd(5)
    with losing("requests"):
        site.run(code=1)
    moments[datetime.now(UTC).isoformat()] = True
    site.run()
    site.load(crowd(6))
    site.load(crowd(5))
    moments[datetime.now(UTC).isoformat()] = False
    site("block", "u6", "--yes")
    for moment, was_active in moments.items():
        [line] = [one for one in site("access", "--json", "--at", moment).lines if one["key"] == "6"]
        assert line["active"] == was_active


def test_a_blocked_person_whose_delete_was_undone_comes_back(site):
    site.map["active"], site.users["on_missing"] = None, "delete"
    site.load(crowd(6))
    site("block", "u6", "--yes")
    deleted = site.load(crowd(5)).run
    site("unblock", "u6", "--yes")
    site("undo", deleted, "--yes")
    site.load(crowd(6))
    assert "u6" in site.server.active()


@pytest.mark.parametrize("settings", [{"also_map": {"active": None}}, {"create_only": ["active"]}], ids=str)
@pytest.mark.parametrize("ending", [{"on_missing": "delete"}, {"delete_after": "1ms"}], ids=str)
@pytest.mark.parametrize("first", ["nothing", "link", "a wrong return"])
def test_a_leaver_whom_a_delete_has_only_deactivated_comes_back(site, settings, ending, first):
    site.users |= settings | ending
    deactivate_in_place_of_deleting(site)
    for size in (6, 5, 5):
        site.load(crowd(size))
    site.assert_quiet()
    assert site.journal()[-1]["op"] == "delete"
    site.people = crowd(6)
    if first == "link":
        site("link", "staff", "6", "u6")
    elif first == "a wrong return":
        site("undo", site.run().run, "--yes")
    assert "u6" not in site.server.active()
    site.run()
    assert "u6" in site.server.active()


def test_deletes_that_have_only_deactivated_are_undone_whatever_an_admin_has_done_since(site):
    site.map["active"], site.users["on_missing"] = None, "delete"
    deactivate_in_place_of_deleting(site)
    site.load(crowd(6, teams="a"))
    deleted = site.load(crowd(3, teams="a")).run
    site.server.set_active("u5", True)
    site.server.delete_user("u6")
    site("undo", deleted, "--yes")
    assert site("undo", deleted, "--yes", "--json").counts == {}
    assert {"u4", "u5"} <= site.server.active()
    assert site.server.groups()["a"] == set(site.server.users()) == {f"u{key}" for key in crowd(6)}


def test_a_check_keeps_no_link_to_what_its_delete_has_only_deactivated(site):
    site.map["active"], site.users["on_missing"], site.people = None, "delete", crowd(3)
    deactivate_in_place_of_deleting(site)
    assert "by hand" not in site("check", "--write").out


def test_a_run_that_fails_after_such_a_delete_keeps_the_link(site):
    site.map["active"], site.users["on_missing"] = None, "delete"
    deactivate_in_place_of_deleting(site)
    site.load(crowd(6, teams="a") | {"6": person("u6", teams="b")})
    site.front.on(refuse(401), "DELETE", "/Groups")
    site.people = crowd(5, teams="a")
    site.run(code=1)
    assert site.server.raw_user("u6")["active"] is False
    site.front.rules.clear()
    site.load(crowd(6, teams="a"))
    assert "u6" in site.server.active()


@pytest.mark.parametrize("settings", [{"also_map": {"active": None}}, {"create_only": ["active"]}], ids=str)
def test_a_job_says_that_it_leaves_an_adopted_account_disabled(site, settings):
    site.users |= settings
    site.server.add_user("u1", "U1", active=False)
    site.server.add_user("u2", "U2", active=True)
    assert any("`create_only`: u1. If" in notice for notice in site.load(crowd(2)).job["notices"])
    assert site.server.active() == {"u2"}


@pytest.mark.parametrize("login", ["cut short by the server", "changed by the delete"])
@pytest.mark.parametrize("by", ["run", "undo"])
def test_a_deactivated_account_comes_back_whatever_became_of_its_login(site, login, by):
    def rename(request, forward):
        site.server.set_active("u6", False)
        site.server.change("u6", "userName", "deleted-1")
        site.server.change("deleted-1", EMAIL, "deleted-1@example.com")
        return Answer(204)

    site.map["active"], site.users["on_missing"] = None, "delete"
    stored = "u6" if login == "changed by the delete" else "a.very.long"
    people = crowd(5) | {"6": person("u6" if stored == "u6" else "a.very.long.login")}
    if stored == "u6":
        site.front.on(rename, "DELETE", "/Users")
    else:
        site.front.on(sending(lambda user: user.update(userName=user["userName"][:11])), "POST", "/Users")
        deactivate_in_place_of_deleting(site)
    site.load(people)
    deleted, site.people = site.load(crowd(5)).run, people
    site(*(["run"] if by == "run" else ["undo", deleted, "--yes"]))
    assert (site.server.active(), len(site.server.users())) == ({stored}, 6)
    site("reconcile")


def test_the_undo_of_such_a_delete_leaves_what_is_create_only(site):
    site.map |= {"active": None, "roles": "admin"}
    site.users |= {"on_missing": "delete", "create_only": ["roles", "userName"]}
    deactivate_in_place_of_deleting(site)
    site.load(crowd(6))
    site.server.change("u6", "roles", [{"value": "viewer"}])
    site.server.change("u6", "userName", "new6")
    site("undo", site.load(crowd(5)).run, "--yes")
    user = site.server.raw_user("new6")
    assert (user["active"], user["roles"]) == (True, [{"value": "viewer"}])


def test_the_undo_of_such_a_delete_disables_nobody_who_has_come_back(site):
    site.users |= {"delete_after": "1ms", "create_only": ["active"]}
    deactivate_in_place_of_deleting(site)
    *_, deleted = (site.load(crowd(size)).run for size in (6, 5, 5))
    site.server.set_active("u6", True)
    site.load(crowd(6))
    assert "has come back since" in site("undo", deleted, "--yes", code=1).out
    assert "u6" in site.server.active()


@pytest.mark.parametrize("ending", [{"on_missing": "delete"}, {"delete_after": "1ms"}], ids=str)
def test_the_undo_of_such_a_delete_keeps_what_a_block_still_owes(site, ending):
    site.map["active"] = None
    site.users |= ending
    deactivate_in_place_of_deleting(site)
    for size in (6, 5, 5):
        site.load(crowd(size))
    deleted = site.journal()[-1]["run"]
    site("block", "u6", "--yes")
    site.load(crowd(6))
    site("unblock", "u6", "--yes")
    assert "The next run enables it" in site("undo", deleted, "--yes", code=1).out
    assert "u6" not in site.server.active()
    site.run()
    assert "u6" in site.server.active()
