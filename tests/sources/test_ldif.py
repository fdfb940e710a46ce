"""LDIF files as tools write them, and as they break."""

import base64
import itertools
import os
import re
import subprocess
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from syncd.connector import SourceError
from tests.sources.contract import SourceContract
from tests.sources.directories import contract_ldif, open_source, read_groups, read_users, watching
from tests.support.machine import program
from tests.support.slapd import BIND_DN, GROUPS, PASSWORD, PEOPLE, SKELETON, Slapd, entry, group, person

CLEAN = f"dn: uid=zoe,{PEOPLE}\nobjectClass: inetOrgPerson\nuid: zoe\ngivenName: Zoë\n\n{person('ann')}"


class Stage:
    login, given_name = "uid", "givenname"

    def __init__(self, folder):
        self.path = folder / "dump.ldif"
        self.settings = {"type": "ldif", "path": self.path, "users": {"base": PEOPLE}, "groups": {"base": GROUPS}}

    def write(self, content, **changes):
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        os.utime(self.path, (0, 0))  # A read waits for a file that is brand new to settle.
        return {**self.settings, **changes}

    def fill(self, people, teams):
        self.write(SKELETON + "".join(contract_ldif(people, teams)))

    def open(self):
        return open_source(self.settings)

    def damage(self):
        self.write(self.path.read_text().partition("uid: zoe")[0] + "uid: z")


@pytest.fixture
def stage(tmp_path):
    return Stage(tmp_path)


class TestContract(SourceContract):
    pass


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN[:-1],
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"version: 1\n{CLEAN}",
        f"\n\nversion: 1\n\n# a comment\n that is folded\n\n \n{CLEAN}\n\n  ",
        CLEAN.replace("uid: zoe", "# within\nUID:zoe"),
        CLEAN.encode().replace(b"\xc3", b"\xc3\n "),
        CLEAN.replace("givenName: Zoë", "givenName:: Wm\n /Dqw==\ngivenName:"),
        CLEAN.replace(f"dn: uid=zoe,{PEOPLE}", f"dn:: {base64.b64encode(f'UID=Zoe, {PEOPLE}'.encode()).decode()}"),
        CLEAN.replace("objectClass", "changetype: add\nobjectClass"),
        CLEAN + person("zoe", dn=f"uid=zoe\\0ADEL:1,{PEOPLE}", isDeleted="TRUE"),
    ],
    ids=itertools.count(),
)
def test_every_spelling_gives_the_same_users(stage, content):
    users = read_users(stage.write(content), "uid", "givenname")
    assert [(user.key, user.fields["uid"], user.fields["givenname"]) for user in users] == [
        (f"uid=zoe,{PEOPLE}", ["zoe"], ["Zoë"]),
        (f"uid=ann,{PEOPLE}", ["ann"], []),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no entry at or under ou=people"),
        (CLEAN.replace("people", "staff"), "It holds, for one, uid=ann,ou=staff"),
        (person("bob", entryUUID="1") + person("ann")[:-1], "cut short: only its last entry"),
        (CLEAN[:-5], "line 11: the file stops in the middle of a line"),
        (f"{CLEAN}dn: uid=x,{PEOPLE}\n", "line 13: this entry has no attributes"),
        (CLEAN.encode("utf-16")[:-1], "cut-off UTF-16"),
        (CLEAN.encode("cp1252"), "line 4: the value of givenname is not UTF-8"),
        (CLEAN.replace(": Zoë", ":: Wm/Dq"), "line 4: the base64 value of givenname is damaged"),
        (CLEAN.replace(": Zoë", ":< file:///sample.txt"), "line 4: .*never opens"),
        (CLEAN.replace("\n\n", "\n"), "line 5: a second dn"),
        (CLEAN.replace("uid: zoe", "\nuid: zoe"), "line 4: an entry must start with dn"),
        (CLEAN.replace("dn: uid=zoe", "dn: zoe"), "line 1: this is not a DN"),
        ("name,mail\nann,ann@example.com\n", "line 1: this is not LDIF"),
        (f"dn: uid=a,{PEOPLE}\nchangetype: modify\nadd: cn\ncn: a\n-\n", "line 2: this is a list of changes"),
        (CLEAN + group("big", **{"member;range=0-1499": "cn=a"}), "line 13: .*only a part of its values"),
        (f"{CLEAN}ref: ldap://child.example.com/dc=child,{PEOPLE}\n", "skip_referrals"),
        (CLEAN + entry(f"ou=x,{PEOPLE}", objectClass="referral", ref="ldap://b.example.com/o=b"), "skip_referrals"),
    ],
    ids=itertools.count(),
)
def test_a_file_that_may_hide_users_is_refused(stage, content, message):
    with pytest.raises(SourceError, match=message):
        read_users(stage.write(content))


def test_limits(stage):
    with pytest.raises(SourceError, match="max_age"):
        read_users(stage.write(CLEAN, max_age="1d"))
    for size, message in ((129 << 20, "over the limit of 128 MiB"), (1 << 30, "over the limit of 1 GB")):
        os.truncate(stage.path, size)
        with pytest.raises(SourceError, match=message):
            read_users(stage.settings)


def test_a_missing_file_is_named(stage):
    with pytest.raises(SourceError, match=r"cannot read .*dump\.ldif"):
        read_users(stage.settings)


def test_ldapsearch_output_counts_only_with_its_final_success(stage, tmp_path):
    with Slapd(tmp_path / "slapd", [person(f"user{number}") for number in range(5)]) as slapd:

        def export(*options):
            command = [program("ldapsearch", "ldap-utils"), "-x", "-H", slapd.url, "-D", BIND_DN, "-w", PASSWORD]
            return subprocess.run([*command, "-b", PEOPLE, *options], capture_output=True, check=False).stdout

        for options in ([], ["-LLL"], ["-E", "pr=2/noprompt"], ["-L", "-E", "pr=2/noprompt"]):
            assert len(read_users(stage.write(export(*options)))) == 5
        with pytest.raises(SourceError, match="Size limit exceeded"):
            read_users(stage.write(export("-z", "3")))
        paged = export("-E", "pr=2/noprompt")
    for cut in re.finditer(b"\n", paged[: paged.rindex(b"result: 0")]):
        with pytest.raises(SourceError):
            read_users(stage.write(paged[: cut.end()]))


def test_an_active_directory_export(stage):
    def sid(domain, last):
        return bytes([1, 3, 0, 0, 0, 0, 0, 5]) + b"".join(n.to_bytes(4, "little") for n in (21, domain, last))

    def user(cn, **attributes):
        category = "CN=Person,CN=Schema,CN=Configuration,DC=example,DC=com"
        return entry(f"CN={cn},{PEOPLE}", objectClass="user", objectCategory=category, cn=cn, **attributes)

    content = [
        user("ann", objectGUID=bytes(range(16)), objectSid=sid(1, 1100), primaryGroupID="513"),
        user("of another domain", objectSid=sid(2, 1100), primaryGroupID="513"),
        user("without a sid", primaryGroupID="513"),
        user("bob"),
        user("cat"),
        entry(
            f"CN=Domain Users,{GROUPS}",
            objectClass="group",
            objectSid=sid(1, 513),
            **{"member;range=0-0": f"cn=bob,{PEOPLE}", "member;range=1-*": f"cn=cat,{PEOPLE}"},
        ),
        "ref: ldap://example.com/DC=ForestDnsZones,DC=example,DC=com\n",
    ]
    people = {"base": "dc=example,dc=com", "filter": "(&(objectCategory=person)(objectClass=user))"}
    source = stage.write("".join(content), users=people)
    ann, *_ = read_users(source, "objectsid")
    assert (ann.key, ann.fields["objectsid"]) == ("03020100-0504-0706-0809-0a0b0c0d0e0f", ["S-1-5-21-1-1100"])
    assert read_groups(source, "cn")["Domain Users"].members == ["ann", "bob", "cat", "without a sid"]


def test_a_certificate_is_read_with_or_without_its_option(stage):
    source = stage.write(person("ann", **{"userCertificate;binary": b"0abc"}))
    (ann,) = read_users(source, "usercertificate", "usercertificate_binary")
    assert ann.fields["usercertificate"] == ann.fields["usercertificate_binary"] == ["MGFiYw=="]


def test_a_rule_that_needs_a_server_is_refused_in_the_settings(stage):
    chain = "(memberOf:1.2.840.113556.1.4.1941:=cn=a)"
    with pytest.raises(ValidationError, match="only a live server"):
        open_source({**stage.settings, "users": {"base": PEOPLE, "filter": chain}})


def test_damage_never_escapes_as_another_error(stage):
    whole = (SKELETON + CLEAN + group("staff", [f"uid=zoe,{PEOPLE}"])).encode()

    @settings(derandomize=True, deadline=None, max_examples=300, database=None)
    @given(st.integers(0, len(whole)), st.integers(0, 9), st.sampled_from([*":\n \\#<=,;+\0ÿ", "::", "\n\n"]))
    def read(at, cut, text):
        source = open_source(stage.write(whole[:at] + text.encode("latin-1") + whole[at + cut :]))
        with closing(source), suppress(SourceError):
            assert len([dict(user.fields) for user in source.read("users", frozenset({"uid"}))]) <= 2
            assert len(list(source.read("groups", frozenset()))) <= 1

    read()


def test_a_rewritten_file_is_noticed(stage):
    with watching(stage.write(CLEAN)) as watch:
        assert watch.next() == "changed"
        stage.path.write_text(CLEAN + person("bob"))
        assert watch.next() == "changed"


@pytest.mark.parametrize(
    ("url", "members"),
    [
        (f"ldap:///{PEOPLE}??sub?(givenName=Zo%C3%AB)", ["zoe"]),
        (f"ldap:///{PEOPLE}??one?(uid=*)", ["ann", "zoe"]),
        (f"ldap:///uid=ann,{PEOPLE}", ["ann"]),
        (f"ldap:///{PEOPLE}??sub?(carLicense=x)", "no entry of the export has carLicense"),
        (f"ldap://elsewhere.example.com/{PEOPLE}??sub", "another server"),
    ],
)
def test_a_member_url_is_followed_or_its_group_is_bad(tmp_path, url, members):
    dynamic = entry(f"cn=cooks,{GROUPS}", objectClass="groupOfURLs", cn="cooks", memberURL=url)
    groups = {"base": GROUPS, "filter": "(objectClass=groupOfURLs)"}
    with closing(open_source(Stage(tmp_path).write(SKELETON + CLEAN + dynamic, groups=groups))) as source:
        logins = {user.key: user.fields["uid"][0] for user in source.read("users", frozenset({"uid"}))}
        [found] = source.read("groups", frozenset())
    assert members in found.message if isinstance(members, str) else sorted(map(logins.get, found.members)) == members


@pytest.mark.parametrize(
    ("condition", "inner"), [("(!(cn=cooks))", 0), ("(cn=all)", 1), ("(&(objectClass=groupOfNames)(!(cn=x)))", 1)]
)
def test_a_member_url_takes_in_no_group_that_fits_it_by_chance(tmp_path, condition, inner):
    url = f"ldap:///{GROUPS}??sub?{condition}"
    dynamic = entry(f"cn=cooks,{GROUPS}", objectClass="groupOfURLs", cn="cooks", memberURL=url)
    dynamic += entry(f"cn=all,{GROUPS}", objectClass="groupOfNames", cn="all", member=f"uid=zoe,{PEOPLE}")
    groups = {"base": GROUPS, "filter": "(cn=*)"}
    with closing(open_source(Stage(tmp_path).write(SKELETON + CLEAN + dynamic, groups=groups))) as source:
        list(source.read("users", frozenset()))
        found = {group.name: group for group in source.read("groups", frozenset())}
    assert len(found) > 1
    assert len(found["cooks"].subgroups) == inner
