"""A real OpenLDAP, read as an ordinary account, into a real SCIM server."""

import pytest

from syncd.mapping.mapper import Mapper
from tests.doubles.web import ENTERPRISE
from tests.support.slapd import (
    DYNAMIC_GROUPS,
    GROUPS,
    LOCKED,
    SUFFIX,
    Slapd,
    dynamic_group,
    entry,
    group,
    group_dn,
    person,
    person_dn,
    unit,
)

SMALL_LIMIT = "size.soft=25 size.hard=25 size.prtotal=unlimited"


@pytest.fixture
def directory(site, tmp_path):
    people = [person(f"u{n}", givenName="Sample", manager=person_dn("u0")) for n in range(60)]
    groups = [
        group("app-users", [person_dn("u1"), "UID=U2, ou=People,dc=example,dc=com", group_dn("inner")]),
        group("inner", [person_dn("u3"), group_dn("app-users"), person_dn("nobody")]),
    ]
    with Slapd(tmp_path / "slapd", people + groups, size_limit=SMALL_LIMIT) as slapd:
        site.config["sources"]["hr"] = slapd.settings(page_size=20)
        del site.users["map"]
        yield slapd


def test_the_server_follows_the_directory(site, directory):
    site.users["also_map"] = {"enterprise:manager": "{{ manager }}"}
    assert site.run().counts == {"create": 62, "add_member": 6}
    assert site.server.groups() == dict.fromkeys(["app-users", "inner"], {"u1", "u2", "u3"})  # noqa: RUF024
    assert site.server.raw_user("u7")[ENTERPRISE]["manager"]["value"] == site.server.raw_user("u0")["id"]
    site.assert_quiet()

    moved = site.server.raw_user("u5")["id"]
    directory.rename(person_dn("u5"), "uid=moved")
    directory.replace(person_dn("u6"), **LOCKED)
    directory.replace(person_dn("u7"), mail=[])
    directory.delete(person_dn("u3"))
    directory.modify(person("new"))
    assert site.run().counts == {"create": 1, "update": 2, "disable": 2, "remove_member": 2}
    users = site.server.users()
    assert (users["moved"]["id"], users["u7"]["email"]) == (moved, None)
    assert users.keys() - site.server.active() == {"u3", "u6"}
    site.assert_quiet()


def test_scope_by_membership_through_a_group_that_is_not_synced(site, directory):
    site.users["where"] = "'App-Users' in groups"
    site.job["groups"] = {"where": "name == 'app-users'"}
    site.run()
    assert (site.server.active(), site.server.groups()) == ({"u1", "u2", "u3"}, {"app-users": {"u1", "u2", "u3"}})
    told = site("explain", "staff", "u3").out
    assert "app-users  through inner; a member on the target" in told
    assert "Out of scope" in site("explain", "staff", "u9").out
    directory.replace(group_dn("inner"), member=person_dn("u4"))
    site.run()
    assert site.server.active() == {"u1", "u2", "u4"}


def test_a_read_that_fails_writes_nothing(site, directory):
    site.run()
    directory.delete(person_dn("u9"))
    source = site.config["sources"]["hr"]
    source["groups"]["base"] = f"ou=missing,{SUFFIX}"
    assert "no such entry" in site.run(code=1).errors[None]
    source["groups"]["base"] = GROUPS
    directory.stop()
    assert directory.url in site.run(code=1).errors[None]
    assert len(site.server.active()) == 60
    directory.start()
    assert site.run().counts == {"disable": 1}


def test_a_size_limit_is_no_shorter_list(site, tmp_path):
    with Slapd(tmp_path / "slapd", [person(f"u{n}") for n in range(30)], size_limit="25") as slapd:
        site.config["sources"]["hr"] = slapd.settings(page_size=10)
        del site.users["map"]
        assert "size limit exceeded" in site.run(code=1).errors[None]
    assert site.front.writes() == []


def test_an_ldif_export_gives_what_the_live_directory_gives(site, directory):
    directory.modify(
        unit(f"ou=other,{SUFFIX}")
        + entry(group_dn("unix"), objectClass="posixGroup", cn="unix", gidNumber="7", memberUid="u8")
    )
    source = site.config["sources"]["hr"]
    del source["groups"]["filter"]
    live = site("preview", "staff").out
    (site.folder / "dump.ldif").write_text(directory.export())
    site.config["sources"]["hr"] = {
        "type": "ldif",
        "path": "dump.ldif",
        "users": source["users"],
        "groups": source["groups"],
    }
    assert site("preview", "staff").out == live
    assert '"displayName":"unix","members":[{' in live


def test_a_second_group_of_one_name_gives_nobody_an_account_and_a_dn_chooses(site, directory):
    site.users["where"] = "'app-users' in groups"
    site.run()
    directory.modify(unit(f"ou=other,{GROUPS}"))
    directory.modify(group("app-users", [person_dn("u9")], dn=f"cn=app-users,ou=other,{GROUPS}"))
    assert "or choose one by its DN, as in `'cn=app-users," in site.run(code=1).errors[None]
    assert site.server.active() == {"u1", "u2", "u3"}
    site.users["where"] = f"'{group_dn('App-Users').replace(',', ', ')}' in groups"
    site.job["groups"] = {"where": "'ou=other' not in dn"}
    site.run()
    assert site.server.active() == {"u1", "u2", "u3"}


def test_a_value_in_use_stays_while_the_entry_has_it(site, directory):
    site.users["also_map"] = {"userName": "{{ mail | lower }}"}
    site.users["where"] = "uid == 'u1'"
    site.run()
    [login] = site.server.users()
    directory.replace(person_dn("u1"), mail=["alias@example.com", login])
    site.assert_quiet()
    (site.folder / "state.db").unlink()
    site.run()
    assert {name: user["email"] for name, user in site.server.users().items()} == {login: login}
    directory.replace(person_dn("u1"), mail=["alias@example.com"])
    site.run()
    assert list(site.server.users()) == ["alias@example.com"]


@pytest.mark.parametrize("state_is_lost", [False, True])
def test_the_run_after_a_first_load_maps_nobody_again(site, directory, monkeypatch, state_is_lost):
    site.users |= {"also_map": {"enterprise:manager": "{{ manager }}"}, "where": "'nobody' not in groups"}
    site.run()
    if state_is_lost:
        (site.folder / "state.db").unlink()
        site.run()
    mapped, values = [], Mapper.values
    monkeypatch.setattr(Mapper, "values", lambda *given: mapped.append(given[1].origin) or values(*given))
    directory.replace(person_dn("u7"), sn="Changed")
    assert site.run().counts == {"update": 1}
    assert [origin for origin in mapped if "ou=people" in origin] == [person_dn("u7")]


@pytest.mark.parametrize("roles", ["{{ groups }}", "{{ groups | lookup('roles', '') }}"])
def test_a_second_group_of_one_name_gives_no_role(site, directory, roles):
    site.users |= {"also_map": {"roles": roles}, "where": "uid == 'u9'"}
    site.job["tables"] = {"roles": {"app-users": "admin"}}
    del site.job["groups"]
    site.run()
    directory.modify(unit(f"ou=other,{GROUPS}"))
    directory.modify(group("app-users", [person_dn("u9")], dn=f"cn=app-users,ou=other,{GROUPS}"))
    assert "have the same name" in site.run(code=1).errors[None]
    assert "roles" not in site.server.raw_user("u9")


def test_a_dynamic_group_within_another_is_followed_and_not_synced(site, tmp_path):
    people = [person("u1", title="Temp"), person("u2")]
    groups = [dynamic_group("temps", "(title=Temp)"), group("blocked", [group_dn("temps")])]
    with Slapd(tmp_path / "slapd", people + groups, **DYNAMIC_GROUPS) as slapd:
        site.config["sources"]["hr"] = slapd.settings()
        site.users.clear()
        site.users["where"] = "'blocked' not in groups"
        site.run()
    assert (site.server.active(), site.server.groups()) == ({"u2"}, {"blocked": set()})


@pytest.mark.parametrize("where", ["'blocked' not in groups", "groups | select('eq', 'blocked') | list == []"])
@pytest.mark.parametrize("is_posix", [False, True])
def test_a_renamed_user_whom_a_group_lists_by_the_old_name_is_not_let_in(site, tmp_path, where, is_posix):
    listed = {"memberUid": ["u1", "u2"]} if is_posix else {"member": [person_dn("u1"), person_dn("u2")]}
    kind = {"objectClass": "posixGroup", "gidNumber": "7"} if is_posix else {"objectClass": "groupOfNames"}
    entries = [*map(person, ("u1", "u2", "u3")), entry(group_dn("blocked"), cn="blocked", **kind, **listed)]
    with Slapd(tmp_path / "slapd", entries) as slapd:
        site.config["sources"]["hr"] = slapd.settings()
        del site.config["sources"]["hr"]["groups"]["filter"], site.users["map"]
        site.users["where"] = where
        site.run()
        slapd.delete(person_dn("u2"))
        site.run()
        slapd.rename(person_dn("u1"), "uid=married")
        for _ in range(2):
            [error] = site.run(code=1).errors.values()
            assert f"it was {'u1' if is_posix else person_dn('u1')}, and {group_dn('blocked')} still lists it" in error
        assert site.server.active() == {"u3"}
        slapd.replace(group_dn("blocked"), **{name: members[1:] for name, members in listed.items()})
        site.run()
    assert site.server.active() == {"married", "u3"}


@pytest.mark.parametrize("given_name", ["Sample", "Shared", "Alike"])
def test_an_account_under_a_second_address_is_adopted_if_it_is_the_same_persons(site, directory, given_name):
    site.users |= {"also_map": {"userName": "{{ mail }}", "displayName": None}, "where": "uid == 'u1'"}
    directory.replace(person_dn("u1"), mail=["alias@example.com", "old@example.com"], sn="Person")
    site.server.add_user("old@example.com", given_name, "Mailbox" if given_name == "Shared" else "Person")
    result = site.run(code=int(given_name == "Alike"))
    assert set(site.server.users()) == {"old@example.com", *["alias@example.com"] * (given_name == "Shared")}
    assert ("adopt" in result.counts) == (given_name == "Sample")


def test_a_protected_account_under_a_second_address_is_passed_over(site, directory):
    site.users |= {"also_map": {"userName": "{{ mail }}"}, "where": "uid == 'u1'", "protect": ["it@example.com"]}
    directory.replace(person_dn("u1"), mail=["ann@example.com", "it@example.com"], sn="Person")
    site.server.add_user("it@example.com", "Sample", "Person")
    site.run()
    assert set(site.server.users()) == {"ann@example.com", "it@example.com"}


@pytest.mark.parametrize("more", [{}, {"externalId": None}])
def test_a_second_job_shares_an_account_under_a_second_address(site, directory, more):
    site.users |= {"also_map": {"userName": "{{ mail }}"}, "where": "uid == 'u1'"}
    site.run()
    [login] = site.server.users()
    directory.replace(person_dn("u1"), mail=["alias@example.com", login])
    titles = {"where": "uid == 'u1'", "map": {"userName": "{{ mail }}", "title": "{{ sn }}", "active": None} | more}
    site.config["jobs"]["titles"] = {"source": "hr", "target": "app", "users": titles}
    for title in ("First", "Second"):
        directory.replace(person_dn("u1"), sn=title)
        site("run")
        assert (list(site.server.users()), site.server.raw_user(login)["title"]) == ([login], title)


def test_a_new_login_under_the_same_dn_is_not_let_in(site, tmp_path):
    dn = person_dn("ann").replace("uid=ann", "cn=Ann Lee")
    ann = entry(dn, objectClass="inetOrgPerson", cn="Ann Lee", sn="Lee", uid="alee")
    blocked = entry(group_dn("blocked"), objectClass="posixGroup", cn="blocked", gidNumber="7", memberUid="alee")
    with Slapd(tmp_path / "slapd", [person("u1"), ann, blocked]) as slapd:
        site.config["sources"]["hr"] = slapd.settings()
        del site.config["sources"]["hr"]["groups"]["filter"], site.users["map"]
        site.users["where"] = "'blocked' not in groups"
        site.run()
        slapd.replace(dn, uid="asmith")
        assert "it was alee" in site.run(code=1).out
    assert site.server.active() == {"u1"}


def test_a_new_key_makes_no_duplicate_of_an_account_under_a_second_address(site, directory):
    site.users |= {"also_map": {"userName": "{{ mail }}"}, "where": "uid in ['u1', 'u2']"}
    site.run()
    logins = set(site.server.users())
    directory.delete(person_dn("u1"))
    directory.modify(person("u1", givenName="Sample", mail=["alias@example.com", "u1@example.com"]))
    assert "which has left the source" in site.run(code=1).out
    site.job["relink"] = True
    site.run()
    assert set(site.server.users()) == site.server.active() == logins


def test_a_conflict_over_a_leavers_address_lasts_until_the_admin_settles_it(site, directory):
    site.users |= {"map": {"userName": "{{ mail }}"}, "where": "uid in ['u1', 'u2', 'married']"}
    site.run()
    directory.delete(person_dn("u1"))
    directory.modify(person("married", mail=["married@example.com", "u1@example.com"]))
    for _ in range(2):
        assert "syncd link" in site.run(code=1).out
    assert set(site.server.users()) == {"u1@example.com", "u2@example.com"}
