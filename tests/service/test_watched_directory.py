"""A real daemon that watches a real directory."""

import time
from threading import Event
from types import SimpleNamespace

import pytest

from syncd.engine.triggers import SCHEDULE, WATCH
from syncd.service.dispatch import LocalDispatcher
from syncd.service.runner import Runner
from syncd.settings.config import load_config
from tests.support.http import refuse
from tests.support.site import at_rest, events
from tests.support.slapd import DYNAMIC_GROUPS, LOCKED, SUFFIX, Slapd, dynamic_group, group, group_dn, person, person_dn

PEOPLE = [person(f"u{number}") for number in range(4)]
MEMBER_OF = {"global_lines": "moduleload memberof\n", "database_lines": "overlay memberof\n"}


def start(site, source, active=4, with_groups=False, **users):
    """Returns once the runs that follow the watch's start have ended."""
    if not with_groups:
        del source["groups"], site.job["groups"]
    site.config["sources"]["hr"] = source
    site.users.clear()
    site.users.update(users)
    site.job["watch"] = True
    daemon = site.daemon()
    site.until(lambda: len(site.server.active()) == active, "the first run")
    site.until(lambda: site.status()["watches"][0]["method"], "the watch")
    at_rest(site, daemon)
    return daemon


def test_the_listing_after_a_deletion_causes_no_second_run(site, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=True) as slapd:
        daemon = start(site, slapd.settings())
        before = len(events(daemon, "run"))
        slapd.delete(person_dn("u0"))
        time.sleep(7)
        slapd.replace(person_dn("u2"), **LOCKED)
        site.until(lambda: sum(run.get("disable", 0) for run in events(daemon, "run")) == 2, "both disables")
        assert [run.get("narrow") for run in events(daemon, "run")[before:]] == [True, True]


def test_an_attribute_that_no_job_reads_causes_no_run(site, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=True) as slapd:
        daemon = start(site, slapd.settings())
        slapd.replace(person_dn("u0"), **LOCKED)
        site.until(lambda: any(run.get("disable") for run in events(daemon, "run")), "the first lock")
        before = len(events(daemon, "run"))
        slapd.replace(person_dn("u1"), roomNumber="1")
        time.sleep(1)
        slapd.replace(person_dn("u2"), **LOCKED)
        site.until(lambda: any(run.get("disable") for run in events(daemon, "run")[before:]), "the second lock")
        assert [run.get("narrow") for run in events(daemon, "run")[before:]] == [True]


@pytest.mark.parametrize("syncprov", [True, False])
def test_member_of_is_followed_without_a_search_for_groups(site, tmp_path, syncprov):
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=syncprov, **MEMBER_OF) as slapd:
        slapd.modify(group("staff", [person_dn("u0"), person_dn("u1")]))
        start(site, slapd.settings(), active=2, where=f"'{group_dn('staff')}' in all.memberOf")
        slapd.replace(group_dn("staff"), member=person_dn("u0"))
        site.until(lambda: site.server.active() == {"u0"}, "the disable")


def test_a_dynamic_group_whose_rule_changes_is_followed(site, tmp_path):
    cooks = [person("u1", title="Cook"), person("u2", title="Cook", l="Rome"), dynamic_group("cooks", "(title=Cook)")]
    with Slapd(tmp_path / "slapd", cooks, syncprov=True, **DYNAMIC_GROUPS) as slapd:
        start(site, slapd.settings(), active=2, where=f"'{group_dn('cooks')}' in all.memberOf")
        slapd.replace(group_dn("cooks"), memberURL=f"ldap:///{person_dn('u2')}??base?(title=Cook)")
        site.until(lambda: site.server.active() == {"u2"}, "the disable")


def test_two_jobs_share_a_source_that_has_only_groups(site, make_site, tmp_path):
    other = make_site()
    with Slapd(tmp_path / "slapd", [group("a")], syncprov=True) as slapd:
        source = site.config["sources"]["hr"] = slapd.settings()
        del source["users"], site.job["users"]
        site.job["watch"] = True
        site.config["targets"]["two"] = other.target
        site.config["jobs"]["two"] = site.job | {"target": "two"}
        daemon = site.daemon()
        site.until(lambda: "a" in site.server.groups() and site.status()["watches"][0]["method"], "the start")
        slapd.modify(group("b"))
        site.until(lambda: all("b" in one.server.groups() for one in (site, other)), "the new group")
        assert {run["status"] for run in events(daemon, "run")} == {"ok"}


def test_a_record_that_is_always_refused_does_not_put_off_the_retry_of_a_leaver(site, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=True) as slapd:
        daemon = start(site, slapd.settings())
        site.front.on(refuse(400), "POST", "/Users")
        slapd.modify(person("refused"))
        for edit in range(6):
            slapd.replace(person_dn("u0"), sn=f"S{edit}")
            site.until(lambda n=edit: site.server.raw_user("u0")["name"]["familyName"] == f"S{n}", "the edit")
        site.front.stop()
        slapd.delete(person_dn("u1"))
        site.until(lambda: events(daemon, "run")[-1]["status"] == "failed", "the failure")
        site.front.start()
        site.until(lambda: "u1" not in site.server.active(), "the disable")


def test_a_notice_is_followed_up_on_the_server_that_gave_it(site, tmp_path):
    with Slapd(tmp_path / "a", PEOPLE, syncprov=True) as first, Slapd(tmp_path / "b", PEOPLE, syncprov=True) as second:
        source = first.settings(url=[first.url, second.url])
        source["users"]["key"] = "uid"
        first.stop()
        start(site, source)
        first.start()
        second.replace(person_dn("u1"), **LOCKED)
        site.until(lambda: "u1" not in site.server.active(), "the disable")


def test_a_filter_on_a_memberof_that_is_worked_out_blinds_no_watch(site, tmp_path):
    data = [person(f"u{number}", title="Cook") for number in range(4)] + [dynamic_group("cooks", "(title=Cook)")]
    lines = DYNAMIC_GROUPS | {"database_lines": DYNAMIC_GROUPS["database_lines"] + "overlay syncprov\n"}
    with Slapd(tmp_path / "slapd", data, **lines) as slapd:
        source = slapd.settings()
        source["users"]["filter"] = f"(&(objectClass=inetOrgPerson)(memberOf={group_dn('cooks')}))"
        start(site, source)
        slapd.replace(person_dn("u1"), title="Waiter")
        site.until(lambda: "u1" not in site.server.active(), "the first disable")
        slapd.delete(person_dn("u2"))
        site.until(lambda: site.server.active() == {"u0", "u3"}, "the second")
        assert "content sync" in site.status()["watches"][0]["method"]


def test_polling_sees_the_memberof_of_a_group_outside_the_search(site, tmp_path):
    app = f"cn=app,{SUFFIX}"
    with Slapd(tmp_path / "slapd", [*PEOPLE, group("team", [person_dn("u0")])], **MEMBER_OF) as slapd:
        slapd.modify(group("app", [person_dn("u0"), person_dn("u1")], dn=app))
        start(site, slapd.settings(), 2, with_groups=True, where=f"'{app}' in all.memberOf")
        slapd.replace(app, member=person_dn("u0"))
        site.until(lambda: site.server.active() == {"u0"}, "the disable")


def test_a_failed_run_is_tried_again_with_no_further_notice(site, tmp_path):
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=True) as slapd:
        daemon = start(site, slapd.settings())
        site.front.stop()
        slapd.delete(person_dn("u1"))
        site.until(lambda: events(daemon, "run")[-1]["status"] == "failed", "the failure")
        site.front.start()
        site.until(lambda: "u1" not in site.server.active(), "the disable")


def test_a_scheduled_run_that_fails_is_tried_again_since_it_may_have_taken_up_a_notice(site):
    site.job["watch"] = True
    site.save()
    asked, runner = [], Runner(load_config(site.folder / "syncd.yaml"))
    runner.request = lambda job, task: asked.append((job, task))
    site.front.stop()
    assert runner.perform("staff", SCHEDULE).failure
    site.until(lambda: asked == [("staff", WATCH)], "the second attempt")


def test_a_joiner_who_was_refused_for_a_moment_gets_what_both_jobs_give(site, tmp_path):
    titles = {"userName": "{{ uid }}", "title": "Cook", "externalId": None, "active": None}
    users = {"create": False, "on_missing": "keep", "map": titles}
    site.config["jobs"]["titles"] = {"source": "hr", "target": "app", "watch": True, "users": users}
    with Slapd(tmp_path / "slapd", PEOPLE, syncprov=True) as slapd:
        daemon = start(site, slapd.settings())
        site.front.on(refuse(400), "POST", "/Users")
        slapd.modify(person("ann"))
        site.until(lambda: any(run["status"] == "partial" for run in events(daemon, "run")), "the refusal")
        site.front.rules.clear()
        site.until(lambda: "ann" in site.server.users(), "the account")
        site.until(lambda: site.server.raw_user("ann").get("title") == "Cook", "its title")


def test_a_tick_is_not_lost_behind_a_run_that_a_watch_asked_for():
    performed, go_on = [], Event()
    runner = SimpleNamespace(
        config=SimpleNamespace(file=SimpleNamespace(daemon=SimpleNamespace(slots=None))),
        stop=Event(),
        perform=lambda job, task: go_on.wait() and performed.append(task),
    )
    dispatcher = LocalDispatcher(runner)
    for task in (WATCH, WATCH, SCHEDULE):
        dispatcher.request("staff", task)
    go_on.set()
    assert dispatcher.join(10)
    assert performed[-1] == SCHEDULE
