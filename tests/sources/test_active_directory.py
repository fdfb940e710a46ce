"""Reading and watching a real Samba domain controller."""

import re
from uuid import UUID

import pytest

from syncd.connector import BadRecord, SourceError
from tests.sources.directories import read_groups, read_users, watching
from tests.support.samba import DOMAIN, REALM, Samba
from tests.support.slapd import entry, replacement, unit

pytestmark = pytest.mark.xdist_group("samba")

STAFF, TEAMS = f"ou=Staff,{DOMAIN}", f"ou=Teams,{DOMAIN}"
LOGINS = ["ann", "disabled", "expired", "expiring", "Doe\\, Jöe"]
ENABLED, DISABLED = "544", "546"


def user_dn(cn):
    return f"CN={cn},{STAFF}"


def user(cn, login=None, **attributes):
    login = login or cn
    usual = {"sAMAccountName": login, "userPrincipalName": f"{login}@{REALM}", "userAccountControl": ENABLED}
    return entry(user_dn(cn), objectClass="user", **{**usual, **attributes})


def team(cn, members, under=TEAMS):
    return entry(f"CN={cn},{under}", objectClass="group", sAMAccountName=cn, member=members)


LDIF = [
    unit(STAFF),
    unit(TEAMS),
    user("ann", **{"msDS-PhoneticFirstName": "アン", "thumbnailPhoto": b"\xff\xd8"}),
    user("disabled", userAccountControl=DISABLED),
    user("expired", accountExpires="130000000000000000"),
    user("expiring", accountExpires="190000000000000000"),
    user("Doe\\, Jöe", "joe", accountExpires="0"),
    entry(user_dn("desk"), objectClass="computer", sAMAccountName="desk$"),
    entry(user_dn("supplier"), objectClass="contact"),
    team("everyone-here", [user_dn(cn) for cn in [*LOGINS, "desk", "supplier"]]),
    team("hidden", [user_dn("ann")], under=f"CN=Users,{DOMAIN}"),
    team("wide", [f"CN=hidden,CN=Users,{DOMAIN}", f"CN=Domain Users,CN=Users,{DOMAIN}"]),
    team("empty", []),
]


@pytest.fixture(scope="module")
def samba(tmp_path_factory):
    with Samba(tmp_path_factory.mktemp("samba")) as server:
        server.modify("".join(LDIF))
        yield server


def by_login(settings, *names):
    return {one.fields["samaccountname"][0]: one for one in read_users(settings, "samaccountname", *names)}


def test_the_domain_root_gives_people_only_and_its_references_are_harmless(samba):
    active = {login: one.active for login, one in by_login(samba.settings(page_size=2)).items()}
    assert active == {"syncd": True, "ann": True, "joe": True, "expiring": True, "disabled": False, "expired": False}


def test_ids_and_binary_values_are_text(samba):
    names = ("objectguid", "objectsid", "thumbnailphoto", "msds_phoneticfirstname", "uid", "memberof")
    ann = by_login(samba.settings(), *names)["ann"]
    assert ann.fields["objectguid"] == [ann.key] == [str(UUID(ann.key))]
    assert re.fullmatch(r"S-1-5-21(-\d+){4}", ann.fields["objectsid"][0])
    assert (ann.fields["thumbnailphoto"], ann.fields["uid"]) == (["/9g="], [])
    assert (ann.fields["msds_phoneticfirstname"], len(ann.fields["memberof"])) == (["アン"], 2)
    for attribute in ("objectGUID", "objectSid"):  # The server reads our text as the same value.
        search = {"base": DOMAIN, "filter": f"({attribute}={ann.fields[attribute.lower()][0]})"}
        assert list(by_login(samba.settings(users=search))) == ["ann"]


def test_the_key_outlives_a_move(samba):
    samba.modify(user("mover"))
    before = by_login(samba.settings())["mover"]
    samba.modify(
        f"dn: {user_dn('mover')}\nchangetype: modrdn\nnewrdn: CN=moved\ndeleteoldrdn: 1\nnewsuperior: {TEAMS}\n"
    )
    after = by_login(samba.settings())["mover"]
    samba.modify(f"dn: {after.origin}\nchangetype: delete\n")
    assert (after.key, after.origin.startswith("CN=moved,OU=Teams")) == (before.key, True)
    assert "mover" not in by_login(samba.settings())


@pytest.mark.parametrize("page_size", [1, 2, 6, 7, 1000])
def test_members_come_whole_however_they_are_ranged(samba, page_size):
    settings = samba.settings(page_size=page_size, users={"base": STAFF}, groups={"base": TEAMS})
    groups = read_groups(settings, "samaccountname")
    people = ["ann", "disabled", "expired", "expiring", "joe"]
    assert {name: (g.members, g.subgroups, g.strangers, g.nesting_only) for name, g in groups.items()} == {
        "everyone-here": (people, [], 2, False),
        "empty": ([], [], 0, False),
        "wide": ([], ["Domain Users", "hidden"], 0, False),
        "hidden": (["ann"], [], 0, True),
        "Domain Users": (people, [], 0, True),
    }


def test_the_primary_group_counts(samba):
    groups = read_groups(samba.settings(), "samaccountname")
    assert "ann" in groups["Domain Users"].members
    assert groups["Domain Guests"].members == []


def test_the_servers_own_matching_rules_work(samba):
    chain = f"(memberOf:1.2.840.113556.1.4.1941:=CN=wide,{TEAMS})"
    assert list(by_login(samba.settings(users={"base": STAFF, "filter": chain}))) == ["ann"]


def test_an_account_that_shows_no_state_is_not_taken_for_active(samba):
    (stateless,) = read_users(samba.settings(users={"base": TEAMS, "filter": "(cn=empty)"}))
    assert isinstance(stateless, BadRecord)
    assert "userAccountControl is hidden" in stateless.message


def test_a_bind_in_clear_text_says_what_to_do(samba):
    with pytest.raises(SourceError, match=r"demands an encrypted connection.*ldaps://.*start_tls: true"):
        read_users(samba.settings(url="ldap://127.0.0.1"))
    assert read_users(samba.settings(url="ldap://127.0.0.1", start_tls=True))


def test_a_disabled_bind_account_is_named_as_such(samba):
    samba.modify(replacement(f"CN=syncd,CN=Users,{DOMAIN}", userAccountControl="514"))
    try:
        with pytest.raises(SourceError, match="the account is disabled"):
            read_users(samba.settings())
    finally:
        samba.modify(replacement(f"CN=syncd,CN=Users,{DOMAIN}", userAccountControl="512"))


def test_a_change_is_notified(samba):
    # Outside the base, where a poll would not see it.
    with watching(samba.settings(users={"base": STAFF}, groups=None, timeout="2s")) as watch:
        assert watch.next() == "changed"
        samba.modify(replacement(f"CN=empty,{TEAMS}", description="changed"))
        assert watch.next() == "changed"
