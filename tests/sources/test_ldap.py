"""Reading a real OpenLDAP: completeness, names and keys."""

from contextlib import closing
from itertools import islice
from uuid import UUID

import pytest

from syncd.connector import BadRecord, SourceError
from tests.sources.contract import SourceContract
from tests.sources.directories import contract_ldif, open_source, read_users
from tests.support.slapd import GROUPS, PEOPLE, SUFFIX, Slapd, entry, group, person, person_dn, unit

MANY = [person(f"user{number}") for number in range(1200)]
ELSEWHERE = entry(
    f"ou=branch,{PEOPLE}",
    objectClass=["referral", "extensibleObject"],
    ou="branch",
    ref=f"ldap://127.0.0.1:1/ou=branch,{PEOPLE}",
)


class Stage:
    login, given_name = "uid", "givenname"

    def __init__(self, slapd):
        self.slapd = slapd
        self.filled = False

    def fill(self, people, teams):
        if self.filled:
            for login, name in people.items():
                self.slapd.replace(person_dn(login), givenName=name)
        else:
            self.slapd.modify("".join(contract_ldif(people, teams)))
        self.filled = True

    def open(self):
        return open_source(self.slapd.settings(page_size=2))

    def damage(self):
        self.slapd.modify("".join(MANY[:10]))


class TestContract(SourceContract):
    @pytest.fixture
    def stage(self, tmp_path):
        with Slapd(tmp_path, size_limit=10) as slapd:
            yield Stage(slapd)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    everyone = group("all", [person_dn(f"user{number}") for number in range(1200)])
    with Slapd(tmp_path_factory.mktemp("large"), [*MANY, everyone]) as slapd:
        yield slapd


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    ldif = [
        person("ann", employeeNumber="007", **{"cn;lang-ja": "アン"}),
        person("bob", employeeNumber="8", description=["x", "y"]),
        unit(f"ou=guests,{SUFFIX}"),
        person("cat", dn=f"uid=cat,ou=guests,{SUFFIX}"),
    ]
    with Slapd(tmp_path_factory.mktemp("small"), ldif) as slapd:
        yield slapd


@pytest.mark.parametrize("page_size", [7, 600, 1000, 1200, 5000])
def test_paging_reads_past_the_size_limit(large, page_size):
    users = read_users(large.settings(page_size=page_size))
    assert len(users) == len({user.key for user in users}) == 1200


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("500", r"after 500 entries: size limit exceeded.*size\.prtotal=unlimited"),
        ("size.pr=100 size.prtotal=unlimited", r"administrative limit exceeded.*Lower page_size"),
        ("size.unchecked=100 size.prtotal=unlimited", "administrative limit exceeded"),
    ],
)
def test_a_servers_limit_fails_the_read(tmp_path, limit, message):
    with Slapd(tmp_path, MANY, size_limit=limit) as slapd, pytest.raises(SourceError, match=message):
        read_users(slapd.settings(page_size=200))


def test_a_server_that_dies_mid_read_fails_it(tmp_path):
    with Slapd(tmp_path, MANY) as slapd, closing(open_source(slapd.settings(page_size=50))) as source:
        users = source.read("users", frozenset())
        next(users)
        slapd.stop()
        with pytest.raises(SourceError, match="was lost"):
            list(users)


def test_groups_are_whole_after_a_read_of_users_was_given_up(large):
    with closing(open_source(large.settings(page_size=50))) as source:
        assert len(list(islice(source.read("users", frozenset()), 3))) == 3
        (everyone,) = source.read("groups", frozenset())
    assert (len(everyone.members), everyone.strangers) == (1200, 0)


def test_a_missing_base_fails_the_read(small):
    with pytest.raises(SourceError, match=r"ou=typo.*no such entry.*Check base"):
        read_users(small.settings(users={"base": [PEOPLE, f"ou=typo,{SUFFIX}"]}))


@pytest.mark.parametrize(
    "bases", [[PEOPLE, f"ou=guests,{SUFFIX}"], [PEOPLE, SUFFIX], [SUFFIX, "OU=People, DC=example, DC=com", SUFFIX]]
)
def test_several_bases_give_each_user_once(small, bases):
    users = read_users(small.settings(users={"base": bases}), "uid")
    assert sorted(user.fields["uid"][0] for user in users) == ["ann", "bob", "cat"]


def test_a_referral_fails_the_read_unless_it_is_skipped(tmp_path):
    with Slapd(tmp_path, [person("ann"), ELSEWHERE]) as slapd:
        with pytest.raises(SourceError, match=r"ldap://127.0.0.1:1/ou=branch.*skip_referrals"):
            read_users(slapd.settings())
        assert [user.origin for user in read_users(slapd.settings(skip_referrals=True))] == [person_dn("ann")]
        with pytest.raises(SourceError, match="lies on another server"):
            read_users(slapd.settings(skip_referrals=True, users={"base": f"ou=branch,{PEOPLE}"}))


def test_the_key_outlives_a_rename(tmp_path):
    with Slapd(tmp_path, person("ann")) as slapd:
        (before,) = read_users(slapd.settings())
        slapd.rename(person_dn("ann"), "uid=anna")
        (after,) = read_users(slapd.settings())
    assert after.key == before.key == str(UUID(before.key))
    assert after.fields["dn"] == [person_dn("anna")]
    assert after.raw != before.raw


def test_an_unchanged_entry_has_the_same_bytes(small):
    first, second = ([user.raw for user in read_users(small.settings(), "mail", "cn")] for _ in range(2))
    assert first == second


def test_a_configured_key_is_text_and_its_absence_hurts_one_record(small):
    settings = small.settings(users={"base": SUFFIX, "key": "employeeNumber"})
    ann, bob, cat = read_users(settings)
    assert (ann.key, bob.key) == ("007", "8")
    assert cat == BadRecord(None, cat.origin, "it has no employeeNumber, which is its key. Give it one.")
    assert open_source(settings).kinds() == {"users": "employeenumber", "groups": "automatic"}


def test_a_key_with_several_values_is_reported(small):
    _, bob = read_users(small.settings(users={"base": PEOPLE, "key": "description"}))
    assert (bob.key, "has 2 values" in bob.message) == (None, True)


def test_a_mistyped_key_fails_the_read(small):
    with pytest.raises(SourceError, match="Did you mean 'employeenumber'"):
        read_users(small.settings(users={"base": PEOPLE, "key": "employeNumber"}))


def test_aliases_and_operational_attributes_are_read_by_name(small):
    ann, _ = read_users(small.settings(), "surname", "sn", "commonname_lang_ja", "entrydn", "title")
    assert dict(ann.fields) == {
        "dn": [person_dn("ann")],
        "surname": ["Sample"],
        "sn": ["Sample"],
        "commonname_lang_ja": ["アン"],
        "entrydn": [person_dn("ann")],
        "title": [],
    }


def test_an_attribute_that_the_server_leaves_out_of_its_schema_is_read(small):
    assert [len(user.fields["entrycsn"]) for user in read_users(small.settings(page_size=1), "entrycsn")] == [1, 1]


@pytest.mark.parametrize("name", ["größe", "givennam", "mail_address", "nothing_lang_ja"])
def test_a_name_outside_the_schema_is_an_error(small, name):
    with pytest.raises(SourceError, match=f"has no field '{name}'"):
        read_users(small.settings(), name)


def test_member_of_is_read_by_name(tmp_path):
    with Slapd(tmp_path, person("ann"), global_lines="moduleload memberof", database_lines="overlay memberof") as slapd:
        slapd.modify(group("staff", [person_dn("ann")]))
        (ann,) = read_users(slapd.settings(), "memberof")
    assert ann.fields["memberof"] == [f"cn=staff,{GROUPS}"]


def test_without_a_schema_a_name_must_occur_in_some_entry(tmp_path):
    hidden = 'access to dn.base="cn=Subschema" by * none\naccess to dn.base="" by * read'
    with Slapd(tmp_path, [person("ann"), person("bob", title="Chef")], global_lines=hidden) as slapd:
        users = read_users(slapd.settings(), "title", "givenname")
        assert [user.fields["title"] for user in users] == [[], ["Chef"]]
        with pytest.raises(SourceError, match="has no field 'roomnumber'"):
            read_users(slapd.settings(), "roomnumber")


def test_a_hidden_id_is_reported_and_never_replaced_by_the_dn(tmp_path):
    with Slapd(tmp_path, person("ann"), database_lines="access to attrs=entryUUID by * none") as slapd:
        (ann,) = read_users(slapd.settings())
    assert (ann.key, "shows no id" in ann.message) == (None, True)


def test_nested_groups_are_found_by_an_account_that_cannot_see_the_suffix(tmp_path):
    inner = f"cn=inner,ou=other,{SUFFIX}"
    ldif = [person("ann"), unit(f"ou=other,{SUFFIX}"), group("inner", [person_dn("ann")], dn=inner)]
    ldif.append(group("outer", [inner, f"cn=x,ou=gone,{SUFFIX}"]))
    with (
        Slapd(tmp_path, ldif, database_lines=f'access to dn.base="{SUFFIX}" by * none') as slapd,
        closing(open_source(slapd.settings())) as source,
    ):
        outer, found = source.read("groups", frozenset())
    assert (outer.subgroups, outer.strangers, len(found.members)) == ([found.key], 1, 1)


def test_strangers_cost_one_search_between_them(tmp_path):
    searches = "cn=Search,cn=Operations,cn=Monitor"
    ldif = [person("ann"), group("many", [person_dn(f"gone{number}") for number in range(300)])]
    monitored = "access to * by self read by anonymous auth by users read\ndatabase monitor"
    with Slapd(tmp_path, ldif, database_lines=monitored) as slapd:
        with closing(open_source(slapd.settings())) as source:
            (many,) = source.read("groups", frozenset())
        counter = slapd.settings(users={"base": searches, "filter": "(objectClass=*)", "key": "dn"})
        (counts,) = read_users(counter, "monitoropinitiated")
    assert many.strangers == 300
    assert int(counts.fields["monitoropinitiated"][0]) < 10
