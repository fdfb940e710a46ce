import pytest

from tests.doubles.soffid import SoffidDouble
from tests.support.site import crowd, write_table


@pytest.fixture
def site(make_site):
    site = make_site(SoffidDouble(max_page=3))
    site.map |= {"userType": "I", "primaryGroup": "world"}
    return site


@pytest.fixture
def zones(site):
    site.config["sources"]["hr"] = {"type": "csv", "resources": {"zones": {"path": "zones.csv", "key": "code"}}}
    mapping = {
        "domainName": "Zone",
        "externalCodeDomain": "Operation",
        "value": "{{ code }}",
        "description": "{{ label }}",
    }
    resource = {"type": "DomainValue", "match": ["domainName", "externalCodeDomain", "value"], "map": mapping}
    site.config["jobs"]["staff"] = {"source": "hr", "target": "app", "resources": {"zones": resource}}

    def export(**labels):
        write_table(site.folder / "zones.csv", [{"code": code, "label": label} for code, label in labels.items()])

    return export


def held(site):
    return {found["value"]: found["description"] for found in site.server.documents("DomainValue")}


@pytest.mark.parametrize("update", ["patch", "put"])
def test_domain_values_follow_a_csv(site, zones, update):
    site.target["quirks"] = {"update": update}
    site.server.add_domain_value("north", "Old text")
    site.server.add_domain_value("foreign", "Not ours")
    zones(north="North", south="South", east="East")
    assert site.run().counts == {"create": 2, "adopt": 1}
    site.assert_quiet()
    zones(north="North", south="Far south")
    run = site.run().run
    assert [request.method for request in site.front.writes()] == [update.upper(), "DELETE"]
    assert held(site) == {"north": "North", "south": "Far south", "foreign": "Not ours"}
    site("undo", run, "--yes")
    assert held(site) == {"north": "North", "south": "South", "east": "East", "foreign": "Not ours"}


def test_domain_values_are_guarded_and_can_be_read(site, zones):
    zones(**{code: code for code in "abcdefg"})
    site.run()
    assert len(site("get", "app", "DomainValue").lines) == 7
    [found] = site("get", "app", "DomainValue", "--filter", 'value eq "c"').lines
    assert site("get", "app", f"DomainValue/{found['id']}").json == found
    zones(a="a")
    assert "6 of 7 zones would be deleted" in site.run(code=3).job["held"][0]


def test_its_errors_are_not_retried_as_server_faults(site):
    site.map["userType"] = "unknown"
    site.people = crowd(1)
    assert "400" in site.run(code=1).errors["1"]
    assert len(site.front.writes()) == 1


def test_a_missing_required_attribute_is_a_config_error(site):
    del site.map["primaryGroup"]
    assert "needs primaryGroup" in site.run(code=2).err


def test_a_membership_that_exists_twice_ends_whole(site):
    site.load(crowd(2, teams="ops"))
    site.server.add_member("ops", "u1")
    site.people["1"]["teams"] = ""
    site.run()
    assert site.server.groups() == {"ops": {"u2"}}
