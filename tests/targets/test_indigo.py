import pytest

from tests.doubles.indigo import IndigoDouble
from tests.doubles.oracle import OracleDouble
from tests.support.site import crowd, person

U = "urn:indigo-dc:scim:schemas:IndigoUser"
SHOWS_ALL = {"include_authorities": True, "include_managed_groups": True, "include_attributes": ["site"]}


def test_a_rename_that_it_accepts_and_does_not_make_is_reported(make_site):
    site = make_site(IndigoDouble())
    site.load(crowd(1))
    site.people["1"]["login"] = "Not-Lower-Case"
    for _ in range(2):
        assert "accepted the change of userName, and did not make it" in site.run(code=1).errors["1"]
    assert list(site.server.users()) == ["u1"]


def test_nested_groups(make_site):
    site = make_site(IndigoDouble())
    site.load({"1": person("ann", teams="lab/ops/night|lab/ops"), "2": person("bob", teams="lab")})
    assert site.server.groups() == {"lab": {"ann", "bob"}, "lab/ops": {"ann"}, "lab/ops/night": {"ann"}}
    assert site("reconcile", "--json").job["drift"] == []
    site.people["1"]["teams"] = ""
    site.run()
    assert site.server.groups() == {"lab": {"bob"}}


@pytest.mark.parametrize("options", [{}, SHOWS_ALL], ids=["hidden from SCIM", "shown by SCIM"])
def test_the_extension_is_written_through_both_apis(make_site, options):
    site = make_site(IndigoDouble(**options))
    site.map |= {
        "oidcIds": [{"issuer": "https://op.example.com", "subject": "{{ subject }}"}],
        "endTime": "{{ ends | date }}",
        "authorities": "{{ roles | split }}",
        "attributes.site": "{{ place }}",
        "managedGroups": "{{ leads | split }}",
    }

    def held():
        source = {"type": "scim", **site.server.target_settings(site.front.origin)}
        names = {"a": "all.oidcIds.subject", "b": "endTime[:10]", "c": "'ROLE_ADMIN' in all.authorities"}
        names |= {"d": "attributes.site", "e": "all.managedGroups.display"}
        mapping = {"userName": "{{ userName }}"} | {name: f"{{{{ {text} }}}}" for name, text in names.items()}
        reader = make_site()
        reader.config["sources"]["hr"], reader.users["map"] = source, mapping
        return [reader("preview", "staff").lines[0].get(name) for name in names]

    row = person("ann", teams="ops", subject="s1", ends="31.01.2090", roles="ROLE_ADMIN", place="north", leads="ops")
    site.load({"1": row})
    assert held() == [["s1"], "2090-01-31", True, "north", ["ops"]]
    assert site("reconcile", "--json").job["drift"] == []
    row |= {"subject": "s2", "ends": "", "roles": "", "place": "", "leads": ""}
    site.run()
    assert held() == [["s2"], None, False, None, None]
    site.assert_quiet()


def test_get_me_and_a_filter_that_the_server_ignores(make_site):
    site = make_site(IndigoDouble())
    site.load(crowd(3))
    assert [user["userName"] for user in site("get", "app", "Users", "--filter", 'userName eq "u2"').lines] == ["u2"]
    assert "No user linked" in site("get", "app", "Me", code=1).err
    site.target["auth"] = {"bearer": site.server.user_token("u3")}
    assert site("get", "app", "Me").json["userName"] == "u3"


def test_indigo_feeds_oracle(make_site):
    indigo, site = make_site(IndigoDouble(active_as_string=True)), make_site(OracleDouble())
    indigo.map["authorities"] = "{{ title }}"
    indigo.load(crowd(3, title="ROLE_ADMIN", teams="ops") | {"4": person("plain", teams="ops")})
    indigo.server.set_end_time("u1", "2020-01-01T00:00:00.000Z")
    indigo.server.set_active("u2", False)
    site.config["sources"]["hr"] = {"type": "scim", **indigo.server.target_settings(indigo.front.origin)}
    site.job["users"] = {"where": "'ROLE_ADMIN' in all.authorities"}
    site.run()
    assert {name: user["active"] for name, user in site.server.users().items()} == {
        "u1": False,
        "u2": False,
        "u3": True,
    }
    assert site.server.groups() == {"ops": {"u1", "u2", "u3"}}
