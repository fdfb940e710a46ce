"""A fault in the groups neither gives access nor takes it, and keeps no leaver in."""

import pytest

from tests.doubles.web import GROUP
from tests.support.http import refuse
from tests.support.site import crowd, person, write_table


@pytest.fixture
def groups(site):
    site.source["groups"] = {"path": "groups.csv", "key": "name", "members": "members"}

    def export(**members):
        write_table(site.folder / "groups.csv", [{"name": name, "members": keys} for name, keys in members.items()])

    return export


def test_a_leavers_number_is_not_taken_for_a_group(site, groups):
    groups(**{"1": "1|2", "2": "3|4"})
    site.load(crowd(4))
    del site.people["2"]
    site.run()
    assert site.server.groups() == {"1": {"u1"}, "2": {"u3", "u4"}}


@pytest.mark.parametrize("expression", ["'app' in groups", "groups | select('eq', 'app') | list | length > 0"])
def test_a_bad_group_disables_none_of_its_members(site, groups, expression):
    site.map["active"] = f"{{{{ {expression} }}}}"
    groups(app="1|2|3", other="4")
    site.load(crowd(4))
    groups(app="1|2|03", other="4")
    result = site.run(code=1)
    assert result.keeping_access == {"u1", "u2", "u3", "u1 in app", "u2 in app", "u3 in app"}
    assert site.server.active() == {"u1", "u2", "u3"}


def test_a_bad_group_admits_none_whom_it_keeps_out(site, groups):
    site.users["where"] = "'blocked' not in groups"
    groups(blocked="1")
    site.load(crowd(4))
    groups(blocked="1|03")
    site.run(code=1)
    assert set(site.server.users()) == {"u2", "u3", "u4"}


def test_a_bad_group_keeps_no_leaver_and_takes_nobody_out_of_its_holder(site, groups):
    site.users["where"] = "'app' in groups"
    groups(app="1|2|3", holder="inner|3", inner="2")
    site.load(crowd(3))
    groups(app="1|2|3", holder="inner|3", inner="02")
    del site.people["3"]
    site.run(code=1)
    assert (site.server.active(), site.server.groups()["holder"]) == ({"u1", "u2"}, {"u2"})


def test_a_keyless_group_row_keeps_no_leaver_and_names_the_members_whom_it_keeps(site, groups):
    groups(a="1|3")
    site.load(crowd(3))
    groups(**{"a": "1", "": "3"})
    del site.people["2"]
    assert site.run(code=1).keeping_access == {"u3 in a"}
    assert (site.server.active(), site.server.groups()) == ({"u1", "u3"}, {"a": {"u1", "u3"}})


def test_a_bad_group_keeps_nobody_in_an_unrelated_one(site, groups):
    groups(admins="1|2", holder="inner", inner="3")
    site.load(crowd(3))
    groups(admins="1", holder="inner", inner="03")
    site.run(code=1)
    assert site.server.groups() == {"admins": {"u1"}, "holder": {"u3"}, "inner": {"u3"}}


def test_whoever_a_bad_group_may_now_keep_out_is_named(site, groups):
    site.users["where"] = "'blocked' not in groups"
    groups(blocked="1")
    site.load(crowd(3))
    groups(blocked="1|03")
    assert "u3" in site.run(code=1).keeping_access


@pytest.mark.parametrize("members", ["System.Object[]", "1|#N/A"])
def test_a_placeholder_for_the_members_empties_no_group(site, groups, members):
    groups(a="1|2")
    site.load(crowd(2))
    groups(a=members)
    assert site.run(code=1).keeping_access == {"u1 in a", "u2 in a"}
    assert site.server.groups() == {"a": {"u1", "u2"}}


@pytest.mark.parametrize("where", ["'Blocked' not in groups", "groups | select('eq', 'Blocked') | list == []"])
def test_nobody_gains_through_a_group_that_has_vanished(site_on_either, groups, where):
    site = site_on_either
    site.users["where"] = where
    groups(Blocked="1|2", other="3")
    site.load(crowd(4))
    groups(Locked="1|2", other="3")
    del site.people["4"]
    for _ in range(2):
        assert (
            "the group 'Blocked': an expression asks for this group, and it has vanished"
            in site.run(code=1).errors[None]
        )
    assert site.server.active() == {"u3"}
    assert "vanished" in site("check", code=1).err
    site.users["where"] = where.replace("Blocked", "Locked")
    site.run()
    assert site.server.active() == {"u3"}


def test_nobody_loses_through_a_group_that_has_vanished_and_all_are_named(site, groups):
    site.users["where"], site.job["groups"] = "'app' in groups", {"where": "name == 'other'"}
    groups(app="1|2", other="3")
    site.load(crowd(3))
    groups(other="3")
    assert site.run(code=1).keeping_access == {"u1", "u2"}
    assert site.server.active() == {"u1", "u2"}


def test_a_group_from_a_column_ends_with_its_last_member(site):
    site.users["where"], site.job["guard"] = "'blocked' not in groups", {"strict": True}
    site.load(crowd(2, teams="a") | {"3": person("u3", teams="blocked")})
    site.people["3"]["teams"] = "a"
    site.run()
    assert site.server.active() == {"u1", "u2", "u3"}


def test_with_strict_a_group_that_was_never_seen_is_an_error(site, groups):
    site.users["where"], site.job["guard"] = "'blockd' not in groups", {"strict": True}
    groups(blocked="1")
    site.people = crowd(2)
    assert "the source has never had it" in site.run(code=1).errors[None]
    assert site.server.users() == {}


def test_a_group_that_holds_others_is_let_go(site):
    site.server.add_group("VPN")
    for name in ("by-hand-1", "by-hand-2"):
        site.server.add_user(name)
        site.server.add_member("VPN", name)
    site.load({"1": person("ann", teams="VPN|own"), "2": person("bob", teams="a")})
    row = site.people.pop("1")
    left = site.run()
    assert "members whom syncd did not add (2)" in " ".join(left.job["notices"])
    assert site.server.groups() == {"VPN": {"by-hand-1", "by-hand-2"}, "a": {"bob"}}
    site.server.remove_member("VPN", "by-hand-1")
    site.server.remove_member("VPN", "by-hand-2")
    site.assert_quiet()
    site("reconcile")
    site.people["1"] = row
    site.run()
    assert site.server.groups() == {"VPN": {"ann"}, "own": {"ann"}, "a": {"bob"}}


def test_a_group_whose_members_cannot_be_seen_is_not_deleted(site):
    site.target["quirks"] = {"members": "hidden"}
    site.load({"1": person("ann", teams="VPN"), "2": person("bob", teams="a")})
    del site.people["1"]
    assert "does not show who is in it" in " ".join(site.run().job["notices"])
    assert site.server.groups()["VPN"] == set()


def test_neither_a_saved_plan_nor_an_undo_deletes_a_group_that_someone_has_joined(site):
    first = site.load({"1": person("ann", teams="VPN"), "2": person("bob", teams="a")}).run
    del site.people["1"]
    site("plan", "--out", "plan.json")
    site.server.add_user("by-hand")
    site.server.add_member("VPN", "by-hand")
    assert "may hold members whom syncd did not add" in site("apply", "plan.json", code=1).err
    site("undo", first, "--yes", "--delete")
    assert site.server.groups() == {"VPN": {"by-hand"}}


def test_a_group_that_the_source_lacks_is_mentioned(site, groups):
    site.users["where"] = "'blockd' not in groups"
    groups(blocked="1")
    site.people = crowd(1)
    assert "The source has no group 'blockd'" in site("plan").out


@pytest.mark.parametrize("member", ["1,004", "1004.00", "'1004", "03-Apr", "1234567890123450"])
def test_a_mangled_member_is_not_taken_for_a_stranger(site, groups, member):
    site.users["where"] = "'blocked' not in groups"
    keys = ["1004", "3-4", "1234567890123456"]
    groups(blocked="|".join(keys))
    site.load({key: person(f"u{number}") for number, key in enumerate(keys)})
    groups(blocked=member)
    assert "resembles" in site.run(code=1).errors["blocked"]
    assert site.server.users() == {}


def test_nobody_gains_through_a_renamed_group_within_the_one_that_is_asked_for(site, groups):
    site.users["where"] = "'Blocked' not in groups"
    groups(Blocked="1|Suspended", Suspended="2")
    site.load(crowd(3))
    groups(Blocked="1|Suspended", Paused="2")
    for _ in range(2):
        assert "a group within it has vanished" in site.run(code=1).errors[None]
    groups(Blocked="1|Paused", Paused="2")
    site.run()
    assert set(site.server.users()) == {"u3"}


def test_nobody_gains_through_a_vanished_group_whose_name_is_worked_out(site, groups):
    site.users["where"] = "('no-' ~ title) not in groups"
    groups(**{"no-cook": "1"})
    site.load(crowd(2, title="cook"))
    groups(**{"never-cook": "1"})
    assert "vanished" in site.run(code=1).errors[None]
    assert set(site.server.users()) == {"u2"}


def test_a_word_that_is_only_a_result_names_no_group(site, groups):
    site.map["userType"] = "{{ 'Employee' if groups else 'Guest' }}"
    groups(guest="1", staff="1|2")
    site.load(crowd(2))
    groups(staff="1|2")
    assert site.run().counts == {"delete": 1}


def test_a_strangers_group_with_the_key_as_external_id_is_not_taken_over(site, groups):
    site.server.http.post("/Groups", json={"schemas": [GROUP], "displayName": "Admins", "externalId": "interns"})
    groups(interns="1")
    site.people = crowd(1)
    assert "and another name" in site.run(code=1).errors["interns"]
    assert site.server.groups() == {"Admins": set()}


def test_only_an_inner_group_that_is_still_listed_has_vanished(site, groups):
    site.users["where"] = "'Blocked' not in groups"
    groups(Blocked="Suspended|Temps", Suspended="1", Temps="2")
    site.load(crowd(3))
    groups(Blocked="Suspended|not-here-yet", Suspended="1", Temps="2")
    site.run()
    groups(Blocked="Suspended|Other", Paused="1", Other="")
    site.run(code=1)
    assert set(site.server.users()) == {"u2", "u3"}


@pytest.mark.parametrize(
    ("old", "new"), [("1.2", "1.2.1"), ("01.02", "01.02.01"), ("10-01", "10-01-20"), ("2025-10", "2025-10-2")]
)
def test_a_code_is_no_mangled_date(site, groups, old, new):
    groups(**{old: "1"})
    site.load(crowd(1))
    groups(**{new: "1"})
    site.run()
    assert site.server.groups() == {new: {"u1"}}


@pytest.mark.parametrize("member", ["03/04/26", "3/4/26", "03.04.26", "3.4.2026", "2026/3/4", "03-04-2026"])
def test_a_member_that_became_a_date_admits_nobody(site, groups, member):
    site.users["where"], site.job["guard"] = "'blocked' not in groups", {"strict": True}
    groups(blocked="3-4")
    site.load({"3-4": person("barred"), "x": person("other")})
    groups(blocked=member)
    result = site.run(code=None)
    assert set(site.server.users()) == {"other"}, result.code


def test_another_separator_between_inner_groups_admits_nobody(site, groups):
    site.users["where"], site.job["guard"] = "'Blocked' not in groups", {"strict": True}
    groups(Blocked="Suspended|Temps", Suspended="1", Temps="2")
    site.load(crowd(3))
    groups(Blocked="Suspended;Temps", Suspended="1", Temps="2")
    result = site.run(code=None)
    assert set(site.server.users()) == {"u3"}, result.code


@pytest.mark.parametrize("cell", ["['1', '2']", "{1,2}", '["1","2"]', "1 2"])
def test_members_printed_as_a_list_admit_nobody(site, groups, cell):
    site.users["where"], site.job["guard"] = "'Blocked' not in groups", {"strict": True}
    groups(Blocked="1|2")
    site.load(crowd(3))
    groups(Blocked=cell)
    result = site.run(code=None)
    assert set(site.server.users()) == {"u3"}, result.code


@pytest.mark.parametrize(
    "between",
    [{"Other": "3"}, {"Blocked": "#REF!", "Suspended": "2"}, {"Blocked": "1|Suspended", "Suspended": "#REF!"}],
    ids=["cut off", "holder bad", "inner bad"],
)
def test_one_bad_export_does_not_make_syncd_forget_an_inner_group(site, groups, between):
    site.users["where"], site.job["guard"] = "'Blocked' not in groups", {"strict": True}
    groups(Other="3", Blocked="1|Suspended", Suspended="2")
    site.load(crowd(3))
    groups(**{"Other": "3"} | between)
    site.run(code=1)
    groups(Other="3", Blocked="1|Suspended")
    result = site.run(code=None)
    assert set(site.server.users()) == {"u3"}, result.code


def test_an_inner_group_of_one_whose_name_is_worked_out(site, groups):
    site.users["where"], site.job["guard"] = "('no-' ~ title) not in groups", {"strict": True}
    groups(**{"no-cook": "Suspended", "Suspended": "1"})
    site.load(crowd(2, title="cook"))
    groups(**{"no-cook": "Suspended", "Paused": "1"})
    result = site.run(code=None)
    assert set(site.server.users()) == {"u2"}, result.code


@pytest.mark.parametrize("cell", ["Blocked, Sales", "Blocked;Sales", "['Blocked', 'Sales']"])
def test_another_separator_in_a_column_of_groups_admits_nobody(site, cell):
    site.job["guard"], site.users["where"] = {"strict": True}, "'Blocked' not in groups"
    site.load(crowd(3, teams="Sales") | {"8": person("eve", teams="Blocked|Sales"), "9": person("x", teams="Blocked")})
    site.people["8"]["teams"] = cell
    assert "seems to be a list of groups" in site.run(code=1).errors["8"]
    assert "eve" not in site.server.users()


def test_a_stranger_named_like_two_groups_spoils_no_group(site, groups):
    groups(IT="1", Support="2", VPN="1|2|IT Support")
    site.load(crowd(3))
    assert site.server.groups()["VPN"] == {"u1", "u2"}


@pytest.mark.parametrize("where", ["'Blocked' not in groups", "not groups | select('in', ['Blocked']) | list"])
def test_a_list_admits_nobody_although_its_other_parts_are_no_groups_now(site, where):
    site.job["guard"], site.users["where"] = {"strict": True}, where
    site.load(crowd(3) | {"8": person("eve", teams="Payroll|Blocked")})
    site.people["8"]["teams"] = "Payroll; Blocked"
    assert "seems to be a list of groups" in site.run(code=1).errors["8"]
    assert "eve" not in site.server.users()


def test_a_user_and_a_group_with_a_space_between_are_no_stranger(site, groups):
    site.users["where"] = "'Blocked' not in groups"
    groups(Blocked="1|Suspended", Suspended="2")
    site.load(crowd(3))
    groups(Blocked="1 Suspended", Suspended="2")
    site.run(code=1)
    assert set(site.server.users()) == {"u3"}


def test_a_run_for_one_user_leaves_the_problems_of_a_group_with_their_key(site, groups):
    groups(**{"1": "2|3"})
    site.load(crowd(3))
    site.front.on(refuse(400), "write", "/Groups")
    groups(**{"1": "2"})
    site.run(code=1)
    site.run("--only", "1")
    assert [problem["name"] for problem in site.status()["failing"]] == ["u3 in 1"]


@pytest.mark.parametrize(
    "where",
    [
        "['app', 'other'] | select('in', groups) | list",
        "groups.count('app') > 0",
        "'app' in groups + ['everyone']",
        "groups | join(',') | regex_search('(?i)\\\\b(app|other)\\\\b')",
        "{% set wanted = ['app'] %}{{ groups | select('in', wanted) | list | length > 0 }}",
        "{% set wanted = ['app'] %}{{ wanted | select('in', groups) | list | length > 0 }}",
    ],
)
def test_a_renamed_group_ends_no_account_however_it_is_asked_for(site, groups, where):
    site.users["where"] = where
    groups(app="1", other="3", rest="2")
    before = site.load(crowd(3)) and site.server.active()
    groups(renamed="1", other="3", rest="2")
    site.run(code=1)
    assert "u1" in before
    assert site.server.active() == before


@pytest.mark.parametrize("where", ["'0090' not in groups", "not groups | select('eq', '0090') | list"])
def test_a_code_that_has_lost_its_zeros_admits_nobody(site, where):
    site.users["where"] = where
    site.load({"1": person("u1", teams="0010"), "2": person("u2", teams="0090")})
    site.people["2"]["teams"] = "90"
    for _ in range(2):
        assert "asks for the group '0090', and this record has '90'" in site.run(code=1).errors["2"]
    assert set(site.server.users()) == {"u1"}


@pytest.mark.parametrize(("asked", "other"), [("1.1", "1.10"), ("C", "C#")])
def test_a_group_with_a_similar_name_is_no_damage(site, asked, other):
    site.job["guard"], site.map["roles"] = {"strict": True}, f"{{{{ 'lead' if '{asked}' in groups else 'user' }}}}"
    site.load({"1": person("u1", teams=asked), "2": person("u2", teams=other)})
    site.people["1"]["teams"] = "elsewhere"
    for key in "34":
        site.people[key] = person(f"u{key}", teams=other)
        site.run()
    assert site.server.groups()[other] == {"u2", "u3", "u4"}


@pytest.mark.parametrize(
    ("cell", "other"), [("101102", "90001"), ("101999", "103"), ("101 999", "103"), ("1011002", "1002")]
)
def test_members_that_have_run_together_admit_nobody(site, groups, cell, other):
    site.users["where"], site.source["groups"]["separator"] = "'Blocked' not in groups", ","
    groups(Blocked="101,102")
    site.load({key: person(f"u{key}") for key in ("101", "102", other)})
    groups(Blocked=cell)
    site.run(code=1)
    assert set(site.server.users()) == {f"u{other}"}


@pytest.mark.parametrize(
    ("keys", "cell"),
    [
        ("1001,1002", "10011002"),
        ("1001,1002", "10,011,002"),
        ("4711,4712,4713,4714", "4711471247134710"),
        ("204711,204712,204713", "204,711,204,712,204,000"),
        ("4711,4720,4799", "4711,472"),
        ("4711,4720,4799", "4711.472"),
        ("9987,10200,10299", "9987,102"),
        ("10234,4710,4799", "10234,471"),
        ("4711,4720", "47.114.720"),
        ("4711,4720", "47,114,720.00"),
    ],
)
def test_members_that_have_become_a_rounded_number_or_one_with_a_leaver_admit_nobody(site, groups, keys, cell):
    site.users["where"], site.source["groups"]["separator"] = "'Blocked' not in groups", ","
    groups(Blocked=keys)
    *staying, leaver = keys.split(",")
    site.load({key: person(f"u{key}") for key in (*staying, leaver, "9" * len(leaver))})
    del site.people[leaver]
    groups(Blocked=cell)
    site.run(code=1)
    assert set(site.server.users()) == {"u" + "9" * len(leaver)}


@pytest.mark.parametrize("leavers", [("1234", "1345"), ("101", "102")])
def test_two_leavers_in_a_list_are_not_taken_for_a_number(site, groups, leavers):
    site.source["groups"]["separator"] = ","
    groups(pair=",".join(leavers))
    site.load({key: person(f"u{key}") for key in ("1", "12", "341", "345", "7", *leavers)})
    for key in leavers:
        del site.people[key]
    site.run()
    assert site.server.groups() == {"pair": set()}


def test_a_key_with_a_dot_is_no_rewritten_list(site, groups):
    site.source["groups"]["separator"] = ","
    groups(a="4711.1")
    site.load({"4711.1": person("u1"), "1000": person("u2")})
    assert site.server.groups() == {"a": {"u1"}}


def test_a_leavers_number_in_a_list_is_not_taken_for_two_members(site, groups):
    site.source["groups"]["separator"] = ","
    groups(a="1,1234")
    site.load({key: person(f"u{key}") for key in ("1", "234", "999")})
    assert site.server.groups() == {"a": {"u1"}}
