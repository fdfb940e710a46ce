"""People with several rows, managers by any field, and groups by rule."""

import pytest

from tests.doubles.web import ENTERPRISE
from tests.support.site import NO_GUARD, crowd, person


def rows(site, *people):
    site.people = {number: {"id": key, **row} for number, (key, row) in enumerate(people)}


def job(key, title, teams="", status="on", **more):
    return key, person(f"u{key}", title=title, teams=teams, status=status, **more)


@pytest.fixture
def site(site):
    site.map |= {"active": "{{ status == 'on' }}"}
    site.users["where"] = "status != 'planned'"
    return site


def test_rows_that_agree_are_one_person_in_all_their_groups(site):
    rows(
        site, job("1", "Clerk", "a", "off"), job("2", "Cook", "a"), job("1", "Guide", "b"), job("1", "", "c", "planned")
    )
    site.run()
    assert (site.server.active(), site.server.groups()) == ({"u1", "u2"}, {"a": {"u1", "u2"}, "b": {"u1"}})
    site.assert_quiet()
    rows(site, job("1", "Clerk", "a", "off"), job("2", "Cook", "a"), job("1", "Guide", "b", "off"))
    assert site.run().counts == {"disable": 1}


def test_a_second_row_beside_an_unchanged_one_is_noticed(site):
    rows(site, job("1", "Clerk", status="off"))
    site.run()
    rows(site, job("1", "Clerk", status="off"), job("1", "Guide"))
    assert site.run().counts == {"enable": 1}
    rows(site, job("1", "Clerk", status="off"))
    assert site.run().counts == {"disable": 1}


def test_rows_that_differ_are_in_doubt_until_one_is_primary(site):
    site.map["title"] = "{{ title }}"
    rows(site, job("1", "Clerk", kind="side", email=""), job("1", "Guide", status="off", kind="main"))
    message = site.run(code=1).errors["1"]
    assert "line 2 and people.csv line 3" in message
    assert "`primary`" in message
    assert site.server.users() == {}
    site.users["primary"] = "kind == 'main'"
    site.run()
    assert (site.server.raw_user("u1")["title"], site.server.active()) == ("Guide", {"u1"})
    told = site("explain", "staff", "u1", "--json").json
    assert [(row["fields"]["title"], row["gives_values"]) for row in told["rows"]] == [
        (["Clerk"], False),
        (["Guide"], True),
    ]
    assert (told["mapped"]["active"], told["changes"]) == (True, [])
    assert "line 3  (in scope; it gives the values)" in site("explain", "staff", "u1").out


@pytest.mark.parametrize(("status", "keeps_access"), [("off", False), ("on", True)])
def test_a_person_in_doubt_is_off_once_all_their_rows_have_ended(site, status, keeps_access):
    site.map["title"] = "{{ title }}"
    rows(site, job("1", "Clerk"))
    site.run()
    rows(site, job("1", "Clerk", status="off"), job("1", "Guide", status=status))
    assert site.run(code=1).keeping_access == set()
    assert bool(site.server.active()) == keeps_access


def test_primary_never_joins_two_people(site):
    site.users["primary"] = "title == 'main'"
    rows(site, job("1", "main"), ("1", person("other", last="Else", teams="admins", status="on")))
    assert "have the same key" in site.run(code=1).errors["1"]
    assert site.server.users() == {}


def test_one_unreadable_row_gives_its_person_nothing(site):
    rows(site, job("1", "Clerk", "a"), job("1", "Guide", "b"), job("1", "Cook", "c", "#REF!"))
    [error] = site.run(code=1).job["errors"]
    assert "line 4" in error["message"]
    assert site.server.users() == {}


def test_an_expression_sees_the_groups_of_all_the_rows(site):
    site.map["roles"] = "{{ 'both' if 'a' in groups and 'b' in groups }}"
    rows(site, job("1", "Clerk", "a"), job("1", "Guide", "b"))
    site.run()
    assert [role["value"] for role in site.server.raw_user("u1")["roles"]] == ["both"]


def test_an_export_of_changes_only_is_called_that(site):
    site.load(crowd(20, status="on"))
    site.people = {"3": person("u3", last="Other", status="on"), "21": person("u21", status="on")}
    assert "only the changes" in site.run(code=3).job["held"][0]
    site.people = crowd(5, status="on")
    assert "only the changes" not in site.run(code=3).job["held"][0]


def test_a_list_of_groups_with_another_separator_gets_a_hint(site):
    assert '`separator: ","`' in site.load(crowd(1, status="on", teams="staff, sales")).job["notices"][0]
    site.source["groups"]["separator"] = "|"
    assert site.run().job["notices"] == []


def managers(site):
    names = {user["id"]: name for name, user in site.server.users().items()}
    given = {name: site.server.raw_user(name).get(ENTERPRISE, {}).get("manager", {}) for name in names.values()}
    return {name: names[manager["value"]] for name, manager in given.items() if manager}


def staff(site, *bosses):
    site.map["enterprise:manager"] = "{{ boss }}"
    site.people = {
        str(key): person(f"u{key}", status="on", boss=boss, badge=str(900 + key), room=str(40 + key))
        for key, boss in enumerate(bosses, 1)
    }


@pytest.mark.parametrize(
    "references",
    [("U1@example.com", "u2@example.com"), ("u1", "u2"), ("901", "902"), ("1", "u2@example.com"), ("1", "u2")],
)
def test_a_manager_is_found_by_any_unique_field(site, references):
    staff(site, "", *references)
    assert site.run().job["notices"] == []
    assert managers(site) == {"u2": "u1", "u3": "u2"}
    site.assert_quiet()
    assert "but the target has" not in site("explain", "staff", "u3").out
    site.people["3"]["boss"] = references[0]
    assert "but the target has" in site("explain", "staff", "u3").out
    assert 'enterprise:manager  "u2" -> "u1"' in site("plan").out
    site.run("--only", "3")
    assert managers(site) == {"u2": "u1", "u3": "u1"}
    assert '"u2" -> "u1"' in site("log").out


def test_a_manager_who_cannot_be_found_is_counted_and_fits_no_other_column_by_chance(site):
    staff(site, "", "41", "nobody@example.com")
    [notice] = site.run().job["notices"]
    assert "not among the job's users: 2, such as '41'" in notice
    assert managers(site) == {}
    site.users["manager_by"] = "Room"
    site.run()
    assert managers(site) == {"u2": "u1"}


@pytest.mark.parametrize(("good", "damaged"), [("901", "9.01E+02"), ("901", "901.0"), ("u1@example.com", "#REF!")])
def test_a_damaged_reference_empties_nothing(site, good, damaged):
    staff(site, "", good, good.replace("1", "2"), good.replace("1", "3"))
    site.run()
    site.people["2"]["boss"] = damaged
    assert damaged in site.run(code=1).errors["2"]
    assert managers(site)["u2"] == "u1"


def test_an_address_that_two_people_have_changes_no_manager(site):
    staff(site, "", "u1@example.com", "", "")
    site.run()
    site.people["3"]["email"] = "u1@example.com"
    assert "any of several users" in site.run().job["notices"][0]
    assert managers(site) == {"u2": "u1"}
    site.people["1"]["status"] = "off"
    site.run()
    assert managers(site) == {"u2": "u3"}


@pytest.mark.parametrize("damage", [{"email": "#REF!"}, {"id": ""}])
def test_a_managers_damaged_row_empties_nothing(site, damage):
    staff(site, "", "u1@example.com", "u2@example.com")
    site.run()
    site.people["1"] |= damage
    site.run(code=1)
    assert managers(site) == {"u2": "u1", "u3": "u2"}


def test_the_manager_in_a_row_out_of_scope_does_not_count(site):
    site.map["enterprise:manager"] = "{{ boss }}"
    ended = [job(key, "", status="planned", boss="old@example.com", email="old@example.com") for key in "289"]
    for boss in ("u1", "u3"):
        rows(site, job("1", "", boss=""), job("3", "", boss=""), *ended, job("2", "", boss=f"{boss}@example.com"))
        assert site.run().job["notices"] == []
        assert managers(site) == {"u2": boss}


@pytest.mark.parametrize("column", ["last", "boss"])
def test_a_bad_row_holds_just_the_memberships_that_depend_on_it(site, column):
    staff(site, "", "1", "", "3")
    rules = {"leads": "direct_reports and room != 'gone'", "others": "not direct_reports"}
    site.job |= {"groups": {"rules": rules}, "guard": NO_GUARD}
    site.run()
    site.people["2"][column], site.people["3"]["room"] = "#N/A", "gone"
    site.run(code=1)
    assert site.server.groups() == {"leads": {"u1"}, "others": {"u2", "u4"}}


def test_rules_do_not_hide_that_the_source_has_lost_its_groups(site):
    site.job["groups"] = {"rules": {"all": "true"}}
    site.load(crowd(2, status="on", teams="ops"))
    site.people = crowd(2, status="on")
    assert "the source has no groups" in site("run", code=3).out


def test_a_rule_that_compares_text_with_a_number_gets_a_notice(site):
    staff(site, "", "1")
    site.job["groups"] = {"rules": {"most": "room not in [41] and direct_reports < 5"}}
    [notice] = site.run().job["notices"]
    assert "`rules.most` compares the field room with 41" in notice


def test_groups_by_rule_stand_beside_the_sources(site):
    staff(site, "", "1", "2", "")
    for key, city in zip("1234", ("Rome", "Berlin", "Berlin", "Berlin"), strict=True):
        site.people[key] |= {"city": city, "teams": "ops" if key < "3" else ""}
    rules = {"Berlin leads": "city == 'Berlin' and direct_reports", "Not ops": "'ops' not in groups", "None": "false"}
    site.job |= {"groups": {"rules": rules, "where": "name == 'ops'"}, "guard": NO_GUARD}
    site.run()
    assert site.server.groups() == {"ops": {"u1", "u2"}, "Berlin leads": {"u2"}, "Not ops": {"u3", "u4"}, "None": set()}
    site.assert_quiet()
    assert "Berlin leads" in site("explain", "staff", "u2").out
    site.people["3"]["status"], site.people["1"]["boss"] = "off", "4"
    del rules["None"]
    site.run()
    assert site.server.groups() == {"ops": {"u1", "u2"}, "Berlin leads": {"u4"}, "Not ops": {"u3", "u4"}}


def test_a_rule_that_cannot_be_worked_out_hurts_only_that_membership(site):
    del site.source["groups"]
    site.job["groups"] = {"rules": {"cooks": "title == 'Cook'"}}
    site.load(crowd(2, title="Cook", status="on") | {"3": person("u3", status="on")})
    site.people["1"]["title"], site.people["2"]["title"], site.people["3"]["title"] = "#N/A", "Guide", "#N/A"
    assert site.run(code=1).keeping_access == {"u1 in cooks"}
    assert site.server.groups() == {"cooks": {"u1"}}


def test_a_source_can_gain_groups_after_a_job_had_only_rules(site):
    groups, site.job["groups"] = site.source.pop("groups"), {"rules": {"all": "true"}}
    site.load(crowd(1, status="on", teams="ops"))
    site.source["groups"] = groups
    site.run()
    assert site.server.groups() == {"all": {"u1"}, "ops": {"u1"}}


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ({"rules": {"leads": "direct_reports"}}, "Map `enterprise:manager`"),
        ({"rules": {"a": "title = 'x'"}}, "groups.rules.a: "),
        ({"rules": {"a": "true", "b": "'A' in groups"}}, "Copy the rule"),
        ({"from_attribute": "{{ groups | first }}"}, "it cannot read `groups`"),
    ],
)
def test_groups_that_cannot_work_are_refused(site, groups, words):
    site.job["groups"] = groups
    assert words in site("check", "--offline", code=2).err


def test_a_column_called_groups_can_give_the_groups(site):
    del site.source["groups"]
    site.job["groups"] = {"from_attribute": "{{ groups | split(',') }}"}
    site.load(crowd(1, status="on", groups="a,b"))
    assert site.server.groups() == {"a": {"u1"}, "b": {"u1"}}
