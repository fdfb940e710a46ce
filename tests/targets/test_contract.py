"""What every dialect must do, with one job and one standard mapping."""

import pytest
from ruamel.yaml import YAML

from connectors.scim.quirks import PROFILES
from tests.doubles.hosted import HostedDouble
from tests.doubles.indigo import IndigoDouble
from tests.doubles.oracle import OracleDouble
from tests.doubles.soffid import SoffidDouble
from tests.runs.test_two_jobs import second_job
from tests.support.django_scim import LIBRARIES, DjangoScim
from tests.support.http import lose_reply
from tests.support.scim import RealScim
from tests.support.site import EMAIL, NO_GUARD, crowd, person, syncd, write_table

SERVERS = {
    "standard": RealScim,
    "standard without PATCH": lambda: RealScim(patch={"supported": False}, bulk={"supported": False}),
    "standard with cursors": lambda: RealScim(
        pagination={"cursor": True, "index": False, "defaultPaginationMethod": "cursor", "maxPageSize": 7}
    ),
    **{library: lambda library=library: DjangoScim(library) for library in LIBRARIES},
    "oracle": lambda: OracleDouble(max_page=7, max_members=1000),
    "indigo": lambda: IndigoDouble(max_page=7),
    "indigo 1.13": lambda: IndigoDouble(version=(1, 13), max_page=7),
    "soffid": lambda: SoffidDouble(max_page=7),
    "soffid with history": lambda: SoffidDouble(history=True),
    **{vendor: lambda vendor=vendor: HostedDouble(vendor, max_page=7) for vendor in PROFILES},
}
REQUIRED = {
    "soffid": {"userType": "I", "primaryGroup": "world"},
    "aws": {"displayName": "{{ first }} {{ last }}"},
    "github": {"displayName": "{{ first }} {{ last }}"},
}
ONLY_DEACTIVATE = ("slack", "atlassian", "gitlab", "django-scim2-server")
# What an HR export has besides, and neither Django library keeps.
MORE_COLUMNS = {"title": "Cook", "phone": "+1 202 555 0100", "department": "Kitchen", "manager_id": "2"}


def proposed_by_init(folder):
    folder.mkdir()
    write_table(folder / "people.csv", [{"id": "1", **person("ann", **MORE_COLUMNS)}])
    assert syncd("init", "people.csv", folder=folder).code == 0
    return YAML(typ="safe").load(folder / "syncd.yaml")["jobs"]["staff"]["users"]["map"]


@pytest.fixture(params=SERVERS)
def site(request, make_site):
    site = make_site(SERVERS[request.param]())
    site.dialect = site.target.get("dialect")
    site.map |= REQUIRED.get(site.dialect, {})
    site.job["guard"] = NO_GUARD
    site.name, site.vendor = str, site.dialect or request.param
    if request.param in LIBRARIES:
        site.users["map"] = site.map = proposed_by_init(site.folder / "init")
        site.in_every_row = MORE_COLUMNS
    if site.dialect == "zoom":
        site.map["userName"], site.name = "{{ login }}@example.com", "{}@example.com".format
    return site


def groups(site):
    return {group: {name.partition("@")[0] for name in names} for group, names in site.server.groups().items()}


def user(site, login):
    return site.server.users()[site.name(login)]


def drift(site, code):
    found = site("reconcile", "--json", code=code).job["drift"]
    return [(d["kind"], d["key"], d["paths"]) for d in found if d["name"] != "world"]


def test_a_whole_life(site):
    assert site.load({"1": person("ann", teams="ops|dev"), "2": person("bob", teams="ops")}).counts == {
        "create": 4,
        "add_member": 3,
    }
    id_ = user(site, "ann")["id"]
    assert user(site, "ann") == {
        "id": id_,
        "active": True,
        "givenName": "Ann",
        "familyName": "Sample",
        "email": "ann@example.com",
    }
    assert groups(site) == {"ops": {"ann", "bob"}, "dev": {"ann"}}
    site.assert_quiet()
    assert drift(site, 0) == []

    row = site.people.pop("1")
    site.run()
    assert (user(site, "ann")["active"], groups(site)) == (False, {"ops": {"bob"}})
    site.people["1"] = row
    site.run()
    assert (user(site, "ann")["id"], user(site, "ann")["active"]) == (id_, True)
    assert groups(site) == {"ops": {"ann", "bob"}, "dev": {"ann"}}

    site.users["on_missing"] = "delete"
    del site.people["1"]
    assert site.run().counts == {"delete": 2, "remove_member": 1}
    left = {name: found["active"] for name, found in site.server.users().items() if name != site.name("bob")}
    assert left == ({"ann": False} if site.vendor in ONLY_DEACTIVATE else {})
    site.assert_quiet()


def test_a_rename_keeps_the_account_or_is_reported(site):
    site.load({"1": person("ann", teams="ops")})
    before = user(site, "ann")
    site.people["1"] = person("anna", teams="ops")
    if site.dialect in ("gitlab", "databricks"):
        assert "cannot change userName" in site.run(code=1).errors["1"]
        names = {"givenName": "Anna"} if site.dialect == "databricks" else {}
        assert user(site, "ann") == before | names
        return
    site.run()
    assert user(site, "anna") == before | {"givenName": "Anna", "email": "anna@example.com"}
    assert groups(site) == {"ops": {"anna"}}
    site.assert_quiet()
    assert drift(site, 0) == []


def test_a_lost_state_is_rebuilt_across_pages_without_a_write(site):
    site.load(crowd(22, teams="ops"))
    (site.folder / "state.db").unlink()
    assert site.run().counts == {"adopt": 23}
    # Only by trying can it be told again that a server does not keep an attribute.
    assert len({request.path for request in site.front.writes()}) == (site.vendor in LIBRARIES)
    site.assert_quiet()
    assert len({found["id"] for found in site("get", "app", "Users").lines}) == 22


def test_only_the_right_account_is_adopted_and_strangers_stay(site):
    site.server.add_user(site.name("zed"), "Zed", "Sample", "zed@example.com")
    site.server.add_group("ops")
    site.server.add_member("ops", site.name("zed"))
    stranger = user(site, "zed")
    # Every group there has an externalId, and this one's is another system's.
    site.job["groups"] = {"relink": site.dialect == "github"}
    site.load({"1": person("ann", teams="ops"), "2": person("bob", teams="ops")})
    del site.people["1"]
    site.run()
    assert (user(site, "zed"), groups(site)) == (stranger, {"ops": {"zed", "bob"}})


def test_lost_replies_make_no_duplicate(site):
    for part in ("/User", "/Group"):
        site.front.on(lose_reply, "write", part)
    site.load(crowd(2, teams="ops"))
    site.front.rules.clear()
    assert (len(site.server.users()), groups(site)) == (2, {"ops": {"u1", "u2"}})
    site.assert_quiet()


def test_drift_is_found_and_repaired(site):
    site.load(crowd(3, teams="ops"))
    del site.people["3"]
    site.run()
    site.server.set_active(site.name("u3"), True)
    site.server.remove_member("ops", site.name("u1"))
    site.server.add_user(site.name("zed"), "Zed", "Sample", "zed@example.com")
    assert drift(site, 4) == [("changed", "3", ["active"]), ("missing", "ops", ["members"]), ("unmanaged", None, [])]
    assert site.front.writes() == []
    assert site("reconcile", "--repair", "--json").counts == {"disable": 1, "add_member": 1}
    assert (user(site, "u3")["active"], user(site, "zed")["active"], groups(site)) == (
        False,
        True,
        {"ops": {"u1", "u2"}},
    )
    assert drift(site, 0) == [("unmanaged", None, [])]


def test_it_can_be_a_source(site, make_site):
    site.load(crowd(9, teams="ops"))
    site.server.set_active(site.name("u1"), False)
    follower = make_site()
    follower.config["sources"]["hr"] = {"type": "scim", **site.server.target_settings(site.front.origin)}
    del follower.users["map"]
    follower.job["groups"] = {"where": "name == 'ops'"}
    site.front.requests.clear()
    follower.run()
    assert follower.server.groups() == site.server.groups()
    assert follower.server.active() == site.server.users().keys() - {site.name("u1")}
    assert follower.server.users()[site.name("u2")]["email"] == "u2@example.com"
    assert site.front.writes() == []
    follower.assert_quiet()


def test_check_write_tries_a_whole_life_and_leaves_nothing_active(site):
    site.people = crowd(2, teams="ops")
    if site.dialect in ("gitlab", "databricks"):
        assert "cannot rename a user" in site("check", "--write", code=1).err
        site.users["create_only"] = ["userName", EMAIL]
    told = site("check", "--write").out
    for step in ("create a user", "add members", "remove a member", "disable a user", "delete a group"):
        assert f"the target can {step}" in told
    assert site.server.groups() == {}
    left = site.server.users()
    assert not any(user["active"] for user in left.values())
    assert all(name.startswith("syncd-check-") for name in left)
    assert bool(left) == (site.vendor in ONLY_DEACTIVATE)
    assert ("inactive accounts stay there" in told) == (bool(left) and site.vendor != "atlassian")
    assert site.status()["status"] == "new"


def test_a_block_needs_no_source_and_only_a_part_of_the_mapping(site):
    site.load(crowd(2, teams="a"))
    (site.folder / "people.csv").write_text("")
    site("block", site.name("u1"), "--yes")
    assert (user(site, "u1")["active"], groups(site)["a"]) == (False, {"u2"})


@pytest.mark.parametrize("vendor", ["oracle", "indigo", "soffid", "aws", "github"])
def test_a_block_reaches_a_job_that_leaves_the_required_attributes_to_another(make_site, vendor):
    site = make_site(SERVERS[vendor]())
    site.map |= REQUIRED.get(vendor, {})
    site.load(crowd(2, teams="a"))
    second_job(site, crowd(2, teams="vpn"), {"create": False, "map": site.map | {"active": None}}, groups={})
    site.run("extra")
    site("block", "u1", "--yes")
    assert (site.server.users()["u1"]["active"], groups(site)["a"], groups(site)["vpn"]) == (False, {"u2"}, {"u2"})
