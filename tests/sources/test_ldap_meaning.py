"""What entries mean. Each test runs against a live OpenLDAP and against its export."""

import base64
from contextlib import closing
from functools import partial

import pytest
from jinja2 import Environment, meta

from syncd.connector import BadRecord, field_name
from tests.sources.directories import open_source, read_groups, read_users
from tests.support.slapd import GROUPS, PEOPLE, SUFFIX, Slapd, entry, group, group_dn, person, person_dn, unit

# Other servers' attributes as plain text, under the OID arc for examples.
FOREIGN = (
    "nsAccountLock nsUniqueId ipaUniqueID krbPrincipalExpiration userAccountControl accountExpires "
    "pwdAccountLockedTime pwdStartTime pwdEndTime msDS-UserAccountDisabled"
)
SCHEMA = "".join(
    f"attributetype ( 2.999.{number} NAME '{name}' SYNTAX 1.3.6.1.4.1.1466.115.121.1.15 )\n"
    for number, name in enumerate(FOREIGN.split())
)
MARKED = [
    *(("userAccountControl", value, True) for value in ("512", "66048")),
    *(("userAccountControl", value, False) for value in ("514", "66050")),
    *(("accountExpires", value, True) for value in ("0", "9223372036854775807", "190000000000000000")),
    ("accountExpires", "130000000000000000", False),
    ("msDS-UserAccountDisabled", "TRUE", False),
    *(("nsAccountLock", value, False) for value in ("TRUE", "true")),
    ("nsAccountLock", "false", True),
    ("krbPrincipalExpiration", "20200101000000Z", False),
    ("krbPrincipalExpiration", "22000101000000Z", True),
    ("pwdAccountLockedTime", "000001010000Z", False),
    ("pwdAccountLockedTime", "20200101000000Z", True),
    ("pwdStartTime", "2200010100+0130", False),
    ("pwdStartTime", "000001010000Z", True),
    ("pwdEndTime", "20200101120000.0Z", False),
    *(("shadowExpire", value, True) for value in ("-1", "0", "99999")),
    *(("shadowExpire", value, False) for value in ("1", "18000")),
]
ODD, OTHER = f"ou=odd,{SUFFIX}", f"ou=other,{SUFFIX}"
DOE = f"cn=Doe\\, Jöe+uid=joe,{PEOPLE}"
PHOTO = b"\xff\xd8\xff\x00sample"
POSER = b"\x30\x11\x04\x09entryUUID\x31\x04\x04\x02me member;range=0-1"
POSIX = {"objectClass": ["inetOrgPerson", "posixAccount"], "uidNumber": "1", "homeDirectory": "/"}


def odd(uid, **attributes):
    return person(uid, f"uid={uid},{ODD}", objectClass=["inetOrgPerson", "extensibleObject"], **attributes)


LDIF = [
    person("ann", givenName="Ann", title="Head  of Sales", jpegPhoto=PHOTO, **{"cn;lang-ja": "アン"}),
    person("bob", mail=["z@example.com", "b@example.com"], manager="UID=Ann, OU=People, DC=example, DC=com"),
    person("joe", DOE, cn="Doe, Jöe", description=POSER, title="a*b (c)"),
    person("pam", gidNumber="500", **POSIX),
    person("pat", gidNumber="90", **POSIX),
    unit(ODD),
    *(odd(f"marked{number}", **{name: value}) for number, (name, value, _) in enumerate(MARKED)),
    odd("garbled", userAccountControl="yes"),
    odd("garbled-and-locked", userAccountControl="yes", nsAccountLock="true"),
    odd("ds", nsUniqueId="0a0a0a0a-0b0b0b0b-0c0c0c0c-0d0d0d0d"),
    odd("ipa", nsUniqueId="1a0a0a0a-0b0b0b0b-0c0c0c0c-0d0d0d0d", ipaUniqueID="sample-ipa-id"),
    group("spelled", ["UID=ANN , ou=People,dc=Example,dc=com", f"uid=joe+CN=doe\\2c  j\\c3\\b6e,{PEOPLE}"]),
    group("strangers", [person_dn("ann"), person_dn("gone"), f"uid=ds,{ODD}", "cn=dummy", ""]),
    group("itself", [group_dn("itself")]),
    entry(
        group_dn("unique"),
        objectClass="groupOfUniqueNames",
        cn=["another name", "unique"],
        uniqueMember=[person_dn("ann") + "#'0101'B", person_dn("bob")],
    ),
    entry(group_dn("posix"), objectClass="posixGroup", cn="posix", gidNumber="500", memberUid=["ann", "BOB", "x"]),
    group("yin", [group_dn("YANG"), person_dn("ann")]),
    group("yang", [group_dn("yin"), f"cn=outside,{OTHER}"]),
    unit(OTHER),
    group("outside", [person_dn("bob"), f"cn=deeper,{OTHER}"], dn=f"cn=outside,{OTHER}"),
    group("deeper", [person_dn("pat"), group_dn("yin"), f"cn=outside,{OTHER}"], dn=f"cn=deeper,{OTHER}"),
    group("unrelated", [person_dn("bob")], dn=f"cn=unrelated,{OTHER}"),
]


@pytest.fixture(scope="module")
def slapd(tmp_path_factory):
    with Slapd(tmp_path_factory.mktemp("meaning"), LDIF, global_lines=SCHEMA) as server:
        yield server


@pytest.fixture(scope="module", params=["ldap", "ldif"])
def settings(request, slapd):
    path = slapd.folder / "export.ldif"
    path.write_text(slapd.export())
    source = slapd.settings() if request.param == "ldap" else {"type": "ldif", "path": path}
    return partial(dict, source, users={"base": PEOPLE}, groups={"base": GROUPS})


@pytest.fixture(scope="module")
def groups(settings):
    return read_groups(settings())


@pytest.fixture(scope="module")
def odd_users(settings):
    return {user.origin.split(",")[0][4:]: user for user in read_users(settings(users={"base": ODD}))}


def test_disabled_and_expired_markers(odd_users):
    assert [(*case[:2], odd_users[f"marked{n}"].active) for n, case in enumerate(MARKED)] == MARKED


def test_a_marker_that_makes_no_sense_is_reported_unless_another_settles_it(odd_users):
    assert isinstance(odd_users["garbled"], BadRecord)
    assert odd_users["garbled"].key
    assert "userAccountControl is 'yes'" in odd_users["garbled"].message
    assert odd_users["garbled-and-locked"].active is False


def test_the_ids_of_389_and_freeipa(odd_users):
    assert odd_users["ds"].key == "0a0a0a0a-0b0b0b0b-0c0c0c0c-0d0d0d0d"
    assert odd_users["ipa"].key == "sample-ipa-id"


def test_values_are_sorted_text(settings):
    ann, bob, joe, *_ = read_users(settings(), "cn", "cn_lang_ja", "jpegphoto", "mail", "description", "entryuuid")
    assert (ann.fields["cn"], ann.fields["cn_lang_ja"]) == (["ann"], ["アン"])
    assert ann.fields["jpegphoto"] == [base64.b64encode(PHOTO).decode()]
    assert bob.fields["mail"] == ["b@example.com", "z@example.com"]
    assert joe.fields["description"] == [POSER.decode()]
    assert [joe.key] == joe.fields["entryuuid"] != ["me"]


def test_a_manager_is_found_by_dn_or_key(settings):
    with closing(open_source(settings())) as source:
        ann, bob, *_ = source.read("users", frozenset({"manager"}))
        assert source.key_of(bob.fields["manager"][0]) == source.key_of(ann.key) == ann.key
        assert source.key_of("uid=ANN,ou=people, dc=example,dc=com") == ann.key
        assert source.key_of(person_dn("gone")) is source.key_of("nonsense") is None


def test_the_usual_mapping_reads_only_names_that_are_allowed(settings):
    with closing(open_source(settings())) as source:
        for kind, expected in {
            "users": ["ann", "Ann", "Sample", "ann", "ann@example.com"],
            "groups": ["spelled"],
        }.items():
            templates = list(source.usual_map(kind).values())
            names = meta.find_undeclared_variables(Environment().parse(" ".join(templates)))
            first, *_ = source.read(kind, frozenset(map(field_name, names)))
            values = {name: "".join(first.fields[field_name(name)]) for name in names}
            assert [Environment().from_string(text).render(values) for text in templates] == expected


def test_member_dns_compare_as_ldap_compares_them(groups):
    assert (groups["spelled"].members, groups["spelled"].strangers) == (["ann", "joe"], 0)


def test_members_that_are_gone_or_out_of_scope_are_counted(groups):
    assert (groups["strangers"].members, groups["strangers"].strangers) == (["ann"], 3)


def test_a_group_that_holds_only_itself_is_empty(groups):
    assert (groups["itself"].members, groups["itself"].subgroups, groups["itself"].strangers) == ([], [], 0)


def test_unique_members_and_the_name_in_the_dn(groups):
    assert groups["unique"].members == ["ann", "bob"]
    assert groups["unique"].fields["name"] == ["unique"]


def test_posix_members_are_exact_logins_and_users_with_its_number(groups):
    assert (groups["posix"].members, groups["posix"].strangers) == (["ann", "pam"], 2)


def test_nesting_is_followed_through_cycles_and_outside_the_base(groups):
    shape = {
        name: (one.members, one.subgroups, one.nesting_only, one.strangers)
        for name, one in groups.items()
        if one.subgroups or one.nesting_only
    }
    assert shape == {
        "yin": (["ann"], ["yang"], False, 0),
        "yang": ([], ["outside", "yin"], False, 0),
        "outside": (["bob"], ["deeper"], True, 0),
        "deeper": (["pat"], ["outside", "yin"], True, 0),
    }


def test_nesting_is_followed_outside_the_filter(settings):
    groups = read_groups(settings(groups={"base": GROUPS, "filter": "(cn=yin)"}))
    assert {name for name, one in groups.items() if one.nesting_only} == {"yang", "outside", "deeper"}


@pytest.mark.parametrize(
    ("text", "logins"),
    [
        ("uid=ANN", "ann"),
        ("(&\n (objectClass=person)\n (!(objectClass=posixAccount))\n)", "ann bob joe"),
        ("(|(uid=bob)(title=head of sales))", "ann bob"),
        ("(title=*)", "ann joe"),
        ("(uid=pa*)", "pam pat"),
        ("(mail=*a*@*.COM)", "ann pam pat"),
        ("(uid=bo*ob)", ""),
        (r"(title=a\2ab \28c\29)", "joe"),
        ("(cn=*JÖE)", "joe"),
        ("(gidNumber>=100)", "pam"),
        ("(gidNumber<=100)", "pat"),
        ("(gidNumber:1.2.840.113556.1.4.803:=6)", ""),
        ("(gidNumber:1.2.840.113556.1.4.804:=2)", "pat"),
        ("(uid:caseExactMatch:=ANN)", ""),
        ("(&(uid=ann)(ou:dn:=People))", "ann"),
        ("(manager=uid=ann,ou=people,dc=example,dc=com)", "bob"),
    ],
)
def test_filters(settings, text, logins):
    users = read_users(settings(users={"base": PEOPLE, "filter": text}), "uid")
    assert sorted(user.fields["uid"][0] for user in users) == logins.split()
