"""Reading and watching a real 389 Directory Server, with its stock access rules."""

from itertools import count

import pytest

from tests.sources.directories import deletion, following, move, read_groups, read_users
from tests.support.ds389 import SWITCHES, SYNC_FEATURE, Ds389, account, account_dn, user
from tests.support.slapd import PEOPLE, SUFFIX, entry, group, group_dn, person_dn, unit

pytestmark = pytest.mark.xdist_group("389")

METHODS = {
    "syncd": "content sync (RFC 4533) with listings",
    "limited": "persistent search with listings, since content sync (RFC 4533) did not start in time",
    "barred": "persistent search with listings, since content sync (RFC 4533) was refused with code 50",
}
_numbers = count(1)


@pytest.fixture(scope="module")
def server():
    with Ds389() as server:
        # The stock limit is 2,000 entries. A lower one has the same effect with fewer.
        server.modify(account("limited", nsSizeLimit="5") + account("barred"))
        server.modify("".join(user(f"u{number}") for number in range(10)) + group("staff", [person_dn("u1")]))
        rule = f'allow (read, search) userdn != "ldap:///{account_dn("barred")}";'
        server.replace(SYNC_FEATURE, aci=f'(targetattr != "aci")(version 3.0; acl "Sync"; {rule})')
        yield server


def watch_as(server, name):
    return following(server.settings(name, timeout="3s", page_size=4))


def new_user(server, **attributes):
    uid = f"new{next(_numbers)}"
    server.modify(user(uid, **attributes))
    return uid, f"uid={uid},{attributes.get('under', PEOPLE)}"


def is_active(server, uid):
    return {one.fields["uid"][0]: one.active for one in read_users(server.settings(), "uid")}[uid]


def test_users_groups_and_locks_are_read(server):
    uid, dn = new_user(server)
    assert is_active(server, uid)
    server.dsidm("account", "lock", dn)
    assert not is_active(server, uid)
    assert read_groups(server.settings())["staff"].members == ["u1"]


@pytest.mark.parametrize("name", METHODS)
def test_every_account_gets_a_method_that_names_each_change(server, name):
    _, leaver = new_user(server)
    with watch_as(server, name) as watch:
        assert watch.method == METHODS[name]
        uid, dn = new_user(server)
        watch.hears_of(dn)
        # No listing shows these two, and the stock rules hide modifyTimestamp.
        server.replace(person_dn("u2"), displayName=uid)
        watch.hears_of(person_dn("u2"))
        server.replace(group_dn("staff"), description=uid)
        watch.hears_of(group_dn("staff"))
        server.modify(move(dn, f"uid={uid}b", PEOPLE))
        watch.hears_of(person_dn(f"{uid}b"))
        server.modify(deletion(leaver))
        watch.hears_of(leaver)


@pytest.mark.parametrize("name", ["syncd", "barred"])
def test_a_lock_through_a_role_is_noticed(server, name):
    role = f"cn=role-of-{name},{SUFFIX}"
    server.dsidm("role", "create-managed", "--cn", f"role-of-{name}")
    uid, dn = new_user(server, nsRoleDN=role)
    with watch_as(server, name) as watch:
        assert "a role that is locked" in str(watch.blind_spots)
        server.dsidm("role", "lock", role)
        watch.hears_of(dn)
    assert not is_active(server, uid)


def test_a_role_that_is_redefined_names_those_who_lose_it(server):
    (uid, dn), role = new_user(server), f"cn=filtered,{SUFFIX}"
    rule = '(targetattr="nsRole")(version 3.0; acl "Roles"; allow (read, search) userdn="ldap:///all";)'
    classes = ["ldapSubEntry", "nsRoleDefinition", "nsComplexRoleDefinition", "nsFilteredRoleDefinition"]
    server.modify(f"dn: {PEOPLE}\nchangetype: modify\nadd: aci\naci: {rule}\n")
    server.modify(entry(role, objectClass=["top", *classes], cn="filtered", nsRoleFilter=f"(uid={uid})"))
    with watch_as(server, "syncd") as watch:
        server.replace(role, nsRoleFilter="(uid=nobody)")
        watch.hears_of(dn)


def test_a_second_change_is_told_although_the_cookie_stands_still(monkeypatch):
    # As FreeIPA sets it: only changes of DNS records enter the changelog, which numbers the cookies.
    dns = f"cn=dns,{SUFFIX}"
    monkeypatch.setitem(SWITCHES["cn=Retro Changelog Plugin,cn=plugins,cn=config"], "nsslapd-include-suffix", dns)
    with Ds389() as server:
        server.modify(
            "".join(entry(dn, objectClass="nsContainer", cn=dn[3:].split(",")[0]) for dn in (dns, f"cn=z,{dns}"))
        )
        server.modify(group("staff", [person_dn("u1")]))
        with watch_as(server, "syncd") as watch:
            assert watch.method == METHODS["syncd"]
            for text in "ab":
                server.replace(group_dn("staff"), description=text)
                watch.hears_of(group_dn("staff"))
                watch.settle()


@pytest.mark.parametrize("name", ["syncd", "barred"])
def test_a_container_that_moves_may_change_anything(server, name):
    container = f"ou={name},{PEOPLE}"
    server.modify(unit(container))
    new_user(server, under=container)
    with watch_as(server, name) as watch:
        server.modify(move(container, f"ou={name}", SUFFIX))
        assert watch.next() is None
