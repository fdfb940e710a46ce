"""`who`"""

import pytest

from tests.runs.test_blocks import add_job, add_source
from tests.support.http import refuse
from tests.support.site import crowd, person


@pytest.fixture
def site(site):
    site.map["roles"] = "{{ title }}"
    site.people = crowd(6, teams="a") | {"1": person("zlee", first="Zoë", last="Öst", teams="a|b", title="admin")}
    return site


@pytest.mark.parametrize("who", ["1", "ZLee", "zlee@EXAMPLE.com", "öst", "ZOË Ö"])
def test_a_person_is_found_with_no_source_and_no_target(site, who):
    site.run()
    (site.folder / "people.csv").write_text("")
    [account] = site("who", who, "--json").json["accounts"]
    expected = {"job": "staff", "key": "1", "name": "zlee", "active": True, "groups": ["a", "b"], "roles": ["admin"]}
    assert account == account | expected | {"id": site.server.users()["zlee"]["id"], "blocked": False, "waiting": []}
    assert (account["last_change"]["op"], site.front.requests) == ("add_member", [])


def test_accounts_are_joined_by_key_login_or_email_and_never_by_a_key_alone(site_on_either, make_site):
    site = site_on_either
    add_source(site, {"1": person("bo"), "9": person("zoe", email="zlee@example.com")})
    add_job(site, make_site(), "others")
    site("run")
    accounts = site("who", "zlee", "--json").json["accounts"]
    assert [(one["name"], one["joined_by"]) for one in accounts] == [
        ("zlee", None),
        ("zoe", "its email, zlee@example.com, is also in staff"),
    ]
    several = site("who", "1", "--json", code=2).json
    assert (several["accounts"], [one["name"] for one in several["matches"]]) == ([], ["zlee", "bo"])
    assert "several people match" in site("block", "Sample", "--yes", code=2).err
    assert "no job has an account" in site("who", "%", code=2).err


def test_what_waits_or_fails_is_shown_with_its_reason(site):
    site.run()
    site.people["1"]["last"] = "Other"
    site.front.on(refuse(400, "no such name"), "PATCH")
    site.run(code=1)
    assert "no such name" in site("who", "zlee").out
    site.people = {"1": site.people["1"]}
    site.run(code=3)
    assert "disable user u2: run 3 is held, since 5 of 6 users" in site("who", "u2").out


def test_a_sharp_s_hides_nobody_and_a_failed_create_is_told(site):
    site.people |= {"2": person("u2", last="Strauß"), "3": person("u3", last="Strauss")}
    site.front.on(refuse(400, "no seats left"), "POST", body='"u6"')
    site.run(code=1)
    assert len(site("who", "Strauß", "--json", code=2).json["matches"]) == 2
    assert "no seats left" in site("who", "u6", code=2).err


def test_a_leavers_address_does_not_join_its_next_holder(site, make_site):
    add_source(site, {"9": person("u2@example.com", first="New", last="Other", email="new@example.com")})
    add_job(site, wiki := make_site(), "others")
    site("run")
    del site.people["2"]
    site("run")
    assert [one["name"] for one in site("who", "u2", "--json").json["accounts"]] == ["u2"]
    assert "The account u2@example.com (wiki, key 9) has the same address" in site("block", "u2", "--yes").out
    site("run")
    assert wiki.server.active() == {"u2@example.com"}


def test_unblocking_a_leaver_does_not_unblock_the_next_holder_of_their_login(site, make_site):
    add_source(site, {"9": person("u2", first="New", last="Other", email="new@example.com")})
    add_job(site, wiki := make_site(), "others")
    site("run")
    del site.people["2"]
    site("run")
    for command, key in (("block", "9"), ("block", "2"), ("unblock", "2")):
        site(command, key, "--yes")
    site("run")
    assert (wiki.server.active(), len(site("status", "--json").json["blocks"])) == (set(), 1)
