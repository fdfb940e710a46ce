"""Accounts that belong to nobody."""

import pytest

from tests.runs.test_blocks import add_source
from tests.support.site import crowd, person


@pytest.fixture
def site(site):
    site.load(crowd(2, teams="a"))
    for login in ("stray", "admin"):
        site.server.add_user(login, login.title(), "Sample", f"{login}@example.com")
    site.users |= {"protect": ["Admin"], "on_missing": "delete"}
    return site


def test_they_are_disabled_after_a_question_stay_nobodys_and_come_back_by_undo(site):
    assert "disable user stray" in site("reconcile", "--disable-unmanaged", stdin="n\n", code=1).out
    assert site.front.writes() == []
    result = site("reconcile", "--disable-unmanaged", "--yes", "--json")
    assert (result.counts, site.server.active()) == ({"disable": 1}, {"u1", "u2", "admin"})
    site.assert_quiet()
    assert site("reconcile", "--disable-unmanaged", "--json").counts == {}
    site("undo", result.run, "--yes")
    site.assert_quiet()
    assert ("stray" in site.server.active(), site.status()["paused"]) == (True, False)


def test_a_job_that_has_never_run_protects_under_any_name_for_the_target(site):
    site.config["targets"]["same"] = site.target
    site.config["jobs"]["new"] = {"source": "hr", "target": "same", "users": {"map": site.map, "protect": ["stray"]}}
    assert site("reconcile", "staff", "--disable-unmanaged", "--yes", "--json").counts == {}


def test_an_account_that_a_record_is_yet_to_adopt_is_spared(site):
    site.people["3"] = person("stray")
    assert site("reconcile", "--disable-unmanaged", "--yes", "--json").counts == {}
    site.people["3"]["last"] = "#N/A"
    assert "Fix this first" in site("reconcile", "--disable-unmanaged", "--yes", code=1).err
    assert "stray" in site.server.active()


def test_another_jobs_accounts_and_members_are_not_unmanaged(site):
    add_source(site, {"9": person("u9", teams="a")})
    users, groups = {"map": site.map, "protect": ["stray", "admin"]}, {}
    site.config["jobs"]["others"] = {"source": "others", "target": "app", "users": users, "groups": groups}
    site("run")
    assert [one["name"] for one in site("reconcile", "staff", "--json").job["drift"]] == ["stray"]
    site("reconcile", "staff", "--disable-unmanaged", "--yes")
    assert site.server.active() == {"u1", "u2", "u9", "stray", "admin"}
