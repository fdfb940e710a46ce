"""`access`"""

import csv
import io
import time
from datetime import UTC, datetime

from tests.doubles.oracle import OracleDouble
from tests.support.site import NO_GUARD, crowd, person


def access(site, *arguments, code=0):
    lines = site("access", "--json", *arguments, code=code).lines
    return {one["name"]: (one["key"], one["active"], one["groups"], one["roles"]) for one in lines}


def now():
    return datetime.fromtimestamp(time.time(), UTC).isoformat()


def test_every_past_moment_reads_as_it_did_then(site_on_either):
    site, then = site_on_either, {}
    site.map["roles"], site.job["guard"] = "{{ title }}", NO_GUARD

    def after(*command):
        site(*command or ["run"])
        then[now()] = access(site)

    after("plan")
    site.people = crowd(8, teams="a")
    after()
    site.people["1"] |= {"login": "renamed", "teams": "b", "title": "admin"}
    del site.people["2"]
    after()
    site.users["on_missing"], site.people["1"]["teams"] = "delete", "a"
    after()
    after("block", "u3", "--yes")
    site.server.delete_user("u4")
    site.server.remove_member("a", "u5")
    site.server.set_active("u6", False)
    after("reconcile", "--repair")
    after("unlink", "staff", "7")
    after()
    site.job["relink"], site.people["new"] = True, site.people.pop("8")
    after()
    site.server.set_active("u5", False)
    site.people["9"] = site.people.pop("5")
    after("link", "staff", "9", "u5")
    after("unlink", "staff", "--all")
    answers = list(then.values())
    assert (answers[0], answers[-1], answers[2]["renamed"]) == ({}, {}, ("1", True, ["b"], ["admin"]))
    assert answers[2]["u2"] == ("2", False, [], [])
    for moment, answer in then.items():
        assert access(site, "--at", moment) == answer


def test_a_moment_that_was_pruned_is_refused_and_a_later_one_stays_right(site):
    site.load(crowd(2))
    early = now()
    site.load(crowd(3))
    late, answer = now(), access(site)
    time.sleep(1.1)
    site.config["journal"] = {"retention": "1s"}
    site.load(crowd(4))
    assert "reaches back only to" in site("access", "--at", early, code=1).err
    assert access(site, "--at", late) == answer


def test_a_moment_before_accounts_that_were_adopted_is_refused(site):
    site.server.add_user("u1", "U1", "Sample", "u1@example.com")
    site.load(crowd(1))
    assert "reaches back only to" in site("access", "--at", "2020-01-01", code=1).err


def test_grants_count_as_roles_also_through_a_group(make_site):
    site = make_site(OracleDouble())
    site.server.apps.add_app("Wiki")
    site.job["groups"] = {"grants": [{"app": "Wiki"}]}
    site.load(crowd(1, teams="a") | {"2": person("u2")})
    moment, site.job["groups"] = now(), {}
    site.run()
    assert [roles for *_, roles in access(site, "--at", moment).values()] == [["Wiki"], []]
    assert access(site)["u1"][3] == []


def test_the_table_and_the_csv_say_when_the_target_was_read_back(site):
    site.load({"1": person("=cmd", teams="a|b")})
    assert "has never been read back" in site("access").out
    site("reconcile")
    assert "was last read back on" in site("access").out
    [row] = csv.DictReader(io.StringIO(site("access", "--csv").out.removeprefix("\ufeff")))
    assert (row["name"], row["active"], row["groups"], row["read_back"][-1]) == ("'=cmd", "true", "a | b", "Z")


def test_someone_who_is_forgotten_is_gone_from_the_past_too(site):
    site.users["on_missing"] = "delete"
    site.load(crowd(1) | {"2": person("unusual", teams="a")})
    moment = now()
    site("block", "unusual", "--yes")
    site.load(crowd(1, teams="a"))
    site("unblock", "unusual", "--yes")
    site("state", "forget", "staff", "unusual")
    assert (list(access(site, "--at", moment)), b"unusual" in site.stored_bytes()) == (["u1"], False)


def test_known_drift_and_a_renamed_job_are_not_passed_over(site):
    site.load(crowd(1))
    site.server.set_active("u1", False)
    site("reconcile", code=4)
    result = site("access", "--json")
    assert (result.lines[0]["drift"], "it differed from this" in result.err) == (1, True)
    site.config["jobs"] = {"renamed": site.job}
    assert "syncd state rename staff" in site("access", code=1).err


def test_a_day_before_the_first_run_is_not_passed_off_as_nobody_having_access(site):
    site.load(crowd(1))
    assert "does not know who had access before that" in site("access", "--at", "2020-01-01", "--csv").err
    assert site("access", "--at", "0s").err == ""


def test_a_forgotten_person_who_is_back_is_missing_from_the_past(site):
    site.load(crowd(6))
    before = datetime.now(UTC).isoformat()
    site.load(crowd(5))
    site("state", "forget", "staff", "u6")
    site.load(crowd(6))
    assert {one["key"] for one in site("access", "--json", "--at", before).lines} == set(crowd(5))
    assert {one["key"] for one in site("access", "--json").lines} == set(crowd(6))
