"""A command that answers from the state describes one moment, also while a run writes to it."""

from contextlib import ExitStack
from itertools import count
from unittest.mock import patch

import pytest

from syncd.engine.history import read_past_run
from syncd.state.database import Database
from syncd.state.locks import is_locked
from syncd.state.store import open_store
from tests.runs.test_blocks import add_job, add_source
from tests.support.site import NO_GUARD, crowd, person


def answer_across(site, arguments, change, at):
    """Makes the change just before one of the command's statements. Gives None if it has not that many."""
    translating, statements, changed = Database.translating, count(), []

    def interrupted(database):
        if not changed and next(statements) == at:
            changed.append(True)
            change()
        return translating(database)

    with patch.object(Database, "translating", interrupted):
        result = site(*arguments, code=None)
    return result if changed else None


def assert_one_moment(site, command, change):
    for at in count():
        arguments = command()
        before = site(*arguments, code=None)
        if not (across := answer_across(site, arguments, change, at)):
            break
        assert across.out in (before.out, site(*arguments, code=None).out)
    assert at > 10


def leave_or_return(site):
    site.people = crowd(5 - len(site.people), teams="a")
    site.run()


def test_who(site_on_either):
    site = site_on_either
    site.job["guard"] = NO_GUARD
    site.load(crowd(3, teams="a"))
    assert_one_moment(site, lambda: ["who", "u3", "--json"], lambda: leave_or_return(site))


def test_the_person_whom_block_asks_about(site):
    site.job["guard"] = NO_GUARD
    site.load(crowd(3, teams="a"))
    assert "last change" in site("block", "u3", code=1).out
    assert_one_moment(site, lambda: ["block", "u3"], lambda: leave_or_return(site))


def test_show_never_gives_one_held_run_the_plan_of_another(site):
    def hold_another():
        site.people = crowd(3 - len(site.people))
        site.run(code=3)

    site.load(crowd(8))
    site.people = crowd(1)
    site.run(code=3)
    assert_one_moment(site, lambda: ["show", site.status()["held"]["run"], "--json"], hold_another)


def test_apply_never_takes_the_plan_of_a_later_run(site):
    """The source contradicts the plan that was asked for, and bears out the later one."""
    everyone, runs = crowd(8), []

    def keep_only_the_other():
        other = "2" if "1" in site.people else "1"
        site.people = {other: everyone[other]}
        runs.append(site.run(code=None))

    site.load(everyone)
    keep_only_the_other()
    # Until `apply` has the job's lock.
    while runs[-1].code == 3:
        result = answer_across(site, ["apply", runs[-1].run], keep_only_the_other, len(runs) - 1)
        assert (len(site.server.active()), "the plan is stale" in result.err) == (8, True)
    assert "already running" in runs[-1].err


def test_undo_misses_no_run_that_ends_while_it_plans(site):
    site.server.add_user("u2")
    site.load(crowd(1, teams="admins"))
    adoption = site.load(site.people | {"2": person("u2")}).run

    def read_and_be_overtaken(*arguments):
        past = read_past_run(*arguments)
        site.load(crowd(2, teams="admins"))
        return past

    with patch("syncd.commands.undo.read_past_run", read_and_be_overtaken):
        assert "the plan is stale" in site("undo", adoption, "--yes", code=1).err
    site("undo", adoption, "--yes")
    assert site.server.groups() == {"admins": {"u1"}}


def block_across(site, change, *arguments, code=0):
    """Makes the change while the first question is open, and agrees to each. Gives whom they were about."""
    asked = []

    def agree(question):
        if not asked:
            change()
        asked.append(question.split()[1])
        return True

    with patch("syncd.cli.block.agreed", agree):
        site("block", *arguments, code=code)
    return asked


@pytest.mark.parametrize("how", ["taken over", "made anew"])
def test_block_asks_again_about_a_person_who_gets_a_new_key_meanwhile(site, how):
    site.job["guard"], site.job["relink"] = NO_GUARD, how == "taken over"
    site.users["on_missing"] = "disable" if how == "taken over" else "delete"
    site.load(crowd(3, teams="admins"))

    def give_a_new_key():
        site.load(crowd(2, teams="admins"))
        site.load(site.people | {"new": person("u3", teams="admins")})

    assert block_across(site, give_a_new_key, "u3") == ["u3", "u3"]
    assert site.server.active() == site.server.groups()["admins"] == {"u1", "u2"}


def test_block_follows_a_rename_without_another_question(site):
    site.load(crowd(3))
    assert block_across(site, lambda: site.load(crowd(3) | {"3": person("u3") | {"login": "new"}}), "u3") == ["u3"]
    assert site.server.active() == {"u1", "u2"}


@pytest.mark.parametrize("email", ["married@example.com", "boss@example.com"])
def test_block_asks_again_if_a_new_email_parts_or_joins_accounts(site, make_site, email):
    others = {"8": person("boss", last="Other")} if "boss" in email else {"9": person("w", email="u3@example.com")}
    site.people = crowd(3)
    add_source(site, others)
    add_job(site, make_site(), "others")
    site("run")

    def give_a_new_email():
        site.people["3"]["email"] = email
        site.run("staff")

    assert block_across(site, give_a_new_email, "u3") == ["u3", "u3"]


def test_block_in_advance_finds_the_account_that_is_made_meanwhile(site):
    site.load(crowd(2))
    assert block_across(site, lambda: site.load(crowd(3)), "u3@example.com", "--in-advance") == ["u3@example.com", "u3"]
    assert site.server.active() == {"u1", "u2"}


def test_block_in_advance_does_not_take_a_login_that_has_gone_for_a_new_one(site):
    site.job["relink"] = True
    site.load(crowd(3))
    block_across(site, lambda: site.load(crowd(2) | {"new": person("u3")}), "3", "--in-advance", code=2)
    assert site("status", "--json").json["blocks"] == []


def test_block_in_advance_asks_once_about_a_login_that_is_like_a_key(site):
    site.load({"ab": person("u1")})
    assert block_across(site, site.run, "AB", "--in-advance") == ["ab"]
    assert site.server.active() == {"u1"}


def test_block_takes_no_heir_of_the_email_for_a_person_who_is_deleted_meanwhile(site):
    site.job["guard"], site.users["on_missing"] = NO_GUARD, "delete"
    site.load(crowd(3))
    block_across(site, lambda: site.load(crowd(1) | {"2": person("u2", email="u3@example.com")}), "u3", code=2)
    assert (site.server.active(), site("status", "--json").json["blocks"]) == ({"u1", "u2"}, [])


def test_status_takes_no_run_that_has_just_begun_for_a_dead_one(site):
    site.load(crowd(1))
    with open_store(site.folder / "state.db") as store, ExitStack() as locks:
        first = store.runs.start("staff", "schedule", "")

        def look_between_two_runs(database, job):
            if store.runs.require(first).status != "running":
                return is_locked(database, job)
            store.runs.finish(first, "ok", {}, "")
            locks.enter_context(store.lock("staff"))
            store.runs.start("staff", "schedule", "")
            return False

        with patch("syncd.commands.status.is_locked", look_between_two_runs):
            status = site.status()
    assert (status["status"], status["running"]["run"]) == ("ok", str(first + 1))
