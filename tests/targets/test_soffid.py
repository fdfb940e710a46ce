import pytest

from tests.doubles.soffid import SoffidDouble
from tests.support.http import lose_reply, refuse
from tests.support.site import EMAIL, crowd, person, write_table


@pytest.fixture
def site(make_site):
    site = make_site(SoffidDouble(max_page=3, value_domains=[("Operation", "Zone"), ("Billing", "Region")]))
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


def test_the_same_value_in_other_domains_is_left_alone(site, zones):
    for _ in range(4):
        site.server.add_domain_value("north", "Theirs", "Region", "Billing")
    site.server.add_domain_value("north", "Old text")
    zones(north="North", south="South")
    assert site.run().counts == {"adopt": 1, "create": 1}
    assert [one["description"] for one in site.server.domain_values()] == [*["Theirs"] * 4, "North", "South"]


def test_users_whom_the_account_may_not_see_do_not_break_a_listing(site):
    for number in range(4):
        site.server.add_user(f"admin{number}", "Admin", "Sample", f"admin{number}@example.com")
        site.server.hidden.add(f"admin{number}")
    site.load(crowd(8))
    site.server.set_active("u8", False)
    drift = site("reconcile", "--json", code=4).job["drift"]
    assert [(one["kind"], one["name"]) for one in drift] == [("changed", "u8"), ("unmanaged", "world")]


def test_a_hidden_leaver_is_not_taken_for_gone(site):
    site.load(crowd(3))
    site.server.hidden.add("u1")
    del site.people["1"]
    result = site.run(code=1)
    assert "hides it from syncd's account" in result.out + result.err
    assert result.keeping_access == {"u1"}
    site.server.hidden.clear()
    site.run()
    assert site.server.users()["u1"]["active"] is False


@pytest.fixture
def reader(site, make_site):
    reader = make_site()
    reader.config["sources"]["hr"] = {"type": "scim", **site.server.target_settings(site.front.origin)}
    reader.config["jobs"]["staff"] = {"source": "hr", "users": {}}
    return reader


def test_a_source_reads_past_the_pages_that_its_filter_empties(site, reader):
    site.load(crowd(10))
    for number in (2, 4, 5, 6):
        site.server.set_active(f"u{number}", False)
    reader.config["sources"]["hr"]["users"] = {"filter": "active eq true"}
    expected = {"u1", "u3", "u7", "u8", "u9", "u10"}
    assert {user["userName"] for user in reader("preview", "staff").lines} == expected
    assert {user["userName"] for user in site("get", "app", "User", "--filter", "active eq true").lines} == expected


def test_a_list_that_shifts_between_pages_skips_nobody(site, reader):
    site.load(crowd(10))
    first, second, *others = site.server.users()

    def delete_two(_request, forward):
        site.server.delete_user(first)
        site.server.delete_user(second)
        return forward()

    site.front.on(delete_two, "GET", "/User", skip=2, times=1)
    assert {user["userName"] for user in reader("preview", "staff").lines} >= set(others)


def test_what_soffid_cannot_hold_is_refused_before_it_is_sent(site, zones):
    zones(**{"x" * 31: "Long code", "long": "y" * 51, "bare": "", "z" * 30: "y" * 50})
    errors = site.run(code=1).errors
    assert "its value has 31 characters, and Soffid holds 30" in errors["x" * 31]
    assert "its description has 51 characters, and Soffid holds 50" in errors["long"]
    assert "needs a description" in errors["bare"]
    assert (len(site.front.writes()), held(site)) == (1, {"z" * 30: "y" * 50})
    zones(**{"z" * 30: ""})
    assert "needs a description" in site.run(code=1).errors["z" * 30]
    assert site.front.writes() == []


def test_a_plan_warns_of_a_description_that_is_not_mapped(site, zones):
    del site.config["jobs"]["staff"]["resources"]["zones"]["map"]["description"]
    zones(north="North")
    assert "needs a description" in " ".join(site("plan", "--json", code=None).job["notices"])


def test_a_name_that_is_too_long_does_not_hold_back_a_disable(site):
    site.map["active"] = "{{ title != 'gone' }}"
    site.load(crowd(1))
    site.people["1"] |= {"title": "gone", "last": "x" * 101}
    assert "its lastName has 101 characters" in site.run(code=1).errors["1"]
    assert site.server.users()["u1"]["active"] is False


def test_a_user_who_was_made_without_the_password_is_linked_and_reported(site):
    site.map["password"] = "{{ title }}"
    site.people = {"1": person("ann", title="tiny", teams="ops"), "2": person("bob", title="long enough", teams="ops")}
    result = site.run(code=1)
    assert result.counts == {"create": 3, "add_member": 2, "failed": 1}
    assert "made without its password" in result.errors["1"]
    assert [value for value, _ in site.server.store.passwords.values()] == ["long enough"]
    del site.people["1"]
    site.run()
    assert site.server.users()["ann"]["active"] is False


def test_a_namesake_is_not_taken_for_a_user_who_was_just_made(site):
    site.map["password"], site.users["match"] = "long enough", EMAIL
    site.server.add_user("ann", "Ann", "Sample", "another@example.com")
    site.people = {"1": person("ann")}
    assert "already used" in site.run(code=1).errors["1"]
    site.people = {"2": person("bob")}
    site.run()
    assert site.server.users()["ann"]["active"] is True


DATE_FAULTS = [
    "java.lang.NumberFormatException: multiple points",
    "java.lang.ArrayIndexOutOfBoundsException: -1",
    "java.lang.Exception: Invalid value for attribute modifiedDate",
]


@pytest.mark.parametrize("update", ["patch", "put"])
def test_the_stray_refusal_of_parallel_updates_is_retried(site, update):
    site.target["quirks"] = {"update": update}
    site.load(crowd(2))
    del site.people["1"]
    site.server.date_faults = list(DATE_FAULTS)
    assert site.run().counts == {"disable": 1}
    assert (site.server.date_faults, site.server.users()["u1"]["active"]) == ([], False)
    site.people["2"]["last"] = "Other"
    site.server.date_faults = DATE_FAULTS * 2
    assert "java.lang" in site.run(code=1).errors["2"]
    assert len(site.front.writes()) == 4


def test_a_create_is_not_repeated_after_such_a_refusal(site):
    site.front.on(refuse(400, DATE_FAULTS[0]), "POST")
    site.people = crowd(1)
    site.run(code=1)
    assert len(site.front.writes()) == 1


def test_a_missing_right_is_named_and_not_retried(site):
    site.load(crowd(2))
    site.server.withheld.add("user:disable")
    del site.people["1"]
    result = site.run(code=1)
    assert "[user:disable]" in result.errors["1"]
    assert (result.keeping_access, len(site.front.writes())) == ({"u1"}, 1)


@pytest.mark.parametrize("teams", ["", "all"])
def test_a_hidden_group_is_not_taken_for_gone(site, teams):
    site.load(crowd(2, teams="ops|all") | {"3": person("u3", teams="all")})
    site.server.hidden.add("ops")
    site.people["1"]["teams"] = "all"
    site.people["2"]["teams"] = teams or "ops|all"
    result = site.run(code=1)
    assert "hides it from syncd's account" in result.out
    site.server.hidden.clear()
    site.run()
    assert "u1" not in site.server.groups().get("ops", ())


def test_a_hidden_managed_user_is_reported_and_the_rest_is_repaired(site):
    site.load(crowd(8) | crowd(2, teams="ops"))
    site.server.hidden |= {"u1", "ops"}
    site.server.set_active("u3", False)
    assert site("reconcile", "--repair", "--json", code=1).errors.keys() == {"1", "ops"}
    assert site.server.users()["u3"]["active"] is True


@pytest.mark.parametrize("users", [{}, {"filter": "active eq true"}])
def test_a_user_who_becomes_hidden_in_a_source_is_no_leaver(site, reader, users):
    site.load(crowd(3))
    reader.config["sources"]["hr"]["users"], reader.config["jobs"]["staff"]["target"] = users, "app"
    reader.run()
    site.server.hidden.add("u2")
    assert "hides it" in reader.run(code=1).err
    assert reader.server.users()["u2"]["active"] is True


def test_a_login_that_someone_takes_meanwhile_is_not_linked(site):
    def take_the_login(_request, forward):
        site.server.add_user("ann", "Annette", "Other", "another@example.com")
        return forward()

    site.map["password"], site.users["match"] = "long enough", EMAIL
    site.front.on(take_the_login, "POST", times=1)
    site.people = {"1": person("ann")}
    site.run(code=1)
    site.load({"2": person("bob")})
    assert site.server.users()["ann"]["active"] is True


def test_a_lost_reply_leaves_the_password_in_doubt(site):
    site.map["password"], site.people = "tiny", crowd(1)
    site.front.on(lose_reply, "POST", times=1)
    assert "may lack its password" in site.run(code=1).errors["1"]
    site.assert_quiet()


def test_a_hidden_user_with_a_write_in_doubt_stops_nobody_else(site):
    def hide_and_kill(_request, forward):
        forward()
        site.server.hidden.add("u1")
        site.processes[0].kill()

    site.load(crowd(3))
    site.front.on(hide_and_kill, "PATCH", times=1)
    site.people["1"]["last"] = "Other"
    site.spawn("run").wait(60)
    del site.people["2"]
    assert site.run(code=1).errors.keys() == {"1"}
    assert site.server.users()["u2"]["active"] is False
